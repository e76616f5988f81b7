"""Translate a term from R into one that gives the same model here, to offer it as advice.

No argument is ever dropped or guessed: a call that is not fully understood is `Untranslatable`.
"""

import ast
import re
from collections.abc import Callable, Hashable, Sequence
from functools import reduce

import numpy as np
import pandas as pd

from ..data.frame import Table
from ..formula.terms import QUOTED_TEXT, quote, without_text

# Python's words have the precedence of R's & and |, which its own & and | do not.
_SPELLINGS = (
    (r"% ?in ?%", " in "),
    (r"% ?/ ?%", "//"),
    (r"% ?%", "%"),
    (r"\^", "**"),
    (r"&( ?&)?", " and "),
    (r"\|( ?\|)?", " or "),
    (r"!(?!=)", " not "),
    (r"(?<![\w.])(as|is)\.(?=\w+\()", r"\1_"),
    (r"\b(na|Boundary)\.(?=\w+ ?=)", r"\1_"),
    (r"\bTRUE\b", "True"),
    (r"\bFALSE\b", "False"),
)
_OF_ONE_ARGUMENT = {
    "ln": "np.log({})",
    "ceiling": "np.ceil({})",
    "is_na": "np.isnan({})",
    "as_logical": "{}.astype(bool)",
}
_FACTORS = ("factor", "as_factor", "as_character", "ordered", "as_ordered")
_SUMMARIES = {"mean": "mean", "median": "median", "sd": "std", "var": "var"}
_OTHER_KNOTS = "Its knots are at quantiles of the distinct values, and can differ from R's."


class Untranslatable(Exception):
    """No code is known that is sure to mean the same."""


