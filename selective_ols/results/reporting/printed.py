"""The table as it is printed: a line for each heading and row, a caption, and footnotes."""

import math
from dataclasses import dataclass, field
from string import ascii_lowercase
from typing import NamedTuple

from ..display.numbers import pvalue_text
from .estimates import ADJUSTED_FOR, Cells
from .frames import count_columns, count_text, interval_text, level_text
from .methods import adjustment_words, caveats, conditioning_words, joined, sample_words
from .table import Row, Table

LEFT_OUT = "—"
_RAISED = str.maketrans("abcdefghij,", "ᵃᵇᶜᵈᵉᶠᵍʰⁱʲ ")
_MARKS = {
    "separated": "The estimate is infinite, because the term, or this level or its reference, "
    "predicts some outcomes perfectly. A test of the whole term has only its finite contrasts.",
    "aliased": "The column is a combination of others in this model, so it has no estimate.",
    "failed": "This model could not be fitted.",
    "no standard error": "The robust covariance gives no standard error for this estimate.",
    "no joint test": "The covariance or the model allows no test of the whole term.",
    "assumed variance": "Some rows or clusters are fitted exactly, so their errors were taken to "
    "be independent and of average variance. This interval and p-value are not robust.",
    "overdispersed": "The counts vary more than this model allows, so the interval is too short.",
    "close call": "Close call: the selection nearly went otherwise, so the interval, though valid, "
    "excludes its own estimate.",
    "confounding": "Possible confounding: the terms left out explain much of this term, so its "
    "estimate can hold their effects too.",
    "hidden interaction": "The full model has an interaction or a power of this term that is "
    "not shown. So this is its effect where the other variable is 0 or at its reference level or, "
    "beside a square, where its own is 0.",
}


class Text(NamedTuple):
    """The text of a cell, and the letters of its footnotes."""

    text: str = ""
    marks: str = ""

    @property
    def flat(self) -> str:
        """The text with its letters as raised characters, for where there is no formatting."""
        return self.text + self.marks.translate(_RAISED)


@dataclass(frozen=True)
class Line:
    """A printed line of a table: a `label`, and a cell for each further column.

    `indent` is 1 for a level under its term's heading. `row` holds the numbers behind the text, and
    is None for a heading, and in the tables of a validation.
    """

    label: str
    cells: list[Text]
    indent: int = 0
    is_bold: bool = False
    row: Row | None = None


