"""Models that the user has compared by hand."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from ..design.build import build_design, capture_scope
from ..design.fitted import design_from_fits
from ..fitting.specification import SearchSpec
from ..sources.least_squares import LeastSquaresSource
from .base import Criterion, read_randomization, stage_options
from .linear import LinearEstimator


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
        criterion: Criterion = "aic",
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
        options = stage_options(locals())
        randomization = read_randomization(randomize, random_state)
        listed = isinstance(models, Iterable) and not isinstance(models, str)
        models = list(models) if listed else [models]
        if len(models) < 2:
            raise ValueError("models must be a list of at least two fitted results or formulas.")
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
        source = LeastSquaresSource(design=design)
        stage = source.stage(direction="comparison", directions=("comparison",), **options)
        if stage.criterion in ("f", "lrt") and len(models) != 2:
            raise ValueError(
                f"criterion={criterion!r} compares two nested models, but there are "
                f"{len(models)}. Use a penalised criterion such as 'aic'."
            )
        listed_terms = tuple(tuple(design.positions[frozenset(t)] for t in m) for m in terms)
        stages = (replace(stage, models=listed_terms),)
        spec = SearchSpec(stages, tuple(range(len(design.terms))), *randomization)
        self._set_search(source, spec, progress)
