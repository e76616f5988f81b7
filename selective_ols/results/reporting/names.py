"""What a reader sees in place of a formula's names: ``race`` for ``C(race)``, or a user's label."""

import ast
import re
from collections.abc import Hashable, Iterable, Mapping
from typing import TypeAlias

from ...design.coding import Level
from ...design.formula.terms import Term, term_name, variables_of
from ...messages import suggestion
from ...sources.base import Source

LevelLabels: TypeAlias = Mapping[Hashable, str]
Labels: TypeAlias = Mapping[Hashable, str | LevelLabels | tuple[str, LevelLabels]]
_WRAPPERS = ("C", "I", "Q")
_TIMES = " × "
_SUFFIX = r"(\[.*?\]|\.[A-Z]\w+|\^\d+)?"
"""What follows a variable in a column's name: ``[T.2]``, or a polynomial's ``.Linear``."""


def _parsed(variable: str) -> ast.expr:
    """Return the syntax tree of a formula's `variable`, without ``C``, ``I``, ``Q`` and ``np.``.

    Text that is not Python, or that has no call in it, becomes a single name.
    """
    try:
        node = ast.parse(variable, mode="eval").body
    except (SyntaxError, ValueError):
        return ast.Name(variable)
    # A label such as "a-b" can look like code. A formula's expressions are all in calls.
    has_call = any(isinstance(part, ast.Call) for part in ast.walk(node))
    return _Unwrapper().visit(node) if has_call else ast.Name(variable)


class _Unwrapper(ast.NodeTransformer):
    def visit_Call(self, node: ast.Call) -> ast.AST:
        name = getattr(node.func, "id", None)
        if name == "Q" and node.args and isinstance(node.args[0], ast.Constant):
            return ast.Name(str(node.args[0].value))
        if name in _WRAPPERS and node.args:
            return self.visit(node.args[0])
        return self.generic_visit(node)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        is_numpy = getattr(node.value, "id", None) in ("np", "numpy")
        return ast.Name(node.attr) if is_numpy else self.generic_visit(node)


def bare_name(variable: str) -> str:
    """Return ``race`` for ``C(race)``, and ``log(x)`` for ``np.log(x)``."""
    return ast.unparse(_parsed(variable))


def _columns(node: ast.expr) -> list[ast.Name]:
    """Return the names in the expression `node` that stand for data, and not for functions."""
    functions = [part.func for part in ast.walk(node) if isinstance(part, ast.Call)]
    return [part for part in ast.walk(node) if isinstance(part, ast.Name) and part not in functions]


