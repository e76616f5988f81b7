"""Where the meaning of the input is in doubt a message names the cause, and only there."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from samples import mixed

import selective_ols as so

DAYS = pd.date_range("2020-01-01", periods=90)


def column(values):
    return np.resize(np.array(values, dtype=object), 90)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([str(i + 1) for i in range(12)], r"may be codes. Write C\(doubt\)"),
        ([str(10001 + 37 * i) for i in range(60)], "may be codes"),
        ([f"model {i}" for i in range(70)], "70 levels for 90 rows"),
        ([f"{30 + i / 3:.1f} mm" for i in range(40)], "unit 'mm'"),
        ([f"{i}kg" for i in range(20)], "unit 'kg'"),
        ([f"{i / 7:.2f} km/h" for i in range(90)], "unit 'km/h'"),
        (["1", "2", "?"], r"missing value: '\?'"),
        ([" no", " yes", " NA"], "missing value: ' NA'"),
        (["no", "yes", ""], "missing value: ''"),
        (["caf\u00e9", "cafe\u0301", "bar"], "Unicode form"),
        (["male", "male.", "female"], "final full stop"),
    ],
)
def test_doubtful_text(data, values, message):
    with pytest.warns(so.DataWarning, match=f"doubt.*{message}"):
        so.ols("y ~ .", data.assign(doubt=column(values)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "values",
    [
        ["A", "A+", "A-", "B"],
        ["+", "-"],
        ["EU", "NA", "AS"],
        ["None", "Some", "unknown"],
        ["5 mg", "10 mg", "20 mg"],
        [f"{i}{letter}" for i in range(6) for letter in "AB"],
        [f"{i}th" for i in range(4, 20)],
        [f"{i}-{i + 4} years" for i in range(0, 80, 5)],
        [f"{i + 1:02d}" for i in range(12)],
        [f"{i:05d}" for i in range(9990, 10020)],
    ],
    ids=lambda values: values[1],
)
def test_ordinary_factors_stay_quiet(data, values):
    res = so.ols("y ~ .", data.assign(x=column(values)), keep="x").fit()
    assert res.term_tests().df["x"] == len(values) - 1


@pytest.mark.parametrize(
    "when",
    [
        DAYS,
        DAYS.astype(str),
        DAYS.date,
        DAYS.to_period("M"),
        DAYS - DAYS[0],
        DAYS.tz_localize("UTC"),
        DAYS[np.arange(90) // 3].strftime("%d%b%Y"),
        DAYS.where(np.arange(90) < 9),
    ],
    ids=range(8),
)
def test_dates_are_left_out_of_the_dot(data, when):
    with pytest.warns(so.DataWarning, match=r"when \(dates or times\)"):
        res = so.ols("y ~ .", data.assign(when=when)).fit()
    assert_allclose(res.conf_int(), so.ols("y ~ .", data).fit().conf_int())


def test_text_is_numbers_only_where_text_cannot_work(data):
    data["code"], data["size"] = column([str(100 + i) for i in range(16)]), data.a.map(repr)
    res = so.ols("y ~ I((code == '105') * np.exp(size)) + I(size + size)", data, keep=".").fit()
    expected = smf.ols("y ~ I((code == '105') * np.exp(a)) + I(2 * a)", data).fit()
    assert_allclose(res.params, expected.params)
    assert_allclose(res.predict(data), expected.fittedvalues)


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ y.shift(1) + a",
        "y.diff() ~ y.shift(1)",
        "y ~ y.shift(1).rolling(3).mean()",
        "y ~ y.groupby(g).shift(1)",
        "y.shift(-1) ~ y",
        "y ~ stored + a",
    ],
)
def test_lags_fit_with_a_warning(data, formula):
    data["stored"] = data.y.shift(2)
    with pytest.warns(so.SelectiveWarning, match="Lags.*fixed predictors"):
        res = so.ols(formula, data, keep=".").fit()
    assert_allclose(res.pvalues, smf.ols(formula, data).fit().pvalues)


@pytest.mark.parametrize("term", ["y.diff()", "I(y > 1)", "y.rolling(3).mean()", "y.cummax()"])
def test_the_same_row_of_the_response_is_no_lag(data, term):
    with pytest.raises(ValueError, match="among the predictors"):
        so.ols(f"y ~ {term}", data)


@pytest.mark.parametrize("options", [{}, {"keep": "boys"}, {"direction": "backward"}])
def test_a_perfect_fit_names_few_columns(data, options):
    data = data.assign(boys=data.c**2, girls=data.d**2, sum=data.a + data.b)
    with pytest.raises(ValueError, match=": boys, girls together give the response away"):
        so.ols("total ~ .", data.assign(total=3 + data.boys + data.girls), **options).fit()
    with pytest.raises(ValueError, match=": f gives the response away.*'- f'"):
        so.ols("total ~ .", data.assign(total=data.f.map(ord)), **options).fit()


@pytest.mark.parametrize("term", ["I(k^2)", "k**2", "k^2"])
def test_a_power_that_is_not_one(data, term):
    with pytest.warns(so.SelectiveWarning, match=r"I\(k\*\*2\)"):
        so.ols(f"y ~ k + {term}", data.assign(k=np.arange(90)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("right", ["(a + b)**2", "I((a > 0) ^ (b > 0))", "I(a**2)", "(.)**2"])
def test_real_powers_stay_quiet(data, right):
    assert so.ols(f"y ~ {right}", data, keep=".").fit().selected_terms


@pytest.mark.parametrize(
    "options",
    [
        {"alpha_remove": 0.01},
        {"alpha_enter": 0.01},
        {"alpha_remove": 0.2, "criterion": "f"},
        {"alpha_enter": 0.2, "criterion": "f", "direction": "backward"},
        {"ebic_gamma": 0.5, "criterion": "bic"},
        {"random_state": 0},
    ],
)
def test_ignored_options(data, options):
    with pytest.warns(so.SelectiveWarning, match=f"{next(iter(options))} has no effect"):
        so.ols("y ~ .", data, **options)


def test_beta_without_hybrid(data):
    with pytest.warns(so.SelectiveWarning, match="beta has no effect"):
        so.ols("y ~ .", data).fit(beta=0.01)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("term", "columns"),
    [
        ("factor(f)", 2),
        ("as.factor(f)", 2),
        ("relevel(f, ref='v')", 2),
        ("poly(a, 3)", 3),
        ("poly(log(p), degree=2, raw=TRUE)", 2),
        ("ns(a, df=4)", 4),
        ("log(p)", 1),
        ("log(p, 2)", 1),
        ("sqrt(p)", 1),
        ("ifelse(a > 0, 1, 0)", 1),
        ("I(a^2)", 1),
        ("Sepal.Length", 1),
        ("two words", 1),
    ],
)
def test_advice_on_r_habits_works(data, term, columns):
    data = data.assign(p=np.exp(data.b), **{"Sepal.Length": data.c**2, "two words": data.d**2})
    with pytest.raises(ValueError) as caught:
        so.ols(f"y ~ {term}", data)
    advice = re.search(r"Write (.*)\.$", str(caught.value))[1]
    assert so.ols(f"y ~ {advice}", data, keep=".").fit().pvalues.notna().sum() == 1 + columns


def test_advice_on_backticks_and_offsets(data):
    with pytest.raises(ValueError, match=r'Write y ~ Q\("a-b"\) \+ c'):
        so.ols("y ~ `a-b` + c", data.rename(columns={"a": "a-b"}))
    with pytest.raises(ValueError, match=r"I\(y - b\) ~"):
        so.ols("y ~ a + offset(b)", data)


@pytest.mark.parametrize("options", [{}, {"direction": "backward"}, {"keep": "."}])
def test_powers_of_calendar_years(options):
    year = np.arange(1990, 2021).repeat(3)
    u = (year - 2005) / 10
    y = u + u**2 + 2 * u**3 + 2 * u**4 + 0.3 * np.random.default_rng(0).normal(size=93)
    data = pd.DataFrame({"t": year, "y": y})
    with pytest.raises(ValueError, match=r"I\(t \*\* 4\).*centred"):
        so.ols("y ~ t + I(t**2) + I(t**3) + I(t**4)", data, **options).fit()
    powers = " + ".join(f"I(center(t)**{k})" for k in (1, 2, 3, 4))
    best = np.polyfit(u, y, 4, full=True)[1][0]
    assert so.ols(f"y ~ {powers}", data, **options).fit().ssr == pytest.approx(best)


@pytest.mark.filterwarnings("ignore:.*aliased")
def test_a_sum_rounded_to_ten_digits_is_aliased_not_refused(data):
    res = so.ols("y ~ a + b + s", data.assign(s=(data.a + data.b).round(10)), keep=".").fit()
    assert res.ssr == pytest.approx(smf.ols("y ~ a + b", data).fit().ssr)


def test_tiny_variances_that_disagree(data):
    search = so.ols("y ~ a + b", data.assign(y=data.y * 1e-6), scale=1e-12, randomize=0.25)
    with pytest.raises(ValueError, match="disagrees"):
        search.fit(sigma=3e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n", [6, 12])
def test_a_tiny_sample_has_a_quiet_summary(n):
    text = str(so.ols("y ~ a", mixed(0, n)).fit().summary())
    assert ("at least 8 rows" in text) == (n < 8)
