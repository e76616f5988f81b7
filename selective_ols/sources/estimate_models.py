"""The estimates of the statsmodels classes that we cannot fit ourselves, and have checked."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.discrete.discrete_model import MNLogit
from statsmodels.genmod.generalized_estimating_equations import GEE
from statsmodels.imputation.mice import MICE
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.regression.linear_model import GLS
from statsmodels.regression.mixed_linear_model import MixedLM
from statsmodels.regression.quantile_regression import QuantReg
from statsmodels.robust.robust_linear_model import RLM

from ..likelihood.glm import Glm
from .estimate_set import EstimateSet
from .estimate_terms import terms_of_model
from .fit_checks import bare, check_unpenalised, check_usable
from .fit_separation import check_not_separated
from .fitted import can_refit, likelihood_of

FEW_GROUPS = 20
GROUPS_PER_COEFFICIENT = 10
FEW_IMPUTATIONS = 20


def _coefficients(fit: Any) -> EstimateSet:
    """Those of the design's columns. Thresholds and variances come after them."""
    model, results = fit.model, bare(fit)
    width = model.exog.shape[1]
    count = width * (results.params.shape[1] if results.params.ndim == 2 else 1)
    if results.normalized_cov_params is None:
        raise ValueError(
            "The fit has no covariance: its Hessian is singular, or was skipped. Leave out any "
            "aliased term, and fit it again."
        )
    covariance = np.asarray(results.cov_params())[:count, :count]
    estimates = EstimateSet(
        names=[str(name) for name in model.exog_names[:width]],
        params=np.ravel(results.params, order="F")[:count].copy(),
        covariance=(covariance + covariance.T) / 2,  # A numerical Hessian is not symmetric.
        layout=terms_of_model(model),
        nobs=float(getattr(results, "nobs", len(model.endog))),
        model_name=type(model).__name__,
        cov_type=getattr(results, "cov_type", "nonrobust"),
    )
    if hasattr(results, "df_resid_inference"):
        return _of_sandwich(estimates, int(results.df_resid_inference) + 1)
    return estimates


def _of_sandwich(estimates: EstimateSet, groups: int) -> EstimateSet:
    """A covariance from the scores of groups loses a degree of freedom to each coefficient."""
    count = len(estimates.params)
    if groups <= count:
        raise ValueError(
            f"With {groups} groups, the covariance of {count} coefficients is singular or cannot "
            "be trusted. Start from a model with fewer coefficients than groups."
        )
    cautions = []
    if groups < max(FEW_GROUPS, GROUPS_PER_COEFFICIENT * count):
        cautions.append(
            f"There are only {groups} groups for {count} coefficients, so a covariance from the "
            "groups is noisy and too small, and intervals can be too short. Start from fewer "
            "terms; for GEE, also use cov_type='bias_reduced'."
        )
    heading = [("No. Groups:", str(groups))]
    return replace(estimates, df=float(groups - count), heading=heading, cautions=cautions)


def _linear(fit: Any) -> EstimateSet:
    estimates = _coefficients(fit)
    return replace(estimates, df=min(estimates.df, float(fit.df_resid)))


def _quantile(fit: Any) -> EstimateSet:
    return replace(_linear(fit), heading=[("Quantile:", f"{fit.q:g}")], cov_type="kernel")


def _mixed(fit: Any) -> EstimateSet:
    """The df are those between groups: the groups, less the columns that are constant in each."""
    model = fit.model
    groups = model.n_groups
    varies = np.any([np.ptp(rows, axis=0) > 0 for rows in model.exog_li], axis=0)
    between = max(int((~varies).sum()), 1)
    if groups == 1 and model.k_vc:  # Crossed effects are written as components of one group.
        groups = min(matrices[0].shape[1] for matrices in model.exog_vc.mats)
    if groups <= between:
        raise ValueError(
            f"The {groups} groups leave no degrees of freedom between them. Use fewer terms that "
            "are constant within groups, or make the groups a factor in ols."
        )
    cautions = []
    if groups < FEW_GROUPS:
        cautions.append(
            f"There are only {groups} groups, so the variance components are uncertain. Intervals "
            f"allow for {groups - between} df, but can be too short for terms that vary mostly "
            "between groups."
        )
    return replace(
        _coefficients(fit),
        df=float(groups - between),
        heading=[("No. Groups:", str(groups))],
        notes=["The variance components are the full model's, and are not searched or tested."],
        cautions=cautions,
    )


def _gee(fit: Any) -> EstimateSet:
    estimates, kind = _of_sandwich(_coefficients(fit), fit.model.num_group), Glm(family=fit.family)
    return replace(estimates, ratio=kind.ratio, heading=[*kind.heading(0), *estimates.heading])


