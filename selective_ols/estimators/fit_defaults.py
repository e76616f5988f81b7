"""What a user's own fit was told, as the defaults of ours. They are plain data."""

from dataclasses import replace
from typing import Any

import numpy as np
from statsmodels.stats.sandwich_covariance import kernel_dict

from ..design.design import Design
from ..fitting.covariance import Covariance, read_covariance
from ..fitting.options import FitRequest
from ..sources.fit_checks import bare
from ..sources.fitted import cox_groups, likelihood_of, scale_of
from ..storage.design_state import State


def defaults_of(fit: Any, design: Design) -> State:
    kind, (cov_type, cov_kwds) = likelihood_of(fit.model), _covariance_options(bare(fit))
    if kind is not None:
        groups = {"groups": cox_groups(fit)}
        cov_type, cov_kwds = kind.covariance_options(cov_type, cov_kwds, groups)
    covariance = read_covariance(cov_type, cov_kwds, design)
    # statsmodels' own default of False must not switch off our correction for few df.
    usual_use_t = kind is None and covariance is None
    return {
        "covariance": None if covariance is None else dict(vars(covariance)),
        "use_t": None if bool(fit.use_t) == usual_use_t else bool(fit.use_t),
        "scale": scale_of(fit),
    }


def _covariance_options(results: Any) -> tuple[str, dict[str, Any]]:
    """The arguments that gave the fit its covariance, from statsmodels' record of them."""
    cov_type, keywords = getattr(results, "cov_type", "nonrobust"), {}
    record = getattr(results, "cov_kwds", {})
    for name, value in record.items():
        if name not in ("description", "use_t", "adjust_df") and value is not None:
            keywords[name] = value
    if "maxlags" in record:
        keywords["maxlags"] = record["maxlags"]  # None asks for a rule.
    if "groups" in keywords:
        keywords["groups"] = np.asarray(keywords["groups"])  # statsmodels went by position.
        if record.get("adjust_df") is False:
            keywords["df_correction"] = False
    if "weights_func" in keywords:
        names = {function: name for name, function in kernel_dict.items()}
        keywords["weights_func"] = names.get(keywords["weights_func"], keywords["weights_func"])
    return cov_type, keywords


def with_defaults(request: FitRequest, defaults: State | None) -> FitRequest:
    """The request, with the `defaults` in place of what it leaves open."""
    if defaults is not None:
        if defaults["scale"] is not None:
            request = replace(request, keywords={"scale": defaults["scale"], **request.keywords})
        if request.use_t is None and "use_t" not in (request.cov_kwds or {}):
            request = replace(request, use_t=defaults["use_t"])
        if defaults["covariance"] is not None and request.keywords.get("groups") is None:
            request = _with_covariance(request, Covariance(**defaults["covariance"]))
    return replace(request, cov_type="nonrobust") if request.cov_type is None else request


def _with_covariance(request: FitRequest, covariance: Covariance) -> FitRequest:
    if request.cov_type not in (None, covariance.name):
        return request
    keywords, given = covariance.cov_kwds, request.cov_kwds or {}
    if "weights_func" in given:  # It is another name for the kernel.
        keywords.pop("kernel", None)
    return replace(request, cov_type=covariance.name, cov_kwds={**keywords, **given})
