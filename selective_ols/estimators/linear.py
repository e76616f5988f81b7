"""The estimators of linear models."""

from typing import Literal

from ..aliases import Keywords
from ..design.build import build_design, capture_scope
from ..design.data.frame import Data, Subset
from ..design.data.per_row import ByRow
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
from ..results.linear import SelectiveResults
from ..sources.linear.source import LeastSquaresSource
from ..warning_filters import keeps_filters
from .base import Environment, Estimator, FormulaArguments


@keeps_filters
class SelectiveStepwise(Estimator):
    """Select a linear model by a search, with inference that allows for it.

    Parameters
    ----------
    formula : str
        The largest model that the search may select, in patsy's language. ``.`` stands for
        every column that the response does not use.
    data : DataFrame or mapping
        A pandas or polars frame, or a dict of arrays. It is never changed.
    procedure : str, optional
        The search of another program, such as "sas stepwise", "spss backward" or "stata forward
        stepwise", in place of `direction` and `criterion`. It brings that program's default
        levels. The manual's page on SAS, SPSS and Stata lists the procedures.
    direction : {"forward", "backward", "both", "exhaustive", "screen"}, default "forward"
        "forward" adds terms to the kept ones, and "backward" drops terms from the largest
        model. "both" starts from the kept terms, and may add or drop one at each step.
        "exhaustive" finds the best subset. "screen" tests each term alone, and selects those
        that pass at the level `alpha_enter`.
    criterion : str, default "aic"
        What ranks the models: "aic", "bic", "aicc", "ebic", "adjr2", "aic-reml" or "bic-reml".
        Or a test. "wald" and "score" move the term with the best p-value, and for a linear model
        both are the F test. "f", "lrt" and "t" (backward only) move the term that passes its
        critical value by most, which is the same term if all have the same df.
    alpha_enter, alpha_remove : float, default 0.05 and 0.10
        If the criterion is a test, a term enters when its p-value is below `alpha_enter`, and
        leaves when it is above `alpha_remove`. ``alpha_remove=0`` drops a term at every step.
    keep : str or list of str, optional
        The terms that stay in every model, as the intercept does. Give one term, a list, a sum
        such as ``"a + b"``, or ``"."`` for all. An interaction brings the terms it contains.
    start : str or list of str, optional
        The terms of the first model, written as for `keep`.
    together : dict, optional
        Groups of terms that move and are tested as one, such as
        ``{"region": ["north", "east", "west"]}``. A group appears under its own name in
        ``steps``, ``selected_terms`` and ``term_tests()``. Its coefficients keep their names.
    max_steps : int, optional
        The most moves that the search may make.
    max_terms : int, optional
        The most terms that a model may have beside the kept ones. A backward search does not
        take this option.
    penalty : float, optional
        The penalty for each column, in place of AIC's 2 or BIC's log n. It is ``k`` in R.
    scale : float, optional
        A known error variance for the criterion, which makes "aic" Mallows' Cp. It affects
        only the search. Give ``fit`` a `sigma` too if inference should take it as known.
    ebic_gamma : float
        The weight γ of the extended BIC's penalty on the number of models.
    randomize : float, optional
        The search sees the response plus noise, whose variance is this multiple of the error
        variance. That shortens the intervals; 0.25 is a good value.
    random_state : int or numpy.random.Generator, optional
        The seed of that noise. If you give none, one is drawn and reported.
    weights : array_like or str, optional
        The inverse variances for weighted least squares, or the name of their column.
    subset, missing, drop_cols, eval_env, hasconst
        As in ``statsmodels.formula.api.ols``.
    progress : bool
        Whether to show progress, on a terminal or in a notebook, once work has lasted 2 seconds.

    See Also
    --------
    SelectiveResults : What ``fit`` returns.

    Examples
    --------
    >>> from selective_ols import SelectiveStepwise, datasets
    >>> data = datasets.load_prostate().query("train")
    >>> res = SelectiveStepwise("lpsa ~ . - train", data).fit()
    >>> res.selected_formula
    'lpsa ~ lcavol + lweight + lbph + svi'
    >>> print(f"{res.naive.pvalues['svi']:.3f} {res.pvalues['svi']:.3f}")
    0.017 0.718
    """

    def __init__(
        self,
        formula: str,
        data: Data,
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
        scale: float | None = None,
        ebic_gamma: float = 1.0,
        randomize: float | None = None,
        random_state: Seed = None,
        weights: ByRow | None = None,
        subset: Subset | None = None,
        missing: str = "drop",
        drop_cols: TermNames = None,
        eval_env: Environment = None,
        hasconst: bool | None = None,
        progress: bool = True,
    ) -> None:
        options = SearchOptions.among(locals())
        scope = capture_scope(eval_env)
        given = FormulaArguments(formula, data, subset, drop_cols, missing, scope)
        self._begin(_source(given, weights, hasconst, progress), options, progress)

    def fit(
        self,
        conditioning: Conditioning = "model",
        sigma: str | float = "full",
        *,
        beta: float = 0.005,
        progress: bool | None = None,
        method: Literal["pinv", "qr"] = "pinv",
        cov_type: str | None = None,
        cov_kwds: Keywords | None = None,
        use_t: bool | None = None,
    ) -> SelectiveResults:
        """Run the search, and fit the model that it selects.

        Parameters
        ----------
        conditioning : {"model", "path", "hybrid"}
            What the p-values and intervals take as given. "model" takes the selected model,
            by whatever route the search could have reached it. "path" takes every comparison
            that the search made, which is quicker and gives much longer intervals. "hybrid"
            adds Scheffé's bound to "model". That limits the length of the intervals, but they
            then cover only on average over all selections.
        sigma : {"full", "selected", "exact"} or float
            The standard deviation of the errors. "full" and "selected" use that model's
            estimate, "exact" allows exactly for not knowing it, and a number is its known value.
        beta : float
            The level of Scheffé's bound, for ``conditioning="hybrid"``.
        progress : bool, optional
            Whether to show progress. The default is what the estimator was given.
        method : {"pinv", "qr"}
            How statsmodels solves the naive fit, unless its columns are aliased. It does
            not affect the selective values.
        cov_type : str, optional
            Use "HC0" to "HC3" for unequal variances; "cluster", "cluster-jk" or "cluster-crv3"
            for rows in groups; and "HAC" for serial correlation. The default is "nonrobust"
            or, after `step`, the type of the fit that it started from.
        cov_kwds : dict, optional
            The options of that covariance, as in statsmodels. ``groups`` may also be the name
            of a column, and ``.`` in the formula then leaves that column out.
        use_t : bool, optional
            False switches off the correction for the degrees of freedom of an estimated
            variance. The naive fit takes this argument as in statsmodels.

        Returns
        -------
        SelectiveResults
        """
        request = FitRequest(
            conditioning=conditioning,
            sigma=sigma,
            beta=beta,
            cov_type=cov_type,
            cov_kwds=cov_kwds,
            use_t=use_t,
            keywords={"method": check_choice("method", method, ("pinv", "qr"))},
        )
        return self._fit(request, progress)


