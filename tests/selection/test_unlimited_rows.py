"""With a known variance, a search needs no count of rows."""

import math

import numpy as np
import pytest

from selective_ols.selection import criteria, jumps
from selective_ols.selection.rules import Stepwise
from selective_ols.selection.search import SearchPlan, run
from selective_ols.selection.space import ModelSpace

EFFECTS = np.array([5.0, 0.1, -4.0, 0.3, 6.0, 3.0])
NONE = np.zeros(len(EFFECTS), dtype=bool)
SPACE = ModelSpace(np.eye(6), np.arange(7), math.inf, [()] * 6, NONE, NONE)
AIC = criteria.Penalised("aic", 100, scale=1.0)
TESTS = [criteria.Test(name, math.inf, 0.05, 0.1, scale=1.0) for name in ("f", "lrt")]


def selected(rule, start, y=EFFECTS):
    return run(SearchPlan(SPACE, start, [rule]), y).selected.tolist()


@pytest.mark.parametrize("criterion", [AIC, *TESTS])
@pytest.mark.parametrize("direction", ["forward", "backward", "both"])
def test_steps(criterion, direction):
    rule = Stepwise(SPACE, criterion, NONE, direction, None, None)
    start = ~NONE if direction == "backward" else NONE
    assert selected(rule, start) == (np.abs(EFFECTS) > 2).tolist()
    assert all(selected(rule, start, EFFECTS + 10))


@pytest.mark.parametrize("listed", [0, 100])
def test_best_subset(monkeypatch, listed):
    monkeypatch.setattr(jumps, "ALWAYS_LISTED", listed)
    assert selected(jumps.Exhaustive(SPACE, AIC, NONE), ~NONE) == (np.abs(EFFECTS) > 2).tolist()


@pytest.mark.parametrize("criterion", [AIC, *TESTS])
def test_a_comparison(criterion):
    rule = jumps.Comparison(SPACE, criterion, NONE, np.array([NONE, ~NONE]))
    assert all(selected(rule, ~NONE))
