"""Draw from the family of a generalised linear model.

A row of weight w is the average of w observations, so that its variance is divided by w.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from statsmodels.genmod import families

from ..arrays import Floats
from ..messages import check_number
from .family_state import has_own_variance
from .truth import Assumptions

Draw = Callable[[np.random.Generator, Floats, Floats], Floats]
"""Takes a generator, the means and the weights, and gives an outcome for each row."""


@dataclass(frozen=True)
class Law:
    """How to draw, and what multiplies the family's variance function."""

    draw: Draw
    dispersion: float = 1.0


def law_of(family: Any, assumed: Assumptions) -> Law:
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
    if value is None:
        raise ValueError(f"{argument} is needed: {meaning}. Give it, as in {argument}={example}.")
    return value


def _with_dispersion(family: Any, name: str) -> Callable[..., Floats]:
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
    """The sum of a Poisson number of gamma amounts."""
    expected_count = weights * mean ** (2 - power) / (dispersion * (2 - power))
    shape = (2 - power) / (power - 1)
    return rng.gamma(shape * rng.poisson(expected_count), mean / (shape * expected_count))
