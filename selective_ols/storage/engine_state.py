"""The engine's objects as plain data: shifts, a plan, a round, and the tests of estimates.

They need neither the formula nor the rows. A state holds what the engine starts from, so loading
repeats the search, and regions are traced again when they are needed. A change to a key needs a
new `OBJECT_VERSION`.
"""

from typing import NoReturn

import numpy as np

from ..aliases import Bools, State
from ..inference.conditional import Conditional, Hybrid, Unselected
from ..inference.exact import Exact
from ..inference.hypotheses import EstimateTests
from ..inference.pivot import Pivot, PivotConstants
from ..inference.probes import Probes
from ..inference.probing import Probed, ProbedEvent, ProbedHybrid
from ..inference.randomized import Randomized
from ..inference.regions import SelectionEvent
from ..selection.criteria import Penalised, Test
from ..selection.gains import Gain, ScreenedFits
from ..selection.jumps import Comparison, Exhaustive
from ..selection.menus import Weights
from ..selection.ranking import Ranking
from ..selection.rules import Offer, Rule, Stepwise
from ..selection.screen import Screen
from ..selection.search import Round, Search, SearchPlan, run
from ..selection.shifts import ByModel, Deviances, Shifts, ShiftTable
from ..selection.space import ModelSpace
from ..selection.subsets import SubsetTree
from .search_state import check_same_model

_GAIN_KEYS = ("term", "base", "basis", "axes", "origin")
_SPACE_KEYS = ("base", "blocks", "widths", "nobs", "margins", "intercept", "fixed")
_PENALISED_KEYS = ("name", "nobs", "per_column", "scale", "ebic_gamma", "candidates", "nuisance")
_TEST_KEYS = ("name", "nobs", "alpha_enter", "alpha_remove", "scale", "by_pvalue", "removal")
_ROUND_KEYS = (
    "stage", "step", "mask", "targets", "winner", "rss", "new_rss", "blocked", "term", "returns",
    "refused",
)  # fmt: skip
_WEIGHT_KEYS = ("available", "weight", "base", "offset", "ranks")
_CONSTANT_KEYS = ("sigma", "df", "unit", "full_rank", "beta", "randomize", "noise", "tail_df")
_ESTIMATE_KEYS = ("usable", "estimate", "searched", "sd", "null")


def _dump_fits(fits: ScreenedFits | None) -> State | None:
    keys = "deviances", "moves", "statistics", "stretches"
    return None if fits is None else {key: getattr(fits, key) for key in keys}


def _dump_by_model(rows: ByModel) -> State:
    return {"masks": rows.masks, "values": rows.values}


def _dump_statistics(table: Deviances | ShiftTable) -> State:
    """Return the "statistics" and "dispersions" of `table` as plain data, under those keys."""
    return {
        "statistics": {name: _dump_by_model(rows) for name, rows in table.statistics.items()},
        "dispersions": None if table.dispersions is None else _dump_by_model(table.dispersions),
    }


def _load_statistics(state: State) -> tuple[dict[str, ByModel], ByModel | None]:
    """Return the table of each test's values by its name, and any of the models' dispersions."""
    dispersions = None if state["dispersions"] is None else ByModel(**state["dispersions"])
    return {name: ByModel(**rows) for name, rows in state["statistics"].items()}, dispersions


def dump_deviances(deviances: Deviances | None) -> State | None:
    if deviances is None:
        return None
    return {
        "seen": _dump_by_model(deviances.seen),
        "toggled": _dump_by_model(deviances.toggled),
        "listed_masks": deviances.listed_masks,
        "listed": deviances.listed,
        "screened": _dump_fits(deviances.screened),
        **_dump_statistics(deviances),
    }


def load_deviances(state: State | None) -> Deviances | None:
    if state is None:
        return None
    seen, toggled = ByModel(**state["seen"]), ByModel(**state["toggled"])
    screened = None if state["screened"] is None else ScreenedFits(**state["screened"])
    listed = state["listed_masks"], state["listed"]
    return Deviances(seen, toggled, *listed, screened, *_load_statistics(state))


def dump_shifts(shifts: Shifts | None) -> State | None:
    """Return as plain data the constants that make a search by RSS follow the true deviances.

    `shifts` must be a `ShiftTable`, or None, which is returned as it is.
    """
    if shifts is None:
        return None
    assert isinstance(shifts, ShiftTable)
    return {
        "seen": _dump_by_model(shifts.seen),
        "of_terms": shifts.of_terms,
        "listed": shifts.listed,
        "screened": [{key: getattr(gain, key) for key in _GAIN_KEYS} for gain in shifts.screened],
        **_dump_statistics(shifts),
    }


