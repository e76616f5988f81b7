"""A linear model: the reduced problem is the QR factor of its design and response."""

from dataclasses import dataclass, replace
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
from ...reduced_problem.options import FitOptions
from ...reduced_problem.selected import Model, Selection
from ...reduced_problem.selective_tests import estimate_sandwich
from ...reduced_problem.specification import SearchSpec
from ...reduced_problem.variance import ResidualVariance, Variance
from ...selection.search import SearchPlan
from ...selection.space import ModelSpace
from ...storage.design_state import dump_design, load_design
from ..formula import FormulaSource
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

    @property
    def variance(self) -> Variance:
        return ResidualVariance(self.design.nobs, self.design.log_weights)

    def with_noise(
        self, spec: SearchSpec, y: Floats, seed: np.random.SeedSequence | None = None
    ) -> Floats:
        """`y` as a column, and beside it standard noise if the search is randomised."""
        if not spec.randomize:
            return y[:, None]
        return np.column_stack([y, spec.noise(len(y), seed) / self.design.root_weights])

    @property
    def kind_of_model(self) -> str:
        return "linear"

    def reduced(self, spec: SearchSpec, options: FitOptions) -> "LeastSquaresSource":
        responses = self.with_noise(spec, self.design.y)
        return replace(self, reduction=reduce_design(self.design, responses))

    def with_terms(self, terms: list[Term]) -> "LeastSquaresSource | None":
        design = replace(self.design, terms=terms, together={})
        return (
            LeastSquaresSource(design=design, hasconst=self.hasconst) if design.has_rows else None
        )

    def over_columns(self, columns: Floats) -> "LeastSquaresSource":
        """The source with these reduced dummy columns, and a response of zeros."""
        return replace(self, reduction=Reduction(columns, np.zeros((len(columns), 1))))

    def check_full_model(self, full: Model, options: FitOptions) -> None:
        guards.check_before_search(self.response_name, full, options)

    def check_selection(self, selection: Selection) -> list[Caution]:
        return guards.check_after_search(self.response_name, selection)

    def naive_fit(self, selection: Selection) -> LinearFit:
        naive = self._fitted(selection)
        guards.check_agreement(selection, naive.results.ssr)
        return naive

    def _fitted(self, selection: Selection, digest: State | None = None) -> LinearFit:
        coding, description = self.coding(selection.model), self.description(selection.model)
        if digest is None:
            results = naive_fit.fit(selection, coding, description["formula"], self.hasconst)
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
        assert self.reduction is not None
        space = RowSpace(self.design, self.reduction.columns)
        return self.sandwich_at(selection, space, self.design.y)

    def sandwich_at(self, selection: Selection, space: RowSpace, y: Floats) -> Sandwich:
        """The sandwich for the response `y`, by row."""
        pooled = selection.pooled.full
        assert pooled is not None
        coordinates, span = selection.problem.y @ space.axes, None
        # The columns of a frozen design span less than its dummies do.
        if pooled.source == "selected" or self.design.frozen:
            model = selection.model if pooled.source == "selected" else selection.full
            span = space.axes.T @ model.least_squares.basis
            coordinates = span @ (coordinates @ span)
        residuals = y * self.design.root_weights - space.basis @ coordinates
        found = Residuals(space.basis, residuals / pooled.sigma, span)
        return estimate_sandwich(selection, found, space.axes, pooled)

    def responses(self, spec: SearchSpec, plan: SearchPlan | None) -> Responses:
        def space_of(columns: Floats) -> ModelSpace:
            return spec.plan(self.over_columns(columns).problem).space

        return RowResponses(self.design, space_of)

    def state(self) -> State:
        return {**dump_design(self.design), "hasconst": self.hasconst, "information_nobs": None}

    @classmethod
    def from_state(cls, state: State) -> "LeastSquaresSource":
        return cls(design=load_design(dict(state)), hasconst=state["hasconst"])

    def restore_naive_fit(self, selection: Selection, state: State) -> LinearFit:
        digest = None if self.design.has_rows else {**state["plain_fit"], "use_t": state["use_t"]}
        naive = self._fitted(selection, digest)
        naive.diagnostics, naive.variance_note = state["diagnostics"], state["variance_note"]
        return naive
