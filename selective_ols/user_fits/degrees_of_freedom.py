"""The degrees of freedom of a fit's covariance, counted from the sums that it rests on.

statsmodels' own count follows its options for printing, and for some types counts the wrong thing.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from statsmodels.base.model import LikelihoodModel, Results
from statsmodels.genmod.cov_struct import Independence

from ..aliases import Floats
from ..design.labelled.estimate_set import EstimateSet
from ..inference.scores import span_of
from .refitted import cox_groups

FEW_GROUPS = 20
GROUPS_PER_COEFFICIENT = 10


def with_df_of_covariance(estimates: EstimateSet, fit: Results) -> EstimateSet:
    """Return `estimates`, which have the nonrobust df, with those that their ``cov_type`` allows.

    A fixed scale has infinite df. Otherwise, with p coefficients, the df are capped at G - p for G
    clusters, or at n - p for HC and HAC, where n counts rows with weight, or periods for
    "hac-groupsum". HAC is also capped at the number of independent stretches of the series.
    """
    kind, keywords = estimates.cov_type.lower(), getattr(fit, "cov_kwds", {})
    if kind.startswith("fixed"):
        return replace(estimates, df=np.inf)
    counts = _rows_that_count(fit.model)
    groups = keywords["groups"] if kind.startswith("cluster") else cox_groups(fit)
    if groups is not None:
        ways = np.asarray(groups).reshape(len(counts), -1)[counts].T
        return with_df_of_groups(estimates, min(len(np.unique(way)) for way in ways))
    if not kind.startswith(("hc", "hac")):
        return estimates
    sums = int(counts.sum())
    if kind == "hac-groupsum":
        sums = len(np.unique(np.asarray(keywords["time"])[counts]))
        estimates = with_df_of_groups(estimates, sums, "periods")
    df = min(estimates.df, sums - len(estimates.params))
    if kind.startswith("hac"):
        df = min(df, _independent_runs(fit, sums))
    return replace(estimates, df=float(max(df, 1)))


def _rows_that_count(model: LikelihoodModel) -> Any:
    """Return a boolean for each row of `model`: whether all its weights, if any, are above 0."""
    counts = np.ones(len(model.endog), dtype=bool)
    for name in ("weights", "var_weights", "freq_weights"):
        if getattr(model, name, None) is not None:
            counts &= getattr(model, name) > 0
    return counts


def _independent_runs(fit: Results, sums: int) -> int:
    """Return about how many independent stretches the HAC covariance of `fit` rests on.

    `sums` is the number of rows or periods. It is divided by the sum of the squared kernel weights
    over the lags on both sides. A panel has at least its number of units less 1, since the kernel
    never ties different units together.
    """
    lags = fit.cov_kwds["maxlags"]
    if lags is None:  # The rule of Newey and West, as in statsmodels.
        lags = int(4 * (sums / 100) ** (2 / 9))
    runs = round(sums / span_of(np.asarray(fit.cov_kwds["weights_func"](lags), dtype=float)))
    return max(runs, fit.n_groups - 1) if fit.cov_type == "hac-panel" else runs


def with_df_of_groups(estimates: EstimateSet, groups: int, noun: str = "groups") -> EstimateSet:
    """Return `estimates` with their df capped at `groups` less the number of coefficients.

    This suits a covariance from the scores of that many clusters, which messages call `noun`. The
    heading and cautions are replaced. Fewer than 20 groups, or than 10 for each coefficient, give a
    caution, and no more groups than coefficients raise a ValueError.
    """
    count = len(estimates.params)
    if groups <= count:
        raise ValueError(
            f"With {groups} {noun}, the covariance of {count} coefficients is singular or cannot "
            f"be trusted. Start from a model with fewer coefficients than {noun}."
        )
    cautions = []
    if groups < max(FEW_GROUPS, GROUPS_PER_COEFFICIENT * count):
        cautions.append(
            f"There are only {groups} {noun} for {count} coefficients, so a covariance from the "
            f"{noun} is noisy and too small, and intervals can be too short. Start from fewer "
            "terms; for GEE, also use cov_type='bias_reduced'."
        )
    heading = [(f"No. {noun.capitalize()}:", str(groups))]
    df = float(min(groups - count, estimates.df))
    return replace(estimates, df=df, heading=heading, cautions=cautions)


def between_groups_df(exog_by_group: list[Floats], groups: int) -> float:
    """Return the df between groups, which is at least 1.

    It is the number of `groups`, less that of the independent combinations of columns that are
    constant within each.
    """
    lengths = np.linalg.norm(np.vstack(exog_by_group), axis=0)
    within = np.vstack([rows - rows[0] for rows in exog_by_group]) / lengths
    between = max(len(lengths) - int(np.linalg.matrix_rank(within, 1e-10)), 1)
    return float(max(groups - between, 1))


def gee_sizes(model: LikelihoodModel) -> tuple[int, int]:
    """Return the numbers of a GEE's rows and groups that have some weight."""
    counts = _rows_that_count(model)
    return int(counts.sum()), len(np.unique(model.groups[counts]))


def has_working_correlation(model: LikelihoodModel) -> bool:
    """Whether a GEE estimates a correlation within its groups."""
    return bool(model.update_dep) and not isinstance(model.cov_struct, Independence)
