"""What makes statsmodels' model of a likelihood, and its results."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Generic

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import LikelihoodModel, Results

from ..aliases import Floats, Keywords
from ..design.coding import Coding
from ..likelihood.formula import Formulated


@dataclass(frozen=True)
class Nuisance:
    """Parameters that the naive fit lists after the coefficients, and notes on them."""

    values: Floats
    with_coefficients: Floats
    covariance: Floats
    notes: list[str]


@dataclass(frozen=True)
class NaiveModel(ABC, Generic[Formulated]):
    """statsmodels' side of a `likelihood`."""

    likelihood: Formulated

    has_likelihood_ratio_test: ClassVar[bool] = False
    """Whether the naive fit has ``llr_pvalue``."""
    reports_observed: ClassVar[bool] = True
    """Whether the naive fit's covariance is from the observed information, or the expected."""

    @abstractmethod
    def model(self, endog: ArrayLike, exog: Floats | pd.DataFrame) -> LikelihoodModel:
        """statsmodels' model, with the design's arguments by row."""

    def start(self, columns: Floats) -> Floats | None:
        """Where statsmodels should start, if its own choice will not do."""
        return None

    def fit(self, model: LikelihoodModel, keywords: Keywords) -> Results:
        return model.fit(**keywords)

    def drift(self, predictor: Floats, change: Floats) -> Floats:
        """How far a change of the predictor takes each row towards a value it cannot have."""
        return np.abs(change)

    @abstractmethod
    def results(
        self, model: LikelihoodModel, params: Floats, unscaled: Floats, scale: float
    ) -> Results:
        """statsmodels' results for estimates that are already known."""

    def nuisance(self, predictor: Floats, columns: Floats, covariance: Floats) -> Nuisance:
        """The parameters in `nuisance_names`, given the `covariance` of the coefficients."""
        return Nuisance(np.empty(0), np.empty((len(covariance), 0)), np.empty((0, 0)), [])

    def baseline(self, predictor: Floats) -> float:
        """What turns the deviance at this predictor into minus twice the naive fit's ``llf``."""
        return 0.0

    def degrees_of_freedom(self, rank: int) -> dict[str, float]:
        """``df_model`` and ``df_resid``, as statsmodels counts them."""
        df = self.likelihood.nobs - rank
        return {"df_model": rank - 1, "df_resid": int(df) if df % 1 == 0 else df}

    def figures(self, fit: Results, rank: int) -> dict[str, float]:
        """The fit statistics that the summary shows, and that outlive the rows."""
        llf, count = float(fit.llf), rank + len(self.likelihood.nuisance_names)
        return {
            "llf": llf,
            "aic": 2 * count - 2 * llf,
            "bic": np.log(self.likelihood.nobs) * count - 2 * llf,
        }

    predict: ClassVar[Callable[..., Any]]
    """Takes the naive fit, its coding, and the arguments of its ``predict``. New data and
    values by row are read as in the fit."""

    def on_rows(self, fit: Results, coding: Coding, method: Any, *args: Any, **kwargs: Any) -> Any:
        """Call another `method` of the naive fit that takes new rows, reading them likewise."""
        return method(*args, **kwargs)

    @property
    @abstractmethod
    def ratio(self) -> str | None:
        """What the exponential of a coefficient is called, if it has a meaning."""

    @abstractmethod
    def heading(self, nobs: float) -> list[tuple[str, str]]:
        """The lines of the summary's head that describe the model, whose n of BIC is `nobs`."""
