"""The results of any model but a linear one."""

from collections.abc import Sequence
from typing import Any, NoReturn

import pandas as pd

from ..compat import bare
from ..messages import check_number
from ..naive_fits.estimates import NEEDS_ROWS
from ..progress import reporting
from ..sources.base import ModelFit
from ..warning_filters import keeps_filters
from .base import SelectiveMembers
from .display import summary
from .display.layouts import layout_of, likelihood_layout
from .display.markup import Summary, Summary2
from .display.tables import shown
from .targets import TargetName

_OF_NAIVE_FIT = ("model", "normalized_cov_params", "use_t", "cov_params", "predict")


@keeps_filters
class SelectiveLikelihoodResults(SelectiveMembers):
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

    @property
    def _fit(self) -> ModelFit:
        assert isinstance(self._analysis.naive, ModelFit)
        return self._analysis.naive

    def _naive_member(self, name: str) -> Any:
        if name in self._fit.figures:
            return self._fit.figures[name]
        naive = bare(self.naive)
        if name not in vars(naive) and not hasattr(type(naive), name):
            raise AttributeError(f"{type(self).__name__} has no attribute {name!r}.")
        return super()._naive_member(name)

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *(k for k in dir(self.naive) if not k.startswith("_"))})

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
        """Their standard errors in the naive fit."""
        return self._by_coefficient(self._selected.bse)

    @property
    def tvalues(self) -> pd.Series:
        """Their z statistics in the naive fit."""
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

    def _ratio(self, exponentiate: bool) -> str | None:
        if exponentiate and self._fit.ratio is None:
            raise ValueError("exponentiate needs a log or logit link. Leave it out.")
        return self._fit.ratio if exponentiate else None

    def _ratios(self, ratio: str) -> pd.Series:
        if self._fit.ratio != ratio:
            raise AttributeError(f"This model's coefficients are not log {ratio}s.")
        return self._by_coefficient(shown(self._selected, self.params, ratio)).rename(ratio)

    @property
    def odds_ratios(self) -> pd.Series:
        """A logistic model's exponentiated coefficients. `to_frame` has their intervals."""
        return self._ratios("odds ratio")

    @property
    def hazard_ratios(self) -> pd.Series:
        """A Cox model's exponentiated coefficients. `to_frame` has their intervals."""
        return self._ratios("hazard ratio")

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        naive: bool = False,
        exponentiate: bool = False,
        *,
        target: TargetName = "selected",
    ) -> Summary:
        """A summary in statsmodels' form, with selective p-values and intervals.

        Parameters
        ----------
        yname, xname, title, alpha
            As in statsmodels.
        naive : bool
            Show the uncorrected values alongside.
        exponentiate : bool
            Show odds, rate or hazard ratios.
        target : {"selected", "full"}
            Whose coefficients to show for the selected terms: the selected model's, or those of
            the full model, which are adjusted for every candidate.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        alpha, ratio = check_number("alpha", alpha, 0, 1), self._ratio(exponentiate)
        with reporting(self._progress):
            layout = layout_of(self._target(target), ratio, lambda: likelihood_layout(self, ratio))
            return summary.summary(self, layout, yname, xname, title, alpha, naive)

    def summary2(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str = "%.4f",
        naive: bool = False,
    ) -> Summary2:
        """statsmodels' second summary, with selective values; see `summary`."""
        alpha = check_number("alpha", alpha, 0, 1)
        with reporting(self._progress):
            layout = likelihood_layout(self, None)
            return summary.summary2(self, layout, yname, xname, title, alpha, float_format, naive)


@keeps_filters
class SelectiveEstimatesResults(SelectiveLikelihoodResults):
    """The selected model's estimates, with inference that allows for the search.

    Made by the ``fit`` of `SelectiveEstimates`. It has no predictions, residuals or fit
    statistics, since these need rows.

    Attributes
    ----------
    naive : statsmodels results
        The same estimates, with inference that ignores the search.
    selected_formula : str
        A formula with which to fit the selected model anew.
    """

    def _naive_member(self, name: str) -> Any:
        if name in self._fit.figures:
            return self._fit.figures[name]
        if name in _OF_NAIVE_FIT:
            return getattr(self.naive, name)
        raise AttributeError(f"{type(self).__name__} has no attribute {name!r}. {NEEDS_ROWS}")

    def t_test_pairwise(self, *args: object, **kwargs: object) -> NoReturn:
        """Not available: estimates do not say how a factor was coded."""
        raise ValueError(
            "t_test_pairwise needs the rows' coding, but this result has only estimates. Write "
            "the differences for t_test, as in 'f[T.b] - f[T.c]'."
        )
