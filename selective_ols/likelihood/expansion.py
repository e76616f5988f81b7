"""The quadratic expansion of a likelihood at one model's maximum, over all the columns.

With the information R'R and the score s there, y = Rβ + R'⁻¹s is the response of a linear
problem with a variance of 1, and that model's least-squares estimate is β itself.

Under separation some directions have no information. They keep a trace of it, so that every
model has its usual rank, and are marked as infinite.

All this is done in an orthonormal basis of the design. The likelihood is the same in any basis,
and in this one neither aliased columns nor their units can trouble the optimiser.
"""

from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from scipy import linalg

from ..aliases import Floats
from ..design.reduction import Reduction
from .base import Likelihood
from .maximum import Fit

_TRACE = 1e-9
Expanded = TypeVar("Expanded", bound=Likelihood)


@dataclass(frozen=True)
class Basis:
    """An orthogonal basis of the full model, as far as the likelihood depends on it.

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


@dataclass(frozen=True)
class Expansion(Generic[Expanded]):
    """The linear problem that is the quadratic expansion of a likelihood at one model's maximum.

    Attributes
    ----------
    reduction
        The problem's columns and response.
    likelihood
        The likelihood, with the full model's dispersion.
    predictor : (n,)
        The predictor at that maximum.
    root : (rank, rank)
        R: an upper triangle whose square R'R is the information in `basis`.
    span : (rank, model's rank)
        The model at whose maximum it was expanded; None for the full one.
    flat : (rank, directions)
        The directions, in `basis`, in which that maximum is at infinity.
    """

    reduction: Reduction
    likelihood: Expanded
    basis: Basis
    predictor: Floats
    root: Floats
    span: Floats | None = None
    flat: Floats | None = None

    def in_coordinates(self, directions: Floats) -> Floats:
        """Return an orthonormal basis for `directions` as the least-squares problem sees them.

        `directions`, (rank, count), are changes in the coefficients of `basis`. The result has the
        same shape, and spans ``root @ directions``.
        """
        return np.linalg.qr(self.root @ directions)[0]

    @property
    def infinite(self) -> Floats | None:
        """The directions of the problem's response in which the estimate is infinite.

        They are orthonormal, (rank, directions), and arise under separation. None if there are
        none.
        """
        if self.flat is None or not self.flat.size:
            return None
        return self.in_coordinates(self.flat)

    @property
    def rank(self) -> int:
        """The number of finite coefficients of the model at whose maximum it was expanded."""
        whole = len(self.root) if self.span is None else self.span.shape[1]
        return whole if self.flat is None else whole - self.flat.shape[1]


def expand(likelihood: Expanded, basis: Basis, fit: Fit, baseline: float) -> Expansion[Expanded]:
    """Return the least-squares problem that approximates `likelihood` near the maximum `fit`.

    With the coefficients β of `fit`, and the score s and information R'R there over all of `basis`,
    its columns are ``R @ basis.loadings`` and its response is Rβ + R'⁻¹s, with a variance of 1.
    `baseline`, the constant that turns a deviance into minus twice the log-likelihood, is only
    stored.
    """
    here = likelihood.at(basis.rows, fit.coefficients)
    flat = fit.span @ likelihood.flat_directions(fit.predictor, fit.columns)
    values, axes = np.linalg.eigh(here.information)
    own = np.linalg.eigvalsh(fit.span.T @ here.information @ fit.span)[flat.shape[1] :]
    largest = values[-1] if len(own) or not flat.size else max(values[-1], 1.0)
    # The trace must be too small to touch any finite coefficient of this model.
    floor = max(min(_TRACE * largest, 1e-6 * own.min(initial=np.inf)), 1e-14 * largest)
    information = here.information + (axes * np.maximum(floor - values, 0)) @ axes.T
    root = np.linalg.cholesky(information).T
    y = root @ fit.coefficients + linalg.solve_triangular(root, here.score, trans="T")
    reduction = Reduction(root @ basis.loadings, y[:, None], baseline, basis.has_constant)
    return Expansion(reduction, likelihood, basis, fit.predictor, root, fit.span, flat)
