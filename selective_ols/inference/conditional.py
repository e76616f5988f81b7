"""Inference with sigma known or plugged in: conditional, hybrid, and without selection.

References
----------
Lee, Sun, Sun and Taylor (2016). Exact post-selection inference, with application to the lasso.
Annals of Statistics 44, 907-927.
Loftus and Taylor (2015). Selective inference in regression models with groups of variables.
arXiv:1511.01478.
McCloskey (2020). Hybrid confidence intervals for informative uniform asymptotic inference after
model selection. arXiv:2011.12873.
"""

from functools import cached_property

import numpy as np
from scipy import special, stats

from ..aliases import Floats, Ints
from .few_df import radius_tail, underflow
from .intervals import Pieces
from .masses import log_chi_mass, side_masses
from .pivot import Pivot, WindowedPivot, odds
from .roots import Function, bracketed_roots
from .windows import PRECISION, normal_reach


class Conditional(WindowedPivot):
    """Inference from the normal law of an estimate, truncated to where the same selection is made.

    A joint test of several columns uses the truncated χ.
    """

    def _cut(self, mean: Floats, rows: Ints) -> Pieces:
        """Return the intervals to which the estimates `rows` are truncated, in sd from each.

        Here they are all that is known to give the same selection, and the true values `mean` are
        ignored. `Hybrid` clips them around `mean`.
        """
        return self.windows.pieces.of(rows)

    def _masses(self, mean: Floats, rows: Ints) -> Floats:
        """Return the log masses of the truncated normal below and above each estimate, (2, rows).

        `mean` holds the true values, in sd from the estimates `rows`. The masses are not
        normalised.
        """
        return side_masses(self._cut(mean, rows).sides(len(rows)), mean)

    def log_odds(self, mean: Floats, rows: Ints) -> Floats:
        return odds(self._masses(mean, rows))

    def reach(self, mean: Floats, rows: Ints) -> tuple[Floats, Floats]:
        below, above = self._masses(mean, rows)
        limit = underflow(self.tail_df[rows])
        # Once a p-value has underflowed to 0, more mass on the heavy side changes nothing.
        return (
            np.where(below > above + limit, 0.0, -normal_reach(-mean, below)),
            np.where(above > below + limit, 0.0, normal_reach(mean, above)),
        )

    def _chi_masses(self, radius: Floats, df: Floats, top: float) -> Floats:
        """Return the log masses of the truncated χ below and above the observed `radius`.

        The result is (2, lines), and is not normalised. The χ has `df` dimensions, and values above
        `top` are left out.
        """
        sides = self.windows.pieces.clipped(-radius, top - radius).sides(self.count)
        line = sides.owner % self.count
        masses = log_chi_mass(sides, radius[line], df[line])
        return sides.log_sum(masses, 2 * self.count).reshape(2, -1)

    def joint_pvalues(self, radius: Floats, df: Floats, searched: Floats) -> Floats:
        windows = self.windows
        rows = np.arange(self.count)
        far = np.full(self.count, np.inf)
        tied = self.tied(-radius)
        limit = underflow(self.tail_df, df)
        while True:
            masses = self._chi_masses(radius, df, np.inf)
            below, above = masses
            untraced = Pieces.one_each(np.minimum(windows.hi, 1e100), far)
            untraced_matters = log_chi_mass(untraced, radius, df) > above + np.log(PRECISION)
            lo = np.where(below > above + limit, 0.0, -radius)
            hi = np.where(untraced_matters & ~tied, np.inf, 0.0)
            if not windows.grow(rows, lo, hi):
                return self._upper_tails(masses, df)

    def _upper_tails(self, masses: Floats, df: Floats) -> Floats:
        """Return the p-values of χ statistics on `df` dimensions, corrected if asked.

        `masses`, (2, lines), holds the log masses below and above the observed statistics.
        """
        log_odds = odds(masses)
        return self.corrected(special.expit(log_odds), special.log_expit(log_odds), df)


class Hybrid(Conditional):
    """Conditional inference within Scheffé's bound (McCloskey, arXiv:2011.12873)."""

    def scheffe(self, level: float) -> float:
        """Return Scheffé's simultaneous bound, in sd, which fails with the chance `level`.

        It is ``sqrt(rank * F)``, for the full model's rank and the upper `level` quantile of F on
        that rank and the df of sigma. With sigma known it is the χ quantile.
        """
        rank = self.constants.full_rank
        df = self.constants.df
        if np.isinf(df):
            return float(np.sqrt(special.chdtri(rank, level)))
        return float(np.sqrt(rank * stats.f.isf(level, rank, df)))

    @cached_property
    def bound(self) -> float:
        """Scheffé's bound in sd, at the level ``constants.beta``."""
        return self.scheffe(self.constants.beta)

    def _cut(self, mean: Floats, rows: Ints) -> Pieces:
        return super()._cut(mean, rows).clipped(mean - self.bound, mean + self.bound)

    def reach(self, mean: Floats, rows: Ints) -> tuple[Floats, Floats]:
        lo, hi = super().reach(mean, rows)
        inside = np.abs(mean) <= self.bound
        lo, hi = np.maximum(lo, mean - self.bound), np.minimum(hi, mean + self.bound)
        return np.where(inside, lo, 0.0), np.where(inside, hi, 0.0)

    def _combine(self, conditional: Floats, distance: Floats) -> Floats:
        """Return hybrid p-values from the `conditional` ones, `distance` sd from the null.

        Within Scheffé's bound they are ``beta + (1 - beta) * conditional``, and beyond it they are
        Scheffé's own p-values.
        """
        beta = self.constants.beta
        outside = radius_tail(distance, self.constants.full_rank, self.constants.df)
        return np.where(distance < self.bound, beta + (1 - beta) * conditional, outside)

    def pvalues(self, null: Floats) -> Floats:
        return self._combine(super().pvalues(null), np.abs(null))

    def joint_pvalues(self, radius: Floats, df: Floats, searched: Floats) -> Floats:
        rows = np.flatnonzero(radius < self.bound)
        self.windows.cover(rows, -radius[rows], self.bound - radius[rows])
        masses = self._chi_masses(radius, df, self.bound)
        return self._combine(self._upper_tails(masses, df), radius)

    def roots(self, function: Function, guess: Floats) -> Floats:
        edge = np.full(len(guess), self.bound)
        # At Scheffé's bound one side of the law is empty, so the log odds are infinite.
        infinite = np.full(len(guess), np.inf)
        return bracketed_roots(function, -edge, edge, -infinite, infinite)

    def bounds(self, alpha: float, null: Floats) -> Floats:
        beta = self.constants.beta
        if alpha <= beta:
            return np.tile([-self.scheffe(alpha), self.scheffe(alpha)], (self.count, 1))
        return super().bounds((alpha - beta) / (1 - beta), null)


class Unselected(Pivot):
    """The usual t and F tests, for a search that compared nothing."""

    def pvalues(self, null: Floats) -> Floats:
        return radius_tail(null, 1, self.tail_df)

    def joint_pvalues(self, radius: Floats, df: Floats, searched: Floats) -> Floats:
        return radius_tail(radius, df, self.tail_df)

    def bounds(self, alpha: float, null: Floats) -> Floats:
        return stats.t.ppf([alpha / 2, 1 - alpha / 2], self.tail_df[:, None])

    def median(self) -> Floats:
        return np.zeros(self.count)
