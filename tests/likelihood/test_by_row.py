"""Values by row reach the right rows, and the advice on them is right when followed."""

import re
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from outcome_samples import F, outcomes, words
from scipy import stats

import selective_ols as so

pytestmark = pytest.mark.filterwarnings("ignore:.*(overdispersed|half an sd)")

CALLS = {
    "exposure": ("years", lambda d, v: so.poisson("count ~ a + b", d, exposure=v).fit()),
    "offset": ("years", lambda d, v: so.logit("yes ~ a + b", d, offset=v).fit()),
    "weights": ("years", lambda d, v: so.wls("cost ~ a + b", d, weights=v).fit()),
    "var_weights": ("years", lambda d, v: so.glm("cost ~ a + b", d, var_weights=v).fit()),
    "freq_weights": ("copies", lambda d, v: so.glm("cost ~ a + b", d, freq_weights=v).fit()),
    "status": ("dead", lambda d, v: so.phreg("time ~ a + b", d, v).fit()),
    "entry": ("begin", lambda d, v: so.phreg("time ~ a + b", d, entry=v).fit()),
    "strata": ("site", lambda d, v: so.phreg("time ~ a + b", d, strata=v).fit()),
    "groups": ("firm", lambda d, v: so.phreg("time ~ a + b", d).fit(groups=v)),
}


