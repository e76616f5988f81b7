"""The estimator of every model but the linear one."""

import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, ParamSpec

from ..design.build import build_design, capture_scope
from ..fitting.options import FitRequest
from ..likelihood.base import Likelihood
from ..progress import reporting
from ..results.likelihood import SelectiveLikelihoodResults
from ..sources.likelihood import LikelihoodSource
from ..sources.unit_options import refuse
from .base import Conditioning, Estimator

_BY_ROW = ("status", "entry", "strata", "offset", "exposure", "var_weights", "freq_weights")
_Arguments = ParamSpec("_Arguments")


class SelectiveLikelihood(Estimator):
    """A search among logistic, count, other generalised linear or Cox models.

    `logit`, `probit`, `poisson`, `negativebinomial`, `glm` and `phreg` make one. Its criteria
    are "aic", "aicc", "bic" and "ebic", and the χ² tests "lrt" (or "chi2") and "t".
    """

    def fit(
        self,
        conditioning: Conditioning = "model",
        *,
        beta: float = 0.005,
        progress: bool | None = None,
        cov_type: str | None = None,
        cov_kwds: Any = None,
        use_t: bool | None = None,
        **keywords: Any,
    ) -> SelectiveLikelihoodResults:
        """Run the search, and fit the model that it selects.

        Parameters
        ----------
        conditioning, beta, progress, cov_type, cov_kwds, use_t
            As in `SelectiveStepwise.fit`. A Cox model's types are "HC0" and "cluster".
        **keywords
            What statsmodels' ``fit`` takes, such as ``maxiter``, ``method`` and ``disp``. Any
            ``start_params`` are those of the full model. A `glm` estimates its dispersion from
            the full model, or takes it as ``scale``. A Cox model takes clusters as ``groups``.
            A negative binomial or separated model is always fitted by this package's own Newton
            method, whatever ``method`` says, because statsmodels' optimisers fail there.

        Returns
        -------
        SelectiveLikelihoodResults
        """
        request = FitRequest(
            conditioning=conditioning,
            beta=beta,
            cov_type=cov_type,
            cov_kwds=cov_kwds,
            use_t=use_t,
            keywords=keywords,
        )
        return self._fit(request, progress)


_Maker = Callable[_Arguments, SelectiveLikelihood]


def explains_unknown_options(
    kind: type[Likelihood],
) -> Callable[[_Maker[_Arguments]], _Maker[_Arguments]]:
    """Say what to write in place of an option of the linear models, such as `weights`."""

    def decorate(function: _Maker[_Arguments]) -> _Maker[_Arguments]:
        known = inspect.signature(function).parameters

        @wraps(function)
        def checked(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> SelectiveLikelihood:
            if "weights" in kwargs:
                raise ValueError(f"weights has no meaning for {kind.name}: {kind.weights_advice}.")
            refuse((name for name in kwargs if name not in known), kind.name)
            return function(*args, **kwargs)

        return checked

    return decorate


def search_among(kind: Likelihood, arguments: Mapping[str, Any]) -> SelectiveLikelihood:
    """The estimator for a public function, whose `arguments` these are."""
    # Above this function are the public one, its decorator, and the user's code.
    scope = capture_scope(arguments["eval_env"], depth=3)
    with reporting(arguments["progress"]):
        design, _ = build_design(
            [arguments["formula"]],
            arguments["data"],
            scope,
            subset=arguments["subset"],
            missing=arguments["missing"],
            drop_cols=arguments["drop_cols"],
            per_row={name: arguments[name] for name in _BY_ROW if name in arguments},
            read_response=kind.read_response,
            most_responses=kind.response_columns,
            idle_rows=kind.idle_rows,
        )
    estimator = SelectiveLikelihood()
    estimator._begin(LikelihoodSource.of(kind, design, arguments["refit"]), arguments)
    return estimator
