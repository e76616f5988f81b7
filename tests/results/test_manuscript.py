"""The options of `report`, and its plot, its files and the methods paragraph."""

import os
import pickle
import re
import shutil
import subprocess
import sys
from functools import cache
from html.parser import HTMLParser

import docx
import matplotlib.pyplot as plt
import numpy as np
import openpyxl
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from kinds import KINDS, result_of
from numpy.testing import assert_allclose
from outcome_samples import F, ours, outcomes, words

import selective_ols as so

pytestmark = pytest.mark.filterwarnings("ignore::selective_ols.SelectiveWarning")
BIRTHS, DATA = so.datasets.load_birthwt(), outcomes(1, 200)
FORMULA = "low ~ age + lwt + C(race) + smoke + ht"
LABELS = {"lwt": "Weight", "race": ("Race", {1: "White", 2.0: "Black"}), "low": "low weight"}
NUMBERS = [
    prefix + k for prefix in ("crude_", "") for k in ("estimate", "lower", "upper", "pvalue")
]
SUFFIXES = [".docx", ".xlsx", ".html", ".tex"]


@cache
def births():
    return so.logit(FORMULA, BIRTHS).fit()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_labels_change_only_the_index():
    plain, labelled = births().report(), births().report(labels=LABELS)
    assert list(plain.index[1:4]) == [("lwt", ""), ("C(race)", "1"), ("C(race)", "2")]
    assert list(labelled.index[1:5]) == [
        ("Weight", ""),
        *(("Race", k) for k in ("White", "Black", "3")),
    ]
    pd.testing.assert_frame_equal(labelled.set_axis(plain.index), plain)


def test_names_for_print():
    data = DATA.rename(columns={"b": "b-1"})
    formula = "cost ~ np.log(years) + I(a**2) + Q('b-1') + C(f, Treatment('v')) * c + d + g"
    res = so.ols(formula, data, keep=".", together={"pair": ["d", "g"]}).fit()
    labels = {"years": "Age", "b-1": "B", "f": {"u": "Up"}, "pair": "Both", "d": "D"}
    assert set(res.report(labels=labels, crude=False).index) == {
        ("log(Age)", ""), ("a²", ""), ("B", ""), ("c", ""), ("f", "Up"), ("f", "v"), ("f", "w"),
        ("f × c", "Up"), ("f × c", "w"), ("Both", "D"), ("Both", "g: m"), ("Both", "g: n"),
    }  # fmt: skip


@pytest.mark.parametrize("model", ["gaussian", "logit", "cox"])
def test_per_gives_what_rescaled_columns_do(model):
    def report(data, **options):
        return ours(model, data, "a * g + b + c", keep="a:g").fit().report(**options)

    table = report(DATA, per={"a": 10, "b": 0.5})
    assert_allclose(table[NUMBERS], report(DATA.eval("a = a / 10\nb = b * 2"))[NUMBERS], 1e-5)
    assert table.loc["a"].index[0] == "per 10 units"
    assert table.loc["a:g"].index[0] == "a:g[T.n], per 10 units of a"


def test_counts_are_those_of_the_rows_used():
    data = BIRTHS.assign(age=BIRTHS.age.mask(BIRTHS.lwt > 180))
    table, used = so.logit(FORMULA, data).fit().report(counts=True), data.dropna()
    by_race = used.groupby("race").low.agg(["size", "sum"])
    assert_allclose(table.loc["C(race)", ["rows", "events"]].astype(float), by_race)
    assert table.rows["smoke"].item() == used.smoke.sum() and table.rows["age"].item() == len(used)
    assert table.events["smoke"].item() == used.query("smoke == 1").low.sum()


@pytest.mark.parametrize(
    ("model", "unit", "sizes", "events"),
    [
        ("cox strata", "rows", 1, DATA.dead),
        ("poisson", "rows", 1, DATA["count"]),
        ("trials", "trials", 4, DATA.hits),
        ("probit", "observations", DATA.copies, DATA.yes * DATA.copies),
        ("gamma", "rows", 1, None),
    ],
)
def test_counts_of_each_outcome(model, unit, sizes, events):
    table = ours(model, DATA, "a + f").fit().report(counts=True).loc["f"]
    assert list(table[unit]) == list((sizes + 0 * DATA.dead).groupby(DATA.f).sum())
    if events is None:
        assert "events" not in table
    else:
        assert list(table.events) == list(events.groupby(DATA.f).sum())


