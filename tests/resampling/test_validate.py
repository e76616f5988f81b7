"""`validate`, against a loop over `fit`, against rms in R, and on the same data in other forms."""

import json
import pickle
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from kinds import result_of
from numpy.testing import assert_allclose
from outcome_samples import MODELS, RIGHT, F, ours, outcomes, words
from samples import REFERENCE, reference_data
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.metrics import roc_auc_score

import selective_ols as so

pytestmark = pytest.mark.filterwarnings("ignore::selective_ols.SelectiveWarning")
DATA = outcomes(2, 150)
TABLES = "inclusion", "models", "coefficients", "performance", "calibration"
RMS = json.loads((REFERENCE / "rms_validate.json").read_text())


def draws(count, nobs=150):
    return np.random.default_rng(5).integers(nobs, size=(count, nobs))


def assert_same(first, second, tolerance=1e-9):
    for name in TABLES:
        if (table := getattr(first, name)) is not None:
            pair = pd.DataFrame(table), pd.DataFrame(getattr(second, name))
            pd.testing.assert_frame_equal(
                *pair, check_index_type=False, rtol=tolerance, atol=tolerance
            )


def linear(**options):
    return lambda d: so.ols(f"cost ~ {RIGHT}", d, **options).fit()


def likelihood(model, fit=None, **options):
    return lambda d: ours(model, d, **options).fit(**fit or {})


def screened(model):
    def fit(d):
        screen = ours(model, d, direction="screen", criterion="lrt", alpha_enter=0.4, keep="c")
        return screen.then(procedure="spss forward lr", scope="selected").fit()

    return fit


FITS = {
    "forward": linear(),
    "best subset": linear(direction="exhaustive", criterion="bic"),
    "randomised": linear(randomize=0.5, random_state=3),
    "groups": linear(direction="backward", together={"pair": ["c", "d"]}, keep="g"),
    "weights": lambda d: so.wls("cost ~ a * f + b + c", d, weights="years", direction="both").fit(),
    "comparison": lambda d: so.SelectiveComparison(
        ["cost ~ a", "cost ~ b + c", "cost ~ f"], d
    ).fit(),
    "selector": lambda d: so.from_selector(
        SelectKBest(f_regression, k=2), d[[*"abcd"]], d.cost, keep="d"
    ).fit(),
    "step": lambda d: so.step(smf.logit(f"yes ~ {RIGHT}", d).fit(disp=0), criterion="bic").fit(),
    **{model: likelihood(model, direction="both") for model in MODELS},
    "approximate": likelihood("logit", refit=False),
    "estimated scale": likelihood("poisson", {"cov_type": "HC1"}, criterion="wald"),
    "quasi": likelihood("trials", {"scale": "X2"}, direction="backward"),
    "negative binomial": lambda d: so.negativebinomial(
        "np.round(3 * cost) ~ a + b + c + f", d
    ).fit(),
    "screened logit": screened("logit"),
    "screened cox": screened("cox strata"),
    "stata": likelihood("cox", procedure="stata backward", alpha_remove=0.2),
}


@pytest.mark.parametrize("name", FITS)
def test_it_equals_a_loop_over_fit(name):
    res, rows = FITS[name](DATA), draws(5)
    found = res.validate(rows)
    fits = [FITS[name](DATA.iloc[each].reset_index(drop=True)) for each in rows]
    chosen = pd.DataFrame(
        {t: [t in fit.selected_terms for fit in fits] for t in found.inclusion.index}
    )
    assert_allclose(found.inclusion, chosen.mean())
    models = chosen.apply(lambda row: " + ".join(chosen.columns[row]) or "(no term)", axis=1)
    shown = found.models.query("frequency > 0").set_index("model").frequency
    assert shown.to_dict() == models.value_counts(normalize=True).to_dict()
    table = found.coefficients
    estimates = pd.DataFrame([fit.params for fit in fits]).reindex(columns=table.index)
    assert_allclose(table.relative_bias, estimates.mean() / table.full - 1, 1e-4, 1e-5)
    estimates = estimates.fillna(0)
    quantiles = estimates.quantile([0.5, 0.025, 0.975]).T
    assert_allclose(table[["median", "2.5%", "97.5%"]], quantiles, atol=1e-5)
    rmsd = np.sqrt(((estimates - table.full) ** 2).mean())
    assert_allclose(table.rmsd_ratio * table.full_std_err, rmsd, atol=1e-5)
    assert_allclose(table.selected, res.params.reindex(table.index).fillna(0))
    assert found.failures == {"resamples": 0} and found.random_state is None


