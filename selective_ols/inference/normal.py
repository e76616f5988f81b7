"""The normal law on a union of intervals, without underflow or cancellation.

Positions are in standard deviations from the observed value. Masses are
divided by the density at that value, which leaves the integral of
``exp(mean * z - z**2 / 2)``: its log stays small however far the mean is.
"""

import numpy as np
from scipy import special

from ..arrays import Floats
from .intervals import Pieces

_ROOT_HALF_PI = np.sqrt(np.pi / 2)
_NARROW = 0.02


def log_mass(lo: Floats, hi: Floats, mean: Floats) -> Floats:
    """The log of the integral of ``exp(mean * z - z**2 / 2)`` over each interval."""
    with np.errstate(all="ignore"):
        # Mirror intervals below the mean, so that every tail is taken on its own side.
        below = hi <= mean
        lo, hi = np.where(below, -hi, lo), np.where(below, -lo, hi)
        mean = np.where(below, -mean, mean)
        near = (lo - mean) / np.sqrt(2)
        far = (hi - mean) / np.sqrt(2)
        width = hi - lo
        middle = lo + width / 2
        slope = middle - mean
        tail = special.erfcx(near) - np.exp(-width * slope) * special.erfcx(far)
        result = np.where(
            near >= 0,
            lo * (mean - lo / 2) + np.log(_ROOT_HALF_PI * tail),
            mean * mean / 2 + np.log(_ROOT_HALF_PI * (special.erf(far) - special.erf(near))),
        )
        narrow = width * np.maximum(np.abs(slope), 1) < _NARROW
        if narrow.any():
            # A difference of tails would cancel; the series is exact to rounding here.
            w2 = width * width
            s2 = slope * slope
            series = w2 * (s2 - 1) / 24 + w2 * w2 * (s2 * s2 - 6 * s2 + 3) / 1920
            expansion = middle * (mean - middle / 2) + np.log(width) + np.log1p(series)
            result = np.where(narrow, expansion, result)
    return result


def side_masses(sides: Pieces, mean: Floats) -> Floats:
    """The log masses below and above 0, as two rows, of pieces cut by `Pieces.sides`."""
    masses = log_mass(sides.lo, sides.hi, mean[sides.owner % len(mean)])
    return sides.log_sum(masses, 2 * len(mean)).reshape(2, -1)
