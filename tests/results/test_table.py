"""Results as a table, as ratios, and in a notebook."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import selective_ols as so


@pytest.fixture
def outcomes(data):
    rng = np.random.default_rng(0)
    visits = rng.negative_binomial(1, 1 / (1 + np.exp(1 + data.a / 2)))
    return data.assign(yes=(data.y > data.y.median()) * 1, time=np.exp(data.y), visits=visits)


@pytest.mark.parametrize(
    ("function", "response"),
    [(so.ols, "np.log(time)"), (so.logit, "yes"), (so.phreg, "time"), (so.poisson, "visits")],
)
def test_the_table_holds_the_members(outcomes, function, response):
    res = function(f"{response} ~ a + b + f", outcomes, keep="f").fit(cov_type="HC0")
    table, plain = res.to_frame(0.1, naive=True), res.naive
    assert list(table.index) == list(res.params.index)
    assert list(table.term) == [name.split("[")[0] for name in table.index]
    selective = [res.params, res.bse, res.pvalues, res.conf_int(0.1)]
    expected = np.column_stack([*selective, plain.pvalues, plain.conf_int(0.1)])
    assert_allclose(table.drop(columns="term"), expected)
    ratios = res.to_frame(0.1, exponentiate=True, naive=True)
    on_scale = ["estimate", "lower", "upper", "naive_lower", "naive_upper"]
    assert_allclose(np.log(ratios[on_scale]), table[on_scale])
    assert ratios.drop(columns=on_scale).equals(table.drop(columns=on_scale))
    res.remove_data()
    assert res.to_frame(0.1).equals(table.iloc[:, :6])


def test_alpha_is_no_ratio(outcomes):
    res = so.negativebinomial("visits ~ a + b", outcomes).fit()
    assert res.to_frame(exponentiate=True).loc["alpha"].equals(res.to_frame().loc["alpha"])


def test_results_that_hold_arrays_and_groups(data):
    res = so.ols("y ~ a + b + c", data, together={"pair": ["a", "b"]}).fit()
    table = res.get_robustcov_results("HC3").to_frame()
    assert list(table.term[["a", "b"]]) == ["pair", "pair"]


def test_ratios_belong_to_their_models(outcomes, res):
    logistic, cox = so.logit("yes ~ a", outcomes).fit(), so.phreg("time ~ a", outcomes).fit()
    assert_allclose(logistic.odds_ratios, np.exp(logistic.params))
    assert_allclose(cox.hazard_ratios["a"], np.exp(cox.params["a"]))
    probit = so.probit("yes ~ a", outcomes).fit()
    assert not hasattr(probit, "odds_ratios") and not hasattr(logistic, "hazard_ratios")
    for other in (res, probit):
        with pytest.raises(ValueError, match="exponentiate needs"):
            other.to_frame(exponentiate=True)


def test_a_notebook_shows_the_summary_and_text_stays_text(data):
    html = so.ols("y ~ .", data.rename(columns={"a": "<b>"}), keep=".").fit()._repr_html_()
    assert "Selective OLS" in html and "&lt;b&gt;" in html and "<b>" not in html
