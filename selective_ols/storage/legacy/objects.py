"""What releases 0.1.0 and 0.2.0 pickled of a returned object, as a state of object version 1.

Those releases pickled the object's attributes, and with them the whole graph of internal
objects. `names` lets that graph be built. Here it is read as data: through ``vars``,
never through a method or a property, since its classes may be stand-ins or have changed.

Both ends are fixed for good: the names read are those of the releases, and the keys written
are those of version 1. A later version migrates from there, and leaves this file alone.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...aliases import Floats, State
from ...compat import contrast_matrix


def from_former(kind: str, saved: Any) -> State:
    """Return what release 0.1.0 or 0.2.0 pickled of an object, as a dict of object version 1.

    `kind` is "contrast", "prediction", "explanation", "constraint", "constraints" or "fits".
    `saved` is the object's attributes as a dict or, for "fits", the unpickled object itself.
    """
    return _READERS[kind](saved)


def _contrast(saved: State) -> State:
    public = {name: value for name, value in saved.items() if not name.startswith("_")}
    distribution = public.pop("dist")
    tests = saved["_tests"]
    return {
        "attributes": {
            "values": public,
            "distributions": {"dist": distribution.name},
            "indexes": {},
        },
        "tests": None if tests is None else _estimates(tests),
        "progress": saved["_progress"],
    }


def _prediction(saved: State) -> State:
    return {**_contrast(saved), "as_plain": saved.get("_as_plain", False)}


def _explanation(saved: State) -> State:
    return {**saved, "edges": saved["edges"].to_dict("index")}


def _constraint(saved: State) -> State:
    """Return an old constraint's `saved` attributes, without the underscore that begins a name.

    The object under "fits" is not converted, so that constraints can go on sharing it.
    """
    return {name.removeprefix("_"): value for name, value in saved.items()}


def _constraints(saved: State) -> State:
    return {"fits": saved["_fits"], "rounds": [_round(r) for r in saved["_rounds"]]}


def _fits(fits: object) -> State:
    saved = vars(fits)
    if "problem" in saved:  # 0.1.0
        return {"spec": _spec(saved["problem"]), "plan": None}
    plan = vars(saved["_search"])["plan"]
    return {"spec": _spec(saved["spec"]), "plan": _plan(plan)}


_READERS: dict[str, Callable[[Any], State]] = {
    "contrast": _contrast,
    "prediction": _prediction,
    "explanation": _explanation,
    "constraint": _constraint,
    "constraints": _constraints,
    "fits": _fits,
}


def _estimates(tests: object) -> State:
    saved = vars(tests)
    pivot = vars(saved["pivot"])
    event = vars(pivot["event"])
    search = vars(event["search"])
    pivot_name = type(saved["pivot"]).__name__.lower()
    return {
        "plan": _plan(search["plan"]),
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


def _plan(plan: object) -> State:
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


def _round(round_: object) -> State:
    record = dict(vars(round_))
    weights, source = record.pop("weights"), record.pop("source")
    is_tree = "subsets" in vars(source)
    return {"record": record, "weights": dict(vars(weights)), "listed": not is_tree}


def _spec(spec: object) -> State:
    """Return an old search's design and stages in format version 2, for `versions.upgraded`.

    Only constraints held one. They evaluate no new data, so the names and transforms that the
    formula's expressions use are left out.
    """
    saved = vars(spec)
    return {
        "format_version": 2,
        **_design(vars(saved["design"])),
        "stages": [{"max_terms": None, **vars(stage)} for stage in saved["stages"]],
        **{key: saved[key] for key in ("start", "randomize", "seed", "hasconst")},
        "information_nobs": saved.get("information_nobs"),
    }


def _design(design: State) -> State:
    index = design["index"]
    return {
        "response": _variable(design["response"]),
        "variables": [_variable(variable) for variable in design["variables"].values()],
        "index": {
            "values": index,
            "names": list(index.names),
            "multi": isinstance(index, pd.MultiIndex),
        },
        **{key: design[key] for key in ("terms", "weights", "notes", "log_weights", "used")},
        "rows_given": _rows_given(design),
        "coded_beside": design.get("coded_beside", []),
        "sources": [],
        **{key: design.get(key, {}) for key in ("extras", "together", "implied")},
    }


def _rows_given(design: State) -> int:
    if "rows_given" in design:
        return design["rows_given"]
    return 0 if design["frame"] is None else len(design["frame"])  # 0.1.0


def _variable(saved: object) -> State:
    variable = vars(saved)
    expression = vars(variable["expression"])
    return {
        **{key: expression[key] for key in ("name", "code", "columns", "numeric", "per_row")},
        "scope": {},
        "transforms": {},
        "values": variable["values"],
        "levels": variable["levels"],
        "codings": _codings(variable["levels"], variable["contrast"]),
    }


def _codings(levels: Sequence[Hashable] | None, contrast: object) -> list[tuple[Floats, list[str]]]:
    """Return a factor's reduced and full contrasts, as (matrix, column suffixes) pairs.

    They are computed anew from its `levels` and its patsy `contrast`, since patsy's contrast
    matrices cannot be pickled. A numeric variable, whose `levels` are None, gets an empty list.
    """
    if levels is None:
        return []
    codings = (contrast_matrix(levels, contrast, full) for full in (False, True))
    return [(coding.matrix, list(coding.column_suffixes)) for coding in codings]
