"""What the numbers of a result are about: the selected model's coefficients, or the full model's.

Summaries, tables and plots read a `Target`, and never ask which one they have. Its values are
arrays, in the order of its `names`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np
import pandas as pd

from ..aliases import Bools, Floats
from ..analysis import Analysis
from ..inference.conditional import Unselected
from ..inference.hypotheses import JointTests, Line
from ..messages import Caution, listing, suggestion, warn
from ..progress import reporting
from ..reduced_problem.confounding import confounded_terms
from ..reduced_problem.selective_tests import FullModelTests, ModelTests, SelectiveTests
from .caveats import (
    NO_NAIVE_FULL_MODEL,
    at_zero_note,
    check_width,
    intervals,
    warn_not_estimable,
    warn_of_ties,
)

TargetName = Literal["selected", "full"]


class Target(ABC):
    """The estimates of one model for the selected terms, with their selective and naive tests.

    That model is the selected one or the full one. Naive values are those of its ordinary fit,
    which ignores the search. `progress` allows reports on long work.

    Attributes
    ----------
    name
        The value of the keyword ``target`` that asks for it.
    selective
        The tests of the selected model, which also hold the search and the options.
    """

    name: ClassVar[str]

    def __init__(self, analysis: Analysis, progress: bool) -> None:
        self.analysis, self.selective, self.progress = analysis, analysis.tests, progress
        self._has_warned = False

    @property
    @abstractmethod
    def tests(self) -> ModelTests:
        """The selective tests of this model's coefficients and terms."""

    @property
    def names(self) -> list[str]:
        """The names of the coefficients, and then of any nuisance parameters."""
        return self.tests.names

    @property
    @abstractmethod
    def params(self) -> Floats:
        """The estimates of the parameters, in the order of `names`."""

    @property
    @abstractmethod
    def bse(self) -> Floats:
        """The standard errors of the parameters in the naive fit."""

    @property
    @abstractmethod
    def naive_pvalues(self) -> Floats:
        """The p-values of the parameters in the naive fit."""

    @abstractmethod
    def naive_intervals(self, alpha: float) -> Floats:
        """Return the intervals of the parameters in the naive fit, (names, 2)."""

    @property
    @abstractmethod
    def naive_term_pvalues(self) -> Floats:
        """The naive fit's p-values of the terms that do not have exactly one column."""

    @property
    def overall(self) -> JointTests | None:
        """The selective test of all terms together. By default, as for the full model, None."""
        return None

    @property
    def confounded(self) -> list[str]:
        """The terms in ``keep`` whose estimates can hold the effects of terms left out.

        By default, as for the full model, there are none.
        """
        return []

    @property
    def at_zero(self) -> list[str]:
        """The selected terms with an interaction or a power that is fitted but not shown.

        Such a term's coefficient is its effect where the other variable, or its own, is 0. Only the
        full model can have any, so by default there are none.
        """
        return []

    @property
    def cautions(self) -> list[Caution]:
        """The warnings that hold for this model's numbers alone. By default there are none."""
        return []

    @cached_property
    def _powers(self) -> list[tuple[Hashable, bool] | None]:
        """`Overview.power_of` for each candidate; None for a group of terms."""
        source = self.analysis.source
        candidates, overview = source.candidates, source.overview
        return [
            overview.power_of(candidates.terms[members[0]]) if len(members) == 1 else None
            for members in candidates.members
        ]

    def _built_on(self, candidate: int) -> Bools:
        """Return for each candidate whether it is an interaction or a power of `candidate`."""
        own, margins = self._powers[candidate], self.analysis.source.candidates.margins
        power = (own[0], False) if own and own[1] else ()
        pairs = zip(margins, self._powers, strict=True)
        return np.array([candidate in below or other == power for below, other in pairs])

    @property
    def pvalues(self) -> Floats:
        """The selective two-sided p-values, in the order of `names`. It warns of exact ties."""
        with reporting(self.progress):
            values = self.tests.coefficients.pvalues
        warn_of_ties(self.tests.coefficients, self.tests.names)
        return values

    def intervals(self, alpha: float) -> Floats:
        """Return the selective 1 − `alpha` intervals, with a row (lower, upper) for each name."""
        return intervals(self.tests.coefficients, alpha, self.progress, self.tests.names)

    def close_calls(self, alpha: float) -> Bools:
        """Return whether each coefficient's selective interval excludes its own estimate."""
        with reporting(self.progress):
            lower, upper = self.tests.coefficients.intervals(alpha).T
        estimates = self.params[: len(lower)]
        return (estimates < lower) | (estimates > upper)

    def warn_of_close_calls(self, alpha: float) -> None:
        """Warn if a selective 1 − `alpha` interval excludes its own estimate, but only once."""
        names = np.compress(self.close_calls(alpha), self.tests.names).tolist()
        if not names or self._has_warned:
            return
        self._has_warned = True
        keyword = "" if self.name == "selected" else f", target={self.name!r}"
        warn(
            f"After a close call in the search, the {100 * (1 - alpha):.10g}% interval excludes "
            f"its own estimate for {listing(names, 8)}. It is valid, but says more about that "
            f"call than about the effect. See res.explain({names[0]!r}{keyword})."
        )

    def term_tests(self, terms: list[str]) -> pd.DataFrame:
        """Return the ``df``, the χ ``statistic`` and the selective ``pvalue`` of these terms."""
        tests = self.tests
        single, wide = tests.coefficients, tests.wide_tests
        rows = {}
        with reporting(self.progress):
            for name in terms:
                i = next(iter(tests.terms[name]), 0)
                if name in tests.wide_terms:
                    i = tests.wide_terms.index(name)
                    check_width(self.selective, wide, tests.wide_terms, i)
                    rows[name] = wide.df[i], wide.statistics[i], wide.pvalues[i]
                elif single.usable[i]:
                    rows[name] = 1, abs(single.estimate[i]) / single.sd[i], single.pvalues[i]
                else:
                    rows[name] = 0, 0.0, np.nan
            warn_of_ties(single, tests.names)
            warn_of_ties(wide, tests.wide_terms)
        index = pd.Index(list(rows), name="term")
        table = pd.DataFrame(list(rows.values()), index, ["df", "statistic", "pvalue"])
        return table.astype({"df": int, "statistic": float, "pvalue": float})

    def line(self, name: str) -> tuple[Line, float]:
        """Return the values that the statistic of `name` could take, and its selective p-value.

        The `Line` also knows which values lead to the same selection. The statistic is the estimate
        of a coefficient or a term of one column, or the χ of a wider term. Raises KeyError if this
        model has no such name, and ValueError if it cannot be tested.
        """
        tests, names = self.tests, self.tests.names
        if name in tests.wide_terms:
            row, wide = tests.wide_terms.index(name), tests.wide_tests
            check_width(self.selective, wide, tests.wide_terms, row)
            if wide.df[row]:
                return wide.line(row), wide.pvalues[row]
        elif name in names or name in tests.terms:
            row = names.index(name) if name in names else tests.terms[name][0]
            if tests.coefficients.usable[row]:
                return tests.coefficients.line(row), tests.coefficients.pvalues[row]
        else:
            if name in self.selective.names:
                raise KeyError(f"{name!r} has no test under target={self.name!r}. Leave that out.")
            left_out = name in self.selective.selection.problem.terms.names
            raise KeyError(
                f"{name!r} {'was not selected' if left_out else 'is not a coefficient or term'}. "
                + suggestion(name, [*names, *tests.wide_terms])
            )
        raise ValueError(
            f"{name} is aliased with other columns, or infinite, so it has no test of its own."
        )