@pytest.mark.parametrize("target", ["selected", "full"])
def test_a_whole_factor_has_one_pvalue_on_each_side(target):
    table = births().report(term_tests=True, target=target)
    tests = births().term_tests(target=target).pvalue
    assert_allclose(table.term_pvalue.groupby("term").first()[tests.index], tests)
    alone = smf.logit("low ~ C(race)", BIRTHS).fit(disp=0)
    assert_allclose(
        table.crude_term_pvalue["C(race)"], alone.wald_test(np.eye(3)[1:], scalar=True).pvalue, 1e-6
    )
    assert table.crude_term_pvalue["age"].item() == table.crude_pvalue["age"].item()
    text = births().report(text=True, term_tests=True, target=target)
    assert list(text["selective p"]["C(race)"]) == [f"{tests['C(race)']:.3f}", "", ""]


def test_a_group_is_tested_as_a_whole_beside_the_kept_terms():
    res = so.ols("cost ~ a + b + f", DATA, keep="a", together={"both": ["b", "f"]}).fit()
    larger, smaller = (smf.ols(f"cost ~ {right}", DATA).fit() for right in ("a + b + f", "a"))
    found = res.report(term_tests=True).crude_term_pvalue["both"]
    assert_allclose(found, larger.compare_f_test(smaller)[1], 1e-8)


