"""What all methods of inference share.

A pivot serves a batch of unit directions. Its positions are in standard
deviations from the observed estimate, which is therefore at 0.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..aliases import Bools, Floats, Ints
from ..selection.lines import Lines
from .few_df import chi_to_f, interval_targets, two_sided
from .intervals import Pieces
from .regions import SelectionEvent
from .roots import Function, rising_roots
from .windows import FIRST_REACH, Windows

WHOLE_LINE_SIZE = 40
"""With no more reduced coordinates than this, one pass over the whole line is quickest."""

_TIE = 1e-10


@dataclass(frozen=True)
class PivotConstants:
    """The scale of the errors and the constants that methods need.

    Attributes
    ----------
    df
        The degrees of freedom behind `sigma`; infinite if it is known.
    unit
        The length of one step along a line: the residual sd of the selected model.
    full_rank, beta
        The full model's rank, and the level of the hybrid method's bound.
    randomize
        The variance of a randomised search's noise, over that of the errors.
    tail_df
        The degrees of freedom on which p-values are read, or those of each line; infinite for
        no correction.
    noise
        What was added to the response for the search, in reduced coordinates.
    """

    sigma: float
    df: float
    unit: float
    full_rank: int
    beta: float
    randomize: float = 0.0
    noise: Floats | None = None
    tail_df: Floats | float = np.inf


class Pivot(ABC):
    """Tests and intervals along some directions, given an event."""

    def __init__(
        self, constants: PivotConstants, event: SelectionEvent, directions: Floats
    ) -> None:
        self.constants = constants
        self.event = event
        self.directions = directions
        self.count = len(directions)
        search = event.search
        self.lines = Lines(search.y, search.plan.space.adjust(directions), constants.unit)
        self.steps_per_sd = constants.sigma / constants.unit

    @property
    def tail_df(self) -> Floats:
        return np.broadcast_to(self.constants.tail_df, self.count)

    @abstractmethod
    def pvalues(self, null: Floats) -> Floats:
        """Return a two-sided p-value for each line. `null` is in sd from the estimate."""

    @abstractmethod
    def bounds(self, alpha: float, null: Floats) -> Floats:
        """Return the ends of the 1 − `alpha` intervals, (lines, 2), in sd from the estimates.

        `null` holds the values that were tested.
        """

    @abstractmethod
    def median(self) -> Floats:
        """Return the true values for which each estimate is the median, in sd from it."""

    @abstractmethod
    def joint_pvalues(self, radius: Floats, df: Floats, searched: Floats) -> Floats:
        """Return p-values for subspaces of `df` dimensions, where y is `radius` sd from the null.

        The directions point from the null to the searched response, `searched` sd
        away. That is y itself, unless the search was randomised.
        """

    def lines_for(self, mean: Floats, rows: Ints) -> Lines:
        """Return the lines `rows`, as they are for testing the true values `mean`."""
        return self.lines.take(rows)

    def limits(self, mean: Floats) -> tuple[Floats, Floats]:
        """Return each line's lower and upper end, in sd, for testing the true values `mean`."""
        return np.full(len(mean), -np.inf), np.full(len(mean), np.inf)

    def trace(self, rows: Ints, lo: Floats, hi: Floats, mean: Floats | None = None) -> Pieces:
        """Return the pieces of the lines `rows` on which the event holds, from `lo` to `hi` sd.

        Owner i is ``rows[i]``. `mean` holds the true values, for a method whose region depends on
        them.
        """
        lines = self.lines.take(rows) if mean is None else self.lines_for(mean, rows)
        scale = self.steps_per_sd
        found = self.event.take(rows).region(lines, lo * scale, hi * scale)
        lo, hi = lo[found.owner], hi[found.owner]
        # The ends must come back exactly, for windows to join and laws that are steep there.
        return Pieces(
            found.owner,
            np.where(found.lo == lo * scale, lo, found.lo / scale),
            np.where(found.hi == hi * scale, hi, found.hi / scale),
        )

    @cached_property
    def windows(self) -> Windows:
        """The region, for a method in which it does not depend on the true value."""
        cheap = self.event.has_one_route(self.lines) | (len(self.lines.y) <= WHOLE_LINE_SIZE)
        reach = np.where(cheap, np.inf, FIRST_REACH)
        pieces = self.trace(np.arange(self.count), -reach, reach)
        return Windows(self.trace, -reach, reach, pieces)

    def region(self, null: Floats) -> Pieces:
        """The region for testing `null`, as far as it is known: at least near the estimates."""
        return self.windows.pieces

    def whole_region(self, null: Floats, rows: Ints) -> Pieces:
        """Return the whole region for `null` on the lines `rows`. Owner i is ``rows[i]``."""
        far = np.full(len(rows), np.inf)
        self.windows.cover(rows, -far, far)
        return self.windows.pieces.of(rows)

    def tied(self, null: Floats) -> Bools:
        """Return whether each estimate is on an edge of its region, as after an exact tie."""
        below, above = self.region(null).around_zero(self.count)
        return np.minimum(-below, above) * self.steps_per_sd < _TIE


