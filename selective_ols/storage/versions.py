"""The versions of the saved formats: one for results, and one for the objects that they return."""

from collections.abc import Callable, Mapping

from ..aliases import State
from .legacy import migrations
from .legacy.objects import from_former

FORMAT_VERSION = 11
OBJECT_VERSION = 9


def versioned(**parts: object) -> State:
    return {"object_version": OBJECT_VERSION, **parts}


def upgraded(state: State) -> State:
    """The state of a result or an estimator from any release, in the current version."""
    return _migrated(state, "format_version", migrations.OF_RESULTS, FORMAT_VERSION)


def upgraded_object(kind: str, state: object) -> State:
    """The state of this `kind` of object from any release, in the current version."""
    if not isinstance(state, dict) or "object_version" not in state:
        state = {"object_version": 1, **from_former(kind, state)}
    return _migrated(state, "object_version", migrations.OF_OBJECTS, OBJECT_VERSION)


def _migrated(
    state: State, key: str, steps: Mapping[int, Callable[[State], State]], current: int
) -> State:
    while (version := state.get(key, 0)) in steps:
        state = {**steps[version](state), key: version + 1}
    if version != current:
        raise ValueError(
            f"This was saved in {key.replace('_', ' ')} {version}, and this release reads up to "
            f"version {current}. Upgrade selective_ols."
        )
    return state
