"""The coefficients as one table, on their own scale or as ratios."""

from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats


def shown(results: Any, values: Any, ratio: str | None) -> Floats:
    """The values by parameter; with `ratio`, exponentiated for the coefficients."""
    values, count = np.array(values), len(results._inference.names)
    if ratio:
        with np.errstate(over="ignore"):
            values[:count] = np.exp(values[:count])
    return values


def naive_values(results: Any, alpha: float, ratio: str | None) -> list[Floats]:
    """The plain fit's p-values and interval ends; NaN for what is not estimable."""
    usable = np.isfinite(np.asarray(results.bse))
    usable[: len(results._inference.names)] = results._inference.model.estimable
    ends = shown(results, results.naive.conf_int(alpha), ratio).reshape(-1, 2)
    columns = np.asarray(results.naive.pvalues), ends[:, 0], ends[:, 1]
    return [np.where(usable, column, np.nan) for column in columns]


def coefficient_table(results: Any, alpha: float, ratio: str | None, naive: bool) -> pd.DataFrame:
    names = results._parameter_names
    terms = np.array(names, dtype=object)
    for term, positions in results._inference.terms.items():
        terms[positions] = term
    ends = shown(results, results.conf_int(alpha), ratio).reshape(-1, 2)
    columns = {
        "term": terms,
        "estimate": shown(results, results.params, ratio),
        "std_err": np.array(results.bse),
        "pvalue": np.array(results.pvalues),
        "lower": ends[:, 0],
        "upper": ends[:, 1],
    }
    if naive:
        labels = "naive_pvalue", "naive_lower", "naive_upper"
        columns.update(zip(labels, naive_values(results, alpha, ratio), strict=True))
    return pd.DataFrame(columns, pd.Index(names, name="coefficient"))
