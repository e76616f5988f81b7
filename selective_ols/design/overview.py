"""What a paper says of its sample: the outcome's levels, and the numbers of rows and events."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from ..aliases import Bools, Floats
from .coding import Level
from .design import Design
from .formula.terms import Term

_POWER = re.compile(
    r"I\(_column0 ?(\*\* ?[\d.]+|\* ?_column0)\)|\w+\.(square|power)\(_column0(, ?[\d.]+)?\)"
)


@dataclass(frozen=True)
class Counts:
    """How many observations and events each row of the data stands for.

    Attributes
    ----------
    unit
        What `sizes` counts: "rows", "trials", or the "observations" of ``freq_weights``.
    sizes, events : (rows,)
        `events` is None unless the outcome is yes/no, a count, or a time with a status.
    """

    design: Design
    unit: str
    sizes: Floats
    events: Floats | None

    @classmethod
    def of_rows(cls, design: Design, events: Floats | None = None) -> "Counts":
        """Return counts in which each row is one observation, with any `events` by row."""
        return cls(design, "rows", np.ones(design.nobs), events)

    def _where(self, rows: Bools | slice) -> tuple[float, float]:
        """Return the rounded sums of `sizes` and of `events` (NaN if None) over these `rows`."""
        events = np.nan if self.events is None else round(self.events[rows].sum())
        return round(self.sizes[rows].sum()), events

    @property
    def totals(self) -> tuple[float, float]:
        """The rounded sums of `sizes` and of `events`. The second is NaN if `events` is None."""
        return self._where(slice(None))

    def is_indicator(self, term: Term) -> bool:
        """Whether a term is one numeric column of zeros and ones."""
        variable = self.design.variables.get(term[0]) if len(term) == 1 else None
        is_column = variable is not None and variable.levels is None and variable.width == 1
        return bool(variable and is_column and np.isin(variable.values, (0, 1)).all())

    def of_level(self, term: Term, level: Level, is_alone: bool) -> tuple[float, float]:
        """Return the numbers of observations and of events for one row of a table of coefficients.

        `level` is that row, and belongs to `term`. The counts are those at a factor's level, or
        where a 0/1 column is 1. Any other numeric variable has the `totals` if it `is_alone`, that
        is, has only one row in the table. In other cases, as for an interaction, both are NaN.
        """
        variable = self.design.variables.get(term[0]) if len(term) == 1 else None
        if variable is None:
            return self.totals if is_alone and len(term) == 1 else (np.nan, np.nan)
        if variable.levels is not None:
            dummies = {f"{term[0]}[{name}]": code for code, name in enumerate(variable.levels)}
            code = dummies.get(level.label) if level.code is None else level.code
            return (np.nan, np.nan) if code is None else self._where(variable.values == code)
        if self.is_indicator(term):
            return self._where(variable.values[:, 0] == 1)
        return self.totals if is_alone else (np.nan, np.nan)


@dataclass(frozen=True)
class Overview:
    """The data of a search, as far as a caption or a methods paragraph describes them.

    Attributes
    ----------
    design
        The variables behind the terms; None if there are only estimates.
    counts
        None unless just the rows that were used are at hand.
    levels
        Those of a categorical outcome, in order.
    event
        Which of the `levels` is modelled; None if all are, as by an ordinal model.
    """

    design: Design | None
    counts: Counts | None
    levels: Sequence[Hashable] = ()
    event: int | None = None

    def power_of(self, term: Term) -> tuple[Hashable, bool] | None:
        """Return the column of the data that a term is a power of, and whether it is just that.

        So ``I(x**2)`` gives ("x", False), and ``x`` gives ("x", True). Any other term gives None.
        """
        variables = self.design.variables if self.design else {}
        if len(term) != 1 or term[0] not in variables:
            return None
        expression = variables[term[0]].expression
        is_column = expression.label is not None
        if len(expression.columns) != 1 or not (is_column or _POWER.fullmatch(expression.code)):
            return None
        return next(iter(expression.columns.values())), is_column
