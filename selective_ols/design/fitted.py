"""One design from one or several fitted statsmodels results."""

import warnings
from collections import ChainMap, Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import OLS, WLS

from ..messages import DataWarning, SelectiveWarning, listing, warn
from .build import assemble, build_design
from .coding import Coding
from .design import Design
from .dropping import freeze_for_contrasts
from .expression import GAPS_AS_VALUES, Expression
from .formula_text import Term, quote, term_name
from .frame import Table
from .response import numeric_response
from .rows import check_weights
from .variable import Variable

_ROUNDING = 1e-5
"""As a share of a column's range. statsmodels evaluates float32 data in single precision."""


@dataclass(frozen=True)
class Reading:
    """How to read the fits of one kind of model.

    Attributes
    ----------
    read_response, most_responses
        As for `build_design`.
    has_baseline
        Whether the fits lack the intercept's column, but are coded as if they had it.
    remedy
        What to do if a formula cannot be evaluated again.
    """

    read_response: Callable[[Variable], Variable] = numeric_response
    most_responses: int = 1
    has_baseline: bool = False
    remedy: str = "Pass formulas with data= instead."


def design_from_fits(
    fits: Sequence[Any], scope: Mapping[str, Any], reading: Reading
) -> tuple[Design, list[list[Term]]]:
    """The design that holds every term of `fits`, and the terms of each."""
    first = fits[0].model
    for number, fit in enumerate(fits, 1):
        _check_same_data(first, fit.model, number)
    variables: dict[str, Variable] = {}
    models, designs = [], []
    for number, fit in enumerate(fits, 1):
        if has_formula(fit.model):
            label = f"model {number}" if len(fits) > 1 else "the fit"
            own, terms = _design_of_formula(fit, label, scope, reading)
            for name in (name for term in terms for name in term):
                known = variables.setdefault(name, own.variables[name])
                if not np.array_equal(known.values, own.variables[name].values):
                    raise ValueError(
                        f"{name} has other values in {label} than before. {reading.remedy}"
                    )
            designs.append(own)
        else:
            terms = _with_baseline(_terms_of_columns(fit.model, number, variables), reading)
        models.append(terms)
    response = _response(first, designs[0].response if has_formula(first) else None)
    weights = None if (_weights(first) == 1).all() else _weights(first)
    if weights is not None:
        check_fitted_weights("weights", weights)
    design = assemble(response, variables, models, _rows(first), weights)
    design.sources = {label: column for own in designs for label, column in own.sources.items()}
    if designs:  # With the user's frame, groups can be given by name.
        own = designs[0]
        design.frame, design.used, design.rows_given = own.frame, own.used, own.rows_given
    return freeze_for_contrasts(design, models), models


def check_fitted_weights(name: str, values: Any) -> None:
    if count := int((values == 0).sum()):
        raise ValueError(f"{name} is 0 in {count:,} of the rows. Drop them and fit again.")
    check_weights(name, values)


def has_formula(model: Any) -> bool:
    return isinstance(getattr(model, "formula", None), str)


def specification(model: Any) -> Any:
    """patsy's or formulaic's description of a model's columns, if it has one."""
    data = getattr(model, "data", None)
    return getattr(data, "model_spec", None) or getattr(data, "design_info", None)


def _with_baseline(terms: list[Term], reading: Reading) -> list[Term]:
    return [(), *terms] if reading.has_baseline and () not in terms else terms


def _endog(model: Any) -> Any:
    """The response as it was given. The model's own holds two binomial columns as a share."""
    return np.array(model.data.endog, float).reshape(len(model.endog), -1)


def _response(model: Any, of_formula: Variable | None) -> Variable:
    values = _endog(model)
    if of_formula is None:
        name = " + ".join(quote(str(label)) for label in np.atleast_1d(model.data.ynames))
        return Variable(Expression.of_column(name, name), values)
    if of_formula.levels is not None:
        dummies = of_formula.dummies(slice(None))
        if np.array_equal(dummies[:, -values.shape[1] :], values):
            return of_formula
    return Variable(of_formula.expression, values)


def _rows(model: Any) -> pd.Index:
    labels = model.data.row_labels
    return pd.RangeIndex(len(model.endog)) if labels is None else labels


