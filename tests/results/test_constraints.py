"""Constraints hold, agree with their matrices, and are the paper's."""

import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import mixed
from scipy import stats
from searches import FORMULA, SEARCHES, build, label

from selective_ols import Constraint, SelectiveComparison, SelectiveStepwise


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("stages", SEARCHES, ids=label)
def test_constraints_describe_the_path(stages, weighted):
    data, rng = mixed(7, 36), np.random.default_rng(0)
    options = {"weights": rng.uniform(0.5, 2, 36)} if weighted else {}
    search, brute = build(FORMULA, data, stages, **options)
    constraints = list(search.fit().constraints)
    assert constraints and all(c.holds(data.y) for c in constraints)
    path = brute.search(data.y.to_numpy(), stages)[0]
    matrices = [c.matrix() for c in constraints]
    for spread in (0.03, 0.2, 2):
        y = data.y.to_numpy() + spread * rng.normal(size=36)
        holding = [c.holds(y) for c in constraints]
        assert holding == [
            y @ a @ y + c.offset >= 0 for a, c in zip(matrices, constraints, strict=True)
        ]
        assert all(holding) == (brute.search(y, stages)[0] == path)


def paper_matrix(criterion, brute, winner, loser):
    n, eye = brute.n, np.eye(brute.n)
    (p1, fit1), (p2, fit2) = ((b.shape[1], b @ b.T) for b in map(brute.basis, (winner, loser)))
    k = 2 if criterion.startswith("aic") else np.log(n)
    if criterion.endswith("reml"):
        gamma = p2 - p1 + k * (p1 - p2)
        return (n - p1) * np.exp(-gamma / n) * (eye - fit2) - (n - p2) * (eye - fit1)
    if criterion in ("aic", "bic"):
        return np.exp(k * (p2 - p1) / n) * (eye - fit2) - (eye - fit1)
    if p1 > p2:
        return -paper_matrix(criterion, brute, loser, winner)
    if criterion == "lrt":
        return np.exp(stats.chi2.ppf(0.95, p2 - p1) / n) * (eye - fit2) - (eye - fit1)
    kappa = stats.f.ppf(0.95, p2 - p1, n - p2) * (p2 - p1) / (n - p2)
    return fit1 + kappa * (eye - fit2) - fit2


def assert_proportional(found, expected):
    assert_allclose(found / np.linalg.norm(found), expected / np.linalg.norm(expected), atol=1e-11)


@pytest.mark.parametrize("direction", ["forward", "backward", "both"])
@pytest.mark.parametrize("criterion", ["aic", "bic", "aic-reml", "bic-reml", "f", "lrt"])
def test_matrices_are_the_papers(criterion, direction):
    stage = {"direction": direction, "criterion": criterion, "alpha_remove": 0.05}
    search, brute = build(FORMULA, mixed(2), [stage])
    constraints = search.fit().constraints
    if criterion in ("f", "lrt"):
        constraints = [c for c in constraints if "stay" in (c.winner, c.loser)]
    assert constraints
    for c in constraints:
        assert c.offset == 0
        assert_proportional(
            c.matrix(), paper_matrix(criterion, brute, c.winner_terms, c.loser_terms)
        )


@pytest.mark.parametrize("levels", [{"alpha_remove": 0.05}, {"alpha_remove": 0, "max_steps": 1}])
def test_significance_hunting_is_the_papers(levels):
    data = mixed(2)
    res = SelectiveStepwise(
        "y ~ a + b + c + d", data, direction="backward", criterion="t", **levels
    ).fit()
    x = np.column_stack([np.ones(60), data[[*"abcd"]]])
    along = {
        f"- {k}": np.outer(v, v) / (v @ v) for k, v in zip("1abcd", np.linalg.pinv(x), strict=True)
    }
    along["stay"] = stats.t.ppf(0.975, 55) ** 2 / 55 * (np.eye(60) - x @ np.linalg.pinv(x))
    first = [c for c in res.constraints if c.step == 1]
    assert len(first) == 3 + bool(levels["alpha_remove"])
    for c in first:
        assert_proportional(c.matrix(), along[c.loser] - along[c.winner])


def test_known_scale_gives_an_offset():
    res = SelectiveComparison(["y ~ a", "y ~ a + f"], mixed(2), scale=1.5).fit()
    (c,) = res.constraints
    assert c.winner == "a + f" and c.offset == pytest.approx(-2 * 2 * 1.5)


def test_sequence_of_immutable_constraints(prostate):
    constraints = SelectiveStepwise("lpsa ~ .", prostate).fit().constraints
    assert len(constraints) == 8 + 7 + 6 + 5 + 4
    assert isinstance(constraints[0], Constraint) and constraints[2:4] == [
        constraints[2],
        constraints[3],
    ]
    assert repr(constraints[0]) == "<Constraint step 1: '+ lcavol' beats 'stay'>"
    assert (constraints[-1].step, constraints[-1].winner, constraints[-1].loser) == (
        5,
        "stay",
        "+ pgg45",
    )
    with pytest.raises(dataclasses.FrozenInstanceError):
        constraints[0].step = 2
    with pytest.raises(IndexError):
        constraints[30]
    with pytest.raises(ValueError, match="y must have one finite number for each of the 67"):
        constraints[0].holds([1, 2])
