"""The Wald approximation, against the linear estimator on a hand-built y = Rβ."""

import pickle
from contextlib import nullcontext
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula
import statsmodels.formula.api as smf
from fitted_samples import assert_same_results, binomial, formulaic_engine, table
from numpy.testing import assert_allclose
from scipy import linalg, stats
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.imputation import mice
from statsmodels.miscmodels.ordinal_model import OrderedModel

from selective_ols import SelectiveStepwise, SelectiveWarning, from_estimates, step

pytestmark = pytest.mark.filterwarnings("ignore")
DATA, GAPS = table(), table(gaps=True)
TERMS = "a + b + c + d + f"


def imputed(terms):
    data = DATA[["y", *"abcd"]].assign(f=DATA.f.map({"u": 0, "v": 1, "w": 2}))
    data.loc[:140, "b"] = np.nan
    formula = f"y ~ {terms.replace('f', 'C(f)')}"
    return mice.MICE(formula, sm.OLS, mice.MICEData(data), n_skip=0).fit(1, 3)


FITS = {
    "mixed": lambda terms: smf.mixedlm(f"y ~ {terms}", DATA, groups="group").fit(),
    "gee": lambda terms: smf.gee(f"yes ~ {terms}", "group", GAPS, family=binomial()).fit(),
    "ordered": lambda terms: OrderedModel.from_formula(f"grade ~ {terms}", GAPS, distr="logit").fit(
        method="bfgs", disp=0
    ),
    "multinomial": lambda terms: smf.mnlogit(f"grade ~ {terms}", GAPS).fit(disp=0),
    "conditional": lambda terms: ConditionalLogit.from_formula(
        "yes ~ 0 + a + b + c + d", DATA.head(120), groups=np.arange(120) // 3
    ).fit(),
    "quantile": lambda terms: smf.quantreg(f"y ~ {terms}", GAPS).fit(),
    "robust": lambda terms: smf.rlm(f"y ~ {terms}", GAPS).fit(),
    "gls": lambda terms: smf.gls(f"y ~ {terms}", DATA, sigma=DATA.w).fit(),
    "imputed": imputed,
}


@cache
def full_fit(kind):
    return FITS[kind](TERMS)


def labelled(fit):
    """The estimates and covariance of the design's columns."""
    if isinstance(fit.model, sm.MNLogit):
        cov = fit.cov_params()
        names = [f"y{level}_{name}" for level, name in cov.index]
        params = [fit.params.loc[name, int(level) - 1] for level, name in cov.index]
        return pd.Series(params, names), pd.DataFrame(cov.to_numpy(), names, names)
    names = [name for name in fit.model.exog_names if "/" not in name]
    cov = np.asarray(fit.cov_params())[: len(names), : len(names)]
    return pd.Series(np.asarray(fit.params)[: len(names)], names), pd.DataFrame(cov, names, names)


def oracle(params, cov, groups, keep=(), conditioning="model", **search):
    """Least squares on a symmetric root, with rows of zeros for residual degrees of freedom."""
    root = linalg.sqrtm(np.linalg.inv((cov + cov.T) / 2))
    columns = {name: f"x{i}" for i, name in enumerate(params.index)}
    data = pd.DataFrame(np.vstack([root, np.zeros_like(root)]), columns=list(columns.values()))
    data["y"] = data.to_numpy() @ params.to_numpy() + np.repeat([0, 1], len(root))
    together = {group: [columns[name] for name in names] for group, names in groups.items()}
    options = {"direction": "backward", "scale": 1, "keep": [columns[k] for k in keep], **search}
    res = SelectiveStepwise("y ~ 0 + .", data, together=together, **options).fit(conditioning, 1.0)
    return res, [params.index[int(name[1:])] for name in res.params.index]


def assert_equals_oracle(found, expected, names):
    assert sorted(found.params.index) == sorted(names)
    assert_allclose(found.params[names], expected.params, 1e-6)
    assert_allclose(found.pvalues[names], expected.pvalues, 1e-5)
    assert_allclose(found.conf_int().loc[names], expected.conf_int(), 1e-4)


@pytest.mark.parametrize("kind", FITS)
def test_each_class_equals_the_linear_estimator(kind):
    params, cov = labelled(full_fit(kind))
    keep = [name for name in params.index if "Intercept" in name]
    groups = {f"of {t}": [k for k in params.index if k.split("_")[-1] == t] for t in "abcd"}
    if dummies := [name for name in params.index if "[T." in name]:
        groups["of f"] = dummies
    found = step(full_fit(kind), refit=False).fit(use_t=False)
    expected, names = oracle(params, cov, groups, keep)
    assert_equals_oracle(found, expected, names)
    slopes = np.eye(len(names))[[name not in keep for name in names]]
    assert_allclose(found.llr_pvalue, expected.wald_test(slopes).pvalue, 1e-5)


