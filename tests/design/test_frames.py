"""Data as people have them: the same result as the clean frame, or a message."""

import datetime
import decimal
import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from samples import reference_data

import selective_ols
from selective_ols import DataWarning, SelectiveStepwise, SelectiveWarning


@pytest.fixture
def clean(data):
    data["k"] = np.resize([4, 6, 8, 8], len(data))
    data["flag"] = data.d > 0
    data["y"] += (data.k == 6) + data.flag
    return data


def with_gaps(frame):
    """One more row for each column, missing there, and a level that only those rows have."""
    extra = frame.head(frame.shape[1]).assign(f="rare").convert_dtypes()
    extra = extra.mask(np.eye(len(extra), dtype=bool))
    return pd.concat([frame.convert_dtypes(), extra], ignore_index=True)


FORMS = {
    "nullable": with_gaps,
    "arrow": lambda d: with_gaps(d).convert_dtypes(dtype_backend="pyarrow"),
    "object": lambda d: with_gaps(d).astype(object),
    "decimal": lambda d: d.assign(a=[decimal.Decimal(v) for v in d.a]),
    "number text": lambda d: d.assign(a=d.a.map(" {!r}".format), y=d.y.map(repr)),
    "emptied category": lambda d: with_gaps(d).astype({"f": "category"}),
    "unused category": lambda d: d.assign(f=pd.Categorical(d.f, ["none", "u", "v", "w"])),
    "duplicate index": lambda d: with_gaps(d).set_axis([0] * (len(d) + d.shape[1])),
    "multi index": lambda d: d.set_index([d.f.rename("i"), d.g.rename("j")]),
    "empty rows": lambda d: d.convert_dtypes().reindex(range(-3, len(d) + 3)),
    "small integers": lambda d: d.astype({"k": "int8"}),
    "polars": lambda d: pl.from_pandas(with_gaps(d)),
    "polars enum": lambda d: (
        pl.from_pandas(d).cast({"f": pl.Enum([*"uvwz"]), "g": pl.Categorical}).lazy()
    ),
    "dict": lambda d: {name: np.asarray(column) for name, column in d.items()},
    "lists": lambda d: d.to_dict("list"),
    "records": lambda d: d.to_records(index=False),
}


@pytest.mark.filterwarnings("error", "ignore:After a close call")
@pytest.mark.parametrize("formula", ["y ~ .", "y ~ . - k - a + C(k) + np.tanh(a) * g + I(k**3)"])
@pytest.mark.parametrize("form", FORMS)
def test_same_as_the_clean_frame(clean, form, formula):
    frame = FORMS[form](clean)
    before = frame.copy(deep=True) if isinstance(frame, pd.DataFrame) else None
    expected, res = (SelectiveStepwise(formula, d).fit() for d in (clean, frame))
    pd.testing.assert_frame_equal(res.conf_int(), expected.conf_int())
    pd.testing.assert_series_equal(res.params, expected.params)
    assert res.nobs == len(res.resid) == len(clean) and "flag[T.True]" in res.params
    if form in ("dict", "number text", "unused category", "polars enum", "multi index"):
        assert_allclose(res.predict(frame), expected.fittedvalues)
    if before is not None:
        pd.testing.assert_frame_equal(frame, before)


def test_later_changes_to_the_frame_do_not_reach_the_result(data):
    search = SelectiveStepwise("y ~ a + b", data)
    expected = search.fit().params
    data.loc[:, "a"] = 0.0
    assert_allclose(search.fit().params, expected)


NAMES = [
    "two words", "a.b", "it's", 'say "hi"', "both ' and \"", "größe", "µ", "class", "1st",
    "C", "I", "Q", "np", "Intercept", "a:b", "back\\slash", "line\nbreak", "1/0", "exit(3)", "",
    7, 2.5, ("x", 1),
]  # fmt: skip


@pytest.mark.parametrize("name", NAMES, ids=repr)
def test_odd_names(data, name):
    expected = SelectiveStepwise("y ~ . - g + C(g)", data.drop(columns="f"), keep="C(g)").fit()
    odd = data.drop(columns="f").set_axis(
        pd.Index([name, "b b", *"cdgy"], tupleize_cols=False), axis=1
    )
    res = SelectiveStepwise("y ~ . - g + C(g)", odd, keep=[name, "C(g)"]).fit()
    assert len(res.params) == len(expected.params)
    assert_allclose(res.params, expected.params)
    assert_allclose(res.predict(odd), expected.fittedvalues)
    assert_allclose(smf.ols(res.selected_formula, odd).fit().params, res.params)
    assert res.truncation(res.params.index[2]).shape[1] == 2


