"""The table that papers print: every candidate's crude fit, beside the selected model."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from ..aliases import Bools, Floats, State
from ..analysis import Analysis
from ..design.coding import Coding
from ..design.formula.terms import Term
from ..messages import listing, warn
from ..problem.selected import Model
from ..problem.selective_tests import ASSUMED_SHARE
from ..problem.specification import SearchSpec
from ..progress import tick
from ..sources.formula import FormulaSource
from ..sources.likelihood.source import LikelihoodSource
from ..sources.linear.source import LeastSquaresSource
from ..sources.statsmodels_objects import FIT_FAILURES
from .display.markup import looks_like_formula
from .display.numbers import number_texts, pvalue_text
from .display.tables import Shown

_Cells = tuple[float, float, float, float, str]
_Side = dict[Term, dict[str, _Cells]]
"""What one model says of each of its terms, by level."""
_COLUMNS = ("estimate", "lower", "upper", "pvalue", "note")
_BLANK = (math.nan,) * 4


def report_table(results: Shown, alpha: float, text: bool) -> pd.DataFrame:
    analysis, source = results._analysis, results._analysis.source
    if not isinstance(source, FormulaSource):
        raise ValueError(
            "report makes crude fits only of linear, generalised linear and Cox models, and not of "
            "others or of bare estimates. Use to_frame() for the selected model, and fit each "
            "crude model yourself."
        )
    if not source.design.has_rows:
        raise ValueError(
            "report needs the rows for its crude fits, but remove_data() has dropped them. Fit "
            "again, or use to_frame() for the selected model."
        )
    ratio = None
    with suppress(ValueError):  # The model has no ratios.
        ratio = results._ratio(True)
    if analysis.tests.selection.compared or analysis.tests.options.covariance is None:
        selected = _side(analysis, results.to_frame(alpha)[list(_COLUMNS[:4])].to_numpy())
    else:  # Its robust errors are the ordinary ones, and need the same check as a crude fit's.
        selected = _crude_fit(analysis, source, source.coding(analysis.tests.model).terms, alpha)
    crude = _crude_side(analysis, source, alpha)
    rows, candidates = {}, source.candidates
    for name, members in zip(candidates.names, candidates.members, strict=True):
        for term in filter(None, (candidates.terms[i] for i in members)):
            sides = crude[term], selected.get(term, {})
            # The two models can code a term differently, and then its rows are not shared.
            for level in {**sides[0], **sides[1]}:
                left, right = (side.get(level, (*_BLANK, "")) for side in sides)
                label = "" if level == name else level.removeprefix(f"{name}=")
                rows[name, label] = *left, *right
    index = pd.MultiIndex.from_tuples(list(rows), names=["term", "level"])
    columns = [prefix + column for prefix in ("crude_", "") for column in _COLUMNS]
    table = pd.DataFrame(list(rows.values()), index, columns)
    table = table.astype({name: str if name.endswith("note") else float for name in columns})
    if ratio:
        logs = [name for name in columns if name.endswith(_COLUMNS[:3])]
        with np.errstate(over="ignore"):
            table[logs] = np.exp(table[logs])
    table.columns.name = ratio or "coefficient"
    return _as_text(table, alpha) if text else table


def _crude_side(analysis: Analysis, source: FormulaSource, alpha: float) -> _Side:
    """Each candidate beside the kept terms and its own margins."""
    candidates = source.candidates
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
                fitted[key] = _crude_fit(analysis, source, terms, alpha)
            except FIT_FAILURES as error:
                if model.rank:
                    failures[candidates.names[candidate]] = error
                coding, note = Coding(source.design, terms), "failed" if model.rank else "aliased"
                fitted[key] = _by_level(coding, [(*_BLANK, note)] * len(coding.names))
        for term in (candidates.terms[i] for i in candidates.members[candidate]):
            crude[term] = fitted[key][term]
    if failures:
        name, reason = next(iter(failures.items()))
        warn(f"The crude fit is marked as failed for {listing(failures)}. For {name}: {reason}")
    return crude


def _crude_fit(analysis: Analysis, source: FormulaSource, terms: list[Term], alpha: float) -> _Side:
    """The engine's fit of these terms alone. It compares nothing, so its tests are ordinary."""
    design = replace(source.design, terms=terms, together={})
    keywords: State = {}
    # A new source, without the search's expansion, its choice of approximation or its selector.
    if isinstance(source, LeastSquaresSource):
        source = LeastSquaresSource(design=design, hasconst=source.hasconst)
    elif isinstance(source, LikelihoodSource):
        source = LikelihoodSource(design=design, kind=source.kind, sample_size=source.sample_size)
        if "scale" in source.kind.fit_keywords:  # The options of a loaded result lack these.
            fit = analysis.plain.results
            keywords = {"scale": fit.model.scaletype, "method": getattr(fit, "method", "IRLS")}
    options = replace(analysis.tests.options, keywords=keywords)
    spec = SearchSpec.keeping(tuple(range(len(terms))))
    source = source.reduced(spec, options)
    crude = Analysis.of(source, spec, options)
    tests = crude.tests.coefficients
    values = np.column_stack([tests.estimate, tests.intervals(alpha), tests.pvalues])
    if options.covariance is not None:
        # Residuals say nothing of a level of one row or cluster, so its robust error is false.
        sandwich = source.sandwich(crude.tests.selection)
        unseen = replace(sandwich, covariance=sandwich.assumed).sd(tests.vectors)
        values[unseen**2 > ASSUMED_SHARE * sandwich.sd(tests.vectors) ** 2, 1:] = np.nan
    return _side(crude, values)


