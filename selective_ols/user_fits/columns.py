"""One design from one or several fitted statsmodels results.

A fit from arrays has a term for each column. A formula is evaluated again, since a search needs
its variables. The data may have changed since, so our columns are then matched with the fit's.
"""

from collections import ChainMap, Counter
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import patsy
from statsmodels.base.model import Model, Results
from statsmodels.regression.linear_model import OLS, WLS

from ..aliases import Floats, Ints, Scope
from ..compat import has_formula, specification
from ..design.build import assemble, build_design, check_weights
from ..design.coding import Coding, freeze_for_contrasts
from ..design.data.frame import Table
from ..design.design import FROM_ARRAYS, FROM_FORMULA, Design, FitColumns
from ..design.formula.terms import Term, quote, term_name, variables_of
from ..design.labelled.estimate_set import Labels
from ..design.labelled.fit_design import FitDesign
from ..design.variables.checks import numeric_response
from ..design.variables.expression import GAPS_AS_VALUES, Expression
from ..design.variables.variable import Variable
from ..messages import DataWarning, SelectiveWarning, listing, warn
from ..warning_filters import quiet

_ROUNDING = 1e-5
"""The rounding error allowed, as a proportion of a column's range.

statsmodels evaluates float32 data in single precision.
"""


@dataclass(frozen=True)
class Reading:
    """How to rebuild the design of the fits of one kind of model.

    Attributes
    ----------
    read_response
        Checks the formula's evaluated response, and returns it as the model needs it.
    most_responses
        The most columns that the response can have: 2 allows successes and failures.
    has_baseline
        Whether the fits lack the intercept's column, but are coded as if they had it, as a Cox
        model is.
    remedy
        The sentence of advice in the error, if a formula cannot be evaluated again.
    """

    read_response: Callable[[Variable], Variable] = numeric_response
    most_responses: int = 1
    has_baseline: bool = False
    remedy: str = "Pass formulas with data= instead."


def design_from_fits(
    fits: Sequence[Results], scope: Scope, reading: Reading
) -> tuple[Design, list[list[Term]]]:
    """Return the design that holds every term of `fits`, and the list of each fit's terms.

    The fits must share their rows, response and weights. `scope` has the names that their formulas
    can use, and `reading` says how to read their kind of model. With several fits, the design keeps
    the column labels of each, until `labelled_as` picks one.
    """
    first = fits[0].model
    for number, fit in enumerate(fits, 1):
        _check_same_data(first, fit.model, number)
    variables: dict[str, Variable] = {}
    models, designs, by_fit = [], [], {}
    for number, fit in enumerate(fits, 1):
        if has_formula(fit.model):
            label = f"model {number}" if len(fits) > 1 else "the fit"
            own, terms, columns = _design_of_formula(fit, label, scope, reading)
            by_fit[f"{FROM_FORMULA} {number}"] = columns
            for name in variables_of(terms):
                variable = own.variables[name]
                known = variables.setdefault(name, variable)
                if known.levels != variable.levels or not known.same_values(variable):
                    raise ValueError(
                        f"{name} has other values in {label} than before. {reading.remedy}"
                    )
            designs.append(own)
        else:
            terms, columns = _terms_of_columns(fit.model, number, variables)
            by_fit[f"{FROM_ARRAYS} {number}"] = columns
            terms = _with_baseline(terms, reading)
        models.append(terms)
    response = _response(first, designs[0].response if has_formula(first) else None)
    weights = None if (_weights(first) == 1).all() else _weights(first)
    if weights is not None:
        check_fitted_weights("weights", weights)
    design = assemble(response, variables, models, _index(first), weights)
    design.inputs = {label: column for own in designs for label, column in own.inputs.items()}
    if designs:  # With the user's frame, groups can be given by name.
        own = designs[0]
        design.frame, design.used, design.rows_given = own.frame, own.used, own.rows_given
    if dropped := len(getattr(first.data, "missing_row_idx", [])):
        given = design.nobs + dropped
        design.notes.append(f"{dropped:,} of {given:,} rows dropped for missing values.")
    design.fit_columns = by_fit
    design = freeze_for_contrasts(design, models)
    return labelled_as(design, 1) if len(fits) == 1 else design, models


