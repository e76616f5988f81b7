"""An orthonormal basis of the full model, with a row for each observation."""

import numpy as np

from ..arrays import Floats
from ..design.design import Design
from ..progress import tick
from ..selection.linalg import factor

_BLOCK_CELLS = 2_000_000


class RowSpace:
    """The span of some reduced columns, on the weighted rows and in reduced coordinates.

    Attributes
    ----------
    rows : (n, rank)
        Orthonormal columns. The first is the constant, if the design has an intercept.
    axes : (coordinates, rank)
        The same columns in reduced coordinates.
    """

    def __init__(self, design: Design, dummies: Floats) -> None:
        """`dummies` are the design's reduced dummy columns."""
        has_intercept, width = design.intercept.any(), dummies.shape[1]
        first = 1 if has_intercept else 0
        sizes = np.maximum(np.linalg.norm(dummies, axis=0), 1e-300)
        lengths = np.linalg.norm(dummies[first:], axis=0)
        lengths[lengths <= 1e-14 * sizes] = np.inf
        basis, triangle, order = factor(dummies[first:] / lengths)
        used = order[: len(triangle)]
        rank = first + len(used)
        self.axes = np.zeros((len(dummies), rank))
        self.axes[first:, first:] = basis

        # The rows are [1, dummies - their means] times this matrix, and then weighted.
        to_basis, means = np.zeros((1 + width, rank)), np.zeros(width)
        to_basis[1 + used, first:] = np.linalg.inv(triangle[:, : len(used)]) / lengths[used, None]
        if has_intercept:
            self.axes[0, 0] = 1
            to_basis[0, 0] = 1 / dummies[0, 0]
            means = dummies[0] / dummies[0, 0]
        self.rows = np.empty((design.nobs, rank))
        step = max(_BLOCK_CELLS // (1 + width), 1000)
        for start in range(0, design.nobs, step):
            tick("rotating row", start, design.nobs)
            part = slice(start, min(start + step, design.nobs))
            block = np.empty((part.stop - start, 1 + width), order="F")
            block[:, 0] = 1
            design.write_dummies(block[:, 1:], part)
            block[:, 1:] -= means
            np.matmul(block, to_basis, out=self.rows[part])
        if design.weights is not None:
            self.rows *= design.root_weights[:, None]
