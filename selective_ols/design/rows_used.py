"""The rows that a design used, as a table again.

On that table its formula can be evaluated anew, and values by row can be read that arrive after
the design is built: cluster labels, and other responses.
"""

import re
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..aliases import Floats, Ints
from ..messages import listing
from .data.frame import Rows, Table
from .data.per_row import (
    ByRow,
    by_label,
    cut_to,
    named_columns,
    read_label_column,
    read_numbers,
    split_columns,
)
from .data.text import text_to_numbers
from .design import Design
from .variables.variable import Variable

_PLAIN_FACTOR = re.compile(r"C\(_column0(,.*)?\)")


def read_inputs(
    variables: Iterable[Variable], table: Table, rows: Rows
) -> dict[Hashable, pd.Series]:
    """Return copies of the columns that the variables' expressions read, by label, on `rows`.

    A variable that is just a column adds nothing, since it holds its own values.
    """
    inputs: dict[Hashable, pd.Series] = {}
    for expression in (v.expression for v in variables if v.expression.label is None):
        for key, label in expression.columns.items():
            column = table.column(label)
            if key not in expression.numeric:
                inputs[label] = column
            elif label not in inputs:
                inputs[label] = text_to_numbers(column, always=True)
        for name in expression.per_row:
            value = expression.scope[name]
            if np.ndim(value) == 1:
                inputs[name] = pd.Series(by_label(value, table))
    return {label: _in_use(column.iloc[rows]) for label, column in inputs.items()}


def _in_use(column: pd.Series) -> pd.Series:
    column = column.copy().reset_index(drop=True)
    return column.cat.remove_unused_categories() if column.dtype == "category" else column


def rows_used(design: Design) -> pd.DataFrame:
    """The rows used: with all the user's columns if their frame is at hand, else the formula's."""
    if design.frame is None or design.used is None:
        columns = _columns(design)
        frame = pd.DataFrame(dict(enumerate(columns.values())), design.index)
        return frame.set_axis(pd.Index(list(columns), tupleize_cols=False), axis=1)
    whole = np.array_equal(design.used, np.arange(len(design.frame)))
    frame = design.frame if whole else design.frame.iloc[design.used]
    # An expression such as x > 0 must see SAS's zeros as we did.
    compared = {label for label, column in design.inputs.items() if column.dtype.kind == "f"}
    odd = [
        position
        for position, (label, dtype) in enumerate(frame.dtypes.items())
        if label in compared or not isinstance(dtype, np.dtype) or dtype.kind == "O"
    ]
    if odd:
        # Text that was read as numbers, nullable types and unused categories would mislead patsy.
        columns = _columns(design)
        frame = frame.copy(deep=False)
        for i in odd:
            column = columns.get(frame.columns[i])
            if column is not None and (column.dtype.kind != "O" or _misleads(frame.iloc[:, i])):
                frame.isetitem(i, column)
    return frame


def _misleads(labels: pd.Series) -> bool:
    """Whether a column is categorical or of mixed types, so that patsy may find other levels."""
    return labels.dtype == "category" or pd.api.types.infer_dtype(labels).startswith("mixed")


def _columns(design: Design) -> dict[Hashable, pd.Series | pd.Categorical | np.ndarray]:
    """Return the formula's input columns on the rows used, by label, as the design read them."""
    columns = {}
    for variable in design.all_variables:
        expression = variable.expression
        if expression.label is not None:
            columns[expression.label] = _values(variable)
        elif _PLAIN_FACTOR.fullmatch(expression.code) and len(expression.columns) == 1:
            columns.setdefault(expression.columns["_column0"], _values(variable))
    return columns | {k: column.set_axis(design.index) for k, column in design.inputs.items()}