def fit_design(fit: Results, labels: Labels, scope: Scope) -> FitDesign | str:
    """Return what codes new rows as `fit` coded its own, or a sentence on why nothing can.

    `labels` has the names and terms of the fit's coefficients, and `scope` the names that its
    formula can use. Only predictions and a table's levels need this, so a search goes on without.
    """
    has_baseline, model = labels.layout.implicit_intercept, fit.model
    reading = Reading(lambda response: response, 2, has_baseline, remedy="")
    try:
        with quiet():
            design, _ = design_from_fits([fit], scope, reading)
    except ValueError as error:
        return str(error).strip()
    for name, read in (("offset", np.copy), ("exposure", np.exp)):  # statsmodels keeps a log.
        if getattr(model, name, None) is not None:
            design.extras[name], design.arguments[name] = read(getattr(model, name)), ()
    if not set(labels.columns) <= set(FitDesign(design).labels()):
        return "The fit's columns are coded otherwise here, as when a level has no rows."
    return FitDesign(design)


def labels_depend_on_winner(design: Design) -> bool:
    """Return whether the columns' labels depend on which of the compared fits is selected.

    They do if some fit is from arrays, or labels a column otherwise than we do. `design` is from
    `design_from_fits`. The answer is False once `labelled_as` has picked a fit.
    """
    return any(
        key.startswith(FROM_ARRAYS) or any(name != label for name, label in columns)
        for key, columns in design.fit_columns.items()
        if key not in (FROM_ARRAYS, FROM_FORMULA)  # Without a number, the winner is known.
    )


def labelled_as(design: Design, number: int) -> Design:
    """Return the design with the labels and order of columns of fit `number`, counted from 1.

    `design` must still have the labels of every fit, as `design_from_fits` leaves it for several.
    """
    by_fit = design.fit_columns
    if f"{FROM_FORMULA} {number}" in by_fit:
        columns = by_fit[f"{FROM_FORMULA} {number}"]
        return replace(design, fit_columns={FROM_FORMULA: columns})
    columns = by_fit[f"{FROM_ARRAYS} {number}"]
    label_of = {name: label for name, label in columns if name in design.variables}
    taken = set(map(quote, label_of.values()))
    misleads = any(name in taken and name != quote(label) for name, label in label_of.items())
    if not misleads and any(key.startswith(FROM_FORMULA) for key in by_fit):
        label_of = {}  # A formula's variable knows how to read new data.
    variables = {}
    for name, variable in design.variables.items():
        expression = variable.expression
        if name in label_of and name != quote(label_of[name]):
            expression = Expression.of_column(quote(label_of[name]), label_of[name])
        elif label_of and name not in label_of and name in taken:
            label = _free_label(f"{expression.label}_other", {*taken, *design.variables})
            expression = Expression.of_column(quote(label), label)
        variables[name] = replace(variable, expression=expression)

    def renamed(terms: list[Term]) -> list[Term]:
        return [tuple(variables[name].name for name in term) for term in terms]

    columns = tuple((variables[k].name if k in variables else k, label) for k, label in columns)
    return replace(
        design,
        variables={variable.name: variable for variable in variables.values()},
        terms=renamed(design.terms),
        coded_beside=renamed(design.coded_beside),
        fit_columns={FROM_ARRAYS: columns},
    )


def _free_label(label: str, names: Container[str]) -> str:
    """Return `label`, with underscores added until its quoted form is not among `names`."""
    return _free_label(f"{label}_", names) if quote(label) in names else label


def check_fitted_weights(name: str, values: Floats) -> None:
    """Raise a ValueError unless all weights are finite and above 0. `name` is their argument."""
    if count := int((values == 0).sum()):
        raise ValueError(f"{name} is 0 in {count:,} of the rows. Drop them and fit again.")
    check_weights(name, values)


def _with_baseline(terms: list[Term], reading: Reading) -> list[Term]:
    """Return `terms` with the intercept, ``()``, if the model implies one as Cox's does."""
    return [(), *terms] if reading.has_baseline and () not in terms else terms


