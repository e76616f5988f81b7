"""Models of the errors.

Inference asks a model two things about an estimate ``v @ y``: its standard
deviation, with the degrees of freedom behind that; and the line along which
``y`` moves when that estimate changes and all that is independent of it stays.

Shapes: `vectors` is (estimates, coordinates) and `basis` (coordinates, df), in
the reduced space. A direction is the change of ``y`` for one sd of the
statistic, divided by `sigma`; for equal variances it has unit length.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..aliases import Bools, Floats
from .few_df import satterthwaite_df

NOISE_MARGIN = 2.0
"""Pure noise has the square 1 on average, so twice that removes nearly all of it."""
_SINGULAR = 1e-13


@dataclass(frozen=True)
class ErrorModel(ABC):
    """What inference knows of the errors.

    Attributes
    ----------
    sigma, df
        The errors' typical sd at weight 1, and the degrees of freedom of an estimate's sd.
    source
        Where `sigma` comes from: "known", or the residuals of the "full" or "selected" model.
    corrected
        Whether p-values allow for `df`.
    """

    sigma: float
    df: float
    source: str
    corrected: bool = False

    @property
    def tail_df(self) -> float:
        """The df of the t or F law that corrects p-values: `df` if `corrected`, else infinite."""
        return self.df if self.corrected else np.inf

    def tail_dfs(self, bases: Sequence[Floats]) -> Floats | float:
        """Return the df of the t or F law that corrects each test, or one number for all.

        Each of `bases`, (coordinates, dimensions), spans what one test is about. By default they
        are ignored, and the result is `tail_df`.
        """
        return self.tail_df

    @abstractmethod
    def sd(self, vectors: Floats) -> Floats:
        """Return the standard deviation of each estimate ``vectors @ y``."""

    def is_assumed(self, vectors: Floats) -> Bools:
        """Return whether each estimate's variance should be robust, but had to be assumed."""
        return np.zeros(len(vectors), dtype=bool)

    @abstractmethod
    def directions(self, vectors: Floats) -> Floats:
        """Return how y moves when each estimate ``vectors @ y`` rises, with the shape of `vectors`.

        A row is the change in y for one sd of its estimate, divided by `sigma`, while all that is
        independent of that estimate stays fixed.
        """

    @abstractmethod
    def radius(self, basis: Floats, away: Floats) -> float:
        """Return the χ statistic of a joint test; NaN if its covariance cannot be estimated.

        `away` is the response's coordinates in the orthonormal `basis`, less their null values.
        """

    @abstractmethod
    def outward(self, basis: Floats, away: Floats) -> Floats:
        """Return the direction, (coordinates,), in which only a joint test's χ statistic grows.

        `away` is the response's coordinates in the orthonormal `basis`, less their null values.
        """


class _EqualVariances(ErrorModel):
    """Errors whose covariance in the reduced space is `sigma` squared times the identity."""

    def sd(self, vectors: Floats) -> Floats:
        return np.linalg.norm(vectors, axis=1) * self.sigma

    def directions(self, vectors: Floats) -> Floats:
        return vectors / np.linalg.norm(vectors, axis=1)[:, None]

    def radius(self, basis: Floats, away: Floats) -> float:
        return float(np.linalg.norm(away) / self.sigma)

    def outward(self, basis: Floats, away: Floats) -> Floats:
        return basis @ away / np.linalg.norm(away)


@dataclass(frozen=True)
class KnownSigma(_EqualVariances):
    """Independent errors of a known sd."""

    df: float = np.inf
    source: str = "known"


class PlugIn(_EqualVariances):
    """Independent errors of one sd, estimated from residuals."""


@dataclass(frozen=True, kw_only=True)
class Satterthwaite(_EqualVariances):
    """A covariance from several estimated variances, so that each test has its own df.

    `uncertainty` is (1 + errors, coordinates, coordinates). It holds the covariance of the
    response, and then how that changes with one sd of each independent error in its estimate.
    """

    uncertainty: Floats

    def tail_dfs(self, bases: Sequence[Floats]) -> Floats | float:
        return np.array([satterthwaite_df(self.uncertainty, basis.T) for basis in bases])


