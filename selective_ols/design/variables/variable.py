"""A variable of the formula, evaluated: numbers, or the codes of a factor."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from patsy import ContrastMatrix, PatsyError

from ...aliases import Bools, Floats, Ints
from ...compat import contrast_matrix, ordered_as_by_patsy, unboxed
from ...messages import DataWarning, listing, warn
from ..data.frame import Rows, Table, plain
from ..data.imported import spelling
from ..data.per_row import aligned, by_label
from ..data.text import check_not_date, check_not_spoilt_numbers, may_be_labelled_numbers
from .expression import Evaluated, Expression
from .other_rows import depends_on_order, fingerprint, learns_from_rows


@dataclass
class Variable:
    """One variable of a formula, such as ``np.log(x)`` or ``C(g)``, with its values.

    For numbers, `levels` is None and `values` is (n, columns), with NaN where missing. For a
    factor, `values` is (n,), and holds positions in `levels`, or -1 where missing. `contrast` is
    any that ``C()`` was given. A factor is `labelled` if it may be a column of numbers with value
    labels from Stata or SPSS. That is not saved.
    """

    expression: Expression
    values: np.ndarray
    levels: tuple[Hashable, ...] | None = None
    contrast: object = None
    labelled: bool = False

    @classmethod
    def learn(cls, expression: Expression, table: Table, rows: Bools | None = None) -> "Variable":
        """Return the variable that `expression` gives on every row of `table`, the data of the fit.

        Transforms such as splines and centring learn only from the rows that the mask `rows` marks,
        and give NaN in the others. By default they use all rows.
        """
        value, declared, known = _read(expression.learn(table, rows), expression.name, table)
        evaluate = partial(_as_frame, expression)
        if learns_from_rows(expression, table, evaluate):
            in_order = depends_on_order(expression, table, evaluate)
            expression.learnt_from = fingerprint(expression, table, in_order)
        if declared is None and value.dtype.kind in "iuf":
            return cls(expression, _numbers(value, known, width=-1))
        if declared is None:
            check_not_date(expression.name, value)
            check_not_spoilt_numbers(expression.name, value)
        levels = getattr(declared, "levels", None)
        levels = _levels(_among(value, known)) if levels is None else tuple(levels)
        codes = _codes(value, known, levels, expression.name)
        is_column = expression.code in ("_column0", "I(_column0)")
        labelled = is_column and may_be_labelled_numbers(value)
        return cls(expression, codes, levels, getattr(declared, "contrast", None), labelled)

    def on(self, table: Table) -> "Variable":
        """Return this variable evaluated on new data, with the levels and transforms of the fit."""
        expression = self.expression
        value, _, known = _read(expression.evaluate(table), self.name, table)
        if expression.learnt_from is None:
            is_learnt_anew = learns_from_rows(expression, table, partial(_as_frame, expression))
        else:
            same_rows = [fingerprint(expression, table, in_order) for in_order in (False, True)]
            is_learnt_anew = expression.learnt_from not in same_rows
        if is_learnt_anew:
            raise ValueError(
                f"{self.name} depends on the other rows, so on new data it would mean something "
                "else than in the fit. Put the fit's own numbers in the formula, as in "
                "I(x - 4.2); use center(x) or standardize(x), which remember them; or make it a "
                "column of both tables. Then fit again."
            )
        if self.levels is not None:
            return replace(self, values=_codes(value, known, self.levels, self.name))
        if value.dtype.kind not in "iufb":
            raise ValueError(
                f"{self.name} was numeric in the fit. Give it numbers here too, with pd.to_numeric."
            )
        return replace(self, values=_numbers(value, known, self.width))

    @property
    def name(self) -> str:
        return self.expression.name

    @property
    def width(self) -> int:
        """The number of columns, with one dummy for every level of a factor."""
        return self.values.shape[1] if self.levels is None else len(self.levels)

    @property
    def missing(self) -> Bools:
        """A boolean for each row, which is True if any of its values is missing."""
        return np.isnan(self.values).any(axis=1) if self.levels is None else self.values < 0

    def same_values(self, other: "Variable") -> bool:
        heads_agree = np.array_equal(self.values[:4], other.values[:4])
        return heads_agree and np.array_equal(self.values, other.values)

    def take(self, rows: Rows) -> "Variable":
        """Return a copy with only these rows, and only the levels that occur in them.

        A factor must not be missing in any of the rows.
        """
        values = self.values[rows]
        if self.levels is None:
            return replace(self, values=values)
        used = np.bincount(values, minlength=len(self.levels)) > 0
        levels = tuple(level for level, kept in zip(self.levels, used, strict=True) if kept)
        new_codes = np.cumsum(used) - 1
        return replace(self, values=new_codes[values], levels=levels)

    def dummies(self, rows: slice) -> Floats:
        """Return the values on these rows as (rows, `width`), with a dummy for every level."""
        if self.levels is None:
            return self.values[rows]
        return (self.values[rows, None] == np.arange(self.width)).astype(float)

    def check_contrast(self) -> None:
        """Refuse a contrast that, even beside an intercept, cannot give each level its own mean."""
        if self.contrast is None:
            return
        if not _spans_levels(np.column_stack([np.ones(self.width), self.codings[0].matrix])):
            raise ValueError(
                f"The contrast of {self.name} does not tell all its levels apart. Use a "
                "complete contrast, or put its values in a numeric column."
            )

    @property
    def needs_margin(self) -> bool:
        """Whether the factor's contrast needs an intercept to give each level its own mean.

        A contrast that is given as a matrix usually does, since patsy does not widen it in a model
        without an intercept.
        """
        return self.contrast is not None and not _spans_levels(self.codings[1].matrix)

    @cached_property
    def codings(self) -> tuple[ContrastMatrix, ContrastMatrix]:
        """A factor's two contrast matrices: for use beside an intercept, and in place of one.

        Each has a row for each level. Raise ValueError if the contrast does not fit the levels.
        """
        if isinstance(self.contrast, FixedContrast):
            return self.contrast.codings
        try:
            reduced, full = (
                contrast_matrix(self.levels, self.contrast, intercept)
                for intercept in (False, True)
            )
            if len(reduced.matrix) != self.width:
                raise ValueError(f"it has {len(reduced.matrix)} rows.")
        except (PatsyError, ValueError) as error:
            raise ValueError(
                f"The contrast of {self.name} does not fit the levels in the rows used "
                f"({listing(self.levels or ())}): {error}"
            ) from None
        return reduced, full


@dataclass
class FixedContrast:
    """A patsy contrast whose two matrices are already known."""

    codings: tuple[ContrastMatrix, ContrastMatrix]

    def code_without_intercept(self, levels: Sequence[Hashable]) -> ContrastMatrix:
        return self.codings[0]

    def code_with_intercept(self, levels: Sequence[Hashable]) -> ContrastMatrix:
        return self.codings[1]


def _as_frame(expression: Expression, rows: Table) -> pd.DataFrame:
    """Evaluate an expression to a frame with a row for each row, and NaN where it is missing."""
    value, _, known = _read(expression.evaluate(rows), expression.name, rows)
    frame = pd.DataFrame(np.asarray(value, object if value.dtype.kind not in "iuf" else float))
    return frame.where(np.broadcast_to(known[:, None], frame.shape))


def _read(
    evaluated: Evaluated, name: str, table: Table
) -> tuple[pd.Series | Floats, object, Bools]:
    """Unpack the `evaluated` code of the variable `name`, and give any warning that it holds.

    Return its values in the table's order; patsy's ``C()`` object around them, or None; and a mask
    that is False in the rows whose value looks known but rests on a missing one, as ``nan > 3``.
    """
    result, hidden, doubt = evaluated
    if doubt:
        warn(doubt, DataWarning)
    data = unboxed(result)
    declared = None if data is result else result
    value = _plain_values(aligned(name, data, table), name, len(table), declared is not None)
    if hidden is None:
        return value, declared, np.ones(len(table), dtype=bool)
    if isinstance(data, pd.Series | pd.DataFrame):
        hidden = by_label(pd.Series(hidden, data.index), table)
    return value, declared, ~np.asarray(hidden)


def _plain_values(
    value: pd.Series | np.ndarray, name: str, nrows: int, is_factor: bool
) -> pd.Series | Floats:
    """Return checked values as a Series of a NumPy or categorical type, or a numeric matrix.

    They must have `nrows` rows, and only one column if `is_factor`, that is, if they were in
    ``C()``. `name` is the variable's, for messages.
    """
    if np.ndim(value) not in (1, 2) or len(value) != nrows:
        raise ValueError(
            f"{name} must have one value for each of the {nrows:,} rows of the data, "
            f"but its shape is {np.shape(value)}."
        )
    if np.ndim(value) == 2:
        value = np.asarray(value)
        if not value.shape[1]:
            raise ValueError(f"{name} has no columns on these rows. Give it at least one.")
        if value.shape[1] > 1:
            if is_factor or value.dtype.kind not in "iuf":
                raise ValueError(f"{name} has several columns, so it must be numeric.")
            return value
        value = value[:, 0]
    column = plain(value if isinstance(value, pd.Series) else pd.Series(value, name=name))
    if column.dtype.kind == "c":
        raise ValueError(f"{name} holds complex numbers. Use its real and imaginary parts.")
    return column


def _among(column: pd.Series, known: Bools) -> pd.Series:
    return column if known.all() else column[known]


def _numbers(value: ArrayLike, known: Bools, width: int) -> Floats:
    """Return `value` as floats of shape (rows, `width`), with NaN in the rows not marked `known`.

    A `width` of -1 is found from the size of `value`.
    """
    numbers = np.array(value, dtype=float).reshape(len(known), width)
    numbers[~known] = np.nan
    return numbers


def _spans_levels(matrix: Floats) -> bool:
    """Whether a (levels, columns) contrast matrix has a rank equal to the number of levels."""
    sizes = np.abs(matrix).max(axis=0).clip(1e-300)
    return np.linalg.matrix_rank(matrix / sizes) == len(matrix)


def _levels(column: pd.Series) -> tuple[Hashable, ...]:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return tuple(column.cat.categories.tolist())
    levels = column.dropna().drop_duplicates().tolist()
    if column.attrs.get("whole") and all(float(level).is_integer() for level in levels):
        levels = [int(level) for level in levels]
    return ordered_as_by_patsy(levels)  # It visits values one by one, so it gets the distinct ones.


def _codes(column: pd.Series, known: Bools, levels: tuple[Hashable, ...], name: str) -> Ints:
    """Return each row's position in `levels`, or -1 if it is missing or not marked `known`.

    Any other value raises a ValueError that calls the variable `name`.
    """
    codes = np.full(len(column), -1)
    codes[known], found = pd.factorize(_among(column, known))
    position = {level: i for i, level in enumerate(levels)}
    # Another file may have 1 or b"1" for the level "1".
    spelt = {spelling(level): i for i, level in enumerate(levels)}
    for value in found.tolist():
        if spelling(value) in spelt:
            position.setdefault(value, spelt[spelling(value)])
    unknown = [value for value in found.tolist() if value not in position]
    if unknown:
        raise ValueError(
            f"{name} has values that are not among its levels: {listing(map(repr, unknown), 4)}. "
            f"Recode or drop these rows. The levels are {listing(map(repr, levels))}."
        )
    positions = [position[value] for value in found.tolist()]
    # A missing value has the code -1, which picks the last entry and so stays -1.
    return np.array([*positions, -1])[codes]
