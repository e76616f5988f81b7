"""What a search moves in and out of a model, and how users name it."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..messages import listing, suggestion
from .design import Design
from .formula import Formula
from .formula_text import Term, quote, term_name


class Candidates:
    """What moves in one step: a term, or a group of terms. A model is a mask over these.

    Attributes
    ----------
    members
        The positions of each candidate's terms in the design.
    owner
        The candidate that each of the design's terms belongs to.
    """

    def __init__(self, design: Design) -> None:
        self.design = design
        group_of = {term: name for name, terms in design.together.items() for term in terms}
        by_name: dict[str, list[int]] = {}
        for position, (term, name) in enumerate(zip(design.terms, design.names, strict=True)):
            by_name.setdefault(group_of.get(term, name), []).append(position)
        self.names, self.members = list(by_name), list(by_name.values())
        self.owner = np.empty(len(design.terms), dtype=int)
        for candidate, members in enumerate(self.members):
            self.owner[members] = candidate
        self.intercept: Bools = design.intercept[[members[0] for members in self.members]]

    def __len__(self) -> int:
        return len(self.names)

    def of_term(self, term: Term) -> int:
        return int(self.owner[self.design.positions[frozenset(term)]])

    def regrouped(self, columns: Floats, starts: Ints) -> tuple[Floats, Ints]:
        """Columns that come term by term from `starts`, candidate by candidate."""
        if not self.design.together:
            return columns, starts
        owner = np.repeat(self.owner, np.diff(starts))
        return columns[:, np.argsort(owner, kind="stable")], np.cumsum([0, *np.bincount(owner)])

    @cached_property
    def margins(self) -> list[list[int]]:
        """For each candidate, the others that must be in a model before it."""
        of_terms = [self._contained(term) for term in self.design.terms]
        if not self.design.together:
            return of_terms
        below = [
            {int(self.owner[margin]) for term in members for margin in of_terms[term]} - {own}
            for own, members in enumerate(self.members)
        ]
        for middle in (i for i, found in enumerate(below) if found):
            for found in below:
                if middle in found:
                    found |= below[middle]
        if circle := [self.names[i] for i, found in enumerate(below) if i in found]:
            raise ValueError(
                f"With together, {listing(circle)} each contain a term of another, so none can "
                "enter first. Put them in one group, or regroup the interactions."
            )
        return [sorted(found) for found in below]

    def grouped(self, together: Any) -> Design:
        """The design with the groups that a user's `together` lists."""
        if together is None:
            return self.design
        if not isinstance(together, Mapping):
            raise TypeError("together must be a dict, such as {'region': ['north', 'east']}.")
        groups, seen = {}, set()
        for name, texts in together.items():
            members = [i for text in as_list(texts) for i in self._locate("together", text)]
            if not members or not isinstance(name, str):
                raise ValueError(
                    f"together needs a name and some terms for each group: see {name!r}."
                )
            for member in members:
                if member in seen:
                    raise ValueError(
                        f"together names {self.names[member]!r} twice. Put it in one group, once."
                    )
                seen.add(member)
            groups[name] = [self.design.terms[i] for i in members]
            if name in self.names and [self.names[i] for i in members] != [name]:
                raise ValueError(
                    f"together calls a group {name!r}, as a term is called. Rename it."
                )
        return replace(self.design, together=groups)

    def _contained(self, term: Term) -> list[int]:
        terms, positions = self.design.terms, self.design.positions
        if 2 ** len(term) > len(terms) + 2:
            parts: Iterable[Any] = (t for t in terms if t and set(t) < set(term))
        else:
            parts = (c for size in range(1, len(term)) for c in combinations(term, size))
        return [positions[key] for key in map(frozenset, parts) if key in positions]

    def mask(self, argument: str, wanted: Any) -> Bools:
        """The candidates that a user's argument names, with those that they contain."""
        mask = np.zeros(len(self), dtype=bool)
        for text in as_list(wanted):
            for position in self.owner[self._locate(argument, text)]:
                mask[[position, *self.margins[position]]] = True
        return mask

    def claimed(self, keep: Any) -> Design:
        """The design, in which a column that `keep` names is no longer merely implied by ``.``."""
        spelt = [
            text for text in as_list(keep) if not re.search(r"(^|[\s(+])\.($|[\s)*+-])", str(text))
        ]
        terms = [self.design.terms[i] for i in np.flatnonzero(self.mask("keep", spelt)[self.owner])]
        terms += [term for members in self.design.together.values() for term in members]
        named = {name for term in terms for name in term}.intersection(self.design.implied)
        implied = {name: lost for name, lost in self.design.implied.items() if name not in named}
        return replace(self.design, implied=implied) if named else self.design

    def _locate(self, argument: str, text: Any) -> list[int]:
        """The positions of the terms in `text`: a term, a sum of terms or a column label."""
        design, spellings = self.design, self._spellings
        if text in self.names:
            return self.members[self.names.index(text)]
        terms: list[Term] = [(spellings.get(quote(text), quote(text)),)]
        if frozenset(terms[0]) not in design.positions and isinstance(text, str):
            try:
                parsed = Formula(f"y ~ {text}")
                columns: list[Term] = [(name,) for name in design.variables]
                dot = columns if parsed.dot_interacts else [term for term in design.terms if term]
                terms = parsed.terms(dot, lambda code: spellings.get(_bare(code), code))
            except ValueError:
                pass
        terms = [t for term in terms for t in design.together.get(term_name(term), [term])]
        unknown = [term for term in terms if term and frozenset(term) not in design.positions]
        if unknown:
            name = term_name(unknown[0]) if len(terms) > 2 else text
            raise ValueError(
                f"{argument} names {name!r}, which is not a term of the formula. "
                + suggestion(name, self.names)
            )
        return [design.positions[frozenset(term)] for term in terms if term]

    @cached_property
    def _spellings(self) -> dict[str, str]:
        spellings = {_bare(name): name for name in self.design.variables}
        for name, variable in self.design.variables.items():
            if variable.expression.label is not None:
                spellings[quote(variable.expression.label)] = name
        return spellings


def as_list(wanted: Any) -> list[Any]:
    """None, one name or several, as a list."""
    if wanted is None:
        return []
    return (
        list(wanted) if isinstance(wanted, Iterable) and not isinstance(wanted, str) else [wanted]
    )


def _bare(code: str) -> str:
    return code.replace("'", '"')
