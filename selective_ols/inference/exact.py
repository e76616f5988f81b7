"""Inference that is exact with sigma unknown: the truncated t and F.

To test a true value, hold its squared distance from the estimate plus the full model's RSS fixed.
The response then moves on a circle, and as that distance grows the RSS of every model falls by as
much. That is one more quadratic along the line, so the usual regions apply; but each true value has
its own.

References
----------
Fithian, Sun and Taylor (2014). Optimal inference after model selection. arXiv:1410.2597.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import special

from ..aliases import Floats, Ints
from ..progress import tick
from ..selection.lines import Lines
from .few_df import two_sided
from .hull import Inverter, Samples
from .intervals import Pieces
from .masses import log_angle_mass
from .pivot import Pivot, odds

_PIECES_AT_ONCE = 2000


class Exact(Pivot):
    """Inference that is exact with sigma unknown: the truncated t, and F for several columns.

    The values of an estimate that give the same selection depend on the true value tested, so they
    are found anew for each.
    """

    _tested: tuple[bytes, Pieces] | None = None

    def lines_for(self, mean: Floats, rows: Ints) -> Lines:
        unit = self.constants.unit
        common = np.zeros((3, len(rows)))
        common[0] = -(unit**2)
        common[1] = 2 * unit * self.constants.sigma * mean
        return replace(self.lines.take(rows), common=common)

    def limits(self, mean: Floats) -> tuple[Floats, Floats]:
        """Return the lowest and highest possible estimates, in sd from the observed ones.

        They are ``mean ± sqrt(mean² + df)`` for the true values `mean`. The squared distance from
        the true value plus the full model's RSS is held fixed, and there that RSS is used up.
        """
        far = np.abs(mean) + np.sqrt(mean * mean + self.constants.df)
        near = self.constants.df / far
        return np.where(mean >= 0, -near, -far), np.where(mean >= 0, far, near)

    def _on_circle(self, mean: Floats, rows: Ints) -> Pieces:
        """Return all the intervals, in sd from the estimates `rows`, that give the same selection.

        They are for testing the true values `mean`, one for each row. Owner i is ``rows[i]``.
        """
        return self.trace(rows, *self.limits(mean), mean)

    def whole_region(self, null: Floats, rows: Ints) -> Pieces:
        return self.region(null).of(rows)

    def region(self, null: Floats) -> Pieces:
        if self._tested is None or self._tested[0] != null.tobytes():
            self._tested = null.tobytes(), self._on_circle(null, np.arange(self.count))
        return self._tested[1]

    def _angles(self, sides: Pieces, mean: Floats) -> Pieces:
        """Return the intervals `sides`, from `Pieces.sides`, as angles between 0 and π.

        For the true value `mean`, an estimate z has the cosine ``±(z - mean) / sqrt(mean² + df)``.
        The sign puts the angle 0 at the end of the range nearer to the observed estimate, where
        angles are precise.
        """
        mean = mean[sides.owner % len(mean)]
        lo, hi = self.limits(mean)
        sign = np.where(mean > 0, -1.0, 1.0)
        first, second = (
            np.arctan2(np.sqrt(np.maximum((z - lo) * (hi - z), 0)), sign * (z - mean))
            for z in (sides.lo, sides.hi)
        )
        return Pieces(sides.owner, np.minimum(first, second), np.maximum(first, second))

    def _log_mass(self, angles: Pieces, df: Floats | None = None) -> Floats:
        """Return the unnormalised log mass of each interval of `angles`, as `log_angle_mass` does.

        `df` is the number of dimensions tested for each, by default 1.
        """
        df = np.ones(len(angles)) if df is None else df
        masses = np.empty(len(angles))
        for start in range(0, len(angles), _PIECES_AT_ONCE):
            tick("integrating piece", start, len(angles))
            part = slice(start, start + _PIECES_AT_ONCE)
            masses[part] = log_angle_mass(angles[part], df[part], int(self.constants.df))
        return masses

    def _odds(self, region: Pieces, mean: Floats, df: Floats) -> Floats:
        """Return the log odds of the part of `region` above each estimate against that below.

        `region` holds intervals and `mean` the true values, in sd from the estimates. `df` is the
        number of dimensions that each test has.
        """
        angles = self._angles(region.sides(len(mean)), mean)
        masses = self._log_mass(angles, df[angles.owner % len(mean)])
        return odds(angles.log_sum(masses, 2 * len(mean)))

    def pvalues(self, null: Floats) -> Floats:
        return two_sided(self._odds(self.region(null), null, np.ones(self.count)))

    def joint_pvalues(self, radius: Floats, df: Floats, searched: Floats) -> Floats:
        region = self.region(-radius).clipped(-radius, np.full(self.count, np.inf))
        return special.expit(self._odds(region, -radius, df))

    def _sample(self, place: Floats, rows: Ints) -> Samples:
        """Test the true values ``sinh(place)`` on the lines `rows`, and return the results."""
        mean = np.sinh(place)
        count = len(rows)
        sides = self._on_circle(mean, rows).sides(count)
        angles = self._angles(sides, mean)
        masses = self._log_mass(angles)
        totals = angles.log_sum(masses, 2 * count)
        log_odds = odds(totals)
        line = sides.owner % count
        is_above = sides.owner >= count
        heavy = is_above == (log_odds[line] > 0)
        first = heavy & (sides.lo * sides.hi == 0)
        adjoining = np.full(count, -np.inf)
        adjoining[line[first]] = masses[first]
        # One pole for all values, so that the pieces of two samples can be compared.
        flip = mean[line] <= 0
        lo = np.where(flip, np.pi - angles.hi, angles.lo)
        hi = np.where(flip, np.pi - angles.lo, angles.hi)
        lighter = totals.reshape(2, -1).min(axis=0)
        heavier = Pieces(line, lo, hi)[heavy].merged()
        return Samples(rows, place, log_odds, lighter, adjoining, heavier)

    @cached_property
    def _grid(self) -> tuple[Inverter, Samples]:
        inverter = Inverter(self._sample, self._log_mass, self.count)
        return inverter, inverter.grid()

    def bounds(self, alpha: float, null: Floats) -> Floats:
        inverter, grid = self._grid
        # With the tested value among the samples, an interval never excludes a value it accepts.
        samples = grid + self._sample(np.arcsinh(null), np.arange(self.count))
        return inverter.hull(samples, -special.logit(alpha / 2))

    def median(self) -> Floats:
        inverter, grid = self._grid
        return inverter.median(grid)