def test_a_term_without_a_joint_test_is_marked():
    data = DATA.assign(many=DATA.index % 7, group=DATA.index // 50)
    res = so.ols("cost ~ a + C(many)", data, keep="C(many)")
    res = res.fit(cov_type="cluster", cov_kwds={"groups": "group"})
    rows = res.report(term_tests=True).loc["C(many)"]
    assert rows.term_pvalue.isna().all() and rows.note.iloc[1] == "no joint test"


@pytest.mark.parametrize("target", ["selected", "full"])
def test_an_interval_that_is_not_robust_is_marked(target):
    res = so.ols("lwt ~ C(ftv) + smoke + ht", BIRTHS, keep="C(ftv)").fit(cov_type="HC3")
    notes = res.report(target=target).note["C(ftv)"]
    assert list(notes.index[notes.str.contains("assumed variance")]) == ["6"]  # It has one row.


def test_a_row_without_an_interval_is_no_close_call():
    data = DATA.assign(unit=DATA.index % 6)
    res = so.ols("cost ~ C(unit) + a", data, keep="C(unit)")
    notes = res.fit(cov_type="cluster", cov_kwds={"groups": "unit"}).report().crude_note
    assert set(notes["C(unit)"]) == {"reference", "no standard error"}


def test_the_footnotes_say_what_a_crude_fit_has(tmp_path):
    res = so.logit(FORMULA, BIRTHS, together={"mother": ["age", "lwt"]}).fit(cov_type="HC1")
    res.write_report(path := tmp_path / "table.html")
    (note,) = (text for text in read(path) if "Crude: " in text)
    assert "of a group are adjusted for each other" in note and "covariance (HC1)" in note


def test_columns_of_any_coding_have_names_for_print():
    formula = "low ~ C(race, Poly) + C(ht, Sum) + C(smoke):C(ui) + bs(age, df=3)"
    labels = {"ui": ("Irritable", {0: "no", 1: "yes", 9: "unknown"}), "ht": {0: "no"}}
    table = so.logit(formula, BIRTHS, keep=".").fit().report(labels=labels, crude=False)
    assert set(table.index.get_level_values("level")) == {
        "linear", "quadratic", "no, against the mean", "Irritable yes", "1 × no", "1 × yes",
        "column 1", "column 2", "column 3",
    }  # fmt: skip


def test_a_level_that_looks_like_a_contrast_keeps_its_name():
    data = DATA.assign(f=DATA.f.map({"u": "T.1", "v": "cell", "w": "T.cell"}))
    table = so.ols("cost ~ f:a", data, keep=".").fit().report(labels={"f": {"T.1": "One"}})
    assert set(table.index.get_level_values("level")) == {"One", "cell", "[T.cell]"}


def test_kept_terms_can_be_hidden():
    res = so.ols(
        "cost ~ a + b + c + C(unit)", DATA.assign(unit=DATA.index % 50), keep="C(unit)"
    ).fit()
    whole, table = res.report(), res.report(hide="unit")
    pd.testing.assert_frame_equal(table.drop("C(unit)"), whole.drop("C(unit)"))
    assert list(table.loc["C(unit)"].note) == ["adjusted for"]
    summary = res.summary(hide=True, naive=True)
    shown = [row for row in res.summary(naive=True).tables[1].data if "unit" not in row[0]]
    assert summary.tables[1].data == shown and "adjusted for C(unit)" in words(summary)
    assert "C(unit)[" not in summary.as_latex()


def test_digits():
    table, text = births().report(digits=1), births().report(digits=3, text=True)
    assert_allclose(table.upper, births().report().upper.round(1))
    assert_allclose(table.pvalue, births().report().pvalue)
    assert text.iloc[5, 0] == "2.022 (1.081, 3.783)"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"labels": {"lwtt": "x"}}, "labels names 'lwtt'.*Did you mean 'lwt'"),
        ({"labels": {"race": {4: "x"}}}, "'4', which is no level of race"),
        ({"labels": {"smoke": {1: "x"}}}, r"Write C\(smoke\)"),
        ({"labels": {"age": 3}}, "must be text"),
        ({"labels": ["age"]}, "must be a dict"),
        ({"per": {"bwt": 10}}, "per names 'bwt', which is no candidate"),
        ({"per": {"race": 10}}, "not one numeric column"),
        ({"per": {"age": 0}}, "above 0"),
        ({"hide": "lwt"}, "only terms in keep"),
        ({"hide": "nothing"}, "hide names 'nothing'"),
        ({"digits": -1}, "digits"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        births().report(**options)


# The plot


def texts_of(figure):
    ax = figure.axes[0]
    return [*ax.texts, *ax.get_yticklabels(), *ax.get_xticklabels(), *ax.get_legend().get_texts()]


def assert_is_legible(figure):
    figure.canvas.draw()
    boxes = [text.get_window_extent() for text in texts_of(figure) if text.get_text()]
    assert all(figure.bbox.padded(1).contains(*corner) for box in boxes for corner in box.corners())
    boxes = [box.padded(-1.5) for box in boxes]
    assert not any(box.count_overlaps(boxes[i + 1 :]) for i, box in enumerate(boxes))


def test_the_plot_draws_the_numbers_of_the_table():
    options = {"labels": LABELS, "per": {"lwt": 10}}
    figure, table = births().plot_report(**options), births().report(**options)
    ax = figure.axes[0]
    drawn = [line.get_xdata() for line in ax.lines if len(line.get_xdata()) == 2]
    for ends in np.vstack([table[NUMBERS[1:3]].dropna(), table[NUMBERS[5:7]].dropna()]):
        assert any(np.allclose(ends, each) for each in drawn)
    texts = {text.get_text().strip() for text in texts_of(figure)}
    assert {"Race", "White", "reference", "1", "2.02 (1.08, 3.78)"} <= texts
    assert ax.get_xscale() == "log" and figure.get_figwidth() <= 7.2
    assert "race" in {text.get_text() for text in texts_of(births().plot_report())}


def test_a_huge_interval_gets_an_arrow_and_leaves_the_axis_alone():
    data = BIRTHS.assign(rare=BIRTHS.ht * 1e-2 * (-1) ** np.arange(189) + 0.0)
    ax = so.logit("low ~ smoke + ht + rare", data, keep=".").fit().plot_report().axes[0]
    assert {"<", ">"} <= {line.get_marker() for line in ax.lines}
    assert ax.get_xlim()[0] > 1e-5 and ax.get_xlim()[1] < 1e5
    ax = births().plot_report(xlim=(0.4, 4), width=5).axes[0]
    assert [text.get_text() for text in ax.get_xticklabels()] == ["0.5", "1", "2"]


@pytest.mark.parametrize("width", [None, 3.5])
def test_forty_rows_with_long_labels_do_not_collide(width):
    data = DATA.assign(unit=DATA.index % 36)
    res = so.ols("cost ~ a + b + c + d + C(unit)", data, keep="C(unit)").fit()
    labels = {"a": "A label of very many words, with $signs$, as on a questionnaire " * 2}
    figure = res.plot_report(labels=labels, counts=True, width=width)
    assert_is_legible(figure)
    assert width in (None, round(figure.get_figwidth(), 6))


def test_the_naive_intervals_can_be_hidden():
    legend = births().plot_intervals(naive=False).axes[0].get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["selective"]


# The paragraph


def test_the_paragraph_has_the_facts_of_the_summary():
    data = BIRTHS.assign(age=BIRTHS.age.mask(np.arange(189) < 4), ward=np.arange(189) % 40)
    options = {"direction": "screen", "criterion": "lrt", "alpha_enter": 0.3, "keep": "smoke"}
    search = so.logit(FORMULA, data, subset=np.arange(189) < 180, **options)
    search = search.then(procedure="spss backward lr", alpha_remove=0.15, scope="selected")
    res = search.fit("hybrid", cov_type="cluster", cov_kwds={"groups": "ward"})
    text, notes = res.methods_text(0.1, labels=LABELS), words(res.summary())
    for fact in ("univariable screening", "the cluster jackknife (40 clusters)", "in age (4)"):
        assert fact in text and fact in notes
    for fact in (
        f"logistic regression of low weight to 176 rows with {data.low[4:180].sum()} events",
        "Of 189 rows, 9 were not used, and 4 were dropped",
        "Every model had smoke. The 4 candidates were age, Weight, Race and ht.",
        "(entry at p < 0.3), followed by the 'backward lr' procedure of SPSS among the terms",
        "removal at p > 0.15", "hybrid method (beta = 0.005)", "90% confidence",
        f"selective_ols {so.__version__}", "arXiv:1706.09796", "of the selected model",
    ):  # fmt: skip
        assert fact in text
    assert text == pickle.loads(pickle.dumps(res)).methods_text(0.1, labels=LABELS)


@pytest.mark.parametrize(
    ("search", "fit", "fact"),
    [
        (
            {"randomize": 0.25, "random_state": 17},
            {},
            "0.25 times the variance of its errors (seed 17)",
        ),
        ({"start": "c", "direction": "both"}, {"sigma": 2}, "starting from c"),
        ({}, {"sigma": 2}, "known error standard deviation of 2"),
        ({}, {"conditioning": "path"}, "conditional on the path"),
        ({}, {"sigma": "selected"}, "the selected model's estimate of the error variance"),
        ({}, {"cov_type": "HC1"}, "by HC3, a more cautious form of type HC1"),
        ({"keep": "."}, {}, "are the usual ones"),
        ({}, {"sigma": "exact"}, "They are exact for an unknown error variance, if the full"),
        ({"together": {"ab": ["a", "b"]}}, {}, "The group ab consisted of a and b."),
        ({"direction": "exhaustive", "max_terms": 2}, {}, "using AIC (at most 2 terms)"),
    ],
)
def test_the_paragraph_follows_each_option(search, fit, fact):
    assert fact in so.ols("cost ~ a + b + c", DATA, **search).fit(**fit).methods_text()


def test_the_paragraph_names_the_target_the_family_and_an_approximation():
    res = so.glm("cost ~ a + b", DATA, family=F.Gamma(F.links.Log()), refit=False).fit()
    text = res.methods_text(target="full")
    for fact in (
        "every candidate",
        "own term having been selected",
        "Gamma",
        "Wald approx",
        "197 degrees",
    ):
        assert fact in text


def test_bare_estimates_are_exponentiated_only_on_request():
    res = result_of("estimates")
    table, ratios = (
        res.report(crude=False, exponentiate=k).estimate.dropna() for k in (None, True)
    )
    assert_allclose(np.sort(table), np.sort(res.params.drop("Intercept")))
    assert_allclose(ratios, np.exp(table))
    assert births().report(exponentiate=False).columns.name == "coefficient"


def test_the_paragraph_says_what_a_reader_would_not_assume():
    died = BIRTHS.assign(
        died=BIRTHS.low.map({0: "no", 1: "yes"}), **{"Q1. Age": BIRTHS.age.shift()}
    )
    screen = so.logit(FORMULA, BIRTHS, direction="screen", criterion="lrt")
    for res, fact in (
        (so.glm("died ~ smoke", died, family=F.Binomial()).fit(), "of died = no "),
        (so.logit("low ~ Q('Q1. Age')", died).fit(), "in Q1. Age (1). The"),
        (so.logit("low ~ 0 + C(race)", BIRTHS).fit(), "has no intercept"),
        (screen.then(keep="age").fit(), "The 5 candidates were age,"),
        (screen.then(keep="age").fit(), "with age forced in from then on"),
        (so.ols("cost ~ a + b", DATA).fit(use_t=False), "error variance, taken as known"),
        (ours("poisson", DATA, "a").fit(), "(exposure: years)"),
        (ours("trials", DATA).fit(scale=2.0), "known dispersion of 2"),
        (result_of("quantile"), "standard errors from those of a new fit"),
        (result_of("GEE"), "dependence: Independence"),
        (result_of("mixed"), "random effects: intercept; variances by: "),
        (so.glm("cost ~ a", DATA, family=F.Tweedie(var_power=1.5)).fit(), "variance power: 1.5"),
        (screen.then(direction="exhaustive").fit(), "AIC, among the terms selected so far"),
        (so.logit(FORMULA, BIRTHS).fit(cov_type="cluster", cov_kwds={"groups": "ftv"}), "are few"),
        (so.logit(FORMULA, BIRTHS[120:140], keep="age + lwt + smoke").fit(), "few events"),
        (so.step(smf.logit("low ~ Q('Q1. Age')", died).fit(disp=0)).fit(), "1 was dropped for"),
        (
            so.SelectiveComparison(["cost ~ a", "cost ~ a + b"], DATA).fit(),
            "(one with a; one with a and b)",
        ),
    ):
        assert fact in res.methods_text()


def test_the_levels_of_a_multinomial_outcome_have_labels(tmp_path):
    fit = smf.mnlogit("race ~ lwt + smoke", BIRTHS).fit(disp=0)
    res, labels = so.step(fit).fit(), {"race": {1: "White", 2: "Black"}}
    assert list(res.report(labels=labels).index.unique("outcome")) == ["Black", "3"]
    res.write_report(path := tmp_path / "table.html", labels=labels)
    assert "race: Black, against White" in read(path)
    assert "reference: White" in res.methods_text(labels=labels)
    with pytest.raises(ValueError, match="no level of race"):
        res.report(labels={"race": {7: "None"}})


def test_levels_without_a_reference_are_counted_or_left_blank():
    table = so.logit("low ~ 0 + C(race) + C(ht, Sum)", BIRTHS, keep=".").fit().report(counts=True)
    assert list(table.rows["C(race)"]) == [96, 26, 67] and table.rows["C(ht, Sum)"].isna().all()


def test_a_level_with_a_sign_keeps_its_name():
    res = so.ols("cost ~ g", DATA.assign(g=DATA.g.map({"m": "+ve", "n": "-ve"}))).fit()
    assert res.report(text=True).index.equals(res.report().index)


def test_one_huge_coefficient_does_not_squash_the_others():
    figure = so.ols("cost ~ a + b + c + I(d / 1e6)", DATA, keep=".").fit().plot_report(counts=True)
    assert np.abs(figure.axes[0].get_xlim()).max() < 20
    assert_is_legible(figure)


# The files


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.append(data)


def read(path):
    """The texts in a file."""
    if path.suffix == ".docx":
        document = docx.Document(path)
        cells = [cell for table in document.tables for row in table.rows for cell in row.cells]
        return [part.text for part in (*document.paragraphs, *cells)]
    if path.suffix == ".xlsx":
        cells = [cell for sheet in openpyxl.load_workbook(path) for row in sheet for cell in row]
        assert all(cell.data_type == "s" for cell in cells if cell.value is not None)
        return [cell.value for cell in cells if cell.value]
    text = path.read_text("utf-8")
    if path.suffix == ".html":
        return Page(text).texts
    return [
        re.sub(r"\\(?=[%_])|\\quad ", "", part).strip() for part in re.split(r" & |\\\\|\n", text)
    ]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_file_has_the_table_its_notes_and_the_paragraph(suffix, tmp_path):
    res = so.logit(f"{FORMULA} + C(ftv) + ui", BIRTHS, keep="ui").fit()
    options, path = {"labels": LABELS, "counts": True, "hide": "ui"}, tmp_path / f"table{suffix}"
    found = res.validate(3, random_state=0)
    res.write_report(path, validation=found, title="Risk factors", **options)
    texts, cells = read(path), res.report(text=True, **options).to_numpy().ravel()
    assert {cell for cell in cells if cell[:1].isdigit()} | {"Race", "White"} <= set(texts)
    assert f"{found.performance.corrected.C:.3f}" in texts and "Race: Black" in texts
    assert f"{found.coefficients.full.ui:.3f}" not in texts
    for fact in (
        "Risk factors. The models were fitted to 189 rows with 59 events.",
        "The estimate is infinite", "adjusted only for ui", "adjusted for ui, whose",
        "Not selected", res.methods_text(labels=LABELS), "no confidence interval",
    ):  # fmt: skip
        assert any(fact in text for text in texts)
    assert list(tmp_path.iterdir()) == [path]


ODD = ["=1+1", "<script>&amp;", r"\input{x} 5% $_#~^ [a] --", "体重 الحمل गर्भ ≥ β"]


@pytest.mark.parametrize("suffix", SUFFIXES[:3])
def test_text_stays_text(suffix, tmp_path):
    labels = {**dict(zip(("age", "lwt", "smoke", "ht"), ODD, strict=True)), "race": "a\x00\nb"}
    births().write_report(path := tmp_path / f"table{suffix}", labels=labels)
    assert {*ODD, "a  b"} <= set(read(path))
    assert suffix != ".html" or "script" not in Page(path.read_text("utf-8")).tags


def test_text_stays_text_in_latex(tmp_path):
    births().write_report(path := tmp_path / "table.tex", labels={"age": ODD[2], "ht": "β ≥ 1"})
    text = path.read_text("utf-8")
    assert r"\textbackslash{}input\{x\} 5\% \$\_\#" in text and r"$\beta$ $\geq$ 1" in text
    if shutil.which("pdflatex"):
        subprocess.run(
            ["pdflatex", "-halt-on-error", path], cwd=tmp_path, check=True, capture_output=True
        )
    births().write_report(path, labels={"age": ODD[3]})
    text = path.read_text("utf-8")
    assert all(part in text for part in ("lualatex", "Noto Sans Arabic", r"{\fontCJK{}体重}"))


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_failed_write_leaves_the_file_as_it_was(suffix, tmp_path, monkeypatch):
    def fail(*arguments):
        raise OSError("The disk is full.")

    (path := tmp_path / f"table{suffix}").write_text("mine")
    with pytest.raises(ValueError, match="per names"):
        births().write_report(path, per={"nothing": 1})
    monkeypatch.setattr(os, "replace", fail)
    with pytest.raises(OSError, match="full"):
        births().write_report(path)
    assert path.read_text() == "mine" and list(tmp_path.iterdir()) == [path]


def test_what_cannot_be_written_is_refused(tmp_path, monkeypatch):
    for other in (
        so.logit(FORMULA, BIRTHS[5:]),
        so.logit(births().selected_formula, BIRTHS, keep="."),
    ):
        found = other.fit().validate(2, random_state=0)
        with pytest.raises(ValueError, match="another fit"):
            births().write_report(tmp_path / "table.html", validation=found)
    with pytest.raises(ValueError, match=r"\.docx, \.xlsx, \.html or \.tex"):
        births().write_report(tmp_path / "table.pdf")
    with pytest.raises(FileNotFoundError, match="folder"):
        births().write_report(tmp_path / "nowhere" / "table.tex")
    monkeypatch.setitem(sys.modules, "docx", None)
    with pytest.raises(ImportError, match=r"pip install python-docx.*\[office\]"):
        births().write_report(tmp_path / "table.docx")


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_goes_to_a_manuscript(kind, tmp_path):
    res, has_rows = result_of(kind), kind != "estimates"
    options = {"term_tests": True, "per": {"b": 2}, "counts": has_rows, "crude": has_rows}
    res.write_report(path := tmp_path / "table.html", **options)
    assert res.methods_text() in read(path)
    assert_is_legible(res.plot_report(**options))
    res = pickle.loads(pickle.dumps(res))
    res.remove_data()
    assert_allclose(
        res.report(crude=False).pvalue.dropna().sort_values(),
        res.pvalues.filter(regex="^(?!.*Intercept)").sort_values(),
    )
