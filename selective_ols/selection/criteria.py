"""Selection criteria, as weights on residual sums of squares.

A criterion prefers the model with the smaller ``weight * RSS + offset``.
Weights are stated relative to a reference model, which has weight 1.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..aliases import Floats, Ints

PENALISED = ("aic", "bic", "aicc", "ebic", "adjr2", "aic-reml", "bic-reml")
_OF_DEVIANCE = ("f", "lrt", "t")
TESTS = (*_OF_DEVIANCE, "wald", "score")


@dataclass(frozen=True)
class Penalised:
    """An information criterion: ``n log RSS + penalty``, or ``RSS / scale + penalty``.

    The second form is for a known variance, `scale`. `name` is one of `PENALISED`, and n is `nobs`.
    `per_column` replaces the usual penalty for each column, and `ebic_gamma` is the γ of the
    extended BIC.
    """

    name: str
    nobs: float
    per_column: float | None = None
    scale: float | None = None
    ebic_gamma: float = 1.0
    candidates: int = 0
    """The number of terms to choose from, which the extended BIC counts."""
    nuisance: int = 1
    """The parameters beside the coefficients, such as a variance, which AICc counts."""

    @property
    def column_penalty(self) -> float:
        """The penalty for each column: `per_column` if given, 2 for AIC, and otherwise log n."""
        if self.per_column is not None:
            return self.per_column
        return 2.0 if self.name.startswith("aic") else np.log(self.nobs)

    def penalty(self, rank: Ints, chosen: Ints) -> Floats:
        """Return the penalty of models of this `rank`, in which the search chose `chosen` terms.

        For AIC and BIC it is ``column_penalty * rank``, which AICc, the extended BIC and the REML
        forms adjust. For adjusted R² it is ``-n log(n - rank)``. Only the extended BIC reads
        `chosen`. AICc is infinite for a model with too few rows to spare.
        """
        n = self.nobs
        df = np.maximum(n - rank, 1)
        if self.name == "adjr2":
            return -n * np.log(df)
        penalty = self.column_penalty * rank
        if self.name == "aicc":
            parameters = rank + self.nuisance
            room = n - parameters - 1
            correction = 2 * parameters * (parameters + 1) / np.where(room > 0, room, 1)
            return np.where(room > 0, penalty + correction, np.inf)
        if self.name == "ebic":
            chosen = np.clip(chosen, 0, self.candidates)
            log_models = -special.betaln(chosen + 1, self.candidates - chosen + 1)
            return penalty + 2 * self.ebic_gamma * (log_models - np.log1p(self.candidates))
        if self.name.endswith("reml"):
            return penalty - n * np.log(df / n) - rank
        return penalty

    def weigh(self, extra_penalty: Floats) -> tuple[Floats, Floats]:
        """Return the weights and offsets of models that have `extra_penalty` over a reference.

        The criterion prefers the model with the smaller ``weight * RSS + offset``. The weight is
        ``exp(extra_penalty / nobs)`` and the offset 0. With a known variance, the weight is 1 and
        the offset ``extra_penalty * scale``.
        """
        if self.scale is None:
            return np.exp(extra_penalty / self.nobs), np.zeros_like(extra_penalty)
        return np.ones_like(extra_penalty), extra_penalty * self.scale

    def value(self, rss: float, rank: int, chosen: int, log_weights: float = 0.0) -> float:
        """Return a model's criterion on its usual scale; for adjusted R², its residual variance.

        That scale is −2 log-likelihood plus the penalty, or ``rss / scale + penalty - nobs`` for a
        known variance. `chosen` is the number of terms that the search chose, and `log_weights` is
        the sum of the logs of the rows' weights.
        """
        n = self.nobs
        if self.name == "adjr2":
            return rss / (n - rank)
        penalty = float(self.penalty(np.array(rank), np.array(chosen)))
        if self.scale is not None:
            return rss / self.scale + penalty - n
        return float(n * (np.log(2 * np.pi * rss / n) + 1) - log_weights + penalty)


@dataclass(frozen=True)
class Test:
    """A test of a smaller model against a larger one. `name` is one of `TESTS`.

    Without a known variance, `scale`, it is the F test, or for "lrt" the likelihood ratio. With one
    it is a χ² test. A term enters at a p-value below `alpha_enter`, and leaves at one above
    `alpha_remove`.
    """

    name: str
    nobs: float
    """May be infinite if `scale` is known."""
    alpha_enter: float
    alpha_remove: float
    scale: float | None = None
    by_pvalue: bool = False
    """Whether terms of different df are ranked by p-value, and not by how far they pass."""
    removal: str | None = None
    """The name of the test by which terms leave, if that may be another one."""

    def of_moves(self, entering: bool) -> "Test":
        """Return the test by which terms enter if `entering`, or else that by which they leave."""
        return self if entering or self.removal is None else replace(self, name=self.removal)

    @property
    def statistic(self) -> str | None:
        """The name of the statistic that a likelihood computes; None for the change in deviance."""
        return None if self.name in _OF_DEVIANCE else self.name

    def weigh(self, df: Ints, larger_rank: Ints, entering: bool) -> tuple[Floats, Floats]:
        """Return the weights and offsets of moves of `df` columns, relative to staying.

        A move is made if its ``weight * RSS + offset`` is below the current RSS. `larger_rank` is
        the rank of the larger of the two models.
        """
        alpha = self.alpha_enter if entering else self.alpha_remove
        sign = 1 if entering else -1
        df, larger_rank = np.broadcast_arrays(np.maximum(df, 1), larger_rank)
        # Quantiles are slow, and a batch has few distinct pairs of a rank and a df.
        radix = df.max() + 1
        pairs, inverse = np.unique(larger_rank * radix + df, return_inverse=True)
        inverse = inverse.reshape(df.shape)
        ranks, tested = np.divmod(pairs, radix)
        if self.scale is not None:
            offsets = sign * self.scale * special.chdtri(tested, alpha)
            return np.ones(df.shape), offsets[inverse]
        if self.name == "lrt":
            factor = np.exp(special.chdtri(tested, alpha) / self.nobs)
        else:
            # 1 + F_crit * df / df_resid, from the beta law of the ratio of the two RSS.
            df_resid = np.maximum(self.nobs - ranks, 1)
            factor = 1 / special.betaincinv(df_resid / 2, tested / 2, alpha)
        weights = factor**sign
        return weights[inverse], np.zeros(df.shape)

    def value(self, smaller_rss: float, larger_rss: float, df: int, larger_rank: int) -> float:
        """Return the statistic for two nested models: F, χ², or for "t" the root of F.

        The larger model has the rank `larger_rank`, which is `df` more than the smaller's. The
        statistic is χ² unless `name` is "f" or "t": the drop in RSS over `scale`, or without one
        ``nobs * log(smaller_rss / larger_rss)``.
        """
        gain = max(smaller_rss - larger_rss, 0.0)
        if self.name not in ("f", "t"):
            return gain / self.scale if self.scale else self.nobs * np.log1p(gain / larger_rss)
        variance = self.scale or larger_rss / (self.nobs - larger_rank)
        f = gain / max(df, 1) / variance
        return float(np.sqrt(f)) if self.name == "t" else f

    def pvalue(self, statistic: float, df: int, larger_rank: int) -> float:
        """Return the naive p-value of a `statistic` from `value`; 1 if `df` is 0."""
        if not df:
            return 1.0
        if self.name not in ("f", "t"):
            return float(special.chdtrc(df, statistic))
        f = statistic**2 if self.name == "t" else statistic
        if self.scale is not None:
            return float(special.chdtrc(df, df * f))
        return float(special.fdtrc(df, self.nobs - larger_rank, f))
