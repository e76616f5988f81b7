"""`step` searches the model that was fitted, or says why it cannot."""

import copy
import pickle

import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from fitted_samples import (
    KINDS,
    assert_same_results,
    formulaic_engine,
    our_search,
    table,
    their_fit,
)
from numpy.testing import assert_allclose

from selective_ols import SelectiveComparison, step

pytestmark = pytest.mark.filterwarnings("ignore")
DATA = table()
CHANGES = {
    "units": lambda data: {"a": 10 * data.a},
    "origin": lambda data: {"a": data.a - 5},
    "labels": lambda data: {"f": data.f.map({"u": "v", "v": "u", "w": "w"})},
    "swap": lambda data: {"a": data.c, "c": data.a},
}


@pytest.mark.parametrize("kind", ["ols", "logit", "cox"])
@pytest.mark.parametrize("change", CHANGES)
def test_a_change_of_the_data_that_keeps_the_span_is_refused(kind, change):
    data = DATA.copy()
    small, large = their_fit(kind, "b", data), their_fit(kind, "a + c + f", data)
    for name, values in CHANGES[change](data).items():
        data[name] = values
    with pytest.raises(ValueError, match="the fit no longer gives the values of [af]"):
        step(large)
    with pytest.raises(ValueError, match="model 2 no longer gives the values"):
        SelectiveComparison([small, large])


def test_formulaics_scale_is_not_taken_for_patsys():
    with formulaic_engine():
        with pytest.raises(ValueError, match=r"values of scale\(a\)"):
            step(their_fit("ols", "scale(a) + b", DATA))
        spline = their_fit("ols", "bs(a, df=4) + b", DATA)  # Its columns are numbered from 1.
        assert_allclose(step(spline).fit().params, spline.params)


def test_single_precision_is_not_a_change():
    data, terms = DATA.astype({"a": "float32", "b": "float32"}), "center(a) * b + I(a * a)"
    expected = our_search("ols", terms, data, direction="backward").fit()
    assert_same_results(step(their_fit("ols", terms, data)).fit(), expected)


def test_an_empty_level_is_not_a_change():
    data = DATA.assign(f=DATA.f.astype("category").cat.add_categories("z"))
    expected = our_search("ols", "C(f, Poly) + a", data, direction="backward").fit()
    assert_same_results(step(their_fit("ols", "C(f, Poly) + a", data)).fit(), expected)


def test_weights_that_ols_ignored_stay_ignored():
    fit = smf.ols("y ~ a + b", DATA).fit()
    fit.model.weights = DATA.w.to_numpy()  # As ols(..., weights=) leaves them, where it is allowed.
    assert_allclose(step(fit).fit().params, fit.params)


def test_a_weight_of_zero_is_named():
    for fit in (
        smf.wls("y ~ a", DATA, weights=DATA.copies - 1).fit(),
        smf.glm("y ~ a", DATA, freq_weights=DATA.copies - 1).fit(),
    ):
        with pytest.raises(ValueError, match=f"weights is 0 in {(DATA.copies == 1).sum()} of"):
            step(fit)


def test_columns_with_one_label_are_refused():
    exog = DATA[[*"abc"]].set_axis(["x"] * 3, axis=1)
    with pytest.raises(ValueError, match="Several columns of exog are labelled x"):
        step(sm.OLS(DATA.y, exog).fit())


@pytest.mark.parametrize("kind", KINDS)
def test_a_copy_of_our_plain_fit_is_still_selected(kind):
    naive = our_search(kind, "a + b + c", DATA).fit().naive
    for duplicate in (copy.deepcopy, lambda fit: pickle.loads(pickle.dumps(fit))):
        with pytest.raises(TypeError, match="already selected"):
            step(duplicate(naive))
        assert "a" in step(duplicate(their_fit(kind, "a + c", DATA))).fit().selected_terms
