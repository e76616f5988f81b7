"""Regions that are traced only as far as an answer needs.

Far along a line the search takes routes of its own, and in a large design
following them is most of the work. So each line is traced in a window. An
answer stands once the whole law outside the window, in the region or not,
weighs less than `PRECISION` times each tail area that the answer uses.

Shapes: `lo` and `hi` are (lines,); `rows` names lines, and may repeat one.
Units: sd of the estimate, which is at 0. Masses are in logs.
"""

from collections.abc import Callable

import numpy as np

from ..aliases import Floats, Ints
from .intervals import Pieces, group_max, group_min

PRECISION = 1e-12
FIRST_REACH = 12.0
_SPARE = 1.3
_GROWTH = 2.5
_LAST_REACH = 2000.0


class Windows:
    """The intervals of each estimate that give the same selection, as far as they are known.

    `pieces` holds those between ``lo[i]`` and ``hi[i]``, the *window* of estimate i, in sd from it.
    ``trace(rows, lo, hi)`` finds more of them for the estimates `rows`, and gives them the owner k
    for ``rows[k]``.
    """

    def __init__(
        self,
        trace: Callable[[Ints, Floats, Floats], Pieces],
        lo: Floats,
        hi: Floats,
        pieces: Pieces,
    ) -> None:
        self._trace = trace
        self.lo = lo
        self.hi = hi
        self.pieces = pieces

    def cover(self, rows: Ints, lo: Floats, hi: Floats) -> bool:
        """Find the intervals of the estimates `rows` out to `lo` and `hi`, in sd from each.

        Return whether any of that range was new.
        """
        new_lo = group_min(self.lo, rows, lo)
        new_hi = group_max(self.hi, rows, hi)
        below, above = Pieces.one_each(new_lo, self.lo), Pieces.one_each(self.hi, new_hi)
        todo = Pieces.join([below, above])
        todo = todo[todo.lo < todo.hi]
        if len(todo):
            found = self._trace(todo.owner, todo.lo, todo.hi).owned_by(todo.owner)
            self.pieces = Pieces.join([self.pieces, found]).merged()
            self.lo, self.hi = new_lo, new_hi
        return len(todo) > 0

    def grow(self, rows: Ints, lo: Floats, hi: Floats) -> bool:
        """Extend the known range of the estimates `rows` one step towards `lo` and `hi`, in sd.

        Return whether any grew. What one step finds may lessen the need for the next.
        """
        below = _next_reach(-self.lo[rows], -lo)
        above = _next_reach(self.hi[rows], hi)
        return self.cover(rows, -below, above)


def _next_reach(known: Floats, needed: Floats) -> Floats:
    """Return how far from each estimate to search next, on one side, in sd.

    `known` is the distance covered so far, and `needed` the distance wanted. The result is `known`
    if that is enough, and otherwise a limited step outwards, or infinite if already far out.
    """
    further = np.minimum(_SPARE * needed, _GROWTH * known)
    further[known > _LAST_REACH] = np.inf
    return np.where(needed > known, further, known)


def normal_reach(mean: Floats, log_mass: Floats, variance: float = 1.0) -> Floats:
    """Return a point above which ``exp((mean * z - z**2 / 2) / variance)`` is negligible.

    Its integral over z from there up is under `PRECISION` times ``exp(log_mass)``.
    """
    allowance = np.log(np.sqrt(variance * np.pi / 2) / PRECISION) - log_mass
    return mean + np.sqrt(np.maximum(mean * mean + 2 * variance * allowance, 0))