class Translator(ast.NodeTransformer):
    """Rewrites R code as Python code on the columns of a `table`.

    `is_defined` says which functions exist, and so stay as they are.

    Attributes
    ----------
    remarks
        What the user should know of the translation.
    """

    def __init__(self, table: Table, is_defined: Callable[[str], bool]) -> None:
        self.table = table
        self.is_defined = is_defined
        self.remarks: list[str] = []

    def advice(self, code: str) -> str | None:
        """Return advice on what to write in place of the R `code`; None if that is not known."""
        try:
            text = self.term(code)
        except Untranslatable:
            return None
        return " ".join([*dict.fromkeys(self.remarks), f"Write {text}."])

    def term(self, code: str) -> str:
        """Return formula text for the R term `code`, or raise `Untranslatable`."""
        node = parse_r(code)
        name = "" if self.is_defined(called(node)) else called(node)
        if isinstance(node, ast.Call):
            if name in _FACTORS or name == "relevel":
                return self._factor(node)
            if name == "poly":
                return self._polynomial(node)
            if name == "interaction" and not node.keywords:
                return ":".join(f"C({self.python(part)})" for part in node.args)
            if name == "cbind" and len(node.args) + len(node.keywords) == 2:
                self.remarks.append("Successes and failures need glm with a Binomial family.")
                parts = [*node.args, *(keyword.value for keyword in node.keywords)]
                return " + ".join(as_variable(self.python(part)) for part in parts)
        return as_variable(self.python(node))

    def python(self, node: ast.expr) -> str:
        """Return Python code for an R expression from `parse_r`, or raise `Untranslatable`."""
        return ast.unparse(self.visit(_parsed(ast.unparse(node))))

    def label(self, node: ast.expr) -> Hashable | None:
        """The label of the column that `node` names, if it does."""
        if isinstance(node, ast.Call) and called(node) == "Q" and len(node.args) == 1:
            return self.table.find(literal(node.args[0]))
        is_name = isinstance(node, ast.Name | ast.Attribute)
        return self.table.find(ast.unparse(node)) if is_name else None

    def column(self, node: ast.expr) -> pd.Series | None:
        """Return the data's column that `node` names, or None if it names none."""
        label = self.label(node)
        return None if label is None else self.table.column(label)

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return _parsed("np.nan") if node.id == "NA" and self.label(node) is None else node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        label = self.label(node)
        return self.generic_visit(node) if label is None else _parsed(quote(label))

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        operator = " & " if isinstance(node.op, ast.And) else " | "
        return _parsed(operator.join(map(self._condition, node.values)))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        if isinstance(node.op, ast.Not):
            return _parsed(f"~{self._condition(node.operand)}")
        return self.generic_visit(node)

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        if not isinstance(node.ops[0], ast.In):
            return self.generic_visit(node)
        if called(node.comparators[0]) != "c":
            raise Untranslatable
        return _parsed(f"{self._operand(node.left)}.isin({self.python(node.comparators[0])})")

    def visit_Call(self, node: ast.Call) -> ast.AST:
        name = called(node)
        if name and not self.is_defined(name):
            return _parsed(self._call(name, node))
        return self.generic_visit(node)

    def _operand(self, node: ast.expr) -> str:
        return f"({self.python(node)})"

    def _condition(self, node: ast.expr) -> str:
        """Return Python code for `node` as a truth value, comparing a number with 0 as R does.

        On a number, ``&`` and ``~`` would work on the bits.
        """
        is_logical = isinstance(node, ast.Compare | ast.BoolOp) or called(node) == "is_na"
        return self._operand(node) if is_logical else f"({self._operand(node)} != 0)"

    def _call(self, name: str, call: ast.Call) -> str:
        """Return Python code for a call of the R function `name`, or raise `Untranslatable`."""
        if name == "c" and not call.keywords:
            return f"[{', '.join(map(self.python, call.args))}]"
        if name in ("ifelse", "if_else"):
            return self._ifelse(call)
        if name in ("pmin", "pmax"):
            return self._extreme(name, call)
        if name in ("lag", "lead"):
            return self._shift(name, call)
        if name in ("ns", "rcs", "s"):
            return self._spline(name, call)
        if name in _SUMMARIES:
            return self._summary(name, call)
        if name == "log":
            given = match_arguments(call, ("x", "base"))
            logs = [f"np.log({self.python(given[key])})" for key in ("x", "base") if key in given]
            return " / ".join(logs)
        only = match_arguments(call, ("x",))["x"]
        if name in ("as_numeric", "as_double"):
            return self._number(only)
        if name == "as_integer":
            return f"np.trunc({self._number(only)})"
        if name == "is_na" and self.column(only) is not None:
            return f"{self._operand(only)}.isna()"
        if name in ("factor", "as_factor", "as_character"):  # Inside an expression: the values.
            return self.python(only)
        if name in _OF_ONE_ARGUMENT:
            return _OF_ONE_ARGUMENT[name].format(self._operand(only))
        if isinstance(getattr(np, name, None), np.ufunc):
            return f"np.{name}({self.python(only)})"
        raise Untranslatable

    def _ifelse(self, call: ast.Call) -> str:
        given = match_arguments(call, ("test", "yes", "no"), needed=3)
        test, *branches = (self.python(given[key]) for key in ("test", "yes", "no"))
        if any("'" in branch or '"' in branch for branch in branches):  # NumPy has no NaN in text.
            branches = ["None" if branch == "np.nan" else branch for branch in branches]
        return f"np.where({test}, {', '.join(branches)})"

    def _extreme(self, name: str, call: ast.Call) -> str:
        """Return NumPy code for a call of R's ``pmin`` or ``pmax``, whichever `name` is."""
        options = {keyword.arg: keyword.value for keyword in call.keywords}
        skips_gaps = literal(options.pop("na_rm", None), False)
        if options or not call.args:
            raise Untranslatable
        function = f"np.f{name[1:]}" if skips_gaps else f"np.{name[1:]}imum"
        return reduce(lambda one, other: f"{function}({one}, {other})", map(self.python, call.args))

    def _shift(self, name: str, call: ast.Call) -> str:
        """Return pandas code for a call of R's ``lag`` or ``lead``, whichever `name` is."""
        given = match_arguments(call, ("x", "n", "default"))
        steps = self._operand(given["n"]) if "n" in given else "1"
        arguments = [steps if name == "lag" else f"-{steps}"]
        if "default" in given:
            arguments.append(f"fill_value={self.python(given['default'])}")
        self.remarks.append(
            "The rows must be in time order; in a panel, put .groupby(unit) before .shift."
        )
        return f"{self._operand(given['x'])}.shift({', '.join(arguments)})"

    def _spline(self, name: str, call: ast.Call) -> str:
        """Return patsy's ``cr()`` for R's ``ns``, ``rcs`` or ``s``. An ``ns`` of 1 df is x."""
        names = {"ns": ("x", "df", "knots", "Boundary_knots"), "rcs": ("x", "parms"), "s": ("x",)}
        given = match_arguments(call, names[name])
        x = self.python(given["x"])
        options = []
        if "knots" in given:
            knots = self.python(given["knots"])
            is_number = isinstance(given["knots"], ast.Constant | ast.UnaryOp)
            options.append(f"knots=[{knots}]" if is_number else f"knots={knots}")
        elif name == "ns":
            df = self.python(given["df"]) if "df" in given else "1"
            if df == "1":
                return x
            options.append(f"df={df}")
        else:  # rcs counts knots, which are one more than the columns.
            options.append(f"df={_whole_number(given.get('parms'), 5) - 1}")
        if "Boundary_knots" in given:
            bounds = getattr(given["Boundary_knots"], "args", [])
            if len(bounds) != 2:
                raise Untranslatable
            lower, upper = map(self.python, bounds)
            options.append(f"lower_bound={lower}, upper_bound={upper}")
        if name == "s":
            self.remarks.append("There are no penalised smooths, but a spline of fixed df is near.")
        elif "knots" not in given:
            self.remarks.append(_OTHER_KNOTS)
        return f"cr({x}, {', '.join(options)}, constraints='center')"

    def _summary(self, name: str, call: ast.Call) -> str:
        """Return code for R's ``mean``, ``median``, ``sd`` or ``var``, without missing values.

        For a numeric column the code is just the number, so that predictions do not compute it
        anew.
        """
        x = match_arguments(call, ("x", "na_rm"))["x"]
        method = _SUMMARIES[name]
        column = self.column(x)
        if column is not None and column.dtype.kind in "iufb" and column.notna().any():
            self.remarks.append(
                f"Use the {name}'s value, without the missing ones, since a prediction would "
                f"compute {self.python(x)}.{method}() anew from its own rows."
            )
            return repr(float(getattr(column, method)()))
        self.remarks.append(
            f"A prediction computes the {name} anew from its own rows; to prevent that, put in "
            "its value."
        )
        ddof = ", ddof=1" if name in ("sd", "var") else ""
        return f"np.nan{method}({self.python(x)}{ddof})"

    def _number(self, node: ast.expr) -> str:
        """Return code for R's ``as.numeric``: the numbers, or a factor's codes 1, 2 and so on."""
        inner = node
        is_factor = called(node) in ("factor", "as_factor")
        if isinstance(node, ast.Call) and is_factor:
            inner = match_arguments(node, ("x",))["x"]
        column = self.column(inner)
        if column is None and is_factor:
            raise Untranslatable
        if column is not None and (is_factor or not _holds_numbers(column)):
            codes = {level: code for code, level in enumerate(_levels(column), 1)}
            return f"{self._operand(inner)}.map({codes}).astype(float)"
        return f"{self._operand(inner)}.astype(float)"

    def _factor(self, call: ast.Call) -> str:
        """Return the ``C()`` term for a call of R's ``factor``, ``ordered`` or ``relevel``."""
        reference = None
        node: ast.expr = call
        if called(call) == "relevel":
            given = match_arguments(call, ("x", "ref"), needed=2)
            node = given["x"]
            reference = literal(given["ref"])
        given = {"x": node}
        if isinstance(node, ast.Call) and called(node) in _FACTORS:
            given = match_arguments(node, ("x", "levels", "labels", "ordered"))
        if "labels" in given and (reference is not None or _has_repeats(given["labels"])):
            raise Untranslatable
        arguments = [self.python(given["x"])]
        if reference is not None:
            arguments.append(f"Treatment({self._reference(given, reference)!r})")
        elif called(node).endswith("ordered") or literal(given.get("ordered")):
            arguments.append("Poly")
        if "levels" in given:
            arguments.append(f"levels={self.python(given['levels'])}")
        return f"C({', '.join(arguments)})"

    def _reference(self, factor: dict[str, ast.expr], reference: object) -> object:
        """Return the level that ``ref`` in R's ``relevel`` names, by text or position from 1.

        `reference` is that value. `factor` has the arguments of R's ``factor`` by name: "x", and
        perhaps "levels".
        """
        column = self.column(factor["x"])
        if "levels" in factor:
            levels = [literal(level) for level in getattr(factor["levels"], "args", [])]
        else:
            levels = [] if column is None else _levels(column)
        if isinstance(reference, str):
            return next((level for level in levels if str(level) == reference), reference)
        if isinstance(reference, int) and 1 <= reference <= len(levels):
            return levels[reference - 1]
        raise Untranslatable

    def _polynomial(self, call: ast.Call) -> str:
        given = match_arguments(call, ("x", "degree", "raw"))
        x = self.python(given["x"])
        degree = _whole_number(given.get("degree"), 1)
        base = f"({x})" if literal(given.get("raw")) else f"center({x})"
        powers = [ast.unparse(_parsed(f"I({base}**{power})")) for power in range(2, degree + 1)]
        if not powers:
            return as_variable(x)
        self.remarks.append("Each power is a term of its own; together= moves them as one.")
        return f"({' + '.join([as_variable(x), *powers])})"


