"""What a fit adds to its search's state: the options and the reduced data."""

import numpy as np

from ..design.reduction import Reduction
from ..fitting.covariance import Covariance
from ..fitting.options import FitOptions
from ..fitting.selective_tests import SelectiveTests
from ..inference.errors import Sandwich
from .design_state import State


def _dump_covariance(covariance: Covariance | None, with_rows: bool) -> State | None:
    if covariance is None:
        return None
    return {**vars(covariance), "groups": covariance.groups if with_rows else None}


def load_options(state: State) -> FitOptions:
    covariance = state["covariance"] and Covariance(**state["covariance"])
    more = state["options"]
    return FitOptions(
        state["conditioning"], state["sigma"], state["beta"], covariance=covariance, **more
    )


def load_sandwich(state: State) -> Sandwich | None:
    return state["sandwich"] and Sandwich(**state["sandwich"])


def dump_tests(tests: SelectiveTests, with_rows: bool) -> State:
    reduction = tests.selected.data.reduction
    return {
        "conditioning": tests.options.conditioning,
        "sigma": tests.options.sigma,
        "beta": tests.options.beta,
        "options": {"use_t": tests.options.use_t, "format_1": tests.options.format_1},
        "covariance": _dump_covariance(tests.options.covariance, with_rows),
        "sandwich": vars(tests.full_errors) if isinstance(tests.full_errors, Sandwich) else None,
        "reduced_columns": reduction.columns,
        "reduced_responses": reduction.responses,
        "baseline": reduction.baseline,
        "has_constant": reduction.has_constant,
        "selected": tests.selected.mask,
    }


def load_reduction(state: State) -> Reduction:
    return Reduction(
        state["reduced_columns"],
        state["reduced_responses"],
        state["baseline"],
        state["has_constant"],
    )


def check_same_model(tests: SelectiveTests, state: State) -> None:
    """Loading repeats the search on the reduced data, and it must select the saved model."""
    if not np.array_equal(tests.selected.mask, state["selected"]):
        raise ValueError(
            "The saved search selects another model on this machine: a comparison was tied to "
            "rounding error. Fit it again."
        )
