"""What every kind of result must pass."""

import inspect
import pickle
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from kinds import DATA, KINDS, STATSMODELS, result_of, search_of, their_fit
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.miscmodels.ordinal_model import OrderedModel

import selective_ols as so

pytestmark = pytest.mark.filterwarnings("ignore::selective_ols.SelectiveWarning")
PAGE = (Path(__file__).parents[2] / "docs" / "api.md").read_text("utf-8")
every_kind = pytest.mark.parametrize("kind", KINDS)
with_rows = pytest.mark.parametrize("kind", STATSMODELS)


def use(res, member):
    value = getattr(res, member)
    if member in ("predict", "get_prediction"):
        return value(exog=DATA.head(3))
    if member == "validate":
        return value(2, random_state=0)
    return value() if callable(value) else value


@every_kind
def test_the_table_of_members_is_true(kind):
    res, section = result_of(kind), PAGE.split("## Members by kind")[1].split("\n## ")[0]
    header, _, *rows = (line.split("|")[1:-1] for line in section.splitlines() if line[:1] == "|")
    assert sorted(cell.strip() for cell in header[1:]) == sorted(KINDS)
    assert isinstance(res, so.BaseSelectiveResults)
    assert all(hasattr(res, name) for name in re.findall(r"`([a-z_]+)`", section.split(".\n")[0]))
    for row in rows:
        for member in re.findall(r"`(\w+)`", row[0]):
            if row[header.index(f" {kind} ")].strip():
                assert use(res, member) is not None
                continue
            with pytest.raises(ValueError, match=r"\w.{30}") as error:
                use(res, member)
            assert isinstance(error.value, AttributeError)
    plt.close("all")


@every_kind
def test_it_can_be_inspected(kind):
    res = result_of(kind)
    assert not hasattr(res, "nothing") and hasattr(res, "steps") == (kind != "selector")
    assert res.selected_formula in repr(res) and repr(search_of(kind)).startswith("<Select")
    assert {"pvalues", "params", "report"} <= set(dir(res))
    assert inspect.signature(res.summary) == inspect.signature(result_of("linear").summary)


@every_kind
@pytest.mark.parametrize("target", ["selected", "full"])
def test_its_outputs_agree(kind, target):
    res = result_of(kind)
    table = res.to_frame(target=target)
    printed = pd.DataFrame(res.summary(target=target, slim=True).tables[1].data[1:]).set_index(0)
    assert_allclose(printed[[1, 2, 4, 5, 6]].astype(float), table.iloc[:, 1:], atol=6e-4)
    assert list(res.term_tests(target=target).index) == res.selected_terms
    if target == "selected":
        expected = np.column_stack([res.params, res.bse, res.pvalues, res.conf_int()])
        assert_allclose(table.iloc[:, 1:], expected)
    if kind != "estimates":
        report = res.report(target=target).dropna(subset="pvalue")
        assert_allclose(np.sort(report.pvalue), np.sort(table.query("term != 'Intercept'").pvalue))


@every_kind
def test_it_is_the_same_after_saving_and_without_rows(kind):
    res = result_of(kind)
    loaded = pickle.loads(pickle.dumps(res))
    for _ in range(2):
        pd.testing.assert_frame_equal(loaded.to_frame(naive=True), res.to_frame(naive=True))
        assert getattr(loaded, "aic", None) == getattr(res, "aic", None)
        if kind not in ("estimates", "Cox"):
            assert_allclose(loaded.predict(DATA.head()), res.predict(DATA.head()))
        loaded.remove_data()
    assert all(hasattr(loaded, name) in (True, False) for name in dir(loaded))
    with pytest.raises(ValueError, match="rows"):
        loaded.report()


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        *((kind, {}) for kind in STATSMODELS if kind != "Cox"),
        *((kind, {"refit": False}) for kind in ("ordinal", "multinomial")),
        ("ordinal", {"direction": "exhaustive"}),
    ],
)
def test_it_agrees_with_a_refit_of_the_selected_formula(kind, options):
    res = search_of(kind, **options).fit() if options else result_of(kind)
    assert len(res.selected_terms) < 4
    refit, new = their_fit(kind, res.selected_formula.partition("~")[2]), DATA.iloc[[9, 3, 200]]
    assert_allclose(res.predict(new), refit.predict(new), atol=2e-3 if kind == "quantile" else 1e-4)
    assert list(res.predict(new).index) == [9, 3, 200]
    assert_allclose(np.asarray(res.predict())[[9, 3, 200]], res.predict(new))
    if kind != "quantile":
        assert_allclose([res.llf, res.aic], [refit.llf, refit.aic], 1e-6)
        assert_allclose(res.bic, getattr(refit, "bic_llf", refit.bic), 1e-6)


