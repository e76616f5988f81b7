"""Evaluate one variable of a formula, on the data of the fit or on new data.

Column references are replaced by placeholders before the code is compiled,
so that a label is never run and a column called ``C`` cannot hide ``C()``.
"""

import ast
import builtins
import sys
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from ..arrays import Bools
from ..messages import listing, suggestion
from .frame import Table, check_not_spoilt_numbers, text_to_numbers

_BUILT_IN = {
    **vars(builtins),
    "np": np,
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
}


@dataclass
class Expression:
    """Python code, bound to the columns and the outside objects that it names.

    Attributes
    ----------
    code
        The code, with a placeholder for each column and stateful transform.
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
    lost
        The names from the caller's scope that did not survive saving.
    """

    name: str
    code: str
    columns: dict[str, Hashable] = field(default_factory=dict)
    scope: dict[str, Any] = field(default_factory=dict)
    per_row: list[str] = field(default_factory=list)
    transforms: dict[str, Any] = field(default_factory=dict)
    numeric: list[str] = field(default_factory=list)
    lost: list[str] = field(default_factory=list)

    @classmethod
    def of_column(cls, name: str, label: Hashable) -> "Expression":
        """The expression that is just one column."""
        return cls(name, "_column0", {"_column0": label})

    @classmethod
    def bind(cls, name: str, table: Table, scope: Mapping[str, Any]) -> "Expression":
        """Find what each name in the code `name` stands for."""
        if name.isidentifier() and table.find(name) is not None:
            return cls.of_column(name, table.find(name))
        try:
            tree = ast.parse(name, mode="eval")
        except SyntaxError:
            raise ValueError(
                f'Cannot read {name!r} in the formula. Write an odd column name as Q("its name"), '
                "and interactions up to order 2 as (a + b)**2."
            ) from None
        expression = cls(name, "")
        expression.code = ast.unparse(_Binder(expression, tree, table, scope).visit(tree))
        return expression

    @property
    def label(self) -> Hashable | None:
        """The column's label, if the expression is nothing but that column."""
        return self.columns.get(self.code)

    def without_rows(self) -> "Expression":
        return replace(self, scope={k: v for k, v in self.scope.items() if k not in self.per_row})

    def learn(self, table: Table, rows: Bools | None = None) -> Any:
        """Evaluate on the data of the fit. Transforms learn their state from `rows`."""
        values = {key: table.column(label) for key, label in self.columns.items()}
        for key in values:
            if f"C({key}" not in self.code and f"{key}.str" not in self.code:
                values[key] = text_to_numbers(values[key])
        self.numeric = [key for key, column in values.items() if column.dtype.kind in "iuf"]
        self.transforms = {key: type(old)() for key, old in self.transforms.items()}
        known = np.ones(len(table), bool) if rows is None else rows
        return self._run(values, len(table), known)

    def evaluate(self, table: Table) -> Any:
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
        return self._run(values, len(table), None)

    def _run(self, values: dict[str, Any], nrows: int, learn_from: Bools | None) -> Any:
        if self.code in values:
            return values[self.code]
        transforms = {k: _applier(t, nrows, learn_from) for k, t in self.transforms.items()}
        try:
            # Invalid arithmetic is reported later, as missing or infinite values.
            with np.errstate(all="ignore"):
                return eval(self.code, {**_BUILT_IN, **self.scope, **transforms, **values})
        except Exception as error:
            for key, label in self.columns.items():
                check_not_spoilt_numbers(str(label), values[key])
            raise ValueError(
                f"Cannot evaluate {self.name}: {type(error).__name__}: {error}"
            ) from error


def _holds_rows(value: Any, nrows: int) -> bool:
    shape = (len(value),) if isinstance(value, list) else getattr(value, "shape", ())
    return isinstance(shape, tuple) and shape[:1] == (nrows,)


def _applier(transform: Any, nrows: int, learn_from: Bools | None) -> Callable[..., Any]:
    """Wrap a stateful transform so that it never sees a row with a missing value."""

    def apply(*args: Any, **kwargs: Any) -> Any:
        rows = np.ones(nrows, bool) if learn_from is None else learn_from.copy()
        data = {i: np.asarray(a) for i, a in enumerate(args) if _holds_rows(a, nrows)}
        for array in data.values():
            rows &= ~pd.isna(array).reshape(nrows, -1).any(axis=1)
        present = [data[i][rows] if i in data else arg for i, arg in enumerate(args)]
        if learn_from is not None:
            transform.memorize_chunk(*present, **kwargs)
            transform.memorize_finish()
        result = np.asarray(transform.transform(*present, **kwargs))
        if rows.all():
            return result
        filled = np.full((nrows, *result.shape[1:]), np.nan, np.result_type(result, float))
        filled[rows] = result
        return filled

    return apply


class _Binder(ast.NodeTransformer):
    """Fill an `Expression` in while replacing columns and transforms by placeholders."""

    def __init__(
        self, expression: Expression, tree: ast.AST, table: Table, scope: Mapping[str, Any]
    ) -> None:
        self.expression, self.table, self.scope = expression, table, scope
        self.local = {
            node.arg if isinstance(node, ast.arg) else node.id
            for node in ast.walk(tree)
            if isinstance(node, ast.arg)
            or (isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store))
        }

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return node if node.id in self.local else self._data(node.id)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if isinstance(node.value, ast.Name) and isinstance(self._peek(node.value.id), type(ast)):
            self._outside(node.value.id)
            return node
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if not isinstance(node.func, ast.Name) or node.func.id in self.local:
            return self.generic_visit(node)
        name = node.func.id
        if name == "Q" and len(node.args) == 1:
            label = node.args[0]
            if isinstance(label, ast.Name):
                return self._data(self._peek(label.id))
            return self._data(ast.literal_eval(label))
        # A caller's variable that happens to be called C or scale must not hide patsy's.
        function = self._peek(name)
        if not callable(function):
            function = _BUILT_IN.get(name)
        if function is None:
            raise ValueError(
                f"The formula calls {name}(), which is not defined. Define or import it, "
                f"or write np.{name}() for a NumPy function."
            )
        if hasattr(function, "__patsy_stateful_transform__"):
            name = f"_transform{len(self.expression.transforms)}"
            self.expression.transforms[name] = function.__patsy_stateful_transform__()
        elif function is not _BUILT_IN.get(name):
            self.expression.scope[name] = function
        node.func = ast.Name(name)
        node.args = [self.visit(arg) for arg in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        return node

    def _peek(self, name: str) -> Any:
        return self.scope[name] if name in self.scope else _BUILT_IN.get(name)

    def _data(self, name: Any) -> ast.Name:
        label = self.table.find(name)
        if label is None:
            self._outside(name)
            return ast.Name(name)
        columns = self.expression.columns
        key = next((k for k in columns if columns[k] == label), f"_column{len(columns)}")
        columns[key] = label
        return ast.Name(key)

    def _outside(self, name: Any) -> None:
        source = self.table.matrices if name in self.table.matrices else self.scope
        alone = name == self.expression.name
        if name in source and not (alone and np.ndim(source[name]) == 0):
            self.expression.scope[name] = source[name]
            if _holds_rows(source[name], len(self.table)):
                self.expression.per_row.append(name)
        elif alone or name not in _BUILT_IN:
            hint = suggestion(name, self.table.labels)
            if len(self.table.labels) == 1:
                hint = f"The only column is {self.table.labels[0]!r}; check sep= of pd.read_csv."
            raise ValueError(
                f"The formula names {name!r}, which is neither a column of the data nor a "
                f"variable in the calling scope. {hint}"
            )
