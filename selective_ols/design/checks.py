"""Checks on evaluated variables: what is refused, left out, or pointed out."""

import re
from collections.abc import Mapping, Sequence
from math import prod

import numpy as np
import pandas as pd

from ..messages import listing
from .formula import Term, term_name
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
    if len(head) == 2 and head[0] % 1 > 0 and abs(head[0] - head[1]) > 0:
        return None  # The common case, settled without a pass over the rows.
    present = column.dropna()
    if present.empty:
        return "empty"
    distinct = present.nunique()
    if distinct == 1:
        return "constant"
    if distinct < max(len(present), _FEWEST_IDENTIFIERS):
        return None
    if column.dtype.kind in "iuf":
        values = present.to_numpy()
        counts_rows = values[0] in (0, 1) and (np.diff(values) == 1).all()
        named = named_like_identifier(label) and not (values % 1).any()
        return "an identifier" if counts_rows or named else None
    return "an identifier"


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


def check_response(response: Variable, predictors: Sequence[Variable]) -> None:
    name = response.name
    if response.levels is not None or response.width != 1:
        raise ValueError(
            f"The response {name} is not one numeric column. Convert it, for example with "
            "pd.to_numeric or .astype(float)."
        )
    if is_constant(response):
        raise ValueError(f"The response {name} is constant in the rows used. Choose another.")
    sources = set(response.expression.columns.values())
    for predictor in predictors:
        if (
            predictor.name == name
            or sources
            and sources <= {*predictor.expression.columns.values()}
        ):
            raise ValueError(
                f"The response {name} is among the predictors, in {predictor.name}. "
                "Remove it from the right of '~'."
            )
        if _same_values(predictor, response):
            raise ValueError(
                f"The predictor {predictor.name} is a copy of the response {name}, a perfect fit. "
                f"Remove it, for example with '- {predictor.name}'."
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


def suspicions(variables: Sequence[Variable]) -> list[str]:
    """Messages on levels that look alike and on duplicate variables."""
    messages = []
    for variable in variables:
        alike: dict[str, list[str]] = {}
        for level in variable.levels or ():
            if isinstance(level, str):
                alike.setdefault("".join(level.split()).casefold(), []).append(level)
        groups = [" and ".join(map(repr, group)) for group in alike.values() if len(group) > 1]
        if groups:
            messages.append(
                f"Levels of {variable.name} differ only in case or spaces: {listing(groups, 4)}. "
                "They are kept apart; to merge them use .str.strip().str.lower()."
            )
    by_sample: dict[bytes, list[Variable]] = {}
    pairs = []
    for variable in variables:
        sample = variable.values[:: max(len(variable.values) // 200, 1)].tobytes()
        earlier = by_sample.setdefault(sample, [])
        twin = next((other for other in earlier if _same_values(other, variable)), None)
        if twin is None:
            earlier.append(variable)
        else:
            pairs.append(f"{variable.name} duplicates {twin.name}")
    if pairs:
        messages.append(
            f"Among the candidates, {listing(pairs)}. The search prefers the first of two "
            "duplicates; drop the other to silence this."
        )
    return messages


def _same_values(first: Variable, second: Variable) -> bool:
    return np.array_equal(first.values[:4], second.values[:4]) and np.array_equal(
        first.values, second.values
    )