class SelectedModel(Target):
    """The coefficients of the selected model. Nuisance parameters get their naive values."""

    name = "selected"

    @cached_property
    def overall(self) -> JointTests:
        return self.analysis.naive.overall_test(self.selective)

    @cached_property
    def tests(self) -> SelectiveTests:
        # Every request traces the summary's tests together, so no digit depends on their order.
        if self.selective.is_small:
            with reporting(self.progress):
                self.selective.trace_summary(self.overall)
        return self.selective

    @property
    def names(self) -> list[str]:
        return [*self.selective.names, *self.analysis.naive.nuisance_names]

    def with_nuisance(self, values: Floats, naive: Callable[[], Floats]) -> Floats:
        """Return the coefficients' `values`, followed by those of any nuisance parameters.

        `naive` gives the naive fit's values for all parameters. A nuisance parameter whose variance
        is 0 gets NaN.
        """
        fit = self.analysis.naive
        if not fit.nuisance_names:
            return values
        with np.errstate(invalid="ignore"):
            extra = np.array(naive())[len(values) :]
        extra[np.diag(fit.results.cov_params())[len(values) :] == 0] = np.nan
        return np.concatenate([values, extra])

    @property
    def params(self) -> Floats:
        return np.array(self.analysis.naive.results.params)

    @property
    def bse(self) -> Floats:
        errors = self.analysis.naive.standard_errors
        return self.with_nuisance(errors[: len(self.selective.names)], lambda: errors)

    @property
    def naive_pvalues(self) -> Floats:
        return np.asarray(self.analysis.naive.results.pvalues)

    def naive_intervals(self, alpha: float) -> Floats:
        return np.asarray(self.analysis.naive.results.conf_int(alpha)).reshape(-1, 2)

    @property
    def naive_term_pvalues(self) -> Floats:
        tests = self.selective
        return self.analysis.naive_tests([tests.terms[name] for name in tests.wide_terms])[1]

    @cached_property
    def confounded(self) -> list[str]:
        sizes = self.analysis.effective_rows, self.analysis.within_clusters
        return confounded_terms(self.selective.selection, *sizes, self._built_on)

    @property
    def pvalues(self) -> Floats:
        return self.with_nuisance(super().pvalues, lambda: self.naive_pvalues)

    def intervals(self, alpha: float) -> Floats:
        return self.with_nuisance(super().intervals(alpha), lambda: self.naive_intervals(alpha))


