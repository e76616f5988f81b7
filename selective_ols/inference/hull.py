"""Invert a test whose region moves with the value tested.

Such a test can accept islands of values far from the estimate, and the interval is the hull of them
all. True values are sampled on the scale asinh(distance in sd). The cell between two rejected
samples is cleared when the overlap of their regions is enough to reject; any other cell outside the
hull is divided, down to `RESOLUTION`.

Shapes: the arrays of `Samples` are (samples,), for all lines together. A cell is a
pair of neighbours on a line, named by their indices `left` and `right`.
Units: a *place* is that asinh, with the estimate at 0. Ends and medians come out in sd.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..aliases import Bools, Floats, Ints
from .intervals import Pieces
from .roots import bracketed_roots

RESOLUTION = 0.01
_HALF_GRID = np.concatenate([np.arange(1, 41) * 0.15, [6.4, 6.8, 7.4, 8, 9, 10, 12]])
GRID = np.concatenate([-_HALF_GRID[::-1], [0], _HALF_GRID])
_PARTS = 4
_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Samples:
    """Tests of some true values, with an entry in each array for each test.

    A test compares two sides: the estimates above and below the observed one that would give the
    same selection.

    Attributes
    ----------
    line
        The number of the estimate tested.
    place
        The asinh of the value tested, in sd from the estimate.
    odds
        The log odds of the side above the estimate against the side below.
    lighter, adjoining
        The log mass of the lighter side, and of the heavier side's interval next to the estimate.
    heavier
        The heavier side's intervals, on a scale whose law is the same for all values. Their owners
        are the tests.
    """

    line: Ints
    place: Floats
    odds: Floats
    lighter: Floats
    adjoining: Floats
    heavier: Pieces

    def __add__(self, other: "Samples") -> "Samples":
        later = other.heavier.owned_by(len(self.line) + np.arange(len(other.line)))
        return Samples(
            np.append(self.line, other.line),
            np.append(self.place, other.place),
            np.append(self.odds, other.odds),
            np.append(self.lighter, other.lighter),
            np.append(self.adjoining, other.adjoining),
            Pieces.join([self.heavier, later]),
        )

    def cells(self) -> tuple[Ints, Ints]:
        """Return the indices of the lower and the upper of each two neighbouring values tested.

        Neighbours belong to one estimate. The pairs are sorted by estimate, and then by value.
        """
        order = np.lexsort((self.place, self.line))
        same = np.diff(self.line[order]) == 0
        return order[:-1][same], order[1:][same]


@dataclass(frozen=True)
class Inverter:
    """Finds confidence intervals and median-unbiased estimates by testing many true values.

    Attributes
    ----------
    sample
        Tests true values, given the asinh of each, in sd from its estimate, and that estimate's
        number.
    log_mass
        Gives the log masses of intervals on the scale of `Samples.heavier`.
    lines
        The number of estimates.
    """

    sample: Callable[[Floats, Ints], Samples]
    log_mass: Callable[[Pieces], Floats]
    lines: int

    def grid(self) -> Samples:
        """Return the tests of the true values ``sinh(GRID)``, in sd, for every estimate."""
        return self.sample(np.tile(GRID, self.lines), np.repeat(np.arange(self.lines), len(GRID)))

    def hull(self, samples: Samples, limit: float) -> Floats:
        """Return the outermost true values with log odds within ±`limit`, (lines, 2), in sd.

        The search starts from the tests in `samples`, and adds more where an accepted value could
        hide. An end is infinite if the farthest value tested is accepted, or if none is.
        """
        cleared: set[int] = set()
        while True:
            # 0 where a value is accepted; otherwise the side that is too heavy.
            verdict = np.where(np.abs(samples.odds) <= limit, 0.0, np.sign(samples.odds))
            left, right = samples.cells()
            line = samples.line[left]
            number = np.arange(len(left))
            changes = verdict[left] != verdict[right]
            found, first, last = self._outermost(line, changes | (verdict[left] == 0))
            # An island can hide only next to a rejected sample, at or past the hull's ends.
            doubtful = (number <= first[line]) & (verdict[left] != 0)
            doubtful |= (number >= last[line]) & (verdict[right] != 0)
            doubtful &= samples.place[right] - samples.place[left] > RESOLUTION
            doubtful &= ~np.isin(left, list(cleared))
            quiet = np.flatnonzero(doubtful & ~changes)
            quiet = quiet[self._rejects_between(samples, left[quiet], right[quiet], limit)]
            cleared.update(left[quiet].tolist())
            doubtful[quiet] = False
            if not doubtful.any():
                break
            places = np.linspace(
                samples.place[left[doubtful]], samples.place[right[doubtful]], _PARTS + 1, axis=1
            )
            samples += self.sample(places[:, 1:-1].ravel(), np.repeat(line[doubtful], _PARTS - 1))

        # An end is infinite if the farthest sample is accepted, or if none is.
        ends = np.tile([-np.inf, np.inf], (self.lines, 1))
        cells = np.column_stack([first[found], last[found]])
        outer_samples = np.column_stack([left[first[found]], right[last[found]]])
        outer = verdict[outer_samples]
        row, side = np.nonzero(outer)
        cells = cells[row, side]
        targets = limit * outer[row, side]
        ends[found[row], side] = self._roots(samples, left[cells], right[cells], targets)
        return ends

    def _outermost(self, line: Ints, accepts: Bools) -> tuple[Ints, Ints, Ints]:
        """Return the estimates that have a cell marked in `accepts`, and each one's first and last.

        A cell lies between two neighbouring values tested, and `line` holds each cell's estimate.
        The last two results cover all estimates, with ``len(line)`` and -1 for those without one.
        """
        cells = np.flatnonzero(accepts)
        first, last = np.full(self.lines, len(line)), np.full(self.lines, -1)
        found, start, count = np.unique(line[cells], return_index=True, return_counts=True)
        first[found] = cells[start]
        last[found] = cells[start + count - 1]
        return found, first, last

    def _rejects_between(self, samples: Samples, left: Ints, right: Ints, limit: float) -> Bools:
        """Return whether all values between the samples `left` and `right` can count as rejected.

        These are indices into `samples`. A value is rejected if its log odds are beyond ±`limit`.
        """
        margin = samples.adjoining - samples.lighter
        rejects = np.minimum(margin[left], margin[right]) > limit
        far = np.full(len(left), np.inf)
        outside = [samples.heavier.of(end).gaps(-far, far) for end in (left, right)]
        shared = Pieces.join(outside).gaps(-far, far)
        mass = shared.log_sum(self.log_mass(shared), len(left))
        return rejects | (mass > limit + np.maximum(samples.lighter[left], samples.lighter[right]))

    def _roots(self, samples: Samples, left: Ints, right: Ints, targets: Floats) -> Floats:
        """Return the true value in sd, between each pair of samples, with log odds `targets`."""
        line = samples.line[left]
        places = bracketed_roots(
            lambda place, i: self.sample(place, line[i]).odds - targets[i],
            samples.place[left],
            samples.place[right],
            samples.odds[left] - targets,
            samples.odds[right] - targets,
            _TOLERANCE,
        )
        return np.sinh(places)

    def median(self, samples: Samples) -> Floats:
        """Return each median-unbiased estimate, in sd from the observed one; infinite if none.

        It is the nearest true value with even odds, of those that the tests in `samples` bracket.
        """
        left, right = samples.cells()
        medians = np.empty(self.lines)
        medians[samples.line] = np.copysign(np.inf, -samples.odds)
        crossing = np.sign(samples.odds[left]) != np.sign(samples.odds[right])
        left, right = left[crossing], right[crossing]
        by_distance = np.argsort(np.abs(samples.place[left] + samples.place[right]), kind="stable")
        found, nearest = np.unique(samples.line[left[by_distance]], return_index=True)
        cells = by_distance[nearest]
        medians[found] = self._roots(samples, left[cells], right[cells], np.zeros(len(found)))
        return medians
