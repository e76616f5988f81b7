"""True deviances, and the shifts that follow from them, as plain data."""

from ..selection.gains import Gain, ScreenedFits
from ..selection.shifts import Deviances, Rows, Shifts, ShiftTable
from .design_state import State

_GAIN_KEYS = ("term", "base", "basis", "axes", "origin")


def _dump_fits(fits: ScreenedFits | None) -> State | None:
    return None if fits is None else {"deviances": fits.deviances, "moves": fits.moves}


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
        "screened": _dump_fits(deviances.screened),
    }


def load_deviances(state: State | None) -> Deviances | None:
    if state is None:
        return None
    seen, toggled = Rows(**state["seen"]), Rows(**state["toggled"])
    screened = None if state["screened"] is None else ScreenedFits(**state["screened"])
    return Deviances(seen, toggled, state["listed_masks"], state["listed"], screened)


def dump_shifts(shifts: Shifts | None) -> State | None:
    if shifts is None:
        return None
    assert isinstance(shifts, ShiftTable)
    return {
        "seen": _dump_rows(shifts.seen),
        "of_terms": shifts.of_terms,
        "listed": shifts.listed,
        "screened": [{key: getattr(gain, key) for key in _GAIN_KEYS} for gain in shifts.screened],
    }


def load_shifts(state: State) -> ShiftTable:
    screened = [Gain(**saved) for saved in state["screened"]]
    return ShiftTable(Rows(**state["seen"]), state["of_terms"], state["listed"], screened)
