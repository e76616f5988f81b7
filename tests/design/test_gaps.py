"""An expression of a missing value is missing, as in R, unless it provides for gaps."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import selective_ols as so

pytestmark = pytest.mark.filterwarnings("error::selective_ols.SelectiveWarning")


@pytest.fixture(scope="module")
def gappy():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(120, 4)), columns=list("yaxz"))
    frame["k"] = rng.integers(0, 3, 120)
    frame["ill"] = pd.Series(rng.choice(["yes", "no"], 120), dtype=object)
    frame["kind"] = pd.Categorical(rng.choice(["ab", "cd", "ae"], 120))
    frame["flag"] = pd.array(rng.random(120) < 0.5, dtype="boolean")
    frame["day"] = pd.date_range("2020-01-01", periods=120)
    for name in frame.columns[2:]:
        frame[name] = frame[name].mask(rng.random(120) < 0.15)
    return frame.set_axis(rng.permutation(120) + 10)


def is_high(values):
    return values > 0


X, K = "x.isna()", "k.isna()"
MISSING_WHERE = {
    "I(x > 0)": X,
    "I((x > 0) * a)": X,
    "I(~(x > 0))": X,
    "I(x > z)": "x.isna() | z.isna()",
    "I((ill != 'yes') * 1)": "ill.isna()",
    "I(kind == 'ab')": "kind.isna()",
    "I(flag & (a > 0))": "flag.isna() & (a > 0)",
    "I((x > 0) | (z > 0))": "(x.isna() | z.isna()) & ~(x > 0) & ~(z > 0)",
    "np.logical_and(x > 0, a > 0)": "x.isna() & (a > 0)",
    "np.greater(x, 0)": X,
    "C(k == 1)": K,
    "C((k > 0) * 1 + (k > 1), Sum)": K,
    "k.isin([0, 2])": K,
    "np.isin(k, [0, 2])": K,
    "k.astype(bool)": K,
    "C(k.astype(str))": K,
    "x.between(0, 1)": X,
    "x.gt(0).astype(int).values": X,
    "x.gt(0).map({True: 'up', False: 'down'})": X,
    "x.where(x > 0, 0)": X,
    "a.mask(x > 0, z)": "x.isna() | (x > 0) & z.isna()",
    "np.digitize(x, [-1, 1])": X,
    "np.where(x > 0, a, z)": "x.isna() | (x <= 0) & z.isna()",
    "np.where(x > 0, 'up', 'down')": X,
    "np.where(a > 0, 'up', np.where(a > -1, 'down', None))": "a <= -1",
    "np.select([x > 0, z > 0], [1, 2], 0)": "x.isna() | (x <= 0) & z.isna()",
    "np.c_[x > 0, a]": X,
    "np.column_stack([x > 0, a])": X,
    "center((x > 0) * a)": X,
    "kind.cat.codes": "kind.isna()",
    "kind.str.startswith('a')": "kind.isna()",
    "I(ill.str[0] == 'y')": "ill.isna()",
    "I(day.dt.day_of_week > 4)": "day.isna()",
    "I(np.log(a + 1) > 0)": "a < -1",
    "I(x.shift(1) > 0)": "x.shift(1).isna()",
    "x.gt(0).astype(float).shift(2)": "x.shift(2).isna()",
    "I(x.fillna(z) > 0)": "x.isna() & z.isna()",
    "I(x > x.fillna(0).mean())": X,
    "np.where(x.isna(), 0, z > 0)": "x.notna() & z.isna()",
}


@pytest.mark.parametrize("term", MISSING_WHERE)
def test_the_row_is_missing_in_the_fit_and_in_predictions(gappy, term):
    missing = eval(MISSING_WHERE[term], dict(gappy.items()))
    res = so.ols(f"y ~ {term}", gappy, keep=".").fit()
    assert res.fittedvalues.index.equals(gappy.index[~missing])
    predicted = res.predict(gappy)
    assert predicted.isna().equals(missing)
    assert_allclose(predicted[~missing], res.fittedvalues)


@pytest.mark.parametrize(
    "term",
    [
        "x.fillna(0)",
        "I(x.fillna(0) > 0)",
        "x.gt(0).fillna(False)",
        "x.isna()",
        "np.isnan(x)",
        "pd.isna(ill)",
        "I(x != x)",
        "I(np.nan_to_num(x) > 0)",
        "np.fmax(x, 0)",
        "is_high(x)",
        "x.apply(is_high)",
        "I(pd.MultiIndex.from_arrays([a, k]).get_level_values(0) > 0)",
        "I(gappy.to_records()['a'] > 0)",
        "I(x.replace(np.nan, 1) > 0)",
        "I(x.notna() & (x > 0))",
        "I(x.notna() * (np.exp(x) > 1))",
        "C((x > 0) + 2 * x.isna())",
        "np.where(np.isnan(x), 0, x)",
        "np.where(x == x, x, 0)",
        "np.where(a > 9, x, a)",
        "x.where(x.notna(), a)",
        "k.isin([1, np.nan])",
        "ill.str.contains('y', na=False)",
        "I(a > x.mean())",
        "I(a.shift(1, fill_value=0) > 0)",
        "x.shift(1)",
        "gappy[['a', 'x']].values[:, 0]",
        "I(gappy.a > 0)",
    ],
)
def test_code_that_provides_for_gaps_is_read_as_statsmodels_reads_it(gappy, term):
    res = so.ols(f"y ~ {term}", gappy, keep=".").fit()
    expected = smf.ols(f"y ~ {term}", gappy[["y", "a", "x", "k", "ill"]]).fit()
    assert res.nobs == expected.nobs
    assert_allclose(res.params, expected.params)


@pytest.mark.parametrize("term", ["x.apply(lambda v: v > 0)", "np.array([v > 0 for v in x])"])
def test_a_lambda_or_a_loop_is_the_users_own_function(gappy, term):
    res = so.ols(f"y ~ {term}", gappy, keep=".").fit()
    assert_allclose(res.params, smf.ols("y ~ is_high(x)", gappy).fit().params)


def test_a_missing_outcome_is_not_a_non_event(gappy):
    formula = "I((ill == 'yes') * 1) ~ a + C((k > 0) * 1)"
    res = so.logit(formula, gappy, keep=".").fit()
    expected = smf.logit(res.selected_formula, gappy.dropna(subset=["ill", "k"])).fit(disp=False)
    pd.testing.assert_series_equal(res.params, expected.params)
    assert f"({gappy.ill.isna().sum()})" in str(res.summary())
    with pytest.raises(ValueError, match="missing values in.*ill"):
        so.logit(formula, gappy, missing="raise")


def test_a_saved_result_predicts_nan(gappy):
    res = pickle.loads(pickle.dumps(so.ols("y ~ I(x > 0)", gappy, keep=".").fit()))
    assert np.isnan(res.predict({"x": [np.nan, 1]})).tolist() == [True, False]


def test_gaps_of_a_series_are_paired_by_label(gappy):
    scope = {"outside": gappy.x.sort_index()}
    with pytest.warns(so.DataWarning, match="another order"):
        res = so.ols("y ~ I(outside > 0) + I((outside > 1) * a)", gappy, eval_env=scope).fit()
    assert res.fittedvalues.index.equals(gappy.x.dropna().index)


@pytest.mark.parametrize(
    "term",
    [
        "{}.cumsum()",
        "is_high({})",
        "{}.groupby(a > 0).transform('mean')",
        "np.array([{}, a]).sum(0)",
    ],
)
def test_gaps_that_cannot_be_followed_get_a_warning(gappy, term):
    with pytest.warns(so.DataWarning, match="missing values of x become values"):
        so.ols(f"y ~ I({term.format('(x > 0)')})", gappy)
    passed_on = term.format("(x > 0).astype(float).where(x.notna())")
    res = so.ols(f"y ~ I({passed_on})", gappy, keep=".").fit()
    assert_allclose(res.params, smf.ols(f"y ~ I({passed_on})", gappy).fit().params)


def test_fitted_models_keep_the_rows_that_statsmodels_gave_them(gappy):
    fits = [smf.ols(f"y ~ z + I(x > 0){more}", gappy).fit() for more in ("", " + a")]
    with pytest.warns(so.DataWarning, match=r"I\(x > 0\) a value.*formulas with data="):
        res = so.SelectiveComparison(fits).fit()
    best = min(fits, key=lambda fit: fit.aic)
    assert_allclose(res.params, best.params)
    assert_allclose(pickle.loads(pickle.dumps(res)).predict(gappy), best.predict(gappy))
    advised = so.SelectiveComparison([fit.model.formula for fit in fits], data=gappy).fit()
    assert advised.nobs == len(gappy.dropna(subset=["x", "z"]))
