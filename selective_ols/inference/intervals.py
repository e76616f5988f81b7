"""Unions of intervals, for many lines at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..aliases import Bools, Floats, Ints


def group_max(start: Floats, owner: Ints, values: Floats) -> Floats:
    """Return, for each i, the largest of ``start[i]`` and the `values` whose `owner` is i."""
    result = start.astype(float)
    np.maximum.at(result, owner, values)
    return result


def group_min(start: Floats, owner: Ints, values: Floats) -> Floats:
    """Return, for each i, the smallest of ``start[i]`` and the `values` whose `owner` is i."""
    return -group_max(-start, owner, -values)


@dataclass(frozen=True)
class Pieces:
    """Intervals ``[lo[i], hi[i]]``, called pieces, in groups that are numbered by ``owner[i]``.

    An owner is usually one line of responses, and so one test.
    """

    owner: Ints
    lo: Floats
    hi: Floats

    @classmethod
    def one_each(cls, lo: Floats, hi: Floats) -> "Pieces":
        """Return one interval for each owner, from ``lo[i]`` to ``hi[i]`` for owner i."""
        return cls(np.arange(len(lo)), lo, hi)

    @classmethod
    def join(cls, parts: Sequence["Pieces"]) -> "Pieces":
        """Return the intervals of all the `parts` in one list, without sorting or merging them."""
        return cls(
            np.concatenate([np.empty(0, dtype=int), *(part.owner for part in parts)]),
            np.concatenate([np.empty(0), *(part.lo for part in parts)]),
            np.concatenate([np.empty(0), *(part.hi for part in parts)]),
        )

    def __len__(self) -> int:
        return len(self.owner)

    def __getitem__(self, which: Bools | Ints | slice) -> "Pieces":
        return Pieces(self.owner[which], self.lo[which], self.hi[which])

    def owned_by(self, owners: Ints) -> "Pieces":
        """Return the pieces with owner i renamed to ``owners[i]``."""
        return Pieces(owners[self.owner], self.lo, self.hi)

    def of(self, owners: Ints) -> "Pieces":
        """Return the pieces of `owners`, with ``owners[i]`` renamed to i.

        The pieces must be sorted by owner.
        """
        first = np.searchsorted(self.owner, owners)
        counts = np.searchsorted(self.owner, owners, side="right") - first
        position = np.repeat(np.arange(len(owners)), counts)
        new_first = np.cumsum(counts) - counts
        rows = np.arange(len(position)) + (first - new_first)[position]
        return Pieces(position, self.lo[rows], self.hi[rows])

    def clipped(self, lo: Floats, hi: Floats) -> "Pieces":
        """Return the parts of owner i's pieces that lie between ``lo[i]`` and ``hi[i]``."""
        starts = np.maximum(self.lo, lo[self.owner])
        stops = np.minimum(self.hi, hi[self.owner])
        cut = Pieces(self.owner, starts, stops)
        return cut[cut.lo < cut.hi]

    def merged(self) -> "Pieces":
        """Return the pieces sorted, with those that touch joined. They must not overlap."""
        if not len(self):
            return self
        ordered = self[np.lexsort((self.lo, self.owner))]
        apart = (ordered.owner[1:] != ordered.owner[:-1]) | (ordered.lo[1:] > ordered.hi[:-1])
        first = np.flatnonzero(np.append(True, apart))
        return Pieces(
            ordered.owner[first], ordered.lo[first], np.maximum.reduceat(ordered.hi, first)
        )

    def gaps(self, lo: Floats, hi: Floats) -> "Pieces":
        """Return what owner i's pieces, which may overlap, leave of ``[lo[i], hi[i]]``."""
        holes = self.clipped(lo, hi)
        everyone = np.arange(len(lo))
        # Sweep the ends in order, counting the holes that are open.
        owner = np.concatenate([everyone, holes.owner, holes.owner, everyone])
        place = np.concatenate([lo, holes.lo, holes.hi, hi])
        change = np.repeat([-1, 1, -1, 1], [len(lo), len(holes), len(holes), len(lo)])
        order = np.lexsort((place, owner))
        owner, place = owner[order], place[order]
        depth = 1 + np.cumsum(change[order])
        free = np.flatnonzero((depth[:-1] == 0) & (owner[:-1] == owner[1:]))
        result = Pieces(owner[free], place[free], place[free + 1])
        return result[result.lo < result.hi]

    def log_sum(self, log_values: Floats, owners: int) -> Floats:
        """Return the log of the sum of ``exp(log_values)`` over each owner's intervals.

        `log_values` has an entry for each interval, and `owners` is the number of owners. The
        result is (owners,), with -inf for an owner that has none.
        """
        top = group_max(np.full(owners, -np.inf), self.owner, log_values)
        shift = np.where(np.isfinite(top), top, 0.0)
        total = np.bincount(self.owner, np.exp(log_values - shift[self.owner]), owners)
        with np.errstate(divide="ignore"):
            return np.log(total) + shift

    def sides(self, owners: int) -> "Pieces":
        """Return the intervals cut at 0. What owner i has above 0 goes to owner ``i + owners``.

        `owners` is the number of owners.
        """
        cut = Pieces(
            np.concatenate([self.owner, self.owner + owners]),
            np.concatenate([self.lo, np.maximum(self.lo, 0)]),
            np.concatenate([np.minimum(self.hi, 0), self.hi]),
        )
        return cut[cut.lo < cut.hi]

    def around_zero(self, owners: int) -> tuple[Floats, Floats]:
        """Return the lower and upper end of each owner's interval around 0; both 0 if it has none.

        `owners` is the number of owners, and so the length of both results.
        """
        ends = np.zeros((2, owners))
        home = self[(self.lo <= 0) & (self.hi >= 0)]
        ends[:, home.owner] = home.lo, home.hi
        return ends[0], ends[1]
