"""The likelihood models, under the names and arguments of statsmodels' formula API."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Literal, ParamSpec

from statsmodels.genmod import families

from ..aliases import Keywords
from ..design.build import build_design, capture_scope
from ..design.data.frame import Data, Subset
from ..design.data.per_row import ByRow
from ..likelihood.cox.cox import Cox
from ..likelihood.formula import FormulaLikelihood
from ..likelihood.glm.families import own_copy
from ..likelihood.glm.glm import Glm, Logit, Poisson, Probit
from ..likelihood.glm.negative_binomial import Geometric, NegativeBinomial
from ..messages import check_choice
from ..progress import reporting
from ..reduced_problem.options import (
    Conditioning,
    Criterion,
    Direction,
    FitRequest,
    Groups,
    SearchOptions,
    Seed,
    TermNames,
)
from ..results.likelihood import SelectiveLikelihoodResults
from ..sources.likelihood.source import LikelihoodSource
from ..sources.unit_options import refuse
from ..warning_filters import keeps_filters
from .base import Environment, Estimator, FormulaArguments

_Arguments = ParamSpec("_Arguments")


@keeps_filters
class SelectiveLikelihood(Estimator):
    """A search among logistic, count, other generalised linear or Cox models.

    `logit`, `probit`, `poisson`, `negativebinomial`, `glm` and `phreg` make one. Its criteria
    are "aic", "aicc", "bic" and "ebic", and the χ² tests "lrt" (or "chi2"), "t",
    "wald" and "score".
    """

    def fit(
        self,
        conditioning: Conditioning = "model",
        *,
        beta: float = 0.005,
        progress: bool | None = None,
        cov_type: str | None = None,
        cov_kwds: Keywords | None = None,
        use_t: bool | None = None,
        **keywords: object,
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
    kind: type[FormulaLikelihood],
) -> Callable[[_Maker[_Arguments]], _Maker[_Arguments]]:
    """Return a decorator that makes a function such as `logit` refuse unknown keywords with advice.

    The advice says what to write in place of an option of the linear models, such as `weights`.
    `kind` is the function's class of likelihood, which has its name and its advice on weights.
    """

    def decorate(function: _Maker[_Arguments]) -> _Maker[_Arguments]:
        known = inspect.signature(function).parameters

        @wraps(function)
        def checked(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> SelectiveLikelihood:
            if "weights" in kwargs:
                raise ValueError(f"weights has no meaning for {kind.name}: {kind.weights_advice}.")
            refuse((name for name in kwargs if name not in known), kind.name)
            return function(*args, **kwargs)

        return keeps_filters(checked)

    return decorate


def _search_among(
    kind: FormulaLikelihood,
    given: FormulaArguments,
    per_row: Keywords,
    options: SearchOptions,
    refit: bool | None,
    progress: bool,
) -> SelectiveLikelihood:
    """Evaluate the formula on the data, and return an estimator for the likelihood `kind`.

    `per_row` has the arguments with a value for each row, such as the offset, by name. `refit` is
    as in `logit`.
    """
    with reporting(progress):
        design, _ = build_design(
            [given.formula],
            given.data,
            given.scope,
            subset=given.subset,
            missing=given.missing,
            drop_cols=given.drop_cols,
            per_row=per_row,
            read_response=kind.read_response,
            most_responses=kind.response_columns,
            idle_rows=kind.idle_rows,
        )
    return SelectiveLikelihood._of(LikelihoodSource.of(kind, design, refit), options, progress)


@explains_unknown_options(Logit)
def logit(
    formula: str,
    data: Data,
    subset: Subset | None = None,
    drop_cols: TermNames = None,
    *,
    offset: ByRow | None = None,
    procedure: str | None = None,
    direction: Direction | None = None,
    criterion: Criterion | None = None,
    alpha_enter: float | None = None,
    alpha_remove: float | None = None,
    keep: TermNames = None,
    start: TermNames = None,
    together: Groups = None,
    max_steps: int | None = None,
    max_terms: int | None = None,
    penalty: float | None = None,
    ebic_gamma: float = 1.0,
    randomize: float | None = None,
    random_state: Seed = None,
    refit: bool | None = None,
    missing: str = "drop",
    eval_env: Environment = None,
    progress: bool = True,
) -> SelectiveLikelihood:
    """Select a logistic model, with inference that allows for the search.

    Parameters
    ----------
    formula, data, subset, drop_cols
        As in ``smf.logit``; the formula is the largest model. The response is 0 or 1.
    offset : array_like or str, optional
        What to add to the linear predictor: a value for each row, or the name of their column.
    direction, criterion, alpha_enter, alpha_remove, keep, start, together, max_steps, max_terms
        The search, as in `SelectiveStepwise`.
    procedure, penalty, ebic_gamma, randomize, random_state, missing, eval_env, progress
        As in `SelectiveStepwise`.
    refit : bool, optional
        True fits every candidate and ranks it by its deviance, as R's ``step`` does. False fits
        only the full model, and ranks by the Wald approximation to the deviance. The default is
        True, except for best subset and `randomize`, which always use the approximation.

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
    options = SearchOptions.among(locals())
    scope = capture_scope(eval_env)
    given = FormulaArguments(formula, data, subset, drop_cols, missing, scope)
    return _search_among(Logit(), given, {"offset": offset}, options, refit, progress)


