"""Expand a formula into terms.

patsy parses the text. Its own expansion is recursive and quadratic, has no
``.`` and no size limit, so the tree is expanded here, by the same rules.
"""

import ast
import keyword
import unicodedata
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from patsy import PatsyError
from patsy.parse_formula import parse_formula

MAX_TERMS = 20_000

Term = tuple[str, ...]
"""The names of a term's variables. The intercept is the empty term."""

_TermSet = dict[frozenset[str], Term]


def term_name(term: Term) -> str:
    """The name that patsy gives a term."""
    return ":".join(term) or "Intercept"


def quote(label: Hashable) -> str:
    """Formula text that stands for a column, whatever its label."""
    if isinstance(label, str):
        plain = label.isidentifier() and unicodedata.normalize("NFKC", label) == label
        if plain and not keyword.iskeyword(label) and label not in ("Intercept", "__debug__"):
            return str(label)
    elif isinstance(label, tuple | int | float):
        try:
            if ast.literal_eval(repr(label)) == label:
                return f"Q({label!r})"
        except (ValueError, SyntaxError):
            pass
    text = repr(str(label))
    return f"Q({text})" if '"' in text else f'Q("{text[1:-1]}")'


def write_formula(response: str, terms: Iterable[Term]) -> str:
    """Formula text for these terms, among which the intercept may be."""
    terms = list(terms)
    names = [term_name(term) for term in terms if term]
    if () not in terms:
        names.insert(0, "0")
    # patsy recurses once for each "+" in a row; brackets keep a long sum shallow.
    if len(names) > 200:
        rest = [f"({' + '.join(names[i : i + 100])})" for i in range(1, len(names), 100)]
        names = [names[0], *rest]
    return f"{response} ~ {' + '.join(names) or '1'}"


@dataclass
class _Sum:
    terms: _TermSet
    intercept: bool | None = None


class Formula:
    """A parsed formula: its response, the variables it spells out, and its terms."""

    def __init__(self, text: str) -> None:
        if not isinstance(text, str):
            raise TypeError(f"formula must be text such as 'y ~ a + b', not {type(text).__name__}.")
        try:
            tree = parse_formula(text)
        except PatsyError as error:
            raise ValueError(f"Cannot read the formula. {error}") from None
        if len(tree.args) != 2 or tree.args[0].type != "PYTHON_EXPR":
            raise ValueError(
                f"The formula {text!r} needs exactly one response on the left of '~', "
                "as in 'y ~ a + b'. Wrap arithmetic in I()."
            )
        self.response: str = tree.args[0].token.extra
        self._right = tree.args[1]
        self.names: list[str] = []
        self.has_dot = False
        pending = [self._right]
        while pending:
            node = pending.pop()
            pending.extend(reversed(node.args))
            if node.type == "PYTHON_EXPR":
                if node.token.extra == ".":
                    self.has_dot = True
                else:
                    self.names.append(node.token.extra)

    def terms(self, dot: Sequence[str], spelling: Callable[[str], str] = str) -> list[Term]:
        """The terms in formula order, the intercept first.

        `dot` names the variables that ``.`` stands for, and `spelling` maps
        two ways to write one column to the same name.
        """
        total = _expand(self._right, lambda code: dot if code == "." else [spelling(code)])
        return [*([()] if total.intercept is not False else []), *total.terms.values()]


def _expand(node: Any, variables: Callable[[str], Sequence[str]]) -> _Sum:
    chain = []
    while len(node.args) == 2:
        chain.append(node)
        node = node.args[0]
    total = _operand(node, variables)
    for link in reversed(chain):
        if link.type == "**":
            total = _power(total, link.args[1])
        elif link.type in "+-" and link.args[1].type == "ZERO":
            total.intercept = link.type == "-"
        else:
            total = _combine(link.type, total, _expand(link.args[1], variables))
        _check_size(total.terms)
    return total


def _operand(node: Any, variables: Callable[[str], Sequence[str]]) -> _Sum:
    if node.type == "PYTHON_EXPR":
        return _Sum(_check_size({frozenset([v]): (v,) for v in variables(node.token.extra)}))
    if node.type in ("ZERO", "ONE"):
        return _Sum({}, node.type == "ONE")
    if node.type == "+":
        return _expand(node.args[0], variables)
    if node.type == "-" and node.args[0].type in ("ZERO", "ONE"):
        return _Sum({}, node.args[0].type == "ZERO")
    raise ValueError(
        "In a formula, a number other than 0 or 1 can only follow '**', and '-' needs terms on "
        "its left. Wrap arithmetic in I()."
    )


def _combine(operator: str, left: _Sum, right: _Sum) -> _Sum:
    if operator == "+":
        _extend(left.terms, right.terms)
        left.intercept = right.intercept or left.intercept
        return left
    if operator == "-":
        for key in right.terms:
            left.terms.pop(key, None)
        left.intercept = False if right.intercept else left.intercept
        return left
    if operator == "~":
        raise ValueError("A formula has only one '~'.")
    if left.intercept or right.intercept:
        raise ValueError(
            f"The intercept cannot be part of an interaction: remove the 1 at '{operator}'."
        )
    if operator == "/":
        whole = tuple(dict.fromkeys(v for term in left.terms.values() for v in term))
        return _Sum(_extend(left.terms, _interact({frozenset(whole): whole}, right.terms)))
    products = _interact(left.terms, right.terms)
    if operator == ":":
        return _Sum(products)
    return _Sum(_extend(_extend(left.terms, right.terms), products))


def _power(base: _Sum, exponent: Any) -> _Sum:
    text = exponent.token.extra if exponent.type in ("ONE", "NUMBER") else ""
    if not text.isdigit() or int(text) < 1 or base.intercept:
        raise ValueError(
            "In a formula, '**' takes terms on its left and a positive whole number on its "
            "right. For a power of a variable write I(x**2)."
        )
    terms, newest = dict(base.terms), base.terms
    for _ in range(1, min(int(text), len(base.terms))):
        newest = _interact(base.terms, newest)
        _check_size(_extend(terms, newest))
    return _Sum(terms)


def _interact(left: _TermSet, right: _TermSet) -> _TermSet:
    products: _TermSet = {}
    for left_key, left_term in left.items():
        for right_key, right_term in right.items():
            key = left_key | right_key
            if key not in products:
                products[key] = tuple(dict.fromkeys(left_term + right_term))
        _check_size(products)
    return products


def _extend(terms: _TermSet, more: _TermSet) -> _TermSet:
    for key, term in more.items():
        terms.setdefault(key, term)
    return terms


def _check_size(terms: _TermSet) -> _TermSet:
    if len(terms) > MAX_TERMS:
        raise ValueError(
            f"The formula is too large: it expands past the limit of {MAX_TERMS:,} terms. "
            "Use fewer columns, or interactions of a lower order."
        )
    return terms
