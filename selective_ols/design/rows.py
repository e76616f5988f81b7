"""Which rows enter the fit, and with what weights."""

from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats, Ints
from ..messages import DataWarning, listing, suggestion, warn
from .frame import Table


def read_weights(weights: Any, table: Table, picked: Ints) -> Floats | None:
    """A weight for every row of the table; NaN where there is none."""
    if weights is None:
        return None
    index = table.frame.index
    if isinstance(weights, str):
        if table.find(weights) is None:
            hint = suggestion(weights, table.labels)
            raise ValueError(f"weights names {weights!r}, which is not a column. {hint}")
        weights = table.column(weights)
    elif isinstance(weights, pd.Series) and weights.index.is_unique:
        aligned = weights.index.isin(index).all() or index.isin(weights.index).all()
        weights = weights.reindex(index) if aligned else weights
    try:
        if isinstance(weights, pd.Series):
            weights = weights.to_numpy(float, na_value=np.nan)
        array = np.array(weights, dtype=float)
        if array.size == len(table):
            return array.reshape(len(table))
        # statsmodels wants the weights of a subset's rows only.
        spread = np.full(len(table), np.nan)
        spread[picked] = array if array.ndim == 0 else array.reshape(len(picked))
        return spread
    except (TypeError, ValueError):
        raise ValueError(
            f"weights must be a column name, or one number for each of the {len(table):,} rows."
        ) from None


def complete_rows(gaps: dict[str, Bools], picked: Ints, missing: str) -> tuple[Ints, list[str]]:
    """The picked rows without a missing value, and a note on the others."""
    gaps = {name: gap[picked] for name, gap in gaps.items() if gap.any()}
    causes = sorted((name for name in gaps if gaps[name].any()), key=lambda k: -gaps[k].sum())
    if not causes:
        return picked, []
    dropped = np.logical_or.reduce(list(gaps.values()))
    where = listing(f"{name} ({gaps[name].sum():,})" for name in causes)
    if missing != "drop":
        raise ValueError(f"There are missing values in {where}. Fill them, or use missing='drop'.")
    if dropped.all():
        raise ValueError(
            f"No rows are left after dropping missing values in {where}. "
            "Fill these columns in, or leave them out of the formula."
        )
    note = f"{dropped.sum():,} of {len(picked):,} rows dropped for missing values in {where}."
    if dropped.mean() > 0.5:
        warn(
            f"{note} Leave such columns out ('- {causes[0]}') or fill them in. If a gap stands "
            "for a level, as when pd.read_csv has read 'None' or 'NA', use .fillna('None').",
            DataWarning,
        )
    return picked[~dropped], [note]
