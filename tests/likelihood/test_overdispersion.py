"""Counts that contradict their family's variance get a warning; others do not."""

import copy
import warnings

import numpy as np
import pytest
from outcome_samples import F, outcomes, words
from samples import reference_data

import selective_ols as so
from selective_ols.likelihood.glm.overdispersion import CountFit, clear_dispersion


def test_the_warning_has_the_figure_and_the_remedies():
    search = so.poisson("Days ~ .", reference_data("quine"))
    # R's summary(glm(Days ~ ., quasipoisson, quine)) has the dispersion 13.17.
    with pytest.warns(so.SelectiveWarning, match=r"13\.2 times.*cov_type='HC3'.*scale='X2'"):
        res = search.fit()
    res = copy.deepcopy(res)
    res.remove_data()
    assert "Days is overdispersed" in words(res.summary())


@pytest.fixture
def spread():
    data, rng = outcomes(), np.random.default_rng(1)
    data["count"] = rng.poisson(rng.gamma(1, 4 * np.exp(data.a / 2)))
    return data.assign(n=20, s=rng.binomial(20, rng.beta(3, 4, len(data))))


FORMS = {
    "counts": ("count", {"family": F.Poisson()}),
    "copies": ("count", {"family": F.Poisson(), "freq_weights": "copies"}),
    "rates": ("I(count / n)", {"family": F.Poisson(), "var_weights": "n"}),
    "fixed alpha": ("count", {"family": F.NegativeBinomial(alpha=0.1)}),
    "trials": ("s + I(n - s)", {"family": F.Binomial()}),
    "shares": ("I(s / n)", {"family": F.Binomial(), "var_weights": "n"}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_warns_until_a_remedy_is_named(spread, form):
    response, options = FORMS[form]
    search = so.glm(f"{response} ~ a + b", spread, **options)
    with pytest.warns(so.SelectiveWarning, match="overdispersed"):
        search.fit()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for remedy in ({"cov_type": "HC3"}, {"scale": "X2"}, {"scale": 3.0}):
            assert "overdispersed" not in words(search.fit(**remedy).summary())


@pytest.mark.filterwarnings("error")
def test_counts_of_yes_no_rows_are_not_trials(spread):
    res = so.glm("yes ~ a", spread, family=F.Binomial(), var_weights="n").fit()
    assert "overdispersed" not in words(res.summary())


@pytest.mark.parametrize(("nobs", "level"), [(20, 1.0), (60, -2.0), (300, -4.0), (40, 6.0)])
def test_well_behaved_counts_stay_quiet(nobs, level):
    rng = np.random.default_rng(0)
    exposure, warned = np.exp(level + 1.5 * rng.normal(size=nobs)), 0
    for y in rng.poisson(exposure, (2000, nobs)):
        mean, ones = exposure * max(y.sum(), 1) / exposure.sum(), np.ones(nobs)
        counts = CountFit(y - mean, mean, ones, 0 * ones, ones, mean / mean.sum())
        warned += clear_dispersion(counts) is not None
    assert warned <= 0.02 * 2000


def test_fractional_trials_need_a_variance(spread):
    search = so.glm("pct + I(100 - pct) ~ a", spread.eval("pct = s / 0.23"), family=F.Binomial())
    with pytest.raises(ValueError, match="pct.*whole numbers.*cov_type='HC3'"):
        search.fit()
    assert np.isfinite(search.fit(cov_type="HC3").pvalues).all()


def test_terms_left_out_are_not_overdispersion():
    data = outcomes()
    data["count"] = np.random.default_rng(0).poisson(np.exp(2 + (data.a + data.b + data.c) / 2))
    assert "overdispersed" not in words(
        so.poisson("count ~ a + b + c", data, max_terms=1).fit().summary()
    )
