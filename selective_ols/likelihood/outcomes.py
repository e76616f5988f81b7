"""Refuse an outcome that the model cannot take."""

import numpy as np
from statsmodels.genmod import families

from ..arrays import Bools, Floats
from ..design.design import Design
from ..design.response import numeric_response
from ..design.variable import Variable
from ..messages import DataWarning, listing, warn
from .kinds import ModelKind, status_of


def read_response(kind: ModelKind, response: Variable) -> Variable:
    """Check the response's type. Its values are checked with the other arguments."""
    name, levels = response.name, response.levels
    if not kind.is_binomial:
        constant_counts = kind.counts and response.levels is None and not response.values.any()
        return response if constant_counts else numeric_response(response)
    if levels is None:
        if response.width > (2 if kind.name == "glm" else 1):
            raise ValueError(
                f"The response {name} has {response.width} columns. For successes and failures "
                "use glm with family=sm.families.Binomial()."
            )
        return response
    if len(levels) == 1:
        raise ValueError(
            f"The response {name} is {levels[0]!r} in every row, so there are no events of the "
            "other kind. Use rows with both outcomes."
        )
    if len(levels) > 2 or kind.name == "logit" and levels != (False, True):
        raise ValueError(
            f"The response {name} has the levels {listing(map(repr, levels), 4)}, but must be 0 or "
            f"1. Say which is the event, as in I(({name} == {levels[-1]!r}) * 1)."
        )
    if kind.name == "glm":
        warn(
            f"As in statsmodels, glm takes the first level of {name} as the event: it models the "
            f"chance of {levels[0]!r}. Use a column of 0 and 1 to choose.",
            DataWarning,
        )
    return response


def _refuse(bad: Bools, what: str, values: Floats, design: Design, remedy: str) -> None:
    if bad.any():
        found = listing((f"{value:g}" for value in np.unique(values[bad])), 4)
        raise ValueError(
            f"{what}, but {bad.sum():,} of the rows ({listing(design.index[bad], 4)}) have "
            f"{found}. {remedy}"
        )


def check_outcome(kind: ModelKind, design: Design) -> None:
    name, y, extras = design.response.name, kind.endog(design), design.extras
    fix = "Correct or drop these rows."
    for argument in ("offset", "exposure", "entry"):
        values = extras.get(argument, np.ones(design.nobs))
        _refuse(np.isinf(values), f"{argument} must be finite", values, design, fix)
    exposure = extras.get("exposure", np.ones(design.nobs))
    _refuse(exposure <= 0, "exposure must be positive", exposure, design, fix)
    if kind.is_cox:
        _check_survival(design, y)
    elif y.ndim == 2:
        least, trials = y.min(axis=1), y.sum(axis=1)
        _refuse(least < 0, f"The counts in {name} cannot be negative", least, design, fix)
        _refuse(trials == 0, f"{name} needs at least one trial", trials, design, "Use subset=.")
    elif kind.is_binomial:
        remedy = f"Recode it, as in I(({name} == {y.max():g}) * 1)."
        _refuse((y < 0) | (y > 1), f"The response {name} must be from 0 to 1", y, design, remedy)
    elif not isinstance(kind.family, families.Gaussian):
        positive = isinstance(kind.family, families.Gamma | families.InverseGaussian)
        what = f"The response {name} must be {'positive' if positive else 'at least 0'}"
        what += f" for the {type(kind.family).__name__} family"
        _refuse(y <= 0 if positive else y < 0, what, y, design, "Use another family. Or: " + fix)
    if kind.events(design) == 0:
        cause = "status is 0" if kind.is_cox else f"the response {name} is the same"
        raise ValueError(
            f"There are no events to fit: {cause} in every row used. Check its coding, and subset."
        )


def _check_survival(design: Design, time: Floats) -> None:
    name, fix = design.response.name, "Correct or drop these rows."
    status, entry = status_of(design), design.extras.get("entry", 0 * time)
    remedy = "Recode it, as in status=data['status'] == 2."
    what = "status must be 1 for an event and 0 for a censored time"
    _refuse((status != 0) & (status != 1), what, status, design, remedy)
    _refuse(time < 0, f"The time {name} cannot be negative", time, design, fix)
    _refuse((entry < 0) | (entry > time), f"entry must be from 0 to {name}", entry, design, fix)


def check_whole_counts(kind: ModelKind, design: Design) -> None:
    """Refuse fractions where the family's own variance is about to be trusted."""
    y = kind.endog(design)
    if (kind.counts or kind.is_binomial) and y.ndim == 1 and "var_weights" not in design.extras:
        whole = "0 or 1" if kind.is_binomial else "a whole count"
        remedy = (
            "For shares or rates, give glm their denominators as var_weights, or use "
            "fit(cov_type='HC0')."
        )
        what = f"The response {design.response.name} must be {whole}"
        _refuse(np.abs(y - np.round(y)) > 1e-8, what, y, design, remedy)
