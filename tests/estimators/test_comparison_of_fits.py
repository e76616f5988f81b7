"""Fitted likelihood models, compared by hand."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from fitted_samples import KINDS, assert_same_results, our_search, table, their_fit
from numpy.testing import assert_allclose
from scipy import stats

from selective_ols import SelectiveComparison

pytestmark = pytest.mark.filterwarnings("ignore::selective_ols.SelectiveWarning")
DATA = table()
LIKELIHOODS = [kind for kind in KINDS if kind not in ("ols", "wls", "gaussian")]


def aic(fit):
    return 2 * len(fit.params) - 2 * fit.llf


@pytest.mark.parametrize("kind", LIKELIHOODS)
def test_the_winner_has_the_least_aic(kind):
    fits = [their_fit(kind, terms, DATA) for terms in ("a + c", "a + b + f", "a * f + d", "a:b")]
    best = min(fits, key=aic)
    res = SelectiveComparison(fits).fit()
    assert_allclose(res.params, best.params, atol=1e-4)
    assert_allclose(res.steps.criterion, aic(best), 1e-7)
    assert_same_results(pickle.loads(pickle.dumps(res)), res)


@pytest.mark.parametrize("kind", ["logit", "nb2", "cox"])
def test_the_likelihood_ratio_test_turns_at_the_fits_own_pvalue(kind):
    small, large = (their_fit(kind, terms, DATA) for terms in ("a", "a + c + d"))
    pvalue = stats.chi2.sf(2 * (large.llf - small.llf), 2)
    for factor, terms in ((0.999, ["a"]), (1.001, ["a", "c", "d"])):
        search = SelectiveComparison([small, large], criterion="lrt", alpha_enter=factor * pvalue)
        assert search.fit().selected_terms == terms


@pytest.mark.parametrize("refit", [None, False])
@pytest.mark.parametrize("kind", ["poisson", "trials", "labels", "gaussian", "cox"])
def test_two_nested_models_are_one_step_of_a_search(kind, refit):
    expected = our_search(kind, "a + f + b", DATA, keep="a + f", refit=refit).fit(cov_type="HC0")
    theirs = [their_fit(kind, terms, DATA) for terms in ("a + f", "a + f + b")]
    ours = [our_search(kind, t, DATA, keep=t).fit().naive for t in ("a + f", "a + f + b")]
    for fits in (theirs, ours):
        found = SelectiveComparison(fits, refit=refit).fit(cov_type="HC0", maxiter=50)
        assert_same_results(found, expected, 1e-5)


def test_fits_from_arrays_and_without_an_intercept():
    exogs = sm.add_constant(DATA[["c"]]), DATA[["a", "b"]], sm.add_constant(DATA[["a", "c", "d"]])
    fits = [sm.NegativeBinomial(DATA.n, exog).fit(disp=0, gtol=1e-7) for exog in exogs]
    res = SelectiveComparison(fits).fit()
    assert_allclose(res.params, min(fits, key=aic).params, atol=1e-4)
    assert np.isfinite(res.conf_int()).all(axis=None)


@pytest.mark.parametrize(
    ("kind", "column", "argument"),
    [
        ("poisson", "w", "exposure"),
        ("logit", "shift", "offset"),
        ("labels", "copies", "freq_weights"),
        ("gaussian", "w", "var_weights"),
        ("cox", "event", "status"),
        ("cox", "begin", "entry"),
        ("cox", "stratum", "strata"),
    ],
)
def test_arguments_by_row_must_agree(kind, column, argument):
    other = DATA.assign(**{column: np.sort(DATA[column])})
    with pytest.raises(ValueError, match=f"Models 1 and 2 differ in {argument}"):
        SelectiveComparison([their_fit(kind, "a", DATA), their_fit(kind, "b", other)])


def test_refusals():
    logit, rates = their_fit("logit", "a", DATA), their_fit("rates", "a", DATA)
    cox, linear = their_fit("cox", "a", DATA), their_fit("ols", "a", DATA)
    for fits, message in (
        ([logit, their_fit("probit", "b", DATA)], "different kinds: logit.*probit"),
        ([rates, smf.glm("n ~ b", DATA).fit()], "different kinds.*Poisson.*Gaussian"),
        ([cox, smf.phreg("time ~ b", DATA).fit()], "different kinds.*Efron.*Breslow"),
        ([cox, their_fit("cox", "b", DATA, groups=DATA.group)], "Model 2 is robust"),
        ([rates, their_fit("rates", "b", DATA, scale="X2")], "Model 2 .* scale"),
        ([logit, their_fit("logit", "a + b", DATA, maxiter=1)], "Model 2 did not converge"),
    ):
        with pytest.raises(ValueError, match=message):
            SelectiveComparison(fits)
    with pytest.raises(TypeError, match="fit of GEE"):
        SelectiveComparison([rates, smf.gee("n ~ a", "group", DATA).fit()])
    with pytest.raises(ValueError, match="refit has no meaning"):
        SelectiveComparison([linear, their_fit("ols", "b", DATA)], refit=True)
    with pytest.raises(TypeError, match="maxiter has no meaning"):
        SelectiveComparison([linear, their_fit("ols", "b", DATA)]).fit(maxiter=5)
    with pytest.raises(ValueError, match="sigma has no meaning"):
        SelectiveComparison([logit, their_fit("logit", "b", DATA)]).fit(sigma=1.0)