def test_date_labels(data):
    odd = data[[*"yab"]].set_axis(
        ["y", pd.Timestamp("2020-01-01"), datetime.date(2020, 2, 2)], axis=1
    )
    res = SelectiveStepwise("y ~ .", odd).fit()
    assert_allclose(res.predict(odd), SelectiveStepwise("y ~ a + b", data).fit().fittedvalues)


def spoil(text):
    return lambda d: d.assign(a=[text, *d.a.round(3).astype(str)[1:]])


DAYS = pd.date_range("2020-01-01", periods=90)
ERRORS = {
    "question mark": (spoil("?"), "y ~ .", r"Column a is text.*'\?'.*C\(a\)"),
    "n/a": (spoil("n/a"), "y ~ a", "Column a is text.*'n/a'"),
    "inside a call": (spoil("n/a"), "y ~ np.exp(a)", "Column a is text"),
    "in the response": (spoil("n/a"), "a ~ b", "Column a is text"),
    "commas": (
        lambda d: d.assign(a=[f"{v:.2f}".replace(".", ",") for v in d.a]),
        "y ~ .",
        "a is text",
    ),
    "percent": (lambda d: d.assign(a=[f"{i}%" for i in range(90)]), "y ~ .", "a is text"),
    "date": (lambda d: d.assign(when=DAYS), "y ~ . + when", "Column when holds dates"),
    "zoned": (lambda d: d.assign(when=DAYS.tz_localize("UTC")), "y ~ when", "when holds dates"),
    "date objects": (lambda d: d.assign(when=DAYS.date), "y ~ when", "when holds dates"),
    "date text": (lambda d: d.assign(when=DAYS.astype(str)), "y ~ when", "when holds dates"),
    "periods": (lambda d: d.assign(when=DAYS.to_period("M")), "y ~ when", "when holds dates"),
    "infinite": (lambda d: d.assign(b=[np.inf, *d.b[1:]]), "y ~ .", "b is infinite in 1 "),
    "log of zero": (lambda d: d, "y ~ np.log(a - a)", r"np.log\(a - a\) is infinite"),
    "duplicates": (lambda d: d.rename(columns={"b": "a"}), "y ~ .", "duplicate column names: 'a'"),
    "misspelt": (
        lambda d: d.rename(columns={"a": "height"}),
        "y ~ heigth",
        "Did you mean 'height'",
    ),
    "text response": (lambda d: d, "f ~ a", "response f is not one numeric column"),
    "constant response": (lambda d: d.assign(y=3), "y ~ a", "response y is constant"),
    "response again": (lambda d: d, "y ~ a + y", "response y is among the predictors"),
    "response inside": (lambda d: d, "np.exp(y) ~ a + b:y", "among the predictors"),
    "copy": (lambda d: d.assign(z=d.y), "y ~ .", "z is a copy of the response"),
    "no rows": (lambda d: d.head(0), "y ~ .", "No rows"),
    "none complete": (
        lambda d: d.assign(a=d.a[:40], b=d.b[40:]),
        "y ~ .",
        r"No rows.*a \(50\), b \(40\)",
    ),
    "lists": (lambda d: d.assign(a=[[1]] * 90), "y ~ .", "a holds lists"),
    "semicolons": (lambda d: pd.read_csv(io.StringIO(d.to_csv(sep=";"))), "y ~ .", "check sep="),
    "ragged": (lambda d: {"y": d.y, "a": [1, 2]}, "y ~ a", "differ in length"),
}


@pytest.mark.parametrize("case", ERRORS)
def test_errors_name_the_column(data, case):
    change, formula, message = ERRORS[case]
    with pytest.raises(ValueError, match=message):
        SelectiveStepwise(formula, change(data)).fit()


def test_c_makes_a_factor_of_anything(data):
    data["code"] = np.resize([*map(str, range(14)), "?"], 90)
    data["day"] = np.resize(DAYS[:3], 90)
    res = SelectiveStepwise("y ~ C(code) + C(day) + a", data, keep="C(code)").fit()
    assert res.term_tests().df["C(code)"] == 14


def test_useless_columns_are_left_out(data):
    expected = SelectiveStepwise("y ~ .", data).fit()
    useless = data.assign(
        same=1.5,
        void=np.nan,
        name=[f"P{i}" for i in range(90)],
        row=range(90),
        patient_id=np.arange(90)[::-1] * 7,
        patchy=["x", None] * 45,
    )
    with pytest.warns(DataWarning) as caught:
        res = SelectiveStepwise("y ~ .", useless).fit()
    assert_allclose(res.pvalues, expected.pvalues)
    assert caught[0].filename == __file__
    for text in (
        "same (constant)",
        "void (empty)",
        "name (an identifier)",
        "row (an",
        "patient_id (an",
        "patchy (c",
    ):
        assert text in str(caught[0].message) and text in " ".join(str(res.summary()).split())
    assert (
        "row" in SelectiveStepwise("y ~ . + row", useless[[*"ya", "row"]], keep="row").fit().params
    )


