"""Changes of the data that must leave results as they are."""

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from samples import mixed

from selective_ols import SelectiveStepwise

TERMS = ["a", "b", "c", "d", "f", "g", "a:g"]
seeds = st.integers(0, 10**6)
directions = st.sampled_from(["forward", "backward", "both", "exhaustive"])
conditionings = st.sampled_from(["model", "path", "hybrid"])


def fit(data, direction, conditioning, terms=TERMS, sigma="full"):
    return SelectiveStepwise("y ~ " + " + ".join(terms), data, direction=direction).fit(
        conditioning, sigma
    )


@given(seeds, directions, conditionings, st.sampled_from([1e-8, 1e8]), st.sampled_from("yab"))
@example(1, "forward", "model", 1e-8, "a")
def test_rescaling(seed, direction, conditioning, factor, column):
    data = mixed(seed)
    scaled = data.assign(**{column: data[column] * factor, "c": data.c / factor})
    first, second = (fit(frame, direction, conditioning) for frame in (data, scaled))
    assert_allclose(second.pvalues, first.pvalues, 1e-6)
    assert_allclose(second.tvalues, first.tvalues, 1e-6)
    assert_allclose(second.term_tests(), first.term_tests(), 1e-6)
    assert_allclose(second.f_pvalue, first.f_pvalue, 1e-6)


@given(seeds, directions, conditionings, st.permutations(TERMS))
def test_reordering(seed, direction, conditioning, terms):
    data = mixed(seed)
    first = fit(data, direction, conditioning)
    second = fit(data.sample(frac=1, random_state=seed), direction, conditioning, terms)
    assert_allclose(second.pvalues[first.pvalues.index], first.pvalues, 1e-7)


@given(seeds, directions, conditionings, st.sampled_from("yab"))
def test_shifting(seed, direction, conditioning, column):
    data = mixed(seed)
    shifted = data.assign(**{column: data[column] + 1e6})
    first, second = (fit(frame, direction, conditioning) for frame in (data, shifted))
    # Shifting a changes what g's own coefficient means.
    slopes = first.pvalues.index.drop(["Intercept", "g[T.n]"], errors="ignore")
    assert_allclose(second.pvalues[slopes], first.pvalues[slopes], 1e-5)
    # An estimate can be as near 0 as it likes, so its error is also measured in standard errors.
    errors = first.bse[slopes]
    assert_allclose(second.params[slopes] / errors, first.tvalues[slopes], 1e-6, 1e-7)
    assert_allclose(second.f_pvalue, first.f_pvalue, 1e-5)


@given(seeds, directions, conditionings, st.floats(0.001, 0.9))
def test_intervals_invert_pvalues(seed, direction, conditioning, alpha):
    res = fit(mixed(seed), direction, conditioning)
    lower, upper = res.conf_int(alpha).to_numpy().T
    assert np.isfinite([lower, upper]).all()
    assert ((lower > 0) | (upper < 0)).tolist() == (res.pvalues < alpha).tolist()
    for ends in (lower, upper):
        assert_allclose(res.t_test((np.eye(len(ends)), ends)).pvalue, alpha, 1e-6)


def test_longley():
    """NIST's certified values for this ill-conditioned design."""
    data = sm.datasets.longley.load_pandas().data
    res = SelectiveStepwise("TOTEMP ~ .", data, direction="backward", penalty=1e-9).fit()
    certified = [-3482258.63459582, 15.0618722713733, -0.358191792925910e-01, -2.02022980381683]
    assert_allclose(res._inference.coefficients.estimate[:4], certified, 1e-10)
    assert_allclose(res.params[:4], certified, 1e-8)
    assert res.sigma == pytest.approx(304.854073561965, rel=1e-10)


def test_rows_in_several_blocks(monkeypatch):
    data = mixed(0, 500)
    whole = fit(data, "both", "model")
    monkeypatch.setattr("selective_ols.design.reduction._BLOCK_CELLS", 1)
    assert_allclose(fit(data, "both", "model").conf_int(), whole.conf_int(), 1e-8)


def test_small_batches(monkeypatch):
    data = mixed(0)
    directions = ["both", "backward", "exhaustive"]
    whole = [fit(data, direction, "model").conf_int() for direction in directions]
    for module in (
        "selection.factorization",
        "selection.menus",
        "selection.rules",
        "selection.directions",
        "inference.regions",
        "inference.routes",
    ):
        monkeypatch.setattr(f"selective_ols.{module}.CHUNK_CELLS", 8)
    monkeypatch.setattr("selective_ols.selection.search._KEPT_CELLS", 0)
    for direction, expected in zip(directions, whole, strict=True):
        assert_allclose(fit(data, direction, "model").conf_int(), expected, 1e-8)


@pytest.mark.slow
@given(
    seeds,
    st.sampled_from(["forward", "both"]),
    st.sampled_from(["model", "hybrid", "randomize"]),
    st.sampled_from([0.5, 12.0]),
)
def test_windows_change_nothing(seed, direction, method, first_reach):
    data = mixed(seed)
    data["y"] += seed % 3 * 4 * data.b + seed % 2 * 9 * (data.f == "u")
    options = {"randomize": 0.25, "random_state": 0} if method == "randomize" else {}
    search = SelectiveStepwise("y ~ " + " + ".join(TERMS), data, direction=direction, **options)

    def answers():
        res = search.fit("hybrid" if method == "hybrid" else "model")
        return [
            res.conf_int(),
            res.pvalues,
            res.conf_int(1e-4),
            res.median_unbiased,
            res.f_pvalue,
            res.term_tests(),
            res.full_model_inference(),
            res.truncation("Intercept"),
        ]

    expected = answers()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("selective_ols.inference.pivot.WHOLE_LINE_SIZE", 0)
        patch.setattr("selective_ols.inference.pivot.FIRST_REACH", first_reach)
        for found, wanted in zip(answers(), expected, strict=True):
            assert_allclose(found, wanted, 1e-7)
