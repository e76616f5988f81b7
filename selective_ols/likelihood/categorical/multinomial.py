"""The multinomial logistic model: each level but the first has an equation for its log odds."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import special

from ...aliases import Floats, Ints
from .base import RULED_OUT, Categorical


@dataclass(frozen=True, eq=False)
class Multinomial(Categorical):
    """The multinomial logistic likelihood, with level 0 as the reference.

    Its arrays of chances are (levels, n).
    """

    @property
    def equations(self) -> int:
        return len(self.counts) - 1

    @property
    def events(self) -> int:
        return int(self.counts.min())

    def _log_chances(self, predictor: Floats) -> Floats:
        """Return each row's log chance of each level, (levels, n).

        `predictor` holds the coefficients of `rows` for each level but the first, level after
        level.
        """
        log_odds = np.zeros((len(self.counts), len(self.rows)))
        log_odds[1:] = predictor.reshape(self.equations, -1) @ self.rows.T
        return special.log_softmax(log_odds, axis=0)

    @property
    def _own(self) -> tuple[Ints, Ints]:
        """The index of each row's observed level in an array of chances."""
        return self.levels, np.arange(len(self.levels))

    def _deviance_and_score(self, predictor: Floats) -> tuple[float, Floats]:
        log_chances = self._log_chances(predictor)
        residuals = -np.exp(log_chances)
        # The other levels' chances keep the digits that 1 − p would lose.
        residuals[self._own] = 0
        residuals[self._own] = -residuals.sum(axis=0)
        return -2 * log_chances[self._own].sum(), (residuals[1:] @ self.rows).ravel()

    def _sum_over_pairs(self, weights: Floats) -> Floats:
        """Return the quadratic form, in the coefficients, that sums the squares of all log odds.

        In each row, a pair of levels counts by the product of its `weights`, (levels, n).
        """
        count, rank = len(self.counts), self.rows.shape[1]
        blocks = np.zeros((count, rank, count, rank))
        for first, second in combinations(range(count), 2):
            block = (self.rows.T * (weights[first] * weights[second])) @ self.rows
            blocks[first, :, first] += block
            blocks[second, :, second] += block
            blocks[first, :, second] = blocks[second, :, first] = -block
        return blocks.reshape(count * rank, -1)[rank:, rank:]

    def _information(self, predictor: Floats) -> Floats:
        return self._sum_over_pairs(np.exp(self._log_chances(predictor)))

    def _finite_margins(self, predictor: Floats) -> Floats:
        possible = self._log_chances(predictor) > np.log(RULED_OUT)
        possible[self._own] = True
        return self._sum_over_pairs(possible.astype(float))

    def _spread(self, predictor: Floats) -> float:
        chances = np.exp(self._log_chances(predictor))
        return float(np.sum(chances * (1 - chances)) / 2)

    def covariance_excess(
        self, predictor: Floats, columns: Floats, others: Floats, changes: Floats
    ) -> Floats:
        return np.zeros((len(changes), columns.shape[1]))
