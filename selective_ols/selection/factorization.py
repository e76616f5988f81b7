"""Factor a batch of models.

Each model is factored afresh, so no error builds up along a search and two
routes to one model agree. The columns that a whole batch shares are factored
once, and the rest in a frame that spans just them, so that the work for each
model is small. `moves` turns the factors into the effects of adding or dropping a term.

Shapes: `masks` is (models, terms). Vectors are rows, (vectors, coordinates), and
`which` names each one's model. `Factorization` lists the shapes of the factors.
Units: reduced coordinates, in which all columns have unit length.
"""

import numpy as np

from ..arrays import Bools, Floats, Ints
from .linalg import factor, rank_qr, reject
from .space import ModelSpace

CHUNK_CELLS = 1_000_000
"""The size of temporary arrays that batches aim at."""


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


def _factor_common(space: ModelSpace, columns: Ints) -> tuple[Floats, Floats, Ints]:
    """Q and R of these columns, and the columns in their new order."""
    huge = [term for term in space.huge if space.starts[term] in columns]
    if not huge:
        basis, triangle, order = factor(space.blocks[:, columns])
        return basis, triangle, columns[order]
    # A term's own block is orthonormal already, so the widest needs no work.
    own = space.term_of[columns] == huge[0]
    lead, rest = space.blocks[:, space.columns(huge[0])], space.blocks[:, columns[~own]]
    basis, tip, order = factor(reject(rest, lead))
    top = np.hstack([np.eye(lead.shape[1]), lead.T @ rest[:, order]])
    triangle = np.vstack([top, np.hstack([np.zeros((len(tip), lead.shape[1])), tip])])
    return np.hstack([lead, basis]), triangle, np.append(columns[own], columns[~own][order])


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
        self.shared, corner, common = _factor_common(space, common)
        rank = len(corner)
        self._common, self._corner = common[:rank], corner[:, :rank]

        varying = np.asarray(self.inside.any(axis=0))
        varying[self._common] = False
        self._others = np.flatnonzero(varying)
        self.frame, framed, order = factor(reject(space.blocks[:, self._others], self.shared))
        self._others = self._others[order]

        # Each model's own columns go to the front of a stack that is as wide as the widest.
        self._filled = np.arange(self.counts.max() - rank) < self.counts[:, None] - rank
        local = np.argsort(~self.inside[:, self._others], axis=1, kind="stable")
        local = local[:, : self._filled.shape[1]]
        stack = (framed.T[local] * self._filled[:, :, None]).swapaxes(1, 2)
        q, self._tips, orders, ranks = rank_qr(stack, self.counts - rank)
        self.bases, self.ranks = np.ascontiguousarray(q.swapaxes(1, 2)), rank + ranks
        self._local = np.take_along_axis(local, orders, axis=1)

    def split(
        self, vectors: Floats, which: Ints, rows: Ints | slice = slice(None)
    ) -> tuple[Floats, Floats]:
        """For each of these `rows` of `vectors`: its coordinates in its model, and its residual."""
        first = vectors @ self.shared
        first, residuals = first[rows], (vectors - first @ self.shared.T)[rows]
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
        own = on_shared[self._local] * self._filled[..., None]
        triangles[:, :rank, rank:] = own.swapaxes(1, 2)
        triangles[:, rank:, rank:] = self._tips
        return triangles
