"""Best subset by branch and bound, at a point or along lines.

The tree decides one term at a time. Below a node, every model has the terms taken so
far, and at most those still undecided. So its RSS is at least that of the largest such
model, at every point of a line, and its penalty at least that of one more term. A node
is dropped once this bound loses to the best models known, everywhere that matters.

The tree only finds the *contenders*, with some slack. An ordinary menu then compares those.

The subsets that respect marginality also have an order, so that none need be listed.
Subsets with fewer terms come first, and then those with earlier terms. The one at
a given place is found by counting: if a term is in, so are its margins, and if it is
out, so are the terms that contain it. Sets of terms are bit masks here.

A batch of nodes holds `triangles`, (nodes, rows, undecided columns + 1 + directions): the
QR factor of the undecided columns, y and the directions, less their fit on the terms taken.
Costs are quadratics, (3, nodes, lines).

References
----------
Furnival and Wilson (1974). Regressions by leaps and bounds. Technometrics 16, 499-511.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, combinations
from math import comb

import numpy as np

from ..aliases import Bools, Floats, Ints
from ..progress import blame, tick
from .criteria import Penalised
from .factorization import CHUNK_CELLS
from .linalg import RANK_TOLERANCE, orthonormal, reject
from .lines import Lines
from .menus import Menu
from .space import ModelSpace

BUDGET = 1_500_000_000
"""The most work that one pass through the tree may take.

Work is counted, not timed, so that a search is refused on every machine or on none.
A unit is about one number's way through a few array operations.
"""
_WORK_PER_BATCH = 5_000
_WORK_PER_FLOP = 1e-3
_ALWAYS_AFFORDABLE = 18
"""A tree of no more terms than this is small enough to need no budget."""
SLACK = 1e-9
"""Costs this close, relatively, count as contending."""


class SubsetOrder:
    """The models that respect marginality, as a sequence of masks over terms that is never listed.

    Each is the model `base` plus at most `most` of the terms numbered in `free`. `margins` gives
    the terms that each term contains. Models with fewer terms come first, and then those with
    earlier terms.
    """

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
        """Return how many subsets of `size` terms of the bit mask `open_` respect marginality."""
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
        """Find the subset of `size` terms that is at `place`, or that is `wanted` if given.

        Return it as a bit mask, and the number of subsets of that size before it.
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
    """Return the masks of `base` plus up to `most` of the `free` terms, marginality aside.

    Those with fewer terms come first, and then those with earlier terms.
    """
    parts = []
    for size in range(min(most, len(free)) + 1):
        count = comb(len(free), size)
        members = np.fromiter(chain.from_iterable(combinations(free.tolist(), size)), int)
        parts.append(np.tile(base, (count, 1)))
        np.put_along_axis(parts[-1], members.reshape(count, size), True, axis=1)
    return np.vstack(parts)


def in_order(masks: Bools) -> Bools:
    """Return the distinct `masks`, with fewer terms first, and then earlier terms."""
    masks = np.unique(masks, axis=0)[::-1]
    return masks[np.argsort(masks.sum(axis=1), kind="stable")]


class Incumbents:
    """The lowest costs found so far in a best-subset search, which a subset must beat.

    Entry i covers the positions t from ``lo[i]`` to ``hi[i]`` on line ``line[i]`` of responses,
    where ``costs[:, i]`` holds the coefficients of t², t and 1. This class has one entry, for the
    observed response at t = 0. Its subclasses have intervals.
    """

    def __init__(self) -> None:
        self.line: Ints = np.zeros(1, dtype=int)
        self.lo: Floats = np.zeros(1)
        self.hi: Floats = np.zeros(1)
        self.costs: Floats = np.array([[0.0], [0.0], [1e300]])

    def admit(self, costs: Floats) -> None:
        """Update the costs to beat with the quadratic `costs` of new models, (3, models, lines).

        This class keeps only the lowest constant, the cost at the observed response.
        """
        self.costs[2] = min(self.costs[2, 0], costs[2].min())

    def leads(self, costs: Floats) -> Floats:
        """Return the most by which each model undercuts the costs to beat anywhere, (models,).

        It is negative for a model that never even ties. `costs` is (3, models, lines), and holds
        the coefficients of t², t and 1.
        """
        # Slack on the coefficients of t² and 1 raises a quadratic everywhere.
        slack = SLACK * np.abs(self.costs)
        slack[1] = 0
        target = self.costs + slack
        a, b, c = costs[:, :, self.line] - target[:, None]
        with np.errstate(divide="ignore", invalid="ignore"):
            vertex = np.where(a > 0, np.clip(-0.5 * b / a, self.lo, self.hi), self.lo)
        lowest = np.minimum((a * vertex + b) * vertex, (a * self.hi + b) * self.hi) + c
        return -lowest.min(axis=1, initial=np.inf)


