"""The specification of a search: a design and its stages, and the plan that runs them."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Bools, Floats
from ..design.candidates import Candidates
from ..design.coding import Coding
from ..design.design import Design
from ..design.reduction import RowBasis
from ..selection.criteria import TESTS, Penalised, Test
from ..selection.jumps import Comparison, Exhaustive
from ..selection.rules import SPARE_DF, Rule, Stepwise
from ..selection.search import SearchPlan
from ..selection.space import ModelSpace
from .options import Stage


@dataclass(frozen=True)
class SearchSpec:
    """What to search, and how: all that is fixed before the response is looked at."""

    design: Design
    stages: tuple[Stage, ...]
    start: tuple[int, ...]
    randomize: float = 0.0
    seed: int | None = None
    hasconst: bool | None = None
    information_nobs: float | None = None
    """For a likelihood, whose RSS is a deviance: the n that BIC counts."""

    @property
    def is_likelihood(self) -> bool:
        return self.information_nobs is not None

    @cached_property
    def candidates(self) -> Candidates:
        return Candidates(self.design)

    def mask(self, positions: tuple[int, ...]) -> Bools:
        mask = np.zeros(len(self.candidates), dtype=bool)
        mask[list(positions)] = True
        return mask

    @property
    def scale(self) -> float | None:
        """The known variance, if a stage gives one."""
        return next((stage.scale for stage in self.stages if stage.scale is not None), None)

    def without_columns(self, labels: Collection[str]) -> "SearchSpec":
        """The search without these columns, where only ``.`` had made them candidates."""
        design = self.design
        gone = {k for k in design.implied if str(design.variables[k].expression.label) in labels}
        for name in gone:
            if design.implied[name]:
                raise ValueError(
                    f"groups ({name}) is missing in {design.implied[name]:,} of the rows. "
                    "Fill it in, or drop these rows."
                )
        kept = [i for i, term in enumerate(design.terms) if gone.isdisjoint(term)]
        if len(kept) == len(design.terms):
            return self
        if not kept:
            raise ValueError("The formula has no terms but the groups. Add one, or an intercept.")
        places = {
            old: new for new, old in enumerate(sorted({*self.candidates.owner[kept].tolist()}))
        }

        def moved(positions: tuple[int, ...]) -> tuple[int, ...]:
            return tuple(places[i] for i in positions if i in places)

        smaller = replace(
            design,
            terms=[design.terms[i] for i in kept],
            variables={k: v for k, v in design.variables.items() if k not in gone},
            coded_beside=[term for term in design.coded_beside if gone.isdisjoint(term)],
            implied={k: lost for k, lost in design.implied.items() if k not in gone},
        )
        stages = tuple(
            replace(stage, keep=moved(stage.keep), models=tuple(map(moved, stage.models)))
            for stage in self.stages
        )
        return replace(self, design=smaller, stages=stages, start=moved(self.start))

    def plan(self, columns: Floats) -> SearchPlan:
        """The search over these reduced columns."""
        design, margins, starts = self.design, self.candidates.margins, self.design.starts
        if design.frozen:
            columns, starts = Coding(design, design.terms).by_term(columns)
        columns, starts = self.candidates.regrouped(columns, starts)
        intercept = self.candidates.intercept
        listed = [self.mask(model) for model in self.stages[0].models]
        everywhere = np.logical_and.reduce([intercept, *listed])
        hierarchical = all(m[margins[t]].all() for m in listed for t in np.flatnonzero(m))
        keep = self.mask(self.stages[0].keep) | everywhere
        # A likelihood needs no rows to spare for estimating a variance.
        nobs = design.nobs + SPARE_DF * self.is_likelihood
        space = ModelSpace(columns, starts, nobs, margins, intercept, keep, hierarchical)
        rules = []
        for stage in self.stages:
            keep = keep | self.mask(stage.keep)
            rules.append(self._rule(space, stage, keep, np.array(listed)))
        return SearchPlan(space, self.mask(self.start), rules)

    def _rule(self, space: ModelSpace, stage: Stage, keep: Bools, listed: Bools) -> Rule:
        criterion: Penalised | Test
        nobs = self.information_nobs or space.nobs
        scale = 1.0 if self.is_likelihood else stage.scale
        if stage.criterion in TESTS:
            criterion = Test(
                stage.criterion, space.nobs, stage.alpha_enter, stage.alpha_remove, scale
            )
        else:
            free = int((~keep & ~space.intercept).sum())
            criterion = Penalised(
                stage.criterion, nobs, stage.penalty, scale, stage.ebic_gamma, free
            )
        if stage.direction == "comparison":
            return Comparison(space, criterion, keep, listed)
        if stage.direction == "exhaustive":
            return Exhaustive(space, criterion, keep, stage.max_terms)
        return Stepwise(space, criterion, keep, stage.direction, stage.max_steps, stage.max_terms)

    def coding(self, mask: Bools) -> Coding:
        """patsy's coding of a model; one that the user listed keeps its order of terms."""
        positions = tuple(np.flatnonzero(mask[self.candidates.owner]).tolist())
        order = next((m for m in self.stages[0].models if set(m) == set(positions)), positions)
        return Coding(self.design, [self.design.terms[i] for i in order])

    @cached_property
    def on_rows(self) -> tuple[RowBasis, SearchPlan]:
        """A basis over the rows and the plan on it, for working with other responses."""
        self.design.require_rows()
        basis = RowBasis(self.design)
        return basis, self.plan(basis.columns)

    def responses(self, y: Floats, seed: np.random.SeedSequence | None = None) -> Floats:
        """y as a column, and beside it standard noise if the search is randomised."""
        if not self.randomize:
            return y[:, None]
        return np.column_stack([y, self.noise(len(y), seed) / self.design.root_weights])

    def noise(self, size: int, seed: np.random.SeedSequence | None = None) -> Floats:
        # A stream of its own, or data simulated from the same seed would equal the noise.
        seed = seed or np.random.SeedSequence(self.seed, spawn_key=(0x5E1EC7,))
        return np.random.default_rng(seed).standard_normal(size)
