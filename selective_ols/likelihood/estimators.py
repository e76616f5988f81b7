"""`logit`, `poisson`, `glm` and `phreg`, under the arguments of their statsmodels namesakes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from statsmodels.genmod import families

from ..design.build import build_design, capture_scope
from ..design.dropping import write_model
from ..fitting.estimator_base import Estimator, Terms, first_stage, read_randomization
from ..fitting.linear import prepare_fit
from ..fitting.options import Stage, make_stage
from ..messages import check_choice, listing, warn
from ..progress import reporting
from ..storage.design_state import State
from ..storage.search_state import dump_spec, load_spec
from ..storage.versions import upgraded
from . import fitting, plain
from .approximation import approximate
from .base import Likelihood
from .cox import Cox
from .discrete import Logit, Poisson
from .family_state import own_copy
from .glm import Glm
from .registry import dump_likelihood, load_likelihood
from .results import FullFit, SelectiveLikelihoodResults

_CRITERIA = ("aic", "bic", "ebic", "lrt", "chi2", "t")
_FIT_KEYWORDS = (
    "start_params", "method", "maxiter", "full_output", "disp", "callback", "retall", "tol", "atol",
    "rtol", "gtol", "xtol", "ftol", "pgtol", "factr", "maxfun", "ridge_factor", "tol_criterion",
    "wls_method", "max_start_irls", "optim_hessian", "attach_wls", "warn_convergence",
)  # fmt: skip
_NO_MEANING = {
    "sigma": "a likelihood fixes its own variance. For a known dispersion use glm and fit(scale=)",
    "scale": "use glm, and give a dispersion to fit(scale=)",
    "hasconst": "the formula says whether there is an intercept",
    "groups": "use fit(cov_type='cluster', cov_kwds={'groups': ...})",
}


def _refuse(options: Mapping[str, Any], where: str) -> None:
    for name in options:
        if name in _NO_MEANING:
            raise ValueError(f"{name} has no meaning for {where}: {_NO_MEANING[name]}.")
        raise TypeError(f"{name} has no meaning for {where}. Remove it, or check its spelling.")


def _make_stage(
    direction: str,
    criterion: str,
    alpha_enter: float,
    alpha_remove: float,
    max_steps: int | None,
    penalty: float | None,
    scale: float | None,
    *more: Any,
) -> Stage:
    if scale is not None:
        _refuse({"scale": scale}, "the search of a likelihood")
    if not isinstance(criterion, str) or criterion.lower() not in _CRITERIA:
        raise ValueError(
            f"criterion={criterion!r} has no meaning for this model. Use one of "
            f"{listing(map(repr, _CRITERIA))}; the last three are χ² tests."
        )
    criterion = criterion.lower().replace("chi2", "lrt")
    return make_stage(
        direction, criterion, alpha_enter, alpha_remove, max_steps, penalty, None, *more
    )


class SelectiveLikelihood(Estimator):
    """A search among logistic, Poisson, other generalised linear or Cox models.

    `logit`, `poisson`, `glm` and `phreg` make one.
    """

    _make_stage = staticmethod(_make_stage)

    def __init__(
        self,
        kind: Likelihood,
        formula: str,
        data: Any,
        per_row: Mapping[str, Any],
        subset: Any,
        drop_cols: Any,
        *,
        direction: str = "forward",
        criterion: str = "aic",
        alpha_enter: float = 0.05,
        alpha_remove: float = 0.10,
        keep: Terms = None,
        start: Terms = None,
        together: Any = None,
        max_steps: int | None = None,
        max_terms: int | None = None,
        penalty: float | None = None,
        ebic_gamma: float = 1.0,
        randomize: float | None = None,
        random_state: Any = None,
        missing: str = "drop",
        eval_env: Any = None,
        progress: bool = True,
        **others: Any,
    ) -> None:
        if "weights" in others:
            raise ValueError(f"weights has no meaning for {kind.name}: {kind.weights_advice}.")
        _refuse(others, kind.name)
        levels = alpha_enter, alpha_remove
        stage = _make_stage(
            direction, criterion, *levels, max_steps, penalty, None, ebic_gamma, max_terms
        )
        variance, seed = read_randomization(randomize, random_state)
        with reporting(progress):
            design, _ = build_design(
                [formula],
                data,
                capture_scope(eval_env, depth=2),
                subset=subset,
                missing=missing,
                drop_cols=drop_cols,
                per_row=per_row,
                read_response=kind.read_response,
                most_responses=kind.response_columns,
                idle_rows=kind.idle_rows,
            )
        kind.on(design).check_outcome()
        spec = first_stage(kind.candidates(design), stage, keep, start, together)
        nobs = kind.on(design).nobs
        self._spec = replace(spec, randomize=variance, seed=seed, information_nobs=nobs)
        self._kind, self._progress = kind, progress

    def fit(
        self,
        conditioning: str = "model",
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
        kind = self._kind
        allowed = _FIT_KEYWORDS + kind.fit_keywords
        _refuse({k: v for k, v in keywords.items() if k not in allowed}, f"the fit of {kind.name}")
        cov_type, cov_kwds = kind.covariance_options(cov_type, cov_kwds, keywords)
        keywords = {
            k: v for k, v in keywords.items() if k not in ("full_output", "retall", "groups")
        }
        spec, options = prepare_fit(
            self._spec, conditioning, "full", beta, cov_type, cov_kwds, use_t
        )
        kind = kind.on(spec.design)
        trusts_variance = options.covariance is None and keywords.get("scale") is None
        if trusts_variance:
            kind.check_own_variance()
        progress = self._progress if progress is None else progress
        with reporting(progress):
            linear = approximate(kind, keywords)
            reduction = fitting.with_noise(spec, linear.reduction)
            tests = fitting.search(spec, reduction, options, linear.dispersion_df)
            formula = write_model(spec.design, tests.coding)[0]
            model = plain.formula_model(kind, tests.coding, formula)
            solution = plain.solve(linear.likelihood, tests.selected, model.exog, formula)
            fit = plain.plain_fit(model, solution, options, keywords)
            tests = fitting.complete(tests, fitting.estimate_sandwich(tests, linear), fit)
        cautions = fitting.cautions(kind, tests, fit)
        if trusts_variance and (note := kind.overdispersion(solution.predictor, solution.columns)):
            cautions.insert(0, note)
        full = FullFit(linear.likelihood.dispersion, linear.dispersion_df, cautions)
        results = SelectiveLikelihoodResults(kind, tests, formula, fit, progress, full)
        for message in results._cautions():
            warn(message)
        return results

    def __getstate__(self) -> State:
        return {
            **dump_spec(self._spec),
            "kind": dump_likelihood(self._kind),
            "progress": self._progress,
        }

    def __setstate__(self, state: State) -> None:
        state = upgraded(state)
        self._spec, self._kind = load_spec(state), load_likelihood(state["kind"])
        self._progress = state["progress"]


def logit(
    formula: str,
    data: Any,
    subset: Any = None,
    drop_cols: Any = None,
    *,
    offset: Any = None,
    **options: Any,
) -> SelectiveLikelihood:
    """Select a logistic model, with inference that allows for the search.

    Parameters
    ----------
    formula, data, subset, drop_cols
        As in ``smf.logit``; the formula is the largest model. The response is 0 or 1.
    offset : array_like or str, optional
        A value for each row, or their column's name.
    **options
        The search options of `SelectiveStepwise`, and its `missing`, `eval_env`
        and `progress`. The criteria are "aic", "bic", "ebic", and the χ² tests
        "lrt" (or "chi2") and "t".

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
    kind = Logit()
    return SelectiveLikelihood(
        kind, formula, data, {"offset": offset}, subset, drop_cols, **options
    )