def as_variable(code: str) -> str:
    """Python code, in ``I()`` if a formula would read its operators or brackets as its own."""
    is_whole = isinstance(_parsed(code), ast.Name | ast.Call | ast.Attribute | ast.Subscript)
    return code if is_whole and not code.startswith("(") else f"I({code})"


def _whole_number(node: ast.expr | None, default: int) -> int:
    """Return a literal integer from 1 to 50, or `default` for None. Others are `Untranslatable`."""
    number = literal(node, default)
    if not isinstance(number, int) or not 1 <= number <= 50:
        raise Untranslatable
    return number


def _has_repeats(labels: ast.expr) -> bool:
    """Return whether a factor's `labels` may repeat, and so merge levels and not just rename."""
    texts = [ast.unparse(label) for label in getattr(labels, "args", [labels, labels])]
    return len(set(texts)) < len(texts)


def _holds_numbers(column: pd.Series) -> bool:
    return bool(pd.to_numeric(column.dropna().astype(object), errors="coerce").notna().all())


def _levels(column: pd.Series) -> list[Hashable]:
    levels = column.astype("category").cat.categories.tolist()
    return [int(v) if isinstance(v, float) and v.is_integer() else v for v in levels]


def on_caret(code: str) -> str | None:
    """Return advice to write ``**``, if the Python `code` uses ``^`` with a number; else None."""
    if "^" not in code:
        return None
    for node in ast.walk(ast.parse(code, mode="eval")):
        caret = isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor)
        if caret and any(map(_starts_with_number, ast.iter_child_nodes(node))):
            power = as_variable(_with_powers(code))
            return f"In {code}, '^' is Python's exclusive or, not a power. Write {power}."
    return None