def test_the_full_model_is_that_of_statsmodels():
    table = ours("logit", DATA).fit(cov_type="HC0").validate(2, random_state=0).coefficients
    full = smf.logit(f"yes ~ {RIGHT}", DATA).fit(disp=0, cov_type="HC0")
    assert_allclose(table[["full", "full_std_err"]].T, [full.params, full.bse], 1e-6)
    assert list(table.index) == list(full.params.index)


def linear_measures(fit, d):
    predicted, weights = fit.predict(d), d.years
    line = sm.WLS(d.cost, sm.add_constant(predicted), weights).fit()
    error = np.average((d.cost - predicted) ** 2, weights=weights)
    return [1 - error * weights.sum() / line.centered_tss, np.sqrt(error), line.params.iloc[1]]


def yes_no_measures(fit, d):
    chances = fit.predict(d, offset=d.years)
    own = np.log(chances / (1 - chances)) - d.years
    line = sm.Logit(d.yes, sm.add_constant(own), offset=d.years).fit(disp=0)
    return [roc_auc_score(d.yes, chances), np.mean((d.yes - chances) ** 2), *line.params]


def count_measures(fit, d):
    means = fit.predict(d, exposure=d.years)
    columns = sm.add_constant(np.log(means / d.years))
    line = sm.GLM(d["count"], columns, F.Poisson(), exposure=d.years.to_numpy()).fit()
    return [1 - F.Poisson().deviance(d["count"], means) / line.null_deviance, line.params.iloc[1]]


def concordance(d, risk):
    time, begin, dead, site = (d[name].to_numpy() for name in ("time", "begin", "dead", "site"))
    outlasts = (time > time[:, None]) | (time == time[:, None]) & (dead == 0)
    pairs = (dead[:, None] == 1) & outlasts & (begin < time[:, None]) & (site == site[:, None])
    return np.mean((1 + np.sign(np.round(risk[:, None] - risk, 9))[pairs]) / 2)


def cox_measures(fit, d):
    own = pd.get_dummies(d.f).add_prefix("f[T.").add_suffix("]").join(d[[*"abcd"]])
    own = own.assign(**{"g[T.n]": d.g == "n"})[fit.params.index].astype(float) @ fit.params
    line = ours("cox strata", d.assign(own=own), "own", keep="own").fit()
    return [concordance(d, (own + d.years).to_numpy()), line.params.own]


@pytest.mark.parametrize(
    ("name", "measures"),
    [
        ("weights", linear_measures),
        ("logit offset", yes_no_measures),
        ("poisson", count_measures),
        ("cox strata", cox_measures),
    ],
)
def test_the_optimism_equals_that_of_a_loop(name, measures):
    res, rows = FITS[name](DATA), draws(4)
    gaps = []
    for sample in (DATA.iloc[each].reset_index(drop=True) for each in rows):
        fit = FITS[name](sample)
        gaps.append(np.subtract(measures(fit, sample), measures(fit, DATA)))
    apparent, optimism = measures(res, DATA), np.mean(gaps, axis=0)
    expected = np.column_stack([apparent, optimism, apparent - optimism])
    assert_allclose(res.validate(rows).performance, expected, atol=1e-6)


