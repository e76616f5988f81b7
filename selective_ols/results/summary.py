"""``summary()`` and ``summary2()``: statsmodels' layouts, with selective values."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.iolib.summary import forg
from statsmodels.iolib.tableformatting import fmt_params

from .markup import NOTE_INDENT, Summary, Summary2, Table
from .notes import reading_notes, search_notes

_WIDTH = 78
_SLIM = ("Dep. Variable:", "Model:", "No. Observations:", "Covariance Type:")


def _title(results: Any, title: str | None) -> str:
    return (
        f"Selective {type(results.model).__name__} Regression Results" if title is None else title
    )


def _check_names(results: Any, xname: Sequence[str] | None) -> list[str]:
    names = results._inference.coding.names
    if xname is not None and len(xname) != len(names):
        raise ValueError(
            f"xname has {len(xname)} names, but the selected model has {len(names)} coefficients: "
            f"{', '.join(names)}. Give one name for each."
        )
    return list(names if xname is None else xname)


def _notes(results: Any, alpha: float, naive: bool) -> list[str]:
    inference, diagnostics = results._inference, results.diagn
    widths = 2 * special.stdtrit(results.df_resid, 1 - alpha / 2) * np.asarray(results.bse)
    notes = search_notes(inference) + results._cautions()
    notes += reading_notes(inference, alpha, widths, results._overall)
    if results._variance_note:
        notes.append(results._variance_note)
    if naive:
        notes.append("The columns marked naive ignore the search, and are not valid after it.")
    if not results.df_model:
        notes.append("No term was selected, so there is no F-statistic.")
    if np.isnan(diagnostics["omni"]):
        notes.append("The Omnibus test needs at least 8 rows, so it is NaN.")
    if results.k_constant and not inference.selected.spans_constant:
        notes.append("hasconst=True, but the model has no constant, so R² and F mean little.")
    if not results.k_constant:
        notes.append("R² is uncentered, since the model has no constant.")
    if diagnostics["condno"] > 1000 and inference.selected.estimable.all():
        notes.append(
            f"The condition number is large, {diagnostics['condno']:.3g}. The columns may be "
            "strongly collinear, or in very different units."
        )
    return [f"[{number}] {note}" for number, note in enumerate(notes, 1)]


def _naive_columns(results: Any, alpha: float) -> dict[str, Any]:
    usable = results._inference.selected.estimable
    ends = np.asarray(results.naive.conf_int(alpha)).reshape(-1, 2)
    columns = {
        f"naive P>|{'t' if results.use_t else 'z'}|": np.asarray(results.naive.pvalues),
        f"naive [{alpha / 2}": ends[:, 0],
        f"naive {1 - alpha / 2}]": ends[:, 1],
    }
    return {name: np.where(usable, column, np.nan) for name, column in columns.items()}


def _term_table(results: Any, naive: bool) -> pd.DataFrame:
    inference = results._inference
    tests = inference.wide_tests
    columns = {"df": tests.df, "chi": tests.statistics, "P>chi": tests.pvalues}
    if naive:
        groups = [inference.coding.slices[name] for name in inference.wide_terms]
        columns["naive P>F" if results.use_t else "naive P>chi"] = results._plain_tests(groups)[1]
    return pd.DataFrame(columns, inference.wide_terms)


def _text_table(columns: dict[str, list[str]], names: list[str], title: str | None = None) -> Table:
    rows = list(zip(*columns.values(), strict=True))
    layout = {
        **fmt_params,
        "colwidths": 10 if title is None else (_WIDTH - 1) // (len(columns) + 1),
    }
    return Table(rows, list(columns), names, title=title, txt_fmt=layout)


def _pvalues(values: Any) -> list[str]:
    return [f"{value:#6.3f}" for value in values]


def _coefficient_table(results: Any, names: list[str], alpha: float, naive: bool) -> Table:
    if not names:
        # In LaTeX, statsmodels needs every table to be as wide as the first.
        return Table([["No Model Parameters", "", "", ""]])
    letter, ends = "t" if results.use_t else "z", np.asarray(results.conf_int(alpha))
    columns = {
        "coef": [forg(value, prec=4) for value in results.params],
        "std err": [forg(value) for value in results.bse],
        letter: [forg(value) for value in results.tvalues],
        f"P>|{letter}|": _pvalues(results.pvalues),
        f"[{alpha / 2}": [forg(value) for value in ends[:, 0]],
        f"{1 - alpha / 2}]": [forg(value) for value in ends[:, 1]],
    }
    if naive:
        for name, values in _naive_columns(results, alpha).items():
            columns[name] = _pvalues(values) if "P>" in name else [forg(value) for value in values]
    return _text_table(columns, names)


def _head(results: Any, slim: bool, naive: bool) -> tuple[list[Any], list[Any]]:
    left: list[tuple[str, Any]] = [
        ("Dep. Variable:", None),
        ("Model:", None),
        ("Method:", ["Least Squares"]),
        ("Date:", None),
        ("Time:", None),
        ("No. Observations:", None),
        ("Df Residuals:", None),
        ("Df Model:", None),
        ("Covariance Type:", [results.cov_type]),
    ]
    kind = "" if results.k_constant else " (uncentered)"
    right = [
        (f"R-squared{kind}:", [f"{results.rsquared:#8.3f}"]),
        (f"Adj. R-squared{kind}:", [f"{results.rsquared_adj:#8.3f}"]),
        ("F-statistic:", [f"{results.fvalue:#8.4g}"]),
        ("Prob (F-statistic):", [f"{results.f_pvalue:#6.3g}"]),
    ]
    if naive:
        right.append(("Naive Prob (F):", [f"{results.naive.f_pvalue:#6.3g}"]))
    if slim:
        return [row for row in left if row[0] in _SLIM] + [("", [""])] * naive, right
    return left, right + [
        ("Log-Likelihood:", [f"{results.llf:#8.5g}"]),
        ("AIC:", [f"{results.aic:#8.4g}"]),
        ("BIC:", [f"{results.bic:#8.4g}"]),
    ]


_FOOT = {
    "omni": "Omnibus:", "omnipv": "Prob(Omnibus):", "skew": "Skew:", "kurtosis": "Kurtosis:",
    "dw": "Durbin-Watson:", "jb": "Jarque-Bera (JB):", "jbpv": "Prob(JB):", "condno": "Cond. No.",
}  # fmt: skip


def summary(
    results: Any,
    yname: str | None,
    xname: Sequence[str] | None,
    title: str | None,
    alpha: float,
    slim: bool,
    naive: bool,
) -> Summary:
    names, output = _check_names(results, xname), Summary()
    output.add_table_2cols(
        results, _title(results, title), *_head(results, slim, naive), yname, names
    )
    output.tables.append(_coefficient_table(results, names, alpha, naive))
    if not slim:
        foot = [
            (label, [format(results.diagn[key], "#8.3g" if key in ("jbpv", "condno") else "#8.3f")])
            for key, label in _FOOT.items()
        ]
        output.add_table_2cols(results, "", foot[:4], foot[4:], yname, names)
    # The term table goes last, so that the other tables keep statsmodels' numbers.
    if results._inference.wide_terms:
        terms = _term_table(results, naive)
        columns = {"df": [str(df) for df in terms["df"]], "chi": [forg(v) for v in terms["chi"]]}
        columns.update({name: _pvalues(terms[name]) for name in terms.columns[2:]})
        heading = "Selective tests of terms with several columns"
        output.tables.append(_text_table(columns, list(terms.index), heading))
    output.tables = [Table.adopt(table) for table in output.tables]
    wrap = textwrap.TextWrapper(
        _WIDTH, subsequent_indent=NOTE_INDENT, break_long_words=False, break_on_hyphens=False
    )
    output.add_extra_txt(["Notes:", *map(wrap.fill, _notes(results, alpha, naive))])
    return output


def summary2(
    results: Any,
    yname: str | None,
    xname: Sequence[str] | None,
    title: str | None,
    alpha: float,
    float_format: str,
    naive: bool,
) -> Summary2:
    names, output = _check_names(results, xname), Summary2()
    output.add_base(results, alpha, float_format, _title(results, title), names, yname)
    output.settings[0]["float_format"] = float_format  # The only one that statsmodels reads.
    if naive:
        output.tables[1] = output.tables[1].assign(**_naive_columns(results, alpha))
    if not names:
        output.tables[1] = pd.DataFrame({"": ["No Model Parameters"]}, [""])
    foot = {label: f"{results.diagn[key]:.3f}" for key, label in _FOOT.items() if key != "condno"}
    output.add_dict({**foot, "Condition No.:": f"{results.diagn['condno']:.0f}"})
    if results._inference.wide_terms:
        terms = _term_table(results, naive).rename_axis("Term").reset_index()
        terms["df"] = terms["df"].map("{} df".format)
        output.add_df(terms, index=False, float_format=float_format)
    for line in ["Notes:", *_notes(results, alpha, naive)]:
        output.add_text(line)
    return output
