"""Notice an expression whose value in one row is learnt from the other rows.

``x - x.mean()`` and ``x.rank()`` mean something else on new data, since they would learn from it
anew. They are recognised by what they do: on a part of the rows they give other values than on
all. A lag gives the same values, or missing ones, and patsy's transforms remember what they learnt.
"""

import ast
from collections.abc import Callable, Hashable
from types import ModuleType

import numpy as np
import pandas as pd
import patsy.builtins

from ...warning_filters import quiet
from ..data.frame import Table
from .expression import BUILT_IN, Expression

_ROW_BY_ROW = (ast.Name, ast.Constant, ast.BinOp, ast.UnaryOp, ast.Compare, ast.List, ast.Tuple)


def learns_from_rows(
    expression: Expression, table: Table, evaluate: Callable[[Table], pd.DataFrame]
) -> bool:
    """Whether `evaluate` gives some rows of `table` other values alone than among the rest."""
    nrows = len(table)
    if nrows < 2 or _is_row_by_row(expression):
        return False
    inputs = _inputs(expression, table)
    halves = slice(0, nrows // 2), slice(nrows // 2, nrows)
    with quiet():
        try:
            whole = evaluate(Table(inputs))
        except ValueError:
            return False  # It reads a whole frame from the caller's scope, and takes no new rows.
        for rows in (*halves, slice(0, 1), slice(nrows - 1, nrows)):
            part = {
                k: v.iloc[rows] if isinstance(v, pd.Series) else v[rows] for k, v in inputs.items()
            }
            try:
                if _differ(evaluate(Table(part)), whole.iloc[rows]):
                    return True
            except ValueError:
                continue  # On such new rows it would fail as well, and so mislead nobody.
    return False


def fingerprint(expression: Expression, table: Table) -> int:
    """Return a number that identifies the rows that the expression reads, in any order."""
    inputs = _inputs(expression, table).values()
    frame = pd.concat([pd.DataFrame(np.asarray(values)) for values in inputs], axis=1)
    return int(pd.util.hash_pandas_object(frame, index=False).to_numpy().sum())


def _inputs(expression: Expression, table: Table) -> dict[Hashable, pd.Series | np.ndarray]:
    """Return what the expression reads by row: from `table`, or else from the caller's scope."""
    inputs: dict[Hashable, pd.Series | np.ndarray] = {}
    for name in (*expression.columns.values(), *expression.per_row):
        if (label := table.find(name)) is not None:
            inputs[name] = table.column(label).reset_index(drop=True)
        else:
            source = table.matrices if name in table.matrices else expression.scope
            inputs[name] = np.asarray(source[str(name)])
    return inputs


def _differ(part: pd.DataFrame, whole: pd.DataFrame) -> bool:
    if part.shape != whole.shape:
        return True
    known = part.notna().to_numpy()
    alone, among = part.to_numpy()[known], whole.to_numpy()[known]
    if alone.dtype.kind == among.dtype.kind == "f":
        size = np.abs(among[np.isfinite(among)]).max(initial=0)
        return not np.allclose(alone, among, rtol=0, atol=1e-9 * size)
    return bool((alone != among).any())


def _is_row_by_row(expression: Expression) -> bool:
    """Whether the code has only arithmetic, ufuncs and patsy's functions, which need no trial."""
    names = {**BUILT_IN, **expression.scope}

    def is_safe(node: ast.expr) -> bool:
        if isinstance(node, ast.Attribute):
            module = names.get(getattr(node.value, "id", ""))
            return isinstance(module, ModuleType)
        if not isinstance(node, ast.Call):
            return isinstance(node, _ROW_BY_ROW)
        if isinstance(node.func, ast.Attribute) and is_safe(node.func):
            return isinstance(
                getattr(names[ast.unparse(node.func.value)], node.func.attr), np.ufunc
            )
        name = ast.unparse(node.func)
        is_patsy = name in patsy.builtins.__all__ and name not in expression.scope
        return is_patsy or name in expression.transforms

    nodes = ast.walk(ast.parse(expression.code, mode="eval"))
    reads_rows = expression.columns or expression.per_row
    return not reads_rows or all(is_safe(node) for node in nodes if isinstance(node, ast.expr))
