"""The negative binomial likelihood with the variance μ + αμ², maximised over α at every predictor.

Derivatives are by t = log α, in which the likelihood is close to a parabola. With θ = 1/α,
differences of gamma functions cancel for a large θ, so there they come from Stirling's series.
If the score at α = 0 is not positive there is a peak at 0, where the counts are Poisson. A few
large counts that are fitted well can make such a peak while the others make a higher one.

Shapes: `means` is (models, rows), and `alphas` (models, 1).
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy import special
from statsmodels.genmod import families

from ...aliases import Floats
from .glm import Discrete

_STIRLING = 200.0
_SMALLEST_LOG_ALPHA = -25.0
_MOST_STEPS = 60
_FAR_APART = 4.0
_ROUNDING = 1e-7


class GammaPoisson:
    """The negative binomial likelihood of the counts `y`, as a function of their means and α."""

    def __init__(self, y: Floats) -> None:
        self.y = y
        self._distinct, self._inverse, counts = np.unique(y, False, True, True)
        self._counts = counts.astype(float)
        self._log_factorials = special.gammaln(self._distinct + 1) @ self._counts

    def best_alphas(self, means: Floats) -> Floats:
        """Return each model's maximum-likelihood α, (models, 1), given `means`, (models, rows)."""
        excess = (self.y - means) ** 2 - self.y
        start = excess.sum(axis=1) / (means**2).sum(axis=1)
        alphas = self._peaks(means, start)
        # This estimate gives every row much the same weight, so it finds the other peak.
        weights = (1 + means) ** -2.0
        start = (weights * excess).sum(axis=1) / (weights * means**2).sum(axis=1)
        doubtful = np.flatnonzero(start > _FAR_APART * alphas[:, 0])
        if len(doubtful):
            means = means[doubtful]
            first, second = alphas[doubtful], self._peaks(means, start[doubtful])
            log_means = np.log(np.maximum(means, 1e-300))
            gains = self.log_likelihood(log_means, means, second)
            gains -= self.log_likelihood(log_means, means, first)
            alphas[doubtful] = np.where(gains[:, None] > _ROUNDING, second, first)
        return alphas

    def _peaks(self, means: Floats, start: Floats) -> Floats:
        """Return each model's α at the local maximum uphill from its `start`, (models, 1).

        `means` is (models, rows) and `start` is (models,). The α is 0 unless `start` is positive
        and finite.
        """
        alphas = np.zeros(len(means))
        active = np.flatnonzero((start > 0) & np.isfinite(start))
        logs = np.log(np.clip(start[active], 1e-9, 30))
        for _ in range(_MOST_STEPS):
            if not len(active):
                break
            slopes, bends = self._derivatives(means[active], np.exp(logs)[:, None])
            steps = np.where(bends < 0, -slopes / bends, np.sign(slopes)).clip(-1.5, 1.5)
            logs = logs + steps
            alphas[active] = np.exp(logs)
            going = (np.abs(steps) > 1e-7) & (logs > _SMALLEST_LOG_ALPHA)
            active, logs = active[going], logs[going]
        return alphas[:, None]

    def log_likelihood(self, log_means: Floats, means: Floats, alphas: Floats) -> Floats:
        """Return each model's log-likelihood, (models,).

        `means` and their logs are (models, rows), and `alphas` is (models, 1).
        """
        thetas = 1 / np.maximum(alphas, 1e-150)
        by_row = self.y * log_means - (self.y + thetas) * np.log1p(means / thetas)
        by_count = _log_rising(self._distinct, thetas) @ self._counts
        return by_row.sum(axis=1) + by_count - self._log_factorials

    def _derivatives(self, means: Floats, alphas: Floats) -> tuple[Floats, Floats]:
        """Return the first two derivatives of the log-likelihood by log α, (models,) each.

        `means` is (models, rows), and `alphas` is (models, 1).
        """
        thetas, ratios = 1 / alphas, means * alphas
        shares, residuals = 1 / (1 + ratios), (means - self.y) * alphas
        first = (residuals * shares - np.log1p(ratios)).sum(axis=1)
        second = ((ratios - residuals * shares) * shares).sum(axis=1)
        first += _digamma_rise(self._distinct, thetas) @ self._counts
        second += _trigamma_rise(self._distinct, thetas) @ self._counts * thetas[:, 0]
        return -thetas[:, 0] * first, thetas[:, 0] * (first + second)

    def alpha_information(self, mean: Floats, alpha: float) -> float:
        """Return the observed information on log α, at `alpha` and with each row's `mean` fixed."""
        return float(-self._derivatives(mean[None], np.array([[alpha]]))[1][0])

    def alpha_scores(self, mean: Floats, alpha: float) -> Floats:
        """Return each row's derivative of the log-likelihood by log α."""
        rises = _digamma_rise(self._distinct, np.array([[1 / alpha]]))[0][self._inverse]
        own = alpha * (mean - self.y) / (1 + alpha * mean) - np.log1p(alpha * mean)
        return -(rises + own) / alpha


def _log_rising(y: Floats, thetas: Floats) -> Floats:
    """log Γ(y + θ) − log Γ(θ) − y·log θ."""
    small, ends = np.minimum(thetas, _STIRLING), thetas + y
    exact = special.gammaln(y + small) - special.gammaln(small) - y * np.log(small)
    tails = (1 / ends - 1 / thetas) / 12 - (ends**-3.0 - thetas**-3.0) / 360
    series = (ends - 0.5) * np.log1p(y / thetas) - y + tails
    return np.where(thetas < _STIRLING, exact, series)


