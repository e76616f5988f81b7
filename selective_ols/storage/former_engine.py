"""The engine's objects of releases 0.1.0 and 0.2.0, read as data; see `former_objects`."""

from typing import Any

import numpy as np

from .design_state import State


def former_estimates(tests: Any) -> State:
    saved = vars(tests)
    pivot = vars(saved["pivot"])
    event = vars(pivot["event"])
    search = vars(event["search"])
    pivot_name = type(saved["pivot"]).__name__.lower()
    return {
        "plan": former_plan(search["plan"]),
        "y": search["y"],
        "selected": search["selected"],
        "event": event["kind"],
        "event_terms": event["terms"],
        "pivot": pivot_name,
        "constants": _constants(pivot, pivot_name),
        "directions": pivot["directions"],
        "estimates": {key: saved[key] for key in ("usable", "estimate", "searched", "sd", "null")},
    }


def _constants(pivot: State, pivot_name: str) -> State:
    if "constants" in pivot:
        return dict(vars(pivot["constants"]))
    # 0.1.0 allowed for the df of sigma only where nothing was compared.
    setting = vars(pivot["setting"])
    return {**setting, "tail_df": setting["df"] if pivot_name == "unselected" else np.inf}


def former_plan(plan: Any) -> State:
    saved = vars(plan)
    return {
        "space": _space(vars(saved["space"])),
        "start": saved["start"],
        "rules": [_rule(vars(rule)) for rule in saved["rules"]],
    }


def _space(space: State) -> State:
    state = {key: space[key] for key in ("blocks", "widths", "nobs", "intercept", "fixed")}
    return {**state, "base": space["_base"], "margins": _margins(space)}


def _margins(space: State) -> list[list[int]]:
    if "margins" in space:
        return space["margins"]
    # 0.1.0 kept them only as the rows of a sparse matrix.
    if space["_contains"] is None:
        return [[] for _ in range(space["size"])]
    matrix = vars(space["_contains"])
    return [row.tolist() for row in np.split(matrix["indices"], matrix["indptr"][1:-1])]


def _rule(rule: State) -> State:
    criterion = vars(rule["criterion"])
    return {
        "direction": _direction(rule),
        "is_test": "alpha_enter" in criterion,
        "criterion": dict(criterion),
        "keep": rule["keep"],
        "max_steps": rule.get("max_steps", 1),
        "max_terms": rule.get("max_terms"),
        "models": rule.get("models"),
    }


def _direction(rule: State) -> str:
    if "models" in rule:
        return "comparison"
    if "adds" not in rule:
        return "exhaustive"
    if rule["adds"] and rule["drops"]:
        return "both"
    return "forward" if rule["adds"] else "backward"


def former_round(round_: Any) -> State:
    record = dict(vars(round_))
    weights, source = record.pop("weights"), record.pop("source")
    is_tree = "subsets" in vars(source)
    return {"record": record, "weights": dict(vars(weights)), "listed": not is_tree}
