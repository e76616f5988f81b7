"""The likelihoods of the usual families and links, straight from the linear predictor.

statsmodels goes through the mean, which it rounds away from 0 and 1. That caps the loss of a row
that is grossly misfitted, and so moves the maximum. These forms work in logs and keep their
digits. They are also several times quicker.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special
from statsmodels.genmod import families
from statsmodels.genmod.families import links

from ...aliases import Floats

_CACHED_CELLS = 12_000
"""Arithmetic on arrays of this size stays in the processor's cache."""
_FEWEST_ROWS = 200
_MOST_LOG_ODDS = 700.0


class Form(ABC):
    """The log-likelihood of a GLM family under one link, computed without rounding the mean.

    `y` is the response and `weights` are its prior weights. The methods take linear predictors that
    include any offset.
    """

    is_canonical = True

    def __init__(self, y: Floats, weights: Floats) -> None:
        self.y, self.weights = y, weights

    @abstractmethod
    def evaluate(self, predictors: Floats) -> tuple[Floats, Floats]:
        """Return each model's deviance, (models,), and the gradients of its log-likelihood.

        `predictors` is (models, rows), linear predictors with any offset. The gradients are by
        these, and have their shape.
        """

    @abstractmethod
    def row_weights(self, predictor: Floats) -> Floats:
        """Return the expected information on each row's linear predictor: its weight in IRLS."""

    def observed_weights(self, predictor: Floats) -> Floats:
        """Return the observed information on each row's linear predictor.

        The default is the expected information, which is the same under a canonical link.
        """
        return self.row_weights(predictor)

    def residual_factors(self, predictor: Floats) -> Floats:
        """Return (dμ/dη) / V(μ) for each row, at the linear predictor η.

        It turns y − μ into the row's score, up to its weight. The default, 1, is for a canonical
        link.
        """
        return np.ones(len(predictor))


class Logistic(Form):
    """A binomial outcome under the logit link."""

    def __init__(self, y: Floats, weights: Floats) -> None:
        super().__init__(y, weights)
        self._saturated = _saturated_binomial(y, weights)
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
        """Return each model's weighted sum of log(1 + odds) over `rows`. `whole` is 1 + odds.

        With equal weights it takes one logarithm of a product, which is much quicker.
        """
        if self._has_equal_weights:
            with np.errstate(over="ignore"):
                products = np.multiply.reduceat(whole, np.arange(0, whole.shape[1], 100), axis=1)
            if products.max() < np.exp(_MOST_LOG_ODDS):
                return self.weights[0] * np.log(products).sum(axis=1)
        return np.maximum(np.log(whole), log_odds) @ self.weights[rows]

    def row_weights(self, predictor: Floats) -> Floats:
        against = np.exp(-np.abs(predictor))
        return self.weights * against / (1 + against) ** 2


class LogLinear(Form):
    """A Poisson outcome under the log link."""

    def __init__(self, y: Floats, weights: Floats) -> None:
        super().__init__(y, weights)
        self._log_y = np.log(np.where(y > 0, y, 1))

    def evaluate(self, predictors: Floats) -> tuple[Floats, Floats]:
        residuals = self.y - np.exp(predictors)
        losses = self.y * (self._log_y - predictors) - residuals
        return 2 * losses @ self.weights, residuals * self.weights

    def row_weights(self, predictor: Floats) -> Floats:
        return self.weights * np.exp(predictor)


def _saturated_binomial(y: Floats, weights: Floats) -> float:
    """Return the log-likelihood of the saturated model, without binomial coefficients."""
    return -weights @ (special.entr(y) + special.entr(1 - y))


class _Chances(NamedTuple):
    """The chance F(x) of a binomial outcome at some linear predictors x, and its slopes.

    `log_yes` and `log_no` are log F and log(1 − F). With f the derivative of F, `rise` is f / F,
    `fall` is f / (1 − F), and `decay` is −f' / f.
    """

    log_yes: Floats
    log_no: Floats
    rise: Floats
    fall: Floats
    decay: Floats | float


_Link = Callable[[Floats], _Chances]


def _probit(x: Floats) -> _Chances:
    rise, fall = (np.sqrt(2 / np.pi) / special.erfcx(sign * x / np.sqrt(2)) for sign in (-1, 1))
    return _Chances(special.log_ndtr(x), special.log_ndtr(-x), rise, fall, x)


