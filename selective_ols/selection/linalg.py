"""QR factorisations that reveal the rank of columns of at most unit length."""

import numpy as np
from scipy import linalg

from ..aliases import Floats, Ints

RANK_TOLERANCE = 1e-8
"""A unit vector this close to a span lies in it."""

_CLEAR = 1e-5
_RIDGE = 1e-13


def rank_qr(stack: Floats, counts: Ints) -> tuple[Floats, Floats, Ints, Ints]:
    """Return Q, R, the column order and the rank of each matrix, with independent columns first.

    `stack` is (matrices, rows, columns). Matrix i has `counts[i]` columns of at most unit length,
    then zeros. Its Q times its R is ``stack[i][:, order[i]]``, and both are zero past the rank.

    NumPy's QR does the work wherever the rank is clear. SciPy's can pivot, but it takes one matrix
    at a time and has a second pool of BLAS threads, which fights NumPy's when the two alternate.
    """
    size, rows, columns = stack.shape
    order = np.arange(columns)[None].repeat(size, axis=0)
    ranks = counts.copy()
    if not stack.size:
        return stack[:, :, :0], stack[:, :0], order, np.zeros_like(ranks)
    q, r = np.linalg.qr(stack)
    clear = (_diagonal(r) > _CLEAR).sum(axis=1)
    if clear.min() == columns:
        return q, r, order, ranks
    unclear, filled = np.flatnonzero(clear < counts), np.arange(columns) < counts[:, None]
    if len(unclear) and columns <= 4 * rows + 50:
        # With a tiny ridge below it, a dependent column cannot use up a real direction.
        ridge = np.broadcast_to(_RIDGE * np.eye(columns), (len(unclear), columns, columns))
        with_ridge = np.concatenate([r[unclear], ridge], axis=1)
        lengths = _diagonal(np.asarray(np.linalg.qr(with_ridge, mode="r")))
        independent = lengths > _CLEAR
        settled = (independent | (lengths < RANK_TOLERANCE)).all(axis=1)
        redo = unclear[settled]
        unclear = unclear[~settled]
        independent = independent[settled]
        # Independent columns first, then dependent ones, then the padding.
        order[redo] = np.lexsort((~filled[redo], ~independent), axis=1)
        ranks[redo] = independent.sum(axis=1)
        reordered = np.take_along_axis(stack[redo], order[redo, None], axis=2)
        q[redo], r[redo] = np.linalg.qr(reordered)
    for i in unclear:
        count = counts[i]
        kept = min(counts[i], rows)
        q[i, :, :kept], r[i, :kept, :count], order[i, :count] = linalg.qr(
            stack[i, :, :count], mode="economic", pivoting=True, check_finite=False
        )
        ranks[i] = np.count_nonzero(_diagonal(r[i])[:kept] > RANK_TOLERANCE)
    live = np.arange(r.shape[1]) < ranks[:, None]
    return np.where(live[:, None, :], q, 0.0), np.where(live[:, :, None], r, 0.0), order, ranks


def _diagonal(triangles: Floats) -> Floats:
    return np.abs(np.diagonal(triangles, axis1=-2, axis2=-1))


def factor(columns: Floats) -> tuple[Floats, Floats, Ints]:
    """Return Q, R and an order such that ``Q @ R`` is ``columns[:, order]``.

    Q is (rows, rank), and the independent columns come first. The tolerance for the rank is
    absolute, so the columns should have at most unit length.
    """
    q, r, order, (rank,) = rank_qr(columns[None], np.array([columns.shape[1]]))
    return q[0, :, :rank], r[0, :rank], order[0]


def orthonormal(columns: Floats) -> Floats:
    """Return an orthonormal basis, (rows, rank), of `columns` of at most unit length."""
    if columns.shape[1] <= 1:
        length = np.linalg.norm(columns)
        return columns / length if length > RANK_TOLERANCE else columns[:, :0]
    # With more columns than dimensions, the first few usually span everything.
    dimensions = np.count_nonzero(columns.any(axis=1))
    if columns.shape[1] > dimensions:
        nonzero = columns[:, columns.any(axis=0)]
        basis, _, _ = factor(nonzero[:, :dimensions])
        if basis.shape[1] == dimensions:
            return basis
    return factor(columns)[0]


def reject(vectors: Floats, basis: Floats) -> Floats:
    """Return the residuals of the columns `vectors` from the orthonormal columns `basis`.

    A second pass removes the rounding of the first.
    """
    if not vectors.size:
        return vectors
    for _ in range(2):
        vectors = vectors - basis @ (basis.T @ vectors)
    return vectors