def test_with_all_terms_kept_it_equals_rms():
    def validated(name, search):
        found = search.fit().validate(RMS[name]["resamples"]).performance
        return found[["apparent", "optimism"]], pd.DataFrame(
            RMS[name], None, ["apparent", "optimism"]
        )

    data = so.datasets
    formula = "lpsa ~ lcavol + lweight + age + svi"
    found, theirs = validated("linear", so.ols(formula, data.load_prostate(), keep="."))
    assert_allclose(found.loc[["R2", "slope"]], theirs.loc[["R-square", "Slope"]], atol=1e-9)
    assert_allclose(found.apparent.RMSE**2, theirs.apparent.MSE)

    formula = "low ~ age + lwt + C(race) + smoke"
    found, theirs = validated("logistic", so.logit(formula, data.load_birthwt(), keep="."))
    assert_allclose(found[1:], theirs.loc[["B", "Intercept", "Slope"]], atol=1e-6)
    assert_allclose(2 * found.loc["C"] - [1, 0], theirs.loc["Dxy"], atol=1e-9)

    options = {"status": "status", "ties": "efron", "keep": "."}
    search = so.phreg("time ~ karno + age + celltype", data.load_veteran(), **options)
    found, theirs = validated("cox", search)
    assert_allclose(found.loc["slope"], theirs.loc["Slope"], atol=1e-5)
    assert_allclose(2 * found.loc["C"] - [1, 0], theirs.loc["Dxy"], atol=1e-9)


def test_the_concordance_of_start_stop_data_is_that_of_survival():
    options = {"status": "event", "entry": "start", "strata": "old", "ties": "efron"}
    res = so.phreg(
        "stop ~ age + transplant",
        reference_data("heart").eval("old = age > 0"),
        keep=".",
        **options,
    ).fit()
    with pytest.warns(so.DataWarning, match="draws them together"):
        found = res.validate(2, random_state=0)
    assert_allclose(found.performance.apparent.C, RMS["start_stop_concordance"])


@pytest.mark.parametrize("name", ["randomised", "selector", "cox strata"])
def test_the_seed_alone_decides(name):
    joblib = pytest.importorskip("joblib")
    res = FITS[name](DATA)
    first = res.validate(15)
    with joblib.parallel_backend("threading"):
        assert_same(first, res.validate(15, random_state=first.random_state, n_jobs=2))
    assert not first.coefficients.equals(res.validate(15, random_state=0).coefficients)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["selector", "negative binomial", "gamma"])
def test_other_processes_give_the_same(name):
    res = FITS[name](DATA)
    assert_same(res.validate(15, random_state=1), res.validate(15, random_state=1, n_jobs=2))


def seen_by_a_selector(count=20, **fit):
    """The labels of the rows that a selector gets: in bootstrap samples, and then in halves."""
    seen = []

    def selector(X, y):
        seen.append(pd.Index(pd.Index(DATA.a).get_indexer(X.a)))
        assert list(X.join(y).cost) == list(DATA.cost.iloc[seen[-1]])
        return ["a"]

    def either(X, y):
        return selector(X, y) if is_validating else ["a"]

    is_validating = False
    res = so.from_selector(either, DATA[[*"abc"]], DATA.cost).fit(**fit)
    is_validating = True
    res.validate(count, random_state=0)
    return seen[-2 * count : -count], seen[-count:]


def test_halves_have_no_repeats_and_bootstrap_samples_have_all_the_rows():
    samples, halves = seen_by_a_selector()
    assert all(len(rows) == 150 and not rows.is_unique for rows in samples)
    assert all(len(rows) == 75 and rows.is_unique for rows in halves)
    assert len({tuple(rows) for rows in samples + halves}) == 40


@pytest.mark.parametrize("is_nested", [False, True])
def test_clusters_are_drawn_whole(is_nested):
    groups = np.arange(150) % 30
    ways = np.column_stack([np.arange(150) % 60, groups]) if is_nested else groups
    samples, halves = seen_by_a_selector(cov_type="cluster", cov_kwds={"groups": ways})
    for rows in samples + halves:
        counts = np.bincount(rows, minlength=150).reshape(5, 30)
        assert (counts == counts[0]).all()
    assert {len(rows) for rows in halves} == {75}


