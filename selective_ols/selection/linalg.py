"""QR factorisations that reveal the rank of columns of at most unit length."""

import numpy as np
from scipy import linalg

from ..arrays import Floats, Ints

RANK_TOLERANCE = 1e-8
"""A unit vector this close to a span lies in it."""

_CLEAR = 1e-5
_RIDGE = 1e-13


def rank_qr(stack: Floats, counts: Ints) -> tuple[Floats, Floats, Ints, Ints]:
    """Q, R, the column order and the rank of each matrix, with independent columns first.

    Matrix i has `counts[i]` columns, then zeros. Q and R are zero past the rank.

    NumPy's QR does the work wherever the rank is clear. SciPy's can pivot, but
    it takes one matrix at a time and has a second pool of BLAS threads, which
    fights NumPy's when the two alternate.
    """
    size, rows, columns = stack.shape
    filled = np.arange(columns) < counts[:, None]
    order, ranks = np.tile(np.arange(columns), (size, 1)), counts.copy()
    if not stack.size:
        return stack[:, :, :0], stack[:, :0], order, 0 * ranks
    q, r = np.linalg.qr(stack)
    unclear = np.flatnonzero((_diagonal(r) > _CLEAR).sum(axis=1) < counts)
    if len(unclear) and columns <= 4 * rows + 50:
        # With a tiny ridge below it, a dependent column cannot use up a real direction.
        ridge = np.broadcast_to(_RIDGE * np.eye(columns), (len(unclear), columns, columns))
        lengths = _diagonal(
            np.asarray(np.linalg.qr(np.concatenate([r[unclear], ridge], axis=1), "r"))
        )
        independent = lengths > _CLEAR
        settled = (independent | (lengths < RANK_TOLERANCE)).all(axis=1)
        redo, independent, unclear = unclear[settled], independent[settled], unclear[~settled]
        order[redo] = np.argsort(~independent * 1 + ~filled[redo], axis=1, kind="stable")
        ranks[redo] = independent.sum(axis=1)
        q[redo], r[redo] = np.linalg.qr(np.take_along_axis(stack[redo], order[redo, None], axis=2))
    for i in unclear:
        count, kept = counts[i], min(counts[i], rows)
        q[i, :, :kept], r[i, :kept, :count], order[i, :count] = linalg.qr(
            stack[i, :, :count], mode="economic", pivoting=True, check_finite=False
        )
        ranks[i] = np.count_nonzero(_diagonal(r[i])[:kept] > RANK_TOLERANCE)
    live = np.arange(r.shape[1]) < ranks[:, None]
    return q * live[:, None, :], r * live[:, :, None], order, ranks


def _diagonal(triangles: Floats) -> Floats:
    return np.abs(np.diagonal(triangles, axis1=-2, axis2=-1))


def factor(columns: Floats) -> tuple[Floats, Floats, Ints]:
    """Q, R and the column order of one matrix, cut at its rank."""
    q, r, order, (rank,) = rank_qr(columns[None], np.array([columns.shape[1]]))
    return q[0, :, :rank], r[0, :rank], order[0]


def orthonormal(columns: Floats) -> Floats:
    """An orthonormal basis of the columns."""
    if columns.shape[1] <= 1:
        length = np.linalg.norm(columns)
        return columns / length if length > RANK_TOLERANCE else columns[:, :0]
    # With more columns than dimensions, the first few usually span everything.
    dimensions = np.count_nonzero(columns.any(axis=1))
    if columns.shape[1] > dimensions:
        basis = factor(columns[:, columns.any(axis=0)][:, :dimensions])[0]
        if basis.shape[1] == dimensions:
            return basis
    return factor(columns)[0]


def reject(vectors: Floats, basis: Floats) -> Floats:
    """What is left of these columns outside `basis`. The second pass removes rounding."""
    for _ in range(2 if vectors.size else 0):
        vectors = vectors - basis @ (basis.T @ vectors)
    return vectors
