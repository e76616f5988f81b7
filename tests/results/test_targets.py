"""The full model as a target, the note on confounding, and the marks on close calls."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from outcome_samples import FOUR, MODELS, RIGHT, ours, outcomes, theirs, words
from samples import reference_data

import selective_ols as so

NAIVE = ["estimate", "std_err", "naive_pvalue", "naive_lower", "naive_upper"]


def assert_is_the_full_fit(res, full):
    table = res.to_frame(naive=True, target="full")
    columns = full.params, full.bse, full.pvalues, *np.asarray(full.conf_int()).T
    expected = pd.DataFrame(np.column_stack(columns), list(full.model.exog_names))
    assert_allclose(table[NAIVE], expected.loc[table.index], 1e-4, 1e-7)
    inference = res.full_model_inference()
    assert_allclose(table[inference.columns], inference)
    assert list(table.term.unique()) == res.selected_terms


@pytest.mark.parametrize(
    "fit",
    [{}, {"cov_type": "HC1"}, {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(90) // 3}}],
)
def test_a_linear_model(data, fit):
    formula = "y ~ a * g + b + c + d + f"
    res = so.ols(formula, data).fit(**fit)
    assert_is_the_full_fit(res, smf.ols(formula, data).fit(**fit))
    before = res.to_frame(naive=True, target="full")
    res.remove_data()
    pd.testing.assert_frame_equal(
        pickle.loads(pickle.dumps(res)).to_frame(naive=True, target="full"), before
    )


@pytest.mark.parametrize("model", [*FOUR, "probit"])
def test_a_likelihood(model):
    data = outcomes()
    res = ours(model, data).fit()
    res.remove_data()
    assert_is_the_full_fit(res, theirs(model, data, f"{MODELS[model][1]} ~ {RIGHT}", tol=1e-10))


def test_the_observed_information_and_estimates():
    data = outcomes()
    full = smf.probit(f"yes ~ {RIGHT}", data).fit(disp=0)
    assert_is_the_full_fit(so.step(full).fit(), full)
    assert_is_the_full_fit(so.from_estimates(full.params, full.cov_params()).fit(), full)


def test_every_output_shows_the_same_numbers():
    res = ours("logit", outcomes()).fit()
    table = res.to_frame(exponentiate=True, target="full")
    summary = res.summary(exponentiate=True, naive=True, target="full")
    printed = pd.DataFrame(summary.tables[1].data[1:]).set_index(0).astype(float)
    assert_allclose(printed[[1, 2, 4, 5, 6]], table.drop(columns="term"), atol=6e-4)
    assert 'the full model (target="full")' in words(summary) and "AIC:" not in words(summary)
    assert 'the selected model (target="selected")' in words(res.summary())
    report = res.report(target="full").dropna(subset="pvalue")
    assert_allclose(report[["estimate", "pvalue", "lower"]], table[["estimate", "pvalue", "lower"]])
    assert "full-model odds ratio (95% CI)" in res.report(text=True, target="full")
    assert res.term_tests(target="full").pvalue["a"] == table.pvalue["a"]
    assert "full model" in res.plot_intervals(target="full").axes[0].get_title("left")
    assert res.explain("a", target="full").estimate == pytest.approx(np.log(table.estimate["a"]))


def test_a_kept_factor_has_the_ordinary_test_of_the_full_model(data):
    res = so.ols("y ~ a + b + c + d + f", data, keep="f").fit()
    ordinary = smf.ols("y ~ a + b + c + d + f", data).fit().wald_test_terms(scalar=True).table
    assert res.term_tests(target="full").pvalue["f"] == pytest.approx(ordinary.pvalue["f"])


@pytest.mark.filterwarnings("ignore::selective_ols.SelectiveWarning")
@pytest.mark.parametrize("model", [so.ols, so.logit])
def test_a_full_model_that_cannot_be_fitted(model):
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 40))).add_prefix("x")
    res = model("y ~ .", data.assign(y=1 * (data.x0 + data.x1 > 0)), max_steps=1).fit()
    for member in (res.summary, res.to_frame, res.report, res.term_tests, res.plot_intervals):
        with pytest.raises(ValueError, match="fewer candidates.*double selection"):
            member(target="full")
    with pytest.raises(ValueError, match="target='all' is unknown"):
        res.summary(target="all")


def test_the_small_sample_factor_is_mentioned_where_it_is_applied():
    search = ours("cox", outcomes())
    res = search.fit()
    factor = 1 + len(res.params) / outcomes().dead.sum()
    assert f"multiplies the variance by {factor:.4f}" in words(res.summary())
    assert "multiplies the variance" in words(res.summary(target="full"))
    for other in (search.fit(cov_type="HC0"), ours("cox", outcomes(), keep=".").fit()):
        assert "multiplies the variance" not in words(other.summary())


def study(seed, nobs=200, tie=0.9, noise=2):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(nobs, noise + 1))).add_prefix("x")
    data["dose"] = tie * data.x0 + np.sqrt(1 - tie**2) * rng.normal(size=nobs)
    return data.assign(y=data.x1 + rng.normal(size=nobs))


@pytest.mark.parametrize("tie", [0.3, 0.4, 0.5, 0.9])
def test_the_note_on_confounding_follows_the_ratio_of_standard_errors(tie):
    data = study(0, 1000, tie)
    res = so.ols("y ~ .", data, keep="dose", criterion="bic").fit()
    full = smf.ols("y ~ x0 + x1 + x2 + dose", data).fit()
    variances = (fit.normalized_cov_params.dose["dose"] for fit in (full, res.naive))
    is_material = np.sqrt(np.divide(*variances)) > 1.1
    assert is_material == (tie > 0.4)
    assert ("much of the kept dose" in words(res.summary())) == is_material
    assert (res.report().note["dose"].item() == "confounding") == is_material
    assert res.report(target="full").note["dose"].item() == ""


@pytest.mark.parametrize(("clusters", "effects"), [(4, ""), (30, " + C(site)")])
def test_an_exposure_that_varies_within_few_clusters_gets_the_note(clusters, effects):
    data = study(0, 600).assign(site=np.arange(600) % clusters)
    search = so.ols(f"y ~ dose + x0 + x1 + x2{effects}", data, keep=f"dose{effects}", penalty=9)
    res = search.fit(cov_type="cluster", cov_kwds={"groups": "site"})
    res.remove_data()
    assert "much of the kept dose," in words(res.summary())


@pytest.mark.parametrize(
    ("right", "options"),
    [
        ("I(x0 > 0) + x0", {"keep": "I(x0 > 0)"}),
        ("dose + x0 + I(dose**2)", {"keep": "dose", "together": {"G": ["x0", "I(dose**2)"]}}),
    ],
)
def test_a_term_that_only_reads_the_same_column_can_confound(right, options):
    res = so.ols(f"y ~ {right} + x1", study(0), penalty=20, **options).fit()
    assert "much of the kept" in words(res.summary())
    assert "powers of" not in words(res.summary(target="full"))


def test_a_square_that_is_left_out_is_no_confounder_and_is_marked_in_the_full_model():
    data = study(0, tie=0).assign(dose=np.arange(200) % 4 + 1)
    res = so.ols("y ~ dose + I(dose**2) + x1", data, keep="dose", penalty=9).fit()
    assert res.report().note["dose"].item() == ""
    with pytest.warns(so.SelectiveWarning, match="beside a square"):
        assert res.report(target="full").note["dose"].item() == "hidden interaction"


@pytest.mark.parametrize("model", ["logit", "mnlogit"])
def test_a_full_model_with_few_events_for_each_column_warns(model):
    data = study(0, 150, 0, noise=11).assign(y=lambda d: 1 * (d.y > 1))
    fit = getattr(smf, model)(f"y ~ {' + '.join(data.columns[:-1])}", data).fit(disp=0)
    with warnings.catch_warnings():
        warnings.simplefilter("error", so.SelectiveWarning)
        res = so.step(fit, keep="dose", criterion="bic").fit()
    res.remove_data()
    with pytest.warns(so.SelectiveWarning, match=r"than 5 events per column \(.*columns: 13\)"):
        assert "double selection" in words(res.summary(target="full"))
    assert "full model has few events" in res.methods_text(target="full")
    assert "events per column" not in words(res.summary())


def test_the_note_on_unequal_variances_stands_under_both_targets():
    data = study(0, 1000, 0).assign(y=lambda d: d.y * np.exp(np.abs(d.dose)))
    res = so.ols("y ~ .", data, keep="dose").fit()
    assert all("HC3" in words(res.summary(target=target)) for target in ("selected", "full"))


def test_a_randomised_treatment_gets_no_note():
    for seed in range(5):
        data = study(seed, 70, 0, noise=25).assign(x2=lambda d: d.x2 + 50)
        res = so.ols("y ~ . + dose:x2", data, keep="dose", criterion="bic").fit("path")
        assert "much of the kept" not in words(res.summary())


def cars():
    formula = "mpg ~ C(cyl) + disp + hp + drat + wt + qsec + vs + am + C(gear) + carb"
    return so.ols(formula, reference_data("mtcars"))


@pytest.mark.parametrize("first", ["conf_int", "to_frame", "median_unbiased"])
def test_a_close_call_is_marked_everywhere_and_warned_of_once(first):
    res = cars().fit()
    with pytest.warns(so.SelectiveWarning, match="close call"):
        lower, upper = cars().fit().conf_int().T.to_numpy()
    is_close = ~res.params.between(lower, upper)
    assert is_close["hp"]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert "close call" in words(res.summary())
        assert list(res.report().dropna(subset="pvalue").note == "close call") == list(is_close[1:])
        assert res.report(text=True).iloc[:, 2]["hp"].item().endswith(", close call")
        marks = ["close call" in text.get_text() for text in res.plot_intervals().axes[0].texts]
        assert marks == list(is_close)
        with pytest.warns(so.SelectiveWarning, match=r"estimate for .*hp.*res.explain\("):
            value = getattr(res, first)
            value() if callable(value) else value
        res.conf_int(), res.to_frame(), res.median_unbiased


@pytest.mark.filterwarnings("error")
def test_a_simulation_says_nothing_of_close_calls():
    res = cars().fit()
    runs = so.simulate(cars(), mean=res.fittedvalues, sigma=res.sigma, reps=25, random_state=0)
    assert not runs.estimate.between(runs.lower, runs.upper).all()


@pytest.mark.parametrize("design", ["exposure", "weights", "clusters"])
def test_a_randomised_treatment_is_not_called_confounded(design):
    marked = 0
    for rng in map(np.random.default_rng, range(25)):
        groups, size = np.arange(200) // 10, np.exp(1.5 * rng.normal(size=200))
        data = pd.DataFrame(rng.normal(size=(200, 8)), columns=list("abcdefgh"))
        data["treated"] = rng.integers(0, 2, 200)
        if design == "exposure":
            res = so.poisson(
                "y ~ .", data.assign(y=rng.poisson(size)), exposure=size, keep="treated"
            )
        elif design == "weights":
            data["y"] = rng.normal(size=200) / np.sqrt(size)
            res = so.wls("y ~ .", data, weights=size, keep="treated")
        else:
            data += rng.normal(size=(20, 9))[groups]
            data["treated"], data["y"] = groups % 2, rng.normal(size=200)
            res = so.ols("y ~ .", data, keep="treated")
        robust = {"cov_type": "cluster", "cov_kwds": {"groups": groups}}
        res = res.fit(**robust) if design == "clusters" else res.fit()
        res.remove_data()
        marked += "explain much" in str(res.summary())
    assert marked <= 1


def test_an_interaction_that_the_full_model_hides_is_marked():
    data = outcomes(1, 200)
    res = so.ols("cost ~ a * b + c", data, keep=["a", "c"], criterion="bic").fit()
    assert "a:b" not in res.selected_terms
    with pytest.warns(
        so.SelectiveWarning, match="interactions or powers of a.* where the other variable is 0"
    ):
        notes = res.report(target="full").note
    assert notes["a"].item() == "hidden interaction" and notes["c"].item() == ""
    assert "Centre that variable" in " ".join(str(res.summary(target="full")).split())
