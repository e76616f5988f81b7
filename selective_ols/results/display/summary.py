"""``summary()`` and ``summary2()``: statsmodels' layouts, with selective values."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import forg
from statsmodels.iolib.tableformatting import fmt_params

from ...aliases import State
from ...messages import listing
from ..targets import Target
from .markup import WIDTH, EscapedTable, Summary, Summary2, numbered_notes, wrapped_notes
from .notes import meaning_note, reading_notes, search_note
from .tables import Shown, naive_values, shown


@dataclass(frozen=True)
class Layout:
    """The title, fit statistics and notes that a summary puts around its table of coefficients.

    Attributes
    ----------
    target
        The model whose coefficients are shown.
    left, right, foot
        The (label, text) pairs in the two columns of the head, and below the coefficients. A text
        of None is left for statsmodels to fill in.
    overall
        The label of the whole model's p-value.
    method, errors, remarks
        Notes that come before the one on the search, after it, and after all others.
    naive_figures
        A phrase for the figures that ignore the search, which a note continues with "are naive".
    hidden
        The terms whose coefficients are left out.
    ratio
        What the exponentiated coefficients are called, if they are shown.
    """

    target: Target
    title: str
    left: Sequence[tuple[str, str | None]]
    right: Sequence[tuple[str, str | None]]
    overall: str
    method: Sequence[str]
    remarks: Sequence[str]
    foot: Sequence[tuple[str, str]] = ()
    ratio: str | None = None
    errors: Sequence[str] = ()
    naive_figures: str = "The other figures"
    hidden: Sequence[str] = ()


def _check_names(target: Target, xname: Sequence[str] | None) -> list[str]:
    """Return the parameters' names for print: `xname` if given, which must have one for each."""
    names = target.names
    if xname is not None and len(xname) != len(names):
        raise ValueError(
            f"xname has {len(xname)} names, but the table has {len(names)} coefficients: "
            f"{', '.join(names)}. Give one name for each."
        )
    return list(names if xname is None else xname)


def _notes(results: Shown, layout: Layout, alpha: float, naive: bool) -> list[str]:
    """Return all the notes under a summary, in their order but not yet numbered.

    `naive` adds the note on the columns that ignore the search.
    """
    inference, cautions = results._inference, results._cautions()
    # A search that saturated makes every number doubtful, so its cautions come first.
    saturated = any(round_.blocked for round_ in inference.selection.search.rounds)
    urgent = [caution.text for caution in inference.cautions] if saturated else []
    meaning, search = (
        meaning_note(layout.target, layout.overall, layout.naive_figures),
        search_note(results._selected),
    )
    notes = [*urgent, meaning, *layout.method, search, *layout.errors]
    notes += results._analysis.naive.notes
    notes += [caution for caution in cautions if caution not in urgent]
    notes += reading_notes(layout.target, alpha, layout.overall)
    if layout.hidden:
        notes.append(
            f"The estimates are adjusted for {listing(layout.hidden, 30)}, whose coefficients are "
            "not shown."
        )
    if naive:
        notes.append("The columns marked naive ignore the search, and are not valid after it.")
    return [*notes, *layout.remarks]


def _naive_columns(layout: Layout, alpha: float) -> State:
    """Return the p-values, lower ends and upper ends that ignore the search, by their headings."""
    labels = f"naive P>|{_letter(layout)}|", f"naive [{alpha / 2}", f"naive {1 - alpha / 2}]"
    return dict(zip(labels, naive_values(layout.target, alpha, layout.ratio), strict=True))


def _letter(layout: Layout) -> str:
    """Return "t" if the naive fit uses the t distribution, and else "z"."""
    return "t" if layout.target.analysis.naive.results.use_t else "z"


def _term_table(layout: Layout, naive: bool) -> pd.DataFrame:
    """Return the df, χ statistic and selective p-value of each term without exactly one column.

    `naive` adds a column with the p-value that ignores the search.
    """
    target, tests = layout.target, layout.target.tests.wide_tests
    columns = {"df": tests.df, "chi": tests.statistics, "P>chi": tests.pvalues}
    if naive:
        columns["naive P>F" if _letter(layout) == "t" else "naive P>chi"] = (
            target.naive_term_pvalues
        )
    return pd.DataFrame(columns, target.tests.wide_terms)


