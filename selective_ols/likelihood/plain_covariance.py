"""The robust covariance of a likelihood's plain fit, with the corrections of R's sandwich.

statsmodels' own gives HC0 for all four HC types, and has none for a Cox model. As there, the
information is the observed one; under a link that is not canonical, R uses the expected.
"""

from typing import Any

import numpy as np
from statsmodels.stats import sandwich_covariance

from ..arrays import Floats, Ints
from ..fitting.covariance import Covariance
from .base import Likelihood

_EXACT_FIT = 1e-8


def score_covariance(
    likelihood: Likelihood, predictor: Floats, columns: Floats, covariance: Covariance
) -> Floats:
    """The middle of the sandwich, for the coefficients of `columns`."""
    scores = likelihood.row_scores(predictor, columns)
    copies = likelihood.design.extras.get("freq_weights", np.ones(len(scores)))
    nobs, rank = copies.sum(), columns.shape[1]
    kind = covariance.name.upper()
    if covariance.groups is not None:
        corrected = covariance.keywords.get("use_correction", True)
        middle = _clustered(scores, covariance.groups, nobs if corrected else None)
    else:
        scores = scores / np.sqrt(copies)[:, None]
        if kind in ("HC2", "HC3"):
            room = 1 - likelihood.leverages(predictor, columns)
            room = np.where(room > _EXACT_FIT, room, np.inf)
            scores /= (np.sqrt(room) if kind == "HC2" else room)[:, None]
        kernel = np.ones(1) if covariance.kernel is None else covariance.kernel
        middle = sandwich_covariance.S_hac_simple(scores, len(kernel) - 1, lambda _: kernel)
        if kind == "HC1" or covariance.keywords.get("use_correction"):
            middle = middle * nobs / (nobs - rank)
    return middle


def _clustered(scores: Floats, groups: Ints, nobs: float | None) -> Floats:
    """The sum of the clusters' squared scores; with `nobs`, corrected for a small sample."""
    if groups.ndim == 2:
        both = np.unique(groups, axis=0, return_inverse=True)[1].ravel()
        first, second, shared = (_clustered(scores, way, nobs) for way in (*groups.T, both))
        return first + second - shared
    middle, count = sandwich_covariance.S_crosssection(scores, groups), groups.max() + 1
    if nobs is None:
        return middle
    return middle * count / (count - 1) * (nobs - 1) / (nobs - scores.shape[1])


def robust_attributes(covariance: Covariance, matrix: Floats, use_t: bool) -> dict[str, Any]:
    """What statsmodels' results hold when `matrix` is their robust covariance."""
    description = f"Standard Errors are robust ({covariance.name})"
    keywords = {**covariance.keywords, "use_t": use_t, "description": description}
    attributes: dict[str, Any]
    attributes = {"cov_type": covariance.name, "cov_params_default": matrix, "cov_kwds": keywords}
    if covariance.groups is None or covariance.clusters is None:
        return attributes
    keywords["groups"] = covariance.groups
    if keywords.get("df_correction") is not False:
        counts = (covariance.groups.max(axis=0) + 1).tolist()
        attributes["n_groups"] = counts if covariance.groups.ndim == 1 else tuple(counts)
        attributes["df_resid_inference"] = covariance.clusters - 1
    return attributes
