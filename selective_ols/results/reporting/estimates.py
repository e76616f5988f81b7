"""The table that papers print: every candidate's crude fit, beside the selected model."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from ...aliases import Bools
from ...analysis import Analysis
from ...design.coding import Level
from ...design.formula.terms import Term
from ...inference.errors import FittedCovariance
from ...messages import Unavailable, listing, warn
from ...naive_fits.formulas import FIT_FAILURES
from ...progress import tick
from ...reduced_problem.selected import Model
from ...sources.base import Fresh
from ..display.markup import looks_like_formula
from ..display.numbers import number_texts, pvalue_text
from ..targets import SelectedModel, Target

_Cells = tuple[float, float, float, float, str]
_Side = dict[Term, dict[Level, _Cells]]
"""One model's half of the table: its cells by term and level. These levels have no `column`."""
_COLUMNS = ("estimate", "lower", "upper", "pvalue", "note")
_BLANK = (math.nan,) * 4


def report_table(target: Target, alpha: float, ratio: str | None, text: bool) -> pd.DataFrame:
    """Return the table of ``report``. With a `ratio`, estimates and ends are exponentiated."""
    analysis, source = target.analysis, target.analysis.source
    try:
        crude = _crude_side(analysis, alpha)
    except Unavailable as error:
        raise Unavailable(
            f"report cannot make its crude fits. {error} Use to_frame() for the selected model."
        ) from None
    unjudged: Bools | bool = False
    if analysis.tests.options.covariance and isinstance(target.tests.law.errors, FittedCovariance):
        # Nothing was compared, so its robust errors need the same check as a crude fit's.
        own = source.with_terms(source.terms_of(target.tests.model))
        unjudged = _unjudged(*analysis.unsearched(own))[target.tests.positions]
    selected = _side(target, alpha, unjudged)
    rows, candidates = {}, source.candidates
    for name, members in zip(candidates.names, candidates.members, strict=True):
        for term in filter(None, (candidates.terms[i] for i in members)):
            sides = crude[term], selected.get(term, {})
            # The two models can code a term differently, and then its rows are not shared.
            for level in {**sides[0], **sides[1]}:
                left, right = (side.get(level, (*_BLANK, "")) for side in sides)
                label = level.label if level.code is None else f"{term[0]}={level.label}"
                label = "" if label == name else label.removeprefix(f"{name}=")
                rows[level.outcome, name, label] = *left, *right
    outcomes = list(dict.fromkeys(outcome for outcome, _, _ in rows))
    rows = dict(sorted(rows.items(), key=lambda row: outcomes.index(row[0][0])))
    index = pd.MultiIndex.from_tuples(list(rows), names=["outcome", "term", "level"])
    index = index if any(outcomes) else index.droplevel("outcome")
    columns = [prefix + column for prefix in ("crude_", "") for column in _COLUMNS]
    table = pd.DataFrame(list(rows.values()), index, columns)
    table = table.astype({name: str if name.endswith("note") else float for name in columns})
    if ratio:
        logs = [name for name in columns if name.endswith(_COLUMNS[:3])]
        with np.errstate(over="ignore"):
            table[logs] = np.exp(table[logs])
    table.columns.name = ratio or "coefficient"
    table.attrs["target"] = target.name
    return _as_text(table, alpha, target.name) if text else table


def _crude_side(analysis: Analysis, alpha: float) -> _Side:
    """Fit each candidate beside the kept terms and its margins, and return the crude cells.

    A fit that fails gives blank cells and a warning.
    """
    source, candidates = analysis.source, analysis.source.candidates
    kept = analysis.tests.selection.search.plan.rules[-1].keep | candidates.intercept
    full = analysis.tests.selection.full
    implies_constant = full.spans_constant and not candidates.intercept.any()
    fitted: dict[bytes, _Side] = {}
    crude, failures = {}, {}
    for candidate in np.flatnonzero(~candidates.intercept).tolist():
        tick("crude fit", candidate, len(candidates))
        mask = kept.copy()
        mask[[candidate, *candidates.margins[candidate]]] = True
        key = mask.tobytes()  # All the kept terms share one fit.
        if key not in fitted:
            terms = [candidates.terms[i] for i in np.flatnonzero(mask[candidates.owner])]
            model = Model(full.problem, full.spec, full.plan, mask)
            if implies_constant and not model.spans_constant:
                terms = [(), *terms]
            try:
                fit, fresh = analysis.unsearched(source.with_terms(terms))
                fitted[key] = _side(SelectedModel(fit, False), alpha, _unjudged(fit, fresh))
            except Unavailable:
                raise
            except FIT_FAILURES as error:
                if model.rank:
                    failures[candidates.names[candidate]] = error
                fitted[key] = _blank(source.levels(terms), "failed" if model.rank else "aliased")
        for term in (candidates.terms[i] for i in candidates.members[candidate]):
            crude[term] = fitted[key][term]
    if failures:
        name, reason = next(iter(failures.items()))
        warn(f"The crude fit is marked as failed for {listing(failures)}. For {name}: {reason}")
    return crude


