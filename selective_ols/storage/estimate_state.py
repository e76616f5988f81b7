"""The inference behind a t test or a prediction, as plain data.

A state holds what the engine starts from: the plan, the response that was searched, and each
estimate's line. Loading repeats the search, and regions are traced again when they are needed.
"""

import numpy as np

from ..inference.conditional import Conditional, Hybrid, Unselected
from ..inference.exact import Exact
from ..inference.hypotheses import EstimateTests
from ..inference.pivot import Pivot, PivotConstants
from ..inference.randomized import Randomized
from ..inference.regions import SelectionEvent
from ..selection.search import Search, run
from .design_state import State
from .fit_state import check_same_model
from .plan_state import dump_plan, load_plan

_PIVOTS: dict[str, type[Pivot]] = {
    "conditional": Conditional,
    "hybrid": Hybrid,
    "exact": Exact,
    "randomized": Randomized,
    "unselected": Unselected,
}
_PIVOT_NAMES = {pivot: name for name, pivot in _PIVOTS.items()}
_CONSTANT_KEYS = ("sigma", "df", "unit", "full_rank", "beta", "randomize", "noise", "tail_df")
_ESTIMATE_KEYS = ("usable", "estimate", "searched", "sd", "null")


def dump_estimates(tests: EstimateTests) -> State:
    pivot, event = tests.pivot, tests.pivot.event
    return {
        "plan": dump_plan(event.search.plan),
        "y": event.search.y,
        "selected": event.search.selected,
        "event": event.kind,
        "event_terms": event.terms,
        "pivot": _PIVOT_NAMES[type(pivot)],
        "constants": {key: getattr(pivot.constants, key) for key in _CONSTANT_KEYS},
        "directions": pivot.directions,
        "estimates": {key: getattr(tests, key) for key in _ESTIMATE_KEYS},
    }


def load_estimates(state: State) -> EstimateTests:
    event = SelectionEvent(_repeat_search(state), state["event"], state["event_terms"])
    constants = PivotConstants(**state["constants"])
    pivot = _PIVOTS[state["pivot"]](constants, event, state["directions"])
    return EstimateTests(pivot, **state["estimates"])


def _repeat_search(state: State) -> Search:
    # A search that met its floor gave no result, so a saved one needs none.
    search = run(load_plan(state["plan"]), state["y"], rss_floor=-np.inf)
    check_same_model(search.selected, state)
    return search
