"""Read the user's table: one pandas frame, with columns of plain types."""

import copy
import numbers
from collections.abc import Callable, Hashable, Mapping
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from pandas.api import types

from ...aliases import Ints
from ...messages import listing
from .imported import mended_cells, warn_of_compared_zeros, with_true_zeros

_NUMBER_KINDS = ("integer", "floating", "mixed-integer-float", "decimal")


class _ConvertsToPandas(Protocol):
    """A table of another library, such as polars or pyarrow."""

    def to_pandas(self) -> pd.DataFrame: ...


Data: TypeAlias = pd.DataFrame | Mapping | list[Mapping] | NDArray[np.void] | _ConvertsToPandas
"""The user's table: a frame, columns by name, or records."""
Subset: TypeAlias = pd.Series | ArrayLike | Callable[[pd.DataFrame], ArrayLike]
"""What ``frame.loc`` takes to pick rows."""
Rows: TypeAlias = Ints | slice
"""Some rows, by position."""


class Table:
    """A view of the user's data, or of a `subset` of its rows, that never writes to it.

    Attributes
    ----------
    frame, labels
        This table's rows as a DataFrame, and the labels of its columns.
    whole, picked
        The frame before `subset`, and the positions in it of this table's rows.
    matrices
        If the data is a mapping, its entries that are not columns, such as 2-D arrays.
    labelled
        Whether the rows' labels are the user's, which they are if pandas objects were given.
    """

    def __init__(self, data: Data, subset: Subset | None = None) -> None:
        self.whole, self.matrices = _as_frame(data)
        parts = data.values() if isinstance(data, Mapping) else [data]
        self.labelled = any(isinstance(part, pd.DataFrame | pd.Series) for part in parts)
        self._pick(None if subset is None else self._positions_of(subset))
        self.labels: list[Hashable] = [
            label.item() if isinstance(label, np.generic) else label for label in self.whole.columns
        ]
        self._positions: dict[Hashable, list[int]] = {}
        for position, label in enumerate(self.labels):
            self._positions.setdefault(label, []).append(position)

    def _pick(self, positions: Ints | None) -> None:
        self.picked = np.arange(len(self.whole)) if positions is None else positions
        self.frame = self.whole if positions is None else self.whole.iloc[positions]
        self._raw = [column for _, column in self.frame.items()]
        self._columns: dict[Hashable, pd.Series] = {}

    def __len__(self) -> int:
        return len(self.frame)

    def find(self, name: Hashable) -> Hashable | None:
        """Return the label of the column called or printed as `name`; None if there is none."""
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

    def take(self, positions: Ints | None) -> "Table":
        """Return the table of the rows at `positions` in the whole frame; with None, of all."""
        part = copy.copy(self)
        part._pick(positions)
        return part

    def with_column(self, label: Hashable, column: pd.Series) -> "Table":
        """This table with other values in one column."""
        changed = copy.copy(self)
        changed._columns = {**self._columns, label: column}
        return changed

    def _positions_of(self, subset: Subset) -> Ints:
        """The positions of the rows that ``frame.loc[subset]`` picks."""
        frame = self.whole
        if callable(subset):
            subset = subset(frame)
        warn_of_compared_zeros("subset", subset, frame)
        if len(frame) > 2 and holds_rows(subset, len(frame)) and _holds_flags(subset):
            raise ValueError(
                f"{getattr(subset, 'name', None) or 'subset'} holds 0 and 1, which subset would "
                "take for row labels. Add == 1 to it."
            )
        if isinstance(subset, pd.Series) and subset.index.equals(frame.index):
            subset = subset.fillna(False).to_numpy(bool) if types.is_bool_dtype(subset) else subset
        try:
            return np.atleast_1d(pd.Series(np.arange(len(frame)), frame.index).loc[subset])
        except (KeyError, IndexError, TypeError, ValueError, pd.errors.IndexingError) as error:
            raise ValueError(
                f"subset must be row labels, or one True or False for each row of the data: {error}"
            ) from None


def _holds_flags(values: ArrayLike) -> bool:
    """Whether `values` is one column of numbers, not booleans, that are all 0, 1 or missing."""
    if np.ndim(values) != 1:
        return False
    column = plain(pd.Series(np.asarray(values), name="subset"))
    return column.dtype.kind in "iuf" and bool(column.dropna().isin([0, 1]).all())


