"""Repeat a search and its inference on redrawn responses."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.regression.linear_model import OLS

from .analysis import select
from .arrays import Floats
from .design.groups import numbers_by_row
from .design.reduction import RowBasis
from .estimators.linear import LinearEstimator
from .fitting.error_model import make_tests, reported_errors
from .fitting.options import FitOptions, FitRequest, make_seed
from .fitting.row_space import RowSpace
from .fitting.selected import Model, Selection
from .fitting.selective_tests import SelectiveTests
from .fitting.specification import SearchSpec
from .inference.errors import ErrorModel, FittedCovariance, PlugIn
from .inference.few_df import radius_tail
from .messages import check_choice, check_count, check_number, require, warn
from .progress import reporting, tick
from .selection.search import SearchPlan
from .sources.least_squares import LeastSquaresSource
from .sources.linear_fit import make_robust
from .sources.registry import dump_search, load_search
from .storage.design_state import State

_RUNS_PER_TASK = 25
_COLUMNS = [
    "run", "coefficient", "term", "target", "estimate", "sd", "pvalue", "lower", "upper",
    "naive_pvalue", "naive_lower", "naive_upper", "term_pvalue",
]  # fmt: skip

_Outcome = tuple[list[tuple[Any, ...]], list[str]]
"""The rows and the cautions of one run."""


@dataclass(frozen=True)
class _Study:
    """What all runs share, beside the search."""

    basis: RowBasis
    mean: Floats
    truth: Floats
    """The mean in reduced coordinates."""
    sigma: float
    options: FitOptions
    alpha: float
    target: str
    seed: int
    errors: Callable[[np.random.Generator], Any] | None
    space: RowSpace | None
    """The basis in which a robust covariance is estimated."""


def simulate(
    estimator: LinearEstimator,
    *,
    mean: Any,
    sigma: float | None = None,
    errors: Callable[[np.random.Generator], Any] | None = None,
    reps: int = 1000,
    random_state: Any = None,
    n_jobs: int | None = 1,
    alpha: float = 0.05,
    target: str = "selected",
    conditioning: str = "model",
    fit_sigma: str | float = "full",
    beta: float = 0.005,
    cov_type: str = "nonrobust",
    cov_kwds: Any = None,
    use_t: bool | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Redraw the response on the estimator's design, and repeat search and inference.

    Parameters
    ----------
    estimator : SelectiveStepwise or SelectiveComparison
        The search, not yet fitted. Its own response is not used.
    mean : float or array_like
        The true mean of the response (as transformed in the formula), by row.
    sigma : float
        The true standard deviation of the errors, at weight 1.
    errors : callable, optional
        Draws the errors of one run, in place of independent normal ones. It
        takes a ``numpy.random.Generator`` and returns a value for each row,
        which is multiplied by `sigma` if that is given.
    reps : int
        The number of runs.
    random_state : int or numpy.random.Generator, optional
        The seed; it is stored in the frame's ``attrs["seed"]``.
    n_jobs : int, optional
        Workers, as in joblib, whose backend can be set around the call. The
        results do not depend on it. Any value but 1 needs joblib.
    alpha : float
        One minus the level of the intervals.
    target : {"selected", "full"}
        Report the selected model's coefficients, or `full_model_inference`.
    conditioning, fit_sigma, beta, cov_type, cov_kwds, use_t
        The options of ``fit``. `fit_sigma` is its `sigma`; "known" gives it the true one.
    progress : bool
        Show progress when the work is slow.

    Returns
    -------
    DataFrame
        A row for each run and selected coefficient: ``run``, ``coefficient``,
        ``term``, the true projection ``target``, ``estimate``, its ``sd``, the
        selective ``pvalue``, ``lower`` and ``upper``, the same three with the
        prefix ``naive_``, and the selective ``term_pvalue``.

    Examples
    --------
    >>> from selective_ols import SelectiveStepwise, datasets, simulate
    >>> search = SelectiveStepwise("lpsa ~ . - train", datasets.load_prostate())
    >>> runs = simulate(search, mean=0, sigma=1, reps=50, random_state=0)
    >>> slopes = runs[runs.term != "Intercept"]
    >>> bool((slopes.pvalue < 0.05).mean() < (slopes.naive_pvalue < 0.05).mean())
    True
    """
    if not isinstance(estimator, LinearEstimator):
        raise TypeError(
            "estimator must be a SelectiveStepwise or SelectiveComparison, before .fit(), "
            f"not {type(estimator).__name__}."
        )
    if errors is not None and not callable(errors):
        raise TypeError(
            "errors must be a function of a generator, such as lambda rng: rng.normal(size=n)."
        )
    sigma = 1.0 if sigma is None and errors is not None else check_number("sigma", sigma)
    known = sigma if isinstance(fit_sigma, str) and fit_sigma == "known" else fit_sigma
    request = FitRequest(
        conditioning=conditioning,
        sigma=known,
        beta=beta,
        cov_type=cov_type,
        cov_kwds=cov_kwds,
        use_t=use_t,
    )
    source, spec, options = estimator._source.prepare(estimator._spec, request)
    assert isinstance(source, LeastSquaresSource)
    design, reps = source.design, check_count("reps", reps, 1)
    basis = RowBasis(design)
    mean = np.full(design.nobs, mean) if np.ndim(mean) == 0 else mean
    mean = numbers_by_row("mean", mean, design)
    truth = basis.reduce(mean[:, None]).responses[:, 0]
    # Only the part of the mean inside the design meets a test vector.
    truth[-2:] = 0
    study = _Study(
        basis,
        mean,
        truth,
        sigma,
        options,
        check_number("alpha", alpha, 0, 1),
        check_choice("target", target, ("selected", "full")),
        make_seed(random_state),
        errors,
        None if options.covariance is None else RowSpace(design, basis.columns),
    )
    rows: list[tuple[Any, ...]] = []
    cautions: Counter[str] = Counter()
    with reporting(progress):
        outcomes: Iterable[_Outcome]
        if n_jobs == 1:
            outcomes = _runs(study, source, spec, range(reps))
        else:
            outcomes = _in_parallel(study, dump_search(source, spec), reps, n_jobs)
        for done, (more, messages) in enumerate(outcomes, 1):
            rows += more
            cautions.update(messages)
            tick("simulating run", done, reps)
    for message, count in cautions.items():
        warn(f"In {count:,} of {reps:,} runs: {message}")
    frame = pd.DataFrame(rows, columns=_COLUMNS)
    frame.attrs["seed"] = study.seed
    return frame


