"""Fits of a kind that we can fit ourselves: their source, and their options as our defaults."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModel, Results
from statsmodels.discrete import discrete_model
from statsmodels.duration.hazard_regression import PHReg, PHSurvivalTime
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.regression.linear_model import OLS, WLS
from statsmodels.stats.sandwich_covariance import kernel_dict

from ..aliases import Scope, State
from ..compat import bare, has_formula, take_alpha_as_is
from ..design.design import Design
from ..design.formula.terms import Term
from ..likelihood.cox.cox import Cox
from ..likelihood.formula import FormulaLikelihood
from ..likelihood.glm.families import own_copy
from ..likelihood.glm.glm import Glm, Logit, Poisson, Probit
from ..likelihood.glm.negative_binomial import Geometric, NegativeBinomial
from ..likelihood.registry import dump_likelihood
from ..messages import DataWarning, warn
from ..naive_fits import cox as cox_model
from ..naive_fits.registry import naive_model
from ..reduced_problem.covariance import Covariance, read_covariance
from ..reduced_problem.options import FitRequest
from ..sources.formula import FormulaSource
from ..sources.likelihood.source import LikelihoodSource
from ..sources.linear.source import LeastSquaresSource
from .columns import Reading, check_fitted_weights, design_from_fits

_NEUTRAL = {"offset": 0, "exposure": 1, "var_weights": 1, "freq_weights": 1}
"""The value of an argument by row that is the same as leaving it out."""
_MOVED = 0.1
"""The distance from the maximum, in standard errors, beyond which a fit gets a warning.

