"""Logistic, Poisson, other generalised linear and Cox models."""

import copy
import pickle
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from outcome_samples import FOUR, MODELS, RIGHT, F, N, ours, outcomes, theirs, words
from scipy import stats

import selective_ols as so

pytestmark = pytest.mark.filterwarnings(
    "error::selective_ols.NaiveInferenceWarning", "ignore:.*predict was given none"
)


@pytest.mark.filterwarnings("error::selective_ols.SelectiveWarning")
@pytest.mark.parametrize("keep", [".", "a + f"])
@pytest.mark.parametrize("model", MODELS)
def test_nothing_searched_is_statsmodels(model, keep):
    data = outcomes()
    res = ours(model, data, keep=keep, max_steps=0).fit(disp=0, maxiter=60)
    plain = theirs(model, data, res.selected_formula)
    assert list(res.params.index) == plain.model.exog_names
    eye = np.eye(len(res.params))
    for use in (
        lambda fit: [fit.params, fit.bse, fit.tvalues, fit.pvalues],
        lambda fit: fit.conf_int(0.1),
        lambda fit: fit.llf,
        lambda fit: fit.t_test(eye[0] + eye[1]).conf_int(),
        lambda fit: fit.wald_test(eye[1:3], scalar=True).pvalue,
    ):
        assert_allclose(use(res), use(plain), 1e-7)
    columns = eye[res.params.index.str.startswith("f[")]
    assert_allclose(res.term_tests().pvalue["f"], plain.wald_test(columns, scalar=True).pvalue)
    slopes = eye[res.params.index != "Intercept"]
    wald = plain.wald_test(slopes, scalar=True).pvalue
    assert_allclose(res.llr_pvalue, getattr(plain, "llr_pvalue", wald), 1e-6)


@pytest.mark.filterwarnings("ignore:.*half an sd")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"direction": "backward", "criterion": "bic"},
        {"direction": "both", "criterion": "lrt"},
        {"direction": "exhaustive", "penalty": 3},
    ],
    ids=str,
)
@pytest.mark.parametrize("model", MODELS)
def test_it_is_the_linear_problem_of_the_full_fit(model, options):
    """Build y = Rβ by hand from statsmodels' full fit, and give it to the linear estimator."""
    data = outcomes(1)
    res = ours(model, data, "a + b + c + d", refit=False, **options).fit(use_t=False)
    full = theirs(model, data, f"{MODELS[model][1]} ~ a + b + c + d", tol=1e-13)
    root = np.linalg.cholesky(np.linalg.inv(full.cov_params())).T
    rows = np.vstack([np.column_stack([root, root @ full.params]), np.zeros((4, len(root) + 1))])
    names = ["one", *"abcd"][-len(root) :]
    table = pd.DataFrame(rows, columns=[*names, "y"])
    table.iloc[-1, -1] = 1
    nobs = {"probit": data.copies.sum()}.get(model, data.dead.sum() if "cox" in model else N)
    if options.get("criterion") == "bic":
        options = {**options, "penalty": np.log(nobs)}
    keep = "one" if "one" in names else None
    linear = so.ols("y ~ 0 + .", table, keep=keep, scale=1, **options).fit(sigma=1.0)
    assert res.selected_terms == [term for term in linear.selected_terms if term != "one"]
    assert_allclose(res.pvalues, linear.pvalues, 1e-4)
    assert_allclose(res.conf_int(), linear.conf_int(), 1e-4)
    assert_allclose(
        res.full_model_inference(), linear.full_model_inference().drop("one", errors="ignore"), 1e-4
    )
    assert all(c.holds(res.search_response) for c in res.constraints)
    first, y = res.constraints[0], res.search_response.to_numpy()
    assert y @ first.matrix() @ y + first.offset >= 0


