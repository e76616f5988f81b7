"""One design from several fitted statsmodels results."""

import warnings
from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import WLS

from ..messages import DataWarning, SelectiveWarning, warn
from .build import assemble, build_design
from .coding import Coding
from .design import Design
from .dropping import freeze_for_contrasts
from .expression import GAPS_AS_VALUES, Expression
from .formula_text import Term, quote
from .frame import Table
from .rows import check_weights
from .variable import Variable

_REMEDY = "Pass formulas with data= instead."


def design_from_fits(
    fits: Sequence[Any], scope: Mapping[str, Any]
) -> tuple[Design, list[list[Term]]]:
    """The design that holds every term of `fits`, and the terms of each."""
    for number, fit in enumerate(fits, 1):
        _check_kind(fit, number)
        _check_same_data(fits[0].model, fit.model, number)
    first = fits[0].model
    variables: dict[str, Variable] = {}
    models, designs = [], []
    for number, fit in enumerate(fits, 1):
        if isinstance(getattr(fit.model, "formula", None), str):
            own, terms = _design_of_formula(fit, number, scope)
            _merge(
                {name: own.variables[name] for term in terms for name in term}, variables, number
            )
            designs.append(own)
        else:
            terms = _terms_of_columns(fit.model, number, variables)
        models.append(terms)
    name = quote(str(first.endog_names))
    response = Variable(Expression.of_column(name, name), np.array(first.endog, float)[:, None])
    if hasattr(first, "formula") and designs:
        response = replace(designs[0].response, values=response.values)
    weights = None if (_weights(first) == 1).all() else _weights(first)
    if weights is not None:
        check_weights("weights", weights)
    design = assemble(response, variables, models, _rows(first), weights)
    design.sources = {label: column for own in designs for label, column in own.sources.items()}
    return freeze_for_contrasts(design, models), models


def _merge(new: Mapping[str, Variable], variables: dict[str, Variable], number: int) -> None:
    for name, variable in new.items():
        if not np.array_equal(variables.setdefault(name, variable).values, variable.values):
            raise ValueError(f"{name} has other values in model {number} than before. {_REMEDY}")


def _rows(model: Any) -> pd.Index:
    labels = model.data.row_labels
    return pd.RangeIndex(len(model.endog)) if labels is None else labels


def _weights(model: Any) -> Any:
    return np.array(np.broadcast_to(model.weights, model.endog.shape), dtype=float)


def _check_kind(fit: Any, number: int) -> None:
    if hasattr(fit, "constraints") and hasattr(fit, "naive"):
        raise TypeError(
            f"Model {number} came out of a search, which a comparison would ignore. "
            "Chain the steps with .then() instead."
        )
    if not isinstance(getattr(fit, "model", None), WLS):
        raise TypeError(
            f"Model {number} is a {type(fit).__name__}. Give fitted statsmodels OLS or WLS "
            "results, or else only formulas, with data=."
        )
    if fit.model.endog is None:
        raise ValueError(f"Model {number} has had its data removed. Fit it again.")
    if getattr(fit, "cov_type", None) != "nonrobust":
        raise ValueError(
            f"Model {number} is robust or regularised. Fit it with a plain .fit(), and give any "
            "cov_type to the comparison's own fit()."
        )


def _check_same_data(first: Any, other: Any, number: int) -> None:
    same_rows = _rows(first).equals(_rows(other))
    if same_rows and np.array_equal(first.endog, other.endog):
        if not np.array_equal(_weights(first), _weights(other)):
            raise ValueError(f"Models 1 and {number} have different weights. Use the same.")
    elif same_rows or first.endog_names != other.endog_names:
        raise ValueError(
            f"Models 1 and {number} have different responses: the values of {first.endog_names} "
            f"and of {other.endog_names} differ. Only models of one response can be compared."
        )
    else:
        raise ValueError(
            f"Models 1 and {number} were fitted to different rows ({len(first.endog)} and "
            f"{len(other.endog)} of them). Drop missing values before fitting, or pass formulas "
            "with data=."
        )


