"""Evaluate one variable of a formula, on the data of the fit or on new data.

Column references are replaced by placeholders before the code is compiled,
so that a label is never run and a column called ``C`` cannot hide ``C()``.
"""

import ast
import builtins
import re
import sys
from collections.abc import Callable, Collection, Hashable, Iterator
from dataclasses import dataclass, field, replace
from itertools import combinations, permutations
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
import patsy.builtins
from numpy.typing import ArrayLike

from ...aliases import Bools
from ...messages import DataWarning, listing, warn
from ..data.frame import Table, holds_rows
from ..data.imported import is_number, labelled_numbers_advice, never_equal
from ..data.per_row import aligned
from ..data.text import check_not_spoilt_numbers, text_to_numbers
from ..formula.terms import quote
from ..r_hints import translation
from .gaps import Trace, find_hidden_gaps, run_traced, spoilt_summary

BUILT_IN = {
    **vars(builtins),
    "np": np,
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
}
_ARITHMETIC = re.compile(r"(?:I\(|_column\d+|[-+*()\d\s])+")

GAPS_AS_VALUES = "_gaps_as_values"
"""A name in a scope that asks for statsmodels' reading, in which ``nan > 3`` is just False."""


class _Transform(Protocol):
    """patsy's protocol for a function that learns from the data, such as a spline basis."""

    memorize_chunk: Callable[..., None]
    memorize_finish: Callable[[], None]
    transform: Callable[..., ArrayLike]


class Evaluated(NamedTuple):
    """The `value` that an expression's code returned, and any `doubt` as the text of a warning.

    `hidden_gaps` marks the rows whose value looks known but rests on a missing one, as ``nan > 3``
    gives False. It is None if there are none.
    """

    value: object
    hidden_gaps: Bools | None = None
    doubt: str | None = None


