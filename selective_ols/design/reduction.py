"""Reduce the design to a triangular factor, after which nothing depends on n.

The factor of ``[1 X y]`` holds the same columns in orthonormal coordinates:
every inner product, and so every residual sum of squares, is unchanged. The
first coordinate is the constant. Columns are centred before they are
factored and get their means back afterwards, so a large mean costs no digits.
The way back to the rows, which few fits need, is through `RowBasis` or `RowSpace`.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from ..aliases import Floats
from ..progress import tick
from ..selection.linalg import factor
from .design import Design

_BLOCK_CELLS = 400_000
_ROTATED_CELLS = 2_000_000


@dataclass
class Reduction:
    """The design's columns and some responses, in an orthonormal basis that replaces the n rows.

    `columns` is (coordinates, columns), with a dummy for every level of each factor, and
    `responses` is (coordinates, responses). Their inner products are those of the weighted rows, so
    least squares on them gives the same coefficients and residual sums of squares.
    """

    columns: Floats
    responses: Floats
    baseline: float = 0.0
    """For a likelihood: the constant that turns a model's misfit into -2 log-likelihood.

    The misfit is the RSS or, after a search that refits, the true deviance.
    """
    has_constant: bool = True
    """Whether the first coordinate is the constant."""


def reduce_design(design: Design, responses: Floats) -> Reduction:
    """Return the columns for X and Y of R, in the QR factorisation of the weighted ``[1 X Y]``.

    X has the design's terms, with a dummy for every level of each factor, and Y is `responses`, (n,
    k). Each row is multiplied by the root of its weight. R has at most as many rows as ``[1 X Y]``
    has columns, and is found from a block of rows at a time.
    """
    width = 1 + int(design.starts[-1]) + responses.shape[1]
    height = max(_BLOCK_CELLS // width, 2 * width)
    triangle, centre = np.empty((0, width)), None
    for start in range(0, design.nobs, height):
        tick("reducing row", start, design.nobs)
        rows = slice(start, min(start + height, design.nobs))
        stack = np.empty((len(triangle) + rows.stop - start, width), order="F")
        stack[: len(triangle)] = triangle
        centre = _fill(stack[len(triangle) :], design, responses, rows, centre)
        factored, _, _ = lapack.dgeqrt(min(32, *stack.shape), stack, overwrite_a=True)
        triangle = np.triu(factored[:width])
    triangle[0] += triangle[0, 0] * np.asarray(centre)
    split = width - responses.shape[1]
    return Reduction(triangle[:, 1:split], triangle[:, split:])


def _fill(
    block: Floats, design: Design, responses: Floats, rows: slice, centre: Floats | None
) -> Floats:
    """Write these `rows` of ``[1 X responses]``, centred and then weighted, into `block`.

    X has the design's terms, with a dummy for every level. `centre` is subtracted from each row,
    and returned. If it is None, it is the means of these rows, with 0 for the column of ones.
    """
    block[:, 0] = 1
    design.write_dummies(block[:, 1:], rows)
    block[:, 1 + design.starts[-1] :] = responses[rows]
    if centre is None:
        centre = block.mean(axis=0)
        centre[0] = 0
    block -= centre
    if design.weights is not None:
        block *= design.root_weights[rows, None]
    return centre


class RowBasis:
    """The QR factorisation of the weighted ``[1 X]``, with Q kept so that responses can join later.

    X has the design's terms, with a dummy for every level. `basis` is Q, with a row for each
    observation, which an ordinary call of ``fit`` never needs. `columns` is X in that basis,
    followed by two rows of zeros, where `reduce` puts what responses have outside it.
    """

    def __init__(self, design: Design) -> None:
        block = np.empty((design.nobs, 1 + int(design.starts[-1])))
        centre = _fill(block, design, np.empty((design.nobs, 0)), slice(None), None)
        self.basis, triangle = np.linalg.qr(block)
        triangle[0] += triangle[0, 0] * centre
        # Two more coordinates hold what two responses have outside the design.
        self.columns = np.vstack([triangle[:, 1:], np.zeros((2, block.shape[1] - 1))])
        self._root_weights = design.root_weights
        self._constant = triangle[0, 0]

    def reduce(self, responses: Floats) -> Reduction:
        """Return the design's columns and the `responses` in common orthonormal coordinates.

        `responses` is (n, 1) or (n, 2), and not yet weighted. The last two coordinates hold its
        part outside `basis`, so all inner products of the weighted rows are kept.
        """
        centre = responses.mean(axis=0)
        centred = (responses - centre) * self._root_weights[:, None]
        inside = self.basis.T @ centred
        outside = np.linalg.qr(centred - self.basis @ inside, mode="r")
        inside[0] += self._constant * centre
        spare = np.zeros((2 - len(outside), responses.shape[1]))
        return Reduction(self.columns, np.vstack([inside, outside, spare]))


class RowSpace:
    """An orthonormal basis for the span of the design's columns, by row and in QR coordinates.

    The coordinates are those of a `Reduction`. A vector v in them, if it lies in that span, is
    ``basis @ (v @ axes)`` on the rows, each multiplied by the root of its weight.

    Attributes
    ----------
    basis : (n, rank)
        Orthonormal columns. The first is the weighted constant, if the design has an intercept.
    axes : (coordinates, rank)
        The same vectors in the coordinates of the reduction.
    """

    def __init__(self, design: Design, dummies: Floats) -> None:
        """Find the span of `dummies`, which is `Reduction.columns` for this `design`."""
        has_intercept, width = design.intercept.any(), dummies.shape[1]
        first = 1 if has_intercept else 0
        sizes = np.maximum(np.linalg.norm(dummies, axis=0), 1e-300)
        lengths = np.linalg.norm(dummies[first:], axis=0)
        lengths[lengths <= 1e-14 * sizes] = np.inf
        axes, triangle, order = factor(dummies[first:] / lengths)
        used = order[: len(triangle)]
        rank = first + len(used)
        self.axes = np.zeros((len(dummies), rank))
        self.axes[first:, first:] = axes

        # The rows are [1, dummies - their means] times this matrix, and then weighted.
        to_basis, means = np.zeros((1 + width, rank)), np.zeros(width)
        to_basis[1 + used, first:] = np.linalg.inv(triangle[:, : len(used)]) / lengths[used, None]
        if has_intercept:
            self.axes[0, 0] = 1
            to_basis[0, 0] = 1 / dummies[0, 0]
            means = dummies[0] / dummies[0, 0]
        self.basis = np.empty((design.nobs, rank))
        step = max(_ROTATED_CELLS // (1 + width), 1000)
        for start in range(0, design.nobs, step):
            tick("rotating row", start, design.nobs)
            part = slice(start, min(start + step, design.nobs))
            block = np.empty((part.stop - start, 1 + width), order="F")
            block[:, 0] = 1
            design.write_dummies(block[:, 1:], part)
            block[:, 1:] -= means
            np.matmul(block, to_basis, out=self.basis[part])
        if design.weights is not None:
            self.basis *= design.root_weights[:, None]
