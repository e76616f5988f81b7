"""Every public member of statsmodels' results, sorted by what selection does to it."""

import inspect
from typing import Any

from statsmodels.stats.anova import anova_lm

from ..messages import NaiveInferenceWarning, warn

DESCRIPTIVE = (
    "aic", "bic", "bse", "centered_tss", "condition_number", "cov_kwds", "cov_params", "cov_type",
    "df_model", "df_resid", "diagn", "eigenvals", "ess", "fittedvalues", "fvalue", "get_influence",
    "info_criteria", "initialize", "k_constant", "llf", "load", "model", "mse_model", "mse_resid",
    "mse_total", "nobs", "normalized_cov_params", "params", "predict", "remove_data", "resid",
    "resid_pearson", "rsquared", "rsquared_adj", "save", "scale", "ssr", "tvalues",
    "uncentered_tss", "use_t", "wresid",
)  # fmt: skip
"""Equal to the plain fit's."""

SELECTIVE = (
    "conf_int", "f_pvalue", "f_test", "get_prediction", "get_robustcov_results", "pvalues",
    "summary", "summary2", "t_test", "t_test_pairwise", "wald_test", "wald_test_terms",
)  # fmt: skip
"""Corrected for the search."""

NAIVE_VALUES = (
    "HC0_se", "HC1_se", "HC2_se", "HC3_se", "cov_HC0", "cov_HC1", "cov_HC2", "cov_HC3",
)  # fmt: skip
NAIVE_METHODS = (
    "compare_f_test", "compare_lm_test", "compare_lr_test", "conf_int_el", "el_test",
    "outlier_test",
)  # fmt: skip
"""These, and the values above, have no selective version; they warn and give the plain fit's."""

_PER_ROW = ("fittedvalues", "resid", "resid_pearson", "wresid")


def warn_naive(what: str, remedy: str) -> None:
    warn(
        f"{what} has no selective version, so this result is naive: it ignores the search. "
        f"Use {remedy} to get it without this warning.",
        NaiveInferenceWarning,
    )


def _comparing_in_anova() -> bool:
    """Whether ``anova_lm`` itself is asking. It reads nothing but sums of squares."""
    frame = inspect.currentframe()
    for _ in range(2):
        frame = frame and frame.f_back
    if frame and frame.f_code.co_name == "<listcomp>":
        frame = frame.f_back
    return frame is not None and frame.f_code is inspect.unwrap(anova_lm).__code__


def _from_plain_fit(name: str) -> property:
    def get(self: Any) -> Any:
        if name in NAIVE_VALUES:
            warn_naive(name, f"res.naive.{name}")
        if name == "ssr" and _comparing_in_anova():
            warn_naive("anova_lm of several fits", "anova_lm on their .naive fits")
        if name in _PER_ROW and self._plain.model.exog is None:
            return None
        return getattr(self._plain, name)

    return property(get, doc=f"``{name}`` of the plain fit of the selected model.")


def _naive_method(name: str) -> Any:
    def call(self: Any, *args: Any, **kwargs: Any) -> Any:
        warn_naive(name, f"res.naive.{name}")
        # A restricted model is wanted as arrays, which some of these methods insist on.
        args = tuple(getattr(value, "_results", value) for value in args)
        return getattr(self._plain, name)(*args, **kwargs)

    call.__name__, call.__doc__ = name, f"Warn, and call ``{name}`` of the plain fit."
    return call


def delegate_to_plain_fit(cls: type) -> None:
    """Give `cls` the descriptive and naive members that this package does not define."""
    for name in DESCRIPTIVE + NAIVE_VALUES:
        if not any(name in vars(own) for own in cls.__mro__[:3]):
            setattr(cls, name, _from_plain_fit(name))
    for name in NAIVE_METHODS:
        setattr(cls, name, _naive_method(name))
