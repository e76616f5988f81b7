"""Predictions, files and plots agree with the fit."""

import csv
import io
import pickle

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from outcome_samples import outcomes

import selective_ols as so


def zscore(values):
    return (values - values.mean()) / values.std()


@pytest.mark.parametrize(
    "term",
    [
        "I(a - a.mean())",
        "I(a > np.median(a))",
        "a.rank()",
        "zscore(a)",
        "I(a / a.abs().max())",
        "a.clip(upper=a.quantile(0.9))",
        "a.groupby(f).transform('mean')",
        "pd.qcut(a, 3, labels=False)",
        "np.cumsum(a)",
        "center(a.rank())",
        "a.clip(upper=a.mean() + 5 * a.std())",
        "a.clip(lower=a.mean() - 5 * a.std())",
        "I(a / np.sqrt(a @ a))",
        "I(a / np.matmul(a, a))",
    ],
)
def test_a_term_is_not_learnt_anew_from_new_rows(data, term):
    res = so.ols(f"y ~ {term} + b", data, keep=".").fit()
    small = pickle.loads(pickle.dumps(res))
    small.remove_data()
    for fit in (res, small):
        assert_allclose(fit.predict(data.assign(b=0)), res.fittedvalues - res.params.b * data.b)
        for rows in (data.head(1), data.nlargest(5, "a")):
            with pytest.raises(ValueError, match="depends on the other rows|Cannot evaluate"):
                fit.predict(rows)


@pytest.mark.parametrize("term", ["C(pd.factorize(f)[0])", "np.cumsum(a)", "I(a - a.iloc[0])"])
def test_a_term_that_depends_on_the_order_refuses_another(data, term):
    res, shuffled = so.ols(f"y ~ {term}", data, keep=".").fit(), data.sort_values("f")[::-1]
    with pytest.raises(ValueError, match="depends on the other rows"):
        res.predict(shuffled)
    res = so.ols("y ~ a.rank()", data, keep=".").fit()
    assert_allclose(res.predict(shuffled).sort_index(), res.fittedvalues)


def test_dummies_made_in_the_formula_are_fitted(data):
    res = so.ols("y ~ pd.get_dummies(f, drop_first=True, dtype=float)", data, keep=".").fit()
    assert_allclose(res.params, so.ols("y ~ f", data, keep=".").fit().params)


def test_groups_that_the_halves_of_a_panel_keep_whole_are_noticed(data):
    panel = data.head(40).assign(firm=np.arange(40) // 10)
    within = "I((a - a.groupby(firm).transform('mean')) / a.groupby(firm).transform('std'))"
    res = so.ols(f"y ~ {within}", panel, keep=".").fit()
    with pytest.raises(ValueError, match="depends on the other rows"):
        res.predict(panel.iloc[[0, 1, 2, 10, 11, 12]])


@pytest.mark.parametrize("new", [[np.nan, 1, 2, 9], [np.nan, 7], [7, 7, np.nan]])
def test_new_gaps_are_not_filled_from_new_rows(data, new):
    res = so.ols("y ~ a.fillna(a.mean())", data, keep=".").fit()
    with pytest.raises(ValueError, match="depends on the other rows"):
        res.predict(pd.DataFrame({"a": new}))


@pytest.mark.parametrize(
    "term",
    [
        "standardize(a)",
        "a.abs()",
        "np.where(a > 0, a, b)",
        "a.shift(1)",
        "f.str.upper()",
        "pd.cut(a, [-9, 0, 9], labels=False).astype(str)",
    ],
)
def test_a_term_that_learns_nothing_anew_is_predicted(data, term):
    res = so.ols(f"y ~ {term}", data, keep=".").fit()
    assert_allclose(res.predict(data[10:15])[1:], res.fittedvalues.loc[11:14])


@pytest.mark.parametrize(
    ("model", "response"), [("logit", "yes"), ("poisson", "visits"), ("negativebinomial", "visits")]
)
@pytest.mark.filterwarnings("ignore:using default log-link", "ignore:.*overdispersed")
def test_every_naive_interval_warns(model, response):
    data = outcomes().assign(visits=lambda d: d.cost.round())
    res = getattr(so, model)(f"{response} ~ a + b", data, keep="a").fit()
    for ask in (lambda: res.get_prediction(data.head(2)), res.get_margeff):
        with pytest.warns(so.NaiveInferenceWarning):
            ask()


@pytest.mark.parametrize("name", ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1,2"])
def test_a_name_stays_text_in_csv(data, name):
    res = so.ols("y ~ a + b + c", data, together={name: ["a", "b"]}, keep=".").fit()
    summary = res.summary(yname=name, xname=[name] * 4, title=name)
    lines = summary.as_csv() + "\n" + res.t_test("a").summary([name]).as_csv()
    cells = [cell.strip() for row in csv.reader(lines.splitlines()) for cell in row]
    assert name.strip() not in cells and cells.count(f"'{name.strip()}") == 8
    assert f"{res.params.min():.4f}" in cells and res.params.min() < 0


def test_a_level_stays_text_in_a_spreadsheet(data):
    data = data.assign(f=np.resize(["<5", "=5", "=1+1", "-1"], len(data)))
    table, file = so.ols("y ~ f + a", data).fit().report(text=True), io.BytesIO()
    table.to_excel(file)
    assert all(cell.data_type != "f" for row in openpyxl.load_workbook(file).active for cell in row)
    assert list(table.loc["f"].index) == ["-1", "<5", " =1+1", " =5"]


def test_a_plot_tells_the_ends_of_an_interval_apart():
    data = so.datasets.load_birthwt().assign(grams=lambda d: 453.6 * d.lwt)
    res = so.logit("low ~ grams", data).fit()
    (text,) = res.plot_intervals(exponentiate=True).axes[0].texts
    shown = [float(end) for end in text.get_text().strip("[]").split(",")]
    assert_allclose(np.log(shown), res.conf_int().loc["grams"], atol=1e-6)


def test_a_model_of_a_logarithm_has_ratios(data):
    res = so.ols("np.log(y + 20) ~ a", data, keep="a").fit()
    assert f"{np.exp(res.params.a):.4f}" in str(res.summary(exponentiate=True))
    assert res.plot_intervals(exponentiate=True).axes[0].get_xscale() == "log"
