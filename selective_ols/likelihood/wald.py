"""The Wald approximation: the expansion of a likelihood at statsmodels' fit of the full model.

Near the full model's β, the deviance of a submodel is a constant plus the RSS of y = Rβ on
that submodel's columns of R (Lawless and Singhal, 1978).
"""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Floats
from ..design.coding import Coding
from ..design.reduction import Reduction
from ..fitting.variance import FEWEST_DF_FOR_SIGMA
from ..messages import listing
from .base import FIT_FAILURES, Likelihood, has_converged
from .basis import Basis
from .divergence import explain_divergence
from .expansion import Expansion
from .newton import maximise

_FLATTEST = 1e6
_LARGEST_DECREMENT = 1e-3
"""The squared distance from the maximum, in sd, that counts as converged."""
_LARGEST_DRIFT = 0.2
"""Under separation each Newton step takes some fitted chances about all the way to 0 or 1."""


def approximate(likelihood: Likelihood, basis: Basis, keywords: dict[str, Any]) -> Expansion:
    """`keywords` go to statsmodels' ``fit``."""
    design = likelihood.design
    estimated = likelihood.estimates_dispersion(keywords.get("scale"))
    coding, keywords = Coding(design, design.terms), dict(keywords)
    check_room(likelihood, coding, basis.rank, FEWEST_DF_FOR_SIGMA if estimated else 0)
    if keywords.get("start_params") is None:
        keywords["start_params"] = likelihood.plain_start(basis.rows)
    else:
        given, extra = keywords["start_params"], len(likelihood.nuisance_names)
        keywords["start_params"] = start_in_basis(coding, basis.loadings, given, extra)

    fit, path = _fit(likelihood, basis, keywords)
    found = _at_maximum(likelihood, basis, fit)
    if found is None and not {"method", "maxiter"} & keywords.keys():
        # statsmodels' Newton and IRLS never shorten a step, so they can miss a maximum that exists.
        maximum = maximise(likelihood, basis.rows, likelihood.start(basis.rows))
        fit = _fit(likelihood, basis, {**keywords, "start_params": maximum.params})[0]
        found = _at_maximum(likelihood, basis, fit)
    if found is None:
        raise ValueError(explain_divergence(likelihood, coding, basis.loadings, path))
    return found


def _at_maximum(likelihood: Likelihood, basis: Basis, fit: Any) -> Expansion | None:
    """The expansion at statsmodels' `fit`; None unless that is about at the maximum."""
    if fit is None or not has_converged(fit) or fit.normalized_cov_params is None:
        return None
    params = np.asarray(fit.params)
    likelihood, predictor = replace(likelihood, dispersion=float(fit.scale)), basis.rows @ params
    here = likelihood.at(basis.rows, params)
    try:
        with np.errstate(all="ignore"):
            root = np.linalg.cholesky(here.information).T
            step = np.linalg.solve(here.information, here.score)
            drift = likelihood.drift(predictor, basis.rows @ step).max()
    except np.linalg.LinAlgError:
        return None
    # Once fitted chances underflow, the score does too, and only the information shows it.
    flat = not np.isfinite(root).all() or np.linalg.cond(root) > _FLATTEST
    if flat or not (here.score @ step < _LARGEST_DECREMENT and drift < _LARGEST_DRIFT):
        return None
    y = root @ (params + step)
    reduction = Reduction(
        root @ basis.loadings, y[:, None], -2 * float(fit.llf), basis.has_constant
    )
    return Expansion(reduction, likelihood, basis, predictor, root)


def check_room(likelihood: Likelihood, coding: Coding, rank: int, spare: int) -> None:
    design = coding.design
    most, limit = likelihood.capacity()
    if rank > most - spare or len(coding.names) > max(design.nobs, rank) and rank >= design.nobs:
        widths = np.where(design.intercept, 0, np.diff(design.starts))
        widest = design.names[int(np.argmax(widths))]
        raise ValueError(
            f"The full model has more columns than its {limit} can fit; the widest term is "
            f"{widest}. This call needs that fit, so leave terms out or merge levels. A forward "
            "search that refits, with a known dispersion, does not need it."
        )


def start_in_basis(coding: Coding, loadings: Floats, given: Any, extra: int) -> Floats:
    """The user's `start_params`, which may end in `extra` values for nuisance parameters."""
    if np.shape(given) not in ((len(coding.names),), (len(coding.names) + extra,)):
        raise ValueError(
            f"start_params needs a value for each of the full model's {len(coding.names)} "
            f"coefficients: {listing(coding.names, 30)}."
        )
    return coding.reduced(loadings) @ np.asarray(given, dtype=float)[: len(coding.names)]


def _fit(
    likelihood: Likelihood, basis: Basis, keywords: dict[str, Any]
) -> tuple[Any, list[Floats]]:
    """statsmodels' fit, or None if it fails; and the coefficients after each iteration."""
    path: list[Floats] = []
    keywords = {
        **keywords,
        "disp": False,
        "callback": lambda params, *_: path.append(params.copy()),
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = likelihood.model(likelihood.endog(), basis.rows)
        try:
            fit = likelihood.fit(model, keywords)
        except FIT_FAILURES as error:
            if not path and "method" in str(error):
                raise
            return None, path
    return fit, path or list(getattr(fit, "fit_history", {}).get("params", [])[2:])