@dataclass(frozen=True)
class _Nodes:
    """A batch of nodes at one depth of the branch-and-bound tree.

    `masks` marks the terms that each node has taken, `ranks` is that model's rank, and `chosen`
    counts its free terms. `triangles` holds the R factor of the undecided columns, y and the lines'
    directions, less their fit on that model. `floor` is the RSS with every undecided term added, as
    a quadratic, (nodes, 3, directions).
    """

    masks: Bools
    ranks: Ints
    chosen: Ints
    triangles: Floats
    floor: Floats

    def __len__(self) -> int:
        return len(self.masks)

    def __getitem__(self, which: Bools | Ints) -> "_Nodes":
        return _Nodes(*(part[which] for part in vars(self).values()))

    def __add__(self, other: "_Nodes") -> "_Nodes":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return _Nodes(*map(np.concatenate, pairs))


class SubsetTree:
    """The models of a best-subset search that are too many to list, and are bounded instead.

    `subsets` says which models are allowed. The argument `menu_of` makes a menu that compares some
    of them, from their masks over terms and the penalty of the model that costs are relative to.
    """

    def __init__(
        self,
        space: ModelSpace,
        criterion: Penalised,
        subsets: SubsetOrder,
        menu_of: Callable[[Bools, float], Menu],
    ) -> None:
        self.space = space
        self.criterion = criterion
        self.subsets = subsets
        self._menu_of = menu_of
        self.basis = space.basis(subsets.base)
        self.base_rank = space.base_rank + self.basis.shape[1]
        self.lowest = float(criterion.penalty(np.array(self.base_rank), np.array(0)))

    def menu_of(self, masks: Bools) -> Menu:
        """Return a menu that compares the subsets `masks`, on the scale of the tree's costs."""
        return self._menu_of(masks, self.lowest)

    def contenders(
        self, lines: Lines, incumbents: Incumbents, favourite: Bools | None = None
    ) -> Menu:
        """Return a menu of the subsets that branch and bound cannot rule out along `lines`.

        `incumbents` holds the costs to beat and where they apply, and is updated in place.
        `favourite` marks the terms of a model that is likely to win, which is always in the menu.
        Raises ValueError if the work passes `BUDGET`.
        """
        cause = "Many subsets fit about as well as the best, and each must be ruled out."
        blame(cause, "max_terms=")
        found = _Descent(self, lines, incumbents, favourite).run()
        if favourite is not None:
            found.append(favourite)
        return self.menu_of(in_order(np.vstack(found)))

    def costs(self, lines: Lines, mask: Bools) -> Floats:
        """Return the cost of the model with the terms `mask` along `lines`, as `weigh` gives it.

        The result is (3, lines), and holds the coefficients of t², t and 1.
        """
        basis = self.space.basis(mask)
        vectors = np.vstack([lines.y, lines.directions]).T
        rss = lines.sum_of_squares(reject(vectors, basis).T)
        rank = self.space.base_rank + basis.shape[1]
        chosen = mask[self.subsets.free].sum()
        penalty = self.criterion.penalty(np.array([rank]), chosen)
        return self.weigh(lines, rss[:, None], penalty)[:, 0]

    def weigh(self, lines: Lines, rss: Floats, penalty: Floats) -> Floats:
        """Return the costs, ``weight * RSS + offset``, of models with this `rss` and `penalty`.

        `rss` and the result are (3, models, lines), and hold the coefficients of t², t and 1.
        `penalty` is (models,). The smallest subset has the weight 1 and the offset 0.
        """
        weight, offset = self.criterion.weigh(np.minimum(penalty, 1e5) - self.lowest)
        if lines.common is not None:
            rss = rss + lines.common[:, None]
        costs = rss * weight[:, None]
        costs[2] += offset[:, None]
        return costs


