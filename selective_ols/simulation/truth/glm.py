"""The truth of a generalised linear model: draws from its family, and the fit to its mean.

A row of weight w is the average of w observations, so that its variance is divided by w. The score
is linear in the response, so the expected likelihood is largest at the fit to the mean.

For a negative binomial model that fit depends on alpha, and a model that leaves terms out takes
their effect for overdispersion. So alpha, too, is where the expected likelihood is largest.
Its score holds digamma(y + r) - digamma(r), with r = 1 / alpha. The expectation of that is
∫ exp(-rt) (1 - E exp(-ty)) / (1 - exp(-t)) dt, which costs the same however large the counts are.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import optimize
from statsmodels.genmod import families

from ...aliases import Floats
from ...design.design import Design
from ...likelihood.formula import FormulaLikelihood
from ...likelihood.glm.families import has_own_variance
from ...likelihood.glm.glm import Glm
from ...likelihood.glm.outcomes import is_whole, outcome_of
from ...likelihood.newton import Maximum, maximise
from ...messages import check_number, listing
from .base import Assumptions, Truth, with_response

Draw = Callable[[np.random.Generator, Floats, Floats], Floats]
"""Takes a generator, the means and the weights, and gives an outcome for each row."""
_LOG_STEP = 0.25
_LOG_ALPHAS = np.log([1e-8, 1e4])


@dataclass(frozen=True)
class Law:
    """A function that draws outcomes, and the dispersion that scales the family's variance.

    ``draw(rng, means, weights)`` gives an outcome for each row, whose variance is divided by its
    weight.
    """

    draw: Draw
    dispersion: float = 1.0


def law_of(family: families.Family, assumed: Assumptions) -> Law:
    """Return how to draw outcomes from `family`, with the sigma or dispersion in `assumed`.

    Raise ValueError if one that is needed is missing, if one does not apply, or if the family has
    no distribution to draw from.
    """
    name = f"the {type(family).__name__} family"
    if has_own_variance(family):
        raise ValueError(
            "A variance function of your own gives no distribution to draw from. Give glm a "
            "family with its usual variance."
        )
    if isinstance(family, families.Binomial | families.Poisson):
        assumed.allow_only(None, name)
        return Law(_binomial if isinstance(family, families.Binomial) else _poisson)
    if isinstance(family, families.Gaussian):
        assumed.allow_only("sigma", name)
        sigma = required("sigma", assumed.sigma, f"the true sd of {name}", "res.scale ** 0.5")
        return Law(partial(_gaussian, sigma), sigma**2)
    assumed.allow_only("dispersion", name)
    if isinstance(family, families.NegativeBinomial):
        alpha = family.alpha if assumed.dispersion is None else assumed.dispersion
        return Law(partial(_negative_binomial, alpha) if alpha > 0 else _poisson)
    draw = _with_dispersion(family, name)
    dispersion = required("dispersion", assumed.dispersion, f"that of {name}", "res.scale")
    return Law(partial(draw, check_number("dispersion", dispersion)), dispersion)


def required(argument: str, value: float | None, meaning: str, example: str) -> float:
    """Return `value`, or raise a ValueError that asks for `argument` if it is None.

    The message gives the argument's `meaning`, and `example` as code for a value.
    """
    if value is None:
        raise ValueError(f"{argument} is needed: {meaning}. Give it, as in {argument}={example}.")
    return value


def _with_dispersion(family: families.Family, name: str) -> Callable[..., Floats]:
    """Return the function that draws from a gamma, inverse Gaussian or Tweedie family.

    It takes the dispersion, a generator, the means and the weights. For any other family, or a
    Tweedie power outside (1, 2), raise a ValueError that calls the family `name`.
    """
    if isinstance(family, families.Gamma):
        return _gamma
    if isinstance(family, families.InverseGaussian):
        return _inverse_gaussian
    if isinstance(family, families.Tweedie) and 1 < family.var_power < 2:
        return partial(_tweedie, family.var_power)
    raise ValueError(
        f"simulate cannot draw from {name} as given. Use Binomial, Poisson, NegativeBinomial, "
        "Gaussian, Gamma, InverseGaussian, or Tweedie with a var_power between 1 and 2."
    )


def _binomial(rng: np.random.Generator, mean: Floats, weights: Floats) -> Floats:
    trials = np.round(weights).astype(int)
    return rng.binomial(trials, mean) / trials


def _poisson(rng: np.random.Generator, mean: Floats, weights: Floats) -> Floats:
    return rng.poisson(mean * weights) / weights


def _negative_binomial(
    alpha: float, rng: np.random.Generator, mean: Floats, weights: Floats
) -> Floats:
    return _poisson(rng, _gamma(alpha, rng, mean, weights), weights)


def _gaussian(sigma: float, rng: np.random.Generator, mean: Floats, weights: Floats) -> Floats:
    return mean + sigma * rng.standard_normal(len(mean)) / np.sqrt(weights)


def _gamma(dispersion: float, rng: np.random.Generator, mean: Floats, weights: Floats) -> Floats:
    shape = weights / dispersion
    return rng.gamma(shape, mean / shape)


def _inverse_gaussian(
    dispersion: float, rng: np.random.Generator, mean: Floats, weights: Floats
) -> Floats:
    return rng.wald(mean, weights / dispersion)


def _tweedie(
    power: float, dispersion: float, rng: np.random.Generator, mean: Floats, weights: Floats
) -> Floats:
    """Draw a Tweedie outcome for each row, as the sum of a Poisson number of gamma amounts.

    Its variance is ``dispersion * mean**power / weights``, for a `power` between 1 and 2.
    """
    expected_count = weights * mean ** (2 - power) / (dispersion * (2 - power))
    shape = (2 - power) / (power - 1)
    return rng.gamma(shape * rng.poisson(expected_count), mean / (shape * expected_count))


class GlmTruth(Truth):
    """Draws independent outcomes from `family` on the rows of `likelihood`.

    `assumed` has their means and any sigma or dispersion. `weights` are each row's trials or
    ``var_weights``.
    """

    def __init__(
        self,
        likelihood: FormulaLikelihood,
        family: families.Family,
        weights: Floats,
        assumed: Assumptions,
    ) -> None:
        self._design, self._weights, self._mean = likelihood.design, weights, assumed.mean
        self._has_two_columns = likelihood.endog().ndim == 2
        self._law = law_of(family, assumed)
        self._check_weights(has_trials=outcome_of(family).highest == 1)
        self._check_mean(family)
        noiseless = likelihood.on(self._with_outcomes(self._mean))
        # The dispersion moves no maximum, but tells Newton's method when it is done.
        self._noiseless = replace(noiseless, dispersion=self._law.dispersion)

    def _check_weights(self, has_trials: bool) -> None:
        extras = self._design.extras
        if np.any(extras.get("freq_weights", 1) != 1):
            raise ValueError(
                "simulate cannot keep freq_weights, since the copies of a row would draw "
                "different outcomes. For counts in a column w, give glm "
                "data.loc[data.index.repeat(data.w)].drop(columns='w') instead."
            )
        if self._has_two_columns and np.any(extras.get("var_weights", 1) != 1):
            raise ValueError(
                "simulate takes var_weights for the trials of a share, but this response has "
                "trials of its own. Give glm the share as the response, or leave var_weights out."
            )
        if has_trials and not is_whole(self._weights).all():
            raise ValueError(
                "simulate needs a whole number of trials in each row, from var_weights or from "
                "successes and failures. Round them or, if they are sampling weights, leave "
                "var_weights out."
            )

    def _check_mean(self, family: families.Family) -> None:
        outcome = outcome_of(family)
        # At a limit, a true coefficient could be infinite.
        outside = (self._mean <= outcome.lowest) | (self._mean >= outcome.highest)
        if outside.any():
            limits = "above 0 and below 1" if outcome.highest == 1 else "above 0"
            raise ValueError(
                f"mean must be {limits} for the {outcome.family_name} family, but is not in "
                f"{outside.sum():,} of the rows ({listing(self._design.index[outside], 4)}). Give "
                "the mean of the response, as res.predict() does, not the linear predictor; and "
                "clip values that are at a limit."
            )

    def _with_outcomes(self, y: Floats) -> Design:
        """Return the design with the response `y`, as successes and failures if it had both."""
        if self._has_two_columns:
            y = np.column_stack([y, 1 - y]) * self._weights[:, None]
        return with_response(self._design, y)

    def draw(self, rng: np.random.Generator) -> Design:
        design = self._with_outcomes(self._law.draw(rng, self._mean, self._weights))
        if self._has_two_columns:  # A share times its trials is whole only up to rounding.
            return with_response(design, np.round(design.response.values))
        return design

    def coefficients(self, columns: Floats) -> Floats | None:
        found = maximise(self._noiseless, columns, self._noiseless.start(columns))
        return found.params if found.converged else None


_NODES = np.exp(np.arange(-55, 15, _LOG_STEP))
"""The nodes t of the integral in alpha's score, evenly spaced in log t.