def test_split_follow_up_gives_what_whole_subjects_do():
    whole = DATA.assign(id=range(150), begin=0.0)
    split = pd.concat(
        [whole.assign(time=whole.time / 2, dead=0), whole.assign(begin=whole.time / 2)]
    )

    def validated(data):
        res = so.phreg(f"time ~ {RIGHT}", data, status="dead", entry="begin").fit(groups="id")
        return res.validate(6, random_state=0)

    assert_same(validated(whole), validated(split.reset_index(drop=True)), 1e-6)


@pytest.mark.slow
def test_the_copies_of_freq_weights_are_drawn_one_by_one():
    cells = DATA.groupby(["f", "g", "yes"]).size().rename("copies").reset_index()
    counted, rows = (
        so.glm("yes ~ f + g", data, family=F.Binomial(), **options)
        .fit()
        .validate(150, random_state=0)
        for data, options in ((cells, {"freq_weights": "copies"}), (DATA, {}))
    )
    assert_allclose(counted.performance.apparent, rows.performance.apparent, atol=1e-9)
    error = np.hypot(counted.simulation_error.C, rows.simulation_error.C)
    assert abs(counted.performance.optimism.C - rows.performance.optimism.C) < 3 * error
    assert_allclose(counted.inclusion, rows.inclusion, atol=3 * np.sqrt(0.5 / 150))


def test_units_and_the_form_of_an_outcome_do_not_matter():
    rows, rescaled = draws(4), DATA.assign(a=1e6 + 1e3 * DATA.a, cost=1e7 * DATA.cost)
    for model in ("gaussian", "gamma"):
        first, second = (ours(model, d).fit().validate(rows) for d in (DATA, rescaled))
        assert_allclose(first.performance, second.performance, atol=1e-6)
    shares = so.glm("I(hits / 4) ~ a + b", DATA, family=F.Binomial(), var_weights=np.full(150, 4))
    assert_same(
        shares.fit().validate(rows), ours("trials", DATA, "a + b").fit().validate(rows), 1e-6
    )


def test_a_missing_level_and_separation_are_searched_and_counted():
    res = ours("logit", DATA, "a + f", keep="f").fit()
    without = np.flatnonzero(DATA.f != "w")
    separated = np.flatnonzero((DATA.f != "w") | (DATA.yes == 1))
    found = res.validate([without, separated, np.arange(150)])
    assert found.failures == {"resamples": 0} and np.isfinite(found.performance).all(axis=None)
    row = found.coefficients.loc["f[T.w]"]
    assert row.not_finite == 2 and row["97.5%"] == np.inf and abs(row.rmsd_ratio) < 1e-5
    notes = " ".join(found.notes)
    assert "1 of 3 resamples: The selected model has separation" in notes
    assert "1 of 3 resamples: A coefficient of the selected model is not estimable" in notes


def test_a_missing_level_is_predicted_alike_under_any_coding():
    rows = [np.flatnonzero(DATA.f != level) for level in "uw"]
    codings = "f + a", "0 + f + a", "C(f, Sum) + a"
    first, *others = (
        so.ols(f"I(cost + 50) ~ {k}", DATA, keep=".").fit().validate(rows) for k in codings
    )
    for other in others:
        assert_allclose(other.performance, first.performance, atol=1e-9)
    sample = DATA.iloc[rows[0]]
    own, fallback = (smf.ols(f"cost ~ {right}", sample).fit() for right in ("f + a", "a"))
    # The missing level's rows keep the model's slope, and have the mean that `a` alone predicts.
    unseen = DATA[DATA.f == "u"]
    filled = own.params.a * (unseen.a - unseen.a.mean()) + fallback.predict(unseen).mean()
    errors = DATA.cost - pd.concat([own.fittedvalues, filled])
    found = so.ols("cost ~ f + a", DATA, keep=".").fit().validate(rows[:1]).performance
    assert_allclose(found.optimism.RMSE, own.resid.std(ddof=0) - np.sqrt(np.mean(errors**2)))


@pytest.mark.parametrize("model", ["gaussian", "logit", "cox"])
def test_a_missing_level_of_an_interaction_is_predicted_alike_under_any_reference(model):
    rows = [np.flatnonzero(DATA.f != "u")]
    first, second = (
        ours(model, DATA, f"a * C(f, Treatment({level!r}))", keep=".").fit().validate(rows)
        for level in "uw"
    )
    assert_allclose(first.performance, second.performance, atol=1e-7)


