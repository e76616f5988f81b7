"""Each test of a mixed model has its own df: against lmerTest, and analyses of variance."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from fitted_samples import assert_same_results, table
from numpy.testing import assert_allclose
from samples import REFERENCE, reference_data
from scipy import stats
from statsmodels.imputation import mice
from statsmodels.regression.mixed_linear_model import MixedLMParams

from selective_ols import SelectiveWarning, from_estimates, step

pytestmark = pytest.mark.filterwarnings("ignore")
CROSSED = {"plate": "0 + C(plate)", "sample": "0 + C(sample)"}
MODELS = {
    "ratpupweight": ("weight ~ Treatment + sex + Lsize", {"groups": "Litter"}),
    "chickweight": ("weight ~ C(Diet) + Time", {"groups": "Chick", "re_formula": "Time"}),
    "penicillin": ("diameter ~ 1", {"groups": np.ones(144), "vc_formula": CROSSED}),
    "theoph": ("conc ~ Time + Dose", {"groups": "Subject", "re_formula": "Time"}),
}
TIGHT = {"method": "powell", "ftol": 1e-10}


def unsearched(fit, **options):
    return step(fit, max_steps=0).fit(**options)


def df_of(res):
    return np.atleast_1d(res.t_test(np.eye(len(res.params))).df_denom)


@pytest.mark.parametrize("method", ["REML", "ML"])
@pytest.mark.parametrize("name", MODELS)
def test_the_df_are_those_of_lmertest(name, method):
    theirs = json.loads((REFERENCE / "mixed_fits.json").read_text())[method][name]
    formula, random = MODELS[name]
    fit = smf.mixedlm(formula, reference_data(name), **random).fit(reml=method == "REML", **TIGHT)
    res = unsearched(fit)
    assert_allclose(res.params, theirs["params"], 1e-3)
    assert_allclose(res.bse, theirs["bse"], 0.02)  # Within this, the fit's own are kept.
    assert_allclose(df_of(res), theirs["df"], 1e-3)
    assert_allclose(res.t_test(np.ones(len(res.params))).df_denom, theirs["sum_df"], 1e-3)
    for found in (res, res.naive):
        assert_allclose(found.pvalues, 2 * stats.t.sf(abs(res.tvalues), df_of(res)))
        assert_allclose(found.conf_int()[1], res.params + stats.t.isf(0.025, df_of(res)) * res.bse)
    if theirs["first_term_df"] != [None]:
        terms = res.wald_test_terms(skip_single=True).table
        assert_allclose(terms.df_denom, theirs["first_term_df"], 2e-3)
        assert_allclose(terms.pvalue, stats.f.sf(*terms.to_numpy()[0, [0, 2, 3]]))


def split_plot():
    rng, g = np.random.default_rng(0), np.repeat(np.arange(12), 4)
    data = pd.DataFrame({"g": g, "visit": [*"abcd"] * 12, "arm": np.array([*"pqr"])[g % 3]})
    return data.assign(y=2 * rng.normal(size=12)[g] + rng.normal(size=48))


def test_a_split_plot_gets_the_tests_of_its_analysis_of_variance():
    data = split_plot()
    res = unsearched(smf.mixedlm("y ~ arm + visit", data, groups="g").fit(**TIGHT))
    between = smf.ols("y ~ arm", data.groupby(["g", "arm"]).y.mean().reset_index()).fit()
    within = sm.stats.anova_lm(smf.ols("y ~ C(g) + visit", data).fit())
    expected = [between.f_pvalue, within["PR(>F)"]["visit"]]
    assert_allclose(res.term_tests().pvalue, expected, 1e-3)
    assert_allclose(res.wald_test("arm[T.q] = arm[T.r] = 0").pvalue, expected[0], 1e-3)
    assert_allclose(res.wald_test_terms().table.df_denom[1:], [9, 33], 1e-4)


def test_no_test_depends_on_the_coding_or_the_units():
    data = split_plot().drop([0, 1, 2, 5, 6, 11, 22]).assign(t=lambda d: d.index % 4)
    data["y"] += data.t * (data.g % 5 - 2)
    fits = (
        smf.mixedlm("y ~ arm * t", data, groups="g", re_formula="t"),
        smf.mixedlm("y ~ C(arm, Sum) * I(t - 2)", data, groups="g", re_formula="I(t / 4 + 1)"),
    )
    one, other = (unsearched(model.fit(**TIGHT)) for model in fits)
    assert_allclose(*(res.wald_test_terms().table.df_denom.iloc[-1] for res in (one, other)), 1e-4)
    assert_allclose(one.llr_pvalue, other.llr_pvalue, 1e-3)


@pytest.mark.parametrize("conditioning", ["model", "path"])
def test_after_a_search_each_test_is_the_one_that_its_own_df_give(conditioning):
    data = table().assign(site=lambda d: d.group % 8, e=lambda d: d.group % 8 % 3)
    data["y"] += data.e + np.sin(data.site)
    fit = smf.mixedlm("y ~ a + b + c + d + e", data, groups="site").fit()
    res = step(fit).fit(conditioning)
    names = list(fit.fe_params.index)
    assert df_of(res).max() > 20 * df_of(res).min()
    for name, df in zip(res.params.index, df_of(res), strict=True):
        one_df = from_estimates(fit.fe_params, covariance(fit, names), df=df).fit(conditioning)
        assert_allclose(res.pvalues[name], one_df.pvalues[name], 1e-6)
        assert_allclose(res.conf_int().loc[name], one_df.conf_int().loc[name], 1e-6)
    again = pickle.loads(pickle.dumps(res))
    assert_same_results(again, res)
    assert "Satterthwaite" in str(again.summary())
    test = res.t_test(np.eye(len(res.params)))
    assert_allclose(pickle.loads(pickle.dumps(test)).conf_int(0.2), res.conf_int(0.2))


def covariance(fit, names):
    return unsearched(fit).cov_params().loc[names, names]


def test_a_wrong_covariance_at_a_true_maximum_is_replaced_unless_use_t_is_false():
    formula, random = MODELS["theoph"]
    fit = smf.mixedlm(formula, reference_data("theoph"), **random).fit(**TIGHT)
    right = unsearched(fit).bse
    # How wrong statsmodels' own is depends on the last digits of a variance near 0.
    fit._results.cov_params_default = 4 * np.asarray(fit.cov_params())
    with pytest.warns(SelectiveWarning, match="lme4 and nlme"):
        assert_allclose(unsearched(fit).bse, right, 0.02)
    assert (fit.bse_fe / right).min() > 1.5
    assert_allclose(unsearched(fit, use_t=False).pvalues, fit.pvalues[:3])


def test_a_variance_of_0_or_one_that_is_fixed_leaves_the_residual_df():
    data = table().assign(y=lambda d: d.y - d.groupby("stratum").y.transform("mean"))
    res = unsearched(smf.mixedlm("y ~ 1", data, groups="stratum").fit(**TIGHT))
    assert_allclose(df_of(res), 239, 1e-4)
    fixed = MixedLMParams.from_components(np.ones(2), np.zeros((1, 1)))
    start = MixedLMParams.from_components(np.zeros(2), np.eye(1))
    fit = smf.mixedlm("y ~ a", data, groups="group").fit(start, free=fixed)
    assert_allclose(df_of(unsearched(fit)), 238)


def test_a_variance_that_the_data_cannot_show_is_warned_of():
    data = reference_data("penicillin")
    model = smf.mixedlm("diameter ~ 1", data, "1", CROSSED, groups=np.ones(144))
    with pytest.warns(SelectiveWarning, match="almost nothing of the variance of Intercept"):
        unsearched(model.fit(**TIGHT))


def test_imputed_mixed_models_have_their_own_df_too():
    data = table()[["y", "a", "b"]].reset_index(drop=True)
    site = np.arange(240) % 4
    data["y"] += site
    data.loc[:10, "b"] = np.nan
    np.random.seed(0)
    model = mice.MICE("y ~ a + b", sm.MixedLM, mice.MICEData(data), 0, {"groups": site})
    fit = model.fit(0, 4)
    res = unsearched(fit)
    assert_allclose(res.params, fit.params[:3])
    assert df_of(res)[0] < 4 < 50 < df_of(res)[1]


@pytest.mark.slow
def test_a_pattern_of_free_parameters_survives_the_advice_and_is_not_believed():
    formula, random = MODELS["chickweight"]
    model = smf.mixedlm(formula, reference_data("chickweight"), **random)
    free = MixedLMParams.from_components(np.ones(5), np.eye(2))
    with pytest.raises(ValueError, match="start_params") as error:
        step(model.fit(free=free, method="cg", gtol=1.0))
    assert "powell" not in str(error.value)
    start = eval(str(error.value).split("start_params=")[1].split("), beside")[0])
    fit = model.fit(start, free=free)
    assert fit.cov_re.iloc[0, 1] == 0
    assert_allclose(df_of(unsearched(fit))[-1], 47.5, atol=0.05)  # lmerTest's, for (Time || Chick)
    ignored, whole = model.fit(free=free, **TIGHT), model.fit(**TIGHT)
    assert_allclose(df_of(unsearched(ignored)), df_of(unsearched(whole)), 1e-4)


def test_the_groups_can_be_a_fixed_factor_too():
    data = split_plot().assign(block=lambda d: d.g // 3)
    model = smf.mixedlm("y ~ C(block) + arm + visit", data, "0", {"g": "0 + arm"}, groups="block")
    terms = unsearched(model.fit(**TIGHT)).wald_test_terms().table
    assert_allclose(terms.df_denom[["arm", "visit"]], [6, 33], 1e-4)
