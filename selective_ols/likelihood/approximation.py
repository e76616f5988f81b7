"""Fit the full model, and turn its estimates and information into reduced data.

statsmodels fits it on an orthonormal basis of the design. The likelihood is the
same, and neither aliased columns nor their units can trouble the optimiser.

Shapes: `basis` is (n, rank), with columns of length √n. `loadings` is (rank,
dummies): the design's dummy columns in that basis.
"""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod import families
from statsmodels.tools.sm_exceptions import PerfectSeparationError

from ..arrays import Floats
from ..design.coding import Coding
from ..design.design import Design
from ..design.reduction import Reduction, reduce_design
from ..fitting.error_choice import FEWEST_DF_FOR_SIGMA
from ..fitting.row_space import RowSpace
from ..inference.scores import Residuals
from ..messages import listing
from ..selection.linalg import factor
from .divergence import explain_divergence
from .kinds import ModelKind

FIT_FAILURES = (np.linalg.LinAlgError, PerfectSeparationError, ValueError, OverflowError)

_EDGE = float(np.finfo(float).eps)
_CAREFUL = {"method": "bfgs", "maxiter": 500, "gtol": 1e-9}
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
    root : (rank, rank)
        R: an upper triangle whose square R'R is the information in `basis`.
    dispersion, dispersion_df
        The dispersion, and the df of its estimate; infinite if it is known.
    weights, working : (n,)
        A GLM's last least-squares weights and weighted residuals, over the dispersion.
    """

    reduction: Reduction
    basis: Floats
    root: Floats
    dispersion: float
    dispersion_df: float
    weights: Floats
    working: Floats

    def residuals(self, design: Design) -> Residuals:
        """The last least-squares step, as a sandwich needs it."""
        rows = (self.basis @ np.linalg.inv(self.root)) * np.sqrt(self.weights)[:, None]
        return Residuals(rows, self.working, copies=design.extras.get("freq_weights"))


def approximate(kind: ModelKind, design: Design, keywords: dict[str, Any]) -> Approximation:
    """`keywords` go to statsmodels' ``fit``."""
    basis, loadings = _basis(kind, design)
    rank, nobs = basis.shape[1], kind.information_nobs(design) if not kind.is_cox else design.nobs
    estimated = _estimates_dispersion(kind, keywords.get("scale"))
    coding, keywords = Coding(design, design.terms), dict(keywords)
    _check_room(kind, coding, rank, nobs - FEWEST_DF_FOR_SIGMA * estimated)
    if keywords.get("start_params") is not None:
        keywords["start_params"] = _start(coding, loadings, keywords["start_params"])
    elif kind.name == "poisson":
        keywords["start_params"] = _start_for_counts(kind, design, basis)
    fit, path = _fit(kind, design, basis, keywords)
    found = _at_maximum(kind, design, basis, fit) if has_converged(fit) else None
    if found is None and not {"method", "maxiter"} & keywords.keys():
        # statsmodels' Newton and IRLS never shorten a step, so they can miss a maximum that exists.
        fit = _fit(kind, design, basis, {**keywords, **_CAREFUL})[0]
        found = _at_maximum(kind, design, basis, fit)
    if found is None:
        raise ValueError(explain_divergence(kind, coding, loadings, path))
    params, root, weights, working = found
    reduction = Reduction(root @ loadings, (root @ params)[:, None], -2 * float(fit.llf))
    df = nobs - rank if estimated else np.inf
    return Approximation(reduction, basis, root, float(fit.scale), df, weights, working)


def _at_maximum(
    kind: ModelKind, design: Design, basis: Floats, fit: Any
) -> tuple[Floats, ...] | None:
    """The maximum, R, and a GLM's weights and residuals; None unless `fit` is about there."""
    if fit is None or fit.normalized_cov_params is None or not np.isfinite(fit.params).all():
        return None
    try:
        with np.errstate(all="ignore"):
            information, score, weights, working, pull = _curvature(kind, design, basis, fit)
            root, step = np.linalg.cholesky(information).T, np.linalg.solve(information, score)
            drift = np.abs(basis @ step * pull).max()
    except np.linalg.LinAlgError:
        return None
    # Once fitted chances underflow, the score does too, and only the information shows it.
    flat = not np.isfinite(root).all() or np.linalg.cond(root) > _FLATTEST
    if flat or not (score @ step < _LARGEST_DECREMENT and drift < _LARGEST_DRIFT):
        return None
    return np.asarray(fit.params) + step, root, weights, working


def _start_for_counts(kind: ModelKind, design: Design, basis: Floats) -> Floats:
    """Least squares on the log counts. From statsmodels' start, a strong effect overshoots."""
    counts = kind.endog(design) + 0.5
    weighted = basis.T * counts
    return np.linalg.solve(weighted @ basis, weighted @ (np.log(counts) - _shift(design)))


