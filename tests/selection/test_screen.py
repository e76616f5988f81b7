"""Univariable screening of linear models."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from samples import mixed
from searches import FORMULA, check, label

import selective_ols as so

SCREEN = {"direction": "screen", "criterion": "f", "alpha_enter": 0.3}
BACKWARD = {"direction": "backward", "criterion": "f", "alpha_remove": 0.05}
SEARCHES = [
    [SCREEN],
    [{**SCREEN, "criterion": "lrt", "keep": ["c"]}],
    [{**SCREEN, "scale": 1.2}],
    [SCREEN, BACKWARD],
    [SCREEN, {"direction": "both"}],
    [SCREEN, {"direction": "exhaustive", "keep": ["c"]}],
]


def screen(data, formula=FORMULA, **options):
    return so.SelectiveStepwise(formula, data, **{**SCREEN, **options})


@pytest.mark.parametrize("conditioning", ["model", "path"])
@pytest.mark.parametrize("stages", SEARCHES, ids=label)
def test_regions_are_those_of_brute_force(stages, conditioning):
    check(FORMULA, mixed(1, 60), stages, conditioning)


@pytest.mark.parametrize("stages", [[SCREEN], [SCREEN, BACKWARD]], ids=label)
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ a + b + c + d + f", {}),
        ("y ~ 0 + a + b + c + d", {}),
        (FORMULA, {"sigma": "exact"}),
        (FORMULA, {"randomize": 0.3, "random_state": 1}),
        (FORMULA, {"weights": np.linspace(0.5, 2, 60)}),
    ],
)
def test_regions_under_other_options(stages, formula, options):
    check(formula, mixed(2, 60), stages, "model", **options)


@pytest.mark.parametrize("criterion", ["f", "lrt"])
def test_each_term_is_tested_as_statsmodels_would(criterion):
    data = mixed(0, 80)
    res = screen(data, criterion=criterion, keep="c").fit()
    assert sorted(res.steps.term) == ["a", "a:g", "b", "b:f", "f", "g"]
    for row in res.steps.itertuples():
        base = " + ".join(["y ~ c", *(row.term.split(":") if ":" in row.term else [])])
        small, large = smf.ols(base, data).fit(), smf.ols(f"{base} + {row.term}", data).fit()
        expected = (large.compare_f_test if criterion == "f" else large.compare_lr_test)(small)
        assert_allclose([row.criterion, row.pvalue, row.df, row.rss], [*expected, large.ssr], 1e-8)
        assert row.passed == (expected[1] < 0.3)
    assert len(res.constraints) == 6
    for each in res.constraints:
        assert each.holds(data.y)
        assert data.y @ each.matrix() @ data.y + each.offset > 0


def test_an_interaction_brings_in_margins_that_failed():
    data = mixed(0, 200).assign(y=lambda d: 3 * d.c * d.d + np.sin(d.index))
    res = screen(data, "y ~ c * d", alpha_enter=1e-6).fit()
    assert list(res.steps.passed) == [False, False, True]
    assert list(res.selected_terms) == ["c", "d", "c:d"]


def test_a_group_is_tested_as_one():
    data = mixed(0, 80)
    res = screen(data, "y ~ a + b + c + a:c + b:d + d", together={"G": ["b", "a:c"]}).fit()
    pvalues = res.steps.set_index("term").pvalue
    for term, base, more in [("G", "a + c", "b + a:c"), ("b:d", "a * c + b + d", "b:d")]:
        small, large = (smf.ols(f"y ~ {right}", data).fit() for right in (base, f"{base} + {more}"))
        assert pvalues[term] == pytest.approx(large.compare_f_test(small)[1])


def test_the_order_of_the_terms_conditions_on_nothing():
    data = mixed(0, 80)
    one = screen(data, "y ~ a + b + c + d").fit("path").pvalues
    assert_allclose(screen(data, "y ~ d + c + b + a").fit("model").pvalues[one.index], one, 1e-7)


def test_a_term_that_adds_nothing_fails():
    res = screen(mixed(0, 80), "y ~ a + I(2 * a) + b", keep="a").fit()
    row = res.steps.iloc[0]
    assert (row.df, row.pvalue, row.passed) == (0, 1, False)


@pytest.mark.parametrize("options", [{"alpha_enter": 1e-200}, {"keep": ["a", "b"]}])
def test_nothing_passes_or_nothing_is_tested(options):
    res = screen(mixed(0, 80), "y ~ a + b", **options).fit()
    assert not res.steps.passed.any()
    assert "terms passed" in " ".join(str(res.summary()).split())
    plt.close(res.plot_steps())


@pytest.mark.parametrize("fit", [{}, {"conditioning": "hybrid"}, {"cov_type": "HC3"}])
def test_the_results_work_and_survive_saving(fit):
    res = screen(mixed(0, 80)).then(**BACKWARD).fit(**fit)
    passed = res.steps.passed.sum()
    words = f"univariable screening by F tests (alpha_enter=0.3), {passed} of 7 terms passed"
    assert words in " ".join(str(res.summary()).split())
    assert res.steps.query("stage == 2").passed.isna().all()
    assert (res.steps.query("stage == 2").pvalue > 0.05).all()
    assert "would" in res.explain(res.params.index[-1]).text
    assert np.isfinite(res.full_model_inference().to_numpy(float)).any()
    plt.close(res.plot_steps())
    constraints = pickle.loads(pickle.dumps(res.constraints))
    assert list(map(repr, constraints)) == list(map(repr, res.constraints))
    again = pickle.loads(pickle.dumps(res))
    again.remove_data()
    assert_allclose(again.conf_int(), res.conf_int())
    assert again.steps.equals(res.steps)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"criterion": "aic"}, "Use criterion='f'"),
        ({"criterion": "t"}, "Use criterion='f'"),
        ({"start": "a"}, "start has no meaning"),
        ({"max_steps": 2}, "max_steps has no meaning"),
        ({"max_terms": 2}, "max_terms has no meaning"),
        ({"penalty": 2}, "penalty replaces"),
    ],
)
def test_options_without_a_meaning_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        screen(mixed(0, 40), **options)


def test_only_the_first_stage_can_screen():
    with pytest.raises(ValueError, match="only be the first stage"):
        so.SelectiveStepwise(FORMULA, mixed(0, 40)).then(**SCREEN)


def test_alpha_remove_is_ignored_aloud():
    with pytest.warns(UserWarning, match="alpha_remove has no effect"):
        screen(mixed(0, 40), alpha_remove=0.2)


def test_too_few_rows_are_refused():
    rng = np.random.default_rng(0)
    data = {name: rng.normal(size=12) for name in ["y", *(f"x{i}" for i in range(40))]}
    with pytest.raises(ValueError, match="lower alpha_enter"):
        screen(data, "y ~ .", alpha_enter=0.9).fit(sigma=1)
    with pytest.warns(UserWarning), pytest.raises(ValueError, match="cannot test pair"):
        screen({**data, "pair": list("aabcdefghijk")}, "y ~ x1 + pair").fit(sigma=1)


@pytest.mark.filterwarnings("ignore:The screening uses the Wald")
def test_estimates_are_screened_as_their_rows_would_be():
    data = mixed(0, 80)
    fit = smf.ols("y ~ a + b + c + d", data).fit()
    res = so.from_estimates(fit.params, fit.cov_params(), **{**SCREEN, "criterion": "lrt"}).fit()
    rows = screen(data, "y ~ a + b + c + d", scale=fit.scale).fit(sigma=fit.scale**0.5)
    assert_allclose(res.steps.pvalue, rows.steps.pvalue, 1e-6)
    assert_allclose(res.conf_int(), rows.conf_int(), 1e-5)
    assert "terms passed" in " ".join(str(res.summary()).split())
    assert so.step(fit, **SCREEN).fit().steps.equals(screen(data, "y ~ a + b + c + d").fit().steps)


def test_a_screening_can_be_simulated():
    data = mixed(0, 80).assign(yes=lambda d: 1 * (d.y > d.y.median()))
    logit = so.logit("yes ~ a + b + c", data, **{**SCREEN, "criterion": "lrt"})
    assert len(so.simulate(screen(data), mean=data.a, sigma=1, reps=3, random_state=0))
    assert len(so.simulate(logit, mean=1 / (1 + np.exp(-data.a)), reps=3, random_state=0))
