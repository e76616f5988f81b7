"""Negative binomial regression. Alpha is maximised at every predictor, so it is no coefficient."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from types import SimpleNamespace
from typing import Any, ClassVar

import numpy as np
from statsmodels.discrete import discrete_model
from statsmodels.genmod import families

from ..arrays import Floats
from ..design.coding import Coding
from .base import Nuisance
from .discrete import Discrete
from .gamma_poisson import GammaPoisson
from .negative_binomial_truth import NegativeBinomialTruth
from .newton import maximise
from .truth import Assumptions, Truth

_ALMOST_POISSON = 1e-9
_CLASSES = (
    discrete_model.NegativeBinomial,
    discrete_model.NegativeBinomialResults,
    discrete_model.NegativeBinomialResultsWrapper,
)


@dataclass(frozen=True, kw_only=True)
class Geometric(Discrete):
    """``loglike_method="geometric"``: the variance is μ + μ²."""

    name: ClassVar[str] = "negativebinomial (geometric)"
    classes: ClassVar[tuple[Any, Any, Any]] = _CLASSES
    model_options: ClassVar[dict[str, Any]] = {"loglike_method": "geometric"}

    family: Any = field(default_factory=lambda: families.NegativeBinomial(alpha=1.0))


@dataclass(frozen=True, kw_only=True)
class NegativeBinomial(Discrete):
    """The variance is μ + αμ². The `family` only says that the outcome is a count."""

    name: ClassVar[str] = "negativebinomial"
    classes: ClassVar[tuple[Any, Any, Any]] = _CLASSES
    nuisance_names: ClassVar[tuple[str, ...]] = ("alpha",)

    family: Any = field(default_factory=lambda: families.NegativeBinomial(alpha=1.0))

    @cached_property
    def _counts(self) -> GammaPoisson:
        return GammaPoisson(self.y)

    @cached_property
    def _latest(self) -> list[Any]:
        """The last single predictor and its alpha, which several calls in a row need."""
        return [None, 0.0]

    def alpha(self, predictor: Floats) -> float:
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

    def _with_alpha(self, predictor: Floats, columns: Floats) -> tuple[Floats, float]:
        """The observed information between the coefficients and log alpha, and on log alpha."""
        mean, alpha = self.mean(predictor), self.alpha(predictor)
        if alpha == 0:
            return np.zeros(columns.shape[1]), np.inf
        between = alpha * mean * (self.y - mean) / (1 + alpha * mean) ** 2
        own = self._counts.alpha_information(mean, alpha)
        return between @ columns, own if own > 0 else np.inf

    def observed_information(self, predictor: Floats, columns: Floats) -> Floats:
        mean, alpha = self.mean(predictor), self.alpha(predictor)
        roots = np.sqrt(mean * (1 + alpha * self.y)) / (1 + alpha * mean)
        weighted = columns * roots[:, None]
        between, own = self._with_alpha(predictor, columns)
        return weighted.T @ weighted - np.outer(between, between) / own

    def row_scores(self, predictor: Floats, columns: Floats) -> Floats:
        """Less their regression on the score of alpha, as the observed information is."""
        scores = super().row_scores(predictor, columns)
        between, own = self._with_alpha(predictor, columns)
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

    def baseline(self, predictor: Floats) -> float:
        return 0.0

    def overdispersion(self, predictor: Floats, columns: Floats) -> str | None:
        return None

    def small_sample_factor(self, predictor: Floats, rank: int) -> float:
        """Like a variance, alpha is too small by the share of the rows that the fit has used."""
        weights, mean = self.row_weights(predictor), self.mean(predictor)
        due_to_alpha = 1 - weights @ (weights / mean) / weights.sum()
        for_alpha = due_to_alpha * (rank + 1) / max(self.nobs - rank - 1, 1)
        return 1 + rank / (4 * weights.sum()) + for_alpha

    def nuisance(self, predictor: Floats, columns: Floats, covariance: Floats) -> Nuisance:
        alpha = self.alpha(predictor)
        between, own = self._with_alpha(predictor, columns)
        if np.isinf(own):
            note = (
                "The counts show no overdispersion, so alpha is 0 and the fit is the Poisson "
                "one. At that limit alpha has no standard error, p-value or interval."
            )
            return Nuisance(
                np.array([alpha]), np.zeros((len(between), 1)), np.zeros((1, 1)), [note]
            )
        pull = between / own
        with_coefficients = -alpha * covariance @ pull
        variance = alpha**2 * (1 / own + pull @ covariance @ pull)
        return Nuisance(np.array([alpha]), with_coefficients[:, None], np.array([[variance]]), [])

    def truth(self, assumed: Assumptions) -> Truth:
        return NegativeBinomialTruth(self, assumed)

    def fit(self, model: Any, keywords: Mapping[str, Any]) -> Any:
        """Our own maximum, since statsmodels' optimisers fail as alpha nears 0."""
        start = keywords.get("start_params")
        start = self.start(model.exog) if start is None else start
        found = maximise(self, model.exog, start, most_steps=keywords.get("maxiter"))
        return SimpleNamespace(
            params=found.params,
            normalized_cov_params=np.linalg.pinv(found.derivatives.information),
            scale=1.0,
            llf=-found.derivatives.deviance / 2,
            converged=found.converged,
        )

    def predict(self, fit: Any, coding: Coding, *args: Any, **kwargs: Any) -> Any:
        return super().predict(_off_the_limit(fit), coding, *args, **kwargs)

    def on_rows(self, fit: Any, coding: Coding, method: Any, *args: Any, **kwargs: Any) -> Any:
        fit = _off_the_limit(fit)
        return super().on_rows(fit, coding, getattr(fit, method.__name__), *args, **kwargs)

    def results(self, model: Any, params: Floats, unscaled: Floats, scale: float) -> Any:
        model._transparams = False  # Alpha is given as it is, not as its log.
        fit = super().results(model, params, unscaled, scale)
        if self.design.has_rows:
            predictor = model.exog @ params[:-1]
            fit._results._cache["llf"] = float(-self.evaluate(predictor[None])[0][0] / 2)
            constant = np.ones((len(predictor), 1))
            null = maximise(self, constant, self.start(constant))
            fit._results._cache["llnull"] = -null.derivatives.deviance / 2
        return fit


def _off_the_limit(fit: Any) -> Any:
    """statsmodels' probabilities divide by alpha, so they get a tiny one in place of 0."""
    if np.asarray(fit.params)[-1] > 0:
        return fit
    moved = copy.copy(getattr(fit, "_results", fit))
    moved.params = np.append(moved.params[:-1], _ALMOST_POISSON)
    return moved