@dataclass(frozen=True, kw_only=True)
class Sandwich(ErrorModel):
    """Errors of any variances and dependence, seen through the covariance Ω of ``y``.

    An estimate has the variance v'Ωv, and ``y`` moves along Ωv. The part of Ωv
    off v is estimated with noise, which lengthens intervals even when the errors
    are well behaved. So it is shrunk by twice the ratio of its noise to its square.
    Where the part is real that ratio goes to 0, and the method stays valid.

    Attributes
    ----------
    covariance, fourth, assumed : (coordinates, coordinates)
        Ω, a sum of ss' over independent scores s; the sum of |s|² ss'; and the
        part of Ω on which the residuals are silent. All in units of `sigma`.
    widest
        The most restrictions that one test can have.
    """

    covariance: Floats
    fourth: Floats
    assumed: Floats
    widest: float

    def sd(self, vectors: Floats) -> Floats:
        return self.sigma * np.sqrt(np.maximum(_quadratic(self.covariance, vectors), 0))

    def is_assumed(self, vectors: Floats) -> Bools:
        """Return whether over a tenth of the variance of each estimate ``vectors @ y`` is assumed.

        That part comes from rows or clusters that are fitted exactly, so no residual speaks for it.
        """
        return _quadratic(self.assumed, vectors) > 0.1 * _quadratic(self.covariance, vectors)

    def directions(self, vectors: Floats) -> Floats:
        vectors = vectors * (self.sigma / self.sd(vectors))[:, None]
        moves = vectors @ self.covariance
        along = vectors / np.sum(vectors**2, axis=1, keepdims=True)
        explained = np.sum(moves**2, axis=1)
        return self._shrunk(vectors, moves, along, explained, tested=1)

    def radius(self, basis: Floats, away: Floats) -> float:
        return _whitened_length(basis.T @ self.covariance @ basis, away, self.widest) / self.sigma

    def outward(self, basis: Floats, away: Floats) -> Floats:
        shared = self.covariance @ basis
        regression = np.linalg.solve(basis.T @ shared, shared.T)
        step = away / (self.radius(basis, away) * self.sigma)
        vector = basis @ np.linalg.solve(basis.T @ shared, step)
        explained = np.sum(regression * shared.T, keepdims=True)[0]
        move = step @ regression
        along = basis @ step
        return self._shrunk(vector[None], move[None], along[None], explained, len(away))[0]

    def _shrunk(
        self, vectors: Floats, moves: Floats, along: Floats, explained: Floats, tested: int
    ) -> Floats:
        """Return `moves`, the changes in y for estimates of unit variance, shrunk towards `along`.

        The rows v of `vectors` give the estimates, and `along` is how y would move with equal
        variances. `tested` is the number of estimates in the test, and `explained` the part of the
        trace of the covariance Ω that they explain.

        The noise is the sum of (v's)² |r|², where r is the part of a score s that the tested
        estimates leave open. The same sum with |s|² is v' `fourth` v, and r gets the proportion of
        it that it has for elliptical scores. So no row is needed.
        """
        total = np.trace(self.covariance)
        share = np.maximum(total - explained, 0) / (total + 2 * np.sum(moves**2, axis=1))
        # Like any residuals, the r are too small by the df that their regression has used.
        share *= (self.df + 1) / max(self.df + 1 - tested, 1)
        return shrunk_towards(along, moves, _quadratic(self.fourth, vectors) * share)


def shrunk_towards(along: Floats, estimates: Floats, noise: Floats) -> Floats:
    """Return each row of `estimates`, shrunk towards its row of `along`.

    `noise`, (rows,), is the total variance of their difference d. That is multiplied by
    ``1 - NOISE_MARGIN * noise / |d|²``, or by 0 if this is negative.
    """
    off = estimates - along
    kept = np.maximum(1 - noise * NOISE_MARGIN / np.maximum(np.sum(off**2, axis=1), 1e-300), 0)
    return along + kept[:, None] * off


@dataclass(frozen=True, kw_only=True)
class FittedCovariance(_EqualVariances):
    """The covariance that statsmodels reports for one model. It serves where nothing is truncated.

    Attributes
    ----------
    matrix : (coordinates, columns)
        The model's design matrix, in the orthonormal basis that stands in for the rows.
    covariance : (columns, columns)
        The covariance of its coefficients.
    widest
        The most restrictions that one test can have.
    """

    matrix: Floats
    covariance: Floats
    widest: float = np.inf

    def sd(self, vectors: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            return np.sqrt(_quadratic(self.covariance, vectors @ self.matrix))

    def radius(self, basis: Floats, away: Floats) -> float:
        contrasts = basis.T @ self.matrix
        with np.errstate(invalid="ignore"):
            return _whitened_length(contrasts @ self.covariance @ contrasts.T, away, self.widest)


def _quadratic(matrix: Floats, vectors: Floats) -> Floats:
    return np.sum((vectors @ matrix) * vectors, axis=1)


def _whitened_length(covariance: Floats, away: Floats, widest: float) -> float:
    """Return the Mahalanobis length of `away`.

    It is NaN if `covariance` is singular or not finite, or has more than `widest` dimensions.
    """
    if len(away) > widest or not np.isfinite(covariance).all():
        return np.nan
    variances, axes = np.linalg.eigh(covariance)
    if (variances <= _SINGULAR * variances.max(initial=0)).any():
        return np.nan
    return float(np.linalg.norm(away @ axes / np.sqrt(variances)))
