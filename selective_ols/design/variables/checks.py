"""Judge evaluated variables: what ``.`` leaves out, what is refused, and what is in doubt.

A variable is refused if no fit with it would mean anything, as when it gives the response away.
One that can be fitted, but may not mean what the user thinks, only gets a warning.
"""

import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from math import prod

import numpy as np
import pandas as pd

from ...aliases import Ints
from ...messages import listing, warn
from ...warning_filters import quiet
from ..data import text
from ..data.frame import Table
from ..data.imported import encoding_of, labelled_numbers_advice
from ..formula.terms import Term, term_name
from .expression import Expression
from .variable import Variable

MAX_COLUMNS = 20_000
MAX_FACTOR_CELLS = 50_000_000
_LONGEST_LAG = 12
_HEAD = 8
_FEWEST_IDENTIFIERS = 8
_IDENTIFIER_NAME = re.compile(
    r"(?i:(.*[_\s.])?(id|uid|key|index|idx|row|rownames|row_?(no|num|number))|unnamed: \d+|pid)"
    r"|.*[a-z](Id|ID)"
)


def named_like_identifier(label: object) -> bool:
    return _IDENTIFIER_NAME.fullmatch(str(label)) is not None


def reason_to_leave_out(label: object, column: pd.Series) -> str | None:
    """Return why a formula's ``.`` should not stand for this column, or None if it should.

    The reason is a phrase, such as "empty", "constant", "dates or times" or "an identifier". The
    column's `label` helps to recognise an identifier.
    """
    head = column.to_numpy()[:2].tolist() if column.dtype.kind == "f" else []
    is_fraction = len(head) == 2 and head[0] % 1 > 0
    if is_fraction and abs(head[0] - head[1]) > 0:
        return None  # The common case, settled without a pass over the rows.
    present = column.dropna()
    if present.empty:
        return "empty"
    distinct = present.nunique()
    if distinct == 1:
        return "constant"
    if text.holds_dates(column):
        return "dates or times"
    if distinct < max(len(present), _FEWEST_IDENTIFIERS):
        return None
    if column.dtype.kind in "iuf":
        values = present.to_numpy()
        counts_rows = values[0] in (0, 1) and (np.diff(values) == 1).all()
        named = named_like_identifier(label) and not (values % 1).any()
        return "an identifier" if counts_rows or named else None
    unit = text.unit_of(present.tolist()[:200], len(present))
    return "an identifier" if unit is None else f"text: numbers with the unit {unit!r}"


def may_number_rows(column: pd.Series) -> bool:
    """Whether a column of n ≥ 8 rows has distinct whole numbers, all from 0 to 1.25 n."""
    values, nrows = column.to_numpy(), len(column)
    if column.dtype.kind not in "iuf" or nrows < _FEWEST_IDENTIFIERS:
        return False
    is_packed = values.min() >= 0 and values.max() <= 1.25 * nrows
    return bool(is_packed and not (values % 1).any() and column.is_unique)


def is_constant(variable: Variable) -> bool:
    values = variable.values
    return bool((values[:9] == values[0]).all() and (values == values[0]).all())


def check_finite(variable: Variable, index: pd.Index) -> None:
    if variable.levels is None and not np.isfinite(variable.values).all():
        rows = ~np.isfinite(variable.values).all(axis=1)
        raise ValueError(
            f"{variable.name} is infinite in {rows.sum():,} of the rows ({listing(index[rows], 4)})"
            ". Drop these rows, set the values to NaN, or change the transform."
        )


def check_size(terms: Sequence[Term], variables: Mapping[str, Variable], nobs: int) -> None:
    """Raise ValueError if the design, with a dummy for every level, is too large to factorise."""
    widths = [prod(variables[name].width for name in term) for term in terms]
    columns = sum(widths)
    if columns > MAX_COLUMNS or columns * min(columns, nobs) > MAX_FACTOR_CELLS:
        widest = max(range(len(terms)), key=widths.__getitem__)
        raise ValueError(
            f"The design is too large: {columns:,} columns, of which {term_name(terms[widest])} "
            f"has {widths[widest]:,}. The limit is {MAX_COLUMNS:,} columns, and "
            f"{MAX_FACTOR_CELLS:,} for columns × min(rows, columns). Merge rare levels, or leave "
            "terms out."
        )


