"""Tail areas and interval ends against mpmath."""

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from selective_ols.inference.conditional import Conditional
from selective_ols.inference.exact import Exact
from selective_ols.inference.intervals import Pieces
from selective_ols.inference.pivot import PivotConstants
from selective_ols.inference.randomized import Randomized
from selective_ols.inference.windows import Windows

mp.mp.dps = 80
INF = np.inf
REGIONS = [
    [(-INF, INF)],
    [(-0.3, INF)],
    [(-INF, 0.002)],
    [(-INF, -40), (-1e-3, 2), (900, 1000)],
    [(-4e-9, 6e-9)],
    [(-1000, -1000 + 1e-8), (-3, -3 + 1e-8), (-5e-9, 5e-9), (2, 2 + 1e-8)],
    [(-0.011, 0.009), (0.5, 0.52), (7, INF)],
]
ONE = np.zeros(1, dtype=int)


def pivot_on(kind, region, **constants):
    """A pivot for one line whose region is given."""
    pivot = object.__new__(kind)
    lo, hi = np.array(region, dtype=float).T
    pieces, far = Pieces(np.zeros(len(lo), dtype=int), lo, hi), np.array([INF])
    pivot.count, pivot.steps_per_sd, pivot.windows = 1, 1, Windows(None, -far, far, pieces)
    pivot.constants = PivotConstants(
        **{"sigma": 1, "df": INF, "unit": 1, "full_rank": 1, "beta": 0, **constants}
    )
    return pivot


def log_odds(mass, region):
    below = sum(mass(mp.mpf(a), mp.mpf(min(b, 0))) for a, b in region if a < 0)
    above = sum(mass(mp.mpf(max(a, 0)), mp.mpf(b)) for a, b in region if b > 0)
    return float(mp.log(above / below))


def normal_odds(region, mean):
    def mass(a, b):
        a, b = a - mean, b - mean
        return mp.ncdf(-a) - mp.ncdf(-b) if a > 0 else mp.ncdf(b) - mp.ncdf(a)

    return log_odds(mass, region)


@pytest.mark.parametrize("mean", [0, 0.4, -2, 8, -37, 300, -1000, 1000])
@pytest.mark.parametrize("region", REGIONS)
def test_normal_tails(region, mean):
    found = pivot_on(Conditional, region).log_odds(np.array([float(mean)]), ONE)[0]
    assert found == pytest.approx(normal_odds(region, mean), rel=1e-11, abs=1e-11)


@pytest.mark.parametrize("alpha", [0.5, 0.05, 1e-6])
@pytest.mark.parametrize("region", REGIONS)
def test_interval_ends(region, alpha):
    ends = pivot_on(Conditional, region).bounds(alpha, np.zeros(1))[0]
    for end, level in zip(ends, (alpha / 2, 1 - alpha / 2), strict=True):
        slack = 1e-9 * max(abs(end), 1)
        assert (
            normal_odds(region, end - slack)
            < special.logit(level)
            < normal_odds(region, end + slack)
        )


@given(st.lists(st.floats(-8, 3), min_size=2, max_size=6), st.floats(-50, 50), st.integers(0, 2))
def test_random_regions(log_widths, mean, place):
    edges = np.cumsum([0, *10.0 ** np.array(log_widths[: len(log_widths) // 2 * 2 - 1])])
    pieces = edges.reshape(-1, 2)
    region = pieces - pieces[place % len(pieces)] @ [0.3, 0.7]
    found = pivot_on(Conditional, region).log_odds(np.array([mean]), ONE)[0]
    assert found == pytest.approx(normal_odds(region.tolist(), mean), rel=1e-10, abs=1e-10)


def from_null(region, radius, top=INF):
    return [(max(a, -radius), min(b, top)) for a, b in region if b > -radius and a < top]


@pytest.mark.parametrize("df", [2, 3, 21, 400])
@pytest.mark.parametrize("radius", [0.01, 1.5, 19, 36, 1000, 1e9])
@pytest.mark.parametrize("region", REGIONS)
def test_chi_tails(region, radius, df):
    def mass(a, b):
        a, b = (a + radius) ** 2 / 2, (b + radius) ** 2 / 2
        if b < df:
            return mp.gammainc(df / 2, 0, b) - mp.gammainc(df / 2, 0, a)
        return mp.gammainc(df / 2, a) - (mp.gammainc(df / 2, b) if b < INF else 0)

    radii = np.array([float(radius)])
    found = pivot_on(Conditional, region).joint_pvalues(radii, np.array([float(df)]), radii)[0]
    expected = special.expit(log_odds(mass, from_null(region, radius)))
    assert found == pytest.approx(expected, rel=1e-9, abs=1e-300)


@pytest.mark.parametrize("df", [1, 2, 9])
@pytest.mark.parametrize("df_resid", [1, 2, 4, 25, 500])
@pytest.mark.parametrize("radius", [0.3, 2.5, 40, 1000])
@pytest.mark.parametrize("region", [REGIONS[i] for i in (0, 1, 2, 6)])
def test_t_and_f_tails(region, radius, df_resid, df):
    circle = mp.sqrt(radius**2 + mp.mpf(df_resid))
    pivot = pivot_on(Exact, region, df=df_resid)
    lo, hi = pivot.limits(np.array([-radius]))
    pieces = pivot.windows.pieces.clipped(lo if df == 1 else np.array([-radius]), hi)

    def beyond(z):
        left = max(1 - ((z + radius) / circle) ** 2, 0)
        tail = mp.betainc(df_resid / 2, df / 2, 0, left, regularized=True)
        return tail if z + radius >= 0 else 2 - tail

    with mp.workdps(200):
        found = pivot._odds(pieces, np.array([-radius]), np.array([float(df)]))[0]
        ends = [(a, b) for a, b in region if a < hi[0] and b > lo[0]]
        expected = log_odds(
            lambda a, b: beyond(a) - beyond(b), ends if df == 1 else from_null(ends, radius)
        )
    assert found == pytest.approx(expected, rel=1e-8, abs=1e-8)


@pytest.mark.parametrize("gamma", [0.002, 0.25, 9])
@pytest.mark.parametrize("mean", [0.3, -6, 45])
@pytest.mark.parametrize("region", [REGIONS[i] for i in (0, 1, 3, 4, 6)])
def test_randomised_tails(region, mean, gamma):
    """Against the same law written the other way: as an integral over the real estimate."""
    shift, noise = 0.7 * np.sqrt(gamma), np.sqrt(gamma)
    pivot = pivot_on(Randomized, region, randomize=gamma, noise=np.array([shift]))
    pivot.directions = np.ones((1, 1))

    def log_density(x):
        total = np.full(len(x), -INF)
        for a, b in region:
            near, far = (
                np.maximum(a + shift - x, x - b - shift),
                np.maximum(b + shift - x, x - a - shift),
            )
            top = special.log_ndtr(-near / noise)
            if b - a < 1e-6:
                chance = np.log((b - a) / noise) - ((near + far) / 2 / noise) ** 2 / 2
            else:
                chance = top + np.log1p(-np.exp(special.log_ndtr(-far / noise) - top))
            total = np.logaddexp(total, chance)
        return total + mean * x - x * x / 2

    x = np.linspace(0, 60, 240_001)
    simpson = np.append(1, np.tile([4, 2], 120_000))
    below, above = (special.logsumexp(log_density(sign * x), b=simpson) for sign in (-1, 1))
    assert pivot.log_odds(np.array([mean]), ONE)[0] == pytest.approx(
        above - below, rel=1e-7, abs=1e-7
    )