class Naming:
    """The names of terms and levels for print, under a user's `labels`, which are checked.

    `titles` has the label of each candidate, by its name.
    """

    def __init__(self, labels: Labels | None, source: Source) -> None:
        candidates, response = source.candidates, source.response_name
        self._overview = source.overview
        if not isinstance(labels, Mapping | None):
            raise TypeError("labels must be a dict, such as {'lwt': \"Mother's weight\"}.")
        variables = [response, *variables_of(candidates.terms)]
        known = [*candidates.names, *map(term_name, candidates.terms), *map(bare_name, variables)]
        known += variables + [name.id for text in variables for name in _columns(_parsed(text))]
        self._terms, self.response = candidates.terms, response
        self._names: dict[str, str] = {}
        self._levels: dict[str, dict[str, str]] = {}
        for key, label in (labels or {}).items():
            if str(key) not in known:
                raise ValueError(
                    f"labels names {key!r}, which is no candidate and not the response. "
                    + suggestion(key, dict.fromkeys(known))
                )
            self._read(str(key), label)
        self.titles = {
            name: self._names.get(name, name)
            if name in candidates.together
            else self.term(candidates.terms[members[0]]) or name
            for name, members in zip(candidates.names, candidates.members, strict=True)
        }
        self._unused = {(key, level) for key, levels in self._levels.items() for level in levels}
        self._seen: dict[str, list[str]] = {key: [] for key in self._levels}

    def _read(self, key: str, label: object) -> None:
        """Record the user's `label` for `key`: a name, a dict of levels' names, or both."""
        for part in label if isinstance(label, tuple) else [label]:
            if isinstance(part, Mapping):
                self._levels[key] = {_level_key(k): str(text) for k, text in part.items()}
            elif isinstance(part, str):
                self._names[key] = part
            else:
                raise TypeError(
                    f"The label of {key!r} must be text, a dict of its levels' labels, or a tuple "
                    f"of the two, not {label!r}."
                )

    def variable(self, variable: str) -> str:
        """Return a variable's label, or else its code with the labels of its columns."""
        node = _parsed(variable)
        for key in (variable, ast.unparse(node)):
            if key in self._names:
                return self._names[key]
        for name in _columns(node):
            name.id = self._names.get(name.id, name.id)
        if isinstance(node, ast.BinOp) and ast.unparse(node) == f"{ast.unparse(node.left)} ** 2":
            return f"{ast.unparse(node.left)}²"
        return ast.unparse(node)

    def term(self, term: Term) -> str:
        """Return a term's label: the user's, or else its variables' labels joined by " × "."""
        own = _TIMES.join(map(self.variable, term))
        return self._names.get(term_name(term), own)

    def level_of(self, variable: str, level: str) -> str:
        """Return the user's label for a `level` of a factor or the response, or else `level`.

        It also records that the level exists, for `check_levels`.
        """
        for key in {variable, bare_name(variable)} & self._levels.keys():
            self._seen[key].append(level)
            self._unused.discard((key, _level_key(level)))
            level = self._levels[key].get(_level_key(level), level)
        return level

    def outcome(self) -> tuple[str, list[str]]:
        """Return the label of the outcome, and a list with the labels of its levels, if it has any.

        If one level is the event, the label names that, as in "status = dead", and the list is
        empty.
        """
        name, overview = self.variable(self.response), self._overview
        levels = [self.level_of(self.response, str(level)) for level in overview.levels]
        if levels and overview.event is not None:
            return f"{name} = {levels[overview.event]}", []
        return name, levels

    def level(self, term: Term, level: Level) -> str:
        """Return the label of a term's row, without the term's own name. It may be empty."""
        if level.code is not None:
            return self.level_of(term[0], level.label)
        # A column of an interaction can lack some variables, if their main effects are missing.
        pattern = "".join(rf"(?:({re.escape(variable)}){_SUFFIX}(?::|$))?" for variable in term)
        if not (found := re.fullmatch(pattern, level.label, re.DOTALL)):
            return level.label
        names, suffixes = found.groups()[::2], found.groups()[1::2]
        parts = [
            ("" if all(names) else f"{self.variable(name)} ") + self._column(name, suffix)
            for name, suffix in zip(names, suffixes, strict=True)
            if suffix
        ]
        return _TIMES.join(parts)

    def _column(self, name: str, suffix: str) -> str:
        """Return the label of one column of the variable `name`, from patsy's `suffix` for it.

        For example, ``[T.b]`` gives the label of the level b, and ``.Linear`` gives "linear".
        """
        if not suffix.startswith("["):
            return suffix.lstrip(".").lower().replace("^", "degree ")
        design, text = self._overview.design, suffix[1:-1]
        variable = design.variables.get(name) if design else None
        if variable is not None and variable.levels is None:
            return f"column {int(text) + 1}" if text.isdigit() else text
        if variable is None:
            return self.level_of(name, text.removeprefix("T."))
        levels, (contrast, _, level) = set(map(str, variable.levels or ())), text.partition(".")
        if level not in levels:
            return self.level_of(name, text)
        if text in levels:  # It may be that level, or a contrast of the other.
            return suffix
        words = {"T": "", "S": ", against the mean"}.get(contrast, f", contrast {contrast}")
        return self.level_of(name, level) + words

    def any_name(self, name: str) -> str:
        """Return the label of a candidate or a coefficient, from its name in a formula or a fit."""
        if name in self.titles:
            return self.titles[name]
        for term in filter(None, self._terms):
            if (level := self.level(term, Level(name, None))) != name:
                return ": ".join(filter(None, [self.term(term), level]))
        return name

    def check_levels(self, skipped: Iterable[str]) -> None:
        """Raise ValueError if the user labelled a level that the table lacks, as by a misspelling.

        Call it once all rows have their labels. It excuses the variables in `skipped`, whose levels
        are not shown. It also excuses one whose levels in the table all have a label, as under a
        codebook that also lists levels without rows.
        """
        exempt = {key for variable in skipped for key in (variable, bare_name(variable))}
        for key, seen in self._seen.items():
            if seen and set(map(_level_key, seen)) <= self._levels[key].keys():
                exempt.add(key)
        for key, level in sorted(item for item in self._unused if item[0] not in exempt):
            advice = f"Write C({key}) in the formula to show its levels, or label only its name."
            if self._seen[key]:
                advice = suggestion(level, dict.fromkeys(self._seen[key]))
            raise ValueError(f"labels has {level!r}, which is no level of {key} here. {advice}")


def _level_key(level: object) -> str:
    """Return the same key for 2 and 2.0, since a column with gaps holds its codes as floats."""
    return re.sub(r"^(-?\d+)\.0$", r"\1", str(level))