@explains_unknown_options(Probit)
def probit(
    formula: str,
    data: Data,
    subset: Subset | None = None,
    drop_cols: TermNames = None,
    *,
    offset: ByRow | None = None,
    procedure: str | None = None,
    direction: Direction | None = None,
    criterion: Criterion | None = None,
    alpha_enter: float | None = None,
    alpha_remove: float | None = None,
    keep: TermNames = None,
    start: TermNames = None,
    together: Groups = None,
    max_steps: int | None = None,
    max_terms: int | None = None,
    penalty: float | None = None,
    ebic_gamma: float = 1.0,
    randomize: float | None = None,
    random_state: Seed = None,
    refit: bool | None = None,
    missing: str = "drop",
    eval_env: Environment = None,
    progress: bool = True,
) -> SelectiveLikelihood:
    """Select a probit model, with inference that allows for the search.

    Parameters
    ----------
    formula, data, subset, drop_cols
        As in ``smf.probit``; the formula is the largest model. The response is 0 or 1.
    offset : array_like or str, optional
        As in `logit`.
    direction, criterion, alpha_enter, alpha_remove, keep, start, together, max_steps, max_terms
        The search, as in `SelectiveStepwise`.
    procedure, penalty, ebic_gamma, randomize, random_state, missing, eval_env, progress
        As in `SelectiveStepwise`.
    refit : bool, optional
        As in `logit`.

    Returns
    -------
    SelectiveLikelihood
        Call its ``fit``, or ``then`` to add a stage.
    """
    options = SearchOptions.among(locals())
    scope = capture_scope(eval_env)
    given = FormulaArguments(formula, data, subset, drop_cols, missing, scope)
    return _search_among(Probit(), given, {"offset": offset}, options, refit, progress)


@explains_unknown_options(Poisson)
def poisson(
    formula: str,
    data: Data,
    subset: Subset | None = None,
    drop_cols: TermNames = None,
    *,
    offset: ByRow | None = None,
    exposure: ByRow | None = None,
    procedure: str | None = None,
    direction: Direction | None = None,
    criterion: Criterion | None = None,
    alpha_enter: float | None = None,
    alpha_remove: float | None = None,
    keep: TermNames = None,
    start: TermNames = None,
    together: Groups = None,
    max_steps: int | None = None,
    max_terms: int | None = None,
    penalty: float | None = None,
    ebic_gamma: float = 1.0,
    randomize: float | None = None,
    random_state: Seed = None,
    refit: bool | None = None,
    missing: str = "drop",
    eval_env: Environment = None,
    progress: bool = True,
) -> SelectiveLikelihood:
    """Select a Poisson model, with inference that allows for the search.

    Parameters
    ----------
    formula, data, subset, drop_cols
        As in ``smf.poisson``; the formula is the largest model.
    offset : array_like or str, optional
        As in `logit`.
    exposure : array_like or str, optional
        The time or size to which each count is proportional, or the name of its column.
    direction, criterion, alpha_enter, alpha_remove, keep, start, together, max_steps, max_terms
        The search, as in `SelectiveStepwise`.
    procedure, penalty, ebic_gamma, randomize, random_state, missing, eval_env, progress
        As in `SelectiveStepwise`.
    refit : bool, optional
        As in `logit`.

    Returns
    -------
    SelectiveLikelihood
        Call its ``fit``, or ``then`` to add a stage.
    """
    options = SearchOptions.among(locals())
    scope = capture_scope(eval_env)
    given = FormulaArguments(formula, data, subset, drop_cols, missing, scope)
    per_row = {"offset": offset, "exposure": exposure}
    return _search_among(Poisson(), given, per_row, options, refit, progress)


