"""The correction for the degrees of freedom of an estimated sigma."""

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from samples import mixed, reference_data
from scipy import stats

import selective_ols as so
from selective_ols.inference import few_df

FORMULA = "y ~ a + b + c + f + g"


def as_t(pvalues, df):
    return 2 * stats.t.sf(stats.norm.isf(pvalues / 2), df)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::selective_ols.SelectiveWarning")
@given(
    st.integers(0, 10**6),
    st.sampled_from(["model", "path"]),
    st.sampled_from([{}, {"direction": "backward"}, {"randomize": 0.25, "random_state": 0}]),
)
def test_by_its_definition(seed, conditioning, options):
    search = so.ols(FORMULA, mixed(seed, 16), keep="f", **options)
    res, raw = search.fit(conditioning), search.fit(conditioning, use_t=False)
    known = search.fit(conditioning, raw.sigma)
    assert_allclose(raw.conf_int(), known.conf_int(), 1e-12)
    assert_allclose(res.pvalues, as_t(raw.pvalues, 9), 1e-7)
    level = 2 * stats.norm.sf(stats.t.isf(0.025, 9))
    assert_allclose(res.conf_int(), raw.conf_int(level), 1e-6)
    assert_allclose(res.median_unbiased, raw.median_unbiased)
    square = stats.chi2.isf(raw.term_tests().pvalue["f"], 2)
    assert_allclose(res.term_tests().pvalue["f"], stats.f.sf(square / 2, 2, 9), 1e-7)
    assert_allclose(
        res.full_model_inference().pvalue, as_t(raw.full_model_inference().pvalue, 9), 1e-7
    )


def test_hybrid_corrects_its_conditional_part():
    search = so.ols(FORMULA, mixed(2, 20))
    res, raw = search.fit("hybrid"), search.fit("hybrid", use_t=False)
    inside = raw.pvalues > 0.005
    assert inside.any()
    expected = 0.005 + 0.995 * as_t((raw.pvalues[inside] - 0.005) / 0.995, 13)
    assert_allclose(res.pvalues[inside], expected, 1e-7)


@pytest.mark.parametrize("sigma", [1.2, "selected", "exact"])
def test_other_sigmas_are_not_corrected(sigma):
    search = so.ols(FORMULA, mixed(0, 16))
    assert (
        search.fit(sigma=sigma).conf_int().equals(search.fit(sigma=sigma, use_t=False).conf_int())
    )


@pytest.mark.parametrize("whole_line", [0, 40])
def test_far_tails_are_those_of_t_and_f(monkeypatch, whole_line):
    """With effects this large the normal tails underflow, and selection is certain."""
    monkeypatch.setattr("selective_ols.inference.pivot.WHOLE_LINE_SIZE", whole_line)
    data = mixed(0, 14)
    data["y"] += 300 * data.a + 500 * (data.f == "u")
    res = so.ols("y ~ a + f + b", data, keep=["a", "f"], penalty=0).fit()
    assert res.selected_terms == ["f", "a", "b"] and 0 < res.pvalues["a"] < 1e-15
    assert_allclose(res.pvalues["a"], res.naive.pvalues["a"], 1e-6)
    expected = res.naive.wald_test_terms(scalar=True).table.pvalue["f"]
    assert_allclose(res.term_tests().pvalue["f"], expected, 1e-6)


@pytest.mark.parametrize("width", [2, 7, 300])
@pytest.mark.parametrize("radius", [20, 45, 1e3, 1e6])
def test_chi_to_f_against_mpmath(radius, width):
    log_tail = float(mp.log(mp.gammainc(width / 2, radius**2 / 2, regularized=True)))
    found = few_df.chi_to_f(np.array([log_tail]), np.array([float(width)]), 5)
    assert_allclose(found, stats.f.sf(radius**2 / width, width, 5), 1e-8)


def test_hald_cement_is_no_shorter_than_naive():
    res = so.ols("y ~ .", reference_data("cement"), direction="backward", criterion="bic").fit()
    lengths = [fit.conf_int().diff(axis=1)[1]["x1"] for fit in (res, res.naive)]
    assert lengths[0] >= lengths[1]


def test_without_a_search_use_t_is_that_of_statsmodels(data):
    res = so.ols(FORMULA, data, keep=".").fit(use_t=False)
    assert_allclose(res.pvalues, 2 * stats.norm.sf(res.tvalues.abs()))
    assert_allclose(res.conf_int(), res.naive.conf_int())