def _values(variable: Variable) -> pd.Categorical | np.ndarray:
    """Return a variable's values by row: its first column, or a factor's labels and not codes."""
    if variable.levels is None:
        return variable.values[:, 0]
    levels = pd.Index(variable.levels, tupleize_cols=False)
    is_boolean = levels.tolist() == [False, True] and levels.dtype == bool
    if is_boolean or variable.expression.label is None:
        return levels.to_numpy()[variable.values]
    return pd.Categorical.from_codes(variable.values, levels)


def table_of_rows_used(design: Design) -> Table:
    """Return the rows used as a `Table`: a subset of the user's frame, if that is at hand.

    Otherwise, as after loading, the table has only the columns that the formula reads.
    """
    if design.frame is None or design.used is None:
        return Table(rows_used(design))
    return Table(design.frame).take(design.used)


def group_columns(groups: ByRow, design: Design) -> list[str]:
    """Return the labels, as text, of the data's columns that the cluster option `groups` names.

    The list is empty if `groups` gives values, and not names.
    """
    return [str(label) for label in named_columns(groups, table_of_rows_used(design))]


def read_groups(groups: ByRow, design: Design) -> Ints:
    """The clusters of the rows used, numbered from 0: (n,), or (n, 2) for two ways."""
    table = table_of_rows_used(design)
    is_long_list = isinstance(groups, list | tuple) and len(groups) == design.rows_given > 2
    ways = split_columns(np.array(groups, dtype=object) if is_long_list else groups, table)
    if len(ways) not in (1, 2):
        raise ValueError(f"groups has {len(ways)} columns. Cluster in one way, or in two.")
    columns = [_read_way(way, design, table) for way in ways]
    return np.squeeze(np.column_stack(columns))


def _read_way(way: ByRow, design: Design, table: Table) -> Ints:
    """Return the cluster of each row used, numbered from 0, for one way of clustering.

    `way` is a column's name or a label for each row, and `table` has the rows used. Refuse missing
    labels, and a single cluster.
    """
    name = f"groups ({way})" if isinstance(way, str) else "groups"
    if isinstance(way, str) and design.frame is None and table.find(way) is None:
        raise ValueError(
            f"groups names {way!r}, which is not a column (a loaded result keeps only the "
            "formula's). Give the values instead."
        )
    codes = pd.factorize(read_label_column("groups", _cut_to_rows_used(way, design), table))[0]
    missing = codes < 0
    if missing.any():
        raise ValueError(
            f"{name} is missing in {missing.sum():,} of the rows used "
            f"({listing(design.index[missing], 4)}). Fill it in, or drop these rows."
        )
    if codes.max() < 1:
        raise ValueError(
            f"{name} has only one cluster. Use finer groups or, for independent rows, "
            "cov_type='HC0'."
        )
    return codes


def numbers_by_row(argument: str, values: ByRow, design: Design) -> Floats:
    """Return one finite number for each row used, or raise a ValueError that names `argument`.

    `values` may cover the rows used, or all the user's rows. A Series is paired with them by label.
    """
    numbers = values
    if isinstance(values, pd.Series):
        table = table_of_rows_used(design)
        numbers = read_numbers(argument, _cut_to_rows_used(values, design), table)
    numbers = np.asarray(numbers, dtype=float)
    if numbers.ndim == 1:
        numbers = cut_to(numbers, design.used, design.rows_given)
    if numbers.shape != (design.nobs,) or not np.isfinite(numbers).all():
        raise ValueError(
            f"{argument} must have one finite number for each of the {design.nobs:,} rows "
            f"used; its shape is {numbers.shape}."
        )
    return numbers


def _cut_to_rows_used(values: Any, design: Design) -> ByRow:
    """Return the rows used from values for all the user's rows, if the design has no frame.

    A loaded design has lost the user's frame, but still knows which of its rows it used. In any
    other case `values` is returned as it is.
    """
    if design.frame is not None or design.used is None or np.shape(values) != (design.rows_given,):
        return values
    if not isinstance(values, pd.Series):
        return cut_to(np.asarray(values), design.used, design.rows_given)
    cut = cut_to(values, design.used, design.rows_given)
    return cut if cut.index.equals(design.index) else values
