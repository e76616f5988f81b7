"""The maximum of a selected likelihood model, in its own coefficients, and their covariances."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from ..fitting.covariance import Covariance
from ..fitting.selected import Model
from ..likelihood.base import Likelihood, Nuisance
from ..likelihood.newton import maximise
from ..likelihood.plain_covariance import score_covariance


@dataclass(frozen=True)
class Solution:
    """The maximum of one model, found on `columns` whose information is about the identity.

    Attributes
    ----------
    coefficients : (rank,)
        Those of `columns`.
    to_params : (params, rank)
        What turns them into the model's own.
    flat : (rank, directions)
        Where they are infinite. There the covariance is the identity, which is huge in params.
    """

    likelihood: Likelihood
    columns: Floats
    coefficients: Floats
    to_params: Floats
    flat: Floats

    @property
    def predictor(self) -> Floats:
        return self.columns @ self.coefficients

    @property
    def params(self) -> Floats:
        return self.to_params @ self.coefficients

    def _inverse_information(self, observed: bool) -> Floats:
        information = self.likelihood.at(self.columns, self.coefficients, observed).information
        return np.linalg.inv(information + self.flat @ self.flat.T)

    def unscaled(self, observed: bool) -> Floats:
        """The covariance of the model's coefficients at a dispersion of 1."""
        inverse = self._inverse_information(observed)
        return self.to_params @ inverse @ self.to_params.T / self.likelihood.dispersion

    def robust(self, covariance: Covariance) -> Floats:
        if not len(self.coefficients):
            return np.zeros((len(self.to_params),) * 2)
        middle = score_covariance(self.likelihood, self.predictor, self.columns, covariance)
        outer = self.to_params @ self._inverse_information(observed=True)
        return outer @ (middle + self.flat @ self.flat.T) @ outer.T

    def nuisance(self) -> Nuisance:
        covariance = self._inverse_information(observed=True)
        found = self.likelihood.nuisance(self.predictor, self.columns, covariance)
        return replace(found, with_coefficients=self.to_params @ found.with_coefficients)


def solve(likelihood: Likelihood, reduced: Model, exog: Floats, formula: str) -> Solution:
    model = reduced.least_squares
    to_params = reduced.vectors @ model.basis
    # As for least squares, aliased coefficients get the solution of least length.
    to_params = model.shortest(to_params)
    columns = exog @ to_params
    start = reduced.problem.y @ model.basis
    flat = model.basis.T @ model.infinite
    if reduced.problem.deviances is not None:  # It was expanded at this very maximum.
        return Solution(likelihood, columns, start, to_params, flat)
    maximum = maximise(likelihood, columns, start)
    if not maximum.converged:
        raise ValueError(
            f"The selected model, {formula}, does not converge. Use a link that keeps the mean "
            "in the family's range, or keep more terms."
        )
    return Solution(likelihood, columns, maximum.params, to_params, flat)
