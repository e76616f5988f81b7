"""A stage among only the terms selected so far is the same as two searches by hand."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from brute_force import inside, probes
from numpy.testing import assert_allclose
from outcome_samples import MODELS, ours, outcomes, words
from samples import mixed
from searches import FORMULA, build, check, label
from statsmodels.miscmodels.ordinal_model import OrderedModel

import selective_ols as so

pytestmark = pytest.mark.filterwarnings("ignore::selective_ols.SelectiveWarning")

SCREEN = {"direction": "screen", "criterion": "lrt", "alpha_enter": 0.4}
LATER = [
    {},
    {"direction": "both", "criterion": "ebic"},
    {"direction": "backward", "criterion": "ebic"},
    {"direction": "exhaustive", "criterion": "ebic"},
    {"procedure": "sas stepwise"},
    {"procedure": "stata backward stepwise", "alpha_enter": 0.1, "alpha_remove": 0.2},
    {"criterion": "f", "keep": ["c"]},
]
CHAINS = [
    *([SCREEN, {**stage, "scope": "selected"}] for stage in LATER),
    [{"direction": "backward", "penalty": 0.5}, {"criterion": "bic", "scope": "selected"}],
    [SCREEN, {"criterion": "bic", "scope": "selected"}, {"direction": "both"}],
    [SCREEN, {"penalty": 1, "scope": "selected"}, {"max_steps": 2, "scope": "selected"}],
]


@pytest.mark.parametrize("conditioning", ["path", "model"])
@pytest.mark.parametrize("stages", CHAINS, ids=label)
def test_regions_are_those_of_brute_force(stages, conditioning):
    check(FORMULA, mixed(CHAINS.index(stages)), stages, conditioning)


@pytest.mark.parametrize("stages", [*CHAINS[::3], [{"direction": "both"}]], ids=label)
def test_a_factor_in_the_full_model_is_tested_given_that_it_is_selected(stages):
    data = mixed(3).assign(y=lambda d: d.y + 0.8 * (d.f == "v"))
    search, brute = build("y ~ a + b + c + f + g", data, stages)
    res, y = search.fit(sigma=1.0), data.y.to_numpy()
    full, others = brute.basis(brute.terms), brute.basis(set(brute.terms) - {"f"})
    own = full @ (y @ full) - others @ (y @ others)
    radius = np.linalg.norm(own)
    region = res._full.line("f")[0].region
    for point in probes(region, radius, 1.0, np.random.default_rng(0), floor=0):
        assert inside(region, point) == (
            "f" in brute.search(y + own * (point / radius - 1), stages)[1]
        )

    def mass(pieces):  # Of χ on 2 df.
        return np.sum(np.exp(-(pieces[:, 0] ** 2) / 2) - np.exp(-(pieces[:, 1] ** 2) / 2))

    expected = 2, radius, mass(region.clip(radius)) / mass(region)
    assert_allclose(res.term_tests(target="full").loc["f"], expected)


@pytest.mark.parametrize("model", MODELS)
def test_the_model_is_that_of_two_searches_by_hand(model):
    procedures = ["stata forward", "stata backward stepwise"]
    if model in ("logit", "cox"):
        procedures += ["spss forward lr", "spss backward wald", "sas stepwise"]
    levels = {"alpha_enter": 0.1, "alpha_remove": 0.2}
    stages = [{"procedure": name, **levels} for name in procedures]
    data = outcomes(5, 120)
    screen = ours(model, data, **SCREEN)
    passed = " + ".join(screen.fit().selected_terms)
    for stage in [{}, {"criterion": "ebic"}, {"criterion": "lrt"}, *stages]:
        res = screen.then(**stage, scope="selected").fit("path")
        by_hand = ours(model, data, passed, **stage).fit("path")
        later = res.steps.query("stage == 2")
        assert list(later.action + later.term) == list(by_hand.steps.action + by_hand.steps.term)
        assert res.selected_terms == by_hand.selected_terms
        if stage.get("criterion") == "lrt":  # So a dispersion is that of the terms that passed.
            assert_allclose(later.criterion, by_hand.steps.criterion, 1e-6)


@pytest.mark.parametrize("kind", ["ordinal", "multinomial"])
def test_outcomes_with_levels(kind):
    data = outcomes(1, 150).assign(y=lambda d: pd.qcut(d.cost, 3, labels=False))

    def fit(right):
        if kind == "multinomial":
            return smf.mnlogit(f"y ~ {right}", data).fit(disp=0)
        return OrderedModel.from_formula(f"y ~ {right}", data).fit(method="bfgs", disp=0)

    screen = so.step(fit("a + b + c + d + f"), **SCREEN)
    by_hand = so.step(fit(" + ".join(screen.fit().selected_terms)), procedure="sas stepwise").fit()
    res = screen.then(procedure="sas stepwise", scope="selected").fit()
    assert_allclose(res.params, by_hand.params, 1e-6)


def test_it_is_described_and_saved():
    res = ours("logit", outcomes(), **SCREEN).then(scope="selected").fit()
    assert "forward selection among the terms selected so far" in words(res.summary())
    assert_allclose(pickle.loads(pickle.dumps(res)).conf_int(), res.conf_int())
    test = res.t_test("a")
    assert_allclose(pickle.loads(pickle.dumps(test)).conf_int(0.2), test.conf_int(0.2))
    with pytest.raises(ValueError, match="scope='passed' is unknown"):
        ours("logit", outcomes()).then(scope="passed")