class _Descent:
    """One pass of branch and bound through a `SubsetTree`."""

    def __init__(
        self, tree: SubsetTree, lines: Lines, incumbents: Incumbents, favourite: Bools | None
    ) -> None:
        self.tree = tree
        self.space = tree.space
        self.lines = lines
        self.incumbents = incumbents
        self.directions, inverse = np.unique(lines.directions, axis=0, return_inverse=True)
        self.direction_of = inverse.ravel()
        self.order, self.independent = _strongest_first(tree, lines.y, favourite)
        self.widths = self.space.widths[self.order]
        self.found: list[Bools] = []
        self.work = 0.0

    def run(self) -> list[Bools]:
        """Return the masks of the models that the bounds cannot rule out, in batches."""
        tree = self.tree
        space = self.space
        blocks = [space.blocks[:, space.columns(term)] for term in self.order]
        whole = reject(np.hstack([*blocks, self.lines.y[:, None], self.directions.T]), tree.basis)
        triangles, floor = self._triangulate(whole[None], self.widths.sum())
        ranks = np.array([tree.base_rank])
        root = _Nodes(tree.subsets.base[None], ranks, np.zeros_like(ranks), triangles, floor)
        self._judge(root.masks, root.ranks, root.chosen, self._rss(root))
        stack = [(0, root)]
        while stack:
            depth, nodes = stack.pop()
            room = tree.subsets.most - nodes.chosen
            if (room == 1).any():
                self._finish(nodes[room == 1], depth)
            if (room > 1).any():
                children = self._branch(nodes if (room > 1).all() else nodes[room > 1], depth)
                stack += [(depth + 1, part) for part in self._promising(children, depth + 1)]
        return self.found

    def _squares(self, vectors: Floats) -> Floats:
        """The RSS quadratics, (..., 3, directions), from components (..., rows, 1 + directions)."""
        y = vectors[..., :1]
        slopes = self.lines.slopes(vectors[..., 1:])
        parts = (
            np.einsum("...rd,...rd->...d", slopes, slopes),
            2 * (y.swapaxes(-1, -2) @ slopes)[..., 0, :],
            (y * y).sum(axis=-2),
        )
        return np.stack(np.broadcast_arrays(*parts), axis=-2)

    def _rss(self, nodes: _Nodes) -> Floats:
        return nodes.floor + self._squares(nodes.triangles[:, :, -1 - len(self.directions) :])

    def _triangulate(self, matrices: Floats, columns: int) -> tuple[Floats, Floats]:
        """Factor `matrices` by QR, for a fit on as many leading columns as `columns` says.

        Return that many rows of each R factor, and the RSS that the fit leaves.
        """
        self._charge(matrices.size * (0.1 + 8 * _WORK_PER_FLOP * matrices.shape[1]))
        factors = np.asarray(np.linalg.qr(matrices, mode="r")) if matrices.size else matrices
        return factors[:, :columns], self._squares(factors[:, columns:, columns:])

    def _charge(self, work: float) -> None:
        """Count work against the budget."""
        self.work += work
        tick("ruling out subsets, work done:", int(self.work))
        if self.work > BUDGET and len(self.order) > _ALWAYS_AFFORDABLE:
            raise ValueError(
                "Too many subsets fit about as well as the best: ruling them out passed the "
                "budget. Set or lower max_terms, use criterion='bic', or use direction='both'."
            )

    def _costs(self, rss: Floats, penalty: Floats) -> Floats:
        return self.tree.weigh(self.lines, rss.swapaxes(0, 1)[:, :, self.direction_of], penalty)

    def _judge(self, masks: Bools, ranks: Ints, chosen: Ints, rss: Floats) -> None:
        """Add to `found` the models that beat or tie with the best so far, and update the latter.

        `masks` marks the models' terms, and `chosen` counts their free ones. `rss` holds their RSS
        as quadratics, (models, 3, directions).
        """
        costs = self._costs(rss, self.tree.criterion.penalty(ranks, chosen))
        leads = self.incumbents.leads(costs)
        contending = np.flatnonzero(leads >= 0)
        # The strongest go first, after which most of the others no longer contend.
        contending = contending[np.argsort(-leads[contending])]
        while len(contending):
            best = contending[:64]
            contending = contending[64:]
            self.incumbents.admit(costs[:, best])
            self.found.append(masks[best])
            contending = contending[self.incumbents.leads(costs[:, contending]) >= 0]

    def _may_enter(self, masks: Bools, term: int) -> Bools:
        """Return whether each model in `masks` has all the free terms that `term` contains."""
        margins = [margin for margin in self.space.margins[term] if margin in self.order]
        return np.asarray(masks[:, margins].all(axis=1))

    def _branch(self, nodes: _Nodes, depth: int) -> _Nodes:
        """Return the children of `nodes` without the next term, and with it.

        Those with it are new models, and are judged here.
        """
        term = self.order[depth]
        width = self.widths[depth]
        left = self.widths[depth + 1 :].sum()
        triangles, floor = self._triangulate(nodes.triangles[:, :, width:], left)
        without = _Nodes(nodes.masks, nodes.ranks, nodes.chosen, triangles, nodes.floor + floor)

        nodes = nodes[self._may_enter(nodes.masks, term)]
        axes, df = _span(nodes.triangles[:, :width, :width])
        taken = np.zeros((len(nodes), *triangles.shape[1:]))
        floor = nodes.floor.copy()
        rest = nodes.triangles[:, width:, width:]
        taken[:, : rest.shape[1]] = rest
        if (aliased := df < axes.shape[1]).any():
            # The term leaves some of its rows to the columns after it.
            matrices = nodes.triangles[aliased, :, width:]
            top = axes[aliased]
            matrices[:, :width] -= top @ (top.swapaxes(1, 2) @ matrices[:, :width])
            taken[aliased], more = self._triangulate(matrices, left)
            floor[aliased] += more
        nodes.masks[:, term] = True
        with_term = _Nodes(nodes.masks, nodes.ranks + df, nodes.chosen + 1, taken, floor)
        self._judge(with_term.masks, with_term.ranks, with_term.chosen, self._rss(with_term))
        return without + with_term

    def _finish(self, nodes: _Nodes, depth: int) -> None:
        """Judge the models of nodes that have room for one more term, all at once."""
        terms = self.order[depth:]
        widths = self.widths[depth:]
        rss = self._rss(nodes)
        vectors = nodes.triangles[:, :, widths.sum() :]
        starts = np.cumsum(widths) - widths
        settled = ~np.isin(range(self.space.size), self.order)
        lacking = self.space.lacks_margin(nodes.masks | settled)
        columns = nodes.triangles.swapaxes(1, 2)
        for width in np.unique(widths):
            node, place = np.nonzero(~lacking[:, terms] & (widths == width))
            cells = max(vectors[0].size * width, 4 * len(self.incumbents.line), 1)
            step = max(CHUNK_CELLS // cells, 1)
            for first in range(0, len(node), step):
                i = node[first : first + step]
                j = place[first : first + step]
                blocks = columns[i[:, None], starts[j, None] + np.arange(width)]
                axes, df = _span(blocks.swapaxes(1, 2))
                gain = self._squares(axes.swapaxes(1, 2) @ vectors[i])
                masks = nodes.masks[i]
                masks[np.arange(len(i)), terms[j]] = True
                self._charge(len(i) * (10 + vectors[0].size * width / 20))
                self._judge(masks, nodes.ranks[i] + df, nodes.chosen[i] + 1, rss[i] - gain)

    def _promising(self, nodes: _Nodes, depth: int) -> Iterator[_Nodes]:
        """Yield the nodes whose bound can still win, in batches, the most promising last."""
        self._charge(_WORK_PER_BATCH)
        if depth == len(self.order):
            return
        bounds = self._costs(nodes.floor, self._least_penalty(nodes, depth))
        leads = self.incumbents.leads(bounds)
        alive = np.flatnonzero(leads >= 0)
        alive = alive[np.argsort(leads[alive])]
        cells = max(nodes.triangles[0].size, 6 * len(self.incumbents.line), 3 * len(self.lines))
        for part in np.array_split(alive, len(alive) * 2 * cells // CHUNK_CELLS + 1):
            if len(part):
                yield nodes[part]

    def _least_penalty(self, nodes: _Nodes, depth: int) -> Floats:
        """Return a lower bound on the penalty of any model below each node that could win.

        The nodes have decided `depth` terms. A term that adds no rank only ties, and so is not
        counted, except where it lowers the extended BIC.
        """
        penalty = self.tree.criterion.penalty
        if self.tree.criterion.name != "ebic":
            return penalty(nodes.ranks + 1, nodes.chosen + 1)
        # The extended BIC's count of models falls again past half of the terms.
        more = np.arange(1, min(len(self.order) - depth, self.tree.subsets.most) + 1)
        ranks = nodes.ranks[:, None]
        chosen = np.minimum(nodes.chosen[:, None] + more, self.tree.subsets.most)
        if self.independent:
            added = np.maximum(chosen - nodes.chosen[:, None], 1)
            return penalty(ranks + added, chosen).min(axis=1)
        idle = penalty(ranks, chosen)
        cheaper = idle < penalty(ranks, nodes.chosen[:, None])
        return np.where(cheaper, idle, penalty(ranks + 1, chosen)).min(axis=1)


def _span(blocks: Floats) -> tuple[Floats, Ints]:
    """Return orthonormal columns that span each block, padded with zeros, and each block's rank."""
    if blocks.shape[2] == 1 or not blocks.size:
        lengths = np.sqrt(np.einsum("brw,brw->bw", blocks, blocks))
        axes = blocks / np.maximum(lengths, 1e-300)[:, None]
    else:
        axes, lengths, _ = np.linalg.svd(blocks, full_matrices=False)
    real = lengths > RANK_TOLERANCE
    return np.where(real[:, None], axes, 0.0), real.sum(axis=1)


def _strongest_first(tree: SubsetTree, y: Floats, favourite: Bools | None) -> tuple[Ints, bool]:
    """Return the free terms in the order of a forward search, and whether none is aliased.

    The terms of the model `favourite` go first. Leaving out an early term costs much, which cuts
    the tree near its root.
    """
    space = tree.space
    waiting = tree.subsets.free.tolist()
    order: list[int] = []
    independent = True
    columns = reject(space.blocks, tree.basis)
    y = reject(y, tree.basis)
    while waiting:
        tick("ordering term", len(order), len(tree.subsets.free))
        lengths = np.maximum(np.einsum("ij,ij->j", columns, columns), 1e-12)
        gains = space.by_term((y @ columns) ** 2 / lengths) / space.widths
        ready = [t for t in waiting if set(space.margins[t]).isdisjoint(waiting)]
        favoured = [t for t in ready if favourite is not None and favourite[t]]
        term = max(favoured or ready, key=lambda t: gains[t])
        added = orthonormal(columns[:, space.columns(term)])
        independent &= added.shape[1] == space.widths[term]
        columns = reject(columns, added)
        y = reject(y, added)
        waiting.remove(term)
        order.append(term)
    return np.array(order), independent
