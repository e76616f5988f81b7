"""The hypotheses about a selected model, as tests under the errors that the options ask for."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from statsmodels.base.model import Results

from ..aliases import Floats
from ..inference import scores
from ..inference.conditional import Conditional, Hybrid, Unselected
from ..inference.errors import ErrorModel, FittedCovariance, Sandwich, Satterthwaite
from ..inference.exact import Exact
from ..inference.hypotheses import JointTests, LinearTests, SelectiveLaw
from ..inference.pivot import WHOLE_LINE_SIZE, Pivot, PivotConstants, trace_together
from ..inference.probing import Probed, ProbedEvent, ProbedHybrid
from ..inference.randomized import Randomized
from ..inference.regions import SelectionEvent
from ..messages import Caution, listing
from .covariance import FEW_CLUSTERS, Covariance
from .options import FitOptions
from .selected import Model, Selection
from .specification import SearchSpec

WITHOUT_FULL_MODEL = (
    "So its coefficients cannot be estimated. Give the search fewer candidates, or use the "
    "selected model's inference. For the effect of one kept term, use double selection, as the "
    "manual's page on choosing a method shows."
)


@dataclass
class FullModelTests:
    """Tests of the full model's coefficients and terms, each given only that its term is selected.

    It has the members of `SelectiveTests` that tables read, for the selected terms alone.
    """

    selection: Selection
    law: SelectiveLaw

    @property
    def model(self) -> Model:
        return self.selection.full

    @cached_property
    def _columns(self) -> dict[int, list[int]]:
        """The columns in the full model of each selected term, by that term's position."""
        is_shown = self.selection.model.mask & ~self.selection.problem.terms.intercept
        return {k: v for k, v in self.model.coefficients.of_term.items() if is_shown[k]}

    @cached_property
    def positions(self) -> list[int]:
        """The positions of the tested coefficients among the full model's."""
        return sorted(i for columns in self._columns.values() for i in columns)

    @cached_property
    def names(self) -> list[str]:
        return [self.model.names[i] for i in self.positions]

    @cached_property
    def terms(self) -> dict[str, list[int]]:
        """The positions in `names` of each selected term's coefficients, by the term's name."""
        names, rows = (
            self.selection.problem.terms.names,
            {i: k for k, i in enumerate(self.positions)},
        )
        return {names[term]: [rows[i] for i in own] for term, own in self._columns.items()}

    @cached_property
    def wide_terms(self) -> list[str]:
        """The selected terms that do not have exactly one column in the full model."""
        return [name for name, columns in self.terms.items() if len(columns) != 1]

    def _given(self, terms: list[int]) -> SelectiveLaw:
        """Return `law`, the tests' distribution, with test i given that ``terms[i]`` is selected.

        `terms` holds positions of terms, one for each test.
        """
        return replace(self.law, event=replace(self.law.event, terms=np.array(terms, dtype=int)))

    @cached_property
    def coefficients(self) -> LinearTests:
        """The tests that each coefficient in `names` is 0 in the full model."""
        owner = {i: term for term, columns in self._columns.items() for i in columns}
        law = self._given([owner[i] for i in self.positions])
        matrix, fit = np.eye(len(self.model.names))[self.positions], self.model.least_squares
        return LinearTests(law, fit.vectors(matrix), fit.estimable(matrix), np.zeros(len(matrix)))

    @cached_property
    def wide_tests(self) -> JointTests:
        """The joint test, in the full model, of each of `wide_terms`."""
        wide = {term: columns for term, columns in self._columns.items() if len(columns) != 1}
        return _span_tests(self._given(list(wide)), self.model, list(wide.values()))


def _span_tests(law: SelectiveLaw, model: Model, groups: list[list[int]]) -> JointTests:
    """Return the tests that each group of the `model`'s columns adds nothing to the others.

    Each of `groups` lists positions among the model's coefficients. `law` says what the tests are
    conditional on, and gives the errors.
    """
    bases = [model.least_squares.own_span(columns) for columns in groups]
    return JointTests(law, [(basis, np.zeros(basis.shape[1])) for basis in bases])


