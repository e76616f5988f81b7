"""Notice unequal variances, where they matter to a standard error.

A coefficient is a weighted sum of the rows. Its usual variance gives all rows the
mean squared residual; its robust one gives each row its own. So their ratio is a
weighted mean of the squared residuals. If variances are equal, these are
exchangeable, and the first three moments of that mean follow from theirs.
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
    squares, sums = np.empty(nobs), np.zeros((4, len(vectors)))
    for start in range(0, nobs, _BLOCK_ROWS):
        part = slice(start, start + _BLOCK_ROWS)
        room = 1 - np.einsum("ij,ji->i", model.wexog[part], vectors[:, part])
        squares[part] = np.where(room > 1e-8, residuals[part] ** 2 / fit.scale / room.clip(1e-8), 1)
        weights = vectors[:, part] ** 2
        twice = weights * weights
        sums[0] += weights @ squares[part]
        sums[1:] += weights.sum(axis=1), twice.sum(axis=1), np.einsum("ij,ij->i", twice, weights)
    sums = sums[:, estimable]
    ratio, second, third = sums[0] / sums[1], sums[2] / sums[1] ** 2, sums[3] / sums[1] ** 3
    # The same sums, of the weights less their mean.
    second, third = second - 1 / nobs, third - 3 * second / nobs + 2 / nobs**2
    centred = squares - squares.mean()
    sd = np.sqrt(np.maximum(second * centred.var(), 1e-30))
    skew = np.clip(third * np.mean(centred * centred * centred) / sd**3, 1e-3, 1e3)
    z, shape = (ratio - squares.mean()) / sd, 4 / skew**2
    # The upper tail is a gamma's. The lower one is lighter than a normal's, which is then safe.
    tail = np.where(
        z > 0, special.gammaincc(shape, shape + np.abs(z) * shape**0.5), special.ndtr(z)
    )
    change = np.sqrt(ratio)
    flagged = (tail < _LEVEL / len(z)) & (np.abs(np.log(change + 1e-300)) > np.log(_MATERIAL))
    if not flagged.any():
        return None
    names = np.array(model.exog_names, dtype=object)[estimable][flagged]
    changes = (f"{name} ({c - 1:+.0%})" for name, c in zip(names, change[flagged], strict=True))
    return (
        "The residuals clearly have unequal variances. Allowing for that changes the standard "
        f"error of {listing(changes, 4)}, and the p-values and intervals above do not. "
        "Use fit(cov_type='HC3')."
    )
