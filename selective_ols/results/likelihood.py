"""The results of any model but a linear one."""

from typing import Any, NoReturn, cast

import pandas as pd

from ..compat import bare
from ..design.data.per_row import ByRow
from ..design.new_rows import Exog
from ..messages import Unavailable
from ..naive_fits.base import ModelFit
from ..naive_fits.estimates import EstimatesFit
from ..warning_filters import keeps_filters
from .base import BaseSelectiveResults
from .display.layouts import likelihood_layout
from .display.summary import Layout

_OF_NAIVE_FIT = ("model", "normalized_cov_params", "use_t", "cov_params")


@keeps_filters
class SelectiveLikelihoodResults(BaseSelectiveResults):
    """The selected model, with p-values and intervals that allow for the search.

    Made by the ``fit`` of `logit`, `poisson`, `phreg` and their like. Estimates, fit
    statistics, residuals and predictions are those of the naive fit. Any other
    member of it comes with a `NaiveInferenceWarning`.

    Attributes
    ----------
    naive : statsmodels results
        The naive fit of the selected model, whose inference ignores the search.
    selected_formula : str
        A formula for the selected model that statsmodels accepts.
    aic, bic, llf, nobs : float
        Those of the selected model. ``predict`` needs only its columns.
    """

    _POSITIONAL = ("naive", "exponentiate")

    @property
    def _fit(self) -> ModelFit:
        return cast(ModelFit, self._analysis.naive)

    def _naive_member(self, name: str) -> Any:
        if name in self._fit.figures:
            return self._fit.figures[name]
        naive = bare(self.naive)
        if name not in vars(naive) and not hasattr(type(naive), name):
            raise AttributeError(f"{type(self).__name__} has no attribute {name!r}.")
        return super()._naive_member(name)

    def __dir__(self) -> list[str]:
        return sorted(
            {
                *super().__dir__(),
                *self._fit.figures,
                *(k for k in dir(self.naive) if not k.startswith("_")),
            }
        )

    @property
    def k_constant(self) -> int:  # type: ignore[override]
        """1 if the selected model spans the constant, and else 0."""
        return self._fit.k_constant

    @property
    def cov_type(self) -> str:
        """The type of the naive fit's covariance."""
        return getattr(self.naive, "cov_type", "nonrobust")

    @property
    def params(self) -> pd.Series:
        """The coefficients of the naive fit."""
        return self._by_coefficient(self._selected.params)

    @property
    def bse(self) -> pd.Series:
        """The standard errors of the coefficients in the naive fit."""
        return self._by_coefficient(self._selected.bse)

    @property
    def tvalues(self) -> pd.Series:
        """The coefficients of the naive fit, divided by their standard errors."""
        return self.params / self.bse

    @property
    def llr_pvalue(self) -> float:
        """The selective p-value of all terms together, by the Wald approximation.

        If nothing was compared, it is statsmodels' where that has one.
        """
        inference = self._inference
        if inference.is_naive and inference.options.covariance is None:
            own = self._fit.llr_pvalue
            if own is not None and self.k_constant:
                return own
        return self._overall_pvalue()

    def _layout(self, ratio: str | None, naive: bool, second: bool) -> Layout:
        return likelihood_layout(self, ratio)


@keeps_filters
class SelectiveEstimatesResults(SelectiveLikelihoodResults):
    """The selected model's estimates, with inference that allows for the search.

    Made by the ``fit`` of `SelectiveEstimates`. After `step`, its ``predict``, ``llf``, ``aic``
    and ``bic`` are those of a new fit of the selected model, where that has them.

    Attributes
    ----------
    naive : statsmodels results
        The selected model's estimates, with inference that ignores the search.
    selected_formula : str
        A formula with which to fit the selected model anew.
    """

    def _naive_member(self, name: str) -> Any:
        if name in self._fit.figures:
            return self._fit.figures[name]
        if name in _OF_NAIVE_FIT:
            return getattr(self.naive, name)
        raise AttributeError(f"{type(self).__name__} has no attribute {name!r}.")

    @property
    def _fit(self) -> EstimatesFit:
        return cast(EstimatesFit, self._analysis.naive)

    def predict(
        self,
        exog: Exog | None = None,
        transform: bool = True,
        *,
        offset: ByRow | None = None,
        exposure: ByRow | None = None,
    ) -> pd.Series | pd.DataFrame:
        """Predict from a new fit of the selected model.

        Parameters
        ----------
        exog : DataFrame or mapping, optional
            New data, which needs only the selected columns. The default is the rows of the fit.
        transform : bool
            If False, `exog` is a design matrix with the selected model's columns.
        offset, exposure : array_like or str, optional
            A value for each row, or the name of their column, if the fit had one.

        Returns
        -------
        Series or DataFrame
            The mean of each row, which for a mixed model is that of the fixed effects. For an
            ordinal or multinomial outcome, a column with the probability of each level.
        """
        return self._fit.predict(exog, transform, {"offset": offset, "exposure": exposure})

    def t_test_pairwise(self, *args: object, **kwargs: object) -> NoReturn:
        """Not available: estimates do not say how a factor was coded."""
        raise Unavailable(
            "t_test_pairwise needs the rows' coding, but this result has only estimates. Write "
            "the differences for t_test, as in 'f[T.b] - f[T.c]'."
        )
