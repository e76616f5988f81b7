"""Build a design: evaluate the formulas on the data, once, and settle which rows enter the fit."""

from collections import ChainMap
from collections.abc import Callable, Hashable, Mapping, Sequence

import numpy as np
import pandas as pd
from patsy import EvalEnvironment

from ..aliases import Bools, Floats, Scope
from ..messages import DataWarning, check_choice, frames_to_user, listing, warn
from ..progress import tick
from ..warning_filters import quiet
from .coding import drop_terms, freeze_for_contrasts, named_terms
from .data.frame import Data, Subset, Table
from .data.imported import SAS_ZERO, column_in_code
from .data.per_row import ByRow, named_columns, read_labels, read_numbers
from .design import Design
from .formula.candidates import Names
from .formula.parsing import Formula
from .formula.terms import Term, variables_of
from .rows_used import read_inputs
from .variables import checks
from .variables.reader import Reader
from .variables.variable import Variable

IdleRows = Callable[[Variable, Mapping[str, np.ndarray]], tuple[Bools, str]]
"""Takes the response and the arguments by row. Gives a mask of rows to leave out, and why."""


def capture_scope(eval_env: Scope | EvalEnvironment | int | None) -> Scope:
    """Return a mapping of the names that a formula can see; by default, those of the user's code.

    A mapping is returned as it is. An integer counts stack frames up from the user's call, as in
    statsmodels, and -1 gives no names.
    """
    if isinstance(eval_env, Mapping):
        return eval_env
    if eval_env == -1:
        return {}
    if eval_env is None or isinstance(eval_env, int):
        eval_env = EvalEnvironment.capture((eval_env or 0) + frames_to_user())
    if not isinstance(eval_env, EvalEnvironment):
        raise TypeError("eval_env must be a dict, a stack depth or a patsy.EvalEnvironment.")
    return ChainMap(eval_env.namespace)


def build_design(
    formulas: Sequence[str],
    data: Data,
    scope: Scope,
    *,
    subset: Subset | None = None,
    missing: str = "drop",
    drop_cols: Names = None,
    per_row: Mapping[str, ByRow | None] | None = None,
    read_response: Callable[[Variable], Variable] = checks.numeric_response,
    most_responses: int = 1,
    rows_of_fit: Bools | None = None,
    idle_rows: IdleRows | None = None,
) -> tuple[Design, list[list[Term]]]:
    """Evaluate `formulas`, which share a response, on `data`, and settle which rows to use.

    Parameters
    ----------
    scope
        The names that a formula can see beside the columns, as from `capture_scope`.
    subset, missing, drop_cols
        As in statsmodels' formula API.
    per_row
        Arguments with a value for each row, by name, such as "weights", "offset" or "status".
    read_response
        Checks the response on the rows used, and returns it as the model needs it.
    most_responses
        How many variables may stand on the left of ``~``: 2 for ``successes + failures``.
    rows_of_fit
        A mask of the rows that a statsmodels fit kept. Splines and centring then learn from all
        rows, as they did there. Otherwise they learn from the rows used.
    idle_rows
        A function of the response and the values of `per_row`. It returns a mask of the rows that
        tell the model nothing, which are left out, and the reason.

    Returns
    -------
    design
        It holds every term of every formula.
    terms
        A list of terms for each formula.
    """
    missing = check_choice("missing", missing, ("drop", "raise", "none"))
    table = Table(data, subset)
    given = {name: value for name, value in (per_row or {}).items() if value is not None}
    if "status" in given:  # So that advice on its codes can name it.
        given["status"] = _by_name_if_column(given["status"], table)
    arguments = {name: named_columns(value, table) for name, value in given.items()}
    reserved = [label for labels in arguments.values() for label in labels]
    reader = Reader(table, scope, reserved + _behind_status(given.get("status"), table))
    response_name, models, dropped = _read_terms(formulas, reader, drop_cols, most_responses)

    variables = {}
    names = dict.fromkeys([response_name, *variables_of(*models)])
    for done, name in enumerate(names):
        tick("reading variable", done, len(names))
        variables[name] = Variable.learn(reader.expressions[name], table)
    extras = {}
    for name, value in given.items():
        read = read_labels if name == "strata" else read_numbers
        extras[name] = read(name, value, table)
    kept, notes, lost = _settle_rows(variables, extras, len(table), missing, rows_of_fit)
    if idle_rows is not None:
        idle, reason = idle_rows(variables[response_name], extras)
        notes += _leave_out(idle & kept, reason, kept)
        kept = kept & ~idle

    rows = slice(None) if kept.all() else np.flatnonzero(kept)
    index, unused = table.frame.index[rows], []
    for name, variable in variables.items():
        if variable.expression.transforms and not kept.all() and rows_of_fit is None:
            variable = Variable.learn(variable.expression, table, kept)
        variables[name] = variable.take(rows)
        checks.check_finite(variables[name], index)
        if variables[name].width < variable.width and name != response_name:
            unused.append(name)
    response = read_response(variables[response_name])
    variables = {name: variables[name] for name in variables_of(*models)}
    notes += checks.check_predictors(
        response, list(variables.values()), table, np.flatnonzero(kept)
    )
    reader.leave_out_constants(variables)
    models = reader.without_left_out(models)
    everything = [response, *(variables[name] for name in variables_of(*models))]
    notes += reader.omissions() + reader.conversions(everything[1:])
    if unused:
        notes.append(f"Levels that no row has are left out of {listing(unused)}.")

    values = {name: extras[name][rows] for name in extras}
    design = assemble(response, variables, models, index, values.pop("weights", None))
    design.notes, design.used, design.frame = notes, table.picked[rows], table.whole
    design.rows_given, design.arguments = len(table.whole), arguments
    design.inputs, design.extras = read_inputs(everything, table, rows), values
    design.implied = {
        name: lost.get(name, 0) for name in reader.implied if name in design.variables
    }
    if dropped := [term for term in dropped if term in design.terms]:
        design = drop_terms(design, dropped)
        models = [design.terms]
    return freeze_for_contrasts(design, models), models


