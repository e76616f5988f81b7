"""Where a likelihood is expanded: at the model that a refitting search selects, or the full one."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Floats
from ..design.coding import Coding
from ..fitting.variance import FEWEST_DF_FOR_SIGMA
from ..likelihood import refit, wald
from ..likelihood.base import Likelihood
from ..likelihood.basis import Basis
from ..likelihood.expansion import Expansion, expand
from ..likelihood.neighbours import Fit, fit_span
from ..likelihood.newton import maximise
from ..messages import check_number
from ..selection.jumps import Comparison
from ..selection.search import SearchPlan

_CONVERGED_ENOUGH = 1e-6


@dataclass(frozen=True)
class Refitted:
    """A search on the true deviance, and the expansion at the model that it selects."""

    search: refit.TrueSearch
    expansion: Expansion


def refitted(
    likelihood: Likelihood,
    basis: Basis,
    columns: Floats,
    plan: SearchPlan,
    keywords: dict[str, Any],
) -> Refitted:
    """`plan` is over the design's own `columns`; `keywords` are the user's for statsmodels."""
    design, baseline = likelihood.design, None
    if keywords.get("start_params") is not None:  # Only its length matters here.
        coding, extra = Coding(design, design.terms), len(likelihood.nuisance_names)
        wald.start_in_basis(coding, basis.loadings, keywords["start_params"], extra)
    if likelihood.estimates_dispersion(keywords.get("scale")):
        likelihood, full = _with_estimated_dispersion(likelihood, basis, keywords.get("scale"))
        baseline = likelihood.baseline(full.predictor)
    elif keywords.get("scale") is not None:
        likelihood = replace(likelihood, dispersion=check_number("scale", keywords["scale"]))

    is_wide = basis.loadings.shape[1] > basis.rank >= likelihood.capacity()[0]
    _check_first_model(likelihood, plan)
    found = refit.search(likelihood, basis.rows, columns, plan, is_wide)
    if baseline is None:
        baseline = likelihood.baseline(found.fit.predictor)
    expansion = expand(likelihood, basis, found.fit, baseline)
    if keywords.get("start_params") is None and expansion.infinite is None:
        _check_iterations(likelihood, basis, found.fit, keywords.get("maxiter"))
    return Refitted(found, expansion)


def at_full_model(likelihood: Likelihood, baseline: float) -> Expansion:
    """The expansion at the full model's maximum, which may be separated."""
    design, basis = likelihood.design, Basis.of(likelihood)
    wald.check_room(likelihood, Coding(design, design.terms), basis.rank, 0)
    full = fit_span(likelihood, basis.rows, np.eye(basis.rank), None)
    if not full.converged or likelihood.is_perfect(
        full.deviance, basis.rows, full.coefficients, False
    ):
        raise ValueError(
            "The full model does not converge, or fits perfectly, so its coefficients cannot be "
            "estimated. Use the selected model's inference instead."
        )
    return replace(expand(likelihood, basis, full, baseline), span=None)


def _with_estimated_dispersion(
    likelihood: Likelihood, basis: Basis, scale: Any
) -> tuple[Likelihood, Fit]:
    design = likelihood.design
    wald.check_room(likelihood, Coding(design, design.terms), basis.rank, FEWEST_DF_FOR_SIGMA)
    start = likelihood.start(basis.rows)
    # Newton's method needs a rough dispersion to know when it is done.
    rough = likelihood.dispersion_at(basis.rows @ start, basis.rank, scale)
    if not 0 < rough < np.inf:
        raise refit.NoMaximum
    full = fit_span(replace(likelihood, dispersion=rough), basis.rows, np.eye(basis.rank), start)
    dispersion = likelihood.dispersion_at(full.predictor, basis.rank, scale)
    if not (full.converged and dispersion > 0):
        raise refit.NoMaximum
    return replace(likelihood, dispersion=dispersion), full


def _check_first_model(likelihood: Likelihood, plan: SearchPlan) -> None:
    if isinstance(plan.rules[0], Comparison):
        return
    rank = plan.space.whole_basis(plan.start).shape[1]
    most, limit = likelihood.capacity()
    if rank > most:
        raise ValueError(
            f"The first model has more columns than its {limit} can fit. Use direction='forward', "
            "or fewer terms in keep and start."
        )


def _check_iterations(likelihood: Likelihood, basis: Basis, fit: Fit, maxiter: Any) -> None:
    """Honour a user's `maxiter`, which limits the iterations for the selected model."""
    if maxiter is None:
        return
    columns = basis.rows @ fit.span
    if not maximise(
        likelihood, columns, likelihood.start(columns), _CONVERGED_ENOUGH, maxiter
    ).converged:
        raise ValueError(
            f"The selected model does not converge within maxiter={maxiter}. Leave it out, or "
            "raise maxiter."
        )