def test_a_level_that_a_stratum_absorbs_changes_nothing():
    data = DATA.assign(site=DATA.f == "w")
    first, second = (
        so.phreg("time ~ f + a", each, status="dead", strata="site", keep=".").fit()
        for each in (data, data.assign(f=data.f.replace("w", "u")))
    )
    assert_allclose(first.validate(draws(4)).performance, second.validate(draws(4)).performance)


def test_a_selector_keeps_an_index_that_groups_the_rows_and_no_other():
    def within(X, y):
        centred = X - X.groupby(level=0).transform("mean")
        products = np.abs(centred.to_numpy().T @ y.to_numpy())
        return [X.columns[products.argmax()]] if products.any() else []

    def by_date(X, y):
        return within(X.set_axis(X.index // 100), y) if X.index[0] else []

    X, y = DATA[["a", "b"]].set_axis(DATA.index // 3), DATA.a.to_numpy() + DATA.c.to_numpy()
    res = so.from_selector(within, X, pd.Series(y, X.index)).fit()
    assert res.validate([np.arange(150)]).inclusion.to_dict() == {"a": 1, "b": 0}
    X = X.set_axis(DATA.index + 1900)
    with pytest.raises(ValueError, match="from their index"):
        so.from_selector(by_date, X, pd.Series(y, X.index)).fit().validate(2)


def test_a_selector_that_joins_on_an_index_of_levels_sees_each_row_once():
    def joined(X, y):
        table = X.join(y)
        return list(X.columns[table.corr()[y.name].abs()[:-1] > 0.15])

    def validated(index):
        data = DATA.set_axis(index)
        return so.from_selector(joined, data[["a", "b", "c"]], data.cost).fit().validate(draws(6))

    levels = pd.MultiIndex.from_arrays([DATA.index // 3, DATA.index % 3])
    assert_same(validated(levels), validated(DATA.index))


@pytest.mark.parametrize("drawn", [0, 1])
def test_an_unseen_level_is_predicted_alike_in_any_units(drawn):
    rows = [np.append(np.flatnonzero(DATA.f != "u"), np.flatnonzero(DATA.f == "u")[:drawn])]
    first, *others = (
        so.ols("cost ~ f + f:a", DATA.assign(a=a), keep=".").fit().validate(rows).performance
        for a in (DATA.a, DATA.a + 2000, DATA.a * 1e9)
    )
    for other in others:
        assert_allclose(other, first, atol=1e-6)


def test_a_measure_that_many_resamples_lack_gives_a_warning():
    res = so.ols("y ~ a", {"y": [0, 1, 0, 1, 9, 8, 9], "a": [0, 0, 1, 1, 5, 5, 6]}).fit()
    with pytest.warns(so.SelectiveWarning, match="In 1 resamples there is no slope"):
        res.validate([np.arange(7), np.tile(np.arange(4), 2)])


def test_a_model_with_its_own_coding_is_shown_in_the_full_model_s():
    res = so.ols("cost ~ 0 + g + f", DATA, keep="f", penalty=100).fit()
    table = res.validate([np.arange(150)]).coefficients
    assert_allclose(table.selected["f[T.v]"], res.params["f[v]"] - res.params["f[u]"])
    assert_allclose(table["median"], table.selected)
    assert not table.not_finite.any()


@pytest.mark.parametrize("fit", [{}, {"groups": "set"}, {"groups": np.arange(150)}])
def test_matched_sets_stay_whole_and_apart(fit):
    data = DATA.assign(set=DATA.index // 3)
    data["case"] = 1 * (data.groupby("set").time.rank("first") == 1)
    first, second = (
        so.phreg("I(2 - case) ~ a + b + c", data, status="case", strata="set", ties=ties)
        .fit(**fit)
        .validate(5, random_state=0)
        for ties in ("breslow", "efron")
    )
    assert_same(first, second, 1e-6)  # With one case in each stratum there are no ties.
    assert "from 50 " in first.notes[0]


def test_failures_are_counted_and_many_give_one_warning():
    res, no_events = ours("logit", DATA).fit(), np.flatnonzero(DATA.yes == 0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = res.validate([no_events, no_events, *draws(3)])
    assert len(caught) == 1 and "failed on 2 of 5 resamples" in str(caught[0].message)
    assert "In 2 of 5 resamples the search failed" in words(found.summary())
    assert_same(found, res.validate(draws(3)))
    with pytest.raises(ValueError, match="failed on every resample.*no events"):
        res.validate([no_events])


def test_more_terms_than_rows_and_an_empty_model():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 41))).add_prefix("x")
    res = so.ols("x40 ~ .", data, penalty=30).fit(sigma=1.0)
    with pytest.warns(so.SelectiveWarning, match="has no slope"):
        found = res.validate(5, random_state=0)
    assert found.coefficients.full.isna().all() and "Its fit failed" in " ".join(found.notes)
    assert found.calibration is None and abs(found.performance.apparent.R2) < 1e-12
    assert len(found.plot().axes) == 1 and "(no term)" in str(found)
    plt.close("all")


def test_the_calibration_curve_of_a_line_is_that_line():
    found = ours("gaussian", outcomes(0, 3000).eval("cost = a + years"), "a + c").fit()
    curves = found.validate(5, random_state=0).calibration
    assert_allclose(curves.apparent, curves.index, atol=0.06)
    assert_allclose(curves.corrected, curves.apparent, atol=0.06)


def test_a_loaded_result_validates_and_a_validation_is_saved(tmp_path):
    res = FITS["quasi"](DATA)
    found = res.validate(4, random_state=1)
    assert_same(found, pickle.loads(pickle.dumps(res)).validate(4, random_state=1))
    found.save(tmp_path / "found.pickle")
    loaded = so.Validation.load(tmp_path / "found.pickle")
    assert_same(found, loaded, 0)
    assert str(loaded) == str(found) and b"pandas" not in pickle.dumps(found)


def test_the_summary_and_the_plot_keep_names_as_text():
    res = so.ols("cost ~ a + b + c", DATA, together={"<b>$x_$": ["a", "b"]}).fit()
    found = res.validate(4, random_state=7)
    text = words(found.summary())
    assert "no confidence interval" in text and "random_state=7" in text
    assert "<b>" not in found._repr_html_() and r"\$x\_\$" in found.summary().as_latex()
    figure = found.plot()
    figure.canvas.draw()
    assert len(figure.axes) == 2
    plt.close("all")


def test_an_interrupt_stops_it():
    calls = []

    def selector(X, y):
        if len(X) < 150:
            calls.append(1)
            raise KeyboardInterrupt
        return ["a"]

    with pytest.raises(KeyboardInterrupt):
        so.from_selector(selector, DATA[[*"abc"]], DATA.cost).fit().validate(3)
    assert calls == [1]


@pytest.mark.parametrize(
    "resamples", [0, 2.5, True, "200", [], [1, 2, 3], [[0, 150]], [[-1]], [[0.0]], [[True] * 150]]
)
def test_bad_resamples_are_refused(resamples):
    with pytest.raises(ValueError, match="resamples must be a whole number"):
        FITS["forward"](DATA).validate(resamples)


def test_what_cannot_be_resampled_is_refused():
    search, crossed = (
        so.ols("cost ~ a + b", DATA),
        np.column_stack([DATA.index % 25, DATA.index // 5]),
    )
    without_rows = search.fit()
    without_rows.remove_data()
    for res, reason in (
        (search.fit(cov_type="HAC", cov_kwds={"maxlags": 2}), "serial errors"),
        (search.fit(cov_type="cluster", cov_kwds={"groups": crossed}), "two ways that cross"),
        (without_rows, "remove_data"),
        (pickle.loads(pickle.dumps(FITS["selector"](DATA))), "needs the selector"),
        (result_of("ordinal"), "generalised linear and Cox"),
    ):
        with pytest.raises(ValueError, match=reason):
            res.validate(2)
