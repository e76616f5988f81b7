"""Printed tables as a page of HTML."""

import html

from .printed import Printed

_STYLE = """
body { font-family: serif; max-width: 60em; margin: 2em auto; padding: 0 1em; }
table { border-collapse: collapse; margin-top: 2em; }
caption { text-align: left; margin-bottom: 0.5em; }
thead, tbody { border-top: 1px solid; border-bottom: 1px solid; }
th, td { padding: 0.15em 0.6em; text-align: center; }
td { white-space: nowrap; }
th[colspan] { border-bottom: 1px solid; } th:empty { border: none; }
th[scope=row], tr:last-child > th:first-child { text-align: left; }
th[scope=row] { font-weight: normal; } th.level { padding-left: 2em; }
th.outcome { font-weight: bold; }
.note { font-size: 85%; margin: 0.3em 0; }
"""


def as_html(tables: list[Printed], methods: str) -> bytes:
    """Return a whole HTML page in UTF-8, with the `tables` and then the `methods` paragraph."""

    def raised(marks: str) -> str:
        return f"<sup>{marks}</sup>" if marks else ""

    parts = ['<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">']
    parts.append(f"<title>{html.escape(tables[0].caption)}</title>\n<style>{_STYLE}</style>")
    parts.append("</head>\n<body>")
    for table in tables:
        parts.append(f"<table>\n<caption>{html.escape(table.caption)}</caption>\n<thead>")
        spans = [f'<th colspan="{count}">{html.escape(text)}</th>' for text, count in table.spans]
        headings = [f'<th scope="col">{html.escape(text)}</th>' for text in table.headings]
        parts += [f"<tr>{''.join(cells)}</tr>" for cells in (spans, headings) if cells]
        parts.append("</thead>\n<tbody>")
        for line in table.lines:
            kind = ' class="level"' * line.indent + ' class="outcome"' * line.is_bold
            label = f'<th scope="row"{kind}><bdi>{html.escape(line.label)}</bdi></th>'
            cells = [f"<td>{html.escape(text)}{raised(marks)}</td>" for text, marks in line.cells]
            parts.append(f"<tr>{label}{''.join(cells)}</tr>")
        parts.append("</tbody>\n</table>")
        parts += [
            f'<p class="note">{raised(k)} {html.escape(text)}</p>' for text, k in table.footnotes
        ]
    parts.append(f"<h2>Methods</h2>\n<p>{html.escape(methods)}</p>\n</body>\n</html>\n")
    return "\n".join(parts).encode()
