"""A design as plain data: its variables, their values and what evaluates them.

The attributes of statsmodels' tests and predictions are saved here too, since they hold an index.
"""

import importlib
import pickle
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
from patsy import ContrastMatrix
from scipy import stats

from ..aliases import State
from ..design.design import FROM_ARRAYS, FROM_FORMULA, Design
from ..design.variables.expression import Expression
from ..design.variables.variable import FixedContrast, Variable


def dump_design(design: Design) -> State:
    return {
        "response": _dump_variable(design.response),
        "variables": [_dump_variable(variable) for variable in design.variables.values()],
        "terms": design.terms,
        "index": dump_index(design.index),
        "weights": design.weights,
        "notes": design.notes,
        "log_weights": design.log_weights,
        "coded_beside": design.coded_beside,
        "sources": [(label, _dump_column(column)) for label, column in design.inputs.items()],
        "extras": design.extras,
        "arguments": {**design.fit_columns, **design.arguments},
        "together": design.together,
        "implied": design.implied,
        "used": None if design.rows_given == design.nobs else design.used,
        "rows_given": design.rows_given,
    }


def load_design(state: State) -> Design:
    arguments = state["arguments"]  # The columns of a fit are saved among them.
    fit_columns = {k: v for k, v in arguments.items() if k.startswith((FROM_ARRAYS, FROM_FORMULA))}
    return Design(
        _load_variable(state["response"]),
        {saved["name"]: _load_variable(saved) for saved in state["variables"]},
        state["terms"],
        load_index(state["index"]),
        state["weights"],
        state["notes"],
        state["log_weights"],
        used=state["used"],
        rows_given=state["rows_given"],
        coded_beside=state["coded_beside"],
        inputs={label: _load_column(saved) for label, saved in state["sources"]},
        extras=state["extras"],
        arguments={k: v for k, v in arguments.items() if k not in fit_columns},
        fit_columns=fit_columns,
        together=state["together"],
        implied=state["implied"],
    )


def _dump_variable(variable: Variable) -> State:
    expression = variable.expression.without_rows()
    codings = () if variable.levels is None else variable.codings
    return {
        "name": expression.name,
        "code": expression.code,
        "columns": expression.columns,
        "numeric": expression.numeric,
        "per_row": expression.per_row,
        "learnt_from": expression.learnt_from,
        "scope": {
            **dict.fromkeys(expression.lost),
            **{name: _dump_object(value) for name, value in expression.scope.items()},
        },
        # patsy's transforms refuse to be pickled, but their class and attributes do not.
        "transforms": {
            k: _dump_object((type(t), vars(t))) for k, t in expression.transforms.items()
        },
        "values": variable.values,
        "levels": variable.levels,
        "codings": [(coding.matrix, list(coding.column_suffixes)) for coding in codings],
    }


def _load_variable(saved: State) -> Variable:
    expression = Expression(
        saved["name"],
        saved["code"],
        saved["columns"],
        per_row=saved["per_row"],
        numeric=saved["numeric"],
        learnt_from=saved["learnt_from"],
    )
    for name, packed in {**saved["scope"], **saved["transforms"]}.items():
        try:
            value = _load_object(packed)
        except Exception:  # Unpickling can raise anything, and only predictions need the object.
            expression.lost.append(name)
            continue
        if name in saved["transforms"]:
            expression.transforms[name] = transform = value[0].__new__(value[0])
            vars(transform).update(value[1])
        else:
            expression.scope[name] = value
    contrast = None
    if saved["codings"]:
        reduced, full = (ContrastMatrix(*coding) for coding in saved["codings"])
        contrast = FixedContrast((reduced, full))
    return Variable(expression, saved["values"], saved["levels"], contrast)


def _dump_object(value: object) -> str | bytes | None:
    """Return a module's name, or any other value's own pickle; None if it cannot be pickled.

    Each object is pickled on its own, so that it can fail alone.
    """
    if isinstance(value, ModuleType):
        return value.__name__
    try:
        # Unlike pickle, it keeps lambdas and the functions of a script.
        dumps = importlib.import_module("cloudpickle").dumps
    except ImportError:
        dumps = pickle.dumps
    try:
        return dumps(value, protocol=4)
    except Exception:
        return None


def _load_object(packed: Any) -> Any:
    """Return the object that `_dump_object` packed: import a module's name, or else unpickle."""
    return importlib.import_module(packed) if isinstance(packed, str) else pickle.loads(packed)


def dump_index(index: pd.Index) -> State:
    values: range | np.ndarray | list[object]
    if isinstance(index, pd.RangeIndex):
        values = range(index.start, index.stop, index.step)
    elif isinstance(index.dtype, np.dtype) and index.dtype != object:
        values = index.to_numpy()
    else:
        values = index.tolist()
    return {"values": values, "names": list(index.names), "multi": isinstance(index, pd.MultiIndex)}


def load_index(saved: State) -> pd.Index:
    if saved["multi"]:
        return pd.MultiIndex.from_tuples(saved["values"], names=saved["names"])
    return pd.Index(saved["values"], name=saved["names"][0], tupleize_cols=False)


def _dump_column(column: pd.Series) -> State:
    if column.dtype == "category":
        categories, ordered = column.cat.categories.tolist(), column.cat.ordered
        return {"codes": column.cat.codes.to_numpy(), "categories": categories, "ordered": ordered}
    return {"values": column.to_numpy()}


def _load_column(saved: State) -> pd.Series:
    return pd.Series(saved["values"] if "values" in saved else pd.Categorical.from_codes(**saved))


def dump_attributes(holder: object) -> State:
    """Return the public attributes of `holder` as a dict that `load_attributes` reads.

    A SciPy distribution goes by its name under "distributions", and a pandas index by its labels
    under "indexes". All others are under "values", as they are.
    """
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


def load_attributes(state: State) -> State:
    """Return the attributes that `dump_attributes` saved in `state`, as a dict by name."""
    distributions = {name: getattr(stats, law) for name, law in state["distributions"].items()}
    indexes = {name: load_index(saved) for name, saved in state["indexes"].items()}
    return {**state["values"], **distributions, **indexes}
