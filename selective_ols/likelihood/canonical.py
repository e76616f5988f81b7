"""The logistic and Poisson likelihoods by row, straight from the predictor.

These keep their digits where a fitted mean has been rounded to 0 or 1, and are several
times quicker than the general route through a family's link and variance.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import special
from statsmodels.genmod import families

from ..arrays import Floats


class Canonical(ABC):
    """A family under its canonical link, for the response `y` with these prior `weights`."""

    def __init__(self, y: Floats, weights: Floats) -> None:
        self.y, self.weights = y, weights

    @abstractmethod
    def evaluate(self, predictors: Floats) -> tuple[Floats, Floats]:
        """As `Likelihood.evaluate`, for predictors that include the offset."""

    @abstractmethod
    def row_weights(self, predictor: Floats) -> Floats: ...


class Logistic(Canonical):
    def __init__(self, y: Floats, weights: Floats) -> None:
        super().__init__(y, weights)
        self._saturated = -weights @ (special.entr(y) + special.entr(1 - y))

    def evaluate(self, predictors: Floats) -> tuple[Floats, Floats]:
        # Work from the likelier outcome, whose chance is 1 / (1 + odds against).
        is_positive = ~np.signbit(predictors)
        against = np.abs(predictors)
        np.exp(np.negative(against, out=against), out=against)
        slopes = self.y - is_positive
        losses = np.log1p(against)
        losses -= slopes * predictors
        against /= against + 1
        slopes += np.copysign(against, predictors, out=against)
        slopes *= self.weights
        return 2 * (losses @ self.weights + self._saturated), slopes

    def row_weights(self, predictor: Floats) -> Floats:
        against = np.exp(-np.abs(predictor))
        return self.weights * against / (1 + against) ** 2


class LogLinear(Canonical):
    def __init__(self, y: Floats, weights: Floats) -> None:
        super().__init__(y, weights)
        self._log_y = np.log(np.where(y > 0, y, 1))

    def evaluate(self, predictors: Floats) -> tuple[Floats, Floats]:
        residuals = self.y - np.exp(predictors)
        losses = self.y * (self._log_y - predictors) - residuals
        return 2 * losses @ self.weights, residuals * self.weights

    def row_weights(self, predictor: Floats) -> Floats:
        return self.weights * np.exp(predictor)


def canonical_form(family: Any) -> type[Canonical] | None:
    forms = {
        (families.Binomial, families.links.Logit): Logistic,
        (families.Poisson, families.links.Log): LogLinear,
    }
    return forms.get((type(family), type(family.link)))