statsmodels' optimisers stop nearer than this.
"""
_REMEDY = "Fit it again on the present data, with a formula that patsy can read."


def _negative_binomial(model: LikelihoodModel) -> FormulaLikelihood:
    if model.loglike_method == "nb1":
        raise ValueError(
            "loglike_method='nb1' has no selective version. For a variance in proportion to the "
            "mean, fit a Poisson GLM with scale='X2'."
        )
    return Geometric() if model.loglike_method == "geometric" else NegativeBinomial()


# Classes are matched exactly, since a subclass such as GEE is another model.
_LIKELIHOODS: dict[type, Callable[[Results], FormulaLikelihood]] = {
    discrete_model.Logit: lambda model: Logit(),
    discrete_model.Probit: lambda model: Probit(),
    discrete_model.Poisson: lambda model: Poisson(),
    discrete_model.NegativeBinomial: _negative_binomial,
    GLM: lambda model: Glm(family=own_copy(model.family)),
    PHReg: lambda model: Cox(ties=model.ties),
    cox_model.PHReg: lambda model: Cox(ties=model.ties),
}


def can_refit(model: LikelihoodModel) -> bool:
    """Return whether `model` is exactly of a class that we can fit from a formula ourselves.

    These are OLS, WLS, GLM, Logit, Probit, Poisson, NegativeBinomial and PHReg.
    """
    return type(model) in (OLS, WLS, *_LIKELIHOODS)


def likelihood_of(model: LikelihoodModel) -> FormulaLikelihood | None:
    """The likelihood of a model that `can_refit`; None for least squares."""
    return _LIKELIHOODS[type(model)](model) if type(model) in _LIKELIHOODS else None


def source_of_fits(
    fits: Sequence[Results], scope: Scope, refit: bool | None
) -> tuple[FormulaSource, list[list[Term]]]:
    """Return the data for a search over every term of `fits`, and the list of each fit's terms.

    The fits must share their kind of model, rows and response. `scope` has the names that their
    formulas can use. `refit` is the user's choice between fitting each model and the Wald
    approximation, and must be None for least squares.
    """
    kind = _shared_kind(fits)
    for number, fit in enumerate(fits, 1):
        if not has_formula(fit.model) and _distance_from_maximum(bare(fit)) > _MOVED:
            warn(
                f"The estimates of {f'model {number}' if len(fits) > 1 else 'the fit'} are not "
                "those of its data: its arrays have been overwritten since, or it stopped short "
                "of the maximum. The search uses the arrays as they are now. Fit it again.",
                DataWarning,
            )
    if kind is None:
        refuse_refit(refit)
        reading = Reading() if len(fits) > 1 else Reading(remedy=_REMEDY)
        design, models = design_from_fits(fits, scope, reading)
        return LeastSquaresSource(design=design, hasconst=_hasconst(fits, design)), models
    has_baseline = isinstance(kind, Cox)
    reading = Reading(kind.read_response, kind.response_columns, has_baseline, _REMEDY)
    design, models = design_from_fits(fits, scope, reading)
    design.extras = _shared_by_row(fits, kind)
    design.arguments.update(dict.fromkeys(design.extras, ()))
    idle, reason = kind.idle_rows(design.response, design.extras)
    if idle.any():
        raise ValueError(f"Drop {idle.sum():,} of the rows and fit again. In them, {reason}")
    if has_baseline:
        models = [[term for term in terms if term] for terms in models]
    return LikelihoodSource.of(kind, design, refit), models


def _distance_from_maximum(results: Results) -> float:
    """Return the length of a Newton step from the estimates, in standard errors.

    It uses the model's present arrays, which are the user's and may have been overwritten.
    """
    model, params = copy.copy(results.model), results.params
    if results.normalized_cov_params is None:
        return 0.0
    with np.errstate(all="ignore"):
        if isinstance(model, WLS):
            residuals = model.whiten(model.endog - model.exog @ params)
            score = model.whiten(model.exog).T @ residuals
            # The second part keeps the rounding errors of a perfect fit from counting.
            scale = np.mean(residuals**2) + 1e-16 * np.mean(model.wendog**2)
        elif isinstance(model, GLM):
            score, scale = model.score(params, scale=1.0), results.scale
        else:
            if isinstance(model, PHReg):  # Its likelihood reads a copy of the rows.
                by_row = model.strata, model.entry, model.offset
                model.surv = PHSurvivalTime(model.endog, model.status, model.exog, *by_row)
            take_alpha_as_is(model)  # A copied NegativeBinomial expects the log of alpha.
            score, scale = model.score(params), 1.0
        width = model.exog.shape[1]  # An alpha can lie at its bound.
        score, covariance = score[:width], np.asarray(results.normalized_cov_params)[:width, :width]
        return float(np.sqrt(score @ covariance @ score / scale))


def _hasconst(fits: Sequence[Results], design: Design) -> bool | None:
    """Return the ``hasconst`` that makes statsmodels count a constant as the user's fit does.

    It is None unless there is one fit, whose ``k_constant`` disagrees with whether `design` has an
    intercept, as when dummies for all levels imply a constant.
    """
    has_constant = bool(fits[0].k_constant)
    return has_constant if len(fits) == 1 and has_constant != design.intercept.any() else None


def refuse_refit(refit: bool | None) -> None:
    """Raise a ValueError unless `refit` is None, since a linear model has no such option."""
    if refit is not None:
        raise ValueError("refit has no meaning for a linear model, which is exact. Remove it.")


def _shared_kind(fits: Sequence[Results]) -> FormulaLikelihood | None:
    """Return the likelihood that all `fits` must have in common; None for least squares."""
    kinds = [likelihood_of(fit.model) for fit in fits]
    states = [None if kind is None else dump_likelihood(kind) for kind in kinds]
    for number, state in enumerate(states, 1):
        if state != states[0]:
            raise ValueError(
                f"Models 1 and {number} are of different kinds: {_in_words(kinds[0])} and "
                f"{_in_words(kinds[number - 1])}. Only terms can be compared, so use one class, "
                "family, link and rule for ties, with the same parameters."
            )
    return kinds[0]


def _in_words(kind: FormulaLikelihood | None) -> str:
    if kind is None:
        return "least squares"
    details = [value for label, value in naive_model(kind).heading(0) if label != "No. Events:"]
    return f"{kind.name} ({', '.join(details)})"


def _shared_by_row(fits: Sequence[Results], kind: FormulaLikelihood) -> State:
    """Return the arguments by row, such as the offset, that all `fits` must have in common."""
    first, *others = (_by_row(fit.model, kind) for fit in fits)
    for number, other in enumerate(others, 2):
        for name in sorted({*first, *other}):
            if name not in first or name not in other or not _same(name, first[name], other[name]):
                raise ValueError(f"Models 1 and {number} differ in {name}. Give all the same.")
    return first


def _same(name: str, first: Any, second: Any) -> bool:
    """Return whether two fits' values of the argument `name` agree. Strata may be relabelled."""
    if name == "strata":
        return np.array_equal(pd.factorize(first)[0], pd.factorize(second)[0])
    return np.allclose(first, second, rtol=1e-12, atol=0)