def _shift(design: Design) -> Any:
    return design.extras.get("offset", 0) + np.log(design.extras.get("exposure", 1))


def has_converged(fit: Any) -> bool:
    return bool(getattr(fit, "mle_retvals", {}).get("converged", getattr(fit, "converged", True)))


def _estimates_dispersion(kind: ModelKind, scale: Any) -> bool:
    fixed = kind.is_cox or kind.is_binomial or kind.counts
    return isinstance(scale, str) or scale is None and not fixed


def _basis(kind: ModelKind, design: Design) -> tuple[Floats, Floats]:
    """The basis and the loadings. The constant comes first if the design spans it."""
    dummies = reduce_design(design, np.empty((design.nobs, 0))).columns
    space = RowSpace(design, dummies)
    basis: Floats = space.rows
    loadings: Floats = space.frame.T @ dummies
    if kind.is_cox:
        basis, loadings = _within_strata(basis, loadings, design.extras.get("strata"))
    elif not design.intercept.any():
        rotation = np.linalg.qr(np.column_stack([space.frame[0], np.eye(len(loadings))]))[0]
        basis, loadings = basis @ rotation, rotation.T @ loadings
    if design.frozen:
        # Its columns span less than its dummies do.
        coded = Coding(design, design.terms).reduced(loadings)
        span = factor(coded / np.maximum(np.linalg.norm(coded, axis=0), 1e-300))[0]
        basis, loadings = basis @ span, span.T @ loadings
    length = np.sqrt(design.nobs)
    basis *= length
    return basis, loadings / length


def _within_strata(basis: Floats, loadings: Floats, strata: Any) -> tuple[Floats, Floats]:
    """A partial likelihood sees only how columns vary within each stratum."""
    groups = np.zeros(len(basis)) if strata is None else strata
    within = basis - pd.DataFrame(basis).groupby(groups).transform("mean").to_numpy()
    left, lengths, axes = np.linalg.svd(within, full_matrices=False)
    rank = np.count_nonzero(lengths > 1e-10)
    seen = (axes[:rank] * lengths[:rank, None]) @ loadings
    seen[:, np.linalg.norm(seen, axis=0) <= 1e-12 * np.linalg.norm(loadings, axis=0)] = 0
    return left[:, :rank], seen


def _check_room(kind: ModelKind, coding: Coding, rank: int, rows: float) -> None:
    design = coding.design
    if not rank:
        raise ValueError(
            f"No term varies, within the strata if there are any: {listing(design.names)}. "
            "Add one that does."
        )
    y = kind.endog(design)
    binary = kind.is_binomial and np.isin(y, (0, 1)).all()
    room = kind.information_nobs(design) if kind.is_cox else rows - binary
    if rank > room or len(coding.names) > max(design.nobs, rank) and rank >= design.nobs:
        widest = design.names[int(np.argmax(np.diff(design.starts)))]
        what = f"{room:,g} events" if kind.is_cox else f"{design.nobs:,} rows"
        raise ValueError(
            f"The full model has more columns than its {what} can fit; the widest term is "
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
    kind: ModelKind, design: Design, basis: Floats, keywords: dict[str, Any]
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
        model = kind.model(kind.endog(design), basis, design.extras)
        try:
            fit = model.fit(**keywords)
        except FIT_FAILURES as error:
            if not path and "method" in str(error):
                raise
            return None, path
    return fit, path or list(getattr(fit, "fit_history", {}).get("params", [])[2:])


def _curvature(kind: ModelKind, design: Design, basis: Floats, fit: Any) -> tuple[Floats, ...]:
    """The information and score; a GLM's weights and residuals; and each row's relative pull.

    The pull turns a change of the linear predictor into one of the fitted mean,
    as a share of its distance from the nearest value that it cannot take.
    """
    params = np.asarray(fit.params)
    if kind.is_cox:
        information = np.linalg.inv(fit.cov_params())
        return information, fit.model.score(params), np.empty(0), np.empty(0), np.ones(design.nobs)
    family, (y, prior) = kind.family, kind.mean_and_weight(design)
    mean = family.fitted(basis @ params + _shift(design))
    mean = mean.clip(_EDGE, 1 - _EDGE) if kind.is_binomial else mean
    slope, weights = family.link.deriv(mean), prior * family.weights(mean) / fit.scale
    working = np.sqrt(weights) * (y - mean) * slope
    weighted = basis * np.sqrt(weights)[:, None]
    room = np.minimum(mean, 1 - mean) if kind.is_binomial else mean
    pull = 0 * mean if isinstance(family, families.Gaussian) else 1 / (slope * room)
    return weighted.T @ weighted, working @ weighted, weights, working, pull
