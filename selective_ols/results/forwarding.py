"""The members that a selective result takes from its naive fit.

One rule serves every kind of model. A member that holds no test or interval is passed on.
Any other comes with a warning, since it ignores the search.
"""

import inspect
from functools import wraps
from typing import Any

from statsmodels.base.model import Results

from ..compat import bare
from ..messages import NaiveInferenceWarning, Unavailable, warn
from ..naive_fits.base import NaiveFit
from ..warning_filters import keeps_filters

DESCRIPTIVE = (
    "aic", "bic", "bse", "centered_tss", "condition_number", "cov_kwds", "cov_params", "cov_type",
    "df_model", "df_resid", "diagn", "eigenvals", "ess", "fittedvalues", "fvalue", "get_influence",
    "info_criteria", "initialize", "k_constant", "llf", "load", "model", "mse_model", "mse_resid",
    "mse_total", "nobs", "normalized_cov_params", "params", "predict", "remove_data", "resid",
    "resid_pearson", "rsquared", "rsquared_adj", "save", "scale", "ssr", "tvalues",
    "uncentered_tss", "use_t", "wresid",
)  # fmt: skip
"""The members of a linear model's results that equal the naive fit's, and give no warning."""

SELECTIVE = (
    "conf_int", "f_pvalue", "f_test", "get_prediction", "get_robustcov_results", "pvalues",
    "summary", "summary2", "t_test", "t_test_pairwise", "wald_test", "wald_test_terms",
)  # fmt: skip
"""The members of a linear model's results that are corrected for the search."""

NAIVE_VALUES = (
    "HC0_se", "HC1_se", "HC2_se", "HC3_se", "cov_HC0", "cov_HC1", "cov_HC2", "cov_HC3",
)  # fmt: skip
NAIVE_METHODS = (
    "compare_f_test", "compare_lm_test", "compare_lr_test", "conf_int_el", "el_test",
    "outlier_test",
)  # fmt: skip
"""Methods without a selective version. Like `NAIVE_VALUES`, they warn and use the naive fit."""

_OTHER_DESCRIPTIVE = (
    "baseline_cumulative_hazard", "baseline_cumulative_hazard_function", "bic_deviance", "bic_llf",
    "converged", "deviance", "family", "fit_history", "get_distribution", "get_hat_matrix_diag",
    "llf_scaled", "llnull", "llr", "method", "mle_retvals", "mle_settings", "null_deviance",
    "pearson_chi2", "pred_table", "predict_prob", "prsquared", "pseudo_rsquared",
    "standard_errors", "weighted_covariate_averages",
)  # fmt: skip
"""The members of other models' results that equal the naive fit's, and give no warning."""
_NEED_ROWS = (
    *NAIVE_VALUES, *NAIVE_METHODS, "baseline_cumulative_hazard",
    "baseline_cumulative_hazard_function", "get_diagnostic", "get_distribution",
    "get_hat_matrix_diag", "get_influence", "get_margeff", "get_prediction", "im_ratio",
    "llf_scaled", "llnull", "llr", "null_deviance", "pred_table", "predict_prob", "prsquared",
    "pseudo_rsquared", "score_test", "weighted_covariate_averages",
)  # fmt: skip
OF_OTHER_KINDS = {
    "f_pvalue": "Only a linear model has an F test. Use llr_pvalue.",
    "llr_pvalue": "A linear model has an F test in its place. Use f_pvalue.",
    "sigma": "Only a linear model has one error variance.",
    "get_robustcov_results": "Ask for the covariance with cov_type when you fit.",
    **dict.fromkeys(("aic", "bic", "llf", "nobs", "df_resid", "rsquared")),
    **dict.fromkeys(("fittedvalues", "resid", "get_prediction", "scale")),
}
"""Members that only some kinds of results have, with the reason if that is always the same."""


def _is_per_row(name: str) -> bool:
    """Return whether the results' attribute `name` has a value for each row, as residuals do."""
    is_residual = name.startswith("resid") or name.endswith("_residuals")
    return is_residual or name in ("fittedvalues", "mu", "null", "wresid")


def warn_naive(what: str, remedy: str) -> None:
    """Warn that `what` ignores the search. `remedy` is code that gives it without the warning."""
    warn(
        f"{what} has no selective version, so this result is naive: it ignores the search. "
        f"Use {remedy} to get it without this warning.",
        NaiveInferenceWarning,
    )


def naive_member(naive: NaiveFit, fit: Results, name: str) -> Any:
    """Return the member `name` of the naive fit, with a warning if it ignores the search.

    `fit` is ``naive.results``, with or without its labels. A method warns only when it is called.
    Without rows, values by row are None, and other members that need rows raise `Unavailable`.
    """
    has_rows = naive.has_rows
    if _is_per_row(name):
        return getattr(fit, name) if has_rows else None
    lacks_rows = f"{name} needs the rows, which remove_data() has dropped. Fit again."
    is_naive = name not in DESCRIPTIVE + _OTHER_DESCRIPTIVE
    is_usable = has_rows or name not in _NEED_ROWS
    results = bare(fit)
    if not inspect.isfunction(inspect.getattr_static(results, name, None)):
        if not is_usable:
            raise Unavailable(lacks_rows)
        try:
            value = getattr(fit, name)
        except (TypeError, AttributeError):
            if has_rows:
                raise
            raise Unavailable(lacks_rows) from None
        if is_naive:
            warn_naive(name, f"res.naive.{name}")
        return naive.adapted(name, value)
    method = naive.adapted(name, getattr(fit, name))

    @wraps(getattr(results, name))
    def call(*args: Any, **kwargs: Any) -> Any:
        if not is_usable:
            raise Unavailable(lacks_rows)
        if is_naive:
            warn_naive(name, f"res.naive.{name}")
            # A restricted model is wanted as arrays, which some of these methods insist on.
            args = tuple(map(bare, args))
        return method(*args, **kwargs)

    return keeps_filters(call)