@dataclass
class Expression:
    """One variable of a formula, as Python code bound to the columns and objects that it names.

    Attributes
    ----------
    name
        The variable as the formula writes it, such as "np.log(x)".
    code
        The code, with a placeholder such as ``_column0`` for each column and stateful transform.
    columns
        The label behind each column placeholder.
    scope
        The objects taken from the caller's scope.
    per_row
        The names in `scope` that hold one value a row, and so are data.
    transforms
        The patsy transform (a spline basis, a centring) behind each placeholder.
    numeric
        The column placeholders that held numbers in the fit.
    overruled
        Whether text was read as numbers although statsmodels can work with it as text.
    lost
        The names from the caller's scope that did not survive saving.
    learnt_from
        If a row's value depends on the other rows, as in ``x - x.mean()``: a hash of the fit's
        rows, from `fingerprint`.
    """

    name: str
    code: str
    columns: dict[str, Hashable] = field(default_factory=dict)
    scope: dict[str, Any] = field(default_factory=dict)
    per_row: list[str] = field(default_factory=list)
    transforms: dict[str, _Transform] = field(default_factory=dict)
    numeric: list[str] = field(default_factory=list)
    overruled: bool = False
    lost: list[str] = field(default_factory=list)
    learnt_from: int | None = None

    @classmethod
    def of_column(cls, name: str, label: Hashable) -> "Expression":
        """Return the expression that is just the column `label`, written `name` in a formula."""
        return cls(name, "_column0", {"_column0": label})

    @property
    def label(self) -> Hashable | None:
        """The column's label, if the expression is nothing but that column."""
        return self.columns.get(self.code)

    def without_rows(self) -> "Expression":
        return replace(self, scope={k: v for k, v in self.scope.items() if k not in self.per_row})

    def learn(self, table: Table, rows: Bools | None = None) -> Evaluated:
        """Evaluate on every row of the data of the fit, and remember what new data will need.

        Transforms such as splines learn their state from the rows that the mask `rows` marks, by
        default all. Text stays text, as in statsmodels, wherever the code can work with that.
        Otherwise the fewest columns of text that make it work are read as numbers.
        """
        known = np.ones(len(table), bool) if rows is None else rows
        given = {key: table.column(label) for key, label in self.columns.items()}
        read = {k: text_to_numbers(c) for k, c in given.items() if c.dtype == object}
        read = {key: column for key, column in read.items() if column.dtype != object}
        sizes = range(len(read)) if len(read) <= 4 else [0]
        all_readable = len(read) == sum(map(_is_text, given.values()))
        self.overruled = False
        fewest_first = [keys for size in sizes for keys in combinations(read, size)]
        for chosen in fewest_first:
            as_numbers = {key: read[key] for key in chosen}
            try:
                result = self._learn(given | as_numbers, table, known)
            except ValueError:
                continue
            if not self._wants_numbers(result.value, all_readable):
                return result
            self.overruled = True
        return self._learn({**given, **read}, table, known)

    def _learn(self, values: dict[str, pd.Series], table: Table, known: Bools) -> Evaluated:
        """Evaluate with `values` for the column placeholders, and new transforms.

        These learn from the rows that `known` marks. Record which of the columns are `numeric`.
        """
        self.numeric = [key for key, column in values.items() if column.dtype.kind in "iuf"]
        self.transforms = {key: type(old)() for key, old in self.transforms.items()}
        return self._run(values, table, known)

    def _wants_numbers(self, value: object, all_readable: bool) -> bool:
        """Return whether the code's result `value` shows that its text should be read as numbers.

        It does if arithmetic has only passed text on or joined it, or if text was compared with a
        number. `all_readable` says whether every column of text can be read as numbers.
        """
        if _ARITHMETIC.fullmatch(self.code):
            return all_readable and _is_text(value)
        compared = re.findall(r"(_column\d+) [=!]= -?\d", self.code)
        return any(key not in self.numeric for key in compared)

    def evaluate(self, table: Table) -> Evaluated:
        """Evaluate on new data, with the state learnt in the fit."""
        values = {}
        for key, label in self.columns.items():
            found = table.find(label)
            if found is not None:
                column = table.column(found)
            elif label in table.matrices:
                column = pd.Series(table.matrices[label], table.frame.index)
            else:
                raise ValueError(
                    f"The new data has no column {label!r}, which the model needs. Add it; "
                    f"the columns are {listing(table.labels)}."
                )
            values[key] = text_to_numbers(column, always=True) if key in self.numeric else column
        script = vars(sys.modules["__main__"])
        for name in self.lost:
            if name not in script:
                raise ValueError(
                    f"{self.name} needs {name}, which could not be restored from the saved "
                    f"result. Define or import {name} at the top level of this program."
                )
            values[name] = script[name]
        for name in self.per_row:
            if name in table.matrices:
                values[name] = table.matrices[name]
            elif table.find(name) is not None:
                values[name] = table.column(name)
            else:
                raise ValueError(f"The new data needs a column {name!r}, for {self.name}.")
        return self._run(values, table, None)

    def _run(
        self, values: dict[str, pd.Series], table: Table, learn_from: Bools | None
    ) -> Evaluated:
        """Evaluate the code, with `values` for its placeholders.

        Transforms learn from the rows that `learn_from` marks. With None they keep what they have
        learnt.
        """
        if self.code in values:
            return Evaluated(values[self.code])
        transforms = {
            k: _applier(self.name, t, table, learn_from) for k, t in self.transforms.items()
        }
        try:
            # Invalid arithmetic is reported later, as missing or infinite values.
            with np.errstate(all="ignore"):
                trace = run_traced(self.code, {**BUILT_IN, **self.scope, **transforms, **values})
        except Exception as error:
            for key, label in self.columns.items():
                check_not_spoilt_numbers(quote(label), values[key])
            cause = translation.on_caret(self.name) or f"{type(error).__name__}: {error}"
            for key, label in self.columns.items():
                levels = getattr(values[key].dtype, "categories", ())
                if any(map(is_number, levels)):
                    cause = f"{cause.rstrip('.')}. {labelled_numbers_advice(label, levels)}"
            raise ValueError(f"Cannot evaluate {self.name}: {cause}") from error
        if GAPS_AS_VALUES in self.scope:
            return Evaluated(trace.result)
        if learn_from is not None and (summary := spoilt_summary(trace)):
            raise ValueError(
                f"In {self.name}, np.{summary} gives NaN because of missing values, so no row is "
                f"left. Use np.nan{summary}; or better its value, which predictions then share."
            )
        hidden, unfollowed = find_hidden_gaps(trace)
        if unfollowed:
            self._warn_of_unfollowed_gaps(values)
        return Evaluated(trace.result, hidden, self._doubt_on_comparisons(trace))

    def _doubt_on_comparisons(self, trace: Trace) -> str | None:
        """Return a warning's text if a column is compared with another type of value; or None.

        `trace` has the value of each part of the code, from `run_traced`.
        """
        for key, values, is_order in _comparisons(trace):
            if key.id not in self.columns:
                continue
            label, column = self.columns[key.id], trace.values[key]
            if is_order:
                levels = getattr(column.dtype, "categories", ())
                if 0 < sum(map(is_number, levels)) < len(levels):
                    advice = labelled_numbers_advice(label, levels)
                    return f"In {self.name}, labels are ranked among numbers. {advice}"
            elif found := never_equal(column, values):
                value, cell = found
                return (
                    f"In {self.name}, {value!r} matches no row, because column {label} holds "
                    f"values of another type, such as {cell!r}. Write the value in that way, or "
                    "convert the column (see dtype=, encoding= and convert_categoricals= of "
                    "pandas' readers)."
                )
        return None

    def _warn_of_unfollowed_gaps(self, values: dict[str, pd.Series]) -> None:
        """Warn that missing values became ordinary ones, in rows that cannot be found and dropped.

        `values` has the column for each placeholder, so that the warning can name those with NaN.
        """
        gapped = [label for key, label in self.columns.items() if values[key].isna().any()]
        names = listing(gapped or [*self.columns.values(), *self.per_row])
        warn(
            f"In {self.name}, missing values of {names} become values, as when NaN > 0 gives "
            "False, and go into a function that cannot tell. Those rows are not dropped. To pass "
            "the gaps on write (x > 0).astype(float).where(x.notna()), or fill them in first.",
            DataWarning,
        )


