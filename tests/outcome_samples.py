"""Outcomes of each kind, and each model as this package and as statsmodels fit it."""

import warnings

import numpy as np
import statsmodels.api as sm
import statsmodels.formula.api as smf
from samples import mixed

import selective_ols as so

N, RIGHT, F = 300, "a + b + c + d + f + g", sm.families


def outcomes(seed=0, n=N):
    data, rng = mixed(seed, n).drop(columns="y"), np.random.default_rng(seed)
    eta = 0.5 * data.a - 0.25 * data.b + 0.6 * (data.f == "v")
    data["years"], data["copies"] = rng.uniform(0.5, 2, n), rng.integers(1, 4, n)
    data["yes"] = rng.binomial(1, 1 / (1 + np.exp(-eta)))
    data["hits"] = rng.binomial(4, 1 / (1 + np.exp(-eta / 2)))
    data["misses"] = 4 - data.hits
    data["count"] = rng.poisson(data.years * np.exp(eta / 2))
    data["cost"] = rng.gamma(3, np.exp(eta / 3))
    data["time"] = np.ceil(rng.exponential(np.exp(-eta)) * 20)
    data["dead"], data["site"] = rng.binomial(1, 0.7, n), rng.choice(2, n)
    data["begin"] = data.time * rng.uniform(0, 0.5, n)
    return data


MODELS = {
    "logit": ("logit", "yes", {}),
    "logit offset": ("logit", "yes", {"offset": "years"}),
    "poisson": ("poisson", "count", {"exposure": "years"}),
    "trials": ("glm", "hits + misses", {"family": F.Binomial()}),
    "probit": ("glm", "yes", {"family": F.Binomial(F.links.Probit()), "freq_weights": "copies"}),
    "gamma": ("glm", "cost", {"family": F.Gamma(F.links.Log()), "var_weights": "years"}),
    "gaussian": ("glm", "cost", {}),
    "cox": ("phreg", "time", {"status": "dead"}),
    "cox strata": (
        "phreg",
        "time",
        {"status": "dead", "strata": "site", "entry": "begin", "offset": "years", "ties": "efron"},
    ),
}
FOUR = ["logit", "poisson", "trials", "gamma", "cox strata"]


def ours(model, data, right=RIGHT, **options):
    kind, response, arguments = MODELS[model]
    return getattr(so, kind)(f"{response} ~ {right}", data, **arguments, **options)


def theirs(model, data, formula, **fit):
    kind, _, arguments = MODELS[model]
    named = {k: np.array(data[v]) for k, v in arguments.items() if k not in ("family", "ties")}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return getattr(smf, kind)(formula, data, **{**arguments, **named}).fit(disp=0, **fit)


def words(text):
    return " ".join(str(text).split())
