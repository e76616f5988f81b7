"""A search's plan as plain data: the space of models, the first model and the rules.

It needs neither the formula nor the rows. A change to a key needs a new `OBJECT_VERSION`.
"""

from ..selection.criteria import Penalised, Test
from ..selection.jumps import Comparison, Exhaustive
from ..selection.rules import Rule, Stepwise
from ..selection.screen import Screen
from ..selection.search import SearchPlan
from ..selection.space import ModelSpace
from .design_state import State
from .shift_state import dump_shifts, load_shifts

_SPACE_KEYS = ("base", "blocks", "widths", "nobs", "margins", "intercept", "fixed")
_PENALISED_KEYS = ("name", "nobs", "per_column", "scale", "ebic_gamma", "candidates", "nuisance")
_TEST_KEYS = ("name", "nobs", "alpha_enter", "alpha_remove", "scale")


def dump_plan(plan: SearchPlan) -> State:
    return {
        "space": {key: getattr(plan.space, key) for key in _SPACE_KEYS},
        "start": plan.start,
        "rules": [_dump_rule(rule) for rule in plan.rules],
        "shifts": dump_shifts(plan.shifts),
    }


def load_plan(state: State) -> SearchPlan:
    space = ModelSpace.of_blocks(**state["space"])
    rules = [_load_rule(saved, space) for saved in state["rules"]]
    plan = SearchPlan(space, state["start"], rules)
    return plan if state["shifts"] is None else plan.with_shifts(load_shifts(state["shifts"]))


def _dump_rule(rule: Rule) -> State:
    is_test = isinstance(rule.criterion, Test)
    keys = _TEST_KEYS if is_test else _PENALISED_KEYS
    return {
        "direction": _direction(rule),
        "is_test": is_test,
        "criterion": {key: getattr(rule.criterion, key) for key in keys},
        "keep": rule.keep,
        "max_steps": rule.max_steps,
        "max_terms": rule.max_terms,
        "models": rule.models if isinstance(rule, Comparison) else None,
    }


def _direction(rule: Rule) -> str:
    if isinstance(rule, Comparison):
        return "comparison"
    if isinstance(rule, Exhaustive):
        return "exhaustive"
    if isinstance(rule, Screen):
        return "screen"
    if rule.adds and rule.drops:
        return "both"
    return "forward" if rule.adds else "backward"


def _load_rule(saved: State, space: ModelSpace) -> Rule:
    arguments, direction, keep = saved["criterion"], saved["direction"], saved["keep"]
    criterion = Test(**arguments) if saved["is_test"] else Penalised(**arguments)
    if direction == "comparison":
        return Comparison(space, criterion, keep, saved["models"])
    if direction == "exhaustive":
        return Exhaustive(space, criterion, keep, saved["max_terms"])
    if direction == "screen":
        assert isinstance(criterion, Test)
        return Screen(space, criterion, keep)
    return Stepwise(space, criterion, keep, direction, saved["max_steps"], saved["max_terms"])
