"""Gather the runs into the tables of a validation, and say what each of them rests on."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..aliases import Bools, Floats
from ..reduced_problem.reduced import Terms

_HUGE = 1e300
"""Stands in for an infinite estimate, between which and another a percentile has no value."""


def inclusion_table(terms: Terms, masks: Sequence[Bools]) -> pd.Series:
    """Return the share of the `masks` that have each term; NaN if there are none."""
    shares = pd.DataFrame(masks, columns=terms.names, dtype=float).mean()
    return shares[~terms.intercept].rename("inclusion").rename_axis("term")


def model_table(terms: Terms, masks: Sequence[Bools], ours: Bools) -> pd.DataFrame:
    """Return the distinct models from the commonest down. `ours` has a row even if it is absent."""
    own = terms.names_of(ours)
    counts = Counter({own: 0})
    counts.update(map(terms.names_of, masks))
    rows = [
        (" + ".join(names) or "(no term)", count / len(masks) if masks else np.nan, names == own)
        for names, count in counts.most_common()
    ]
    ranks = pd.RangeIndex(1, len(rows) + 1, name="rank")
    return pd.DataFrame(rows, ranks, ["model", "frequency", "selected"])


def coefficient_table(
    fitted: pd.DataFrame, resampled: Sequence[Floats | None], included: Sequence[Bools]
) -> pd.DataFrame:
    """Add the summaries of `resampled` estimates to the `fitted` ones of all the rows.

    `included` says for each resample whether it selected each coefficient's term.
    """
    estimates = pd.DataFrame(resampled, columns=fitted.index, dtype=float)
    finite = estimates.where(np.isfinite(estimates))
    chosen = finite.where(pd.DataFrame(included, columns=fitted.index, dtype=bool))
    percentiles = estimates.clip(-_HUGE, _HUGE).quantile([0.5, 0.025, 0.975])
    percentiles = percentiles.mask(percentiles.abs() > _HUGE**0.5, np.copysign(np.inf, percentiles))
    median, lower, upper = percentiles.to_numpy()
    return fitted.assign(
        median=median,
        **{"2.5%": lower, "97.5%": upper},
        rmsd_ratio=np.sqrt(((finite - fitted["full"]) ** 2).mean()) / fitted["full_std_err"],
        relative_bias=chosen.mean() / fitted["full"] - 1,
        not_finite=finite.isna().sum(),
    )


def corrected_table(apparent: pd.Series, optimism: pd.DataFrame) -> pd.DataFrame:
    """Return the `apparent` values, the mean `optimism` of the resamples, and the difference."""
    mean = optimism.mean().to_numpy()
    return pd.DataFrame({"apparent": apparent, "optimism": mean, "corrected": apparent - mean})
