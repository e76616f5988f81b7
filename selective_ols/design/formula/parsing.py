"""Expand a formula into terms.

patsy parses the text. Its own expansion is recursive and quadratic, has no
``.`` and no size limit, so the tree is expanded here, by the same rules.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from patsy import PatsyError

from ...compat import parse_tree
from ...messages import listing
from .terms import Term, quote, variables_of, without_text, words_of

MAX_TERMS = 20_000

_TermSet = dict[frozenset[str], Term]
_Node = Any
"""A node of patsy's syntax tree."""


@dataclass
class _Sum:
    """The terms of part of a formula. `intercept` is None unless that part adds or removes it."""

    terms: _TermSet
    intercept: bool | None = None


class Leaf(NamedTuple):
    """A variable or a ``.`` in a formula, whose `code` is at ``Formula.right_text[start:stop]``."""

    code: str
    start: int
    stop: int


class Formula:
    """A parsed formula, with a sum of up to `most_responses` variables on the left of ``~``.

    Attributes
    ----------
    responses, names
        The variables that it spells out on the left of ``~``, and on the right.
    right_text, leaves
        The text on the right, and the variables and dots in it, in order.
    has_dot, dot_interacts
        Whether it has a ``.``, and whether one is part of an interaction.
    idle_powers
        The texts of the base and the exponent of each power such as ``x**2``, which in a formula
        is just x.
    """

    def __init__(self, text: str, most_responses: int = 1) -> None:
        if not isinstance(text, str):
            raise TypeError(f"formula must be text such as 'y ~ a + b', not {type(text).__name__}.")
        if "`" in without_text(text):
            quoted = re.sub(r"`([^`]*)`", lambda match: quote(match[1]), text)
            raise ValueError(
                f"Cannot read the formula. Backticks do not quote a name here. Write {quoted}."
            )
        try:
            tree = parse_tree(text)
        except PatsyError as error:
            raise ValueError(f"Cannot read the formula. {error}{_syntax_hint(text)}") from None
        left = tree.args[0].args if tree.args[0].type == "+" else tree.args[:1]
        spelt = all(node.type == "PYTHON_EXPR" for node in left)
        if len(tree.args) != 2 or not spelt or len(left) > most_responses:
            raise ValueError(
                f"The formula {text!r} needs exactly one response on the left of '~', "
                "as in 'y ~ a + b'. Wrap arithmetic in I(). For successes + failures use glm "
                "with a Binomial family."
            )
        self.responses: list[str] = [node.token.extra for node in left]
        self._right = tree.args[1]
        self.right_text = text[tree.token.origin.end :].lstrip()
        self.leaves: list[Leaf] = []
        self.idle_powers: list[tuple[str, str]] = []
        self.dot_interacts = False
        left_length = len(text) - len(self.right_text)
        pending = [(self._right, False)]
        while pending:
            node, interacts = pending.pop()
            parts_interact = interacts or node.type not in "+-"
            pending += [(part, parts_interact) for part in reversed(node.args)]
            if node.type == "**":
                self._note_power(*node.args)
            elif node.type == "PYTHON_EXPR":
                code = node.token.extra
                place = node.token.origin
                self.leaves.append(Leaf(code, place.start - left_length, place.end - left_length))
                self.dot_interacts |= interacts and code == "."
        self.names = [leaf.code for leaf in self.leaves if leaf.code != "."]
        self.has_dot = len(self.names) < len(self.leaves)

    def _note_power(self, base: _Node, exponent: _Node) -> None:
        if base.type == "PYTHON_EXPR" and base.token.extra != "." and exponent.type == "NUMBER":
            self.idle_powers.append((base.token.extra, exponent.token.extra))

    def terms(self, dot: Sequence[Term], spelling: Callable[[str], str] = str) -> list[Term]:
        """The terms in formula order, the intercept first.

        `dot` lists the terms that ``.`` stands for, and `spelling` maps two
        ways to write one column to the same name.
        """
        total = _expand(self._right, lambda code: dot if code == "." else [(spelling(code),)])
        terms = list(total.terms.values())
        if total.intercept is not False:  # None: the formula does not say, so it has one.
            terms.insert(0, ())
        return terms


def _syntax_hint(text: str) -> str:
    code = without_text(text)
    if odd := [quote(word) for word in words_of(text) if not re.fullmatch(r"\w+", word)]:
        return f"\nA column with such characters needs quoting. Write {listing(odd)}."
    if ")^" in code:
        return "\nInteractions up to order 2 are written (a + b)**2."
    if "!" in code.replace("!=", ""):
        return "\nR's !x is written (x == 0)."
    return ""


def _expand(node: _Node, lookup: Callable[[str], Sequence[Term]]) -> _Sum:
    """Return the terms of a syntax tree. `lookup` gives the terms that a name or ``.`` means."""
    chain = []
    while len(node.args) == 2:
        chain.append(node)
        node = node.args[0]
    total = _operand(node, lookup)
    for link in reversed(chain):
        if link.type == "**":
            total = _power(total, link.args[1])
        elif link.type in "+-" and link.args[1].type == "ZERO":
            total.intercept = link.type == "-"
        else:
            total = _combine(link.type, total, _expand(link.args[1], lookup))
        _check_size(total.terms)
    return total


def _operand(node: _Node, lookup: Callable[[str], Sequence[Term]]) -> _Sum:
    """Return the terms of a name, 0, 1 or a unary sign. `lookup` is as in `_expand`."""
    if node.type == "PYTHON_EXPR":
        return _Sum(_check_size({frozenset(t): t for t in lookup(node.token.extra)}))
    if node.type in ("ZERO", "ONE"):
        return _Sum({}, node.type == "ONE")
    if node.type == "+":
        return _expand(node.args[0], lookup)
    if node.type == "-" and node.args[0].type in ("ZERO", "ONE"):
        return _Sum({}, node.args[0].type == "ZERO")
    raise ValueError(
        "In a formula, a number other than 0 or 1 can only follow '**', and '-' needs terms on "
        "its left. Wrap arithmetic in I()."
    )


def _combine(operator: str, left: _Sum, right: _Sum) -> _Sum:
    """Return the terms of `left` and `right` joined by +, -, :, * or /. This may change `left`."""
    if operator == "+":
        _extend(left.terms, right.terms)
        left.intercept = right.intercept or left.intercept
        return left
    if operator == "-":
        for key in right.terms:
            left.terms.pop(key, None)
        if right.intercept:
            left.intercept = False
        return left
    if operator == "~":
        raise ValueError("A formula has only one '~'.")
    if left.intercept or right.intercept:
        raise ValueError(
            f"The intercept cannot be part of an interaction: remove the 1 at '{operator}'."
        )
    if operator == "/":
        whole = tuple(variables_of(left.terms.values()))
        nested = _interact({frozenset(whole): whole}, right.terms)
        return _Sum(_extend(left.terms, nested))
    products = _interact(left.terms, right.terms)
    if operator == ":":
        return _Sum(products)
    main_effects = _extend(left.terms, right.terms)
    return _Sum(_extend(main_effects, products))


def _power(base: _Sum, exponent: _Node) -> _Sum:
    """Return the terms of `base`, and their interactions up to the order `exponent`."""
    text = exponent.token.extra if exponent.type in ("ONE", "NUMBER") else ""
    if not text.isdigit() or int(text) < 1 or base.intercept:
        raise ValueError(
            "In a formula, '**' takes terms on its left and a positive whole number on its "
            "right. For a power of a variable write I(x**2)."
        )
    terms = dict(base.terms)
    newest = base.terms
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
    """Add to `terms`, in place, those of `more` that it lacks, and return it."""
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
