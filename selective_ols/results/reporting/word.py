"""Printed tables as a Word document, with only the three rules that journals ask for."""

import io
from dataclasses import replace
from typing import Any

from ...messages import require
from .printed import Printed, Text

_ROOM = 6.9
"""The width of the text in inches, on letter paper and on A4."""
_CHARACTER, _PADDING = 0.056, 0.24
"""The width of a character of the table, and what a cell needs beside its text, in inches."""


def as_word(tables: list[Printed], methods: str) -> bytes:
    """Return the bytes of a .docx file, with the `tables` and then the `methods` paragraph."""
    docx = require("docx", "Writing a Word file", "office", "python-docx")
    document = docx.Document()
    document.core_properties.author = document.core_properties.comments = ""
    page, style = document.sections[0], document.styles["Normal"]
    page.left_margin = page.right_margin = (page.page_width - docx.shared.Inches(_ROOM)) // 2
    style.font.name, style.font.size = "Times New Roman", docx.shared.Pt(10)
    style.paragraph_format.space_after, style.paragraph_format.line_spacing = docx.shared.Pt(2), 1
    for table in tables:
        _heading(docx, document, table.caption)
        _table(docx, document, table)
        for text, marks in table.footnotes:
            paragraph = document.add_paragraph()
            paragraph.add_run(marks).font.superscript = True
            paragraph.add_run(f" {text}" if marks else text).font.size = docx.shared.Pt(8.5)
    _heading(docx, document, "Methods")
    document.add_paragraph(methods)
    document.save(content := io.BytesIO())
    return content.getvalue()


def _heading(docx: Any, document: Any, text: str) -> None:
    """Add `text` to `document` as a bold paragraph. `docx` is the python-docx module."""
    paragraph = document.add_paragraph()
    paragraph.add_run(text).bold = True
    paragraph.paragraph_format.keep_with_next = True
    paragraph.paragraph_format.space_before = docx.shared.Pt(14)


def _table(docx: Any, document: Any, table: Printed) -> None:
    """Add the headings and lines of `table` to `document`. `docx` is the python-docx module."""
    inches = [_CHARACTER * count + _PADDING for count in table.widths(60)]
    if sum(inches[1:]) > _ROOM - 1.3:  # The headings must then wrap.
        words = [max(heading.split(), key=len) for heading in table.headings]
        inches = [
            _CHARACTER * count + _PADDING for count in replace(table, headings=words).widths(60)
        ]
    inches[0] = min(inches[0], max(_ROOM - sum(inches[1:]), 1.3))
    grid = document.add_table(0, len(inches))
    grid.autofit = False
    for column, width in zip(grid.columns, inches, strict=True):
        column.width = docx.shared.Inches(width * min(_ROOM / sum(inches), 1))
    if table.spans:
        cells, start = grid.add_row().cells, 0
        for title, count in table.spans:
            _write(docx, cells[start].merge(cells[start + count - 1]), Text(title), True, None)
            start += count
    for line in [table.heading_line, *table.lines]:
        first, *others = grid.add_row().cells
        _write(docx, first, Text(line.label), line.is_bold, line.indent)
        for cell, text in zip(others, line.cells, strict=True):
            _write(docx, cell, text, line.is_bold, None)
    _mark_head_and_foot(docx, document, headings=1 + bool(table.spans))


def _mark_head_and_foot(docx: Any, document: Any, headings: int) -> None:
    """Rule the last table of `document` at its top, below its headings and at its foot.

    `headings` is the number of rows of headings, which are also set to repeat on every page. `docx`
    is the python-docx module, which has no call for either, so they are written as XML.
    """
    rows = document.element.xpath("(//w:tbl)[last()]/w:tr")
    for number, row in enumerate(rows):
        edges = ["top"] * (number == 0) + ["bottom"] * (number in (headings - 1, len(rows) - 1))
        rules = "".join(f'<w:{edge} w:val="single" w:sz="6"/>' for edge in edges)
        for properties in row.xpath("w:tc/w:tcPr") if edges else ():
            properties.append(_element(docx, "tcBorders", rules))
        if number < headings:
            row.insert(0, _element(docx, "trPr", "<w:tblHeader/>"))


def _write(docx: Any, cell: Any, text: Text, is_bold: bool, indent: int | None) -> None:
    """Write `text` into a Word table's `cell`, with its footnote letters raised.

    It is centred if `indent` is None, and else set from the left, by 10 points for each `indent`.
    `docx` is the python-docx module.
    """
    paragraph = cell.paragraphs[0]
    if indent is None:
        paragraph.alignment = docx.enum.text.WD_ALIGN_PARAGRAPH.CENTER
    else:
        paragraph.paragraph_format.left_indent = docx.shared.Pt(10 * indent)
    for part, is_raised in ((text.text, False), (text.marks, True)):
        if part:
            font = paragraph.add_run(part).font
            font.bold, font.superscript, font.size = is_bold, is_raised, docx.shared.Pt(9)


def _element(docx: Any, name: str, content: str) -> Any:
    """Return Word's XML element ``w:name`` around the XML `content`, by the module `docx`."""
    return docx.oxml.parse_xml(f"<w:{name} {docx.oxml.ns.nsdecls('w')}>{content}</w:{name}>")