def _endog(model: Model) -> Floats:
    """Return the response as it was given, (n, 1) or (n, 2).

    The model's own ``endog`` holds successes and failures as one proportion.
    """
    return np.array(model.data.endog, float).reshape(len(model.endog), -1)


def _response(model: Model, of_formula: Variable | None) -> Variable:
    """Return a model's response as a variable, with the values that it was fitted to.

    `of_formula` is the response as its formula now gives it, or None for a fit from arrays. It
    supplies the name, and is itself returned if it is a factor that matches those values.
    """
    values = _endog(model)
    if of_formula is None:
        name = " + ".join(quote(str(label)) for label in np.atleast_1d(model.data.ynames))
        return Variable(Expression.of_column(name, name), values)
    if of_formula.levels is not None:
        dummies = of_formula.dummies(slice(None))
        if np.array_equal(dummies[:, -values.shape[1] :], values):
            return of_formula
    return Variable(of_formula.expression, values)


def _index(model: Model) -> pd.Index:
    labels = model.data.row_labels
    return pd.RangeIndex(len(model.endog)) if labels is None else labels


def _weights(model: Model) -> Floats:
    # Other classes keep the working weights of their last iteration under this name, and OLS
    # keeps any that it was given, but ignores them.
    weights = model.weights if isinstance(model, WLS) and not isinstance(model, OLS) else 1.0
    return np.array(np.broadcast_to(weights, len(model.endog)), dtype=float)


def _check_same_data(first: Model, other: Model, number: int) -> None:
    """Raise a ValueError unless `other` has the rows, response and weights of `first`.

    `number` is the place of `other` in the comparison, counted from 1, for the message.
    """
    same_rows = _index(first).equals(_index(other))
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
    fit: Results, label: str, scope: Scope, reading: Reading
) -> tuple[Design, list[Term], FitColumns]:
    """Return a formula fit's design, its terms, and (our name, its label) for each of its columns.

    Raise a ValueError if the formula no longer gives these columns. `label` names the fit there, as
    in "model 2". `scope` has the names that the formula can use.
    """
    spec = specification(fit.model)
    coding = getattr(spec, "coding", None)
    if isinstance(coding, Coding):  # Our own naive fits keep their evaluated variables.
        design, terms = coding.design, coding.terms
    else:
        try:
            design, terms = _evaluate_again(fit, spec, scope, reading)
        except ValueError as error:
            raise ValueError(
                f"The formula of {label} cannot be evaluated again: {error} {reading.remedy}"
            ) from error
    terms = _with_baseline(terms, reading)
    rebuilt = Coding(replace(design, coded_beside=[], fit_columns={}), terms)
    return design, terms, _match_columns(rebuilt, fit.model, label, reading)


