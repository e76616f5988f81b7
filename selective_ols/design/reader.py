"""Bind the names in formulas to a table, and decide what ``.`` stands for."""

from collections.abc import Hashable, Mapping
from typing import Any

from ..arrays import Ints
from ..messages import DataWarning, listing, suggestion, warn
from . import checks
from .expression import Expression
from .formula import Formula, Term, quote, term_name
from .frame import Table, check_not_date, check_not_spoilt_numbers, text_to_numbers
from .variable import Variable


class Reader:
    """The expressions of some formulas on one table. `picked` are the rows of a subset."""

    def __init__(
        self, table: Table, scope: Mapping[str, Any], weights: str | None, picked: Ints | None
    ) -> None:
        self.table, self.scope = table, scope
        self.picked = picked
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

    def without(self, terms: list[Term], drop_cols: Any) -> list[Term]:
        """The terms that `drop_cols` does not name."""
        if drop_cols is None:
            return terms
        names = [term_name(term) for term in terms]
        dropped = set()
        for name in [drop_cols] if isinstance(drop_cols, str) else drop_cols:
            term = name if name in names else quote(name)
            if term not in names and self.table.find(name) is None:
                raise ValueError(
                    f"drop_cols names {name!r}, but only whole terms can be dropped. "
                    + suggestion(name, names)
                )
            dropped.add(term)
        return [term for term in terms if term_name(term) not in dropped]

    def leave_out_constants(self, variables: Mapping[str, Variable]) -> None:
        """Mark the columns of ``.`` that dropping rows has made constant."""
        for name in self.implied:
            if name in variables and checks.is_constant(variables[name]):
                self.left_out[name] = "constant in the rows used"

    def omissions(self) -> list[str]:
        """A note, also given as a warning, on the columns left out of ``.``."""
        if not self.left_out:
            return []
        reasons = listing((f"{name} ({reason})" for name, reason in self.left_out.items()), 30)
        note = f"Columns left out of '.': {reasons}."
        remedy = "Name a column in the formula to use it, or subtract it to silence this."
        warn(f"{note} {remedy}", DataWarning)
        return [note]