def assemble(
    response: Variable,
    variables: Mapping[str, Variable],
    models: Sequence[Sequence[Term]],
    index: pd.Index,
    weights: Floats | None,
) -> Design:
    """Check evaluated variables, and return a `Design` with every term of any of the `models`.

    Each model is a list of terms, and any intercept comes first in the design. `response`,
    `variables` and `weights` must hold only the rows used, whose labels are `index`.
    """
    union: dict[frozenset[str], Term] = {}
    for term in (term for terms in models for term in terms):
        union.setdefault(frozenset(term), term)
    terms = sorted(union.values(), key=bool)
    if not terms:
        raise ValueError("The formula has no terms and no intercept. Add one or the other.")
    variables = {name: variables[name] for name in variables_of(terms)}
    checks.check_size(terms, variables, len(index))
    for variable in variables.values():
        variable.check_contrast()
    for message in checks.doubts(list(variables.values())):
        warn(message, DataWarning)
    log_weights = 0.0 if weights is None else float(np.log(weights).sum())
    return Design(response, variables, terms, index, weights, log_weights=log_weights)


def _read_terms(
    formulas: Sequence[str], reader: Reader, drop_cols: Names, most_responses: int
) -> tuple[str, list[list[Term]], list[Term]]:
    """Return the response's name, each formula's terms, and the terms that `drop_cols` names.

    The formulas must share their response, which may be a sum of up to `most_responses` variables.
    Columns that ``.`` should not stand for, such as identifiers, are already left out.
    """
    parsed = [Formula(text, most_responses) for text in formulas]
    responses = list(dict.fromkeys(map(reader.response, parsed)))
    if len(responses) > 1:
        raise ValueError(
            f"The models have different responses: {listing(responses)}. "
            "Only models of one response can be compared."
        )
    if not len(reader.table):
        cause = "subset" if len(reader.table.whole) else "data"
        raise ValueError(f"No rows are left to fit: {cause} is empty.")
    models = [reader.terms(formula) for formula in parsed]
    if any(() in terms and ("Intercept",) in terms for terms in models):
        raise ValueError(
            "The formula has a variable called Intercept, beside the intercept itself. Write it "
            'as Q("Intercept"), or leave it out if it is the column of ones.'
        )
    dropped = named_terms(drop_cols, models[0], reader.table)
    # A column that only "." names is not even read, whatever it holds.
    unread = [term for term in dropped if len(term) == 1 and term[0] in reader.implied]
    models = [[term for term in terms if term not in unread] for terms in models]
    reader.screen(models)
    return responses[0], reader.without_left_out(models), dropped


def _by_name_if_column(value: ByRow, table: Table) -> ByRow:
    """Return the name of a Series that is a column of the data, and any other value as it is."""
    if isinstance(value, pd.Series) and isinstance(value.name, str):
        return value.name if value.equals(table.whole.get(value.name)) else value
    return value


def _behind_status(status: ByRow | None, table: Table) -> list[Hashable]:
    """Return a list of the label of the column that a Series `status` is named after, or else [].

    That column is an outcome, so ``.`` must not make it a predictor. Warn if `status` is True or
    False where the column is missing, as after ``data.x == 1``.
    """
    name = getattr(status, "name", None)
    label = None if name is None else table.find(name)
    if label is None:
        return []
    gaps = table.column(label).isna().to_numpy()
    if gaps.any() and np.asarray(status).dtype == bool:
        with quiet(DataWarning):  # The status is read again later.
            events = read_numbers("status", status, table)
        marks_gaps = len(set(events[~gaps])) == 1 and events[gaps][0] != events[~gaps][0]
        if not marks_gaps:
            warn(
                f"status is True or False in {gaps.sum():,} rows where {label} is missing, since "
                "a comparison hides gaps. To drop these rows, add "
                f".astype(float).where({column_in_code(table.whole, label)}.notna()) to it.",
                DataWarning,
            )
    return [label]


