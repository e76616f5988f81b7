"""Menus: the options open to a batch of models, and what each costs.

The cost of an option is ``weight * RSS(option) + base * RSS(current) +
offset``, and the lowest wins. The observed search reads costs at one point;
inference reads the same costs as quadratics along lines. So each rule is written
once, and "the winner's cost is at most a loser's" is the paper's y'Ay + c ≥ 0.
A menu with a `Ranking` takes the lowest cost within each df, and of those the best p-value.

Shapes: `masks` is (models, terms), and the arrays of `Weights` are (models, options).
`model` and `line` are (pairs,), and pick a model and a line for each row of costs.
An RSS is then (3, pairs), and changes and costs are (3, pairs, options); see `lines`.
Units: costs and offsets are sums of squares of the response. Weights have none.

References
----------
Rügamer and Greven (2018). Selective inference after likelihood- or test-based model selection in
linear models. Statistics and Probability Letters 140, 7-12.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from ..aliases import Bools, Floats, Ints
from ..progress import tick
from .factorization import CHUNK_CELLS, Factorization
from .lines import Lines, best
from .moves import Moves
from .ranking import Ranking
from .space import ModelSpace


@dataclass
class Weights:
    """The parts of each option's cost, ``weight * RSS(option) + base * RSS(current) + offset``.

    A search takes the option with the lowest cost. The arrays are (models, options). `available`
    marks the open options, and `ranks` holds the rank of the model that each leads to. With a
    `ranking`, p-values decide between moves of different df.
    """

    available: Bools
    weight: Floats
    base: Floats
    offset: Floats
    ranks: Ints
    ranking: Ranking | None = None

    def shifted(self, shifts: Floats, dispersions: Floats | None = None) -> "Weights":
        """Return a copy with the constants `shifts`, (models, options), added to the options' RSS.

        An infinite shift closes its option, but a model with none left gets option 0.
        `dispersions`, (models,), multiply the known variance that each model's tests use.
        """
        available = self.available & np.isfinite(shifts)
        available[:, 0] |= ~available.any(axis=1)
        shifts = np.where(available, shifts, 0.0)
        ranking = self.ranking and replace(self.ranking, shifts=shifts, dispersions=dispersions)
        offset = self.offset if dispersions is None else self.offset * dispersions[:, None]
        offset = offset + self.weight * shifts
        return replace(self, available=available, offset=offset, ranking=ranking)

    def costs(self, rss: Floats, changes: Floats, rows: Ints | slice) -> Floats:
        """Turn the options' `changes` in the current `rss` into costs, in place, and return them.

        `rss` is (3, pairs), and `changes` (3, pairs, options). They hold the coefficients of t², t
        and 1 for pairs of a model and a line of responses, and `rows` picks the model of each pair.
        A closed option has an infinite cost.
        """
        weight = self.weight[rows]
        # Working from the changes keeps the digits that whole sums of squares share.
        changes *= weight
        changes += rss[..., None] * (weight + self.base[rows])
        changes[2] += np.where(self.available, self.offset, np.inf)[rows]
        return changes

    def winner(self, rss: Floats, changes: Floats) -> int:
        """Return the number of the option that wins at the observed response, for a single model.

        `rss`, (3, 1), is the model's RSS and `changes`, (3, 1, options), each option's change in
        it, as from `Menu.changes`.
        """
        costs = self.costs(rss, changes.copy(), slice(None))[2, 0]
        lowest = int(best(costs)[0])
        if self.ranking is None or not lowest:
            return lowest
        groups = self.ranking.groups(self.available)
        leaders = np.array([options[best(costs[options])[0]] for options, _ in groups])
        return self.ranking.first(changes[:, 0], rss[:, 0], leaders[leaders > 0])


class Menu(ABC):
    """The options that a search has at each of a batch of models, and what each option costs.

    `masks`, (models, terms), marks each model's terms. `weights` turns the options' RSS into costs,
    of which the lowest wins.
    """

    weights: Weights
    masks: Bools
    blocked: Bools
    """For each model, whether an option is closed only for want of residual df."""
    cells = 0
    """How many numbers this menu holds, by which a search decides whether to keep it."""
    targets: Bools | None = None
    """The model that each option leads to; None if option i + 1 toggles term i."""
    term: int | None = None
    """The term that this menu screens, if any."""

    @abstractmethod
    def changes(self, lines: Lines, model: Ints, line: Ints) -> tuple[Floats, Floats]:
        """Return the current RSS, (3, pairs), and each option's change in it, (3, pairs, options).

        Pair i is model ``model[i]`` of the batch, on line ``line[i]`` of `lines`. The first axis
        holds the coefficients of t², t and 1, where the response is ``y + t * unit * direction``.
        """

    def reached(self, masks: Bools, options: Ints) -> Bools:
        """Return the terms of the model reached by option ``options[i]`` from ``masks[i]``.

        Both `masks` and the result are (moves, terms).
        """
        return outcomes(masks, options, self.targets)

    def along(self, lines: Lines, model: Ints, line: Ints) -> tuple[Floats, Floats]:
        """Return the RSS and its changes, as `changes` does, with ``lines.common`` in the RSS."""
        rss, changes = self.changes(lines, model, line)
        return rss if lines.common is None else rss + lines.common[:, line], changes

    def costs(self, lines: Lines, model: Ints, line: Ints) -> Floats:
        """Return each option's cost, (3, pairs, options), as the coefficients of t², t and 1.

        Pair i is model ``model[i]`` of the batch, on line ``line[i]`` of `lines`. The lowest cost
        wins, and that of a closed option is infinite.
        """
        rows = slice(None) if len(self.masks) == 1 else model
        return self.weights.costs(*self.along(lines, model, line), rows)


def outcomes(masks: Bools, options: Ints, targets: Bools | None) -> Bools:
    """Return the model that option ``options[i]`` leads to from ``masks[i]``, (moves, terms).

    With `targets`, option j leads to ``targets[j]``. Without, option 0 stays, and option j + 1 adds
    or drops term j.
    """
    if targets is not None:
        return targets[options]
    result = np.array(masks)
    moved = np.flatnonzero(options)
    result[moved, options[moved] - 1] ^= True
    return result


class StepMenu(Menu):
    """A menu in which option 0 stays, and option i + 1 adds or drops term i.

    `blocked` says for each model whether an option is closed only for want of residual df.
    """

    def __init__(self, moves: Moves, weights: Weights, blocked: Bools) -> None:
        self._moves = moves
        self.cells = moves.cells
        self.masks = moves.masks
        self.weights = weights
        self.blocked = blocked

    def changes(self, lines: Lines, model: Ints, line: Ints) -> tuple[Floats, Floats]:
        space = self._moves.space
        rss, of_y, of_direction = self._moves.measure(lines, model, line)
        squares = space.by_term(lines.squares(of_y[model], of_direction))
        changes = np.zeros((3, len(model), space.size + 1))
        # A term that is in would leave, and raise the RSS. Any other would lower it.
        signs = np.where(self.masks, 1.0, -1.0)
        np.multiply(squares, signs[model], out=changes[:, :, 1:])
        return rss, changes


class ModelList:
    """The models `targets`, all inside the model `enclosing`, factored a chunk at a time.

    `targets` is (models, terms) and `enclosing` (terms,). `ranks` holds each model's whole rank.
    """

    def __init__(self, space: ModelSpace, enclosing: Bools, targets: Bools) -> None:
        self.space = space
        self.enclosing = enclosing
        self.targets = targets
        self._basis = space.basis(enclosing)
        size = max(int(space.columns_of(enclosing).sum()), 1)
        self._step = max(CHUNK_CELLS // size**2, 1)
        self._kept: list[Floats] = []
        self._keep = len(targets) * size**2 <= 20 * CHUNK_CELLS
        self.ranks = np.empty(len(targets), dtype=int)
        for start in range(0, len(targets), self._step):
            bases = self._bases(start)
            if self._keep:
                self._kept.append(bases)

    def _bases(self, start: int) -> Floats:
        """Return orthonormal rows for the chunk of models from `start`, and record their ranks.

        The rows are in the basis of the enclosing model.
        """
        tick("factoring model", start, len(self.targets))
        part = slice(start, start + self._step)
        models = Factorization(self.space, self.targets[part])
        self.ranks[part] = models.ranks + self.space.base_rank
        shared = np.tile(models.shared.T @ self._basis, (len(models.bases), 1, 1))
        own = models.bases @ (models.rest.T @ self._basis)
        return np.concatenate([shared, own], axis=1)

    def changes(self, lines: Lines) -> tuple[Floats, Floats]:
        """Return the enclosing model's RSS, (3, lines), and each model's excess over it.

        The excess is (3, lines, models). The first axis holds the coefficients of t², t and 1,
        where the response is ``y + t * unit * direction``.
        """
        distinct, inverse = np.unique(lines.directions, axis=0, return_inverse=True)
        vectors = np.vstack([lines.y, distinct])
        inside = vectors @ self._basis
        outside = vectors - inside @ self._basis.T
        changes = np.empty((3, len(distinct), len(self.targets)))
        for chunk, start in enumerate(range(0, len(self.targets), self._step)):
            tick("comparing model", start, len(self.targets))
            bases = self._kept[chunk] if self._keep else self._bases(start)
            missed = inside - (inside @ bases.swapaxes(1, 2)) @ bases
            squares = lines.squares(missed[:, :1], missed[:, 1:]) @ np.ones(missed.shape[2])
            changes[:, :, start : start + self._step] = squares.swapaxes(1, 2)
        rss = lines.sum_of_squares(outside)
        return rss[:, inverse.ravel()], changes[:, inverse.ravel()]


class ListMenu(Menu):
    """A menu in which option i jumps to model i of a list.

    `blocked` says whether any of the models is closed for want of residual df.
    """

    def __init__(self, models: ModelList, weights: Weights, blocked: bool) -> None:
        self._models = models
        self.masks = models.enclosing[None]
        self.targets = models.targets
        self.weights = weights
        self.blocked = np.array([blocked])

    def changes(self, lines: Lines, model: Ints, line: Ints) -> tuple[Floats, Floats]:
        return self._models.changes(lines.take(line))
