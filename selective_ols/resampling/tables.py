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
    """Return the share of the models that have each term but the intercept; NaN without models.

    Each of the `masks` is the model of one resample, as a boolean for each of the `terms`.
    """
    shares = pd.DataFrame(masks, columns=terms.names, dtype=float).mean()
    return shares[~terms.intercept].rename("inclusion").rename_axis("term")


def model_table(terms: Terms, masks: Sequence[Bools], ours: Bools) -> pd.DataFrame:
    """Return each distinct ``model`` with its ``frequency``, as a share, from the commonest down.

    Each of the `masks` is the model of one resample, as a boolean for each of the `terms`. `ours`
    is the model selected on all the rows. It is marked ``selected``, and always has a row.
    """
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
    """Return `fitted` with columns that summarise the resamples, as in `Validation.coefficients`.

    `fitted` has a row for each coefficient of the full model, with its estimate ``full`` and its
    ``full_std_err``. `resampled` and `included` have an array in that order for each resample: its
    estimates, and whether it selected each coefficient's term.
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
    """Return the columns ``apparent``, mean ``optimism`` and ``corrected``, their difference.

    `apparent` has the selected model's values on its own rows. `optimism` has a column for each of
    those values, and a row for each resample. Its mean skips NaN.
    """
    mean = optimism.mean().to_numpy()
    return pd.DataFrame({"apparent": apparent, "optimism": mean, "corrected": apparent - mean})
