"""Fits without a search, against the values that ``tests/reference/r_fits.R`` stored from R."""

import json
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.genmod import families

import selective_ols as so

REFERENCE = Path(__file__).parents[1] / "reference"
R = json.loads((REFERENCE / "r_fits.json").read_text("utf-8"))
TOLERANCE = 1e-6

LOW_WEIGHT = "low ~ age + lwt + smoke + ht"
DAMAGE = "incidents ~ type + year + period"
ABSENCE = "Days ~ Eth + Sex + Age"
OZONE = "Ozone ~ Temp + Wind"
# The table, formula and arguments of each of R's fits.
GLMS = {
    "logistic": ("birthwt", LOW_WEIGHT, {"family": families.Binomial()}),
    "probit": ("birthwt", LOW_WEIGHT, {"family": families.Binomial(families.links.Probit())}),
    "grouped": ("cbpp", "incidence + healthy ~ period + size", {"family": families.Binomial()}),
    "exposure": ("ships", DAMAGE, {"family": families.Poisson(), "exposure": "service"}),
    "overdispersed": ("quine", ABSENCE, {"family": families.Poisson()}),
    "gamma": ("airquality", OZONE, {"family": families.Gamma()}),
    "gamma_log": ("airquality", OZONE, {"family": families.Gamma(families.links.Log())}),
}
COX = {
    "plain": ("kidney", "time ~ age + sex", {}),
    "two_strata": ("veteran", "time ~ karno + age", {"strata": ["celltype", "prior"]}),
    "offset": ("veteran", "time ~ karno + age", {"offset": "shift"}),
    "start_stop": ("heart", "stop ~ age + transplant", {"entry": "start"}),
    "start_stop_strata": ("cgd", "tstop ~ treat + age", {"entry": "tstart", "strata": "hospital"}),
}
# Each case with each function that can fit it.
COUNTS = [(case, model) for case in ("exposure", "overdispersed") for model in ("glm", "poisson")]
BINOMIAL = [("logistic", "logit"), ("logistic", "glm"), ("probit", "glm"), ("grouped", "glm")]
GAMMA = [("gamma", "glm"), ("gamma_log", "glm")]

every_glm = pytest.mark.parametrize(("case", "model"), BINOMIAL + COUNTS + GAMMA)
every_cox = pytest.mark.parametrize("case", COX)
both_ties = pytest.mark.parametrize("ties", ["breslow", "efron"])


def load(name):
    if name == "birthwt":
        return pd.read_csv(REFERENCE.parents[1] / "data" / "birthwt.csv")
    if name == "veteran":
        data = pd.read_csv(REFERENCE.parents[1] / "data" / "veteran.csv")
        return data.assign(shift=data.diagtime / 50)
    data = pd.read_csv(REFERENCE / "data" / f"{name}.csv")
    if name == "cbpp":
        return data.assign(healthy=data["size"] - data.incidence)
    return data.rename(columns={"event": "status"})


def fit_glm(case, model="glm", **fit_options):
    table, formula, arguments = GLMS[case]
    if model == "glm":
        fit_options["tol"] = 1e-11  # R's fits, too, converge further than by default.
    else:
        arguments = {name: value for name, value in arguments.items() if name != "family"}
    return getattr(so, model)(formula, load(table), keep=".", **arguments).fit(**fit_options)


def fit_cox(case, ties, **fit_options):
    table, formula, arguments = COX[case]
    search = so.phreg(formula, load(table), status="status", ties=ties, keep=".", **arguments)
    return search.fit(**fit_options)


def assert_coefficients(ours, values, expected):
    """`values` are in the order of the coefficients of R's fit, `expected`."""
    ours = ours.rename({"Intercept": "(Intercept)"})
    ours = ours.rename(lambda name: name.replace("[T.", "").removesuffix("]"))
    assert set(ours.index) == set(expected["params"])
    assert_allclose(ours[list(expected["params"])], values, TOLERANCE)


def assert_estimates(res, expected):
    assert_coefficients(res.params, list(expected["params"].values()), expected)


def assert_errors(res, expected, kind):
    assert_coefficients(res.bse, expected["bse"][kind], expected)


@every_glm
def test_glm_estimates(case, model):
    res, expected = fit_glm(case, model), R["glm"][case]
    assert_estimates(res, expected)
    assert_errors(res, expected, "model")


