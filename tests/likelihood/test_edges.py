"""Maxima on a boundary and grossly misfitted rows, against SciPy's optimisers."""

import warnings
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from outcome_samples import F
from scipy import optimize, special, stats

import selective_ols as so
from selective_ols.likelihood import newton

LOG_CHANCES = {
    "Logit": lambda x: (special.log_expit(x), special.log_expit(-x)),
    "Probit": lambda x: (stats.norm.logcdf(x), stats.norm.logsf(x)),
    "CLogLog": lambda x: (stats.gumbel_l.logcdf(x), stats.gumbel_l.logsf(x)),
    "LogLog": lambda x: (stats.gumbel_r.logcdf(x), stats.gumbel_r.logsf(x)),
}


def predictors(nobs, seed=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(rng.normal(size=(nobs, 2)), columns=["x", "z"]), rng


def risks(seed):
    data, rng = predictors(300, seed)
    return data.assign(y=1 * (rng.random(300) < np.exp(0.7 * data.x - 1)))


def constrained_deviance(data, family, highest):
    """The least deviance of y ~ x, with every linear predictor in its range."""
    rows = np.column_stack([np.ones(len(data)), data.x])
    limits = (-np.inf, -1e-10) if highest == 0 else (1e-10, highest - 1e-10)

    def deviance(params):
        return family.deviance(data.y.to_numpy(), family.fitted(np.clip(rows @ params, *limits)))

    inside = optimize.LinearConstraint(rows, *limits)
    start = [family.link(data.y.mean()), 0]
    found = optimize.minimize(deviance, start, method="SLSQP", constraints=inside, tol=1e-11)

    # Older releases of SLSQP stop short, so finish along the edges through the extreme rows.
    def along(slope, x, limit):
        params = np.array([limit - slope * x, slope])
        is_inside = np.allclose(np.clip(rows @ params, *limits), rows @ params, 0, 1e-12)
        return deviance(params) if is_inside else 1e9

    edges = product((data.x.min(), data.x.max()), filter(np.isfinite, limits))
    near = found.x[1] - 0.01, found.x[1] + 0.01
    ends = [optimize.fminbound(along, *near, edge, 1e-10, full_output=True)[1] for edge in edges]
    return min(found.fun, *ends)


@pytest.mark.parametrize(
    ("family", "highest"),
    [
        (F.Binomial(F.links.Log()), 0),
        (F.Binomial(F.links.Identity()), 1),
        (F.Poisson(F.links.Identity()), np.inf),
        pytest.param(F.Poisson(F.links.Sqrt()), np.inf, marks=pytest.mark.slow),
    ],
)
def test_a_candidate_on_the_boundary_has_its_true_deviance(family, highest):
    data = risks(0)
    if highest:
        data["y"] *= data.x > -0.5
    gain = family.deviance(data.y, np.full(300, data.y.mean()))
    gain -= constrained_deviance(data, family, highest)
    res = so.glm("y ~ x", data, family=family, penalty=gain + 1e-4, refit=True).fit()
    assert res.selected_terms == []
    with pytest.raises(ValueError, match="has its maximum on the boundary"):
        so.glm("y ~ x", data, family=family, penalty=gain - 1e-4, refit=True).fit()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"refit": False},
        {"direction": "backward"},
        {"direction": "screen", "criterion": "lrt"},
        {"procedure": "stata forward", "alpha_enter": 0.05},
    ],
)
@pytest.mark.parametrize("seed", [0, 1])
def test_a_boundary_is_named_with_a_remedy_that_works(seed, options):
    data = risks(seed)
    with pytest.raises(ValueError, match="boundary.*log link.*use poisson with") as error:
        so.glm("y ~ x + z", data, family=F.Binomial(F.links.Log()), **options).fit()
    assert "separation" not in str(error.value)
    assert "x" in so.poisson("y ~ x + z", data).fit(cov_type="HC0").selected_terms


def test_the_remedy_for_a_boundary_works_with_trials_and_weights():
    data = risks(0).assign(s=lambda d: 2 * d.y, f=lambda d: 2 - 2 * d.y, two=2)
    for response, weights, remedy, new in (
        ("s + f", {}, "trials the exposure", ("s", {"exposure": "two"})),
        ("y", {"freq_weights": "two"}, "Keep any weights", ("y", {"freq_weights": "two"})),
    ):
        with pytest.raises(ValueError, match=f"boundary.*{remedy}"):
            so.glm(f"{response} ~ x + z", data, family=F.Binomial(F.links.Log()), **weights).fit()
        search = so.glm(f"{new[0]} ~ x + z", data, family=F.Poisson(), **new[1])
        assert "x" in search.fit(cov_type="HC0").selected_terms


def test_a_falling_link_mirrors_the_log_link():
    data, rng = predictors(400)
    data["y"] = 1 * (rng.random(400) < np.exp(0.3 * np.tanh(data.x) - 0.8))
    rising, falling = (
        so.glm(f"{y} ~ x + z", data, family=F.Binomial(link), direction="backward", keep="x")
        for y, link in (("y", F.links.Log()), ("I(1 - y)", F.links.LogC()))
    )
    for options in ({}, {"cov_type": "HC3"}):
        first, second = (each.fit(**options).to_frame().iloc[:, 1:] for each in (rising, falling))
        assert_allclose(first, second, 1e-5)


