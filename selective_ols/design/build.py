"""Evaluate a formula on the data, once, and settle the rows."""

from collections import ChainMap
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from patsy import EvalEnvironment

from ..arrays import Bools, Floats, Ints
from ..messages import DataWarning, check_choice, listing, suggestion, warn
from ..progress import tick
from . import checks
from .design import Design
from .expression import Expression
from .formula import Formula, Term, quote, term_name
from .frame import Table, check_not_date, check_not_spoilt_numbers, text_to_numbers
from .variable import Variable


def capture_scope(eval_env: Any, depth: int) -> Mapping[str, Any]:
    """The names that a formula can see. `depth` counts frames up from the caller."""
    if isinstance(eval_env, Mapping):
        return eval_env
    if eval_env == -1:
        return {}
    if eval_env is None or isinstance(eval_env, int):
        eval_env = EvalEnvironment.capture((eval_env or 0) + depth + 1)
    if not isinstance(eval_env, EvalEnvironment):
        raise TypeError("eval_env must be a dict, a stack depth or a patsy.EvalEnvironment.")
    return ChainMap(eval_env.namespace)


def build_design(
    formulas: Sequence[str],
    data: Any,
    scope: Mapping[str, Any],
    *,
    subset: Any = None,
    weights: Any = None,
    missing: str = "drop",
    drop_cols: Any = None,
    learn_from_all_rows: bool = False,
) -> tuple[Design, list[list[Term]]]:
    """The design that holds every term of `formulas`, and the terms of each.

    Splines and centring learn from the rows used, unless `learn_from_all_rows`
    asks for what statsmodels does.
    """
    missing = check_choice("missing", missing, ("drop", "raise", "none"))
    table = Table(data)
    reader = _Reader(table, scope, weights if isinstance(weights, str) else None)
    parsed = [Formula(text) for text in formulas]
    responses = list(dict.fromkeys(reader.spelling(formula.response) for formula in parsed))
    if len(responses) > 1:
        raise ValueError(
            f"The models have different responses: {listing(responses)}. "
            "Only models of one response can be compared."
        )
    picked = np.arange(len(table)) if subset is None else table.positions(subset)
    if not len(picked):
        cause = "data" if subset is None else "subset"
        raise ValueError(f"No rows are left to fit: {cause} is empty.")
    reader.picked = None if subset is None else picked
    models = [_without(reader.terms(formula), drop_cols, reader) for formula in parsed]
    models = reader.screened(models)

    variables = {}
    names = dict.fromkeys([*responses, *(v for terms in models for term in terms for v in term)])
    for done, name in enumerate(names):
        tick("reading variable", done, len(names))
        variables[name] = Variable.learn(reader.expressions[name], table)
    row_weights = _read_weights(weights, table)
    gaps = {name: variable.missing for name, variable in variables.items()}
    if row_weights is not None:
        gaps["weights"] = np.isnan(row_weights)
    used, notes = _complete_rows(gaps, picked, missing)

    everything = np.array_equal(used, np.arange(len(table)))
    rows = slice(None) if everything else used
    index = table.frame.index[rows]
    for name, variable in variables.items():
        if variable.expression.transforms and not (everything or learn_from_all_rows):
            variable = Variable.learn(variable.expression, table, np.isin(range(len(table)), used))
        variables[name] = variable.take(rows)
        checks.check_finite(variables[name], index)
    response = variables[responses[0]]
    variables = {name: variables[name] for terms in models for term in terms for name in term}
    checks.check_response(response, list(variables.values()))
    constant = [name for name in reader.implied if name in variables]
    constant = [name for name in constant if checks.is_constant(variables[name])]
    reader.left_out.update(dict.fromkeys(constant, "constant in the rows used"))
    models = reader.screened(models)
    if reader.left_out:
        reasons = listing(f"{name} ({reason})" for name, reason in reader.left_out.items())
        notes.append(f"Columns left out of '.': {reasons}.")
        warn(
            f"{notes[-1]} Name a column in the formula to use it, or subtract it to silence this.",
            DataWarning,
        )
    design = assemble(response, variables, models, index, row_weights, rows)
    design.notes, design.used, design.frame = (
        notes + reader.conversions(variables),
        used,
        table.frame,
    )
    return design, models


def assemble(
    response: Variable,
    variables: Mapping[str, Variable],
    models: Sequence[Sequence[Term]],
    index: pd.Index,
    weights: Floats | None,
    rows: Any = slice(None),
) -> Design:
    """Check the variables that the terms of `models` use, and join them in one design."""
    union: dict[frozenset[str], Term] = {}
    for term in (term for terms in models for term in terms):
        union.setdefault(frozenset(term), term)
    terms = sorted(union.values(), key=bool)
    if not terms:
        raise ValueError("The formula has no terms and no intercept. Add one or the other.")
    variables = {name: variables[name] for term in terms for name in term}
    checks.check_size(terms, variables, len(index))
    for variable in variables.values():
        variable.check_contrast()
    if weights is not None:
        weights = weights[rows]
        if not (np.isfinite(weights) & (weights > 0)).all():
            raise ValueError(
                "weights must be positive and finite. Leave rows of weight 0 out with subset=."
            )
    for message in checks.suspicions(list(variables.values())):
        warn(message, DataWarning)
    log_weights = 0.0 if weights is None else float(np.log(weights).sum())
    return Design(response, variables, terms, index, weights, log_weights=log_weights)


