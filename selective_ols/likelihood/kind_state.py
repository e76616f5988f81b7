"""A kind of model as plain data, so that a saved result outlives statsmodels' internals."""

import inspect
from types import ModuleType
from typing import Any

from statsmodels.genmod import families

from ..storage.design_state import State
from .kinds import ModelKind


def dump_kind(kind: ModelKind) -> State:
    return {"name": kind.name, "family": _dump(kind.family, families), "ties": kind.ties}


def load_kind(state: State) -> ModelKind:
    return ModelKind(state["name"], _load(state["family"], families), state["ties"])


def _dump(value: Any, module: ModuleType) -> Any:
    """One of `module`'s classes by its name and arguments; the user's own object as it is."""
    name = type(value).__name__
    if getattr(module, name, None) is not type(value):
        return value
    names = inspect.signature(type(value)).parameters
    arguments = {
        key: getattr(value, key) for key in names if key != "check_link" and hasattr(value, key)
    }
    if "link" in arguments:
        arguments["link"] = _dump(arguments["link"], families.links)
    return name, arguments


def _load(saved: Any, module: ModuleType) -> Any:
    if not isinstance(saved, tuple):
        return saved
    name, arguments = saved
    if "link" in arguments:
        arguments = {
            **arguments,
            "link": _load(arguments["link"], families.links),
            "check_link": False,
        }
    return getattr(module, name)(**arguments)