class WindowedPivot(Pivot):
    """A pivot whose region is the same for every true value, and is traced as needed."""

    @abstractmethod
    def log_odds(self, mean: Floats, rows: Ints) -> Floats:
        """Return the log odds of an estimate above the observed one, for each true value.

        `mean` holds the true values, in sd from the estimates of the lines `rows`.
        """

    @abstractmethod
    def reach(self, mean: Floats, rows: Ints) -> tuple[Floats, Floats]:
        """Return how far down and up, as positions, the lines `rows` must be traced.

        That is what the log odds at the true values `mean` need, given the region found so far.
        """

    def _widen(self, mean: Floats, rows: Ints) -> bool:
        """Trace the lines `rows` further if the true values `mean` need it; say if any grew."""
        windows = self.windows
        if np.isinf(windows.lo[rows]).all() and np.isinf(windows.hi[rows]).all():
            return False
        untied = ~self.tied(np.zeros(self.count))[rows]
        mean = np.clip(mean[untied], -1e100, 1e100)
        rows = rows[untied]
        return windows.grow(rows, *self.reach(mean, rows))

    def pvalues(self, null: Floats) -> Floats:
        rows = np.arange(self.count)
        while self._widen(null, rows):
            pass
        return two_sided(self.log_odds(null, rows), self.tail_df)

    def corrected(self, pvalues: Floats, logs: Floats, df: Floats) -> Floats:
        """Return the χ `pvalues` on `df` dimensions, corrected for an estimated sd if asked.

        `logs` are their logs, which do not underflow.
        """
        return pvalues if np.isinf(self.tail_df).all() else chi_to_f(logs, df, self.tail_df)

    def roots(self, function: Function, guess: Floats) -> Floats:
        """Return the true values at which `function`, the log odds less their targets, is 0."""
        return rising_roots(function, guess)

    def solve(self, targets: Floats, guess: Floats) -> Floats:
        """Return the true values at which the log odds are `targets`, (lines, targets), in sd."""
        shape = self.count, targets.shape[-1]
        rows = np.repeat(np.arange(self.count), shape[1])
        wanted = np.broadcast_to(targets, shape).flatten()
        guess = np.broadcast_to(guess, shape).flatten()
        while True:
            roots = self.roots(lambda mean, i: self.log_odds(mean, rows[i]) - wanted[i], guess)
            if not self._widen(roots, rows):
                return roots.reshape(shape)

    def bounds(self, alpha: float, null: Floats) -> Floats:
        return self.solve(*interval_targets(alpha, self.tail_df))

    def median(self) -> Floats:
        return self.solve(np.zeros(1), np.zeros(1))[:, 0]


def trace_together(pivots: Sequence[Pivot]) -> None:
    """Give these pivots of one event their windows in one pass.

    In a small design a pass takes much the same time for any number of lines.
    """
    waiting = [pivot for pivot in pivots if pivot.count and "windows" not in vars(pivot)]
    if len(waiting) < 2 or len(waiting[0].lines.y) > WHOLE_LINE_SIZE:
        return
    first, directions = waiting[0], np.vstack([pivot.directions for pivot in waiting])
    whole = type(first)(first.constants, first.event, directions).windows
    ends = np.cumsum([pivot.count for pivot in waiting])
    for pivot, rows in zip(waiting, np.split(np.arange(ends[-1]), ends[:-1]), strict=True):
        pivot.windows = Windows(pivot.trace, whole.lo[rows], whole.hi[rows], whole.pieces.of(rows))


def odds(masses: Floats) -> Floats:
    """Return the log odds of above against below; 0 where both sides are empty.

    `masses` holds the log masses below the estimates, and then those above.
    """
    below, above = masses.reshape(2, -1)
    with np.errstate(invalid="ignore"):
        return np.where(above == below, 0.0, above - below)
