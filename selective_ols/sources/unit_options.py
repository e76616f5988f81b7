"""The options that a source takes if it has scaled its problem to a variance of 1."""

from collections.abc import Collection, Iterable
from dataclasses import replace

from ..aliases import State
from ..messages import Caution, listing
from ..reduced_problem.options import FitRequest, SearchOptions
from ..reduced_problem.specification import SearchSpec

_CRITERIA = ("aic", "aicc", "bic", "ebic", "lrt", "chi2", "t", "wald", "score")
_OPTIMISER_KEYWORDS = (
    "start_params", "method", "maxiter", "disp", "callback", "tol", "atol", "rtol", "gtol", "xtol",
    "ftol", "pgtol", "factr", "maxfun", "ridge_factor", "tol_criterion", "wls_method",
    "max_start_irls", "optim_hessian", "attach_wls", "warn_convergence",
    "optim_kwds_prelim",
)  # fmt: skip
_OUTPUT_KEYWORDS = ("full_output", "retall")
"""Keywords that are accepted and dropped: they change no result, but could hide divergence."""
_NO_MEANING = {
    "sigma": "a likelihood fixes its own variance. For a known dispersion use glm and fit(scale=)",
    "scale": "use glm, and give a dispersion to fit(scale=)",
    "hasconst": "the formula says whether there is an intercept",
    "groups": "use fit(cov_type='cluster', cov_kwds={'groups': ...})",
}


def refuse(options: Iterable[str], where: str) -> None:
    """Raise an error that the first of the names in `options` has no meaning, if there is any.

    `where` ends "has no meaning for", as in "the search of a likelihood". The error is a ValueError
    with advice for sigma, scale, hasconst and groups, and otherwise a TypeError.
    """
    for name in options:
        if name in _NO_MEANING:
            raise ValueError(f"{name} has no meaning for {where}: {_NO_MEANING[name]}.")
        raise TypeError(f"{name} has no meaning for {where}. Remove it, or check its spelling.")


def approximate_tests(spec: SearchSpec, remedy: str) -> list[Caution]:
    """Return a caution if a search that uses the Wald approximation screens, or ranks by p-values.

    Its tests can then differ from those of separate fits. The caller must know that the search
    `spec` is approximated. `remedy` is the last sentence of the caution on a screening.
    """
    if spec.stages[0].direction != "screen":
        text = (
            "The search's Wald or score tests are approximated from one fit of the full model. "
            "They, and so its steps, can differ from those of a search that refits."
        )
        return [Caution("approximate tests", text)] if spec.by_pvalue else []
    text = (
        "The screening uses the Wald approximation from the full model, and fits no term alone. "
        "Its tests, and so the terms that pass, can differ greatly from those of separate fits. "
        f"The selective p-values and intervals allow for this screening, not for that one. {remedy}"
    )
    return [Caution("approximate screening", text)]


def unit_options(options: SearchOptions) -> SearchOptions:
    """Return `options` with "chi2" spelt "lrt". Refuse a `scale`, and criteria of linear models."""
    criterion = options.criterion
    if options.scale is not None:
        refuse(["scale"], "the search of a likelihood")
    if criterion is None or options.procedure is not None:
        return options
    if not isinstance(criterion, str) or criterion.lower() not in _CRITERIA:
        raise ValueError(
            f"criterion={criterion!r} has no meaning for this model. Use one of "
            f"{listing(map(repr, _CRITERIA))}; the last five are χ² tests."
        )
    return replace(options, criterion=criterion.lower().replace("chi2", "lrt"))


def optimiser_keywords(request: FitRequest, name: str, own: Collection[str]) -> State:
    """Return the keywords of `request` to pass to statsmodels' ``fit``, and refuse unknown ones.

    `name` is the model's name in messages, and `own` lists the keywords that only it takes.
    """
    allowed = (*_OPTIMISER_KEYWORDS, *_OUTPUT_KEYWORDS, *own)
    refuse((key for key in request.keywords if key not in allowed), f"the fit of {name}")
    return {k: v for k, v in request.keywords.items() if k not in (*_OUTPUT_KEYWORDS, "groups")}
