"""The search on the true deviance, against statsmodels' fits of every model that it compares."""

import pickle
from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from brute_force import inside, probes
from numpy.testing import assert_allclose
from outcome_samples import MODELS, F, N, ours, outcomes, theirs, words
from scipy import stats

import selective_ols as so

TERMS = frozenset("abcdf")
RIGHT = " + ".join(sorted(TERMS))
DATA = outcomes(2)


@cache
def plain(model, terms):
    formula = f"{MODELS[model][1]} ~ {' + '.join(sorted(terms)) or 1}"
    return theirs(model, DATA, formula, tol=1e-12)


def deviance(model, terms):
    """Up to a constant, and scaled by the full model's dispersion."""
    if "cox" in model and not terms:
        return -2 * plain(model, frozenset("a")).model.loglike(np.zeros(1))
    fit = plain(model, terms)
    return fit.deviance / plain(model, TERMS).scale if MODELS[model][0] == "glm" else -2 * fit.llf


def width(terms):
    return len(terms) + ("f" in terms)


def walk(change, direction, penalty=2.0):
    """The models on the way. `change(model, term)` is the loss in fit from toggling a term."""
    path = [TERMS if direction == "backward" else frozenset()]
    while True:
        here = path[-1]
        movable = {"forward": TERMS - here, "backward": here, "both": TERMS}[direction]
        costs = {
            term: change(here, term) + penalty * (width(here ^ {term}) - width(here))
            for term in movable
        }
        if not costs or min(costs.values()) >= 0:
            return path
        path.append(here ^ {min(costs, key=costs.get)})


def true_change(model):
    return lambda here, term: deviance(model, here ^ {term}) - deviance(model, here)


@pytest.mark.parametrize("direction", ["forward", "backward", "both"])
@pytest.mark.parametrize("model", MODELS)
def test_the_steps_are_those_of_a_search_that_refits(model, direction):
    res = ours(model, DATA, RIGHT, direction=direction).fit()
    path = walk(true_change(model), direction)
    assert [{term} for term in res.steps.term] == [a ^ b for a, b in pairwise(path)]
    assert set(res.selected_terms) == path[-1]
    criteria = [deviance(model, terms) + 2 * width(terms) for terms in path[1:]]
    assert_allclose(np.diff(res.steps.criterion), np.diff(criteria), atol=1e-5)
    if model in ("logit", "poisson", "cox"):
        assert_allclose(res.steps.criterion.iloc[-1], res.aic)
    assert all(constraint.holds(res.search_response) for constraint in res.constraints)


@pytest.mark.parametrize("model", ["logit", "poisson", "cox"])
def test_a_test_is_the_likelihood_ratio(model):
    search = ours(model, DATA, RIGHT, criterion="lrt", alpha_enter=0.3)
    steps, here = search.fit().steps, frozenset()
    assert len(steps) > 1
    for term, statistic in zip(steps.term, steps.criterion, strict=True):
        assert statistic == pytest.approx(-true_change(model)(here, term), abs=1e-6)
        assert stats.chi2.sf(statistic, width({term})) < 0.3
        here |= {term}


@pytest.mark.parametrize(("model", "nobs"), [("logit", N), ("cox", DATA.dead.sum())])
def test_aicc(model, nobs):
    res = ours(model, DATA, RIGHT, criterion="aicc").fit()
    k = len(res.params)
    assert_allclose(res.steps.criterion.iloc[-1], res.aic + 2 * k * (k + 1) / (nobs - k - 1))


@pytest.mark.parametrize("conditioning", ["path", "model"])
@pytest.mark.parametrize("direction", ["forward", "backward", "both"])
@pytest.mark.parametrize("model", ["logit", "poisson", "cox"])
def test_regions_against_brute_force(model, direction, conditioning):
    """Expand at the selected fit by hand, freeze the shifts, and search again along each line."""
    res = ours(model, DATA, RIGHT, direction=direction, penalty=1).fit(conditioning)
    path, full = walk(true_change(model), direction, 1), plain(model, TERMS).model
    names, selected = np.array(full.exog_names), path[-1]
    beta = res.params.reindex(names, fill_value=0.0).to_numpy()
    root = np.linalg.cholesky(-full.hessian(beta)).T
    y = root @ beta + np.linalg.solve(root.T, full.score(beta))

    def columns(terms):
        return np.array([name[0] in terms or name == "Intercept" for name in names])

    def rss_change(response, here, term):
        bases = (np.linalg.qr(root[:, columns(terms)])[0] for terms in (here, here ^ {term}))
        before, after = (np.sum((basis.T @ response) ** 2) for basis in bases)
        return before - after

    @cache
    def shift(here, term):
        if here in path:
            return true_change(model)(here, term) - rss_change(y, here, term)
        sign = 1 if (term in here) == (term in selected) else -1
        return sign * shift(selected, term)

    vectors, rng = np.linalg.pinv(root[:, columns(selected)]), np.random.default_rng(0)
    for name, v in zip(names[columns(selected)], vectors, strict=True):
        region = res.truncation(name)
        for point in probes(region, v @ y, np.linalg.norm(v), rng, -np.inf):
            moved = y + v * (point - v @ y) / (v @ v)
            found = walk(lambda m, t, z=moved: rss_change(z, m, t) + shift(m, t), direction, 1)
            same = found == path if conditioning == "path" else found[-1] == selected
            assert inside(region, point) == same, (name, point, region)


