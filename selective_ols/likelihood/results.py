"""The results of a logistic, Poisson, other generalised linear or Cox model."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..fitting.selective_tests import SelectiveTests
from ..fitting.specification import SearchSpec
from ..messages import check_number
from ..progress import reporting
from ..results import plots, summary
from ..results.members import warn_naive
from ..results.selective_members import SelectiveMembers
from ..storage.design_state import State
from ..storage.fit_state import (
    check_same_model,
    dump_tests,
    load_options,
    load_reduction,
    load_sandwich,
)
from . import fitting, plain
from .base import Likelihood
from .layout import likelihood_layout
from .registry import dump_likelihood, load_likelihood

_FIGURES = ("llf", "aic", "deviance", "pearson_chi2")
_DESCRIPTIVE = (
    "aic", "baseline_cumulative_hazard", "baseline_cumulative_hazard_function", "bic",
    "bic_deviance", "bic_llf", "converged", "cov_kwds", "deviance", "df_model", "df_resid",
    "family", "fit_history", "fittedvalues", "get_distribution", "get_hat_matrix_diag",
    "get_influence", "info_criteria", "llf", "llf_scaled", "llnull", "llr", "martingale_residuals",
    "method", "mle_retvals", "mle_settings", "model", "mu", "normalized_cov_params", "null",
    "null_deviance", "pearson_chi2", "pred_table", "predict_prob", "prsquared", "pseudo_rsquared",
    "scale", "schoenfeld_residuals", "score_residuals", "standard_errors",
    "weighted_covariate_averages",
)  # fmt: skip
"""Members of the plain fit that hold no test or interval, as do all that start with "resid"."""
_NEEDS_NO_ROWS = (
    "converged", "cov_kwds", "df_model", "df_resid", "family", "method", "model",
    "normalized_cov_params", "scale",
)  # fmt: skip


@dataclass(frozen=True)
class FullFit:
    """What the results need to know of the full model."""

    dispersion: float
    dispersion_df: float
    cautions: list[str]


class SelectiveLikelihoodResults(SelectiveMembers):
    """The selected model, with p-values and intervals that allow for the search.

    Made by the ``fit`` of `logit`, `poisson`, `glm` and `phreg`. Estimates, fit
    statistics, residuals and predictions are those of the plain fit. Any other
    member of it comes with a `NaiveInferenceWarning`.

    Attributes
    ----------
    naive : statsmodels results
        The plain fit of the selected model, whose inference ignores the search.
    selected_formula : str
        A formula for the selected model that statsmodels accepts.
    """

    def __init__(
        self,
        kind: Likelihood,
        inference: SelectiveTests,
        formula: str,
        fit: Any,
        progress: bool,
        full: FullFit,
    ) -> None:
        self._attach(inference, formula, fit, progress)
        self._kind, self._full = kind, full
        self.use_t, self.cov_type = bool(fit.use_t), getattr(fit, "cov_type", "nonrobust")
        self.nobs = inference.spec.design.nobs
        self.k_constant = int(inference.selected.spans_constant)

    def _cautions(self) -> list[str]:
        return self._full.cautions + super()._cautions()

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or "naive" not in vars(self):
            raise AttributeError(name)
        if name in _FIGURES + ("bic",) and name in self._figures:
            return self._figures[name]
        if name not in dir(self.naive):
            raise AttributeError(f"{type(self).__name__} has no attribute {name!r}.")
        if name not in _NEEDS_NO_ROWS and not self._inference.spec.design.has_rows:
            raise AttributeError(f"{name} needs the rows, which remove_data() has dropped.")
        value = getattr(self.naive, name)
        if name in _DESCRIPTIVE or name.startswith("resid"):
            return value
        if not callable(value):
            warn_naive(name, f"res.naive.{name}")
            return value

        def call(*args: Any, **kwargs: Any) -> Any:
            warn_naive(name, f"res.naive.{name}")
            return value(*args, **kwargs)

        return call

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *(k for k in dir(self.naive) if not k.startswith("_"))})

    @cached_property
    def _figures(self) -> dict[str, float]:
        """The fit statistics that the summary shows, and that outlive the rows."""
        figures = self._kind.figures(self.naive, self._inference.selected.rank)
        return {**figures, "nobs": self.nobs}

    @property
    def params(self) -> pd.Series:
        """The coefficients of the plain fit."""
        return self._by_coefficient(np.asarray(self.naive.params))

    @property
    def bse(self) -> pd.Series:
        """Their standard errors in the plain fit."""
        return self._by_coefficient(np.sqrt(np.diag(self.cov_params())))

    @property
    def tvalues(self) -> pd.Series:
        """Their z statistics in the plain fit."""
        return self.params / self.bse

    def cov_params(self, *args: Any, **kwargs: Any) -> Any:
        """The covariance of the plain fit's coefficients. The arguments are statsmodels'."""
        names, covariance = self._inference.coding.names, self.naive.cov_params(*args, **kwargs)
        return covariance if args or kwargs else pd.DataFrame(np.asarray(covariance), names, names)

    @property
    def llr_pvalue(self) -> float:
        """The selective p-value of all terms together, by the Wald approximation.

        If nothing was compared, it is statsmodels' where that has one.
        """
        if self._has_plain_test and self._inference.options.covariance is None:
            return self._plain_llr_pvalue
        return self._overall_pvalue()

    @property
    def _has_plain_test(self) -> bool:
        return (
            self._inference.is_plain
            and self._kind.has_likelihood_ratio_test
            and self.k_constant > 0
        )

    @cached_property
    def _plain_llr_pvalue(self) -> float:
        return float(self.naive.llr_pvalue)

    @property
    def search_response(self) -> pd.Series:
        """The response of the linear approximation that the search saw, by coordinate."""
        selected = self._inference.selected
        return pd.Series(selected.data.y + (0 if selected.noise is None else selected.noise))

    def predict(self, *args: Any, **kwargs: Any) -> Any:
        """Predictions of the selected model, with the arguments of the plain fit's ``predict``.

        New data need only the selected columns.
        """
        return self._kind.predict(self.naive, self._inference.coding, *args, **kwargs)

    def _ratio(self, exponentiate: bool) -> str | None:
        if exponentiate and self._kind.ratio is None:
            raise ValueError("exponentiate needs a log or logit link. Leave it out.")
        return self._kind.ratio if exponentiate else None

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        naive: bool = False,
        exponentiate: bool = False,
    ) -> Any:
        """A summary in statsmodels' form, with selective p-values and intervals.

        Parameters
        ----------
        yname, xname, title, alpha
            As in statsmodels.
        naive : bool
            Show the uncorrected values alongside.
        exponentiate : bool
            Show odds, rate or hazard ratios.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        alpha, ratio = check_number("alpha", alpha, 0, 1), self._ratio(exponentiate)
        with reporting(self._progress):
            layout = likelihood_layout(self, ratio)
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
            layout = likelihood_layout(self, None)
            return summary.summary2(self, layout, yname, xname, title, alpha, float_format, naive)

    def plot_intervals(
        self,
        alpha: float = 0.05,
        *,
        names: Sequence[str] | None = None,
        ax: Any = None,
        exponentiate: bool = False,
    ) -> Any:
        """Plot selective intervals beside naive ones; see `SelectiveResults.plot_intervals`.

        With `exponentiate` they are odds, rate or hazard ratios, on a log axis and
        by default without the intercept.
        """
        return plots.plot_intervals(self, alpha, names, ax, self._ratio(exponentiate))

    def _fit_state(self, with_rows: bool) -> State:
        return {
            **dump_tests(self._inference, with_rows),
            "kind": dump_likelihood(self._kind),
            "progress": self._progress,
            "selected_formula": self.selected_formula,
            "plain_fit": plain.digest(self.naive),
            "figures": self._figures,
            "llr_pvalue": self._plain_llr_pvalue if self._has_plain_test else None,
            "full_fit": asdict(self._full),
        }

    def _restore(self, spec: SearchSpec, state: State) -> None:
        kind = load_likelihood(state["kind"]).on(spec.design)
        full = FullFit(**state["full_fit"])
        formula = state["selected_formula"]
        tests = fitting.search(spec, load_reduction(state), load_options(state), full.dispersion_df)
        check_same_model(tests, state)
        fit = plain.restored(kind, tests.coding, formula, state["plain_fit"], state["figures"])
        tests = fitting.complete(tests, load_sandwich(state), fit)
        self.__dict__.clear()
        SelectiveLikelihoodResults.__init__(
            self, kind, tests, formula, fit, state["progress"], full
        )
        self._figures, self._plain_llr_pvalue = state["figures"], state["llr_pvalue"]
