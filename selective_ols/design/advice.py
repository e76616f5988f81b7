"""Advice on formulas written as in R. Each piece can be pasted into the formula."""

import ast
import re

import numpy as np

from .formula_text import quote

_RENAMED = {
    "factor": "C({0})",
    "as_factor": "C({0})",
    "ordered": "C({0}, Poly)",
    "as_character": "C({0})",
    "as_numeric": "{0}.astype(float)",
    "as_integer": "{0}.astype(int)",
    "relevel": "C({0}, Treatment({1}))",
    "ns": "cr({0}, df={1}, constraints='center')",
    "rcs": "cr({0}, df={1}, constraints='center')",
    "s": "cr({0}, df=4, constraints='center')",
    "ifelse": "np.where({0}, {1}, {2})",
    "pmin": "np.minimum({0}, {1})",
    "pmax": "np.maximum({0}, {1})",
    "mean": "np.mean({0})",
    "median": "np.median({0})",
    "ln": "np.log({0})",
    "lag": "{0}.shift(1)",
    "ceiling": "np.ceil({0})",
    "cbind": "{0} + {1}",
}
_ARGUMENTS = {
    "offset": (
        "Subtract it from the response of a linear model, as in 'I(y - {0}) ~ ...'. "
        "The other models take the argument offset=."
    ),
    "Surv": "Put {0} on the left of '~', and give phreg the argument status=.",
    "strata": "Give phreg the argument strata={0!r}.",
    "cluster": "Use fit(cov_type='cluster', cov_kwds={{'groups': {0!r}}}).",
}


def on_unknown_function(call: ast.Call) -> str:
    """What to write for a call of a function that does not exist."""
    name = ast.unparse(call.func)
    given = [*call.args, *(k.value for k in call.keywords if k.arg not in ("raw", "knots"))]
    arguments = [re.sub(r"(?<![\w.])(log|exp|sqrt)\(", r"np.\1(", ast.unparse(a)) for a in given]
    first, second, third = [*arguments, *["x", "3", "0"][len(arguments) :]][:3]
    if name in _ARGUMENTS:
        return _ARGUMENTS[name].format(first)
    if name == "poly":
        degree = int(second) if len(arguments) > 1 and second.isdigit() else 2
        powers = [f"I(center({first})**{power})" for power in range(2, degree + 1)]
        return f"Write {' + '.join([first, *powers])}."
    if name == "log" and len(arguments) == 2:
        return f"Write I(np.log({first}) / np.log({second}))."
    if name == "interaction":
        return f"Write {':'.join(f'C({argument})' for argument in arguments)}."
    if name in _RENAMED:
        return f"Write {_RENAMED[name].format(first, second, third)}."
    if isinstance(getattr(np, name, None), np.ufunc):
        return f"Write np.{name}({', '.join(arguments)})."
    return "Define or import it before the call."


def on_unreadable(code: str) -> str:
    """What to write for text that is not Python."""
    if "`" in code:
        quoted = re.sub(r"`([^`]*)`", lambda match: quote(match[1]), code)
        return f"Backticks do not quote a name here. Write {quoted}."
    try:
        call = ast.parse(re.sub(r"^as\.", "as_", code), mode="eval").body
    except SyntaxError:
        call = None
    if isinstance(call, ast.Call):
        return on_unknown_function(call)
    return (
        'Write an odd column name as Q("its name"), and interactions up to order 2 as (a + b)**2.'
    )


def on_caret(code: str) -> str | None:
    """Advice if the code uses ``^`` with a number, where a power must be meant."""
    if "^" not in code:
        return None
    for node in ast.walk(ast.parse(code, mode="eval")):
        caret = isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor)
        if caret and any(map(_starts_with_number, ast.iter_child_nodes(node))):
            power = re.sub(r" ?\^ ?", "**", code)
            power = power if re.match(r"[\w.]+\(.*\)$", code) else f"I({power})"
            return f"In {code}, '^' is Python's exclusive or, not a power. Write {power}."
    return None


def _starts_with_number(node: ast.AST) -> bool:
    while isinstance(node, ast.BinOp | ast.UnaryOp):
        node = node.left if isinstance(node, ast.BinOp) else node.operand
    return isinstance(node, ast.Constant) and type(node.value) in (int, float)
