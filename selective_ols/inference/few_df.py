"""Allow for the noise in an estimated sd.

A truncated t would give unbounded intervals. Instead, a p-value is read as a
normal (or χ) tail, and replaced by the t (or F) tail at the same point. The map
is monotone, and gives the usual t and F tests where nothing is truncated. It is
a correction, not an exact result. With infinite `df` it changes nothing.

Tails come in as logs: one that underflows as a normal tail can be 1e-6 as a t tail.
"""

import numpy as np
from scipy import special, stats

from ..arrays import Floats, Ints
from .intervals import Pieces
from .quadrature import log_chi_mass
from .roots import rising_roots

_UNDERFLOW = 760.0
_SMALLEST_LOG = -600.0


def radius_tail(radius: Floats, dimensions: Floats | int, df: float) -> Floats:
    """The chance that a normal vector is longer than `radius` estimated sd."""
    if np.isinf(df):
        return special.chdtrc(dimensions, radius**2)
    return special.fdtrc(dimensions, df, radius**2 / dimensions)


def two_sided(log_odds: Floats, df: float = np.inf) -> Floats:
    """Two-sided p-values from the log odds of one side against the other."""
    if np.isinf(df):
        return 2 * special.expit(-np.abs(log_odds))
    log_tail = special.log_expit(-np.abs(log_odds))
    normal_point = special.ndtri_exp(log_tail)
    return 2 * special.stdtr(df, normal_point)


def interval_targets(alpha: float, df: float) -> tuple[Floats, Floats]:
    """The log odds at the ends of an interval, and where they lie if nothing is truncated."""
    levels = np.array([alpha / 2, 1 - alpha / 2])
    if np.isinf(df):
        return special.logit(levels), special.ndtri(levels)
    points = stats.t.isf(alpha / 2, df) * np.array([-1.0, 1.0])
    return special.log_ndtr(points) - special.log_ndtr(-points), points


def chi_to_f(log_pvalues: Floats, dimensions: Floats, df: float) -> Floats:
    """The F tails at the points where the χ tails are these."""
    radius = np.sqrt(special.chdtri(dimensions, np.exp(log_pvalues)))
    far = np.flatnonzero((log_pvalues < _SMALLEST_LOG) & np.isfinite(log_pvalues))
    if len(far):
        logs = log_pvalues[far]
        width = dimensions[far]
        guess = np.sqrt(-2 * logs + width)

        def excess(log_ratio: Floats, i: Ints) -> Floats:
            return _log_chi_tail(guess[i] * np.exp(log_ratio), width[i]) / logs[i] - 1

        # The radius is sought on a log scale, on which it cannot turn negative.
        stretch = rising_roots(excess, np.zeros(len(far)))
        radius[far] = guess * np.exp(stretch)
    return radius_tail(radius, dimensions, df)


def _log_chi_tail(radius: Floats, dimensions: Floats) -> Floats:
    beyond = Pieces.one_each(np.zeros(len(radius)), np.full(len(radius), np.inf))
    constant = (dimensions / 2 - 1) * np.log(2) + special.gammaln(dimensions / 2)
    return log_chi_mass(beyond, radius, dimensions) - radius**2 / 2 - constant


def underflow(df: float, dimensions: Floats | int = 1) -> Floats | float:
    """The log odds past which a p-value is 0 in double precision."""
    if np.isinf(df):
        return _UNDERFLOW
    return df / 2 * np.expm1(np.minimum(2 * (_UNDERFLOW + 5 * dimensions) / df, 600))