@dataclass
class SelectiveTests:
    """Tests of the selected model's coefficients, contrasts and terms, given the selection.

    Each test finds the values of its statistic for which the same selection is made, and does so
    only on first use.

    Attributes
    ----------
    errors, full_errors
        The errors for the selected model's tests, and for the full model's coefficients.
    y
        The response for the selected model's tests, if it is not the reduced one.
    cautions
        What the user should be warned of.
    """

    selection: Selection
    errors: ErrorModel
    full_errors: ErrorModel | None
    cautions: list[Caution]
    y: Floats | None = None

    @property
    def spec(self) -> SearchSpec:
        return self.selection.spec

    @property
    def options(self) -> FitOptions:
        return self.selection.options

    @property
    def model(self) -> Model:
        return self.selection.model

    @property
    def names(self) -> list[str]:
        """The names of the selected model's coefficients."""
        return self.model.names

    @property
    def positions(self) -> list[int]:
        """The positions of the tested coefficients among the model's: all of them."""
        return list(range(len(self.names)))

    @property
    def is_naive(self) -> bool:
        """Whether the tests are simply those of statsmodels."""
        own_sigma = not isinstance(self.options.sigma, str) or self.spec.randomize
        return not (self.selection.compared or own_sigma or self.options.format_1)

    @property
    def could_randomize(self) -> bool:
        """Whether the same search and fit would accept ``randomize``, and do not have it yet."""
        options, problem = self.options, self.selection.problem
        refits = self.spec.has_procedure and problem.variance.is_approximate
        is_barred = refits or problem.probes is not None or options.covariance is not None
        has_other_method = options.conditioning == "hybrid" or options.sigma in (
            "selected",
            "exact",
        )
        return not (is_barred or has_other_method or self.spec.randomize)

    @cached_property
    def law(self) -> SelectiveLaw:
        """What the selected model's tests share: the method, errors and selection event.

        The event is the search's whole path if ``conditioning="path"``, and otherwise the selected
        model.
        """
        kind = "path" if self.options.conditioning == "path" else "model"
        law = self._law(self.errors, SelectionEvent(self.selection.search, kind))
        return law if self.y is None else replace(law, y=self.y)

    def _law(self, errors: ErrorModel, event: SelectionEvent) -> SelectiveLaw:
        """Return what tests need to infer under these `errors`, conditional on `event`."""
        selection, problem = self.selection, self.selection.problem
        constants = PivotConstants(
            errors.sigma,
            errors.df,
            problem.variance.line_unit(self.model.misfit),
            selection.full.rank,
            self.options.beta,
            self.spec.randomize,
            selection.noise,
        )
        if problem.probes is not None:
            event = ProbedEvent(**vars(event), probes=problem.probes)
        return SelectiveLaw(self._pivot(), errors, constants, event, problem.y)

    def _pivot(self) -> type[Pivot]:
        """Return the class that computes p-values and intervals by the method that applies."""
        if not self.selection.compared:
            return Unselected
        if self.selection.problem.probes is not None:
            return ProbedHybrid if self.options.conditioning == "hybrid" else Probed
        if self.spec.randomize:
            return Randomized
        if self.options.sigma == "exact":
            return Exact
        return Hybrid if self.options.conditioning == "hybrid" else Conditional

    def contrasts(self, matrix: Floats, null: Floats | None = None) -> LinearTests:
        """Return the tests that `matrix` times the selected coefficients is `null`, or else 0.

        `matrix` is (tests, coefficients), and `null` is (tests,). A row that is not finite, or
        cannot be estimated, is marked as not ``usable``.
        """
        fit = self.model.least_squares
        null = np.zeros(len(matrix)) if null is None else null
        finite = np.asarray(np.isfinite(matrix).all(axis=1))
        matrix = np.where(finite[:, None], matrix, 0.0)
        return LinearTests(self.law, fit.vectors(matrix), finite & fit.estimable(matrix), null)

    @cached_property
    def coefficients(self) -> LinearTests:
        """The tests that each selected coefficient is 0, in the order of `names`."""
        return self.contrasts(np.eye(len(self.names)))

    @property
    def kept_terms(self) -> tuple[str, ...]:
        """The names of the terms that the search had to end with, without the intercept."""
        return self.selection.problem.terms.names_of(self.selection.search.plan.rules[-1].keep)

    def spans(self, groups: list[list[int]]) -> JointTests:
        """Return a joint test for each of `groups`, that its columns add nothing to the others.

        Each group lists positions among the selected model's coefficients.
        """
        return _span_tests(self.law, self.model, groups)

    @cached_property
    def terms(self) -> dict[str, list[int]]:
        """The positions in `names` of each selected term's coefficients, by the term's name.

        The intercept is included, and a group made by ``together`` counts as one term.
        """
        names = self.selection.problem.terms.names
        return {names[term]: columns for term, columns in self.model.coefficients.of_term.items()}

    @cached_property
    def wide_terms(self) -> list[str]:
        """The selected terms that do not have exactly one column."""
        return [name for name, columns in self.terms.items() if len(columns) != 1]

    @cached_property
    def wide_tests(self) -> JointTests:
        """The joint test of each of `wide_terms`."""
        return self.spans([self.terms[name] for name in self.wide_terms])

    def overall(self, constant: bool) -> JointTests:
        """Return the joint test of the whole selected model, without any infinite estimates.

        With `constant`, the null is the constant alone, if the model spans that. Otherwise it is
        that all coefficients are 0.
        """
        basis, rank = self.model.least_squares.basis, self.model.rank
        if constant and self.model.spans_constant:
            basis = np.vstack([np.zeros((1, rank)), basis[1:]])
            basis = np.linalg.svd(basis, full_matrices=False)[0][:, : rank - 1]
            basis[0] = 0
        basis = self.model.least_squares.finite_part(basis)
        return JointTests(self.law, [(basis, np.zeros(basis.shape[1]))])

    @property
    def is_small(self) -> bool:
        """Whether it is quickest to find the selection event for all values of each statistic.

        That needs a small problem, and the conditional or hybrid method. Otherwise the search is
        followed only over a window of values, which widens as needed.
        """
        return len(self.law.y) <= WHOLE_LINE_SIZE and self.law.pivot in (Conditional, Hybrid)

    def trace_summary(self, overall: JointTests) -> None:
        """Find in one pass, for each test of a summary, where the same selection is made.

        The tests are those of the coefficients, those of `wide_terms`, and `overall`, that of the
        whole model. Each keeps its result for its p-values. In a large problem nothing is done.
        """
        trace_together([self.coefficients.pivot, *self.wide_tests.pivots, *overall.pivots])

    @cached_property
    def full_model(self) -> FullModelTests:
        """The selected terms' tests in the full model; ValueError if that has no residual df."""
        if self.full_errors is None or self.selection.full.misfit.df < 1:
            raise ValueError(
                f"The full model leaves no residual degrees of freedom. {WITHOUT_FULL_MODEL}"
            )
        event = SelectionEvent(self.selection.search, "term")
        return FullModelTests(self.selection, self._law(self.full_errors, event))