@pytest.fixture
def gappy():
    data = outcomes().assign(firm=np.arange(300) // 5)
    return data.assign(a=data.a.mask(data.index % 17 == 0))


@pytest.mark.parametrize("argument", CALLS)
def test_no_pairing_by_position_in_silence(gappy, argument):
    column, call = CALLS[argument]
    shuffled = gappy.sort_values("b")
    expected = call(gappy, column).conf_int()
    with pytest.warns(so.DataWarning, match=f"{argument} has the data's labels in another order"):
        assert_allclose(call(shuffled, gappy[column]).conf_int(), expected, 1e-6)

    twice = gappy.set_axis(np.arange(300) % 150)
    with warnings.catch_warnings():
        warnings.simplefilter("error", so.DataWarning)
        for values in (twice[column], twice[column].to_numpy(), twice[column].tolist()):
            assert_allclose(call(twice, values).conf_int(), expected, 1e-6)
    with pytest.raises(ValueError, match=f"index of {argument} does not match"):
        call(twice.sort_values("b"), twice[column])
    for frame in (twice, gappy.set_axis(gappy.index * 2)):
        with pytest.warns(so.DataWarning, match=f"{argument} is not the data's.*by position"):
            assert_allclose(call(frame, gappy[column]).conf_int(), expected, 1e-6)


@pytest.mark.parametrize("argument", list(CALLS)[:7])
def test_a_duration_is_refused_and_its_remedy_works(gappy, argument):
    column, call = CALLS[argument]
    duration = pd.to_timedelta(gappy[column], unit="D")
    forms = duration, duration.to_numpy(), list(duration), duration + pd.Timestamp("2020")
    for values in (*forms, duration.astype("duration[ns][pyarrow]"), duration.astype("category")):
        with pytest.raises(ValueError, match=f"{argument} holds dates or durations") as caught:
            call(gappy, values)
    remedy = eval(str(caught.value).split("such as ")[1].rstrip("."))
    assert_allclose(call(gappy, remedy).conf_int(), call(gappy, column).conf_int(), 1e-6)


def test_masked_values_are_missing(gappy):
    call, hidden = CALLS["exposure"][1], gappy.index < 20
    masked = np.ma.array(gappy.years.to_numpy(), mask=hidden)
    assert_allclose(call(gappy, masked).params, call(gappy[~hidden], "years").params)


@pytest.mark.parametrize("argument", ["exposure", "offset"])
def test_predictions_take_the_name_and_miss_the_values(gappy, argument):
    res = so.poisson("count ~ a + b", gappy, **{argument: "years"}).fit()
    new, expected = gappy.dropna().head(5), res.predict()[:5]
    assert f"{argument.capitalize()}: years" in words(res.summary())
    res.remove_data()
    assert_allclose(res.predict(new, **{argument: "years"}), expected)
    with pytest.warns(so.DataWarning, match="another order"):
        assert_allclose(res.predict(new, **{argument: new.years[::-1]}), expected)
    with pytest.warns(so.SelectiveWarning, match=f"Give {argument}='years', or") as caught:
        rates = res.predict(new)
    neutral = int(re.search(r"=(\d) to silence", str(caught[0].message))[1])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert_allclose(res.predict(new, **{argument: neutral}), rates)


def advice(call, pattern):
    with pytest.raises(ValueError) as caught:
        call().fit()
    return re.search(pattern, str(caught.value))[1]


@pytest.mark.filterwarnings("error")
def test_a_recoded_status_keeps_its_gaps_and_is_no_candidate(gappy):
    meant = gappy[[*"abc", "time", "dead"]].assign(dead=gappy.dead.mask(gappy.index < 30))
    data = meant.assign(dead=meant.dead + 1)
    code = advice(lambda: so.phreg("time ~ .", data, "dead"), r"status=(.*)\.$")
    res = so.phreg("time ~ .", data, eval(code), keep=".").fit()
    assert_allclose(res.conf_int(), so.phreg("time ~ .", meant, "dead", keep=".").fit().conf_int())
    with pytest.warns(so.DataWarning, match="30 rows where dead is missing") as caught:
        so.phreg("time ~ .", data, data.dead == 2)
    remedy = re.search(r"add (\S+) to it", str(caught[0].message))[1]
    mended = so.phreg("time ~ .", data, eval(f"(data.dead == 2){remedy}"), keep=".").fit()
    assert_allclose(mended.params, res.params)
    assert so.phreg("time ~ .", data, data.dead.notna()).fit().nobs == gappy.a.count()


@pytest.mark.parametrize("labels", [{0: "no", 1: "yes"}, {0: 1, 1: 2}])
def test_a_recoded_outcome_keeps_its_gaps(gappy, labels):
    meant = gappy[[*"abc", "yes"]].assign(yes=gappy.yes.mask(gappy.b > 1))
    data = meant.assign(yes=meant.yes.map(labels))
    response = advice(lambda: so.logit("yes ~ .", data), r"as in (I\(.*\))\.$")
    res = so.logit(f"{response} ~ .", data).fit()
    assert_allclose(res.conf_int(), so.logit("yes ~ .", meant).fit().conf_int())


def test_the_recipe_for_sampling_weights_has_no_unit(gappy):
    def follow(unit):
        data = gappy[[*"abc", "yes"]].assign(w=unit * gappy.years.mask(gappy.index < 9))
        frame = eval(
            advice(lambda: so.logit("yes ~ .", data, weights="w"), r"(data\.assign\S+ / \S+)")
        )
        return so.glm("yes ~ .", frame, family=F.Binomial(), var_weights="w").fit(cov_type="HC3")

    first, second = follow(1), follow(6400)
    assert_allclose(first.conf_int(), second.conf_int())
    unweighted = so.logit(first.selected_formula, gappy, keep=".").fit()
    assert_allclose(first.bse, unweighted.bse, 0.2)
    with pytest.warns(so.DataWarning, match="freq_weights.*fractions.*survey"):
        so.glm("yes ~ a", gappy, family=F.Binomial(), freq_weights="years").fit()


def test_repeating_rows_for_a_cox_model(gappy):
    data = gappy[["a", "time"]].assign(w=2)
    rows = eval(advice(lambda: so.phreg("time ~ .", data, weights="w"), r"(data\.loc.*)\.$"))
    twice, once = (so.phreg("time ~ .", d, keep=".").fit() for d in (rows, data[["a", "time"]]))
    assert_allclose([twice.params, twice.bse * 2**0.5], [once.params, once.bse])


def test_shares_with_their_trials(gappy):
    data = gappy.assign(trials=4)
    advice(lambda: so.logit("I(hits / trials) ~ a + b", data), "(its trials as var_weights)")
    shares = so.glm("I(hits / trials) ~ a + b", data, family=F.Binomial(), var_weights="trials")
    counts = so.glm("hits + misses ~ a + b", data, family=F.Binomial())
    assert_allclose(shares.fit().conf_int(), counts.fit().conf_int())


@pytest.mark.filterwarnings("ignore::selective_ols.NaiveInferenceWarning")
@pytest.mark.parametrize("function", [so.poisson, partial(so.glm, family=F.Poisson())])
def test_the_other_methods_that_take_rows(gappy, function):
    res = function("count ~ a + b", gappy, exposure="years").fit()
    new, expected = gappy.dropna().head(3), np.asarray(res.predict())
    assert_allclose(res.get_prediction().predicted, expected)
    assert_allclose(res.get_prediction(new, exposure="years").predicted, expected[:3])
    assert_allclose(res.get_distribution(new, exposure="years").mean(), expected[:3])
    with pytest.warns(so.SelectiveWarning, match="exposure of 1"):
        res.get_prediction(new)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_the_null_model_has_the_exposure(gappy, unit):
    data = gappy.dropna().eval("years = years * @unit")
    res = so.glm("count ~ a + b", data, family=F.Poisson(), exposure="years").fit()
    null_means = data.years * data["count"].sum() / data.years.sum()
    assert res.llnull == pytest.approx(stats.poisson.logpmf(data["count"], null_means).sum())
