"""Maximise a likelihood by Newton's method, halving any step that does not help."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from .base import Derivatives, Likelihood

_CONVERGED = 1e-14
"""The squared distance from the maximum, in standard errors, at which to stop."""
_MOST_STEPS = 200
_MOST_HALVINGS = 40
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Maximum:
    """Where Newton's method ended, and the derivatives there."""

    params: Floats
    derivatives: Derivatives
    converged: bool


def maximise(likelihood: Likelihood, columns: Floats, start: Floats) -> Maximum:
    """The maximum over the coefficients of `columns`, which are independent and of like size."""
    params, here = start, _derivatives(likelihood, columns, start)
    if not _is_finite(here):
        params = likelihood.start(columns)
        here = _derivatives(likelihood, columns, params)
    if not _is_finite(here):
        return Maximum(params, here, False)
    for _ in range(_MOST_STEPS):
        step = np.linalg.lstsq(here.information, here.score, rcond=1e-15)[0]
        if step @ here.score < _CONVERGED:
            return Maximum(params, here, True)
        for _ in range(_MOST_HALVINGS):
            there = _derivatives(likelihood, columns, params + step)
            is_worse = there.deviance > here.deviance + _ROUNDING * abs(here.deviance)
            if _is_finite(there) and not (is_worse and likelihood.has_deviance):
                break
            step = step / 2
        else:
            break
        params, here = params + step, there
    return Maximum(params, here, False)


def _derivatives(likelihood: Likelihood, columns: Floats, params: Floats) -> Derivatives:
    """With the observed information, which converges faster, wherever that is positive."""
    found = likelihood.at(columns, params, observed=True)
    if likelihood.is_canonical or not _is_finite(found):
        return found
    is_positive = (np.linalg.eigvalsh(found.information) > 0).all()
    return found if is_positive else likelihood.at(columns, params)


def _is_finite(derivatives: Derivatives) -> bool:
    return bool(np.isfinite(derivatives.deviance) and np.isfinite(derivatives.information).all())
