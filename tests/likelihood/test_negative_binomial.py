"""Negative binomial and probit models, under statsmodels' names."""

import pickle

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from outcome_samples import RIGHT, F, outcomes, words
from scipy import optimize, stats

import selective_ols as so

FORMULA = f"count ~ {RIGHT}"


@pytest.fixture
def counts():
    data, rng = outcomes(), np.random.default_rng(1)
    mean = data.years * np.exp(1 + 0.4 * data.a - 0.2 * data.b)
    return data.assign(count=rng.poisson(rng.gamma(2, mean / 2)))


def plain(formula, data, **options):
    model = smf.negativebinomial(formula, data, exposure=data.years, **options)
    return model.fit(model.fit(disp=0, maxiter=500).params, method="newton", disp=0)


def test_every_step_has_its_own_alpha(counts):
    res = so.negativebinomial(FORMULA, counts, exposure="years").fit()
    fits = [
        plain("count ~ " + " + ".join(res.steps.term[: i + 1]), counts)
        for i in range(len(res.steps))
    ]
    assert len(fits) > 1
    assert_allclose(res.steps.criterion, [fit.aic for fit in fits])
    for term in set(RIGHT.split(" + ")) - set(res.selected_terms):
        assert plain(f"{res.selected_formula} + {term}", counts).aic > res.aic
    last = plain(res.selected_formula, counts)
    assert_allclose([res.params, res.bse], [last.params, last.bse], 1e-5)
    assert_allclose(res.conf_int().loc["alpha"], last.conf_int().loc["alpha"], 1e-5)
    assert "not selective" in words(res.summary())
    assert_allclose(pickle.loads(pickle.dumps(res)).conf_int(), res.conf_int())


def test_alpha_maximises_scipys_likelihood(counts):
    res = so.negativebinomial(FORMULA, counts, exposure="years").fit()
    mean = res.predict()

    def loss(alpha):
        return -stats.nbinom.logpmf(counts["count"], 1 / alpha, 1 / (1 + alpha * mean)).sum()

    best = optimize.minimize_scalar(loss, bounds=(0.01, 5), options={"xatol": 1e-9})
    assert_allclose([res.params["alpha"], res.llf], [best.x, -best.fun], 1e-6)


@pytest.mark.parametrize("direction", ["forward", "backward"])
def test_counts_without_overdispersion_get_the_poisson_answer(direction):
    data = outcomes().assign(count=lambda d: d.hits)
    res, poisson = (
        model(FORMULA, data, direction=direction).fit()
        for model in (so.negativebinomial, so.poisson)
    )
    assert res.params["alpha"] == 0
    assert_allclose(res.conf_int().drop("alpha"), poisson.conf_int(), 1e-6)
    assert "Poisson" in words(res.summary())


def test_the_overdispersion_warning_names_it(counts):
    with pytest.warns(so.SelectiveWarning, match="overdispersed.*negativebinomial"):
        so.poisson(FORMULA, counts, exposure="years").fit()


def test_geometric_counts_have_an_alpha_of_one(counts):
    res = so.negativebinomial(FORMULA, counts, loglike_method="geometric").fit(method="newton")
    same = so.glm(FORMULA, counts, family=F.NegativeBinomial(alpha=1)).fit(tol=1e-13)
    assert_allclose(res.params, same.params, 1e-6)
    assert_allclose(res.steps.criterion, same.steps.criterion)


def test_probit():
    data = outcomes()
    res = so.probit(f"yes ~ {RIGHT}", data).fit()
    same = so.glm(f"yes ~ {RIGHT}", data, family=F.Binomial(F.links.Probit())).fit()
    fit = smf.probit(res.selected_formula, data).fit(disp=0)
    assert_allclose([res.params, res.bse], [fit.params, fit.bse], 1e-6)
    assert_allclose(res.steps.criterion, same.steps.criterion)
    assert_allclose(res.conf_int(), same.conf_int(), 1e-6)


@pytest.mark.parametrize("options", [{}, {"direction": "backward"}, {"refit": False}], ids=str)
def test_a_large_count_that_is_fitted_well_hides_no_overdispersion(counts, options):
    """It makes a second, lower peak at alpha = 0."""
    data = counts.assign(capital=(counts.index == 0) * 1)
    data.loc[0, "count"] = 50_000
    res = so.negativebinomial("count ~ a + b + capital", data, exposure="years", **options).fit()
    others = plain("count ~ a + b", data[1:])
    assert_allclose(res.params[others.params.index], others.params, 0.02)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_probabilities_at_an_alpha_of_zero_are_poissons():
    data = outcomes()
    res = so.negativebinomial("hits ~ a", data, keep="a").fit()
    expected = stats.poisson.pmf(np.arange(5), res.predict()[:, None])
    assert_allclose(res.predict(which="prob"), expected, 1e-4)
    assert_allclose(res.get_distribution().pmf(2), expected[:, 2], 1e-4)
    assert res.params["alpha"] == 0


def test_a_summary_of_ratios_says_that_alpha_is_none():
    res = so.negativebinomial("ftv ~ age + lwt", so.datasets.load_birthwt()).fit(cov_type="HC3")
    text = words(res.summary(exponentiate=True))
    assert "alpha is no ratio" in text and "the naive fit's HC3" in text
