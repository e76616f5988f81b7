"""Inference with sigma known or plugged in: conditional, hybrid, and without selection."""

from functools import cached_property

import numpy as np
from scipy import special, stats

from ..arrays import Floats, Ints
from .intervals import Pieces
from .normal import side_masses
from .pivot import Pivot, odds
from .quadrature import log_chi_mass
from .roots import bracketed_roots


class Conditional(Pivot):
    """The truncated normal, and the truncated χ for several columns."""

    def log_odds(self, mean: Floats, rows: Ints) -> Floats:
        return odds(side_masses(self.whole_region.of(rows).sides(len(rows)), mean))

    def joint_pvalues(self, radius: Floats, df: Floats, searched: Floats) -> Floats:
        return _chi_tail(self.radial_region(radius), radius, df)


def _chi_tail(region: Pieces, radius: Floats, df: Floats) -> Floats:
    sides = region.sides(len(radius))
    line = sides.owner % len(radius)
    radii = Pieces(sides.owner, np.maximum(sides.lo + radius[line], 0), sides.hi + radius[line])
    return special.expit(odds(radii.log_sum(log_chi_mass(radii, df[line]), 2 * len(radius))))


def _radius_tail(radius: Floats, df: Floats | int, df_sigma: float) -> Floats:
    """The chance that a normal vector of `df` dimensions is longer than `radius` estimated sd."""
    if np.isinf(df_sigma):
        return special.chdtrc(df, radius**2)
    return special.fdtrc(df, df_sigma, radius**2 / df)


class Hybrid(Conditional):
    """Conditional inference within Scheffé's bound (McCloskey, arXiv:2011.12873)."""

    def scheffe(self, level: float) -> float:
        rank, df = self.setting.full_rank, self.setting.df
        square = (
            special.chdtri(rank, level) if np.isinf(df) else rank * stats.f.isf(level, rank, df)
        )
        return float(np.sqrt(square))

    @cached_property
    def reach(self) -> float:
        return self.scheffe(self.setting.beta)

    def log_odds(self, mean: Floats, rows: Ints) -> Floats:
        cut = self.whole_region.of(rows).clipped(mean - self.reach, mean + self.reach)
        return odds(side_masses(cut.sides(len(rows)), mean))

    def _combine(self, conditional: Floats, distance: Floats) -> Floats:
        beta = self.setting.beta
        outside = _radius_tail(distance, self.setting.full_rank, self.setting.df)
        return np.where(distance < self.reach, beta + (1 - beta) * conditional, outside)

    def pvalues(self, null: Floats) -> Floats:
        return self._combine(super().pvalues(null), np.abs(null))

    def joint_pvalues(self, radius: Floats, df: Floats, searched: Floats) -> Floats:
        cut = self.whole_region.clipped(-radius, self.reach - radius)
        return self._combine(_chi_tail(cut, radius, df), radius)

    def solve(self, levels: Floats) -> Floats:
        rows = np.repeat(np.arange(self.count), len(levels))
        targets, edge = np.tile(special.logit(levels), self.count), np.full(len(rows), self.reach)
        roots = bracketed_roots(
            lambda mean, i: self.log_odds(mean, rows[i]) - targets[i],
            -edge,
            edge,
            -edge * np.inf,
            edge * np.inf,
        )
        return roots.reshape(self.count, len(levels))

    def bounds(self, alpha: float, null: Floats) -> Floats:
        beta = self.setting.beta
        if alpha <= beta:
            return np.tile([-self.scheffe(alpha), self.scheffe(alpha)], (self.count, 1))
        return super().bounds((alpha - beta) / (1 - beta), null)


class Unselected(Pivot):
    """The usual t and F tests, for a search that compared nothing."""

    def log_odds(self, mean: Floats, rows: Ints) -> Floats:
        df = self.setting.df
        return stats.t.logcdf(mean, df) - stats.t.logsf(mean, df)

    def pvalues(self, null: Floats) -> Floats:
        return _radius_tail(null, 1, self.setting.df)

    def joint_pvalues(self, radius: Floats, df: Floats, searched: Floats) -> Floats:
        return _radius_tail(radius, df, self.setting.df)

    def solve(self, levels: Floats) -> Floats:
        return np.tile(stats.t.ppf(levels, self.setting.df), (self.count, 1))
