"""Checks on evaluated variables: what is refused, and what is left out of ``.``."""

import re
from collections.abc import Mapping, Sequence
from math import prod

import numpy as np
import pandas as pd

from ..messages import listing
from .formula_text import Term, term_name
from .text import holds_dates, unit_of
from .variable import Variable

MAX_COLUMNS = 20_000
MAX_FACTOR_CELLS = 50_000_000
_FEWEST_IDENTIFIERS = 8
_IDENTIFIER_NAME = re.compile(
    r"(?i:(.*[_\s.])?(id|uid|key|index|idx|row|rownames|row_?(no|num|number))|unnamed: \d+|pid)"
    r"|.*[a-z](Id|ID)"
)


def named_like_identifier(label: object) -> bool:
    return _IDENTIFIER_NAME.fullmatch(str(label)) is not None


def reason_to_leave_out(label: object, column: pd.Series) -> str | None:
    """Why ``.`` should not stand for this column, if there is a reason."""
    head = column.to_numpy()[:2].tolist() if column.dtype.kind == "f" else []
    is_fraction = len(head) == 2 and head[0] % 1 > 0
    if is_fraction and abs(head[0] - head[1]) > 0:
        return None  # The common case, settled without a pass over the rows.
    present = column.dropna()
    if present.empty:
        return "empty"
    distinct = present.nunique()
    if distinct == 1:
        return "constant"
    if holds_dates(column):
        return "dates or times"
    if distinct < max(len(present), _FEWEST_IDENTIFIERS):
        return None
    if column.dtype.kind in "iuf":
        values = present.to_numpy()
        counts_rows = values[0] in (0, 1) and (np.diff(values) == 1).all()
        named = named_like_identifier(label) and not (values % 1).any()
        return "an identifier" if counts_rows or named else None
    unit = unit_of(present.tolist()[:200], len(present))
    return "an identifier" if unit is None else f"text: numbers with the unit {unit!r}"


def is_constant(variable: Variable) -> bool:
    values = variable.values
    return bool((values[:9] == values[0]).all() and (values == values[0]).all())


def check_finite(variable: Variable, index: pd.Index) -> None:
    if variable.levels is None and not np.isfinite(variable.values).all():
        rows = ~np.isfinite(variable.values).all(axis=1)
        raise ValueError(
            f"{variable.name} is infinite in {rows.sum():,} of the rows ({listing(index[rows], 4)})"
            ". Drop these rows, set the values to NaN, or change the transform."
        )


def check_size(terms: Sequence[Term], variables: Mapping[str, Variable], nobs: int) -> None:
    widths = [prod(variables[name].width for name in term) for term in terms]
    columns = sum(widths)
    if columns > MAX_COLUMNS or columns * min(columns, nobs) > MAX_FACTOR_CELLS:
        widest = max(range(len(terms)), key=widths.__getitem__)
        raise ValueError(
            f"The design is too large: {columns:,} columns, of which {term_name(terms[widest])} "
            f"has {widths[widest]:,}. The limit is {MAX_COLUMNS:,} columns, and "
            f"{MAX_FACTOR_CELLS:,} for columns × min(rows, columns). Merge rare levels, or leave "
            "terms out."
        )
