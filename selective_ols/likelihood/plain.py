"""The plain statsmodels fit of the selected model, and what is saved of it."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..design.design import Design
from ..fitting.options import FitOptions
from ..fitting.selected import SelectedModel
from ..results.formula_data import attach_formula, usable_under_any_engine
from ..results.plain import remove_stand_in_rows
from .approximation import FIT_FAILURES, has_converged
from .kinds import ModelKind

_ATTRIBUTES = (
    "cov_type", "cov_params_default", "use_t", "df_resid_inference", "n_groups", "method",
    "converged", "df_model", "df_resid",
)  # fmt: skip


def plain_fit(
    kind: ModelKind,
    selected: SelectedModel,
    formula: str,
    options: FitOptions,
    keywords: dict[str, Any],
) -> Any:
    """What statsmodels gives for `formula`, without evaluating it again."""
    design, model = selected.spec.design, _model(kind, selected, formula)
    keywords = {"disp": False, **keywords, "start_params": None}
    if options.covariance is not None:
        keywords.update(cov_type=options.covariance.name, cov_kwds=options.covariance.cov_kwds)
    if options.use_t is not None and not kind.is_cox:
        keywords["use_t"] = options.use_t
    matrix = selected.model.matrix
    if not matrix.shape[1] or not selected.rank:
        return _rebuilt(kind, model, _digest_of_nothing(matrix.shape[1], options))
    start = selected.model.vectors(np.eye(matrix.shape[1])) @ selected.data.y
    if selected.rank == matrix.shape[1] and (fit := _fit(model, keywords, start)) is not None:
        return usable_under_any_engine(fit)
    # Newton's method needs independent columns of like size. As for least squares, aliased
    # coefficients get the solution of least length.
    _, lengths, axes = np.linalg.svd(matrix, full_matrices=False)
    to_params = axes[: selected.rank].T / lengths[: selected.rank]
    start = (matrix @ to_params).T @ matrix @ start
    rotated = kind.model(kind.endog(design), model.exog @ to_params, design.extras)
    if (fit := _fit(rotated, keywords, start)) is None:
        raise ValueError(f"The selected model, {formula}, does not converge. Raise maxiter.")
    found = digest(fit)
    found["params"] = to_params @ found["params"]
    for holder, key in ((found, "unscaled"), (found["attributes"], "cov_params_default")):
        if key in holder:
            holder[key] = to_params @ holder[key] @ to_params.T
    return _rebuilt(kind, model, found)


def _fit(model: Any, keywords: dict[str, Any], start: Floats) -> Any:
    """A converged fit, from statsmodels' own start or else from `start`; or None."""
    for attempt in ({}, {"start_params": start}, {"start_params": start, "method": "newton"}):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                fit = model.fit(**{**keywords, **attempt})
            except FIT_FAILURES as error:
                if "cluster" in str(error):
                    raise
                continue
            if has_converged(fit) and np.isfinite(fit.normalized_cov_params).all(axis=None):
                return fit
    return None


def _model(kind: ModelKind, selected: SelectedModel, formula: str) -> Any:
    design, coding = selected.spec.design, selected.coding
    if design.has_rows:
        y, exog, index = kind.endog(design), coding.matrix(), design.index
    else:  # Stand-in rows, which carry the names.
        y, exog, index = np.array([1.0, 0, 1]), np.ones((3, len(coding.names))), pd.RangeIndex(3)
    if y.ndim == 2:
        endog = pd.DataFrame(y, index, _response_names(design))
    else:
        endog = pd.Series(y, index, name=design.response.name)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = kind.model(
            endog, pd.DataFrame(exog, index, coding.names, copy=False), design.extras
        )
    attach_formula(model, formula, coding)
    return model


def _response_names(design: Design) -> list[str]:
    name, levels = design.response.name, design.response.levels
    if levels is None and len(parts := name.split(" + ")) == 2:
        return parts
    return [f"{name}[{level}]" for level in levels or (0, 1)]


def digest(fit: Any) -> dict[str, Any]:
    """A fit's estimates, from which `restored` makes it again without fitting."""
    bare = getattr(fit, "_results", fit)
    attributes = {name: getattr(bare, name) for name in _ATTRIBUTES if hasattr(bare, name)}
    if hasattr(bare, "cov_kwds"):
        skipped = ("groups", "weights_func")
        attributes["cov_kwds"] = {k: v for k, v in bare.cov_kwds.items() if k not in skipped}
    if hasattr(bare, "fit_history"):
        attributes["fit_history"] = {"iteration": bare.fit_history["iteration"]}
    return {
        "params": np.asarray(bare.params),
        "unscaled": np.asarray(bare.normalized_cov_params),
        "scale": float(bare.scale),
        "scaletype": getattr(bare.model, "scaletype", None),
        "attributes": attributes,
    }


def _digest_of_nothing(width: int, options: FitOptions) -> dict[str, Any]:
    """statsmodels cannot fit a model without a coefficient to estimate."""
    cov_type = "nonrobust" if options.covariance is None else options.covariance.name
    zeros = {"params": np.zeros(width), "unscaled": np.zeros((width, width))}
    return {**zeros, "scale": 1.0, "scaletype": None, "attributes": {"cov_type": cov_type}}


def _rebuilt(kind: ModelKind, model: Any, saved: dict[str, Any]) -> Any:
    model.scaletype = saved["scaletype"]
    for name in {"df_model", "df_resid"} & {*saved["attributes"]}:
        setattr(model, name, saved["attributes"][name])
    fit = kind.results(model, saved["params"], saved["unscaled"], saved["scale"])
    vars(getattr(fit, "_results", fit)).update(saved["attributes"])
    return usable_under_any_engine(fit)


def restored(
    kind: ModelKind,
    selected: SelectedModel,
    formula: str,
    saved: dict[str, Any],
    figures: dict[str, float],
) -> Any:
    """The plain fit again. Without rows, it knows only the `figures` that were saved."""
    fit = _rebuilt(kind, _model(kind, selected, formula), saved)
    if not selected.spec.design.has_rows:
        bare = getattr(fit, "_results", fit)
        bare._cache = {}
        remove_stand_in_rows(fit)
        bare._cache, bare.nobs = dict(figures), figures["nobs"]
    return fit
