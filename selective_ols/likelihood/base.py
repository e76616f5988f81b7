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
    """The deviance at some coefficients, and the score and information there.

    `score` is the gradient of the log-likelihood, (coefficients,), and so minus half that of the
    deviance. `information` is (coefficients, coefficients).
    """

    deviance: float
    score: Floats
    information: Floats


class Likelihood(ABC):
    """A model's likelihood, with all that a search and a quadratic approximation ask of it.

    Its methods take a *predictor*, ``columns @ params``. That is each row's linear predictor
    without the offset or, for an ordinal or multinomial model, the vector of all coefficients. A
    *deviance* is minus twice the log-likelihood, up to a constant that all models share.
    """

    @abstractmethod
    def evaluate(self, predictors: Floats) -> tuple[Floats, Floats]:
        """Return the deviance of each of several models, and the log-likelihood's gradients.

        `predictors` has a row for each model: its linear predictor without the offset or, for an
        ordinal or multinomial model, its coefficients. The deviances are (models,). The gradients
        are by the entries of `predictors`, and have its shape.
        """

    @abstractmethod
    def information(self, predictor: Floats, columns: Floats, observed: bool = False) -> Floats:
        """Return the expected or `observed` information on the coefficients of `columns`.

        `columns` is a design matrix, and `predictor` is ``columns @ params`` at the point wanted,
        without the offset. The result is (columns, columns). An ordinal model always gives the
        observed information, unless it comes from `with_expected_information`.
        """

    def at(self, columns: Floats, params: Floats, observed: bool = False) -> Derivatives:
        """Return the deviance, score and information at `params`, the coefficients of `columns`.

        `observed` asks for the observed information in place of the expected, as in `information`.
        """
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
        """Return coefficients of `columns` from which Newton's method can start; by default 0."""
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
        """Return whether `params` take some row's mean to the end of its range, within rounding.

        `params` are the coefficients of the design matrix `columns`. The default is False. A GLM
        overrides it for links such as the binomial's log.
        """
        return False

    def softened(self, share: float) -> "Likelihood":
        """Return a likelihood whose outcomes at a boundary are moved towards the mean outcome.

        `share` is the proportion of the way that they move, which acts as a barrier for Newton's
        method. The default has no boundary, and returns this likelihood unchanged.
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
        """Return the directions in which the maximum is really at infinity, as under separation.

        `columns` is the model's design matrix, orthogonal and of length √n, and `predictor` its
        product with the coefficients at which the fit stopped. The directions are orthonormal,
        (columns, directions), in those coefficients. There are none if the maximum is finite.
        """

    @abstractmethod
    def small_sample_factor(self, predictor: Floats, rank: int) -> float:
        """Return the factor, at least 1, that inflates the variance of estimates in a small sample.

        `predictor` is the selected model's fitted ``columns @ params``, and `rank` its number of
        coefficients. For a Cox model, as an example, the factor is 1 + rank / events.
        """

    @abstractmethod
    def covariance_excess(
        self, predictor: Floats, columns: Floats, others: Floats, changes: Floats
    ) -> Floats:
        """Return how a score's covariance with the true score changes if its model is wrong.

        A screening needs this, since it tests each term in a small model that may be wrong. Under a
        canonical link the excess is 0. In an ordinal or multinomial model, the coefficients take
        the place of the rows and of their linear predictors.

        Parameters
        ----------
        predictor : (rows,)
            The linear predictor of the model that is taken as true.
        columns : (rows, columns)
            A design matrix whose information at `predictor` is the identity.
        others : (points, tests, rows)
            For each test, the linear predictors of the wrong models.
        changes : (tests, rows)
            For each test, the change in the linear predictor along which its score is taken.

        Returns
        -------
        (tests, columns)
            The covariance of each test's score, averaged over its `others`, with the score of
            `columns`; less the same covariance with the test's score taken at `predictor`.
        """