class _Reader:
    """Binds the names of formulas to one table, and decides what ``.`` stands for."""

    def __init__(self, table: Table, scope: Mapping[str, Any], weights: str | None) -> None:
        self.table, self.scope = table, scope
        self.picked: Ints | None = None
        self.expressions: dict[str, Expression] = {}
        self.implied: dict[str, Hashable] = {}
        self.left_out: dict[str, str] = {}
        self._reserved = {weights}
        self._first_spelling: dict[Hashable, str] = {}
        self._seen: set[str] = set()

    def spelling(self, code: str) -> str:
        """One name for all the ways to write a variable."""
        if code not in self.expressions:
            self.expressions[code] = Expression.bind(code, self.table, self.scope)
        label = self.expressions[code].label
        return code if label is None else self._first_spelling.setdefault(label, code)

    def terms(self, formula: Formula) -> list[Term]:
        for code in formula.names:
            self.implied.pop(self.spelling(code), None)
        dot = []
        if formula.has_dot:
            taken = self._reserved | {*self.expressions[formula.response].columns.values()}
            for label in self.table.labels:
                if label not in self._first_spelling and label not in taken:
                    name = self._first_spelling[label] = quote(label)
                    self.expressions[name] = Expression.of_column(name, label)
                    self.implied[name] = label
            dot = [self._first_spelling[k] for k in self.table.labels if k not in taken]
        return formula.terms(dot, self.spelling)

    def screened(self, models: list[list[Term]]) -> list[list[Term]]:
        """The models without the columns that ``.`` should not have brought in."""
        present = {name for terms in models for term in terms for name in term}
        for name, label in self.implied.items():
            if name in present and name not in self._seen:
                self._seen.add(name)
                column = text_to_numbers(self.table.column(label))
                column = column if self.picked is None else column.iloc[self.picked]
                reason = checks.reason_to_leave_out(label, column)
                if reason == "an identifier":
                    check_not_date(name, column)
                    if not checks.named_like_identifier(label):
                        check_not_spoilt_numbers(name, column)
                if reason:
                    self.left_out[name] = reason
        return [[t for t in terms if self.left_out.keys().isdisjoint(t)] for terms in models]

    def conversions(self, variables: Mapping[str, Variable]) -> list[str]:
        """A note on the text columns that were read as numbers."""
        labels = {
            label: None
            for variable in variables.values()
            for key, label in variable.expression.columns.items()
            if key in variable.expression.numeric and self.table.column(label).dtype == object
        }
        return [f"Text read as numbers (C() makes a factor): {listing(labels)}."] if labels else []


def _without(terms: list[Term], drop_cols: Any, reader: _Reader) -> list[Term]:
    if drop_cols is None:
        return terms
    names = [term_name(term) for term in terms]
    dropped = set()
    for name in [drop_cols] if isinstance(drop_cols, str) else drop_cols:
        term = name if name in names else quote(name)
        if term not in names and reader.table.find(name) is None:
            raise ValueError(
                f"drop_cols names {name!r}, but only whole terms of the formula can be dropped. "
                + suggestion(name, names)
            )
        dropped.add(term)
    return [term for term in terms if term_name(term) not in dropped]


def _read_weights(weights: Any, table: Table) -> Floats | None:
    if weights is None:
        return None
    index = table.frame.index
    if isinstance(weights, str):
        if table.find(weights) is None:
            hint = suggestion(weights, table.labels)
            raise ValueError(f"weights names {weights!r}, which is not a column. {hint}")
        weights = table.column(weights)
    elif isinstance(weights, pd.Series) and weights.index.is_unique:
        aligned = weights.index.isin(index).all() or index.isin(weights.index).all()
        weights = weights.reindex(index) if aligned else weights
    try:
        if isinstance(weights, pd.Series):
            weights = weights.to_numpy(float, na_value=np.nan)
        array = np.array(weights, dtype=float)
        return np.full(len(table), array) if array.ndim == 0 else array.reshape(len(table))
    except (TypeError, ValueError):
        raise ValueError(
            f"weights must be a column name, or one number for each of the {len(table):,} rows."
        ) from None


def _complete_rows(gaps: dict[str, Bools], picked: Ints, missing: str) -> tuple[Ints, list[str]]:
    """The picked rows without a missing value, and a note on the others."""
    gaps = {name: gap[picked] for name, gap in gaps.items() if gap.any()}
    causes = sorted((name for name in gaps if gaps[name].any()), key=lambda k: -gaps[k].sum())
    if not causes:
        return picked, []
    dropped = np.logical_or.reduce(list(gaps.values()))
    where = listing(f"{name} ({gaps[name].sum():,})" for name in causes)
    if missing != "drop":
        raise ValueError(f"There are missing values in {where}. Fill them, or use missing='drop'.")
    if dropped.all():
        raise ValueError(
            f"No rows are left after dropping missing values in {where}. "
            "Fill these columns in, or leave them out of the formula."
        )
    note = f"{dropped.sum():,} of {len(picked):,} rows dropped for missing values in {where}."
    if dropped.mean() > 0.5:
        warn(
            f"{note} Leave such columns out ('- {causes[0]}') or fill them in. If a gap stands "
            "for a level, as when pd.read_csv has read 'None' or 'NA', use .fillna('None').",
            DataWarning,
        )
    return picked[~dropped], [note]
