"""Run the rules at one response, and record every round of comparisons."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..aliases import Bools, Floats
from ..progress import blame, tick
from .lines import Lines
from .menus import Menu, Weights, outcomes
from .rules import Offer, Rule
from .shifts import Shifts
from .space import ModelSpace
from .subsets import Incumbents, SubsetTree

_KEPT_CELLS = 8_000_000
_FIRST = np.zeros(1, dtype=int)


class CycleError(ValueError):
    """The search returns to a model that it has left."""


@dataclass(frozen=True)
class SearchPlan:
    """A whole search, without its response: the models, the first one and the stages.

    `start` marks the first model's terms, and `rules` has a rule for each stage, in order.
    """

    space: ModelSpace
    start: Bools
    rules: Sequence[Rule]

    @property
    def shifts(self) -> Shifts | None:
        """The constants added to each RSS to imitate a likelihood's search; None if it has none."""
        return self.rules[0].shifts

    def with_shifts(self, shifts: Shifts) -> "SearchPlan":
        """Return a copy whose rules add these `shifts` to the RSS of their options."""
        rules = [copy.copy(rule) for rule in self.rules]
        for rule in rules:
            rule.shifts = shifts
        return replace(self, rules=rules)


@dataclass
class Round:
    """One choice that a search made: the options open to a model, and the one that won.

    Attributes
    ----------
    stage, step
        The number of the stage, from 0, and of the step in the whole search, from 1.
    mask
        The terms of the model before the choice.
    weights
        What turns the options' RSS into the costs that were compared.
    targets
        The model of each option, (options, terms). It is None if option 0 stays and option i + 1
        adds or drops term i.
    winner
        The number of the option that won.
    rss, new_rss
        The RSS of the current model, or of a screening test's smaller one, and that of the winner.
    blocked
        Whether an option was closed only for want of residual df.
    """

    stage: int
    step: int
    mask: Bools
    weights: Weights
    targets: Bools | None
    winner: int
    rss: float
    new_rss: float
    blocked: bool
    source: Menu | SubsetTree | Offer
    """The menu; the tree that `targets` are the contenders of; or how to rebuild a large menu."""
    term: int | None = None
    """The term that is screened, if any. `targets` are then the two models of its test."""
    returns: bool = False
    """Whether the winner leads back to an earlier model, which ends the stage."""
    refused: bool = False
    """Whether the stage ends without the winning move, because that leads to an earlier model."""

    @property
    def options(self) -> Menu | SubsetTree:
        """The round's menu or tree. A menu that was too large to keep is rebuilt."""
        return self.source(self.mask[None]) if callable(self.source) else self.source

    @property
    def moved(self) -> bool:
        """Whether the round counts as a step. A screening or a choice from a list always does."""
        return self.targets is not None or self.winner > 0 and not self.refused

    @property
    def comparisons(self) -> int:
        """The number of options that the winner was compared with."""
        if isinstance(self.source, SubsetTree):
            return len(self.source.subsets) - 1
        return int(self.weights.available.sum()) - 1

    def outcome(self, option: int) -> Bools:
        """Return a boolean for each term: whether it is in the model that `option` leads to."""
        return outcomes(self.mask[None], np.array([option]), self.targets)[0]


@dataclass(frozen=True)
class Search:
    """The record of a search at the response `y`.

    `rounds` holds each choice in order, and `selected` marks the terms of the final model. `rules`
    are those of the `plan`, each adapted to the terms selected before its stage.
    """

    plan: SearchPlan
    y: Floats
    rounds: list[Round]
    selected: Bools
    rules: list[Rule]

    @cached_property
    def selected_basis(self) -> Floats:
        """An orthonormal basis of the selected model, less what every model contains."""
        return self.plan.space.basis(self.selected)


def run(plan: SearchPlan, y: Floats, extra_rss: float = 0.0, rss_floor: float = 0.0) -> Search:
    """Run the search `plan` at the response `y`, and return its choices and the selected model.

    `y` must have been through `ModelSpace.adjust`. `extra_rss` is added to the RSS of every model
    when they are compared. A stepwise search is cut short at a model whose RSS is below
    `rss_floor`, where rounding would steer it. Raises `CycleError` if it would go round for ever.
    """
    point = Lines.point(y)
    common = np.array([[0.0], [0.0], [extra_rss]])
    mask = plan.start
    step = 1
    kept_cells = 0
    rounds: list[Round] = []
    rules: list[Rule] = []
    for stage, planned in enumerate(plan.rules):
        blame(f"The search takes many steps among {len(plan.space.live):,} columns.", "max_steps=")
        rule, mask = planned.begin(mask)
        rules.append(rule)
        first_step = step
        seen: set[bytes] = set()
        offers, fresh_offers = rule.menus_in_turn(), rule.menus()
        last = 0
        while rule.max_steps is None or step - first_step < rule.max_steps:
            tick("searching, step", step)
            if rule.max_steps is None and mask.tobytes() in seen:
                raise CycleError(
                    "The search runs in a circle. Lower alpha_enter, raise alpha_remove, "
                    "or set max_steps."
                )
            seen.add(mask.tobytes())
            for number in rule.order(len(offers), step - first_step, last):
                source = offers[number](mask[None])
                if isinstance(source, Menu):
                    menu = source
                else:
                    menu = source.contenders(replace(point, common=common), Incumbents())
                rss, changes = menu.changes(point, _FIRST, _FIRST)
                totals = rss[2, 0] + changes[2, 0]
                if menu.targets is None and totals[0] < rss_floor:
                    return Search(plan, y, rounds, mask, rules)
                winner = menu.weights.winner(rss + common, changes)
                kept_cells += menu.cells
                too_large_to_keep = menu.cells > 0 and kept_cells > _KEPT_CELLS
                round_ = Round(
                    stage=stage,
                    step=step,
                    mask=mask,
                    weights=menu.weights,
                    targets=menu.targets,
                    winner=winner,
                    rss=rss[2, 0],
                    new_rss=totals[winner],
                    blocked=bool(menu.blocked[0]),
                    source=fresh_offers[number] if too_large_to_keep else source,
                    term=menu.term,
                )
                rounds.append(round_)
                if round_.moved:
                    break
            else:
                break
            mask = menu.reached(mask[None], np.array([winner]))[0]
            step, last = step + 1, number
            if rule.circle is not None and mask.tobytes() in seen:
                mask = rule.end_of_circle(round_.mask, mask)
                round_.returns = True
                round_.refused = np.array_equal(mask, round_.mask)
                step -= round_.refused
                break
    return Search(plan, y, rounds, mask, rules)
