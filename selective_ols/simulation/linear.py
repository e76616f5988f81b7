"""The runs of a linear model. They share one reduction of the design, and one plan."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import stats
from statsmodels.regression.linear_model import OLS

from ..aliases import Floats
from ..analysis import select
from ..compat import bare
from ..design.design import Design
from ..design.reduction import RowBasis, RowSpace
from ..design.rows_used import numbers_by_row
from ..inference.errors import ErrorModel, FittedCovariance, PlugIn
from ..inference.few_df import radius_tail
from ..naive_fits.linear import make_robust
from ..progress import reporting
from ..reduced_problem.selected import Model, Selection
from ..reduced_problem.selective_tests import SelectiveTests, make_tests, reported_errors
from ..reduced_problem.specification import SearchSpec
from ..runs import Study
from ..selection.search import SearchPlan
from ..sources.base import Source
from ..sources.linear.source import LeastSquaresSource
from .study import Reported, Row, Run, Settings
from .truth.base import Assumptions

Errors = Callable[[np.random.Generator], Any]


@dataclass(frozen=True)
class LinearStudy(Study[int, Run]):
    """A simulation of a linear model, which draws responses as `mean` plus `sigma` times errors.

    `errors` is the user's function that draws them, or None for independent normal ones. `basis` is
    the QR factorisation of the design, which turns each response into a small least-squares
    problem. `truth` is the mean in that basis, so that a model's true coefficients are its fit to
    `truth`.
    """

    settings: Settings
    basis: RowBasis
    mean: Floats
    truth: Floats
    """The mean in reduced coordinates."""
    sigma: float
    errors: Errors | None
    space: RowSpace | None
    """The basis in which a robust covariance is estimated."""

    @classmethod
    def of(
        cls, design: Design, settings: Settings, assumed: Assumptions, errors: Errors | None
    ) -> "LinearStudy":
        assumed.allow_only("sigma", "a linear model")
        mean, sigma = assumed.mean, assumed.sigma
        assert sigma is not None
        basis = RowBasis(design)
        truth = basis.reduce(mean[:, None]).responses[:, 0]
        # Only the part of the mean inside the design meets a test vector.
        truth[-2:] = 0
        space = None if settings.options.covariance is None else RowSpace(design, basis.columns)
        return cls(settings, basis, mean, truth, sigma, errors, space)

    def runs(self, source: Source, spec: SearchSpec, jobs: Sequence[int]) -> Iterable[Run]:
        assert isinstance(source, LeastSquaresSource)
        # A plan can blame an option, which must not start the clock of the whole simulation.
        with reporting(False, apart=True):
            plan = source.plan_over(spec, self.basis.columns)
        return (self._run(source, spec, plan, run) for run in jobs)

    def _draw(self, design: Design, rng: np.random.Generator) -> Floats:
        if self.errors is None:
            return self.mean + self.sigma * rng.standard_normal(design.nobs) / design.root_weights
        return self.mean + self.sigma * numbers_by_row("errors", self.errors(rng), design)

    def _run(self, source: LeastSquaresSource, spec: SearchSpec, plan: SearchPlan, run: int) -> Run:
        settings, space = self.settings, self.space
        rng, noise = settings.streams(run)
        y = self._draw(source.design, rng)
        with reporting(False, apart=True):
            reduced = source.reduced_to(self.basis.reduce(source.with_noise(spec, y, noise)))
            selection, cautions = select(reduced, spec, settings.options, plan)
            target = selection.model if settings.target == "selected" else selection.full
            if space is None:
                inference = make_tests(selection, cautions, None, lambda: None)
                misfit, corrected = target.misfit, settings.options.use_t is not False
                naive: ErrorModel = PlugIn(misfit.sigma, misfit.df, settings.target, corrected)
            else:
                weighted = y * source.design.root_weights
                reported = _robust_errors(selection, selection.model, space, weighted)
                inference = make_tests(
                    selection, cautions, reported, lambda: reduced.sandwich_at(selection, space, y)
                )
                is_selected = target is selection.model
                naive = (
                    reported if is_selected else _robust_errors(selection, target, space, weighted)
                )
            return Run(self._rows(run, inference, naive), inference.cautions)

    def _rows(self, run: int, inference: SelectiveTests, naive: ErrorModel) -> list[Row]:
        """Return the rows of `simulate`'s table for the run numbered `run`.

        There is a tuple in the order of `COLUMNS` for each coefficient that has a test in
        `inference`. `naive` gives the standard errors and df for the columns that ignore the
        search.
        """
        reported, alpha = Reported.of(inference, self.settings.target), self.settings.alpha
        tests = reported.tests
        se, df, estimate = naive.sd(tests.vectors), naive.tail_df, tests.estimate
        margin = se * stats.t.isf(alpha / 2, df)
        pvalues = radius_tail(estimate / np.where(tests.usable, se, 1), 1, df)
        usual = np.column_stack([pvalues, estimate - margin, estimate + margin])
        return reported.rows(run, alpha, tests.vectors @ self.truth, estimate, usual)


def _robust_errors(
    selection: Selection, model: Model, space: RowSpace, y: Floats
) -> FittedCovariance:
    """Return the covariance that statsmodels' robust fit of `model` reports, as an error model.

    `selection` says which covariance, and `space` maps the reduced problem back to the data's rows.
    `y` is the response by row, already multiplied by the roots of any weights.
    """
    # On an orthonormal basis, neither units nor aliased columns can trouble statsmodels.
    basis, options = model.least_squares.basis, selection.options
    fit = bare(OLS(y, space.basis @ (space.axes.T @ basis), hasconst=False).fit())
    assert options.covariance is not None
    make_robust(fit, options.covariance, bool(options.use_t))
    errors = reported_errors(selection, fit)
    assert isinstance(errors, FittedCovariance)
    return replace(errors, matrix=basis, covariance=fit.cov_params())
