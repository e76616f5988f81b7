"""Predictions in every form, and `res.naive` as a whole formula fit."""

import copy
import pickle

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from samples import REFERENCE

import selective_ols as so

FORMS = {
    "dict of dicts": (lambda d: d.to_dict(), 3),
    "dict of series": (lambda d: d.to_dict("series"), 3),
    "list of dicts": (lambda d: d.to_dict("records"), 3),
    "records": (lambda d: d.to_records(index=False), 3),
    "row": (lambda d: d.iloc[0], 1),
    "row as dict": (lambda d: d.iloc[0].to_dict(), 1),
    "empty": (lambda d: d.head(0), 0),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("keep", [None, "a", "."])
def test_one_prediction_for_each_row(data, keep, form):
    res = so.ols("y ~ a + b + f", data, keep=keep, max_steps=0).fit()
    change, rows = FORMS[form]
    assert_allclose(res.predict(change(data.head(3))), res.fittedvalues[:rows])
    assert len(res.get_prediction(change(data.head(3))).predicted_mean) == rows
    if keep != ".":
        assert_allclose(res.predict(data.a), res.fittedvalues)


@pytest.mark.parametrize("shape", [(3, 4), (4, 3), (4,), (2, 1), (1, 2, 2)])
def test_a_matrix_of_the_wrong_width(data, shape):
    res = so.ols("y ~ a", data, keep="a").fit()
    for method in (res.predict, res.get_prediction):
        with pytest.raises(ValueError, match="one column for each"):
            method(np.ones(shape), transform=False)


@pytest.mark.parametrize(
    "formula",
    ["y ~ a + f + text", "np.exp(y / 9) ~ bs(a, df=4) + C(f, Sum) + I(b > 0) + squash(c)"],
)
@pytest.mark.parametrize("loaded", [False, True])
def test_the_plain_fit_is_whole(data, formula, loaded):
    def squash(x):
        return np.tanh(x)

    data = data.assign(f=pd.Categorical(data.f, [*"xwuv"]), text=data.d.map(repr))
    data.loc[4, "a"] = np.nan
    res = so.ols(formula, data, keep=".").fit()
    naive = pickle.loads(pickle.dumps(res)).naive if loaded else res.naive
    new = naive.model.data.frame
    assert new.index.equals(data.index.drop(4))
    # Tools such as marginaleffects evaluate the formula on the model's frame.
    assert patsy.dmatrices(naive.model.formula, new)[1].shape == naive.model.exog.shape
    other = smf.ols(formula.split("~")[0] + "~ g", data.dropna()).fit()
    for again in (naive, copy.deepcopy(naive), pickle.loads(pickle.dumps(naive))):
        assert_allclose(again.predict(new), res.predict(new))
        assert_allclose(so.SelectiveComparison([again, other]).fit().params, res.params)


@pytest.mark.parametrize("name", ["saved_v1", "saved_v1_no_data"])
def test_the_plain_fit_of_an_old_file_can_be_copied(name):
    naive = so.SelectiveResults.load(REFERENCE / f"{name}.pickle").naive
    assert_allclose(pickle.loads(pickle.dumps(naive)).bse, naive.bse)


def test_anova_of_two_fits_warns(res, data):
    small = so.ols("y ~ a", data).fit()
    with pytest.warns(so.NaiveInferenceWarning, match="anova_lm of several"):
        table = sm.stats.anova_lm(small, res)
    pd.testing.assert_frame_equal(table, sm.stats.anova_lm(small.naive, res.naive))
