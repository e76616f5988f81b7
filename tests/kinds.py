"""One result of every kind, and statsmodels' own fit of any formula of that kind."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from outcome_samples import F, outcomes
from statsmodels.miscmodels.ordinal_model import OrderedModel

import selective_ols as so

DATA = outcomes(4, 240).assign(group=lambda d: d.index // 8)
_noise = np.random.default_rng(0).logistic(size=len(DATA))
DATA["y"] = DATA.a + 1.5 * (DATA.f == "v") + _noise + np.sin(DATA.group)
DATA["grade"] = pd.qcut(DATA.y, 3, labels=["low", "mid", "high"])
DATA["kind"] = DATA.grade.cat.codes
RIGHT = "np.tanh(a) + b + c + f"

STATSMODELS = {
    "linear": ("y", lambda formula: smf.ols(formula, DATA).fit()),
    "logistic": ("yes", lambda formula: smf.logit(formula, DATA).fit(disp=0)),
    "count": ("count", lambda formula: smf.poisson(formula, DATA).fit(disp=0)),
    "Cox": ("time", lambda formula: smf.phreg(formula, DATA, status=DATA.dead.to_numpy()).fit()),
    "ordinal": (
        "grade",
        lambda formula: OrderedModel.from_formula(formula, DATA, distr="logit").fit(
            method="bfgs", gtol=1e-9, disp=0
        ),
    ),
    "multinomial": ("kind", lambda formula: smf.mnlogit(formula, DATA).fit(disp=0)),
    "mixed": ("y", lambda formula: smf.mixedlm(formula, DATA, groups="group").fit(reml=False)),
    "GEE": ("yes", lambda formula: smf.gee(formula, "group", DATA, family=F.Binomial()).fit()),
    "quantile": ("y", lambda formula: smf.quantreg(formula, DATA).fit(0.6)),
}
KINDS = [*STATSMODELS, "selector", "estimates"]


@cache
def their_fit(kind, right=RIGHT):
    response, fit = STATSMODELS[kind]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return fit(f"{response} ~ {right}")


def search_of(kind, **options):
    if kind == "selector":
        columns = DATA[["a", "b", "c"]]
        return so.from_selector(lambda X, y: X.corrwith(y).abs().nlargest(2).index, columns, DATA.y)
    if kind == "estimates":
        return so.from_estimates(their_fit("linear").params, their_fit("linear").cov_params())
    return so.step(their_fit(kind), **options)


@cache
def result_of(kind):
    """Tests share it, and so must not change it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", so.SelectiveWarning)
        return search_of(kind).fit()
