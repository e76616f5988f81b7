"""Factor a batch of models, and measure every neighbour of each.

Adding or dropping a term changes the RSS by the squared length of y along a
few orthonormal directions that depend on X alone. `Entries` and `Removals`
find those directions for all terms and all models at once.

Each model is factored afresh, so no error builds up along a search and two
routes to one model agree. The batch first moves to a frame that spans just
the columns it uses, which keeps those factorisations small.
"""

from functools import cached_property

import numpy as np

from ..arrays import Bools, Floats, Ints
from .space import RANK_TOLERANCE, ModelSpace, pivoted_qr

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
    frame : (coordinates, frame size)
        An orthonormal basis of all the columns in use.
    bases : (models, slots, frame size)
        Orthonormal rows that span each model, in that frame.
    triangles : (models, slots, slots)
        The model's columns on those rows; the independent ones come first.
    slots : (models, slots)
        The column in each slot, or -1.
    """

    def __init__(self, space: ModelSpace, masks: Bools) -> None:
        self.space, self.masks = space, masks
        self.inside = space.columns_of(masks)
        self.counts = self.inside.sum(axis=1)
        union = np.flatnonzero(self.inside.any(axis=0))
        self.frame, framed, order = pivoted_qr(space.blocks[:, union])
        union, size = union[order], len(framed)
        slots = int(self.counts.max())
        filled = np.arange(slots) < self.counts[:, None]
        local = np.argsort(~self.inside[:, union], axis=1, kind="stable")[:, :slots]
        self.ranks = self.counts.copy()
        if len(masks) > 1 and size == len(union):
            q, self.triangles = np.linalg.qr((framed.T[local] * filled[:, :, None]).swapaxes(1, 2))
            self.bases = np.ascontiguousarray(q.swapaxes(1, 2)) * filled[:, :, None]
        else:
            self.bases = np.zeros((len(masks), slots, size))
            self.triangles = np.zeros((len(masks), slots, slots))
            for i, count in enumerate(self.counts):
                if len(masks) == 1:
                    q, r = np.eye(size), framed
                else:
                    q, r, order = pivoted_qr(framed[:, local[i, :count]])
                    local[i, :count] = local[i, order]
                self.ranks[i] = len(r)
                self.bases[i, : len(r)], self.triangles[i, : len(r), :count] = q.T, r
        self.slots: Ints = np.where(filled, union[local], -1)

    def split(self, vectors: Floats, which: Ints) -> tuple[Floats, Floats]:
        """Each vector's coordinates in its model, and its residual."""
        coordinates = apply(self.bases, which, vectors @ self.frame)
        fitted = apply(self.bases.swapaxes(1, 2), which, coordinates) @ self.frame.T
        return coordinates, vectors - fitted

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
        count, slots, size = models.bases.shape
        shadows = models.bases.reshape(count * slots, size) @ (models.frame.T @ space.blocks)
        shadows = shadows.reshape(count, slots, len(space.live))
        squares = 1 - np.einsum("bkp,bkp->bp", shadows, shadows)
        single = ~models.inside & space.live & (space.widths == 1)[space.term_of]
        which, column = np.nonzero(single & (squares < _SAFE_SQUARE))
        if len(which):
            squares[which, column] = self._residual_squares(models, which, column)
        single &= squares > RANK_TOLERANCE**2
        self._scales: Floats = single / np.sqrt(np.where(single, squares, 1))
        self.df = single[:, space.starts].astype(int)
        self._whiteners = [self._whiten(models, shadows, terms) for terms in space.wide]

    def _residual_squares(self, models: Factorization, which: Ints, column: Ints) -> Floats:
        step = max(CHUNK_CELLS // len(self._space.blocks), 1)
        parts = [
            models.split(self._space.blocks.T[column[i : i + step]], which[i : i + step])[1]
            for i in range(0, len(which), step)
        ]
        return np.concatenate([np.einsum("nm,nm->n", part, part) for part in parts])

    def _whiten(self, models: Factorization, shadows: Floats, terms: Ints) -> tuple[Ints, Floats]:
        """For terms of one width, the matrices that make their residuals orthonormal."""
        space = self._space
        eye = np.eye(space.widths[terms[0]])
        columns = space.starts[terms, None] + np.arange(len(eye))
        which, term = np.nonzero(~models.masks[:, terms])
        shadow = shadows.swapaxes(1, 2)[which[:, None], columns[term]]
        gram = eye - shadow @ shadow.swapaxes(1, 2)
        # A whitener from this matrix is accurate only if the term stands well clear of the model.
        pivots = np.linalg.cholesky(gram + 1e-9 * eye).diagonal(axis1=1, axis2=2)
        close = (pivots**2).min(axis=1) < _SAFE_SQUARE
        gram[close] = eye
        whiteners = np.linalg.inv(np.linalg.cholesky(gram))
        close |= np.abs(whiteners).max(axis=(1, 2)) ** 2 > 1 / _SAFE_SQUARE
        if close.any():
            fitted = shadow[close] @ models.bases[which[close]] @ models.frame.T
            residuals = space.blocks.T[columns[term[close]]] - fitted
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
        self._slots = slots = models.slots
        independent = np.arange(slots.shape[1]) < models.ranks[:, None]
        square = np.where(independent[:, None, :], models.triangles, np.eye(slots.shape[1]))
        # Row j of the inverse is orthogonal to every column of the model but j.
        duals = np.linalg.inv(square) * independent[:, :, None]
        self._directions = duals / np.maximum(np.linalg.norm(duals, axis=2, keepdims=True), 1e-300)
        slot_of = np.zeros((len(slots), len(space.live) + 1), dtype=int)
        np.put_along_axis(slot_of, slots, np.arange(slots.shape[1]), axis=1)
        self.df = space.by_term(models.inside.astype(int))
        for terms in space.wide:
            which, term = np.nonzero(models.masks[:, terms])
            if len(which):
                columns = space.starts[terms[term], None] + np.arange(space.widths[terms[0]])
                rows = which[:, None], slot_of[which[:, None], columns]
                self._directions[rows] = np.linalg.qr(duals[rows].swapaxes(1, 2))[0].swapaxes(1, 2)
        for i in np.flatnonzero(models.ranks < models.counts).tolist():
            self._allow_for_aliases(models, i, duals[i])

    def _allow_for_aliases(self, models: Factorization, i: int, duals: Floats) -> None:
        """A term loses only those directions that no other term can supply."""
        rank, count = models.ranks[i], models.counts[i]
        aliases = duals[:rank] @ models.triangles[i][:, rank:count]
        null = np.linalg.qr(np.vstack([aliases, -np.eye(count - rank)]))[0]
        terms = self._space.term_of[models.slots[i, :count]]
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
