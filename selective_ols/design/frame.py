"""Read the user's table: one pandas frame, with columns of plain types."""

import numbers
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ..arrays import Ints
from ..messages import listing

_NUMBER_KINDS = ("integer", "floating", "mixed-integer-float", "decimal")
_DATE_KINDS = ("datetime64", "datetime", "date", "timedelta64", "timedelta", "time", "period")
_FEW_VALUES = 10
_NUMBER_LIKE = r"[\s$€£<>~(]*[-+−]?[\s$€£]*\.?\d[\d.,'\s]*(?:[eE][-+]?\d+)?[\s%$€£)]*"
_DATE_LIKE = r"\s*(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d\d){1,2})(?:[ T]\d.*)?\s*"


class Table:
    """A view of the user's data that never writes to it."""

    def __init__(self, data: Any) -> None:
        self.frame, self.matrices = _as_frame(data)
        self.labels: list[Hashable] = [
            label.item() if isinstance(label, np.generic) else label for label in self.frame.columns
        ]
        self._positions: dict[Hashable, list[int]] = {}
        for position, label in enumerate(self.labels):
            self._positions.setdefault(label, []).append(position)
        self._raw = [column for _, column in self.frame.items()]
        self._columns: dict[Hashable, pd.Series] = {}

    def __len__(self) -> int:
        return len(self.frame)

    def find(self, name: Hashable) -> Hashable | None:
        """The label of the column called `name`, or printed as `name`."""
        if name in self._positions:
            return name
        return next((k for k in self.labels if not isinstance(k, str) and str(k) == name), None)

    def column(self, label: Hashable) -> pd.Series:
        """A column with a NumPy or categorical type, and NaN where it is missing."""
        if label not in self._columns:
            if len(self._positions[label]) > 1:
                raise ValueError(
                    f"The data has duplicate column names: {label!r} names "
                    f"{len(self._positions[label])} columns. Rename or drop all but one."
                )
            self._columns[label] = plain(self._raw[self._positions[label][0]])
        return self._columns[label]

    def positions(self, subset: Any) -> Ints:
        """The positions of the rows that ``frame.loc[subset]`` picks."""
        if callable(subset):
            subset = subset(self.frame)
        if isinstance(subset, pd.Series) and subset.index.equals(self.frame.index):
            subset = subset.fillna(False).to_numpy(bool) if types.is_bool_dtype(subset) else subset
        try:
            return np.atleast_1d(pd.Series(np.arange(len(self)), self.frame.index).loc[subset])
        except (KeyError, IndexError, TypeError, ValueError, pd.errors.IndexingError) as error:
            raise ValueError(
                f"subset must be row labels, or one True or False for each row of the data: {error}"
            ) from None


def _as_frame(data: Any) -> tuple[pd.DataFrame, dict[Any, Any]]:
    """The data as a frame, and those entries of a mapping that are not columns."""
    if isinstance(data, pd.DataFrame):
        return data, {}
    if type(data).__module__.startswith("polars") and hasattr(data, "lazy"):
        return pd.DataFrame({s.name: _from_polars(s) for s in data.lazy().collect()}), {}
    if isinstance(data, np.ndarray) and data.dtype.names:
        return pd.DataFrame(data), {}
    if isinstance(data, Mapping):
        columns = {k: v for k, v in data.items() if np.ndim(v) == 1}
        others = {k: v for k, v in data.items() if k not in columns}
        lengths = {k: len(v) for k, v in data.items() if np.ndim(v)}
        if len(set(lengths.values())) > 1:
            sizes = listing(f"{k!r} has {size}" for k, size in lengths.items())
            raise ValueError(f"The columns differ in length: {sizes}. Give each one value a row.")
        if not lengths:
            return pd.DataFrame(dict(data), index=[0]), {}
        return pd.DataFrame(
            columns or None, None if columns else range(*{*lengths.values()})
        ), others
    if hasattr(data, "to_pandas"):
        return _as_frame(data.to_pandas())
    raise TypeError(
        "data must be a pandas or polars DataFrame, or a dict of arrays, "
        f"not {type(data).__name__}."
    )


