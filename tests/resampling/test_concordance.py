"""The concordance indices, against a count of all pairs."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from selective_ols.resampling.concordance import Harrell, area_under_curve

small = st.integers(0, 5)
ROWS = st.lists(st.tuples(small, small, st.booleans(), st.integers(0, 1), small), min_size=1)


@given(ROWS)
def test_harrell(rows):
    entry, length, dead, stratum, risk = map(np.array, zip(*rows, strict=True))
    time, scores = entry + length + 1.0, []
    for i, j in np.ndindex(len(rows), len(rows)):
        outlasts = time[j] > time[i] or time[j] == time[i] and not dead[j]
        if dead[i] and outlasts and entry[j] < time[i] and stratum[i] == stratum[j]:
            scores.append((1 + np.sign(risk[i] - risk[j])) / 2)
    found = Harrell(entry, time, dead, stratum)(risk / 3)
    np.testing.assert_allclose(found, np.mean(scores) if scores else np.nan)


@given(st.lists(st.tuples(small, st.integers(1, 3), st.integers(1, 3)), min_size=1))
def test_area_under_curve(rows):
    risk, events, others = map(np.array, zip(*rows, strict=True))
    signs = np.sign(np.repeat(risk, events)[:, None] - np.repeat(risk, others))
    np.testing.assert_allclose(area_under_curve(risk / 3, events, others), (1 + signs.mean()) / 2)
