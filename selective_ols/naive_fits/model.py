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
    """Parameters that the naive fit lists after the coefficients, and notes on them.

    `with_coefficients` is their covariance with the coefficients, (coefficients, parameters), and
    `covariance` is their own.
    """

    values: Floats
    with_coefficients: Floats
    covariance: Floats
    notes: list[str]


@dataclass(frozen=True)
class NaiveModel(ABC, Generic[Formulated]):
    """Makes statsmodels' model and results for a `likelihood`, and predicts from them."""

    likelihood: Formulated

    has_likelihood_ratio_test: ClassVar[bool] = False
    """Whether the naive fit has ``llr_pvalue``."""
    reports_observed: ClassVar[bool] = True
    """Whether the naive fit's covariance is from the observed information, or the expected."""

    @abstractmethod
    def model(self, endog: ArrayLike, exog: Floats | pd.DataFrame) -> LikelihoodModel:
        """Return statsmodels' unfitted model, with the design's offset, weights and the like."""

    def start(self, columns: Floats) -> Floats | None:
        """Return starting coefficients for the design matrix `columns`.

        The default, None, leaves the start to statsmodels.
        """
        return None

    def fit(self, model: LikelihoodModel, keywords: Keywords) -> Results:
        return model.fit(**keywords)

    def drift(self, predictor: Floats, change: Floats) -> Floats:
        """Return how far adding `change` to the linear `predictor` moves each row, (n,).

        By default that is the absolute change. For a GLM it is the change in the row's mean, to
        first order, over the distance from that mean to the nearest end of its range.
        """
        return np.abs(change)

    @abstractmethod
    def results(
        self, model: LikelihoodModel, params: Floats, unscaled: Floats, scale: float
    ) -> Results:
        """Return statsmodels' results for known `params`, without fitting.

        `unscaled` is their covariance at a dispersion of 1, and `scale` is the dispersion.
        """

    def nuisance(self, predictor: Floats, columns: Floats, covariance: Floats) -> Nuisance:
        """Estimate the nuisance parameters at the linear `predictor`, with their covariances.

        `columns` is the design matrix, and `covariance` that of its coefficients. By default there
        are no such parameters, and the arrays are empty. The negative binomial has alpha.
        """
        return Nuisance(np.empty(0), np.empty((len(covariance), 0)), np.empty((0, 0)), [])

    def baseline(self, predictor: Floats) -> float:
        """Return the constant to add to our deviance to get minus twice statsmodels' ``llf``.

        It is 0 by default. A GLM finds it by computing both at the linear `predictor`.
        """
        return 0.0

    def degrees_of_freedom(self, rank: int) -> dict[str, float]:
        """Return ``df_model`` and ``df_resid``, as statsmodels counts them for this `rank`.

        By default they are rank - 1 and n - rank. A Cox model has no intercept to subtract.
        """
        df = self.likelihood.nobs - rank
        return {"df_model": rank - 1, "df_resid": int(df) if df % 1 == 0 else df}

    def figures(self, fit: Results, rank: int) -> dict[str, float]:
        """Return ``llf``, ``aic`` and ``bic`` by name, for a `fit` with `rank` independent columns.

        The penalties also count nuisance parameters such as alpha. A GLM adds its ``deviance`` and
        ``pearson_chi2``. These statistics are kept when the rows are dropped.
        """
        llf, count = float(fit.llf), rank + len(self.likelihood.nuisance_names)
        return {
            "llf": llf,
            "aic": 2 * count - 2 * llf,
            "bic": np.log(self.likelihood.nobs) * count - 2 * llf,
        }

    predict: ClassVar[Callable[..., Any]]
    """A method that predicts from the naive fit, reading new data as the fit read its own.

    It takes the fit, its coding, and the arguments of the fit's ``predict``.
    """

    def on_rows(self, fit: Results, coding: Coding, method: Any, *args: Any, **kwargs: Any) -> Any:
        """Call `method`, a bound method of `fit` that takes new rows, such as ``get_prediction``.

        By default the arguments are passed on unchanged. A GLM first builds the design matrix of
        the new data by `coding`, and reads any offset or exposure as the fit read its own.
        """
        return method(*args, **kwargs)

    @property
    @abstractmethod
    def ratio(self) -> str | None:
        """What the exponential of a coefficient is called, such as "odds ratio"; else None."""

    @abstractmethod
    def heading(self, nobs: float) -> list[tuple[str, str]]:
        """Return the (label, text) lines that describe the model in the summary's head.

        `nobs` is the sample size that BIC uses, which for a Cox model is the number of events.
        """
