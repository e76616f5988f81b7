"""Pair values with the rows of a table: the one place where that is done.

An argument such as the weights, the status or the groups may be a column's name, a Series, an
array or a scalar, and a formula may take a variable from outside the data. Either may cover all
the user's rows or only those of a subset. A pandas object is paired with the rows by label.
Where its labels cannot do that, the user is told.
"""

from collections.abc import Hashable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...aliases import Floats, Ints
from ...messages import DataWarning, listing, suggestion, warn
from .frame import Table, holds_rows, plain
from .imported import is_number, warn_of_compared_zeros
from .text import holds_dates, missing_marks

ByRow: TypeAlias = str | pd.Series | pd.DataFrame | Mapping | ArrayLike
"""A value for each row: a column's name, values by label or by position, or one for all."""


def read_numbers(argument: str, value: ByRow, table: Table) -> Floats:
    """Return the user's `value` as a float for each row of the table; NaN where it is missing.

    It may have any form that `read_column` takes. Dates and labels raise a ValueError that calls it
    by the name `argument`, such as "weights".
    """
    column = read_column(argument, value, table)
    if column.dtype == "category":
        column = plain(column.astype(object))
    if holds_dates(column):
        raise ValueError(
            f"{argument} holds dates or durations, which have no unit.{_naming(value)} Make it a "
            "number, such as duration / pd.Timedelta(days=1)."
        )
    try:
        if column.dtype.kind != "c":
            return column.to_numpy(float, copy=True, na_value=np.nan)
    except (TypeError, ValueError):
        pass
    labels = [repr(cell) for cell in column.dropna().unique().tolist() if not is_number(cell)]
    raise ValueError(
        f"{argument} must hold numbers, but has {listing(labels, 4)}. Convert it with "
        "pd.to_numeric or, for labels, with .map({label: number, ...}), which keeps missing values "
        f"missing. For a file with value labels, see convert_categoricals=False.{_naming(value)}"
    )


def _naming(value: ByRow) -> str:
    """A sentence that names the column behind an argument, if it has a name."""
    name = value if isinstance(value, str) else getattr(value, "name", None)
    return "" if name is None else f" The column is {name!r}."


def read_label_column(argument: str, value: ByRow, table: Table) -> pd.Series:
    """Return `read_column` of a column of labels, and warn of any such as "N/A" or "?".

    Such a label probably means a missing value, but is kept as a label.
    """
    column = read_column(argument, value, table)
    if marks := missing_marks(column.unique().tolist()):
        warn(
            f"Labels of {argument} look like marks for a missing value: {listing(marks)}. Their "
            "rows are taken to belong together. Replace the marks with NaN, or rename them."
            f"{_naming(value)}",
            DataWarning,
        )
    return column


def read_labels(argument: str, value: ByRow, table: Table) -> np.ndarray:
    """Return the user's `value`, such as the strata, as a label for each row of the table, (n,).

    Several columns give a tuple for each row, or None where any of them is missing. `argument`
    names the value in messages.
    """
    columns = [read_label_column(argument, part, table) for part in split_columns(value, table)]
    if len(columns) == 1:
        return columns[0].to_numpy(copy=True)
    labels = np.fromiter(zip(*columns, strict=True), dtype=object, count=len(table))
    for column in columns:
        labels[column.isna().to_numpy()] = None
    return labels


def split_columns(value: ByRow, table: Table) -> list[ByRow]:
    """Split an argument that may have several columns, such as the strata, into a list of them.

    Each is a name, a Series, an array or a list, and one column gives a list of one. The labels and
    the length of `table` tell a list of columns from a list of values by row.
    """
    if isinstance(value, pd.DataFrame):
        return [column for _, column in value.items()]
    if type(value).__module__.startswith("polars") and hasattr(value, "get_columns"):
        return value.get_columns()
    if isinstance(value, np.ndarray) and value.ndim == 2:
        return list(value.T)
    if not isinstance(value, list | tuple) or not len(value):
        return [value]
    names_columns = all(isinstance(part, str) and table.find(part) is not None for part in value)
    if names_columns and len(set(value)) == len(value):
        return list(value)
    if len(value) not in (len(table), len(table.whole)):
        is_column = all(isinstance(part, str) or np.ndim(part) == 1 for part in value)
        return list(value) if is_column else [value]
    if isinstance(value[0], list | tuple):
        return [list(column) for column in zip(*value, strict=True)]
    return [value]


def named_columns(value: ByRow, table: Table) -> tuple[Hashable, ...]:
    """Return the labels of the table's columns that `value` names; () if it gives values."""
    names = [part for part in split_columns(value, table) if isinstance(part, str)]
    return tuple(table.find(name) for name in names if table.find(name) is not None)


def read_column(argument: str, value: ByRow, table: Table) -> pd.Series:
    """Return the user's `value` as a Series with an entry for each row of the table, in order.

    It may be a column's name, a Series or mapping that is paired by label, an array that is paired
    by position, or a scalar. It may cover all the user's rows, or only those of the table's subset.
    `argument` is its name in messages, such as "weights".
    """
    if isinstance(value, str):
        if table.find(value) is None:
            hint = suggestion(value, table.labels)
            raise ValueError(f"{argument} names {value!r}, which is not a column. {hint}")
        return table.column(table.find(value))
    if isinstance(value, pd.DataFrame) and value.shape[1] == 1:
        value = value.iloc[:, 0]
    if isinstance(value, Mapping):
        value = pd.Series(value)
    if isinstance(value, pd.Series):
        warn_of_compared_zeros(argument, value, table.whole)
        column = _paired(argument, value, table)
    else:
        # statsmodels wants the values of a subset's rows only; those of all rows will do too.
        column = cut_to(_as_series(argument, value, len(table)), table.picked, len(table.whole))
    if len(column) != len(table):
        raise ValueError(
            f"{argument} must be a column name, or one value for each of the "
            f"{len(table.whole):,} rows; its shape is {column.shape}."
        )
    return plain(column.rename(argument) if column.name is None else column)


