"""Inference that is exact with sigma unknown: the truncated t and F.

To test a true value, hold its squared distance from the estimate plus the
full model's RSS fixed. The response then moves on a circle, and what the
estimate gains the RSS of every model loses. That is one more quadratic along
the line, so the usual regions apply; but each true value has its own.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from ..arrays import Floats, Ints
from ..selection.lines import Lines
from .intervals import Pieces
from .pivot import Pivot, odds, two_sided
from .quadrature import log_angle_mass
from .roots import bracketed_roots

_DISTANCES = np.array([1, 2, 3, 4.5, 6.5, 10, 15, 25, 50, 120, 400, 3e3, 1e5])
SCAN = np.concatenate([-_DISTANCES[::-1], [0], _DISTANCES])
"""The true values, in sd from the estimate, among which interval ends are bracketed."""

_TOLERANCE = 1e-8


class Exact(Pivot):
    """The truncated t, and the truncated F for several columns."""

    _tested: tuple[bytes, Pieces] | None = None
    _scanned: Floats | None = None

    def lines_for(self, mean: Floats, rows: Ints) -> Lines:
        unit = self.setting.unit
        common = [np.full(len(rows), -(unit**2)), 2 * unit * self.setting.sigma * mean, 0 * mean]
        return replace(self.lines.take(rows), common=np.array(common))

    def limits(self, mean: Floats) -> tuple[Floats, Floats]:
        """The ends of the line, where the full model's RSS is used up."""
        far = np.abs(mean) + np.sqrt(mean * mean + self.setting.df)
        near = self.setting.df / far
        return np.where(mean >= 0, -near, -far), np.where(mean >= 0, far, near)

    def region(self, null: Floats) -> Pieces:
        if self._tested is None or self._tested[0] != null.tobytes():
            self._tested = null.tobytes(), self.trace(null, np.arange(self.count))
        return self._tested[1]

    def _odds(self, region: Pieces, mean: Floats, df: Floats) -> Floats:
        sides = region.sides(len(mean))
        line = sides.owner % len(mean)
        lo, hi = (end[line] for end in self.limits(mean))
        # Angles are measured from the pole nearer to the estimate, where they are precise.
        sign = np.where(mean[line] > 0, -1.0, 1.0)
        first, second = (
            np.arctan2(np.sqrt(np.maximum((z - lo) * (hi - z), 0)), sign * (z - mean[line]))
            for z in (sides.lo, sides.hi)
        )
        angles = Pieces(sides.owner, np.minimum(first, second), np.maximum(first, second))
        masses = log_angle_mass(angles, df[line], int(self.setting.df))
        return odds(angles.log_sum(masses, 2 * len(mean)))

    def log_odds(self, mean: Floats, rows: Ints) -> Floats:
        return self._odds(self.trace(mean, rows), mean, np.ones(len(rows)))

    def _null_odds(self, null: Floats) -> Floats:
        return self._odds(self.region(null), null, np.ones(self.count))

    def pvalues(self, null: Floats) -> Floats:
        return two_sided(self._null_odds(null))

    def joint_pvalues(self, radius: Floats, df: Floats, searched: Floats) -> Floats:
        return special.expit(self._odds(self.radial_region(radius), -radius, df))

    def _scan(self) -> tuple[Floats, Floats]:
        if self._scanned is None:
            rows = np.repeat(np.arange(self.count), len(SCAN))
            self._scanned = self.log_odds(np.tile(SCAN, self.count), rows).reshape(self.count, -1)
        return np.tile(SCAN, (self.count, 1)), self._scanned

    def _crossings(
        self, points: Floats, values: Floats, rows: Ints, cells: Ints, targets: Floats
    ) -> Floats:
        """Where the log odds meet `targets`, between scan points `cells` and the next."""
        # Far cells span decades, so search on a scale that is logarithmic out there.
        roots = bracketed_roots(
            lambda x, i: self.log_odds(np.sinh(x), rows[i]) - targets[i],
            np.arcsinh(points[rows, cells]),
            np.arcsinh(points[rows, cells + 1]),
            values[rows, cells] - targets,
            values[rows, cells + 1] - targets,
            _TOLERANCE,
        )
        return np.sinh(roots)

    def bounds(self, alpha: float, null: Floats) -> Floats:
        """The hull of the accepted values; the pivot need not be monotone."""
        points, values = self._scan()
        # With the tested value in the scan, an interval never contradicts its p-value.
        points = np.column_stack([points, null])
        order = np.argsort(points, axis=1)
        points = np.take_along_axis(points, order, axis=1)
        values = np.take_along_axis(np.column_stack([values, self._null_odds(null)]), order, axis=1)
        limit = -special.logit(alpha / 2)
        verdict = np.sign(values) * (np.abs(values) > limit)
        changes = verdict[:, 1:] != verdict[:, :-1]
        cells = np.column_stack(
            [changes.argmax(axis=1), changes.shape[1] - 1 - changes[:, ::-1].argmax(axis=1)]
        )
        outermost = verdict[:, [0, -1]]
        ends = np.where(outermost == 0, [-np.inf, np.inf], np.nan)
        rows, side = np.nonzero((outermost != 0) & changes.any(axis=1)[:, None])
        targets = outermost[rows, side] * limit
        ends[rows, side] = self._crossings(points, values, rows, cells[rows, side], targets)
        # If every scanned value is rejected, nothing locates the parameter.
        return np.where(np.isnan(ends), [-np.inf, np.inf], ends)

    def median(self) -> Floats:
        """The crossing of one half that is nearest to the estimate."""
        points, values = self._scan()
        crossed = np.sign(values[:, 1:]) != np.sign(values[:, :-1])
        distance = np.where(crossed, np.abs(points[:, 1:] + points[:, :-1]), np.inf)
        rows = np.flatnonzero(crossed.any(axis=1))
        medians = np.where(values[:, 0] > 0, -np.inf, np.inf)
        cells = distance.argmin(axis=1)[rows]
        medians[rows] = self._crossings(points, values, rows, cells, np.zeros(len(rows)))
        return medians
