"""Terms that move as one."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import selective_ols as so

GROUP = {"f": ["f_v", "f_w"]}


@pytest.mark.parametrize("dtype", [bool, float])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"direction": "backward", "criterion": "t"},
        {"direction": "exhaustive", "criterion": "ebic"},
    ],
    ids=str,
)
def test_dummies_are_their_factor(data, options, dtype):
    data["y"] += 0.5 * (data.f == "v")
    dummies = pd.get_dummies(data, columns=["f"], drop_first=True, dtype=dtype)
    factor = so.ols("y ~ a + f + b + c + d", data, **options).fit()
    res = so.ols("y ~ a + f_v + b + c + f_w + d", dummies, together=GROUP, **options).fit()
    assert "f" in res.selected_terms and len(res.constraints) == len(factor.constraints)
    pd.testing.assert_frame_equal(res.steps, factor.steps)
    for again in (res, pickle.loads(pickle.dumps(res))):
        pd.testing.assert_frame_equal(again.term_tests(), factor.term_tests(), check_like=True)
        assert_allclose(again.truncation("f"), factor.truncation("f"))
    name = "f_v" if dtype is float else "f_v[T.True]"
    assert_allclose(res.conf_int().loc[name], factor.conf_int().loc["f[T.v]"])
    assert_allclose(
        res.full_model_inference().loc[name], factor.full_model_inference().loc["f[T.v]"]
    )
    assert_allclose(res.wald_test_terms().table.pvalue["f"], res.term_tests().pvalue["f"])
    assert "f_v" in res.selected_formula and "several columns" in str(res.summary())


@pytest.mark.filterwarnings("ignore:.*aliased")
def test_a_full_set_of_dummies_and_interactions(data):
    dummies = pd.get_dummies(data, columns=["f"], dtype=float)
    groups = {"f": ["f_u", "f_v", "f_w"], "f:a": "a:f_v + a:f_w"}
    options = {"direction": "backward", "penalty": 0.1}
    res = so.ols("y ~ f_u + a * (f_v + f_w) + b + d", dummies, together=groups, **options).fit()
    factor = so.ols("y ~ f * a + b + d", data, **options).fit()
    pd.testing.assert_frame_equal(
        res.term_tests().drop("f"), factor.term_tests().drop("f"), check_like=True
    )
    assert res.term_tests().df["f"] == 2


@pytest.mark.parametrize("name", ["wave", "np.sin(d)"])
def test_keep_takes_a_group_or_a_member(data, name):
    waves = {"wave": ["np.sin(d)", "np.cos(d)"]}
    data["event"] = (data.y > data.y.median()) * 1
    for model, response in ((so.ols, "y"), (so.logit, "event")):
        search = model(f"{response} ~ c + np.sin(d) + np.cos(d)", data, together=waves, max_steps=0)
        res = search.then(keep=name, max_steps=0).fit()
        assert res.selected_terms == ["wave"] and res.term_tests().df["wave"] == 2


@pytest.mark.parametrize(
    ("together", "message"),
    [
        ({"x": ["a", "bb"]}, "together names 'bb'.*Did you mean 'b'"),
        ({"x": ["a", "b"], "z": ["b", "c"]}, "'b' twice"),
        ({"x": ["a", "a"]}, "'a' twice"),
        ({"c": ["a", "b"]}, "Rename"),
        ({"x": []}, "some terms"),
        ({"x": ["a", "c:d"], "z": ["c", "a:b"]}, "none can enter first"),
    ],
)
def test_bad_groups(data, together, message):
    with pytest.raises(ValueError, match=message):
        so.ols("y ~ a * b + c * d", data, together=together).fit()


def test_a_saturated_search_says_so_first():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(12, 30))).add_prefix("x")
    with pytest.warns(so.SelectiveWarning):
        res = so.ols("x0 ~ .", data).fit("path")
    for summary in (res.summary(), res.summary2()):
        assert "[1] The search ran out of residual degrees" in str(summary)
        assert "far too small" in " ".join(str(summary).split("[3]")[0].split())