@dataclass(frozen=True)
class Printed:
    """A table of text.

    Attributes
    ----------
    headings
        Those of all the columns, the first included.
    spans
        A heading above those, if any, with the number of columns that each of its parts covers.
    notes, marks
        The general notes, and the footnotes by their letters.
    """

    caption: str
    headings: list[str]
    lines: list[Line]
    spans: list[tuple[str, int]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    marks: dict[str, str] = field(default_factory=dict)

    def widths(self, most: int) -> list[int]:
        """Return each column's width in characters: its longest text plus 2, but at most `most`."""
        rows = [
            ["  " * line.indent + line.label, *(c.flat for c in line.cells)] for line in self.lines
        ]
        return [
            min(max(map(len, column)) + 2, most)
            for column in zip(self.headings, *rows, strict=True)
        ]

    @property
    def heading_line(self) -> Line:
        return Line(self.headings[0], list(map(Text, self.headings[1:])), is_bold=True)

    @property
    def footnotes(self) -> list[Text]:
        """The general notes, and then the lettered ones, each with its letter as its `marks`."""
        return [*map(Text, self.notes), *(Text(text, mark) for mark, text in self.marks.items())]


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def side_titles(table: Table) -> dict[str, str]:
    """Return the headings of the table's halves, under "selected" and, if it is shown, "crude"."""
    crude = "Crude, with the kept terms" if table.kept else "Crude"
    titles = {"crude": crude, "selected": f"{capital(table.target.name)} model"}
    return {side: titles[side] for side in table.sides}


def printed(table: Table, title: str | None = None) -> Printed:
    """Return `table` as text, with its headings, caption and footnotes, for the plot and the files.

    The caption begins with `title`, or else says what the estimates are.
    """
    letters: dict[str, str] = {}
    lines, outcome = [], ""
    counted, what = count_columns(table), capital(table.ratio or "coefficient")
    headings = ["Variable", *map(capital, counted)]
    spans = [("", len(headings)), *((text, 2) for text in side_titles(table).values())]
    headings += [f"{what} ({level_text(table)})", "p"] * len(table.sides)
    for rows in table.candidates():
        if rows[0].label.outcome not in ("", outcome):
            outcome = rows[0].label.outcome
            lines.append(
                Line(
                    f"{table.response}: {outcome}, against {table.levels[0]}",
                    [Text()] * len(headings[1:]),
                    0,
                    True,
                )
            )
        lines += _lines(table, rows, letters)
    caption = f"{(title or f'{what}s for {table.response}').rstrip('. ')}."
    if sample := sample_words(table.target.analysis):
        caption += f" The models were fitted to {sample}."
    marks = {letter: _MARKS[mark] for mark, letter in letters.items()}
    return Printed(caption, headings, lines, spans, _notes(table, lines), marks)


def _lines(table: Table, rows: list[Row], letters: dict[str, str]) -> list[Line]:
    """Return the printed lines for one candidate's `rows`: a single one, or a heading and levels.

    `letters` has the footnote letter of each note so far, such as "close call", and gains new ones.
    """
    is_single, counted, first = len(rows) == 1, count_columns(table).values(), rows[0]
    whole = [Text(pvalue_text(getattr(first, side).term_pvalue)) for side in table.sides]
    lines = []
    if not is_single:
        cells = [Text()] * len(counted) + [cell for test in whole for cell in (Text(), test)]
        lines.append(Line(first.label.term, cells))
    is_left_out = all(math.isnan(row.selected.lower) and not row.selected.note for row in rows)
    for row in rows:
        cells = [Text(count_text(getattr(row, attribute))) for attribute in counted]
        for side, test in zip(table.sides, whole, strict=True):
            own = getattr(row, side)
            if not table.options.term_tests:
                test = Text(pvalue_text(own.pvalue))
            elif not is_single:
                test = Text()
            is_absent = is_left_out and side == "selected"
            cells += [
                Text(LEFT_OUT) if is_absent else _cell(own, table.options.digits, letters),
                test,
            ]
        label = ", ".join(filter(None, row.label[1:])) if is_single else row.label.level
        lines.append(Line(label, cells, int(not is_single), row=row))
    return lines


def _cell(cells: Cells, digits: int | None, letters: dict[str, str]) -> Text:
    """Return the estimate and interval as text, or else the first note, with any footnote letters.

    `digits` fixes the decimals. `letters` has the letter of each note so far, and gains new ones.
    """
    notes = cells.note.split(", ")
    marks = [letters.setdefault(k, ascii_lowercase[len(letters)]) for k in notes if k in _MARKS]
    return Text(interval_text(cells, digits) or notes[0], ",".join(marks))


def hidden_note(table: Table) -> list[str]:
    """Return a list with the note on the terms that ``hide`` leaves out; empty without any."""
    if not table.hidden:
        return []
    return [f"All models are {ADJUSTED_FOR} {joined(table.hidden)}, whose estimates are not shown."]


def _crude_words(table: Table) -> str:
    """Say what is in each crude fit, and what its intervals rest on."""
    candidates = table.target.analysis.source.candidates
    covariance = table.target.selective.options.covariance
    unit = "variable or group of variables" if candidates.together else "variable"
    alone = f"adjusted only for {joined(table.kept)}" if table.kept else "on its own"
    words = f"each {unit} {alone}"
    if any(len(term) > 1 for term in candidates.terms):
        words += ", and an interaction beside the terms that it contains"
    words += ", with ordinary inference"
    if covariance is not None:
        words += f" under a robust covariance ({covariance.name})"
    grouped = " The variables of a group are adjusted for each other."
    return f"{words}.{grouped if candidates.together else ''}"


def _notes(table: Table, lines: list[Line]) -> list[str]:
    """Return the general notes under the table, such as what each half of it is adjusted for.

    `lines` is the printed body, which shows whether the dash for "not selected" needs a note.
    """
    target, notes = table.target, ["CI, confidence interval."]
    terms = target.analysis.source.candidates.terms
    titles, has_products = side_titles(table), any(len(term) > 1 for term in terms)
    if table.options.crude:
        notes.append(f"{titles['crude']}: {_crude_words(table)}")
    notes.append(
        f"{titles['selected']}: adjusted for {adjustment_words(target)}. The intervals and "
        f"p-values {conditioning_words(target)}."
    )
    notes += caveats(target)
    if any(cell.text == LEFT_OUT for line in lines for cell in line.cells):
        notes.append(f"{LEFT_OUT} Not selected, which does not show that it has no effect.")
    if has_products:
        notes.append(
            "Beside an interaction, a term's estimate is its effect where the other variable is 0 "
            "in its coding, as at a reference level."
        )
    if table.options.term_tests:
        outcomes = ", for all outcomes" if any(row.key.outcome for row in table.rows) else ""
        notes.append(f"Each p-value tests a whole variable{outcomes}.")
    if table.options.counts and table.counts and any(map(table.counts.is_indicator, terms)):
        notes.append("For a variable of zeros and ones, the counts are those of the ones.")
    return notes + hidden_note(table)