@pytest.mark.parametrize("kind", FITS)
def test_the_members_work_and_survive_saving(kind):
    res = copied(step(full_fit(kind), refit=False).then(criterion="bic")).fit()
    text, last = str(res.summary(naive=True)), res.params.index[-1]
    assert "Wald approximation" in text and "Wald approximation" in str(res.summary2())
    assert_allclose(res.t_test(f"{last} = 0").pvalue, res.pvalues[last])
    assert_allclose(res.wald_test(f"{last} = 0").pvalue, res.pvalues[last])
    assert_allclose(res.wald_test_terms().table.pvalue[res.selected_terms], res.term_tests().pvalue)
    assert last in str(res.explain(last)) and last in str(res.naive.summary())
    assert np.isfinite(res.full_model_inference()).all(axis=None)
    again = pickle.loads(pickle.dumps(res))
    again.remove_data()
    assert_same_results(again, res)
    assert pickle.loads(pickle.dumps(res.constraints))[0].holds(again.search_response)
    assert_allclose(pickle.loads(pickle.dumps(res.naive)).pvalues, res.naive.pvalues)
    if kind in ("gee", "ordered", "multinomial", "conditional"):
        assert "odds ratio" in str(res.summary(exponentiate=True))
    else:
        with pytest.raises(ValueError, match="exponentiate"):
            res.summary(exponentiate=True)


def test_plots_and_what_needs_rows():
    res = step(full_fit("multinomial")).fit()
    labels = res.plot_intervals(exponentiate=True).axes[0].get_yticklabels()
    assert [label.get_text() for label in labels] == [k for k in res.params.index if "In" not in k]
    assert res.plot_steps().axes and res.plot_truncation("a").axes
    plt.close("all")
    res = from_estimates(res.params, res.cov_params()).fit()
    with pytest.raises(ValueError, match="no rows"):
        res.predict(DATA)
    for name in ("resid", "fittedvalues", "aic", "get_prediction"):
        with pytest.raises(AttributeError, match="selected_formula yourself"):
            getattr(res, name)


@pytest.mark.parametrize("engine", [nullcontext, formulaic_engine])
@pytest.mark.parametrize(
    ("kind", "terms"),
    [
        ("gls", "a * f + c * h + np.abs(d)"),
        ("gls", "0 + h + f + a"),
        ("gls", "a:h + a:f + c"),
        ("ordered", "a + c + f"),
        ("multinomial", "a + c * h"),
    ],
)
def test_the_selected_formula_refits_the_selected_model(kind, terms, engine):
    with engine():
        res = step(FITS[kind](terms), penalty=3).fit()
        params, _ = labelled(FITS[kind](res.selected_formula.split("~")[1]))
    assert list(res.params.index) == list(params.index)
    assert (abs(res.params - params) < (1e-8 if kind == "gls" else 0.5) * res.bse).all()


def test_formulaic_names_that_need_quoting(monkeypatch):
    data = DATA.rename(columns={"a": "a b"})
    with formulaic_engine():
        # In its default order, statsmodels itself cannot read these.
        monkeypatch.setattr(statsmodels.formula.options, "ordering", "degree")
        res = step(smf.gls("y ~ `a b` + {b + c} + d + C(f, contr.sum)", data).fit(), keep="{b + c}")
        res = res.fit()
        assert_allclose(smf.gls(res.selected_formula, data).fit().params, res.params)


def test_degrees_of_freedom():
    assert step(full_fit("mixed")).fit().df_resid == 60 - 1
    assert step(full_fit("gee")).fit().df_resid == 60 - 7
    share = full_fit("imputed").frac_miss_info.max()
    old, observed = 2 / share**2, 234 / 236 * 233 * (1 - share)
    with pytest.warns(SelectiveWarning, match="only 3 imputations"):
        assert_allclose(step(full_fit("imputed")).fit().df_resid, old * observed / (old + observed))
    with pytest.warns(SelectiveWarning, match="only 60 groups for 7"):
        step(full_fit("gee")).fit()


LINEAR = sm.OLS(DATA.y, DATA[[*"abcd"]].assign(const=1.0)).fit()
PARAMS, COV = LINEAR.params, LINEAR.cov_params()


@pytest.mark.parametrize("conditioning", ["model", "path"])
@pytest.mark.parametrize("direction", ["forward", "both", "exhaustive"])
def test_labelled_estimates(direction, conditioning):
    shuffled = COV.iloc[::-1, [2, 0, 1, 4, 3]]
    found = from_estimates(PARAMS, shuffled, direction=direction).fit(conditioning)
    expected = oracle(PARAMS, COV, {}, ["const"], conditioning, direction=direction)
    assert_equals_oracle(found, *expected)
    assert "not given" in str(found.summary()) and "Wald" in str(found.summary2())