def _side(analysis: Analysis, values: Floats) -> _Side:
    """`values` has a row for each parameter. Those that mean nothing give way to the reason."""
    assert isinstance(analysis.source, FormulaSource)
    model, cells = analysis.tests.model, []
    # Terms left out make counts vary more, so a crude fit alone can have this fault.
    is_overdispersed = any(code == "overdispersion" for code, _ in analysis.plain.cautions)
    note = "overdispersed" if is_overdispersed else ""
    each = np.eye(len(model.names))
    identified, finite = model.least_squares.identified(each), model.least_squares.finite(each)
    for i, (estimate, lower, upper, pvalue) in enumerate(values[: len(each)].tolist()):
        if not (identified[i] and finite[i]):
            cells.append((*_BLANK, "separated" if identified[i] else "aliased"))
        else:
            remark = "no standard error" if math.isnan(pvalue) else note
            cells.append((estimate, lower, upper, pvalue, remark))
    return _by_level(analysis.source.coding(model), cells)


def _by_level(coding: Coding, cells: list[_Cells]) -> _Side:
    """A factor with a reference goes by its levels, and any other term by its columns' names."""
    side = {}
    for term, part in zip(coding.terms, coding.slices.values(), strict=True):
        rows = dict(zip(coding.names[part], cells[part], strict=True))
        if (columns := _treatment_columns(coding, term)) is not None:
            levels = coding.design.variables[term[0]].levels or ()
            reference = (0.0, *_BLANK[1:], "reference")
            rows = {
                f"{term[0]}={level}": cells[part][own.argmax()] if own.any() else reference
                for level, own in zip(levels, columns, strict=True)
            }
        side[term] = rows
    return side


def _treatment_columns(coding: Coding, term: Term) -> Bools | None:
    """Each level's column, if every column is the dummy of one level and one level has none."""
    variable = coding.design.variables[term[0]] if len(term) == 1 else None
    if variable is None or variable.levels is None:
        return None
    part, matrix = coding.slices[variable.name], variable.codings[0].matrix
    is_reduced = part.stop - part.start == matrix.shape[1] == variable.width - 1
    are_dummies = np.isin(matrix, (0, 1)).all() and (matrix.sum(axis=0) == 1).all()
    return matrix == 1 if is_reduced and are_dummies else None


def _as_text(table: pd.DataFrame, alpha: float) -> pd.DataFrame:
    what, columns = f"{table.columns.name} ({100 * (1 - alpha):.10g}% CI)", {}
    for prefix, model, test in (("crude_", "crude", "crude"), ("", "selected", "selective")):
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