def _weights(model: Any) -> Any:
    # Other classes keep the working weights of their last iteration under this name, and OLS
    # keeps any that it was given, but ignores them.
    weights = model.weights if isinstance(model, WLS) and not isinstance(model, OLS) else 1.0
    return np.array(np.broadcast_to(weights, len(model.endog)), dtype=float)


def _check_same_data(first: Any, other: Any, number: int) -> None:
    same_rows = _rows(first).equals(_rows(other))
    if same_rows and np.array_equal(_endog(first), _endog(other)):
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
            f"{len(other.endog)} of them). Drop missing values before fitting or, for linear "
            "models, pass formulas with data=."
        )


def _design_of_formula(
    fit: Any, label: str, scope: Mapping[str, Any], reading: Reading
) -> tuple[Design, list[Term]]:
    """The design and terms of a formula fit, checked against the columns that it has."""
    spec = specification(fit.model)
    coding = getattr(spec, "coding", None)
    if isinstance(coding, Coding):  # Our own plain fits keep their evaluated variables.
        design, terms = coding.design, coding.terms
    else:
        try:
            design, terms = _evaluate_again(fit, spec, scope, reading)
        except ValueError as error:
            raise ValueError(
                f"The formula of {label} cannot be evaluated again: {error} {reading.remedy}"
            ) from error
    terms = _with_baseline(terms, reading)
    _check_columns(Coding(replace(design, coded_beside=[]), terms), fit.model, label, reading)
    return design, terms


def _check_columns(coding: Coding, model: Any, label: str, reading: Reading) -> None:
    """New units or labels keep the span but change the coefficients, so names are matched too."""
    matrix, exog, names = coding.matrix(), model.exog, model.exog_names[: model.exog.shape[1]]
    if reading.has_baseline:
        exog, names = np.column_stack([np.ones(len(exog)), exog]), ["Intercept", *names]
    if len(matrix) == len(exog):
        changed = _changed_terms(coding, matrix, dict(zip(names, exog.T, strict=True)))
        if not changed and sorted(names) == sorted(coding.names):
            return
    if len(matrix) != len(exog) or not _same_span(matrix, exog):
        raise ValueError(
            f"The formula of {label} no longer gives the columns that it was fitted with. "
            "Its data may have changed since or hold numbers as text, or it had drop_cols. "
            + reading.remedy
        )
    if len(names) > len(coding.names):  # We code a factor without its empty levels.
        variables = coding.design.variables
        changed = [term for term in changed if all(variables[k].levels is None for k in term)]
    if changed:
        raise ValueError(
            f"The formula of {label} no longer gives the values of "
            f"{listing(map(term_name, changed))} that it was fitted with. Its data may have been "
            "rescaled or recoded since, or formulaic defines a function otherwise than patsy. "
            + reading.remedy
        )


def _changed_terms(coding: Coding, matrix: Any, fitted: Mapping[str, Any]) -> list[Term]:
    """The terms whose columns have the names of `fitted` ones, but other values."""
    changed = []
    for term in coding.terms:
        part = coding.slices[term_name(term)]
        names = coding.names[part]
        if names and all(name in fitted for name in names):
            theirs = np.column_stack([fitted[name] for name in names])
            allowed = _ROUNDING * np.ptp(theirs, axis=0) + 1e-12 * np.abs(theirs)
            if not (np.abs(matrix[:, part] - theirs) <= allowed).all():
                changed.append(term)
    return changed


def _evaluate_again(
    fit: Any, spec: Any, scope: Mapping[str, Any], reading: Reading
) -> tuple[Design, list[Term]]:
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
            read_response=reading.read_response,
            most_responses=reading.most_responses,
            rows_of_fit=kept if len(dropped) else None,
        )
        hiding = _hiding_gaps(design, Table(data.frame))
    for name, count in hiding.items():
        warn(
            f"statsmodels has given {name} a value in {count:,} rows where it rests on a missing "
            "one, and these rows are kept. To drop them, pass formulas with data=.",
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
    counts = Counter(map(str, model.exog_names[: model.exog.shape[1]]))
    if repeated := [label for label, count in counts.items() if count > 1]:
        raise ValueError(
            f"Several columns of exog are labelled {listing(repeated)}. Rename them and fit again."
        )
    terms: list[Term] = []
    # The names go on to any parameters beside the coefficients, such as alpha.
    for label, column in zip(model.exog_names, np.array(model.exog, float).T, strict=False):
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
