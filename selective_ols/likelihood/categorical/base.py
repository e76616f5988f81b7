"""The base of the likelihoods for an outcome with several levels.

A row has several linear predictors here, so the *predictor* is the vector of coefficients itself,
in an orthogonal basis of the design. Any thresholds come first, and then equation after equation.
The engine's columns are then only directions among these coefficients, and each family sums over
its own rows, so that no design with a row for each level is ever formed.

A *margin* is a linear function of the coefficients that sets a row's own level against others.
Under separation some margins are infinite, and the chances of those other levels are 0.

References
----------
Albert and Anderson (1984). On the existence of maximum likelihood estimates in logistic regression
models. Biometrika 71, 1-10.
"""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...aliases import Floats, Ints
from ...selection.linalg import factor
from ..base import PERFECT, Likelihood

RULED_OUT = 1e-7
"""A fitted chance below this can be on its way to 0."""


@dataclass(frozen=True, eq=False)
class Categorical(Likelihood):
    """The likelihood of an outcome with several levels.

    The deviance is minus twice the log-likelihood, and the information is the observed one.

    Attributes
    ----------
    levels : (n,)
        Each row's level, numbered from 0. Every level has rows.
    rows : (n, rank)
        Orthogonal columns of length √n, from `orthogonal_basis`.
    """

    levels: Ints
    rows: Floats

    @cached_property
    def counts(self) -> Ints:
        return np.bincount(self.levels)

    @property
    def thresholds(self) -> int:
        """How many leading coefficients are cut points, which every model fits.

        The default is 0. An ordinal model has one fewer than its levels.
        """
        return 0

    @property
    def equations(self) -> int:
        """How many coefficients each column has: 1, or if multinomial the levels less one."""
        return 1

    @property
    @abstractmethod
    def events(self) -> int:
        """The number of rows that limits how many columns can be estimated.

        They are those of the rarest level of a multinomial outcome, or those outside the commonest
        level of an ordinal one.
        """

    @abstractmethod
    def _deviance_and_score(self, predictor: Floats) -> tuple[float, Floats]: ...

    @abstractmethod
    def _information(self, predictor: Floats) -> Floats: ...

    @abstractmethod
    def _finite_margins(self, predictor: Floats) -> Floats:
        """Return a square matrix whose null space is where the estimate `predictor` is infinite.

        `predictor` holds all the coefficients. A margin is a linear function of them that sets a
        row's own level against others, and can be infinite under separation. The matrix sums the
        squares of the margins that are finite.
        """

    @abstractmethod
    def _spread(self, predictor: Floats) -> float:
        """Return the outcomes' total uncertainty at the coefficients `predictor`.

        With two levels it is the sum of p(1 − p) over the rows. It serves as the sample size in
        `small_sample_factor`.
        """

    def evaluate(self, predictors: Floats) -> tuple[Floats, Floats]:
        deviances, scores = zip(*map(self._deviance_and_score, predictors), strict=True)
        return np.array(deviances), np.array(scores)

    def information(self, predictor: Floats, columns: Floats, observed: bool = False) -> Floats:
        return columns.T @ self._information(predictor) @ columns

    def with_expected_information(self) -> "Categorical":
        """Return a likelihood that gives the expected information unless asked for the observed.

        Score tests and the Wald tests of SAS need it. The default returns this one, which is right
        if the two are equal, as in a multinomial model. An ordinal model returns a copy.
        """
        return self

    def is_perfect(self, deviance: float, is_wide: bool) -> bool:
        return deviance < PERFECT

    def flat_directions(self, predictor: Floats, columns: Floats) -> Floats:
        values, axes = np.linalg.eigh(columns.T @ self._finite_margins(predictor) @ columns)
        return axes[:, values < 1e-11 * len(self.levels)]

    def small_sample_factor(self, predictor: Floats, rank: int) -> float:
        return 1 + rank / (4 * max(self._spread(predictor), 0.25))


def orthogonal_basis(exog: Floats, centre: bool) -> tuple[Floats, Floats]:
    """Return orthogonal columns of length √n that span `exog`, and its coefficients on them.

    The shapes are (n, rank) and (rank, columns), and their product is `exog`. With `centre`, `exog`
    is centred first.
    """
    if centre:
        exog = exog - exog[0]  # A column that does not vary becomes exactly 0.
        exog = exog - exog.mean(axis=0)
    lengths = np.linalg.norm(exog, axis=0)
    rows = factor(exog / np.where(lengths > 0, lengths, 1))[0] * np.sqrt(len(exog))
    return rows, rows.T @ exog / len(exog)