def recoding_advice(name: str, event: object) -> str:
    """Return formula text for a response that is 1 where the variable `name` equals `event`."""
    values = re.sub(r"^C\(([^,]*)\)$", r"\1", name)
    return f"I(({values} == {event!r}) * 1)"


def _on_labels(factor: Variable) -> str:
    return labelled_numbers_advice(factor.expression.columns["_column0"], factor.levels or ())


def check_not_labelled(response: Variable) -> None:
    """Refuse a categorical response that may be numbers with value labels from Stata or SPSS."""
    if response.labelled:
        advice = _on_labels(response)
        raise ValueError(f"The response {response.name} is not one numeric column. {advice}")


def numeric_response(response: Variable) -> Variable:
    """Return a linear model's response, after checking that it is one varying numeric column."""
    name = response.name
    check_not_labelled(response)
    if response.levels is not None and response.width == 2 and not name.startswith("C("):
        event = response.levels[1]
        raise ValueError(
            f"The response {name} is not one numeric column, but has two levels. For the chance "
            f"of {event!r} write {recoding_advice(name, event)}."
        )
    if response.levels is not None or response.width != 1:
        raise ValueError(
            f"The response {name} is not one numeric column. Convert it, for example with "
            "pd.to_numeric or .astype(float). If it has value labels, read the file with "
            "convert_categoricals=False."
        )
    if is_constant(response):
        raise ValueError(f"The response {name} is constant in the rows used. Choose another.")
    return response


def check_predictors(
    response: Variable, predictors: Sequence[Variable], table: Table, used: Ints
) -> list[str]:
    """Refuse predictors that give the response away, and warn of lags of the response.

    Return that warning's text in a list, which is empty without lags. `used` has the positions in
    `table` of the rows used, which are the only rows that the variables hold.
    """
    name = response.name
    outcomes = set(response.expression.columns.values())
    lags = _stored_lags(response, predictors)
    for predictor in predictors:
        derived = bool(outcomes) and outcomes <= {*predictor.expression.columns.values()}
        pair = predictor.expression, response.expression
        if predictor.name == name or (derived and _share_a_row(pair, outcomes, table, used)):
            raise ValueError(
                f"The response {name} is among the predictors, in {predictor.name}. "
                "Remove it from the right of '~'."
            )
        if predictor.same_values(response):
            raise ValueError(
                f"The predictor {predictor.name} is a copy of the response {name}, a perfect fit. "
                f"Remove it, for example with '- {predictor.name}'."
            )
        if derived and predictor.name not in lags:
            lags.append(predictor.name)
    if not lags:
        return []
    note = (
        f"Lags of the response are among the predictors: {listing(lags)}. The guarantee assumes "
        "fixed predictors, so the p-values and intervals are approximate."
    )
    warn(note)
    return [note]


