"""The selected model's estimates in the reduced problem, as statsmodels' results."""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from patsy import DesignInfo
from statsmodels.base.model import LikelihoodModelResults, LikelihoodResultsWrapper, Model, Results
from statsmodels.stats.contrast import ContrastResults

from ..aliases import Floats, Keywords, Restrictions, State
from ..design.labelled.estimate_set import Labels
from ..design.labelled.fit_design import FitDesign
from ..design.new_rows import Exog
from ..inference.errors import Satterthwaite
from ..inference.few_df import satterthwaite_df
from ..inference.hypotheses import JointTests
from ..messages import Unavailable, listing
from ..reduced_problem.selected import Selection
from ..reduced_problem.selective_tests import SelectiveTests
from .base import ModelFit
from .refitted import Refitted, dump_refitted, predict

_METHOD = (
    "The estimates are those of the Wald approximation, from the full model's estimates and "
    "covariance, and so is the ranking of models. The guarantee holds in large samples."
)


class WaldApproximation(Model):
    """A model that has only the names of its response and coefficients."""

    def __init__(self, response: str, names: list[str]) -> None:
        exog = pd.DataFrame(np.ones((2, len(names))), columns=names)
        super().__init__(pd.Series([0.0, 1.0], name=response), exog, hasconst=False)
        self.endog = self.exog = None  # These rows only carried the names.


class WaldResults(LikelihoodModelResults):
    """Estimates with a covariance, whose tests ignore the search."""

    method = "Wald approximation"

    def predict(self, *args: object, **kwargs: object) -> NoReturn:
        raise Unavailable(
            "This naive fit has only estimates and their covariance. Use res.predict."
        )

    def summary(self, alpha: float = 0.05) -> Any:
        """A table of the coefficients."""
        tests = self.t_test(np.eye(len(self.params)))
        return tests.summary(self.model.exog_names, alpha, f"{self.method} (not selective)")


class SatterthwaiteResults(WaldResults):
    """Results that ignore the search, in which each test has its own df by Satterthwaite's method.

    `uncertainty` is (1 + errors, p, p): the covariance of the p estimates, and then its change with
    one sd of each independent error in estimating it.
    """

    uncertainty: Floats

    def _contrasts(self, r_matrix: Restrictions) -> Floats:
        return DesignInfo(self.model.exog_names).linear_constraint(r_matrix).coefs

    def _on(self, df: Floats | float) -> WaldResults:
        """Return a copy of these results whose tests use `df` degrees of freedom."""
        twin = copy.copy(self)
        twin.df_resid_inference = df
        return twin

    def own_df(self, contrasts: Floats) -> Floats:
        """Return Satterthwaite's df for each row of `contrasts`, tested alone."""
        return np.array([satterthwaite_df(self.uncertainty, row[None]) for row in contrasts])

    def t_test(self, r_matrix: Restrictions, *args: Any, **kwargs: Any) -> ContrastResults:
        df = self.own_df(self._contrasts(r_matrix)).squeeze()[()]
        return WaldResults.t_test(self._on(df), r_matrix, *args, **kwargs)

    def wald_test(self, r_matrix: Restrictions, *args: Any, **kwargs: Any) -> ContrastResults:
        df = satterthwaite_df(self.uncertainty, self._contrasts(r_matrix))
        return WaldResults.wald_test(self._on(df), r_matrix, *args, **kwargs)


def wald_results(estimates: Labels, selection: Selection) -> Results:
    """Return statsmodels-like results for the selected model, whose tests ignore the search.

    The coefficients and their covariance are those of its least-squares fit in the quadratic
    approximation, ``selection.problem``. `estimates` gives only the response's name, the df and the
    name of the covariance.
    """
    model = selection.model
    named = WaldApproximation(estimates.layout.response, model.names)
    params, covariance = model.vectors @ selection.problem.y, model.vectors @ model.vectors.T
    results = WaldResults(named, params, covariance)
    if isinstance(errors := selection.pooled.selected, Satterthwaite):
        results = SatterthwaiteResults(named, params, covariance)
        results.uncertainty = model.vectors @ errors.uncertainty @ model.vectors.T
        results.df_resid_inference = results.own_df(np.eye(len(params)))
    if selection.problem.deviances is not None:  # It was expanded at this model's maximum.
        results.method = "Maximum likelihood"
    results.use_t = bool(np.isfinite(estimates.df)) and selection.options.use_t is not False
    results.df_resid, results.cov_type = estimates.df, estimates.cov_type
    return LikelihoodResultsWrapper(results)


