"""Factor a batch of models, and measure every neighbour of each.

Adding or dropping a term changes the RSS by the squared length of y along a
few orthonormal directions that depend on X alone. `Entries` and `Removals`
find those directions for all terms and all models at once.

Each model is factored afresh, so no error builds up along a search and two
routes to one model agree. The columns that a whole batch shares are factored
once, and the rest in a frame that spans just them, so that the work for each
model is small.
"""

from functools import cached_property

import numpy as np

from ..arrays import Bools, Floats, Ints
from .linalg import RANK_TOLERANCE, factor, rank_qr, reject
from .space import ModelSpace

CHUNK_CELLS = 1_000_000
"""The size of temporary arrays that batches aim at."""

_SAFE_SQUARE = 1e-4
"""Below this, a squared length found by subtraction has lost too many digits."""


def apply(matrices: Floats, which: Ints, vectors: Floats) -> Floats:
    """Multiply each vector by the matrix that `which` names."""
    if len(matrices) == 1:
        return vectors @ matrices[0].T
    step = max(CHUNK_CELLS // 8 // max(matrices[0].size, 1), 1)
    result = np.empty((len(vectors), matrices.shape[1]))
    for start in range(0, len(vectors), step):
        part = slice(start, start + step)
        result[part] = (matrices[which[part]] @ vectors[part, :, None])[:, :, 0]
    return result


class Factorization:
    """QR factors of a batch of models, padded with zeros to one shape.

    Attributes
    ----------
    shared : (coordinates, shared rank)
        An orthonormal basis of the columns that all the models have.
    frame : (coordinates, frame size)
        An orthonormal basis of what the other columns in use add.
    bases : (models, rows, frame size)
        Orthonormal rows that span the rest of each model, in that frame.
    """

    def __init__(self, space: ModelSpace, masks: Bools) -> None:
        self.space, self.masks = space, masks
        self.inside = space.columns_of(masks)
        self.counts = self.inside.sum(axis=1)
        common = np.flatnonzero(self.inside.all(axis=0))
        self.shared, corner, order = factor(space.blocks[:, common])
        rank = len(corner)
        self._common, self._corner = common[order[:rank]], corner[:, :rank]

        varying = np.asarray(self.inside.any(axis=0))
        varying[self._common] = False
        self._others = np.flatnonzero(varying)
        self.frame, framed, order = factor(reject(space.blocks[:, self._others], self.shared))
        self._others = self._others[order]
        self._filled = np.arange(self.counts.max() - rank) < self.counts[:, None] - rank
        local = np.argsort(~self.inside[:, self._others], axis=1, kind="stable")
        local = local[:, : self._filled.shape[1]]
        stack = (framed.T[local] * self._filled[:, :, None]).swapaxes(1, 2)
        q, self._tips, orders, ranks = rank_qr(stack, self.counts - rank)
        self.bases, self.ranks = np.ascontiguousarray(q.swapaxes(1, 2)), rank + ranks
        self._local = np.take_along_axis(local, orders, axis=1)

    def split(self, vectors: Floats, which: Ints) -> tuple[Floats, Floats]:
        """Each vector's coordinates in its model, and its residual."""
        first = vectors @ self.shared
        residuals = vectors - first @ self.shared.T
        if not self.bases.size:
            return first, residuals
        rest = apply(self.bases, which, residuals @ self.frame)
        residuals -= apply(self.bases.swapaxes(1, 2), which, rest) @ self.frame.T
        return np.hstack([first, rest]), residuals

    def slots(self) -> Ints:
        """Each model's columns, the independent ones first, padded with -1."""
        others = np.where(self._filled, self._others[self._local], -1)
        return np.hstack([np.tile(self._common, (len(others), 1)), others])

    def triangles(self) -> Floats:
        """The coordinates of each model's columns, in the order of `slots`."""
        rank, (count, rows, others) = len(self._corner), self._tips.shape
        triangles = np.zeros((count, rank + rows, rank + others))
        triangles[:, :rank, :rank] = self._corner
        on_shared = self.space.blocks[:, self._others].T @ self.shared
        triangles[:, :rank, rank:] = (on_shared[self._local] * self._filled[..., None]).swapaxes(
            1, 2
        )
        triangles[:, rank:, rank:] = self._tips
        return triangles

    @cached_property
    def entries(self) -> "Entries":
        return Entries(self)

    @cached_property
    def removals(self) -> "Removals":
        return Removals(self)


class Entries:
    """The directions that each absent term would add to each model."""

    def __init__(self, models: Factorization) -> None:
        space = self._space = models.space
        count, rows, size = models.bases.shape
        shadows = models.bases.reshape(count * rows, size) @ (models.frame.T @ space.blocks)
        shadows = shadows.reshape(count, rows, len(space.live))
        shared = models.shared.T @ space.blocks
        squares = (
            1 - np.einsum("kp,kp->p", shared, shared) - np.einsum("bkp,bkp->bp", shadows, shadows)
        )
        single = ~models.inside & space.live & (space.widths == 1)[space.term_of]
        which, column = np.nonzero(single & (squares < _SAFE_SQUARE))
        if len(which):
            squares[which, column] = self._residual_squares(models, which, column)
        single &= squares > RANK_TOLERANCE**2
        self._scales: Floats = single / np.sqrt(np.where(single, squares, 1))
        self.df = single[:, space.starts].astype(int)
        self._whiteners = [
            self._whiten(models, shared, shadows, terms)
            for terms in space.wide
            if not models.masks[:, terms].all()
        ]

    def _residual_squares(self, models: Factorization, which: Ints, column: Ints) -> Floats:
        step = max(CHUNK_CELLS // len(self._space.blocks), 1)
        parts = [
            models.split(self._space.blocks.T[column[i : i + step]], which[i : i + step])[1]
            for i in range(0, len(which), step)
        ]
        return np.concatenate([np.einsum("nm,nm->n", part, part) for part in parts])

    def _whiten(
        self, models: Factorization, shared: Floats, shadows: Floats, terms: Ints
    ) -> tuple[Ints, Floats]:
        """For terms of one width, the matrices that make their residuals orthonormal."""
        space = self._space
        eye = np.eye(space.widths[terms[0]])
        columns = space.starts[terms, None] + np.arange(len(eye))
        which, term = np.nonzero(~models.masks[:, terms])
        common, shadow = shared.T[columns], shadows.swapaxes(1, 2)[which[:, None], columns[term]]
        gram = (eye - common @ common.swapaxes(1, 2))[term] - shadow @ shadow.swapaxes(1, 2)
        # A whitener from this matrix is accurate only if the term stands well clear of the model.
        pivots = np.linalg.cholesky(gram + 1e-9 * eye).diagonal(axis1=1, axis2=2)
        close = (pivots**2).min(axis=1) < _SAFE_SQUARE
        gram[close] = eye
        whiteners = np.linalg.inv(np.linalg.cholesky(gram))
        close |= np.abs(whiteners).max(axis=(1, 2)) ** 2 > 1 / _SAFE_SQUARE
        if close.any():
            fitted = shadow[close] @ models.bases[which[close]] @ models.frame.T
            residuals = (space.blocks.T[columns] - common @ models.shared.T)[term[close]] - fitted
            _, lengths, axes = np.linalg.svd(np.linalg.qr(residuals.swapaxes(1, 2), mode="r"))
            whiteners[close] = axes / np.where(lengths > RANK_TOLERANCE, lengths, np.inf)[..., None]
        self.df[which, terms[term]] = whiteners.any(axis=2).sum(axis=1)
        padded = np.zeros((len(models.masks), len(terms), len(eye), len(eye)))
        padded[which, term] = whiteners
        return columns, padded

    def along(self, residuals: Floats, which: Ints) -> Floats:
        """Each residual's components along the directions, one for each column."""
        products = residuals @ self._space.blocks
        components = products * self._scales[which]
        for columns, whiteners in self._whiteners:
            matrices = whiteners if len(whiteners) == 1 else whiteners[which]
            components[:, columns] = (matrices @ products[:, columns, None])[..., 0]
        return components


class Removals:
    """The directions that each model would lose with each of its terms."""

    def __init__(self, models: Factorization) -> None:
        space = self._space = models.space
        self._slots = slots = models.slots()
        triangles = models.triangles()
        rows = triangles.shape[1]
        independent = np.arange(rows) < models.ranks[:, None]
        square = np.where(independent[:, None, :], triangles[:, :, :rows], np.eye(rows))
        # Row j of the inverse is orthogonal to every independent column but j.
        duals = np.zeros((*slots.shape, rows))
        duals[:, :rows] = np.linalg.inv(square) * independent[:, :, None]
        self._directions = duals / np.maximum(np.linalg.norm(duals, axis=2, keepdims=True), 1e-300)
        slot_of = np.zeros((len(slots), len(space.live) + 1), dtype=int)
        np.put_along_axis(slot_of, slots, np.arange(slots.shape[1]), axis=1)
        self.df = space.by_term(models.inside.astype(int))
        for terms in space.wide:
            which, term = np.nonzero(models.masks[:, terms])
            if len(which):
                columns = space.starts[terms[term], None] + np.arange(space.widths[terms[0]])
                own = which[:, None], slot_of[which[:, None], columns]
                self._directions[own] = np.linalg.qr(duals[own].swapaxes(1, 2))[0].swapaxes(1, 2)
        for i in np.flatnonzero(models.ranks < models.counts).tolist():
            self._allow_for_aliases(
                i, duals[i], triangles[i][:, models.ranks[i] : models.counts[i]], models.ranks[i]
            )

    def _allow_for_aliases(self, i: int, duals: Floats, dependent: Floats, rank: int) -> None:
        """A term loses only those directions that no other term can supply."""
        null = np.linalg.qr(np.vstack([duals[:rank] @ dependent, -np.eye(dependent.shape[1])]))[0]
        terms = self._space.term_of[self._slots[i, : len(null)]]
        for term in np.unique(terms[np.linalg.norm(null, axis=1) > RANK_TOLERANCE]):
            rows = np.flatnonzero(terms == term)
            axes, lengths, _ = np.linalg.svd(null[rows])
            own = axes[:, np.count_nonzero(lengths > RANK_TOLERANCE) :]
            self.df[i, term] = own.shape[1]
            self._directions[i, rows] = 0
            self._directions[i, rows[: own.shape[1]]] = np.linalg.qr(duals[rows].T @ own)[0].T

    def along(self, coordinates: Floats, which: Ints) -> Floats:
        """Each vector's components along the directions, one for each column."""
        components = np.zeros((len(coordinates), len(self._space.live) + 1))
        values = apply(self._directions, which, coordinates)
        np.put_along_axis(components, self._slots[which], values, axis=1)
        return components[:, :-1]
