"""Refuse what R writes in a formula, but is an argument here, and say what the call should be.

These are ``Surv()``, ``strata()``, ``cluster()``, ``offset()`` and random effects. One
message covers them all, since advice on one at a time would let the user drop the next.
"""

import ast
import re
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import TypeGuard

import pandas as pd

from ...messages import listing, warn
from ..formula.parsing import Formula
from ..formula.terms import quote, without_text
from .translation import (
    Translator,
    Untranslatable,
    as_variable,
    called,
    literal,
    match_arguments,
    parse_r,
)

_SPECIAL = re.compile(r"(Surv|strata|cluster|offset)\(")
_BAR = re.compile(r"\|( ?\|)?")
# Outside a formula, a comparison, np.where or a method can make a value of a missing one.
_CAN_HIDE_GAPS = re.compile(r"[=<>]|np\.where|[])]\.\w+\(")
_GAP_METHODS = ("isna", "notna", "fillna")
_NO_RANDOM_EFFECTS = (
    "There are no random effects, and '|' would be a bitwise or, which is written I(a | b). "
    "Clustered errors allow for the groups, with effects that are averages over them."
)
_ON_FIXED_EFFECTS = (
    "The formula has a bar, which here would be a bitwise or. In R's fixest and lfe, the terms "
    "after it are factors that every model has, so put them in keep. There are no instruments."
)
_IN_GENERAL = (
    "Groups go in fit(cov_type='cluster', cov_kwds=...), and an offset in the argument offset=. "
    "phreg takes a right-censored time on the left of '~', and status=, entry= and strata=."
)


def check_special_terms(formula: Formula, translator: Translator) -> None:
    """Raise ValueError if the formula has R's Surv(), strata(), cluster(), offset() or ``(1 | g)``.

    The message says which formula and arguments to write instead. `translator` knows the data's
    columns and the user's own functions, whose names are not refused.
    """
    codes = [*formula.responses, *formula.names]
    names = dict.fromkeys(filter(None, (_special_name(code, translator) for code in codes)))
    bars = [code for code in formula.names if _is_random_effect(code, translator)]
    if not names and not bars:
        return
    causes = []
    if names:
        verb = "is" if len(names) == 1 else "are"
        calls = listing(f"{name}()" for name in names)
        causes.append(f"The formula calls {calls}, which {verb} not defined.")
    if _sides(formula.right_text):
        causes.append(_ON_FIXED_EFFECTS)
    elif bars:
        causes.append(f"The formula has ({bars[0].replace('| |', '||')}). {_NO_RANDOM_EFFECTS}")
    try:
        remedy = _Rewrite(formula, translator, bars).advice()
    except (Untranslatable, ValueError):
        remedy = _IN_GENERAL
    raise ValueError(" ".join([*causes, remedy]))


def warn_of_bars(formula: Formula, translator: Translator) -> None:
    """Warn of a ``|`` beside a column of 0 and 1, which may mean an "or" or a random slope."""
    for code in formula.names:
        columns = [_column(side, translator) for side in _sides(code)]
        if any(column is not None and column.dtype.kind in "iuf" for column in columns):
            warn(
                f"{code} is fitted as a bitwise or; write I({code}) to silence this. There are no "
                "random effects: for groups use fit(cov_type='cluster'). Fixed effects go in keep."
            )


def _special_name(code: str, translator: Translator) -> str | None:
    """Return "Surv", "strata", "cluster" or "offset" if `code` calls it undefined; else None."""
    match = _SPECIAL.match(code)
    return match[1] if match and not translator.is_defined(match[1]) else None


def _outermost(code: str) -> str:
    """The code with whatever is in quotes or brackets blanked out, at the same length."""
    depth = 0
    characters = []
    for character in without_text(code):
        if character in "([{":
            depth += 1
        characters.append("_" if depth else character)
        if character in ")]}":
            depth -= 1
    return "".join(characters)


