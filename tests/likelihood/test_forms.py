"""The same data in another form give the same answer."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from outcome_samples import MODELS, F, ours, outcomes

import selective_ols as so

pytestmark = pytest.mark.filterwarnings("ignore::selective_ols.SelectiveWarning")

RIGHT = "a + b + c + f"
seeds = st.integers(0, 10_000)
SCREEN = {"direction": "screen", "criterion": "lrt", "alpha_enter": 0.4}
searches = st.sampled_from(
    [
        {},
        {"direction": "backward"},
        {"direction": "both", "criterion": "lrt"},
        {"keep": "."},
        SCREEN,
    ]
)
few = settings(max_examples=4)


def assert_same(one, other, units=1.0, rtol=1e-4):
    """`units` turns the coefficients of `one` into those of `other`."""
    assert list(one.params.index) == list(other.params.index)
    errors = other.bse.to_numpy()
    assert_allclose(one.params * units / errors, other.params / errors, 0, 2 * rtol)
    assert_allclose(one.bse * units, other.bse, 2 * rtol)
    assert_allclose(one.pvalues, other.pvalues, 10 * rtol, 1e-10)
    ends = one.conf_int().mul(units, axis=0).div(errors, axis=0)
    assert_allclose(ends, other.conf_int().div(errors, axis=0), 10 * rtol, 10 * rtol)
    assert_allclose(one.llr_pvalue, other.llr_pvalue, 10 * rtol, 1e-10)


@pytest.mark.parametrize("model", MODELS)
@given(seeds, searches, st.tuples(*[st.sampled_from([-9, -4, 0, 5, 9])] * 3))
@few
def test_units_and_order_of_rows(model, seed, search, powers):
    data, scales = outcomes(seed, 150), dict(zip("abc", 10.0 ** np.array(powers), strict=True))
    other = data.assign(**{k: data[k] * v for k, v in scales.items()})
    other = other.sample(frac=1, random_state=seed)
    first, second = (ours(model, frame, RIGHT, **search).fit() for frame in (data, other))
    assert_same(second, first, np.array([scales.get(name, 1) for name in first.params.index]))
    assert second.aic == pytest.approx(first.aic)


def coarse(seed):
    """Few distinct rows, so that grouping merges many."""
    data = outcomes(seed, 400)
    return data.assign(a=data.a.round(), b=np.sign(data.b), c=np.sign(data.c), firm=data.index % 25)


@pytest.mark.parametrize("link", [F.links.Logit(), F.links.CLogLog()], ids=["logit", "cloglog"])
@given(seeds, searches)
@few
def test_grouped_weighted_and_expanded_yes_no(link, seed, search):
    data, options = coarse(seed), {"family": F.Binomial(link), **search}
    cells = data.groupby([*"abcf"], as_index=False).yes.agg(s="sum", n="size")
    copies = data.groupby([*"abcf", "yes"], as_index=False).size()
    expanded = so.glm(f"yes ~ {RIGHT}", data, **options).fit()
    counts = so.glm(f"s + I(n - s) ~ {RIGHT}", cells, **options)
    shares = so.glm(f"I(s / n) ~ {RIGHT}", cells, var_weights="n", **options)
    weighted = so.glm(f"yes ~ {RIGHT}", copies, freq_weights="size", **options)
    for form in (counts, shares, weighted):
        assert_same(form.fit(), expanded)
    assert weighted.fit().aic == pytest.approx(expanded.aic)
    for fit in ({"scale": "X2"}, {"scale": "dev"}, {"cov_type": "HC3"}):
        first, second = counts.fit(**fit), shares.fit(**fit)
        assert_same(first, second)
        assert_allclose([first.aic, first.llnull], [second.aic, second.llnull])
        assert_allclose(first.resid_working, second.resid_working, 1e-4, 1e-5)


@given(seeds, searches)
@few
def test_summed_counts_rates_and_offsets(seed, search):
    data = coarse(seed)
    cells = data.groupby([*"abcf"], as_index=False)[["count", "years"]].sum()
    rows = so.poisson(f"count ~ {RIGHT}", data, exposure="years", **search).fit()
    rates = f"I(count / years) ~ {RIGHT}"
    criteria = []
    for form in (
        so.poisson(f"count ~ {RIGHT}", cells, offset=np.log(cells.years), **search),
        so.glm(f"count ~ {RIGHT}", cells, family=F.Poisson(), exposure="years", **search),
        so.glm(rates, cells, family=F.Poisson(), var_weights="years", **search),
    ):
        res = form.fit()
        assert_allclose([res.params, res.bse], [rows.params, rows.bse], 1e-4)
        assert_allclose(res.conf_int(), rows.conf_int(), 1e-3, 1e-5)
        criteria.append(res.aic)
    assert_allclose(criteria, criteria[0])


@pytest.mark.parametrize(
    ("response", "family"),
    [("yes", F.Binomial()), ("count", F.Poisson()), ("cost", F.Gamma(F.links.Log()))],
    ids=["binomial", "poisson", "gamma"],
)
@given(seeds, searches, st.sampled_from(["nonrobust", "HC1", "HC3", "cluster"]))
@few
def test_copies_of_rows(response, family, seed, search, cov_type):
    data = outcomes(seed, 120).assign(firm=np.arange(120) // 4)
    formula, repeated = f"{response} ~ {RIGHT}", data.loc[data.index.repeat(data.copies)]
    fit = {"cov_type": cov_type, "cov_kwds": {"groups": "firm"} if cov_type == "cluster" else None}
    weighted = so.glm(formula, data, family=family, freq_weights="copies", **search).fit(**fit)
    assert_same(weighted, so.glm(formula, repeated, family=family, **search).fit(**fit))


@given(seeds, searches, st.sampled_from(["breslow", "efron"]), st.booleans())
@example(0, SCREEN, "efron", False)
@settings(max_examples=10)
def test_follow_up_split_into_rows(seed, search, ties, clustered):
    data = outcomes(seed, 120).assign(id=np.arange(120), start=0.0)
    # The cuts fall on event times, and carry the rounding error of a change of unit.
    cut = np.floor(data.time * np.random.default_rng(seed).uniform(size=120))
    early = data.assign(time=cut * 0.1, dead=0)[cut > 0]
    split = pd.concat([early, data.assign(start=cut / 10, time=data.time / 10)])
    options = {"status": "dead", "strata": "site", "ties": ties, **search}
    fit = {"groups": "id"} if clustered else {}
    whole = so.phreg(f"time ~ {RIGHT}", data, **options).fit(**fit)
    rows = so.phreg(f"time ~ {RIGHT}", split, entry="start", **options).fit(**fit)
    assert_same(rows, whole)
    assert_allclose([rows.aic, rows.bic], [whole.aic, whole.bic])
    by_subject = pd.Series(rows.martingale_residuals).groupby(split.id.to_numpy()).sum()
    assert_allclose(by_subject, whole.martingale_residuals, atol=1e-6)
    new = {"exog": data.head(6), "pred_type": "surv"}
    assert_allclose(
        rows.predict(endog=data.time.head(6) / 10, **new).predicted_values,
        whole.predict(endog="time", **new).predicted_values,
        1e-6,
    )


@pytest.mark.parametrize("model", MODELS)
@given(seeds, st.sampled_from(["forward", "backward"]))
@settings(max_examples=2)
def test_a_factor_in_place_of_the_intercept(model, seed, direction):
    data, options = outcomes(seed, 150), {"keep": "f", "direction": direction}
    first, second = (ours(model, data, r, **options).fit() for r in (RIGHT, f"0 + {RIGHT}"))
    slopes = [name for name in "abc" if name in first.params]
    assert_allclose(second.conf_int().loc[slopes], first.conf_int().loc[slopes], 1e-4, 1e-6)
    assert_allclose([second.llr_pvalue, second.aic], [first.llr_pvalue, first.aic], 1e-4)


@pytest.mark.parametrize("keep", [None, "."])
@pytest.mark.parametrize("model", ["logit", "poisson", "gamma"])
def test_without_a_constant_every_coefficient_is_tested(model, keep):
    res = ours(model, outcomes(), "0 + a", keep=keep, penalty=1e-3).fit()
    assert res.k_constant == 0
    assert res.llr_pvalue == pytest.approx(res.pvalues["a"], rel=1e-6)


@pytest.mark.parametrize("model", MODELS)
@given(seeds, searches, st.booleans())
@settings(max_examples=3)
def test_fresh_copied_loaded_and_without_rows(model, seed, search, clustered):
    data = outcomes(seed, 120).assign(firm=np.arange(120) // 6)
    fit = {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}, "use_t": True}
    res = ours(model, data, RIGHT, **search).fit(**(fit if clustered else {}))
    bare = copy.deepcopy(res)
    bare.remove_data()
    for again in (
        copy.copy(res),
        pickle.loads(pickle.dumps(res)),
        pickle.loads(pickle.dumps(bare)),
    ):
        assert_same(again, res, rtol=1e-12)
        assert_allclose(again.naive.conf_int(), res.naive.conf_int())
        assert str(again.summary(naive=True)) == str(res.summary(naive=True))
        assert (again.use_t, again.bic, again.df_resid) == (res.use_t, res.bic, res.df_resid)


def test_one_family_object_serves_several_models():
    data, family = outcomes(), F.Binomial()
    grouped = so.glm("hits + misses ~ a", data, family=family).fit()
    binary = so.glm("yes ~ a", data.head(200), family=family).fit()
    assert binary.llf == pytest.approx(so.logit("yes ~ a", data.head(200)).fit().llf)
    assert grouped.resid_deviance @ grouped.resid_deviance == pytest.approx(grouped.deviance)


def test_a_variance_of_ones_own_survives_saving():
    family = F.Poisson()
    family.variance = F.varfuncs.Power(1.5)
    search = so.glm("count ~ a + b", outcomes(), family=family)
    res, usual = search.fit(scale="X2"), so.glm("count ~ a + b", outcomes(), family=F.Poisson())
    assert_same(pickle.loads(pickle.dumps(search)).fit(scale="X2"), res)
    assert_allclose(pickle.loads(pickle.dumps(res)).resid_pearson, res.resid_pearson)
    assert res.scale != pytest.approx(usual.fit(scale="X2").scale, rel=1e-3)
