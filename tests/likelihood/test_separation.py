"""Separation does not stop a search, and leaves the finite coefficients their tests."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from outcome_samples import F, ours, outcomes, theirs, words
from scipy import optimize

import selective_ols as so

MODELS = ["logit", "probit", "poisson", "cox"]
QUIET = "ignore:.*separation"


def with_level(level, rows):
    data = outcomes()
    data.loc[: rows - 1, ["f", "yes", "count", "dead"]] = level, 0, 0, 0
    return data


@pytest.mark.filterwarnings("error::selective_ols.SelectiveWarning")
@pytest.mark.parametrize("direction", ["forward", "backward"])
@pytest.mark.parametrize("model", MODELS)
def test_an_unselected_term_needs_no_word(model, direction):
    data = with_level("z", 1).assign(rare=lambda d: (d.f == "z") * 1)
    res = ours(model, data, "a + b + rare", direction=direction, criterion="bic").fit()
    assert "rare" not in res.selected_terms
    assert np.isfinite(res.conf_int()).all(axis=None)
    assert "separation" not in words(res.summary())


@pytest.mark.parametrize(
    "fit", [{}, {"conditioning": "path"}, {"conditioning": "hybrid"}, {"cov_type": "HC0"}], ids=str
)
@pytest.mark.parametrize("model", MODELS)
def test_the_finite_coefficients_are_those_of_the_other_rows(model, fit):
    data = with_level("z", 12)
    with pytest.warns(so.SelectiveWarning, match="separation in f.*12 of the rows.*f is 'z'"):
        res = ours(model, data).fit(**fit)
    rest = theirs(model, data[12:].reset_index(), res.selected_formula)
    finite = rest.model.exog_names
    assert_allclose(res.params[finite], rest.params, 1e-5)
    assert list(res.pvalues.index[res.pvalues.isna()]) == ["f[T.z]"]
    assert list(res.pvalues.index[res.conf_int().isna().any(axis=1)]) == ["f[T.z]"]
    assert "separation in f" in words(res.summary())
    assert_allclose(pickle.loads(pickle.dumps(res)).conf_int(), res.conf_int())


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.parametrize("model", MODELS)
def test_a_separated_reference_level_leaves_its_contrasts(model):
    first, last = (ours(model, with_level(level, 12)).fit() for level in "Az")
    assert first.pvalues.filter(like="f[").isna().all()
    assert_allclose(first.conf_int().loc["a"], last.conf_int().loc["a"], 1e-4)
    contrast = first.t_test("f[T.v] - f[T.u]")
    assert_allclose(contrast.conf_int()[0], last.conf_int().loc["f[T.v]"], 1e-4)


@pytest.mark.filterwarnings("ignore:.*events per column")
def test_a_wide_search_stops_before_the_fit_is_perfect():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(30, 45))).add_prefix("x")
    data["y"] = (data.x0 + rng.logistic(size=30) > 0) * 1
    with pytest.warns(so.SelectiveWarning, match="stopped because adding.*perfect fit"):
        res = so.logit("y ~ .", data).fit("path")
    assert res.llf < -0.1
    assert res.pvalues.between(0, 1).all()


@pytest.mark.parametrize("direction", ["forward", "backward"])
@pytest.mark.parametrize("before", [2, 4, 9])
def test_a_group_that_dies_first_is_a_stratum(before, direction):
    data = outcomes().assign(early=lambda d: (d.time < before) * 1)
    with pytest.warns(so.SelectiveWarning, match="separation in early"):
        res = so.phreg("time ~ a + b + early", data, "dead", direction=direction).fit()
    stratified = so.phreg("time ~ a + b", data, "dead", strata="early", keep=".").fit()
    assert_allclose(res.params[["a", "b"]], stratified.params, 1e-5)
    assert list(res.pvalues.index[res.pvalues.isna()]) == ["early"]


@pytest.mark.filterwarnings("error::selective_ols.SelectiveWarning")
def test_a_row_with_no_hazard_is_no_perfect_fit():
    data = outcomes()
    data.loc[0, ["a", "dead"]] = -9999, 0
    assert_allclose(
        ours("cox", data).fit().conf_int(), ours("cox", data[1:]).fit().conf_int(), 1e-5
    )


def test_a_first_model_that_orders_all_the_events():
    data = outcomes().assign(time=lambda d: d.time + d.years, leak=lambda d: -d.time)
    with pytest.warns(so.SelectiveWarning) as caught:
        res = ours("cox", data, "a + c + leak", direction="backward").fit()
    assert "first model fits the outcome perfectly" in str(caught[0].message)
    assert res.selected_terms == ["leak"] and res.pvalues.isna().all()


def test_a_perfect_first_model_is_named_before_the_search():
    data = outcomes(0, 40).assign(yes=lambda d: 1 * (d.a + d.b > 0))
    with pytest.warns(so.SelectiveWarning) as caught:
        so.logit("yes ~ a + b + c", data, direction="backward").fit()
    assert "first model fits the outcome perfectly" in str(caught[0].message)


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.parametrize("direction", ["forward", "backward", "both"])
@pytest.mark.parametrize("model", MODELS)
def test_two_terms_that_separate_the_same_rows_count_as_one(model, direction):
    """Their deviances tie for all outcomes nearby, so the tie says nothing of other estimates."""
    data = with_level("z", 25).assign(rare=lambda d: (d.f == "z") * 1.0)
    data["amount"] = data.rare * (1 + data.index % 4)
    pair = ours(model, data, "a + b + c + rare + amount", direction=direction).fit()
    # Formula order decides the tie: the first enters, or the first leaves.
    kept = "amount" if direction == "backward" else "rare"
    alone = ours(model, data, f"a + b + c + {kept}", direction=direction).fit()
    assert set(pair.selected_terms) == set(alone.selected_terms) >= {kept}
    assert_allclose(pair.pvalues[alone.pvalues.index], alone.pvalues, atol=1e-3)
    assert "exact tie" not in words(pair.summary())


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.parametrize("criterion", ["score", "wald", "lrt"])
@pytest.mark.parametrize("model", ["logit", "poisson", "cox"])
def test_tests_of_separated_terms_that_tie_leave_the_others_their_pvalues(model, criterion):
    data = with_level("z", 25).assign(rare=lambda d: (d.f == "z") * 1.0)
    data["amount"] = data.rare * (1 + data.index % 4)
    options = {"direction": "backward", "criterion": criterion}
    pair = ours(model, data, "a + c + rare + amount", **options).fit()
    alone = ours(model, data, "a + c + amount", **options).fit()
    assert pair.selected_terms == alone.selected_terms
    assert pair.pvalues["a"] == pytest.approx(alone.pvalues["a"], abs=1e-3)


def plain_deviance(data, family, terms):
    return (
        smf.glm(f"y ~ {' + '.join(['1', *terms])}", data, family=family).fit(maxiter=200).deviance
    )


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("family", [F.Binomial(), F.Binomial(F.links.Probit()), F.Poisson()])
def test_a_removal_along_a_flat_direction_stays_in_its_model(family):
    """Once f has gone, dose alone separates the rows of its rare level, and must be charged for."""
    for seed in range(25):
        rng = np.random.default_rng(seed)
        data = pd.DataFrame({"a": rng.normal(size=100), "b": rng.normal(size=100)})
        data["f"] = np.where(data.index < 5, "s", rng.choice(["p", "q"], 100))
        data["dose"] = (data.f == "s") * rng.integers(1, 4, 100)
        data["y"] = (rng.logistic(data.a) > 0) * (data.f != "s") * 1
        res = so.glm("y ~ a + b + f + dose", data, family=family, direction="backward").fit()
        terms = {"a", "b", "f", "dose"}
        for step in res.steps.itertuples():
            terms.remove(step.term)
            assert step.deviance == pytest.approx(plain_deviance(data, family, terms), abs=1e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_a_rare_group_at_high_risk_is_fitted_from_an_overshot_start():
    """There the information is rounding error, and can be negative."""
    for seed in range(40):
        rng = np.random.default_rng(seed)
        data = pd.DataFrame({"a": rng.normal(size=120), "r": (np.arange(120) < 3) * 1.0})
        data["time"] = rng.exponential(np.exp(-0.7 * data.a - 3.5 * data.r))
        columns = data.sort_values("time", ascending=False)[["a", "r"]].to_numpy()

        def deviance(params, columns=columns):
            predictor = columns @ params
            return 2 * (np.logaddexp.accumulate(predictor) - predictor).sum()

        res = so.phreg("time ~ a + r", data, keep="a", penalty=0.01).fit()
        least = optimize.minimize(deviance, np.zeros(2)).fun
        assert res.steps.deviance.tolist() == pytest.approx([least], abs=1e-3)
