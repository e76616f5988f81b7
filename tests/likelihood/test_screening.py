"""Univariable screening by true likelihood-ratio tests."""

import pickle

import numpy as np
import pandas as pd
import pytest
from brute_force import inside, probes
from numpy.testing import assert_allclose
from outcome_samples import MODELS, ours, outcomes, theirs, words
from scipy import stats
from statsmodels.genmod import families

import selective_ols as so
from selective_ols.selection.search import run

SCREEN = {"direction": "screen", "criterion": "lrt", "alpha_enter": 0.3}
BACKWARD = {"direction": "backward", "criterion": "lrt", "alpha_remove": 0.05}
RIGHT = "a + b + c + d + f + g + b:f"


@pytest.mark.parametrize("model", ["logit", "poisson", "trials", "probit", "cox", "cox strata"])
def test_each_term_is_tested_as_statsmodels_would(model):
    data = outcomes(n=150)
    res = ours(model, data, RIGHT, keep="d", **SCREEN).fit()
    assert len(res.steps) == len(res.constraints) == 6
    expected = {"d"}
    for row in res.steps.itertuples():
        margins = row.term.split(":") if ":" in row.term else []
        base = " + ".join([f"{MODELS[model][1]} ~ d", *margins])
        small, large = (theirs(model, data, text) for text in (base, f"{base} + {row.term}"))
        ratio, df = 2 * (large.llf - small.llf), len(large.params) - len(small.params)
        assert_allclose([row.criterion, row.df], [ratio, df], 1e-5, 1e-6)
        assert row.pvalue == pytest.approx(stats.chi2.sf(ratio, df), 1e-3)
        assert row.passed == (row.pvalue < 0.3)
        expected |= {row.term, *margins} if row.passed else set()
    assert set(res.selected_terms) == expected


def test_a_constraint_has_the_value_and_the_slope_of_the_true_ratio():
    data = outcomes(n=150)
    res = ours("logit", data, "a + b + c + f", **SCREEN).fit()
    y, chance = res.search_response.to_numpy(), np.asarray(res.predict())
    exog, weights = res.naive.model.exog, chance * (1 - chance)
    # Moving the outcomes this way moves only the last coefficient's estimate, by one.
    push = (
        weights * (exog @ np.asarray(res.naive.cov_params())[:, -1]) / res.naive.bse.iloc[-1] ** 2
    )
    vector = res._inference.model.vectors[-1]
    direction = vector / (vector @ vector)
    for each, row in zip(res.constraints, res.steps.itertuples(), strict=True):
        sign, form, centred = 1 if row.passed else -1, each.matrix(), y - each.centre
        slack = sign * (row.criterion - stats.chi2.isf(0.3, row.df))
        assert centred @ form @ centred + each.offset == pytest.approx(slack)
        assert each.holds(y)
        assert each.holds(each.centre) != row.passed
        small, large = (theirs("logit", data, f"yes ~ {right}") for right in ("1", row.term))
        predictors = large.fittedvalues - small.fittedvalues
        assert sign * centred @ form @ direction == pytest.approx(push @ predictors, 1e-3, 1e-3)


@pytest.mark.parametrize("model", ["logit", "cox"])
@pytest.mark.parametrize("backward", [False, True])
def test_regions_are_where_the_search_selects_the_same_model(model, backward):
    search = ours(model, outcomes(1, 150), RIGHT, **SCREEN)
    res = (search.then(**BACKWARD) if backward else search).fit()
    found, rng = res._inference.selection.search, np.random.default_rng(0)
    for name, vector in zip(res.params.index, res._inference.model.vectors, strict=True):
        region, direction = (
            res.truncation(name),
            found.plan.space.adjust(vector / (vector @ vector)),
        )
        for point in probes(region, res.params[name], res.bse[name], rng):
            moved = run(found.plan, found.y + (point - res.params[name]) * direction, 0, -np.inf)
            assert inside(region, point) == np.array_equal(moved.selected, found.selected)


@pytest.mark.parametrize(
    ("model", "options", "fit"),
    [
        ("logit", {}, {"conditioning": "path"}),
        ("logit", {"refit": False}, {}),
        ("logit", {"randomize": 0.2, "random_state": 0}, {}),
        ("poisson", {}, {"cov_type": "HC0"}),
        ("gamma", {}, {"conditioning": "hybrid"}),
        ("gaussian", {}, {}),
        ("cox", {"together": {"pair": ["c", "d"]}}, {}),
    ],
)
@pytest.mark.filterwarnings("ignore:The screening uses the Wald")
def test_the_results_work_and_survive_saving(model, options, fit):
    res = ours(model, outcomes(n=150), **SCREEN, **options).then(**BACKWARD).fit(**fit)
    assert "univariable screening by likelihood-ratio tests" in words(res.summary())
    name, y = res.params.index[-1], res.search_response
    objects = res, res.constraints, res.constraints[0], res.t_test(f"{name} = 0"), res.explain(name)
    again, constraints, first, test, explanation = pickle.loads(pickle.dumps(objects))
    again.remove_data()
    assert_allclose(again.conf_int(), res.conf_int())
    assert again.steps.equals(res.steps)
    pd.testing.assert_frame_equal(again.full_model_inference(), res.full_model_inference())
    assert first.holds(y) and all(each.holds(y) for each in constraints)
    assert_allclose(test.conf_int(0.2)[0], res.conf_int(0.2).loc[name])
    assert explanation.text == res.explain(name).text


