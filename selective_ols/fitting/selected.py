"""One search at one response, and the least-squares fits of the selected and the full model."""

from functools import cached_property

import numpy as np

from ..arrays import Bools
from ..design.coding import Coding
from ..design.reduction import Reduction
from ..inference.least_squares import LeastSquares
from ..selection.search import Search, SearchPlan, run
from .specification import SearchSpec


class ReducedData:
    """A search's design and response in reduced coordinates, with the full model's fit.

    Attributes
    ----------
    y : (coordinates,)
        The response. Coordinate 0 is the constant.
    """

    def __init__(self, spec: SearchSpec, plan: SearchPlan, reduction: Reduction) -> None:
        self.spec, self.plan, self.reduction, self.space = spec, plan, reduction, plan.space
        self.y = reduction.responses[:, 0]
        self.everything = np.ones(self.space.size, dtype=bool)
        self.full_rss, self.full_rank = self.space.fit(self.everything, self.y)
        self.full_df = spec.design.nobs - self.full_rank

    def rounding(self, precision: float) -> float:
        """The RSS below which residuals are rounding error."""
        spread = np.linalg.norm(self.y[1:])
        return float(precision * spread + 1e-15 * np.linalg.norm(self.y)) ** 2

    def least_squares(self, coding: Coding, rank: int) -> LeastSquares:
        return LeastSquares(coding.reduced(self.reduction.columns), rank, () in coding.terms)

    @cached_property
    def full_coding(self) -> Coding:
        return self.spec.coding(self.everything)

    @cached_property
    def full(self) -> LeastSquares:
        return self.least_squares(self.full_coding, self.full_rank)

    @property
    def aliased(self) -> bool:
        """Whether the full model has fewer dimensions than columns."""
        if self.full_rank == self.reduction.columns.shape[1]:
            return False
        return self.full_rank < len(self.full_coding.names)


class SelectedModel:
    """The search on `data`, and the model that it ends in.

    A randomised search needs `sigma`, to scale its `noise`.
    """

    def __init__(self, data: ReducedData, sigma: float | None = None) -> None:
        self.data, self.spec, self.noise = data, data.spec, None
        if sigma is not None:
            self.noise = data.reduction.responses[:, 1] * sigma * np.sqrt(self.spec.randomize)
        searched = data.y if self.noise is None else data.y + self.noise
        # A likelihood's full model has an RSS of 0, and no rounding in it.
        floor = -np.inf if self.spec.is_likelihood else data.rounding(1e-14)
        self.search: Search = run(data.plan, data.space.adjust(searched), rss_floor=floor)
        self.mask: Bools = self.search.selected
        self.rss, self.rank = data.space.fit(self.mask, data.y)
        self.df_resid = self.spec.design.nobs - self.rank

    @cached_property
    def compared(self) -> bool:
        return any(round_.comparisons for round_ in self.search.rounds)

    @cached_property
    def coding(self) -> Coding:
        return self.spec.coding(self.mask)

    @cached_property
    def model(self) -> LeastSquares:
        return self.data.least_squares(self.coding, self.rank)

    @cached_property
    def estimable(self) -> Bools:
        return self.model.estimable(np.eye(len(self.coding.names)))

    @property
    def spans_constant(self) -> bool:
        spans_first = bool(np.linalg.norm(self.model.basis[0]) > 1 - 1e-10)
        return self.data.reduction.has_constant and spans_first
