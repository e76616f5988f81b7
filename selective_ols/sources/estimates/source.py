"""Estimates β with a covariance V. With R'R = V⁻¹, the reduced problem is y = Rβ on R.

`LabelledSource` is the part that does not ask where R and y come from.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import ClassVar, TypeVar

import numpy as np

from ...aliases import Floats, State
from ...design.formula.candidates import Candidates
from ...design.formula.terms import Term
from ...design.labelled.estimate_set import EstimateSet, Labels, Refit
from ...design.labelled.terms import EstimateCandidates, EstimateTerms
from ...inference.errors import Sandwich
from ...messages import Caution
from ...naive_fits.estimates import EstimatesFit, distance_cautions, wald_results
from ...reduced_problem.options import (
    FitOptions,
    FitRequest,
    Groups,
    SearchOptions,
    make_fit_options,
)
from ...reduced_problem.reduced import Coefficients, ReducedProblem, Terms
from ...reduced_problem.selected import Selection
from ...reduced_problem.specification import SearchSpec
from ...reduced_problem.variance import UnitVariance
from ..base import Source
from ..refitting import method_note
from ..unit_options import approximate_tests, unit_options

_Self = TypeVar("_Self", bound="LabelledSource")


@dataclass(frozen=True, kw_only=True, eq=False)
class LabelledSource(Source):
    """Coefficients whose columns are fixed. `noise` is that of a randomised search."""

    results_class: ClassVar[str] = "SelectiveEstimatesResults"

    estimates: Labels
    together: dict[str, list[Term]] = field(default_factory=dict)
    noise: Floats | None = None

    @property
    def response_name(self) -> str:
        return self.estimates.layout.response

    @cached_property
    def candidates(self) -> Candidates:
        return EstimateCandidates(self.estimates.layout, self.together)

    @cached_property
    def terms(self) -> Terms:
        return replace(super().terms, implicit_intercept=self.estimates.layout.implicit_intercept)

    def grouped(self: _Self, together: Groups) -> _Self:
        if together is None:
            return self
        groups = self.candidates.groups(together)
        if any(() in members for members in groups.values()):
            raise ValueError("together names the constant, which is always kept. Remove it.")
        return replace(self, together=groups)

    def checked(self, options: SearchOptions) -> SearchOptions:
        if options.scale is not None:
            raise ValueError("scale has no meaning here: the covariance fixes it. Remove it.")
        return unit_options(options)

    def check_search(self, spec: SearchSpec) -> None:
        for stage in spec.stages:
            needs_n = stage.criterion in ("aicc", "bic", "ebic") and stage.penalty is None
            if needs_n and self.estimates.nobs is None:
                raise ValueError(
                    f"criterion={stage.criterion!r} needs the sample size. Give nobs= to "
                    "from_estimates, or use 'aic' or a test."
                )

    def prepare(
        self: _Self, spec: SearchSpec, request: FitRequest
    ) -> tuple[_Self, SearchSpec, FitOptions]:
        return self, spec, make_fit_options(request, spec.randomize > 0, None)

    @cached_property
    def _owners(self) -> list[int]:
        """The candidate that each estimate belongs to."""
        return [self.candidates.of_term(term) for term in self.estimates.layout.term_of]

    def _problem(self, columns: Floats, y: Floats, variance: UnitVariance) -> ReducedProblem:
        """The problem that has one of these `columns` for each coefficient."""
        return ReducedProblem(
            terms=self.terms,
            columns=columns[:, np.argsort(self._owners, kind="stable")],
            starts=np.cumsum([0, *np.bincount(self._owners)]),
            y=y,
            noise=self.noise,
            nobs=self.estimates.nobs,
            variance=variance,
            has_constant=() in self.estimates.layout.term_of,
            coefficients=partial(self._coefficients, columns),
        )

    def _positions(self, order: tuple[int, ...]) -> list[int]:
        return [i for i, owner in enumerate(self._owners) if owner in order]

    def _coefficients(self, columns: Floats, order: tuple[int, ...]) -> Coefficients:
        """A model's coefficients keep the order in which they were given."""
        chosen = self._positions(order)
        of_term: dict[int, list[int]] = {}
        for position, i in enumerate(chosen):
            of_term.setdefault(self._owners[i], []).append(position)
        names = [self.estimates.names[i] for i in chosen]
        starts_with_constant = bool(chosen) and self.estimates.layout.term_of[chosen[0]] == ()
        return Coefficients(names, columns[:, chosen], of_term, starts_with_constant)

    def _naive_fit(self, selection: Selection, gaps: Floats | None) -> EstimatesFit:
        estimates, layout = self.estimates, self.estimates.layout
        terms = [layout.terms[i] for i in self.candidates.terms_of(selection.model.order)]
        is_refitted = selection.problem.deviances is not None
        return EstimatesFit(
            results=wald_results(estimates, selection),
            formula=layout.formula(terms),
            k_constant=layout.term_of.count(()),
            has_rows=False,
            notes=list(estimates.notes),
            cautions=[Caution("fit", text) for text in estimates.cautions]
            + ([] if is_refitted else distance_cautions(selection.model, gaps)),
            estimates=estimates,
            rank=selection.model.rank,
            refitting=method_note(selection.spec) if is_refitted else None,
            gaps=gaps,
        )

    def sandwich(self, selection: Selection) -> Sandwich:
        raise ValueError("A robust covariance needs rows. Ask for it in the model's own fit.")

    def state(self) -> State:
        estimates = {**vars(self.estimates), "layout": dict(vars(self.estimates.layout))}
        return {"estimates": estimates, "together": self.together}