@pytest.mark.parametrize("direction", ["forward", "backward", "both", "exhaustive"])
@pytest.mark.parametrize("right", [RIGHT, "0 + f + g + a * b"])
def test_a_gaussian_glm_is_ols_with_that_scale(data, right, direction):
    res = so.glm(f"y ~ {right}", data, direction=direction).fit()
    scale = smf.ols(f"y ~ {right}", data).fit().scale
    linear = so.ols(f"y ~ {right}", data, direction=direction, scale=scale).fit()
    assert res.selected_terms == linear.selected_terms
    assert_allclose(res.conf_int(), linear.conf_int(), 1e-6)
    assert_allclose(res.llr_pvalue, linear.f_pvalue, 1e-6)
    robust = (so.glm(f"y ~ {right}", data), so.ols(f"y ~ {right}", data, scale=scale))
    assert_allclose(*(search.fit(cov_type="HC0").conf_int() for search in robust), 1e-6)


@pytest.mark.parametrize("model", FOUR)
def test_descriptive_members_and_predictions(model):
    data = outcomes()
    res = ours(model, data).then(direction="backward", criterion="chi2").fit("hybrid")
    plain, new = theirs(model, data, res.selected_formula), data.head(4)
    assert_allclose(
        [res.params, res.bse, res.naive.pvalues], [plain.params, plain.bse, plain.pvalues]
    )
    assert res.steps.criterion[res.steps.stage == 1].iloc[-1] == pytest.approx(res.aic, abs=4)
    if "cox" in model:
        assert res.aic == pytest.approx(-2 * plain.llf + 2 * len(res.params))
        assert_allclose(res.predict(exog=new).predicted_values, plain.model.exog[:4] @ plain.params)
        assert_allclose(*(fit.predict(pred_type="hr").predicted_values for fit in (res, plain)))
    else:
        assert_allclose([res.aic, res.llf], [plain.aic, plain.llf])
        assert_allclose(res.resid_pearson, plain.resid_pearson)
        pd.testing.assert_series_equal(res.predict(new), plain.predict(new))
        assert_allclose(res.predict(new, which="linear"), plain.predict(new, which="linear"))
        assert_allclose(res.predict(), plain.predict())


@pytest.mark.parametrize("model", ["logit", "poisson", "gamma", "cox"])
def test_no_member_is_naive_in_silence(model):
    res = ours(model, outcomes(), keep="f").fit()
    inferential = {"get_margeff", "get_prediction", "score_test", "get_diagnostic"}
    for name in inferential & set(dir(res.naive)):
        with pytest.raises(so.NaiveInferenceWarning, match=name):
            getattr(res, name)()
    for name in (
        "pvalues",
        "conf_int",
        "t_test",
        "f_test",
        "wald_test",
        "wald_test_terms",
        "t_test_pairwise",
        "summary",
        "summary2",
        "llr_pvalue",
    ):
        assert hasattr(type(res), name)
    eye = np.eye(len(res.params))
    assert_allclose(res.t_test(eye).pvalue, res.pvalues)
    assert_allclose(res.wald_test("f[T.v] = 0, f[T.w] = 0").pvalue, res.term_tests().pvalue["f"])
    assert_allclose(res.wald_test_terms().table.pvalue["f"], res.term_tests().pvalue["f"])
    assert_allclose(res.t_test_pairwise("f").result_frame.iloc[0, 3], res.pvalues["f[T.v]"])
    assert res.explain("f").text and res.plot_steps().axes and res.plot_truncation("a").axes
    plt.close("all")


@pytest.mark.parametrize(
    ("model", "ratio"), [("logit", "odds"), ("poisson", "rate"), ("cox", "hazard")]
)
def test_ratios(model, ratio):
    res = ours(model, outcomes()).fit()
    summary = res.summary(exponentiate=True, naive=True)
    table = np.array(summary.tables[1].data)
    expected = np.exp(np.column_stack([res.params, res.conf_int(), res.naive.conf_int()]))
    assert table[0, 1] == f"{ratio} ratio"
    assert_allclose(table[1:, [1, 5, 6, 8, 9]].astype(float), expected, atol=6e-4)
    for text in (words(summary), summary.as_html(), summary.as_latex()):
        assert "by their deviance" in text and "large samples" in text
    (ax,) = res.plot_intervals(exponentiate=True, names="a").axes
    assert ax.get_xscale() == "log"
    assert_allclose(ax.collections[0].get_segments()[0][:, 0], np.exp(res.conf_int().loc["a"]))
    plt.close("all")
    with pytest.raises(ValueError, match="log or logit link"):
        ours("gaussian", outcomes()).fit().summary(exponentiate=True)


