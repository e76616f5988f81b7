"""Allow for the noise in an estimated sd.

A truncated t would give unbounded intervals. Instead, a p-value is read as a
normal (or χ) tail, and replaced by the t (or F) tail at the same point. The map
is monotone, and gives the usual t and F tests where nothing is truncated. It is
a correction, not an exact result. With infinite `df` it changes nothing.

Tails come in as logs: one that underflows as a normal tail can be 1e-6 as a t tail.
A `df` is one number, or one for each test; these are then all finite, or all infinite.

References
----------
Satterthwaite (1946). An approximate distribution of estimates of variance components.
Biometrics Bulletin 2, 110-114.
Fai and Cornelius (1996). Approximate F-tests of multiple degree of freedom hypotheses in
generalized least squares analyses of unbalanced split-plot experiments. Journal of Statistical
Computation and Simulation 54, 363-378.
"""

import numpy as np
from scipy import special, stats

from ..aliases import Floats, Ints
from .intervals import Pieces
from .masses import log_chi_mass
from .roots import rising_roots

_UNDERFLOW = 760.0
_SMALLEST_LOG = -600.0
FEWEST_DF = 0.5


def satterthwaite_df(uncertainty: Floats, contrasts: Floats) -> float:
    """Return Satterthwaite's denominator df for the joint test of the rows of `contrasts`.

    `uncertainty`, (1 + errors, p, p), holds a covariance, and then how it changes with one sd of
    each independent error in its estimate. `contrasts` is (restrictions, p). The result is at least
    `FEWEST_DF`, or NaN if no contrast has any variance.

    Fai and Cornelius find the df along the eigenvectors of the tested covariance, which depend on
    the coding. We take the eigenvalues of its relative variance.
    """
    lengths = np.sqrt(np.sum(contrasts @ uncertainty[0] * contrasts, axis=1))
    contrasts = contrasts[lengths > 0] / lengths[lengths > 0, None]
    if not len(contrasts):
        return np.nan
    covariance, *errors = contrasts @ uncertainty @ contrasts.T
    variances, axes = np.linalg.eigh(covariance)
    independent = variances > 1e-12 * variances[-1]
    whitener = axes[:, independent] / np.sqrt(variances[independent])
    relative = whitener.T @ np.array(errors) @ whitener
    df = 2 / np.linalg.eigvalsh(np.sum(relative @ relative, axis=0))
    if df.min() <= 2:
        return max(float(df.min()), FEWEST_DF)
    # The F law then has the mean of the squared t statistics.
    return float(2 + 1 / np.mean(1 / (df - 2)))


def radius_tail(radius: Floats, dimensions: Floats | int, df: Floats | float) -> Floats:
    """Return the chance that a centred normal vector is longer than `radius` estimated sd.

    That is the upper tail of F on `dimensions` and `df`, at ``radius² / dimensions``. With infinite
    `df` the sd is known, and it is the tail of χ² at ``radius²``.
    """
    if np.isinf(df).all():
        return special.chdtrc(dimensions, radius**2)
    return special.fdtrc(dimensions, df, radius**2 / dimensions)


def two_sided(log_odds: Floats, df: Floats | float = np.inf) -> Floats:
    """Return two-sided p-values from the log odds of one tail against the other.

    Each is twice the smaller tail. With a finite `df`, that tail is first turned into a normal
    quantile, and replaced by the tail of t on `df` at the same point.
    """
    if np.isinf(df).all():
        return 2 * special.expit(-np.abs(log_odds))
    log_tail = special.log_expit(-np.abs(log_odds))
    normal_point = special.ndtri_exp(log_tail)
    return 2 * special.stdtr(df, normal_point)


def interval_targets(alpha: float, df: Floats | float) -> tuple[Floats, Floats]:
    """Return the log odds at the ends of a 1 − `alpha` interval, and those ends without selection.

    The odds are of an estimate above the observed one, and are those at which `two_sided` gives
    `alpha` on `df`. The ends are normal or t quantiles, in sd. Each result is (2,) with the lower
    end first, or (tests, 2) for an array of finite `df`.
    """
    levels = np.array([alpha / 2, 1 - alpha / 2])
    if np.isinf(df).all():
        return special.logit(levels), special.ndtri(levels)
    points = np.multiply.outer(stats.t.isf(alpha / 2, df), [-1.0, 1.0])
    return special.log_ndtr(points) - special.log_ndtr(-points), points


def chi_to_f(log_pvalues: Floats, dimensions: Floats, df: Floats | float) -> Floats:
    """Correct the p-values of χ tests, given as logs, for an sd that is estimated on `df`.

    Each is turned into the χ statistic r on `dimensions` that has this upper tail. The result is
    the upper tail of F at ``r² / dimensions``, and is not a log.
    """
    radius = np.sqrt(special.chdtri(dimensions, np.exp(log_pvalues)))
    far = np.flatnonzero((log_pvalues < _SMALLEST_LOG) & np.isfinite(log_pvalues))
    if len(far):
        logs = log_pvalues[far]
        width = dimensions[far]
        guess = np.sqrt(-2 * logs + width)

        def excess(log_ratio: Floats, i: Ints) -> Floats:
            return _log_chi_tail(guess[i] * np.exp(log_ratio), width[i]) / logs[i] - 1

        # The radius is sought on a log scale, on which it cannot turn negative.
        stretch = rising_roots(excess, np.zeros(len(far)))
        radius[far] = guess * np.exp(stretch)
    return radius_tail(radius, dimensions, df)


def _log_chi_tail(radius: Floats, dimensions: Floats) -> Floats:
    beyond = Pieces.one_each(np.zeros(len(radius)), np.full(len(radius), np.inf))
    constant = (dimensions / 2 - 1) * np.log(2) + special.gammaln(dimensions / 2)
    return log_chi_mass(beyond, radius, dimensions) - radius**2 / 2 - constant


def underflow(df: Floats | float, dimensions: Floats | int = 1) -> Floats | float:
    """Return log odds past which a p-value is 0 in double precision.

    They are larger if the p-value is corrected to a t or F tail on a finite `df`, for a test of
    this many `dimensions`.
    """
    if np.isinf(df).all():
        return _UNDERFLOW
    return df / 2 * np.expm1(np.minimum(2 * (_UNDERFLOW + 5 * dimensions) / df, 600))
