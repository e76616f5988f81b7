"""The head, the foot and the remarks that each kind of model puts around its coefficients."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..caveats import NO_NAIVE_FULL_MODEL
from ..targets import Target
from .notes import error_note, small_sample_note
from .summary import Layout
from .tables import Shown

_SLIM = ("Dep. Variable:", "Model:", "No. Observations:", "Covariance Type:")
_FOOT = {
    "omni": "Omnibus:", "omnipv": "Prob(Omnibus):", "skew": "Skew:", "kurtosis": "Kurtosis:",
    "dw": "Durbin-Watson:", "jb": "Jarque-Bera (JB):", "jbpv": "Prob(JB):", "condno": "Cond. No.",
}  # fmt: skip
_FIGURES = {"llf": "Log-Likelihood:", "aic": "AIC:", "bic": "BIC:", "deviance": "Deviance:"}


def slimmed(layout: Layout) -> Layout:
    """Return the layout for ``summary(slim=True)``, with fewer statistics and no diagnostics."""
    left = [line for line in layout.left if line[0] in _SLIM]
    right = [line for line in layout.right if line[0] not in _FIGURES.values()]
    return replace(layout, left=left + [("", " ")] * (len(right) - len(left)), right=right, foot=())


def full_model_layout(target: Target, ratio: str | None) -> Layout:
    """Return what a summary puts around the coefficients under ``target="full"``.

    It leaves out the selected model's fit statistics, which could be taken for the full model's.
    `ratio` names the exponentiated coefficients, such as "odds ratio", if these are shown.
    """
    fit, full = target.analysis.naive, target.tests.model
    is_linear, nobs = not full.problem.variance.is_approximate, fit.figures.get("nobs")
    left = [
        ("Dep. Variable:", target.analysis.source.response_name),
        ("Model:", fit.model_name),
        ("Target:", "full model"),
    ]
    right = [
        ("No. Observations:", "not given" if nobs is None else f"{nobs:.10g}"),
        ("Df Model:", str(full.rank - fit.k_constant)),
        ("Covariance Type:", getattr(fit.results, "cov_type", "nonrobust")),
    ]
    has_error_note = is_linear or target.selective.options.covariance is not None
    errors = [error_note(target, "the naive fit's")] if has_error_note else []
    remarks = [text for _, text in target.cautions]
    remarks += [] if target.analysis.has_naive_full_model else [NO_NAIVE_FULL_MODEL]
    remarks += filter(None, [fit.variance_note])
    return Layout(
        target,
        f"Selective {fit.model_name} Regression Results: Full Model",
        left,
        right,
        overall="",
        method=[] if is_linear else ["The guarantee holds in large samples."],
        remarks=remarks + _on_ratios(ratio, ()),
        ratio=ratio,
        errors=errors + small_sample_note(target),
    )


def linear_layout(results: Shown, ratio: str | None, naive: bool, second: bool) -> Layout:
    """Return the title, fit statistics, diagnostics and notes of a linear model's summary.

    `ratio` names the exponentiated coefficients, if these are shown. `naive` adds the F test's
    p-value that ignores the search. `second` formats the diagnostics as ``summary2`` does.
    """
    figures = results.diagn
    foot = [
        (label, format(figures[key], "#8.3g" if key in ("jbpv", "condno") else "#8.3f"))
        for key, label in _FOOT.items()
    ]
    if second:
        foot = [(label, f"{figures[key]:.3f}") for key, label in _FOOT.items() if key != "condno"]
        foot.append(("Condition No.:", f"{figures['condno']:.0f}"))
    title = f"Selective {type(results.model).__name__} Regression Results"
    left, right = _head(results, naive)
    return Layout(
        results._selected,
        title,
        left,
        right,
        overall="Prob (F-statistic)",
        method=[],
        remarks=_remarks(results) + _on_ratios(ratio, ()),
        ratio=ratio,
        foot=foot,
        errors=[error_note(results._selected)],
        naive_figures="The other figures, the residual diagnostics' p-values among them,",
    )


def _head(results: Shown, naive: bool) -> tuple[list[Any], list[Any]]:
    """Return the left and right columns of a linear summary's head, as (label, text) pairs.

    A text of None is left for statsmodels to fill in. `naive` adds the F test's ordinary p-value.
    """
    left: list[tuple[str, Any]] = [
        ("Dep. Variable:", None),
        ("Model:", None),
        ("Method:", "Least Squares"),
        ("Date:", None),
        ("Time:", None),
        ("No. Observations:", None),
        ("Df Residuals:", None),
        ("Df Model:", None),
        ("Covariance Type:", results.cov_type),
    ]
    kind = "" if results.k_constant else " (uncentered)"
    right = [
        (f"R-squared{kind}:", f"{results.rsquared:#8.3f}"),
        (f"Adj. R-squared{kind}:", f"{results.rsquared_adj:#8.3f}"),
        ("F-statistic:", f"{results.fvalue:#8.4g}"),
        ("Prob (F-statistic):", f"{results.f_pvalue:#6.3g}"),
    ]
    if naive:
        right.append(("Naive Prob (F):", f"{results.naive.f_pvalue:#6.3g}"))
    return left, right + [
        ("Log-Likelihood:", f"{results.llf:#8.5g}"),
        ("AIC:", f"{results.aic:#8.4g}"),
        ("BIC:", f"{results.bic:#8.4g}"),
    ]


def _remarks(results: Shown) -> list[str]:
    """Return a linear summary's last notes, such as those on unequal variances or collinearity."""
    selected, figures = results._inference.model, results.diagn
    variance_note = results._fit.variance_note
    notes = [variance_note] if variance_note else []
    if not results.df_model:
        notes.append("No term was selected, so there is no F-statistic.")
    if np.isnan(figures["omni"]):
        notes.append("The Omnibus test needs at least 8 rows, so it is NaN.")
    if results.k_constant and not selected.spans_constant:
        notes.append("hasconst=True, but the model has no constant, so R² and F mean little.")
    if not results.k_constant:
        notes.append("R² is uncentered, since the model has no constant.")
    if figures["condno"] > 1000 and selected.estimable.all():
        notes.append(
            f"The condition number is large, {figures['condno']:.3g}. The columns may be "
            "strongly collinear, or in very different units."
        )
    return notes


