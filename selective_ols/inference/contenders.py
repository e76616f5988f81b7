"""What a best-subset search must beat along lines, so that its tree can be cut.

For a path, that is the observed winner, on what is left of the region. For other
routes, it is the lowest of the models found so far, on the pieces being traced.
"""

import numpy as np

from ..aliases import Bools, Floats
from ..selection.lines import Lines
from ..selection.menus import Menu
from ..selection.subsets import SLACK, Incumbents, SubsetTree
from .envelope import Holes, lower_envelope
from .intervals import Pieces


class _Region(Incumbents):
    """The costs that a subset must beat to displace the observed winner of a best-subset search.

    They are the winner's `own`, (3, lines), as quadratics in the position. They apply where it is
    still unbeaten, between each line's `lo` and `hi` and within ±`horizon`.
    """

    def __init__(self, own: Floats, lo: Floats, hi: Floats, horizon: float) -> None:
        self._own = own
        self._holes = Holes(np.maximum(lo, -horizon), np.minimum(hi, horizon), horizon)
        self._update()

    def _update(self) -> None:
        left = self._holes.region()
        self.line = left.owner
        self.lo = left.lo
        self.hi = left.hi
        self.costs = self._own[:, left.owner]

    def admit(self, costs: Floats) -> None:
        options = np.concatenate([self._own[:, :, None], costs.swapaxes(1, 2)], axis=2)
        # A model that ties, as the winner itself does, must not cut the region by rounding error.
        options[2, :, 1:] += SLACK * np.abs(options[2, :, 1:])
        self._holes.add(options, 0)
        self._update()


class _Envelope(Incumbents):
    """The lowest cost of any subset so far, on the intervals `pieces` of some lines.

    It starts as one model's `own`, (3, lines), as quadratics in the position. Positions beyond
    ±`horizon` are ignored.
    """

    def __init__(self, own: Floats, pieces: Pieces, horizon: float) -> None:
        self.line = pieces.owner
        self.costs = own[:, pieces.owner]
        self._horizon = horizon
        self.lo, self.hi = np.maximum(pieces.lo, -horizon), np.minimum(pieces.hi, horizon)

    def admit(self, costs: Floats) -> None:
        rivals = costs[:, :, self.line].swapaxes(1, 2)
        options = np.concatenate([self.costs[:, :, None], rivals], axis=2)
        split, winner = lower_envelope(options, Pieces.one_each(self.lo, self.hi), self._horizon)
        self.line = self.line[split.owner]
        self.lo = split.lo
        self.hi = split.hi
        self.costs = options[:, split.owner, winner]


def rivals(
    tree: SubsetTree, lines: Lines, winner: Bools, lo: Floats, hi: Floats, horizon: float
) -> tuple[Menu, int]:
    """Return a menu of the subsets that bound where `winner` is best, and its number in that menu.

    `winner` marks the terms of the subset that won at the observed response. Line i is searched
    from the position ``lo[i]`` to ``hi[i]``, but not beyond ±`horizon`.
    """
    region = _Region(tree.costs(lines, winner), lo, hi, horizon)
    menu = tree.contenders(lines, region, winner)
    assert menu.targets is not None
    is_winner = (menu.targets == winner).all(axis=1)
    return menu, int(np.flatnonzero(is_winner)[0])


def winners(tree: SubsetTree, lines: Lines, pieces: Pieces, guess: Bools, horizon: float) -> Menu:
    """Return a menu that holds every subset that wins somewhere on the intervals `pieces`.

    Their owners are numbers of `lines`, and positions beyond ±`horizon` are ignored. `guess` marks
    the terms of a model that is likely to win, which helps to cut the tree.
    """
    used, line = np.unique(pieces.owner, return_inverse=True)
    lines = lines.take(used)
    subsets = tree.subsets
    first = subsets.base.copy()
    first[subsets.free] = guess[subsets.free]
    lacking = first & tree.space.lacks_margin(first[None])[0]
    if lacking.any() or first[subsets.free].sum() > subsets.most:
        first = subsets.base
    envelope = _Envelope(tree.costs(lines, first), Pieces(line, pieces.lo, pieces.hi), horizon)
    return tree.contenders(lines, envelope, first)