def _ordered(fit: Any) -> EstimateSet:
    estimates, distribution = _coefficients(fit), getattr(fit.model.distr, "name", "own")
    return replace(
        estimates,
        layout=replace(estimates.layout, implicit_intercept=True),
        ratio="odds ratio" if distribution == "logistic" else None,
        heading=[("Distribution:", distribution), *estimates.heading],
        notes=["The thresholds are in every model, and are not searched or tested."],
    )


def _multinomial(fit: Any) -> EstimateSet:
    """Equation after equation, as in ``cov_params``, and named as statsmodels' ``t_test`` does."""
    estimates = _coefficients(fit)
    reference, *levels = (level for _, level in sorted(fit.model._ynames_map.items()))
    return replace(
        estimates,
        names=[f"y{level}_{name}" for level in levels for name in estimates.names],
        layout=replace(estimates.layout, term_of=estimates.layout.term_of * len(levels)),
        ratio="odds ratio",
        heading=[("Reference:", str(reference)), *estimates.heading],
        notes=["A term enters or leaves all equations at once."],
    )


def _conditional(fit: Any) -> EstimateSet:
    """The likelihood sees only how columns vary within groups, which a numerical Hessian hides."""
    within = np.vstack([rows - rows[0] for rows in fit.model._exog_grp])
    lengths = np.linalg.norm(within, axis=0)
    if np.linalg.matrix_rank(within / np.where(lengths > 0, lengths, 1)) < len(lengths):
        raise ValueError(
            "The covariance is singular: some combination of columns is constant within groups, "
            "such as a matched variable or all the dummies of a factor. Leave one of them out."
        )
    return replace(_coefficients(fit), ratio="odds ratio")


def _imputed(fit: Any) -> EstimateSet:
    fits = fit.model.results_list
    if len(fits) < 2:
        raise ValueError("Rubin's rules need several imputations. Raise n_imputations.")
    if not np.allclose(np.mean([bare(each).params for each in fits], 0), fit.params, 1e-9, 0):
        raise ValueError(
            "The imputations of this fit are lost: its MICE model was fitted since. Pass the "
            "results of the latest .fit()."
        )
    for number, each in enumerate(fits, 1):
        check_unpenalised(each, f"The fit of imputation {number}")
        check_usable(each, f"The fit of imputation {number}")
        check_not_separated(each.model, f"The fit of imputation {number}")
    complete = _of_one_imputation(fits[0])
    count = len(complete.params)
    cautions = list(complete.cautions)
    if len(fits) < FEW_IMPUTATIONS:
        cautions.append(
            f"There are only {len(fits)} imputations, so the covariance between them is noisy, "
            f"and intervals can be too short. Use at least {FEW_IMPUTATIONS}."
        )
    return replace(
        complete,
        params=np.array(fit.params[:count]),
        covariance=np.array(fit.cov_params())[:count, :count],
        df=_barnard_rubin(float(fit.frac_miss_info[:count].max()), len(fits), complete.df),
        cov_type="Rubin's rules",
        heading=[*complete.heading, ("No. Imputations:", str(len(fits)))],
        cautions=cautions,
    )


def _of_one_imputation(fit: Any) -> EstimateSet:
    if not can_refit(fit.model):
        check_class(fit)
        return _READERS[type(fit.model)](fit)
    kind = likelihood_of(fit.model)
    return _linear(fit) if kind is None else replace(_coefficients(fit), ratio=kind.ratio)


def _barnard_rubin(missing_share: float, imputations: int, complete_df: float) -> float:
    """The df of a pooled estimate that owes this share of its variance to the imputations."""
    inverse = missing_share**2 / (imputations - 1)
    if np.isfinite(complete_df):
        observed = complete_df * (complete_df + 1) / (complete_df + 3) * (1 - missing_share)
        inverse += 1 / observed
    return 1 / inverse if inverse else np.inf


# Classes are matched exactly, since a subclass can lay out its parameters otherwise.
_READERS: dict[type, Callable[[Any], EstimateSet]] = {
    MixedLM: _mixed,
    GEE: _gee,
    OrderedModel: _ordered,
    MNLogit: _multinomial,
    ConditionalLogit: _conditional,
    QuantReg: _quantile,
    RLM: _linear,
    GLS: _linear,
    MICE: _imputed,
}


def check_class(fit: Any) -> None:
    if type(fit.model) not in _READERS:
        raise TypeError(
            f"step has not been checked for {type(fit.model).__name__}. If its estimates are "
            "about normal, give those of the terms to from_estimates(params, cov)."
        )


def estimates_of(fit: Any) -> EstimateSet:
    check_class(fit)
    if not isinstance(fit.model, MICE):
        check_usable(fit, "The fit")
        check_not_separated(fit.model, "The fit")
    return _READERS[type(fit.model)](fit)
