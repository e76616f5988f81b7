"""Models that the user has compared by hand."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from statsmodels.base.model import Results

from ..aliases import Keywords
from ..analysis import select
from ..design.build import build_design, capture_scope
from ..design.data.frame import Data, Subset
from ..design.data.per_row import ByRow
from ..messages import check_choice
from ..reduced_problem.options import (
    Conditioning,
    Criterion,
    FitRequest,
    SearchOptions,
    Seed,
    make_stage,
)
from ..reduced_problem.specification import SearchSpec
from ..sources.formula import FormulaSource
from ..sources.linear.source import LeastSquaresSource
from ..user_fits.checks import check_unpenalised, check_usable, is_selective
from ..user_fits.columns import labelled_as, labels_depend_on_winner
from ..user_fits.refitted import can_refit, is_robust, refuse_refit, scale_of, source_of_fits
from ..warning_filters import keeps_filters, quiet
from .base import Environment, Estimator, read_randomization


def _check_fit(fit: Results, label: str) -> None:
    """Refuse a fit that cannot be compared. `label` names it in the message."""
    if is_selective(fit):
        raise TypeError(
            f"{label} came out of a search, which a comparison would ignore. "
            "Chain the steps with .then() instead."
        )
    check_unpenalised(fit, label)
    model = getattr(fit, "model", None)
    if not can_refit(model):
        kind = type(fit).__name__ if model is None else f"fit of {type(model).__name__}"
        raise TypeError(
            f"{label} is a {kind}. Give fitted statsmodels OLS, WLS, Logit, Probit, Poisson, "
            "NegativeBinomial, GLM or PHReg results, or else only formulas, with data=. For a "
            "mixed, GEE, ordinal or other model, pass the largest fit to selective_ols.step, "
            "which selects among its terms."
        )
    check_usable(fit, label)
    if is_robust(fit) or scale_of(fit) is not None:
        raise ValueError(
            f"{label} is robust or has a scale of its own. Fit it with a plain .fit(), and give "
            "any cov_type, groups or scale to the comparison's own fit()."
        )


@keeps_filters
class SelectiveComparison(Estimator):
    """Pick the best of models compared by hand, with inference that allows for it.

    Parameters
    ----------
    models : list
        Fitted statsmodels results of one kind: OLS or WLS, Logit, Probit, Poisson,
        NegativeBinomial, GLM or PHReg. Or formulas, for linear models. List every
        model that was in the running. All share one response, the same rows, and any
        weights, offset, exposure, status, entry, strata and rule for ties. In a fit from
        arrays each column is a term, and a column of ones is named "Intercept" and comes first.
        The other columns keep the labels that they have in the winner.
    data : DataFrame or mapping, optional
        The data for formulas. Rows with a missing value in any are dropped.
    criterion : str
        A criterion such as "aic" or "bic" compares any models. The tests "lrt" and, for linear
        models, "f" compare two nested ones.
    alpha_enter : float
        The level at which a test prefers the larger model.
    penalty, scale, ebic_gamma, randomize, random_state, eval_env, progress
        As in `SelectiveStepwise`.
    refit : bool, optional
        As in `logit`, for any but linear models.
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
        data: Data | None = None,
        *,
        criterion: Criterion = "aic",
        alpha_enter: float = 0.05,
        penalty: float | None = None,
        scale: float | None = None,
        ebic_gamma: float = 1.0,
        randomize: float | None = None,
        random_state: Seed = None,
        refit: bool | None = None,
        weights: ByRow | None = None,
        subset: Subset | None = None,
        missing: str = "drop",
        eval_env: Environment = None,
        progress: bool = True,
    ) -> None:
        options = SearchOptions.among(locals(), direction="comparison")
        randomization = read_randomization(randomize, random_state)
        listed = isinstance(models, Iterable) and not isinstance(models, str)
        models = list(models) if listed else [models]
        if len(models) < 2:
            raise ValueError("models must be a list of at least two fitted results or formulas.")
        scope = capture_scope(eval_env)
        source: FormulaSource
        if all(isinstance(model, str) for model in models):
            if data is None:
                raise ValueError("Formulas need data=.")
            refuse_refit(refit)
            design, terms = build_design(
                models, data, scope, subset=subset, per_row={"weights": weights}, missing=missing
            )
            source = LeastSquaresSource(design=design)
        else:
            for number, model in enumerate(models, 1):
                _check_fit(model, f"Model {number}")
            source, terms = source_of_fits(models, scope, refit)
            if data is not None or weights is not None or subset is not None:
                raise ValueError("Fitted models bring their rows. Remove data, weights and subset.")
        design = source.design
        stage = make_stage(source.checked(options), None, directions=("comparison",))
        if stage.by_pvalue:
            raise ValueError(
                f"criterion={criterion!r} tests one term at a time. To compare two nested models, "
                "use 'lrt' or, if they are linear, 'f'."
            )
        if stage.criterion in ("f", "lrt") and len(models) != 2:
            raise ValueError(
                f"criterion={criterion!r} compares two nested models, but there are "
                f"{len(models)}. Use a penalised criterion such as 'aic'."
            )
        listed_terms = tuple(tuple(design.positions[frozenset(t)] for t in m) for m in terms)
        stages = (replace(stage, models=listed_terms),)
        spec = SearchSpec(stages, tuple(range(len(design.terms))), *randomization)
        self._set_search(source, spec, progress)

    def fit(
        self,
        conditioning: Conditioning = "model",
        sigma: str | float = "full",
        *,
        beta: float = 0.005,
        progress: bool | None = None,
        method: str | None = None,
        cov_type: str = "nonrobust",
        cov_kwds: Keywords | None = None,
        use_t: bool | None = None,
        **keywords: object,
    ) -> Any:
        """Compare the models, and fit the best.

        Parameters
        ----------
        conditioning, beta, progress, cov_type, cov_kwds, use_t
            As in `SelectiveStepwise.fit`.
        sigma
            As in `SelectiveStepwise.fit`. Only linear models take it.
        method : str, optional
            How statsmodels solves the naive fit.
        **keywords
            As in `SelectiveLikelihood.fit`. Linear models take none.

        Returns
        -------
        SelectiveResults or SelectiveLikelihoodResults
        """
        if isinstance(self._source, LeastSquaresSource):
            for name in keywords:
                raise TypeError(f"{name} has no meaning for the fit of a linear model. Remove it.")
            method = check_choice("method", "pinv" if method is None else method, ("pinv", "qr"))
        elif sigma != "full":
            keywords["sigma"] = sigma  # The source says why it has no meaning.
        if method is not None:
            keywords["method"] = method
        request = FitRequest(
            conditioning=conditioning,
            sigma=sigma,
            beta=beta,
            cov_type=cov_type,
            cov_kwds=cov_kwds,
            use_t=use_t,
            keywords=keywords,
        )
        return self._labelled_as_winner(request)._fit(request, progress)

    def _labelled_as_winner(self, request: FitRequest) -> Estimator:
        """Return an estimator whose columns have the labels that they have in the winning fit.

        A label such as x1 can stand for another column in each fit. Where that matters, the
        comparison is run here once to find the winner.
        """
        source = self._source
        assert isinstance(source, FormulaSource)
        if not labels_depend_on_winner(source.design):
            return self
        comparison = replace(self._spec, stages=self._spec.stages[:1])
        with quiet():  # The fit itself repeats them.
            prepared, spec, options = source.prepare(comparison, request)
            selection, _ = select(prepared.reduce(spec, options), spec, options)
        listed = [set(terms) for terms in spec.stages[0].models]
        number = 1 + listed.index(set(selection.model.order))
        labelled = Estimator()
        source = replace(source, design=labelled_as(source.design, number))
        labelled._set_search(source, self._spec, self._progress)
        return labelled
