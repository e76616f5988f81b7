"""A search's specification, and the options of its fit, as plain data."""

import numpy as np

from ..aliases import Bools, State
from ..inference.errors import Sandwich
from ..reduced_problem.covariance import Covariance
from ..reduced_problem.options import FitOptions, Stage
from ..reduced_problem.procedures import Procedure
from ..reduced_problem.selective_tests import SelectiveTests
from ..reduced_problem.specification import SearchSpec

_STAGE_KEYS = (
    "direction", "criterion", "alpha_enter", "alpha_remove", "max_steps", "penalty", "scale",
    "ebic_gamma", "keep", "models", "max_terms", "scope",
)  # fmt: skip


def _dump_stage(stage: Stage) -> State:
    procedure = None if stage.procedure is None else vars(stage.procedure)
    return {**{key: getattr(stage, key) for key in _STAGE_KEYS}, "procedure": procedure}


def _load_stage(state: State) -> Stage:
    procedure = None if state["procedure"] is None else Procedure(**state["procedure"])
    return Stage(**{key: state[key] for key in _STAGE_KEYS}, procedure=procedure)


def dump_spec(spec: SearchSpec) -> State:
    return {
        "stages": [_dump_stage(stage) for stage in spec.stages],
        "start": spec.start,
        "randomize": spec.randomize,
        "seed": spec.seed,
    }


def load_spec(state: State) -> SearchSpec:
    stages = tuple(_load_stage(stage) for stage in state["stages"])
    return SearchSpec(stages, state["start"], state["randomize"], state["seed"])


def dump_tests(tests: SelectiveTests, with_rows: bool) -> State:
    """Return the fit's options, any robust error model and the selected model as plain data.

    The model is a boolean for each term. The rows' cluster labels are included only `with_rows`.
    """
    options = tests.options
    return {
        "conditioning": options.conditioning,
        "sigma": options.sigma,
        "beta": options.beta,
        "options": {"use_t": options.use_t, "format_1": options.format_1},
        "covariance": _dump_covariance(options.covariance, with_rows),
        "sandwich": vars(tests.full_errors) if isinstance(tests.full_errors, Sandwich) else None,
        "selected": tests.model.mask,
    }


def _dump_covariance(covariance: Covariance | None, with_rows: bool) -> State | None:
    if covariance is None:
        return None
    return {**vars(covariance), "groups": covariance.groups if with_rows else None}


def load_options(state: State) -> FitOptions:
    """Return the fit's options from a `state` that has the keys of `dump_tests`."""
    covariance = None if state["covariance"] is None else Covariance(**state["covariance"])
    more = state["options"]
    return FitOptions(
        state["conditioning"], state["sigma"], state["beta"], covariance=covariance, **more
    )


def load_sandwich(state: State) -> Sandwich | None:
    """Return the robust error model that `dump_tests` saved in `state`; None if it had none."""
    return None if state["sandwich"] is None else Sandwich(**state["sandwich"])


def check_same_model(selected: Bools, state: State) -> None:
    """Raise ValueError unless `selected` is the model that was saved in `state`.

    `selected` has a boolean for each term, and comes from running the saved search again.
    """
    if not np.array_equal(selected, state["selected"]):
        raise ValueError(
            "The saved search selects another model on this machine: a comparison was tied to "
            "rounding error. Fit it again."
        )
