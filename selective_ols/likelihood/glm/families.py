"""statsmodels' GLM families as plain data."""

import copy
import inspect
from functools import cache
from types import ModuleType
from typing import Any

from scipy import stats
from statsmodels.genmod import families

from ...aliases import State


def own_copy(family: families.Family) -> families.Family:
    """Return a copy of `family` for one model, since statsmodels stores binomial trials in it."""
    family = copy.copy(family)
    if isinstance(family, families.Binomial):
        family.n = 1
    return family


def has_own_variance(family: families.Family) -> bool:
    """Whether the user has replaced the variance function of one of statsmodels' families."""
    saved = _dump(family, families)
    if not isinstance(saved, tuple):
        return False
    usual = _load(saved, families).variance
    return type(usual) is not type(family.variance) or vars(usual) != vars(family.variance)


def dump_family(family: families.Family) -> State:
    variance = family.variance if has_own_variance(family) else None
    return {"family": _dump(family, families), "variance": variance}


def load_family(state: Any) -> families.Family:
    family = _load(state["family"], families)
    if state.get("variance") is not None:
        family.variance = state["variance"]
    return family


def _dump(value: Any, module: ModuleType) -> Any:
    """Return the class name and arguments of `value`, or `value` if its class is not `module`'s."""
    name = type(value).__name__
    if getattr(module, name, None) is not type(value):
        return value
    names = _parameters(value.__class__)
    arguments = {
        key: getattr(value, key) for key in names if key != "check_link" and hasattr(value, key)
    }
    if type(arguments.get("dbn")) is type(stats.norm):
        del arguments["dbn"]  # It is the default, and would bring SciPy's internals into the file.
    if "link" in arguments:
        arguments["link"] = _dump(arguments["link"], families.links)
    return name, arguments


@cache
def _parameters(kind: type) -> list[str]:
    return list(inspect.signature(kind).parameters)


def _load(saved: Any, module: ModuleType) -> Any:
    """Return the family or link of `module` that `_dump` turned into `saved`."""
    if not isinstance(saved, tuple):
        return saved
    name, arguments = saved
    if "link" in arguments:
        link = _load(arguments["link"], families.links)
        arguments = {**arguments, "link": link, "check_link": False}
    return getattr(module, name)(**arguments)
