"""A linear model whose columns a user's selector chooses."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...aliases import State
from ...design.reduction import Reduction
from ...inference.probes import Probes
from ...inference.probing import FARTHEST
from ...messages import Caution
from ...reduced_problem.options import FitOptions, FitRequest
from ...reduced_problem.reduced import ReducedProblem
from ...reduced_problem.selected import Model
from ...reduced_problem.selective_tests import SelectiveTests
from ...reduced_problem.specification import SearchSpec
from ...storage.design_state import load_design
from .source import LeastSquaresSource, ReducedLeastSquares

_NEVER_CHANGED = (
    "The selector chose the same columns on every probe, so the p-values and intervals make no "
    "allowance for it. If it reads the outcome from its own scope, or was fitted beforehand, they "
    "are not valid: make it use the y that it is given."
)


@dataclass(frozen=True, kw_only=True, eq=False)
class ProbedSource(LeastSquaresSource):
    """A linear model whose terms are chosen by a user's selector, such as a lasso.

    `probes` runs the selector on altered responses, and keeps what it chose. The package's own
    search starts at the selector's model, and takes no step.
    """

    probes: Probes

    def prepare(
        self, spec: SearchSpec, request: FitRequest
    ) -> tuple["ProbedSource", SearchSpec, FitOptions]:
        source, spec, options = super().prepare(spec, request)
        if options.conditioning == "path":
            raise ValueError(
                "conditioning='path' needs the steps of a search, and a selector shows only the "
                "columns that it ends with. Use 'model' or 'hybrid'."
            )
        if options.sigma == "exact":
            raise ValueError(
                "sigma='exact' needs a new region for every value tested, which is too much to "
                "probe. Use sigma='full', or give sigma as a number."
            )
        selected = tuple(np.flatnonzero(self.probes.selected).tolist())
        return source, replace(spec, start=selected), options

    def reduced_to(self, reduction: Reduction) -> "ReducedProbed":
        return ReducedProbed(self, reduction)

    def without_rows(self) -> "ProbedSource":
        return replace(super().without_rows(), probes=Probes.from_state(self.probes.state()))

    def state(self) -> State:
        return {**super().state(), "probes": self.probes.state()}

    @classmethod
    def from_state(cls, state: State) -> "ProbedSource":
        return cls(design=load_design(dict(state)), probes=Probes.from_state(state["probes"]))


@dataclass(frozen=True, eq=False)
class ReducedProbed(ReducedLeastSquares):
    """A linear model's reduced problem, with what a user's selector chose on altered responses."""

    source: ProbedSource

    @cached_property
    def problem(self) -> ReducedProblem:
        return replace(super().problem, probes=self.source.probes)

    def check_full_model(self, full: Model, options: FitOptions) -> None:
        _, rank = full.plan.space.fit(self.source.probes.selected, full.problem.y)
        if rank >= self.source.nobs:
            raise ValueError(
                f"The selected model has {rank} independent columns for {self.source.nobs} rows, "
                "which leaves no residual degrees of freedom. Make the selector choose fewer."
            )
        super().check_full_model(full, options)

    def check_tests(self, tests: SelectiveTests) -> list[Caution]:
        """Compute a summary's p-values now, so that a saved result has them without the selector.

        That runs the selector on altered responses, if it is still there. Return a caution if it
        chose the same columns every time.
        """
        if self.source.probes.selector is not None:
            with self.source.probes.request():
                self.source.probes.confirm()
                _ = tests.coefficients.pvalues, tests.overall(constant=True).pvalues
                self.source.probes.check_steady()
                self._tempt(tests)
        return (
            [Caution("never changed", _NEVER_CHANGED)] if self.source.probes.never_changed else []
        )

    def _tempt(self, tests: SelectiveTests) -> None:
        """Move the response far along each unselected column, until the selector's choice changes.

        This tells a selector that ignores its response from one whose choice is merely stable, as
        when the model is empty. The answers are kept in ``source.probes``. Nothing is done if the
        choice has already changed for some response.
        """
        space = tests.selection.search.plan.space
        for column in space.blocks[:, space.columns_of(~tests.model.mask)].T:
            if not self.source.probes.never_changed:
                return
            line, sense = self.source.probes.locate(column * tests.errors.sigma)
            self.source.probes.models(np.array([line]), np.array([sense * FARTHEST]))
