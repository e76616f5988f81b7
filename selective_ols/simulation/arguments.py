"""Read the arguments of ``simulate`` that depend on the kind of model."""

from typing import Any

import numpy as np

from ..arrays import Floats
from ..design.design import Design
from ..design.groups import numbers_by_row
from ..likelihood.truth import Assumptions
from ..messages import check_number


def linear_sigma(sigma: Any, errors: Any, scale: Any) -> float:
    """What multiplies the errors of a linear model."""
    if scale is not None:
        raise ValueError("scale is for the fit of a glm. For a linear model use fit_sigma.")
    if errors is not None and not callable(errors):
        raise TypeError(
            "errors must be a function of a generator, such as lambda rng: rng.normal(size=n)."
        )
    return 1.0 if sigma is None and errors is not None else check_number("sigma", sigma)


def refuse_linear_options(errors: Any, fit_sigma: Any) -> None:
    if errors is not None:
        raise ValueError(
            "errors is for linear models; this one draws its outcomes from its family. Remove it."
        )
    if not (isinstance(fit_sigma, str) and fit_sigma == "full"):
        raise ValueError(
            "fit_sigma is for linear models. Remove it; a glm takes a known dispersion as scale."
        )


def assumptions(
    design: Design, mean: Any, sigma: Any, dispersion: Any, censoring: Any
) -> Assumptions:
    """Whether they suit the model is for the model to say."""
    return Assumptions(
        _by_row("mean", mean, design),
        None if sigma is None else check_number("sigma", sigma),
        None if dispersion is None else check_number("dispersion", dispersion, closed=True),
        None if censoring is None else _censoring_times(censoring, design),
    )


def _by_row(argument: str, values: Any, design: Design) -> Floats:
    values = np.full(design.nobs, values) if np.ndim(values) == 0 else values
    return numbers_by_row(argument, values, design)


def _censoring_times(censoring: Any, design: Design) -> Floats:
    if np.ndim(censoring) == 0 and censoring == np.inf:
        return np.full(design.nobs, np.inf)
    return _by_row("censoring", censoring, design)
