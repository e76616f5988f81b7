"""A search's specification as plain data, under a format version."""

from ..fitting.options import Stage
from ..fitting.specification import SearchSpec
from .design_state import State, dump_design, load_design
from .versions import FORMAT_VERSION

_STAGE_KEYS = (
    "direction", "criterion", "alpha_enter", "alpha_remove", "max_steps", "penalty", "scale",
    "ebic_gamma", "keep", "models", "max_terms",
)  # fmt: skip


def dump_spec(spec: SearchSpec) -> State:
    return {
        "format_version": FORMAT_VERSION,
        **dump_design(spec.design),
        "stages": [{key: getattr(stage, key) for key in _STAGE_KEYS} for stage in spec.stages],
        "start": spec.start,
        "randomize": spec.randomize,
        "seed": spec.seed,
        "hasconst": spec.hasconst,
        "information_nobs": spec.information_nobs,
    }


def load_spec(state: State) -> SearchSpec:
    """`state` is in the current version; see `versions.upgraded`."""
    design = load_design(state)
    stages = tuple(Stage(**stage) for stage in state["stages"])
    return SearchSpec(
        design,
        stages,
        state["start"],
        state["randomize"],
        state["seed"],
        state["hasconst"],
        state["information_nobs"],
    )
