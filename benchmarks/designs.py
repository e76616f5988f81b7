"""The simulation design of Rügamer and Greven (arXiv:1706.09796)."""

import numpy as np
import pandas as pd

BETA = np.array([4, -2, 1, -0.5])
ACTIVE = ["x1", "x2", "x3", "x4"]
ALPHA = 0.5
"""The overdispersion of negative binomial counts."""


def draw(seed, n, p, correlation=0.4, snr=1.0):
    """A frame with predictors x1 to xp and response y; the true mean; and sigma.

    The signal-to-noise ratio is var(Xβ) / σ².
    """
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((p, n))
    x *= np.sqrt(1 - correlation)
    x += np.sqrt(correlation) * rng.standard_normal(n)
    mean = BETA @ x[:4]
    sigma = np.sqrt(mean.var(ddof=1) / snr)
    data = pd.DataFrame(x.T, columns=[f"x{i + 1}" for i in range(p)], copy=False)
    data["y"] = mean + sigma * rng.standard_normal(n)
    return data, mean, sigma


def draw_outcome(rng, model, data, predictor):
    """The frame with a response y, and for "phreg" a status, from this linear predictor."""
    if model == "logit":
        return data.assign(y=rng.binomial(1, 1 / (1 + np.exp(-predictor))))
    if model == "poisson":
        return data.assign(y=rng.poisson(np.exp(predictor)))
    if model == "negativebinomial":
        return data.assign(y=rng.poisson(rng.gamma(1 / ALPHA, ALPHA * np.exp(predictor))))
    time, censoring = rng.exponential(np.exp(-predictor)), rng.exponential(3, len(data))
    return data.assign(y=np.minimum(time, censoring), status=(time <= censoring) * 1)
