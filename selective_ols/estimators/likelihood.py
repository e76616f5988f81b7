"""`logit`, `poisson`, `glm` and `phreg`, under the arguments of their statsmodels namesakes."""

import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, Literal, ParamSpec

from statsmodels.genmod import families

from ..design.build import build_design, capture_scope
from ..fitting.options import FitRequest
from ..likelihood.base import Likelihood
from ..likelihood.cox import Cox
from ..likelihood.discrete import Logit, Poisson
from ..likelihood.family_state import own_copy
from ..likelihood.glm import Glm
from ..messages import check_choice
from ..progress import reporting
from ..results.likelihood import SelectiveLikelihoodResults
from ..sources.likelihood import LikelihoodSource
from ..sources.unit_options import refuse
from .base import Conditioning, Criterion, Direction, Estimator, Groups, Terms

_BY_ROW = ("status", "entry", "strata", "offset", "exposure", "var_weights", "freq_weights")
_Arguments = ParamSpec("_Arguments")


class SelectiveLikelihood(Estimator):
    """A search among logistic, count, other generalised linear or Cox models.

    `logit`, `poisson`, `glm` and `phreg` make one. Its criteria are "aic", "bic" and "ebic",
    and the χ² tests "lrt" (or "chi2") and "t".
    """

    def fit(
        self,
        conditioning: Conditioning = "model",
        *,
        beta: float = 0.005,
        progress: bool | None = None,
        cov_type: str = "nonrobust",
        cov_kwds: Any = None,
        use_t: bool | None = None,
        **keywords: Any,
    ) -> SelectiveLikelihoodResults:
        """Fit the full model, search, and fit the model that the search selects.

        Parameters
        ----------
        conditioning, beta, progress, cov_type, cov_kwds, use_t
            As for `SelectiveStepwise`. A Cox model takes "HC0" and "cluster".
        **keywords
            What statsmodels' ``fit`` takes, such as `maxiter`, `method` and `disp`,
            and `scale` for `glm`. `start_params` is for the full model.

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


def _explains_unknown_options(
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


def _search(kind: Likelihood, arguments: Mapping[str, Any]) -> SelectiveLikelihood:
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
    estimator._begin(LikelihoodSource.of(kind, design), arguments)
    return estimator


@_explains_unknown_options(Logit)
def logit(
    formula: str,
    data: Any,
    subset: Any = None,
    drop_cols: Any = None,
    *,
    offset: Any = None,
    direction: Direction = "forward",
    criterion: Criterion = "aic",
    alpha_enter: float = 0.05,
    alpha_remove: float = 0.10,
    keep: Terms = None,
    start: Terms = None,
    together: Groups = None,
    max_steps: int | None = None,
    max_terms: int | None = None,
    penalty: float | None = None,
    ebic_gamma: float = 1.0,
    randomize: float | None = None,
    random_state: Any = None,
    missing: str = "drop",
    eval_env: Any = None,
    progress: bool = True,
) -> SelectiveLikelihood:
    """Select a logistic model, with inference that allows for the search.

    Parameters
    ----------
    formula, data, subset, drop_cols
        As in ``smf.logit``; the formula is the largest model. The response is 0 or 1.
    offset : array_like or str, optional
        A value for each row, or their column's name.
    direction, criterion, alpha_enter, alpha_remove, keep, start, together, max_steps, max_terms
        The search, as in `SelectiveStepwise`.
    penalty, ebic_gamma, randomize, random_state, missing, eval_env, progress
        As in `SelectiveStepwise`.

    Returns
    -------
    SelectiveLikelihood
        Call its ``fit``, or ``then`` to add a stage.

    Examples
    --------
    >>> import selective_ols
    >>> data = selective_ols.datasets.load_birthwt()
    >>> selective_ols.logit("low ~ age + lwt + smoke + ht", data).fit().selected_terms
    ['lwt', 'smoke', 'ht']
    """
    return _search(Logit(), locals())


@_explains_unknown_options(Poisson)
def poisson(
    formula: str,
    data: Any,
    subset: Any = None,
    drop_cols: Any = None,
    *,
    offset: Any = None,
    exposure: Any = None,
    direction: Direction = "forward",
    criterion: Criterion = "aic",
    alpha_enter: float = 0.05,
    alpha_remove: float = 0.10,
    keep: Terms = None,
    start: Terms = None,
    together: Groups = None,
    max_steps: int | None = None,
    max_terms: int | None = None,
    penalty: float | None = None,
    ebic_gamma: float = 1.0,
    randomize: float | None = None,
    random_state: Any = None,
    missing: str = "drop",
    eval_env: Any = None,
    progress: bool = True,
) -> SelectiveLikelihood:
    """Select a Poisson model, with inference that allows for the search.

    Parameters
    ----------
    formula, data, subset, drop_cols
        As in ``smf.poisson``; the formula is the largest model.
    offset, exposure : array_like or str, optional
        A value for each row, or their column's name.
    direction, criterion, alpha_enter, alpha_remove, keep, start, together, max_steps, max_terms
        The search, as in `SelectiveStepwise`.
    penalty, ebic_gamma, randomize, random_state, missing, eval_env, progress
        As in `SelectiveStepwise`.

    Returns
    -------
    SelectiveLikelihood
        Call its ``fit``, or ``then`` to add a stage.
    """
    return _search(Poisson(), locals())


@_explains_unknown_options(Glm)
def glm(
    formula: str,
    data: Any,
    subset: Any = None,
    drop_cols: Any = None,
    *,
    family: Any = None,
    offset: Any = None,
    exposure: Any = None,
    var_weights: Any = None,
    freq_weights: Any = None,
    direction: Direction = "forward",
    criterion: Criterion = "aic",
    alpha_enter: float = 0.05,
    alpha_remove: float = 0.10,
    keep: Terms = None,
    start: Terms = None,
    together: Groups = None,
    max_steps: int | None = None,
    max_terms: int | None = None,
    penalty: float | None = None,
    ebic_gamma: float = 1.0,
    randomize: float | None = None,
    random_state: Any = None,
    missing: str = "drop",
    eval_env: Any = None,
    progress: bool = True,
) -> SelectiveLikelihood:
    """Select a generalised linear model, with inference that allows for the search.

    Parameters
    ----------
    formula, data, subset, drop_cols
        As in ``smf.glm``; the formula is the largest model. A binomial
        response may be written ``successes + failures``.
    family : statsmodels family, optional
        Gaussian by default.
    offset, exposure, var_weights, freq_weights : array_like or str, optional
        A value for each row, or their column's name.
    direction, criterion, alpha_enter, alpha_remove, keep, start, together, max_steps, max_terms
        The search, as in `SelectiveStepwise`.
    penalty, ebic_gamma, randomize, random_state, missing, eval_env, progress
        As in `SelectiveStepwise`.

    Returns
    -------
    SelectiveLikelihood
        Call its ``fit``, or ``then`` to add a stage.
    """
    family = families.Gaussian() if family is None else family
    if not isinstance(family, families.Family):
        raise TypeError(
            f"family must be an instance such as sm.families.Binomial(), not {family!r}."
        )
    if exposure is not None and not isinstance(family.link, families.links.Log):
        raise ValueError("exposure needs a log link. Give its transform as offset instead.")
    return _search(Glm(family=own_copy(family)), locals())


@_explains_unknown_options(Cox)
def phreg(
    formula: str,
    data: Any,
    status: Any = None,
    entry: Any = None,
    strata: Any = None,
    offset: Any = None,
    subset: Any = None,
    ties: Literal["breslow", "efron"] = "breslow",
    missing: str = "drop",
    *,
    drop_cols: Any = None,
    direction: Direction = "forward",
    criterion: Criterion = "aic",
    alpha_enter: float = 0.05,
    alpha_remove: float = 0.10,
    keep: Terms = None,
    start: Terms = None,
    together: Groups = None,
    max_steps: int | None = None,
    max_terms: int | None = None,
    penalty: float | None = None,
    ebic_gamma: float = 1.0,
    randomize: float | None = None,
    random_state: Any = None,
    eval_env: Any = None,
    progress: bool = True,
) -> SelectiveLikelihood:
    """Select a Cox model, with inference that allows for the search.

    Parameters
    ----------
    formula, data, subset, drop_cols
        As in ``smf.phreg``; the formula is the largest model, and its response the time.
    status, entry, offset : array_like or str, optional
        A value for each row, or their column's name. `status` is 1 for an event.
        A row is at risk after its `entry`, up to and including its time.
    strata : array_like, str or list of str, optional
        The labels of the strata, or the names of the columns whose combinations they are.
    ties : {"breslow", "efron"}
        The rule for tied events. R's default is "efron".
    direction, criterion, alpha_enter, alpha_remove, keep, start, together, max_steps, max_terms
        The search, as in `SelectiveStepwise`.
    penalty, ebic_gamma, randomize, random_state, missing, eval_env, progress
        As in `SelectiveStepwise`.

    Returns
    -------
    SelectiveLikelihood
        Call its ``fit``, or ``then`` to add a stage.
    """
    return _search(Cox(ties=check_choice("ties", ties, ("breslow", "efron"))), locals())
