"""Roots of many functions in one vectorised, bracketed search.

SciPy has this as ``optimize.elementwise.find_root``, but only from release 1.15.

References
----------
Chandrupatla (1997). A new hybrid quadratic/bisection algorithm for finding the zero of a nonlinear
function without using derivatives. Advances in Engineering Software 28, 145-149.
"""

from collections.abc import Callable

import numpy as np

from ..aliases import Floats, Ints
from ..progress import tick

Function = Callable[[Floats, Ints], Floats]
"""Maps points, and the number of the function for each, to values."""

_TOLERANCE = 1e-11
_FARTHEST = 1e30
_MOST_STEPS = 200


def rising_roots(function: Function, guess: Floats) -> Floats:
    """Return the root of each of some increasing functions; infinite where there is none.

    ``function(points, i)`` gives the value of function ``i[k]`` at ``points[k]``. `guess` has a
    starting point for each function.
    """
    everyone = np.arange(len(guess))
    inner = guess.copy()
    inner_value = function(guess, everyone)
    outer = inner.copy()
    outer_value = inner_value.copy()
    step = np.where(inner_value < 0, 1.0, -1.0) * np.clip(np.abs(inner_value), 0.01, 4.0)
    open_ = everyone[inner_value != 0]
    while len(open_) and np.abs(step[open_]).min() < _FARTHEST:
        inner[open_] = outer[open_]
        inner_value[open_] = outer_value[open_]
        outer[open_] += step[open_]
        outer_value[open_] = function(outer[open_], open_)
        step *= 8
        open_ = open_[outer_value[open_] * step[open_] < 0]
    roots = np.copysign(np.inf, step)
    found = np.setdiff1d(everyone, open_)
    roots[found] = bracketed_roots(
        lambda x, rows: function(x, found[rows]),
        inner[found],
        outer[found],
        inner_value[found],
        outer_value[found],
    )
    return roots


def bracketed_roots(
    function: Function,
    a: Floats,
    b: Floats,
    at_a: Floats,
    at_b: Floats,
    tolerance: float = _TOLERANCE,
) -> Floats:
    """Return a root of each function between its `a` and `b`, by Chandrupatla's method.

    ``function(points, i)`` gives the value of function ``i[k]`` at ``points[k]``, and `at_a` and
    `at_b` are the values at the ends. Without a change of sign, the end whose value is nearer to 0
    is returned.
    """
    roots = np.where(np.abs(at_a) <= np.abs(at_b), a, b)
    rows = np.flatnonzero(np.sign(at_a) * np.sign(at_b) < 0)
    a, b, at_a, at_b = a[rows], b[rows], at_a[rows], at_b[rows]
    with np.errstate(invalid="ignore"):
        secant = np.nan_to_num(at_a / (at_a - at_b), nan=0.5)
    share = np.clip(secant, 0.02, 0.98)
    for _ in range(_MOST_STEPS):
        if not len(rows):
            break
        tick("solving equation", len(roots) - len(rows), len(roots))
        x = a + share * (b - a)
        at_x = function(x, rows)
        same = (at_x > 0) == (at_a > 0)
        c, at_c = np.where(same, a, b), np.where(same, at_a, at_b)
        b, at_b = np.where(same, b, a), np.where(same, at_b, at_a)
        a, at_a = x, at_x
        roots[rows] = np.where(np.abs(at_a) <= np.abs(at_b), a, b)
        with np.errstate(all="ignore"):
            least = tolerance * (1 + np.abs(a)) / np.abs(b - a)
            xi = (a - b) / (c - b)
            phi = (at_a - at_b) / (at_c - at_b)
            quadratic = at_a / (at_b - at_a) * at_c / (at_b - at_c)
            quadratic += (c - a) / (b - a) * at_a / (at_c - at_a) * at_b / (at_c - at_b)
            share = np.where((phi * phi < xi) & ((1 - phi) ** 2 < 1 - xi), quadratic, 0.5)
        share = np.clip(share, least, 1 - least)
        going = (least < 0.5) & (np.abs(at_a) > tolerance / 10)
        rows, a, b, at_a, at_b, share = (v[going] for v in (rows, a, b, at_a, at_b, share))
    return roots
