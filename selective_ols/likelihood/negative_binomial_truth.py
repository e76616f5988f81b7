"""The truth of a negative binomial model whose alpha is estimated.

The fit to the true mean depends on alpha, and a model that leaves terms out takes their effect
for overdispersion. So alpha, too, is where the expected likelihood is largest.

Its score holds digamma(y + r) - digamma(r), with r = 1 / alpha. The expectation of that is
∫ exp(-rt) (1 - E exp(-ty)) / (1 - exp(-t)) dt, which costs the same however large the counts are.
"""

import numpy as np
from scipy import optimize
from statsmodels.genmod import families

from ..arrays import Floats
from .base import Likelihood
from .family_draws import required
from .glm import Glm
from .glm_truth import GlmTruth
from .newton import Maximum, maximise
from .truth import Assumptions

_LOG_STEP = 0.25
_NODES = np.exp(np.arange(-55, 15, _LOG_STEP))
"""The values of t. In log t, the trapezoidal rule is exact to rounding."""
_LOG_ALPHAS = np.log([1e-8, 1e4])


class NegativeBinomialTruth(GlmTruth):
    def __init__(self, likelihood: Likelihood, assumed: Assumptions) -> None:
        assumed.allow_only("dispersion", "negativebinomial")
        meaning = "the true alpha of the variance μ + αμ²"
        alpha = required("dispersion", assumed.dispersion, meaning, "res.params['alpha']")
        family, weights = families.NegativeBinomial(alpha=1.0), np.ones(len(assumed.mean))
        super().__init__(likelihood, family, weights, assumed)
        self._integrand = np.array([_integrand(t, assumed.mean, alpha) for t in _NODES])

    def coefficients(self, columns: Floats) -> Floats | None:
        log_alpha, highest = _LOG_ALPHAS
        if self._score(highest, columns) < 0:
            return None
        if self._score(log_alpha, columns) < 0:
            log_alpha = optimize.brentq(self._score, log_alpha, highest, (columns,), xtol=1e-9)
        found = self._fit(np.exp(log_alpha), columns)[1]
        return found.params if found.converged else None

    def _fit(self, alpha: float, columns: Floats) -> tuple[Glm, Maximum]:
        fixed = Glm(family=families.NegativeBinomial(alpha=alpha)).on(self._noiseless.design)
        return fixed, maximise(fixed, columns, fixed.start(columns))

    def _score(self, log_alpha: float, columns: Floats) -> float:
        """The expected score of 1 / alpha, at the best coefficients for this alpha."""
        alpha = np.exp(log_alpha)
        fixed, found = self._fit(alpha, columns)
        fitted = fixed.mean(columns @ found.params)
        digammas = _LOG_STEP * np.exp(-_NODES / alpha) @ self._integrand
        others = alpha * (fitted - self._mean) / (1 + alpha * fitted) - np.log1p(alpha * fitted)
        return float(digammas + others.sum())


def _integrand(t: float, mean: Floats, alpha: float) -> float:
    """The sum over the rows of t (1 - E exp(-ty)) / (1 - exp(-t))."""
    step = -np.expm1(-t)
    exponents = np.log1p(alpha * mean * step) / alpha if alpha > 0 else mean * step
    return float(-np.expm1(-exponents).sum() * t / step)
