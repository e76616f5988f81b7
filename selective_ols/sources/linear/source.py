"""A linear model: the reduced problem is the QR factor of its design and response."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from ...aliases import Floats, State
from ...design.formula.terms import Term
from ...design.reduction import Reduction, RowSpace, reduce_design
from ...inference.errors import Sandwich
from ...inference.scores import Residuals
from ...messages import Caution
from ...naive_fits import linear as naive_fit
from ...naive_fits.linear import LinearFit
from ...reduced_problem.confounding import effective_rows
from ...reduced_problem.options import FitOptions
from ...reduced_problem.reduced import ReducedProblem
from ...reduced_problem.selected import Model, Selection
from ...reduced_problem.selective_tests import estimate_sandwich
from ...reduced_problem.specification import SearchSpec
from ...reduced_problem.variance import ResidualVariance
from ...selection.search import SearchPlan
from ...storage.design_state import dump_design, load_design
from ..base import Fresh
from ..formula import FormulaSource, dump_reduction, load_reduction
from ..responses import Responses, RowResponses
from . import guards


@dataclass(frozen=True, kw_only=True, eq=False)
class LeastSquaresSource(FormulaSource):
    """Ordinary or weighted least squares. `hasconst` is statsmodels' argument."""

    results_class: ClassVar[str] = "SelectiveResults"

    hasconst: bool | None = None

    @property
    def nobs(self) -> float:
        return self.design.nobs

    def with_noise(
        self, spec: SearchSpec, y: Floats, seed: np.random.SeedSequence | None = None
    ) -> Floats:
        """Return `y` as (n, 1), or as (n, 2) with noise beside it if the search is randomised.

        The noise is standard normal, divided by the roots of any weights.
        """
        if not spec.randomize:
            return y[:, None]
        return np.column_stack([y, spec.noise(len(y), seed) / self.design.root_weights])

    @property
    def kind_of_model(self) -> str:
        return "linear"

    def reduce(self, spec: SearchSpec, options: FitOptions) -> "ReducedLeastSquares":
        return self.reduced_to(reduce_design(self.design, self.with_noise(spec, self.design.y)))

    def restore(self, state: State) -> "ReducedLeastSquares":
        return self.reduced_to(load_reduction(state))

    def reduced_to(self, reduction: Reduction) -> "ReducedLeastSquares":
        """Return this source's reduced problem, given the QR factor of its design and response."""
        return ReducedLeastSquares(self, reduction)

    def plan_over(self, spec: SearchSpec, dummies: Floats) -> SearchPlan:
        """Return the search `spec`, set up to run on these columns with any response.

        `dummies` has the design's columns, with an indicator for every level of a factor, in the
        orthonormal basis that stands in for the rows, as in `Reduction.columns`.
        """
        return spec.plan(self.reduced_to(Reduction(dummies, np.zeros((len(dummies), 1)))).problem)

    def with_terms(self, terms: list[Term]) -> "LeastSquaresSource":
        return LeastSquaresSource(design=self._design_of(terms), hasconst=self.hasconst)

    def responses(self, spec: SearchSpec, plan: SearchPlan | None) -> Responses:
        return RowResponses(self.design, lambda dummies: self.plan_over(spec, dummies).space)

    def state(self) -> State:
        return {**dump_design(self.design), "hasconst": self.hasconst, "information_nobs": None}

    @classmethod
    def from_state(cls, state: State) -> "LeastSquaresSource":
        return cls(design=load_design(dict(state)), hasconst=state["hasconst"])


@dataclass(frozen=True, eq=False)
class ReducedLeastSquares(Fresh):
    """The QR factor of a linear model's design and response."""

    source: LeastSquaresSource
    reduction: Reduction

    @cached_property
    def problem(self) -> ReducedProblem:
        design = self.source.design
        return self.source.problem_of(
            self.reduction, ResidualVariance(design.nobs, design.log_weights)
        )

    def check_full_model(self, full: Model, options: FitOptions) -> None:
        guards.check_before_search(self.source.response_name, full, options)

    def check_selection(self, selection: Selection) -> list[Caution]:
        return guards.check_after_search(self.source.response_name, selection)

    @property
    def effective_rows(self) -> float:
        return effective_rows(self.source.design.root_weights**2)

    def naive_fit(self, selection: Selection) -> LinearFit:
        naive = self._fitted(selection)
        guards.check_agreement(selection, naive.results.ssr)
        return naive

    def _fitted(self, selection: Selection, digest: State | None = None) -> LinearFit:
        """Return statsmodels' ordinary fit of the selected model, as a `LinearFit`.

        It is fitted to the rows or, if `digest` is given, rebuilt from those saved estimates.
        """
        coding, description = (
            self.source.coding(selection.model),
            self.source.description(selection.model),
        )
        if digest is None:
            results = naive_fit.fit(selection, coding, description["formula"], self.source.hasconst)
        else:
            results = naive_fit.from_digest(selection, coding, description["formula"], digest)
        return LinearFit(
            results=results,
            k_constant=results.k_constant,
            coding=coding,
            estimable=selection.model.estimable,
            **description,
        )

    def sandwich(self, selection: Selection) -> Sandwich:
        space = RowSpace(self.source.design, self.reduction.columns)
        return self.sandwich_at(selection, space, self.source.design.y)

    def sandwich_at(self, selection: Selection, space: RowSpace, y: Floats) -> Sandwich:
        """Estimate the robust covariance of ``selection.problem.y``, from the residuals of `y`.

        `y` is that same response by row, (n,), before any weighting. `space` is an orthonormal
        basis of the design's columns, both by row and in the reduced problem.
        """
        pooled = selection.pooled.full or selection.pooled.selected
        coordinates, span = selection.problem.y @ space.axes, None
        # The columns of a frozen design span less than its dummies do.
        if pooled.source == "selected" or self.source.design.frozen:
            model = selection.model if pooled.source == "selected" else selection.full
            span = space.axes.T @ model.least_squares.basis
            coordinates = span @ (coordinates @ span)
        residuals = y * self.source.design.root_weights - space.basis @ coordinates
        found = Residuals(space.basis, residuals / pooled.sigma, span)
        return estimate_sandwich(selection, found, space.axes, pooled)

    def state(self) -> State:
        return dump_reduction(self.reduction)

    def restore_naive_fit(self, selection: Selection, state: State) -> LinearFit:
        digest = (
            None if self.source.design.has_rows else {**state["plain_fit"], "use_t": state["use_t"]}
        )
        naive = self._fitted(selection, digest)
        naive.diagnostics, naive.variance_note = state["diagnostics"], state["variance_note"]
        return naive