def _sides(code: str) -> list[str]:
    """Return the code before and after a ``|`` outside brackets; an empty list without one."""
    bar = _BAR.search(_outermost(code)) if "|" in code else None
    return [] if bar is None else [code[: bar.start()].strip(), code[bar.end() :].strip()]


def _column(code: str, translator: Translator) -> pd.Series | None:
    """Return the data's column that `code` names, bare or as in ``factor(g)``; else None."""
    try:
        return translator.column(_grouping(parse_r(code)))
    except Untranslatable:
        return None


def _grouping(node: ast.expr) -> ast.expr:
    """Return the g of ``factor(g)``, ``as.factor(g)`` or ``C(g)``, and any other node as it is."""
    if isinstance(node, ast.Call) and called(node) in ("C", "factor", "as_factor") and node.args:
        return node.args[0]
    return node


def _is_random_effect(code: str, translator: Translator) -> bool:
    """Whether `code` has a ``|`` that means a random effect, as in ``1 | g``, and not an "or".

    It does if a number is on its left, if it is doubled, or if either side is a column with other
    values than 0 and 1.
    """
    sides = _sides(code)
    if not sides:
        return False
    if sides[0].isdigit() or "| |" in _outermost(code):
        return True
    columns = [_column(side, translator) for side in sides]
    return any(c is not None and not c.dropna().isin([0, 1]).all() for c in columns)


