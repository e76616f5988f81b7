"""Give a selected model's tests a robust covariance. The search is not touched."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Floats
from ..inference import scores
from ..inference.errors import ErrorModel, FittedCovariance, Sandwich
from ..messages import listing
from .covariance import FEW_CLUSTERS, Covariance
from .row_space import RowSpace
from .selective_tests import SelectiveTests

_ASSUMED_SHARE = 0.1


def needs_sandwich(tests: SelectiveTests) -> bool:
    """False if statsmodels' covariance of the selected model answers every question."""
    selected = tests.selected
    return selected.compared or not selected.mask.all() and tests.full_errors is not None


def linear_sandwich(tests: SelectiveTests, space: RowSpace, y: Floats) -> Sandwich:
    """The sandwich of a linear model whose response is `y`, by row."""
    selected, pooled = tests.selected, tests.full_errors
    assert pooled is not None
    coordinates, model = selected.data.y @ space.frame, None
    # The columns of a frozen design span less than its dummies do.
    if pooled.source == "selected" or selected.spec.design.frozen:
        fitted = selected.model if pooled.source == "selected" else selected.data.full
        model = space.frame.T @ fitted.basis
        coordinates = model @ (coordinates @ model)
    residuals = y * selected.spec.design.root_weights - space.rows @ coordinates
    found = scores.Residuals(space.rows, residuals / pooled.sigma, model)
    return sandwich(tests, found, space.frame, pooled)


def sandwich(
    tests: SelectiveTests, residuals: scores.Residuals, frame: Floats, pooled: ErrorModel
) -> Sandwich:
    """Estimate the covariance that the options ask for, in the coordinates of `frame`."""
    covariance, df, widest = tests.options.covariance, pooled.df, np.inf
    assert covariance is not None
    if covariance.groups is not None and covariance.clusters is not None:
        sums = scores.by_cluster(residuals, covariance.groups)
        df = widest = covariance.clusters - 1
    elif residuals.direct is not None:
        sums = scores.by_cluster(residuals, np.arange(len(residuals.values)))
    else:
        sums = scores.by_row(residuals, covariance.kernel)
        if covariance.kernel is not None:
            df = min(df, max(round(len(residuals.values) / scores.span_of(covariance.kernel)), 1))
    two_way = covariance.groups is not None and covariance.groups.ndim == 2
    if covariance.kernel is not None or two_way:
        # A difference of sums, or a kernel with corners, can give negative variances.
        variances, axes = np.linalg.eigh(sums[0])
        sums[0] = (axes * np.abs(variances)) @ axes.T
    omega, fourth, assumed = frame @ sums @ frame.T
    return Sandwich(
        pooled.sigma,
        df,
        pooled.source,
        tests.options.use_t is not False,
        covariance=omega,
        fourth=fourth,
        assumed=assumed,
        widest=widest,
    )


def fitted_covariance(tests: SelectiveTests, fit: Any) -> FittedCovariance:
    """The errors as statsmodels' `fit` of the selected model reports them."""
    covariance = tests.options.covariance
    clusters = None if covariance is None else covariance.clusters
    return FittedCovariance(
        tests.errors.sigma,
        getattr(fit, "df_resid_inference", fit.df_resid),
        "selected",
        bool(fit.use_t),
        matrix=tests.selected.model.matrix,
        covariance=np.asarray(fit.cov_params()) if len(fit.params) else np.zeros((0, 0)),
        widest=np.inf if clusters is None else clusters - 1,
    )


def with_covariance(
    tests: SelectiveTests, estimate: Sandwich | None, plain: FittedCovariance
) -> SelectiveTests:
    """The tests under `estimate`; or, where nothing was compared, under the `plain` fit's."""
    assert tests.options.covariance is not None
    errors = estimate if tests.selected.compared and estimate is not None else plain
    robust = replace(tests, errors=errors, full_errors=estimate or errors)
    robust.cautions = tests.cautions + _cautions(robust, tests.options.covariance, plain)
    return robust


def _cautions(tests: SelectiveTests, covariance: Covariance, plain: ErrorModel) -> list[str]:
    cautions, errors = [], tests.errors
    names, estimable = np.array(tests.coding.names, dtype=object), tests.selected.estimable
    if covariance.clusters is not None and covariance.clusters < FEW_CLUSTERS:
        cautions.append(
            f"There are only {covariance.clusters} clusters. The guarantee is for many, and under "
            f"about {FEW_CLUSTERS} the intervals can be too short. Read them with care, or use "
            "finer groups if those are independent."
        )
    vectors = tests.coefficients.vectors
    reported = plain.sd(vectors)
    if len(lost := names[estimable & ~((reported > 0) & np.isfinite(reported))]):
        cautions.append(
            f"statsmodels' {covariance.name} covariance gives no standard error for "
            f"{listing(lost, 6)}, as when a row has leverage 1 or two-way clusters are few. Merge "
            "levels of one row, or use cov_type='HC1' or one way of clustering."
        )
    if isinstance(errors, Sandwich):
        assumed = replace(errors, covariance=errors.assumed).sd(vectors) ** 2
        if len(blind := names[estimable & (assumed > _ASSUMED_SHARE * errors.sd(vectors) ** 2)]):
            cautions.append(
                f"The {errors.source} model fits some rows or clusters exactly, as with a level of "
                "one row or a dummy for a cluster, so the residuals say nothing of their errors. "
                f"These are taken as independent, of average variance, for {listing(blind, 6)}. "
                "Merge such levels, or leave the term out."
            )
    return cautions
