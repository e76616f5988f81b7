"""`simulate`, and through it the validity of each method."""

import sys

import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from samples import mixed, numeric
from scipy import stats

from selective_ols import SelectiveComparison, SelectiveStepwise, simulate
from selective_ols.inference.hypotheses import LinearTests

LEVEL = 1e-3


def one_per_run(frame):
    """Rows of one run are dependent, so tests of uniformity take one at random."""
    return frame.sample(frac=1, random_state=0).drop_duplicates("run")


def is_uniform(pvalues):
    return stats.kstest(pvalues, "uniform").pvalue > LEVEL


@pytest.mark.slow
@pytest.mark.parametrize(
    ("search", "fit"),
    [
        ({}, {"fit_sigma": "known"}),
        ({}, {"fit_sigma": "known", "conditioning": "path"}),
        ({"direction": "both", "criterion": "f"}, {"fit_sigma": "known"}),
        ({"direction": "backward"}, {"fit_sigma": "known", "target": "full"}),
        ({"randomize": 0.25, "random_state": 0}, {"fit_sigma": "known"}),
        ({}, {"fit_sigma": "exact"}),
    ],
    ids=str,
)
def test_null_pvalues_are_uniform_and_naive_ones_are_not(search, fit, monkeypatch):
    # Intervals take most of a run, and this test reads none.
    monkeypatch.setattr(LinearTests, "intervals", lambda self, alpha: np.zeros((len(self.sd), 2)))
    data = mixed(0, 16)
    estimator = SelectiveStepwise("y ~ a + b + c + d + f", data, keep="a", **search)
    runs = simulate(estimator, mean=2 * data.a, sigma=1.5, reps=700, random_state=1, **fit)
    null = runs[~runs.term.isin(["Intercept", "a"])]
    assert_allclose(null.target, 0, atol=1e-12)
    assert is_uniform(one_per_run(null).pvalue) and not is_uniform(one_per_run(null).naive_pvalue)
    if "target" not in fit:
        assert is_uniform(one_per_run(null[null.term == "f"]).term_pvalue)


@pytest.mark.slow
@pytest.mark.parametrize("conditioning", ["model", "hybrid"])
def test_intervals_cover_projections_of_a_wrong_model(conditioning):
    data, mean, sigma = numeric(0, 40, 8)
    options = {"fit_sigma": "known", "conditioning": conditioning, "alpha": 0.2}
    runs = simulate(
        SelectiveStepwise("y ~ .", data),
        mean=mean + data.x5**2,
        sigma=sigma,
        reps=500,
        random_state=2,
        **options,
    )
    runs = one_per_run(runs)
    covered = int(runs.target.between(runs.lower, runs.upper).sum())
    assert stats.binomtest(covered, len(runs), 0.8).pvalue > LEVEL


def test_a_run_equals_a_fit(data):
    weights, formula = 1 + data.d**2, "y ~ a + b + c + f"
    mean = data.a + (data.f == "v") + data.b**2
    search = SelectiveStepwise(formula, data, weights=weights)
    run = simulate(search, mean=mean, sigma=2, reps=4, random_state=5, alpha=0.1).query("run == 3")
    stream = np.random.SeedSequence(5, spawn_key=(3,)).spawn(2)[0]
    y = mean + 2 * np.random.default_rng(stream).standard_normal(90) / np.sqrt(weights)
    res = SelectiveStepwise(formula, data.assign(y=y), weights=weights).fit()
    assert list(run.coefficient) == list(res.params.index)
    assert_allclose(run.target, res.model.pinv_wexog @ (mean * np.sqrt(weights)))
    assert_allclose(run.estimate, res.params)
    for prefix, fit in (("", res), ("naive_", res.naive)):
        expected = np.column_stack([fit.pvalues, fit.conf_int(0.1)])
        assert_allclose(run[[prefix + c for c in ("pvalue", "lower", "upper")]], expected, 1e-6)


def study(n_jobs):
    squash = lambda x: np.tanh(x)  # noqa: E731, F841
    formulas = ["y ~ squash(a)", "y ~ bs(a, df=4) + f", "y ~ a + b + c"]
    search = SelectiveComparison(formulas, mixed(0), randomize=0.5).then(direction="both")
    return simulate(search, mean=1, sigma=1, reps=60, random_state=3, n_jobs=n_jobs)


@pytest.mark.slow
def test_results_do_not_depend_on_n_jobs():
    pd.testing.assert_frame_equal(study(2), study(1), check_exact=True)


@pytest.mark.slow
def test_dask_backend():
    from distributed import Client

    local = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "dashboard_address": None,
        "host": "127.0.0.1",
    }
    with Client(**local) as client, joblib.parallel_backend("dask"):
        found = study(-1)
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(executed.values()) > 0
    pd.testing.assert_frame_equal(found, study(1), check_exact=True)


def test_errors(data, monkeypatch):
    search = SelectiveStepwise("y ~ a", data)
    with pytest.raises(TypeError, match="before .fit"):
        simulate(search.fit(), mean=0, sigma=1)
    for options in ({"mean": [1, 2]}, {"sigma": 0}, {"reps": 0}, {"target": "all"}):
        with pytest.raises(ValueError, match=next(iter(options))):
            simulate(search, **{"mean": 0, "sigma": 1, **options})
    monkeypatch.setitem(sys.modules, "joblib", None)
    assert len(simulate(search, mean=0, sigma=1, reps=2)) >= 2
    with pytest.raises(ImportError, match=r"pip install joblib.*\[parallel\]"):
        simulate(search, mean=0, sigma=1, n_jobs=2)


def test_the_full_models_naive_intervals_under_a_cov_type(data):
    formula = "y ~ a + b + c + d + f"
    search = SelectiveStepwise(formula, data, criterion="bic")
    options = {"errors": lambda rng: data.y.to_numpy(), "cov_type": "HC1", "target": "full"}
    run = simulate(search, mean=0, sigma=1, reps=1, **options).set_index("coefficient")
    expected = smf.ols(formula, data).fit(cov_type="HC1").conf_int()
    assert len(run) < len(expected)
    assert_allclose(run[["naive_lower", "naive_upper"]], expected.loc[run.index])