def with_a_strong_term(model, slope):
    """The screening of `b`, whose effect is `slope`. The random numbers are always the same."""
    rng, nobs = np.random.default_rng(0), 8000
    data = pd.DataFrame(rng.normal(size=(nobs, 2)), columns=["a", "b"])
    mean, shares = np.exp(2 + 1.5 * data.a + slope * data.b), rng.uniform(size=nobs)
    if model == "negative binomial":
        counts = stats.nbinom.ppf(shares, 3, 3 / (3 + mean))
        return so.negativebinomial("y ~ a + b", data.assign(y=counts), **SCREEN)
    if model == "gamma":
        data["y"] = stats.gamma.ppf(shares, 3) * mean / 3
        return so.glm("y ~ a + b", data, family=families.Gamma(families.links.Log()), **SCREEN)
    data["y"] = -np.log(shares) / mean
    if model == "cox":
        return so.phreg("y ~ a + b", data, **SCREEN)
    cuts = np.array([0, *data.y.quantile([0.2, 0.5, 0.8]), np.inf])
    parts = [
        data.assign(start=low, dead=data.y <= high, y=np.minimum(data.y, high))[data.y > low]
        for low, high in zip(cuts[:-1], cuts[1:], strict=True)
    ]
    return so.phreg("y ~ a + b", pd.concat(parts), status="dead", entry="start", **SCREEN)


@pytest.mark.parametrize("model", ["negative binomial", "gamma", "cox", "cox in periods"])
def test_the_edge_is_where_new_outcomes_fail_the_screening(model):
    """The small model lacks a strong term, so its ratio moves at another pace than the estimate."""
    near, far = (with_a_strong_term(model, slope).fit() for slope in (0.08, 0.16))
    roots = [np.sqrt(res.steps.criterion.iloc[-1]) for res in (near, far)]
    true_slope = (roots[1] - roots[0]) / (far.params["b"] - near.params["b"])
    starts = near.truncation("b")[:, 0]
    distance = near.params["b"] - starts[starts < near.params["b"]].max()
    assumed_slope = (roots[0] - stats.norm.isf(0.15)) / distance
    assert assumed_slope == pytest.approx(true_slope, 0.1)


def test_a_screening_that_fits_no_term_alone_says_so():
    data = outcomes(n=150)
    full = theirs("logit", data, "yes ~ a + b + c")
    for search in (
        ours("logit", data, refit=False, **SCREEN),
        so.from_estimates(full.params, full.cov_params(), **SCREEN),
    ):
        with pytest.warns(so.SelectiveWarning, match="fits no term alone"):
            res = search.fit()
        assert "fits no term alone" in words(pickle.loads(pickle.dumps(res)).summary())
    for model in ("logit", "gaussian"):
        assert "fits no term alone" not in words(ours(model, data, **SCREEN).fit().summary())


def test_a_separated_term_passes_and_leaves_the_others_their_tests():
    data = outcomes(n=150).assign(rare=lambda d: d.yes * (d.index < 14))
    with pytest.warns(UserWarning, match="separation in rare"):
        res = so.logit("yes ~ a + b + c + rare", data, **SCREEN).fit()
    assert res.steps.passed.iloc[-1]
    assert not res._inference.selection.problem.deviances.screened.moves[-1].any()
    assert np.isfinite(res.conf_int().loc["a"]).all()


@pytest.mark.parametrize("backward", [False, True])
def test_a_perfect_fit_is_refused(backward):
    data = outcomes(n=80).assign(leak=lambda d: d.yes + d.a / 100)
    search = so.logit("yes ~ a + b + leak", data, **SCREEN)
    with pytest.raises(ValueError, match="pass the screening fit the outcome perfectly"):
        (search.then(**BACKWARD) if backward else search).fit()


def test_more_terms_than_rows_can_be_screened():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(100, 120))).add_prefix("x")
    data["y"] = rng.binomial(1, 1 / (1 + np.exp(-2 * data.x0)))
    res = so.logit("y ~ .", data, **{**SCREEN, "alpha_enter": 0.01}).fit()
    assert res.pvalues["x0"] < 0.01
    with pytest.raises(ValueError, match="lower alpha_enter"):
        so.logit("y ~ .", data, **{**SCREEN, "alpha_enter": 0.9}).fit()
