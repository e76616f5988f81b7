"""A new fit of a model that is known by labelled coefficients: its likelihood and predictions."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special, stats
from statsmodels.genmod.families import links

from ..aliases import Floats, Ints, Keywords, State
from ..design.labelled.estimate_set import Labels
from ..design.labelled.fit_design import FitDesign
from ..design.new_rows import Exog, NewRows
from ..likelihood.glm.families import load_family


@dataclass(frozen=True)
class Refitted:
    """A fit of a smaller model to the rows of the user's fit.

    Attributes
    ----------
    params
        The coefficients; NaN if the fit has failed.
    llf, nuisance
        The log-likelihood, if the model has one, and the number of its other parameters.
    is_restricted
        Whether that likelihood is REML's, by which models cannot be compared.
    thresholds
        An ordinal model's thresholds, in rising order.
    covariance, uncertainty, df
        The covariance of `params`, if it is known; a function that gives a mixed model's
        `Labels.uncertainty`; and the df of a GEE. None of them is saved.
    """

    params: Floats
    llf: float | None = None
    nuisance: int = 0
    is_restricted: bool = False
    thresholds: Floats = field(default_factory=lambda: np.empty(0))
    covariance: Floats | None = None
    uncertainty: Callable[[], Floats] | None = None
    df: float | None = None


Refit = Callable[[Ints, Floats], Refitted]
"""Takes the positions of some coefficients and their rough values, and fits that model."""


def dump_refitted(refitted: Refitted | str) -> State:
    """Return ``{"refitted": ...}``, with a new fit as plain data, or why there is none."""
    if isinstance(refitted, str):
        return {"refitted": refitted}
    keys = "params", "llf", "nuisance", "is_restricted", "thresholds"
    return {"refitted": {key: getattr(refitted, key) for key in keys}}


def load_refitted(state: State) -> Refitted | str:
    saved = state["refitted"]
    return saved if isinstance(saved, str) else Refitted(**saved)


def predict(
    labels: Labels,
    refitted: Refitted,
    design: FitDesign,
    exog: Exog | None,
    transform: bool,
    shifts: Keywords,
) -> pd.Series | pd.DataFrame:
    """Predict the mean of each row or, if the outcome has levels, a frame of each level's chance.

    `labels` has the model's column names and link, `refitted` its estimates, and `design` codes the
    rows. `exog` and `transform` are as in statsmodels, so None means the rows of the fit. `shifts`
    has the ``offset`` and the ``exposure`` that the user gave, or None for these.
    """
    link = labels.link
    takes = {
        "offset": link not in ("identity", "multinomial"),
        "exposure": isinstance(link, dict) and isinstance(load_family(link).link, links.Log),
    }
    for name in (name for name, value in shifts.items() if value is not None and not takes[name]):
        raise ValueError(f"This model of {labels.model_name} takes no {name}. Remove it.")
    coding, positions = design.coding(labels.columns)
    rows = NewRows(coding, exog, transform)
    matrix, index, shifts = rows.matrix, rows.index, rows.with_shifts(shifts)
    if matrix is None:
        matrix, index = coding.matrix(), coding.design.index
        shifts = {**coding.design.extras, **shifts}
    params = refitted.params.reshape(max(len(labels.equations), 1), len(positions))
    shift = shifts.get("offset", 0) + np.log(shifts.get("exposure", 1))
    linear = matrix[:, positions] @ params.T + np.reshape(shift, (-1, 1))
    if isinstance(labels.link, dict):
        return pd.Series(load_family(labels.link).fitted(linear[:, 0]), index)
    if labels.link == "identity":
        return pd.Series(linear[:, 0], index)
    if labels.link == "multinomial":
        chances = special.softmax(np.pad(linear, [(0, 0), (1, 0)]), axis=1)
    else:
        below = getattr(stats, str(labels.link)).cdf(refitted.thresholds - linear)
        chances = np.diff(below, prepend=0, append=1)
    return pd.DataFrame(chances, index, labels.outcomes)
