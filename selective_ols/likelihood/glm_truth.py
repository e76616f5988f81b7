"""The truth of a generalised linear model.

Its score is linear in the response, so the expected likelihood is largest at the fit to the mean.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Floats
from ..design.design import Design
from ..messages import listing
from .base import Likelihood
from .family_draws import law_of
from .glm_outcomes import is_whole, outcome_of
from .newton import maximise
from .truth import Assumptions, Truth, with_response


class GlmTruth(Truth):
    """Independent draws from `family`. `weights` are each row's trials or ``var_weights``."""

    def __init__(
        self, likelihood: Likelihood, family: Any, weights: Floats, assumed: Assumptions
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

    def _check_mean(self, family: Any) -> None:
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