def test_a_candidate_that_is_not_finished_stops_the_search(monkeypatch):
    data, rng = predictors(200)
    data["y"] = 1 * (rng.logistic(size=200) < 6 * data.x)
    monkeypatch.setattr(newton, "_MOST_STEPS", 2)
    with pytest.raises(ValueError, match="model with x, which the search needs, does not conv"):
        so.logit("y ~ x + z", data, refit=True).fit()


@pytest.mark.filterwarnings("ignore:The estimate of the linear approximation")
@pytest.mark.parametrize("refit", [True, False])
@pytest.mark.parametrize(
    ("link", "far"), [("Probit", 12), ("CLogLog", 8), ("LogLog", 30), ("Logit", 40)]
)
def test_a_grossly_misfitted_row(link, far, refit):
    data, rng = predictors(3000)
    data["y"] = 1 * (rng.normal(1.5 * data.x) > 0)
    data.loc[7, ["x", "y"]] = far, 0

    def loss(params):
        return -np.where(data.y, *LOG_CHANCES[link](params[0] + params[1] * data.x)).sum()

    best = optimize.minimize(loss, [0, 0.5], method="Nelder-Mead", tol=1e-9)
    family = F.Binomial(getattr(F.links, link)())
    res = so.glm("y ~ x", data, family=family, refit=refit).fit()
    assert_allclose(res.params, best.x, atol=1e-6)
    assert_allclose([-res.llf, res.deviance / 2, res.steps.criterion.iloc[-1] / 2 - 2], best.fun)
    if link == "Probit":
        assert_allclose(-so.probit("y ~ x", data, refit=refit).fit().llf, best.fun)


def test_a_count_at_a_vanishing_mean():
    data, rng = predictors(4000)
    data["y"] = rng.negative_binomial(1, 1 / (1 + np.exp(1 + data.x)))
    data.loc[7, ["x", "y"]] = -70, 1

    def loss(params):
        log_means = params[0] + params[1] * data.x
        return ((1 + data.y) * np.logaddexp(0, log_means) - data.y * log_means).sum()

    best = optimize.minimize(loss, [1, 1], method="Nelder-Mead", tol=1e-9)
    res = so.negativebinomial("y ~ x", data, loglike_method="geometric").fit()
    assert_allclose([*res.params, -res.llf], [*best.x, best.fun], 1e-6)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize(("row", "far"), [("idxmax", -999), ("idxmin", 9999)])
def test_a_far_value_that_adds_nothing_to_a_cox_model(row, far, ties):
    data, rng = predictors(200)
    data["t"] = 1 + rng.exponential(np.exp(-data.x)).round(1)
    odd = getattr(data.t, row)()
    data.loc[odd, ["x", "t"]] = far, 1e3 if far < 0 else 0.5
    res, without = (
        so.phreg("t ~ x + z", rows, ties=ties).fit(cov_type="HC0")
        for rows in (data, data.drop(odd))
    )
    assert_allclose(res.llf, without.llf)
    assert_allclose([res.params, res.bse], [without.params, without.bse], 1e-6)
    new = {"exog": data.drop(odd).head(3), "endog": [1.2, 1.5, 3], "pred_type": "surv"}
    assert_allclose(res.predict(**new).predicted_values, without.predict(**new).predicted_values)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("model", ["logit", "phreg"])
def test_the_conditional_statistic_does_not_depend_on_the_order_of_the_rows(model, seed):
    data, rng = predictors(60, seed)
    data["f"] = rng.choice([*"abcd"], 60, p=[0.4, 0.4, 0.1, 0.1])
    data["rare"] = 1 * (rng.random(60) < 0.15)
    data["y"] = (rng.logistic(size=60) < 1 + data.x) * (data.f != "d") * (1 - data.rare)
    data["t"] = rng.exponential(np.exp(-data.x))
    response, by_row = ("y", {}) if model == "logit" else ("t", {"status": "y"})

    def numbers(rows):
        search = getattr(so, model)(
            f"{response} ~ x + z + f + rare", rows, procedure="spss backward", **by_row
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", so.SelectiveWarning)
            res = search.fit()
            return [*res.steps.statistic, *res.pvalues]

    assert_allclose(numbers(data), numbers(data.sample(frac=1, random_state=0)), atol=1e-4)


@pytest.mark.parametrize(("model", "formula"), [("phreg", "t ~ f + "), ("poisson", "k ~ 0 + f + ")])
def test_a_column_that_rounding_takes_for_a_constant_is_refused(model, formula):
    data, rng = predictors(200)
    data = data.assign(f=rng.choice([*"uvw"], 200), t=rng.exponential(np.exp(-data.x)))
    data = data.assign(k=rng.poisson(np.exp(data.x)), far=data.x + 1e9)
    with pytest.raises(ValueError, match="far varies so little.*center"):
        getattr(so, model)(f"{formula}far", data).fit()
    near, centred = (
        getattr(so, model)(formula + k, data, keep="f").fit() for k in ("x", "center(far)")
    )
    assert_allclose(centred.params.iloc[-1], near.params.iloc[-1], 1e-5)
