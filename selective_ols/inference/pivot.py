"""What all methods of inference share.

A pivot serves a batch of unit directions. Its positions are in standard
deviations from the observed estimate, which is therefore at 0.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ..arrays import Bools, Floats, Ints
from ..selection.lines import Lines
from .intervals import Pieces
from .regions import Event
from .roots import rising_roots

_TIE = 1e-10


@dataclass(frozen=True)
class Setting:
    """The scale of the errors and the constants that methods need.

    Attributes
    ----------
    df
        The degrees of freedom behind `sigma`; infinite if it is known.
    unit
        The length of one step along a line: the residual sd of the selected model.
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


class Pivot(ABC):
    """Tests and intervals along some directions, given an event."""

    def __init__(self, setting: Setting, event: Event, directions: Floats) -> None:
        self.setting, self.event, self.directions = setting, event, directions
        self.count = len(directions)
        search = event.search
        self.lines = Lines(search.y, search.plan.space.adjust(directions), setting.unit)
        self.steps_per_sd = setting.sigma / setting.unit

    @abstractmethod
    def log_odds(self, mean: Floats, rows: Ints) -> Floats:
        """The log odds of an estimate above the observed one, for each true value."""

    @abstractmethod
    def joint_pvalues(self, radius: Floats, df: Floats, searched: Floats) -> Floats:
        """P-values for subspaces, in each of which y lies `radius` sd from the null.

        The directions point from the null to the searched response, `searched` sd
        away. That is y itself, unless the search was randomised.
        """

    def lines_for(self, mean: Floats, rows: Ints) -> Lines:
        """The lines on which these true values are tested."""
        return self.lines.take(rows)

    def limits(self, mean: Floats) -> tuple[Floats, Floats]:
        """Where the lines end."""
        return np.full(len(mean), -np.inf), np.full(len(mean), np.inf)

    def trace(self, mean: Floats, rows: Ints) -> Pieces:
        """Where the event holds on these lines, for testing these true values."""
        (lo, hi), scale = self.limits(mean), self.steps_per_sd
        found = self.event.take(rows).region(self.lines_for(mean, rows), lo * scale, hi * scale)
        lo, hi = lo[found.owner], hi[found.owner]
        # The ends of a line must come back exactly, since a law can be steep there.
        return Pieces(
            found.owner,
            np.where(found.lo == lo * scale, lo, found.lo / scale),
            np.where(found.hi == hi * scale, hi, found.hi / scale),
        )

    @cached_property
    def whole_region(self) -> Pieces:
        """The region of a method in which it does not depend on the true value."""
        return self.trace(np.zeros(self.count), np.arange(self.count))

    def region(self, null: Floats) -> Pieces:
        """The region, around the searched response, for testing `null`."""
        return self.whole_region

    def radial_region(self, radius: Floats) -> Pieces:
        """The region of a χ statistic, which cannot pass its null."""
        return self.region(-radius).clipped(-radius, np.full(self.count, np.inf))

    def tied(self, null: Floats) -> Bools:
        """Where a comparison was an exact tie, so that the estimate is on an edge."""
        below, above = self.region(null).around_zero(self.count)
        return np.minimum(-below, above) * self.steps_per_sd < _TIE

    def pvalues(self, null: Floats) -> Floats:
        return two_sided(self.log_odds(null, np.arange(self.count)))

    def solve(self, levels: Floats) -> Floats:
        """The true values at which the estimate has these upper tail areas; a column each."""
        rows = np.repeat(np.arange(self.count), len(levels))
        targets, guess = (np.tile(f(levels), self.count) for f in (special.logit, special.ndtri))
        roots = rising_roots(lambda mean, i: self.log_odds(mean, rows[i]) - targets[i], guess)
        return roots.reshape(self.count, len(levels))

    def bounds(self, alpha: float, null: Floats) -> Floats:
        """Interval ends, a row for each direction. `null` is the value that was tested."""
        return self.solve(np.array([alpha / 2, 1 - alpha / 2]))

    def median(self) -> Floats:
        return self.solve(np.array([0.5]))[:, 0]


def two_sided(log_odds: Floats) -> Floats:
    return 2 * special.expit(-np.abs(log_odds))


def odds(masses: Floats) -> Floats:
    """Log odds from the log masses below and above; even where both are empty."""
    below, above = masses.reshape(2, -1)
    with np.errstate(invalid="ignore"):
        return np.where(above == below, 0.0, above - below)
