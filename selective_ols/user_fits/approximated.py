"""The estimates of statsmodels' fits that are searched by the Wald approximation, checked."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import linalg
from statsmodels.base.model import LikelihoodModel, Results
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.discrete.discrete_model import MNLogit
from statsmodels.genmod.families import Family
from statsmodels.genmod.generalized_estimating_equations import GEE
from statsmodels.imputation.mice import MICE
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.regression.linear_model import GLS
from statsmodels.regression.mixed_linear_model import MixedLM
from statsmodels.regression.quantile_regression import QuantReg
from statsmodels.robust.robust_linear_model import RLM

from ..aliases import Floats, Scope
from ..compat import bare, detached, matched_sets
from ..design.labelled.estimate_set import EstimateSet
from ..design.labelled.fit_design import FitDesign
from ..design.labelled.terms import terms_of_model
from ..inference.few_df import FEWEST_DF, satterthwaite_df
from ..likelihood.glm.families import dump_family
from ..likelihood.glm.glm import Glm
from ..messages import listing
from ..naive_fits.glm import GlmModel, ratio_of
from ..sources.estimates.source import EstimatesSource
from .categorical import as_multinomial, as_ordinal, level_names
from .checks import check_has_rows, check_not_separated, check_unpenalised
from .columns import fit_design
from .degrees_of_freedom import (
    FEW_GROUPS,
    between_groups_df,
    gee_sizes,
    has_working_correlation,
    with_df_of_covariance,
    with_df_of_groups,
)
from .mixed_model import MixedLikelihood
from .refitted import can_refit, likelihood_of
from .solutions import check_solved, refit_of

FEW_IMPUTATIONS = 20
_SAME_ERRORS = 0.02


def _coefficients(fit: Results) -> EstimateSet:
    """Return a fit's estimates for the design's columns, without thresholds and variances."""
    model, results = fit.model, bare(fit)
    width = model.exog.shape[1]
    count = width * (results.params.shape[1] if results.params.ndim == 2 else 1)
    covariance = np.asarray(results.cov_params())[:count, :count]
    return EstimateSet(
        names=[str(name) for name in model.exog_names[:width]],
        params=np.ravel(results.params, order="F")[:count].copy(),
        covariance=(covariance + covariance.T) / 2,  # A numerical Hessian is not symmetric.
        layout=terms_of_model(model),
        nobs=float(getattr(results, "nobs", len(model.endog))),
        model_name=type(model).__name__,
        cov_type=getattr(results, "cov_type", "nonrobust"),
    )


def _likelihood(fit: Results) -> EstimateSet:
    """Return a maximum-likelihood fit's estimates, whose df are infinite unless it is robust."""
    return with_df_of_covariance(_coefficients(fit), fit)


def _linear(fit: Results) -> EstimateSet:
    """Return a fit's estimates with the identity link, and the df that its covariance allows."""
    return with_df_of_covariance(
        replace(_coefficients(fit), df=float(fit.df_resid), link="identity"), fit
    )


def _quantile(fit: Results) -> EstimateSet:
    return replace(_linear(fit), heading=[("Quantile:", f"{fit.q:g}")], cov_type="kernel")


def _robust(fit: Results) -> EstimateSet:
    return replace(_linear(fit), heading=[("Norm:", type(fit.model.M).__name__)])


def _mixed(fit: Results) -> EstimateSet:
    """Return a mixed model's fixed effects, with what Satterthwaite's df need, and cautions."""
    model, estimates = fit.model, _coefficients(fit)
    groups = model.n_groups
    if groups == 1 and model.k_vc:  # Crossed effects are written as components of one group.
        groups = min(matrices[0].shape[1] for matrices in model.exog_vc.mats)
    estimates = replace(
        estimates,
        df=between_groups_df(model.exog_li, groups),
        uncertainty=MixedLikelihood(bare(fit), np.arange(model.k_fe)).uncertainty(),
        heading=[
            ("Random Effects:", listing(_random_effects(model), 6)),
            ("Variances By:", "REML" if fit.reml else "ML"),
            ("No. Groups:" if groups == model.n_groups else "Fewest Groups:", str(groups)),
        ],
        link="identity",
        notes=["The variance components are the full model's, and are not searched or tested."],
        cautions=[],
    )
    assert estimates.uncertainty is not None
    if groups < FEW_GROUPS:
        estimates.cautions.append(
            f"There are only {groups} groups, so the variance components are uncertain. Each test "
            "has its own df, but intervals can be too short for terms that vary mostly between "
            "groups, above all if a variance is estimated as 0."
        )
    rows = zip(estimates.names, np.eye(model.k_fe), strict=True)
    own_df = {name: satterthwaite_df(estimates.uncertainty, row[None]) for name, row in rows}
    if unknown := [name for name, df in own_df.items() if df <= FEWEST_DF]:
        estimates.cautions.append(
            f"The data say almost nothing of the variance of {listing(unknown, 6)}, so these tests "
            "mean little. Leave out a random effect that has one group, or that repeats a term."
        )
    return _with_covariance_at_maximum(estimates, estimates.uncertainty[0])


