"""A likelihood: the reduced problem is its quadratic expansion, with a variance of 1.

It is expanded at the model that a refitting search selects, or else at the full one.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from statsmodels.base.model import Results

from ...aliases import Floats, Keywords, State
from ...design.design import Design
from ...design.formula.terms import Term
from ...design.overview import Overview
from ...design.reduction import Reduction
from ...inference.errors import PlugIn, Sandwich
from ...likelihood.expansion import Basis, Expansion
from ...likelihood.formula import FormulaLikelihood, basis_of
from ...likelihood.glm.glm import Glm
from ...likelihood.refit import NoMaximum, TrueSearch
from ...likelihood.registry import dump_likelihood, load_likelihood
from ...messages import Caution
from ...naive_fits import likelihood as naive_fit
from ...naive_fits.likelihood import LikelihoodFit
from ...naive_fits.registry import naive_model
from ...naive_fits.solution import Solution, solve
from ...reduced_problem.confounding import effective_rows
from ...reduced_problem.options import FitOptions, FitRequest, SearchOptions
from ...reduced_problem.reduced import ReducedProblem
from ...reduced_problem.selected import Selection
from ...reduced_problem.selective_tests import estimate_sandwich
from ...reduced_problem.specification import SearchSpec
from ...reduced_problem.variance import UnitVariance
from ...selection.shifts import Deviances
from ...storage.design_state import dump_design, load_design
from ...storage.engine_state import dump_deviances, load_deviances
from .. import refitting
from ..base import Fresh, Reduced
from ..formula import FormulaSource, dump_reduction, load_reduction
from ..unit_options import approximate_tests, optimiser_keywords, unit_options
from . import cautions, wald
from .true_search import at_full_model, refitted

_WALD = (
    "The search ranks models by the Wald approximation to the deviance, from one fit of the full "
    "model, so it can choose another model than R's step. P-values and intervals are those of "
    "that approximation, and the guarantee holds in large samples."
)

_SAVED_AS_THEY_ARE = ("dispersion", "dispersion_df", "infinite", "inflation", "least_deviance")


@dataclass(frozen=True, kw_only=True, eq=False)
class LikelihoodSource(FormulaSource):
    """A logistic, count, other generalised linear or Cox model.

    Attributes
    ----------
    kind
        The likelihood, without rows.
    sample_size
        The sample size that BIC's penalty uses. It is kept when the rows are dropped.
    refit
        The user's choice between the true deviance and the Wald approximation, if any.
    """

    results_class: ClassVar[str] = "SelectiveLikelihoodResults"

    kind: FormulaLikelihood
    sample_size: float
    refit: bool | None = None

    @classmethod
    def of(
        cls, kind: FormulaLikelihood, design: Design, refit: bool | None = None
    ) -> "LikelihoodSource":
        """Check the outcome of `design`, and return its source under the likelihood `kind`.

        `kind` need have no rows. `refit` is True to insist on fitting each model, False to use the
        Wald approximation, and None to leave that open.
        """
        likelihood = kind.on(design)
        likelihood.check_outcome()
        refit = refitting.read_refit(refit)
        design = kind.candidates(design)
        return cls(design=design, kind=kind, sample_size=likelihood.nobs, refit=refit)

    def on(self, design: Design) -> "LikelihoodSource":
        """Return a copy for the rows and outcomes of another `design`, after checking these."""
        likelihood = self.kind.on(design)
        likelihood.check_outcome()
        # The n of BIC can depend on the outcomes: a Cox model's is its number of events.
        return replace(self, design=design, sample_size=likelihood.nobs)

    @cached_property
    def likelihood(self) -> FormulaLikelihood:
        return self.kind.on(self.design)

    @property
    def nobs(self) -> float:
        return self.sample_size

    @property
    def overview(self) -> Overview:
        counts = self.likelihood.counts() if self.design.has_rows else None
        return Overview(
            self.design, counts, self.design.response.levels or (), self.kind.event_level
        )

    def _obstacle_to_refitting(self, spec: SearchSpec) -> str | None:
        """Return words for what forces the Wald approximation; None if models can be refitted."""
        own = None if self.kind.has_deviance else "a variance function of your own"
        return refitting.obstacle_to_refitting(spec) or own

    def check_search(self, spec: SearchSpec) -> None:
        refitting.check_can_refit(self.refit, spec, self._obstacle_to_refitting(spec))

    @property
    def kind_of_model(self) -> str:
        return self.kind.kind_of_model

    def checked(self, options: SearchOptions) -> SearchOptions:
        return unit_options(options)

    def prepare(
        self, spec: SearchSpec, request: FitRequest
    ) -> tuple["LikelihoodSource", SearchSpec, FitOptions]:
        keywords = optimiser_keywords(request, self.kind.name, self.kind.fit_keywords)
        cov_type, cov_kwds = self.likelihood.covariance_options(
            request.cov_type, request.cov_kwds, request.keywords
        )
        request = replace(request, cov_type=cov_type, cov_kwds=cov_kwds, keywords=keywords)
        source, spec, options = super().prepare(spec, request)
        if options.trusts_own_variance:
            source.likelihood.check_own_variance()
        return source, spec, options

    def reduce(self, spec: SearchSpec, options: FitOptions) -> "FreshLikelihood":
        basis, keywords = basis_of(self.likelihood), options.keywords
        estimated = self.likelihood.estimates_dispersion(keywords.get("scale"))
        df = self.nobs - basis.rank if estimated else np.inf
        if estimated and any(s.procedure and s.criterion == "lrt" for s in spec.stages):
            raise ValueError(
                "A procedure's likelihood-ratio tests need a known dispersion. Give it as "
                "fit(scale=), or use the procedure without 'lr'."
            )
        if self.tries_to_refit(spec):
            try:
                return self._refitted(spec, basis, options, df)
            except NoMaximum as failure:
                if self.refit or spec.has_procedure:
                    raise self._no_maximum(failure, spec) from None
        expansion = wald.approximate(naive_model(self.likelihood), basis, keywords)
        reduction = expansion.reduction
        if spec.randomize:
            y = reduction.responses[:, 0]
            reduction = replace(reduction, responses=np.column_stack([y, spec.noise(len(y))]))
        least = float(expansion.likelihood.evaluate(expansion.predictor[None])[0][0])
        fresh = FreshLikelihood.of(self, expansion, df, None)
        return replace(fresh, reduction=reduction, least_deviance=least)

    def tries_to_refit(self, spec: SearchSpec) -> bool:
        """Return whether the search starts by fitting each model, and not by approximating."""
        # Where a smaller model's own dispersion counts, no approximation is exact.
        is_exact = self.kind.is_quadratic and not (spec.by_pvalue or spec.has_scope)
        return not (self.refit is False or is_exact or self._obstacle_to_refitting(spec))

    def _no_maximum(self, failure: NoMaximum, spec: SearchSpec) -> ValueError:
        model = refitting.model_in_words(self.terms, failure.mask)
        if failure.on_boundary:
            return self.likelihood.boundary_error(model)
        option = "use direction and criterion" if spec.has_procedure else "leave refit out"
        return ValueError(
            f"{model} does not converge, as when it fits nearly perfectly or a predictor has wild "
            f"values. Use fewer terms or another link; or {option}, "
            "so that the search can be approximated."
        )

    def _refitted(
        self, spec: SearchSpec, basis: Basis, options: FitOptions, dispersion_df: float
    ) -> "FreshLikelihood":
        """Search by fitting each model, and return the quadratic approximation at the one selected.

        `basis` is an orthogonal basis of the full model. `dispersion_df` is the df of the estimated
        dispersion, and is infinite if that is known. Raise `NoMaximum` if a needed fit fails.
        """
        likelihood, covariance = self.likelihood, options.covariance
        if covariance is not None and covariance.groups is not None:
            likelihood = likelihood.grouped(covariance.groups)
        problem = self.problem_of_design(basis, options.keywords)
        columns, plan = problem.columns, spec.plan(problem)
        found = refitted(likelihood, basis, columns, plan, options.keywords)
        fresh = FreshLikelihood.of(self, found.expansion, dispersion_df, found.search.deviances)
        return replace(fresh, true_search=found.search)

    def problem_of_design(self, basis: Basis, keywords: Keywords) -> ReducedProblem:
        """Return a least-squares problem with the design's columns in `basis`, and a response of 0.

        It serves to set a search up, by `SearchSpec.plan`, before any model is fitted. Of the
        user's `keywords` for ``fit``, only ``scale`` is read, to count the nuisance parameters.
        """
        estimated = self.likelihood.estimates_dispersion(keywords.get("scale"))
        variance = UnitVariance(nuisance=len(self.kind.nuisance_names) + estimated)
        return self.problem_of(Reduction(basis.loadings, np.zeros((basis.rank, 1))), variance)

    def nuisance(self, dispersion_df: float) -> int:
        """Count the nuisance parameters. The dispersion is one if `dispersion_df` is finite."""
        return len(self.kind.nuisance_names) + (1 if np.isfinite(dispersion_df) else 0)

    def restore(self, state: State) -> "ReducedLikelihood":
        return ReducedLikelihood(
            source=self,
            reduction=load_reduction(state),
            deviances=load_deviances(state["deviances"]),
            **{key: state[key] for key in _SAVED_AS_THEY_ARE},
        )

    def with_terms(self, terms: list[Term]) -> "LikelihoodSource":
        design = self._design_of(terms)
        return LikelihoodSource(design=design, kind=self.kind, sample_size=self.sample_size)

    def state(self) -> State:
        return {
            **dump_design(self.design),
            "hasconst": None,
            "information_nobs": self.sample_size,
            "kind": dump_likelihood(self.kind),
            "refit": self.refit,
        }

    @classmethod
    def from_state(cls, state: State) -> "LikelihoodSource":
        design, kind = load_design(dict(state)), load_likelihood(state["kind"])
        return cls(
            design=design, kind=kind, sample_size=state["information_nobs"], refit=state["refit"]
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class ReducedLikelihood(Reduced):
    """The quadratic approximation of a likelihood, as a linear problem with a variance of 1.

    Attributes
    ----------
    dispersion, dispersion_df
        What the problem was scaled by, and the df of that estimate.
    deviances, infinite
        As in `ReducedProblem`. There are none in the Wald approximation.
    inflation
        The small-sample factor, by which inference multiplies the variance.
    least_deviance
        The deviance at an RSS of 0.
    """

    source: LikelihoodSource
    reduction: Reduction
    dispersion: float
    dispersion_df: float
    deviances: Deviances | None
    infinite: Floats | None
    inflation: float
    least_deviance: float = 0.0

    @cached_property
    def problem(self) -> ReducedProblem:
        variance = UnitVariance(
            df=self.dispersion_df,
            baseline=self.reduction.baseline,
            nuisance=self.source.nuisance(self.dispersion_df),
            counted=len(self.source.kind.nuisance_names),
            inflation=self.inflation,
            least_deviance=self.least_deviance,
        )
        problem = self.source.problem_of(self.reduction, variance)
        return replace(problem, deviances=self.deviances, infinite=self.infinite)

    @property
    def ranks_by_wald(self) -> bool:
        return self.deviances is None and not self.source.kind.is_quadratic

    def check_selection(self, selection: Selection) -> list[Caution]:
        if not self.ranks_by_wald:
            return []
        return approximate_tests(selection.spec, refitting.TRUE_SCREENING)

    def for_full_model(self) -> "FreshLikelihood | None":
        if self.deviances is None:
            return None
        likelihood = replace(self.source.likelihood, dispersion=self.dispersion)
        expansion = at_full_model(likelihood, self.reduction.baseline)
        return FreshLikelihood.of(self.source, expansion, self.dispersion_df, self.deviances)

    def _naive(
        self, selection: Selection, results: Results, cautions: list[Caution]
    ) -> LikelihoodFit:
        """Return statsmodels' `results` for the selected model, wrapped as a `LikelihoodFit`."""
        source, model = self.source, selection.model
        return LikelihoodFit(
            results=results,
            k_constant=int(model.spans_constant),
            cautions=cautions,
            model=naive_model(source.likelihood),
            coding=source.coding(model),
            rank=model.rank,
            sample_size=source.sample_size,
            compared=selection.compared,
            method=_WALD if self.ranks_by_wald else refitting.method_note(selection.spec),
            dispersion=self.dispersion,
            dispersion_df=self.dispersion_df,
            **source.description(model),
        )

    def state(self) -> State:
        return {
            **dump_reduction(self.reduction),
            **{key: getattr(self, key) for key in _SAVED_AS_THEY_ARE},
            "deviances": dump_deviances(self.deviances),
        }

    def restore_naive_fit(self, selection: Selection, state: State) -> LikelihoodFit:
        coding = self.source.coding(selection.model)
        results = naive_fit.restored(naive_model(self.source.likelihood), coding, state)
        naive = self._naive(selection, results, list(map(Caution._make, state["cautions"])))
        naive.remarks, naive.ratio = state["remarks"], state["ratio"] or naive.ratio
        naive.figures, naive.llr_pvalue = state["figures"], state["llr_pvalue"]
        return naive