ModelTests = SelectiveTests | FullModelTests


def make_tests(
    selection: Selection,
    cautions: list[Caution],
    naive: ErrorModel | None,
    sandwich: Callable[[], Sandwich | None],
    params: Floats | None = None,
) -> SelectiveTests:
    """Return the tests of a `selection`, under the errors that its options ask for.

    Parameters
    ----------
    cautions
        The warnings so far. The tests hold these, and any about the errors.
    naive
        The errors as the ordinary fit of the selected model reports them. If the search compared no
        models, they replace a robust covariance or an approximate problem's errors. With None,
        the errors have one variance.
    sandwich
        Gives the robust error model, and is called only if one is needed.
    params
        The ordinary fit's estimates. They are needed, with `naive`, if the problem only
        approximates that fit and no models were compared.
    """
    pooled, covariance = selection.pooled, selection.options.covariance
    tests = SelectiveTests(selection, pooled.selected, pooled.full, cautions + pooled.cautions)
    if naive is None:
        return tests
    if covariance is not None:
        estimate = sandwich() if _needs_sandwich(selection) else None
        errors = estimate if selection.compared and estimate is not None else naive
        tests = replace(tests, errors=errors, full_errors=estimate or errors)
        tests.cautions = tests.cautions + _cautions(tests, covariance, naive)
    if selection.problem.variance.is_approximate and not selection.compared:
        coefficients = np.asarray(params)[: len(tests.names)]
        tests = replace(tests, errors=naive, y=tests.model.coefficients.matrix @ coefficients)
    return tests


def _needs_sandwich(selection: Selection) -> bool:
    """Return whether any test needs a robust covariance other than the naive fit's."""
    has_larger_model = not selection.model.mask.all() and selection.pooled.full is not None
    return selection.compared or has_larger_model