def _text_table(
    columns: dict[str, list[str]], names: list[str], title: str | None = None
) -> EscapedTable:
    """Return a table in statsmodels' style, from `columns` of text by heading, and row `names`."""
    rows = list(zip(*columns.values(), strict=True))
    layout = {**fmt_params, "colwidths": 10 if title is None else (WIDTH - 1) // (len(columns) + 1)}
    return EscapedTable(rows, list(columns), names, title=title, txt_fmt=layout)


def _pvalues(values: Any) -> list[str]:
    """Return each p-value as text, to three decimals."""
    return [f"{value:#6.3f}" for value in values]


def _coefficient_table(layout: Layout, names: list[str], alpha: float, naive: bool) -> EscapedTable:
    """Return a summary's table of coefficients, with selective p-values and intervals.

    `names` labels all the parameters, including those of hidden terms, whose rows are left out.
    `naive` adds the columns that ignore the search.
    """
    hidden = {i for term in layout.hidden for i in layout.target.tests.terms[term]}
    rows = [i for i in range(len(names)) if i not in hidden]
    if not rows:
        # In LaTeX, statsmodels needs every table to be as wide as the first.
        return EscapedTable([["All are hidden" if names else "No Model Parameters", "", "", ""]])
    target, ratio, letter = layout.target, layout.ratio, _letter(layout)
    ends = shown(target, target.intervals(alpha), ratio)
    with np.errstate(divide="ignore", invalid="ignore"):
        statistics = target.params / target.bse
    columns = {
        ratio or "coef": [forg(value, prec=4) for value in shown(target, target.params, ratio)],
        "std err": [forg(value) for value in target.bse],
        letter: [forg(value) for value in statistics],
        f"P>|{letter}|": _pvalues(target.pvalues),
        f"[{alpha / 2}": [forg(value) for value in ends[:, 0]],
        f"{1 - alpha / 2}]": [forg(value) for value in ends[:, 1]],
    }
    if naive:
        for name, values in _naive_columns(layout, alpha).items():
            columns[name] = _pvalues(values) if "P>" in name else [forg(value) for value in values]
    columns = {heading: [texts[i] for i in rows] for heading, texts in columns.items()}
    return _text_table(columns, [names[i] for i in rows])


def summary(
    results: Shown,
    layout: Layout,
    yname: str | None,
    xname: Sequence[str] | None,
    title: str | None,
    alpha: float,
    naive: bool,
) -> Summary:
    """Return the object that ``summary()`` gives, with the tables and notes of `layout`.

    `naive` adds the columns that ignore the search. The other options are those of statsmodels.
    """
    names, output = _check_names(layout.target, xname), Summary()

    def add_pairs(heading: str, *sides: Sequence[tuple[str, str | None]]) -> None:
        renamed = {"Dep. Variable:": yname} if yname else {}
        cells = ([(k, v and [renamed.get(k, v)]) for k, v in side] for side in sides)
        output.add_table_2cols(results, heading, *cells, yname, names)

    add_pairs(layout.title if title is None else title, layout.left, layout.right)
    output.tables.append(_coefficient_table(layout, names, alpha, naive))
    if layout.foot:
        add_pairs("", layout.foot[:4], layout.foot[4:])
    # The term table goes last, so that the other tables keep statsmodels' numbers.
    if layout.target.tests.wide_terms:
        terms = _term_table(layout, naive)
        columns = {"df": [str(df) for df in terms["df"]], "chi": [forg(v) for v in terms["chi"]]}
        columns.update({name: _pvalues(terms[name]) for name in terms.columns[2:]})
        heading = "Selective tests of terms with several columns"
        output.tables.append(_text_table(columns, list(terms.index), heading))
    output.tables = [EscapedTable.adopt(table) for table in output.tables]
    output.add_extra_txt(wrapped_notes(_notes(results, layout, alpha, naive)))
    return output


def summary2(
    results: Shown,
    layout: Layout,
    yname: str | None,
    xname: Sequence[str] | None,
    title: str | None,
    alpha: float,
    float_format: str,
    naive: bool,
) -> Summary2:
    """Return the object that ``summary2()`` gives, with the tables and notes of `layout`.

    `naive` adds the columns that ignore the search. The other options are those of statsmodels.
    """
    names, output = _check_names(layout.target, xname), Summary2()
    output.add_base(
        results, alpha, float_format, layout.title if title is None else title, names, yname
    )
    output.settings[0]["float_format"] = float_format  # The only one that statsmodels reads.
    if naive:
        output.tables[1] = output.tables[1].assign(**_naive_columns(layout, alpha))
    if not names:
        output.tables[1] = pd.DataFrame({"": ["No Model Parameters"]}, [""])
    if layout.foot:
        output.add_dict(dict(layout.foot))
    if layout.target.tests.wide_terms:
        terms = _term_table(layout, naive).rename_axis("Term").reset_index()
        terms["df"] = terms["df"].map("{} df".format)
        output.add_df(terms, index=False, float_format=float_format)
    for line in numbered_notes(_notes(results, layout, alpha, naive)):
        output.add_text(line)
    return output