def _random_effects(model: MixedLM) -> list[str]:
    """Return the names of a mixed model's random effects, and then of its variance components."""
    columns = zip(model.data.exog_re_names, model.exog_re.T, strict=True) if model.k_re else ()
    names = ["intercept" if (column == 1).all() else name for name, column in columns]
    return names + list(model.exog_vc.names)


def _with_covariance_at_maximum(estimates: EstimateSet, covariance: Floats) -> EstimateSet:
    """Return a mixed model's `estimates`, with our `covariance` and a caution if theirs is off.

    They are returned unchanged if every contrast's standard error agrees to about 2%. statsmodels
    inverts the Hessian of all parameters, which fails near a variance of 0.
    """
    if np.isfinite(estimates.covariance).all():
        ratios = linalg.eigvalsh(estimates.covariance, covariance)
        if (np.abs(ratios - 1) < 2 * _SAME_ERRORS).all():
            return estimates
    caution = (
        f"The fit's standard errors are over {_SAME_ERRORS:.0%} from those that lme4 and nlme "
        "report, as happens with few groups, or with a variance near 0. Theirs are used in their "
        "place, unless you give fit(use_t=False)."
    )
    cautions = [*estimates.cautions, caution]
    return replace(
        estimates, covariance=covariance, reported=estimates.covariance, cautions=cautions
    )


def _gee(fit: Results) -> EstimateSet:
    """Return a GEE's estimates, with the df that its type of covariance and its groups allow.

    A robust covariance has groups less coefficients. A naive one has the df between groups if a
    correlation is estimated, else the residual df if the scale is not 1, and else infinite df.
    """
    model, estimates, kind = fit.model, _coefficients(fit), GlmModel(Glm(family=fit.family))
    nobs, groups = gee_sizes(model)
    estimates = replace(
        estimates, nobs=float(nobs), ratio=_ratio(model, fit.family), link=dump_family(fit.family)
    )
    if fit.cov_type != "naive":
        estimates = with_df_of_groups(estimates, groups)
    elif has_working_correlation(model):
        estimates = replace(estimates, df=between_groups_df(model.exog_li, groups))
        if groups < FEW_GROUPS:
            estimates.cautions.append(
                f"There are only {groups} groups, so the working correlation is uncertain, and "
                "intervals can be too short."
            )
    elif fit.scale != 1:
        estimates = replace(estimates, df=float(fit.df_resid))
    heading = [*kind.heading(0), ("Dependence:", type(model.cov_struct).__name__)]
    heading += [("Weights:", "(values)")] * (model.weights is not None)
    return replace(estimates, heading=[*heading, ("No. Groups:", str(groups))])


def _ordered(fit: Results) -> EstimateSet:
    return as_ordinal(_likelihood(fit), fit.model)


def _multinomial(fit: Results) -> EstimateSet:
    return as_multinomial(_likelihood(fit), level_names(fit.model))


def _conditional(fit: Results) -> EstimateSet:
    heading = [("No. Groups:", str(len(matched_sets(fit.model))))]
    return replace(_likelihood(fit), ratio="odds ratio", heading=heading)


def _imputed(fit: Results) -> EstimateSet:
    """Check each imputation's fit, and return the estimates as pooled by Rubin's rules."""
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
        if not can_refit(each.model):
            _check_class(each)
        _check_estimates(each, f"The fit of imputation {number}")
    complete = _of_one_imputation(fits[0])
    count = len(complete.params)
    cautions = list(complete.cautions)
    if len(fits) < FEW_IMPUTATIONS:
        cautions.append(
            f"There are only {len(fits)} imputations, so the covariance between them is noisy, "
            f"and intervals can be too short. Use at least {FEW_IMPUTATIONS}."
        )
    pooled = replace(
        complete,
        params=np.array(fit.params[:count]),
        covariance=np.array(fit.cov_params())[:count, :count],
        df=_barnard_rubin(float(fit.frac_miss_info[:count].max()), len(fits), complete.df),
        cov_type="Rubin's rules",
        heading=[*complete.heading, ("No. Imputations:", str(len(fits)))],
        cautions=cautions,
    )
    return pooled if complete.uncertainty is None else _pooled_mixed(pooled, fits)