def reported_errors(selection: Selection, fit: Results) -> ErrorModel:
    """Return the covariance and df of `fit`, statsmodels' fit of the selected model, as errors.

    If each test has Satterthwaite df of its own, the selection's own error model is returned
    instead.
    """
    if isinstance(selection.pooled.selected, Satterthwaite):
        return selection.pooled.selected
    covariance = selection.options.covariance
    clusters = None if covariance is None else covariance.clusters
    count = len(selection.model.names)  # Any nuisance parameters come after these.
    matrix = np.asarray(fit.cov_params())[:count, :count] if count else np.zeros((0, 0))
    return FittedCovariance(
        selection.pooled.selected.sigma,
        getattr(fit, "df_resid_inference", fit.df_resid),
        "selected",
        bool(fit.use_t),
        matrix=selection.model.coefficients.matrix,
        covariance=matrix,
        widest=np.inf if clusters is None else clusters - 1,
    )


def estimate_sandwich(
    selection: Selection, residuals: scores.Residuals, axes: Floats, pooled: ErrorModel
) -> Sandwich:
    """Return the HC, cluster or HAC error model that the options ask for, from `residuals`.

    ``residuals.rows``, (n, rank), is a basis on the rows of the data, and `axes`, (coordinates,
    rank), is the same basis in the reduced problem. The residuals are in units of ``pooled.sigma``.
    The df are the clusters less one, or else those of `pooled`; for HAC they are at most n over the
    span of the kernel.
    """
    covariance, df, widest = selection.options.covariance, pooled.df, np.inf
    assert covariance is not None
    nobs = len(residuals.values)
    if covariance.groups is not None and covariance.clusters is not None:
        sums = scores.by_cluster(residuals, covariance.groups)
        widest = df = covariance.clusters - 1
    elif residuals.direct is not None:
        sums = scores.by_cluster(residuals, np.arange(nobs))
    else:
        sums = scores.by_row(residuals, covariance.kernel)
        if covariance.kernel is not None:
            independent_runs = round(nobs / scores.span_of(covariance.kernel))
            df = min(df, max(independent_runs, 1))
    two_way = covariance.groups is not None and covariance.groups.ndim == 2
    if covariance.kernel is not None or two_way:
        # A difference of sums, or a kernel with corners, can give negative variances.
        variances, directions = np.linalg.eigh(sums[0])
        sums[0] = (directions * np.abs(variances)) @ directions.T
    omega, fourth, assumed = axes @ sums @ axes.T
    return Sandwich(
        pooled.sigma,
        df,
        pooled.source,
        selection.options.use_t is not False,
        covariance=omega,
        fourth=fourth,
        assumed=assumed,
        widest=widest,
    )


def _cautions(tests: SelectiveTests, covariance: Covariance, naive: ErrorModel) -> list[Caution]:
    """Return the warnings on a robust `covariance`.

    They are for few clusters, for coefficients that get no standard error from `naive`, the errors
    of statsmodels' fit, and for rows or clusters that are fitted exactly.
    """
    cautions, errors = [], tests.errors
    names = np.array(tests.names, dtype=object)
    vectors, estimable = tests.model.vectors, tests.model.estimable
    if covariance.clusters is not None and covariance.clusters < FEW_CLUSTERS:
        text = (
            f"There are only {covariance.clusters} clusters. The guarantee is for many, and under "
            f"about {FEW_CLUSTERS} the intervals can be too short. Read them with care, or use "
            "finer groups if those are independent."
        )
        cautions.append(Caution("few clusters", text))
    reported = naive.sd(vectors)
    lost = names[estimable & ~((reported > 0) & np.isfinite(reported))]
    if len(lost):
        text = (
            f"statsmodels' {covariance.name} covariance gives no standard error for "
            f"{listing(lost, 6)}, as when a row has leverage 1 or two-way clusters are few. Merge "
            "levels of one row, or use cov_type='HC1' or one way of clustering."
        )
        cautions.append(Caution("no standard error", text))
    if isinstance(errors, Sandwich):
        blind = names[estimable & errors.is_assumed(vectors)]
        if len(blind):
            remedy = "Merge such levels, or do not rely on those tests."
            if covariance.clusters is not None:
                remedy = (
                    "Do not rely on those tests. The other coefficients' are not affected, so "
                    "fixed effects of the clusters can stay."
                )
            text = (
                f"The {errors.source} model fits some rows or clusters exactly, as with a level of "
                "one row or a dummy for a cluster, so the residuals say nothing of their errors. "
                f"These are taken as independent, of average variance, for {listing(blind, 6)}. "
                + remedy
            )
            cautions.append(Caution("exact fit", text))
    return cautions