def _share_a_row(
    expressions: Sequence[Expression], outcomes: set[Hashable], table: Table, used: Ints
) -> bool:
    """Return whether all the expressions change in a row when that row's outcome is changed.

    A lag of the response does not. `outcomes` are the labels of the columns that the response
    reads. Three rows are tried, from the positions `used` in `table`.
    """

    def value(expression: Expression, data: Table, row: int) -> np.ndarray:
        with quiet():
            variable = Variable.learn(replace(expression), data)
        found = variable.values[row]
        return np.asarray(found if variable.levels is None else variable.levels[found])

    rows = used[[len(used) // 3, len(used) // 2, -1]]
    for label, row, end in product(outcomes, rows, (0, -1)):
        column = table.column(label).copy()
        column.iloc[row] = column.dropna().sort_values().iloc[end]
        changed = table.with_column(label, column)
        pairs = ((value(e, table, row), value(e, changed, row)) for e in expressions)
        if not any(np.array_equal(*pair) for pair in pairs):
            return True
    return False


def _stored_lags(response: Variable, predictors: Sequence[Variable]) -> list[str]:
    """Return the names of the predictors that equal the response lagged by 1 to 12 rows."""
    y = response.values.reshape(len(response.values), -1)[:, 0]
    numeric = [p for p in predictors if p.levels is None and p.width == 1]
    if not numeric or len(y) < _HEAD + _LONGEST_LAG:
        return []
    heads = np.hstack([p.values[: _HEAD + _LONGEST_LAG] for p in numeric])
    found = {}
    for lag in range(1, _LONGEST_LAG + 1):
        for i in np.flatnonzero((heads[lag : lag + _HEAD] == y[:_HEAD, None]).all(axis=0)):
            if np.array_equal(numeric[i].values[lag:, 0], y[:-lag]):
                found[numeric[i].name] = lag
    return list(found)


def doubts(variables: Sequence[Variable]) -> Iterator[str]:
    """Yield a warning's text for each suspicious factor, and one for duplicated variables."""
    for variable in variables:
        if variable.levels is not None:
            yield from _on_factor(variable)
    yield from _on_duplicates(variables)


def _on_factor(factor: Variable) -> Iterator[str]:
    """Yield a warning's text for each sign that a factor is a mistake, such as an "N/A" level."""
    name = factor.name
    nrows = len(factor.values)
    as_given = text.texts_among(factor.levels or ())
    levels = list(as_given)
    unit = None if name.startswith("C(") else text.unit_of(levels, nrows)
    encoded = [level for level in as_given.values() if isinstance(level, bytes)]
    decode = f".str.decode({encoding_of(encoded)!r})" if encoded else ""
    if factor.labelled:
        advice = _on_labels(factor)
        yield (
            f"{name} is a factor of {factor.width:,} levels. {advice} If it is a factor, write "
            f"C({name})."
        )
    elif unit is not None:
        yield (
            f"{name} is text that holds numbers with the unit {unit!r}, so it is a factor of "
            f"{factor.width:,} levels. Remove the unit with {decode}.str.replace() and use "
            f"pd.to_numeric, or write C({name}) if it is a factor."
        )
    elif factor.width > max(nrows / 2, 2):
        yield (
            f"{name} is a factor with {factor.width:,} levels for {nrows:,} rows, which is nearly "
            f"an identifier. Leave it out ('- {name}'), or merge its levels."
        )
    if marks := text.missing_marks(factor.levels or ()):
        yield (
            f"Levels of {name} look like marks for a missing value: {listing(marks)}. "
            "They are fitted as levels. To drop these rows, replace the marks with NaN (see "
            "na_values= and skipinitialspace= of pd.read_csv); to keep them, rename the level."
        )
    for difference, remedy, groups in text.alike_levels(levels, len(levels) == factor.width):
        show = ascii if "Unicode" in difference else repr
        pairs = listing((" and ".join(map(show, group)) for group in groups), 4)
        yield (
            f"Levels of {name} differ only in {difference}: {pairs}. "
            f"They are kept apart; to merge them use {decode}{remedy}."
        )


def _on_duplicates(variables: Sequence[Variable]) -> Iterator[str]:
    by_sample: dict[bytes, list[Variable]] = {}
    pairs = []
    for variable in variables:
        sample = variable.values[:: max(len(variable.values) // 200, 1)].tobytes()
        earlier = by_sample.setdefault(sample, [])
        twin = next((other for other in earlier if other.same_values(variable)), None)
        if twin is None:
            earlier.append(variable)
        else:
            pairs.append(f"{variable.name} duplicates {twin.name}")
    if pairs:
        yield (
            f"Among the candidates, {listing(pairs)}. A stepwise search prefers the first of two "
            "duplicates; drop the other to silence this."
        )
