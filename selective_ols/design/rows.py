"""Arguments that hold one value a row, and which rows enter the fit."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats
from ..messages import DataWarning, listing, suggestion, warn
from .frame import Table, plain, warn_of_order


def read_per_row(argument: str, value: Any, table: Table) -> Any:
    """A column's name, a Series, an array or a scalar, as a value for each row of the table.

    Strata are labels; every other argument holds numbers.
    """
    column = _as_column(argument, value, table)
    if argument == "strata":
        return column.to_numpy(copy=True)
    try:
        return column.to_numpy(float, copy=True, na_value=np.nan)
    except (TypeError, ValueError):
        raise ValueError(
            f"{argument} must hold numbers. Convert it, with pd.to_numeric or a comparison."
        ) from None


def _as_column(argument: str, value: Any, table: Table) -> pd.Series:
    if isinstance(value, str):
        if table.find(value) is None:
            hint = suggestion(value, table.labels)
            raise ValueError(f"{argument} names {value!r}, which is not a column. {hint}")
        return table.column(table.find(value))
    if isinstance(value, pd.DataFrame) and value.shape[1] == 1:
        value = value.iloc[:, 0]
    if isinstance(value, pd.Series) and _has_labels_of(value.index, table):
        ordered = value.reindex(table.frame.index)
        given = value.iloc[table.picked] if len(table) < len(value) == len(table.whole) else value
        if len(given) == len(ordered) and not given.set_axis(ordered.index).equals(ordered):
            warn_of_order(argument)
        return plain(ordered)
    if not isinstance(value, pd.Series):
        array = np.asarray(value)
        value = pd.Series(np.full(len(table), array) if array.ndim == 0 else array.ravel())
    # statsmodels wants the values of a subset's rows only; those of all rows will do too.
    if len(value) == len(table.whole) != len(table):
        value = value.iloc[table.picked]
    if len(value) != len(table):
        raise ValueError(
            f"{argument} must be a column name, or one value for each of the "
            f"{len(table.whole):,} rows; it has {len(value):,}."
        )
    return plain(value)


def _has_labels_of(labels: pd.Index, table: Table) -> bool:
    index = table.whole.index
    shared = labels.isin(index).all() or index.isin(labels).all()
    # Repeated labels of the data say nothing about a Series with as many values.
    return labels.is_unique and shared and (index.is_unique or len(labels) != len(index))


def weighted_rows(weights: Mapping[str, Floats], nrows: int) -> tuple[Bools, list[str]]:
    """The rows whose weights are not 0, and a note on the others."""
    zero = np.zeros(nrows, dtype=bool)
    for values in weights.values():
        zero |= values == 0
    if zero.all():
        raise ValueError(f"No rows are left to fit: {listing(weights)} is 0 in all of them.")
    return ~zero, [f"{zero.sum():,} of {nrows:,} rows left out for a weight of 0."] * int(
        zero.any()
    )


def check_weights(argument: str, values: Floats) -> None:
    if not (np.isfinite(values) & (values > 0)).all():
        raise ValueError(f"{argument} must be finite and not negative. Correct or drop these rows.")


def complete_rows(
    gaps: Mapping[str, Bools], wanted: Bools, missing: str
) -> tuple[Bools, list[str]]:
    """The wanted rows without a missing value, and a note. `gaps` marks wanted rows only."""
    causes = sorted((name for name in gaps if gaps[name].any()), key=lambda k: -gaps[k].sum())
    if not causes:
        return wanted, []
    dropped = np.logical_or.reduce(list(gaps.values()))
    where = listing(f"{name} ({gaps[name].sum():,})" for name in causes)
    if missing != "drop":
        raise ValueError(f"There are missing values in {where}. Fill them, or use missing='drop'.")
    if dropped.sum() == wanted.sum():
        raise ValueError(
            f"No rows are left after dropping missing values in {where}. "
            "Fill these columns in, or leave them out of the formula."
        )
    note = f"{dropped.sum():,} of {len(wanted):,} rows dropped for missing values in {where}."
    if dropped.mean() > 0.5:
        warn(
            f"{note} Leave such columns out ('- {causes[0]}') or fill them in. If a gap stands "
            "for a level, as when pd.read_csv has read 'None' or 'NA', use .fillna('None').",
            DataWarning,
        )
    return wanted & ~dropped, [note]
