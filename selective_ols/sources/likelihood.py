"""A likelihood: the reduced problem is its quadratic expansion, with a variance of 1."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ..fitting.error_model import estimate_sandwich
from ..fitting.options import FitOptions, FitRequest, Stage
from ..fitting.selected import Selection
from ..fitting.specification import SearchSpec
from ..fitting.variance import UnitVariance, Variance
from ..inference.errors import PlugIn, Sandwich
from ..likelihood.approximation import Approximation, approximate
from ..likelihood.base import Likelihood
from ..likelihood.newton import maximise
from ..likelihood.registry import dump_likelihood, load_likelihood
from ..messages import listing
from ..storage.design_state import State, dump_design, load_design
from . import likelihood_fit
from .formula import FormulaSource
from .likelihood_fit import LikelihoodFit, Solution
from .unit_options import optimiser_keywords, unit_stage

FEWEST_EVENTS_PER_COLUMN = 5
LARGEST_GAP = 0.5


@dataclass(frozen=True, kw_only=True, eq=False)
class LikelihoodSource(FormulaSource):
    """A logistic, count, other generalised linear or Cox model.

    Attributes
    ----------
    kind
        The likelihood, without rows.
    sample_size
        Its n of BIC, which outlives the rows.
    dispersion, dispersion_df
        What the problem was scaled by, and the df of that estimate.
    """

    results_class: ClassVar[str] = "SelectiveLikelihoodResults"

    kind: Likelihood
    sample_size: float
    dispersion: float = 1.0
    dispersion_df: float = np.inf
    approximation: Approximation | None = None

    @classmethod
    def of(cls, kind: Likelihood, design: Any) -> "LikelihoodSource":
        likelihood = kind.on(design)
        likelihood.check_outcome()
        return cls(design=kind.candidates(design), kind=kind, sample_size=likelihood.nobs)

    @cached_property
    def likelihood(self) -> Likelihood:
        return self.kind.on(self.design)

    @property
    def nobs(self) -> float:
        return self.sample_size

    @property
    def variance(self) -> Variance:
        assert self.reduction is not None
        return UnitVariance(self.dispersion_df, self.reduction.baseline)

    def stage(self, **options: Any) -> Stage:
        return unit_stage(**options)

    def prepare(
        self, spec: SearchSpec, request: FitRequest
    ) -> tuple["LikelihoodSource", SearchSpec, FitOptions]:
        keywords = optimiser_keywords(request, self.kind.name, self.kind.fit_keywords)
        cov_type, cov_kwds = self.kind.covariance_options(
            request.cov_type, request.cov_kwds, request.keywords
        )
        request = replace(request, cov_type=cov_type, cov_kwds=cov_kwds, keywords=keywords)
        source, spec, options = super().prepare(spec, request)
        if _trusts_own_variance(options):
            source.likelihood.check_own_variance()
        return source, spec, options

    def reduced(self, spec: SearchSpec, options: FitOptions) -> "LikelihoodSource":
        found = approximate(self.likelihood, options.keywords)
        reduction = found.reduction
        if spec.randomize:
            y = reduction.responses[:, 0]
            reduction = replace(reduction, responses=np.column_stack([y, spec.noise(len(y))]))
        return replace(
            self,
            reduction=reduction,
            dispersion=found.likelihood.dispersion,
            dispersion_df=found.dispersion_df,
            approximation=found,
        )

    def plain_fit(self, selection: Selection) -> LikelihoodFit:
        assert self.approximation is not None
        likelihood, options = self.approximation.likelihood, selection.options
        formula = self.description(selection.model)["formula"]
        model = likelihood_fit.formula_model(likelihood, self.coding(selection.model), formula)
        solution = likelihood_fit.solve(likelihood, selection.model, model.exog, formula)
        results = likelihood_fit.fit(model, solution, options)
        cautions = self._small_sample_cautions(selection, solution.params)
        if _trusts_own_variance(options):
            cautions = self._overdispersion(solution) + cautions
        return self._plain(selection, results, cautions)

    def _overdispersion(self, solution: Solution) -> list[str]:
        """A caution if the counts vary too much, and the terms left out are not the cause."""
        assert self.approximation is not None
        likelihood, rows = self.likelihood, self.approximation.basis.rows
        note = likelihood.overdispersion(solution.predictor, solution.columns)
        if note is not None and 2 * rows.shape[1] <= self.design.nobs:
            full = maximise(likelihood, rows, solution.predictor @ rows / len(rows))
            note = likelihood.overdispersion(rows @ full.params, rows)
        return [] if note is None else [note]

    def _plain(self, selection: Selection, results: Any, cautions: list[str]) -> LikelihoodFit:
        model = selection.model
        return LikelihoodFit(
            results=results,
            k_constant=int(model.spans_constant),
            cautions=cautions,
            likelihood=self.likelihood,
            coding=self.coding(model),
            rank=model.rank,
            sample_size=self.sample_size,
            compared=selection.compared,
            dispersion=self.dispersion,
            dispersion_df=self.dispersion_df,
            **self.description(model),
        )

    def _small_sample_cautions(self, selection: Selection, params: Any) -> list[str]:
        cautions, model, events = [], selection.model, self.likelihood.events
        columns = selection.full.rank - self.design.intercept.sum()
        if events is not None and events < FEWEST_EVENTS_PER_COLUMN * columns:
            cautions.append(
                f"There are {events:,g} events for the full model's {columns} columns, fewer than "
                f"{FEWEST_EVENTS_PER_COLUMN} events per column. The guarantee holds in large "
                "samples, so leave terms out, or merge levels, before you search."
            )
        sd = np.where(model.estimable, np.linalg.norm(model.vectors, axis=1), np.inf)
        gaps = np.abs(model.vectors @ selection.problem.y - params) / sd
        far = [f"{model.names[i]} ({gaps[i]:.2g} sd)" for i in np.flatnonzero(gaps > LARGEST_GAP)]
        if far and selection.compared:
            cautions.append(
                "The estimate of the linear approximation, on which p-values and intervals rest, "
                f"is over half an sd from params for {listing(far, 6)}. The selected model is far "
                "from the full one, or the sample is small. Use a milder criterion, or "
                "full_model_inference()."
            )
        return cautions

    def sandwich(self, selection: Selection) -> Sandwich:
        assert self.approximation is not None
        rank = len(self.approximation.root)
        pooled = PlugIn(1.0, max(self.nobs - rank, 1), "full")
        return estimate_sandwich(selection, self.approximation.residuals(), np.eye(rank), pooled)

    def finished(self) -> "LikelihoodSource":
        return replace(self, approximation=None)

    def state(self) -> State:
        return {
            **dump_design(self.design),
            "hasconst": None,
            "information_nobs": self.sample_size,
            "kind": dump_likelihood(self.kind),
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> "LikelihoodSource":
        design, kind = load_design(dict(state)), load_likelihood(state["kind"])
        return cls(design=design, kind=kind, sample_size=state["information_nobs"])

    def restored(self, state: State) -> "LikelihoodSource":
        full = state["full_fit"]
        source = replace(self, dispersion=full["dispersion"], dispersion_df=full["dispersion_df"])
        return FormulaSource.restored(source, state)

    def restore_plain_fit(self, selection: Selection, state: State) -> LikelihoodFit:
        coding = self.coding(selection.model)
        results = likelihood_fit.restored(self.likelihood, coding, state)
        plain = self._plain(selection, results, state["full_fit"]["cautions"])
        plain.figures, plain.llr_pvalue = state["figures"], state["llr_pvalue"]
        return plain


def _trusts_own_variance(options: FitOptions) -> bool:
    return options.covariance is None and options.keywords.get("scale") is None
