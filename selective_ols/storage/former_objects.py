"""What releases 0.1.0 and 0.2.0 pickled of a returned object, as a state of object version 1.

Those releases pickled the object's attributes, and with them the whole graph of internal
objects. `former_names` lets that graph be built. Here it is read as data: through ``vars``,
never through a method or a property, since its classes may be stand-ins or have changed.

Both ends are fixed for good: the names read are those of the releases, and the keys written
are those of version 1. A later version migrates from there, and leaves this file alone.
"""

from collections.abc import Callable
from typing import Any

from .design_state import State
from .former_engine import former_estimates, former_plan, former_round
from .former_spec import former_spec


def from_former(kind: str, saved: Any) -> State:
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
        "tests": None if tests is None else former_estimates(tests),
        "progress": saved["_progress"],
    }


def _prediction(saved: State) -> State:
    return {**_contrast(saved), "as_plain": saved.get("_as_plain", False)}


def _explanation(saved: State) -> State:
    return {**saved, "edges": saved["edges"].to_dict("index")}


def _constraint(saved: State) -> State:
    """Its fits stay as they are, to be read once for all the constraints that share them."""
    return {name.removeprefix("_"): value for name, value in saved.items()}


def _constraints(saved: State) -> State:
    return {"fits": saved["_fits"], "rounds": [former_round(r) for r in saved["_rounds"]]}


def _fits(fits: Any) -> State:
    saved = vars(fits)
    if "problem" in saved:  # 0.1.0
        return {"spec": former_spec(saved["problem"]), "plan": None}
    plan = vars(saved["_search"])["plan"]
    return {"spec": former_spec(saved["spec"]), "plan": former_plan(plan)}


_READERS: dict[str, Callable[[Any], State]] = {
    "contrast": _contrast,
    "prediction": _prediction,
    "explanation": _explanation,
    "constraint": _constraint,
    "constraints": _constraints,
    "fits": _fits,
}
