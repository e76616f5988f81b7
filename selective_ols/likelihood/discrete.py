"""The generalised linear models whose plain fits are statsmodels' discrete models."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.discrete import discrete_model
from statsmodels.genmod import families

from ..arrays import Floats
from .glm import Glm
from .glm_outcomes import Outcome, YesNo


@dataclass(frozen=True, kw_only=True)
class Discrete(Glm):
    """A GLM of one family, with statsmodels' classes for its model, results and their wrapper."""

    fit_keywords: ClassVar[tuple[str, ...]] = ()
    has_likelihood_ratio_test: ClassVar[bool] = True
    reports_observed: ClassVar[bool] = True
    classes: ClassVar[tuple[Any, Any, Any]]
    model_options: ClassVar[dict[str, Any]] = {}

    def endog(self) -> Floats:
        response = self.design.response
        return response.values[:, 0] if response.levels is None else response.values.astype(float)

    def model(self, endog: Any, exog: Any) -> Any:
        constant = {} if exog.shape[1] else {"hasconst": False}
        options = {**self.design.extras, **self.model_options, **constant}
        return self.classes[0](endog, exog, check_rank=False, **options)

    def fit(self, model: Any, keywords: Mapping[str, Any]) -> Any:
        return model.fit(**keywords)

    def results(self, model: Any, params: Floats, unscaled: Floats, scale: float) -> Any:
        _, results, wrapper = self.classes
        bare = LikelihoodModelResults(model, params, unscaled, scale=1.0)
        bare.mle_retvals = {"converged": True}
        return wrapper(results(model, bare))


@dataclass(frozen=True, kw_only=True)
class Logit(Discrete):
    name: ClassVar[str] = "logit"
    classes: ClassVar[tuple[Any, Any, Any]] = (
        discrete_model.Logit,
        discrete_model.LogitResults,
        discrete_model.BinaryResultsWrapper,
    )

    family: Any = field(default_factory=families.Binomial)

    @cached_property
    def outcome(self) -> Outcome:
        return YesNo("Binomial")


@dataclass(frozen=True, kw_only=True)
class Probit(Logit):
    name: ClassVar[str] = "probit"
    classes: ClassVar[tuple[Any, Any, Any]] = (
        discrete_model.Probit,
        discrete_model.ProbitResults,
        discrete_model.BinaryResultsWrapper,
    )

    family: Any = field(default_factory=lambda: families.Binomial(families.links.Probit()))


@dataclass(frozen=True, kw_only=True)
class Poisson(Discrete):
    name: ClassVar[str] = "poisson"
    classes: ClassVar[tuple[Any, Any, Any]] = (
        discrete_model.Poisson,
        discrete_model.PoissonResults,
        discrete_model.PoissonResultsWrapper,
    )

    family: Any = field(default_factory=families.Poisson)

    def plain_start(self, columns: Floats) -> Floats | None:
        """Least squares on the log counts. From statsmodels' start, a strong effect overshoots."""
        counts = self.y + 0.5
        weighted = columns.T * counts
        return np.linalg.solve(weighted @ columns, weighted @ (np.log(counts) - self.offset))
