"""Separation, impossible outcomes and small samples get a message that names the cause."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from outcome_samples import RIGHT, F, N, ours, outcomes

import selective_ols as so

pytestmark = pytest.mark.filterwarnings("error::selective_ols.NaiveInferenceWarning")


@pytest.mark.parametrize("model", ["logit", "probit", "poisson", "cox"])
def test_the_wald_search_names_a_separated_level(model):
    data = outcomes()
    data.loc[:7, ["f", "yes", "count", "dead"]] = "z", 0, 0, 0
    with pytest.raises(ValueError, match="separation.*where f is 'z', so.*Merge"):
        ours(model, data, refit=False).fit()


@pytest.mark.parametrize("model", ["logit", "probit"])
@pytest.mark.parametrize(
    ("leak", "names"),
    [
        (lambda d: (2 * d.yes - 1) * (0.3 + d.years), "leak"),
        (lambda d: d.yes * d.years * (d.index < 30), "leak"),
        (lambda d: (2 * d.yes - 1) * 0.1 - d.c, "c, leak"),
    ],
)
def test_the_wald_search_names_separated_terms(model, leak, names):
    with pytest.raises(ValueError, match=f"coefficients of {names} keep changing.*separation"):
        ours(model, outcomes().assign(leak=leak), RIGHT + " + leak", refit=False).fit()


@pytest.mark.slow
def test_a_monotone_partial_likelihood_and_too_few_iterations():
    data = outcomes().assign(time=np.arange(N) + 1.0, leak=np.arange(N) / 100)
    with pytest.raises(ValueError, match="coefficients of leak keep"):
        ours("cox", data, RIGHT + " + leak", refit=False).fit()
    with pytest.warns(so.SelectiveWarning, match="adding leak would have given a perfect fit"):
        ours("cox", data, RIGHT + " + leak").fit()
    with pytest.raises(ValueError, match="does not converge.*raise maxiter"):
        ours("logit", data).fit(maxiter=1)


def test_a_strong_predictor_is_not_separation():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": 10 * rng.normal(size=600), "z": rng.normal(size=600)})
    data["y"] = (2 * data.x + rng.logistic(size=600) > 0) * 1
    res = so.logit("y ~ x + z", data, keep="x").fit()
    assert res.predict().min() < 1e-16 and res.pvalues["x"] < 0.01


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: so.logit("hits ~ a", d), "hits must be from 0 to 1"),
        (lambda d: so.logit("I(hits / 4) ~ a", d), "must be 0 or 1.*var_weights"),
        (lambda d: so.logit("g ~ a", d), r"I\(\(g == 'n'\) \* 1\)"),
        (lambda d: so.logit("I(0 * yes) ~ a", d), "no events"),
        (lambda d: so.logit("hits + misses ~ a", d), "use glm"),
        (lambda d: so.poisson("I(count - 1) ~ a", d), "at least 0"),
        (lambda d: so.poisson("cost ~ a", d), "whole count"),
        (lambda d: so.poisson("I(0 * count) ~ a", d), "no events"),
        (lambda d: so.poisson("count ~ a", d, exposure=d.a), "exposure must be positive"),
        (lambda d: so.glm("count ~ a", d, family=F.Gamma()), "positive for the Gamma"),
        (lambda d: so.glm("hits + yes ~ a", d, family=F.Binomial()), "one trial"),
        (lambda d: so.phreg("time ~ a", d, d.dead + 1), "status must be 1"),
        (lambda d: so.phreg("time ~ a", d, 0 * d.dead), "no events"),
        (lambda d: so.phreg("time ~ a", d, "dead", entry=d.time + 1), "entry must be"),
        (lambda d: so.phreg("time ~ a", d, "died"), "Did you mean 'dead'"),
        (
            lambda d: so.logit("yes ~ (a + b + c + d)**3", d.head(12), refit=False),
            "more columns than its 12 rows",
        ),
        (
            lambda d: so.phreg(f"time ~ {RIGHT}", d, d.index < 4, direction="backward"),
            "more columns than its 4 events",
        ),
        (lambda d: so.logit("yes ~ a", d, refit=True, direction="exhaustive"), "refit=True"),
        (lambda d: so.logit("yes ~ a", d, refit=True, randomize=0.2), "refit=True"),
        (lambda d: so.logit("yes ~ a", d, refit="yes"), "refit must be"),
        (lambda d: so.negativebinomial("count ~ a", d, loglike_method="nb1"), "scale='X2'"),
        (lambda d: so.logit("yes ~ a", d, criterion="adjr2"), "no meaning"),
        (lambda d: so.logit("yes ~ a", d).then(criterion="f"), "no meaning"),
        (lambda d: so.logit("yes ~ a", d, scale=2), "scale has no meaning"),
        (lambda d: so.logit("yes ~ a", d, weights="years"), "var_weights"),
        (lambda d: so.logit("yes ~ a", d).fit(sigma="exact"), "sigma has no meaning"),
        (lambda d: so.phreg("time ~ a", d).fit(cov_type="HC3"), "no selective version.*HC0"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call(outcomes()).fit()


def test_responses_that_are_not_numbers():
    data = outcomes().assign(flag=lambda d: d.yes == 1)
    expected = so.logit("yes ~ a + b", data).fit().params
    assert_allclose(so.logit("flag ~ a + b", data).fit().params, expected)
    with pytest.warns(so.DataWarning, match="chance of False"):
        res = so.glm("flag ~ a + b", data, family=F.Binomial()).fit()
    assert_allclose(
        res.params, smf.glm(res.selected_formula, data, family=F.Binomial()).fit().params
    )


def test_small_samples_warn():
    with pytest.warns(so.SelectiveWarning, match="full model has fewer than 5 events.*: 7"):
        ours("logit", outcomes(n=60), refit=False).fit()
    with pytest.warns(so.SelectiveWarning, match="selected model has fewer than 3 events.*: 7"):
        ours("logit", outcomes(n=36), penalty=0).fit()
    data = outcomes().assign(count=lambda d: np.round(20 * np.exp(d.a)))
    with pytest.warns(so.SelectiveWarning, match="over half an sd from params for Intercept"):
        ours("poisson", data, "a + c", start="c", direction="both", penalty=1e9, refit=False).fit()


def test_a_mean_that_dwarfs_the_noise_converges():
    data = outcomes().assign(y=lambda d: 1e7 + d.a + d.cost / 300)
    res = so.glm("y ~ a + c", data, keep="a").fit()
    assert_allclose(res.predict(), smf.ols(res.selected_formula, data).fit().predict(), 1e-10)


def test_events_with_nobody_else_at_risk():
    data = outcomes().assign(begin=np.arange(N), time=np.arange(N) + 0.5)
    with pytest.raises(ValueError, match="No other row is at risk.*entry"):
        so.phreg("time ~ a + b", data, status="dead", entry="begin").fit()


@pytest.mark.parametrize("term, advice", [("i.site", r"C\(site\)"), ("c.a", "a")])
def test_statas_factor_notation(term, advice):
    with pytest.raises(ValueError, match=rf"Stata's notation. Write {advice}\."):
        so.logit(f"yes ~ b + {term}", outcomes().drop(columns="c"))


def test_a_search_of_estimates_says_where_a_cov_type_goes():
    search = so.step(smf.quantreg("cost ~ a + b", outcomes()).fit())
    with pytest.raises(TypeError, match="no cov_type.*the statsmodels fit"):
        search.fit(cov_type="HC3")
