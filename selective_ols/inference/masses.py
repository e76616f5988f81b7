"""The log masses of pieces of a line: normal, χ, t and F, without underflow or cancellation.

Normal positions are in standard deviations from the observed value. Masses are divided by the
density at that value, which leaves the integral of ``exp(mean * z - z**2 / 2)``: its log stays
small however far the mean is.

SciPy has no log tail areas for the other laws, and differences of tails cancel on narrow
intervals. One rule serves them all: Gauss-Legendre panels that double in width away from the
places where the density is high or bends.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from ..aliases import Floats
from .intervals import Pieces

_ROOT_HALF_PI = np.sqrt(np.pi / 2)
_NARROW = 0.02
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_DOUBLINGS = 6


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
    """Return the log normal masses below and above 0, (2, owners), of each owner's intervals.

    `sides` comes from `Pieces.sides`. Owner i has the mean ``mean[i]`` and the variance 1, and its
    masses are divided by its density at 0.
    """
    masses = log_mass(sides.lo, sides.hi, mean[sides.owner % len(mean)])
    return sides.log_sum(masses, 2 * len(mean)).reshape(2, -1)


def log_integral(
    log_density: Callable[[Floats], Floats],
    pieces: Pieces,
    anchors: list[tuple[Floats, Floats]],
    doublings: int = _DOUBLINGS,
) -> Floats:
    """Return the log of the integral of ``exp(log_density)`` over each interval of `pieces`.

    Each of `anchors` holds two arrays, with an entry for each interval: a point, and a length over
    which the log density changes by about 1 there. Panels reach ``2**doublings`` lengths from each
    anchor, and that must cover all the mass. `log_density` gets a row of nodes for each interval.
    """
    ladder = 2.0 ** np.arange(doublings + 1)
    ladder = np.concatenate([-ladder, [0], ladder])
    edges = np.hstack([place[:, None] + length[:, None] * ladder for place, length in anchors])
    edges = np.sort(np.clip(edges, pieces.lo[:, None], pieces.hi[:, None]), axis=1)
    half = np.diff(edges, axis=1)[:, :, None] / 2
    shape = len(pieces), half.shape[1] * len(_NODES)
    nodes = (edges[:, :-1, None] + half * (1 + _NODES)).reshape(shape)
    weights = (half * _WEIGHTS).reshape(shape)
    with np.errstate(divide="ignore", invalid="ignore"):
        values = np.where(weights > 0, log_density(nodes), -np.inf)
        top = values.max(axis=1, initial=-1e300)
        return top + np.log(np.einsum("ij,ij->i", weights, np.exp(values - top[:, None])))


def chi_anchor(pieces: Pieces, df: Floats) -> tuple[Floats, Floats]:
    """Return where the χ density on `df` is highest in each interval, and its length scale there.

    The log density changes by about 1 over that length, as `log_integral` needs of an anchor.
    """
    peak = np.clip(np.sqrt(df - 1), pieces.lo, pieces.hi)
    slope = (df - 1) / np.maximum(peak, 1e-300) - peak
    return peak, 1 / np.maximum(np.abs(slope), 1.5)


def log_chi_density(radius: Floats, df: Floats) -> Floats:
    """Return the log χ density, up to a constant, for a row of `radius` for each of `df`."""
    return special.xlogy(df[:, None] - 1, radius) - radius * radius / 2


def log_chi_mass(pieces: Pieces, radius: Floats, df: Floats) -> Floats:
    """Return the log mass of χ from ``radius + lo`` to ``radius + hi``, for each of the `pieces`.

    `radius` and `df` have an entry for each interval. The density is taken as
    ``r**(df - 1) * exp((radius**2 - r**2) / 2)``, so only masses of one `radius` and `df` compare.
    """
    # Integrating around each piece's own peak keeps its width, however far out it lies.
    offset = np.clip(np.sqrt(df - 1) - radius, pieces.lo, pieces.hi)
    peak, length = chi_anchor(Pieces(pieces.owner, radius + offset, radius + offset), df)
    around = Pieces(pieces.owner, np.maximum(pieces.lo - offset, -peak), pieces.hi - offset)

    def log_density(x: Floats) -> Floats:
        return special.xlogy(df[:, None] - 1, peak[:, None] + x) - x * (peak[:, None] + x / 2)

    around_peak = log_integral(log_density, around, [(np.zeros_like(peak), length)])
    return around_peak - offset * (radius + offset / 2)


def log_angle_mass(pieces: Pieces, df: Floats, df_resid: int) -> Floats:
    """Return the unnormalised log mass of each interval of angles in `pieces`.

    The angle is that between a normal vector and a subspace of `df` dimensions, whose complement
    has `df_resid`. Its density is taken as ``sin**(df_resid - 1) * |cos|**(df - 1)``. This is the
    law behind t (df = 1, angles up to π) and F (angles up to π / 2).
    """
    sines = df_resid - 1
    cosines = df - 1
    mode = np.where(cosines > 0, np.arctan2(np.sqrt(sines), np.sqrt(cosines)), np.pi / 2)
    peak = np.clip(mode, pieces.lo, pieces.hi)
    tangent = np.tan(np.clip(peak, 1e-300, None))
    slope = sines / tangent - cosines * tangent
    length = 1 / np.maximum(np.abs(slope), np.sqrt(2 * (sines + cosines) + 1))

    def log_density(angle: Floats) -> Floats:
        value = special.xlogy(sines, np.sin(angle))
        if cosines.any():
            value += special.xlogy(cosines[:, None], np.abs(np.cos(angle)))
        return value

    return log_integral(log_density, pieces, [(peak, length)])
