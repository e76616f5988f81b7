"""The concordance index C: the share of comparable pairs of rows that a predictor orders rightly.

A tie in the predictor counts as half. Both versions cost n log n.
"""

import numpy as np

from ..aliases import Bools, Floats, Ints
from ..likelihood.cox.risk_sets import time_ranks

_TIED = 1e-11
"""Predictors this close, as a part of their range, differ only by rounding."""


def _ranks(predictor: Floats) -> Ints:
    distinct, inverse = np.unique(predictor, return_inverse=True)
    is_new = np.diff(distinct) > _TIED * (distinct[-1] - distinct[0])
    return np.append(0, np.cumsum(is_new))[inverse]


def area_under_curve(predictor: Floats, events: Floats, others: Floats) -> float:
    """Return C for a yes/no outcome, from each row's numbers of events and of other outcomes."""
    ranks = _ranks(predictor)
    yes, no = np.bincount(ranks, events), np.bincount(ranks, others)
    return float(yes @ (np.cumsum(no) - no / 2) / (yes.sum() * no.sum()))


class Harrell:
    """Harrell's C, which compares each event with the rows of its stratum that outlast it.

    A row outlasts an event if it is at risk then, and has no event at that time.
    """

    def __init__(self, entry: Floats, time: Floats, status: Bools, stratum: Ints) -> None:
        ranks = time_ranks(np.concatenate([entry, time])).reshape(2, -1)
        starts, stops = 2 * (ranks + stratum * (ranks.max() + 1))
        # On one line of moments, a row arrives just after its entry, and leaves at its event or
        # just after its censoring. The rows that outlast an event have arrived and not left.
        moments = np.concatenate([starts + 1, stops + ~status])
        order = np.argsort(moments, kind="stable")
        self._rows, self._signs = order % len(time), np.where(order < len(time), 1, -1)
        self._events = np.flatnonzero(status)
        self._passed = np.searchsorted(moments[order], stops[status], side="right")
        self._pairs = int(np.cumsum(self._signs)[self._passed - 1].sum())

    def __call__(self, predictor: Floats) -> float:
        """Return C for these log hazards; NaN if no pair can be compared."""
        ranks = _ranks(predictor)
        lower, tied = _count(ranks[self._rows], self._signs, ranks[self._events], self._passed)
        return (lower + tied / 2) / self._pairs if self._pairs else np.nan


def _count(values: Ints, weights: Ints, limits: Ints, stops: Ints) -> tuple[int, int]:
    """Sum the weights of the ``values[:stop]`` below each limit, and those equal to it.

    This is a wavelet matrix. A pass sorts the values by one bit, from the highest down, and keeps
    for each limit the slice of the values that have agreed with it so far.
    """
    slices, below = np.array([np.zeros_like(stops), stops]), 0
    for bit in reversed(range(int(values.max()).bit_length())):
        is_zero, is_high = (values >> bit) & 1 == 0, (limits >> bit) & 1 == 1
        zeros = np.append(0, np.cumsum(is_zero))
        totals = np.append(0, np.cumsum(weights * is_zero))[slices]
        below += int((totals[1] - totals[0]) @ is_high)
        before = zeros[slices]
        slices = np.where(is_high, zeros[-1] + slices - before, before)
        order = np.argsort(~is_zero, kind="stable")
        values, weights = values[order], weights[order]
    totals = np.append(0, np.cumsum(weights))[slices]
    return below, int((totals[1] - totals[0]).sum())
