"""Notice an expression whose value in one row is learnt from the other rows.

``x - x.mean()`` and ``x.rank()`` mean something else on new data, since they would learn from it
anew. They are recognised by what they do: on a part of the rows they give other values than on
all. A lag gives the same values, or missing ones, and patsy's transforms remember what they learnt.
"""

import ast
from collections.abc import Callable, Hashable, Iterable
from types import ModuleType

import numpy as np
import pandas as pd
import patsy.builtins

from ...aliases import Ints
from ...warning_filters import quiet
from ..data.frame import Table
from .expression import BUILT_IN, Expression

_ROW_BY_ROW = (ast.Name, ast.Constant, ast.BinOp, ast.UnaryOp, ast.Compare, ast.List, ast.Tuple)
_Inputs = dict[Hashable, pd.Series | np.ndarray]
_Evaluate = Callable[[Table], pd.DataFrame]
_OUTLYING = 100


def learns_from_rows(expression: Expression, table: Table, evaluate: _Evaluate) -> bool:
    """Whether the expression's value in a row depends on the other rows, as in ``x - x.mean()``.

    This is tried on parts of `table`, and with an outlier put in. `evaluate` takes a table, and
    returns the expression's values as a frame with a row for each of its rows.
    """
    nrows = len(table)
    if nrows < 2 or _is_row_by_row(expression):
        return False
    inputs, half = _inputs(expression, table), nrows // 2
    # The halves of a sorted panel can both hold whole groups, and one row alone has no spread.
    ends = [part for size in (1, 2) for part in (slice(0, size), slice(nrows - size, nrows))]
    if _changes(inputs, [slice(0, half), slice(half, nrows), *ends], evaluate):
        return True
    # A rule for outliers, such as a clip at three standard deviations, shows only if there is one.
    # What is filled in for a gap may follow the outlier too.
    has_gaps = any(np.any(pd.isna(values)) for values in inputs.values())
    parts = [slice(nrows, None)] + [slice(0, nrows)] * has_gaps
    for sign in (1, -1):
        outlying = {name: _with_outlier(values, sign) for name, values in inputs.items()}
        if _changes(outlying, parts, evaluate):
            return True
    return False


def depends_on_order(expression: Expression, table: Table, evaluate: _Evaluate) -> bool:
    """Whether the expression gives rows other values when `table` is reversed or shuffled.

    `evaluate` takes a table, and returns the expression's values as a frame in the same order.
    """
    orders = slice(None, None, -1), np.random.default_rng(0).permutation(len(table))
    return _changes(_inputs(expression, table), orders, evaluate)


def _changes(inputs: _Inputs, parts: Iterable[slice | Ints], evaluate: _Evaluate) -> bool:
    """Return whether any of the `parts` of the rows gets other values alone than among all.

    `inputs` has the columns by name, and each part is a slice or positions. `evaluate` turns a
    table of those columns into a frame of values. A ValueError from it counts as no change.
    """
    with quiet():
        try:
            whole = evaluate(Table(inputs))
        except ValueError:
            return False  # It reads a whole frame from the caller's scope, and takes no new rows.
        for rows in parts:
            part = {
                k: v.iloc[rows].reset_index(drop=True) if isinstance(v, pd.Series) else v[rows]
                for k, v in inputs.items()
            }
            try:
                if _differ(evaluate(Table(part)), whole.iloc[rows]):
                    return True
            except ValueError:
                continue  # On such new rows it would fail as well, and so mislead nobody.
    return False


def _with_outlier(values: pd.Series | np.ndarray, sign: int) -> pd.Series | np.ndarray:
    """Return `values` with one more row, which lies far out on the side of `sign` if it is numeric.

    Any other type repeats its last row.
    """
    rows = np.append(np.arange(len(values)), -1)
    longer = values.iloc[rows].reset_index(drop=True) if hasattr(values, "iloc") else values[rows]
    if values.dtype.kind not in "if" or not isinstance(values.dtype, np.dtype):
        return longer
    numbers = np.array(longer, dtype=np.result_type(values.dtype, np.int64))
    numbers[-1] = sign * _OUTLYING * (1 + np.abs(numbers[np.isfinite(numbers)]).max(initial=0))
    return pd.Series(numbers, name=values.name) if isinstance(values, pd.Series) else numbers


def fingerprint(expression: Expression, table: Table, in_order: bool) -> int:
    """Return a hash of the values that the expression reads from `table`, to recognise them again.

    It depends on the order of the rows only if `in_order`.
    """
    inputs = _inputs(expression, table).values()
    frame = pd.concat([pd.DataFrame(np.asarray(values)) for values in inputs], axis=1)
    return int(pd.util.hash_pandas_object(frame, index=in_order).to_numpy().sum())


def _inputs(expression: Expression, table: Table) -> _Inputs:
    """Return what the expression reads by row: from `table`, or else from the caller's scope."""
    inputs: _Inputs = {}
    for name in (*expression.columns.values(), *expression.per_row):
        if (label := table.find(name)) is not None:
            inputs[name] = table.column(label).reset_index(drop=True)
        else:
            source = table.matrices if name in table.matrices else expression.scope
            inputs[name] = np.asarray(source[str(name)])
    return inputs


def _differ(part: pd.DataFrame, whole: pd.DataFrame) -> bool:
    """Whether two frames differ in shape, or beyond rounding where `part` is not missing."""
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
            is_product = isinstance(getattr(node, "op", None), ast.MatMult)
            return isinstance(node, _ROW_BY_ROW) and not is_product
        if isinstance(node.func, ast.Attribute) and is_safe(node.func):
            function = getattr(names[ast.unparse(node.func.value)], node.func.attr)
            return isinstance(function, np.ufunc) and function.signature is None
        name = ast.unparse(node.func)
        is_patsy = name in patsy.builtins.__all__ and name not in expression.scope
        return is_patsy or name in expression.transforms

    nodes = ast.walk(ast.parse(expression.code, mode="eval"))
    reads_rows = expression.columns or expression.per_row
    return not reads_rows or all(is_safe(node) for node in nodes if isinstance(node, ast.expr))
