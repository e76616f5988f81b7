"""The maximum of a selected likelihood model, in its own coefficients, and their covariances.

A robust covariance has the corrections of R's sandwich. statsmodels' own gives HC0 for all four HC
types, and has none for a Cox model. As there, the information is the observed one; under a link
that is not canonical, R uses the expected.
"""

from dataclasses import dataclass, replace

import numpy as np
from statsmodels.stats import sandwich_covariance

from ..aliases import Floats, Ints, State
from ..likelihood.formula import FormulaLikelihood
from ..likelihood.maximum import fit_span
from ..reduced_problem.covariance import Covariance
from ..reduced_problem.selected import Model
from .model import NaiveModel, Nuisance

_EXACT_FIT = 1e-8


@dataclass(frozen=True)
class Solution:
    """The maximum of one model, found on `columns` whose information is about the identity.

    Attributes
    ----------
    coefficients : (rank,)
        The coefficients of `columns` at the maximum.
    to_params : (params, rank)
        The matrix that turns `coefficients` into those of the model's own columns.
    flat : (rank, directions)
        The directions in which `coefficients` are infinite. Along these the covariance is the
        identity, which is huge in params.
    """

    likelihood: FormulaLikelihood
    columns: Floats
    coefficients: Floats
    to_params: Floats
    flat: Floats

    @property
    def predictor(self) -> Floats:
        """The linear predictor at the maximum, without any offset, (n,)."""
        return self.columns @ self.coefficients

    @property
    def params(self) -> Floats:
        """The estimates for the model's own columns, as statsmodels would report them."""
        return self.to_params @ self.coefficients

    def _inverse_information(self, observed: bool) -> Floats:
        information = self.likelihood.at(self.columns, self.coefficients, observed).information
        return np.linalg.inv(information + self.flat @ self.flat.T)

    def unscaled(self, observed: bool) -> Floats:
        """Return the covariance of `params` at a dispersion of 1.

        It is the inverse of the observed information if `observed`, and else of the expected.
        """
        inverse = self._inverse_information(observed)
        return self.to_params @ inverse @ self.to_params.T / self.likelihood.dispersion

    def robust(self, covariance: Covariance) -> Floats:
        """Return the sandwich covariance of `params`, of the type that `covariance` describes."""
        if not len(self.coefficients):
            return np.zeros((len(self.to_params),) * 2)
        middle = score_covariance(self.likelihood, self.predictor, self.columns, covariance)
        outer = self.to_params @ self._inverse_information(observed=True)
        return outer @ (middle + self.flat @ self.flat.T) @ outer.T

    def nuisance(self, naive: NaiveModel) -> Nuisance:
        """Return the nuisance parameters at this maximum, and their covariance with `params`."""
        covariance = self._inverse_information(observed=True)
        found = naive.nuisance(self.predictor, self.columns, covariance)
        return replace(found, with_coefficients=self.to_params @ found.with_coefficients)


def solve(likelihood: FormulaLikelihood, reduced: Model, exog: Floats, formula: str) -> Solution:
    """Return the maximum of the selected model's true likelihood, or raise a ValueError.

    `reduced` is that model's least-squares fit in the quadratic approximation. It gives the start,
    or the answer if the approximation was made at this maximum. `exog` is the model's design
    matrix, and `formula` its name in error messages.
    """
    model = reduced.least_squares
    to_params = reduced.vectors @ model.basis
    # As for least squares, aliased coefficients get the solution of least length.
    to_params = model.shortest(to_params)
    columns = exog @ to_params
    start = reduced.problem.y @ model.basis
    flat = model.basis.T @ model.infinite
    if reduced.problem.deviances is not None:  # It was expanded at this very maximum.
        return Solution(likelihood, columns, start, to_params, flat)
    maximum = fit_span(likelihood, columns, np.eye(len(start)), start)
    if maximum.on_boundary:
        raise likelihood.boundary_error(f"The selected model, {formula},")
    if not maximum.converged:
        raise ValueError(
            f"The selected model, {formula}, does not converge. Use a link that keeps the mean "
            "in the family's range, or keep more terms."
        )
    return Solution(likelihood, columns, maximum.coefficients, to_params, flat)


def score_covariance(
    likelihood: FormulaLikelihood, predictor: Floats, columns: Floats, covariance: Covariance
) -> Floats:
    """Return the robust covariance of the total score, which is the middle of the sandwich.

    The score is for the coefficients of the design matrix `columns`, at the linear `predictor`.
    `covariance` gives the type, HC0 to HC3, HAC or cluster, and its small-sample corrections.
    """
    scores = likelihood.row_scores(predictor, columns)
    copies = likelihood.design.extras.get("freq_weights", np.ones(len(scores)))
    nobs, rank = copies.sum(), columns.shape[1]
    kind = covariance.name.upper()
    if covariance.groups is not None:
        corrected = covariance.keywords.get("use_correction", True)
        middle = _clustered(scores, covariance.groups, nobs if corrected else None)
    else:
        scores = scores / np.sqrt(copies)[:, None]
        if kind in ("HC2", "HC3"):
            room = 1 - likelihood.leverages(predictor, columns)
            room = np.where(room > _EXACT_FIT, room, np.inf)
            scores /= (np.sqrt(room) if kind == "HC2" else room)[:, None]
        kernel = np.ones(1) if covariance.kernel is None else covariance.kernel
        middle = sandwich_covariance.S_hac_simple(scores, len(kernel) - 1, lambda _: kernel)
        if kind == "HC1" or covariance.keywords.get("use_correction"):
            middle = middle * nobs / (nobs - rank)
    return middle


def _clustered(scores: Floats, groups: Ints, nobs: float | None) -> Floats:
    """Return the sum of the outer products of the clusters' total scores.

    `scores` is (n, p). `groups` has codes from 0, (n,), or (n, 2) for two-way clustering. With
    `nobs`, a sum over G clusters is multiplied by G / (G - 1) · (nobs - 1) / (nobs - p).
    """
    if groups.ndim == 2:
        both = np.unique(groups, axis=0, return_inverse=True)[1].ravel()
        first, second, shared = (_clustered(scores, way, nobs) for way in (*groups.T, both))
        return first + second - shared
    middle, count = sandwich_covariance.S_crosssection(scores, groups), groups.max() + 1
    if nobs is None:
        return middle
    return middle * count / (count - 1) * (nobs - 1) / (nobs - scores.shape[1])


def robust_attributes(covariance: Covariance, matrix: Floats, use_t: bool) -> State:
    """Return the attributes to set on statsmodels' results whose robust covariance is `matrix`."""
    description = f"Standard Errors are robust ({covariance.name})"
    keywords = {**covariance.keywords, "use_t": use_t, "description": description}
    attributes: State
    attributes = {"cov_type": covariance.name, "cov_params_default": matrix, "cov_kwds": keywords}
    if covariance.groups is None or covariance.clusters is None:
        return attributes
    keywords["groups"] = covariance.groups
    if keywords.get("df_correction") is not False:
        counts = (covariance.groups.max(axis=0) + 1).tolist()
        attributes["n_groups"] = counts if covariance.groups.ndim == 1 else tuple(counts)
        attributes["df_resid_inference"] = covariance.clusters - 1
    return attributes
