"""An orthonormal basis of a design, in which a likelihood is maximised.

The likelihood is the same in any basis, and in this one neither aliased columns nor their
units can trouble the optimiser.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..design.coding import Coding
from ..design.reduction import reduce_design
from ..fitting.row_space import RowSpace
from ..messages import listing
from ..selection.linalg import factor
from .base import Likelihood


@dataclass(frozen=True)
class Basis:
    """What a likelihood can see of the full model.

    Attributes
    ----------
    rows : (n, rank)
        Orthogonal columns of length √n.
    loadings : (rank, dummies)
        The design's dummy columns in that basis.
    has_constant
        Whether the design spans the constant, which is then the first column.
    """

    rows: Floats
    loadings: Floats
    has_constant: bool

    @property
    def rank(self) -> int:
        return self.rows.shape[1]

    @classmethod
    def of(cls, likelihood: Likelihood) -> "Basis":
        design = likelihood.design
        dummies = reduce_design(design, np.empty((design.nobs, 0))).columns
        space = RowSpace(design, dummies)
        rows: Floats = space.rows
        loadings: Floats = space.axes.T @ dummies
        if (visible := likelihood.visible(rows)) is not None:
            rows, loadings = _span_of(visible, loadings)
        if design.frozen:
            # Its columns span less than its dummies do.
            coded = Coding(design, design.terms).reduced(loadings)
            span = factor(coded / np.maximum(np.linalg.norm(coded, axis=0), 1e-300))[0]
            rows, loadings = rows @ span, span.T @ loadings
        if not rows.shape[1]:
            raise ValueError(
                f"No term varies, within the strata if there are any: {listing(design.names)}. "
                "Add one that does."
            )
        length = np.sqrt(design.nobs)
        constant = rows.sum(axis=0) / length
        has_constant = bool(np.linalg.norm(constant) > 1 - 1e-10)
        if not design.intercept.any() and visible is None:
            rotation = np.linalg.qr(np.column_stack([constant, np.eye(len(constant))]))[0]
            rows, loadings = rows @ rotation, rotation.T @ loadings
        rows *= length
        return cls(rows, loadings / length, has_constant)


def _span_of(visible: Floats, loadings: Floats) -> tuple[Floats, Floats]:
    """A basis of what is `visible` of an orthonormal one, and the loadings in it."""
    left, lengths, axes = np.linalg.svd(visible, full_matrices=False)
    rank = np.count_nonzero(lengths > 1e-10)
    seen = (axes[:rank] * lengths[:rank, None]) @ loadings
    seen[:, np.linalg.norm(seen, axis=0) <= 1e-12 * np.linalg.norm(loadings, axis=0)] = 0
    return left[:, :rank], seen