def test_df_gives_the_linear_models_correction():
    ours = SelectiveStepwise("y ~ a + b + c + d", DATA, direction="backward", scale=LINEAR.scale)
    found = from_estimates(PARAMS, COV, df=LINEAR.df_resid).fit()
    expected = ours.fit().conf_int().rename({"Intercept": "const"})
    assert_allclose(found.conf_int().loc[expected.index], expected, 1e-6)
    unsearched = from_estimates(PARAMS, COV, df=4, keep=list(PARAMS.index)).fit()
    assert_allclose(unsearched.pvalues, 2 * stats.t.sf(abs(LINEAR.tvalues), 4))


def test_units_do_not_matter():
    units = np.array([1e-12, 1e9, 1, 1e14, 1e-7])
    found = from_estimates(PARAMS * units, COV * np.outer(units, units)).fit()
    assert_allclose(found.pvalues, from_estimates(PARAMS, COV).fit().pvalues, 1e-6)


def test_a_randomised_search_and_an_empty_model_are_saved():
    res = from_estimates(PARAMS, COV, randomize=0.5, random_state=1).fit()
    assert_same_results(pickle.loads(pickle.dumps(res)), res)
    for names in (["c", "d"], ["c", "const"]):
        empty = from_estimates(PARAMS[names], COV.loc[names, names], penalty=50).fit()
        assert "Terms left out: c" in " ".join(str(copied(empty).summary(naive=True)).split())


def copied(res):
    return pickle.loads(pickle.dumps(res))


def test_labels_with_colons_and_spaces():
    params = {"age": 0.1, "arm b": 0.1, "age:arm b": 5, "time: late": 0.1, "x y": 0.1, "z:age": 4}
    cov = pd.DataFrame(np.eye(6), list(params), list(params))
    res = from_estimates(params, cov, keep="time: late").fit()
    assert res.selected_terms == ["age", "arm b", "age:arm b", "time: late", "z:age"]
    assert res.selected_formula.startswith('y ~ 0 + age + Q("arm b") + age:Q("arm b") + Q("time')
    assert_allclose(res.t_test("age:arm b = 0").pvalue, res.pvalues["age:arm b"])
    grouped = from_estimates(params, cov, together={"both": ["x y", "z:age"]}).fit()
    assert grouped.term_tests().df["both"] == 2


def changed(row, column, value):
    cov = COV.copy()
    cov.loc[row, column] = value
    return cov


TWINS = pd.DataFrame(np.ones((2, 2)), [*"ab"], [*"ab"])


@pytest.mark.parametrize(
    ("params", "cov", "options", "message"),
    [
        (PARAMS[:2], TWINS, {}, "singular.* a, b"),
        (PARAMS[:2], TWINS - np.eye(2) / 2, {}, "not positive definite.* a, b"),
        (PARAMS, changed("b", "b", 0), {}, "not positive definite.* for b"),
        (PARAMS, changed("a", "b", np.nan), {}, "missing"),
        (PARAMS, changed("a", "b", 0.003), {}, "not symmetric for a, b"),
        (PARAMS, COV.rename(columns={"b": "B"}), {}, "columns of cov .* differently.*b, B"),
        (PARAMS[:4], COV, {}, "labelled differently.*const"),
        (PARAMS.rename({"b": "a"}), COV, {}, "Several estimates are labelled a"),
        (PARAMS.mask(PARAMS.index == "c"), COV, {}, "estimate of c is not finite"),
        (PARAMS.to_numpy(), COV, {}, "params must hold labelled"),
        (PARAMS, COV.to_numpy(), {}, "cov must be labelled"),
        (PARAMS, COV, {"criterion": "bic"}, "needs the sample size"),
        (PARAMS, COV, {"criterion": "f"}, "no meaning"),
        (PARAMS, COV, {"df": 0}, "df must be"),
        (PARAMS, COV, {"keep": "e"}, "keep names 'e'"),
    ],
)
def test_refusals(params, cov, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        from_estimates(params, cov, **options)


def test_a_later_stage_needs_the_sample_size_too():
    with pytest.raises(ValueError, match="nobs="):
        from_estimates(PARAMS, COV).then(criterion="ebic")


def test_labels_in_the_style_of_other_packages():
    params = pd.Series({"(Intercept)": 0.0, "at[T.10:30]": 0.0, "a": 0.0, "at[T.10:30]:a": 1.0})
    cov = pd.DataFrame(0.01 * np.eye(4), params.index, params.index)
    assert list(from_estimates(params, cov).fit().params.index) == list(params.index)
