"""Inference from the real response, after a search on a noisy copy.

The event restricts the noisy estimate u, which is normal with variance 1 + γ.
Given u, the real estimate is normal too, so each tail area is one integral
over the region of u.

References
----------
Tian and Taylor (2018). Selective inference with a randomized response. Annals of Statistics 46,
679-710.
"""

import numpy as np
from scipy import special, stats

from ..aliases import Bools, Floats, Ints
from .intervals import Pieces
from .masses import chi_anchor, log_chi_density, log_integral
from .pivot import WindowedPivot, odds
from .windows import normal_reach


class Randomized(WindowedPivot):
    """Inference from the real response, given the selection that was made on a noisy copy."""

    @property
    def displacement(self) -> Floats:
        """The noisy estimates, in sd from the real ones."""
        assert self.constants.noise is not None
        return self.directions @ self.constants.noise / self.constants.sigma

    def tied(self, null: Floats) -> Bools:
        return np.zeros(self.count, dtype=bool)

    def log_odds(self, mean: Floats, rows: Ints) -> Floats:
        return odds(self._masses(mean, rows))

    def reach(self, mean: Floats, rows: Ints) -> tuple[Floats, Floats]:
        # Any value of the noisy estimate feeds both sides, so the lighter one sets the need.
        lighter = self._masses(mean, rows).min(axis=0)
        variance = 1 + self.constants.randomize
        lo, hi = -normal_reach(-mean, lighter, variance), normal_reach(mean, lighter, variance)
        return lo - self.displacement[rows], hi - self.displacement[rows]

    def _masses(self, mean: Floats, rows: Ints) -> Floats:
        """Return the log masses of a real estimate below and above the observed one, (2, rows).

        Each is joint with the selection, and is not normalised. `mean` holds the true values, in sd
        from the estimates of the tests `rows`.
        """
        gamma = self.constants.randomize
        count = len(rows)
        region = self.windows.pieces.of(rows)
        shift = self.displacement[rows][region.owner]
        pieces = Pieces(
            np.concatenate([region.owner, region.owner + count]),
            np.tile(region.lo + shift, 2),
            np.tile(region.hi + shift, 2),
        )
        mu = np.tile(mean[region.owner], 2)
        side = np.repeat([-1.0, 1.0], len(region))
        variance = 1 + gamma
        width = np.sqrt(gamma * (1 + gamma))

        def log_density(u: Floats) -> Floats:
            tail = special.log_ndtr(side[:, None] * (u + gamma * mu[:, None]) / width)
            return u * (mu[:, None] - u / 2) / variance + tail

        # The density peaks near the mean if the tail factor is near 1 there, and else near 0.
        peak = np.clip(np.where(side * mu > 0, mu, 0.0), pieces.lo, pieces.hi)
        pull = np.maximum(-side * (peak + gamma * mu) / width, 0) / width
        slope = np.abs((mu - peak) / variance + side * pull)
        sharpest = np.sqrt(min(gamma, 1.0))
        anchors = [(peak, 1 / np.maximum(slope, 1 / sharpest))]
        doublings = 6 + int(max(np.log2(np.sqrt(variance) / sharpest / 5), 0))
        if gamma < 0.1:
            # The tail factor is then a sharp step, which needs panels of its own.
            anchors.append((np.clip(-gamma * mu, pieces.lo, pieces.hi), np.full(len(mu), width)))
        masses = log_integral(log_density, pieces, anchors, doublings)
        return pieces.log_sum(masses, 2 * count).reshape(2, -1)

    def joint_pvalues(self, radius: Floats, df: Floats, searched: Floats) -> Floats:
        """Return the p-values of joint tests of `df` dimensions, whose χ statistics are `radius`.

        `searched` holds the statistics of the noisy response. Given a noisy statistic, the real one
        is a multiple of a noncentral χ, whose tail is averaged over the noisy values that give the
        same selection.
        """
        gamma = self.constants.randomize
        spread = np.sqrt(1 + gamma)
        region = self.whole_region(-searched, np.arange(self.count))
        region = region.clipped(-searched, np.full(self.count, np.inf))
        line = region.owner
        pieces = Pieces(
            line, (region.lo + searched[line]) / spread, (region.hi + searched[line]) / spread
        )
        piece_df = df[line]
        observed = radius[line] * spread / np.sqrt(gamma)

        def log_density(r: Floats) -> Floats:
            tail = _log_tail(observed[:, None], piece_df[:, None], r / np.sqrt(gamma))
            return log_chi_density(r, piece_df) + tail

        peak, length = chi_anchor(pieces, piece_df)
        sharpest = np.minimum(np.sqrt(gamma) / spread, length)
        anchors = [(peak, length)] + [
            (np.clip(radius[line] * factor, pieces.lo, pieces.hi), sharpest)
            for factor in (1 / spread, spread)
        ]
        total = log_integral(lambda r: log_chi_density(r, piece_df), pieces, anchors)
        above = log_integral(log_density, pieces, anchors)
        ratio = pieces.log_sum(above, self.count) - pieces.log_sum(total, self.count)
        logs = np.minimum(ratio, 0.0)
        return self.corrected(np.exp(logs), logs, df)


def _log_tail(radius: Floats, df: Floats, centre: Floats) -> Floats:
    """Return the log chance that a noncentral χ on `df` dimensions is above `radius`.

    `centre` is the length of its mean vector.
    """
    radius, df, centre = np.broadcast_arrays(radius, df, centre)
    result = np.zeros(radius.shape)
    # Past this the tail is 1 to double precision, and SciPy can overflow.
    open_ = centre < radius + 9
    # Very far out SciPy's series does not converge, or underflows; the law is then near normal.
    exact = open_ & (centre > radius - 40 - np.sqrt(df)) & (radius <= 1e4)
    result[exact] = np.log(stats.ncx2.sf(radius[exact] ** 2, df[exact], centre[exact] ** 2))
    rough = open_ & (~exact | np.isinf(result))
    result[rough] = special.log_ndtr(np.sqrt(centre[rough] ** 2 + df[rough] - 1) - radius[rough])
    return result