def poisson(
    formula: str,
    data: Any,
    subset: Any = None,
    drop_cols: Any = None,
    *,
    offset: Any = None,
    exposure: Any = None,
    **options: Any,
) -> SelectiveLikelihood:
    """Select a Poisson model, with inference that allows for the search.

    Parameters
    ----------
    formula, data, subset, drop_cols
        As in ``smf.poisson``; the formula is the largest model.
    offset, exposure : array_like or str, optional
        A value for each row, or their column's name.
    **options
        The search options of `SelectiveStepwise`, and its `missing`, `eval_env`
        and `progress`. The criteria are "aic", "bic", "ebic", and the χ² tests
        "lrt" (or "chi2") and "t".

    Returns
    -------
    SelectiveLikelihood
        Call its ``fit``, or ``then`` to add a stage.
    """
    kind = Poisson()
    per_row = {"offset": offset, "exposure": exposure}
    return SelectiveLikelihood(kind, formula, data, per_row, subset, drop_cols, **options)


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
    **options: Any,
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
    **options
        The search options of `SelectiveStepwise`, and its `missing`, `eval_env`
        and `progress`. The criteria are "aic", "bic", "ebic", and the χ² tests
        "lrt" (or "chi2") and "t".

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
    per_row = {
        "offset": offset,
        "exposure": exposure,
        "var_weights": var_weights,
        "freq_weights": freq_weights,
    }
    return SelectiveLikelihood(
        Glm(family=own_copy(family)), formula, data, per_row, subset, drop_cols, **options
    )


def phreg(
    formula: str,
    data: Any,
    status: Any = None,
    entry: Any = None,
    strata: Any = None,
    offset: Any = None,
    subset: Any = None,
    ties: str = "breslow",
    missing: str = "drop",
    **options: Any,
) -> SelectiveLikelihood:
    """Select a Cox model, with inference that allows for the search.

    Parameters
    ----------
    formula, data, subset, missing
        As in ``smf.phreg``; the formula is the largest model, and its response the time.
    status, entry, strata, offset : array_like or str, optional
        A value for each row, or their column's name. `status` is 1 for an event.
    ties : {"breslow", "efron"}
    **options
        The search options of `SelectiveStepwise`, and its `missing`, `eval_env`
        and `progress`. The criteria are "aic", "bic", "ebic", and the χ² tests
        "lrt" (or "chi2") and "t".

    Returns
    -------
    SelectiveLikelihood
        Call its ``fit``, or ``then`` to add a stage.
    """
    kind = Cox(ties=check_choice("ties", ties, ("breslow", "efron")))
    per_row = {"status": status, "entry": entry, "strata": strata, "offset": offset}
    drop_cols = options.pop("drop_cols", None)
    return SelectiveLikelihood(
        kind, formula, data, per_row, subset, drop_cols, missing=missing, **options
    )