def _source(
    given: FormulaArguments, weights: ByRow | None, hasconst: bool | None, progress: bool
) -> LeastSquaresSource:
    """Evaluate the formula on the data, and return the variables for a search by least squares."""
    with reporting(progress):
        design, _ = build_design(
            [given.formula],
            given.data,
            given.scope,
            subset=given.subset,
            per_row={"weights": weights},
            missing=given.missing,
            drop_cols=given.drop_cols,
        )
    return LeastSquaresSource(design=design, hasconst=hasconst)


@keeps_filters
def ols(
    formula: str,
    data: Data,
    subset: Subset | None = None,
    drop_cols: TermNames = None,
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
    weights: ByRow | None = None,
    hasconst: bool | None = None,
    missing: str = "drop",
    eval_env: Environment = None,
    progress: bool = True,
) -> SelectiveStepwise:
    """`SelectiveStepwise` under the name and arguments of ``statsmodels.formula.api.ols``.

    Parameters
    ----------
    formula, data, subset, drop_cols, weights, hasconst
        As in statsmodels; the formula is the largest model.
    direction, criterion, alpha_enter, alpha_remove, keep, start, together, max_steps, max_terms
        The search, as in `SelectiveStepwise`.
    procedure, penalty, scale, ebic_gamma, randomize, random_state, missing, eval_env, progress
        As in `SelectiveStepwise`.

    Returns
    -------
    SelectiveStepwise
    """
    options = SearchOptions.among(locals())
    scope = capture_scope(eval_env)
    given = FormulaArguments(formula, data, subset, drop_cols, missing, scope)
    return SelectiveStepwise._of(_source(given, weights, hasconst, progress), options, progress)


@keeps_filters
def wls(
    formula: str,
    data: Data,
    subset: Subset | None = None,
    drop_cols: TermNames = None,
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
    weights: ByRow | None = None,
    hasconst: bool | None = None,
    missing: str = "drop",
    eval_env: Environment = None,
    progress: bool = True,
) -> SelectiveStepwise:
    """`SelectiveStepwise` under the name and arguments of ``statsmodels.formula.api.wls``.

    Parameters
    ----------
    formula, data, subset, drop_cols, weights, hasconst
        As in statsmodels; the formula is the largest model.
    direction, criterion, alpha_enter, alpha_remove, keep, start, together, max_steps, max_terms
        The search, as in `SelectiveStepwise`.
    procedure, penalty, scale, ebic_gamma, randomize, random_state, missing, eval_env, progress
        As in `SelectiveStepwise`.

    Returns
    -------
    SelectiveStepwise
    """
    options = SearchOptions.among(locals())
    scope = capture_scope(eval_env)
    given = FormulaArguments(formula, data, subset, drop_cols, missing, scope)
    return SelectiveStepwise._of(_source(given, weights, hasconst, progress), options, progress)
