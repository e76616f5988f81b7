"""Write printed tables and a methods paragraph as Word, Excel, HTML or LaTeX.

Each writer makes the whole file in memory. Only then is the old file replaced, in one step.
"""

import os
import re
import shutil
import uuid
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...resampling.validate import search_record
from ..display.validation import all_notes, text_tables
from ..validation import Validation
from .excel import as_excel
from .latex import as_latex
from .printed import Line, Printed, Text, capital
from .table import Table, hidden_terms
from .web import as_html
from .word import as_word

Writer = Callable[[list[Printed], str], bytes]
"""Makes a file from the tables and the methods paragraph."""
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")


def writer_for(path: str | os.PathLike[str]) -> Writer:
    """Return the function that makes a file's bytes in the format that `path`'s suffix names.

    That function takes the tables and the methods paragraph. A suffix other than .docx, .xlsx,
    .html or .tex raises ValueError, and a missing folder raises FileNotFoundError.
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must name a file, such as 'table.docx', not {path!r}.")
    writers = {".docx": as_word, ".xlsx": as_excel, ".html": as_html, ".tex": as_latex}
    if (suffix := Path(path).suffix.lower()) not in writers:
        raise ValueError(f"path must end in .docx, .xlsx, .html or .tex, but it is {str(path)!r}.")
    if not (folder := Path(path).expanduser().parent).is_dir():
        raise FileNotFoundError(
            f"The folder {str(folder)!r} of path does not exist. Make it first."
        )
    return writers[suffix]


def write(
    path: str | os.PathLike[str], writer: Writer, tables: list[Printed], methods: str
) -> None:
    """Write the `tables` and the `methods` paragraph to `path`, as the bytes that `writer` makes.

    An existing file is replaced in one step, and stays as it was if anything fails.
    """
    content = writer(_cleaned(tables), _cleaned(methods))
    path = Path(path).expanduser().resolve()
    if path.exists() and not os.access(path, os.W_OK):
        raise PermissionError(f"{str(path)!r} is read-only. Choose another path.")
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        draft.write_bytes(content)
        if path.is_file():
            shutil.copymode(path, draft)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def _cleaned(value: Any) -> Any:
    """Return a copy in whose texts a space stands for each character that a file cannot hold."""
    if isinstance(value, str):
        return _UNPRINTABLE.sub(" ", value)
    if isinstance(value, Printed | Line):
        return replace(value, **{name: _cleaned(part) for name, part in vars(value).items()})
    if isinstance(value, Text):
        return value._replace(text=_cleaned(value.text))
    return list(map(_cleaned, value)) if isinstance(value, list) else value


def validation_tables(validation: Validation, of: Table) -> list[Printed]:
    """Return the four tables of a `validation`, laid out for a file, with its notes on the last.

    `of` is the table of `report` for the same result, whose labels and hidden terms apply here too.
    Raises ValueError if the validation is of another fit or search.
    """
    if not isinstance(validation, Validation):
        raise TypeError(f"validation must be what validate() returns, not {validation!r}.")
    model = of.target.selective.model
    own = validation.coefficients["selected"].reindex(model.names).to_numpy()
    estimates = np.asarray(of.target.analysis.naive.results.params)[: len(own)]
    is_same = tuple(validation.selected_terms) == model.problem.terms.names_of(model.mask)
    is_same &= validation.search in (None, search_record(of.target.analysis))
    # Where the full model has another coding, or an estimate is not finite, the terms must do.
    if not (is_same and (not np.isfinite(own).all() or np.allclose(own, estimates, 1e-6, 0))):
        raise ValueError(
            "validation is that of another fit or search. Give this result's own validate()."
        )
    tests, tables = of.target.selective, []
    hidden = [
        tests.names[i]
        for term in hidden_terms(of.target, of.options.hide)
        for i in tests.terms[term]
    ]
    validation = replace(
        validation, coefficients=validation.coefficients.drop(hidden, errors="ignore")
    )
    for title, table in text_tables(validation, of.naming.any_name).items():
        lines = [Line(first, list(map(Text, rest))) for first, *rest in table.to_numpy().tolist()]
        tables.append(Printed(f"{title}.", list(map(capital, table.columns)), lines))
    return [*tables[:-1], replace(tables[-1], notes=all_notes(validation))]
