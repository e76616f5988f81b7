"""A search's specification of release 0.1.0 or 0.2.0, read as data; see `former_objects`.

The result is a state of format version 2, which `versions.upgraded` takes from there. Only
constraints held a specification. They evaluate no new data, so what does that is left out.
"""

from typing import Any

import pandas as pd
from patsy import Treatment
from patsy.contrasts import code_contrast_matrix

from .design_state import State


def former_spec(spec: Any) -> State:
    saved = vars(spec)
    return {
        "format_version": 2,
        **_design(vars(saved["design"])),
        "stages": [{"max_terms": None, **vars(stage)} for stage in saved["stages"]],
        **{key: saved[key] for key in ("start", "randomize", "seed", "hasconst")},
        "information_nobs": saved.get("information_nobs"),
    }


def _design(design: State) -> State:
    index = design["index"]
    return {
        "response": _variable(design["response"]),
        "variables": [_variable(variable) for variable in design["variables"].values()],
        "index": {
            "values": index,
            "names": list(index.names),
            "multi": isinstance(index, pd.MultiIndex),
        },
        **{key: design[key] for key in ("terms", "weights", "notes", "log_weights", "used")},
        "rows_given": _rows_given(design),
        "coded_beside": design.get("coded_beside", []),
        "sources": [],
        **{key: design.get(key, {}) for key in ("extras", "together", "implied")},
    }


def _rows_given(design: State) -> int:
    if "rows_given" in design:
        return design["rows_given"]
    return 0 if design["frame"] is None else len(design["frame"])  # 0.1.0


def _variable(saved: Any) -> State:
    variable = vars(saved)
    expression = vars(variable["expression"])
    return {
        **{key: expression[key] for key in ("name", "code", "columns", "numeric", "per_row")},
        "scope": {},
        "transforms": {},
        "values": variable["values"],
        "levels": variable["levels"],
        "codings": _codings(variable["levels"], variable["contrast"]),
    }


def _codings(levels: Any, contrast: Any) -> list[tuple[Any, list[str]]]:
    """patsy's contrast matrices refuse to be pickled, so no saved factor has them yet."""
    if levels is None:
        return []
    codings = (code_contrast_matrix(full, levels, contrast, Treatment) for full in (False, True))
    return [(coding.matrix, list(coding.column_suffixes)) for coding in codings]
