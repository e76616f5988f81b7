"""Evaluate a formula on the data, once, and settle the rows."""

from collections import ChainMap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from patsy import EvalEnvironment

from ..arrays import Floats
from ..messages import DataWarning, check_choice, listing, warn
from ..progress import tick
from . import checks
from .design import Design
from .formula import Formula, Term
from .frame import Table
from .reader import Reader
from .rows import complete_rows, read_weights
from .variable import Variable


def capture_scope(eval_env: Any, depth: int) -> Mapping[str, Any]:
    """The names that a formula can see. `depth` counts frames up from the caller."""
    if isinstance(eval_env, Mapping):
        return eval_env
    if eval_env == -1:
        return {}
    if eval_env is None or isinstance(eval_env, int):
        eval_env = EvalEnvironment.capture((eval_env or 0) + depth + 1)
    if not isinstance(eval_env, EvalEnvironment):
        raise TypeError("eval_env must be a dict, a stack depth or a patsy.EvalEnvironment.")
    return ChainMap(eval_env.namespace)


def build_design(
    formulas: Sequence[str],
    data: Any,
    scope: Mapping[str, Any],
    *,
    subset: Any = None,
    weights: Any = None,
    missing: str = "drop",
    drop_cols: Any = None,
    learn_from_all_rows: bool = False,
) -> tuple[Design, list[list[Term]]]:
    """The design that holds every term of `formulas`, and the terms of each.

    Splines and centring learn from the rows used, unless `learn_from_all_rows`
    asks for what statsmodels does.
    """
    missing = check_choice("missing", missing, ("drop", "raise", "none"))
    table = Table(data)
    picked = np.arange(len(table)) if subset is None else table.positions(subset)
    column = weights if isinstance(weights, str) else None
    reader = Reader(table, scope, column, None if subset is None else picked)
    parsed = [Formula(text) for text in formulas]
    responses = list(dict.fromkeys(reader.spelling(formula.response) for formula in parsed))
    if len(responses) > 1:
        raise ValueError(
            f"The models have different responses: {listing(responses)}. "
            "Only models of one response can be compared."
        )
    if not len(picked):
        cause = "data" if subset is None else "subset"
        raise ValueError(f"No rows are left to fit: {cause} is empty.")
    models = reader.screened([reader.without(reader.terms(f), drop_cols) for f in parsed])

    variables = {}
    names = dict.fromkeys([*responses, *(v for terms in models for term in terms for v in term)])
    for done, name in enumerate(names):
        tick("reading variable", done, len(names))
        variables[name] = Variable.learn(reader.expressions[name], table)
    row_weights = read_weights(weights, table, picked)
    gaps = {name: variable.missing for name, variable in variables.items()}
    if row_weights is not None:
        gaps["weights"] = np.isnan(row_weights)
    used, notes = complete_rows(gaps, picked, missing)

    everything = np.array_equal(used, np.arange(len(table)))
    rows = slice(None) if everything else used
    index = table.frame.index[rows]
    for name, variable in variables.items():
        if variable.expression.transforms and not (everything or learn_from_all_rows):
            variable = Variable.learn(variable.expression, table, np.isin(range(len(table)), used))
        variables[name] = variable.take(rows)
        checks.check_finite(variables[name], index)
    response = variables[responses[0]]
    variables = {name: variables[name] for terms in models for term in terms for name in term}
    checks.check_response(response, list(variables.values()))
    reader.leave_out_constants(variables)
    models = reader.screened(models)
    notes += reader.omissions() + reader.conversions(variables)
    design = assemble(response, variables, models, index, row_weights, rows)
    design.notes, design.used, design.frame = notes, used, table.frame
    return design, models


def assemble(
    response: Variable,
    variables: Mapping[str, Variable],
    models: Sequence[Sequence[Term]],
    index: pd.Index,
    weights: Floats | None,
    rows: Any = slice(None),
) -> Design:
    """Check the variables that the terms of `models` use, and join them in one design."""
    union: dict[frozenset[str], Term] = {}
    for term in (term for terms in models for term in terms):
        union.setdefault(frozenset(term), term)
    terms = sorted(union.values(), key=bool)
    if not terms:
        raise ValueError("The formula has no terms and no intercept. Add one or the other.")
    variables = {name: variables[name] for term in terms for name in term}
    checks.check_size(terms, variables, len(index))
    for variable in variables.values():
        variable.check_contrast()
    if weights is not None:
        weights = weights[rows]
        if not (np.isfinite(weights) & (weights > 0)).all():
            raise ValueError(
                "weights must be positive and finite. Leave rows of weight 0 out with subset=."
            )
    for message in checks.suspicions(list(variables.values())):
        warn(message, DataWarning)
    log_weights = 0.0 if weights is None else float(np.log(weights).sum())
    return Design(response, variables, terms, index, weights, log_weights=log_weights)
