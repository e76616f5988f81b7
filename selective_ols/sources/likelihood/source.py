"""A likelihood: the reduced problem is its quadratic expansion, with a variance of 1.

It is expanded at the model that a refitting search selects, or else at the full one.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from statsmodels.base.model import Results

from ...aliases import Floats, Keywords, State
from ...design.coding import Coding
from ...design.design import Design
from ...design.formula.terms import Term
from ...design.reduction import Reduction
from ...inference.errors import PlugIn, Sandwich
from ...likelihood import refit
from ...likelihood.cox.cox import Cox
from ...likelihood.expansion import Basis, Expansion, expand
from ...likelihood.formula import FormulaLikelihood, basis_of
from ...likelihood.glm.glm import Glm, Logit, Poisson, Probit
from ...likelihood.glm.negative_binomial import Geometric, NegativeBinomial
from ...likelihood.maximum import Fit, fit_span
from ...likelihood.newton import maximise
from ...likelihood.refit import NoMaximum, TrueSearch
from ...likelihood.registry import dump_likelihood, load_likelihood
from ...likelihood.statistics import Tester
from ...messages import Caution, check_number
from ...naive_fits import likelihood as naive_fit
from ...naive_fits.cox import CoxModel
from ...naive_fits.glm import (
    GeometricModel,
    GlmModel,
    LogitModel,
    NegativeBinomialModel,
    PoissonModel,
    ProbitModel,
)
from ...naive_fits.likelihood import LikelihoodFit
from ...naive_fits.model import NaiveModel
from ...naive_fits.solution import Solution, solve
from ...reduced_problem.options import FitOptions, FitRequest, SearchOptions
from ...reduced_problem.reduced import ReducedProblem
from ...reduced_problem.selected import Selection
from ...reduced_problem.selective_tests import WITHOUT_FULL_MODEL, estimate_sandwich
from ...reduced_problem.specification import SearchSpec
from ...reduced_problem.variance import FEWEST_DF_FOR_SIGMA, UnitVariance, Variance
from ...selection.jumps import Comparison
from ...selection.search import SearchPlan
from ...selection.shifts import Deviances
from ...storage.design_state import dump_design, load_design
from ...storage.engine_state import dump_deviances, load_deviances
from .. import refitting
from ..formula import FormulaSource
from ..unit_options import approximate_tests, optimiser_keywords, unit_options
from . import cautions, wald

_WALD = (
    "The search ranks models by the Wald approximation to the deviance, from one fit of the full "
    "model, so it can choose another model than R's step. P-values and intervals are those of "
    "that approximation, and the guarantee holds in large samples."
)

_NAIVE_MODELS: dict[type, type[NaiveModel]] = {
    Glm: GlmModel,
    Logit: LogitModel,
    Probit: ProbitModel,
    Poisson: PoissonModel,
    Geometric: GeometricModel,
    NegativeBinomial: NegativeBinomialModel,
    Cox: CoxModel,
}
_CONVERGED_ENOUGH = 1e-6


def naive_model(likelihood: FormulaLikelihood) -> NaiveModel:
    return _NAIVE_MODELS[type(likelihood)](likelihood)


@dataclass(frozen=True, kw_only=True, eq=False)
class LikelihoodSource(FormulaSource):
    """A logistic, count, other generalised linear or Cox model.

    Attributes
    ----------
    kind
        The likelihood, without rows.
    sample_size
        Its n of BIC, which outlives the rows.
    refit
        The user's choice between the true deviance and the Wald approximation, if any.
    dispersion, dispersion_df
        What the problem was scaled by, and the df of that estimate.
    deviances, infinite
        As in `ReducedProblem`. There are none in the Wald approximation.
    inflation
        The correction of the variance for a small sample.
    least_deviance
        The deviance at an RSS of 0.
    """

    results_class: ClassVar[str] = "SelectiveLikelihoodResults"

    kind: FormulaLikelihood
    sample_size: float
    refit: bool | None = None
    dispersion: float = 1.0
    dispersion_df: float = np.inf
    deviances: Deviances | None = None
    infinite: Floats | None = None
    inflation: float = 1.0
    least_deviance: float = 0.0
    expansion: Expansion[FormulaLikelihood] | None = None
    true_search: TrueSearch | None = None

    @classmethod
    def of(
        cls, kind: FormulaLikelihood, design: Design, refit: bool | None = None
    ) -> "LikelihoodSource":
        likelihood = kind.on(design)
        likelihood.check_outcome()
        refit = refitting.read_refit(refit)
        design = kind.candidates(design)
        return cls(design=design, kind=kind, sample_size=likelihood.nobs, refit=refit)

    @cached_property
    def likelihood(self) -> FormulaLikelihood:
        return self.kind.on(self.design)

    @property
    def nobs(self) -> float:
        return self.sample_size

    @property
    def variance(self) -> Variance:
        assert self.reduction is not None
        counted = len(self.kind.nuisance_names)
        return UnitVariance(
            df=self.dispersion_df,
            baseline=self.reduction.baseline,
            nuisance=counted + (1 if np.isfinite(self.dispersion_df) else 0),
            counted=counted,
            inflation=self.inflation,
            least_deviance=self.least_deviance,
        )

    def _problem(self) -> ReducedProblem:
        return replace(super()._problem(), deviances=self.deviances, infinite=self.infinite)

    def _obstacle_to_refitting(self, spec: SearchSpec) -> str | None:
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
        if _trusts_own_variance(options):
            source.likelihood.check_own_variance()
        return source, spec, options

    def reduced(self, spec: SearchSpec, options: FitOptions) -> "LikelihoodSource":
        basis, keywords = basis_of(self.likelihood), options.keywords
        estimated = self.likelihood.estimates_dispersion(keywords.get("scale"))
        source = replace(self, dispersion_df=self.nobs - basis.rank if estimated else np.inf)
        if estimated and any(s.procedure and s.criterion == "lrt" for s in spec.stages):
            raise ValueError(
                "A procedure's likelihood-ratio tests need a known dispersion. Give it as "
                "fit(scale=), or use the procedure without 'lr'."
            )
        if self._tries_to_refit(spec):
            try:
                return source._refitted(spec, basis, options)
            except NoMaximum as failure:
                if self.refit or spec.has_procedure:
                    raise self._no_maximum(failure, spec) from None
        expansion = wald.approximate(naive_model(self.likelihood), basis, keywords)
        reduction = expansion.reduction
        if spec.randomize:
            y = reduction.responses[:, 0]
            reduction = replace(reduction, responses=np.column_stack([y, spec.noise(len(y))]))
        least = float(expansion.likelihood.evaluate(expansion.predictor[None])[0][0])
        return replace(source._expanded(expansion), reduction=reduction, least_deviance=least)

    def _tries_to_refit(self, spec: SearchSpec) -> bool:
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

    def _refitted(self, spec: SearchSpec, basis: Basis, options: FitOptions) -> "LikelihoodSource":
        likelihood, covariance = self.likelihood, options.covariance
        if covariance is not None and covariance.groups is not None:
            likelihood = likelihood.grouped(covariance.groups)
        of_design = Reduction(basis.loadings, np.zeros((basis.rank, 1)))
        problem = replace(self, reduction=of_design).problem
        columns, plan = problem.columns, spec.plan(problem)
        found = refitted(likelihood, basis, columns, plan, options.keywords)
        source = replace(self, deviances=found.search.deviances, true_search=found.search)
        return source._expanded(found.expansion)

    def _expanded(self, expansion: Expansion[FormulaLikelihood]) -> "LikelihoodSource":
        likelihood, inflation = expansion.likelihood, 1.0
        if self.deviances is not None:
            inflation = likelihood.small_sample_factor(expansion.predictor, expansion.rank)
        return replace(
            self,
            reduction=expansion.reduction,
            dispersion=likelihood.dispersion,
            infinite=expansion.infinite,
            inflation=inflation,
            expansion=expansion,
        )

    @property
    def _ranks_by_true_deviance(self) -> bool:
        return self.deviances is not None or self.kind.is_quadratic

    @property
    def is_exact_for_full_model(self) -> bool:
        return self.deviances is None

    def for_full_model(self) -> "LikelihoodSource":
        assert self.reduction is not None
        likelihood = replace(self.likelihood, dispersion=self.dispersion)
        expansion = at_full_model(likelihood, self.reduction.baseline)
        return self._expanded(expansion)

    def with_terms(self, terms: list[Term]) -> "LikelihoodSource | None":
        design = replace(self.design, terms=terms, together={})
        source = LikelihoodSource(design=design, kind=self.kind, sample_size=self.sample_size)
        return source if design.has_rows else None

    def check_selection(self, selection: Selection) -> list[Caution]:
        refitting.check_agreement(self.true_search, selection)
        if self._ranks_by_true_deviance:
            return []
        return approximate_tests(selection.spec, refitting.TRUE_SCREENING)

    def naive_fit(self, selection: Selection) -> LikelihoodFit:
        assert self.expansion is not None
        likelihood = self.expansion.likelihood
        formula = self.description(selection.model)["formula"]
        model = naive_fit.formula_model(
            naive_model(likelihood), self.coding(selection.model), formula
        )
        solution = solve(likelihood, selection.model, model.exog, formula)
        results, remarks = naive_fit.fit(
            naive_model(likelihood), model, solution, selection.options
        )
        naive = self._naive_fit(selection, results, self._cautions(selection, solution))
        naive.remarks = remarks
        return naive

    def _cautions(self, selection: Selection, solution: Solution) -> list[Caution]:
        assert self.expansion is not None
        likelihood, expansion = self.likelihood, self.expansion
        found = cautions.dropped_by_stata(likelihood, selection.spec)
        if _trusts_own_variance(selection.options):
            found += cautions.overdispersion(likelihood, solution, expansion.basis.rows)
        columns = expansion.rank - int(self.design.intercept.sum())
        if self.true_search is None:
            if self._tries_to_refit(selection.spec):
                found.append(cautions.fell_back())
            found += cautions.few_events(likelihood.events, columns, None)
            return found + cautions.far_from_full_model(selection, solution.params)
        found += cautions.of_search(self.true_search, self.response_name, selection)
        found += cautions.separation(expansion, selection, self.candidates)
        return found + cautions.few_events(likelihood.events, columns, selection.spec)

    def _naive_fit(
        self, selection: Selection, results: Results, cautions: list[Caution]
    ) -> LikelihoodFit:
        model = selection.model
        return LikelihoodFit(
            results=results,
            k_constant=int(model.spans_constant),
            cautions=cautions,
            naive=naive_model(self.likelihood),
            coding=self.coding(model),
            rank=model.rank,
            sample_size=self.sample_size,
            compared=selection.compared,
            method=refitting.method_note(selection.spec) if self._ranks_by_true_deviance else _WALD,
            dispersion=self.dispersion,
            dispersion_df=self.dispersion_df,
            **self.description(model),
        )

    def sandwich(self, selection: Selection) -> Sandwich:
        expansion = self.expansion
        assert expansion is not None
        fitted = "full" if expansion.span is None else "selected"
        pooled = PlugIn(1.0, max(self.nobs - expansion.rank, 1), fitted)
        axes = np.eye(len(expansion.root))
        columns = expansion.basis.rows @ np.linalg.inv(expansion.root)
        residuals = expansion.likelihood.residuals(expansion.predictor, columns)
        if expansion.span is not None:
            residuals = replace(residuals, model=expansion.in_coordinates(expansion.span))
        return estimate_sandwich(selection, residuals, axes, pooled)

    def finished(self) -> "LikelihoodSource":
        return replace(self, expansion=None, true_search=None)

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

    def problem_state(self) -> State:
        return {
            **super().problem_state(),
            "dispersion": self.dispersion,
            "dispersion_df": self.dispersion_df,
            "deviances": dump_deviances(self.deviances),
            "infinite": self.infinite,
            "inflation": self.inflation,
            "least_deviance": self.least_deviance,
        }

    def restored(self, state: State) -> "LikelihoodSource":
        keys = "dispersion", "dispersion_df", "infinite", "inflation", "least_deviance"
        source = replace(self, deviances=load_deviances(state["deviances"]))
        source = replace(source, **{key: state[key] for key in keys})
        return FormulaSource.restored(source, state)

    def restore_naive_fit(self, selection: Selection, state: State) -> LikelihoodFit:
        coding = self.coding(selection.model)
        results = naive_fit.restored(naive_model(self.likelihood), coding, state)
        naive = self._naive_fit(selection, results, list(map(Caution._make, state["cautions"])))
        naive.remarks, naive.ratio = state["remarks"], state["ratio"] or naive.ratio
        naive.figures, naive.llr_pvalue = state["figures"], state["llr_pvalue"]
        return naive


def _trusts_own_variance(options: FitOptions) -> bool:
    return options.covariance is None and options.keywords.get("scale") is None


@dataclass(frozen=True)
class Refitted:
    """A search on the true deviance, and the expansion at the model that it selects."""

    search: refit.TrueSearch
    expansion: Expansion[FormulaLikelihood]


def refitted(
    likelihood: FormulaLikelihood,
    basis: Basis,
    columns: Floats,
    plan: SearchPlan,
    keywords: Keywords,
) -> Refitted:
    """`plan` is over the design's own `columns`; `keywords` are the user's for statsmodels."""
    design, baseline = likelihood.design, None
    if keywords.get("start_params") is not None:  # Only its length matters here.
        coding, extra = Coding(design, design.terms), len(likelihood.nuisance_names)
        wald.start_in_basis(coding, basis.loadings, keywords["start_params"], extra)
    if likelihood.estimates_dispersion(keywords.get("scale")):
        likelihood, full = _with_estimated_dispersion(likelihood, basis, keywords.get("scale"))
        baseline = naive_model(likelihood).baseline(full.predictor)
    elif keywords.get("scale") is not None:
        likelihood = replace(likelihood, dispersion=check_number("scale", keywords["scale"]))

    is_wide = basis.loadings.shape[1] > basis.rank >= likelihood.capacity()[0]
    _check_first_model(likelihood, plan)
    tester = _tester(likelihood, basis, keywords.get("scale"))
    found = refit.search(likelihood, tester, columns, plan, is_wide)
    if baseline is None:
        baseline = naive_model(likelihood).baseline(found.fit.predictor)
    expansion = expand(likelihood, basis, found.fit, baseline)
    if keywords.get("start_params") is None and expansion.infinite is None:
        _check_iterations(likelihood, found.fit, keywords.get("maxiter"))
    return Refitted(found, expansion)


def _tester(likelihood: FormulaLikelihood, basis: Basis, scale: str | float | None) -> Tester:
    def dispersion(fit: Fit) -> float:
        own = likelihood.dispersion_at(fit.predictor, fit.span.shape[1], scale)
        return own / likelihood.dispersion

    tester = Tester(likelihood, basis.rows, naive_model(likelihood).reports_observed)
    return (
        replace(tester, dispersion=dispersion) if likelihood.estimates_dispersion(scale) else tester
    )


def at_full_model(likelihood: FormulaLikelihood, baseline: float) -> Expansion[FormulaLikelihood]:
    """The expansion at the full model's maximum, which may be separated."""
    design, basis = likelihood.design, basis_of(likelihood)
    most, limit = likelihood.capacity()
    if basis.rank > most or len(Coding(design, design.terms).names) > basis.rank >= design.nobs:
        raise ValueError(
            f"The full model has more columns than its {limit} can fit. {WITHOUT_FULL_MODEL}"
        )
    full = fit_span(likelihood, basis.rows, np.eye(basis.rank), None)
    if full.on_boundary:
        raise likelihood.boundary_error("The full model")
    if not full.converged or likelihood.is_perfect(full.deviance, is_wide=False):
        raise ValueError(refitting.NO_FULL_MODEL)
    return replace(expand(likelihood, basis, full, baseline), span=None)


