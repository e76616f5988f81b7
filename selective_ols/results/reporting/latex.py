"""Printed tables as a whole LaTeX document, from which a table can also be copied.

Western text, with any Greek letters and common signs, compiles under every engine. Other text needs
LuaLaTeX or XeLaTeX, and is set in the Noto font of its script. A missing glyph is an error there.
"""

import re
import unicodedata
from itertools import groupby

from ..display.markup import LATEX
from .printed import Printed, Text

_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
_SIGNS = {
    **LATEX,
    **{
        letter: rf"$\{str.capitalize(name) if letter.isupper() else name}$".replace("amda", "ambda")
        for letter in _GREEK
        for name in [unicodedata.name(letter).split()[-1].lower()]
    },
    "≤": r"$\leq$", "≥": r"$\geq$", "−": "$-$", "≠": r"$\neq$", "≈": r"$\approx$",
    "`": r"\textasciigrave{}", '"': r"\textquotedbl{}", "[": "{[}", "]": "{]}", "*": "{*}",
}  # fmt: skip
_WESTERN = re.compile(
    "[ -~\xa0-\u0125\u0128-\u0137\u0139-\u013e\u0141-\u0148\u014a-\u0165\u0168-\u017e–—‘’“”…€]"
)
_EAST_ASIAN = (
    "CJK",
    "HIRAGANA",
    "KATAKANA",
    "KATAKANA-HIRAGANA",
    "HANGUL",
    "FULLWIDTH",
    "HALFWIDTH",
    "IDEOGRAPHIC",
)
_RIGHT_TO_LEFT = ("Arabic", "Hebrew")
_PREAMBLE = r"""\documentclass{article}
\usepackage[margin=2cm]{geometry}
\usepackage{array,booktabs,iftex,longtable}
"""
_ANY_ENGINE = r"\ifPDFTeX\usepackage[T1]{fontenc}\usepackage{lmodern}\else\usepackage{fontspec}\fi"
_UNICODE_ENGINES = r"""\ifPDFTeX\errmessage{This text needs lualatex or xelatex}\fi
\usepackage{fontspec}
\tracinglostchars=3
\setmainfont{Noto Serif}[Ligatures=TeXOff]
\ifLuaTeX\usepackage[english,bidi=basic]{babel}\newcommand\rtl[1]{#1}
\defaultfontfeatures{Renderer=HarfBuzz}
\else\TeXXeTstate=1 \newcommand\rtl[1]{\leavevmode\beginR#1\endR}\fi"""


def _script(character: str) -> str:
    """Return the script whose font a character needs, such as "CJK", "Arabic" or "Symbols".

    The result is "" if the main font serves, as for Latin, Greek and Cyrillic.
    """
    word = unicodedata.name(character, "").partition(" ")[0]
    if (
        character in _SIGNS
        or _WESTERN.match(character)
        or word in ("LATIN", "GREEK", "CYRILLIC", "COMBINING", "MODIFIER")
    ):
        return ""
    if word in _EAST_ASIAN:
        return "CJK"
    is_letter = unicodedata.category(character)[0] in "LM" or word == "ARABIC"
    return word.title() if is_letter and word.isalpha() else "Symbols"


def _font(script: str) -> str:
    """Return the definition of the command that selects a script's font."""
    fonts = {"CJK": "{Noto Sans CJK SC}", "Symbols": "{DejaVu Sans}"}
    return rf"\newfontfamily\font{script}" + fonts.get(
        script, f"{{Noto Sans {script}}}[Script={script}]"
    )


