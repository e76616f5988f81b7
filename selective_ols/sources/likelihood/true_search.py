"""Set up a search that refits: its dispersion and tests, and the expansion at its last model."""

from dataclasses import dataclass, replace

import numpy as np

from ...aliases import Bools, Floats, Keywords
from ...design.coding import Coding
from ...likelihood import refit
from ...likelihood.expansion import Basis, Expansion, expand
from ...likelihood.formula import FormulaLikelihood, basis_of
from ...likelihood.maximum import Fit, fit_span
from ...likelihood.newton import maximise
from ...likelihood.refit import NoMaximum
from ...likelihood.statistics import Tester
from ...messages import check_number
from ...naive_fits.registry import naive_model
from ...reduced_problem.selective_tests import WITHOUT_FULL_MODEL
from ...reduced_problem.variance import FEWEST_DF_FOR_SIGMA
from ...selection.jumps import Comparison
from ...selection.search import SearchPlan
from .. import refitting
from . import wald

_CONVERGED_ENOUGH = 1e-6


@dataclass(frozen=True)
class Searched:
    """A `search` that fitted each model, and the quadratic `expansion` at the one it selected."""

    search: refit.TrueSearch
    expansion: Expansion[FormulaLikelihood]


def refitted(
    likelihood: FormulaLikelihood,
    basis: Basis,
    columns: Floats,
    plan: SearchPlan,
    keywords: Keywords,
) -> Searched:
    """Search by fitting each model, and return that with the quadratic approximation at its choice.

    `basis` is an orthogonal basis of the full model, `columns` are the terms' columns in it, and
    `plan` is the search as set up for these. `keywords` are the user's for statsmodels' ``fit``.
    Raise `NoMaximum` if a model that is needed cannot be fitted.
    """
    design = likelihood.design
    if keywords.get("start_params") is not None:  # Only its length matters here.
        coding, extra = Coding(design, design.terms), len(likelihood.nuisance_names)
        wald.start_in_basis(coding, basis.loadings, keywords["start_params"], extra)
    refitter, likelihood, full = _set_up(likelihood, basis, plan, keywords.get("scale"))
    found = refit.search(refitter, columns, plan)
    baseline = naive_model(likelihood).baseline((full or found.fit).predictor)
    expansion = expand(likelihood, basis, found.fit, baseline)
    if keywords.get("start_params") is None and expansion.infinite is None:
        _check_iterations(likelihood, found.fit, keywords.get("maxiter"))
    return Searched(found, expansion)


def selected(
    likelihood: FormulaLikelihood, basis: Basis, plan: SearchPlan, keywords: Keywords
) -> tuple[Bools, Fit]:
    """Search by fitting each model, and return a boolean for each term selected, and that fit.

    The arguments are as for `refitted`, but nothing is prepared for inference. Of the `keywords`,
    only ``scale`` is read.
    """
    found, fit = _set_up(likelihood, basis, plan, keywords.get("scale"))[0].run(plan)
    return found.selected, fit


def _set_up(
    likelihood: FormulaLikelihood, basis: Basis, plan: SearchPlan, scale: str | float | None
) -> tuple[refit.Refitter, FormulaLikelihood, Fit | None]:
    """Return what fits the search's models, the likelihood with its dispersion, and a full fit.

    `scale` is the argument of statsmodels' ``fit``. The full model is fitted only if that calls for
    an estimate of the dispersion, and the third result is otherwise None.
    """
    full = None
    if likelihood.estimates_dispersion(scale):
        likelihood, full = _with_estimated_dispersion(likelihood, basis, scale)
    elif scale is not None:
        likelihood = replace(likelihood, dispersion=check_number("scale", scale))
    is_wide = basis.loadings.shape[1] > basis.rank >= likelihood.capacity()[0]
    _check_first_model(likelihood, plan)
    return (
        refit.Refitter(likelihood, _tester(likelihood, basis, scale), plan.space, is_wide),
        likelihood,
        full,
    )


def _tester(likelihood: FormulaLikelihood, basis: Basis, scale: str | float | None) -> Tester:
    """Return the `Tester` that makes a search's Wald and score tests.

    If `scale`, the argument of statsmodels' ``fit``, calls for an estimate of the dispersion, each
    model is tested with its own estimate.
    """

    def dispersion(fit: Fit) -> float:
        own = likelihood.dispersion_at(fit.predictor, fit.span.shape[1], scale)
        return own / likelihood.dispersion

    tester = Tester(likelihood, basis.rows, naive_model(likelihood).reports_observed)
    return (
        replace(tester, dispersion=dispersion) if likelihood.estimates_dispersion(scale) else tester
    )


def at_full_model(likelihood: FormulaLikelihood, baseline: float) -> Expansion[FormulaLikelihood]:
    """Return the quadratic approximation of `likelihood` at the full model's maximum.

    `baseline` is the constant that turns a deviance into minus twice the log-likelihood. Separation
    is allowed. Raise a ValueError if the model has too many columns, does not converge, has its
    maximum on a boundary, or fits perfectly.
    """
    design, basis = likelihood.design, basis_of(likelihood)
    most, limit = likelihood.capacity()
    if basis.rank > most or len(Coding(design, design.terms).names) > basis.rank >= design.nobs:
        raise ValueError(
            f"The full model has more columns than its {limit} can fit. {WITHOUT_FULL_MODEL}"
        )
    full = fit_span(likelihood, basis.rows, np.eye(basis.rank), None)
    if full.on_boundary:
        raise likelihood.boundary_error("The full model")
    if not full.converged or likelihood.is_perfect(full.deviance, is_wide=False):
        raise ValueError(refitting.NO_FULL_MODEL)
    return replace(expand(likelihood, basis, full, baseline), span=None)


def _with_estimated_dispersion(
    likelihood: FormulaLikelihood, basis: Basis, scale: str | float | None
) -> tuple[FormulaLikelihood, Fit]:
    """Return the likelihood with the full model's estimate of the dispersion, and that fit.

    `scale` is the argument of statsmodels' ``fit``: "dev" estimates from the deviance, and
    otherwise Pearson's χ² is used. Raise `NoMaximum` if the fit gives no positive estimate.
    """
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
        raise NoMaximum(on_boundary=full.on_boundary)
    return replace(likelihood, dispersion=dispersion), full


def _check_first_model(likelihood: FormulaLikelihood, plan: SearchPlan) -> None:
    """Refuse a search whose first model has more columns than the data can fit."""
    if isinstance(plan.rules[0], Comparison):
        return
    rank = plan.space.whole_basis(plan.start).shape[1]
    most, limit = likelihood.capacity()
    if rank > most:
        raise ValueError(
            f"The first model has more columns than its {limit} can fit. Search forward, or have "
            "fewer terms in keep and start."
        )


def _check_iterations(likelihood: FormulaLikelihood, fit: Fit, maxiter: int | None) -> None:
    """Raise a ValueError if the model of `fit` needs over `maxiter` Newton steps to converge.

    It is fitted again from the default start to find that out, unless `maxiter` is None.
    """
    if maxiter is None:
        return
    columns = fit.columns
    if not maximise(
        likelihood, columns, likelihood.start(columns), _CONVERGED_ENOUGH, maxiter
    ).converged:
        raise ValueError(
            f"The selected model does not converge within maxiter={maxiter}. Leave it out, or "
            "raise maxiter."
        )