@pytest.mark.parametrize("options", [{"direction": "exhaustive"}, {"randomize": 0.2}], ids=str)
def test_the_summary_names_a_wald_search(options):
    assert "Wald approximation" in words(so.logit("yes ~ a + b", DATA, **options).fit().summary())


@pytest.mark.parametrize("fit", [{"conditioning": "hybrid"}, {"cov_type": "HC0"}], ids=str)
@pytest.mark.parametrize("model", ["logit", "cox"])
def test_the_shifts_outlive_the_rows(model, fit):
    res, again = (ours(model, DATA).fit(**fit) for _ in range(2))
    again.remove_data()
    assert_allclose(pickle.loads(pickle.dumps(again)).conf_int(), res.conf_int())


@pytest.mark.parametrize("refit", [True, False])
@pytest.mark.parametrize("model", ["logit", "poisson", "gamma"])
def test_serial_errors(model, refit):
    hac = {"cov_type": "HAC", "cov_kwds": {"maxlags": 3}}
    res = ours(model, DATA, refit=refit).fit(**hac)
    assert_allclose(res.bse, theirs(model, DATA, res.selected_formula, **hac).bse, 1e-5)
    without_lags = ours(model, DATA, refit=refit).fit(cov_type="HAC", cov_kwds={"maxlags": 0})
    assert not np.allclose(res.conf_int(), without_lags.conf_int())
    assert_allclose(res.conf_int(), without_lags.conf_int(), atol=0.15)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*separation")
@pytest.mark.parametrize("direction", ["backward", "both"])
@pytest.mark.parametrize("model", ["logit", "poisson", "cox"])
def test_the_deviances_of_hard_candidates_are_those_of_their_own_fits(model, direction):
    """Rare columns change the information, so these are stepped with that of their last fit."""
    data, rng = outcomes(5), np.random.default_rng(5)
    rare = [f"r{i}" for i in range(8)]
    for name in rare:
        data[name] = (rng.random(N) < 0.04) * rng.integers(1, 6, N)
    terms = ["a", "b", *rare]
    res = ours(model, data, " + ".join(terms), direction=direction, start=".").fit()
    seen = res._analysis.reduced.deviances.seen
    names = np.array(res._inference.selection.problem.terms.names)
    assert len(seen.masks) > 4

    def own(mask):
        right = " + ".join(name for name in names[mask] if name != "Intercept")
        return -2 * theirs(model, data, f"{MODELS[model][1]} ~ {right}", maxiter=60).llf

    for mask, values in zip(seen.masks[:4], seen.values, strict=False):
        for term in np.flatnonzero(np.isfinite(values[1:])):
            change = own(mask ^ (np.arange(len(mask)) == term)) - own(mask)
            assert values[1 + term] - values[0] == pytest.approx(change, abs=1e-5)


@pytest.mark.parametrize("conditioning", ["model", "path", "hybrid"])
@pytest.mark.parametrize("direction", ["forward", "backward", "both"])
def test_tests_that_are_traced_together_have_their_own_regions(direction, conditioning):
    res = ours("poisson", DATA, RIGHT, direction=direction, keep="f").fit(conditioning)
    each = np.eye(len(res.params))
    assert_allclose(res.conf_int(), res.t_test(each).conf_int(), 1e-9)
    of_f = each[res.params.index.str.startswith("f")]
    assert res.term_tests().pvalue["f"] == pytest.approx(res.wald_test(of_f).pvalue, rel=1e-9)
    assert res.llr_pvalue == pytest.approx(res.wald_test(each[1:]).pvalue, rel=1e-9)


@pytest.mark.parametrize("unit", [1e-12, 1e-8, 1e12])
@pytest.mark.parametrize("direction", ["forward", "backward"])
@pytest.mark.parametrize("family", [F.InverseGaussian(), F.Gamma(), F.Gamma(F.links.Identity())])
@pytest.mark.filterwarnings("ignore:.*domain")
def test_the_unit_of_the_outcome_is_no_matter(family, direction, unit):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.random((150, 3)), columns=["a", "b", "c"])
    y = rng.gamma(6, (1 + 2 * data.a + 0.5 * data.b) / 6)
    usual, scaled = (
        so.glm("y ~ a + b + c", data.assign(y=y * u), family=family, direction=direction).fit()
        for u in (1, unit)
    )
    assert scaled.selected_terms == usual.selected_terms
    assert_allclose(scaled.pvalues, usual.pvalues, atol=1e-6)
