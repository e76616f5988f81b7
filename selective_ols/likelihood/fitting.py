"""Run the engine on a likelihood's linear problem."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..design.reduction import Reduction
from ..fitting import robust
from ..fitting.options import FitOptions
from ..fitting.selected import ReducedData, SelectedModel
from ..fitting.selective_tests import SelectiveTests
from ..fitting.specification import SearchSpec
from ..inference.errors import ErrorModel, KnownSigma, PlugIn, Sandwich
from ..messages import listing
from .approximation import Approximation
from .base import Likelihood

FEWEST_EVENTS_PER_COLUMN = 5
LARGEST_GAP = 0.5


def with_noise(spec: SearchSpec, reduction: Reduction) -> Reduction:
    """The reduced data, with standard noise beside y if the search is randomised."""
    if not spec.randomize:
        return reduction
    y = reduction.responses[:, 0]
    return replace(reduction, responses=np.column_stack([y, spec.noise(len(y))]))


def search(
    spec: SearchSpec, reduction: Reduction, options: FitOptions, df: float
) -> SelectiveTests:
    """Select a model. `df` is that of the dispersion, by which the data are already scaled."""
    data = ReducedData(spec, spec.plan(reduction.columns), reduction)
    selected = SelectedModel(data, 1.0 if spec.randomize else None)
    errors: ErrorModel = KnownSigma(1.0)
    if np.isfinite(df):
        errors = PlugIn(1.0, df, "full", options.use_t is not False)
    return SelectiveTests(selected, options, errors, errors, [])


def estimate_sandwich(tests: SelectiveTests, linear: Approximation) -> Sandwich | None:
    """The robust covariance of the last least-squares step, if one is needed."""
    if tests.options.covariance is None or not robust.needs_sandwich(tests):
        return None
    rank = len(linear.root)
    pooled = PlugIn(1.0, max((tests.spec.information_nobs or 0) - rank, 1), "full")
    return robust.sandwich(tests, linear.residuals(), np.eye(rank), pooled)


def complete(tests: SelectiveTests, sandwich: Sandwich | None, fit: Any) -> SelectiveTests:
    """The tests under any `sandwich`. Where nothing was compared, they are the plain `fit`'s."""
    plain = robust.fitted_covariance(tests, fit)
    if tests.options.covariance is not None:
        tests = robust.with_covariance(tests, sandwich, plain)
    if tests.selected.compared:
        return tests
    return replace(tests, errors=plain, y=plain.matrix @ np.asarray(fit.params))


def cautions(likelihood: Likelihood, tests: SelectiveTests, fit: Any) -> list[str]:
    """Warnings that the sample may be too small for the approximation."""
    found, design, linear = [], tests.spec.design, tests.coefficients
    events, columns = likelihood.events, tests.selected.data.full_rank - design.intercept.sum()
    if events is not None and events < FEWEST_EVENTS_PER_COLUMN * columns:
        found.append(
            f"There are {events:,g} events for the full model's {columns} columns, fewer than "
            f"{FEWEST_EVENTS_PER_COLUMN} events per column. The guarantee holds in large samples, "
            "so leave terms out, or merge levels, before you search."
        )
    gaps = np.abs(linear.estimate - np.asarray(fit.params)) / np.where(
        linear.usable, linear.sd, np.inf
    )
    far = [
        f"{tests.coding.names[i]} ({gaps[i]:.2g} sd)" for i in np.flatnonzero(gaps > LARGEST_GAP)
    ]
    if far:
        found.append(
            "The estimate of the linear approximation, on which p-values and intervals rest, is "
            f"over half an sd from params for {listing(far, 6)}. The selected model is far from "
            "the full one, or the sample is small. Use a milder criterion, or "
            "full_model_inference()."
        )
    return found
