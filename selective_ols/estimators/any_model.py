"""Searches that start from a fitted model, or from estimates and their covariance."""

from dataclasses import replace
from typing import Any

from statsmodels.base.model import LikelihoodModel, Results

from ..aliases import Scope
from ..compat import specification, was_made_by_from_formula
from ..design.build import capture_scope
from ..design.labelled.estimate_set import of_labelled
from ..messages import listing, warn
from ..naive_fits.estimates import WaldApproximation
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
from ..results.likelihood import SelectiveEstimatesResults
from ..sources.estimates.source import EstimatesSource
from ..sources.labelled import LabelledSource
from ..sources.linear.source import LeastSquaresSource
from ..sources.refitting import read_refit
from ..user_fits.approximated import approximated_source
from ..user_fits.categorical import categorical_source, needs_approximation
from ..user_fits.checks import check_unpenalised, check_usable, is_selective
from ..user_fits.refitted import can_refit, defaults_of, is_robust, source_of_fits
from ..warning_filters import keeps_filters
from .base import Environment, Estimator
from .likelihood import SelectiveLikelihood
from .linear import SelectiveStepwise


@keeps_filters
class SelectiveEstimates(Estimator):
    """A search among the coefficients of any model. `step` and `from_estimates` make one.

    It refits ordinal and multinomial models, and searches the Wald approximation to others.
    Its criteria are "aic", "aicc", "bic" and "ebic", and the χ² tests "lrt" (or "chi2"), "t",
    "wald" and "score".
    """

    def fit(
        self,
        conditioning: Conditioning = "model",
        *,
        beta: float = 0.005,
        progress: bool | None = None,
        use_t: bool | None = None,
        **others: object,
    ) -> SelectiveEstimatesResults:
        """Run the search, and estimate the model that it selects.

        Parameters
        ----------
        conditioning, beta, progress, use_t
            As in `SelectiveStepwise.fit`.
        **others
            Are refused. The covariance is that of the fit or the estimates that you gave.

        Returns
        -------
        SelectiveEstimatesResults
        """
        if others:
            raise TypeError(
                f"This fit takes no {listing(others)}. Choose any cov_type in the statsmodels fit "
                "that you pass to step, or give from_estimates that covariance."
            )
        return self._fit(FitRequest(conditioning=conditioning, beta=beta, use_t=use_t), progress)


@keeps_filters
def step(
    fit: Results,
    *,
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
    scale: float | None = None,
    refit: bool | None = None,
    eval_env: Environment = None,
    progress: bool = True,
) -> SelectiveStepwise | SelectiveLikelihood | SelectiveEstimates:
    """Select among the terms of a fitted model, with inference that allows for the search.

    Parameters
    ----------
    fit : statsmodels results
        The largest model. OLS, WLS, Logit, Probit, Poisson, NegativeBinomial, GLM and PHReg
        are searched as by this package's functions; the fit's `cov_type`, `cov_kwds`, `use_t` and
        `scale` become the defaults of ``fit``. OrderedModel and MNLogit are fitted anew too, on the
        fit's own columns. MixedLM, GEE, ConditionalLogit, QuantReg, RLM, GLS and MICE are searched
        by the Wald approximation.
    direction, criterion, alpha_enter, alpha_remove, keep, start, together, max_steps, max_terms
        The search, as in `SelectiveStepwise`, but backward by default. As in R, "both" starts
        from the fit, with all its terms; ``start=[]`` starts it from the kept terms.
    procedure, penalty, ebic_gamma, randomize, random_state, eval_env, progress
        As in `SelectiveStepwise`.
    scale : float, optional
        As in `SelectiveStepwise`, if the fit is of a linear model.
    refit : bool, optional
        As in `logit`, if the fit is of a generalised linear, Cox, ordinal or multinomial model.

    Returns
    -------
    SelectiveStepwise, SelectiveLikelihood or SelectiveEstimates
        Call its ``fit``, or ``then`` to add a stage.

    Examples
    --------
    >>> import selective_ols
    >>> import statsmodels.formula.api as smf
    >>> data = selective_ols.datasets.load_birthwt()
    >>> full = smf.logit("low ~ age + lwt + smoke + ht", data).fit(disp=False)
    >>> selective_ols.step(full).fit().selected_terms
    ['lwt', 'smoke', 'ht']
    """
    options = SearchOptions.among(locals(), usual_direction="backward")
    options = _starting_from_fit(options)
    _check_unselected(fit)
    check_unpenalised(fit, "The fit")
    scope = capture_scope(eval_env)
    if not can_refit(fit.model):
        labelled = _labelled_source(fit, read_refit(refit), scope)
        return SelectiveEstimates._of(labelled, options, progress)
    check_usable(fit, "The fit")
    source, _ = source_of_fits([fit], scope, refit)
    estimator: SelectiveStepwise | SelectiveLikelihood
    if isinstance(source, LeastSquaresSource):
        estimator = SelectiveStepwise._of(source, options, progress)
    else:
        estimator = SelectiveLikelihood._of(source, options, progress)
    if is_robust(fit) and estimator._spec.stages[0].by_pvalue:
        warn(
            "The search uses the ordinary tests, and not this fit's robust p-values, so a loop "
            "over its summary can take other steps. The inference does use the fit's cov_type."
        )
    estimator._fit_defaults = defaults_of(fit, source.design)
    return estimator


