"""Rank the moves of a menu by their p-values.

Among moves of equal df, the lowest cost has the best p-value, and a move passes its test if it
costs less than staying. So each df has one *leader*, found from the quadratics as usual, and only
the leaders' p-values are ever needed.

A p-value is a monotone function of a move's *relative drop*: the drop in RSS from its smaller model
to its larger, over the known variance or else over the smaller model's RSS. Along a line that is a
ratio of two quadratics. The code calls it `share`.

Shapes: as in `menus`. `model` and `option` are arrays of one shape, and pick a move each.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..aliases import Bools, Floats, Ints
from .criteria import Test
from .lines import TIE_TOLERANCE

_NOTHING = 1e-9
"""A smaller statistic is rounding error, which must not break a tie at a p-value of 1."""
_UNDERFLOW = 1e-290


@dataclass(frozen=True)
class Ranking:
    """Ranks by p-value the moves of a step, where they differ in df.

    The moves are all entries if `entering`, and otherwise all removals. `df`, `larger_rank` and
    `shifts` are (models, options). They hold each test's df, the rank of its larger model, and a
    constant that is added to the option's RSS.
    """

    test: Test
    entering: bool
    df: Ints
    larger_rank: Ints
    shifts: Floats
    positions: Ints
    """The place of each option in its menu, which breaks ties."""
    dispersions: Floats | None = None
    """If given, what multiplies the known variance of each model."""

    def between(self, one: int, other: int) -> "Ranking | None":
        """Return the ranking of just the options `one` and `other`, for a single model.

        It is None if their costs decide between them: if they have equal df, or either is option 0,
        which stays.
        """
        pair = [one, other]
        if 0 in pair or self.df[0, one] == self.df[0, other]:
            return None
        arrays = self.df[:, pair], self.larger_rank[:, pair], self.shifts[:, pair]
        return Ranking(self.test, self.entering, *arrays, self.positions[pair], self.dispersions)

    def groups(self, available: Bools) -> Iterator[tuple[Ints, Bools]]:
        """Yield, for each df, the numbers of the options that have it, and in which models they do.

        Only the options marked in `available`, (models, options), count, but option 0, which stays,
        is in every group. The second array is boolean, (models, options yielded).
        """
        for df in np.unique(self.df[:, 1:][available[:, 1:]]):
            members = available & (self.df == df)
            members[:, 0] = True
            options = np.flatnonzero(members.any(axis=0))
            yield options, members[:, options]

    def shares(
        self, changes: Floats, rss: Floats, model: Ints, option: Ints
    ) -> tuple[Floats, Floats]:
        """Return the numerator and denominator of each move's relative drop in RSS, as quadratics.

        The numerator is the drop from the smaller model to the larger. The denominator is the known
        variance, or else the smaller model's RSS. `model` and `option` pick the moves, and
        `changes` are their changes in the current `rss`. Those two and the results have the
        coefficients of t², t and 1 on their first axis.
        """
        gain = changes.copy()
        gain[2] += self.shifts[model, option]
        if self.entering:
            gain = -gain
        if self.test.scale is None:
            return gain, rss + np.zeros_like(gain) if self.entering else rss + gain
        variance = np.zeros_like(gain)
        variance[2] = self.test.scale
        if self.dispersions is not None:
            variance[2] *= self.dispersions[model]
        return gain, variance

    def keys(self, share: Floats, model: Ints, option: Ints) -> Floats:
        """Return a sort key for each move that `model` and `option` pick. The lowest wins.

        `share` is the move's drop in RSS over the known variance, or else over the smaller model's
        RSS. The key is the log p-value of an entry, or minus that of a removal. Of moves with the
        same p-value, the first in the menu has the lowest.
        """
        df = np.maximum(self.df[model, option], 1)
        log_pvalue = _log_pvalue(self.test, share, df, self.larger_rank[model, option])
        return (log_pvalue if self.entering else -log_pvalue) + TIE_TOLERANCE * self.positions[
            option
        ]

    def first(self, changes: Floats, rss: Floats, options: Ints) -> int:
        """Return the one of a single model's `options` that wins at the observed response.

        `rss`, (3,), is the model's RSS and `changes`, (3, all options), each option's change in it,
        as the coefficients of t², t and 1. Only the constants matter.
        """
        model = np.zeros_like(options)
        gain, whole = self.shares(changes[:, options], rss[:, None], model, options)
        return int(options[self.keys(gain[2] / whole[2], model, options).argmin()])


def _log_pvalue(test: Test, share: Floats, df: Ints, larger_rank: Ints) -> Floats:
    """Return the log p-value of a drop in RSS, given as `share`.

    `share` is the drop over the known variance, or else over the smaller model's RSS.
    """
    if test.scale is not None:
        return _log_chi2_tail(share, df)
    share = np.clip(share, 0, 1 - 1e-16)
    if test.name == "lrt":
        return _log_chi2_tail(-test.nobs * np.log1p(-share), df)
    return _log_f_tail(share, df, np.maximum(test.nobs - larger_rank, 1))


def _log_chi2_tail(statistic: Floats, df: Ints) -> Floats:
    """Return the log of the upper χ² tail, also where the tail itself underflows.

    There one step of its continued fraction has all but converged.
    """
    statistic = np.where(statistic > _NOTHING, statistic, 0.0)
    tail = special.chdtrc(df, statistic)
    a, x = df / 2, statistic / 2
    with np.errstate(all="ignore"):
        far = a * np.log(x) - x - special.gammaln(a) - np.log(x + 1 - a)
        return np.where(tail > _UNDERFLOW, np.log(tail), far)


def _log_f_tail(share: Floats, df: Ints, df_resid: Floats) -> Floats:
    """Return the log p-value of an F test, also where the p-value itself underflows.

    `share` is the proportion of the smaller model's RSS that the larger one explains. Far out, the
    tail is one step of the continued fraction of its beta law.
    """
    statistic = share / (1 - share) * df_resid / df
    tail = special.fdtrc(df, df_resid, np.where(statistic > _NOTHING, statistic, 0.0))
    a, b, x = df_resid / 2, df / 2, 1 - share
    with np.errstate(all="ignore"):
        far = a * np.log(x) + b * np.log(share) - np.log(a) - special.betaln(a, b)
        far -= np.log1p(-(a + b) * x / (a + 1))
        return np.where(tail > _UNDERFLOW, np.log(tail), far)