def _digamma_rise(y: Floats, thetas: Floats) -> Floats:
    """ψ(y + θ) − ψ(θ)."""
    ends = thetas + y
    tails = (thetas**-2.0 - ends**-2.0) / 12 - (thetas**-4.0 - ends**-4.0) / 120
    series = np.log1p(y / thetas) + y / (2 * thetas * ends) + tails
    return np.where(thetas < _STIRLING, special.digamma(ends) - special.digamma(thetas), series)


def _trigamma_rise(y: Floats, thetas: Floats) -> Floats:
    """ψ'(y + θ) − ψ'(θ)."""
    ends = thetas + y
    tails = (ends**-2.0 - thetas**-2.0) / 2 + (ends**-3.0 - thetas**-3.0) / 6
    exact = special.zeta(2, ends) - special.zeta(2, thetas)
    return np.where(thetas < _STIRLING, exact, tails - y / (thetas * ends))


@dataclass(frozen=True, kw_only=True)
class Geometric(Discrete):
    """The model of ``loglike_method="geometric"``, whose variance is μ + μ²."""

    name: ClassVar[str] = "negativebinomial (geometric)"

    family: families.Family = field(default_factory=lambda: families.NegativeBinomial(alpha=1.0))


@dataclass(frozen=True, kw_only=True)
class NegativeBinomial(Discrete):
    """The negative binomial model with the variance μ + αμ², and α profiled out.

    The `family` only says that the outcome is a count.
    """

    name: ClassVar[str] = "negativebinomial"
    nuisance_names: ClassVar[tuple[str, ...]] = ("alpha",)

    family: families.Family = field(default_factory=lambda: families.NegativeBinomial(alpha=1.0))

    @cached_property
    def _counts(self) -> GammaPoisson:
        return GammaPoisson(self.y)

    @cached_property
    def _latest(self) -> list[Any]:
        """The last single predictor and its alpha, which several calls in a row need."""
        return [None, 0.0]

    def alpha(self, predictor: Floats) -> float:
        """Return the maximum-likelihood α at the linear `predictor`, which lacks the offset."""
        if not np.array_equal(self._latest[0], predictor):
            with np.errstate(all="ignore"):
                found = self._counts.best_alphas(self.mean(predictor)[None])
            self._latest[:] = predictor.copy(), float(found[0, 0])
        return self._latest[1]

    def evaluate(self, predictors: Floats) -> tuple[Floats, Floats]:
        log_means = predictors + self.offset
        means = np.exp(log_means)
        if len(predictors) == 1:
            alphas = np.array([[self.alpha(predictors[0])]])
        else:
            alphas = self._counts.best_alphas(means)
        deviances = -2 * self._counts.log_likelihood(log_means, means, alphas)
        return deviances, (self.y - means) / (1 + alphas * means)

    def row_weights(self, predictor: Floats) -> Floats:
        mean = self.mean(predictor)
        return mean / (1 + self.alpha(predictor) * mean)

    @property
    def is_canonical(self) -> bool:
        return False

    def with_alpha(self, predictor: Floats, columns: Floats) -> tuple[Floats, float]:
        """Return the observed information between the coefficients and log α, and that on log α.

        The coefficients are those of the design matrix `columns`, at the linear `predictor` and its
        best α. The first result is (columns,). The second is infinite if α is 0 or that information
        is not positive.
        """
        mean, alpha = self.mean(predictor), self.alpha(predictor)
        if alpha == 0:
            return np.zeros(columns.shape[1]), np.inf
        between = alpha * mean * (self.y - mean) / (1 + alpha * mean) ** 2
        own = self._counts.alpha_information(mean, alpha)
        return between @ columns, own if own > 0 else np.inf

    def _observed_information(self, predictor: Floats, columns: Floats) -> Floats:
        mean, alpha = self.mean(predictor), self.alpha(predictor)
        roots = np.sqrt(mean * (1 + alpha * self.y)) / (1 + alpha * mean)
        weighted = columns * roots[:, None]
        between, own = self.with_alpha(predictor, columns)
        return weighted.T @ weighted - np.outer(between, between) / own

    def row_scores(self, predictor: Floats, columns: Floats) -> Floats:
        """Return each row's part of the score, less its regression on the score of α.

        The observed information allows for α in the same way.
        """
        scores = super().row_scores(predictor, columns)
        between, own = self.with_alpha(predictor, columns)
        if np.isinf(own):
            return scores
        of_alpha = self._counts.alpha_scores(self.mean(predictor), self.alpha(predictor))
        return scores - np.outer(of_alpha, between / own)

    def _residual_factors(self, predictor: Floats) -> Floats:
        return 1 / (1 + self.alpha(predictor) * self.mean(predictor))

    @cached_property
    def least_deviance(self) -> float:
        log_y = np.log(np.maximum(self.y, 1e-300))[None]
        return float(-2 * self._counts.log_likelihood(log_y, self.y[None], np.zeros((1, 1)))[0])

    def overdispersion(self, predictor: Floats, columns: Floats) -> str | None:
        return None

    def small_sample_factor(self, predictor: Floats, rank: int) -> float:
        """Return the factor that inflates the variance of estimates in a small sample.

        It is 1 + rank / (4 Σw) + s (rank + 1) / (n − rank − 1), for a model with `rank`
        coefficients. Here w = μ / (1 + αμ) at its linear `predictor`, and s is the share of the
        variance that is due to α, averaged with the weights w. The last part allows for α being too
        small, like any variance, by the proportion of the rows that the fit has used.
        """
        weights, mean = self.row_weights(predictor), self.mean(predictor)
        due_to_alpha = 1 - weights @ (weights / mean) / weights.sum()
        for_alpha = due_to_alpha * (rank + 1) / max(self.nobs - rank - 1, 1)
        return 1 + rank / (4 * weights.sum()) + for_alpha