@keeps_filters
def from_estimates(
    params: Any,
    cov: Any,
    nobs: float | None = None,
    df: float | None = None,
    *,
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
    progress: bool = True,
) -> SelectiveEstimates:
    """Select among estimates that are about normal, with inference that allows for the search.

    Parameters
    ----------
    params : Series or dict
        The coefficients of the largest model, each of which is a term. A constant is always
        kept, under a label such as "Intercept", "const", "_cons", "(Constant)" or
        "high:(Intercept)". "a:b" stays only beside "a" and "b", if both are labels. Leave out
        thresholds, variances and the like.
    cov : DataFrame
        Their covariance, with the same labels in any order.
    nobs : float, optional
        The sample size, which "bic", "ebic" and "aicc" need.
    df : float, optional
        The degrees of freedom of `cov`, for a correction like Student's.
    direction, criterion, alpha_enter, alpha_remove, keep, start, together, max_steps, max_terms
        The search, as in `SelectiveStepwise`, but backward by default. `together` declares
        the columns of a factor.
    penalty, ebic_gamma, randomize, random_state, progress
        As in `SelectiveStepwise`.

    Returns
    -------
    SelectiveEstimates
        Call its ``fit``, or ``then`` to add a stage.

    Examples
    --------
    >>> import pandas as pd
    >>> import selective_ols
    >>> params = pd.Series({"age": 0.9, "dose": 0.1})
    >>> cov = pd.DataFrame([[0.04, 0.01], [0.01, 0.09]], params.index, params.index)
    >>> selective_ols.from_estimates(params, cov).fit().selected_terms
    ['age']
    """
    options = SearchOptions.among(locals(), usual_direction="backward")
    estimates = of_labelled(params, cov, nobs, df)
    estimates.check()
    return SelectiveEstimates._of(EstimatesSource(estimates=estimates), options, progress)


def _starting_from_fit(options: SearchOptions) -> SearchOptions:
    """Return `options`, changed so that ``direction="both"`` starts from all the terms, as in R.

    They are unchanged for any other direction, or if the user gave a `start`. With `max_terms` they
    are unchanged too, and there is a warning.
    """
    if str(options.direction).lower() != "both" or options.start is not None:
        return options
    if options.max_terms is None:
        return replace(options, start=".")
    warn(
        "With max_terms, direction='both' starts from the kept terms, and not from the fit as R's "
        "step does. Give start=[] to silence this."
    )
    return options


def _labelled_source(fit: Results, refit: bool | None, scope: Scope) -> LabelledSource:
    """Return the data to search for a fit whose terms keep the columns that they have in it.

    An ordinal or multinomial model is refitted where possible, unless `refit` is False. Otherwise
    the search uses the Wald approximation from the estimates and their covariance, and
    ``refit=True`` is refused. `scope` has the names that the fit's formula can see.
    """
    obstacle = needs_approximation(fit)
    if obstacle is None and refit is not False:
        return categorical_source(fit, refit, scope)
    approximation = approximated_source(fit, scope)
    if refit:
        raise ValueError(
            f"refit=True is not available for {obstacle}, which is searched by the Wald "
            "approximation. Leave refit out."
        )
    return approximation


def _is_of_our_naive_fit(model: LikelihoodModel) -> bool:
    """Return whether `model` belongs to the ``naive`` fit of a selective result."""
    spec = specification(model)
    if isinstance(model, WaldApproximation) or hasattr(spec, "coding"):
        return True
    # A pickle or a copy can lose the coding. But only ours got their formula after they were made.
    return can_refit(model) and spec is not None and not was_made_by_from_formula(model)


def _check_unselected(fit: Results) -> None:
    """Refuse anything but fitted statsmodels results that did not come out of a search."""
    model = getattr(fit, "model", None)
    if is_selective(fit) or _is_of_our_naive_fit(model):
        raise TypeError(
            "This fit came out of a search, so it is already selected, and step would ignore "
            "that. Add a stage to the first search with .then() instead."
        )
    if model is None or not hasattr(fit, "params"):
        raise TypeError(
            f"step takes fitted statsmodels results, not a {type(fit).__name__}. Call the model's "
            ".fit() first, or give estimates from elsewhere to from_estimates(params, cov)."
        )