def _cloglog(x: Floats) -> _Chances:
    hazard = np.exp(x.clip(-_MOST_LOG_ODDS, _MOST_LOG_ODDS))
    log_yes = np.where(x < -_MOST_LOG_ODDS, x, np.log(-np.expm1(-hazard)))
    return _Chances(log_yes, -hazard, 1 / special.exprel(hazard), hazard, hazard - 1)


def _log(x: Floats) -> _Chances:
    no = np.where(x < 0, -np.expm1(np.minimum(x, 0)), np.nan)
    return _Chances(x, np.log(no), np.ones(x.shape), np.exp(np.minimum(x, 0)) / no, -1.0)


def _complementary_log(x: Floats) -> _Chances:
    """Return the chances at `x` under the link 1 − exp(x), which falls."""
    other = _log(x)
    return _Chances(other.log_no, other.log_yes, -other.fall, -other.rise, other.decay)


def _mirrored(link: _Link, x: Floats) -> _Chances:
    """Return the chances at `x` under the link 1 − F(−x), where F is that of `link`."""
    other = link(-x)
    return _Chances(other.log_no, other.log_yes, other.fall, other.rise, -other.decay)


class Binomial(Form):
    """A binomial outcome under a link that is not the logit."""

    is_canonical = False

    def __init__(self, link: _Link, y: Floats, weights: Floats) -> None:
        super().__init__(y, weights)
        self._link, self._saturated = link, _saturated_binomial(y, weights)
        self._yes, self._no = weights * y, weights * (1 - y)

    def evaluate(self, predictors: Floats) -> tuple[Floats, Floats]:
        at = self._link(predictors)
        losses = self._saturated - at.log_yes @ self._yes - at.log_no @ self._no
        return 2 * losses, self._yes * at.rise - self._no * at.fall

    def row_weights(self, predictor: Floats) -> Floats:
        at = self._link(predictor)
        return self.weights * (at.rise * at.fall)

    def observed_weights(self, predictor: Floats) -> Floats:
        _, _, rise, fall, decay = self._link(predictor)
        return self._yes * rise * (rise + decay) + self._no * fall * (fall - decay)

    def residual_factors(self, predictor: Floats) -> Floats:
        at = self._link(predictor)
        return at.rise + at.fall


class FixedAlpha(Form):
    """A negative binomial outcome with a known `alpha`, under the log link."""

    is_canonical = False

    def __init__(self, alpha: float, y: Floats, weights: Floats) -> None:
        super().__init__(y, weights)
        self._log_alpha, self._sizes = np.log(alpha), y + 1 / alpha
        self._saturated = special.xlogy(y, y) - self._sizes * np.log1p(alpha * y)

    def evaluate(self, predictors: Floats) -> tuple[Floats, Floats]:
        log_odds = predictors + self._log_alpha
        losses = self._saturated - self.y * predictors - self._sizes * special.log_expit(-log_odds)
        slopes = self.y - self._sizes * special.expit(log_odds)
        return 2 * losses @ self.weights, slopes * self.weights

    def row_weights(self, predictor: Floats) -> Floats:
        return self.weights * special.expit(predictor + self._log_alpha) / np.exp(self._log_alpha)

    def observed_weights(self, predictor: Floats) -> Floats:
        share = special.expit(predictor + self._log_alpha)
        return self.weights * self._sizes * share * self.residual_factors(predictor)

    def residual_factors(self, predictor: Floats) -> Floats:
        return special.expit(-predictor - self._log_alpha)


_BINOMIAL_LINKS: dict[str, _Link] = {
    "probit": _probit,
    "cloglog": _cloglog,
    "loglog": partial(_mirrored, _cloglog),
    "log": _log,
    "logc": _complementary_log,
}


def form_of(family: families.Family, y: Floats, weights: Floats) -> Form | None:
    """Return the accurate likelihood of `family`, for the response `y` and its prior `weights`.

    There is one for a binomial under the logit, probit, cloglog, loglog, log or logc link, and for
    a Poisson or negative binomial under the log link. Any other, or a user's subclass, gives None.
    """
    kind, link = type(family), type(family.link)
    # statsmodels also has each link under its name in lower case.
    name = link.__name__.lower() if link.__module__ == links.__name__ else None
    if kind is families.Binomial and name in _BINOMIAL_LINKS:
        return Binomial(_BINOMIAL_LINKS[name], y, weights)
    if kind is families.Binomial and name == "logit":
        return Logistic(y, weights)
    if kind is families.Poisson and name == "log":
        return LogLinear(y, weights)
    if kind is families.NegativeBinomial and name == "log" and family.alpha > 0:
        return FixedAlpha(family.alpha, y, weights)
    return None
