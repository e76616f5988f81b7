"""The versions of the saved formats: one for results, and one for the objects that they return."""

from collections.abc import Callable, Mapping

from ..aliases import State
from .legacy import migrations
from .legacy.objects import from_former

FORMAT_VERSION = 12
OBJECT_VERSION = 9


def versioned(**parts: object) -> State:
    """Return `parts` as a dict to be saved, with the current "object_version" added."""
    return {"object_version": OBJECT_VERSION, **parts}


def upgraded(state: State) -> State:
    """Return the saved dict of a result or an estimator, converted to the current format.

    Raise ValueError if its version is unknown, as when a later release saved it.
    """
    return _migrated(state, "format_version", migrations.OF_RESULTS, FORMAT_VERSION)


def upgraded_object(kind: str, state: object) -> State:
    """Return the saved `state` of an object that a result returns, in the current format.

    A state without a version is from release 0.1.0 or 0.2.0, and is read by `from_former` as this
    `kind` of object, such as "contrast". Raise ValueError if the version is unknown.
    """
    if not isinstance(state, dict) or "object_version" not in state:
        state = {"object_version": 1, **from_former(kind, state)}
    return _migrated(state, "object_version", migrations.OF_OBJECTS, OBJECT_VERSION)


def _migrated(
    state: State, key: str, steps: Mapping[int, Callable[[State], State]], current: int
) -> State:
    """Return `state` upgraded to the version `current`, or raise ValueError if it cannot be.

    ``state[key]`` is its version, and ``steps[v]`` converts a state from version v to v + 1.
    """
    while (version := state.get(key, 0)) in steps:
        state = {**steps[version](state), key: version + 1}
    if version != current:
        raise ValueError(
            f"This was saved in {key.replace('_', ' ')} {version}, and this release reads up to "
            f"version {current}. Upgrade selective_ols."
        )
    return state
