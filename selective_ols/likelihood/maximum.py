"""The maximum of one model's likelihood, also where it lies on a boundary.

Under a link such as the binomial's log, finite coefficients can take a mean to the end of its
range. Newton's method stalls at that boundary, short of the maximum along it. So the outcomes at
that end are moved slightly inward, which is a logarithmic barrier, and then less and less. The
deviance found in this way can rank a model. Its estimates are not normal, so it cannot be tested.
"""

from dataclasses import dataclass

import numpy as np

from ..aliases import Floats
from .base import PERFECT, Derivatives, Likelihood
from .newton import Maximum, maximise

_SAME_DEVIANCE = 1e-6
_BARRIERS = (1e-2, 1e-4, 1e-6, 1e-8)


@dataclass(frozen=True)
class Fit:
    """The maximum of one model's likelihood.

    Attributes
    ----------
    span : (rank, model's rank)
        Orthonormal columns that span the model, in the full model's basis.
    coefficients : (rank,)
        The estimates, in the full model's basis.
    converged
        Whether the score is 0 there, as tests need it to be.
    on_boundary
        Whether the fit is instead the highest point of a boundary.
    is_finished
        Whether `deviance` is the least that the model can have.
    columns, derivatives
        The model's design matrix, with a column for each of `span`, and the derivatives in the
        coefficients of those columns.
    """

    span: Floats
    coefficients: Floats
    predictor: Floats
    deviance: float
    converged: bool
    on_boundary: bool
    is_finished: bool
    columns: Floats
    derivatives: Derivatives


def fit_span(
    likelihood: Likelihood,
    rows: Floats,
    span: Floats,
    start: Floats | None,
    tolerance: float | None = None,
) -> Fit:
    """Maximise the likelihood of the model whose design matrix is ``rows @ span``.

    `rows`, (n, rank), is an orthogonal basis of the full model, and `span` has orthonormal columns.
    `start`, (rank,), holds coefficients of `rows`; the likelihood's own start is tried too if it is
    None, is far off or does not converge. `tolerance` is as in `maximise`. A failure raises
    nothing, so check the flags of the `Fit`.
    """
    columns = rows @ span
    guess = likelihood.start(columns) if start is None else start @ span
    found = maximise(likelihood, columns, guess, tolerance, doubt_start=start is not None)
    if start is not None and not found.converged:
        again = maximise(likelihood, columns, likelihood.start(columns), tolerance)
        if not found.derivatives.deviance < again.derivatives.deviance - _SAME_DEVIANCE:
            found = again
    on_boundary = False
    if likelihood.has_boundary and not found.converged:
        found, on_boundary = _behind_barriers(likelihood, columns, guess, tolerance)
    deviance = found.derivatives.deviance if np.isfinite(found.derivatives.deviance) else np.inf
    is_least = deviance < likelihood.least_deviance + PERFECT
    return Fit(
        span=span,
        coefficients=span @ found.params,
        predictor=columns @ found.params,
        deviance=deviance,
        converged=found.converged,
        on_boundary=on_boundary,
        is_finished=found.converged or on_boundary or is_least,
        columns=columns,
        derivatives=found.derivatives,
    )


def _behind_barriers(
    likelihood: Likelihood, columns: Floats, start: Floats, tolerance: float | None
) -> tuple[Maximum, bool]:
    """Return the maximum over the coefficients of `columns`, and whether it is on a boundary.

    A boundary is where a mean reaches the end of its range. Outcomes at that end are moved inward
    by ever smaller amounts, and each fit starts the next. The maximum counts as converged only if a
    last fit to the true outcomes converges.
    """
    params, is_found = start, False
    for barrier in _BARRIERS:
        softened = likelihood.softened(barrier)
        is_first = barrier == _BARRIERS[0]
        near = maximise(softened, columns, params, barrier / 100, doubt_start=is_first)
        if barrier == _BARRIERS[-1] and is_found and not near.converged:
            break  # Under a square root, the means behind the weakest barrier are lost to rounding.
        params, is_found = near.params, near.converged
    free = maximise(likelihood, columns, params, tolerance)
    if free.converged:
        return free, False
    return Maximum(params, likelihood.at(columns, params), False), is_found
