"""One table with a response for every kind of model, and statsmodels' fits of it."""

import warnings
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special

import selective_ols


def table(nobs=240, gaps=False):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(nobs, 4)), columns=[*"abcd"], index=np.arange(nobs) + 100)
    data["f"], data["h"] = rng.choice([*"uvw"], nobs), rng.choice([*"pq"], nobs)
    data["group"], data["stratum"] = np.arange(nobs) % 60, np.arange(nobs) % 2
    data["w"], data["copies"] = rng.uniform(0.5, 2, nobs), rng.integers(1, 4, nobs)
    data["shift"] = rng.normal(0, 0.2, nobs)
    eta = 0.8 * data.a + 0.3 * data.b + 0.8 * (data.f == "v")
    data["y"] = eta + rng.normal(size=60)[data.group] + rng.normal(size=nobs)
    data["yes"] = rng.binomial(1, special.expit(eta))
    data["answer"] = np.where(data.yes, "yes", "no")
    data["wins"] = rng.binomial(5, special.expit(eta))
    data["losses"] = 5 - data.wins
    data["n"] = rng.poisson(data.w * np.exp(eta / 2) * rng.gamma(2, 0.5, nobs))
    data["grade"] = np.digitize(eta + rng.logistic(size=nobs), [-0.5, 1])
    data["time"] = np.ceil(rng.exponential(np.exp(-eta)) * 20)
    data["event"], data["begin"] = rng.binomial(1, 0.8, nobs), rng.uniform(0, 0.9, nobs)
    if gaps:
        data.loc[[103, 110], "c"] = np.nan
    return data


def binomial():
    return sm.families.Binomial()


# The function, the response, and the arguments by their columns' names.
KINDS = {
    "ols": ("ols", "y", {}),
    "wls": ("wls", "y", {"weights": "w"}),
    "logit": ("logit", "yes", {"offset": "shift"}),
    "probit": ("probit", "yes", {}),
    "poisson": ("poisson", "n", {"exposure": "w", "offset": "shift"}),
    "nb2": ("negativebinomial", "n", {"exposure": "w"}),
    "geometric": ("negativebinomial", "n", {"loglike_method": "geometric"}),
    "trials": ("glm", "wins + losses", {"family": binomial()}),
    "labels": ("glm", "answer", {"family": binomial(), "freq_weights": "copies"}),
    "rates": ("glm", "n", {"family": sm.families.Poisson(), "exposure": "w"}),
    "gaussian": ("glm", "y", {"var_weights": "w"}),
    "cox": (
        "phreg",
        "time",
        {"status": "event", "entry": "begin", "strata": "stratum", "offset": "shift"}
        | {"ties": "efron"},
    ),
}


def their_fit(kind, terms, data, **options):
    function, response, arguments = KINDS[kind]
    given = {k: data[v] if isinstance(v, str) and v in data else v for k, v in arguments.items()}
    if function == "negativebinomial":
        options = {"maxiter": 200, "gtol": 1e-7, **options}
    if function not in ("ols", "wls"):
        options["disp"] = False
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return getattr(smf, function)(f"{response} ~ {terms}", data, **given).fit(**options)


def our_search(kind, terms, data, **search):
    function, response, arguments = KINDS[kind]
    return getattr(selective_ols, function)(f"{response} ~ {terms}", data, **arguments, **search)


def assert_same_results(found, expected, rtol=1e-6):
    assert list(found.params.index) == list(expected.params.index)
    for name in ("params", "bse", "pvalues"):
        assert_allclose(getattr(found, name), getattr(expected, name), rtol, err_msg=name)
    assert_allclose(found.conf_int(), expected.conf_int(), rtol)


@contextmanager
def formulaic_engine():
    pytest.importorskip("formulaic")
    options = getattr(statsmodels.formula, "options", None)
    if options is None:
        pytest.skip("statsmodels 0.14 has only patsy")
    before, options.formula_engine = options.formula_engine, "formulaic"
    try:
        yield
    finally:
        options.formula_engine = before
