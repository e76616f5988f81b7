"""Refuse a fit that a search cannot start from."""

from typing import Any

import numpy as np
from statsmodels.base._penalized import PenalizedMixin

_FAR_FROM_MAXIMUM = 0.1
_STILL_MOVING = 0.01
"""Both are in standard errors."""
_JUDGED_BY_SCORE = ("ConditionalLogit", "MNLogit", "OrderedModel", "PHReg")
"""These keep no record of convergence, or have an optimiser that claims it too early."""


def bare(fit: Any) -> Any:
    """The results without their labels."""
    return getattr(fit, "_results", fit)


def is_selective(fit: Any) -> bool:
    """Whether these are our own results."""
    return hasattr(fit, "constraints") and hasattr(fit, "naive")


def check_unpenalised(fit: Any, label: str) -> None:
    results, model = bare(fit), getattr(fit, "model", None)
    is_penalised = (
        type(results).__name__.startswith(("Regularized", "L1"))
        or getattr(results, "regularized", False)
        or isinstance(model, PenalizedMixin)
        or getattr(model, "fe_pen", None) is not None
    )
    if is_penalised:
        raise ValueError(
            f"{label} is penalised (regularised), so its estimates are shrunk, and a lasso has "
            "already selected. Fit it with a plain .fit(), without a penalty."
        )
    if hasattr(results, "results_constrained") or getattr(model, "constraint", None) is not None:
        raise ValueError(
            f"{label} has constraints, which a search would drop. Write them into the formula, "
            "with I(a + b) or an offset, and use a plain .fit()."
        )


def check_usable(fit: Any, label: str) -> None:
    """Refuse a fit of a known class that has lost its rows, or did not converge."""
    if fit.model.endog is None:
        raise ValueError(f"{label} has had its data removed. Fit it again.")
    if not _has_converged(bare(fit)):
        raise ValueError(
            f"{label} did not converge. Fit it again with more iterations or another method, "
            "rescale its columns, or leave out a term that predicts the outcome perfectly."
        )


def _has_converged(results: Any) -> bool:
    record = getattr(results, "mle_retvals", None) or {}
    if not record.get("converged", getattr(results, "converged", True)):
        return False
    if not np.isfinite(results.params).all():
        return False
    name = type(results.model).__name__
    if name in ("QuantReg", "RLM"):
        return _has_settled(results)
    if name not in _JUDGED_BY_SCORE or results.normalized_cov_params is None:
        return True
    score = results.model.score(np.ravel(results.params, order="F"))
    newton_step_squared = score @ np.asarray(results.normalized_cov_params) @ score
    return not newton_step_squared > _FAR_FROM_MAXIMUM**2


def _has_settled(results: Any) -> bool:
    """Whether the last step of iterated least squares was small."""
    history = results.history if hasattr(results, "history") else results.fit_history
    if len(history["params"]) < 2:
        return False
    last_step = np.abs(history["params"][-1] - history["params"][-2])
    return not (last_step > _STILL_MOVING * results.bse).any()
