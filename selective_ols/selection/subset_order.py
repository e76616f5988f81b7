"""All the subsets of some terms that respect marginality, in order, without listing them.

Subsets with fewer terms come first, and then those with earlier terms. The one at
a given place is found by counting: if a term is in, so are its margins, and if it is
out, so are the terms that contain it. Sets of terms are bit masks here.
"""

from collections.abc import Iterator, Sequence
from itertools import chain, combinations
from math import comb

import numpy as np

from ..arrays import Bools, Ints


class SubsetOrder:
    """The models between `base` and `base` plus the `free` terms, with at most `most` of those."""

    def __init__(
        self, base: Bools, free: Ints, margins: Sequence[Sequence[int]], most: int
    ) -> None:
        self.base = base
        self.free = free
        self.most = min(most, len(free))
        bit = {term: 1 << i for i, term in enumerate(free.tolist())}
        self._below = [bit[t] | sum(bit.get(margin, 0) for margin in margins[t]) for t in bit]
        self._above = list(bit.values())
        for i, below in enumerate(self._below):
            for j in _bits(below):
                self._above[j] |= 1 << i
        self._known: dict[tuple[int, int], int] = {}
        self._all = (1 << len(free)) - 1
        self._sizes = [self._count(self._all, size) for size in range(self.most + 1)]

    def __len__(self) -> int:
        return sum(self._sizes)

    def _count(self, open_: int, size: int) -> int:
        """The subsets of this size among the `open_` terms."""
        if not 0 < size <= open_.bit_count():
            return 1 if size == 0 else 0
        if (open_, size) not in self._known:
            ties = {
                i: ((self._below[i] | self._above[i]) & open_).bit_count() for i in _bits(open_)
            }
            tied = sum(1 << i for i in ties if ties[i] > 1)
            if tied == open_:
                pivot = max(ties, key=ties.__getitem__)
                brought = self._below[pivot] & open_
                count = self._count(open_ & ~brought, size - brought.bit_count())
                count += self._count(open_ & ~self._above[pivot], size)
            else:
                loose = len(ties) - tied.bit_count()
                count = sum(comb(loose, size - k) * self._count(tied, k) for k in range(size + 1))
            self._known[open_, size] = count
        return self._known[open_, size]

    def _walk(self, size: int, place: int, wanted: int | None) -> tuple[int, int]:
        """Decide the terms in order, to reach `place` or else the subset `wanted`.

        Returns the subset, and the number of that size before it.
        """
        open_ = self._all
        chosen = 0
        before = 0
        while open_:
            i = _lowest_bit(open_)
            brought = self._below[i] & open_
            with_it = self._count(open_ & ~brought, size - (chosen | brought).bit_count())
            take_it = place < before + with_it if wanted is None else wanted & (1 << i) != 0
            if take_it:
                chosen |= brought
                open_ &= ~brought
            else:
                before += with_it
                open_ &= ~self._above[i]
        return chosen, before

    def __getitem__(self, place: int) -> Bools:
        size = 0
        while place >= self._sizes[size]:
            place -= self._sizes[size]
            size += 1
        chosen, _ = self._walk(size, place, None)
        mask = self.base.copy()
        mask[self.free[list(_bits(chosen))]] = True
        return mask

    def index(self, mask: Bools) -> int:
        chosen = np.flatnonzero(mask[self.free]).tolist()
        wanted = sum(1 << i for i in chosen)
        _, before = self._walk(len(chosen), 0, wanted)
        return sum(self._sizes[: len(chosen)]) + before


def _lowest_bit(mask: int) -> int:
    return (mask & -mask).bit_length() - 1


def _bits(mask: int) -> Iterator[int]:
    while mask:
        yield _lowest_bit(mask)
        mask &= mask - 1


def all_subsets(base: Bools, free: Ints, most: int) -> Bools:
    """The same order as a list, but without regard to marginality."""
    parts = []
    for size in range(min(most, len(free)) + 1):
        count = comb(len(free), size)
        members = np.fromiter(chain.from_iterable(combinations(free.tolist(), size)), int)
        parts.append(np.tile(base, (count, 1)))
        np.put_along_axis(parts[-1], members.reshape(count, size), True, axis=1)
    return np.vstack(parts)


def in_order(masks: Bools) -> Bools:
    """These models without repeats, in that order."""
    masks = np.unique(masks, axis=0)[::-1]
    return masks[np.argsort(masks.sum(axis=1), kind="stable")]
