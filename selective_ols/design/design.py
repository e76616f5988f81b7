"""The design: the terms of the largest model, and their values on the rows used."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from math import prod
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..aliases import Bools, Floats, Ints
from ..messages import Unavailable
from .formula.terms import QUOTED_TEXT, Term, quote, term_name, variables_of, write_formula
from .variables.variable import Variable

FitColumns: TypeAlias = tuple[tuple[str | None, str], ...]
"""The columns of a user's fit, in order: our name for each, if we have it, and the fit's label."""
FROM_ARRAYS, FROM_FORMULA = "exog", "formula"
"""The keys of `Design.fit_columns`, by what the fit was given. They are saved."""


@dataclass
class Design:
    """The response and the terms of the largest model, evaluated on the rows used.

    A term is a tuple of names of `variables`, and the intercept is the empty term. A model is a
    boolean mask over `terms`. `index` has the labels of the rows used, and `notes` has sentences
    for the summary, as on rows that were dropped.
    """

    response: Variable
    variables: dict[str, Variable]
    terms: list[Term]
    index: pd.Index
    weights: Floats | None = None
    notes: list[str] = field(default_factory=list)
    log_weights: float = 0.0
    """The sum of the logs of the weights, which the likelihood needs."""
    used: Ints | None = None
    """The positions of the rows used, among the user's rows."""
    rows_given: int = 0
    """The number of the user's rows; 0 if it is not known."""
    frame: Any = None
    """The user's frame. It is not saved."""
    coded_beside: list[Term] = field(default_factory=list)
    """Terms that count as present whenever a model is coded, whether it has them or not."""
    inputs: dict[Hashable, pd.Series] = field(default_factory=dict)
    """The columns that expressions read, on the rows used."""
    extras: dict[str, Any] = field(default_factory=dict)
    """Other arguments with a value for each row used, such as an offset."""
    arguments: dict[str, tuple[Hashable, ...]] = field(default_factory=dict)
    """For each argument by row that was given, the columns that it named, if any."""
    fit_columns: dict[str, FitColumns] = field(default_factory=dict)
    """The columns of any fit that the search began with. Until a comparison has a winner, it has
    those of every fit, whose number follows the key."""
    together: dict[str, list[Term]] = field(default_factory=dict)
    """Terms that move as one, under the name of their group."""
    implied: dict[str, int] = field(default_factory=dict)
    """The variables that only ``.`` names, each with the number of rows dropped for it alone."""

    @property
    def nobs(self) -> int:
        return len(self.index)

    @property
    def all_variables(self) -> list[Variable]:
        """The response, and then the predictors."""
        return [self.response, *self.variables.values()]

    @property
    def has_rows(self) -> bool:
        """Whether the observations are still held, which they are not after `without_rows`."""
        return len(self.response.values) > 0

    def require_rows(self) -> None:
        if not self.has_rows:
            raise Unavailable("This needs the rows, which remove_data() has dropped. Fit again.")

    def without_rows(self) -> "Design":
        """A copy that can still code new data, but holds no observation."""
        response, *others = (
            replace(v, values=v.values[:0].copy(), expression=v.expression.without_rows())
            for v in self.all_variables
        )
        variables = {variable.name: variable for variable in others}
        return Design(
            response,
            variables,
            self.terms,
            pd.RangeIndex(self.nobs),
            None,
            self.notes,
            self.log_weights,
            coded_beside=self.coded_beside,
            arguments=self.arguments,
            fit_columns=self.fit_columns,
            together=self.together,
        )

    @property
    def y(self) -> Floats:
        return self.response.values[:, 0]

    @cached_property
    def root_weights(self) -> Floats:
        return np.ones(self.nobs) if self.weights is None else np.sqrt(self.weights)

    @cached_property
    def names(self) -> list[str]:
        return [term_name(term) for term in self.terms]

    @cached_property
    def starts(self) -> Ints:
        """The bounds of each term's columns, when a factor has a dummy for every level.

        Term i has the columns ``starts[i]:starts[i + 1]``, so the last entry counts all columns.
        """
        widths = [prod(self.variables[name].width for name in term) for term in self.terms]
        return np.cumsum([0, *widths])

    @cached_property
    def intercept(self) -> Bools:
        """A boolean for each term, which is True only for the intercept."""
        return np.array([not term for term in self.terms], dtype=bool)

    @cached_property
    def positions(self) -> dict[frozenset[str], int]:
        """The position of each term in `terms`, keyed by the set of its variables' names."""
        return {frozenset(term): i for i, term in enumerate(self.terms)}

    @cached_property
    def frozen(self) -> bool:
        """Whether each term has, in every model, the columns that it has in the whole formula.

        Ordinarily patsy recodes a factor when other terms leave. ``drop_cols`` and contrasts given
        as matrices can rule that out.
        """
        return self.positions.keys() <= set(map(frozenset, self.coded_beside))

    def write_dummies(self, block: Floats, rows: slice) -> None:
        """Write the unweighted columns of every term on these `rows` into `block`, in place.

        `block` is (rows, ``starts[-1]``). A factor has a dummy for every level, so a term's span
        does not depend on the other terms.
        """
        for term, start, stop in zip(self.terms, self.starts, self.starts[1:], strict=False):
            parts = [self.variables[name].dummies(rows) for name in term]
            block[:, start:stop] = reduce(_row_products, parts) if parts else 1

    def varies_within(self, groups: Ints, terms: Sequence[Term]) -> bool:
        """Return whether some variable of these `terms` is not constant within the clusters.

        `groups` numbers each row's cluster. If it has a column for each of two ways to cluster,
        the terms must vary within both.
        """
        values = np.column_stack([self.variables[name].values for name in variables_of(terms)])
        for way in groups.reshape(len(groups), -1).T:
            _, firsts, cluster = np.unique(way, return_index=True, return_inverse=True)
            if np.array_equal(values, values[firsts[cluster]]):
                return False
        return True

    def formula(self, terms: Sequence[Term]) -> str:
        """A formula for these terms that statsmodels accepts on the same data."""
        text = write_formula(_legible(self.response.name), [(*map(_legible, t),) for t in terms])
        labels = () if self.frame is None else self.frame.columns.tolist()
        for hidden in {"C", "I", "Q"}.intersection(labels):
            # patsy looks a function up in the data first, so spell out where it lives.
            text = re.sub(
                rf"{QUOTED_TEXT.pattern}|(?<![\w.]){hidden}(?=\()",
                lambda match: match[1] or f'__import__("patsy").builtins.{match[0]}',
                text,
            )
        return text


def _row_products(first: Floats, then: Floats) -> Floats:
    """Return the elementwise product of each column of `first` with each column of `then`.

    These are an interaction's columns in patsy's order, in which those of `first` vary fastest.
    """
    return (then[:, :, None] * first[:, None, :]).reshape(len(first), -1)


def _legible(name: str) -> str:
    """Return a variable's name as patsy needs it: in ``Q()`` if it is, say, a Python keyword."""
    return quote(name) if name.isidentifier() else name
