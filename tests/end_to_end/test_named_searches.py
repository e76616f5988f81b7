"""A search is the one that it names, and advice on it can be followed."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from samples import reference_data
from statsmodels.miscmodels.ordinal_model import OrderedModel

import selective_ols as so

BIRTHS = so.datasets.load_birthwt()


def said(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return " ".join(str(each.message) for each in caught)


def test_step_both_ways_starts_from_the_fit(prostate):
    full = smf.ols("lpsa ~ " + " + ".join(prostate.columns.drop("lpsa")), prostate).fit()
    assert list(so.step(full, direction="both").fit().steps.term) == ["gleason"]  # As in R.
    former = so.step(full, direction="both", start=[]).fit()
    assert former.selected_terms == ["lcavol", "lweight", "lbph", "svi"]
    with pytest.warns(so.SelectiveWarning, match="starts from the kept terms"):
        assert len(so.step(full, direction="both", max_terms=2).fit().selected_terms) == 2


@pytest.mark.parametrize("term", ["I(1 * (lwt > 200))", "C(lwt > 200)", "np.maximum(lwt, 200)"])
def test_stata_drops_perfectly_predicted_rows(term):
    def search(formula, procedure):
        return said(so.logit(formula, BIRTHS, procedure=procedure, alpha_remove=0.1).fit)

    assert f"perfectly by {term}. Stata" in search(f"low ~ lwt + {term}", "stata backward lr")
    assert "Stata" not in search(f"low ~ lwt + {term}", "spss backward lr")
    assert not search("low ~ lwt + smoke + ftv", "stata backward lr")


@pytest.mark.parametrize(
    ("search", "advice", "followed"),
    [
        ({}, "use criterion='bic' or 'ebic'", {"criterion": "ebic"}),
        ({"penalty": 1}, "raise penalty", {"penalty": 30}),
        ({"procedure": "sas stepwise"}, "lower alpha_enter", {"alpha_enter": 1e-9}),
    ],
)
def test_advice_names_options_that_the_search_takes(search, advice, followed):
    formula, cars = "vs ~ qsec + wt + hp + drat", reference_data("mtcars")
    assert f"overfitted already: {advice}" in said(so.logit(formula, cars, **search).fit)
    so.logit(formula, cars, **search | followed)


def test_an_ordinal_summary_shows_the_order_of_the_levels(data):
    grades = pd.qcut(data.y, 3, labels=["low", "mid", "high"]).astype(str)
    data = data.assign(grade=pd.Categorical(grades, ordered=True))
    fit = OrderedModel.from_formula("grade ~ a + b", data).fit(method="bfgs", disp=0)
    assert "high < low < mid" in " ".join(str(so.step(fit).fit().summary()).split())


def test_cox_has_a_reference_level_without_an_intercept_too():
    data = so.datasets.load_veteran()
    usual, without = (
        so.phreg(f"time ~ {zero}celltype + karno", data, status="status").fit()
        for zero in ("", "0 + ")
    )
    assert_allclose(without.conf_int(), usual.conf_int())


def test_fixed_effects_of_the_clusters_can_stay(data):
    search = so.ols("y ~ a + b + C(state)", data.assign(state=data.index % 30), keep="C(state)")
    advice = said(lambda: search.fit(cov_type="cluster", cov_kwds={"groups": "state"}))
    assert "fixed effects of the clusters can stay" in advice


def test_a_column_named_intercept(data):
    data = data.rename(columns={"a": "Intercept"})
    with pytest.raises(ValueError, match='Write it as Q\\("Intercept"\\)'):
        so.ols("y ~ Intercept + b", data)
    assert len(so.ols('y ~ Q("Intercept") + b', data, keep=".").fit().params) == 3


@pytest.mark.parametrize("rows", [slice(None), slice(8, None)])
def test_a_dot_warns_of_shuffled_row_numbers(data, rows):
    data = data[["y", "a"]].assign(no=np.argsort(np.argsort(data.y.to_numpy())) + 1)[rows]
    assert "no may only number the rows" in said(lambda: so.ols("y ~ .", data))
    assert not said(lambda: so.ols("y ~ . + no", data))
