"""The steps of a linear fit on reduced data: check, search, and choose the error model."""

from dataclasses import replace
from typing import Any

from ..design.groups import group_columns
from ..inference.errors import ErrorModel
from . import error_choice, guards
from .covariance import read_covariance
from .options import FitOptions, make_fit_options
from .selected import ReducedData, SelectedModel
from .selective_tests import SelectiveTests
from .specification import SearchSpec


def prepare_fit(
    spec: SearchSpec,
    conditioning: str,
    sigma: Any,
    beta: float,
    cov_type: Any,
    cov_kwds: Any,
    use_t: Any,
) -> tuple[SearchSpec, FitOptions]:
    """The search without any column of groups, and the checked options."""
    covariance = read_covariance(cov_type, cov_kwds, spec.design)
    use_t = (cov_kwds or {}).get("use_t") if use_t is None else use_t
    options = make_fit_options(conditioning, sigma, beta, spec.randomize > 0, use_t, covariance)
    if covariance is not None and covariance.groups is not None:
        spec = spec.without_columns(group_columns(cov_kwds["groups"], spec.design))
    return spec, options


def search_and_test(data: ReducedData, options: FitOptions) -> SelectiveTests:
    guards.check_before_search(data, options)
    errors = error_choice.before_search(data, options) if data.spec.randomize else None
    selected = SelectedModel(data, None if errors is None else errors.sigma)
    cautions = guards.check_after_search(selected)
    if errors is None:
        errors, more = error_choice.after_search(selected, options)
        cautions += more
    full: ErrorModel | None = errors
    if not selected.compared and errors.source == "selected":
        full = error_choice.full_model_sigma(data) if data.full_df > 0 else None
    corrected = options.corrects(selected.compared, errors.source)
    full = full and replace(full, corrected=corrected)
    return SelectiveTests(selected, options, replace(errors, corrected=corrected), full, cautions)
