"""Maximise a likelihood by Newton's method, shortening any step that does not help."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..aliases import Floats
from .base import Derivatives

_CONVERGED = 1e-14
"""The squared distance from the maximum, in standard errors, at which to stop."""
_STALLED = 1e-11
"""Below this, a distance that no longer shrinks is rounding in the score or the information."""
_CRAWLING = 1e-9
"""The squared distance from the maximum that is close enough if the steps run out.

Under separation the ridge can keep them short.
"""
_LAST_DIGITS = 1e-15
_MOST_STEPS = 200
_MOST_ATTEMPTS = 25
_FAR = 30.0
_STRIDE = 10.0
_SLIGHT = 1e-6
_ROUNDING = 1e-13


class Objective(Protocol):
    """The part of a `Likelihood` that Newton's method uses."""

    @property
    def is_canonical(self) -> bool: ...

    @property
    def has_deviance(self) -> bool: ...

    def start(self, columns: Floats) -> Floats: ...

    def touches_boundary(self, columns: Floats, params: Floats) -> bool: ...

    def at(self, columns: Floats, params: Floats, observed: bool = False) -> Derivatives: ...


@dataclass(frozen=True)
class Maximum:
    """Where Newton's method ended, and the derivatives there."""

    params: Floats
    derivatives: Derivatives
    converged: bool


def maximise(
    likelihood: Objective,
    columns: Floats,
    start: Floats,
    tolerance: float | None = None,
    most_steps: int | None = None,
    doubt_start: bool = False,
) -> Maximum:
    """Maximise `likelihood` over the coefficients of `columns` by Newton's method, from `start`.

    A failure raises nothing, and shows in ``converged``. Under separation the method converges in
    deviance, at large coefficients.

    Parameters
    ----------
    columns
        The design matrix, whose columns are independent and of like size.
    tolerance
        The squared distance from the maximum, in standard errors, at which to stop; by default
        1e-14.
    most_steps
        The limit on the steps, of which one more is allowed; by default 200.
    doubt_start
        Whether a `start` that is far off gives way to the likelihood's own, if that is better. One
        with no finite deviance always does.
    """
    params, here = start, _derivatives(likelihood, columns, start)
    if not _is_finite(here) or doubt_start and _newton_step(here) @ here.score > _FAR:
        own = likelihood.start(columns)
        there = _derivatives(likelihood, columns, own)
        if not _is_finite(here) or there.deviance < here.deviance:
            params, here = own, there
    if not _is_finite(here):
        return Maximum(params, here, False)
    gain = np.inf
    for _ in range(1 + (_MOST_STEPS if most_steps is None else most_steps)):
        # There the information is infinite, so the steps would vanish as if they had converged.
        if likelihood.touches_boundary(columns, params):
            return Maximum(params, here, False)
        step = _newton_step(here)
        gain, last_gain = float(step @ here.score), gain
        is_lost = np.linalg.norm(step) < _LAST_DIGITS * np.linalg.norm(params)
        if gain < (tolerance or _CONVERGED) or last_gain <= min(gain, _STALLED) or is_lost:
            return Maximum(params, here, True)
        step = shortened(step, params)
        for attempt in range(_MOST_ATTEMPTS):
            there = _derivatives(likelihood, columns, params + step)
            # A gain that is lost in the rounding of the deviance is taken on trust.
            slack = _ROUNDING * abs(here.deviance) + (_SLIGHT if gain < _SLIGHT else 0)
            is_worse = there.deviance > here.deviance + slack and likelihood.has_deviance
            if _is_finite(there) and not is_worse:
                break
            step = step / (2 if attempt < 4 else 8)
        else:
            return Maximum(params, here, False)
        params, here = params + step, there
    return Maximum(params, here, gain < _CRAWLING)


def shortened(steps: Floats, params: Floats) -> Floats:
    """Return `steps`, along the last axis, cut to the length of `params` plus a fixed stride.

    A row far on the wrong side has a score and no information. Its whole step would end so far out
    that the other rows' predictors lose their digits.
    """
    most = _STRIDE + np.sqrt((params**2).sum(axis=-1, keepdims=True))
    return steps * (most / np.maximum(np.sqrt((steps**2).sum(axis=-1, keepdims=True)), most))


def _newton_step(here: Derivatives) -> Floats:
    """Return Newton's step, with a tiny ridge so that no score without information is missed."""
    ridge = 1e-15 * abs(np.trace(here.information)) + 1e-100
    information = here.information + ridge * np.eye(len(here.score))
    try:
        np.linalg.cholesky(information)
        return np.linalg.solve(information, here.score)
    except np.linalg.LinAlgError:
        # Where it has vanished, rounding can make it negative. The step would then lead downhill,
        # and its negative gain would pass for convergence.
        values, axes = np.linalg.eigh(information)
        return axes @ (here.score @ axes / np.maximum(np.abs(values), ridge))


def _derivatives(likelihood: Objective, columns: Floats, params: Floats) -> Derivatives:
    """Return the derivatives at `params`, with the observed information if positive definite.

    That converges faster than the expected information, which is used otherwise.
    """
    found = likelihood.at(columns, params, observed=True)
    if likelihood.is_canonical or not _is_finite(found):
        return found
    is_positive = (np.linalg.eigvalsh(found.information) > 0).all()
    return found if is_positive else likelihood.at(columns, params)


def _is_finite(derivatives: Derivatives) -> bool:
    return bool(np.isfinite(derivatives.deviance) and np.isfinite(derivatives.information).all())
