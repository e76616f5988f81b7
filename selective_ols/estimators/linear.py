"""The estimators of linear models."""

from typing import Any, Literal

from ..design.build import build_design, capture_scope
from ..fitting.options import FitRequest
from ..messages import check_choice
from ..progress import reporting
from ..results.linear import SelectiveResults
from ..sources.least_squares import LeastSquaresSource
from .base import Conditioning, Criterion, Direction, Estimator, Groups, Terms


class LinearEstimator(Estimator):
    """A search among linear models."""

    def fit(
        self,
        conditioning: Conditioning = "model",
        sigma: str | float = "full",
        *,
        beta: float = 0.005,
        progress: bool | None = None,
        method: Literal["pinv", "qr"] = "pinv",
        cov_type: str | None = None,
        cov_kwds: Any = None,
        use_t: bool | None = None,
    ) -> SelectiveResults:
        """Run the search, and fit the model that it selects.

        Parameters
        ----------
        conditioning : {"model", "path", "hybrid"}
            Condition on the selected model, reached by any route; on every
            comparison made; or on the model within Scheffé's bound, which
            bounds the intervals but covers only on average over selections.
        sigma : {"full", "selected", "exact"} or float
            Plug in the full or the selected model's estimate of the error's
            standard deviation; treat it exactly as unknown; or give its value.
        beta : float
            The level of Scheffé's bound, for ``conditioning="hybrid"``.
        progress : bool, optional
            Overrides the estimator's `progress`.
        method : {"pinv", "qr"}
            How statsmodels solves the plain fit, unless its columns are aliased. It does
            not affect the selective values.
        cov_type : str, optional
            "nonrobust"; "HC0" to "HC3" for unequal variances; "cluster",
            "cluster-jk" or "cluster-crv3"; or "HAC" for serial correlation. The default
            is "nonrobust" or, after `step`, that of the fit.
        cov_kwds : dict, optional
            As in statsmodels. ``groups`` may also be a column's name, which
            ``.`` then leaves out.
        use_t : bool, optional
            False switches off the correction for the degrees of freedom of an
            estimated sd. The plain fit takes it as in statsmodels.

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


class SelectiveStepwise(LinearEstimator):
    """Select a linear model by a search, with inference that allows for it.

    Parameters
    ----------
    formula : str
        The largest model, in patsy's language. ``.`` stands for every column
        that the response does not use.
    data : DataFrame or mapping
        A pandas or polars frame, or a dict of arrays. It is never changed.
    direction : {"forward", "backward", "both", "exhaustive", "screen"}
        "forward" and "both" start from the kept terms, "backward" from all.
        "screen" tests each term alone, and keeps those that pass at `alpha_enter`.
    criterion : str
        "aic", "bic", "aicc", "ebic", "adjr2", "aic-reml" or "bic-reml"; or
        one of the tests "f", "lrt" and "t" (significance hunting, backward).
    alpha_enter, alpha_remove : float
        The levels of the tests. ``alpha_remove=0`` drops a term at every step.
    keep : str or list of str, optional
        Terms that are always in, as the intercept is.
    start : str or list of str, optional
        The terms of the first model.
    together : dict, optional
        Terms that move and are tested as one, under a name for their group,
        such as ``{"region": ["north", "east", "west"]}``.
    max_steps, max_terms : int, optional
        A cap on the number of moves, and on a model's terms beside the kept ones.
    penalty : float, optional
        The penalty for each column, like ``k`` in R's ``step``.
    scale : float, optional
        A known error variance for the criterion; "aic" is then Mallows' Cp.
    ebic_gamma : float
        The weight of the extended BIC's penalty on the number of models.
    randomize : float, optional
        Search on the response plus noise, of this variance relative to the error's.
    random_state : int or numpy.random.Generator, optional
        The seed of that noise. One is drawn, and reported, if none is given.
    weights : array_like or str, optional
        Inverse variances, or their column's name, for weighted least squares.
    subset, missing, drop_cols, eval_env, hasconst
        As in ``statsmodels.formula.api.ols``.
    progress : bool
        Show progress, on a terminal or in a notebook, when work is slow.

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
        data: Any,
        *,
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
        scale: float | None = None,
        ebic_gamma: float = 1.0,
        randomize: float | None = None,
        random_state: Any = None,
        weights: Any = None,
        subset: Any = None,
        missing: str = "drop",
        drop_cols: Any = None,
        eval_env: Any = None,
        hasconst: bool | None = None,
        progress: bool = True,
    ) -> None:
        arguments = dict(locals())
        scope = capture_scope(eval_env, depth=1)
        with reporting(progress):
            design, _ = build_design(
                [formula],
                data,
                scope,
                subset=subset,
                per_row={"weights": weights},
                missing=missing,
                drop_cols=drop_cols,
            )
        self._begin(LeastSquaresSource(design=design, hasconst=hasconst), arguments)


def ols(
    formula: str,
    data: Any,
    subset: Any = None,
    drop_cols: Any = None,
    *,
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
    scale: float | None = None,
    weights: Any = None,
    hasconst: bool | None = None,
    missing: str = "drop",
    eval_env: Any = None,
    progress: bool = True,
) -> SelectiveStepwise:
    """`SelectiveStepwise` under the name and arguments of ``statsmodels.formula.api.ols``.

    Parameters
    ----------
    formula, data, subset, drop_cols, weights, hasconst
        As in statsmodels; the formula is the largest model.
    direction, criterion, alpha_enter, alpha_remove, keep, start, together, max_steps, max_terms
        The search, as in `SelectiveStepwise`.
    penalty, ebic_gamma, randomize, random_state, missing, eval_env, progress
        As in `SelectiveStepwise`.
    scale
        A known error variance for the criterion.

    Returns
    -------
    SelectiveStepwise
    """
    eval_env = capture_scope(eval_env, depth=1)
    return SelectiveStepwise(**locals())


def wls(
    formula: str,
    data: Any,
    subset: Any = None,
    drop_cols: Any = None,
    *,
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
    scale: float | None = None,
    weights: Any = None,
    hasconst: bool | None = None,
    missing: str = "drop",
    eval_env: Any = None,
    progress: bool = True,
) -> SelectiveStepwise:
    """`SelectiveStepwise` under the name and arguments of ``statsmodels.formula.api.wls``.

    Parameters
    ----------
    formula, data, subset, drop_cols, weights, hasconst
        As in statsmodels; the formula is the largest model.
    direction, criterion, alpha_enter, alpha_remove, keep, start, together, max_steps, max_terms
        The search, as in `SelectiveStepwise`.
    penalty, ebic_gamma, randomize, random_state, missing, eval_env, progress
        As in `SelectiveStepwise`.
    scale
        A known error variance for the criterion.

    Returns
    -------
    SelectiveStepwise
    """
    eval_env = capture_scope(eval_env, depth=1)
    return SelectiveStepwise(**locals())
