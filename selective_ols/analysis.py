"""The path of every result: from a source through search, naive fit and error model to the tests.

A fresh fit and a loaded one both take it. They differ only in where the naive fit and any
sandwich come from.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .aliases import Floats, State
from .inference.errors import ErrorModel, FittedCovariance, PlugIn, Sandwich
from .inference.few_df import radius_tail
from .messages import Caution
from .naive_fits.base import NaiveFit
from .naive_fits.formulas import FIT_FAILURES
from .reduced_problem.options import FitOptions
from .reduced_problem.selected import Model, Selection
from .reduced_problem.selective_tests import SelectiveTests, make_tests, reported_errors
from .reduced_problem.specification import SearchSpec
from .selection.search import SearchPlan
from .sources.base import Fresh, Reduced, Source
from .sources.registry import dump_search, load_search
from .storage.search_state import check_same_model, dump_tests, load_options, load_sandwich
from .storage.versions import upgraded
from .warning_filters import quiet


def select(
    reduced: Reduced, spec: SearchSpec, options: FitOptions, plan: SearchPlan | None = None
) -> tuple[Selection, list[Caution]]:
    """Run the search `spec` on the data, and return its outcome and the warnings to give on it.

    `reduced` holds the small least-squares problem that stands in for the data, and `options` are
    those of ``fit``. A `plan` is the search made ready to run, from ``spec.plan``. One that was
    made for the same columns can be given, to save making it again.
    """
    problem = reduced.problem
    full = Model.full(problem, spec, plan or spec.plan(problem))
    reduced.check_full_model(full, options)
    selection = Selection(full, options)
    return selection, reduced.check_selection(selection)


@dataclass(frozen=True)
class Analysis:
    """All that a result is made of: the reduced data, the naive fit and the selective tests.

    Attributes
    ----------
    reduced
        The small least-squares problem that stands in for the data, and its source.
    naive
        The ordinary fit of the selected model, which ignores the search.
    effective_rows
        Kish's effective sample size; infinite for a kind of model whose rows have no weights.
    within_clusters
        The kept terms that vary within the clusters of a robust covariance.
    saved_full_model
        The saved problem for the full model's coefficients, if that differs from `reduced`; or
        the message that says why there is none.
    saved_naive_full
        The saved covariance of the full model's naive fit, if any.
    """

    reduced: Reduced
    naive: NaiveFit
    tests: SelectiveTests
    effective_rows: float
    within_clusters: list[str]
    saved_full_model: State | str | None = None
    saved_naive_full: State | None = None

    @property
    def source(self) -> Source:
        return self.reduced.source

    @classmethod
    def of(cls, fresh: Fresh, spec: SearchSpec, options: FitOptions) -> "Analysis":
        """Run the search `spec`, fit the model that it selects, and set up its selective tests.

        `fresh` is what `Source.reduce` returns: the small least-squares problem that stands in for
        the data, with all that an ordinary fit of the selected model needs.
        """
        selection, cautions = select(fresh, spec, options)
        naive = fresh.naive_fit(selection)
        tests = _tests(fresh, selection, cautions, naive, lambda: fresh.sandwich(selection))
        within = _within_clusters(fresh.source, tests)
        return cls(fresh.finished(), naive, tests, fresh.effective_rows, within)

    def unsearched(self, source: Source) -> tuple["Analysis", Fresh]:
        """Fit all the terms of another `source` with the same options, but without a search.

        Return the analysis of that fit, and the result of ``source.reduce``: the small
        least-squares problem that stands in for its data.
        """
        options = replace(self.tests.options, keywords=self.naive.fit_keywords)
        spec = SearchSpec.keeping(tuple(range(len(source.candidates))))
        fresh = source.reduce(spec, options)
        return Analysis.of(fresh, spec, options), fresh

    def naive_tests(self, groups: Sequence[list[int]]) -> tuple[Floats, Floats, Floats]:
        """Test that each group of coefficients is 0 as the ordinary fit does, ignoring the search.

        Each of the `groups` lists positions among the selected model's columns. Return three arrays
        with a value for each group: the Wald χ² statistics, the p-values, and the denominator df.
        Where that df is finite, the p-value is that of F = χ² / numerator df. A group that adds
        nothing to the other columns has NaN for its statistic and p-value.
        """
        selection = self.tests.selection
        bases = [selection.model.least_squares.own_span(columns) for columns in groups]
        df = np.array([basis.shape[1] or np.nan for basis in bases])
        radii = np.where(np.isnan(df), np.nan, self.naive.radii(selection, bases))
        errors = reported_errors(selection, self.naive.results)
        tail_df = np.broadcast_to(errors.tail_dfs(bases), len(df))
        return radii**2, radius_tail(radii, df, tail_df), tail_df

    @property
    def has_naive_full_model(self) -> bool:
        """Whether `naive_full_errors` is that of the full model's naive fit, and no stand-in."""
        return self.naive.has_covariance_of_problem or self._naive_full_state is not None

    def naive_full_errors(self) -> ErrorModel:
        """Return the error model behind the ordinary standard errors of the full model."""
        tests = self.full_model_tests.full_model
        full, options = tests.model, self.tests.options
        if (state := self._naive_full_state) is not None:
            return FittedCovariance(matrix=full.coefficients.matrix, **state)
        if options.covariance is not None:  # It was saved without rows, before it held that fit.
            return tests.law.errors
        if full.problem.variance.is_approximate:
            return replace(tests.law.errors, sigma=1.0)
        return PlugIn(full.misfit.sigma, full.misfit.df, "full", options.use_t is not False)

    @cached_property
    def _naive_full_state(self) -> State | None:
        """The covariance of the full model's naive fit, as the fields of a `FittedCovariance`.

        It is None if the reduced problem gives the same covariance, or if that fit cannot be made.
        """
        full = self.tests.selection.full
        if self.naive.has_covariance_of_problem or self.saved_naive_full is not None:
            return self.saved_naive_full
        if isinstance(self._full_model_state, str) or full.misfit.df < 1:
            return None
        fit = self
        if not self.tests.model.mask.all():
            try:
                with quiet():
                    fit, _ = self.unsearched(self.source.with_terms(self.source.terms_of(full)))
            except FIT_FAILURES:
                return None
        errors = reported_errors(fit.tests.selection, fit.naive.results)
        return {name: value for name, value in vars(errors).items() if name != "matrix"}

    @cached_property
    def full_model_tests(self) -> SelectiveTests:
        """The tests for ``target="full"``, whose attribute `full_model` has the values to report.

        They are `tests`, unless a likelihood needs a new quadratic approximation at the full
        model's maximum. Raise ValueError if the full model then cannot be fitted.
        """
        if isinstance(state := self._full_model_state, str):
            raise ValueError(state)
        if state is None:
            return self.tests
        selection, _ = select(self.source.restore(state), self.tests.spec, self.tests.options)
        check_same_model(selection.model.mask, state)
        errors = load_sandwich(state) or selection.pooled.selected
        return SelectiveTests(selection, errors, errors, [Caution(*k) for k in state["cautions"]])

    @cached_property
    def _full_model_state(self) -> State | str | None:
        """The likelihood's quadratic approximation at the full model's maximum, as plain data.

        It is None if `reduced` already serves for the full model, and an error message if that
        model cannot be fitted. It is found only when it is needed, since it takes that fit.
        """
        if self.tests.model.mask.all():
            return None
        if self.saved_full_model is not None:
            return self.saved_full_model
        try:
            fresh = self.reduced.for_full_model()
        except ValueError as error:
            return str(error)
        if fresh is None:
            return None
        options, sandwich = self.tests.options, None
        if options.covariance is not None:
            sandwich = vars(fresh.sandwich(self.tests.selection))
        return {
            **fresh.state(),
            "sandwich": sandwich,
            "selected": self.tests.model.mask,
            "cautions": list(map(tuple, fresh.full_model_cautions())),
        }

    def state(self) -> State:
        """Return the analysis as built-in types and arrays, from which `from_state` rebuilds it."""
        return {**dump_search(self.source, self.tests.spec), **self._fit_state(with_rows=True)}

    def _fit_state(self, with_rows: bool) -> State:
        """Return as plain data all that is saved beside the source and the search."""
        return {
            **self.reduced.state(),
            **dump_tests(self.tests, with_rows),
            **self.naive.state(),
            "selected_formula": self.naive.formula,
            "effective_rows": self.effective_rows,
            "within_clusters": self.within_clusters,
            "full_model": self._full_model_state,
            "naive_full_model": self._naive_full_state,
        }

    @classmethod
    def from_state(cls, state: State) -> "Analysis":
        state = upgraded(state)
        return cls._restored(*load_search(state), state)

    def without_rows(self) -> "Analysis":
        """Return a copy that holds no individual observation, as ``remove_data`` needs."""
        state = self._fit_state(with_rows=False)
        return self._restored(self.source.without_rows(), self.tests.spec, state)

    @classmethod
    def _restored(cls, source: Source, spec: SearchSpec, state: State) -> "Analysis":
        """Rebuild an analysis from `state`, by repeating the search on the saved problem."""
        reduced = source.restore(state)
        selection, cautions = select(reduced, spec, load_options(state))
        check_same_model(selection.model.mask, state)
        naive = reduced.restore_naive_fit(selection, state)
        naive.formula = state["selected_formula"]
        tests = _tests(reduced, selection, cautions, naive, lambda: load_sandwich(state))
        keys = "effective_rows", "within_clusters", "full_model", "naive_full_model"
        return cls(reduced, naive, tests, *(state[key] for key in keys))


def _within_clusters(source: Source, tests: SelectiveTests) -> list[str]:
    """Return the names of the kept terms that vary within some cluster; none without clusters."""
    covariance = tests.options.covariance
    if covariance is None or covariance.groups is None or not tests.selection.compared:
        return []
    if (design := source.overview.design) is None:
        return []
    candidates, kept = source.candidates, tests.kept_terms
    return [
        name
        for name, members in zip(candidates.names, candidates.members, strict=True)
        if name in kept
        and design.varies_within(covariance.groups, [design.terms[i] for i in members])
    ]


def _tests(
    reduced: Reduced,
    selection: Selection,
    cautions: list[Caution],
    naive: NaiveFit,
    sandwich: Callable[[], Sandwich | None],
) -> SelectiveTests:
    """Return the selective tests of a selection, with the given `cautions` and any new ones.

    `naive` is the ordinary fit of the selected model. `sandwich` is a function that gives the
    robust covariance, and is called only if that is needed.
    """
    reported = reported_errors(selection, naive.results)
    tests = make_tests(selection, cautions, reported, sandwich, naive.results.params)
    tests.cautions += reduced.check_tests(tests)
    return tests
