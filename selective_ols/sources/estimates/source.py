"""Estimates β with a covariance V. With R'R = V⁻¹, the reduced problem is y = Rβ on R."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...aliases import Floats, State
from ...design.formula.terms import Term
from ...design.labelled.estimate_set import EstimateSet
from ...messages import Caution, Unavailable
from ...naive_fits.estimates import EstimatesFit
from ...naive_fits.refitted import Refit, load_refitted
from ...reduced_problem.options import FitOptions, FitRequest
from ...reduced_problem.reduced import ReducedProblem
from ...reduced_problem.selected import Selection
from ...reduced_problem.specification import SearchSpec
from ...reduced_problem.variance import UnitVariance
from ..base import Fresh
from ..labelled import LabelledSource, labelled_fields
from ..unit_options import approximate_tests

_ROWS_ARE_GONE = "The rows of an approximated fit are not kept by saving, copying or remove_data()."


@dataclass(frozen=True, kw_only=True, eq=False)
class EstimatesSource(LabelledSource):
    """A search by the Wald approximation, from any full model's `estimates` and their covariance.

    `refit` fits a smaller model to the rows of the user's fit; or it is the reason why nothing can.
    No rows are saved.
    """

    estimates: EstimateSet
    refit: Refit | str = "from_estimates has no rows."

    def prepare(
        self, spec: SearchSpec, request: FitRequest
    ) -> tuple["EstimatesSource", SearchSpec, FitOptions]:
        _, spec, options = super().prepare(spec, request)
        if options.use_t is not False:
            return self, spec, options
        estimates = self.estimates.as_reported()
        estimates.check()
        return replace(self, estimates=estimates), spec, options

    def reduce(self, spec: SearchSpec, options: FitOptions) -> "ReducedEstimates":
        noise = spec.noise(len(self.estimates.params)) if spec.randomize else None
        return ReducedEstimates(self, noise)

    def restore(self, state: State) -> "ReducedEstimates":
        return ReducedEstimates(self, state["noise"])

    def with_terms(self, terms: list[Term]) -> "EstimatesSource":
        if isinstance(self.refit, str):
            raise Unavailable(self.refit)
        self._require_constant(terms)
        estimates, positions = self.estimates, self.estimates.positions_of(terms)
        found = self.refit(np.array(positions), estimates.approximation(positions))
        if not np.isfinite(found.params).all():
            raise ValueError("It does not converge.")
        if found.covariance is None:
            raise Unavailable("A smaller fit cannot be given this fit's kind of covariance.")
        has_own_df = estimates.uncertainty is not None
        is_residual = estimates.df == (estimates.nobs or 0) - len(estimates.names)
        df = estimates.df + is_residual * (len(estimates.names) - len(positions))
        own = replace(
            estimates.of_terms(terms),
            params=found.params,
            covariance=found.covariance,
            reported=None,
            uncertainty=found.uncertainty() if found.uncertainty and has_own_df else None,
            df=found.df if found.df and np.isfinite(df) else df,
        )
        own.check()
        return EstimatesSource(estimates=own, design=self.design)

    def without_rows(self) -> "EstimatesSource":
        refit = self.refit if isinstance(self.refit, str) else _ROWS_ARE_GONE
        return replace(self, design=self._design_without_rows(), refit=refit)

    def state(self) -> State:
        return LabelledSource.state(self.without_rows())

    @classmethod
    def from_state(cls, state: State) -> "EstimatesSource":
        return cls(**labelled_fields(state, EstimateSet), refit=_ROWS_ARE_GONE)


@dataclass(frozen=True, eq=False)
class ReducedEstimates(Fresh):
    """The regression of y = Rβ on R, for estimates β with a covariance V, where R'R = V⁻¹.

    A submodel's RSS is then the Wald statistic of what it leaves out. `noise` has a standard normal
    draw for each entry of y if the search is randomised, and is otherwise None.
    """

    source: EstimatesSource
    noise: Floats | None

    @cached_property
    def problem(self) -> ReducedProblem:
        estimates, uncertainty = self.source.estimates, self.source.estimates.uncertainty
        # The engine takes the first column of an intercept to lie along coordinate 0.
        term_of = estimates.layout.term_of
        root = estimates.root(sorted(range(len(term_of)), key=lambda i: term_of[i] != ()))
        if uncertainty is not None:
            uncertainty = root @ uncertainty @ root.T
        variance = UnitVariance(df=estimates.df, uncertainty=uncertainty)
        return self.source.problem_of(root, root @ estimates.params, variance, self.noise)

    def check_selection(self, selection: Selection) -> list[Caution]:
        remedy = (
            "A backward search stays nearer to the full model, where the approximation is good."
        )
        return approximate_tests(selection.spec, remedy)

    def naive_fit(self, selection: Selection) -> EstimatesFit:
        source, model = self.source, selection.model
        is_exact = model.mask.all() or not model.names
        gaps = np.zeros(len(model.names)) if is_exact else None
        if isinstance(source.refit, str):
            return source.naive_fit(selection, gaps, source.refit)
        approximate = model.vectors @ selection.problem.y
        found = source.refit(np.array(source.positions(model.order), dtype=int), approximate)
        if gaps is None:
            gaps = np.abs(found.params - approximate) / np.linalg.norm(model.vectors, axis=1)
        return source.naive_fit(selection, gaps, found)

    def state(self) -> State:
        return {"noise": self.noise}

    def restore_naive_fit(self, selection: Selection, state: State) -> EstimatesFit:
        return self.source.naive_fit(selection, state["refit_gaps"], load_refitted(state))
