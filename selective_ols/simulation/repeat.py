"""`simulate`: read its arguments, run a study, and gather the runs."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..aliases import Floats, Keywords
from ..design.design import Design
from ..design.rows_used import numbers_by_row
from ..estimators.base import Estimator
from ..messages import check_choice, check_count, check_number, warn
from ..progress import reporting, tick
from ..reduced_problem.options import FitRequest, Seed, make_seed
from ..runs import Study, Tally
from ..sources.likelihood.source import LikelihoodSource
from ..sources.linear.probed import ProbedSource
from ..sources.linear.source import LeastSquaresSource
from ..warning_filters import keeps_filters
from .likelihood import LikelihoodStudy
from .linear import Errors, LinearStudy
from .study import COLUMNS, Row, Run, Settings
from .truth.base import Assumptions


@keeps_filters
def simulate(
    estimator: Estimator,
    *,
    mean: Any,
    sigma: float | None = None,
    errors: Errors | None = None,
    dispersion: float | None = None,
    censoring: Any = None,
    reps: int = 1000,
    random_state: Seed = None,
    n_jobs: int | None = 1,
    alpha: float = 0.05,
    target: str = "selected",
    conditioning: str = "model",
    fit_sigma: str | float = "full",
    beta: float = 0.005,
    cov_type: str = "nonrobust",
    cov_kwds: Keywords | None = None,
    use_t: bool | None = None,
    scale: str | float | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Redraw the response on the estimator's design, and repeat search and inference.

    Parameters
    ----------
    estimator
        The search, not yet fitted: of a linear model, or from `logit`, `probit`, `poisson`,
        `negativebinomial`, `glm` or `phreg`. New outcomes are drawn from its family.
    mean : float or array_like
        The true mean of the response, as one number or one for each row, on the scale of
        ``res.predict()``. It is a chance strictly between 0 and 1 for a binomial model, and the
        expected count, exposure included, for a count model. For a Cox model it is the mean time
        from the row's entry to its event, or 1 / hazard, which is not what ``predict`` gives.
    sigma : float, optional
        The true standard deviation at weight 1, which a linear model or a Gaussian `glm` needs.
    errors : callable, optional
        A function that draws the errors of one run of a linear model, in place of independent
        normal ones. It takes a ``numpy.random.Generator`` and returns a value for each row,
        which is multiplied by `sigma` if that is given.
    dispersion : float, optional
        The true dispersion of a gamma, inverse Gaussian or Tweedie `glm`, or the true alpha
        of a negative binomial model. Where the model fixes alpha, that is the default. A
        Tweedie family needs a power between 1 and 2.
    censoring : float or array_like, optional
        For a Cox model, the time at which each row is censored; ``np.inf`` censors nothing.
        By default each row's follow-up is drawn from the Kaplan-Meier estimate of the observed
        censoring, over all strata, and never exceeds the longest one observed.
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
    conditioning, fit_sigma, beta, cov_type, cov_kwds, use_t, scale
        These are passed to ``fit``. Since `sigma` is the true value here, the ``sigma`` of a
        linear model's ``fit`` is called `fit_sigma`; "known" gives it the true value. Only a
        `glm` takes `scale`.
    progress : bool
        Show progress when the work is slow.

    Returns
    -------
    DataFrame
        A row for each run and selected coefficient: ``run``, ``coefficient``,
        ``term``, the true ``target``, ``estimate``, its ``sd``, the
        selective ``pvalue``, ``lower`` and ``upper``, the same three with the
        prefix ``naive_``, and the selective ``term_pvalue``. The target is the
        coefficient that the run's model would get from the true mean. Aliased and infinite
        coefficients get no row, and neither does a negative binomial's alpha. A run whose
        likelihood cannot be fitted has no rows, and is counted in a warning.

    Examples
    --------
    >>> from selective_ols import SelectiveStepwise, datasets, simulate
    >>> search = SelectiveStepwise("lpsa ~ . - train", datasets.load_prostate())
    >>> runs = simulate(search, mean=0, sigma=1, reps=50, random_state=0)
    >>> slopes = runs[runs.term != "Intercept"]
    >>> bool((slopes.pvalue < 0.05).mean() < (slopes.naive_pvalue < 0.05).mean())
    True
    """
    source = estimator._source if isinstance(estimator, Estimator) else None
    if isinstance(source, ProbedSource):
        raise TypeError(
            "simulate cannot repeat a selector. Draw responses in a loop of your own, and call "
            "from_selector on each."
        )
    request = FitRequest(
        conditioning=conditioning, beta=beta, cov_type=cov_type, cov_kwds=cov_kwds, use_t=use_t
    )
    if isinstance(source, LikelihoodSource):
        refuse_linear_options(errors, fit_sigma)
        request = replace(request, keywords={} if scale is None else {"scale": scale})
    elif isinstance(source, LeastSquaresSource):
        sigma = linear_sigma(sigma, errors, scale)
        is_known = isinstance(fit_sigma, str) and fit_sigma == "known"
        request = replace(request, sigma=sigma if is_known else fit_sigma)
    else:
        raise TypeError(
            "estimator must be a search from a formula, such as SelectiveStepwise, "
            f"SelectiveComparison or logit gives, before .fit(), not {type(estimator).__name__}."
        )
    source, spec, options = source.prepare(estimator._spec, request)
    reps = check_count("reps", reps, 1)
    assumed = assumptions(source.design, mean, sigma, dispersion, censoring)
    settings = Settings(
        options,
        check_number("alpha", alpha, 0, 1),
        check_choice("target", target, ("selected", "full")),
        make_seed(random_state),
    )
    study: Study[int, Run]
    if isinstance(source, LikelihoodSource):
        study = LikelihoodStudy.of(source, settings, assumed)
    else:
        study = LinearStudy.of(source.design, settings, assumed, errors)
    with reporting(progress):
        runs = study.spread(source, spec, range(reps), n_jobs, "simulate")
        rows, cautions, refusals = _collect(runs, reps)
    refused = refusals.sentences(reps, "runs the fit was refused, so they have no rows")
    for sentence in refused + cautions.sentences(reps):
        warn(sentence)
    frame = pd.DataFrame(rows, columns=COLUMNS)
    frame.attrs["seed"] = settings.seed
    return frame


