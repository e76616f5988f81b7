"""The table of crude and selected estimates, against statsmodels' own fits."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from samples import reference_data

import selective_ols as so
from selective_ols.results.display.numbers import number_texts

SELECTED = ["estimate", "lower", "upper", "pvalue"]
CRUDE = [f"crude_{name}" for name in SELECTED]
GAMMA = sm.families.Gamma(sm.families.links.Log())


@pytest.fixture
def births():
    return so.datasets.load_birthwt()


def check_crude(row, fit, name, ratio=False, alpha=0.05):
    i = list(fit.model.exog_names).index(name)
    values = [np.asarray(fit.params)[i], *np.asarray(fit.conf_int(alpha))[i]]
    expected = [*(np.exp(values) if ratio else values), np.asarray(fit.pvalues)[i]]
    assert_allclose(row[CRUDE].astype(float), expected, rtol=1e-5)


def test_the_layout_and_both_sides(births):
    births.loc[:9, "age"] = np.nan
    race = "C(race, Treatment(reference=2))"
    formula = f"low ~ age + lwt + {race} + smokes + ftv"
    births["smokes"] = births.smoke == 1
    res = so.logit(formula, births, keep="smokes").then(keep="lwt").fit()
    table, rows = res.report(alpha=0.1), births.dropna()
    levels = [(race, "1"), (race, "2"), (race, "3"), ("smokes", "False"), ("smokes", "True")]
    assert list(table.index) == [("age", ""), ("lwt", ""), *levels, ("ftv", "")]
    assert table.columns.name == "odds ratio"
    for key, added, name in [
        (("age", ""), "+ age", "age"),
        ((race, "1"), f"+ {race}", f"{race}[T.1]"),
        ((race, "3"), f"+ {race}", f"{race}[T.3]"),
        (("smokes", "True"), "", "smokes[T.True]"),
        (("lwt", ""), "", "lwt"),
    ]:
        fit = smf.logit(f"low ~ smokes + lwt {added}", rows).fit(disp=False)
        check_crude(table.loc[key], fit, name, ratio=True, alpha=0.1)
    references = table[table.note == "reference"]
    assert list(references.index) == [(race, "2"), ("smokes", "False")]
    assert (references[["crude_estimate", "estimate"]] == 1).all(axis=None)
    own = res.to_frame(0.1, exponentiate=True).loc[[f"{race}[T.3]", "lwt"], SELECTED]
    assert_allclose(table.loc[[(race, "3"), ("lwt", "")], SELECTED], own)
    assert table.loc[["age", "ftv"], SELECTED].isna().all(axis=None)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"cov_type": "HC3"},
        {"cov_type": "HAC", "cov_kwds": {"maxlags": 2}},
        {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(90) // 3}, "use_t": True},
    ],
)
def test_linear_fits_share_weights_and_covariance(data, options):
    weights = 1 + np.arange(90) % 4
    res = so.wls("y ~ a * g + b + f", data, weights=weights).fit(**options)
    table = res.report()
    for key, terms, name in [
        (("b", ""), "b", "b"),
        (("f", "w"), "f", "f[T.w]"),
        (("a:g", "a:g[T.n]"), "a * g", "a:g[T.n]"),
    ]:
        check_crude(
            table.loc[key], smf.wls(f"y ~ {terms}", data, weights=weights).fit(**options), name
        )
    assert table.loc[("f", "u"), "crude_estimate"] == 0
    assert_frame_equal(pickle.loads(pickle.dumps(res)).report(), table)


def test_crude_fits_see_no_noise(data):
    table = so.ols("y ~ a + b", data, randomize=1.0, random_state=0).fit().report()
    check_crude(table.loc["b", ""], smf.ols("y ~ b", data).fit(), "b")


def test_a_known_sigma_holds_on_both_sides(data):
    table = so.ols("y ~ a + b", data).fit(sigma=2.0).report()
    fit = smf.ols("y ~ b", data).fit(cov_type="fixed scale", cov_kwds={"scale": 4.0})
    check_crude(table.loc["b", ""], fit, "b")


@pytest.mark.parametrize(
    ("family", "options", "refit"),
    [
        (GAMMA, {}, None),
        (GAMMA, {"scale": "dev"}, False),
        (GAMMA, {"scale": 2.0}, None),
        (sm.families.Poisson(), {"scale": "X2"}, None),
        (sm.families.Poisson(), {"cov_type": "HC0"}, False),
    ],
)
def test_a_loaded_glm_keeps_its_exposure_and_dispersion_rule(family, options, refit):
    data = so.datasets.load_veteran()
    search = so.glm("time ~ karno + trt", data, family=family, exposure=data.age, refit=refit)
    res = search.fit(**options, start_params=[0, 0.01, 0])
    table = pickle.loads(pickle.dumps(res)).report()
    fit = smf.glm("time ~ trt", data, family=family, exposure=data.age).fit(tol=1e-12, **options)
    check_crude(table.loc["trt", ""], fit, "trt", ratio=True)
    assert_frame_equal(res.report(), table)


def test_a_negative_binomial_has_no_row_for_alpha():
    data = reference_data("quine")
    table = so.negativebinomial("Days ~ Eth + Sex", data).fit().report()
    assert list(table.index.unique("term")) == ["Eth", "Sex"]
    fit = smf.negativebinomial("Days ~ Sex", data).fit(method="newton", disp=False)
    check_crude(table.loc["Sex", "M"], fit, "Sex[T.M]", ratio=True)


def test_cox_fits_share_strata_and_ties():
    data = so.datasets.load_veteran()
    options = {"status": "status", "strata": "celltype", "ties": "efron"}
    table = so.phreg("time ~ karno + age + trt", data, keep="trt", **options).fit().report()
    fit = smf.phreg("time ~ trt + age", data, **options).fit()
    check_crude(table.loc["age", ""], fit, "age", ratio=True)


def test_terms_without_a_reference_go_by_their_columns(data):
    spline, together = "bs(a, df=3)", {"pair": ["b", "g"]}
    table = so.ols(f"y ~ {spline} + C(f, Sum) + b + g", data, together=together).fit().report()
    assert list(table.loc["C(f, Sum)"].index) == ["C(f, Sum)[S.u]", "C(f, Sum)[S.v]"]
    assert list(table.loc["pair"].index) == ["b", "g=m", "g=n"]
    for key, terms, name in [
        ((spline, f"{spline}[2]"), spline, f"{spline}[2]"),
        (("C(f, Sum)", "C(f, Sum)[S.v]"), "C(f, Sum)", "C(f, Sum)[S.v]"),
        (("pair", "g=n"), "b + g", "g[T.n]"),
    ]:
        check_crude(table.loc[key], smf.ols(f"y ~ {terms}", data).fit(), name)


def test_two_codings_of_a_term_do_not_share_rows(data):
    data["y"] += 3 * (data.g == "n") + 3 * (data.f == "v")
    res = so.ols("y ~ 0 + f + g", data).fit()
    table = res.report().loc["g"]
    assert list(table.index) == ["g[m]", "g[n]", "m", "n"]
    assert_allclose(table.crude_estimate, [*data.groupby("g").y.mean(), np.nan, np.nan])
    assert_allclose(table.estimate, [np.nan, np.nan, 0, res.params["g[T.n]"]])


def test_comparisons_and_fits_from_arrays(data):
    models = ["y ~ a", "y ~ g * a + b", "y ~ 0 + a + c"]
    res = so.SelectiveComparison(models, data).fit()
    table = res.report()
    check_crude(table.loc["c", ""], smf.ols("y ~ c", data).fit(), "c")
    assert_allclose(table.loc[("b", ""), "pvalue"], res.pvalues["b"])
    exog = sm.add_constant(data[["a", "b", "c"]].to_numpy())
    table = so.step(sm.OLS(data.y.to_numpy(), exog).fit(cov_type="HC1")).fit().report()
    check_crude(table.loc["x3", ""], smf.ols("y ~ c", data).fit(cov_type="HC1"), "c")


@pytest.mark.filterwarnings("error")
def test_separated_and_aliased_fits_are_marked(births):
    births = births.assign(months=12 * births.age, leak=births.low + births.age / 100)
    search = so.logit("low ~ age + months + leak + C(ftv)", births, keep="age", max_steps=0)
    res = search.fit()
    table = res.report()
    marked = table[~table.crude_note.isin(["", "reference"])]
    assert marked.crude_note.to_dict() == {
        ("months", ""): "aliased",
        ("leak", ""): "separated",
        ("C(ftv)", "6"): "separated",
    }
    assert marked[CRUDE].isna().all(axis=None)
    fit = smf.logit("low ~ age + C(ftv)", births.query("ftv < 6")).fit(disp=False)
    check_crude(table.loc["C(ftv)", "1"], fit, "C(ftv)[T.1]", ratio=True)
    assert list(res.report(text=True).loc["leak", ""]) == ["separated", "", "", ""]


def test_a_separated_selected_model_shows_no_number(births):
    with pytest.warns(so.SelectiveWarning, match="separation"):
        res = so.logit("low ~ C(ptl) + lwt", births, keep="C(ptl)").fit()
    row = res.report().loc["C(ptl)", "3"]
    assert row.note == "separated" and row[SELECTED].isna().all()


def test_failed_fits_give_one_warning():
    data = pd.DataFrame({"x": np.arange(40) / 20, "y": np.arange(40) % 7 > 1}).astype(float)
    data = data.assign(a=data.y * (data.index < 9), b=data.y * (data.index > 30))
    family = sm.families.Binomial(sm.families.links.Log())
    res = so.glm("y ~ x + a + b", data, family=family, penalty=50).fit()
    with pytest.warns(so.SelectiveWarning, match="failed for a, b.*boundary") as caught:
        table = res.report()
    assert len(caught) == 1
    assert list(table.crude_note) == ["", "failed", "failed"]


def test_a_term_that_the_strata_absorb_is_aliased():
    data = so.datasets.load_veteran().assign(large=lambda rows: rows.celltype == "large")
    search = so.phreg("time ~ karno + large", data, status="status", strata="celltype")
    table = search.fit().report()
    assert table.loc[("large", "True"), "crude_note"] == "aliased"
    assert table.loc[("karno", ""), "crude_pvalue"] < 0.001


@pytest.mark.parametrize("constant", ["year", "f"])
def test_a_crude_fit_has_the_constant_that_the_formula_implies(data, constant):
    data = data.assign(year=2020, a=data.a + 3)
    table = so.ols(f"y ~ 0 + {constant} + a + b", data).fit().report()
    assert_allclose(table.crude_estimate["a"], smf.ols("y ~ a", data).fit().params["a"])
    without = so.ols("y ~ 0 + a + b", data).fit().report()
    assert_allclose(without.crude_estimate["a"], smf.ols("y ~ 0 + a", data).fit().params["a"])


def test_a_name_does_not_set_a_note():
    data = so.datasets.load_birthwt().assign(overdispersed=lambda d: 1 * (d.lwt > 200))
    with pytest.warns(so.SelectiveWarning, match="separation in overdispersed"):
        res = so.logit("low ~ smoke + overdispersed", data, keep=".").fit()
    assert list(res.report().note) == ["", "separated"]


def test_a_log_link_gives_risk_ratios_for_a_yes_no_outcome():
    data = so.datasets.load_birthwt()
    res = so.poisson("low ~ lwt + smoke", data).fit(cov_type="HC0")
    assert res.report().columns.name == "risk ratio"
    res.remove_data()
    assert "risk ratios" in str(res.summary(exponentiate=True))
    rates = so.poisson("low ~ smoke", data, exposure="age").fit(cov_type="HC0")
    assert rates.report().columns.name == "rate ratio"


@pytest.mark.parametrize("cov_type", ["HC0", "HC3"])
def test_a_level_of_one_row_has_no_robust_interval(data, cov_type):
    data.loc[0, "f"] = "z"
    table = so.ols("y ~ a + f", data, max_steps=1).fit(cov_type=cov_type).report().loc["f"]
    assert list(table.crude_note) == ["reference", "", "", "no standard error"]
    assert table.loc["z", CRUDE[1:]].isna().all()
    assert_allclose(table.crude_estimate["z"], data.y[0] - data.y[data.f == "u"].mean())


def test_overdispersion_is_marked_where_it_is():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(200, 2)), columns=["a", "b"])
    data["y"] = rng.poisson(np.exp(1 + data.a))
    table = so.poisson("y ~ a + b", data).fit().report()
    assert list(table.crude_note) == ["", "overdispersed"] and list(table.note) == ["", ""]
    with pytest.warns(so.SelectiveWarning, match="overdispersed"):
        res = so.poisson("y ~ b", data, keep="b").fit()
    assert pickle.loads(pickle.dumps(res)).report(text=True).iloc[0, 2].endswith("overdispersed")


def test_results_without_rows_say_so(res):
    estimates = so.from_estimates(res.params, res.cov_params()).fit()
    with pytest.raises(ValueError, match=r"from_estimates has no rows.*to_frame"):
        estimates.report()
    with pytest.raises(ValueError, match="alpha"):
        res.report(alpha=95)
    res.remove_data()
    with pytest.raises(ValueError, match=r"remove_data.*crude=False"):
        res.report()


def test_text(births):
    table = so.probit("low ~ smoke + ftv", births).fit().report(alpha=0.1, text=True)
    what = "coefficient (90% CI)"
    assert list(table) == [f"crude {what}", "crude p", f"selected {what}", "selective p"]
    fit = smf.probit("low ~ ftv", births).fit(disp=False)
    cell = "{:.2f} ({:.2f}, {:.2f})".format(fit.params.ftv, *fit.conf_int(0.1).loc["ftv"])
    assert list(table.loc["ftv", ""]) == [cell, f"{fit.pvalues.ftv:.3f}", "", ""]


@pytest.mark.parametrize(
    ("values", "text"),
    [
        ((2.8231, 0.6349, 6.1177), "2.82 (0.63, 6.12)"),
        ((1.00042, 1.00011, 1.00073), "1.00042 (1.00011, 1.00073)"),
        ((0.5, -0.0031, 1.2), "0.50 (-0.003, 1.20)"),
        ((2.45e-9, -6.4e-11, 4.84e-9), "2.45e-09 (-6.40e-11, 4.84e-09)"),
        ((3.0, 1e-200, 1.234e80), "3.00 (1.00e-200, 1.23e+80)"),
        ((3.0, 0.0, np.inf), "3.00 (0, inf)"),
        ((0.004, -np.inf, np.inf), "0.004 (-inf, inf)"),
        ((np.inf, np.inf, np.inf), "inf (inf, inf)"),
    ],
)
def test_cells_of_any_size(values, text):
    assert "{} ({}, {})".format(*number_texts(values)) == text


def test_a_selector_has_crude_fits_too():
    data = so.datasets.load_prostate()
    X = data[["lcavol", "age", "svi"]]
    res = so.from_selector(lambda X, y: [X.corrwith(y).idxmax()], X, data.lpsa, keep="svi").fit()
    crude = smf.ols("lpsa ~ svi + age", data).fit()
    row = res.report().loc["age", ""]
    assert [row.crude_estimate, row.crude_pvalue] == pytest.approx(
        [crude.params.age, crude.pvalues.age]
    )
    assert np.isnan(row.estimate)


def test_both_sides_agree_where_they_are_the_same_model():
    data = so.datasets.load_prostate().assign(one=lambda d: d.index == 3)
    robust = so.ols("lpsa ~ one + age", data, keep=".").fit(cov_type="HC1").report()
    assert robust.note["one", "True"] == robust.crude_note["one", "True"] == "no standard error"
    gamma = sm.families.Gamma(sm.families.links.Log())
    res = so.glm("I(lpsa + 1) ~ age", data, family=gamma, keep=".").fit(method="newton")
    assert res.report().crude_pvalue["age", ""] == pytest.approx(res.pvalues["age"])
