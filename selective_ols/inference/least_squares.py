"""One model's coefficients as directions in the reduced space."""

import numpy as np

from ..aliases import Bools, Floats
from ..selection.linalg import RANK_TOLERANCE, orthonormal, reject

_ESTIMABLE = 1e-7
_FINITE = 1e-3
_ROUNDING = 3e-15
_EXACT_ZERO = 1e-11


class LeastSquares:
    """One model's design matrix, factored to give estimates and hypotheses as functions of y.

    The columns' units do not matter. The methods take `contrasts` as (contrasts, columns): each row
    is a linear combination of the coefficients.

    Parameters
    ----------
    matrix : (coordinates, columns)
        The design matrix, in the orthonormal basis that stands in for the rows.
    rank
        The rank that the search found for this model.
    intercept
        Whether the first column is the constant; the others are then centred.
    infinite : (coordinates, directions)
        Orthonormal directions in which the estimate is infinite, as under separation.
    """

    def __init__(
        self, matrix: Floats, rank: int, intercept: bool, infinite: Floats | None = None
    ) -> None:
        self.infinite = np.zeros((len(matrix), 0)) if infinite is None else infinite
        self.matrix = matrix
        self.rank = rank
        self._intercept = intercept
        self._means = np.zeros(matrix.shape[1])
        centred = matrix.copy()
        if intercept:
            self._means[1:] = matrix[0, 1:] / matrix[0, 0]
            centred[0, 1:] = 0
        lengths = np.linalg.norm(centred, axis=0)
        raw_lengths = np.linalg.norm(matrix, axis=0)
        constant = lengths <= 1e-14 * raw_lengths
        self._lengths = np.where(constant, 1.0, lengths)
        self._unit = centred / self._lengths
        self._unit[:, constant] = 0
        u, values, vt = np.linalg.svd(self._unit, full_matrices=len(matrix) < matrix.shape[1])
        self.basis = u[:, :rank]
        self._values = values[:rank]
        self._axes = vt[:rank]
        self._null = vt[rank:]
        # Centring leaves rounding error in proportion to the means that it removes.
        shrinkage = raw_lengths[~constant] / lengths[~constant]
        noise = _ROUNDING * shrinkage.max(initial=1)
        self._faint = u[:, rank : np.count_nonzero(values > noise)]

    def overlooked(self, y: Floats) -> float:
        """Return the sum of squares of `y` in the directions that the model's `rank` leaves out.

        Only directions that nearly aliased columns span by more than rounding error count.
        """
        first = 1 if self._intercept else 0
        return float(np.sum((y[first:] @ self._faint[first:]) ** 2))

    def nearly_dependent(self) -> Bools:
        """Return a mask of the columns in the combinations that come closest to 0."""
        axes = np.vstack([self._axes[-1:], self._null[: self._faint.shape[1]]])
        return np.asarray(np.abs(axes).max(axis=0, initial=0) > 0.05)

    def _scaled(self, contrasts: Floats) -> Floats:
        """Return `contrasts` in terms of the coefficients of the centred columns of unit length."""
        return (contrasts - contrasts[:, :1] * self._means) / self._lengths

    def estimable(self, contrasts: Floats) -> Bools:
        """Return whether each row of `contrasts`, (contrasts, columns), has one finite estimate."""
        return self.identified(contrasts) & self.finite(contrasts)

    def finite(self, contrasts: Floats) -> Bools:
        """Return whether each contrast avoids the directions in which the estimate is infinite."""
        if not self.infinite.size:
            return np.ones(len(contrasts), dtype=bool)
        vectors = self.vectors(contrasts)
        stray = np.linalg.norm(vectors @ self.infinite, axis=1)
        return stray <= _FINITE * np.linalg.norm(vectors, axis=1)

    def finite_part(self, basis: Floats) -> Floats:
        """Return an orthonormal basis of the part of a span in which the estimate is finite.

        `basis` is an orthonormal basis of that span, (coordinates, dimensions).
        """
        if not self.infinite.size or not basis.size:
            return basis
        _, shares, axes = np.linalg.svd(self.infinite.T @ basis)
        return basis @ axes[np.count_nonzero(shares > _FINITE) :].T

    def identified(self, contrasts: Floats) -> Bools:
        """Whether the data determine each contrast, despite any aliased columns."""
        scaled = self._scaled(contrasts)
        stray = np.linalg.norm(scaled @ self._null.T, axis=1)
        return stray <= _ESTIMABLE * np.linalg.norm(scaled, axis=1)

    def vectors(self, contrasts: Floats) -> Floats:
        """Return the rows v, (contrasts, coordinates), for which ``v @ y`` estimates each contrast.

        `contrasts` is (contrasts, columns), and each row combines the model's coefficients.
        """
        vectors = (self._scaled(contrasts) @ self._axes.T / self._values) @ self.basis.T
        if self._intercept:
            # A slope must not pick up rounding from a large mean of y.
            vectors[:, 0] = contrasts[:, 0] / self.matrix[0, 0]
        return vectors

    def shortest(self, params: Floats) -> Floats:
        """Return the minimum-norm coefficients that give the same fit as each column of `params`.

        `params` has a row for each column of the model. It is unchanged unless some are aliased.
        """
        if not len(self._null):
            return params
        axes = np.linalg.qr(self.null_space)[0]
        return params - axes @ (axes.T @ params)

    @property
    def null_space(self) -> Floats:
        """The changes of the coefficients that leave the fit as it is, (columns, changes)."""
        null = np.where(np.abs(self._null) > _EXACT_ZERO, self._null, 0) / self._lengths
        null[:, 0] -= null @ self._means
        return null.T

    def own_span(self, columns: list[int]) -> Floats:
        """Return an orthonormal basis, (coordinates, df), of what `columns` add to the others.

        Directions in which the estimate is infinite are left out.
        """
        return self.finite_part(self._own_span(columns))

    def _own_span(self, columns: list[int]) -> Floats:
        inside = np.zeros(self.matrix.shape[1], dtype=bool)
        inside[columns] = True
        if not len(self._null):
            contrasts = np.eye(len(inside))[inside]
            basis, _ = self.hypothesis(contrasts, np.zeros(len(contrasts)))
            return basis
        # Centring is harmless only while the intercept is among the other columns.
        source = self.matrix if self._intercept and inside[0] else self._unit
        others = source[:, ~inside]
        others = orthonormal(others / np.maximum(np.linalg.norm(others, axis=0), 1e-300))
        left = np.linalg.svd(reject(self.basis, others), full_matrices=False)[0]
        return left[:, : max(self.rank - others.shape[1], 0)]

    def hypothesis(self, contrasts: Floats, values: Floats) -> tuple[Floats, Floats]:
        """Restate ``contrasts @ beta = values`` as ``basis.T @ mean = place``, and return both.

        `basis` is orthonormal, (coordinates, df), and `place` is (df,). Raises ValueError if the
        restrictions contradict each other.
        """
        vectors = self.vectors(contrasts)
        lengths = np.linalg.norm(vectors, axis=1)
        lengths[lengths == 0] = 1
        u, sizes, vt = np.linalg.svd(vectors / lengths[:, None], full_matrices=False)
        rank = np.count_nonzero(sizes > 1e-5 * RANK_TOLERANCE)
        values = values / lengths
        place = values @ u[:, :rank]
        if np.linalg.norm(values - u[:, :rank] @ place) > _ESTIMABLE * np.linalg.norm(values):
            raise ValueError("The restrictions contradict each other. Remove the redundant ones.")
        basis = vt[:rank].T
        basis[~vectors.any(axis=0)] = 0
        return basis, place / sizes[:rank]
