"""The table as a frame of numbers or of text, and the text of its cells."""

import math

import pandas as pd

from ..display.markup import looks_like_formula
from ..display.numbers import number_texts, pvalue_text
from .estimates import Cells
from .table import Key, Row, Table

_PREFIXES = {"crude": "crude_", "selected": ""}


def interval_text(cells: Cells, digits: int | None) -> str:
    """Return an estimate and its interval as text, ``2.82 (0.63, 6.12)``; "" without an interval.

    `digits` is the number of decimals. None gives as many as tell the interval's ends apart.
    """
    if math.isnan(cells.lower):
        return ""
    return "{} ({}, {})".format(*number_texts(cells[:3], digits))


def count_text(count: float) -> str:
    return "" if math.isnan(count) else f"{count:,.0f}"


def count_columns(table: Table) -> dict[str, str]:
    """Return the headings of the table's counts, each with the attribute of `Row` that holds it.

    An example is ``{"rows": "size", "events": "events"}``. It is empty if no counts are shown.
    """
    if not table.options.counts or table.counts is None:
        return {}
    return {
        table.counts.unit: "size",
        **({} if table.counts.events is None else {"events": "events"}),
    }


def level_text(table: Table) -> str:
    """Return the confidence level as a heading, such as "95% CI"."""
    return f"{100 * (1 - table.options.alpha):.10g}% CI"


def _frame(table: Table, columns: dict[str, list[object]]) -> pd.DataFrame:
    """Return a frame of these `columns`, which have a value for each of the rows of `table`.

    Its index is the term and the level, after the outcome in a multinomial model.
    """
    keys = [row.key if table.options.labels is None else row.label for row in table.rows]
    index = pd.MultiIndex.from_tuples(keys, names=Key._fields)
    return pd.DataFrame(columns, index if any(key.outcome for key in keys) else index.droplevel(0))


def numeric_frame(table: Table) -> pd.DataFrame:
    """Return the frame of numbers that `report` gives."""
    columns = {
        heading: [getattr(row, attribute) for row in table.rows]
        for heading, attribute in count_columns(table).items()
    }
    kinds: dict[str, object] = dict.fromkeys(columns, "Int64")
    names = [name for name in Cells._fields if name != "term_pvalue" or table.options.term_tests]
    for side in table.sides:
        for name in names:
            columns[_PREFIXES[side] + name] = [
                getattr(getattr(row, side), name) for row in table.rows
            ]
            kinds[_PREFIXES[side] + name] = str if name == "note" else float
    frame = _frame(table, columns).astype(kinds)
    if table.options.digits is not None:
        rounded = [name for name in frame if name.endswith(Cells._fields[:3])]
        frame = frame.round(dict.fromkeys(rounded, table.options.digits))
    frame.columns.name = table.ratio or "coefficient"
    frame.attrs["target"] = table.target.name
    return frame


def _pvalues(table: Table, rows: list[Row], side: str) -> list[float]:
    """Return the p-value to show in each of one candidate's `rows`, on the `side` named.

    `side` is "crude" or "selected". Under ``term_tests``, the first row has the p-value of the
    whole term, and the others NaN.
    """
    cells = [getattr(row, side) for row in rows]
    if table.options.term_tests:
        return [cells[0].term_pvalue] + [math.nan] * (len(rows) - 1)
    return [each.pvalue for each in cells]


def text_frame(table: Table) -> pd.DataFrame:
    """Return the frame that ``report(text=True)`` gives, with cells like ``2.82 (0.63, 6.12)``."""
    columns: dict[str, list[object]] = {
        heading: [count_text(getattr(row, attribute)) for row in table.rows]
        for heading, attribute in count_columns(table).items()
    }
    model = "selected" if table.target.name == "selected" else "full-model"
    headings = {"crude": ("crude", "crude p"), "selected": (model, "selective p")}
    for side in table.sides:
        heading, test = headings[side]
        cells = [getattr(row, side) for row in table.rows]
        texts = ((interval_text(each, table.options.digits), each.note) for each in cells)
        what = f"{heading} {table.ratio or 'coefficient'} ({level_text(table)})"
        columns[what] = [", ".join(filter(None, parts)) for parts in texts]
        pvalues = (value for rows in table.candidates() for value in _pvalues(table, rows, side))
        columns[test] = list(map(pvalue_text, pvalues))
    text = _frame(table, columns).astype(str)
    return text.rename(index=lambda label: f" {label}" if _is_computed(label) else label)


def _is_computed(label: str) -> bool:
    """Return whether a spreadsheet would take `label` for a formula.

    A sign followed only by letters and spaces, such as the level "-ve", does not count.
    """
    return looks_like_formula(label) and not (
        label[0] in "+-" and label[1:].replace(" ", "").isalpha()
    )
