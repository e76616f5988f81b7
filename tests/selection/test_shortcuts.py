"""The shortcuts for large designs, forced on small ones, against a brute-force search."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from samples import mixed, numeric
from searches import check

import selective_ols as so
from selective_ols.selection import directions, downdates, gram, rules, space

pytestmark = pytest.mark.filterwarnings("ignore::selective_ols.SelectiveWarning")
FORMULAS = [
    "y ~ a * g + b + c + f + b:f + C(many)",
    "y ~ 0 + f + g + a + b + C(many)",
    "y ~ f + I(f == 'v') + nested + a + g + I(a + b) + b",
    "y ~ a + close + b + c + C(many)",
]


def table(seed):
    data, rng = mixed(seed, 70), np.random.default_rng(seed)
    data["nested"] = np.where(data.f == "u", "u" + data.g, "other")
    data["many"] = rng.permutation(np.arange(70) % 14)
    data["close"] = data.a + 1e-3 * data.d
    return data.assign(y=data.y + seed % 3 * 0.5 * np.sin(data.many))


examples = given(st.integers(0, 10**6), st.sampled_from(FORMULAS), st.sampled_from(["aic", "f"]))


@pytest.mark.slow
@settings(max_examples=20)
@examples
def test_downdates(seed, formula, criterion):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(downdates, "FEWEST_COLUMNS", 2)
        check(formula, table(seed), [{"direction": "backward", "criterion": criterion}], "model")


@pytest.mark.slow
@settings(max_examples=20)
@given(
    st.integers(0, 10**6),
    st.sampled_from(FORMULAS),
    st.sampled_from(["forward", "both", "backward"]),
)
def test_huge_terms(seed, formula, direction):
    with pytest.MonkeyPatch.context() as patch:
        for module in (space, directions, rules):
            patch.setattr(module, "HUGE_TERM", [1, 8][seed % 2])
        check(formula, table(seed), [{"direction": direction}], "model")


@pytest.mark.slow
@settings(max_examples=20)
@examples
def test_inner_products(seed, formula, criterion):
    def answers():
        res = so.ols(formula, table(seed), criterion=criterion).fit()
        values = res.conf_int(), res.pvalues, res.term_tests(), res.full_model_inference()
        return np.concatenate([np.ravel(value) for value in values])

    expected = answers()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(gram, "FEWEST_COLUMNS", 0)
        patch.setattr(gram, "_ROW_BY_ROW", 3)
        patch.setattr("selective_ols.inference.pivot.WHOLE_LINE_SIZE", 0)
        assert_allclose(answers(), expected, 1e-7)


@pytest.mark.parametrize(("formula", "clear"), [(FORMULAS[2], True), (FORMULAS[3], False)])
def test_inner_products_need_a_clear_gap(monkeypatch, formula, clear):
    monkeypatch.setattr(gram, "FEWEST_COLUMNS", 0)
    models = so.ols(formula, table(0)).fit()._inference.selection.search.plan.space
    assert (gram.inner_products(models) is not None) == clear
    with pytest.raises(gram.Unclear):
        gram._whiten(np.array([[[1, 1 - 1e-8], [1 - 1e-8, 1]]]))


def test_a_long_backward_search_with_near_twins(monkeypatch):
    data = numeric(0, 200, 90)[0]
    data["x5"], data["x7"] = data.x0 + 1e-6 * data.x5, data.x6 + 1e-4 * data.x7
    found = so.ols("y ~ .", data, direction="backward").fit()
    ends = found.conf_int()
    monkeypatch.setattr(downdates, "FEWEST_COLUMNS", 10**6)
    expected = so.ols("y ~ .", data, direction="backward").fit()
    assert list(found.steps.term) == list(expected.steps.term)
    assert_allclose(ends, expected.conf_int(), 1e-6)
