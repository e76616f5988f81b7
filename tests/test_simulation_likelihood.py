"""`simulate` for likelihoods, against public fits, known moments and statsmodels."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import selective_ols as so
from selective_ols import progress, simulate
from selective_ols.simulation.likelihood import truth_of
from selective_ols.simulation.truth.base import Assumptions
from selective_ols.simulation.truth.cox import ObservedCensoring

families, LOG = sm.families, sm.families.links.Log()
N, SEED = 150, 4
pytestmark = pytest.mark.filterwarnings("ignore::selective_ols.SelectiveWarning")


def sample(n=N):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=list("abc"))
    data["b"] += data.a / 2
    data["f"] = rng.choice(list("uvw"), n)
    data["w"] = rng.integers(2, 9, n)
    data["yes"] = rng.integers(0, 2, n)
    data["k"] = rng.binomial(data.w, 0.4)
    data["rest"] = data.w - data.k
    data["share"] = data.k / data.w
    data["entry"] = rng.uniform(0, 1, n)
    data["t"] = data.entry + rng.exponential(1, n)
    return data


DATA = sample()
ETA = 0.7 * DATA.a - 0.4 * DATA.b + 0.6 * (DATA.f == "v")
CHANCE, LEVEL = special.expit(ETA), np.exp(ETA)


def glm(family, response="t", **options):
    return lambda d, **more: so.glm(
        f"{response} ~ a + b + c + f", d, family=family, **options, **more
    )


def model(function, response, **options):
    return lambda d, **more: function(f"{response} ~ a + b + c + f", d, **options, **more)


def draw_yes(rng):
    return {"yes": rng.binomial(1, CHANCE)}


def draw_groups(rng):
    k = rng.binomial(DATA.w, CHANCE)
    return {"k": k, "rest": DATA.w - k, "share": k / DATA.w}


def draw_times(rng):
    times = DATA.entry + rng.exponential(1 / LEVEL)
    return {"t": np.minimum(times, 2), "yes": (times <= 2) * 1}


CASES = {
    "logit": (model(so.logit, "yes"), {"mean": CHANCE}, draw_yes, {"conditioning": "path"}),
    "probit": (model(so.probit, "yes", refit=False), {"mean": CHANCE}, draw_yes, {}),
    "grouped": (
        glm(families.Binomial(), "k + rest"),
        {"mean": CHANCE},
        draw_groups,
        {"scale": "X2"},
    ),
    "shares": (
        glm(families.Binomial(), "share", var_weights="w"),
        {"mean": CHANCE},
        draw_groups,
        {},
    ),
    "poisson": (
        model(so.poisson, "k", exposure="w"),
        {"mean": DATA.w * LEVEL},
        lambda rng: {"k": rng.poisson(DATA.w * LEVEL)},
        {"cov_type": "HC3"},
    ),
    "negativebinomial": (
        model(so.negativebinomial, "k"),
        {"mean": 3 * LEVEL, "dispersion": 0.5},
        lambda rng: {"k": rng.poisson(rng.gamma(2, 1.5 * LEVEL))},
        {},
    ),
    "gamma": (
        glm(families.Gamma(LOG)),
        {"mean": LEVEL, "dispersion": 0.25},
        lambda rng: {"t": rng.gamma(4, LEVEL / 4)},
        {},
    ),
    "cox": (
        model(so.phreg, "t", status="yes", entry="entry", criterion="bic"),
        {"mean": 1 / LEVEL, "censoring": 2},
        draw_times,
        {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(N) // 3}},
    ),
}


def streams(run):
    outcomes, noise = np.random.SeedSequence(SEED, spawn_key=(run,)).spawn(2)
    return np.random.default_rng(outcomes), int(noise.generate_state(1, np.uint64)[0])


def assert_same(run, res, alpha=0.05):
    names = [name for name in res.params.index if name != "alpha"]
    assert list(run.coefficient) == names
    assert_allclose(run.estimate, res.params[names], 1e-6)
    for prefix, fit in (("", res), ("naive_", res.naive)):
        expected = np.column_stack([fit.pvalues, fit.conf_int(alpha)])[: len(names)]
        assert_allclose(run[[prefix + c for c in ("pvalue", "lower", "upper")]], expected, 1e-6)
    slopes = run[run.term != "Intercept"]
    assert_allclose(slopes.term_pvalue, res.term_tests().pvalue[slopes.term], 1e-6)


@pytest.mark.parametrize("case", CASES)
def test_a_run_equals_a_fit(case):
    make, truth, draw, fit = CASES[case]
    runs = simulate(make(DATA), reps=2, random_state=SEED, alpha=0.1, **truth, **fit)
    res = make(DATA.assign(**draw(streams(1)[0]))).fit(**fit)
    assert_same(runs.query("run == 1"), res, 0.1)


def test_each_randomised_run_has_noise_of_its_own():
    make = model(so.logit, "yes", randomize=0.5)
    runs = simulate(make(DATA), mean=CHANCE, reps=2, random_state=SEED)
    rng, seed = streams(1)
    assert_same(runs.query("run == 1"), make(DATA.assign(**draw_yes(rng)), random_state=seed).fit())


def test_the_full_model_as_the_target():
    make, mean = model(so.logit, "yes"), special.expit(ETA + DATA.c**2 / 3)
    run = simulate(make(DATA), mean=mean, reps=1, random_state=SEED, target="full")
    drawn = DATA.assign(yes=streams(0)[0].binomial(1, mean), mean=mean)
    expected = make(drawn).fit().full_model_inference()
    assert list(run.coefficient) == list(expected.index) != []
    assert_allclose(run[list(expected)], expected, 1e-6)
    naive = smf.logit("yes ~ a + b + c + f", drawn).fit(disp=False)
    assert_allclose(run.naive_pvalue, naive.pvalues[expected.index], 1e-6)
    true = smf.glm("mean ~ a + b + c + f", drawn, family=families.Binomial()).fit()
    assert_allclose(run.target, true.params[expected.index], atol=1e-7)


@pytest.mark.parametrize(
    ("family", "truth", "variance"),
    [
        (families.Binomial(), {}, 0.3 * 0.7),
        (families.Poisson(), {}, 0.3),
        (families.NegativeBinomial(alpha=2.0), {}, 0.3 + 2 * 0.3**2),
        (families.NegativeBinomial(alpha=2.0), {"dispersion": 5}, 0.3 + 5 * 0.3**2),
        (families.Gaussian(), {"sigma": 3}, 9),
        (families.Gamma(LOG), {"dispersion": 0.5}, 0.5 * 0.3**2),
        (families.InverseGaussian(LOG), {"dispersion": 2}, 2 * 0.3**3),
        (families.Tweedie(var_power=1.3), {"dispersion": 2}, 2 * 0.3**1.3),
    ],
)
def test_moments_of_the_draws(family, truth, variance):
    search = so.glm("I(t / 20) ~ a", DATA, family=family, var_weights="w")
    law = truth_of(search._source.likelihood, Assumptions(np.full(N, 0.3), **truth))
    rng = np.random.default_rng(1)
    draws = np.array([law.draw(rng).y for _ in range(300)])
    standard = ((draws - 0.3) * np.sqrt(DATA.w.to_numpy() / variance)).ravel()
    assert stats.ttest_1samp(standard, 0).pvalue > 1e-4
    assert stats.ttest_1samp(standard**2, 1).pvalue > 1e-4


@pytest.mark.parametrize(
    ("family", "response", "by_row", "truth"),
    [
        (families.Binomial(families.links.Probit()), "k + rest", {}, {"mean": CHANCE}),
        (families.Poisson(), "k", {"exposure": DATA.w}, {"mean": DATA.w * LEVEL}),
        (families.Poisson(), "share", {"var_weights": DATA.w}, {"mean": LEVEL}),
        (families.Gamma(LOG), "t", {"offset": DATA.entry}, {"mean": LEVEL, "dispersion": 0.3}),
        (families.Gaussian(), "t", {}, {"mean": LEVEL, "sigma": 2}),
    ],
)
def test_targets_are_fits_to_the_true_mean(family, response, by_row, truth):
    search = so.glm(f"{response} ~ a + c + f", DATA, family=family, **by_row)
    weights = {"var_weights": DATA.w} if "+" in response else by_row
    for _, run in simulate(search, reps=3, random_state=SEED, **truth).groupby("run"):
        terms = " + ".join(run.term.unique()).replace("Intercept", "1")
        oracle = smf.glm(f"m ~ {terms}", DATA.assign(m=truth["mean"]), family=family, **weights)
        assert_allclose(run.target, oracle.fit(tol=1e-13).params[run.coefficient], atol=1e-6)


@pytest.mark.parametrize("alpha", [0, 0.5])
def test_negative_binomial_targets_maximise_the_expected_likelihood(alpha):
    mean, counts = 2 * LEVEL.to_numpy()[:, None], np.arange(250)
    law = stats.nbinom(1 / alpha, 1 / (1 + alpha * mean)) if alpha else stats.poisson(mean)
    chances, b = law.pmf(counts), DATA.b.to_numpy()[:, None]

    def scores(params):
        fitted, size = np.exp(params[0] + params[1] * b), np.exp(params[2])
        slopes = (counts - fitted) / (size + fitted)
        of_size = special.digamma(counts + size) - special.digamma(size) - np.log1p(fitted / size)
        return [np.sum(chances * score) for score in (slopes, slopes * b, of_size - slopes)]

    search = so.negativebinomial("k ~ b", DATA, keep="b")
    run = simulate(search, mean=mean[:, 0], dispersion=alpha, reps=1, random_state=SEED)
    assert_allclose(run.target, optimize.fsolve(scores, [1, 0, 0])[:2], atol=1e-6)


@pytest.mark.parametrize("censoring", [None, np.inf, DATA.entry + DATA.w / 4])
def test_cox_targets_of_a_true_model_are_its_coefficients(censoring):
    by_row = {"status": "yes", "entry": "entry", "strata": "f", "offset": DATA.w / 5}
    search = so.phreg("t ~ a + b + c", DATA, keep=["a", "b", "c"], **by_row)
    mean = np.exp(-ETA - DATA.w / 5)
    run = simulate(search, mean=mean, censoring=censoring, reps=1, random_state=SEED)
    assert_allclose(run.target, [0.7, -0.4, 0], atol=1e-7)


@pytest.mark.parametrize("censoring", [None, 1.5])
def test_the_cox_target_of_a_wrong_model_is_what_a_large_sample_finds(censoring):
    large = sample(15_000)
    search = so.phreg("t ~ a", large, status="yes", entry="entry", keep="a")
    mean = np.exp(-large.a - 1.5 * large.c)
    run = simulate(search, mean=mean, censoring=censoring, reps=1, random_state=SEED).iloc[0]
    assert abs(run.estimate - run.target) < 4 * run.sd < (1 - run.target) / 5


def test_default_censoring_follows_kaplan_meier():
    # Of the five at risk of censoring at 2, one is censored; at 3, one of four.
    durations, status = np.array([1.0, 2, 2, 3, 4, 5, 6]), np.array([1, 1, 0, 0, 1, 1, 1])
    censoring = ObservedCensoring(np.tile(durations, 3000), np.tile(status, 3000))
    times, counts = np.unique(censoring.draw(np.random.default_rng(0)), return_counts=True)
    assert list(times) == [2, 3, 6]
    assert stats.chisquare(counts, 21_000 * np.array([0.2, 0.2, 0.6])).pvalue > 1e-4
    assert_allclose(censoring.followed(np.array([1, 2.5, 6])), [1, 2.4, 4.6])


def test_aliased_and_infinite_coefficients_have_no_row():
    data = DATA.assign(twin=2 * DATA.c, rare=(np.arange(N) == 0) * 1)
    terms = ["a", "c", "twin", "rare"]
    search = so.logit("yes ~ " + " + ".join(terms), data, keep=terms)
    with pytest.warns(so.SelectiveWarning, match="In 2 of 2 runs: .* separation in rare"):
        runs = simulate(search, mean=special.expit(DATA.a), reps=2, random_state=SEED)
    assert list(runs.coefficient) == ["Intercept", "a"] * 2
    assert_allclose(runs.target, [0, 1] * 2, atol=1e-7)


def test_refusals_and_cautions_are_counted_by_kind():
    search = so.poisson("k ~ a", DATA, keep="a")
    events = np.array([streams(run)[0].poisson(np.full(N, 0.012)).sum() for run in range(20)])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        runs = simulate(search, mean=0.012, reps=20, random_state=SEED)
    messages = [str(warning.message) for warning in caught]
    (refused,) = (message for message in messages if "no events" in message)
    (few,) = (message for message in messages if "events per column" in message)
    assert refused.startswith(f"In {np.sum(events == 0)} of 20 runs the fit was refused")
    assert few.startswith(f"In {np.sum((events > 0) & (events < 3))} of 20 runs: ")
    assert set(runs.run) == set(np.flatnonzero(events))
    with pytest.raises(ValueError, match="refused in every run.*no events"):
        simulate(search, mean=1e-12, reps=2)


def test_results_do_not_depend_on_n_jobs(monkeypatch):
    import joblib

    monkeypatch.setattr("selective_ols.runs._RUNS_PER_TASK", 2)
    search = so.phreg("t ~ a + b + c", DATA, status="yes", strata="f", randomize=0.3)
    options = {"mean": 1 / LEVEL, "reps": 4, "random_state": SEED}
    with joblib.parallel_backend("threading"):
        shared = simulate(search, n_jobs=2, **options)
    pd.testing.assert_frame_equal(shared, simulate(search, **options), check_exact=True)


def test_each_run_is_a_request_of_its_own(monkeypatch):
    blamed = []
    monkeypatch.setattr(progress._Request, "blame", lambda self, *advice: blamed.append(self))
    simulate(so.logit("yes ~ a + b", DATA), mean=CHANCE, reps=3, random_state=SEED)
    assert len(set(blamed)) == 3


LOGIT, COX = model(so.logit, "yes"), model(so.phreg, "t", entry="entry")


@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (LOGIT, {"mean": 1}, "mean must be above 0 and below 1"),
        (LOGIT, {"sigma": 1}, "sigma has no meaning"),
        (LOGIT, {"dispersion": 1}, "dispersion has no meaning"),
        (LOGIT, {"censoring": 1}, "censoring has no meaning"),
        (LOGIT, {"errors": lambda rng: 0}, "errors is for linear"),
        (LOGIT, {"fit_sigma": "known"}, "fit_sigma is for linear"),
        (LOGIT, {"scale": 2}, "scale has no meaning"),
        (model(so.poisson, "k"), {"mean": ETA}, "mean must be above 0 for"),
        (model(so.negativebinomial, "k"), {}, "dispersion is needed"),
        (glm(families.Gamma(LOG)), {}, "dispersion is needed"),
        (glm(families.Gamma(LOG)), {"dispersion": 0}, "dispersion must be"),
        (glm(families.Gaussian()), {}, "sigma is needed"),
        (glm(families.Tweedie(var_power=2.5)), {"dispersion": 1}, "cannot draw"),
        (glm(families.Poisson(), "k", freq_weights="w"), {}, "freq_weights.*repeat"),
        (glm(families.Binomial(), "yes", var_weights="t"), {}, "whole number of trials"),
        (glm(families.Binomial(), "k + rest", var_weights="w"), {}, "trials of its own"),
        (COX, {"mean": 0}, "mean must be above 0"),
        (COX, {"censoring": 0.5}, "censoring must be above 0 and any entry"),
        (model(so.ols, "t"), {"sigma": 1, "dispersion": 1}, "dispersion has no meaning"),
        (model(so.ols, "t"), {"sigma": 1, "scale": 1}, "use fit_sigma"),
    ],
)
def test_errors(make, options, message):
    with pytest.raises(ValueError, match=message):
        simulate(make(DATA), **{"mean": 0.5, "reps": 1, **options})
