"""The cumulative model of an ordered outcome: P(level ≤ j) = F(threshold j − xβ − offset).

A row's chance is F(upper) − F(lower), at the two *bounds* of its level. Both are linear in the
coefficients, and for a logistic or normal F the log-likelihood is concave in them. Thresholds that
are out of order give a deviance of NaN, from which Newton's method steps back.

References
----------
McCullagh (1980). Regression models for ordinal data. Journal of the Royal Statistical Society B
42, 109-142.
Pratt (1981). Concavity of the log likelihood. Journal of the American Statistical Association 76,
103-106.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from ...aliases import Floats
from .base import RULED_OUT, Categorical


@dataclass(frozen=True)
class Latent:
    """A distribution that is symmetric about 0. `decay` is minus the slope of its log density."""

    log_cdf: Callable[[Floats], Floats]
    log_density: Callable[[Floats], Floats]
    decay: Callable[[Floats], Floats]
    quantile: Callable[[Floats], Floats]

    def between(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the log chance between two bounds, and its slopes in `lower` and in `upper`."""
        # An interval is mirrored into the left tail, where the cdf keeps its digits.
        near = self.log_cdf(np.minimum(upper, -lower))
        far = self.log_cdf(np.minimum(lower, -upper))
        log_chance = near + np.log(-np.expm1(far - near))
        by_lower = -np.exp(self.log_density(lower) - log_chance)
        by_upper = np.exp(self.log_density(upper) - log_chance)
        return log_chance, by_lower, by_upper


LATENTS = {
    "logistic": Latent(
        log_cdf=special.log_expit,
        log_density=lambda x: 2 * special.log_expit(np.abs(x)) - np.abs(x),
        decay=lambda x: np.tanh(x / 2),
        quantile=special.logit,
    ),
    "norm": Latent(
        log_cdf=special.log_ndtr,
        log_density=lambda x: -(x**2 + np.log(2 * np.pi)) / 2,
        decay=lambda x: np.where(np.isinf(x), 0, x),  # Where the density is 0, any number does.
        quantile=special.ndtri,
    ),
}
"""The latent distributions, under SciPy's names."""


