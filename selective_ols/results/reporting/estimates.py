"""The numbers of the table: every candidate's crude fit, and the selective values beside it."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...aliases import Bools
from ...analysis import Analysis
from ...design.coding import Level
from ...design.formula.terms import Term, term_name
from ...inference.errors import FittedCovariance
from ...messages import Unavailable, listing, warn
from ...naive_fits.formulas import FIT_FAILURES
from ...progress import tick
from ...reduced_problem.selected import Model
from ...sources.base import Fresh
from ..targets import SelectedModel, Target

ADJUSTED_FOR = "adjusted for"


class Cells(NamedTuple):
    """One model's estimate, interval and p-value for one row of the table of `report`.

    A value without meaning is NaN. `note` says why, or has other marks such as "close call", joined
    by commas. `term_pvalue` is that of the whole term or group that the row belongs to.
    """

    estimate: float
    lower: float
    upper: float
    pvalue: float
    note: str
    term_pvalue: float = math.nan


BLANK = Cells(math.nan, math.nan, math.nan, math.nan, "")
_ByLevel = dict[Term, dict[Level, Cells]]


@dataclass
class Side:
    """The crude half of the table of `report`, or the half with the selective values.

    `cells` has the numbers by term and then by level. Those levels have their `column` set to None,
    so that the levels of two models can be matched. `term_pvalues` has any joint p-value of each
    candidate, which is a term or a group of terms, by its name.
    """

    cells: _ByLevel = field(default_factory=dict)
    term_pvalues: dict[str, float] = field(default_factory=dict)

    def add_test(self, name: str, terms: list[Term], pvalue: float) -> None:
        """Record the joint `pvalue` of the candidate `name`, which consists of these `terms`.

        If it is NaN, the first term's levels that have a p-value get the note "no joint test".
        """
        self.term_pvalues[name] = pvalue
        own = self.cells[terms[0]]
        for level, cells in own.items():
            if math.isnan(pvalue) and not math.isnan(cells.pvalue):
                note = ", ".join(filter(None, [cells.note, "no joint test"]))
                own[level] = cells._replace(note=note)


def selected_side(target: Target, alpha: float, hidden: list[str], term_tests: bool) -> Side:
    """Return the estimates in `target` of the selected terms, with selective tests and intervals.

    They are not exponentiated. `term_tests` adds a joint p-value for each selected term or group
    that is not named in `hidden`.
    """
    analysis, source, candidates = (
        target.analysis,
        target.analysis.source,
        target.analysis.source.candidates,
    )
    unjudged: Bools | bool = False
    if analysis.tests.options.covariance and isinstance(target.tests.law.errors, FittedCovariance):
        # Nothing was compared, so its robust errors need the same check as a crude fit's.
        with suppress(Unavailable):
            own = source.with_terms(source.terms_of(target.tests.model))
            unjudged = _unjudged(*analysis.unsearched(own))[target.tests.positions]
    side = Side(_cells(target, alpha, unjudged))
    for candidate in np.flatnonzero(analysis.tests.model.mask & ~candidates.intercept).tolist():
        if term_tests and (name := candidates.names[candidate]) not in hidden:
            try:
                pvalue = target.term_tests([name])["pvalue"].iloc[0]
            except ValueError:  # The covariance allows no test of so many columns.
                pvalue = math.nan
            side.add_test(
                name, [candidates.terms[i] for i in candidates.members[candidate]], pvalue
            )
    return side


def crude_side(analysis: Analysis, alpha: float, hidden: list[str], term_tests: bool) -> Side:
    """Return the crude estimates of the candidates, with ordinary intervals and p-values.

    Each one not named in `hidden` is fitted beside the terms in ``keep`` and, for an interaction,
    the terms that it contains. `term_tests` adds a joint p-value for each. A fit that fails gives
    blank cells and a warning. Raises `Unavailable` if no such fits can be made, as without rows.
    """
    candidates = analysis.source.candidates
    kept = analysis.tests.selection.search.plan.rules[-1].keep | candidates.intercept
    side, failures, last = Side(), {}, None
    # All the kept terms share one fit, so they come together.
    for done, candidate in enumerate(np.argsort(~kept, kind="stable").tolist()):
        if candidates.intercept[candidate] or (name := candidates.names[candidate]) in hidden:
            continue
        tick("crude fit", done, len(candidates))
        others = [candidates.names[i] for i in candidates.coded_against(candidate) if not kept[i]]
        if others:
            raise _without_crude_fits(
                f"The columns of {name} are coded against {listing(others)}, so it cannot be "
                "fitted alone. Fit the model with an intercept and all main effects."
            )
        mask = kept.copy()
        mask[[candidate, *candidates.margins[candidate]]] = True
        if last is None or not np.array_equal(mask, last):
            last, (cells, fit) = mask, _crude_fit(analysis, mask, alpha)
        if isinstance(fit, Exception):
            failures[name] = fit
        terms = [candidates.terms[i] for i in candidates.members[candidate]]
        side.cells.update({term: dict(cells[term]) for term in terms})
        if term_tests and isinstance(fit, Analysis):
            side.add_test(name, terms, _joint_pvalue(fit, terms, cells))
    if failures:
        name, reason = next(iter(failures.items()))
        warn(f"The crude fit is marked as failed for {listing(failures)}. For {name}: {reason}")
    return side


def _without_crude_fits(reason: str) -> Unavailable:
    """Return the error for a table whose crude fits cannot be made, for this `reason`."""
    return Unavailable(
        f"The table cannot have its crude fits. {reason} Give crude=False, or use to_frame()."
    )


def _crude_fit(
    analysis: Analysis, mask: Bools, alpha: float
) -> tuple[_ByLevel, Analysis | Exception | None]:
    """Fit the candidates marked in `mask` without a search, and return the table's cells and fit.

    The cells are by term and level. If the fit fails they are blank, and the second result is the
    exception, or None if the model has rank 0.
    """
    source, candidates, full = (
        analysis.source,
        analysis.source.candidates,
        analysis.tests.selection.full,
    )
    terms = [candidates.terms[i] for i in np.flatnonzero(mask[candidates.owner])]
    model = Model(full.problem, full.spec, full.plan, mask)
    if full.spans_constant and not candidates.intercept.any() and not model.spans_constant:
        terms = [(), *terms]
    try:
        fit, fresh = analysis.unsearched(source.with_terms(terms))
        return _cells(SelectedModel(fit, False), alpha, _unjudged(fit, fresh)), fit
    except Unavailable as error:
        raise _without_crude_fits(str(error)) from None
    except FIT_FAILURES as error:
        blank = BLANK._replace(note="failed" if model.rank else "aliased")
        return _by_level(source.levels(terms), lambda _: blank), error if model.rank else None


def _joint_pvalue(fit: Analysis, terms: list[Term], cells: _ByLevel) -> float:
    """Return the ordinary p-value of some `terms` together in `fit`, a model without a search.

    `cells` has that fit's numbers by term and level. The result is NaN if a robust covariance
    allows no such test.
    """
    own = [each for term in terms for each in cells[term].values() if each.note != "reference"]
    if len(own) == 1:
        return own[0].pvalue
    if any("no standard error" in each.note for each in own):
        return math.nan
    test = fit.tests.spans([[i for term in terms for i in fit.tests.terms[term_name(term)]]])
    return math.nan if test.too_wide[0] else float(test.pvalues[0])


def _unjudged(fit: Analysis, fresh: Fresh) -> Bools:
    """Return whether each coefficient of `fit` has a robust variance that residuals cannot give.

    The coefficient of a level with one row is an example. `fresh` is the fit's data, with the rows.
    Without a robust covariance, all are False.
    """
    if fit.tests.options.covariance is None:
        return np.zeros(len(fit.tests.names), dtype=bool)
    return fresh.sandwich(fit.tests.selection).is_assumed(fit.tests.model.vectors)


def _cells(target: Target, alpha: float, unjudged: Bools | bool) -> _ByLevel:
    """Return the estimate, interval, p-value and note in `target`, by selected term and level.

    A value without meaning is NaN, and the note says why. `unjudged` marks the coefficients that
    lack a usable robust standard error, or is False for none. They get only their estimate.
    """
    analysis, tests = target.analysis, target.tests
    model, count = tests.model, len(tests.names)
    values = np.column_stack([target.params, target.intervals(alpha), target.pvalues])[:count]
    values[unjudged, 1:] = np.nan
    # Terms left out make counts vary more, so a crude fit alone can have this fault.
    is_overdispersed = any(code == "overdispersion" for code, _ in analysis.naive.cautions)

    def rows_of(terms: list[str]) -> Bools:
        return np.isin(range(count), [i for term in terms for i in tests.terms[term]])

    marks = {
        "no standard error": np.isnan(values[:, 3]),
        "overdispersed": np.full(count, is_overdispersed),
        "assumed variance": tests.law.errors.is_assumed(model.vectors[tests.positions]),
        "close call": target.close_calls(alpha) & ~np.isnan(values[:, 3]),
        "confounding": rows_of(target.confounded),
        "hidden interaction": rows_of(target.at_zero),
    }
    each = np.eye(len(model.names))[tests.positions]
    identified, finite = model.least_squares.identified(each), model.least_squares.finite(each)
    cells: dict[int, Cells] = {}
    for i, (estimate, lower, upper, pvalue) in enumerate(values.tolist()):
        if identified[i] and finite[i]:
            note = ", ".join(mark for mark, rows in marks.items() if rows[i])
            cells[tests.positions[i]] = Cells(estimate, lower, upper, pvalue, note)
        else:
            cells[tests.positions[i]] = BLANK._replace(
                note="separated" if identified[i] else "aliased"
            )
    levels = analysis.source.levels(analysis.source.terms_of(model))
    shown = analysis.source.terms_of(analysis.tests.model)
    return _by_level({term: levels[term] for term in shown if term}, cells.__getitem__)


def _by_level(levels: dict[Term, list[Level]], cells_of: Callable[[int], Cells]) -> _ByLevel:
    """Return the table's numbers by term and level, for the terms and rows in `levels`.

    `cells_of` gives them from the position of a level's coefficient. A reference level gets the
    estimate 0 and the note "reference".
    """
    reference = BLANK._replace(estimate=0.0, note="reference")
    return {
        term: {
            level._replace(column=None): reference
            if level.column is None
            else cells_of(level.column)
            for level in own
        }
        for term, own in levels.items()
    }
