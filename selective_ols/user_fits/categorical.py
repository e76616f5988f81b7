"""The rows and labels of an ordinal or multinomial fit. Its estimates are not needed."""

from dataclasses import replace
from typing import TypeVar

import numpy as np
from scipy import stats
from statsmodels.base.model import LikelihoodModel, Results
from statsmodels.discrete.discrete_model import MNLogit
from statsmodels.miscmodels.ordinal_model import OrderedModel

from ..aliases import Scope
from ..compat import multinomial_levels
from ..design.labelled.estimate_set import Labels
from ..design.labelled.terms import terms_of_model
from ..messages import DataWarning, listing, warn
from ..sources.categorical import CategoricalSource, Sample
from .checks import check_has_rows
from .columns import fit_design

_Labels = TypeVar("_Labels", bound=Labels)
_CHANGED = 1e-6


def needs_approximation(fit: Results) -> str | None:
    """Return words for a fit that needs the Wald approximation, such as "MixedLM".

    Return None if our own ordinal or multinomial likelihood can refit it.
    """
    model, name = fit.model, type(fit.model).__name__
    if type(model) not in (OrderedModel, MNLogit):
        return name
    check_has_rows(fit, "The fit")
    if (cov_type := getattr(fit, "cov_type", "nonrobust")) != "nonrobust":
        return f"{name} with cov_type={cov_type!r}"
    if isinstance(model, OrderedModel):
        is_known = type(model.distr) in (type(stats.logistic), type(stats.norm))
        return None if is_known else f"{name} with a distr other than 'logit' or 'probit'"
    if missing := int((np.asarray(model.wendog).sum(axis=1) == 0).sum()):
        raise ValueError(
            f"The outcome is missing in {missing:,} rows, which MNLogit keeps even with "
            "missing='drop'. Drop them from the data, and fit again."
        )
    is_one_level = np.array_equal(model.wendog, np.eye(model.J)[model.endog])
    return None if is_one_level else f"{name} with an outcome of shares or counts"


def as_ordinal(labels: _Labels, model: OrderedModel) -> _Labels:
    """Return `labels` with the link, the outcome's levels and the notes of an ordinal `model`."""
    distribution, levels = getattr(model.distr, "name", "own"), level_names(model)
    order = " < ".join(levels if len(levels) <= 12 else [*levels[:6], "...", *levels[-5:]])
    return replace(
        labels,
        layout=replace(labels.layout, implicit_intercept=True),
        link=distribution
        if type(getattr(stats, distribution, None)) is type(model.distr)
        else None,
        outcomes=np.asarray(model.labels).tolist(),
        ratio="odds ratio" if distribution == "logistic" else None,
        heading=[("Distribution:", distribution), *labels.heading],
        notes=[
            f"The levels are in the order {order}, and a positive coefficient favours the higher "
            "ones. The thresholds are in every model, and are not searched or tested."
        ],
    )


def level_names(model: LikelihoodModel) -> list[str]:
    if isinstance(model, OrderedModel):
        return [str(label) for label in model.labels]
    return multinomial_levels(model)


def as_multinomial(labels: _Labels, levels: list[str]) -> _Labels:
    """Return `labels` repeated for the equation of each of the outcome's `levels` but the first.

    `labels` comes with one name for each column of the design. The new names run equation after
    equation, as in ``cov_params``, and are "y<level>_<column>", as in statsmodels' ``t_test``.
    """
    reference, *others = levels
    return replace(
        labels,
        names=[f"y{level}_{name}" for level in others for name in labels.names],
        layout=replace(labels.layout, term_of=labels.layout.term_of * len(others)),
        link="multinomial",
        outcomes=list(levels),
        ratio="odds ratio",
        heading=[("Reference:", reference), *labels.heading],
        notes=["A term enters or leaves all equations at once."],
    )


def _warn_if_overwritten(fit: Results) -> None:
    """Warn if the arrays of a fit have been changed since it was fitted.

    A model shares the user's arrays, but its optimiser has noted the likelihood that it saw.
    """
    seen = (getattr(fit, "mle_retvals", None) or {}).get("fopt", np.nan)
    with np.errstate(all="ignore"):
        now = -fit.model.loglike(np.ravel(fit.params, order="F")) / len(fit.model.endog)
    if abs(now - seen) > _CHANGED:
        warn(
            "The estimates of the fit are not those of its data: its arrays have been overwritten "
            "since. The search uses the arrays as they are now. Fit it again.",
            DataWarning,
        )


def categorical_source(fit: Results, refit: bool | None, scope: Scope) -> CategoricalSource:
    """Return the source that refits an ordinal or multinomial model on the columns of `fit`.

    `refit` is True if the user insists that each model be fitted. `scope` has the names that the
    fit's formula can use. Levels of the outcome that have no rows are left out.
    """
    model = fit.model
    _warn_if_overwritten(fit)
    labels, names = _labels(model), level_names(model)
    used, levels = np.unique(np.asarray(model.endog, int), return_inverse=True)
    if len(used) < 2:
        raise ValueError(
            f"The response {labels.layout.response} is the same in every row used. Check its "
            "coding, and subset."
        )
    latent, offset = None, np.zeros(len(levels))
    if isinstance(model, OrderedModel):
        latent = model.distr.name
        offset += 0 if model.offset is None else model.offset
        if not np.isfinite(offset).all():
            raise ValueError("offset must be finite. Correct or drop such rows, and fit again.")
        labels = as_ordinal(labels, model)
        labels = replace(labels, outcomes=[labels.outcomes[level] for level in used])
    else:
        labels = as_multinomial(labels, [names[level] for level in used])
    if unused := [name for level, name in enumerate(names) if level not in used]:
        labels.notes.append(f"These levels have no rows, and are left out: {listing(unused, 8)}.")
    labels.check()
    sample = Sample(levels, np.array(model.exog, float), latent, offset)
    return CategoricalSource(
        estimates=labels, design=fit_design(fit, labels, scope), sample=sample, refit=refit
    )


def _labels(model: OrderedModel | MNLogit) -> Labels:
    """Return the names and terms of a model's columns.

    Raise a ValueError if no column varies, or if a constant repeats the intercept or thresholds.
    """
    if model.exog is None or not np.ptp(model.exog, axis=0).any():
        raise ValueError("The fit has no term that varies, so there is nothing to select. Add one.")
    names = [str(name) for name in model.exog_names[: model.exog.shape[1]]]
    layout = terms_of_model(model)
    constants = [name for name, term in zip(names, layout.term_of, strict=True) if not term]
    if spare := constants[0 if isinstance(model, OrderedModel) else 1 :]:
        raise ValueError(
            f"{listing(spare)} is constant, and so repeats the thresholds or the intercept. "
            "Leave it out."
        )
    name, nobs = type(model).__name__, float(len(model.endog))
    return Labels(names=names, layout=layout, nobs=nobs, model_name=name, cov_type="nonrobust")
