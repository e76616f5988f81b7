"""Notice a kept term of which the terms left out explain much.

A confounder that is closely tied to a kept exposure adds little to the fit, so the search drops it,
and the exposure takes over its effect. The sign of that risk is the partial R²: the proportion of
the exposure that the terms left out explain, beyond the other selected terms. The exposure's
standard error in the full model is that in the selected one over √(1 − R²). The R² must be
material, and also more than so many columns would explain of a randomised treatment, which is more
in few clusters or under unequal weights. No model is fitted for this.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from ..aliases import Bools, Floats
from ..selection.linalg import reject
from .selected import Selection
from .variance import UnitVariance

_MATERIAL = 1 - 1 / 1.10**2
"""The partial R² at which the standard error grows by a tenth."""
_LEVEL = 0.001
_ALIASED = 1e-12


def effective_rows(weights: Floats, copies: Floats | float = 1.0) -> float:
    """Return Kish's effective sample size, (Σw)² / Σw², of rows with these `weights`.

    Each row counts `copies` times in both sums.
    """
    return float(np.sum(copies * weights) ** 2 / np.sum(copies * weights**2))


def confounded_terms(
    selection: Selection, rows: float, within_clusters: list[str], built_on: Callable[[int], Bools]
) -> list[str]:
    """Return the names of the terms in ``keep`` that the terms left out clearly explain.

    Such a term may have taken over the effect of a dropped confounder. Its partial R² on the terms
    left out, given the other selected terms, is above 0.17 and significant at 0.001.

    Parameters
    ----------
    rows
        The effective sample size that any weights leave, or else infinity.
    within_clusters
        The terms that vary within clusters. For any other, each cluster counts as one row.
    built_on
        For a term's position, it gives a mask of the terms that are made from it, such as its
        interactions and its square. They explain much of it, and confound nothing.
    """
    model, terms = selection.model, selection.problem.terms
    kept = selection.search.plan.rules[-1].keep & ~terms.intercept
    covariance, variance = selection.options.covariance, selection.problem.variance
    clusters = (covariance.clusters if covariance else None) or np.inf
    rows = min(rows, selection.problem.nobs or np.inf)
    most_df = variance.df if isinstance(variance, UnitVariance) else np.inf
    found: list[str] = []
    whiteners: dict[bytes, tuple[Floats, int]] = {}
    for term in np.flatnonzero(kept).tolist():
        units = rows if terms.names[term] in within_clusters else min(rows, clusters)
        spare = min(units - selection.full.rank, most_df)
        left_out = ~model.mask & ~built_on(term)
        if spare < 1 or not left_out.any():
            continue
        own = model.least_squares.own_span(model.coefficients.of_term[term])
        if left_out.tobytes() not in whiteners:
            whiteners[left_out.tobytes()] = _whitened(selection, left_out)
        columns, count = whiteners[left_out.tobytes()]
        odds = np.linalg.svd(own.T @ columns, compute_uv=False) ** 2
        share = np.sum(odds / (1 + odds)) / max(own.shape[1], 1)
        if share > _MATERIAL and _is_beyond_chance(share, own.shape[1], count, spare):
            found.append(terms.names[term])
    return found


def _whitened(selection: Selection, terms: Bools) -> tuple[Floats, int]:
    """Return combinations of the columns of `terms`, and how many dimensions they add.

    `terms` has a boolean for each term. The combinations have a row for each row of the problem's
    columns. Their residuals on the selected model are orthonormal, but for any that are aliased.
    """
    problem = selection.problem
    columns = problem.columns[:, np.repeat(terms, np.diff(problem.starts))]
    if problem.has_constant and problem.terms.intercept.any():
        lengths = np.linalg.norm(columns, axis=0)
        columns[0] = 0
        columns[:, np.linalg.norm(columns, axis=0) <= _ALIASED * lengths] = 0
    columns /= np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    added = reject(columns, selection.model.least_squares.basis)
    squares, axes = np.linalg.eigh(added.T @ added)
    return columns @ axes / np.sqrt(squares.clip(_ALIASED)), int((squares > _ALIASED).sum())


def _is_beyond_chance(share: float, width: int, count: int, spare: float) -> bool:
    """Return whether `count` columns explain more of `width` others than chance would.

    `share` is the proportion that they explain. The test is Pillai's, at the level 0.001 and on
    `spare` residual df. The answer is True if `spare` is infinite or `count` is 0.
    """
    if np.isinf(spare) or not count:
        return True
    return bool(special.betainc(width * spare / 2, width * count / 2, 1 - share) < _LEVEL)