def test_saved_index_of_a_csv_file_is_left_out(data):
    with pytest.warns(DataWarning, match="Unnamed: 0"):
        SelectiveStepwise(
            "y ~ .", pd.read_csv(io.StringIO(data.sample(50, random_state=0).to_csv()))
        )


def test_suspicious_columns(data):
    with pytest.warns(DataWarning, match="Levels of f differ only in case or spaces: 'U ' and 'u'"):
        SelectiveStepwise("y ~ .", data.assign(f=["U ", *data.f[1:]]))
    with pytest.warns(DataWarning, match="twin duplicates a"):
        res = SelectiveStepwise("y ~ .", data.assign(twin=data.a)).fit()
    assert_allclose(res.conf_int(), SelectiveStepwise("y ~ .", data).fit().conf_int())


def test_summary_reports_dropped_rows():
    air = reference_data("airquality")
    text = " ".join(str(SelectiveStepwise("Ozone ~ .", air).fit().summary()).split())
    assert "42 of 153 rows dropped for missing values in Ozone (37), Solar_R (7)" in text
    with pytest.raises(ValueError, match=r"missing values in Ozone \(37\)"):
        selective_ols.ols("Ozone ~ .", air, missing="raise")


def test_losing_most_rows_warns(data):
    data["extra"] = np.where(data.index < 30, data.g, None)
    data["rare"] = np.where(data.index < 30, 0, data.a)
    with pytest.warns(DataWarning) as caught:
        SelectiveStepwise("y ~ . - g", data)
    assert "60 of 90 rows dropped for missing values in extra (60)" in str(caught[0].message)
    assert "rare (constant in the rows used)" in str(caught[1].message)


def test_aliased_columns():
    formula = "np.log(Days + 2.5) ~ (Eth + Sex + Age + Lrn)**3"
    with pytest.warns(SelectiveWarning, match="aliased"):
        res = SelectiveStepwise(formula, reference_data("quine"), direction="backward").fit()
    x = res.model.exog
    estimable = [
        np.linalg.matrix_rank(np.delete(x, j, 1)) < res.model.rank for j in range(x.shape[1])
    ]
    assert res.pvalues.notna().tolist() == res.conf_int()[0].notna().tolist() == estimable
    assert not all(estimable) and "not estimable" in " ".join(str(res.summary()).split())
    assert_allclose(res.wald_test_terms().table.pvalue[1:], res.term_tests().pvalue)
    with pytest.warns(SelectiveWarning, match="cannot be estimated"):
        assert np.isnan(res.t_test(np.eye(x.shape[1])[estimable.index(False)]).pvalue)
    assert np.isfinite(res.t_test(x[0]).conf_int()).all()


def test_subset_and_drop_cols(data):
    rows = data.c > -0.5
    expected = SelectiveStepwise("y ~ a + f + c", data[rows]).fit()
    for subset in (rows, rows.to_numpy(), data.index[rows]):
        res = selective_ols.ols("y ~ a + b + f + c", data, subset, ["b"]).fit()
        pd.testing.assert_frame_equal(res.conf_int(), expected.conf_int())
        assert res.resid.index.equals(data.index[rows])
    with pytest.raises(ValueError, match="only whole terms"):
        selective_ols.ols("y ~ a + f", data, drop_cols=["f[T.v]"])
    with pytest.raises(ValueError, match="subset must be"):
        selective_ols.ols("y ~ a + f", data, subset=[True, False])


def test_weights(data):
    weights = 0.2 + data.d**2
    res = selective_ols.ols("y ~ a + b + c", data, weights=weights[::-1]).fit()
    plain = smf.wls(res.selected_formula, data, weights=weights).fit()
    assert_allclose([*res.bse, res.aic, res.rsquared], [*plain.bse, plain.aic, plain.rsquared])
    assert res.steps.criterion.iloc[-1] == pytest.approx(plain.aic)
    whitened = data[[*"yabc"]].assign(one=1).mul(np.sqrt(weights), axis=0)
    same = SelectiveStepwise("y ~ 0 + one + a + b + c", whitened, keep="one").fit()
    assert_allclose(res.conf_int(), same.conf_int())
    rows = (data.c > 0).to_numpy()
    part = selective_ols.ols("y ~ a", data, rows, weights=weights.to_numpy()[rows], keep="a").fit()
    assert_allclose(part.bse, smf.wls("y ~ a", data[rows], weights=weights[rows]).fit().bse)
    for bad in (weights - 1, [1, 2], "w"):
        with pytest.raises(ValueError, match="weights"):
            selective_ols.ols("y ~ a", data, weights=bad)