def _match_columns(coding: Coding, model: Model, label: str, reading: Reading) -> FitColumns:
    """Return (our name, the fit's label) for each column of `model`, in its order.

    `coding` has our columns, from evaluating the formula again, and our name is None for one that
    we lack. If they are not the fit's, raise a ValueError that calls the fit `label`. Equal spans
    are no proof that they are, since new units or levels keep the span.
    """

    def refusal(what: str, cause: str) -> ValueError:
        return ValueError(
            f"The formula of {label} no longer gives the {what} that it was fitted with. "
            f"Its data may have {cause}. {reading.remedy}"
        )

    changed = "changed since or hold numbers as text, or it had drop_cols"
    matrix = coding.matrix()
    if len(matrix) != len(model.exog):
        raise refusal("columns", changed)
    fitted = dict(zip(model.exog_names, model.exog.T, strict=False))
    baseline = {"Intercept": np.ones(len(matrix))} if reading.has_baseline else {}
    label_of, spare = _pair_columns(coding, matrix, baseline | fitted)
    lost = [name for name in coding.names if name not in label_of]
    names_of = {term: coding.names[coding.slices[term_name(term)]] for term in coding.terms}
    if lost or spare:
        whole = np.column_stack([*baseline.values(), model.exog])
        if not _same_span(matrix, whole):
            terms = [term_name(term) for term in coding.terms if set(names_of[term]) & set(lost)]
            raise refusal(f"columns of {listing(terms)}" if terms else "columns", changed)

    differing = [
        term for term, names in names_of.items() if any(label_of.get(k) != k for k in names)
    ]
    # A spline, a centring or a contrast can give the same columns from other values.
    variables = coding.design.variables
    learnt = {k for k, v in variables.items() if v.expression.transforms or v.contrast is not None}
    doubtful = differing or [term for term in coding.terms if learnt.intersection(term)]
    # We code a factor without its empty levels, whose coefficients the fit could not estimate.
    misleads = len(lost) == len(spare) and any(name in fitted for name in lost)
    if misleads or (doubtful and not _data_give(fitted, coding.design, model)):
        raise refusal(
            f"values of {listing(map(term_name, doubtful))}",
            "been rescaled or recoded since, or formulaic defines a function otherwise than patsy",
        )
    if lost or any(column.any() for column in spare.values()):
        warn(
            f"The columns {listing(spare or lost)} of {label} are coded otherwise here, as when a "
            "level has no rows. The model is the same, but its coefficients can differ. To keep "
            "them, remove unused categories and fit again, with patsy as the engine.",
            DataWarning,
        )
    name_of = {theirs: ours for ours, theirs in label_of.items()}
    return tuple((name_of.get(theirs), theirs) for theirs in fitted)


def _pair_columns(
    coding: Coding, matrix: Floats, fitted: dict[str, Floats]
) -> tuple[dict[str, str], dict[str, Floats]]:
    """Pair our columns, those of `matrix`, with the equal ones among the `fitted`, by their values.

    `coding` has our names and terms, and `fitted` the fit's columns by label. Return the fit's
    label for each of our names, and the fitted columns left over. A term is paired only if all its
    columns are.
    """
    label_of: dict[str, str] = {}
    spare = dict(fitted)
    for by_label in (True, False):
        for part in coding.slices.values():
            names = coding.names[part]
            if any(name in label_of for name in names):
                continue
            found: list[str] = []
            for name, column in zip(names, matrix[:, part].T, strict=True):
                open_to = (k for k in ([name] if by_label else spare) if k in spare)
                equal = (k for k in open_to if k not in found and _agree(column, spare[k]))
                found += islice(equal, 1)
            if len(found) == len(names):
                label_of.update(zip(names, found, strict=True))
                for label in found:
                    del spare[label]
    return label_of, spare


def _agree(column: Floats, fitted: Floats) -> bool:
    """Return whether `column` equals the `fitted` one, to within 1e-5 of that one's range."""
    allowed = _ROUNDING * np.ptp(fitted) + 1e-12 * np.abs(fitted)
    return bool((np.abs(column - fitted) <= allowed).all())


class _RowsOfFit(patsy.NAAction):
    """Keeps the rows that a fit kept, which also depend on its response and weights."""

    def __init__(self, rows: Ints | None) -> None:
        super().__init__()
        self.rows = rows

    def handle_NA(self, values: list[np.ndarray], *_: object) -> list[np.ndarray]:
        return [value[self.rows] for value in values]


def _data_give(fitted: dict[str, Floats], design: Design, model: Model) -> bool:
    """Return whether the fit's own formula engine still gets the `fitted` columns from its data.

    `fitted` has the columns of `model` by label, and `design` is our evaluation of its formula,
    which says what rows it used. The engine uses the levels and knots that it learnt in the fit.
    """
    spec = specification(model)
    if hasattr(spec, "coding"):  # Our own naive fits do not read their data again.
        return True
    scope = {k: v for each in design.variables.values() for k, v in each.expression.scope.items()}
    with quiet():
        try:
            if isinstance(spec, patsy.DesignInfo):
                rows = _RowsOfFit(design.used)
                (matrix,) = patsy.build_design_matrices([spec], model.data.frame, rows)
            elif _levels_are_reordered(design, spec):
                return False
            else:
                whole = spec.get_model_matrix(design.frame, context=scope, na_action="ignore")
                matrix = np.asarray(whole, float)[design.used]
        except Exception:  # Each engine has its own errors for a new level or a value off a spline.
            return False
    present = dict(zip(spec.column_names, np.asarray(matrix).T, strict=True))
    return all(label in present and _agree(present[label], fitted[label]) for label in fitted)