@explains_unknown_options(NegativeBinomial)
def negativebinomial(
    formula: str,
    data: Data,
    subset: Subset | None = None,
    drop_cols: TermNames = None,
    *,
    loglike_method: Literal["nb2", "geometric"] = "nb2",
    offset: ByRow | None = None,
    exposure: ByRow | None = None,
    procedure: str | None = None,
    direction: Direction | None = None,
    criterion: Criterion | None = None,
    alpha_enter: float | None = None,
    alpha_remove: float | None = None,
    keep: TermNames = None,
    start: TermNames = None,
    together: Groups = None,
    max_steps: int | None = None,
    max_terms: int | None = None,
    penalty: float | None = None,
    ebic_gamma: float = 1.0,
    randomize: float | None = None,
    random_state: Seed = None,
    refit: bool | None = None,
    missing: str = "drop",
    eval_env: Environment = None,
    progress: bool = True,
) -> SelectiveLikelihood:
    """Select a negative binomial model, with inference that allows for the search.

    Alpha is estimated anew for each candidate. It is the last of ``params``, and its
    p-value and interval are not selective.

    Parameters
    ----------
    formula, data, subset, drop_cols
        As in ``smf.negativebinomial``; the formula is the largest model.
    loglike_method : {"nb2", "geometric"}
        The variance is μ + αμ². "nb2" estimates α, and "geometric" fixes it at 1.
    offset, exposure : array_like or str, optional
        As in `poisson`.
    direction, criterion, alpha_enter, alpha_remove, keep, start, together, max_steps, max_terms
        The search, as in `SelectiveStepwise`.
    procedure, penalty, ebic_gamma, randomize, random_state, missing, eval_env, progress
        As in `SelectiveStepwise`.
    refit : bool, optional
        As in `logit`.

    Returns
    -------
    SelectiveLikelihood
        Call its ``fit``, or ``then`` to add a stage.
    """
    if loglike_method == "nb1":
        raise ValueError(
            "loglike_method='nb1' has no selective version. For a variance in proportion to the "
            "mean, use glm with family=sm.families.Poisson() and fit(scale='X2')."
        )
    is_geometric = check_choice("loglike_method", loglike_method, ("nb2", "geometric")) != "nb2"
    options = SearchOptions.among(locals())
    scope = capture_scope(eval_env)
    given = FormulaArguments(formula, data, subset, drop_cols, missing, scope)
    kind = Geometric() if is_geometric else NegativeBinomial()
    per_row = {"offset": offset, "exposure": exposure}
    return _search_among(kind, given, per_row, options, refit, progress)


