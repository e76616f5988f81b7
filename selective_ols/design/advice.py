"""Advice on terms written as in R. Each piece can take the term's place in the formula."""

import ast
import re

from .formula_text import quote
from .r_syntax import Untranslatable, without_text
from .translation import Translator, as_variable


def on_unknown_function(term: str, translator: Translator) -> str:
    """What to write for a term that calls a function that does not exist."""
    return _translation(term, translator) or "Define or import it before the call."


def on_unreadable(term: str, translator: Translator) -> str:
    """What to write for a term that is not Python."""
    return _translation(term, translator) or (
        'Write an odd column name as Q("its name"), and interactions up to order 2 as (a + b)**2.'
    )


def _translation(term: str, translator: Translator) -> str | None:
    try:
        text = translator.term(term)
    except Untranslatable:
        return None
    return " ".join([*dict.fromkeys(translator.remarks), f"Write {text}."])


def on_backticks(formula: str) -> str:
    quoted = re.sub(r"`([^`]*)`", lambda match: quote(match[1]), formula)
    return f"Backticks do not quote a name here. Write {quoted}."


def on_caret(code: str) -> str | None:
    """Advice if the code uses ``^`` with a number, where a power must be meant."""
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
