"""Univariable screening: test each term alone, and keep those that pass.

Step i offers the menu of term i, whatever the earlier steps decided. Its costs do not depend on
the terms that have passed so far, so the order of the steps conditions on nothing.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ..aliases import Bools, Floats, Ints
from .criteria import Test
from .gains import Gain, term_gains
from .lines import Lines
from .menus import Menu, Weights
from .rules import SPARE_DF, Offer, Rule
from .space import ModelSpace


class ScreenMenu(Menu):
    """The choice for one screened term: option 0 fails it, and option 1 passes it.

    `gain` gives the term's drop in RSS, and `targets` are the two models of its `test`. `masks`,
    (models, terms), marks the terms selected so far, on which the costs do not depend.
    """

    def __init__(self, space: ModelSpace, test: Test, gain: Gain, masks: Bools) -> None:
        self._gain = gain
        self.masks = masks
        self.term = gain.term
        self.targets = np.array([gain.base, gain.base])
        self.targets[1, gain.term] = True
        ranks = space.base_rank + gain.basis.shape[1] + np.array([0, gain.df])
        blocked = gain.df > 0 and space.nobs - ranks[1] < SPARE_DF
        (weight,), (offset,) = test.weigh(np.array([gain.df]), ranks[1:], True)
        rows = [True, gain.df > 0 and not blocked], [1.0, weight], [-1.0, -1.0], [0.0, offset]
        available, weights, bases, offsets, ranks = (
            np.tile(row, (len(masks), 1)) for row in (*rows, ranks)
        )
        self.weights = Weights(available, weights, bases, offsets, ranks)
        self.blocked = np.full(len(masks), blocked)

    def changes(self, lines: Lines, model: Ints, line: Ints) -> tuple[Floats, Floats]:
        rss, gain = self._gain.along(lines)
        changes = np.zeros((3, len(line), 2))
        changes[:, :, 1] = -gain[:, line]
        return rss[:, line], changes

    def reached(self, masks: Bools, options: Ints) -> Bools:
        assert self.targets is not None
        return masks | (self.targets[1] & (options == 1)[:, None])


class Screen(Rule):
    """A first stage that tests each term alone, and selects those that pass.

    Each test adjusts for the terms marked in `keep`, and for the lower-order terms that the tested
    one contains.
    """

    adds = True
    criterion: Test

    def __init__(self, space: ModelSpace, criterion: Test, keep: Bools) -> None:
        super().__init__(space, criterion, keep)
        self._of_least_squares = term_gains(space)
        self.max_steps = len(self._of_least_squares)
        # A margin can fail and still come in, with an interaction that passes.
        self.has_one_route = not any((gain.base & ~keep).any() for gain in self._of_least_squares)

    @property
    def gains(self) -> list[Gain]:
        """Each tested term's drop in RSS, or for a likelihood a quadratic like its test."""
        if self.shifts is None:
            return self._of_least_squares
        return self.shifts.of_screen(self._of_least_squares, self.criterion.statistic)

    def menus(self) -> list[Offer]:
        return [partial(ScreenMenu, self.space, self.criterion, gain) for gain in self.gains]

    def order(self, count: int, done: int, last: int) -> Sequence[int]:
        return [done]

    def batches(self, masks: Bools) -> Iterator[slice]:
        yield slice(0, len(masks))

    def work(self, masks: Bools) -> int:
        return masks.size // 200  # No model is factored, and only its mask is copied.
