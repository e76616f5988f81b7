"""New data for a prediction, in any form, as rows of a design matrix and values by row."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..aliases import Floats, Keywords
from ..messages import listing, warn
from .coding import Coding
from .data.frame import Data, Table
from .data.per_row import ByRow, read_numbers
from .design import FROM_ARRAYS, FROM_FORMULA
from .formula.terms import variables_of
from .rows_used import table_of_rows_used

Exog: TypeAlias = Data | pd.Series | ArrayLike
"""New rows: a table of variables, one row of them, or a design matrix."""

_WITHOUT = {
    "exposure": ("for an exposure of 1", "exposure=1"),
    "offset": ("for an offset of 0", "offset=0"),
}


class NewRows:
    """The rows to predict for: those of `exog` or, without it, those of the fit.

    `coding` describes the selected model's columns. `exog` and `transform` are as in `design_rows`.

    Attributes
    ----------
    matrix, index
        Their design matrix and their labels. Both are None for the rows of the fit, and `index`
        is None too for a design matrix that is not a DataFrame.
    """

    def __init__(self, coding: Coding, exog: Exog | None, transform: bool) -> None:
        self._design = coding.design
        self.matrix: Floats | None = None
        self.index: pd.Index | None = None
        if exog is None:
            self._design.require_rows()
            self._table = table_of_rows_used(self._design)
            return
        self.matrix, self.index = design_rows(coding, exog, transform)
        if _needs_coding(coding, exog, transform):
            self._table = _as_table(coding, exog)
        elif self.index is None:
            self._table = Table({"": self.matrix})
        else:
            self._table = Table(pd.DataFrame(index=self.index))

    def read(
        self,
        argument: str,
        value: ByRow | None,
        reader: Callable[[str, ByRow, Table], np.ndarray] = read_numbers,
    ) -> np.ndarray | None:
        """Return the user's `value` as an array with an entry for each row; None for None.

        `value` may be a column's name, values or a scalar, and `argument` names it in error
        messages. `reader` does the reading, by default as numbers.
        """
        return None if value is None else reader(argument, value, self._table)

    def has_columns_of(self, argument: str) -> bool:
        """Whether the fit's `argument`, such as "strata", named columns that these rows have."""
        labels = self._design.arguments.get(argument)
        return bool(labels) and all(self._table.find(label) is not None for label in labels or ())

    def with_shifts(self, arguments: Keywords) -> dict[str, Any]:
        """Return a call's `arguments`, with any exposure and offset as arrays for these rows."""
        others = {name: value for name, value in arguments.items() if name not in _WITHOUT}
        shifts = {name: self.shift(name, arguments.get(name)) for name in _WITHOUT}
        return {**others, **{name: values for name, values in shifts.items() if values is not None}}

    def shift(self, argument: str, value: ByRow | None) -> Floats | None:
        """Return the user's `value` of the exposure or offset as a number for each of these rows.

        `argument` is "exposure" or "offset". A `value` of None gives None, with a warning if the
        fit had that argument and the rows are new.
        """
        labels = self._design.arguments.get(argument)
        if value is None and labels is not None and self.matrix is not None:
            meaning, neutral = _WITHOUT[argument]
            given = repr(str(labels[0])) if labels else "values"
            warn(
                f"The model has an {argument}, but predict was given none, so these predictions "
                f"are {meaning}. Give {argument}={given}, or {neutral} to silence this."
            )
        return self.read(argument, value)


def design_rows(coding: Coding, exog: Exog, transform: bool) -> tuple[Floats, pd.Index | None]:
    """Return the model's design matrix for new data, and the labels of its rows or None.

    `coding` describes the model's columns. With `transform`, `exog` holds the formula's variables
    or, after a fit from arrays, that fit's columns. Without it, `exog` is already a design matrix,
    whose columns are matched by label if possible, and else by position.
    """
    if _needs_coding(coding, exog, transform):
        table = _as_table(coding, exog)
        return coding.on(table), table.frame.index
    index = exog.index if isinstance(exog, pd.DataFrame) else None
    matrix = None if transform else _by_label(coding, exog)
    return _by_position(coding, exog, transform) if matrix is None else matrix, index


def _needs_coding(coding: Coding, exog: Exog, transform: bool) -> bool:
    """Whether `exog` holds variables for the formula to evaluate, and not ready columns.

    That needs `transform`, as given to ``predict``. After a fit from arrays it also needs labels,
    since a bare array then holds that fit's columns.
    """
    is_labelled = holds_table(exog) or isinstance(exog, pd.Series)
    return transform and (is_labelled or FROM_ARRAYS not in coding.design.fit_columns)


def holds_table(value: object) -> bool:
    """Whether a value is data with named columns, and not an array."""
    is_records = isinstance(value, list) and any(isinstance(row, Mapping) for row in value[:1])
    has_fields = getattr(getattr(value, "dtype", None), "names", None)
    # The class is asked first, since polars warns when a lazy frame is asked for its columns.
    has_columns = hasattr(type(value), "columns") or hasattr(value, "columns")
    return bool(isinstance(value, Mapping) or has_columns or is_records or has_fields)


