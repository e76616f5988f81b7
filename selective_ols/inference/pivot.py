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
    """The scale of the errors and the constants that methods of inference need.

    Attributes
    ----------
    sigma, df
        The errors' sd, and the degrees of freedom behind it; infinite if it is known.
    unit
        The `unit` of the responses ``y + t * unit * direction`` along which the search is
        followed: the residual sd of the selected model, or 1 for a likelihood or for estimates.
    full_rank, beta
        The full model's rank, and the level of the hybrid method's bound.
    randomize
        The variance of a randomised search's noise, over that of the errors.
    tail_df
        The degrees of freedom of the t or F law that corrects p-values, or those of each test;
        infinite for no correction.
    noise
        What was added to the response for the search, in the same coordinates; None if nothing.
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
    """One method of inference, which gives p-values and intervals for a batch of tests.

    Row i of `directions` is the change in y for one sd of test i's statistic, divided by sigma. The
    responses reached in that way are the test's *line*, and its *region* is the part on which
    `event` holds, such as that the same model is selected. Values on a line are in sd from the
    observed estimate.
    """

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
        """The df of the t or F law that corrects each test's p-value; infinite if none does."""
        return np.broadcast_to(self.constants.tail_df, self.count)

    @abstractmethod
    def pvalues(self, null: Floats) -> Floats:
        """Return two-sided p-values for the true values `null`, in sd from the estimates."""

    @abstractmethod
    def bounds(self, alpha: float, null: Floats) -> Floats:
        """Return the ends of the 1 − `alpha` intervals, (tests, 2), in sd from the estimates.

        `null` holds the values that were tested, in the same units. Only the exact method reads
        them, to keep its intervals in agreement with its p-values.
        """

    @abstractmethod
    def median(self) -> Floats:
        """Return each test's median-unbiased estimate, in sd from the observed one.

        That is the true value for which the observed estimate is the median, given the event.
        """

    @abstractmethod
    def joint_pvalues(self, radius: Floats, df: Floats, searched: Floats) -> Floats:
        """Return the p-values of joint tests of `df` dimensions, whose χ statistics are `radius`.

        `searched` holds the statistics of the response that the search saw, which are `radius`
        unless the search was randomised. The `directions` must point from the null to that
        response.
        """

    def lines_for(self, mean: Floats, rows: Ints) -> Lines:
        """Return the responses along which the tests `rows` move y, for the true values `mean`.

        By default `mean` is ignored. The exact method adds a quadratic in it to every RSS.
        """
        return self.lines.take(rows)

    def limits(self, mean: Floats) -> tuple[Floats, Floats]:
        """Return the lowest and highest possible estimates, in sd from the observed ones.

        By default they are infinite. For the exact method they depend on the true values `mean`.
        """
        return np.full(len(mean), -np.inf), np.full(len(mean), np.inf)

    def trace(self, rows: Ints, lo: Floats, hi: Floats, mean: Floats | None = None) -> Pieces:
        """Return the intervals of the estimates `rows` on which the event holds, from `lo` to `hi`.

        All are in sd from the observed estimates, and owner i is ``rows[i]``. `mean` holds the true
        values, for a method whose intervals depend on them.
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
        """The intervals on which the event holds, as far from each estimate as they are known.

        They are in sd, and grow on demand. They serve a method in which they do not depend on the
        true value.
        """
        cheap = self.event.has_one_route(self.lines) | (len(self.lines.y) <= WHOLE_LINE_SIZE)
        reach = np.where(cheap, np.inf, FIRST_REACH)
        pieces = self.trace(np.arange(self.count), -reach, reach)
        return Windows(self.trace, -reach, reach, pieces)

    def region(self, null: Floats) -> Pieces:
        """Return the intervals known so far on which the event holds, in sd from the estimates.

        Their owners are the tests, and they cover at least the neighbourhood of each estimate. By
        default they do not depend on `null`, the true values tested.
        """
        return self.windows.pieces

    def whole_region(self, null: Floats, rows: Ints) -> Pieces:
        """Return all the intervals on which the event holds, in sd from the estimates `rows`.

        Owner i is ``rows[i]``. `null` holds the true values of all the tests, and by default is
        ignored.
        """
        far = np.full(len(rows), np.inf)
        self.windows.cover(rows, -far, far)
        return self.windows.pieces.of(rows)

    def tied(self, null: Floats) -> Bools:
        """Return whether each estimate lies just where the selection changes, as after a tie.

        `null` holds the true values tested, in sd from the estimates.
        """
        below, above = self.region(null).around_zero(self.count)
        return np.minimum(-below, above) * self.steps_per_sd < _TIE


class WindowedPivot(Pivot):
    """A method in which the estimates that give the same selection do not depend on the truth.

    They are found near the observed estimate first, and farther out only as an answer needs.
    """

    @abstractmethod
    def log_odds(self, mean: Floats, rows: Ints) -> Floats:
        """Return the log odds of an estimate above the observed one, given the selection.

        `mean` holds the true values, in sd from the estimates of the tests `rows`. The odds rise
        with it.
        """

    @abstractmethod
    def reach(self, mean: Floats, rows: Ints) -> tuple[Floats, Floats]:
        """Return the lowest and highest points to which the selection must be known, in sd.

        That is what `log_odds` needs at the true values `mean` of the tests `rows`, given what has
        been found so far. All are measured from the estimates.
        """

    def _widen(self, mean: Floats, rows: Ints) -> bool:
        """Follow the search farther from the estimates `rows`, if the true values `mean` need it.

        Return whether that was done for any.
        """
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
        """Return the `pvalues` of χ tests on `df` dimensions, corrected for an estimated sd.

        They become F tails by `chi_to_f`, from their `logs`, which do not underflow. If `tail_df`
        is infinite they are unchanged.
        """
        return pvalues if np.isinf(self.tail_df).all() else chi_to_f(logs, df, self.tail_df)

    def roots(self, function: Function, guess: Floats) -> Floats:
        """Return the true values, in sd, at which the log odds meet their targets.

        ``function(values, i)`` gives the log odds less the targets for the equations numbered i.
        `guess` has a starting value for each equation.
        """
        return rising_roots(function, guess)

    def solve(self, targets: Floats, guess: Floats) -> Floats:
        """Return the true values at which `log_odds` equals `targets`, in sd from the estimates.

        The result is (tests, targets). `targets` and the starting values `guess` are broadcast to
        that shape.
        """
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
    """Find where the selection is the same for several `pivots` at once, and set their `windows`.

    They must share their event and method. This only saves time: in a small design a pass takes
    much the same time for any number of tests. In a large design nothing is done.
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
