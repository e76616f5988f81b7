"""The base of the sources whose columns are those of a fit, and so cannot be coded anew."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import product
from typing import ClassVar, TypeVar

import numpy as np
from scipy import special

from ..aliases import Floats, State
from ..design.coding import Level
from ..design.formula.candidates import Candidates
from ..design.formula.terms import Term
from ..design.labelled.estimate_set import Labels
from ..design.labelled.fit_design import FitDesign
from ..design.labelled.terms import EstimateCandidates, EstimateTerms
from ..design.overview import Counts, Overview
from ..likelihood.glm.outcomes import is_whole
from ..messages import Caution, Unavailable
from ..naive_fits.estimates import EstimatesFit, wald_results
from ..naive_fits.refitted import Refitted
from ..reduced_problem.options import (
    FitOptions,
    FitRequest,
    Groups,
    SearchOptions,
    make_fit_options,
)
from ..reduced_problem.reduced import Coefficients, ReducedProblem, Terms
from ..reduced_problem.selected import Model, Selection
from ..reduced_problem.specification import SearchSpec
from ..reduced_problem.variance import UnitVariance
from ..storage.design_state import dump_design, load_design
from .base import Source
from .likelihood.cautions import LARGEST_GAP, far_apart
from .refitting import method_note
from .unit_options import unit_options

_STRONG_OMISSION = 0.001
_OF_EVENTS = ("odds ratio", "risk ratio", "rate ratio")
_Self = TypeVar("_Self", bound="LabelledSource")


@dataclass(frozen=True, kw_only=True, eq=False)
class LabelledSource(Source):
    """The data of a search among the coefficients of a user's fit, whose columns are fixed.

    `estimates` has the coefficients' names and terms, and `together` the terms of each group that
    moves as one. `design` codes new rows as the fit did; or it is the reason why nothing can.
    """

    results_class: ClassVar[str] = "SelectiveEstimatesResults"

    estimates: Labels
    together: dict[str, list[Term]] = field(default_factory=dict)
    design: FitDesign | str = "from_estimates has no rows, formula or link."

    @property
    def response_name(self) -> str:
        return self.estimates.layout.response

    @cached_property
    def candidates(self) -> Candidates:
        return EstimateCandidates(self.estimates.layout, self.together)

    @property
    def overview(self) -> Overview:
        estimates, counts = self.estimates, None
        design = None if isinstance(self.design, str) else self.design.design
        # As in glm, the event of an outcome of text or truth values is its first level.
        levels = design.response.levels if design and not estimates.outcomes else None
        # A conditional model drops the sets that tell it nothing, and a GEE any rows of no weight.
        if design is not None and design.has_rows and design.nobs == estimates.nobs:
            y = 1.0 * (design.response.values == 0) if levels else design.response.values
            is_of_events = estimates.ratio in _OF_EVENTS and not estimates.outcomes
            has_events = is_of_events and y.size == design.nobs and is_whole(y).all()
            counts = Counts.of_rows(design, y.ravel() if has_events else None)
        return Overview(design, counts, levels or estimates.outcomes, 0 if levels else None)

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
        """For each coefficient, the position of its term or group among the `candidates`."""
        return [self.candidates.of_term(term) for term in self.estimates.layout.term_of]

    def problem_of(
        self, columns: Floats, y: Floats, variance: UnitVariance, noise: Floats | None = None
    ) -> ReducedProblem:
        """Return the least-squares problem of `y` on `columns`, for the search and the tests.

        `columns` has a row for each entry of `y`, and a column for each of the full model's
        coefficients, in their order. `noise` is for a randomised search, and has a standard normal
        draw for each entry of `y`.
        """
        return ReducedProblem(
            terms=self.terms,
            columns=columns[:, np.argsort(self._owners, kind="stable")],
            starts=np.cumsum([0, *np.bincount(self._owners)]),
            y=y,
            noise=noise,
            nobs=self.estimates.nobs,
            variance=variance,
            has_constant=() in self.estimates.layout.term_of,
            coefficients=partial(self._coefficients, columns),
        )

    def positions(self, order: tuple[int, ...]) -> list[int]:
        """Return the positions of a model's coefficients among the full model's, in rising order.

        `order` has the positions of that model's terms or groups among the `candidates`.
        """
        return [i for i, owner in enumerate(self._owners) if owner in order]

    def _coefficients(self, columns: Floats, order: tuple[int, ...]) -> Coefficients:
        """Return the names and columns of a model's coefficients, in the full model's order.

        `columns` has one for each of the full model's coefficients. `order` has the positions of
        the model's terms or groups among the `candidates`.
        """
        chosen = self.positions(order)
        of_term: dict[int, list[int]] = {}
        for position, i in enumerate(chosen):
            of_term.setdefault(self._owners[i], []).append(position)
        names = [self.estimates.names[i] for i in chosen]
        starts_with_constant = bool(chosen) and self.estimates.layout.term_of[chosen[0]] == ()
        return Coefficients(names, columns[:, chosen], of_term, starts_with_constant)

    def _require_constant(self, terms: list[Term]) -> None:
        """Refuse a model of these `terms` if it lacks a constant that the fit's columns imply.

        Its columns are some of the fit's, so it would have to go through the origin.
        """
        if () in self.estimates.layout.term_of or isinstance(self.design, str):
            return
        own = self.estimates.of_terms(terms).columns
        if self.design.spans_constant(self.estimates.columns) > self.design.spans_constant(own):
            raise Unavailable(
                "The fit has no intercept of its own, so a smaller model of its columns would go "
                "through the origin. Fit it with an intercept."
            )

    def levels(self, terms: list[Term]) -> dict[Term, list[Level]]:
        own = self.estimates.of_terms(terms)
        labels, found = own.columns, {term: list[Level]() for term in terms}
        by_column = [[Level(label, i)] for i, label in enumerate(labels)]
        rows = by_column if isinstance(self.design, str) else self.design.levels(labels)
        for (number, outcome), levels in product(enumerate(own.equations or [""]), rows):
            first = next(level.column for level in levels if level.column is not None)
            for level in levels:
                column = None if level.column is None else level.column + number * len(labels)
                found[own.layout.term_of[first]].append(
                    level._replace(column=column, outcome=outcome)
                )
        return found

    def naive_fit(
        self, selection: Selection, gaps: Floats | None, refitted: Refitted | str
    ) -> EstimatesFit:
        """Return the selected model's estimates, with tests that ignore the search.

        `refitted` is a new fit of that model to the rows, or the reason why there is none. `gaps`
        has each estimate's distance from that fit's, in standard errors, or is None if they were
        not compared.
        """
        estimates, terms = self.estimates, self.terms_of(selection.model)
        is_refitted = selection.problem.deviances is not None
        return EstimatesFit(
            results=wald_results(estimates, selection),
            formula=estimates.layout.formula(terms),
            k_constant=estimates.layout.term_of.count(()),
            has_rows=False,
            notes=list(estimates.notes),
            cautions=[Caution("fit", text) for text in estimates.cautions]
            + ([] if is_refitted else distance_cautions(selection.model, gaps)),
            estimates=estimates.of_terms(terms),
            rank=selection.model.rank,
            refitting=method_note(selection.spec) if is_refitted else None,
            gaps=gaps,
            refitted=refitted,
            design=self.design,
        )

    def _design_without_rows(self) -> FitDesign | str:
        return self.design if isinstance(self.design, str) else self.design.without_rows()

    def state(self) -> State:
        estimates = {**vars(self.estimates), "layout": dict(vars(self.estimates.layout))}
        design = self.design if isinstance(self.design, str) else dump_design(self.design.design)
        return {"estimates": estimates, "together": self.together, "fit_design": design}


def labelled_fields(state: State, kind: type[Labels]) -> State:
    """Return the keywords that rebuild a `LabelledSource` from its saved `state`.

    They are ``together``, ``design`` and ``estimates``, which is made an instance of `kind`.
    """
    saved, design = state["estimates"], state["fit_design"]
    return {
        "estimates": kind(**{**saved, "layout": EstimateTerms(**saved["layout"])}),
        "together": state["together"],
        "design": design if isinstance(design, str) else FitDesign(load_design(design)),
    }


def distance_cautions(model: Model, gaps: Floats | None) -> list[Caution]:
    """Return a caution if the Wald approximation's estimates are, or may be, far from a refit's.

    `gaps` has the distance for each coefficient of `model`, in standard errors, and over 0.5 is
    far. It is NaN if the refit failed, which also gives a caution. It is None if there was no
    refit, and the caution is then given if the omitted terms have a joint p-value below 0.001.
    """
    remedy = (
        "P-values and intervals are for the approximation, and not for that fit. Search backward "
        "with a milder criterion, or use full_model_inference()."
    )
    if gaps is not None and np.isfinite(gaps).all():
        if gaps.max(initial=0) <= LARGEST_GAP:
            return []
        text = (
            "The estimate of the Wald approximation is over half a standard error from that of a "
            f"new fit of selected_formula for {far_apart(model.names, gaps)}. {remedy}"
        )
        return [Caution("far from a refit", text)]
    omitted = len(model.problem.y) - model.rank
    if gaps is not None:
        cause = "A new fit of selected_formula does not converge"
    elif omitted and special.chdtrc(omitted, model.misfit.rss) < _STRONG_OMISSION:
        cause = f"The terms left out matter (chi2 = {model.misfit.rss:.3g} on {omitted} df)"
    else:
        return []
    text = (
        f"{cause}, so the estimates of the Wald approximation may be over half a standard error "
        f"from those of the selected model's own fit. {remedy}"
    )
    return [Caution("maybe far from a refit", text)]
