"""The interface through which a likelihood is searched and expanded.

A *predictor* is the linear function of the coefficients that the likelihood depends on. For most
models it is the linear predictor without the offset, with a value for each row; where a row has
several, it is the coefficients themselves. A *deviance* is minus twice the log-likelihood, up to a
constant that all models share, and over the dispersion.

Other classes do the rest: a formula is read by a `FormulaLikelihood`,
statsmodels' fit is made by a `NaiveModel`, and outcomes are drawn from a `Truth`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ..aliases import Floats

PERFECT = 1e-4
"""A deviance this close to the least possible is that of a perfect fit."""


@dataclass(frozen=True)
class Derivatives:
    """The deviance at some coefficients, and the score and information there."""

    deviance: float
    score: Floats
    information: Floats


class Likelihood(ABC):
    """All that the search and the expansion ask of a model."""

    @abstractmethod
    def evaluate(self, predictors: Floats) -> tuple[Floats, Floats]:
        """Return the deviance of each row of `predictors`, and the log-likelihood's gradients.

        The deviances are (models,). The gradients are by the predictor, and have the shape of
        `predictors`.
        """

    @abstractmethod
    def information(self, predictor: Floats, columns: Floats, observed: bool = False) -> Floats:
        """The expected or `observed` information on the coefficients of `columns`."""

    def at(self, columns: Floats, params: Floats, observed: bool = False) -> Derivatives:
        """The deviance, score and information at these coefficients."""
        predictor = columns @ params
        with np.errstate(all="ignore"):
            deviances, slopes = self.evaluate(predictor[None])
            information = self.information(predictor, columns, observed)
            return Derivatives(float(deviances[0]), slopes[0] @ columns, information)

    @property
    def is_canonical(self) -> bool:
        """Whether the observed information is the expected one."""
        return True

    def start(self, columns: Floats) -> Floats:
        """Coefficients from which Newton's method can start."""
        return np.zeros(columns.shape[1])

    @property
    def has_deviance(self) -> bool:
        """Whether the score derives from the deviance, unlike with a user's variance function."""
        return True

    @property
    def has_boundary(self) -> bool:
        """Whether finite coefficients can take a mean to the end of its range."""
        return False

    def touches_boundary(self, columns: Floats, params: Floats) -> bool:
        """Return whether `params` take some row's mean to the end of its range, within rounding."""
        return False

    def softened(self, share: float) -> "Likelihood":
        """Return a likelihood whose outcomes at a boundary are moved towards the mean outcome.

        `share` is the proportion of the way that they move.
        """
        return self

    @property
    def least_deviance(self) -> float:
        """The deviance of a fit that is perfect."""
        return 0.0

    @abstractmethod
    def is_perfect(self, deviance: float, is_wide: bool) -> bool:
        """Return whether a fit with this `deviance` leaves nothing to infer from.

        `is_wide` says that the design has as many columns as rows.
        """

    @abstractmethod
    def flat_directions(self, predictor: Floats, columns: Floats) -> Floats:
        """Return the directions in which the maximum, found at `predictor`, is really at infinity.

        They are orthonormal, (columns, directions), in the coefficients of `columns`, which are
        orthogonal and of length √n.
        """

    @abstractmethod
    def small_sample_factor(self, predictor: Floats, rank: int) -> float:
        """What to multiply the variance by, for a selected model of this rank."""

    @abstractmethod
    def covariance_excess(
        self, predictor: Floats, columns: Floats, others: Floats, changes: Floats
    ) -> Floats:
        """Return how the scores of wrong models covary with that of the true one, at `predictor`.

        `others` is (points, tests, rows). A test's score is that along its row of `changes`,
        averaged over its predictors in `others`. Its covariance with the score of `columns`,
        whose information is the identity, is that of the true model's own score plus this excess,
        which is (tests, columns). Under a canonical link the excess is 0.
        """
