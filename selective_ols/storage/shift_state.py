"""True deviances, and the shifts that follow from them, as plain data."""

from ..selection.shifts import Deviances, Rows, Shifts, ShiftTable
from .design_state import State


def _dump_rows(rows: Rows) -> State:
    return {"masks": rows.masks, "values": rows.values}


def dump_deviances(deviances: Deviances | None) -> State | None:
    if deviances is None:
        return None
    return {
        "seen": _dump_rows(deviances.seen),
        "toggled": _dump_rows(deviances.toggled),
        "listed_masks": deviances.listed_masks,
        "listed": deviances.listed,
    }


def load_deviances(state: State | None) -> Deviances | None:
    if state is None:
        return None
    seen, toggled = Rows(**state["seen"]), Rows(**state["toggled"])
    return Deviances(seen, toggled, state["listed_masks"], state["listed"])


def dump_shifts(shifts: Shifts | None) -> State | None:
    if shifts is None:
        return None
    assert isinstance(shifts, ShiftTable)
    return {"seen": _dump_rows(shifts.seen), "of_terms": shifts.of_terms, "listed": shifts.listed}


def load_shifts(state: State) -> ShiftTable:
    return ShiftTable(Rows(**state["seen"]), state["of_terms"], state["listed"])
