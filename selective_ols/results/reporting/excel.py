"""Printed tables as an Excel workbook, with a sheet for each. Every cell is text."""

import io
import re
from typing import Any

from ...messages import require
from .printed import Printed, Text

_SHEETS = ("Table", "Inclusion", "Models", "Coefficients", "Performance")
_LINE_HEIGHT, _HIGHEST_ROW = 15, 409


def as_excel(tables: list[Printed], methods: str) -> bytes:
    """Return the bytes of an .xlsx file with a sheet for each table, and `methods` on the first.

    `methods` is the paragraph for a methods section. Any tables after the first must be the four of
    a validation, whose names the sheets get.
    """
    openpyxl = require("openpyxl", "Writing an Excel file", "office")
    book = openpyxl.Workbook()
    book.remove(book.active)
    book.properties.creator = None
    for name, table in zip(_SHEETS, tables, strict=False):
        sheet = _Sheet(book.create_sheet(name), openpyxl.styles, table.widths(60))
        sheet.add_table(table)
        if table is tables[0]:
            sheet.add_paragraph(f"Methods. {methods}")
    book.save(content := io.BytesIO())
    return content.getvalue()


class _Sheet:
    """Fills an openpyxl worksheet from the top. Its columns have these `widths`, in characters."""

    def __init__(self, sheet: Any, styles: Any, widths: list[int]) -> None:
        self._sheet, self._styles, self._widths, self._row = sheet, styles, widths, 1
        sheet.sheet_properties.pageSetUpPr.fitToPage, sheet.page_setup.fitToHeight = True, 0
        for letter, width in zip("ABCDEFGHIJ", widths, strict=False):
            sheet.column_dimensions[letter].width = width + 1

    def _put(self, column: int, text: str, is_bold: bool, span: int = 1, **alignment: Any) -> Any:
        """Write `text` in the current row at `column`, counted from 1, and return the cell.

        The cell is merged over `span` columns. `alignment` goes to openpyxl's ``Alignment``.
        """
        # Excel would decode _x0041_, and would compute a text that begins with "=".
        escaped = re.sub(r"_(?=x[0-9a-fA-F]{4}_)", "_x005F_", text)
        cell = self._sheet.cell(self._row, column, escaped or None)
        if text:
            cell.data_type, cell.number_format = "s", "@"
        cell.font = self._styles.Font(name="Calibri", size=11, bold=is_bold)
        cell.alignment = self._styles.Alignment(vertical="top", **alignment)
        if span > 1:
            self._sheet.merge_cells(None, self._row, column, self._row, column + span - 1)
        return cell

    def add_paragraph(self, text: str, is_bold: bool = False) -> None:
        self._put(1, text, is_bold, len(self._widths), wrap_text=True)
        lines = 1 + len(text) // sum(self._widths)
        self._sheet.row_dimensions[self._row].height = min(_LINE_HEIGHT * lines, _HIGHEST_ROW)
        self._row += 1

    def add_table(self, table: Printed) -> None:
        self.add_paragraph(table.caption, is_bold=True)
        column = 1
        for title, span in table.spans:
            self._put(column, title, True, span, horizontal="center")
            column += span
        self._row += bool(table.spans)
        lines = [table.heading_line, *table.lines]
        for line in lines:
            left = {"horizontal": "left", "indent": 2 * line.indent, "wrap_text": True}
            cells = [self._put(1, line.label, line.is_bold, 1, **left)]
            for column, text in enumerate(line.cells, 2):
                cells.append(self._put(column, text.flat, line.is_bold, horizontal="center"))
            for cell in cells if line is lines[0] or line is lines[-1] else ():
                cell.border = self._styles.Border(bottom=self._styles.Side("thin"))
            self._row += 1
        for note, marks in table.footnotes:
            self.add_paragraph(f"{Text('', marks).flat} {note}".strip())