def _comparisons(trace: Trace) -> Iterator[tuple[ast.Name, Collection[Hashable], bool]]:
    """Yield (name, constants, is_order) for each comparison of a name with constants in some code.

    `trace` has the value of each part of that code. `is_order` is True for ``<`` and its like, and
    False for a test of equality or membership.
    """
    for node in trace.values:
        if isinstance(node, ast.Compare):
            is_order = not isinstance(node.ops[0], ast.Eq | ast.NotEq)
            for one, other in permutations([node.left, node.comparators[0]]):
                if isinstance(one, ast.Name) and np.isscalar(trace.values[other]):
                    yield one, [trace.values[other]], is_order
        elif isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute) and node.args:
            owner, given = node.func.value, trace.values.get(node.args[0])
            if isinstance(owner, ast.Name) and node.func.attr in ("isin", "eq", "ne", "map"):
                wanted = given if isinstance(given, list | tuple | set | dict) else [given]
                yield owner, wanted, False


def _is_text(value: object) -> bool:
    return np.asarray(value).dtype == object


def _applier(
    name: str, transform: _Transform, table: Table, learn_from: Bools | None
) -> Callable[..., ArrayLike]:
    """Return a function that applies a patsy `transform` to the table's complete rows.

    The transform first learns from the rows that `learn_from` marks, unless that is None. Rows that
    have a missing value, or are not marked, get NaN. `name` is the variable's, for messages.
    """
    nrows = len(table)

    def apply(*args: object, **kwargs: object) -> ArrayLike:
        rows = np.ones(nrows, bool) if learn_from is None else learn_from.copy()
        data = {
            i: np.asarray(aligned(name, arg, table))
            for i, arg in enumerate(args)
            if holds_rows(arg, nrows)
        }
        for array in data.values():
            rows &= ~pd.isna(array).reshape(nrows, -1).any(axis=1)
        present = [data[i][rows] if i in data else arg for i, arg in enumerate(args)]
        if learn_from is not None:
            transform.memorize_chunk(*present, **kwargs)
            transform.memorize_finish()
        result = np.asarray(transform.transform(*present, **kwargs))
        if not rows.all():
            filled = np.full((nrows, *result.shape[1:]), np.nan, np.result_type(result, float))
            filled[rows] = result
            result = filled
        labelled = result.ndim == 1 and any(isinstance(arg, pd.Series) for arg in args)
        return pd.Series(result, table.frame.index) if labelled else result

    return apply
