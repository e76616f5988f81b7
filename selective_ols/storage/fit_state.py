"""What a fit adds to its search's state: the options and the reduced data."""

import numpy as np

from ..design.reduction import Reduction
from ..fitting.linear import search_and_test
from ..fitting.options import FitOptions
from ..fitting.selected import ReducedData
from ..fitting.selective_tests import SelectiveTests
from ..fitting.specification import SearchSpec
from .design_state import State


def dump_tests(tests: SelectiveTests) -> State:
    reduction = tests.selected.data.reduction
    return {
        "conditioning": tests.options.conditioning,
        "sigma": tests.options.sigma,
        "beta": tests.options.beta,
        "reduced_columns": reduction.columns,
        "reduced_responses": reduction.responses,
        "selected": tests.selected.mask,
    }


def load_tests(spec: SearchSpec, state: State) -> SelectiveTests:
    """Repeat the search on the reduced data, and check that it selects the saved model."""
    reduction = Reduction(state["reduced_columns"], state["reduced_responses"])
    options = FitOptions(state["conditioning"], state["sigma"], state["beta"])
    tests = search_and_test(ReducedData(spec, spec.plan(reduction.columns), reduction), options)
    if not np.array_equal(tests.selected.mask, state["selected"]):
        raise ValueError(
            "The saved search selects another model on this machine: a comparison was tied to "
            "rounding error. Fit it again."
        )
    return tests