def _unjudged(fit: Analysis, fresh: Fresh) -> Bools:
    """Return a mask of the coefficients whose robust standard error the residuals cannot give.

    The coefficient of a level with one row is an example. Without a robust covariance none is.
    """
    if fit.tests.options.covariance is None:
        return np.zeros(len(fit.tests.names), dtype=bool)
    return fresh.sandwich(fit.tests.selection).is_assumed(fit.tests.model.vectors)


def _side(target: Target, alpha: float, unjudged: Bools | bool) -> _Side:
    """Return the estimate, interval, p-value and note of each level of the selected terms.

    A value without meaning is NaN, and the note says why. `unjudged` marks the coefficients that
    lack a usable robust standard error.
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
        "close call": target.close_calls(alpha),
        "confounding": rows_of(target.confounded),
        "hidden interaction": rows_of(target.at_zero),
    }
    each = np.eye(len(model.names))[tests.positions]
    identified, finite = model.least_squares.identified(each), model.least_squares.finite(each)
    cells: dict[int, _Cells] = {}
    for i, (estimate, lower, upper, pvalue) in enumerate(values.tolist()):
        if identified[i] and finite[i]:
            note = ", ".join(mark for mark, rows in marks.items() if rows[i])
            cells[tests.positions[i]] = estimate, lower, upper, pvalue, note
        else:
            cells[tests.positions[i]] = *_BLANK, "separated" if identified[i] else "aliased"
    levels = analysis.source.levels(analysis.source.terms_of(model))
    shown = analysis.source.terms_of(analysis.tests.model)
    return _by_level({term: levels[term] for term in shown if term}, cells.__getitem__)


def _blank(levels: dict[Term, list[Level]], note: str) -> _Side:
    return _by_level(levels, lambda column: (*_BLANK, note))


def _by_level(levels: dict[Term, list[Level]], cells_of: Callable[[int], _Cells]) -> _Side:
    """Return the cells of each term's levels. `cells_of` takes the position of a coefficient."""
    reference = (0.0, *_BLANK[1:], "reference")
    return {
        term: {
            level._replace(column=None): reference
            if level.column is None
            else cells_of(level.column)
            for level in own
        }
        for term, own in levels.items()
    }


def _as_text(table: pd.DataFrame, alpha: float, target: str) -> pd.DataFrame:
    """Return the numeric report as four columns of text, such as ``2.82 (0.63, 6.12)``."""
    what, columns = f"{table.columns.name} ({100 * (1 - alpha):.10g}% CI)", {}
    adjusted = "selected" if target == "selected" else "full-model"
    for prefix, model, test in (("crude_", "crude", "crude"), ("", adjusted, "selective")):
        *numbers, pvalues, notes = (table[prefix + column] for column in _COLUMNS)
        columns[f"{model} {what}"] = list(map(_cell, *numbers, notes))
        columns[f"{test} p"] = list(map(pvalue_text, pvalues))
    text = pd.DataFrame(columns, table.index, dtype=str)
    return text.rename(index=lambda label: f" {label}" if looks_like_formula(label) else label)


def _cell(estimate: float, lower: float, upper: float, note: str) -> str:
    if math.isnan(lower):
        return note
    middle, low, high = number_texts([estimate, lower, upper])
    return f"{middle} ({low}, {high})" + (f", {note}" if note else "")
