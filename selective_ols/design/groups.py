"""Cluster labels, in any form, as numbers for the rows that a fit uses."""

from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Ints
from ..messages import listing, suggestion
from .design import Design
from .frame import Table, warn_of_order
from .sources import rows_used


def split_groups(groups: Any) -> list[Any]:
    """One item for each way of clustering: a column's name, a Series or an array."""
    if isinstance(groups, pd.DataFrame):
        ways = [column for _, column in groups.items()]
    elif isinstance(groups, str | pd.Series):
        ways = [groups]
    elif isinstance(groups, list | tuple) and len(groups) <= 2:
        ways = list(groups)
    else:
        array = np.asarray(groups, dtype=object if isinstance(groups, list | tuple) else None)
        ways = list(array.T) if array.ndim == 2 else [array]
    if len(ways) not in (1, 2):
        raise ValueError(f"groups has {len(ways)} columns. Cluster in one way, or in two.")
    return ways


def read_groups(groups: Any, design: Design) -> Ints:
    """The clusters of the rows used, numbered from 0: (n,), or (n, 2) for two ways."""
    columns = []
    for way in split_groups(groups):
        name = f"groups ({way})" if isinstance(way, str) else "groups"
        codes = pd.factorize(_on_rows_used(way, design))[0]
        if (codes < 0).any():
            raise ValueError(
                f"{name} is missing in {(codes < 0).sum():,} of the rows used "
                f"({listing(design.index[codes < 0], 4)}). Fill it in, or drop these rows."
            )
        if codes.max() < 1:
            raise ValueError(f"{name} has only one cluster. Use finer groups, or cov_type='HC3'.")
        columns.append(codes)
    return np.squeeze(np.column_stack(columns))


def _on_rows_used(way: Any, design: Design) -> Any:
    if isinstance(way, str):
        table = Table(rows_used(design) if design.frame is None else design.frame)
        if table.find(way) is None:
            kept = " (a loaded result keeps only the formula's)" * (design.frame is None)
            raise ValueError(
                f"groups names {way!r}, which is not a column{kept}. Give the values, or a "
                f"column's name. {suggestion(way, table.labels)}"
            )
        column = table.column(table.find(way))
        return column if design.frame is None else column.iloc[design.used]
    if isinstance(way, pd.Series):
        return _by_label(way, design)
    array = np.asarray(way)
    if array.shape == (design.nobs,):
        return array
    if design.used is not None and array.shape == (design.rows_given,):
        return array[design.used]
    raise ValueError(
        f"groups has the shape {array.shape}. Give a column's name, or a label for each row of "
        f"the data or for each of the {design.nobs:,} rows used."
    )


def _by_label(series: pd.Series, design: Design) -> pd.Series:
    if series.index.equals(design.index):
        return series
    whole = design.used is not None and len(series) == design.rows_given
    if whole and series.index[design.used].equals(design.index):
        return series.iloc[design.used]
    if not (
        series.index.is_unique and design.index.is_unique and design.index.isin(series.index).all()
    ):
        raise ValueError(
            "The index of groups does not match the data's, so it cannot be aligned with the rows. "
            "Give a column's name, or use .to_numpy() to pair the values by position."
        )
    if len(series) in (design.nobs, design.rows_given):
        warn_of_order("groups")
    return series.loc[design.index]