def holds_rows(value: object, nrows: int) -> bool:
    """Return whether `value` is a list or an array whose length is `nrows`."""
    shape = (len(value),) if isinstance(value, list) else getattr(value, "shape", ())
    return isinstance(shape, tuple) and shape[:1] == (nrows,)


def _as_frame(data: Data) -> tuple[pd.DataFrame, dict[Hashable, ArrayLike]]:
    """The data as a frame, and those entries of a mapping that are not columns."""
    if isinstance(data, pd.DataFrame):
        return data.copy(deep=False), {}
    if type(data).__module__.startswith("polars") and hasattr(data, "lazy"):
        return pd.DataFrame({s.name: _from_polars(s) for s in data.lazy().collect()}), {}
    if isinstance(data, np.ndarray | np.void) and data.dtype.names:
        return pd.DataFrame(np.atleast_1d(data)), {}
    if isinstance(data, list) and data and all(isinstance(row, Mapping) for row in data):
        return pd.DataFrame(data), {}
    if isinstance(data, Mapping):
        # DataFrame.to_dict() gives a dict of labelled values for each column.
        data = {k: pd.Series(v) if isinstance(v, Mapping) else v for k, v in data.items()}
        columns = {k: v for k, v in data.items() if np.ndim(v) == 1}
        others = {k: v for k, v in data.items() if k not in columns}
        lengths = {k: len(v) for k, v in data.items() if np.ndim(v)}
        if len(set(lengths.values())) > 1:
            sizes = listing(f"{k!r} has {size}" for k, size in lengths.items())
            raise ValueError(f"The columns differ in length: {sizes}. Give each one value a row.")
        if not lengths:
            return pd.DataFrame(dict(data), index=[0]), {}
        index = None if columns else range(max(lengths.values()))
        return pd.DataFrame(columns or None, index), others
    if hasattr(data, "to_pandas"):
        return _as_frame(data.to_pandas())
    raise TypeError(
        "data must be a pandas or polars DataFrame, or a dict of arrays, "
        f"not {type(data).__name__}."
    )


def _from_polars(column: Any) -> ArrayLike:
    """Convert without pyarrow, which polars' own conversion needs."""
    if hasattr(column.dtype, "categories") and type(column.dtype).__name__ == "Enum":
        return pd.Categorical(column.to_list(), column.dtype.categories.to_list())
    if type(column.dtype).__name__ == "Categorical":
        return pd.Categorical(column.to_list())
    if column.dtype.is_integer() and column.null_count():
        return pd.array(column.to_list(), dtype="Int64")
    return column.to_numpy()


def plain(column: pd.Series) -> pd.Series:
    """Return a column with the NumPy type that its values have, and NaN where one is missing.

    Nullable, Arrow and object columns are converted, and narrow numbers widened to 64 bits.
    Categories and dates keep their type. SAS's tiny zeros become 0, and cells of mixed types go
    through `mended_cells`. Where integers had to become floats, ``attrs["whole"]`` is True.
    """
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return _with_plain_categories(column)
    if dtype.kind in "mM":
        return column
    if dtype == np.float64:
        return with_true_zeros(column)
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
    if kind in ("mixed", "mixed-integer"):
        values = mended_cells(column.name, values)
        missing = pd.isna(values)
        kind = types.infer_dtype(values[~missing])
    if kind.startswith("mixed") and all(isinstance(v, numbers.Number) for v in values[~missing]):
        kind = "floating"
    if missing.all() or kind in _NUMBER_KINDS:
        whole = kind == "integer"
        fits = whole and not missing.any() and np.abs(values).max() < 2**63
        result = pd.Series(values.astype(np.int64 if fits else float), column.index)
        result = with_true_zeros(result)
        result.attrs["whole"] = whole
        return result
    if kind == "boolean" and not missing.any():
        return pd.Series(values.astype(bool), column.index)
    return pd.Series(values, column.index, dtype=object)


def _with_plain_categories(column: pd.Series) -> pd.Series:
    """Return a categorical column with its categories put through `plain`, merging equal ones."""
    given = column.cat.categories
    if not given.inferred_type.startswith(("floating", "mixed")):
        return column
    mended = plain(pd.Series(given.to_numpy(), name=column.name))
    if mended.tolist() == given.tolist():
        return column
    new_codes, categories = pd.factorize(mended)
    codes = np.append(new_codes, -1)[column.cat.codes]  # A missing value keeps its code of -1.
    return pd.Series(pd.Categorical.from_codes(codes, categories, column.cat.ordered), column.index)
