"""The record of one round of a search as plain data: its options, their weights, the winner."""

from typing import NoReturn

from ..arrays import Bools
from ..selection.jumps import Exhaustive
from ..selection.menus import Weights
from ..selection.rules import Offer
from ..selection.search import Round, SearchPlan
from ..selection.subset_tree import SubsetTree
from .design_state import State

_ROUND_KEYS = ("stage", "step", "mask", "targets", "winner", "rss", "new_rss", "blocked", "term")
_WEIGHT_KEYS = ("available", "weight", "base", "offset", "ranks")


def dump_round(round_: Round) -> State:
    return {
        "record": {key: getattr(round_, key) for key in _ROUND_KEYS},
        "weights": {key: getattr(round_.weights, key) for key in _WEIGHT_KEYS},
        "listed": not isinstance(round_.source, SubsetTree),
    }


def load_round(state: State, plan: SearchPlan | None) -> Round:
    """A round that names its comparisons. Only subsets too many to list need the `plan`."""
    record = state["record"]
    source: Offer | SubsetTree = _no_menu
    if not state["listed"]:
        assert plan is not None
        rule = plan.rules[record["stage"]]
        assert isinstance(rule, Exhaustive)
        source = rule.tree(record["mask"])
    return Round(**record, weights=Weights(**state["weights"]), source=source)


def _no_menu(masks: Bools) -> NoReturn:
    raise NotImplementedError("A saved round is a record, and has no costs for its options again.")