@with_rows
def test_a_crude_estimate_is_that_of_a_fit_of_one_term(kind):
    rows, refit = result_of(kind).report().xs("f", level="term"), their_fit(kind, "f")
    rows = rows.query("crude_note != 'reference'")
    params, errors = (np.ravel(values, order="F") for values in (refit.params, refit.bse))
    names = refit.model.exog_names * (2 if kind == "multinomial" else 1)
    own = [i for i, name in enumerate(names) if name.startswith("f[")]
    estimates, widths = rows.crude_estimate, rows.crude_upper - rows.crude_lower
    if rows.columns.name != "coefficient":
        estimates, widths = np.log(estimates), np.log(rows.crude_upper / rows.crude_lower)
    assert_allclose(estimates, params[own], atol=0.02 if kind == "quantile" else 1e-4)
    quantile = stats.t.ppf(0.975, 30 - 3) if kind == "GEE" else 1.96
    assert_allclose(widths / errors[own] / 2, quantile, rtol=0.01)


def test_levels_label_the_probabilities_and_an_offset_counts():
    fit = OrderedModel(DATA.grade, DATA[["a", "b"]], offset=DATA.years.to_numpy()).fit(
        disp=0, method="bfgs"
    )
    res = so.step(fit, keep=".").fit()
    assert list(res.predict().columns) == ["low", "mid", "high"]
    expected = fit.model.predict(fit.params, fit.model.exog, offset=fit.model.offset)
    for chances in (res.predict(), res.predict(DATA, offset="years")):
        assert_allclose(chances, expected, atol=1e-4)
    with pytest.warns(so.SelectiveWarning, match="has an offset"):
        res.predict(DATA)


def test_a_reml_fit_has_a_likelihood_and_no_aic():
    res = so.step(smf.mixedlm("y ~ a + b + c", DATA, groups="group").fit()).fit()
    assert_allclose(res.llf, smf.mixedlm(res.selected_formula, DATA, groups="group").fit().llf)
    with pytest.raises(AttributeError, match="reml=False"):
        _ = res.aic


def test_a_gee_predicts_with_its_exposure():
    def fit(formula):
        return smf.gee(
            formula, "group", DATA, family=sm.families.Poisson(), exposure=DATA.years
        ).fit()

    res = so.step(fit("count ~ a + c + d")).fit()
    expected = fit(res.selected_formula).fittedvalues
    assert_allclose([res.predict(), res.predict(DATA, exposure="years")], [expected] * 2, 1e-5)


def crude_errors(res, term, quantile):
    row = res.report().loc[term].iloc[0]
    return (row.crude_upper - row.crude_lower) / 2 / quantile


def test_a_smaller_gee_has_its_own_scale_and_the_options_of_the_fit():
    def fit(right):
        model = smf.gee(f"y ~ {right}", "group", DATA)
        return model.fit(cov_type="naive", scaling_factor=4)

    res = so.step(fit("a + b + c + d + f")).fit()
    assert_allclose(res.llf, fit(res.selected_formula.partition("~")[2]).llf)
    assert_allclose(crude_errors(res, "b", stats.t.ppf(0.975, 238)), fit("b").bse.b)


