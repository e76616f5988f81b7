"""What a column of text holds: numbers, codes, dates, or the levels of a factor."""

import unicodedata
from collections.abc import Iterable, Sequence, Sized
from functools import partial

import pandas as pd
from pandas.api import types

from ...messages import listing
from .imported import is_number, spelling

_FEW_VALUES = 10
_DATE_KINDS = ("datetime64", "datetime", "date", "timedelta64", "timedelta", "time", "period")
_NUMBER_LIKE = r"[\s$€£<>~(]*[-+−]?[\s$€£]*\.?\d[\d.,'\s]*(?:[eE][-+]?\d+)?[\s%$€£)]*"
_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE_LIKE = (
    r"\s*(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d\d){1,2}"
    rf"|\d\d?[- ]?{_MONTH}[- ]?(?:\d\d){{1,2}}|{_MONTH} \d\d?,? \d{{4}})(?:[ T]\d.*)?\s*"
)
_ZERO_PADDED = r"0\d+(?:[.-]\d+)*"
_WITH_UNIT = r"^\s*[-+−]?\.?\d[\d.,]*(\s*(?!st|nd|rd|th\s*$)(?:[^\W\d_]|°)[\w°/.^²³]{0,11})\s*$"
_MISSING_MARKS = {
    "", "?", "??", ".", "..", "-", "--", "NA", "na", "N/A", "n/a", "N.A.", "n.a.", "#N/A", "<NA>",
    "NaN", "nan", "NULL", "null",
}  # fmt: skip


def _distinct(column: pd.Series) -> pd.Series:
    return pd.Series([spelling(v) for v in column.unique() if not pd.isna(v)], dtype=object)


def _not_blank(column: pd.Series) -> pd.Series:
    distinct = _distinct(column).str.strip()
    return distinct[distinct != ""]


