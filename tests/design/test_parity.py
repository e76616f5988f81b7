"""With nothing searched, a call gives the names and numbers of statsmodels."""

import warnings

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from samples import mixed
from scipy import stats

import selective_ols as so

UNSEARCHED = {"direction": "backward", "max_steps": 0}
M = np.array([[1.0, 0], [0, 1], [-1, -1]])
VARIABLES = [
    *"abfg", "flag", "C(f, M)", "C(g, [[1], [-2]])", "C(f, Sum)", "C(g, Helmert)", "C(k, Poly)",
    "C(k)", "C(f, Treatment('v'))", "C(f, Diff)", "C(f, levels=['w', 'u', 'v'])", "center(c)",
    "standardize(d)", "bs(c, df=3)", "cr(d, df=3, constraints='center')", "center(a).abs()",
    "I(c > c.median())", "I(code == '105')", "code.isin(['101', '110'])",
    "code.str[-1].astype(int)",
    "np.where(code < '108', 'low', 'high')", "I(f + g)", "padded", "outside", "np.tanh(series)",
    "Q('two words')", "ordered", "I(k**2)", "d.rank()",
]  # fmt: skip


def table(seed=0, n=240):
    data, rng = mixed(seed, n), np.random.default_rng(seed)
    data["flag"], data["k"] = rng.random(n) < 0.5, rng.integers(1, 4, n)
    data["code"] = rng.permutation([str(100 + i % 16) for i in range(n)])
    data["padded"] = rng.permutation([f"{i % 12 + 1:02d}" for i in range(n)])
    data["two words"] = rng.normal(size=n)
    data["ordered"] = pd.Categorical(rng.choice([*"xyz"], n), [*"zxy"], ordered=True)
    return data.set_axis(rng.permutation(n) + 5)


def assert_same(ours, theirs):
    assert list(ours.params.index) == list(theirs.params.index)
    assert (ours.nobs, ours.df_resid) == (theirs.nobs, theirs.df_resid)
    assert_allclose(ours.fittedvalues, theirs.fittedvalues, atol=1e-8)
    assert_allclose(ours.params, theirs.params, atol=1e-8)
    estimable = ours.pvalues.notna()
    assert estimable.all() or theirs.model.rank < len(estimable)
    assert_allclose(ours.pvalues[estimable], theirs.pvalues[estimable], 1e-6)
    assert_allclose(ours.conf_int()[estimable], theirs.conf_int()[estimable], atol=1e-7)
    assert_allclose(ours.f_pvalue, theirs.f_pvalue, 1e-6)
    assert_allclose([ours.aic, ours.rsquared], [theirs.aic, theirs.rsquared], atol=1e-8)


variables = st.sampled_from(VARIABLES)
parts = variables | st.tuples(variables, st.sampled_from(":*/"), variables).map("".join)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@settings(max_examples=120)
@given(
    st.lists(parts, min_size=1, max_size=3),
    st.sampled_from(["", "0 + "]),
    st.sets(st.sampled_from(["subset", "labels", "weights", "drop_cols", "hasconst", "gaps"])),
    st.integers(0, 99),
)
def test_any_call(terms, intercept, arguments, seed):
    data, options = table(seed), {}
    formula = f"y ~ {intercept}{' + '.join(terms)}"
    if "gaps" in arguments:
        assume(not any(f"{name}(" in formula for name in ("center", "standardize", "bs", "cr")))
        data.iloc[[3, 50], [0, 4]] = np.nan
    rows = data
    if arguments & {"subset", "labels"}:
        options["subset"] = data.index[:20:-1] if "labels" in arguments else data.b > -1
        rows = data.loc[options["subset"]]
    if "weights" in arguments:
        options["weights"] = 0.5 + rows.d.to_numpy() ** 2
    if "hasconst" in arguments:
        options["hasconst"] = seed % 2 == 0
    scope = {"M": M, "np": np, "outside": np.cos(np.arange(len(rows))), "series": rows.c * rows.d}
    model = smf.wls(formula, data, eval_env=patsy.EvalEnvironment([scope]), **options)
    if "drop_cols" in arguments:
        single = [name for name in model.exog_names if "[" not in name and "C(" not in name]
        assume(single and len(model.exog_names) > 1)
        options["drop_cols"] = [single[seed % len(single)]]
        model = smf.wls(formula, data, eval_env=patsy.EvalEnvironment([scope]), **options)
    theirs = model.fit()
    assume(theirs.df_model > 0)
    ours = so.wls(formula, data, eval_env=scope, **options, **UNSEARCHED).fit()
    assert_same(ours, theirs)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ C(f, M):a + b + c", {}),
        ("y ~ 0 + C(f, M) + g + a", {}),
        ("y ~ C(f, M):g + a", {}),
        ("y ~ a * f + b + c", {"drop_cols": ["a"]}),
        ("y ~ f + g + a + c", {"drop_cols": ["Intercept"]}),
    ],
)
@pytest.mark.parametrize("direction", ["forward", "backward"])
def test_the_search_sees_the_columns_that_are_fitted(formula, options, direction):
    data = table(n=90)
    whole = smf.ols(formula, data, **options)
    res = so.ols(formula, data, direction=direction, **options).fit()
    columns = pd.DataFrame(whole.exog, columns=whole.exog_names)[res.params.index]
    assert_allclose(res.model.exog, columns)
    assert res.steps.empty or res.steps.rss.iloc[-1] == pytest.approx(res.ssr)
    extra = set(smf.ols(res.selected_formula, data).exog_names) - set(res.params.index)
    again = smf.ols(res.selected_formula, data, drop_cols=list(extra)).fit()
    assert_allclose(again.params[res.params.index], res.params)
    assert ("drop_cols=" in str(res.summary())) == bool(extra)
    assert_allclose(res.predict(data), res.fittedvalues)