class FullModel(Target):
    """The full model's coefficients of the selected terms, each given that its term is selected."""

    name = "full"

    @cached_property
    def tests(self) -> FullModelTests:
        with reporting(self.progress):
            tests = self.analysis.full_model_tests.full_model
        warn_not_estimable("full model's coefficients", int((~tests.coefficients.usable).sum()))
        if self.at_zero:
            warn(at_zero_note(self.at_zero))
        for _, text in self.cautions:
            warn(text)
        return tests

    @property
    def cautions(self) -> list[Caution]:
        own = self.analysis.full_model_tests
        return [] if own is self.selective else own.cautions

    @cached_property
    def at_zero(self) -> list[str]:
        terms, mask = self.selective.selection.problem.terms, self.selective.model.mask
        shown = np.flatnonzero(mask & ~terms.intercept).tolist()
        return [terms.names[term] for term in shown if self._built_on(term)[~mask].any()]

    @cached_property
    def _naive(self) -> FullModelTests:
        """The full model's tests as its ordinary fit would make them, ignoring the search."""
        if not self.analysis.has_naive_full_model:
            warn(NO_NAIVE_FULL_MODEL)
        law = replace(self.tests.law, pivot=Unselected, errors=self.analysis.naive_full_errors())
        return replace(self.tests, law=law)

    @property
    def params(self) -> Floats:
        tests = self.tests.coefficients
        return np.where(tests.usable, tests.estimate, np.nan)

    @property
    def bse(self) -> Floats:
        return np.where(self.tests.coefficients.usable, self._naive.coefficients.sd, np.nan)

    @property
    def naive_pvalues(self) -> Floats:
        return self._naive.coefficients.pvalues

    def naive_intervals(self, alpha: float) -> Floats:
        return self._naive.coefficients.intervals(alpha)

    @property
    def naive_term_pvalues(self) -> Floats:
        return self._naive.wide_tests.pvalues
