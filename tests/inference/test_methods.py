"""Explanations, and the hybrid, exact, full-model and randomised methods."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from brute_force import BruteForce
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from samples import mixed, numeric, reference_data
from scipy import stats

from selective_ols import SelectiveStepwise

FORMULA = "y ~ a + b + c + d + f + g"
seeds = st.integers(0, 10**6)


def words(text):
    return " ".join(str(text).split())


def mass(law, region, lo=-np.inf, hi=np.inf):
    return np.diff(law.cdf(np.clip(region, lo, hi)), axis=1).sum()


def test_explain_lcavol():
    res = SelectiveStepwise("lpsa ~ .", reference_data("prostate")).fit()
    explanation = res.explain("lcavol")
    below = explanation.edges.loc["below"]
    assert res.pvalues["lcavol"] == pytest.approx(0.64, abs=0.005)
    assert below.distance == pytest.approx(0.05, abs=0.005)
    assert (below.comparison.winner, below.comparison.loser) == ("+ age", "stay")
    assert set(below.model) == set(res.selected_terms) - {"age"}
    assert "without age" in words(explanation) and "close call" in words(explanation)
    assert "lcavol (0.05" in words(res.summary()) and "explain" in words(res.summary())
    assert "Prob (F-statistic) (0." in words(res.summary())
    with pytest.raises(KeyError, match="was not selected"):
        res.explain("pgg45")
    with pytest.raises(KeyError, match="Did you mean 'lcavol'"):
        res.truncation("lcavl")


def test_a_factor_of_two_levels_is_explained_by_its_estimate(res):
    assert f"g: estimate {res.params['g[T.n]']:.4g} (sd" in words(res.explain("g"))
    assert f"f: chi statistic {res.term_tests().statistic['f']:.4g} on 2" in words(res.explain("f"))


@pytest.mark.slow
@given(
    seeds,
    st.sampled_from(["forward", "backward", "both", "exhaustive"]),
    st.sampled_from(["model", "path"]),
)
def test_explained_edges_against_brute_force(seed, direction, conditioning):
    data = mixed(seed)
    res = SelectiveStepwise(FORMULA, data, direction=direction).fit(conditioning)
    brute = BruteForce(FORMULA, data)
    for name, v in zip(res.params.index, res.model.pinv_wexog, strict=True):
        explanation = res.explain(name)
        for sign, row in zip((-1, 1), explanation.edges.itertuples(), strict=True):
            if row.distance > 1e3:
                continue
            assert row.edge in res.truncation(name)
            near, far = (
                data.y.to_numpy() + v / (v @ v) * explanation.sd * sign * row.distance * factor
                for factor in (1 - 1e-6, 1 + 1e-6)
            )
            assert brute.search(far, [{"direction": direction}])[1] == set(row.model)
            assert row.comparison.holds(near) and not row.comparison.holds(far)


@pytest.mark.parametrize(
    ("search", "fit"),
    [
        ({}, {}),
        ({}, {"conditioning": "hybrid"}),
        ({}, {"sigma": "exact"}),
        ({"randomize": 0.25, "random_state": 0}, {}),
    ],
)
def test_everything_follows_the_method(data, search, fit):
    res = (
        SelectiveStepwise(FORMULA, data, **search)
        .then(direction="backward", criterion="t")
        .fit(**fit)
    )
    eye = np.eye(len(res.params))
    assert_allclose(res.t_test(eye).pvalue, res.pvalues)
    assert_allclose(res.t_test(eye).conf_int(), res.conf_int(), 1e-6)
    assert_allclose(res.t_test((eye, res.median_unbiased)).pvalue, 1, 1e-6)
    assert_allclose(res.f_test("a = 0.5").pvalue, res.t_test("a = 0.5").pvalue)
    assert_allclose(res.f_test("f[T.v] = 0, f[T.w] = 0").pvalue, res.term_tests().pvalue["f"])
    assert_allclose(res.wald_test_terms().table.pvalue[1:], res.term_tests().pvalue)
    assert res.full_model_inference().notna().all(axis=None)
    for name in ("a", "f"):
        explanation = res.explain(name)
        assert name in str(explanation)
        assert explanation.edges.comparison.notna().equals(np.isfinite(explanation.edges.edge))
    for part in [*search, *fit.values()]:
        assert part in words(res.summary())


@pytest.mark.parametrize("sigma", ["full", 1.1])
def test_hybrid_by_its_definition(sigma):
    search, beta = SelectiveStepwise(FORMULA, mixed(4)), 0.01
    res, model = search.fit("hybrid", sigma, beta=beta, use_t=False), search.fit("model", sigma)
    square = stats.f(8, 52, scale=8) if sigma == "full" else stats.chi2(8)
    reach, sd = np.sqrt(square.isf(beta)), res.bse / np.sqrt(res.scale) * res.sigma
    for name, estimate in res.params.items():
        for z in (-7, -2, 0.5, 3, 6):
            null = estimate - z * sd[name]
            region = (model.truncation(name) - null) / sd[name]
            if abs(z) > reach:
                expected = square.sf(z**2)
            else:
                above = mass(stats.norm, region, z, reach) / mass(stats.norm, region, -reach, reach)
                expected = beta + (1 - beta) * 2 * min(above, 1 - above)
            assert_allclose(res.t_test(f"{name} = {null:.17f}").pvalue, expected, 1e-8)
    assert (res.conf_int().sub(res.params, axis=0).abs().max(axis=1) <= reach * sd).all()
    assert_allclose(res.conf_int(0.001)[1], res.params + np.sqrt(square.isf(0.001)) * sd)
    assert "on average over selections" in words(res.summary())


def test_hybrid_and_exact_term_tests(data):
    search = SelectiveStepwise(FORMULA, data.assign(y=data.y - 0.4 * (data.f == "v")))
    res = search.fit("hybrid", 1.3)
    statistic, region = res.term_tests().statistic["f"], res.truncation("f")
    reach = stats.chi(8).isf(0.005)
    assert statistic < reach
    inside = mass(stats.chi(2), region, statistic, reach) / mass(stats.chi(2), region, 0, reach)
    assert res.term_tests().pvalue["f"] == pytest.approx(0.005 + 0.995 * inside)
    res = search.fit(sigma="exact")
    statistic, region = res.term_tests().statistic["f"], res.truncation("f")
    share, law = region**2 / (statistic**2 + 82), stats.beta(1, 41)
    expected = mass(law, share, statistic**2 / (statistic**2 + 82)) / mass(law, share)
    assert res.term_tests().pvalue["f"] == pytest.approx(expected)


def test_exact_is_the_t_test_where_selection_is_certain():
    data = mixed(0, 20)
    data["y"] += 30 * data.a
    res = SelectiveStepwise("y ~ a + b", data, keep="b").fit(sigma="exact")
    assert_allclose(res.conf_int(), res.naive.conf_int(), 1e-6)
    assert_allclose(res.pvalues["b"], res.naive.pvalues["b"], 1e-6)


@pytest.mark.slow
@given(seeds, st.sampled_from(["model", "path"]), st.sampled_from([0.05, 0.3]))
def test_exact_interval_is_the_hull_of_the_accepted_values(seed, conditioning, alpha):
    res = SelectiveStepwise("y ~ .", numeric(seed, 20, 5)[0]).fit(conditioning, "exact")
    ends, eye = res.conf_int(alpha).to_numpy(), np.eye(len(res.params))
    assert (((ends[:, 0] < 0) & (ends[:, 1] > 0)) | (res.pvalues < alpha)).all()
    for row, side in zip(*np.nonzero(np.isfinite(ends)), strict=True):
        beyond = ends[row, side] + (2 * side - 1) * res.bse.iloc[row] * np.array(
            [0, 0.05, 0.5, 5, 50]
        )
        pvalues = res.t_test((eye[[row] * 5], beyond)).pvalue
        assert pvalues[0] == pytest.approx(alpha, rel=1e-5) and (pvalues[1:] < alpha).all()


def test_full_model_inference(data):
    res = SelectiveStepwise(FORMULA, data).fit(use_t=False)
    table, full = res.full_model_inference(), smf.ols(FORMULA, data).fit()
    assert list(table.columns) == ["estimate", "pvalue", "lower", "upper"]
    assert list(table.index) == list(res.params.index[1:])
    assert_allclose(table.estimate, full.params[table.index])
    assert_allclose((table.upper - table.lower)["a"], 2 * 1.96 * full.bse["a"], 1e-3)


@pytest.mark.slow
@given(seeds, st.sampled_from([0.01, 0.25, 4.0]), st.sampled_from(["model", "path"]))
def test_randomised_intervals_are_bounded(seed, gamma, conditioning):
    data = mixed(seed)
    res = SelectiveStepwise(FORMULA, data, randomize=gamma, random_state=seed).fit(
        conditioning, use_t=False
    )
    naive = 2 * stats.norm.isf(0.025) * res.bse / np.sqrt(res.scale) * res.sigma
    ratio = res.conf_int().diff(axis=1)[1] / naive
    assert ratio.between(0, np.sqrt(1 + 1 / gamma) + 1e-8).all()
    assert_allclose(res.params, smf.ols(res.selected_formula, data).fit().params)
    assert all(c.holds(res.search_response) for c in res.constraints)


def test_randomised_term_test_by_rejection_sampling():
    data, rng = mixed(0, 30), np.random.default_rng(0)
    noise = pd.Series(rng.normal(size=30))
    # A sum of squares of 9.6 between the levels: selected, and with a moderate p-value.
    data["y"] = noise - noise.groupby(data.f).transform("mean") + 1.2 * (data.f == "v")
    res = SelectiveStepwise("y ~ f", data, scale=1.0, randomize=0.5, random_state=0).fit()
    # With a known variance, f enters exactly when its noisy sum of squares exceeds 4.
    real = rng.normal(size=(2_000_000, 2))
    entered = ((real + np.sqrt(0.5) * rng.normal(size=real.shape)) ** 2).sum(axis=1) > 4
    larger = np.linalg.norm(real[entered], axis=1) > res.term_tests().statistic["f"]
    assert res.term_tests().pvalue["f"] == pytest.approx(larger.mean(), abs=4 * stats.sem(larger))


def test_noise_and_its_seed():
    data = mixed(0, 4000)
    search = SelectiveStepwise("y ~ a + b", data, randomize=0.25)
    res = search.fit()
    assert f"random_state={res.random_state}" in str(res.summary())
    again = SelectiveStepwise("y ~ a + b", data, randomize=0.25, random_state=res.random_state)
    assert res.search_response.equals(search.fit().search_response)
    assert res.search_response.equals(again.fit().search_response)
    known = SelectiveStepwise("y ~ a + b", data, randomize=0.25, random_state=0, scale=9.0)
    noise = known.fit().search_response - data.y
    assert known.fit().sigma == 3 and noise.std() == pytest.approx(1.5, rel=0.05)
    assert abs(np.corrcoef(noise, np.random.default_rng(0).normal(size=4000))[0, 1]) < 0.1
    with pytest.raises(ValueError, match="disagrees"):
        known.fit(sigma=1.0)


def test_overwhelming_effects_under_randomisation(data):
    data["y"] += 1e4 * data.a + 1e5 * (data.f == "u")
    res = SelectiveStepwise(FORMULA, data, randomize=0.25, random_state=0).fit()
    assert res.f_pvalue == res.term_tests().pvalue["f"] == res.pvalues["a"] == 0
