"""New data for a prediction, in any form, as rows of a model's design matrix."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..messages import listing
from .coding import Coding
from .frame import Table


def design_rows(coding: Coding, exog: Any, transform: bool) -> tuple[Floats, Any]:
    """The design matrix for new data, and its index if it has one."""
    if not transform:
        index = exog.index if isinstance(exog, pd.DataFrame) else None
        return _as_matrix(coding, exog), index
    table = as_table(coding, exog)
    return coding.on(table), table.frame.index


def holds_table(value: Any) -> bool:
    """Whether a value is data with named columns, and not an array."""
    is_records = isinstance(value, list) and any(isinstance(row, Mapping) for row in value[:1])
    has_fields = getattr(getattr(value, "dtype", None), "names", None)
    return bool(isinstance(value, Mapping) or hasattr(value, "columns") or is_records or has_fields)


def as_table(coding: Coding, exog: Any) -> Table:
    if isinstance(exog, pd.Series):
        exog = exog.to_frame() if _is_column(coding, exog) else exog.to_frame().T
    try:
        return Table(exog)
    except TypeError as error:
        raise TypeError(f"exog: {error} For a design matrix, pass transform=False.") from None


def _as_matrix(coding: Coding, exog: Any) -> Floats:
    matrix = np.asarray(exog, dtype=float)
    width = len(coding.names)
    if matrix.ndim < 2:
        matrix = matrix.reshape(-1, 1) if width == 1 else matrix.reshape(1, -1)
    if matrix.shape[1:] != (width,):
        raise ValueError(
            f"exog has the shape {np.shape(exog)}, but with transform=False it needs one column "
            f"for each of the selected model's {width} coefficients: {listing(coding.names, 30)}."
        )
    return matrix


def _is_column(coding: Coding, series: pd.Series) -> bool:
    """Whether a Series holds one variable for many rows, rather than one row."""
    design = coding.design
    variables = [design.variables[name] for term in coding.terms for name in term]
    needed = {label for v in variables for label in v.expression.columns.values()}
    if needed:
        return needed == {series.name}
    everything = (design.response, *design.variables.values())
    known = {label for v in everything for label in v.expression.columns.values()}
    return known.isdisjoint(series.index)