@dataclass(frozen=True, kw_only=True, eq=False)
class EstimatesSource(LabelledSource):
    """The Wald approximation to any model.

    `refit` fits a smaller model, to check the approximation. It needs rows, and is not saved.
    """

    estimates: EstimateSet
    refit: Refit | None = None

    @classmethod
    def of(cls, estimates: EstimateSet, refit: Refit | None = None) -> "EstimatesSource":
        estimates.check()
        return cls(estimates=estimates, refit=refit)

    def prepare(
        self, spec: SearchSpec, request: FitRequest
    ) -> tuple["EstimatesSource", SearchSpec, FitOptions]:
        _, spec, options = super().prepare(spec, request)
        if options.use_t is not False:
            return self, spec, options
        estimates = self.estimates.as_reported()
        estimates.check()
        return replace(self, estimates=estimates), spec, options

    def reduced(self, spec: SearchSpec, options: FitOptions) -> "EstimatesSource":
        if not spec.randomize:
            return self
        return replace(self, noise=spec.noise(len(self.estimates.params)))

    @cached_property
    def _root(self) -> Floats:
        # The engine takes the first column of an intercept to lie along coordinate 0.
        term_of = self.estimates.layout.term_of
        constants_first = sorted(range(len(term_of)), key=lambda i: term_of[i] != ())
        return self.estimates.root(constants_first)

    @cached_property
    def problem(self) -> ReducedProblem:
        estimates, uncertainty = self.estimates, self.estimates.uncertainty
        if uncertainty is not None:
            uncertainty = self._root @ uncertainty @ self._root.T
        variance = UnitVariance(df=estimates.df, uncertainty=uncertainty)
        return self._problem(self._root, self._root @ estimates.params, variance)

    def check_selection(self, selection: Selection) -> list[Caution]:
        remedy = (
            "A backward search stays nearer to the full model, where the approximation is good."
        )
        return approximate_tests(selection.spec, remedy)

    def naive_fit(self, selection: Selection) -> EstimatesFit:
        return self._naive_fit(selection, self._refit_gaps(selection))

    def _refit_gaps(self, selection: Selection) -> Floats | None:
        """How far each estimate is from a refit's, in standard errors, if that can be measured."""
        model = selection.model
        if model.mask.all() or not model.names:
            return np.zeros(len(model.names))
        if self.refit is None:
            return None
        approximate = model.vectors @ selection.problem.y
        refitted = self.refit(np.array(self._positions(model.order)), approximate)
        return np.abs(refitted - approximate) / np.linalg.norm(model.vectors, axis=1)

    def finished(self) -> "EstimatesSource":
        return replace(self, refit=None)

    def without_rows(self) -> "EstimatesSource":
        return self

    @classmethod
    def from_state(cls, state: State) -> "EstimatesSource":
        saved = state["estimates"]
        estimates = EstimateSet(**{**saved, "layout": EstimateTerms(**saved["layout"])})
        return cls(estimates=estimates, together=state["together"])

    def problem_state(self) -> State:
        return {"noise": self.noise}

    def restored(self, state: State) -> "EstimatesSource":
        return replace(self, noise=state["noise"])

    def restore_naive_fit(self, selection: Selection, state: State) -> EstimatesFit:
        return self._naive_fit(selection, state["refit_gaps"])
