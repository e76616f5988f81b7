"""A point is in a region exactly when a brute-force search selects the same there."""

import numpy as np
import pytest
import statsmodels.api as sm
from brute_force import inside, probes
from hypothesis import given
from hypothesis import strategies as st
from samples import mixed, numeric
from searches import FORMULA, SEARCHES, build, check, label

pytestmark = pytest.mark.filterwarnings("ignore::selective_ols.SelectiveWarning")


@pytest.mark.parametrize("conditioning", ["path", "model"])
@pytest.mark.parametrize("stages", SEARCHES, ids=label)
def test_every_rule(stages, conditioning):
    check(FORMULA, mixed(SEARCHES.index(stages)), stages, conditioning)


@pytest.mark.slow
@given(st.integers(0, 10**6), st.sampled_from(SEARCHES), st.sampled_from(["path", "model"]))
def test_exact_sigma_moves_on_a_circle(seed, stages, conditioning):
    check(FORMULA, mixed(seed, 30), stages, conditioning, "exact")


@pytest.mark.slow
@given(st.integers(0, 10**6), st.sampled_from(SEARCHES), st.sampled_from(["path", "model"]))
def test_weighted_and_randomised(seed, stages, conditioning):
    weights = np.random.default_rng(seed + 1).uniform(0.2, 3, 40)
    noise = {"randomize": 0.25, "random_state": seed} if seed % 2 else {}
    check(FORMULA, mixed(seed, 40), stages, conditioning, weights=weights, **noise)


@pytest.mark.slow
@given(
    st.integers(0, 10**6),
    st.sampled_from(
        [
            "y ~ 0 + f + g + a + b",
            "y ~ 0 + a + b + c + a:b",
            "y ~ f * g * a",
            "y ~ f:g + a:f + b + c",
            "y ~ bs(a, df=4) + a + I(b**2) + np.exp(c / 3) + f",
            "y ~ a + b + I(a + b) + I(2 * a) + c",
            "y ~ f + I(f == 'v') + nested + a + g",
            "y ~ f * sparse + a",
        ]
    ),
    st.sampled_from(["forward", "backward", "both", "exhaustive"]),
    st.sampled_from(["path", "model"]),
)
def test_awkward_designs(seed, formula, direction, conditioning):
    data = mixed(seed, 48)
    data["nested"] = np.where(data.f == "u", "u" + data.g, "other")
    data["sparse"] = np.where(data.f == "w", "m", data.g)
    check(formula, data, [{"direction": direction}], conditioning)


@pytest.mark.parametrize("conditioning", ["path", "model"])
def test_more_columns_than_rows(conditioning):
    data = numeric(0, 14, 20)[0]
    formula = "y ~ " + " + ".join(data.columns[:-1])
    check(formula, data, [{"max_steps": 6}], conditioning, sigma=3.0)


@pytest.mark.parametrize("direction", ["forward", "both"])
def test_orthogonal_design(direction):
    data = mixed(3, 32)
    data[[*"abcd"]] = [[(i >> bit & 1) * 2 - 1 for bit in range(4)] for i in range(32)]
    data["y"] += data.a + 0.4 * data.b * data.c
    check("y ~ (a + b + c + d)**2", data, [{"direction": direction}], "model")


@pytest.mark.parametrize("stages", [SEARCHES[i] for i in (0, 9, 18, 27, -9, -8, -4)], ids=label)
def test_full_model_regions(stages):
    data, rng = mixed(5), np.random.default_rng(0)
    search, brute = build("y ~ a + b + c + f + g", data, stages)
    res = search.fit()
    full = res._inference.full_model
    names, tests = full.names, full.coefficients
    terms = [term for term, rows in full.terms.items() for _ in rows]
    full = sm.OLS.from_formula("y ~ " + " + ".join(brute.terms), data).fit()
    assert set(terms) == set(res.selected_terms)
    for row in np.flatnonzero(tests.usable):
        v = full.model.pinv_wexog[full.params.index.get_loc(names[row])]
        value, region = v @ data.y, tests.line(row).region
        assert res.full_model_inference().estimate[names[row]] == pytest.approx(value)
        for point in probes(region, value, tests.sd[row], rng):
            model = brute.search(data.y.to_numpy() + v / (v @ v) * (point - value), stages)[1]
            assert inside(region, point) == (terms[row] in model)