def _by_row(model: LikelihoodModel, kind: FormulaLikelihood) -> State:
    """Return a model's arguments that have a value for each row, such as the offset, by name.

    Those that change nothing, such as weights of 1, are left out. A statsmodels class stores any
    keyword, so only those that the likelihood `kind` uses are read. The exposure is not logged.
    """
    names = ["offset"]
    if isinstance(kind, Cox):
        names += ["status", "entry", "strata"]
    elif not isinstance(kind, Logit):
        names.append("exposure")
    if type(model) is GLM:
        names += ["var_weights", "freq_weights"]
    found = {}
    for name in names:
        if getattr(model, name, None) is None:
            continue
        values = np.broadcast_to(getattr(model, name), len(model.endog))
        values = values.copy() if name == "strata" else values.astype(float)
        if name == "exposure":
            values = np.exp(values)  # statsmodels keeps its log.
        if name.endswith("weights"):
            check_fitted_weights(name, values)
        if name not in _NEUTRAL or (values != _NEUTRAL[name]).any():
            found[name] = values
    return found


def scale_of(fit: Results) -> str | float | None:
    """The `scale` that a GLM's ``fit`` was given; None for any other model."""
    if type(fit.model) is not GLM:
        return None
    # The model remembers only its latest fit, so each rule is tried against this one's value.
    results, model = bare(fit), copy.copy(fit.model)
    for rule in (model.scaletype, None, "X2", "dev"):
        model.scaletype = rule
        if np.isclose(model.estimate_scale(results.mu), results.scale, rtol=1e-6, atol=0):
            return rule
    return float(results.scale)


def cox_groups(fit: Results) -> Any:
    """The `groups` that a Cox model's ``fit`` was given; None for any other model."""
    model = fit.model
    if type(model) is not PHReg:
        return None
    if hasattr(fit, "groups"):
        return fit.groups
    # Before statsmodels 0.15 only the model has them, and it remembers only its latest fit.
    variances = np.diag(fit.cov_params())
    naive = np.linalg.inv(-model.hessian(fit.params))
    if np.allclose(variances, np.diag(naive), rtol=1e-6, atol=0):
        return None
    if model.groups is not None:
        robust = model.robust_covariance(fit.params)
        if np.allclose(variances, np.diag(robust), rtol=1e-6, atol=0):
            return model.groups
    raise ValueError("The groups of a Cox fit are lost: its model was fitted since. Fit it again.")


def is_robust(fit: Results) -> bool:
    return cox_groups(fit) is not None or getattr(fit, "cov_type", "nonrobust") != "nonrobust"


def defaults_of(fit: Results, design: Design) -> State:
    """Return a fit's ``covariance``, ``use_t`` and ``scale`` by name, for `with_defaults`.

    Each is None if the fit has statsmodels' default. The covariance is otherwise a dict of the
    fields of a `Covariance`, for the rows of `design`.
    """
    kind, (cov_type, cov_kwds) = likelihood_of(fit.model), _covariance_options(bare(fit))
    if kind is not None:
        groups = {"groups": cox_groups(fit)}
        cov_type, cov_kwds = kind.on(design).covariance_options(cov_type, cov_kwds, groups)
    covariance = read_covariance(cov_type, cov_kwds, design)
    # statsmodels' own default of False must not switch off our correction for few df.
    usual_use_t = kind is None and covariance is None
    return {
        "covariance": None if covariance is None else dict(vars(covariance)),
        "use_t": None if bool(fit.use_t) == usual_use_t else bool(fit.use_t),
        "scale": scale_of(fit),
    }


def _covariance_options(results: Results) -> tuple[str, State]:
    """Return the ``cov_type`` and ``cov_kwds`` of a fit, from statsmodels' record of them."""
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
    """Return `request`, the arguments of our ``fit``, with what they leave open filled in.

    `defaults` has the options of the user's own fit, from `defaults_of`, or is None. A ``cov_type``
    that is still open becomes "nonrobust".
    """
    if defaults is not None:
        if defaults["scale"] is not None:
            request = replace(request, keywords={"scale": defaults["scale"], **request.keywords})
        if request.use_t is None and "use_t" not in (request.cov_kwds or {}):
            request = replace(request, use_t=defaults["use_t"])
        if defaults["covariance"] is not None and request.keywords.get("groups") is None:
            request = _with_covariance(request, Covariance(**defaults["covariance"]))
    return replace(request, cov_type="nonrobust") if request.cov_type is None else request


def _with_covariance(request: FitRequest, covariance: Covariance) -> FitRequest:
    """Return `request` with the options of a default `covariance`, unless it names another."""
    if request.cov_type not in (None, covariance.name):
        return request
    keywords, given = covariance.cov_kwds, request.cov_kwds or {}
    if "weights_func" in given:  # It is another name for the kernel.
        keywords.pop("kernel", None)
    return replace(request, cov_type=covariance.name, cov_kwds={**keywords, **given})