@dataclass(frozen=True, eq=False)
class Ordinal(Categorical):
    """The likelihood of an ordered outcome, with P(level ≤ j) = F(threshold j − xβ − offset).

    F is the logistic or normal distribution `latent`. The coefficients are the thresholds and then
    β, for `rows` that are centred, since the thresholds span the constant. With `gives_expected`,
    `information` is the expected one unless the observed is asked for.
    """

    latent: Latent
    offset: Floats
    gives_expected: bool = False

    @property
    def thresholds(self) -> int:
        return len(self.counts) - 1

    @property
    def events(self) -> int:
        return int(self.counts.sum() - self.counts.max())

    def start(self, columns: Floats) -> Floats:
        shares = np.cumsum(self.counts[:-1]) / len(self.levels)
        return (self.latent.quantile(shares) + self.offset.mean()) @ columns[: self.thresholds]

    @cached_property
    def _gradients(self) -> tuple[Floats, Floats]:
        """The gradients of each row's lower bound, and of its upper, (n, coefficients) each."""
        lower, upper = (np.eye(len(self.counts), self.thresholds, k) for k in (-1, 0))
        return np.c_[lower[self.levels], -self.rows], np.c_[upper[self.levels], -self.rows]

    def _parts(self, coefficients: Floats, end: float = np.inf) -> tuple[Floats, Floats]:
        """Return the thresholds, with −`end` before them and `end` after, and each row's xβ."""
        thresholds, slopes = coefficients[: self.thresholds], coefficients[self.thresholds :]
        return np.concatenate([[-end], thresholds, [end]]), self.rows @ slopes

    def _own_bounds(self, predictor: Floats) -> tuple[Floats, Floats]:
        """Return the lower and upper bound of each row's observed level, (n,) each.

        A bound is threshold − xβ − offset, at `predictor`, which holds the thresholds and then β.
        """
        thresholds, linear = self._parts(predictor)
        linear = linear + self.offset
        return thresholds[self.levels] - linear, thresholds[self.levels + 1] - linear

    def _all_bounds(self, predictor: Floats) -> Floats:
        """Return threshold − xβ − offset for every threshold and row, (levels + 1, n).

        `predictor` holds the thresholds and then β. Level j lies between entries j and j + 1 of the
        first axis, whose ends are infinite.
        """
        thresholds, linear = self._parts(predictor)
        return thresholds[:, None] - linear - self.offset

    def _deviance_and_score(self, predictor: Floats) -> tuple[float, Floats]:
        log_chances, by_lower, by_upper = self.latent.between(*self._own_bounds(predictor))
        of_lower, of_upper = self._gradients
        return -2 * log_chances.sum(), by_lower @ of_lower + by_upper @ of_upper

    def _sum_of_squares(self, on_lower: Floats, on_upper: Floats, on_both: Floats) -> Floats:
        """Return a weighted sum over the rows of outer products, (coefficients, coefficients).

        With l and u the gradients of a row's lower and upper latent bound, the row adds ``on_lower
        * ll' + on_upper * uu' + on_both * (lu' + ul')``. Each weight is (n,).
        """
        of_lower, of_upper = self._gradients
        mixed = (of_lower.T * on_both) @ of_upper
        squares = (of_lower.T * on_lower) @ of_lower + (of_upper.T * on_upper) @ of_upper
        return squares + mixed + mixed.T

    def _information(self, predictor: Floats) -> Floats:
        lower, upper = self._own_bounds(predictor)
        _, by_lower, by_upper = self.latent.between(lower, upper)
        on_lower = by_lower * (by_lower + self.latent.decay(lower))
        on_upper = by_upper * (by_upper + self.latent.decay(upper))
        return self._sum_of_squares(on_lower, on_upper, by_lower * by_upper)

    @property
    def is_canonical(self) -> bool:
        return not self.gives_expected

    def with_expected_information(self) -> "Ordinal":
        return replace(self, gives_expected=True)

    def information(self, predictor: Floats, columns: Floats, observed: bool = False) -> Floats:
        if observed or not self.gives_expected:
            return super().information(predictor, columns)
        return columns.T @ self._expected_information(predictor) @ columns

    def _expected_information(self, predictor: Floats) -> Floats:
        """Return the expected information on all the coefficients.

        A level has two bounds, so the block of the thresholds is tridiagonal.
        """
        bounds = self._all_bounds(predictor)
        log_chances, by_lower, by_upper = self.latent.between(bounds[:-1], bounds[1:])
        roots = np.exp(log_chances / 2)
        lower, upper = roots * by_lower, roots * by_upper
        by_linear = -(lower + upper)
        diagonal = (upper[:-1] ** 2 + lower[1:] ** 2).sum(axis=1)
        beside = (lower * upper)[1:-1].sum(axis=1)
        thresholds = np.diag(diagonal) + np.diag(beside, 1) + np.diag(beside, -1)
        between = ((upper * by_linear)[:-1] + (lower * by_linear)[1:]) @ self.rows
        slopes = (self.rows.T * (by_linear**2).sum(axis=0)) @ self.rows
        return np.block([[thresholds, between], [between.T, slopes]])

    def _finite_margins(self, predictor: Floats) -> Floats:
        lower, upper = self._own_bounds(predictor)
        limit = self.latent.quantile(np.array(RULED_OUT))
        return self._sum_of_squares(1.0 * (lower > limit), 1.0 * (-upper > limit), 0 * self.offset)

    def _spread(self, predictor: Floats) -> float:
        chances = np.diff(np.exp(self.latent.log_cdf(self._all_bounds(predictor))), axis=0)
        return float(np.sum(chances - chances**3) / 3)

    def _scores_by_level(self, predictor: Floats, change: Floats) -> Floats:
        """Return the score along `change` that each row would have at each level, (levels, n).

        `predictor` holds the thresholds and then β, and `change` is a direction among those.
        """
        bounds = self._all_bounds(predictor)
        _, by_lower, by_upper = self.latent.between(bounds[:-1], bounds[1:])
        thresholds, linear = self._parts(change, end=0)
        moves = thresholds[:, None] - linear
        return by_lower * moves[:-1] + by_upper * moves[1:]

    def covariance_excess(
        self, predictor: Floats, columns: Floats, others: Floats, changes: Floats
    ) -> Floats:
        """Return the excess covariance of wrong models' scores, (tests, columns).

        See `Likelihood.covariance_excess`. Here a covariance with the true score is found as the
        slope of a mean in the true coefficients.
        """
        densities = np.exp(self.latent.log_density(self._all_bounds(predictor)[1:-1]))
        excess = np.empty(changes.shape)
        for test, change in enumerate(changes):
            wrong = np.mean([self._scores_by_level(other, change) for other in others[:, test]], 0)
            differences = wrong - self._scores_by_level(predictor, change)
            # To raise a bound moves chance from the level above it to the one below.
            by_bound = densities * (differences[:-1] - differences[1:])
            excess[test] = np.append(by_bound.sum(axis=1), -by_bound.sum(axis=0) @ self.rows)
        return excess @ columns
