"""The results of a linear model."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import OLSResults, RegressionResultsWrapper

from ..design.dropping import write_model
from ..design.new_rows import design_rows
from ..fitting import robust
from ..fitting.covariance import is_supported
from ..fitting.linear import prepare_fit, search_and_test
from ..fitting.row_space import RowSpace
from ..fitting.selected import ReducedData
from ..fitting.selective_tests import SelectiveTests
from ..fitting.specification import SearchSpec
from ..messages import check_number, warn
from ..progress import reporting
from ..storage.design_state import State
from ..storage.fit_state import (
    check_same_model,
    dump_tests,
    load_options,
    load_reduction,
    load_sandwich,
)
from . import plain, summary
from .contrasts import SelectivePrediction
from .linear_layout import linear_layout
from .members import delegate_to_plain_fit, warn_naive
from .selective_members import SelectiveMembers
from .variance_check import variance_note


class SelectiveResults(SelectiveMembers, OLSResults, RegressionResultsWrapper):
    """The selected model, with p-values and intervals that allow for the search.

    A subclass of statsmodels' ``RegressionResults``, made by ``fit``. Estimates
    and fit statistics are the plain fit's. Selective values are computed on
    first use.

    Attributes
    ----------
    naive : statsmodels results
        The plain fit of the selected model, whose inference ignores the search.
    selected_formula : str
        A formula for the selected model that ``smf.ols`` accepts.
    """

    # statsmodels returns a wrapper around its results. Its diagnostics, and other
    # packages, check for that type, so this is both; but it forwards nothing.
    __getattribute__ = object.__getattribute__
    __dir__ = object.__dir__

    def __init__(self, inference: SelectiveTests, progress: bool) -> None:
        design = inference.spec.design
        formula = write_model(design, inference.coding)[0]
        fit = plain.plain_fit(inference, formula)
        if inference.options.covariance is not None:
            estimate = None
            if robust.needs_sandwich(inference):
                space = RowSpace(design, inference.selected.data.reduction.columns)
                estimate = robust.linear_sandwich(inference, space, design.y)
            inference = robust.with_covariance(
                inference, estimate, robust.fitted_covariance(inference, fit)
            )
        self._attach(inference, formula, fit, progress)

    @property
    def _results(self) -> "SelectiveResults":
        """This result with arrays in place of pandas objects, as statsmodels' tools expect."""
        bare = object.__new__(SelectiveResults)
        bare.__dict__.update(vars(self), _plain=self.naive._results)
        return bare

    @property
    def sigma(self) -> float:
        """The error standard deviation that selective inference uses."""
        return float(self._inference.errors.sigma)

    @property
    def search_response(self) -> pd.Series:
        """The response that the search saw: with noise if it was randomised."""
        spec, design = self._inference.spec, self._inference.spec.design
        design.require_rows()
        noise = self.sigma * np.sqrt(spec.randomize)
        values = spec.responses(design.y) @ [1, noise][: 1 + bool(noise)]
        return pd.Series(values, design.index, name=design.response.name)

    @property
    def f_pvalue(self) -> float:
        """The selective p-value of the whole model; NaN, as in statsmodels, if it has no term."""
        if self._inference.is_plain and not self._overall.too_wide[0]:
            return float(self.naive.f_pvalue)
        return self._overall_pvalue()

    @cached_property
    def diagn(self) -> dict[str, float]:
        """The residual diagnostics at the foot of the summary."""
        return plain.residual_diagnostics(self.naive)

    def __getattr__(self, name: str) -> Any:
        # Asking for this optional member is the only trace that a type I anova_lm leaves.
        if name == "effects":
            warn_naive("anova_lm of type I", "anova_lm(res.naive)")
        return object.__getattribute__(self, name)

    @cached_property
    def _variance_note(self) -> str | None:
        if self._inference.options.covariance is not None:
            return None
        return variance_note(self.naive, self._inference.selected.estimable)

    def get_robustcov_results(
        self, cov_type: str = "HC1", use_t: bool | None = None, **kwargs: Any
    ) -> Any:
        """The same selected model, with a robust covariance and selective inference.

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
            return self._plain.get_robustcov_results(cov_type, use_t, **kwargs)
        inference, old = self._inference, self._inference.options
        use_t = (self.use_t or old.use_t) if use_t is None else use_t
        arguments = old.conditioning, old.sigma, old.beta, cov_type, kwargs, use_t
        options = prepare_fit(inference.spec, *arguments)[1]
        with reporting(self._progress):
            tests = search_and_test(inference.selected.data, options)
            results = SelectiveResults(tests, self._progress)
        for message in results._inference.cautions:
            if message not in inference.cautions:
                warn(message)
        return results._results

    def predict(self, exog: Any = None, transform: bool = True) -> Any:
        """Predictions of the selected model.

        Parameters
        ----------
        exog : DataFrame or mapping, optional
            New data, which needs only the selected columns. A row with a
            missing value gives NaN. The default is the rows of the fit.
        transform : bool
            If False, `exog` is a design matrix in the order of `params`.

        Returns
        -------
        Series or ndarray
        """
        if exog is None:
            self._inference.spec.design.require_rows()
            return self._plain.predict()
        matrix, index = design_rows(self._inference.coding, exog, transform)
        values = matrix @ np.asarray(self._plain.params)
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
            self._inference.spec.design.require_rows()
            matrix, given = self.model.exog, None
        else:
            matrix, index = design_rows(self._inference.coding, exog, transform)
            given, row_labels = matrix, index if row_labels is None else row_labels
        plain = self._plain.get_prediction(given, False, weights, row_labels, **kwargs)
        return SelectivePrediction(
            plain, self._inference.contrasts(matrix), self._progress, self._inference.is_plain
        )

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        slim: bool = False,
        naive: bool = False,
    ) -> Any:
        """statsmodels' summary, with selective p-values and intervals.

        Parameters
        ----------
        yname, xname, title, alpha, slim
            As in statsmodels.
        naive : bool
            Show the uncorrected values alongside.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        alpha = check_number("alpha", alpha, 0, 1)
        with reporting(self._progress):
            layout = linear_layout(self, slim, naive)
            return summary.summary(self, layout, yname, xname, title, alpha, naive)

    def summary2(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str = "%.4f",
        naive: bool = False,
    ) -> Any:
        """statsmodels' second summary, with selective values; see `summary`."""
        alpha = check_number("alpha", alpha, 0, 1)
        with reporting(self._progress):
            layout = linear_layout(self, second=True)
            return summary.summary2(self, layout, yname, xname, title, alpha, float_format, naive)

    def _fit_state(self, with_rows: bool) -> State:
        return {
            **dump_tests(self._inference, with_rows),
            "use_t": self.use_t,
            "progress": self._progress,
            "selected_formula": self.selected_formula,
            "plain_fit": plain.fit_digest(self.naive),
            "diagnostics": self.diagn,
            "variance_note": self._variance_note,
            "labelled": self._plain is self.naive,
        }

    def _restore(self, spec: SearchSpec, state: State) -> None:
        reduction, formula = load_reduction(state), state["selected_formula"]
        data = ReducedData(spec, spec.plan(reduction.columns), reduction)
        inference = search_and_test(data, load_options(state))
        check_same_model(inference, state)
        if spec.design.has_rows:
            fit = plain.plain_fit(inference, formula)
        else:
            fit = plain.fit_from_digest(inference, formula, state["use_t"], state["plain_fit"])
        if inference.options.covariance is not None:
            inference = robust.with_covariance(
                inference, load_sandwich(state), robust.fitted_covariance(inference, fit)
            )
        self.__dict__.clear()
        self._attach(inference, formula, fit, state["progress"])
        self.diagn, self._variance_note = state["diagnostics"], state["variance_note"]
        self._plain = fit if state["labelled"] else fit._results


delegate_to_plain_fit(SelectiveResults)
