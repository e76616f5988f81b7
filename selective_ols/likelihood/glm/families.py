"""statsmodels' GLM families: as plain data, and as quick functions for the canonical links.

The logistic and Poisson likelihoods straight from the predictor keep their digits where a fitted
mean has been rounded to 0 or 1. They are also several times quicker than the general route
through a family's link and variance.
"""

import copy
import inspect
from abc import ABC, abstractmethod
from types import ModuleType
from typing import Any

import numpy as np
from scipy import special, stats
from statsmodels.genmod import families

from ...aliases import Floats, State


def own_copy(family: families.Family) -> families.Family:
    """A family for one model. statsmodels stores a binomial model's trials in its family."""
    family = copy.copy(family)
    if isinstance(family, families.Binomial):
        family.n = 1
    return family


def has_own_variance(family: families.Family) -> bool:
    """Whether the user has replaced the variance function of one of statsmodels' families."""
    saved = _dump(family, families)
    if not isinstance(saved, tuple):
        return False
    usual = _load(saved, families).variance
    return type(usual) is not type(family.variance) or vars(usual) != vars(family.variance)


def dump_family(family: families.Family) -> State:
    variance = family.variance if has_own_variance(family) else None
    return {"family": _dump(family, families), "variance": variance}


def load_family(state: Any) -> families.Family:
    family = _load(state["family"], families)
    if state.get("variance") is not None:
        family.variance = state["variance"]
    return family


def _dump(value: Any, module: ModuleType) -> Any:
    """One of `module`'s classes by its name and arguments; the user's own object as it is."""
    name = type(value).__name__
    if getattr(module, name, None) is not type(value):
        return value
    names = inspect.signature(type(value)).parameters
    arguments = {
        key: getattr(value, key) for key in names if key != "check_link" and hasattr(value, key)
    }
    if type(arguments.get("dbn")) is type(stats.norm):
        del arguments["dbn"]  # It is the default, and would bring SciPy's internals into the file.
    if "link" in arguments:
        arguments["link"] = _dump(arguments["link"], families.links)
    return name, arguments


def _load(saved: Any, module: ModuleType) -> Any:
    if not isinstance(saved, tuple):
        return saved
    name, arguments = saved
    if "link" in arguments:
        link = _load(arguments["link"], families.links)
        arguments = {**arguments, "link": link, "check_link": False}
    return getattr(module, name)(**arguments)


_CACHED_CELLS = 12_000
"""Arithmetic on arrays of this size stays in the processor's cache."""
_FEWEST_ROWS = 200
_MOST_LOG_ODDS = 700.0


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
        # Work with the odds against each row's commoner outcome, which keep their digits near 0.
        self._signs = np.where(y > 0.5, -1.0, 1.0)
        self._rarer = np.minimum(y, 1 - y)
        self._signed_weights = self._signs * weights
        self._has_equal_weights = bool((weights == weights[0]).all())

    def evaluate(self, predictors: Floats) -> tuple[Floats, Floats]:
        losses, slopes = np.full(len(predictors), self._saturated), np.empty(predictors.shape)
        size = max(_CACHED_CELLS // len(predictors), _FEWEST_ROWS)
        for first in range(0, len(self.y), size):
            rows = slice(first, first + size)
            log_odds = predictors[:, rows] * self._signs[rows]
            losses -= log_odds @ (self._rarer[rows] * self.weights[rows])
            odds = np.exp(np.minimum(log_odds, _MOST_LOG_ODDS))
            whole = 1 + odds
            losses += self._sum_of_logs(whole, log_odds, rows)
            odds /= whole
            np.subtract(self._rarer[rows], odds, out=odds)
            np.multiply(odds, self._signed_weights[rows], out=slopes[:, rows])
        return 2 * losses, slopes

    def _sum_of_logs(self, whole: Floats, log_odds: Floats, rows: slice) -> Floats:
        """The weighted sums of log(1 + odds). One logarithm of a product is much quicker."""
        if self._has_equal_weights:
            with np.errstate(over="ignore"):
                products = np.multiply.reduceat(whole, np.arange(0, whole.shape[1], 100), axis=1)
            if products.max() < np.exp(_MOST_LOG_ODDS):
                return self.weights[0] * np.log(products).sum(axis=1)
        return np.maximum(np.log(whole), log_odds) @ self.weights[rows]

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


def canonical_form(family: families.Family) -> type[Canonical] | None:
    forms = {
        (families.Binomial, families.links.Logit): Logistic,
        (families.Poisson, families.links.Log): LogLinear,
    }
    return forms.get((type(family), type(family.link)))