def _with_estimated_dispersion(
    likelihood: FormulaLikelihood, basis: Basis, scale: str | float | None
) -> tuple[FormulaLikelihood, Fit]:
    design = likelihood.design
    wald.check_room(likelihood, Coding(design, design.terms), basis.rank, FEWEST_DF_FOR_SIGMA)
    start = likelihood.start(basis.rows)
    # Newton's method needs a rough dispersion to know when it is done.
    rough = likelihood.dispersion_at(basis.rows @ start, basis.rank, scale)
    if not 0 < rough < np.inf:
        raise refit.NoMaximum
    full = fit_span(replace(likelihood, dispersion=rough), basis.rows, np.eye(basis.rank), start)
    dispersion = likelihood.dispersion_at(full.predictor, basis.rank, scale)
    if not (full.converged and dispersion > 0):
        raise NoMaximum(on_boundary=full.on_boundary)
    return replace(likelihood, dispersion=dispersion), full


def _check_first_model(likelihood: FormulaLikelihood, plan: SearchPlan) -> None:
    if isinstance(plan.rules[0], Comparison):
        return
    rank = plan.space.whole_basis(plan.start).shape[1]
    most, limit = likelihood.capacity()
    if rank > most:
        raise ValueError(
            f"The first model has more columns than its {limit} can fit. Search forward, or have "
            "fewer terms in keep and start."
        )


def _check_iterations(likelihood: FormulaLikelihood, fit: Fit, maxiter: int | None) -> None:
    """Honour a user's `maxiter`, which limits the iterations for the selected model."""
    if maxiter is None:
        return
    columns = fit.columns
    if not maximise(
        likelihood, columns, likelihood.start(columns), _CONVERGED_ENOUGH, maxiter
    ).converged:
        raise ValueError(
            f"The selected model does not converge within maxiter={maxiter}. Leave it out, or "
            "raise maxiter."
        )