def _in_parallel(study: _Study, saved: State, reps: int, n_jobs: int | None) -> Iterable[_Outcome]:
    joblib = require("joblib", "simulate with n_jobs other than 1", "parallel")
    try:
        parallel = joblib.Parallel(n_jobs, return_as="generator")
    except ValueError:  # This backend cannot hand results back as they come.
        parallel = joblib.Parallel(n_jobs)
    tasks = (range(i, min(i + _RUNS_PER_TASK, reps)) for i in range(0, reps, _RUNS_PER_TASK))
    return chain.from_iterable(
        parallel(joblib.delayed(_task)(study, saved, runs) for runs in tasks)
    )


def _task(study: _Study, saved: State, runs: range) -> list[_Outcome]:
    source, spec = load_search(saved)
    assert isinstance(source, LeastSquaresSource)
    return list(_runs(study, source, spec, runs))


def _runs(
    study: _Study, source: LeastSquaresSource, spec: SearchSpec, runs: range
) -> Iterable[_Outcome]:
    plan = spec.plan(source.over_columns(study.basis.columns).problem)
    return (_run(study, source, spec, plan, run) for run in runs)


def _run(
    study: _Study, source: LeastSquaresSource, spec: SearchSpec, plan: SearchPlan, run: int
) -> _Outcome:
    # A stream for each run, so that the split into tasks cannot matter.
    errors, noise = np.random.SeedSequence(study.seed, spawn_key=(run,)).spawn(2)
    rng, design = np.random.default_rng(errors), source.design
    if study.errors is None:
        y = study.mean + study.sigma * rng.standard_normal(design.nobs) / design.root_weights
    else:
        y = study.mean + study.sigma * numbers_by_row("errors", study.errors(rng), design)
    with reporting(False, apart=True):
        source = replace(source, reduction=study.basis.reduce(source.with_noise(spec, y, noise)))
        selection, cautions = select(source, spec, study.options, plan)
        target = selection.model if study.target == "selected" else selection.full
        space = study.space
        if space is None:
            inference = make_tests(selection, cautions, None, lambda: None)
            misfit, corrected = target.misfit, study.options.use_t is not False
            naive: ErrorModel = PlugIn(misfit.sigma, misfit.df, study.target, corrected)
        else:
            weighted = y * design.root_weights
            plain = _robust_errors(selection, selection.model, space, weighted)
            inference = make_tests(
                selection, cautions, plain, lambda: source.sandwich_at(selection, space, y)
            )
            is_selected = target is selection.model
            naive = plain if is_selected else _robust_errors(selection, target, space, weighted)
        return [(run, *row) for row in _rows(inference, study, naive)], inference.cautions


def _robust_errors(
    selection: Selection, model: Model, space: RowSpace, y: Floats
) -> FittedCovariance:
    """The errors as statsmodels' robust fit of `model` reports them."""
    # On an orthonormal basis, neither units nor aliased columns can trouble statsmodels.
    basis, options = model.least_squares.basis, selection.options
    fit = OLS(y, space.rows @ (space.axes.T @ basis), hasconst=False).fit()._results
    assert options.covariance is not None
    make_robust(fit, options.covariance, bool(options.use_t))
    return replace(reported_errors(selection, fit), matrix=basis)


def _rows(inference: SelectiveTests, study: _Study, naive: ErrorModel) -> Iterable[tuple[Any, ...]]:
    if study.target == "full":
        names, terms, tests = inference.full_model
        term_pvalues = np.where([terms.count(t) == 1 for t in terms], tests.pvalues, np.nan)
    else:
        names, tests = inference.names, inference.coefficients
        owners = {i: name for name, columns in inference.terms.items() for i in columns}
        terms = [owners[i] for i in range(len(names))]
        wide = dict(zip(inference.wide_terms, inference.wide_tests.pvalues, strict=True))
        term_pvalues = np.array([wide.get(t, p) for t, p in zip(terms, tests.pvalues, strict=True)])
    se, df = naive.sd(tests.vectors), naive.tail_df
    margin = se * stats.t.isf(study.alpha / 2, df)
    estimate = tests.estimate
    columns = (
        names,
        terms,
        tests.vectors @ study.truth,
        estimate,
        tests.sd,
        tests.pvalues,
        *tests.intervals(study.alpha).T,
        radius_tail(estimate / np.where(tests.usable, se, 1), 1, df),
        estimate - margin,
        estimate + margin,
        term_pvalues,
    )
    # An aliased coefficient has no target, so it has no row.
    return [
        row for row, usable in zip(zip(*columns, strict=True), tests.usable, strict=True) if usable
    ]
