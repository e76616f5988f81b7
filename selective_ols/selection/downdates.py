"""A backward search that updates its model in place of factoring it at every step.

A model's *duals* are the rows of its pseudo-inverse: dual j is orthogonal to every
column but j, and its product with a vector is that vector's coefficient j. Dropping
a term takes the span of its duals out of all the others, which costs p² and not p³.
Coefficients change by the same multipliers. So a step records only those, and any
line can replay the whole search at a cost of p a step.

A dual that shrinks a great deal has lost digits, and the model is then factored afresh.

Shapes: `duals` is (columns, coordinates), with zero rows for absent columns.
"""

from dataclasses import dataclass, field

import numpy as np

from ..aliases import Bools, Floats, Ints
from .linalg import factor, reject
from .lines import Lines
from .moves import Moves
from .space import ModelSpace

FEWEST_COLUMNS = 64
"""Smaller models are quick to factor afresh."""

_MOST_SHRINKAGE = 100.0


def _duals(space: ModelSpace, mask: Bools) -> tuple[Floats, Floats] | None:
    """Return the pseudo-inverse and an orthonormal basis of the model with the terms `mask`.

    The pseudo-inverse has a row for each column of ``space.blocks``, which is zero outside the
    model. The result is None if the model's columns are aliased.
    """
    columns = np.flatnonzero(space.columns_of(mask))
    basis, triangle, order = factor(space.blocks[:, columns])
    if len(triangle) < len(columns):
        return None
    duals = np.zeros((len(space.live), len(basis)))
    duals[columns[order]] = np.linalg.inv(triangle) @ basis.T
    return duals, basis


@dataclass
class _Replay:
    """The state of a backward search that is repeated along lines, after `step` removals.

    It holds the coefficients of y and of the lines' directions, and the RSS along each line.
    """

    lines: Lines
    line: Ints
    step: int
    coefficients: Floats
    rss: Floats


@dataclass
class _Chain:
    """The steps of a backward search since its model was last factored afresh."""

    steps: list["DowndatedMoves"] = field(default_factory=list)
    replay: _Replay | None = None


class DowndatedMoves(Moves):
    """The removals from one model of a backward search, found by updating an earlier model.

    `mask` marks the model's terms, and `duals` is its pseudo-inverse, (columns, coordinates), with
    zero rows for absent columns. The new object appends itself to the steps of `chain`.
    """

    def __init__(self, space: ModelSpace, mask: Bools, duals: Floats, chain: _Chain) -> None:
        self.space = space
        self.masks = mask[None]
        self._chain = chain
        self._step = len(chain.steps)
        chain.steps.append(self)
        inside = space.columns_of(self.masks)
        self.ranks = inside.sum(axis=1)
        self.leaving = space.count_by_term(inside)
        self.lengths = np.sqrt(np.einsum("ij,ij->i", duals, duals))
        self._scales = 1 / np.where(inside[0], self.lengths, np.inf)
        self._whiteners = []
        for same_width in space.wide:
            terms = same_width[mask[same_width]]
            if len(terms):
                columns = space.starts[terms, None] + np.arange(space.widths[terms[0]])
                triangles = np.linalg.qr(duals[columns].swapaxes(1, 2), mode="r")
                self._whiteners.append((columns, np.linalg.inv(triangles).swapaxes(1, 2)))
        self._dropped = slice(0)
        self._multipliers = np.zeros((len(duals), 0))

    def _components(self, coefficients: Floats) -> Floats:
        """Return vectors' coordinates on the orthonormal directions that each removal would lose.

        `coefficients` are those of the vectors' fits on this model. Both arrays are
        (columns, vectors).
        """
        components = coefficients * self._scales[:, None]
        for columns, whiteners in self._whiteners:
            components[columns] = whiteners @ coefficients[columns]
        return components

    def drop(self, term: int, duals: Floats) -> None:
        """Turn this model's pseudo-inverse, `duals`, into that without `term`, in place.

        The multipliers of the update are kept, so that `measure` can repeat it on coefficients.
        """
        own = self.space.columns(term)
        self._dropped = own
        lost = duals[own] * self._scales[own, None]
        for columns, whiteners in self._whiteners:
            for row in np.flatnonzero(columns[:, 0] == own.start):
                lost = whiteners[row] @ duals[own]
        self._multipliers = duals @ lost.T
        duals -= self._multipliers @ lost
        duals[own] = 0

    def measure(self, lines: Lines, model: Ints, line: Ints) -> tuple[Floats, Floats, Floats]:
        chain = self._chain
        replay = chain.replay
        if (
            replay is None
            or replay.lines is not lines
            or replay.step > self._step
            or not np.array_equal(replay.line, line)
        ):
            found = _duals(self.space, chain.steps[0].masks[0])
            assert found is not None
            duals, basis = found
            vectors = np.vstack([lines.y, lines.directions[line]]).T
            rss = lines.sum_of_squares(reject(vectors, basis).T)
            replay = _Replay(lines, line, 0, duals @ vectors, rss)
        coefficients = replay.coefficients
        rss = replay.rss
        # An interrupt must not leave a replay between two steps.
        chain.replay = None
        for passed in chain.steps[replay.step : self._step]:
            lost = passed._components(coefficients)[passed._dropped]
            coefficients = coefficients - passed._multipliers @ lost
            rss = rss + lines.sum_of_squares(lost.T)
        chain.replay = _Replay(lines, line, self._step, coefficients, rss)
        components = self._components(coefficients).T
        return rss, components[:1], components[1:]


class Downdater:
    """Gives the removals from each model of a backward search, in the order visited."""

    def __init__(self, space: ModelSpace) -> None:
        self._space = space
        self._chain = _Chain()
        self._duals: Floats = np.empty((0, 0))

    def moves(self, mask: Bools) -> Moves | None:
        """Return the effect of dropping each term from the model whose terms are `mask`.

        That model must have one term fewer than at the last call. The result is None if it is small
        or aliased, and is better factored in the usual way.
        """
        space = self._space
        steps = self._chain.steps
        if space.columns_of(mask).sum() < FEWEST_COLUMNS:
            return None
        if steps:
            previous = steps[-1]
            dropped = np.flatnonzero(previous.masks[0] & ~mask)
            previous.drop(int(dropped[0]), self._duals)
            moves = DowndatedMoves(space, mask, self._duals, self._chain)
            inside = space.columns_of(mask)
            if (steps[0].lengths[inside] < _MOST_SHRINKAGE * moves.lengths[inside]).all():
                return moves
        self._chain = _Chain()
        found = _duals(space, mask)
        if found is None:
            return None
        self._duals = found[0]
        return DowndatedMoves(space, mask, self._duals, self._chain)