@pytest.mark.parametrize(
    "options", [{}, {"kernel": "gau", "bandwidth": "bofinger"}, {"vcov": "iid", "kernel": "par"}]
)
def test_a_smaller_quantile_fit_has_the_options_of_the_fit(options):
    data = sm.datasets.engel.load_pandas().data.assign(noise=DATA.c)

    def fit(right):
        return smf.quantreg(f"foodexp ~ {right}", data).fit(0.7, p_tol=1e-9, **options)

    res, alone = so.step(fit("income + noise")).fit(), fit("income")
    assert_allclose(res.report().crude_estimate["income"], alone.params.income, 1e-5)
    assert_allclose(crude_errors(res, "income", stats.t.ppf(0.975, 233)), alone.bse.income, 1e-3)


@pytest.mark.parametrize("kind", [sm.QuantReg, sm.RLM, sm.GEE, sm.MixedLM])
def test_a_report_outlives_the_arrays_of_the_fit(kind):
    y, X = np.array(DATA.y), np.array(sm.add_constant(DATA[["a", "b"]]))
    fit = kind(y, X, *[DATA.group.to_numpy()] * (kind in (sm.GEE, sm.MixedLM))).fit()
    res = so.step(fit).fit()
    before = res.report()
    y[:], X[:, 1] = y[::-1].copy(), 0
    fit.model.exog = None  # As remove_data does.
    pd.testing.assert_frame_equal(res.report(), before)


@pytest.mark.parametrize("kind", ["ordinal", "multinomial", "mixed", "GEE", "quantile"])
def test_an_exposure_needs_a_log_link(kind):
    with pytest.raises(ValueError, match="takes no exposure"):
        result_of(kind).predict(DATA, exposure="years")


def test_an_approximated_result_saves_no_rows():
    assert DATA.b.to_numpy()[:4].tobytes() not in pickle.dumps(result_of("mixed"))


def test_positional_options_of_summary_keep_their_meaning():
    for kind, flags in (("linear", ("slim", "naive")), ("count", ("naive", "exponentiate"))):
        res = result_of(kind)
        for values in ((True, False), (False, True)):
            by_keyword = res.summary(**dict(zip(flags, values, strict=True)))
            by_position = res.summary(None, None, None, 0.05, *values)
            assert len(by_position.tables) == len(by_keyword.tables)
            assert str(by_position.tables[1]) == str(by_keyword.tables[1])


@pytest.mark.parametrize(
    "kind", [so.SelectiveStepwise, so.SelectiveLikelihood, so.SelectiveResults]
)
def test_an_unfinished_object_can_be_shown(kind):
    assert kind.__name__ in repr(object.__new__(kind))


@pytest.mark.parametrize("model", ["mnlogit", "quantreg"])
def test_a_crude_fit_is_not_made_through_the_origin_or_beside_another_factor(model):
    births = so.datasets.load_birthwt()
    response, options = ("low", {"disp": 0}) if model == "mnlogit" else ("lwt", {})

    def report(right, **search):
        fit = getattr(smf, model)(f"{response} ~ {right}", births).fit(**options)
        return so.step(fit, **search).fit().report()

    with pytest.raises(ValueError, match="through the origin.*crude=False"):
        report("0 + C(race) + age")
    with pytest.raises(ValueError, match=r"C\(smoke\) are coded against C\(race\)"):
        report("0 + C(race) + C(smoke)")
    implied, own = (report(f"{k}C(race) + age", keep="C(race)") for k in ("0 + ", ""))
    assert_allclose(implied.crude_estimate.iloc[-1], own.crude_estimate.iloc[-1], 1e-4)


def test_a_gee_says_which_level_is_the_event():
    births = so.datasets.load_birthwt().assign(low=lambda d: d.low.map({0: "no", 1: "yes"}))
    fit = smf.gee(
        "low ~ lwt + ht", np.arange(189) // 3, births, family=sm.families.Binomial()
    ).fit()
    text = so.step(fit).fit().methods_text()
    assert "of low = no " in text and "with 130 events" in text
