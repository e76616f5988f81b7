"""Factor a batch of models.

Each model is factored afresh, so no error builds up along a search and two
routes to one model agree. The columns that a whole batch shares are factored
once, and the rest in a basis that spans just them, so that the work for each
model is small. `moves` turns the factors into the effects of adding or dropping a term.

Shapes: `masks` is (models, terms). Vectors are rows, (vectors, coordinates), and
`which` names each one's model. `Factorization` lists the shapes of the factors.
Units: reduced coordinates, in which all columns have unit length.
"""

import numpy as np

from ..aliases import Bools, Floats, Ints
from .linalg import factor, rank_qr, reject
from .space import ModelSpace

CHUNK_CELLS = 1_000_000
"""The size of temporary arrays that batches aim at."""


def apply(matrices: Floats, which: Ints, vectors: Floats) -> Floats:
    """Return ``matrices[which[i]] @ vectors[i]`` for each i, as rows."""
    if len(matrices) == 1:
        return vectors @ matrices[0].T
    step = max(CHUNK_CELLS // 8 // max(matrices[0].size, 1), 1)
    result = np.empty((len(vectors), matrices.shape[1]))
    for start in range(0, len(vectors), step):
        part = slice(start, start + step)
        result[part] = (matrices[which[part]] @ vectors[part, :, None])[:, :, 0]
    return result


def _factor_common(space: ModelSpace, columns: Ints) -> tuple[Floats, Floats, Ints]:
    """Return Q and R of these `columns` of the space, and the columns in their new order."""
    huge = [term for term in space.huge if space.starts[term] in columns]
    if not huge:
        basis, triangle, order = factor(space.blocks[:, columns])
        return basis, triangle, columns[order]
    # A term's own block is orthonormal already, so the widest needs no work.
    own = space.term_of[columns] == huge[0]
    widest = space.blocks[:, space.columns(huge[0])]
    others = space.blocks[:, columns[~own]]
    basis, lower, order = factor(reject(others, widest))
    width = widest.shape[1]
    triangle = np.block(
        [[np.eye(width), widest.T @ others[:, order]], [np.zeros((len(lower), width)), lower]]
    )
    reordered = np.append(columns[own], columns[~own][order])
    return np.hstack([widest, basis]), triangle, reordered


class Factorization:
    """QR factors of the models `masks`, (models, terms), padded with zeros to one shape.

    Attributes
    ----------
    shared : (coordinates, shared rank)
        An orthonormal basis of the columns that all the models have.
    rest : (coordinates, rest rank)
        An orthonormal basis of what the other columns in use add.
    bases : (models, rows, rest rank)
        Orthonormal rows that span what each model adds to `shared`, in the basis `rest`.
    """

    def __init__(self, space: ModelSpace, masks: Bools) -> None:
        self.space = space
        self.masks = masks
        self.inside = space.columns_of(masks)
        self.counts = self.inside.sum(axis=1)
        common = np.flatnonzero(self.inside.all(axis=0))
        self.shared, triangle, common = _factor_common(space, common)
        rank = len(triangle)
        self._common = common[:rank]
        self._shared_triangle = triangle[:, :rank]

        varying = np.asarray(self.inside.any(axis=0))
        varying[self._common] = False
        self._others = np.flatnonzero(varying)
        self.rest, on_rest, order = factor(reject(space.blocks[:, self._others], self.shared))
        self._others = self._others[order]

        # Each model's own columns go to the front of a stack that is as wide as the widest.
        own_counts = self.counts - rank
        width = own_counts.max()
        self._filled = np.arange(width) < own_counts[:, None]
        absent = ~self.inside[:, self._others]
        local = np.argsort(absent, axis=1, kind="stable")[:, :width]
        stack = on_rest.T[local]
        stack[~self._filled] = 0
        q, self._own_triangles, orders, own_ranks = rank_qr(stack.swapaxes(1, 2), own_counts)
        self.bases = np.ascontiguousarray(q.swapaxes(1, 2))
        self.ranks = rank + own_ranks
        self._local = np.take_along_axis(local, orders, axis=1)

    def split(
        self, vectors: Floats, which: Ints, rows: Ints | slice = slice(None)
    ) -> tuple[Floats, Floats]:
        """Return each vector's coordinates in its model's basis, and its residual from that model.

        The vectors are these `rows` of `vectors`, and `which` holds the number of each one's model.
        Both results have a row for each. A model's basis is `shared`, followed by its `bases`.
        """
        on_shared = vectors @ self.shared
        residuals = vectors - on_shared @ self.shared.T
        on_shared = on_shared[rows]
        residuals = residuals[rows]
        if not self.bases.size:
            return on_shared, residuals
        on_model = apply(self.bases, which, residuals @ self.rest)
        residuals -= apply(self.bases.swapaxes(1, 2), which, on_model) @ self.rest.T
        return np.hstack([on_shared, on_model]), residuals

    def slots(self) -> Ints:
        """Return each model's column numbers as a row, independent ones first, padded with -1."""
        others = np.where(self._filled, self._others[self._local], -1)
        return np.hstack([np.tile(self._common, (len(others), 1)), others])

    def triangles(self) -> Floats:
        """Return each model's R factor, (models, rows, columns), in the order of `slots`."""
        rank = len(self._shared_triangle)
        count, rows, others = self._own_triangles.shape
        triangles = np.zeros((count, rank + rows, rank + others))
        triangles[:, :rank, :rank] = self._shared_triangle
        on_shared = self.space.blocks[:, self._others].T @ self.shared
        own = on_shared[self._local]
        own[~self._filled] = 0
        triangles[:, :rank, rank:] = own.swapaxes(1, 2)
        triangles[:, rank:, rank:] = self._own_triangles
        return triangles
