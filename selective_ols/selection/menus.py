"""Menus: the options open to a batch of models, and how each is scored.

The score of an option is ``weight * RSS(option) + base * RSS(current) +
offset``, and the lowest wins. The observed search reads scores at one point;
inference reads the same scores as quadratics along lines. So each rule is written
once, and "the winner's score is at most a loser's" is the paper's y'Ay + c ≥ 0.

Shapes: `masks` is (models, terms), and the arrays of `Weights` are (models, options).
`model` and `line` are (pairs,), and pick a model and a line for each row of scores.
An RSS is then (3, pairs), and changes and scores are (3, pairs, options); see `lines`.
Units: scores and offsets are sums of squares of the response. Weights have none.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..progress import tick
from .factorization import CHUNK_CELLS, Factorization
from .lines import Lines
from .moves import Moves
from .space import ModelSpace


@dataclass
class Weights:
    """The terms of the scores: a row for each model and a column for each option."""

    available: Bools
    weight: Floats
    base: Floats
    offset: Floats
    ranks: Ints


class Menu(ABC):
    """The options of a batch of models."""

    weights: Weights
    masks: Bools
    blocked: Bools
    """For each model, whether an option is closed only for want of residual df."""
    cells = 0
    """The numbers that keeping this menu costs."""
    targets: Bools | None = None
    """The model that each option leads to; None if option i + 1 toggles term i."""

    @abstractmethod
    def changes(self, lines: Lines, model: Ints, line: Ints) -> tuple[Floats, Floats]:
        """For pairs of a model and a line: the RSS, and its change under each option."""

    def scores(self, lines: Lines, model: Ints, line: Ints) -> Floats:
        """The quadratics of the scores, (3, pairs, options); infinite for closed options."""
        rss, scores = self.changes(lines, model, line)
        common = None if lines.common is None else lines.common[:, line]
        return self.weigh(rss, scores, model, common)

    def weigh(self, rss: Floats, changes: Floats, model: Ints, common: Floats | None) -> Floats:
        """Turn `changes` into scores, in place."""
        weights = self.weights
        rows = slice(None) if len(self.masks) == 1 else model
        weight = weights.weight[rows]
        # Working from the changes keeps the digits that whole sums of squares share.
        changes *= weight
        current = rss if common is None else rss + common
        changes += current[..., None] * (weight + weights.base[rows])
        changes[2] += np.where(weights.available, weights.offset, np.inf)[rows]
        return changes


def outcomes(masks: Bools, options: Ints, targets: Bools | None) -> Bools:
    """The models that these options lead to from `masks`, row by row."""
    if targets is not None:
        return targets[options]
    result = np.array(masks)
    moved = np.flatnonzero(options)
    result[moved, options[moved] - 1] ^= True
    return result


class StepMenu(Menu):
    """Option 0 stands still; option i + 1 adds or drops term i."""

    def __init__(self, moves: Moves, weights: Weights, blocked: Bools) -> None:
        self._moves, self.cells = moves, moves.cells
        self.masks, self.weights, self.blocked = moves.masks, weights, blocked

    def changes(self, lines: Lines, model: Ints, line: Ints) -> tuple[Floats, Floats]:
        space = self._moves.space
        rss, of_y, of_direction = self._moves.measure(lines, model, line)
        squares = space.by_term(lines.squares(of_y[model], of_direction))
        changes = np.zeros((3, len(model), space.size + 1))
        np.multiply(squares, np.where(self.masks, 1.0, -1.0)[model], out=changes[:, :, 1:])
        return rss, changes


class ModelList:
    """A list of models inside one enclosing model, factored a chunk at a time."""

    def __init__(self, space: ModelSpace, enclosing: Bools, targets: Bools) -> None:
        self.space, self.enclosing, self.targets = space, enclosing, targets
        self._frame = space.basis(enclosing)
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
        tick("factoring model", start, len(self.targets))
        part = slice(start, start + self._step)
        models = Factorization(self.space, self.targets[part])
        self.ranks[part] = models.ranks + self.space.base_rank
        shared = np.tile(models.shared.T @ self._frame, (len(models.bases), 1, 1))
        return np.concatenate([shared, models.bases @ (models.frame.T @ self._frame)], axis=1)

    def changes(self, lines: Lines) -> tuple[Floats, Floats]:
        """The RSS of the enclosing model along each line, and what each model adds to it."""
        distinct, inverse = np.unique(lines.directions, axis=0, return_inverse=True)
        vectors = np.vstack([lines.y, distinct])
        inside = vectors @ self._frame
        outside = vectors - inside @ self._frame.T
        changes = np.empty((3, len(distinct), len(self.targets)))
        for chunk, start in enumerate(range(0, len(self.targets), self._step)):
            tick("comparing model", start, len(self.targets))
            bases = self._kept[chunk] if self._keep else self._bases(start)
            missed = inside - (inside @ bases.swapaxes(1, 2)) @ bases
            squares = lines.squares(missed[:, :1], missed[:, 1:]) @ np.ones(missed.shape[2])
            changes[:, :, start : start + self._step] = squares.swapaxes(1, 2)
        rss = lines.squares(outside[:1], outside[1:]).sum(axis=2)
        return rss[:, inverse.ravel()], changes[:, inverse.ravel()]


class ListMenu(Menu):
    """Option i jumps to model i of a list."""

    def __init__(self, models: ModelList, weights: Weights, blocked: bool) -> None:
        self._models = models
        self.masks, self.targets = models.enclosing[None], models.targets
        self.weights, self.blocked = weights, np.array([blocked])

    def changes(self, lines: Lines, model: Ints, line: Ints) -> tuple[Floats, Floats]:
        return self._models.changes(lines.take(line))
