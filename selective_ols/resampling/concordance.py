"""The concordance index C: the share of comparable pairs of rows that a predictor orders rightly.

A tie in the predictor counts as half. Both versions cost n log n.
"""

import numpy as np

from ..aliases import Bools, Floats, Ints
from ..likelihood.cox.risk_sets import time_ranks

_TIED = 1e-11
"""Predictors this close, as a part of their range, differ only by rounding."""


def _ranks(predictor: Floats) -> Ints:
    """Return each value's rank among the distinct ones, from 0. Those equal up to rounding tie."""
    distinct, inverse = np.unique(predictor, return_inverse=True)
    is_new = np.diff(distinct) > _TIED * (distinct[-1] - distinct[0])
    return np.append(0, np.cumsum(is_new))[inverse]


def area_under_curve(predictor: Floats, events: Floats, others: Floats) -> float:
    """Return the concordance index C, or area under the ROC curve, for a yes/no outcome.

    `events` and `others` hold each row's numbers of yeses and of noes, which may be weighted. A
    higher `predictor` should mean that a yes is more likely. A tie counts as half.
    """
    ranks = _ranks(predictor)
    yes, no = np.bincount(ranks, events), np.bincount(ranks, others)
    return float(yes @ (np.cumsum(no) - no / 2) / (yes.sum() * no.sum()))


class Harrell:
    """Harrell's C, which compares each event with the rows of its stratum that outlast it.

    A row outlasts an event if it is at risk then, and has no event at that time. Each row is at
    risk after its `entry` and up to its `time`, at which `status` is True for an event. `stratum`
    holds codes from 0. Call the object with a linear predictor to get C.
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
        """Return C for `predictor`, each row's log hazard ratio; NaN if no pair can be compared."""
        ranks = _ranks(predictor)
        lower, tied = _count(ranks[self._rows], self._signs, ranks[self._events], self._passed)
        return (lower + tied / 2) / self._pairs if self._pairs else np.nan


def _count(values: Ints, weights: Ints, limits: Ints, stops: Ints) -> tuple[int, int]:
    """Return the total weight of the values below a limit, and that of the values equal to it.

    Limit i is compared with ``values[:stops[i]]``, and both totals are summed over all the
    `limits`. `weights` has an entry for each value. Values and limits are ranks from 0.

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