@dataclass(frozen=True, kw_only=True, eq=False)
class FreshLikelihood(ReducedLikelihood, Fresh):
    """A likelihood's reduced problem, which can still fit models to the rows.

    `expansion` is the quadratic approximation, with the rows behind it. `true_search` is the
    outcome of the search that fitted each model, or None under the Wald approximation.
    """

    expansion: Expansion[FormulaLikelihood]
    true_search: TrueSearch | None = None

    @classmethod
    def of(
        cls,
        source: LikelihoodSource,
        expansion: Expansion[FormulaLikelihood],
        dispersion_df: float,
        deviances: Deviances | None,
    ) -> "FreshLikelihood":
        """Return the reduced problem for `expansion`, a quadratic approximation of the likelihood.

        `dispersion_df` is the df of the estimated dispersion, and is infinite if that is known.
        `deviances` are those that a search found by fitting each model, and they bring a
        small-sample factor for the variance. They are None under the Wald approximation.
        """
        likelihood, inflation = expansion.likelihood, 1.0
        if deviances is not None:
            inflation = likelihood.small_sample_factor(expansion.predictor, expansion.rank)
        return cls(
            source=source,
            reduction=expansion.reduction,
            dispersion=likelihood.dispersion,
            dispersion_df=dispersion_df,
            deviances=deviances,
            infinite=expansion.infinite,
            inflation=inflation,
            expansion=expansion,
        )

    def check_selection(self, selection: Selection) -> list[Caution]:
        refitting.check_agreement(self.true_search, selection)
        return super().check_selection(selection)

    @property
    def effective_rows(self) -> float:
        glm = self.expansion.likelihood
        if not isinstance(glm, Glm):
            return super().effective_rows
        return effective_rows(glm.row_weights(self.expansion.predictor) / glm.copies, glm.copies)

    def naive_fit(self, selection: Selection) -> LikelihoodFit:
        likelihood, coding = self.expansion.likelihood, self.source.coding(selection.model)
        formula = self.source.description(selection.model)["formula"]
        model = naive_fit.formula_model(naive_model(likelihood), coding, formula)
        solution = solve(likelihood, selection.model, model.exog, formula)
        options = selection.options
        results, remarks = naive_fit.fit(naive_model(likelihood), model, solution, options)
        naive = self._naive(selection, results, self._cautions(selection, solution))
        naive.remarks = remarks
        return naive

    def _cautions(self, selection: Selection, solution: Solution) -> list[Caution]:
        source, expansion, likelihood = self.source, self.expansion, self.source.likelihood
        found = cautions.dropped_by_stata(likelihood, selection.spec)
        if selection.options.trusts_own_variance:
            found += cautions.overdispersion(likelihood, solution, expansion.basis.rows)
        if self.true_search is None:
            if source.tries_to_refit(selection.spec):
                found.append(cautions.fell_back())
            found += self.full_model_cautions()
            return found + cautions.far_from_full_model(selection, solution.params)
        found += cautions.of_search(self.true_search, source.response_name, selection)
        found += cautions.separation(expansion, selection, source.candidates)
        return found + self._few_events(selection.spec)

    def full_model_cautions(self) -> list[Caution]:
        return self._few_events(None)

    def _few_events(self, spec: SearchSpec | None) -> list[Caution]:
        """Return any caution on too few events for the model at which this was expanded.

        That model is the one that `spec` selects, or the full one if `spec` is None.
        """
        columns = self.expansion.rank - int(self.source.design.intercept.sum())
        return cautions.few_events(self.expansion.likelihood.events, columns, spec)

    def sandwich(self, selection: Selection) -> Sandwich:
        expansion = self.expansion
        fitted = "full" if expansion.span is None else "selected"
        pooled = PlugIn(1.0, max(self.source.nobs - expansion.rank, 1), fitted)
        axes = np.eye(len(expansion.root))
        columns = expansion.basis.rows @ np.linalg.inv(expansion.root)
        residuals = expansion.likelihood.residuals(expansion.predictor, columns)
        if expansion.span is not None:
            residuals = replace(residuals, model=expansion.in_coordinates(expansion.span))
        return estimate_sandwich(selection, residuals, axes, pooled)

    def finished(self) -> ReducedLikelihood:
        kept = (each.name for each in fields(ReducedLikelihood))
        return ReducedLikelihood(**{name: getattr(self, name) for name in kept})
