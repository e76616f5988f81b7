"""What statsmodels keeps in a test or a prediction, as plain data."""

from typing import Any

import pandas as pd
from scipy import stats

from .design_state import State, dump_index, load_index


def dump_attributes(holder: Any) -> State:
    """The public attributes. A SciPy distribution goes by its name, and an index by its labels."""
    state: State = {"values": {}, "distributions": {}, "indexes": {}}
    for name, value in vars(holder).items():
        if name.startswith("_"):
            continue
        if isinstance(value, stats.rv_continuous):
            state["distributions"][name] = value.name
        elif isinstance(value, pd.Index):
            state["indexes"][name] = dump_index(value)
        else:
            state["values"][name] = value
    return state


def load_attributes(state: State) -> dict[str, Any]:
    distributions = {name: getattr(stats, law) for name, law in state["distributions"].items()}
    indexes = {name: load_index(saved) for name, saved in state["indexes"].items()}
    return {**state["values"], **distributions, **indexes}