@pytest.mark.slow
def test_a_matrix_contrast_keeps_its_level():
    data = table(n=60)
    search = so.ols("y ~ C(f, M):a + b", data, keep="C(f, M):a")
    runs = so.simulate(search, mean=0, sigma=1, reps=400, random_state=0, fit_sigma="known")
    assert stats.kstest(runs.pvalue[runs.term == "b"], "uniform").pvalue > 1e-3


def test_models_that_code_a_matrix_contrast_differently_are_refused():
    with pytest.raises(ValueError, match=r"contrast of C\(f, M\)"):
        so.SelectiveComparison(["y ~ 0 + C(f, M) + g", "y ~ 0 + g"], table())


def test_drop_cols_of_a_factor():
    data = table()[[*"yaf"]]
    with pytest.warns(so.DataWarning, match="'- f'"):
        ours = so.ols("y ~ a + f", data, drop_cols=["f"], **UNSEARCHED).fit()
    assert_same(ours, smf.ols("y ~ a + f", data, drop_cols=["f"]).fit())
    assert so.ols("y ~ .", data, drop_cols=["f"], **UNSEARCHED).fit().selected_terms == ["a"]


@pytest.mark.parametrize("term", ["x", "center(x)", "I(x + b)", "C(x > 0)", "I(center(b) + x)"])
def test_a_series_in_scope_goes_by_label(term):
    data = table()
    x = data.a.sort_values()  # noqa: F841
    with pytest.warns(so.DataWarning, match="index"):
        ours = so.ols(f"y ~ {term}", data, **UNSEARCHED).fit()
    assert_same(ours, smf.ols(f"y ~ {term}", data.assign(x=data.a)).fit())


def test_a_series_with_other_labels():
    data = table()
    x = data.a.reset_index(drop=True)
    with pytest.warns(so.DataWarning, match="by position"):
        assert_allclose(
            so.ols("y ~ x", data, keep="x").fit().params, smf.ols("y ~ a", data).fit().params
        )
    x = x.set_axis(x.index + 1)
    with pytest.raises(ValueError, match="index of x"):
        so.ols("y ~ x", data)


def test_a_subset_cuts_whole_arrays_from_the_scope():
    data = table()
    array, series, rows = data.a.to_numpy(), data.c, data.b > 0  # noqa: F841
    ours = so.ols("y ~ array + series", data, rows, keep=".").fit()
    assert_allclose(ours.params, smf.ols("y ~ a + c", data, rows).fit().params)


def test_weights_by_label_warn_only_if_position_disagrees():
    data = table()
    weights = 1 + data.d**2
    with pytest.warns(so.DataWarning, match="index of weights"):
        ours = so.wls("y ~ a", data, weights=weights.sort_index(), keep="a").fit()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        so.wls("y ~ a", data, weights=weights)
        so.wls("y ~ a", data, data.b > 0, weights=weights)
    assert_same(ours, smf.wls("y ~ a", data, weights=weights).fit())


def test_rows_of_weight_zero(data):
    weights = np.where(data.d > 1, 0, 1 + data.c**2)
    data.loc[data.d > 1, "y"] = np.inf
    res, kept = so.wls("y ~ a + b + f", data, weights=weights).fit(), weights > 0
    expected = so.wls("y ~ a + b + f", data[kept], weights=weights[kept]).fit()
    assert_allclose(res.conf_int(), expected.conf_int())
    assert f"{(~kept).sum()} of 90 rows left out for a weight of 0" in str(res.summary())


@pytest.mark.parametrize(
    ("formula", "text", "terms"),
    [
        ("y ~ a * b", ".", ["a", "b", "a:b"]),
        ("y ~ a:b + np.exp(c)", ["."], ["a:b", "np.exp(c)"]),
        ("y ~ a * b + c", ". - c", ["a", "b", "a:b"]),
        ("y ~ (a + b + c)**3", "(.)**2", ["a", "b", "c", "a:b", "a:c", "b:c"]),
    ],
)
@pytest.mark.parametrize("argument", ["keep", "start"])
def test_dot_is_every_term(data, formula, text, terms, argument):
    assert so.ols(formula, data, max_steps=0, **{argument: text}).fit().selected_terms == terms