def _collect(runs: Iterable[Run], reps: int) -> tuple[list[Row], Tally, Tally]:
    """Return the table rows of all `runs`, a tally of their warnings, and one of their failures.

    `reps` is the number of runs. Raise ValueError if the fit failed in every one.
    """
    rows: list[Row] = []
    cautions, refusals, refused, last = Tally(), Tally(), 0, ""
    for done, run in enumerate(runs, 1):
        rows += run.rows
        cautions.add(run.cautions)
        if run.refusal is not None:
            refusals.add([run.refusal])
            refused, last = refused + 1, run.refusal.text
        tick("simulating run", done, reps)
    if refused == reps:
        raise ValueError(f"The fit was refused in every run. In the last: {last}")
    return rows, cautions, refusals


def linear_sigma(sigma: Any, errors: Any, scale: str | float | None) -> float:
    """Check the options for a linear model, and return the factor by which its errors are scaled.

    That is `sigma`, or 1 if the user gives only a function that draws the `errors`. `scale` is for
    a GLM, and is refused unless it is None.
    """
    if scale is not None:
        raise ValueError("scale is for the fit of a glm. For a linear model use fit_sigma.")
    if errors is not None and not callable(errors):
        raise TypeError(
            "errors must be a function of a generator, such as lambda rng: rng.normal(size=n)."
        )
    return 1.0 if sigma is None and errors is not None else check_number("sigma", sigma)


def refuse_linear_options(errors: Any, fit_sigma: Any) -> None:
    """Raise ValueError if `errors` or `fit_sigma`, which only linear models take, has been set."""
    if errors is not None:
        raise ValueError(
            "errors is for linear models; this one draws its outcomes from its family. Remove it."
        )
    if not (isinstance(fit_sigma, str) and fit_sigma == "full"):
        raise ValueError(
            "fit_sigma is for linear models. Remove it; a glm takes a known dispersion as scale."
        )


def assumptions(
    design: Design, mean: Any, sigma: Any, dispersion: Any, censoring: Any
) -> Assumptions:
    """Return the arguments of `simulate` that describe the outcome, as checked numbers.

    Whether they suit the kind of model is checked later, by `Assumptions.allow_only`.
    """
    return Assumptions(
        _by_row("mean", mean, design),
        None if sigma is None else check_number("sigma", sigma),
        None if dispersion is None else check_number("dispersion", dispersion, closed=True),
        None if censoring is None else _censoring_times(censoring, design),
    )


def _by_row(argument: str, values: Any, design: Design) -> Floats:
    values = np.full(design.nobs, values) if np.ndim(values) == 0 else values
    return numbers_by_row(argument, values, design)


def _censoring_times(censoring: Any, design: Design) -> Floats:
    if np.ndim(censoring) == 0 and censoring == np.inf:
        return np.full(design.nobs, np.inf)
    return _by_row("censoring", censoring, design)