def _design_of_formula(
    fit: Any, number: int, scope: Mapping[str, Any]
) -> tuple[Design, list[Term]]:
    """The design and terms of a formula fit, checked against the columns that it has."""
    data = fit.model.data
    spec = getattr(data, "model_spec", None) or getattr(data, "design_info", None)
    coding = getattr(spec, "coding", None)
    if isinstance(coding, Coding):  # Our own plain fits keep their evaluated variables.
        design, terms = coding.design, coding.terms
    else:
        design, terms = _evaluate_again(fit, spec, scope)
    matrix = Coding(replace(design, coded_beside=[]), terms).matrix()
    if len(matrix) != len(fit.model.exog) or not _same_span(matrix, fit.model.exog):
        raise ValueError(
            f"The formula of model {number} no longer gives the columns that it was fitted with. "
            "Its data may have changed since or hold numbers as text, or it had drop_cols. "
            + _REMEDY
        )
    return design, terms


def _evaluate_again(fit: Any, spec: Any, scope: Mapping[str, Any]) -> tuple[Design, list[Term]]:
    data = fit.model.data
    # patsy remembers the functions that the formula used, wherever it was fitted.
    states = [info.state for info in getattr(spec, "factor_infos", {}).values()]
    remembered = [state["eval_env"].namespace for state in states if "eval_env" in state]
    dropped = getattr(data, "missing_row_idx", [])
    kept = ~np.isin(np.arange(len(fit.model.endog) + len(dropped)), dropped)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SelectiveWarning)
        design, (terms,) = build_design(
            [fit.model.formula],
            data.frame,
            ChainMap({GAPS_AS_VALUES: True}, *remembered, scope),  # type: ignore[arg-type]
            rows_of_fit=kept if len(dropped) else None,
        )
        hiding = _hiding_gaps(design, Table(data.frame))
    for name, count in hiding.items():
        warn(
            f"statsmodels has given {name} a value in {count:,} rows where it rests on a missing "
            "one, and the comparison keeps these rows. To drop them, pass formulas with data=.",
            DataWarning,
        )
    return design, terms


def _hiding_gaps(design: Design, table: Table) -> dict[str, int]:
    """The variables that our own reading finds missing in rows of the fit, and in how many."""
    counts = {}
    for variable in (design.response, *design.variables.values()):
        expression = variable.expression
        if expression.label is None:
            scope = {k: v for k, v in expression.scope.items() if k != GAPS_AS_VALUES}
            ours = Variable.learn(replace(expression, scope=scope), table)
            counts[variable.name] = int(ours.missing[design.used].sum())
    return {name: count for name, count in counts.items() if count}


def _same_span(first: Any, second: Any) -> bool:
    if first.shape == second.shape and np.allclose(first, second, rtol=1e-12, atol=0):
        return True
    first, second = (m / np.maximum(np.linalg.norm(m, axis=0), 1e-300) for m in (first, second))
    ranks = {np.linalg.matrix_rank(m, 1e-8) for m in (first, second, np.hstack([first, second]))}
    return len(ranks) == 1


def _terms_of_columns(model: Any, number: int, variables: dict[str, Variable]) -> list[Term]:
    """Each column is a term. Default names repeat across models, so values identify it."""
    terms: list[Term] = []
    for label, column in zip(model.exog_names, np.array(model.exog, float).T, strict=True):
        if (column == 1).all():
            terms.insert(0, ())
            continue
        values = column[:, None]
        name = next((k for k, v in variables.items() if np.array_equal(v.values, values)), None)
        if name is None:
            label = f"{label}_model{number}" if quote(label) in variables else label
            name = quote(label)
            variables[name] = Variable(Expression.of_column(name, label), values)
        terms.append((name,))
    return list(dict.fromkeys(terms))