@dataclass
class _Rewrite:
    """Works out the formula and the arguments here that mean what a `formula` of R's does.

    `bars` has the code of its random effects, such as "1 | g". The later fields are filled in as
    `advice` reads the formula.
    """

    formula: Formula
    translator: Translator
    bars: list[str]
    arguments: dict[str, str] = field(default_factory=dict)
    strata: list[ast.expr] = field(default_factory=list)
    offsets: list[ast.expr] = field(default_factory=list)
    groups: list[list[ast.expr]] = field(default_factory=list)
    used: dict[Hashable, None] = field(default_factory=dict)
    """The columns that the arguments read, which must not be candidates as well."""

    def advice(self) -> str:
        """Return sentences that give the formula and the arguments to write in place of R's."""
        response = self._response()
        text, fixed = self._fixed_effects()
        terms = " + ".join([self._terms(text), *fixed])
        if self.strata:
            self.arguments["strata"] = self._strata()
        is_cox = bool(self.arguments) or self._is_special(self.formula.responses[0])
        if self.offsets:
            offset = parse_r(" + ".join(f"({ast.unparse(part)})" for part in self.offsets))
            self.arguments["offset"] = self._values(offset)
        if fixed:
            self.arguments["keep"] = repr(" + ".join(fixed))
        groups = self._groups()
        right = self._without_used(terms)
        formula = f"{response} ~ {right}"
        sentences = [f"Write the formula {formula!r}."]
        if self.arguments:
            arguments = ", ".join(f"{name}={value}" for name, value in self.arguments.items())
            sentences.append(f"Give {'phreg' if is_cox else 'the model'} {arguments}.")
        if groups:
            sentences.append(f"Use fit(cov_type='cluster', cov_kwds={{'groups': {groups}}}).")
        if is_cox:
            sentences.append("R's coxph also has ties='efron'.")
        elif self.offsets:
            sentences += self._other_ways_to_offset(response, right, offset)
        return " ".join(sentences)

    def _is_special(self, code: str) -> bool:
        return _special_name(code, self.translator) is not None

    def _other_ways_to_offset(self, response: str, right: str, offset: ast.expr) -> list[str]:
        """Return sentences on replacing the `offset` by an exposure, or by a changed response.

        `response` and `right` are the texts on the two sides of the new formula's ``~``.
        """
        ways = []
        if _is_natural_log(offset):
            exposure = self._values(offset.args[0])
            ways.append(f"For counts, exposure={exposure} can take the offset's place.")
        if len(self.formula.responses) == 1 and not response.startswith("cbind("):
            difference = parse_r(f"({response}) - ({ast.unparse(offset)})")
            linear = f"I({self.translator.python(difference)}) ~ {right}"
            ways.append(f"A linear model has no offset, and takes the formula {linear!r}.")
        return ways

    def _response(self) -> str:
        """Return the new formula's response, and record the status and entry of any ``Surv()``."""
        code = " + ".join(self.formula.responses)
        if not self._is_special(code):
            return code
        call = parse_r(code)
        if not isinstance(call, ast.Call) or called(call) != "Surv":
            raise Untranslatable
        given = match_arguments(call, ("time", "time2", "event", "type"))
        if literal(given.pop("type", None), "right") not in ("right", "counting"):
            raise Untranslatable
        # Of two arguments the second is the status, whatever R calls it.
        *times, last = (given[name] for name in ("time", "time2", "event") if name in given)
        if not times:
            return as_variable(self.translator.python(last))
        self.arguments["status"] = self._status(last)
        if len(times) == 2:
            self.arguments["entry"] = self._values(times[0])
        return as_variable(self.translator.python(times[-1]))

    def _status(self, node: ast.expr) -> str:
        column = self.translator.column(node)
        # R reads a status of 1 and 2 as censored and dead.
        if column is not None and column.dtype.kind in "iuf" and set(column.dropna()) == {1, 2}:
            node = ast.BinOp(node, ast.Sub(), ast.Constant(1))
        return self._values(node)

    def _fixed_effects(self) -> tuple[str, list[str]]:
        """Split the right side at a bar outside brackets: its text before, and factors after."""
        if not (sides := _sides(self.formula.right_text)):
            return self.formula.right_text, []
        if _sides(sides[1]):
            raise Untranslatable
        cells = [re.split(r"[:^]", summand) for summand in sides[1].split("+")]
        nodes = [[_grouping(parse_r(part.strip())) for part in parts] for parts in cells]
        factors = [[f"C({self.translator.python(node)})" for node in each] for each in nodes]
        return sides[0], [":".join(each) for each in factors]

    def _terms(self, text: str) -> str:
        """Return the right side `text` without strata, clusters, offsets or random effects.

        Those are recorded in `strata`, `groups` and `offsets`. If no term is left, return "1".
        """
        starts = [0, *(sign.start() for sign in re.finditer(r"[-+]", _outermost(text)))]
        kept = []
        for start, stop in zip(starts, [*starts[1:], len(text)], strict=True):
            sign = "-" if text[start:stop].startswith("-") else "+"
            summand = text[start:stop].lstrip("+-").strip()
            if summand and (rest := self._summand(summand)):
                kept.append(f"{sign} {rest}")
        return " ".join(kept).removeprefix("+ ") or "1"

    def _summand(self, text: str) -> str:
        """Return one summand without its ``strata``, ``cluster``, ``offset`` or random effect.

        Those are recorded in `strata`, `groups` and `offsets`, and the result is "" if nothing else
        is left. In an interaction, ``strata(g)`` becomes ``C(g)``.
        """
        is_bracketed = text.startswith("(") and not _outermost(text).strip("_")
        inside = text[1:-1] if is_bracketed else text
        leaves = Formula(f"y ~ {text}").leaves
        if any(leaf.code in self.bars for leaf in leaves):
            if not (sides := _sides(inside)):
                raise Untranslatable
            outermost_level = sides[1].split("/")[0]
            self.groups.append([_grouping(parse_r(part)) for part in outermost_level.split(":")])
            return "" if is_bracketed else sides[0]
        specials = [leaf for leaf in leaves if self._is_special(leaf.code)]
        if specials and len(leaves) == 1:
            self._note(specials[0].code)
            return ""
        for leaf in reversed(specials):
            if not leaf.code.startswith("strata("):
                raise Untranslatable
            # An effect for each stratum. The strata's own effects are in the baselines.
            factors = (f"C({self.translator.python(part)})" for part in self._note(leaf.code))
            cells = ":".join(factors)
            text = f"{text[: leaf.start]}{cells}{text[leaf.stop :]} - {cells}"
        return text

    def _note(self, code: str) -> list[ast.expr]:
        """Record a call of ``strata``, ``cluster`` or ``offset``, and return its variables."""
        call = parse_r(code)
        if not isinstance(call, ast.Call) or call.keywords or not call.args:
            raise Untranslatable
        parts = [
            _grouping(part)
            for argument in call.args
            for part in (argument.args if _is_interaction(argument) else [argument])
        ]
        if called(call) == "strata":
            self.strata += parts
        elif called(call) == "cluster":
            self.groups.append(parts)
        elif called(call) == "offset" and len(call.args) == 1:
            self.offsets += call.args
        else:
            raise Untranslatable
        return parts

    def _strata(self) -> str:
        values = list(dict.fromkeys(map(self._values, self.strata)))
        if len(values) == 1:
            return values[0]
        if any(self.translator.label(part) is None for part in self.strata):
            return self._cells(self.strata)
        return f"[{', '.join(values)}]"

    def _groups(self) -> str:
        """Return code for the ``groups`` option, without any grouping nested in another."""
        by_parts = {frozenset(map(ast.unparse, group)): group for group in self.groups}
        ways = []
        for parts, group in by_parts.items():
            way = self._values(group[0]) if len(group) == 1 else self._cells(group)
            if not any(other < parts for other in by_parts):
                ways.append(way)
        return f"[{', '.join(ways)}]" if len(ways) > 1 else "".join(ways)

    def _cells(self, parts: list[ast.expr]) -> str:
        """Code for one label for each combination of values, and NaN where one is missing."""
        return f"data.groupby([{', '.join(map(self._values, parts))}]).ngroup()"

    def _values(self, node: ast.expr) -> str:
        """Return `node` as code for an argument: a column's name, or an expression in ``data``.

        The expression keeps missing values missing. The columns that it reads are added to `used`.
        """
        if (label := self.translator.label(node)) is not None:
            self.used[label] = None
            return repr(label) if isinstance(label, str) else f"data[{label!r}]"
        reader = _ColumnsOfData(self.translator)
        tree = reader.visit(ast.parse(self.translator.python(node), mode="eval"))
        self.used.update(reader.labels)
        code = ast.unparse(tree)
        columns = [f"data[{label!r}]" for label in reader.labels]
        needed = [c for c in columns if not any(f"{c}.{way}(" in code for way in _GAP_METHODS)]
        if not needed or not _CAN_HIDE_GAPS.search(code):
            return code
        present = " & ".join(f"{column}.notna()" for column in needed)
        gap = "None" if "np.where" in code else "np.nan"  # Its branches may be text.
        return f"np.where({present}, {code}, {gap})"

    def _without_used(self, terms: str) -> str:
        """Return the right side `terms`, with the `used` columns subtracted from each ``.``."""
        if not self.used:
            return terms
        dot = " - ".join([".", *map(quote, self.used)])
        if self.formula.dot_interacts or not terms.startswith("."):
            dot = f"({dot})"
        for leaf in reversed(Formula(f"y ~ {terms}").leaves):
            if leaf.code == ".":
                terms = f"{terms[: leaf.start]}{dot}{terms[leaf.stop :]}"
        return terms


def _is_natural_log(node: ast.expr) -> TypeGuard[ast.Call]:
    if not isinstance(node, ast.Call):
        return False
    return ast.unparse(node.func) in ("log", "np.log") and len(node.args) == 1 and not node.keywords


def _is_interaction(node: ast.expr) -> TypeGuard[ast.Call]:
    return called(node) == "interaction"


class _ColumnsOfData(ast.NodeTransformer):
    """Turn each column x into ``data['x']``, and list them."""

    def __init__(self, translator: Translator) -> None:
        self.translator = translator
        self.labels: dict[Hashable, None] = {}

    def visit(self, node: ast.AST) -> ast.AST:
        label = self.translator.label(node) if isinstance(node, ast.expr) else None
        if label is None:
            return self.generic_visit(node)
        self.labels[label] = None
        return ast.parse(f"data[{label!r}]", mode="eval").body
