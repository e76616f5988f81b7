"""One search on a reduced problem, and the least-squares fits of the full and selected models."""

from functools import cached_property

import numpy as np

from ..aliases import Bools, Floats
from ..inference.errors import ErrorModel
from ..inference.least_squares import LeastSquares
from ..selection.search import Search, SearchPlan, run
from .options import FitOptions
from .reduced import Coefficients, ReducedProblem
from .specification import SearchSpec
from .variance import Misfit, PooledErrors


class Model:
    """One model of a reduced problem, fitted by least squares.

    `mask` has a boolean for each term. `spec` is the search, which sets the order of the terms, and
    `plan` is ``spec.plan(problem)``. The attribute `misfit` holds the model's RSS and residual df.
    """

    def __init__(
        self, problem: ReducedProblem, spec: SearchSpec, plan: SearchPlan, mask: Bools
    ) -> None:
        self.problem, self.spec, self.plan, self.mask = problem, spec, plan, mask
        rss, self.rank = plan.space.fit(mask, problem.y)
        self.misfit = Misfit(rss, problem.variance.observations - self.rank)

    @classmethod
    def full(cls, problem: ReducedProblem, spec: SearchSpec, plan: SearchPlan) -> "Model":
        return cls(problem, spec, plan, np.ones(plan.space.size, dtype=bool))

    @property
    def order(self) -> tuple[int, ...]:
        """The positions of the model's terms, in the order of their coefficients."""
        return self.spec.order(self.mask)

    @cached_property
    def coefficients(self) -> Coefficients:
        return self.problem.coefficients(self.order)

    @property
    def names(self) -> list[str]:
        return self.coefficients.names

    @cached_property
    def least_squares(self) -> LeastSquares:
        coefficients = self.coefficients
        return LeastSquares(
            coefficients.matrix, self.rank, coefficients.has_intercept, self.problem.infinite
        )

    @cached_property
    def estimable(self) -> Bools:
        """Whether each coefficient has one finite estimate, being neither aliased nor infinite."""
        return self.least_squares.estimable(np.eye(len(self.names)))

    @cached_property
    def vectors(self) -> Floats:
        """The matrix, with a row for each coefficient, that turns ``problem.y`` into estimates."""
        return self.least_squares.vectors(np.eye(len(self.names)))

    @property
    def is_aliased(self) -> bool:
        """Whether the model has fewer dimensions than coefficients."""
        return self.rank < self.problem.columns.shape[1] and self.rank < len(self.names)

    @property
    def spans_constant(self) -> bool:
        spans_first = np.linalg.norm(self.least_squares.basis[0]) > 1 - 1e-10
        return bool(self.problem.has_constant and spans_first)


class Selection:
    """Runs the search within the `full` model, and holds its outcome and the fit's `options`.

    Attributes
    ----------
    model
        The model that the search ends in.
    noise
        What a randomised search added to the response.
    """

    def __init__(self, full: Model, options: FitOptions) -> None:
        self.full, self.options = full, options
        self.problem, self.spec = problem, spec = full.problem, full.spec
        self.noise: Floats | None = None
        self._before_search: ErrorModel | None = None
        if problem.noise is not None:
            self._before_search = problem.variance.before_search(full.misfit, options, spec.scale)
            self.noise = problem.noise * self._before_search.sigma * np.sqrt(spec.randomize)
        floor = problem.variance.rss_floor(problem.y)
        self.search: Search = run(full.plan, full.plan.space.adjust(self.searched), rss_floor=floor)
        self.model = Model(problem, spec, full.plan, self.search.selected)

    @property
    def searched(self) -> Floats:
        """The reduced problem's response, plus any noise that a randomised search added."""
        return self.problem.y if self.noise is None else self.problem.y + self.noise

    @cached_property
    def compared(self) -> bool:
        """Whether any choice between models was made, so that inference must allow for it."""
        if self.problem.probes is not None:
            return True
        return any(round_.comparisons for round_ in self.search.rounds)

    @cached_property
    def pooled(self) -> PooledErrors:
        """The sd and df of the errors if all have one variance, ignoring any robust covariance."""
        return self.problem.variance.errors(
            self.full.misfit, self.model.misfit, self.compared, self.options, self._before_search
        )
