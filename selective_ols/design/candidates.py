"""What a search moves in and out of a model, and how users name it."""

import re
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from ..arrays import Bools
from ..messages import suggestion
from .design import Design
from .formula import Formula
from .formula_text import Term, quote, term_name


class Candidates:
    """The terms of a design as the search sees them. A model is a boolean mask over these."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self.names, self.intercept = design.names, design.intercept

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def margins(self) -> list[list[int]]:
        """For each candidate, the others that it contains."""
        return [self._contained(term) for term in self.design.terms]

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
            for position in self._locate(argument, text):
                mask[[position, *self.margins[position]]] = True
        return mask

    def claimed(self, keep: Any) -> Design:
        """The design, in which a column that `keep` names is no longer merely implied by ``.``."""
        spelt = [
            text for text in as_list(keep) if not re.search(r"(^|[\s(+])\.($|[\s)*+-])", str(text))
        ]
        terms = [self.design.terms[i] for i in np.flatnonzero(self.mask("keep", spelt))]
        named = {name for term in terms for name in term}.intersection(self.design.implied)
        implied = {name: lost for name, lost in self.design.implied.items() if name not in named}
        return replace(self.design, implied=implied) if named else self.design

    def _locate(self, argument: str, text: Any) -> list[int]:
        """The positions of the terms in `text`: a term, a sum of terms or a column label."""
        design, spellings = self.design, self._spellings
        if text in design.names:
            return [design.names.index(text)]
        terms: list[Term] = [(spellings.get(quote(text), quote(text)),)]
        if frozenset(terms[0]) not in design.positions and isinstance(text, str):
            try:
                parsed = Formula(f"y ~ {text}")
                columns: list[Term] = [(name,) for name in design.variables]
                dot = columns if parsed.dot_interacts else [term for term in design.terms if term]
                terms = parsed.terms(dot, lambda code: spellings.get(_bare(code), code))
            except ValueError:
                pass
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
