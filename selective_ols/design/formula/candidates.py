"""What a search moves in and out of a model, and how users name it."""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from itertools import combinations
from typing import TypeAlias

import numpy as np

from ...aliases import Bools, Floats, Ints
from ...messages import listing, suggestion
from .parsing import Formula
from .terms import Term, quote, term_name

_DOT = re.compile(r"(^|[\s(+])\.($|[\s)*+-])")

Names: TypeAlias = Hashable | Iterable[Hashable] | None
"""How a user names terms or columns: none, one or several."""


class Candidates:
    """The things that a search moves in one step: each is a term, or a named group of terms.

    A model is a boolean for each candidate.

    Parameters
    ----------
    terms
        All the terms of the formula, each as a tuple of the names of its variables.
    together
        The terms of each group, under its name.
    labels
        For each variable's name, its column's label if it is just a column, and else None.

    Attributes
    ----------
    names, intercept
        Each candidate's name, and whether it is the intercept.
    members
        The positions of each candidate's terms among `terms`.
    owner
        The position of the candidate that each of the `terms` belongs to.
    """

    def __init__(
        self,
        terms: list[Term],
        together: Mapping[str, Sequence[Term]],
        labels: Mapping[str, Hashable | None],
    ) -> None:
        self.terms, self.together, self._labels = terms, together, labels
        self._positions = {frozenset(term): i for i, term in enumerate(terms)}
        group_of = {term: name for name, members in together.items() for term in members}
        by_name: dict[str, list[int]] = {}
        for position, term in enumerate(terms):
            by_name.setdefault(group_of.get(term, term_name(term)), []).append(position)
        self.names, self.members = list(by_name), list(by_name.values())
        self.owner = np.empty(len(terms), dtype=int)
        for candidate, members in enumerate(self.members):
            self.owner[members] = candidate
        self.intercept: Bools = np.array([not terms[members[0]] for members in self.members])

    def __len__(self) -> int:
        return len(self.names)

    def of_term(self, term: Term) -> int:
        """Return the position of the candidate that is this term, or is the term's group."""
        return int(self.owner[self._positions[frozenset(term)]])

    def terms_of(self, candidates: Sequence[int]) -> list[int]:
        """Return the positions in `terms` of the terms of the candidates at these positions.

        They are in the order given or, if the search has any groups, in the order of the formula.
        """
        positions = [position for candidate in candidates for position in self.members[candidate]]
        return sorted(positions) if self.together else positions

    def regrouped(self, columns: Floats, starts: Ints) -> tuple[Floats, Ints]:
        """Reorder a matrix's `columns`, so that those of the terms in a group lie side by side.

        Term i has the columns ``starts[i]:starts[i + 1]``. Return the matrix in the order of the
        candidates, and the same kind of bounds for each candidate.
        """
        if not self.together:
            return columns, starts
        owner = np.repeat(self.owner, np.diff(starts))
        return columns[:, np.argsort(owner, kind="stable")], np.cumsum([0, *np.bincount(owner)])

    @cached_property
    def margins(self) -> list[list[int]]:
        """For each candidate, the positions of the others that must be in a model before it.

        They are those that it contains, as a:b contains a and b, and not the intercept. Raise
        ValueError if groups need each other in a circle.
        """
        of_terms = [self._contained(term) for term in self.terms]
        if not self.together:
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

    def coded_against(self, candidate: int) -> list[int]:
        """Return the candidates that this one's columns rely on, but that it does not contain.

        There are none here, since a formula codes the terms of each model anew.
        """
        return []

    def groups(self, together: Mapping[str, Names]) -> dict[str, list[Term]]:
        """Check a user's `together`, and return the terms of each group under its name."""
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
            groups[name] = [self.terms[i] for i in members]
            if name in self.names and [self.names[i] for i in members] != [name]:
                raise ValueError(
                    f"together calls a group {name!r}, as a term is called. Rename it."
                )
        return groups

    def _contained(self, term: Term) -> list[int]:
        """Return the positions of the terms whose variables are a proper subset of `term`'s.

        The intercept is not among them.
        """
        terms, positions = self.terms, self._positions
        if 2 ** len(term) > len(terms) + 2:
            parts: Iterable[Term] = (t for t in terms if t and set(t) < set(term))
        else:
            parts = (c for size in range(1, len(term)) for c in combinations(term, size))
        return [positions[key] for key in map(frozenset, parts) if key in positions]

    def mask(self, argument: str, wanted: Names) -> Bools:
        """Return a boolean for each candidate: whether `wanted` names it, or one that contains it.

        So "a:b" also marks a and b. `wanted` is written as for the user's ``keep``, and `argument`
        is the name of the user's argument, for error messages.
        """
        mask = np.zeros(len(self), dtype=bool)
        for position in self.positions(argument, wanted):
            mask[[position, *self.margins[position]]] = True
        return mask

    def positions(self, argument: str, wanted: Names) -> list[int]:
        """Return the positions of the candidates that `wanted` names, once each, in that order.

        Unlike `mask`, this does not add the terms that an interaction contains. `argument` is the
        name of the user's argument, for error messages.
        """
        terms = [term for text in as_list(wanted) for term in self._locate(argument, text)]
        return list(dict.fromkeys(self.owner[terms].tolist()))

    def variables_named(self, keep: Names) -> set[str]:
        """Return the names of the variables that the user has spelt out, in `keep` or in a group.

        An entry of `keep` with the wildcard ``.`` in it does not count.
        """
        spelt = [text for text in as_list(keep) if not _DOT.search(str(text))]
        terms = [self.terms[i] for i in np.flatnonzero(self.mask("keep", spelt)[self.owner])]
        terms += [term for members in self.together.values() for term in members]
        return {name for term in terms for name in term}

    def _locate(self, argument: str, text: Hashable) -> list[int]:
        """Return the positions in `terms` of what `text` names: a term, sum, group or column label.

        An unknown term raises a ValueError that names the user's `argument`.
        """
        spellings = self._spellings
        if text in self.names:
            return self.members[self.names.index(text)]
        terms: list[Term] = [(spellings.get(quote(text), quote(text)),)]
        if frozenset(terms[0]) not in self._positions and isinstance(text, str):
            try:
                parsed = Formula(f"y ~ {text}")
                columns: list[Term] = [(name,) for name in self._labels]
                dot = columns if parsed.dot_interacts else [term for term in self.terms if term]
                terms = parsed.terms(dot, lambda code: spellings.get(_bare(code), code))
            except ValueError:
                pass
        terms = [t for term in terms for t in self.together.get(term_name(term), [term])]
        unknown = [term for term in terms if term and frozenset(term) not in self._positions]
        if unknown:
            name = term_name(unknown[0]) if len(terms) > 2 else text
            raise ValueError(
                f"{argument} names {name!r}, which is not a term of the formula. "
                + suggestion(name, self.names)
            )
        return [self._positions[frozenset(term)] for term in terms if term]

    @cached_property
    def _spellings(self) -> dict[str, str]:
        """A map from the ways in which a user may write a variable to its name in the formula."""
        spellings = {_bare(name): name for name in self._labels}
        for name, label in self._labels.items():
            if label is not None:
                spellings[quote(label)] = name
        return spellings


def as_list(wanted: Names) -> list[Hashable]:
    """Return None, one name or several names as a list."""
    if isinstance(wanted, Iterable) and not isinstance(wanted, str):
        return list(wanted)
    return [] if wanted is None else [wanted]


def _bare(code: str) -> str:
    return code.replace("'", '"')
