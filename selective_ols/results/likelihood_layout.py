"""The head and the notes of the summary of any model but a linear one."""

from typing import Any

from .notes import error_note
from .summary import Layout

_FIGURES = {"llf": "Log-Likelihood:", "aic": "AIC:", "bic": "BIC:", "deviance": "Deviance:"}


def likelihood_layout(results: Any, ratio: str | None) -> Layout:
    plain, inference = results._analysis.plain, results._inference
    left = [
        ("Dep. Variable:", results._analysis.source.response_name),
        ("Model:", plain.model_name),
        *plain.heading(),
        ("No. Observations:", str(getattr(results, "nobs", "not given"))),
        ("Covariance Type:", results.cov_type),
    ]
    figures = plain.figures
    right = [
        ("Df Model:", str(inference.model.rank - results.k_constant)),
        *((label, f"{figures[key]:#8.5g}") for key, label in _FIGURES.items() if key in figures),
        *plain.nuisance(),
        ("Prob (all terms):", f"{results.llr_pvalue:#6.3g}"),
    ]
    remarks = list(plain.remarks)
    for name in plain.nuisance_names:
        remarks.append(
            f"{name} is not selective: its row is that of the plain fit, which ignores the search."
        )
    if ratio:
        remark = f"Estimates and intervals are {ratio}s; std err is that of their logs."
        unchanged = (
            f"{name} is no ratio, and keeps its own scale." for name in plain.nuisance_names
        )
        remarks.append(" ".join([remark, *unchanged]))
    # statsmodels gives a GLM the same covariance under every HC type, so these are not its own.
    is_robust = inference.options.covariance is not None
    errors = [error_note(inference, "the plain fit's")] if is_robust else []
    return Layout(
        f"Selective {plain.model_name} Regression Results",
        left,
        right,
        overall="Prob (all terms)",
        method=plain.method_notes(),
        remarks=remarks,
        ratio=ratio,
        errors=errors,
    )