@explains_unknown_options(Glm)
def glm(
    formula: str,
    data: Data,
    subset: Subset | None = None,
    drop_cols: TermNames = None,
    *,
    family: families.Family | None = None,
    offset: ByRow | None = None,
    exposure: ByRow | None = None,
    var_weights: ByRow | None = None,
    freq_weights: ByRow | None = None,
    procedure: str | None = None,
    direction: Direction | None = None,
    criterion: Criterion | None = None,
    alpha_enter: float | None = None,
    alpha_remove: float | None = None,
    keep: TermNames = None,
    start: TermNames = None,
    together: Groups = None,
    max_steps: int | None = None,
    max_terms: int | None = None,
    penalty: float | None = None,
    ebic_gamma: float = 1.0,
    randomize: float | None = None,
    random_state: Seed = None,
    refit: bool | None = None,
    missing: str = "drop",
    eval_env: Environment = None,
    progress: bool = True,
) -> SelectiveLikelihood:
    """Select a generalised linear model, with inference that allows for the search.

    Parameters
    ----------
    formula, data, subset, drop_cols
        As in ``smf.glm``; the formula is the largest model. A binomial
        response may be written ``successes + failures``.
    family : statsmodels family, optional
        An instance such as ``sm.families.Binomial()``. The default is the Gaussian family.
    offset, exposure : array_like or str, optional
        As in `poisson`. An exposure needs a log link.
    var_weights : array_like or str, optional
        The inverse relative variance of each row, such as the number of trials behind a share,
        or the name of their column. Sampling weights go here too, scaled to a mean of 1.
    freq_weights : array_like or str, optional
        The number of identical observations that each row stands for, or the name of their column.
    direction, criterion, alpha_enter, alpha_remove, keep, start, together, max_steps, max_terms
        The search, as in `SelectiveStepwise`.
    procedure, penalty, ebic_gamma, randomize, random_state, missing, eval_env, progress
        As in `SelectiveStepwise`.
    refit : bool, optional
        As in `logit`.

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
    options = SearchOptions.among(locals())
    scope = capture_scope(eval_env)
    given = FormulaArguments(formula, data, subset, drop_cols, missing, scope)
    kind = Glm(family=own_copy(family))
    per_row = {
        "offset": offset,
        "exposure": exposure,
        "var_weights": var_weights,
        "freq_weights": freq_weights,
    }
    return _search_among(kind, given, per_row, options, refit, progress)


@explains_unknown_options(Cox)
def phreg(
    formula: str,
    data: Data,
    status: ByRow | None = None,
    entry: ByRow | None = None,
    strata: ByRow | None = None,
    offset: ByRow | None = None,
    subset: Subset | None = None,
    ties: Literal["breslow", "efron"] = "breslow",
    missing: str = "drop",
    *,
    drop_cols: TermNames = None,
    procedure: str | None = None,
    direction: Direction | None = None,
    criterion: Criterion | None = None,
    alpha_enter: float | None = None,
    alpha_remove: float | None = None,
    keep: TermNames = None,
    start: TermNames = None,
    together: Groups = None,
    max_steps: int | None = None,
    max_terms: int | None = None,
    penalty: float | None = None,
    ebic_gamma: float = 1.0,
    randomize: float | None = None,
    random_state: Seed = None,
    refit: bool | None = None,
    eval_env: Environment = None,
    progress: bool = True,
) -> SelectiveLikelihood:
    """Select a Cox model, with inference that allows for the search.

    Parameters
    ----------
    formula, data, subset, drop_cols
        As in ``smf.phreg``; the formula is the largest model, and its response the time.
    status : array_like or str, optional
        1 for a row that ends in an event and 0 for one that is censored, or the name of that
        column. By default every row ends in an event.
    entry : array_like or str, optional
        The time at which each row starts, or the name of that column. A row is at risk after its
        entry, up to and including its time.
    offset : array_like or str, optional
        As in `logit`.
    strata : array_like, str or list of str, optional
        The labels of the strata, or the names of the columns whose combinations they are.
    ties : {"breslow", "efron"}
        The rule for tied events. R's default is "efron".
    direction, criterion, alpha_enter, alpha_remove, keep, start, together, max_steps, max_terms
        The search, as in `SelectiveStepwise`.
    procedure, penalty, ebic_gamma, randomize, random_state, missing, eval_env, progress
        As in `SelectiveStepwise`.
    refit : bool, optional
        As in `logit`.

    Returns
    -------
    SelectiveLikelihood
        Call its ``fit``, or ``then`` to add a stage.
    """
    options = SearchOptions.among(locals())
    scope = capture_scope(eval_env)
    given = FormulaArguments(formula, data, subset, drop_cols, missing, scope)
    kind = Cox(ties=check_choice("ties", ties, ("breslow", "efron")))
    per_row = {"status": status, "entry": entry, "strata": strata, "offset": offset}
    return _search_among(kind, given, per_row, options, refit, progress)
