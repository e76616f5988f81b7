"""Notice counts that vary more than their family allows.

Two things must hold. The excess is *material*: Pearson's dispersion is well above 1. And
it is *clear*, by a score test. Pearson's χ² would not do for that, since one count at a
tiny mean can make it huge. The test sums, over the rows,

    (y − μ)² − V'(μ)·(y − μ) − V(μ),

which is the family's orthogonal polynomial of degree 2. Its mean is 0, it is uncorrelated
with the fit, and for a quadratic variance function V its moments are known. A χ² law with
the same first three moments keeps the level even for sparse counts.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ...aliases import Floats

_LEVEL = 0.005
_MATERIAL = 1.25


@dataclass(frozen=True)
class CountFit:
    """A fit to counts, by row.

    Attributes
    ----------
    residuals, variances
        y − μ and V(μ).
    slopes, bends
        V'(μ), and half of V''(μ).
    copies, leverages
        How many observations each row stands for, and the leverage of each of them.
    """

    residuals: Floats
    variances: Floats
    slopes: Floats
    bends: Floats
    copies: Floats
    leverages: Floats


def clear_dispersion(counts: CountFit) -> float | None:
    """Return Pearson's dispersion if it is clearly and materially above 1, and otherwise None.

    It must be at least 1.25, and a score test for overdispersion must have a p-value below 0.005.
    """
    residuals, variances, bends = counts.residuals, counts.variances, counts.bends
    free = counts.copies * (1 - counts.leverages)
    df = free.sum()
    if df < 0.5:
        return None
    dispersion = float(counts.copies @ (residuals**2 / variances) / df)

    weights = 1 / (variances + 1)  # Neither the largest counts nor the sparsest take over.
    excess = residuals**2 - counts.slopes * residuals - variances * (1 - counts.leverages)
    second = 2 * variances**2 * np.maximum(1 + bends, 0)
    third = second * (4 * variances * (1 + 2 * bends) + 2 * counts.slopes**2)
    statistic = counts.copies @ (weights * excess)
    variance, skew = free @ (weights**2 * second), free @ (weights**3 * third)
    if dispersion < _MATERIAL or variance <= 0:
        return None
    unit = max(skew / variance / 4, 1e-4 * np.sqrt(variance))
    chi_df = variance / (2 * unit**2)
    pvalue = special.chdtrc(chi_df, max(chi_df + statistic / unit, 0))
    return dispersion if pvalue < _LEVEL else None