def _pooled_mixed(pooled: EstimateSet, fits: list[Results]) -> EstimateSet:
    """Return a mixed model's `pooled` estimates, with the covariance that Satterthwaite's df need.

    It is pooled anew by Rubin's rules, from our checked covariances of the `fits`, one for each
    imputation. The variance between imputations is one more source of error in it.
    """
    each = [_mixed(fit) for fit in fits]
    between = (1 + 1 / len(fits)) * np.cov([estimates.params for estimates in each], rowvar=False)
    covariance = between + np.mean([estimates.covariance for estimates in each], axis=0)
    # The errors of one imputation's variances are much the same as another's, and do not average.
    within = [estimates.uncertainty[1:] for estimates in each if estimates.uncertainty is not None]
    errors = [*np.concatenate(within) / np.sqrt(len(fits)), between * np.sqrt(2 / (len(fits) - 1))]
    uncertainty = np.array([covariance, *errors])
    return replace(
        pooled, covariance=covariance, reported=pooled.covariance, uncertainty=uncertainty
    )


def _of_one_imputation(fit: Results) -> EstimateSet:
    if not can_refit(fit.model):
        return _READERS[type(fit.model)](fit)
    kind = likelihood_of(fit.model)
    if kind is None:
        return _linear(fit)
    estimates = _likelihood(fit) if fit.scale == 1 else _linear(fit)
    ratio = _ratio(fit.model, kind.family) if isinstance(kind, Glm) else "hazard ratio"
    heading = GlmModel(kind).heading(0) if type(kind) is Glm else []
    return replace(estimates, ratio=ratio, heading=heading)


def _ratio(model: LikelihoodModel, family: Family) -> str | None:
    has_offset = any(getattr(model, name, None) is not None for name in ("offset", "exposure"))
    return ratio_of(family, model.endog, has_offset)


def _barnard_rubin(missing_share: float, imputations: int, complete_df: float) -> float:
    """Return Barnard and Rubin's df for an estimate that is pooled over imputations.

    `missing_share` is the proportion of its variance that is due to the missing data, and
    `complete_df` the df that complete data would give.
    """
    inverse = missing_share**2 / (imputations - 1)
    if np.isfinite(complete_df):
        observed = complete_df * (complete_df + 1) / (complete_df + 3) * (1 - missing_share)
        inverse += 1 / observed
    return 1 / inverse if inverse else np.inf


# Classes are matched exactly, since a subclass can lay out its parameters otherwise.
_READERS: dict[type, Callable[[Results], EstimateSet]] = {
    MixedLM: _mixed,
    GEE: _gee,
    OrderedModel: _ordered,
    MNLogit: _multinomial,
    ConditionalLogit: _conditional,
    QuantReg: _quantile,
    RLM: _robust,
    GLS: _linear,
    MICE: _imputed,
}


def _check_class(fit: Results) -> None:
    if type(fit.model) not in _READERS:
        raise TypeError(
            f"step has not been checked for {type(fit.model).__name__}. If its estimates are "
            "about normal, give those of the terms to from_estimates(params, cov)."
        )


def _check_columns(model: LikelihoodModel) -> None:
    """Refuse aliased columns, which a pseudo-inverse or a numerical Hessian can hide."""
    exog, where = model.exog, "is 0"
    if isinstance(model, ConditionalLogit):  # It sees only how columns vary within groups.
        exog = np.vstack([rows - rows[0] for _, rows in matched_sets(model)])
        where = "is constant within groups, as a matched variable is"
    lengths = np.linalg.norm(exog, axis=0)
    _, sizes, axes = np.linalg.svd(np.linalg.qr(exog / np.where(lengths > 0, lengths, 1), "r"))
    if len(sizes) < len(axes) or sizes[-1] <= 1e-12 * sizes[0]:
        names = listing(model.exog_names[i] for i in np.flatnonzero(np.abs(axes[-1]) > 0.01))
        raise ValueError(
            f"The covariance is singular: a combination of {names} {where}. Leave one of them out."
        )


def _check_estimates(fit: Results, label: str) -> None:
    """Raise a ValueError unless `fit` can be searched by the Wald approximation.

    It must have its rows, no aliased columns, no separation and a covariance, and must have
    converged. `label` names the fit in messages, as in "The fit".
    """
    check_has_rows(fit, label)
    _check_columns(fit.model)
    check_not_separated(fit.model, label)
    if fit.normalized_cov_params is None:
        raise ValueError(
            f"{label} has no covariance: its Hessian is singular, or was skipped. Rescale its "
            "columns, and fit it again."
        )
    check_solved(fit, label)


def approximated_source(fit: Results, scope: Scope) -> EstimatesSource:
    """Check `fit`, and return its estimates and covariance for a search by the Wald approximation.

    `scope` has the names that its formula can use. Raise a TypeError for a class of model that is
    not supported, and a ValueError for a fit that cannot be trusted.
    """
    _check_class(fit)
    if isinstance(fit.model, MICE):
        estimates, fits = _imputed(fit), list(fit.model.results_list)
        design: FitDesign | str = "Imputed fits have no single table of rows."
    else:
        _check_estimates(fit, "The fit")
        estimates, fits = _READERS[type(fit.model)](fit), [detached(fit)]
        design = fit_design(fit, estimates, scope)
    estimates.check()
    return EstimatesSource(estimates=estimates, design=design, refit=refit_of(fits))
