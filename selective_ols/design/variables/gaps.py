"""Find the rows in which an expression has made a value out of a missing one.

To NumPy ``nan > 3`` is False, where R says NA. The code runs as it is written, and a *trace*
keeps the value of each of its parts. Its gaps are then followed through the trace by R's rules.
A *gap* is a value that is NaN, or that is *hidden*: it looks like a value, but depends on one
that is missing.
"""

import ast
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from patsy.builtins import C, I

from ...aliases import Bools, Scope
from ...compat import unboxed

# Their insides run many times or never, so only the whole has a value.
_SEALED = (ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp, ast.JoinedStr)
# The functions and methods of NumPy and pandas, by what they do with a gap.
_HANDLING = {
    "isna", "isnull", "notna", "notnull", "isnan", "isnat", "isfinite", "fillna", "nan_to_num",
    "ffill", "bfill", "interpolate", "combine_first",
}  # fmt: skip
_HIDING = {
    "eq", "ne", "lt", "le", "gt", "ge", "between", "isin", "in1d", "isclose", "digitize",
    "searchsorted", "astype", "array", "asarray", "int64", "int32", "int_", "bool_", "float64",
    "get_dummies",
}  # fmt: skip
_ROW_BY_ROW = {
    "abs", "round", "around", "map", "apply", "replace", "rename", "copy", "to_numpy", "values",
    "to_numeric", "cut", "Series", "Categorical", "column_stack", "fmin", "fmax", "add", "sub",
    "mul", "div", "pow", "clip",
}  # fmt: skip
_SUMMARIES = ("mean", "median", "quantile", "percentile", "std", "var", "min", "max", "sum")
_GAP_KEYWORDS = {"na", "na_rep", "na_value", "dummy_na", "equal_nan", "fill_value"}
_ACCESSORS = {"str", "cat", "dt"}
_ARRAYS = (pd.Series, pd.DataFrame, pd.Index, pd.Categorical, np.ndarray)

_Mask: TypeAlias = Bools | np.bool_
"""A value for each row of a node, or one value for all rows."""
_Choice: TypeAlias = tuple[Sequence[ast.AST], Sequence[ast.AST | None], ast.AST | None]
"""The conditions, the branch for each, and the last branch. A branch may be left to default."""


@dataclass
class Trace:
    """The syntax tree of some code, and what its nodes evaluated to."""

    root: ast.expr
    values: dict[ast.AST, Any]

    @property
    def result(self) -> Any:
        return self.values[self.root]


def run_traced(code: str, namespace: Scope) -> Trace:
    """Evaluate `code` in `namespace`, and return a `Trace` with the value of each of its parts."""
    tree = ast.parse(code, mode="eval")
    copy = ast.parse(code, mode="eval")
    nodes = list(ast.walk(tree))
    trace = Trace(tree.body, {})

    def record(number: int, value: object) -> object:
        trace.values[nodes[number]] = value
        return value

    _Recorder(copy).visit(copy)
    recording = ast.fix_missing_locations(copy)
    eval(compile(recording, "<formula>", "eval"), {**namespace, "_record": record})
    return trace


class _Recorder(ast.NodeTransformer):
    """Turn each part into ``_record(its number, the part)``."""

    def __init__(self, tree: ast.AST) -> None:
        self.numbers = {node: number for number, node in enumerate(ast.walk(tree))}

    def visit(self, node: ast.AST) -> ast.AST:
        if not isinstance(node, _SEALED):
            self.generic_visit(node)
        is_target = isinstance(getattr(node, "ctx", None), ast.Store)
        if not isinstance(node, ast.expr) or isinstance(node, ast.Starred | ast.Slice) or is_target:
            return node
        return ast.Call(
            ast.Name("_record", ast.Load()), [ast.Constant(self.numbers[node]), node], []
        )


def find_hidden_gaps(trace: Trace) -> tuple[Bools | None, bool]:
    """Find the rows of a result that look like values but rest on a missing one, as ``nan > 3``.

    `trace` has the value of each part of the code, from `run_traced`. Return the mask of those rows
    in the result's own order, or None if there are none; and whether such values went into a
    function through which they cannot be followed.
    """
    follower = _Follower(trace)
    hidden = np.asarray(follower.hidden(trace.root))
    has_any = hidden.ndim == 1 and hidden.any()
    return hidden if has_any else None, follower.unfollowed