def _as_table(coding: Coding, exog: Exog) -> Table:
    """Return new data as a `Table`. A Series is one row, unless `_is_column` says otherwise."""
    if isinstance(exog, pd.Series):
        exog = exog.to_frame() if _is_column(coding, exog) else exog.to_frame().T
    try:
        return Table(exog)
    except TypeError as error:
        raise TypeError(f"exog: {error} For a design matrix, pass transform=False.") from None


def _by_label(coding: Coding, exog: Exog) -> Floats | None:
    """Return the columns of the model `coding`, picked from `exog` by label; None without them.

    The labels may be those of the coefficients, or those of the user's fit from arrays. If some are
    absent, and one of the others is out of place, raise ValueError.
    """
    frame = exog.to_frame().T if isinstance(exog, pd.Series) else exog
    if not hasattr(frame, "columns") or isinstance(frame.columns, pd.RangeIndex):
        return None
    given = [str(label) for label in frame.columns]
    label_of = dict(coding.design.fit_columns.get(FROM_ARRAYS, ()))
    for wanted in ([str(label_of.get(name, name)) for name in coding.names], coding.names):
        if all(given.count(label) == 1 for label in wanted):
            return np.asarray(frame)[:, [given.index(label) for label in wanted]].astype(float)
    pairs = zip(given, coding.names, strict=False)
    if misplaced := [label for label, name in pairs if label != name and label in coding.names]:
        raise ValueError(
            f"exog has {listing(misplaced)} in another place than params has, and cannot be read "
            f"by its labels either. Give it one column for each of {listing(coding.names, 30)}."
        )
    return None


def _by_position(coding: Coding, exog: Exog, transform: bool) -> Floats:
    """Return the design matrix, in the order of `params`, from an `exog` read by position.

    `exog` has the columns of the user's fit from arrays or, without `transform`, those of `params`.
    """
    arrays, width = coding.design.fit_columns.get(FROM_ARRAYS, ()), len(coding.names)
    of_fit = [name for name, _ in arrays]
    # A stage after a comparison can add other columns. An intercept needs none.
    if not set(coding.names) <= {*of_fit, "Intercept"}:
        arrays, of_fit = (), []
    matrix = np.asarray(exog, dtype=float)
    shape = matrix.shape
    if matrix.ndim < 2:
        is_column = (len(arrays) if transform else width) == 1
        matrix = matrix.reshape(-1, 1) if is_column else matrix.reshape(1, -1)
    if not transform and matrix.shape[1:] == (width,):
        of_fit = of_fit or [label for _, label in coding.design.fit_columns.get(FROM_FORMULA, ())]
        return _in_order_of_params(matrix, coding.names, of_fit)
    if arrays and matrix.shape[1:] == (len(arrays),):
        matrix, of_fit = np.column_stack([matrix, np.ones(len(matrix))]), [*of_fit, "Intercept"]
        return matrix[:, [of_fit.index(name) for name in coding.names]]
    whole = f"it needs the fit's columns, {listing((k for _, k in arrays), 30)}, or else "
    raise ValueError(
        f"exog has the shape {shape}, but {whole if arrays else ''}with transform=False "
        f"it needs one column for each of the selected model's {width} coefficients: "
        f"{listing(coding.names, 30)}."
    )


def _in_order_of_params(matrix: Floats, names: list[str], of_fit: list[str | None]) -> Floats:
    """Return `matrix` with its columns in the order of `names`, the selected coefficients.

    `of_fit` names the columns of the user's fit. If that had another order, the place of the column
    of ones shows which of the two orders `matrix` has. Several columns of ones in those places
    raise ValueError. Without such a sign, `matrix` is returned as it is, with a warning if it could
    be the fit's whole matrix in its other order.
    """
    kept = [name for name in of_fit if name in names]
    if kept == names or len(kept) < len(names):
        return matrix
    moved = matrix[:, [kept.index(name) for name in names]]
    if np.array_equal(moved, matrix, equal_nan=True):
        return matrix
    doubt = (
        f"params has the order {listing(names, 30)}, but the fit had {listing(kept, 30)}. Give "
        "exog as a DataFrame with these labels, to show which order it has."
    )
    if names[0] == "Intercept" != kept[0]:
        as_params, as_fit = (np.all((m[:, 0] == 1) | np.isnan(m[:, 0])) for m in (matrix, moved))
        if as_params and as_fit:
            raise ValueError(f"exog has several columns of ones. {doubt}")
        if as_params or as_fit:
            return matrix if as_params else moved
    if len(kept) == len(of_fit):
        warn(f"exog is read in the order of params. {doubt}")
    return matrix


def _is_column(coding: Coding, series: pd.Series) -> bool:
    """Whether a Series holds one variable for many rows, rather than one row."""
    design = coding.design
    variables = [design.variables[name] for name in variables_of(coding.terms)]
    needed = {label for v in variables for label in v.expression.columns.values()}
    if needed:
        return needed == {series.name}
    known = {label for v in design.all_variables for label in v.expression.columns.values()}
    return known.isdisjoint(series.index)
