"""What pandas leaves in a table that it has read from Stata, SPSS, SAS or Excel."""

import numbers
import re
from collections.abc import Collection, Hashable, Iterable

import numpy as np
import pandas as pd
from pandas.io.stata import StataMissingValue

from ...aliases import Objects
from ...messages import DataWarning, listing, warn

SAS_ZERO = 16.0**-65
"""What ``pd.read_sas`` makes of a 0 in a transport file."""
_NUMBER = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?")


def spelling(value: object) -> str:
    """The text of a cell, which is the same for 1, 1.0, "1" and b"1"."""
    if isinstance(value, bytes):
        return value.decode(encoding_of([value]))
    return str(exact(float(value)) if isinstance(value, float | np.floating) else value)


def exact(number: float) -> int | float:
    """Return `number` as an int if it is whole and below 2**53, so that it prints without ".0"."""
    return int(number) if float(number).is_integer() and abs(number) < 2**53 else float(number)


def encoding_of(values: Iterable[bytes]) -> str:
    """Return "utf-8" if the `values` can be decoded that way, and else "latin-1".

    A SAS transport file does not record its encoding, but any bytes are valid Latin-1.
    """
    try:
        b" ".join(values).decode()
    except UnicodeDecodeError:
        return "latin-1"
    return "utf-8"


def is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def with_true_zeros(column: pd.Series) -> pd.Series:
    """Return the column with 0 in place of 16**-65, which is how ``pd.read_sas`` can read a 0."""
    tiny = column.to_numpy() == SAS_ZERO
    return column.mask(tiny, 0.0) if tiny.any() else column


def mended_cells(name: Hashable, cells: Objects) -> Objects:
    """Return a copy of a column of mixed types, in which no value occurs under two types.

    Stata's missing values become NaN. Text such as "1" among numbers becomes a number, with a
    warning that calls the column `name`.
    """
    cells = cells.copy()
    cells[[isinstance(cell, StataMissingValue) for cell in cells]] = np.nan
    if not all(map(pd.api.types.is_hashable, cells)):
        raise ValueError(f"Column {name} holds lists or the like. Give it one value a row.")
    distinct = [cell for cell in pd.unique(cells) if not pd.isna(cell)]
    meant = _meant_by_text(distinct)
    if meant:
        text, value = next(iter(meant.items()))
        warn(
            f"Column {name} has cells of several types, so {text!r} is read as {value!r}, and "
            "others likewise. Give it one type: with pd.to_numeric for numbers or, for labels, "
            f"with dtype={{{name!r}: str}} in pd.read_excel or pd.read_csv.",
            DataWarning,
        )
    return np.fromiter((meant.get(cell, cell) for cell in cells), object, len(cells))


def _meant_by_text(distinct: list[Hashable]) -> dict[Hashable, Hashable]:
    """Return a map from each text among `distinct` to the value of another type that it spells."""
    others = [cell for cell in distinct if not isinstance(cell, str | bytes)]
    by_spelling = {spelling(cell).lower(): cell for cell in others}
    has_numbers = any(map(is_number, others))
    has_text = any(isinstance(cell, str) for cell in distinct)
    meant: dict[Hashable, Hashable] = {}
    for cell in (cell for cell in distinct if isinstance(cell, str | bytes)):
        text = spelling(cell).strip().lower()
        if text in by_spelling:
            meant[cell] = by_spelling[text]
        elif has_numbers and _NUMBER.fullmatch(text):
            meant[cell] = float(text) if "." in text else int(text)
        elif has_text and isinstance(cell, bytes):
            meant[cell] = spelling(cell)
    return meant


def column_in_code(frame: pd.DataFrame, label: Hashable) -> str:
    """Return Python text for a column, such as ``data['x']``, to quote in advice to the user.

    If the column has Stata's missing values, the text also converts those to NaN.
    """
    code = f"data[{label!r}]"
    if any(isinstance(cell, StataMissingValue) for cell in frame[label]):
        return f"pd.to_numeric({code}, errors='coerce')"
    return code


def warn_of_compared_zeros(argument: str, value: object, frame: pd.DataFrame) -> None:
    """Warn if `value` is a constant boolean Series named after a column that has `SAS_ZERO`.

    That is the tiny number that ``pd.read_sas`` makes of 0, so ``data.x > 0`` is true in every row.
    The column is sought in `frame`, and `argument` names the value in the warning.
    """
    if not isinstance(value, pd.Series) or value.dtype.kind != "b":
        return
    if value.name not in frame.columns or value.nunique() != 1:
        return
    column = frame[value.name]
    if np.ndim(column) == 1 and column.dtype.kind == "f" and (column == SAS_ZERO).any():
        warn(
            f"{argument} is the same in every row, perhaps because pd.read_sas has read each 0 in "
            f"{value.name} as {SAS_ZERO!r}. Use data.replace({SAS_ZERO!r}, 0) before you compare.",
            DataWarning,
        )


def labelled_numbers_advice(label: Hashable, levels: Iterable[Hashable]) -> str:
    """Return sentences on how to convert the categorical column `label` to numbers.

    They are for a column from Stata or SPSS, whose `levels` are numbers and perhaps value labels.
    """
    cause = (
        f"Column {label} holds numbers but is categorical, as pd.read_stata and pd.read_spss make "
        "any column with a value label."
    )
    column = f"data[{label!r}]"
    labels = [repr(level) for level in levels if not is_number(level)]
    if not labels:
        return f"{cause} For numbers, use {column}.astype(float)."
    return (
        f"{cause} For numbers, with {listing(labels, 6)} as missing, use "
        f"pd.to_numeric({column}.astype(object), errors='coerce'). To get the numbers behind the "
        "labels instead, read the file with convert_categoricals=False."
    )


def never_equal(
    column: pd.Series, wanted: Collection[Hashable]
) -> tuple[Hashable, Hashable] | None:
    """Find a `wanted` value that equals no cell of `column` only because of its type.

    Return that value and a cell that shows the column's type, or None if there is no such value.
    """
    if column.dtype.kind in "iuf" and all(map(is_number, wanted)):
        return None
    cells = column.dropna().drop_duplicates().tolist()
    present = set(cells)
    by_spelling = {spelling(cell): cell for cell in cells}
    kinds = set(map(_kind, cells))
    for value in wanted:
        if not cells or _kind(value) is None or pd.isna(value) or value in present:
            continue
        if spelling(value) in by_spelling:
            return value, by_spelling[spelling(value)]
        if kinds.isdisjoint({None, _kind(value)}):
            return value, cells[0]
        if is_number(value) and str in kinds and column.dtype == "category":
            return value, next(cell for cell in cells if isinstance(cell, str))  # A value label.
    return None


def _kind(value: object) -> type | None:
    """Return which of str, bytes and ``numbers.Real`` the value is, or None."""
    return next((kind for kind in (str, bytes, numbers.Real) if isinstance(value, kind)), None)
