"""Quick seeded simulations: intervals of selected noise terms cover 0 about as often as they say.

Each also runs with its correction taken out, to show that the check can fail. Intervals are
at 80%, where a few hundred of them tell more than at 95%.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import selective_ols as so

pytestmark = pytest.mark.filterwarnings("ignore::selective_ols.SelectiveWarning")

LEVEL = 0.2


def is_calibrated(pvalues):
    """A two-sided binomial test, at 0.002, of the share of p-values under the level."""
    pvalues = np.concatenate(pvalues)
    return stats.binomtest(int((pvalues < LEVEL).sum()), len(pvalues), LEVEL).pvalue > 0.002


def noise(rng, nobs, columns):
    return pd.DataFrame(rng.normal(size=(nobs, columns))).add_prefix("x")


def of_noise(res):
    return res.pvalues.filter(regex="^x").to_numpy()


@pytest.mark.slow
def test_the_default_sigma():
    """With 3 df the plug-in's own noise shows in the far tail."""
    search = so.ols("y ~ .", noise(np.random.default_rng(0), 7, 3).assign(y=np.arange(7) ** 2))
    rejected = {}
    for use_t in (None, False):
        runs = so.simulate(search, mean=0, sigma=1, reps=500, random_state=0, use_t=use_t)
        slopes = runs[runs.term != "Intercept"]
        hits = int((slopes.pvalue < 0.01).sum())
        rejected[use_t] = stats.binomtest(hits, len(slopes), 0.01, "greater").pvalue
    assert rejected[None] > 0.002 > rejected[False]


@pytest.mark.slow
def test_a_sandwich():
    data, groups = noise(np.random.default_rng(0), 40, 4), np.arange(320) // 8
    search = so.ols("y ~ .", data.iloc[groups].assign(y=np.arange(320.0) ** 2))

    def pvalues(**covariance):
        runs = so.simulate(
            search,
            mean=0,
            errors=lambda rng: rng.normal(size=40)[groups] + rng.normal(size=320),
            reps=120,
            random_state=0,
            **covariance,
        )
        return [runs.pvalue[runs.term != "Intercept"]]

    assert is_calibrated(pvalues(cov_type="cluster", cov_kwds={"groups": groups}))
    assert not is_calibrated(pvalues())


def logistic(rng, data):
    data["y"] = rng.binomial(1, special.expit(data.real - 0.5))
    return so.logit("y ~ .", data, keep="real")


def survival(rng, data):
    time, censoring = rng.exponential(np.exp(-data.real)), rng.exponential(3, len(data))
    data["y"], data["dead"] = np.minimum(time, censoring), time < censoring
    return so.phreg("y ~ .", data, "dead", keep="real")


@pytest.mark.slow
@pytest.mark.parametrize("model", [logistic, survival])
def test_a_likelihood(model):
    rng, selective, naive = np.random.default_rng(0), [], []
    for _ in range(80):
        res = model(rng, noise(rng, 300, 10).assign(real=rng.normal(size=300))).fit()
        selective.append(of_noise(res))
        naive.append(np.asarray(res.naive.pvalues)[res.params.index.str.startswith("x")])
    assert is_calibrated(selective)
    assert not is_calibrated(naive)
