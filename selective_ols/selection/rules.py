"""Search rules: the moves from a model, and their weights.

Each rule is written once. A rule offers its menus in order; a model that
takes no move from any of them has reached the end of the stage.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from ..aliases import Bools, Floats, Ints
from .criteria import Penalised, Test
from .downdates import Downdater
from .factorization import CHUNK_CELLS
from .gram import GramMoves, Unclear, inner_products
from .menus import Menu, StepMenu, Weights
from .moves import FactoredMoves, Moves
from .ranking import Ranking
from .shifts import Shifts
from .space import HUGE_TERM, ModelSpace
from .subsets import SubsetTree

SPARE_DF = 2
"""No move leaves fewer residual degrees of freedom."""

Offer = Callable[[Bools], Menu | SubsetTree]
"""A function from a batch of models, (models, terms), to their options."""

REMOVALS, ENTRIES = 0, 1
"""The numbers of the menus of a search by tests in both directions."""


class Rule(ABC):
    """One stage of a search: which moves are open to a model, and how `criterion` weighs them.

    `keep` marks the terms that are always in the stage's models. `max_terms` limits the number of
    other terms, not counting the intercept.
    """

    adds = False
    drops = False
    has_one_route = False
    """Whether each model that the stage can end in is reached by one set of decisions."""
    max_steps: int | None = None
    shifts: Shifts | None = None
    first_turn: int | None = None
    """If the menus take turns, the number of the one that begins."""
    circle: str | None = None
    """Which model ends the stage if a move leads back to an earlier one: "smaller" or "larger"."""
    restart: str | None = None
    """Where a stage starts if its only candidates are the terms selected so far: from "all"
    of them, or from the "kept" ones. None for any other stage.
    """
    scope: Bools | bool = True
    """The terms that may enter."""

    def __init__(
        self,
        space: ModelSpace,
        criterion: Penalised | Test,
        keep: Bools,
        max_terms: int | None = None,
    ) -> None:
        self.space = space
        self.criterion = criterion
        self.keep = keep
        self.max_terms = space.size if max_terms is None else max_terms

    def begin(self, mask: Bools) -> tuple["Rule", Bools]:
        """Return the rule to run and its first model, once the terms `mask` have been selected.

        Usually these are this rule, and `mask` plus the kept terms. If `restart` is set, the rule
        is a copy in which only those terms may enter, and it starts from all of them or from the
        kept ones.
        """
        mask = mask | self.keep
        if self.restart is None:
            return self, mask
        rule = copy.copy(self)
        rule.scope = mask
        if isinstance(rule.criterion, Penalised):
            rule.criterion = replace(rule.criterion, candidates=int(self.chosen(mask)))
        if self.shifts is not None and getattr(rule.criterion, "statistic", None) is None:
            rule.criterion = replace(rule.criterion, scale=self.shifts.dispersion_of(mask))
        return rule, mask if self.restart == "all" else self.keep

    @abstractmethod
    def menus(self) -> list[Offer]:
        """Return a function for each kind of choice that the stage makes, such as entry or removal.

        Each takes a batch of models, (models, terms), and returns their options with the costs: a
        `Menu`, or a `SubsetTree` if there are too many to list. `order` says which to try when.
        """

    def menus_in_turn(self) -> list[Offer]:
        """Return `menus` for one search, whose models come one by one in the order visited.

        A subclass may then update each model from the last. By default these are just `menus`.
        """
        return self.menus()

    def menus_near(self) -> list[Offer]:
        """Return `menus` that may trade a few digits for speed. By default these are just `menus`.

        They are for responses near the observed one, if its residuals are not tiny beside it.
        """
        return self.menus()

    def order(self, count: int, done: int, last: int) -> Sequence[int]:
        """Return the indices of the `menus` to try for the next step, in order, out of `count`.

        The stage has taken `done` steps, the latest from menu number `last`. All are tried from the
        first on, unless `first_turn` makes two of them take turns.
        """
        if self.first_turn is None:
            return range(count)
        if not done:
            return [self.first_turn]
        # The first step does not count as a turn.
        return [last, 1 - last] if done == 1 else [1 - last, last]

    def end_of_circle(self, left: Bools, reached: Bools) -> Bools:
        """Return the stage's last model, after a move from `left` has `reached` an earlier one.

        It has the terms that are in both if `circle` is "smaller", and otherwise those in either.
        """
        return left & reached if self.circle == "smaller" else left | reached

    def work(self, masks: Bools) -> int:
        """Return the work of factoring the models `masks`, (models, terms), for a budget.

        The unit is the work of weighing one candidate move.
        """
        return int((masks @ self.space.widths).sum()) * len(self.space.live) // 20

    def batches(self, masks: Bools) -> Iterator[slice]:
        """Yield the slices of the sorted models `masks`, (models, terms), to put in one menu.

        By default each slice holds one model.
        """
        return (slice(i, i + 1) for i in range(len(masks)))

    def chosen(self, masks: Bools) -> Ints:
        """Return the number of terms in each model, other than kept terms and the intercept."""
        return (masks & ~self.keep & ~self.space.intercept).sum(axis=-1)


class Stepwise(Rule):
    """Add or drop one term at a time.

    `direction` is "forward", "backward" or "both". `keep` marks the terms that never leave, and
    `max_terms` limits the number of others. `first_turn`, if given, makes removals and entries by
    tests take turns, starting with `REMOVALS` or `ENTRIES`. `circle` says whether the "smaller" or
    the "larger" model ends the stage when a move leads back to an earlier one.
    """

    def __init__(
        self,
        space: ModelSpace,
        criterion: Penalised | Test,
        keep: Bools,
        direction: str,
        max_steps: int | None,
        max_terms: int | None,
        first_turn: int | None = None,
        circle: str | None = None,
    ) -> None:
        super().__init__(space, criterion, keep, max_terms)
        self.first_turn = first_turn
        self.circle = circle
        self.adds = direction != "backward"
        self.drops = direction != "forward"
        self.max_steps = max_steps

    def menus(self) -> list[Offer]:
        if isinstance(self.criterion, Test) and self.adds and self.drops:
            removals = partial(self._menu, adding=False, dropping=True)
            entries = partial(self._menu, adding=True, dropping=False)
            return [removals, entries]
        return [partial(self._menu, adding=self.adds, dropping=self.drops)]

    def menus_in_turn(self) -> list[Offer]:
        if self.adds:
            return self.menus()
        downdater = Downdater(self.space)

        def offer(masks: Bools) -> Menu:
            moves = downdater.moves(masks[0])
            if moves is None:
                return self._menu(masks, adding=False, dropping=True)
            return self.menu_of(moves, adding=False, dropping=True)

        return [offer]

    def menus_near(self) -> list[Offer]:
        if self.drops or (products := self._inner_products) is None:
            return self.menus()

        def offer(masks: Bools) -> Menu:
            try:
                moves = GramMoves(self.space, products, masks)
            except Unclear:
                return self._menu(masks, adding=True, dropping=False)
            return self.menu_of(moves, adding=True, dropping=False)

        return [offer]

    @cached_property
    def _inner_products(self) -> Floats | None:
        return inner_products(self.space)

    def batches(self, masks: Bools) -> Iterator[slice]:
        space = self.space
        huge = masks[:, space.huge]
        # A huge term is cheap if a whole batch has it, or lacks it.
        differs = (huge[1:] != huge[:-1]).any(axis=1)
        edges = [0, *(np.flatnonzero(differs) + 1), len(masks)]
        widths = space.widths
        if not self.drops:
            widths = np.where(widths > HUGE_TERM, 1, widths)
        whitener_cells = (widths**2).sum()
        for first, stop in pairwise(edges):
            slots = (masks[first:stop] @ widths).max() + 1
            cells_per_slot = len(space.live) if self.adds else 4 * slots
            cells_per_model = int(slots * cells_per_slot + whitener_cells)
            size = max(3 * CHUNK_CELLS // cells_per_model, 1)
            for start in range(first, stop, size):
                yield slice(start, min(start + size, stop))

    def _menu(self, masks: Bools, adding: bool, dropping: bool) -> Menu:
        return self.menu_of(FactoredMoves(self.space, masks, adding, dropping), adding, dropping)

    def menu_of(self, moves: Moves, adding: bool, dropping: bool) -> Menu:
        """Return the options and their costs for the batch of models that `moves` describes.

        Option 0 stays, and option i + 1 adds term i if `adding`, or drops it if `dropping`. Moves
        that the rule forbids are closed, such as those that break marginality, drop a kept term or
        leave fewer than `SPARE_DF` residual df.
        """
        space = self.space
        masks = moves.masks
        rank = (moves.ranks + space.base_rank)[:, None]
        change = np.zeros((len(masks), space.size + 1), dtype=int)
        available = np.zeros(change.shape, dtype=bool)
        available[:, 0] = True
        blocked: Bools = np.zeros(len(masks), dtype=bool)
        if adding:
            df = moves.entering
            change[:, 1:] = df
            wanted = (df > 0) & ~space.lacks_margin(masks) & ~space.intercept & self.scope
            wanted &= self.chosen(masks)[:, None] < self.max_terms
            available[:, 1:] = wanted & (space.nobs - rank - df >= SPARE_DF)
            blocked |= (wanted & ~available[:, 1:]).any(axis=1)
        if dropping:
            change[:, 1:] -= moves.leaving
            available[:, 1:] |= masks & ~(self.keep | space.intercept) & ~space.is_margin(masks)

        base = np.full(change.shape, -1.0)
        larger = rank + np.maximum(change, 0)
        if isinstance(self.criterion, Penalised):
            weight, offset = self._penalise(masks, rank + change, available, blocked)
        elif dropping and self.criterion.alpha_remove == 0:
            # No term can be significant, so the one with the smallest F must go.
            weight = 1 / np.maximum(-change, 1)
            offset = np.zeros(change.shape)
            base = -weight
            available[:, 0] = ~available[:, 1:].any(axis=1)
        else:
            weight, offset = self.criterion.weigh(np.abs(change), larger, adding)
            weight[:, 0] = 1
            offset[:, 0] = 0

        # A term that adds no rank leaves without a comparison; as in R, the last one first.
        idle = available & (change == 0)
        idle[:, 0] = False
        forced = np.flatnonzero(idle.any(axis=1))
        available[forced] = False
        last_idle = space.size - idle[forced, ::-1].argmax(axis=1)
        available[forced, last_idle] = True
        weights = Weights(available, weight, base, offset, rank + change)
        statistic = None
        if isinstance(self.criterion, Test):
            test = self.criterion.of_moves(adding)
            statistic = test.statistic
            df = np.abs(change)
            if test.by_pvalue and _differ(df[:, 1:], available[:, 1:]):
                shifts, positions = np.zeros(df.shape), np.arange(df.shape[1])
                weights.ranking = Ranking(test, adding, df, larger, shifts, positions)
        if self.shifts is not None:
            weights = self.shifts.of_moves(moves, weights, statistic)
        return StepMenu(moves, weights, blocked)

    def _penalise(
        self, masks: Bools, ranks: Ints, available: Bools, blocked: Bools
    ) -> tuple[Floats, Floats]:
        """Return the weights and offsets of moves from the models `masks` to models of `ranks`.

        `ranks` is (models, options), and option 0 stays. A move with an infinite penalty is closed
        in `available` and its model is marked in `blocked`, in place.
        """
        assert isinstance(self.criterion, Penalised)
        chosen = np.repeat(self.chosen(masks)[:, None], ranks.shape[1], axis=1)
        chosen[:, 1:] += np.where(masks, -1, 1)
        penalty = self.criterion.penalty(ranks, chosen)
        finite = np.isfinite(penalty)
        if not finite.all():
            blocked |= (available & ~finite).any(axis=1)
            available &= finite
            available[:, 0] |= ~available.any(axis=1)
            penalty = np.where(finite, penalty, 0.0)
        return self.criterion.weigh(penalty - penalty[:, :1])


def _differ(df: Ints, available: Bools) -> bool:
    """Whether any model has open moves of different df."""
    most = np.where(available, df, 0).max(axis=1, keepdims=True)
    return bool((available & (df < most)).any())