def _settle_rows(
    variables: Mapping[str, Variable],
    extras: Mapping[str, np.ndarray],
    nrows: int,
    missing: str,
    rows_of_fit: Bools | None,
) -> tuple[Bools, list[str], dict[str, int]]:
    """Decide which of the `nrows` rows to use, given the weights and the missing values.

    `extras` has arguments such as the weights, by name, and `missing` is as in statsmodels. Rows of
    weight 0 are left out or, with the mask `rows_of_fit`, those that it does not mark. Return the
    mask of the rows to use, notes on the others, and for each variable or argument with missing
    values the number of rows that it alone has cost.
    """
    weights = {name: values for name, values in extras.items() if name.endswith("weights")}
    wanted, notes = _weighted_rows(weights, nrows)
    wanted = wanted if rows_of_fit is None else rows_of_fit
    gaps = {name: variable.missing for name, variable in variables.items()}
    gaps.update({name: pd.isna(values) for name, values in extras.items()})
    gaps = {name: gap & wanted for name, gap in gaps.items() if gap.any()}
    kept, more = _complete_rows(gaps, wanted, missing)
    for name, values in weights.items():
        check_weights(name, values[kept])
    alone = sum(gaps.values(), np.zeros(nrows if gaps else 0, dtype=int)) == 1
    return kept, notes + more, {name: int((gap & alone).sum()) for name, gap in gaps.items()}


def _weighted_rows(weights: Mapping[str, Floats], nrows: int) -> tuple[Bools, list[str]]:
    """Return the mask of the rows in which no weight is 0, and a list of any note on the others.

    `weights` has each kind of weight under its argument's name. Raise ValueError if no row is left.
    """
    zero = np.zeros(nrows, dtype=bool)
    for values in weights.values():
        zero |= values == 0
    if zero.all():
        raise ValueError(f"No rows are left to fit: {listing(weights)} is 0 in all of them.")
    notes = [f"{zero.sum():,} of {nrows:,} rows left out for a weight of 0."] if zero.any() else []
    return ~zero, notes


def _complete_rows(
    gaps: Mapping[str, Bools], wanted: Bools, missing: str
) -> tuple[Bools, list[str]]:
    """Return the mask of the `wanted` rows without a missing value, and any note on the others.

    `gaps` has, by name, the mask of the wanted rows in which a variable is missing. If it has any
    entry, raise ValueError unless `missing` is "drop" and some row is left.
    """
    if not gaps:
        return wanted, []
    causes = sorted(gaps, key=lambda name: -gaps[name].sum())
    dropped = np.logical_or.reduce(list(gaps.values()))
    where = listing(f"{name} ({gaps[name].sum():,})" for name in causes)
    if missing != "drop":
        raise ValueError(f"There are missing values in {where}. Fill them, or use missing='drop'.")
    if dropped.sum() == wanted.sum():
        raise ValueError(
            f"No rows are left after dropping missing values in {where}. "
            "Fill these columns in, or leave them out of the formula."
        )
    note = f"{dropped.sum():,} of {len(wanted):,} rows dropped for missing values in {where}."
    if dropped.mean() > 0.5:
        warn(
            f"{note} Fill such columns in or, if they are predictors, leave out every term that "
            "has them. If a gap stands for a level, as when pd.read_csv has read 'None' or 'NA', "
            "use .fillna('None') on that column.",
            DataWarning,
        )
    return wanted & ~dropped, [note]


def check_weights(argument: str, values: Floats) -> None:
    """Raise ValueError unless all weights are finite and above 0. `argument` names them."""
    if (values == SAS_ZERO).any():  # Only a fitted model still has these.
        raise ValueError(
            f"{argument} has {SAS_ZERO!r}, which is pd.read_sas' 0. Drop these rows and fit again."
        )
    if not (np.isfinite(values) & (values > 0)).all():
        raise ValueError(f"{argument} must be finite and not negative. Correct or drop these rows.")


def _leave_out(idle: Bools, reason: str, kept: Bools) -> list[str]:
    """Warn that the `idle` rows are left out because of `reason`, and return that text in a list.

    The list is empty if there are none. Raise an error if they are all the rows `kept` so far. Both
    `idle` and `kept` have a boolean for each row, and neither is changed.
    """
    if not idle.any():
        return []
    if idle.sum() == kept.sum():
        raise ValueError(f"No rows are left to fit, because {reason}")
    note = f"{idle.sum():,} of {len(kept):,} rows left out, because {reason}"
    warn(note, DataWarning)
    return [note]
