"""The head and the notes of a likelihood model's summary."""

from typing import Any

from ..results.summary import Layout


def likelihood_layout(results: Any, ratio: str | None) -> Layout:
    kind, figures, inference = results._kind, results._figures, results._inference
    name = type(results.model).__name__
    left = [("Dep. Variable:", inference.spec.design.response.name), ("Model:", name)]
    left += kind.heading(inference.spec.information_nobs)
    for argument in ("exposure", "offset", "strata", "entry"):
        if (labels := inference.spec.design.arguments.get(argument)) is not None:
            left.append((f"{argument.capitalize()}:", ", ".join(map(str, labels)) or "(values)"))
    left += [("No. Observations:", str(results.nobs)), ("Covariance Type:", results.cov_type)]
    labels = {"llf": "Log-Likelihood:", "aic": "AIC:", "bic": "BIC:", "deviance": "Deviance:"}
    right = [("Df Model:", str(inference.selected.rank - results.k_constant))]
    right += [(label, f"{figures[key]:#8.5g}") for key, label in labels.items() if key in figures]
    right += [("Scale:", f"{results.scale:#8.5g}")] * ("scale" in kind.fit_keywords)
    right.append(("Prob (all terms):", f"{results.llr_pvalue:#6.3g}"))

    notes = []
    if inference.selected.compared:
        notes.append(
            "The search ranks models by the Wald approximation to the deviance, from one fit of "
            "the full model, so it can choose another model than R's step. P-values and intervals "
            "are those of that approximation, and the guarantee holds in large samples."
        )
    full = results._full
    if inference.selected.compared and full.dispersion_df < float("inf"):
        notes.append(
            f"The dispersion is the full model's estimate, {full.dispersion:.4g} on "
            f"{full.dispersion_df:,g} df."
        )
    remarks = [f"Estimates and intervals are {ratio}s; std err is that of their logs."] * bool(
        ratio
    )
    return Layout(
        f"Selective {name} Regression Results",
        left,
        right,
        "Prob (all terms)",
        notes,
        remarks,
        ratio=ratio,
    )
