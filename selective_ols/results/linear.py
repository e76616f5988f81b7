"""The results of a linear model."""

from typing import Any, cast

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import OLSResults, RegressionResultsWrapper

from ..analysis import Analysis
from ..compat import Unwrappable, bare, is_called_by_anova
from ..design.new_rows import design_rows
from ..naive_fits.linear import LinearFit
from ..progress import reporting
from ..reduced_problem.covariance import is_supported, read_covariance
from ..reduced_problem.options import FitRequest, make_fit_options
from ..warning_filters import keeps_filters
from .base import BaseSelectiveResults
from .contrasts import SelectivePrediction
from .display.layouts import linear_layout
from .display.summary import Layout
from .forwarding import DESCRIPTIVE, NAIVE_METHODS, NAIVE_VALUES, warn_naive


@keeps_filters
class SelectiveResults(BaseSelectiveResults, Unwrappable, OLSResults, RegressionResultsWrapper):
    """The selected model, with p-values and intervals that allow for the search.

    A subclass of statsmodels' ``RegressionResults``, made by ``fit``. Estimates
    and fit statistics are the naive fit's. Selective values are computed on
    first use.

    Attributes
    ----------
    naive : statsmodels results
        The naive fit of the selected model, whose inference ignores the search.
    selected_formula : str
        A formula for the selected model that ``smf.ols`` accepts. On the rows used, which
        ``naive.model.data.frame`` holds, it gives the naive fit.
    """

    # statsmodels returns a wrapper around its results. Its diagnostics, and other
    # packages, check for that type, so this is both; but it has no results to wrap.
    _POSITIONAL = ("slim", "naive")

    def __dir__(self) -> list[str]:
        return sorted({*object.__dir__(self), *DESCRIPTIVE})

    def _naive_member(self, name: str) -> Any:
        if name == "ssr" and is_called_by_anova():
            warn_naive("anova_lm of several fits", "anova_lm on their .naive fits")
        if name == "effects":  # Asking for it is the only trace that a type I anova_lm leaves.
            warn_naive("anova_lm of type I", "anova_lm(res.naive)")
        if name not in DESCRIPTIVE + NAIVE_VALUES + NAIVE_METHODS:
            return object.__getattribute__(self, name)
        return super()._naive_member(name)

    @property
    def _fit(self) -> LinearFit:
        return cast(LinearFit, self._analysis.naive)

    def _without_labels(self) -> "SelectiveResults":
        """Return this result with arrays for its pandas objects, as statsmodels' tools expect."""
        twin = object.__new__(SelectiveResults)
        twin.__dict__.update(vars(self), _naive_fit=bare(self.naive))
        return twin

    @property
    def sigma(self) -> float:
        """The error standard deviation that selective inference uses."""
        return float(self._inference.errors.sigma)

    @property
    def f_pvalue(self) -> float:
        """The selective p-value of the whole model; NaN, as in statsmodels, if it has no term."""
        if self._inference.is_naive and not self._selected.overall.too_wide[0]:
            return float(self.naive.f_pvalue)
        return self._overall_pvalue()

    @property
    def diagn(self) -> dict[str, float]:
        """The residual diagnostics at the foot of the summary."""
        return self._fit.diagnostics

    def get_robustcov_results(
        self, cov_type: str = "HC1", use_t: bool | None = None, **kwargs: Any
    ) -> Any:
        """Return this selected model with a robust covariance and selective inference.

        Parameters
        ----------
        cov_type, use_t, **kwargs
            As in statsmodels; `kwargs` are the `cov_kwds` of ``fit``. A type without a
            selective version gives statsmodels' result, with a warning.

        Returns
        -------
        SelectiveResults
            As in statsmodels, it holds arrays in place of pandas objects.
        """
        if not is_supported(cov_type):
            warn_naive(f"cov_type={cov_type!r}", "res.naive.get_robustcov_results")
            return self._naive_fit.get_robustcov_results(cov_type, use_t, **kwargs)
        spec, old = self._inference.spec, self._inference.options
        request = FitRequest(
            conditioning=old.conditioning,
            sigma=old.sigma,
            beta=old.beta,
            cov_kwds=kwargs,
            use_t=(self.use_t or old.use_t) if use_t is None else use_t,
        )
        covariance = read_covariance(cov_type, kwargs, self._fit.coding.design)
        options = make_fit_options(request, spec.randomize > 0, covariance)
        with reporting(self._progress):
            analysis = Analysis.of(self._analysis.source.reduce(spec, options), spec, options)
        results = SelectiveResults(analysis, self._progress)
        results._warn_of_cautions(known=self._cautions())
        return results._without_labels()

    def predict(self, exog: Any = None, transform: bool = True) -> Any:
        """Predictions of the selected model.

        Parameters
        ----------
        exog : DataFrame or mapping, optional
            New data, which needs only the selected columns. A row with a
            missing value gives NaN. The default is the rows of the fit. If the search
            began with a fit from arrays, it can be an array with all that fit's columns.
        transform : bool
            If False, `exog` is a design matrix in the order of `params`, or with their labels.

        Returns
        -------
        Series or ndarray
        """
        if exog is None:
            self._fit.coding.design.require_rows()
            return self._naive_fit.predict()
        matrix, index = design_rows(self._fit.coding, exog, transform)
        values = matrix @ np.asarray(self._naive_fit.params)
        return values if index is None else pd.Series(values, index)

    def get_prediction(
        self,
        exog: Any = None,
        transform: bool = True,
        weights: Any = None,
        row_labels: Any = None,
        **kwargs: Any,
    ) -> Any:
        """Predictions with selective intervals for the mean. The arguments are statsmodels'.

        Intervals for new observations are naive, and come with a warning.

        Returns
        -------
        statsmodels' PredictionResults
        """
        if exog is None:
            self._fit.coding.design.require_rows()
            matrix, given = self.model.exog, None
        else:
            matrix, index = design_rows(self._fit.coding, exog, transform)
            given, row_labels = matrix, index if row_labels is None else row_labels
        naive = self._naive_fit.get_prediction(given, False, weights, row_labels, **kwargs)
        return SelectivePrediction(
            naive, self._inference.contrasts(matrix), self._progress, self._inference.is_naive
        )

    def _layout(self, ratio: str | None, naive: bool, second: bool) -> Layout:
        return linear_layout(self, ratio, naive, second)