@dataclass(kw_only=True)
class EstimatesFit(ModelFit):
    """The selected model's fit, after a search among the coefficients of a user's own fit.

    `results` has the values, from the quadratic approximation, and `estimates` their labels.

    Attributes
    ----------
    refitting
        If the search fitted its models, a note on how. The estimates are then a new fit's own.
    refitted, gaps
        A new fit of the selected model, or the reason why there is none; and how far the
        estimates are from its own, in standard errors, if that is known.
    design
        What codes new rows, or the reason why nothing can.
    """

    estimates: Labels
    rank: int
    refitting: str | None
    gaps: Floats | None
    refitted: Refitted | str
    design: FitDesign | str

    @property
    def has_covariance_of_problem(self) -> bool:
        return True

    @property
    def model_name(self) -> str:
        return self.estimates.model_name

    @property
    def ratio(self) -> str | None:
        return self.estimates.ratio

    @cached_property
    def figures(self) -> dict[str, float]:
        nobs, df = self.estimates.nobs, self.estimates.df
        figures: dict[str, float] = {"df_model": self.rank - self.k_constant}
        if nobs is not None:
            figures["nobs"] = int(nobs) if nobs % 1 == 0 else nobs
        if np.isfinite(df):
            figures["df_resid"] = df
        if isinstance(self.refitted, Refitted) and (llf := self.refitted.llf) is not None:
            count = self.rank + self.refitted.nuisance
            figures["llf"] = llf
            if not self.refitted.is_restricted:
                figures["aic"] = 2 * count - 2 * llf
                figures["bic"] = float(np.log(figures["nobs"])) * count - 2 * llf
        return figures

    @property
    def shown_figures(self) -> dict[str, float]:
        # Those of a new fit would not belong to the approximate estimates beside them.
        return self.figures if self.refitting is not None else {}

    @property
    def gap_to_refit(self) -> float | None:
        if self.refitting is not None:
            return None
        return np.nan if self.gaps is None else float(self.gaps.max(initial=0))

    def why_not(self, name: str) -> str:
        if name not in ("llf", "aic", "bic"):
            return "It holds only estimates. Fit res.selected_formula yourself to get that."
        if "llf" in self.figures:
            return "A REML fit has none, as in statsmodels. Fit with reml=False."
        return self._why_no_refit or f"This fit of {self.model_name} gives no likelihood."

    @property
    def _why_no_refit(self) -> str | None:
        if isinstance(self.refitted, str):
            return f"{self.refitted} Fit res.selected_formula yourself."
        if not np.isfinite(self.refitted.params).all():
            return "A new fit of res.selected_formula does not converge."
        return None

    def predict(
        self, exog: Exog | None, transform: bool, shifts: Keywords
    ) -> pd.Series | pd.DataFrame:
        """Predict from a new fit of the selected model: each row's mean, or each level's chance.

        `exog` and `transform` are as in statsmodels. `shifts` has the user's ``offset`` and
        ``exposure``, or None for these. Raise `Unavailable`, with the reason, if there is no such
        fit, no way to code rows, or no known link.
        """
        reason = self._why_no_refit
        if isinstance(self.design, str):
            reason = f"{self.design} Fit res.selected_formula yourself."
        elif self.estimates.link is None:
            reason = f"This fit of {self.model_name} gives no predictions."
        elif reason is None and isinstance(self.refitted, Refitted):
            return predict(self.estimates, self.refitted, self.design, exog, transform, shifts)
        raise Unavailable(f"predict is not available. {reason}")

    def overall_test(self, tests: SelectiveTests) -> JointTests:
        """Return the selective joint test of all coefficients but each equation's constant."""
        is_constant = tests.selection.problem.terms.intercept
        of_term = tests.model.coefficients.of_term
        return tests.spans(
            [[i for term in of_term if not is_constant[term] for i in of_term[term]]]
        )

    def heading(self) -> list[tuple[str, str]]:
        return self.estimates.heading

    def method_notes(self) -> list[str]:
        if self.refitting is not None:
            return [
                "The estimates are the selected model's own, by maximum likelihood. "
                + self.refitting
            ]
        sentences = [_METHOD]
        if self.gaps is None:
            sentences.append(
                "The estimates were not checked against a new fit of selected_formula."
            )
        elif self.gaps.any() and np.isfinite(self.gaps).all():
            sentences.append(
                f"A new fit of selected_formula moves the estimates by up to {self.gaps.max():.2f} "
                "standard errors."
            )
        if self.estimates.uncertainty is not None:
            pairs = zip(self.results.model.exog_names, self.results.df_resid_inference, strict=True)
            own = listing(f"{name} {df:,.4g}" for name, df in pairs) or "none"
            sentences.append(f"Each test allows for its own df, by Satterthwaite's method: {own}.")
        elif self.results.use_t:
            sentences.append(f"P-values and intervals allow for {self.estimates.df:,.4g} df.")
        return [" ".join(sentences)]

    def state(self) -> State:
        # The rest follows from the problem.
        cautions = list(map(tuple, self.cautions))
        return {"refit_gaps": self.gaps, "cautions": cautions, **dump_refitted(self.refitted)}