@pytest.mark.parametrize("remove_data", [False, True])
@pytest.mark.parametrize(
    "options", [{"randomize": 0.25}, {"keep": "."}, {"cov_type": "HC0"}], ids=str
)
@pytest.mark.parametrize("model", FOUR)
def test_saving(model, options, remove_data):
    data, fit = outcomes(), options if "cov_type" in options else {}
    search = ours(
        model, data, "a + np.tanh(b) + c + f", **({} if "cov_type" in options else options)
    )
    res = pickle.loads(pickle.dumps(search)).fit(**fit)

    def outputs(fit):
        predicted = fit.predict(exog=data.head(3))
        values = fit.params, fit.bse, fit.conf_int(), fit.term_tests(), fit.aic, fit.naive.pvalues
        more = fit.full_model_inference(), getattr(predicted, "predicted_values", predicted)
        return np.concatenate([np.ravel(value) for value in values + more])

    expected, text = outputs(res), str(res.summary(naive=True))
    if remove_data:
        res.remove_data()
    for again in (res, pickle.loads(pickle.dumps(res))):
        assert_allclose(outputs(again), expected)
        assert str(again.summary(naive=True)) == text
        assert (again.model.exog is None) == remove_data
        assert_allclose(copy.deepcopy(again.naive).params, res.params)
        assert remove_data or again.naive.llf == pytest.approx(res.llf)