def likelihood_layout(results: Shown, ratio: str | None) -> Layout:
    """Return the title, fit statistics and notes of the summary for any model but a linear one.

    `ratio` names the exponentiated coefficients, such as "odds ratio", if these are shown.
    """
    naive, inference = results._fit, results._inference
    left = [
        ("Dep. Variable:", results._analysis.source.response_name),
        ("Model:", naive.model_name),
        *naive.heading(),
        ("No. Observations:", str(getattr(results, "nobs", "not given"))),
        ("Covariance Type:", results.cov_type),
    ]
    figures = naive.shown_figures
    right = [
        ("Df Model:", str(inference.model.rank - results.k_constant)),
        *((label, f"{figures[key]:#8.5g}") for key, label in _FIGURES.items() if key in figures),
        *naive.nuisance(),
        ("Prob (all terms):", f"{results.llr_pvalue:#6.3g}"),
    ]
    remarks = list(naive.remarks)
    for name in naive.nuisance_names:
        remarks.append(
            f"{name} is not selective: its row is that of the naive fit, which ignores the search."
        )
    remarks += _on_ratios(ratio, naive.nuisance_names)
    # statsmodels gives a GLM the same covariance under every HC type, so these are not its own.
    is_robust = inference.options.covariance is not None
    errors = [error_note(results._selected, "the naive fit's")] if is_robust else []
    errors += small_sample_note(results._selected)
    return Layout(
        results._selected,
        f"Selective {naive.model_name} Regression Results",
        left,
        right,
        overall="Prob (all terms)",
        method=naive.method_notes(),
        remarks=remarks,
        ratio=ratio,
        errors=errors,
    )


def _on_ratios(ratio: str | None, nuisance_names: Sequence[str]) -> list[str]:
    """Return a list with the note that estimates are shown as a `ratio`, such as "odds ratio".

    It adds that the parameters in `nuisance_names` are not. The list is empty if `ratio` is None.
    """
    if ratio is None:
        return []
    remark = f"Estimates and intervals are {ratio}s; std err is that of their logs."
    unchanged = (f"{name} is no ratio, and keeps its own scale." for name in nuisance_names)
    return [" ".join([remark, *unchanged])]