def _levels_are_reordered(design: Design, spec: Any) -> bool:
    """Return whether some factor's levels are in another order than in a formulaic `spec`.

    patsy refuses categories in a new order, but formulaic puts them back in the old one.
    """
    orders = [list(state.get("categories", ())) for _, state in spec.encoder_state.values()]
    # formulaic takes a truth value for a number.
    factors = {variable.levels for variable in design.variables.values()} - {(False, True)}
    return not all(
        any(tuple(level for level in order if level in levels) == levels for order in orders)
        for levels in factors
        if levels is not None
    )


def _evaluate_again(
    fit: Results, spec: Any, scope: Scope, reading: Reading
) -> tuple[Design, list[Term]]:
    """Return the design and the terms of a fit's formula, on the rows that the fit kept.

    `spec` is the formula engine's description of the fit's columns. Names are looked up where patsy
    found them, and then in `scope`. Warn of values that rest on missing ones.
    """
    data = fit.model.data
    # patsy remembers the functions that the formula used, wherever it was fitted.
    states = [info.state for info in getattr(spec, "factor_infos", {}).values()]
    remembered = [state["eval_env"].namespace for state in states if "eval_env" in state]
    dropped = getattr(data, "missing_row_idx", [])
    kept = ~np.isin(np.arange(len(fit.model.endog) + len(dropped)), dropped)
    with quiet(SelectiveWarning):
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
    """Return for each variable's name how many rows of the fit have a value from a missing one.

    statsmodels keeps such rows, as when ``nan > 3`` gives False. `table` is the user's data.
    Variables without any such row are left out.
    """
    counts = {}
    for variable in design.all_variables:
        expression = variable.expression
        if expression.label is None:
            scope = {k: v for k, v in expression.scope.items() if k != GAPS_AS_VALUES}
            ours = Variable.learn(replace(expression, scope=scope), table)
            counts[variable.name] = int(ours.missing[design.used].sum())
    return {name: count for name, count in counts.items() if count}


def _same_span(first: Floats, second: Floats) -> bool:
    if first.shape == second.shape and np.allclose(first, second, rtol=1e-12, atol=0):
        return True
    first, second = (m / np.maximum(np.linalg.norm(m, axis=0), 1e-300) for m in (first, second))
    ranks = {np.linalg.matrix_rank(m, 1e-8) for m in (first, second, np.hstack([first, second]))}
    return len(ranks) == 1


def _terms_of_columns(
    model: Model, number: int, variables: dict[str, Variable]
) -> tuple[list[Term], FitColumns]:
    """Return a term for each column of a fit from arrays, and (our name, its label) for each.

    New columns are added to `variables`. Default labels repeat across models, so a column is
    recognised by its values. `number` is the fit's number in a comparison.
    """
    counts = Counter(map(str, model.exog_names[: model.exog.shape[1]]))
    if repeated := [label for label, count in counts.items() if count > 1]:
        raise ValueError(
            f"Several columns of exog are labelled {listing(repeated)}. Rename them and fit again."
        )
    terms: list[Term] = []
    earlier = dict(variables)
    # The names go on to any parameters beside the coefficients, such as alpha.
    for label, column in zip(model.exog_names, np.array(model.exog, float).T, strict=False):
        if (column == 1).all() and () not in terms:
            terms.append(())
            continue
        values = column[:, None]
        name = next((k for k, v in earlier.items() if np.array_equal(v.values, values)), None)
        if name is None:
            if quote(label) in variables:
                label = _free_label(f"{label}_model{number}", variables)
            name = quote(label)
            variables[name] = Variable(Expression.of_column(name, label), values)
        earlier.pop(name, None)  # Equal columns of one fit keep a coefficient each.
        terms.append((name,))
    columns = tuple(zip(map(term_name, terms), model.exog_names, strict=False))
    return sorted(terms, key=bool), columns