def _as_series(argument: str, value: ArrayLike, nrows: int) -> pd.Series:
    if isinstance(value, pd.Index | pd.api.extensions.ExtensionArray):
        return pd.Series(value.array if isinstance(value, pd.Index) else value)
    array = np.asarray(value)
    if array.dtype.kind == "U":  # NumPy has made text of any NaN among the labels.
        array = np.array(value, dtype=object)
    if array.ndim == 0:
        return pd.Series(np.full(nrows, array))
    if array.size != max(array.shape):
        raise ValueError(f"{argument} must be one column, but its shape is {array.shape}.")
    series = pd.Series(array.ravel())
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        return series.mask(np.ravel(value.mask))
    return series


def _paired(argument: str, values: pd.Series, table: Table) -> pd.Series:
    """Return the values of a Series argument for the table's rows, by label where possible.

    Unlike a variable of the formula, the Series may lack some of the data's labels, which gives
    NaN, or have one value for a label that the data repeats. `argument` names it in messages.
    """
    index = table.whole.index
    if values.index.equals(table.frame.index):
        return values
    if values.index.equals(index):
        return values.iloc[table.picked]
    shared = values.index.isin(index).all() or table.frame.index.isin(values.index).all()
    # Repeated labels of the data say nothing about a Series with as many values.
    if not (values.index.is_unique and shared and (index.is_unique or len(values) != len(index))):
        return aligned(argument, within_subset(argument, values, table), table)
    ordered = values.reindex(table.frame.index)
    positional = cut_to(values, table.picked, len(index))
    if len(positional) == len(table) and not positional.set_axis(ordered.index).equals(ordered):
        _warn_of_order(argument)
    return ordered


def cut_to(value: Any, picked: Ints | None, rows_given: int) -> Any:
    """Return the rows at the positions `picked`, if `value` has all the user's `rows_given` rows.

    Any other value is returned as it is, and so is any value if `picked` is None or has
    `rows_given` entries.
    """
    if picked is None or len(picked) == rows_given or not holds_rows(value, rows_given):
        return value
    if isinstance(value, list):
        return [value[i] for i in picked]
    return value.iloc[picked] if isinstance(value, pd.Series | pd.DataFrame) else value[picked]


def within_subset(name: Hashable, value: object, table: Table) -> object:
    """Return the rows of the table's subset from a value that has all the user's rows.

    A pandas object is paired by label, and anything else by position. A value of another length is
    returned as it is. `name` is for the messages.
    """
    rows_given = len(table.whole)
    if isinstance(value, pd.Series | pd.DataFrame) and len(value) == rows_given != len(table):
        ordered = aligned(name or "A variable", value, table.take(None))
        return ordered.iloc[table.picked].set_axis(table.frame.index)
    return cut_to(value, table.picked, rows_given)


def by_label(value: Any, table: Table) -> Any:
    """Return a pandas `value` in the order of the table's rows, matched by their labels.

    That needs the table to have the user's own labels, both indexes to be unique, and `value` to
    have every label of the table. In any other case `value` is returned as it is.
    """
    index = table.frame.index
    distinct = _is_foreign(value, table) and index.is_unique and value.index.is_unique
    return value.reindex(index) if distinct and index.isin(value.index).all() else value


def aligned(name: Hashable, value: Any, table: Table) -> Any:
    """Return `value` in the order of the table's rows, and report any mismatch of labels.

    A pandas object with a value for each row is paired by label, or else by position, with a
    warning if its index is not the data's. An index that matches only in part is refused, unless it
    is the default one. `name` is for the messages.
    """
    index, ordered = table.frame.index, by_label(value, table)
    if not _is_foreign(value, table) or len(value) != len(index):
        return ordered
    if ordered is not value:
        _warn_of_order(name)
    elif index.isin(value.index).any() and not value.index.equals(pd.RangeIndex(len(index))):
        raise ValueError(
            f"The index of {name} does not match the data's, so its values cannot be paired "
            "with the rows. Put it in the data and name its column or, if the order is the "
            "same, use .to_numpy() to pair them by position."
        )
    else:
        warn(
            f"The index of {name} is not the data's, so its values are paired with the rows by "
            "position. Use .to_numpy() to silence this.",
            DataWarning,
        )
    return ordered


def _is_foreign(value: object, table: Table) -> bool:
    """Return whether `value` is a pandas object whose index differs from a labelled table's."""
    if not (table.labelled and isinstance(value, pd.Series | pd.DataFrame)):
        return False
    return not value.index.equals(table.frame.index)


def _warn_of_order(name: Hashable) -> None:
    warn(
        f"The index of {name} has the data's labels in another order. Values are paired with "
        "rows by label, not by position. Use .to_numpy() for position, or .loc[data.index] to "
        "silence this.",
        DataWarning,
    )
