"""statsmodels' tables and summaries, with users' text kept as text.

statsmodels escapes nothing in HTML and only some characters in LaTeX. Special
characters pass through its renderers as stand-ins, and are escaped afterwards.
"""

import copy
import re
import textwrap
from collections.abc import Callable, Iterable
from typing import Any

from statsmodels.iolib import summary, summary2
from statsmodels.iolib.table import SimpleTable

_HTML = {"&": "&amp;", "<": "&lt;", ">": "&gt;"}
LATEX = {
    **{character: "\\" + character for character in "#$%&_{}"},
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}",
}  # fmt: skip
_STAND_IN = {character: chr(0xFDD0 + i) for i, character in enumerate(LATEX)}
_HIDE = str.maketrans({**dict.fromkeys(_STAND_IN.values(), "?"), **_STAND_IN})
_REVEAL_HTML = str.maketrans({s: _HTML.get(c, c) for c, s in _STAND_IN.items()})
_REVEAL_LATEX = str.maketrans({s: LATEX[c] for c, s in _STAND_IN.items()})
_FORMULA = re.compile(r"[-+=@].", re.DOTALL)
_NUMBER = re.compile(r"[-+]([\d.]+(e[-+]?\d+)?|inf)")
WIDTH = 78
NOTE_INDENT = "    "


def _hide(value: Any) -> Any:
    """Return text with stand-ins for the special characters of LaTeX and HTML; all else as it is.

    The stand-ins are Unicode noncharacters, which pass through statsmodels' renderers unchanged,
    and are then replaced by the right escapes.
    """
    return value.translate(_HIDE) if isinstance(value, str) else value


def _hide_line(value: Any) -> Any:
    """Return text as `_hide` does, but on one line: a break would end a title's LaTeX comment."""
    return _hide(" ".join(value.splitlines())) if isinstance(value, str) else value


def looks_like_formula(text: str) -> bool:
    """Whether a spreadsheet would try to compute this text."""
    return _FORMULA.match(text) is not None and _NUMBER.fullmatch(text.strip()) is None


def _quote(value: Any) -> Any:
    """Return a cell's value made safe for CSV, and for a spreadsheet that would compute it."""
    if isinstance(value, str) and looks_like_formula(value.strip()):
        value = f"'{value.strip()}"
    if isinstance(value, str) and any(character in value for character in ',"\n'):
        return '"' + value.strip().replace('"', '""') + '"'
    return value


class EscapedTable(SimpleTable):
    """A table whose title and cells are escaped. Headers are not, as they hold no user's text."""

    @classmethod
    def adopt(cls, table: SimpleTable) -> "EscapedTable":
        """Turn a statsmodels `table` into an `EscapedTable` in place, and return it."""
        table.__class__ = cls
        return table

    def _mapped(self, change: Callable[[object], object]) -> "EscapedTable":
        """Return a copy with `change` applied to the title, and to every cell but the headers."""
        table = copy.deepcopy(self)
        table.title = change(table.title)
        for cell in (cell for row in table for cell in row):
            if cell.datatype != "header":
                cell.data = change(cell.data)
        return table

    def as_html(self, **options: Any) -> str:
        return SimpleTable.as_html(self._mapped(_hide), **options).translate(_REVEAL_HTML)

    def as_latex_tabular(self, center: bool = True, **options: Any) -> str:
        hidden = self._mapped(_hide_line)
        return SimpleTable.as_latex_tabular(hidden, center, **options).translate(_REVEAL_LATEX)

    def as_csv(self, **options: Any) -> str:
        return SimpleTable.as_csv(self._mapped(_quote), **{"title_align": "l", **options})


class Summary(summary.Summary):
    """The object that ``summary()`` returns."""

    def _with_notes(self, change: Callable[[str], str]) -> summary.Summary:
        """Return these tables in statsmodels' own class, with `change` applied to the notes."""
        usual = summary.Summary()
        usual.tables, usual.extra_txt = self.tables, self.extra_txt and change(self.extra_txt)
        return usual

    def as_html(self) -> str:
        return self._with_notes(lambda text: _hide(_unwrap(text))).as_html().translate(_REVEAL_HTML)

    def as_latex(self) -> str:
        hidden = self._with_notes(lambda text: _hide(_unwrap(text)))
        return hidden.as_latex().translate(_REVEAL_LATEX)

    def as_csv(self) -> str:
        return self._with_notes(lambda t: "\n".join(map(_quote, _unwrap(t).split("\n")))).as_csv()


def numbered_notes(notes: Iterable[str]) -> list[str]:
    """Return the line "Notes:", and then each note with "[1]", "[2]" and so on before it."""
    return ["Notes:", *(f"[{number}] {note}" for number, note in enumerate(notes, 1))]


def wrapped_notes(notes: Iterable[str]) -> list[str]:
    """Return "Notes:" and the numbered `notes`, each wrapped at 78 characters with an indent.

    A `Summary` joins those lines again for HTML, LaTeX and CSV.
    """
    wrap = textwrap.TextWrapper(
        WIDTH, subsequent_indent=NOTE_INDENT, break_long_words=False, break_on_hyphens=False
    )
    return [wrap.fill(note) for note in numbered_notes(notes)]


def _unwrap(notes: str) -> str:
    """Return the text of `notes` with one note a line, undoing the breaks of `wrapped_notes`."""
    return notes.replace("\n" + NOTE_INDENT, " ")


class Summary2(summary2.Summary):
    """The object that ``summary2()`` returns."""

    def _hidden(self) -> summary2.Summary:
        """Return a copy as statsmodels' own class, with stand-ins for special characters."""
        usual = summary2.Summary()
        vars(usual).update(vars(self))
        usual.title, usual.extra_txt = _hide(self.title), [_hide(t) for t in self.extra_txt]
        usual.tables = [
            table.apply(lambda column: column.map(_hide)).rename(index=_hide)
            for table in self.tables
        ]
        return usual

    def as_html(self) -> str:
        return self._hidden().as_html().translate(_REVEAL_HTML)

    def as_latex(self, label: str = "") -> str:
        return self._hidden().as_latex(label).translate(_REVEAL_LATEX)
