"""Fit the full model, and turn its estimates and information into reduced data.

statsmodels fits it on an orthonormal basis of the design. The likelihood is the
same, and neither aliased columns nor their units can trouble the optimiser.
"""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Floats
from ..design.coding import Coding
from ..design.reduction import Reduction
from ..fitting.variance import FEWEST_DF_FOR_SIGMA
from ..inference.scores import Residuals
from ..messages import listing
from .base import FIT_FAILURES, Likelihood, has_converged
from .basis import Basis
from .divergence import explain_divergence
from .newton import maximise

_FLATTEST = 1e6
_LARGEST_DECREMENT = 1e-3
"""The squared distance from the maximum, in sd, that counts as converged."""
_LARGEST_DRIFT = 0.2
"""Under separation each Newton step takes some fitted chances about all the way to 0 or 1."""


@dataclass(frozen=True)
class Approximation:
    """The linear problem of a likelihood.

    Attributes
    ----------
    likelihood
        With the full model's dispersion.
    predictor : (n,)
        Where the likelihood was expanded.
    root : (rank, rank)
        R: an upper triangle whose square R'R is the information in `basis`.
    dispersion_df
        The df of the dispersion's estimate; infinite if it is known.
    """

    reduction: Reduction
    likelihood: Likelihood
    basis: Basis
    predictor: Floats
    root: Floats
    dispersion_df: float

    def residuals(self) -> Residuals:
        """The last least-squares step, as a sandwich needs it."""
        columns = self.basis.rows @ np.linalg.inv(self.root)
        return self.likelihood.residuals(self.predictor, columns)


def approximate(likelihood: Likelihood, keywords: dict[str, Any]) -> Approximation:
    """`keywords` go to statsmodels' ``fit``."""
    design, basis = likelihood.design, Basis.of(likelihood)
    estimated = likelihood.estimates_dispersion(keywords.get("scale"))
    coding, keywords = Coding(design, design.terms), dict(keywords)
    _check_room(likelihood, coding, basis.rank, FEWEST_DF_FOR_SIGMA if estimated else 0)
    if keywords.get("start_params") is None:
        keywords["start_params"] = likelihood.plain_start(basis.rows)
    else:
        keywords["start_params"] = _start(coding, basis.loadings, keywords["start_params"])
    df = likelihood.nobs - basis.rank if estimated else np.inf

    fit, path = _fit(likelihood, basis, keywords)
    found = _at_maximum(likelihood, basis, fit, df)
    if found is None and not {"method", "maxiter"} & keywords.keys():
        # statsmodels' Newton and IRLS never shorten a step, so they can miss a maximum that exists.
        maximum = maximise(likelihood, basis.rows, likelihood.start(basis.rows))
        fit = _fit(likelihood, basis, {**keywords, "start_params": maximum.params})[0]
        found = _at_maximum(likelihood, basis, fit, df)
    if found is None:
        raise ValueError(explain_divergence(likelihood, coding, basis.loadings, path))
    return found


def _at_maximum(likelihood: Likelihood, basis: Basis, fit: Any, df: float) -> Approximation | None:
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
    return Approximation(reduction, likelihood, basis, predictor, root, df)


def _check_room(likelihood: Likelihood, coding: Coding, rank: int, spare: int) -> None:
    design = coding.design
    if not rank:
        raise ValueError(
            f"No term varies, within the strata if there are any: {listing(design.names)}. "
            "Add one that does."
        )
    most, limit = likelihood.capacity()
    if rank > most - spare or len(coding.names) > max(design.nobs, rank) and rank >= design.nobs:
        widest = design.names[int(np.argmax(np.diff(design.starts)))]
        raise ValueError(
            f"The full model has more columns than its {limit} can fit; the widest term is "
            f"{widest}. The search starts from that fit, in any direction, so leave terms out or "
            "merge levels."
        )


def _start(coding: Coding, loadings: Floats, given: Any) -> Floats:
    if np.shape(given) != (len(coding.names),):
        raise ValueError(
            f"start_params needs a value for each of the full model's {len(coding.names)} "
            f"coefficients: {listing(coding.names, 30)}."
        )
    return coding.reduced(loadings) @ np.asarray(given, dtype=float)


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
