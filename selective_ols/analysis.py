"""The path of every result: from a source through search, naive fit and error model to the tests.

A fresh fit and a loaded one both take it. They differ only in where the naive fit and any
sandwich come from.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .aliases import Floats, State
from .design.formula.terms import Term
from .inference.errors import ErrorModel, FittedCovariance, PlugIn
from .inference.few_df import radius_tail
from .messages import Caution
from .naive_fits.formulas import FIT_FAILURES
from .reduced_problem.options import FitOptions
from .reduced_problem.selected import Model, Selection
from .reduced_problem.selective_tests import SelectiveTests, make_tests, reported_errors
from .reduced_problem.specification import SearchSpec
from .selection.search import SearchPlan
from .sources.base import NaiveFit, Source
from .sources.registry import dump_search, load_search
from .storage.search_state import check_same_model, dump_tests, load_options, load_sandwich
from .storage.versions import upgraded
from .warning_filters import quiet


def select(
    source: Source, spec: SearchSpec, options: FitOptions, plan: SearchPlan | None = None
) -> tuple[Selection, list[Caution]]:
    """Search a reduced source, and return cautions too. A `plan` for its columns can be reused."""
    problem = source.problem
    full = Model.full(problem, spec, plan or spec.plan(problem))
    source.check_full_model(full, options)
    selection = Selection(full, options)
    return selection, source.check_selection(selection)


@dataclass(frozen=True)
class Analysis:
    """All that a result is made of.

    `saved_full_model` is the problem for the full model's coefficients, if that is another
    one and has been saved; or the message that says why there is none. `saved_naive_full` is
    what was saved of the full model's naive fit.
    """

    source: Source
    naive: NaiveFit
    tests: SelectiveTests
    saved_full_model: State | str | None = None
    saved_naive_full: State | None = None

    @classmethod
    def of(
        cls, source: Source, spec: SearchSpec, options: FitOptions, saved: State | None = None
    ) -> "Analysis":
        """The analysis of a reduced source; with the naive fit and sandwich of a `saved` state."""
        selection, cautions = select(source, spec, options)
        if saved is None:
            naive = source.naive_fit(selection)
        else:
            check_same_model(selection.model.mask, saved)
            naive = source.restore_naive_fit(selection, saved)
        tests = make_tests(
            selection,
            cautions,
            reported_errors(selection, naive.results),
            lambda: source.sandwich(selection) if saved is None else load_sandwich(saved),
            naive.results.params,
        )
        tests.cautions += source.check_tests(tests)
        if saved is None:
            return cls(source.finished(), naive, tests)
        return cls(source.finished(), naive, tests, saved["full_model"], saved["naive_full_model"])

    def unsearched(self, terms: list[Term]) -> "Analysis | None":
        """Fit these terms in the same way, without a search; None if there are no rows for that."""
        source = self.source.with_terms(terms)
        if source is None:
            return None
        options = replace(self.tests.options, keywords=self.naive.fit_keywords)
        spec = SearchSpec.keeping(tuple(range(len(terms))))
        source = source.reduced(spec, options)
        return replace(Analysis.of(source, spec, options), source=source)  # It can give a sandwich.

    def naive_tests(self, groups: Sequence[list[int]]) -> tuple[Floats, Floats, Floats]:
        """Return the naive χ² statistic, p-value and residual df of each group of columns."""
        selection = self.tests.selection
        bases = [selection.model.least_squares.own_span(columns) for columns in groups]
        df = np.array([basis.shape[1] or np.nan for basis in bases])
        radii = np.where(np.isnan(df), np.nan, self.naive.radii(selection, bases))
        errors = reported_errors(selection, self.naive.results)
        tail_df = np.broadcast_to(errors.tail_dfs(bases), len(df))
        return radii**2, radius_tail(radii, df, tail_df), tail_df

    def naive_full_errors(self) -> ErrorModel:
        """Return the errors as a naive fit of the full model reports them."""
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
        """The covariance of the full model's naive fit, unless the problem has the same one."""
        full = self.tests.selection.full
        is_known = (
            self.tests.options.covariance is None and not full.problem.variance.is_approximate
        )
        if is_known or self.saved_naive_full is not None:
            return self.saved_naive_full
        candidates = self.source.candidates
        terms = [candidates.terms[i] for i in candidates.terms_of(full.order)]
        if isinstance(self._full_model_state, str) or full.misfit.df < 1:
            return None
        try:
            with quiet():
                naive = self if self.tests.model.mask.all() else self.unsearched(terms)
        except FIT_FAILURES:
            return None
        if naive is None:
            return None
        errors = reported_errors(naive.tests.selection, naive.naive.results)
        if not isinstance(errors, FittedCovariance):
            return None
        return {name: value for name, value in vars(errors).items() if name != "matrix"}

    @cached_property
    def full_model_tests(self) -> SelectiveTests:
        """The tests whose `full_model` is to be reported."""
        if isinstance(state := self._full_model_state, str):
            raise ValueError(state)
        if state is None:
            return self.tests
        selection, _ = select(self.source.restored(state), self.tests.spec, self.tests.options)
        check_same_model(selection.model.mask, state)
        errors = load_sandwich(state) or selection.pooled.selected
        return SelectiveTests(selection, errors, errors, [])

    @cached_property
    def _full_model_state(self) -> State | str | None:
        """Found only when it is needed, since it takes a fit of the full model."""
        if self.source.is_exact_for_full_model or self.tests.model.mask.all():
            return None
        if self.saved_full_model is not None:
            return self.saved_full_model
        try:
            source = self.source.for_full_model()
        except ValueError as error:
            return str(error)
        options, sandwich = self.tests.options, None
        if options.covariance is not None:
            sandwich = vars(source.sandwich(self.tests.selection))
        return {**source.problem_state(), "sandwich": sandwich, "selected": self.tests.model.mask}

    def state(self) -> State:
        return {**dump_search(self.source, self.tests.spec), **self._fit_state(with_rows=True)}

    def _fit_state(self, with_rows: bool) -> State:
        return {
            **self.source.problem_state(),
            **dump_tests(self.tests, with_rows),
            **self.naive.state(),
            "selected_formula": self.naive.formula,
            "full_model": self._full_model_state,
            "naive_full_model": self._naive_full_state,
        }

    @classmethod
    def from_state(cls, state: State) -> "Analysis":
        state = upgraded(state)
        return cls._restored(*load_search(state), state)

    def without_rows(self) -> "Analysis":
        state = self._fit_state(with_rows=False)
        return self._restored(self.source.without_rows(), self.tests.spec, state)

    @classmethod
    def _restored(cls, source: Source, spec: SearchSpec, state: State) -> "Analysis":
        analysis = cls.of(source.restored(state), spec, load_options(state), state)
        analysis.naive.formula = state["selected_formula"]
        return analysis