def load_shifts(state: State) -> ShiftTable:
    screened = [Gain(**saved) for saved in state["screened"]]
    seen, statistics = ByModel(**state["seen"]), _load_statistics(state)
    return ShiftTable(seen, state["of_terms"], state["listed"], screened, *statistics)


def dump_plan(plan: SearchPlan) -> State:
    """Return a search that is ready to run as plain data: its terms, first model and rules."""
    return {
        "space": {key: getattr(plan.space, key) for key in _SPACE_KEYS},
        "start": plan.start,
        "rules": [_dump_rule(rule) for rule in plan.rules],
        "shifts": dump_shifts(plan.shifts),
    }


def load_plan(state: State) -> SearchPlan:
    space = ModelSpace.of_blocks(**state["space"])
    rules = [_load_rule(saved, space) for saved in state["rules"]]
    for rule, saved in zip(rules, state["rules"], strict=True):
        rule.restart = saved["restart"]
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
        "first_turn": rule.first_turn,
        "circle": rule.circle,
        "restart": rule.restart,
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
    options = {key: saved[key] for key in ("max_steps", "max_terms", "first_turn", "circle")}
    return Stepwise(space, criterion, keep, direction, **options)


def dump_ranking(ranking: Ranking | None) -> State | None:
    if ranking is None:
        return None
    return {**vars(ranking), "test": {key: getattr(ranking.test, key) for key in _TEST_KEYS}}


def load_ranking(state: State | None) -> Ranking | None:
    return None if state is None else Ranking(**{**state, "test": Test(**state["test"])})


def dump_round(round_: Round) -> State:
    """Return the record of one step of a search as plain data, for `load_round`."""
    return {
        "record": {key: getattr(round_, key) for key in _ROUND_KEYS},
        "weights": {key: getattr(round_.weights, key) for key in _WEIGHT_KEYS},
        "ranking": dump_ranking(round_.weights.ranking),
        "listed": not isinstance(round_.source, SubsetTree),
    }


def load_round(state: State, plan: SearchPlan | None) -> Round:
    """Return the record of one step of a search, from the `state` that `dump_round` gave.

    It can name the comparisons that were made, but cannot compute their criteria again. `plan`, the
    search that it belongs to, is needed only for a best-subset step whose models were too many to
    list.
    """
    record = state["record"]
    source: Offer | SubsetTree = _no_menu
    if not state["listed"]:
        assert plan is not None
        rule, _ = plan.rules[record["stage"]].begin(record["mask"])
        assert isinstance(rule, Exhaustive)
        source = rule.tree(record["mask"])
    weights = Weights(**state["weights"], ranking=load_ranking(state["ranking"]))
    return Round(**record, weights=weights, source=source)


def _no_menu(masks: Bools) -> NoReturn:
    """Raise NotImplementedError, in place of the function that scores a step's options."""
    raise NotImplementedError("A saved round is a record, and has no costs for its options again.")


_PIVOTS: dict[str, type[Pivot]] = {
    "conditional": Conditional,
    "hybrid": Hybrid,
    "exact": Exact,
    "randomized": Randomized,
    "unselected": Unselected,
    "probed": Probed,
    "probed hybrid": ProbedHybrid,
}
_PIVOT_NAMES = {pivot: name for name, pivot in _PIVOTS.items()}


def dump_estimates(tests: EstimateTests) -> State:
    """Return the selective tests of some estimates as plain data, with the search behind them."""
    pivot, event = tests.pivot, tests.pivot.event
    return {
        "plan": dump_plan(event.search.plan),
        "y": event.search.y,
        "selected": event.search.selected,
        "event": event.kind,
        "event_terms": event.terms,
        "probes": event.probes.state() if isinstance(event, ProbedEvent) else None,
        "pivot": _PIVOT_NAMES[type(pivot)],
        "constants": {key: getattr(pivot.constants, key) for key in _CONSTANT_KEYS},
        "directions": pivot.directions,
        "estimates": {key: getattr(tests, key) for key in _ESTIMATE_KEYS},
    }


def load_estimates(state: State) -> EstimateTests:
    """Return the tests that `dump_estimates` saved, by running their search again.

    Raise ValueError if that now selects another model.
    """
    event = SelectionEvent(_repeat_search(state), state["event"], state["event_terms"])
    if state.get("probes") is not None:
        event = ProbedEvent(**vars(event), probes=Probes.from_state(state["probes"]))
    constants = PivotConstants(**state["constants"])
    pivot = _PIVOTS[state["pivot"]](constants, event, state["directions"])
    return EstimateTests(pivot, **state["estimates"])


def _repeat_search(state: State) -> Search:
    # A search that met its floor gave no result, so a saved one needs none.
    search = run(load_plan(state["plan"]), state["y"], rss_floor=-np.inf)
    check_same_model(search.selected, state)
    return search
