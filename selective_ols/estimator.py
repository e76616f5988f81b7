"""The public estimators. They check options and wire the layers together."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from .design.build import build_design, capture_scope
from .design.fitted import design_from_fits
from .design.reduction import reduce_design
from .fitting.estimator_base import Estimator, Terms, first_stage, read_randomization
from .fitting.guards import check_agreement
from .fitting.linear import prepare_fit, search_and_test
from .fitting.options import make_stage
from .fitting.selected import ReducedData
from .fitting.specification import SearchSpec
from .messages import check_choice, warn
from .progress import reporting
from .results.results import SelectiveResults
from .storage.design_state import State
from .storage.search_state import dump_spec, load_spec
from .storage.versions import upgraded


class LinearEstimator(Estimator):
    """What `SelectiveStepwise` and `SelectiveComparison` share."""

    def fit(
        self,
        conditioning: str = "model",
        sigma: str | float = "full",
        *,
        beta: float = 0.005,
        progress: bool | None = None,
        method: str = "pinv",
        cov_type: str = "nonrobust",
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
            As in statsmodels. It does not affect the selective values.
        cov_type : str
            "nonrobust"; "HC0" to "HC3" for unequal variances; "cluster",
            "cluster-jk" or "cluster-crv3"; or "HAC" for serial correlation.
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
        check_choice("method", method, ("pinv", "qr"))
        spec, options = prepare_fit(
            self._spec, conditioning, sigma, beta, cov_type, cov_kwds, use_t
        )
        progress = self._progress if progress is None else progress
        with reporting(progress):
            reduction = reduce_design(spec.design, spec.responses(spec.design.y))
            data = ReducedData(spec, spec.plan(reduction.columns), reduction)
            inference = search_and_test(data, options)
            results = SelectiveResults(inference, progress)
            check_agreement(inference.selected, results.naive.ssr)
        for message in results._cautions():
            warn(message)
        return results

    def __getstate__(self) -> State:
        return {**dump_spec(self._spec), "progress": self._progress}

    def __setstate__(self, state: State) -> None:
        self._spec, self._progress = load_spec(upgraded(state)), state["progress"]


class SelectiveStepwise(LinearEstimator):
    """Select a linear model by a search, with inference that allows for it.

    Parameters
    ----------
    formula : str
        The largest model, in patsy's language. ``.`` stands for every column
        that the response does not use.
    data : DataFrame or mapping
        A pandas or polars frame, or a dict of arrays. It is never changed.
    direction : {"forward", "backward", "both", "exhaustive"}
        "forward" and "both" start from the kept terms, "backward" from all.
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
        direction: str = "forward",
        criterion: str = "aic",
        alpha_enter: float = 0.05,
        alpha_remove: float = 0.10,
        keep: Terms = None,
        start: Terms = None,
        together: Mapping[str, Iterable[str]] | None = None,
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
        stage = make_stage(
            direction,
            criterion,
            alpha_enter,
            alpha_remove,
            max_steps,
            penalty,
            scale,
            ebic_gamma,
            max_terms,
        )
        randomization = read_randomization(randomize, random_state)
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
        spec = first_stage(design, stage, keep, start, together)
        self._spec = replace(
            spec, randomize=randomization[0], seed=randomization[1], hasconst=hasconst
        )
        self._progress = progress


class SelectiveComparison(LinearEstimator):
    """Pick the best of models compared by hand, with inference that allows for it.

    Parameters
    ----------
    models : list
        Fitted statsmodels OLS or WLS results, or formulas. List every model
        that was in the running. All share one response and the same rows.
    data : DataFrame or mapping, optional
        The data for formulas. Rows with a missing value in any are dropped.
    criterion : str
        A penalised criterion, for any models; or "f" or "lrt", for two nested ones.
    alpha_enter : float
        The level at which a test prefers the larger model.
    penalty, scale, ebic_gamma, randomize, random_state, eval_env, progress
        As in `SelectiveStepwise`.
    weights, subset, missing
        As in `SelectiveStepwise`, for formulas.

    Examples
    --------
    >>> from selective_ols import SelectiveComparison, datasets
    >>> formulas = ["lpsa ~ lcavol", "lpsa ~ lcavol + svi", "lpsa ~ lcavol + lcp"]
    >>> SelectiveComparison(formulas, data=datasets.load_prostate()).fit().selected_terms
    ['lcavol', 'svi']
    """

    def __init__(
        self,
        models: Sequence[Any],
        data: Any = None,
        *,
        criterion: str = "aic",
        alpha_enter: float = 0.05,
        penalty: float | None = None,
        scale: float | None = None,
        ebic_gamma: float = 1.0,
        randomize: float | None = None,
        random_state: Any = None,
        weights: Any = None,
        subset: Any = None,
        missing: str = "drop",
        eval_env: Any = None,
        progress: bool = True,
    ) -> None:
        stage = make_stage(
            "comparison",
            criterion,
            alpha_enter,
            0.1,
            None,
            penalty,
            scale,
            ebic_gamma,
            directions=("comparison",),
        )
        randomization = read_randomization(randomize, random_state)
        listed = isinstance(models, Iterable) and not isinstance(models, str)
        models = list(models) if listed else [models]
        if len(models) < 2:
            raise ValueError("models must be a list of at least two fitted results or formulas.")
        if stage.criterion in ("f", "lrt") and len(models) != 2:
            raise ValueError(
                f"criterion={criterion!r} compares two nested models, but there are "
                f"{len(models)}. Use a penalised criterion such as 'aic'."
            )
        scope = capture_scope(eval_env, depth=1)
        if all(isinstance(model, str) for model in models):
            if data is None:
                raise ValueError("Formulas need data=.")
            design, terms = build_design(
                models, data, scope, subset=subset, per_row={"weights": weights}, missing=missing
            )
        else:
            design, terms = design_from_fits(models, scope)
            if data is not None or weights is not None or subset is not None:
                raise ValueError("Fitted models bring their rows. Remove data, weights and subset.")
        listed_terms = tuple(tuple(design.positions[frozenset(t)] for t in m) for m in terms)
        stages = (replace(stage, models=listed_terms),)
        self._spec = SearchSpec(design, stages, tuple(range(len(design.terms))), *randomization)
        self._progress = progress


def ols(
    formula: str, data: Any, subset: Any = None, drop_cols: Any = None, **options: Any
) -> SelectiveStepwise:
    """`SelectiveStepwise` under the name and arguments of ``statsmodels.formula.api.ols``.

    Parameters
    ----------
    formula, data, subset, drop_cols
        As in statsmodels; the formula is the largest model.
    **options
        Any other option of `SelectiveStepwise`.

    Returns
    -------
    SelectiveStepwise
    """
    scope = capture_scope(options.pop("eval_env", None), depth=1)
    return SelectiveStepwise(
        formula, data, subset=subset, drop_cols=drop_cols, eval_env=scope, **options
    )


def wls(
    formula: str, data: Any, subset: Any = None, drop_cols: Any = None, **options: Any
) -> SelectiveStepwise:
    """`ols` under the name of ``statsmodels.formula.api.wls``. Both take `weights`."""
    scope = capture_scope(options.pop("eval_env", None), depth=1)
    return ols(formula, data, subset, drop_cols, eval_env=scope, **options)
