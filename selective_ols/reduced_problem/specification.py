"""The specification of a search, and the plan that runs it on a reduced problem."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..aliases import Bools, Floats
from ..selection.criteria import TESTS, Penalised, Test
from ..selection.jumps import Comparison, Exhaustive
from ..selection.rules import Rule, Stepwise
from ..selection.screen import Screen
from ..selection.search import SearchPlan
from ..selection.space import ModelSpace
from .options import Stage
from .reduced import ReducedProblem


@dataclass(frozen=True)
class SearchSpec:
    """How to search: all that is fixed before the response is looked at.

    The `stages` run in turn, and `start` has the positions of the first model's terms. `randomize`
    is the variance of the noise that is added to the response, as a multiple of the errors'
    variance, or 0 for none. `seed` is the seed of that noise.
    """

    stages: tuple[Stage, ...]
    start: tuple[int, ...]
    randomize: float = 0.0
    seed: int | None = None

    @classmethod
    def keeping(cls, order: tuple[int, ...]) -> "SearchSpec":
        """Return a search that compares nothing, and ends in the terms at the positions `order`.

        Their coefficients come in that order.
        """
        everything = tuple(sorted(order))
        return cls((Stage("forward", "aic", keep=everything, models=(order,)),), everything)

    @property
    def scale(self) -> float | None:
        """The known variance, if a stage gives one."""
        return next((stage.scale for stage in self.stages if stage.scale is not None), None)

    @property
    def has_procedure(self) -> bool:
        return any(stage.procedure is not None for stage in self.stages)

    @property
    def has_scope(self) -> bool:
        """Whether any stage chooses among only the terms selected before it."""
        return any(stage.scope == "selected" for stage in self.stages)

    @property
    def by_pvalue(self) -> bool:
        """Whether any stage ranks terms by p-value."""
        return any(stage.by_pvalue for stage in self.stages)

    def renumbered(self, places: Mapping[int, int]) -> "SearchSpec":
        """Return the search among the terms in `places`, which maps old positions to new ones."""

        def moved(positions: tuple[int, ...]) -> tuple[int, ...]:
            return tuple(places[i] for i in positions if i in places)

        stages = tuple(
            replace(stage, keep=moved(stage.keep), models=tuple(map(moved, stage.models)))
            for stage in self.stages
        )
        return replace(self, stages=stages, start=moved(self.start))

    def order(self, mask: Bools) -> tuple[int, ...]:
        """Return the positions of the terms that are marked in `mask`.

        They are sorted, unless the user listed that model, whose order is then kept.
        """
        positions = tuple(np.flatnonzero(mask).tolist())
        return next((m for m in self.stages[0].models if set(m) == set(positions)), positions)

    def plan(self, problem: ReducedProblem) -> SearchPlan:
        """Return this search ready to run on `problem`: its terms, first model and rules.

        There is a rule for each stage. The result does not depend on the response, unless the
        problem has true deviances. It then holds the constants that make each change in RSS agree
        with them.
        """
        terms, margins = problem.terms, problem.terms.margins
        listed = [terms.mask(model) for model in self.stages[0].models]
        everywhere = np.logical_and.reduce([terms.intercept, *listed])
        hierarchical = all(m[margins[t]].all() for m in listed for t in np.flatnonzero(m))
        keep = terms.mask(self.stages[0].keep) | everywhere
        space = ModelSpace(
            problem.columns,
            problem.starts,
            problem.variance.observations,
            margins,
            terms.intercept,
            keep,
            hierarchical,
        )
        rules = []
        for stage in self.stages:
            keep = keep | terms.mask(stage.keep)
            rules.append(_rule(problem, space, stage, keep, np.array(listed)))
            if stage.scope == "selected":
                rules[-1].restart = "all" if stage.starts_full else "kept"
        plan = SearchPlan(space, terms.mask(self.start), rules)
        if problem.deviances is None:
            return plan
        return plan.with_shifts(problem.deviances.shifts(space, problem.columns, problem.y))

    def noise(self, size: int, seed: np.random.SeedSequence | None = None) -> Floats:
        """Return `size` standard normal draws for a randomised search, from its seed or `seed`."""
        # A stream of its own, or data simulated from the same seed would equal the noise.
        seed = seed or np.random.SeedSequence(self.seed, spawn_key=(0x5E1EC7,))
        return np.random.default_rng(seed).standard_normal(size)


def _rule(
    problem: ReducedProblem, space: ModelSpace, stage: Stage, keep: Bools, listed: Bools
) -> Rule:
    """Return the rule that chooses the steps of one `stage`, among the terms of `space`.

    `keep` has a boolean for each term, and marks those that the stage must end with. `listed`,
    (models, terms), marks the terms of any models that the user listed for comparison.
    """
    criterion: Penalised | Test
    scale = problem.variance.for_criterion(stage.scale)
    if stage.criterion in TESTS:
        entry, removal = stage.tests(is_linear=not problem.variance.is_approximate)
        criterion = Test(
            name=entry,
            nobs=space.nobs,
            alpha_enter=stage.alpha_enter,
            alpha_remove=stage.alpha_remove,
            scale=scale,
            by_pvalue=stage.by_pvalue,
            removal=removal,
        )
    else:
        criterion = Penalised(
            name=stage.criterion,
            nobs=problem.nobs or np.inf,
            per_column=stage.penalty,
            scale=scale,
            ebic_gamma=stage.ebic_gamma,
            candidates=int((~keep & ~space.intercept).sum()),
            nuisance=problem.variance.nuisance,
        )
    if stage.direction == "comparison":
        return Comparison(space, criterion, keep, listed)
    if stage.direction == "screen":
        assert isinstance(criterion, Test)
        return Screen(space, criterion, keep)
    if stage.direction == "exhaustive":
        return Exhaustive(space, criterion, keep, stage.max_terms)
    row = stage.procedure
    return Stepwise(
        space,
        criterion,
        keep,
        stage.direction,
        max_steps=stage.max_steps,
        max_terms=stage.max_terms,
        first_turn=row.first_turn if row else None,
        circle=row.circle if row else None,
    )