@pytest.mark.parametrize("model", ["logit", "poisson", "trials", "gamma"])
@pytest.mark.parametrize("cov_type", ["HC0", "cluster"])
def test_robust_covariances(model, cov_type):
    data = outcomes(n=1500).assign(firm=np.arange(1500) // 5)
    kwds = {"groups": data.firm} if cov_type == "cluster" else None
    res = ours(model, data).fit(cov_type=cov_type, cov_kwds=kwds and {"groups": "firm"})
    plain = theirs(model, data, res.selected_formula, cov_type=cov_type, cov_kwds=kwds)
    assert_allclose(res.cov_params(), plain.cov_params())
    assert_allclose([res.explain(name).sd for name in res.params.index], plain.bse, 0.04)
    unsearched = ours(model, data, keep=res.selected_terms, max_steps=0)
    assert_allclose(unsearched.fit(cov_type=cov_type, cov_kwds=kwds).conf_int(), plain.conf_int())


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
def test_frequency_weights_are_repeated_rows(cov_type):
    data, options = outcomes(), {"family": F.Poisson(), "criterion": "bic"}
    weighted = so.glm(f"count ~ {RIGHT}", data, freq_weights="copies", **options)
    repeated = so.glm(f"count ~ {RIGHT}", data.loc[data.index.repeat(data.copies)], **options)
    first, second = (search.fit(cov_type=cov_type) for search in (weighted, repeated))
    assert_allclose(first.conf_int(), second.conf_int(), 1e-5)


def test_an_estimated_dispersion_comes_from_the_full_model():
    data = outcomes().assign(count=lambda d: 3 * d["count"])
    res = so.glm(f"count ~ {RIGHT}", data, family=F.Poisson()).fit(scale="X2")
    full = smf.glm(f"count ~ {RIGHT}", data, family=F.Poisson()).fit(scale="X2")
    known = so.glm(f"count ~ {RIGHT}", data, family=F.Poisson()).fit(scale=full.scale)
    assert f"{full.scale:.4g} on 292 df" in words(res.summary())
    assert_allclose(res.pvalues, 2 * stats.t.sf(stats.norm.isf(known.pvalues / 2), 292), 1e-5)


@pytest.mark.filterwarnings("error")
def test_arguments_follow_the_rows_and_leave_the_dot():
    data = outcomes()[[*"abf", "time", "dead", "site"]]
    gappy = data.assign(a=data.a.mask(data.index < 3), dead=data.dead.mask(data.index == 9))
    rows = gappy.b < 2
    used = data[rows & gappy.notna().all(axis=1)]
    expected = so.phreg("time ~ a + b + f", used, used.dead, strata=used.site).fit()
    by_name = so.phreg("time ~ .", gappy, "dead", strata="site", subset=rows).fit()
    by_value = so.phreg(
        "time ~ a + b + f", gappy, gappy.dead.to_numpy(), strata=list(gappy.site), subset=rows
    )
    for res in (by_name, by_value.fit()):
        assert_allclose(res.conf_int(), expected.conf_int())


@pytest.mark.parametrize("model", ["logit", "poisson", "trials", "cox"])
def test_aliased_columns(model):
    data = outcomes().assign(total=lambda d: d.a + d.b)
    clean = ours(model, data, "a + b + c + f", keep="a + b").fit()
    with pytest.warns(so.SelectiveWarning, match="aliased"):
        res = ours(model, data, "a + b + total + c + f", keep="a + b + total").fit()
    assert list(res.pvalues.index[res.pvalues.isna()]) == ["a", "b", "total"]
    assert_allclose(res.pvalues.dropna(), clean.pvalues.drop(["a", "b"]), 1e-5)
    assert_allclose(res.t_test("a + total = 0").conf_int()[0], clean.conf_int().loc["a"], 1e-5)
    assert_allclose([res.llf, res.aic], [clean.llf, clean.aic])
    assert "not estimable" in words(res.summary()) and not hasattr(res, "get_influence")
    assert "total" not in ours(model, data, "a + b + total", direction="backward").fit().params


def test_a_stratum_absorbs_its_own_column():
    data = outcomes()
    first, second = (ours("cox strata", data, right).fit() for right in ("a + f + site", "a + f"))
    assert_allclose(first.conf_int(), second.conf_int())


@pytest.mark.parametrize("model", ["logit", "poisson", "cox"])
def test_units_do_not_matter(model):
    data = outcomes()
    odd = data.assign(a=2000 + data.a, b=data.b * 1e7, c=data.c * 1e-7)
    first, second = (ours(model, frame).fit() for frame in (data, odd))
    slopes = first.params.index.drop("Intercept", errors="ignore")
    assert_allclose(
        [second.pvalues[slopes], second.tvalues[slopes]],
        [first.pvalues[slopes], first.tvalues[slopes]],
        1e-4,
    )


@pytest.mark.parametrize(
    ("model", "right"), [("logit", "c"), ("logit", "0 + c"), ("gamma", "0 + c"), ("cox", "c")]
)
def test_nothing_selected(model, right):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*half an sd")
        res = ours(model, outcomes(), right, penalty=1e6).fit()
    assert res.selected_terms == [] and res.term_tests().empty and np.isfinite(res.llf)
    assert "Terms left out: c" in words(pickle.loads(pickle.dumps(res)).summary(naive=True))


def test_the_formula_sees_the_callers_scope():
    def squash(x):
        return np.tanh(x)

    for model in ("logit", "poisson", "gamma", "cox"):
        kind, response, arguments = MODELS[model]
        res = getattr(so, kind)(f"{response} ~ squash(a)", outcomes(), **arguments).fit()
        assert res.selected_terms == ["squash(a)"]


@pytest.mark.parametrize(
    "family",
    [F.NegativeBinomial(alpha=0.3), F.Tweedie(var_power=1.4), F.Tweedie(F.links.Power(0.5))],
    ids=lambda family: type(family).__name__,
)
@pytest.mark.filterwarnings("ignore:The Power link")
def test_a_saved_family_keeps_its_parameters(family):
    data = outcomes().assign(count=lambda d: d["count"] + 1)
    res = so.glm("count ~ a + b + c", data, family=family).fit()
    loaded = pickle.loads(pickle.dumps(res))
    assert_allclose(loaded.predict(data), res.predict(data))
    assert_allclose(loaded.resid_pearson, res.resid_pearson)
