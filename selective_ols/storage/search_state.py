"""A search's specification as plain data."""

from ..fitting.options import Stage
from ..fitting.specification import SearchSpec
from .design_state import State

_STAGE_KEYS = (
    "direction", "criterion", "alpha_enter", "alpha_remove", "max_steps", "penalty", "scale",
    "ebic_gamma", "keep", "models", "max_terms",
)  # fmt: skip


def dump_spec(spec: SearchSpec) -> State:
    return {
        "stages": [{key: getattr(stage, key) for key in _STAGE_KEYS} for stage in spec.stages],
        "start": spec.start,
        "randomize": spec.randomize,
        "seed": spec.seed,
    }


def load_spec(state: State) -> SearchSpec:
    stages = tuple(Stage(**stage) for stage in state["stages"])
    return SearchSpec(stages, state["start"], state["randomize"], state["seed"])
