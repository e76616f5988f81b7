"""Notice unequal variances, where they matter to a standard error.

Two things must hold. The spread of the residuals clearly follows some coefficient's
weights on the rows, or their size; and HC2 would change some standard error materially.
Spread is measured by the root of the absolute residual, which is nearly normal
even for heavy tails, so that a test of its correlation keeps its level.
"""

from typing import Any

import numpy as np
from scipy import special

from ..arrays import Bools
from ..messages import listing

_LEVEL = 0.005
_MATERIAL = 1.15
_FEWEST_DF = 10
_BLOCK_ROWS = 20_000


def variance_note(fit: Any, estimable: Bools) -> str | None:
    """A note if the plain `fit` clearly needs a robust covariance."""
    model, residuals = fit.model, np.asarray(fit.wresid)
    if fit.df_resid < _FEWEST_DF or not estimable.any():
        return None
    nobs, vectors = len(residuals), model.pinv_wexog
    spread = np.empty(nobs)
    robust, usual = np.zeros((2, len(vectors)))
    totals, products = np.zeros((2, 2, len(vectors)))
    for start in range(0, nobs, _BLOCK_ROWS):
        part = slice(start, start + _BLOCK_ROWS)
        weights = vectors[:, part]
        room = 1 - np.einsum("ij,ji->i", model.wexog[part], weights)
        squares = np.where(room > 1e-8, residuals[part] ** 2 / fit.scale / room.clip(1e-8), 1)
        spread[part] = np.sqrt(np.sqrt(squares))
        for i, signal in enumerate((weights, np.abs(weights))):
            totals[i] += signal.sum(axis=1)
            products[i] += signal @ spread[part]
        weights = weights * weights
        robust += weights @ squares
        usual += weights.sum(axis=1)
    variation = np.maximum(usual - totals**2 / nobs, 1e-9 * usual + 1e-300)
    z = (products - totals * spread.mean()) / np.sqrt(variation * (spread.var() + 1e-12))
    z = z[:, estimable]
    change = np.sqrt(robust[estimable] / usual[estimable])
    material = (change > _MATERIAL) | (change < 1 / _MATERIAL)
    if 2 * special.ndtr(-np.abs(z).max()) * z.size > _LEVEL or not material.any():
        return None
    names = np.array(model.exog_names, dtype=object)[estimable][material]
    changes = (f"{name} ({c - 1:+.0%})" for name, c in zip(names, change[material], strict=True))
    return (
        "The residuals clearly have unequal variances. Allowing for that changes the standard "
        f"error of {listing(changes, 4)}, and the p-values and intervals above do not. "
        "Use fit(cov_type='HC3')."
    )