class _Escaper:
    """Call it with text to get LaTeX. It records what all the texts so far need.

    `scripts` has those that need fonts of their own. `is_western` stays True while pdfLaTeX can set
    everything.
    """

    def __init__(self) -> None:
        self.scripts: set[str] = set()
        self.is_western = True

    def __call__(self, text: str) -> str:
        text = unicodedata.normalize("NFC", text)
        is_western = all(character in _SIGNS or _WESTERN.match(character) for character in text)
        self.is_western &= is_western
        # A right-to-left mark keeps a closing bracket on the side of the words that it closes.
        text = re.sub(r"(?<=[\u0590-\u06ff]\))", "\u200f", text)
        scripts = [_script(text[i - 2] if k == "\u200f" else k) for i, k in enumerate(text)]
        for i in range(1, len(text) - 1):  # A space within a phrase keeps its direction.
            if text[i] == " " and scripts[i - 1] == scripts[i + 1]:
                scripts[i] = scripts[i - 1]
        parts = []
        for script, run in groupby(zip(text, scripts, strict=True), lambda pair: pair[1]):
            part = "".join(
                k if k in _GREEK and not is_western else _SIGNS.get(k, k) for k, _ in run
            )
            # TeX would join these pairs into dashes and quotation marks.
            part = re.sub(r"([-,'])(?=\1)", r"\1\\kern0pt{}", part).replace("$$", "${}$")
            if script:
                self.scripts.add(script)
                part = rf"{{\font{script}{{}}{part}}}"
            parts.append(rf"\rtl{{{part}}}" if script in _RIGHT_TO_LEFT else part)
        return "".join(parts)


def _raised(marks: str) -> str:
    return rf"\textsuperscript{{{marks}}}" if marks else ""


def _table(table: Printed, escaped: _Escaper) -> list[str]:
    """Return the lines of LaTeX for `table`, as a longtable followed by its footnotes.

    `escaped` turns text into LaTeX, and records the fonts that it needs.
    """

    def row(label: str, cells: list[Text]) -> str:
        texts = [escaped(text) + _raised(marks) for text, marks in cells]
        return " & ".join([label, *texts]) + r" \\"

    first, *others = table.widths(200)
    # With fixed widths, the head and the body line up after a single run.
    widths = [0.15 * count for count in others]
    room = min(0.17 * first, max(17.3 - sum(widths) - 0.29 * (len(widths) + 1), 2.5))
    columns = rf">{{\raggedright\arraybackslash}}p{{{room:.1f}cm}}"
    columns += "".join(rf">{{\centering\arraybackslash}}p{{{width:.2f}cm}}" for width in widths)
    parts = [r"{\footnotesize\setlength\tabcolsep{4pt}\setlength\LTcapwidth{\textwidth}"]
    parts += [rf"\begin{{longtable}}{{{columns}}}", rf"\caption{{{escaped(table.caption)}}} \\"]
    head = [r"\toprule"]
    if table.spans:
        spans = (rf"\multicolumn{{{count}}}{{c}}{{{escaped(text)}}}" for text, count in table.spans)
        head.append(" & ".join(spans) + r" \\")
    head += [row(escaped(table.headings[0]), table.heading_line.cells), r"\midrule"]
    parts += [*head, r"\endfirsthead", *head, r"\endhead"]
    for line in table.lines:
        label = rf"\textbf{{{escaped(line.label)}}}" if line.is_bold else escaped(line.label)
        parts.append(row(r"\quad " * line.indent + label, line.cells))
    parts += [r"\bottomrule", r"\end{longtable}"]
    parts += [rf"\noindent {_raised(marks)}{escaped(text)}\par" for text, marks in table.footnotes]
    return [*parts, "}", ""]


def as_latex(tables: list[Printed], methods: str) -> bytes:
    """Return a whole LaTeX document in UTF-8, with the `tables` and the `methods` paragraph."""
    escaped = _Escaper()
    body = [line for table in tables for line in _table(table, escaped)]
    body += [r"\subsection*{Methods}", r"\sloppy", escaped(methods)]
    head = [_PREAMBLE + _ANY_ENGINE]
    if not escaped.is_western:
        fonts = map(_font, sorted(escaped.scripts))
        head = ["% !TeX program = lualatex", _PREAMBLE + _UNICODE_ENGINES, *fonts]
    return "\n".join([*head, r"\begin{document}", *body, r"\end{document}", ""]).encode()
