"""The partial likelihood against its definition, and Cox predictions."""

import pickle
import warnings

import mpmath
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from outcome_samples import ours, outcomes, words

import selective_ols as so
from selective_ols.likelihood.cox.risk_sets import Hazards, RiskSets


def by_definition(predictor, time, status, entry, strata, efron):
    total = mpmath.mpf(0)
    for moment, stratum in {(t, s) for t, s, d in zip(time, strata, status, strict=True) if d}:
        at_risk = (strata == stratum) & (entry < moment) & (moment <= time)
        tied = at_risk & (time == moment) & (status == 1)
        risk, own = (sum(map(mpmath.exp, predictor[rows])) for rows in (at_risk, tied))
        shares = [mpmath.mpf(k) / tied.sum() if efron else 0 for k in range(tied.sum())]
        total += sum(predictor[tied]) - sum(mpmath.log(risk - share * own) for share in shares)
    return total


@given(st.integers(0, 10_000), st.booleans(), st.sampled_from([0.5, 40.0]))
def test_the_likelihood_and_its_derivatives(seed, efron, spread):
    """A spread of 40 gives hazards so unequal that running totals would cancel."""
    rng = np.random.default_rng(seed)
    entry = rng.integers(0, 5, 16).astype(float)
    time, strata = entry + rng.integers(1, 5, 16), rng.integers(0, 2, 16)
    status, x, predictor = rng.random(16) < 0.8, rng.normal(size=16), spread * rng.normal(size=16)
    sets = RiskSets(time, status, entry, strata, "efron" if efron else "breslow")
    (hazards,) = Hazards.at(sets, predictor[:, None])

    def along(t):
        return by_definition(predictor + t * x.astype(object), time, status, entry, strata, efron)

    with mpmath.workdps(30):
        expected = [float(value) for value in mpmath.diffs(along, 0, 2)]
    found = (
        hazards.log_likelihood[0],
        hazards.martingale_residuals[:, 0] @ x,
        -hazards.information(x[:, None])[0, 0],
    )
    assert_allclose(found, expected, 1e-9, 1e-10)
    assert hazards.score_residuals(x[:, None]).sum() == pytest.approx(expected[1], abs=1e-9)


def test_a_row_without_follow_up_is_left_out():
    data = outcomes()
    data.loc[:4, "begin"] = data.time
    with pytest.warns(so.DataWarning, match="5 of 300 rows left out, because entry equals time"):
        res = ours("cox strata", data).fit()
    assert_allclose(res.conf_int(), ours("cox strata", data[5:]).fit().conf_int())


def test_new_rows_in_the_first_argument():
    data = outcomes()
    res = ours("cox", data, "a + b", keep=".").fit()
    expected = data[["a", "b"]].head(2) @ res.params
    for new in (data.head(2), data.head(2).to_dict("list"), data.head(2).to_dict("records")):
        assert_allclose(res.predict(new).predicted_values, expected)
    assert_allclose(res.predict(data.iloc[0]).predicted_values, expected[:1])
    one_column = ours("cox", data, "a").fit()
    assert_allclose(
        one_column.predict(data.a + 9).predicted_values, (data.a + 9) * one_column.params.a
    )
    at_three = res.predict(exog=data.head(2), endog=3, pred_type="surv").predicted_values
    assert_allclose(res.predict(data.head(2), endog=3, pred_type="surv").predicted_values, at_three)
    arrays = data[["a", "b"]].to_numpy(), data.a.to_numpy(), [1, 2]
    for fit, new in (*((res, array) for array in arrays), (res.naive, data)):
        with pytest.raises(ValueError, match="write exog="):
            fit.predict(new)


def test_survival_by_stratum():
    data = outcomes().assign(year=lambda d: 2000 + d.a)
    data.loc[data.g == "n", "dead"] *= data.site
    res = so.phreg("time ~ year + b", data, "dead", strata=["site", "g"], keep=".").fit()
    loaded = pickle.loads(pickle.dumps(res))
    cumulative = res.predict(pred_type="cumhaz").predicted_values
    assert_allclose(data.dead - cumulative, loaded.martingale_residuals, atol=1e-9)
    assert not cumulative[(data.g == "n") & (data.site == 0)].any()
    new = data.tail(9)
    for strata in (
        None,
        ["site", "g"],
        new[["site", "g"]],
        list(zip(new.site, new.g, strict=True)),
    ):
        found = loaded.predict("time", new, strata, pred_type="surv").predicted_values
        assert_allclose(found, np.exp(-cumulative[-9:]))
    with pytest.raises(ValueError, match="labels that the fit does not know"):
        res.predict(5, new.assign(site=7), pred_type="surv")
    with pytest.raises(ValueError, match="strata="):
        res.predict(5, new[["year", "b"]], pred_type="surv")
    assert "Strata: site, g" in words(res.summary())


def test_the_members_that_are_still_statsmodels():
    data = outcomes()
    res = ours("cox", data, keep=".").fit()
    plain = smf.phreg(res.selected_formula, data, status="dead").fit()
    assert_allclose(res.get_distribution().mean(), plain.get_distribution().mean())
    assert_allclose(res.weighted_covariate_averages[0], plain.weighted_covariate_averages[0])
    assert str(res.naive.summary()) == str(plain.summary())
    assert_allclose(pickle.loads(pickle.dumps(res.naive)).martingale_residuals.sum(), 0, atol=1e-9)


@pytest.mark.parametrize("method", ["newton", "bfgs", "nm"])
def test_a_fit_that_has_not_converged_is_refused(method):
    with pytest.raises(ValueError, match="does not converge.*maxiter"):
        ours("cox", outcomes()).fit(method=method, maxiter=1)


def test_groups_is_a_cluster_covariance():
    data = outcomes()[[*"abc", "time", "dead"]].assign(firm=np.arange(300) % 30)
    search = so.phreg("time ~ .", data, "dead")
    res = search.fit(groups="firm")
    same = search.fit(cov_type="cluster", cov_kwds={"groups": "firm", "use_correction": False})
    assert_allclose([res.bse, res.pvalues], [same.bse, same.pvalues])
    assert "firm" not in words(res.summary()).split("Terms left out")[1]
    with pytest.raises(ValueError, match="not both"):
        search.fit(groups="firm", cov_type="HC0")


def test_hc0_warns_if_a_subject_has_several_rows():
    data = outcomes(n=120).assign(id=np.arange(120), start=0.0)
    early = data.assign(time=data.time / 2, dead=0)
    split = pd.concat([early, data.assign(start=data.time / 2)])
    search = so.phreg("time ~ a + b + c", split, status="dead", entry="start")
    with pytest.warns(so.DataWarning, match="If a subject has several rows"):
        search.fit(cov_type="HC0")
    advised = search.fit(cov_type="cluster", cov_kwds={"groups": "id", "use_correction": False})
    whole = so.phreg("time ~ a + b + c", data, status="dead", entry="start")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert_allclose(advised.bse, whole.fit(cov_type="HC0").bse, 1e-6)
