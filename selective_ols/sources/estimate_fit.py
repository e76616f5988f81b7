"""The selected model's estimates in the Wald approximation, as statsmodels' results."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModelResults, LikelihoodResultsWrapper, Model

from ..fitting.selected import Selection
from ..storage.design_state import State
from .base import ModelFit
from .estimate_set import EstimateSet

NEEDS_ROWS = (
    "Predictions, residuals and fit statistics need rows, but this search had only estimates and "
    "their covariance. Fit res.selected_formula yourself to get them."
)
_METHOD = (
    "The estimates are those of the Wald approximation, from the full model's estimates and "
    "covariance, and so is the ranking of models. They are close to those of a new fit of "
    "selected_formula. The guarantee holds in large samples."
)


class WaldApproximation(Model):
    """A model that has only the names of its response and coefficients."""

    def __init__(self, response: str, names: list[str]) -> None:
        exog = pd.DataFrame(np.ones((2, len(names))), columns=names)
        super().__init__(pd.Series([0.0, 1.0], name=response), exog, hasconst=False)
        self.endog = self.exog = None  # These rows only carried the names.


class WaldResults(LikelihoodModelResults):
    """Estimates with a covariance, whose tests ignore the search."""

    def predict(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise ValueError(NEEDS_ROWS)

    def summary(self, alpha: float = 0.05) -> Any:
        """A table of the coefficients."""
        tests = self.t_test(np.eye(len(self.params)))
        return tests.summary(self.model.exog_names, alpha, "Wald approximation (not selective)")


def wald_results(estimates: EstimateSet, selection: Selection) -> Any:
    model = selection.model
    named = WaldApproximation(estimates.layout.response, model.names)
    params, covariance = model.vectors @ selection.problem.y, model.vectors @ model.vectors.T
    results = WaldResults(named, params, covariance)
    results.use_t = bool(np.isfinite(estimates.df)) and selection.options.use_t is not False
    results.df_resid, results.cov_type = estimates.df, estimates.cov_type
    return LikelihoodResultsWrapper(results)


@dataclass(kw_only=True)
class EstimatesFit(ModelFit):
    estimates: EstimateSet

    @property
    def model_name(self) -> str:
        return self.estimates.model_name

    @property
    def ratio(self) -> str | None:
        return self.estimates.ratio

    @cached_property
    def figures(self) -> dict[str, float]:
        nobs, df = self.estimates.nobs, self.estimates.df
        figures: dict[str, float] = {"df_model": len(self.results.params) - self.k_constant}
        if nobs is not None:
            figures["nobs"] = int(nobs) if nobs % 1 == 0 else nobs
        if np.isfinite(df):
            figures["df_resid"] = df
        return figures

    def predict(self, *args: Any, **kwargs: Any) -> Any:
        raise ValueError(NEEDS_ROWS)

    def heading(self) -> list[tuple[str, str]]:
        return self.estimates.heading

    def method_notes(self) -> list[str]:
        if not self.results.use_t:
            return [_METHOD]
        return [f"{_METHOD} P-values and intervals allow for {self.estimates.df:,.4g} df."]

    def state(self) -> State:
        return {}  # It follows from the estimates.
