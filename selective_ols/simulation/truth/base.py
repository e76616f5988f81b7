"""What a simulation takes for true: the law of the outcomes, and the coefficients it implies."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from ...aliases import Floats
from ...design.design import Design

_MEANINGS = {
    "sigma": "the sd of a linear model or a Gaussian glm",
    "dispersion": "that of a gamma, inverse Gaussian or Tweedie glm, or a negative binomial alpha",
    "censoring": "the censoring times of a Cox model",
}


@dataclass(frozen=True)
class Assumptions:
    """The arguments of ``simulate`` that describe the outcome. Arrays are by row."""

    mean: Floats
    sigma: float | None = None
    dispersion: float | None = None
    censoring: Floats | None = None

    def allow_only(self, allowed: str | None, model: str) -> None:
        """Raise ValueError if `sigma`, `dispersion` or `censoring` is given but is not `allowed`.

        `allowed` is the name of one of them, or None. `model` names the model in the message, such
        as "a linear model".
        """
        for argument, meaning in _MEANINGS.items():
            if argument != allowed and getattr(self, argument) is not None:
                remedy = "Remove it" if allowed is None else f"Remove it, or use {allowed}"
                raise ValueError(
                    f"{argument} has no meaning for {model}: it is {meaning}. {remedy}."
                )


class Truth(ABC):
    """The distribution that a simulation draws outcomes from, and the coefficients it implies."""

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> Design:
        """Return a copy of the design with newly drawn outcomes."""

    @abstractmethod
    def coefficients(self, columns: Floats) -> Floats | None:
        """Return the coefficients of `columns` that maximise the expected log-likelihood.

        `columns` is (n, rank), orthogonal and of length √n. Return None if there is no maximum.
        """


def with_response(design: Design, values: Floats) -> Design:
    """Return the design with `values`, of shape (n,) or (n, 2), as its response."""
    columns = values.reshape(design.nobs, -1).astype(float)
    return replace(design, response=replace(design.response, values=columns, levels=None))