def spoilt_summary(trace: Trace) -> str | None:
    """Return the name of a NumPy summary, such as "median", whose NaN has made every row missing.

    `trace` has the value of each part of the code, from `run_traced`. Return None if there is no
    such summary.
    """
    for node, value in trace.values.items():
        if isinstance(node, ast.Call) and isinstance(value, float) and np.isnan(value):
            function = trace.values[node.func]
            name = next((name for name in _SUMMARIES if function is getattr(np, name)), None)
            if name and _Follower(trace).gaps(trace.root).all():
                return name
    return None


class _Follower:
    """Works out the rows in which each node of evaluated code is missing by R's rules: its *gaps*.

    A gap is NaN, or else is *hidden*: it looks like a value but rests on a missing one, as
    ``nan > 3`` gives False. `unfollowed` becomes True if a hidden gap enters an unknown function.
    """

    def __init__(self, trace: Trace) -> None:
        self.values = {node: unboxed(value) for node, value in trace.values.items()}
        self.unfollowed = False
        self._gaps: dict[ast.AST, _Mask] = {}
        self._nans = {node: _nan_rows(value) for node, value in self.values.items()}
        # Where the code itself asks about the gaps of x, as in x.notna() * (x > 0), it decides.
        self._handled = {ast.dump(node) for node in self._handled_in(trace.root)}
        self._spells_nan = any(
            isinstance(node, ast.Constant) and node.value == "nan" for node in self.values
        )

    def hidden(self, node: ast.AST) -> _Mask:
        """Return the mask of the rows in which `node` is not NaN, but rests on a missing value."""
        return self.gaps(node) & ~self._nan(node)

    def gaps(self, node: ast.AST) -> _Mask:
        """Return the mask of the rows in which `node` is missing by R's rules, NaN or not."""
        if node not in self._gaps:
            ignored = node not in self.values or ast.dump(node) in self._handled
            self._gaps[node] = np.False_ if ignored else self._follow(node)
        return self._gaps[node]

    def _nan(self, node: ast.AST) -> _Mask:
        return self._nans.get(node, np.False_)

    def _follow(self, node: ast.AST) -> _Mask:
        """Return the mask of the rows in which `node` is missing, by the rule for its syntax."""
        inputs = self._inputs(node)
        if isinstance(node, ast.List | ast.Tuple):
            return self._row_by_row(node, inputs)
        if not isinstance(self.values[node], _ARRAYS):
            return self._opaque(node, inputs)
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr):
            return self._logical(node, inputs, decisive=isinstance(node.op, ast.BitOr))
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.MatMult):
            return self._row_by_row(node, [node.left])
        if isinstance(node, ast.Compare | ast.BinOp | ast.UnaryOp):
            return self._strict(node, inputs)
        if isinstance(node, ast.Call):
            return self._call(node, inputs)
        if isinstance(node, ast.Attribute | ast.Subscript) and _is_accessor(node.value):
            return self._strict(node, inputs)
        joins = isinstance(node, ast.Subscript) and self.values.get(node.value) is np.c_
        unwraps = isinstance(node, ast.Attribute) and node.attr in _ROW_BY_ROW
        if joins or unwraps or isinstance(node, ast.IfExp):
            return self._row_by_row(node, inputs)
        return self._opaque(node, inputs)

    def _call(self, node: ast.Call, inputs: list[ast.AST]) -> _Mask:
        """Return the mask of the rows in which a call is missing, by the rule for its function."""
        function = self.values[node.func]
        name = self._library_name(node)
        if name in _HANDLING:
            return self._row_by_row(node, inputs[1:])
        if name in ("where", "mask", "select") and (choice := self._choice(node, name, inputs)):
            return self._chosen(node, *choice)
        if name in ("logical_and", "logical_or"):
            return self._logical(node, inputs, decisive=name == "logical_or")
        if name == "shift" and isinstance(self.values.get(inputs[0]), pd.Series):
            return self._shifted(node, inputs[0])
        if function is I or function is C:
            return self._strict(node, inputs[:1])
        is_ufunc = isinstance(function, np.ufunc)
        accessed = isinstance(node.func, ast.Attribute) and _is_accessor(node.func.value)
        hides = name in _HIDING or accessed or (is_ufunc and name and name not in _ROW_BY_ROW)
        if hides and not self._provides_for_gaps(node, name):
            return self._strict(node, self._data_among(name, inputs))
        is_transform = isinstance(node.func, ast.Name) and node.func.id.startswith("_transform")
        if hides or is_ufunc or is_transform or function is abs or name in _ROW_BY_ROW:
            return self._row_by_row(node, inputs)
        return self._opaque(node, inputs)

    def _strict(self, node: ast.AST, inputs: Sequence[ast.AST]) -> _Mask:
        """Return the mask of the rows in which an operation such as ``+`` or ``>`` is missing.

        They are those in which any of the `inputs` is missing by R's rules, or a new NaN arises.
        """
        inherited = self._union(node, inputs, self.gaps)
        arisen = self._nan(node) & ~self._union(node, inputs, self._nan)
        return inherited | arisen

    def _row_by_row(self, node: ast.AST, inputs: Sequence[ast.AST]) -> _Mask:
        """Return the mask of the rows in which a function that deals with NaN itself is missing.

        They are those in which it gives NaN, or one of the `inputs` is not NaN but rests on a
        missing value, which the function cannot see.
        """
        return self._nan(node) | self._union(node, inputs, self.hidden)

    def _opaque(self, node: ast.AST, inputs: Sequence[ast.AST]) -> _Mask:
        """Return the mask of the rows in which an unknown function gives NaN.

        Set `unfollowed` if any of its `inputs` has a value that is not NaN but rests on a missing
        one.
        """
        if any(self.hidden(part).any() for part in inputs):
            self.unfollowed = True
        return self._nan(node)

    def _logical(self, node: ast.AST, inputs: Sequence[ast.AST], decisive: bool) -> _Mask:
        """Return the mask of the rows in which an "and" or an "or" is missing by R's rules.

        One known side can settle it: ``False & NA`` is False, and ``True | NA`` is True. `decisive`
        is the value that does so, which is False for "and" and True for "or".
        """

        def settles(side: ast.AST) -> _Mask:
            return ~self.gaps(side) & (self._truth(side) == decisive)

        return self._strict(node, inputs) & ~self._union(node, inputs, settles)

    def _choice(self, node: ast.Call, name: str, inputs: list[ast.AST]) -> _Choice | None:
        """Return the nodes of the conditions, branches and default of a call that chooses by row.

        `name` is "where", "mask" or "select", and `inputs` is from `_inputs`. Return None for a
        call in an unusual form.
        """
        given = {keyword.arg: keyword.value for keyword in node.keywords}
        if len(inputs) > len(node.args) + len(given):  # A method.
            given.update(zip(("cond", "other"), node.args, strict=False))
            own = inputs[0]
            condition = given.get("cond")
            other = given.get("other")
            if condition is None or callable(self.values.get(condition)):
                return None
            if name == "where":
                return [condition], [own], other
            return [condition], [other], own
        if name == "where":
            return (node.args[:1], node.args[1:2], node.args[2]) if len(node.args) == 3 else None
        given.update(zip(("condlist", "choicelist", "default"), node.args, strict=False))
        conditions = getattr(given.get("condlist"), "elts", [])
        branches = getattr(given.get("choicelist"), "elts", [])
        spelt_out = conditions and len(conditions) == len(branches)
        return (conditions, branches, given.get("default")) if spelt_out else None

    def _chosen(
        self,
        node: ast.AST,
        conditions: Sequence[ast.AST],
        branches: Sequence[ast.AST | None],
        otherwise: ast.AST | None,
    ) -> _Mask:
        """Return the mask of the rows in which a choice such as ``np.where`` is missing.

        A row takes the branch of the first of the `conditions` that holds, or else `otherwise`. It
        is missing if a condition that it reaches is, or the branch that it takes, or if it is NaN.
        """
        gaps = self._union(node, [otherwise], self.gaps)
        for condition, branch in zip(conditions[::-1], branches[::-1], strict=True):
            taken = self._union(node, [condition], self._truth)
            gaps = np.where(taken, self._union(node, [branch], self.gaps), gaps)
            gaps = gaps | self._union(node, [condition], self.gaps)
        return gaps | self._nan(node)

    def _shifted(self, node: ast.Call, source: ast.AST) -> _Mask:
        """Return the mask of the rows in which ``source.shift(...)`` is missing, NaN or not."""
        hidden = self.hidden(source)
        given = {keyword.arg: keyword.value for keyword in node.keywords}
        if not hidden.any() or "freq" in given:
            return self._opaque(node, [source])
        given.update(zip(("periods",), node.args, strict=False))
        lag = self.values[given["periods"]] if "periods" in given else 1
        return self._nan(node) | pd.Series(hidden).shift(lag, fill_value=False).to_numpy()

    def _truth(self, node: ast.AST) -> _Mask:
        value = np.asarray(self.values.get(node, False))
        truth = np.where(pd.isna(value), False, value).astype(bool)
        return truth.any(axis=1) if truth.ndim == 2 else truth

    def _union(
        self, node: ast.AST, inputs: Sequence[ast.AST | None], mask_of: Callable[[ast.AST], _Mask]
    ) -> _Mask:
        """Return the mask of the rows of `node` that `mask_of` marks in any of the `inputs`."""
        result = self.values[node]
        shape = np.shape(result)[:1] if isinstance(result, _ARRAYS) else ()
        union = np.zeros(shape, dtype=bool)
        for part in filter(None, inputs):
            mask = mask_of(part)
            if not mask.any():
                continue
            value = self.values[part]
            labelled = isinstance(value, pd.Series) and isinstance(result, pd.Series)
            if labelled and mask.ndim and not value.index.equals(result.index):
                mask = result.index.isin(value.index[mask])
            if () in (mask.shape, union.shape) or mask.shape == union.shape:
                union = union | mask
            elif self.hidden(part).any():
                self.unfollowed = True
        return union

    def _inputs(self, node: ast.AST) -> list[ast.AST]:
        """The parts that a node computes from. A method's own object comes first."""
        if isinstance(node, ast.Call):
            arguments = [*node.args, *(keyword.value for keyword in node.keywords)]
            owner = _owner(node.func)
            in_module = isinstance(self.values.get(owner), ModuleType)
            is_method = owner is not node.func and not in_module
            return [owner, *arguments] if is_method else [*arguments]
        sliced_text = isinstance(node, ast.Subscript) and _is_accessor(node.value)
        if isinstance(node, ast.Attribute) or sliced_text:
            return [_owner(node)]
        return [child for child in ast.iter_child_nodes(node) if child in self.values]

    def _library_name(self, node: ast.Call) -> str:
        """The name of a function or method of NumPy or pandas; nothing for any other."""
        function = self.values.get(node.func)
        if isinstance(node.func, ast.Attribute):
            owner = self.values.get(node.func.value)
            if isinstance(owner, _ARRAYS) or owner is np or owner is pd:
                return node.func.attr
        name = str(getattr(function, "__name__", ""))
        return name if any(vars(module).get(name) is function for module in (np, pd)) else ""

    def _data_among(self, name: str, inputs: list[ast.AST]) -> list[ast.AST]:
        """Return the function `name`'s `inputs` that go by row, unlike sets or edges of bins."""
        if name in ("isin", "in1d", "digitize"):
            return inputs[:1]
        return inputs[1:2] if name == "searchsorted" else inputs

    def _provides_for_gaps(self, node: ast.Call, name: str) -> bool:
        """Return whether a call itself says what to do with missing values, as by ``na=``."""
        if any(keyword.arg in _GAP_KEYWORDS for keyword in node.keywords):
            return True
        if name == "isin" and node.args:
            members = self.values.get(node.args[-1], ())
            return pd.api.types.is_list_like(members) and pd.isna(list(members)).any()
        return name == "astype" and self._spells_nan

    def _handled_in(self, node: ast.AST) -> Iterator[ast.AST]:
        """Yield the parts of `node` whose NaNs the code tests or fills, as x in ``x.isna()``."""
        inputs = self._inputs(node)
        if not isinstance(self.values.get(node), (*_ARRAYS, list, tuple)):
            return
        if isinstance(node, ast.Call) and self._library_name(node) in _HANDLING:
            yield from inputs[:1]
        if isinstance(node, ast.Compare) and ast.dump(inputs[0]) == ast.dump(inputs[-1]):
            yield node.left  # x != x
        for part in inputs:
            yield from self._handled_in(part)


def _is_accessor(node: ast.AST) -> bool:
    return isinstance(node, ast.Attribute) and node.attr in _ACCESSORS


def _owner(node: ast.AST) -> ast.AST:
    """The x of ``x.name``, ``x.str.name`` or ``x.str[0]``. Any other node is returned."""
    if not isinstance(node, ast.Attribute | ast.Subscript):
        return node
    return _owner(node.value) if _is_accessor(node.value) else node.value


def _nan_rows(value: object) -> _Mask:
    if isinstance(value, float | np.floating):
        return np.isnan(value)
    is_record = isinstance(value, np.ndarray) and value.dtype.kind == "V"
    if not isinstance(value, _ARRAYS) or is_record or isinstance(value, pd.MultiIndex):
        return np.False_
    missing = np.asarray(pd.isna(value))
    return missing.any(axis=tuple(range(1, missing.ndim)))