On that scale the trapezoidal rule is exact to rounding.
"""


class NegativeBinomialTruth(GlmTruth):
    """Negative binomial draws, for a model that estimates alpha along with its coefficients."""

    def __init__(self, likelihood: FormulaLikelihood, assumed: Assumptions) -> None:
        assumed.allow_only("dispersion", "negativebinomial")
        meaning = "the true alpha of the variance μ + αμ²"
        alpha = required("dispersion", assumed.dispersion, meaning, "res.params['alpha']")
        family, weights = families.NegativeBinomial(alpha=1.0), np.ones(len(assumed.mean))
        super().__init__(likelihood, family, weights, assumed)
        self._integrand = np.array([_integrand(t, assumed.mean, alpha) for t in _NODES])

    def coefficients(self, columns: Floats) -> Floats | None:
        log_alpha, highest = _LOG_ALPHAS
        if self._score(highest, columns) < 0:
            return None
        if self._score(log_alpha, columns) < 0:
            log_alpha = optimize.brentq(self._score, log_alpha, highest, (columns,), xtol=1e-9)
        found = self._fit(np.exp(log_alpha), columns)[1]
        return found.params if found.converged else None

    def _fit(self, alpha: float, columns: Floats) -> tuple[Glm, Maximum]:
        """Return the likelihood of the true means at a fixed `alpha`, and its maximum."""
        fixed = Glm(family=families.NegativeBinomial(alpha=alpha)).on(self._noiseless.design)
        return fixed, maximise(fixed, columns, fixed.start(columns))

    def _score(self, log_alpha: float, columns: Floats) -> float:
        """Return the expected derivative of the log-likelihood by 1 / α, at α = exp(`log_alpha`).

        The coefficients of the design matrix `columns` are the best for that α.
        """
        alpha = np.exp(log_alpha)
        fixed, found = self._fit(alpha, columns)
        fitted = fixed.mean(columns @ found.params)
        digammas = _LOG_STEP * np.exp(-_NODES / alpha) @ self._integrand
        others = alpha * (fitted - self._mean) / (1 + alpha * fitted) - np.log1p(alpha * fitted)
        return float(digammas + others.sum())


def _integrand(t: float, mean: Floats, alpha: float) -> float:
    """Return Σ t (1 - E exp(-ty)) / (1 - exp(-t)) over negative binomial y with these means."""
    step = -np.expm1(-t)
    exponents = np.log1p(alpha * mean * step) / alpha if alpha > 0 else mean * step
    return float(-np.expm1(-exponents).sum() * t / step)
