"""The true fits of a screening: each term alone, beside the kept terms and its margins."""

from collections.abc import Callable, Sequence

import numpy as np

from ..arrays import Bools, Floats
from ..selection.gains import Gain
from .base import Likelihood
from .neighbours import Fit, Move, Neighbours


def fit_each(
    likelihood: Likelihood, rows: Floats, gains: Sequence[Gain], fit: Callable[[Bools], Fit]
) -> tuple[Floats, Floats]:
    """Each test's two deviances, and the change in the coefficients of the basis `rows`."""
    deviances, moves = np.empty((len(gains), 2)), np.zeros((len(gains), rows.shape[1]))
    by_base: dict[bytes, list[int]] = {}
    for i, gain in enumerate(gains):
        by_base.setdefault(gain.base.tobytes(), []).append(i)
    for members in by_base.values():
        base = fit(gains[members[0]].base)
        deviances[members] = base.deviance
        tested = [i for i in members if gains[i].df]
        if not tested:
            continue
        options = [Move(gains[i].axes, adds=True) for i in tested]
        deviances[tested, 1], found = Neighbours(likelihood, rows, base).fit(options)
        flat = _count_flat(likelihood, rows, base.span, base.coefficients)
        for i, option, coefficients in zip(tested, options, found, strict=True):
            # An estimate on its way to infinity says nothing about the slope.
            if _count_flat(likelihood, rows, option.span(base.span), coefficients) <= flat:
                moves[i] = coefficients - base.coefficients
    return deviances, moves


def _count_flat(likelihood: Likelihood, rows: Floats, span: Floats, coefficients: Floats) -> int:
    return likelihood.flat_directions(rows @ coefficients, rows @ span).shape[1]


def by_column(moves: Floats, columns: Floats) -> Floats:
    """The same changes for the design's `columns`, which hold for an expansion anywhere."""
    lengths = np.linalg.norm(columns, axis=0)
    lengths[lengths == 0] = 1
    return np.linalg.lstsq(columns / lengths, moves.T, rcond=1e-12)[0].T / lengths