def _from_polars(column: Any) -> Any:
    """Convert without pyarrow, which polars' own conversion needs."""
    if hasattr(column.dtype, "categories") and type(column.dtype).__name__ == "Enum":
        return pd.Categorical(column.to_list(), column.dtype.categories.to_list())
    if type(column.dtype).__name__ == "Categorical":
        return pd.Categorical(column.to_list())
    if column.dtype.is_integer() and column.null_count():
        return pd.array(column.to_list(), dtype="Int64")
    return column.to_numpy()


def plain(column: pd.Series) -> pd.Series:
    """Convert nullable, Arrow and object columns to the NumPy type that their values have."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype) or dtype.kind in "mM":
        return column
    if isinstance(dtype, np.dtype) and dtype.kind != "O":
        # Narrow types would overflow or round in a formula's arithmetic.
        narrow = dtype.kind in "iuf" and dtype.itemsize < 8
        return column.astype(float if dtype.kind == "f" else np.int64) if narrow else column
    missing = column.isna().to_numpy()
    values = column.to_numpy(dtype=object, copy=True)
    values[missing] = np.nan
    if str(dtype).startswith("dictionary"):
        return pd.Series(pd.Categorical(values), column.index)
    kind = types.infer_dtype(values[~missing])
    if kind.startswith("mixed") and all(isinstance(v, numbers.Number) for v in values[~missing]):
        kind = "floating"
    if kind == "mixed" and not all(map(types.is_hashable, values)):
        raise ValueError(f"Column {column.name} holds lists or the like. Give it one value a row.")
    if missing.all() or kind in _NUMBER_KINDS:
        whole = kind == "integer"
        fits = whole and not missing.any() and np.abs(values).max() < 2**63
        result = pd.Series(values.astype(np.int64 if fits else float), column.index)
        result.attrs["whole"] = whole
        return result
    if kind == "boolean" and not missing.any():
        return pd.Series(values.astype(bool), column.index)
    return pd.Series(values, column.index, dtype=object)


def _many(distinct: pd.Series, column: pd.Series) -> bool:
    return len(distinct) > max(min(_FEW_VALUES, len(column) // 2), 4)


def _distinct_text(column: pd.Series) -> pd.Series:
    return pd.Series([str(v) for v in column.unique() if not pd.isna(v)], dtype=object)


def text_to_numbers(column: pd.Series, always: bool = False) -> pd.Series:
    """Read text as numbers if every value is one, and there are many or `always` is set.

    Few values, or leading zeros, mark the codes of a factor.
    """
    if column.dtype != object:
        return column
    distinct = _distinct_text(column).str.strip()
    distinct = distinct[distinct != ""]
    if not always and (not _many(distinct, column) or distinct.str.match(r"0\d+$").any()):
        return column
    if pd.to_numeric(distinct, errors="coerce").isna().any():
        return column
    return column.map(lambda value: float(str(value).strip() or "nan")).astype(float)


def check_not_date(name: str, column: pd.Series) -> None:
    """Refuse dates, which would silently become one dummy for each day."""
    dated = column.dtype.kind in "mM"
    if column.dtype == object:
        distinct = _distinct_text(column)
        dated = types.infer_dtype(column) in _DATE_KINDS or (
            _many(distinct, column) and distinct.str.fullmatch(_DATE_LIKE).mean() > 0.5
        )
    if dated:
        raise ValueError(
            f"Column {name} holds dates or times. Convert it to a number, such as the days since "
            f"the first date, write C({name}) for one level per date, or leave it out."
        )


def check_not_spoilt_numbers(name: str, column: pd.Series) -> None:
    """Refuse text that is mostly numbers, which would silently become a factor."""
    if column.dtype != object:
        return
    distinct = _distinct_text(column)
    if _many(distinct, column) and distinct.str.fullmatch(_NUMBER_LIKE).mean() > 0.5:
        odd = distinct[pd.to_numeric(distinct.str.strip(), errors="coerce").isna()]
        cause = f"; these are not: {listing(map(repr, odd), 4)}" if len(odd) else ""
        raise ValueError(
            f"Column {name} is text, but most of its {len(distinct):,} distinct values look like "
            f"numbers{cause}. Convert it to numbers (see na_values=, decimal= and thousands= of "
            f"pd.read_csv, or pd.to_numeric), or write C({name}) if it is a factor."
        )