def _many(distinct: Sized, nrows: int) -> bool:
    """Return whether there are too many `distinct` values for the codes of a factor.

    That is more than 10 or, with few rows, more than half of `nrows` and more than 4.
    """
    return len(distinct) > max(min(_FEW_VALUES, nrows // 2), 4)


def _zero_padded(distinct: pd.Series) -> bool:
    return bool(distinct.str.strip().str.fullmatch(_ZERO_PADDED).any())


def text_to_numbers(column: pd.Series, always: bool = False) -> pd.Series:
    """Return a column of text as floats if every value is a number or blank, and else as it is.

    Text with few distinct values (usually 10 or fewer), or with leading zeros, is taken for the
    codes of a factor and left alone. With `always` it is converted too, as is a categorical column.
    """
    if column.dtype != object and not (always and column.dtype == "category"):
        return column
    distinct = _not_blank(column)
    if not always and (not _many(distinct, len(column)) or _zero_padded(distinct)):
        return column
    if pd.to_numeric(distinct, errors="coerce").isna().any():
        return column
    cells = column.astype(object)
    return cells.map(lambda value: float(spelling(value).strip() or "nan")).astype(float)


def may_be_labelled_numbers(column: pd.Series) -> bool:
    """Whether a categorical column may be a file's numbers, some of which have value labels."""
    if column.dtype != "category":
        return False
    levels = column.cat.categories
    count = sum(map(is_number, levels))
    if count < len(levels):
        return count > 0
    # A label that no row uses leaves only the type: ordered from Stata, and floats from SPSS.
    is_as_read = column.cat.ordered or levels.dtype.kind == "f"
    return count > (2 if is_as_read else _FEW_VALUES)


def may_be_codes(column: pd.Series) -> bool:
    """Whether text holds whole numbers that repeat or share one length, as months and ZIPs do."""
    distinct = _not_blank(column)
    repeats = 2 * len(distinct) <= len(column)
    return bool(distinct.str.isdigit().all() and (repeats or distinct.str.len().nunique() == 1))


def holds_dates(column: pd.Series) -> bool:
    """Whether a column has dates, times or durations, or many texts that mostly look like dates."""
    if column.dtype != object:
        return column.dtype.kind in "mM"
    distinct = _distinct(column)
    return types.infer_dtype(column) in _DATE_KINDS or (
        _many(distinct, len(column)) and distinct.str.fullmatch(_DATE_LIKE).mean() > 0.5
    )


def check_not_date(name: str, column: pd.Series) -> None:
    """Refuse dates, which would silently become one dummy for each day."""
    if holds_dates(column):
        raise ValueError(
            f"Column {name} holds dates or times. Convert it to a number, such as the days since "
            f"the first date, write C({name}) for one level per date, or leave it out."
        )


def check_not_spoilt_numbers(name: str, column: pd.Series) -> None:
    """Refuse text that is mostly numbers, which would silently become a factor."""
    if column.dtype != object:
        return
    distinct = _distinct(column)
    numbers = _many(distinct, len(column)) and distinct.str.fullmatch(_NUMBER_LIKE).mean() > 0.5
    if numbers and not _zero_padded(distinct):
        odd = distinct[pd.to_numeric(distinct.str.strip(), errors="coerce").isna()]
        cause = f"; these are not: {listing(map(repr, odd), 4)}" if len(odd) else ""
        raise ValueError(
            f"Column {name} is text, but most of its {len(distinct):,} distinct values look like "
            f"numbers{cause}. Convert it to numbers (see na_values=, decimal= and thousands= of "
            f"pd.read_csv, or pd.to_numeric), or write C({name}) if it is a factor."
        )


def unit_of(values: Sequence[object], nrows: int) -> str | None:
    """Return the unit, such as "kg", if the `values` are many and over 80% are like "5 kg".

    Otherwise return None. `values` are the distinct values of a column of `nrows` rows.
    """
    if not _many(values, nrows):
        return None
    units = pd.Series(list(map(spelling, values)), dtype=object).str.extract(_WITH_UNIT)[0].dropna()
    # Codes such as 1A and 1B have several endings too, but no space before them.
    one = units.str.strip().nunique() == 1 or (units.str.match(r"\s").all() and units.nunique() < 4)
    return units.iloc[0].strip() if one and len(units) > 0.8 * len(values) else None


def texts_among(values: Iterable[object]) -> dict[str, str | bytes]:
    """Return the `values` that are text or bytes, keyed by their spelling as text."""
    return {spelling(value): value for value in values if isinstance(value, str | bytes)}


def missing_marks(values: Iterable[object]) -> list[str]:
    """Return the reprs of the `values` that usually stand for a missing one, such as "N/A"."""
    levels = texts_among(values)
    marks = {level for level in levels if level.strip() in _MISSING_MARKS}
    others = [level.strip() for level in levels if level not in marks]
    if any(level.startswith("+") for level in others):
        marks = {mark for mark in marks if "-" not in mark}
    if others and all(len(level) == 2 and level.isupper() for level in others):
        marks.discard("NA")  # Among EU, AS and AF it is a continent.
    return [repr(levels[mark]) for mark in sorted(marks)]


def alike_levels(levels: Sequence[str], all_text: bool) -> list[tuple[str, str, list[list[str]]]]:
    """Find the levels that differ only in case, spaces, Unicode form or a final full stop.

    Return a tuple for each kind of difference found: its name, pandas code that merges the levels,
    and the groups of alike levels. `all_text` says that the column has no levels but these texts.
    Otherwise that code avoids ``.str``, which would turn the other values into NaN.
    """

    def folded(text: str) -> str:
        return "".join(text.split()).casefold()

    def normal(text: str) -> str:
        seen = (c for c in unicodedata.normalize("NFKC", text) if unicodedata.category(c) != "Cf")
        return folded("".join(seen))

    def unstopped(text: str) -> str:
        return normal(text).removesuffix(".") or text

    found = []
    remaining = list(levels)
    for key, difference, remedy, effect in (
        (folded, "case or spaces", ".str.strip().str.lower()", lambda text: text.strip().lower()),
        (normal, "Unicode form", ".str.normalize('NFKC')", partial(unicodedata.normalize, "NFKC")),
        (unstopped, "a final full stop", ".str.rstrip('.')", lambda text: text.rstrip(".")),
    ):
        by_key: dict[str, list[str]] = {}
        for level in remaining:
            by_key.setdefault(key(level), []).append(level)
        remaining = [group[0] for group in by_key.values()]
        if groups := [group for group in by_key.values() if len(group) > 1]:
            merges = all(len(set(map(effect, group))) == 1 for group in groups)
            if not (merges and all_text):
                renamed = {level: group[0] for group in groups for level in group[1:]}
                remedy = f".astype(object).replace({renamed!a})"
            found.append((difference, remedy, groups))
    return found