@pytest.mark.parametrize(("case", "model"), BINOMIAL + COUNTS)
def test_glm_aic(case, model):
    """Not for Gamma fits, whose AIC in R rests on another estimate of the dispersion."""
    assert_allclose(fit_glm(case, model).aic, R["glm"][case]["aic"], TOLERANCE)


@pytest.mark.parametrize("case", GLMS)
def test_glm_deviance(case):
    assert_allclose(fit_glm(case).deviance, R["glm"][case]["deviance"], TOLERANCE)


@every_glm
def test_glm_means_of_new_rows(case, model):
    expected = R["glm"][case]
    new = pd.DataFrame(expected["new"])
    exposure = {"exposure": new.service} if case == "exposure" else {}
    assert_allclose(fit_glm(case, model).predict(new, **exposure), expected["means"], TOLERANCE)


@pytest.mark.parametrize("case", ["grouped", "exposure", "overdispersed", "gamma", "gamma_log"])
def test_estimated_dispersion(case):
    res, expected = fit_glm(case, scale="X2"), R["glm"][case]
    assert_allclose(res.scale, expected["dispersion"], TOLERANCE)
    assert_errors(res, expected, "quasi")


@pytest.mark.parametrize("cov_type", ["HC0", "HC1", "HC2", "HC3"])
@pytest.mark.parametrize(("case", "model"), [("logistic", "logit"), ("grouped", "glm"), *COUNTS])
def test_glm_sandwich(case, model, cov_type):
    assert_errors(fit_glm(case, model, cov_type=cov_type), R["glm"][case], cov_type)


@pytest.mark.parametrize(("kind", "corrected"), [("cluster", True), ("cluster_uncorrected", False)])
def test_grouped_binomial_by_cluster(kind, corrected):
    cov_kwds = {"groups": "herd", "use_correction": corrected}
    res = fit_glm("grouped", cov_type="cluster", cov_kwds=cov_kwds)
    assert_errors(res, R["glm"]["grouped"], kind)


@both_ties
@every_cox
def test_cox_estimates(case, ties):
    res, expected = fit_cox(case, ties), R["cox"][case][ties]
    assert_estimates(res, expected)
    assert_errors(res, expected, "model")
    assert_allclose(res.aic, expected["aic"], TOLERANCE)


@both_ties
@pytest.mark.parametrize("spelling", ["cov_type", "groups"])
@pytest.mark.parametrize("case", ["plain", "start_stop", "start_stop_strata"])
def test_cox_by_cluster(case, spelling, ties):
    spellings = {
        "cov_type": {"cov_type": "cluster", "cov_kwds": {"groups": "id", "use_correction": False}},
        "groups": {"groups": load(COX[case][0]).id},
    }
    assert_errors(fit_cox(case, ties, **spellings[spelling]), R["cox"][case][ties], "cluster")


@both_ties
@pytest.mark.parametrize("case", ["plain", "two_strata", "offset"])
def test_cox_sandwich(case, ties):
    assert_errors(fit_cox(case, ties, cov_type="HC0"), R["cox"][case][ties], "HC0")


@both_ties
@pytest.mark.parametrize("pred_type", ["surv", "cumhaz"])
@every_cox
def test_cox_curves_of_new_rows(case, pred_type, ties):
    expected, arguments = R["cox"][case][ties], COX[case][2]
    new = pd.DataFrame(expected["new"])
    per_row = {name: new[arguments[name]] for name in ("strata", "offset") if name in arguments}
    found = fit_cox(case, ties).predict(exog=new, endog=new.time, pred_type=pred_type, **per_row)
    assert_allclose(found.predicted_values, expected[pred_type], TOLERANCE)


@both_ties
@pytest.mark.parametrize("name", ["martingale_residuals", "score_residuals"])
@every_cox
def test_cox_residuals(case, name, ties):
    residuals = getattr(fit_cox(case, ties), name)
    assert_allclose(residuals, R["cox"][case][ties][name], TOLERANCE, TOLERANCE)


@both_ties
@every_cox
def test_schoenfeld_residuals(case, ties):
    """R has a row for each event; statsmodels has one for each row, NaN if it is censored."""
    is_event = load(COX[case][0]).status.to_numpy() == 1
    residuals = fit_cox(case, ties).schoenfeld_residuals
    expected = R["cox"][case][ties]["schoenfeld_residuals"]
    assert_allclose(residuals[is_event], expected, TOLERANCE, TOLERANCE)
    assert pd.isna(residuals[~is_event]).all(axis=None)
