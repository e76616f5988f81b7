"""The kinds of model, each behind the few questions that the adapter asks."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.discrete import discrete_model as discrete
from statsmodels.duration.hazard_regression import PHReg, PHRegResults
from statsmodels.genmod import families
from statsmodels.genmod import generalized_linear_model as glm

from ..arrays import Floats
from ..design.design import Design

_DISCRETE = {
    "logit": (discrete.Logit, discrete.LogitResults, discrete.BinaryResultsWrapper),
    "poisson": (discrete.Poisson, discrete.PoissonResults, discrete.PoissonResultsWrapper),
}


def status_of(design: Design) -> Floats:
    """A Cox model's 1 for each event. Without a status, no time is censored."""
    return design.extras.get("status", np.ones(design.nobs))


@dataclass(frozen=True)
class ModelKind:
    """One of statsmodels' models.

    Attributes
    ----------
    name
        "logit", "poisson", "glm" or "phreg".
    family
        The GLM family that it is or equals; None for a Cox model.
    """

    name: str
    family: Any = None
    ties: str = "breslow"

    @property
    def is_cox(self) -> bool:
        return self.name == "phreg"

    @property
    def is_binomial(self) -> bool:
        return isinstance(self.family, families.Binomial)

    @property
    def counts(self) -> bool:
        return isinstance(self.family, families.Poisson | families.NegativeBinomial)

    @property
    def ratio(self) -> str | None:
        """What the exponential of a coefficient is called, if it has a meaning."""
        if self.is_cox:
            return "hazard ratio"
        link = type(self.family.link).__name__.lower()
        if link == "log":
            return (
                "rate ratio" if self.counts else "risk ratio" if self.is_binomial else "mean ratio"
            )
        return "odds ratio" if link == "logit" else None

    def endog(self, design: Design) -> Floats:
        """The response as statsmodels takes it: one column, or successes and failures."""
        response = design.response
        if response.levels is None:
            return response.values[:, 0] if response.width == 1 else response.values
        dummies = response.dummies(slice(None))
        return dummies if self.name == "glm" else dummies[:, 1]

    def model(self, endog: Any, exog: Any, per_row: dict[str, Any]) -> Any:
        if self.is_cox:
            return PHReg(endog, exog, ties=self.ties, missing="none", hasconst=False, **per_row)
        constant = {} if exog.shape[1] else {"hasconst": False}
        if self.name == "glm":
            return glm.GLM(endog, exog, self.family, **per_row, **constant)
        return _DISCRETE[self.name][0](endog, exog, check_rank=False, **per_row, **constant)

    def results(self, model: Any, params: Floats, unscaled: Floats, scale: float) -> Any:
        """statsmodels' results for estimates that are already known."""
        if self.is_cox:
            return PHRegResults(model, params, unscaled)
        if self.name == "glm":
            model.scale = scale
            return glm.GLMResultsWrapper(glm.GLMResults(model, params, unscaled, scale))
        _, results, wrapper = _DISCRETE[self.name]
        bare = LikelihoodModelResults(model, params, unscaled, scale=1.0)
        bare.mle_retvals = {"converged": True}
        return wrapper(results(model, bare))

    def mean_and_weight(self, design: Design) -> tuple[Floats, Floats]:
        """The response as a mean, and the number of observations behind each."""
        y, weight = self.endog(design), np.ones(design.nobs)
        if y.ndim == 2:
            y, weight = y[:, 0] / y.sum(axis=1), y.sum(axis=1)
        extras = design.extras
        return y, weight * extras.get("var_weights", 1) * extras.get("freq_weights", 1)

    def events(self, design: Design) -> float | None:
        """The events, or the rarer of two outcomes; None for a continuous response."""
        if self.is_cox:
            return float(np.sum(status_of(design)))
        y, weight = self.mean_and_weight(design)
        if self.is_binomial:
            return float(min(y @ weight, (1 - y) @ weight))
        return float(y @ weight) if self.counts else None

    def information_nobs(self, design: Design) -> float:
        """The n of BIC."""
        if self.is_cox:
            return self.events(design) or 1
        return float(np.sum(design.extras.get("freq_weights", np.ones(design.nobs))))