def _with_powers(code: str) -> str:
    for caret in reversed(list(re.finditer(r" ?\^ ?", without_text(code)))):
        code = f"{code[: caret.start()]}**{code[caret.end() :]}"
    return code


def _starts_with_number(node: ast.AST) -> bool:
    while isinstance(node, ast.BinOp | ast.UnaryOp):
        node = node.left if isinstance(node, ast.BinOp) else node.operand
    return isinstance(node, ast.Constant) and type(node.value) in (int, float)


def _parsed(code: str) -> ast.expr:
    try:
        return ast.parse(code, mode="eval").body
    except SyntaxError:
        raise Untranslatable from None


def parse_r(code: str) -> ast.expr:
    """Return the Python syntax tree of R code, after respelling operators such as ``%in%``."""
    parts = QUOTED_TEXT.split(code)
    for pattern, spelling in _SPELLINGS:
        parts[::2] = [re.sub(pattern, spelling, part) for part in parts[::2]]
    return _parsed("".join(parts).strip())


def called(node: ast.AST) -> str:
    """Return the name of the function that `node` calls; "" unless it calls a bare name."""
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else ""


def match_arguments(call: ast.Call, names: Sequence[str], needed: int = 1) -> dict[str, ast.expr]:
    """Return a call's arguments by name, matched as in R: keywords first, then by position.

    Raise `Untranslatable` for an unknown argument, or if one of the first `needed` names is absent.
    """
    given = {str(keyword.arg): keyword.value for keyword in call.keywords}
    free = [name for name in names if name not in given]
    if len(call.args) > len(free) or not given.keys() <= set(names):
        raise Untranslatable
    given.update(zip(free, call.args, strict=False))
    if not given.keys() >= set(names[:needed]):
        raise Untranslatable
    return given


def literal(node: ast.expr | None, default: object = None) -> object:
    """Return the value of a literal, or `default` for None. Raise `Untranslatable` otherwise."""
    if node is None:
        return default
    if isinstance(node, ast.Name) and node.id in ("T", "F"):
        return node.id == "T"
    try:
        return ast.literal_eval(node)
    except ValueError:
        raise Untranslatable from None
