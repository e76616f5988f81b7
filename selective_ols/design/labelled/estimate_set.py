"""Estimates with their covariance, checked; and the least-squares problem that they are."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy import linalg

from ...aliases import Floats, State
from ...messages import check_number, listing
from ..formula.terms import Term
from .terms import EstimateTerms, terms_of_labels

_SINGULAR = 1e-13
_ASYMMETRIC = 1e-4
"""This limit and `_SINGULAR` are on the scale of correlations, so that units do not matter."""

_Self = TypeVar("_Self", bound="Labels")


@dataclass(frozen=True, kw_only=True)
class Labels:
    """The names and terms of the full model's coefficients, and what the summary says of them.

    Attributes
    ----------
    layout
        The term that each of the `names` belongs to.
    df
        The degrees of freedom of the covariance.
    uncertainty
        If each test has df of its own, a stack of matrices for `satterthwaite_df`: a covariance,
        and then its change for one sd of each independent error in its estimate.
    ratio
        What the exponential of a coefficient is called, such as an odds ratio, if it has a meaning.
    heading, notes, cautions
        Pairs of a label and a value for the top of the summary; remarks; and texts of warnings.
    link
        How a prediction follows from the linear predictor: "identity", "multinomial", the name
        of an ordinal model's distribution in SciPy, or a saved family. None if it does not.
    outcomes
        The levels of an ordinal or multinomial outcome, in order.
    """

    names: list[str]
    layout: EstimateTerms
    nobs: float | None = None
    df: float = np.inf
    uncertainty: Floats | None = None
    model_name: str = "Wald"
    cov_type: str = "as given"
    ratio: str | None = None
    heading: list[tuple[str, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    link: str | State | None = None
    outcomes: list[Hashable] = field(default_factory=list)

    @property
    def equations(self) -> list[str]:
        """The levels of a multinomial outcome that have coefficients; none for other models."""
        return list(map(str, self.outcomes[1:])) if self.link == "multinomial" else []

    @property
    def columns(self) -> list[str]:
        """The labels of the design's columns. A multinomial model has each in every equation."""
        if not self.equations:
            return self.names
        first = self.names[: len(self.names) // len(self.equations)]
        return [name.removeprefix(f"y{self.equations[0]}_") for name in first]

    def positions_of(self, terms: list[Term]) -> list[int]:
        """Return the positions of the coefficients of these terms."""
        wanted = set(terms)
        return [i for i, term in enumerate(self.layout.term_of) if term in wanted]

    def of_terms(self: _Self, terms: list[Term]) -> _Self:
        """Return a copy with the names and terms of only these terms' coefficients."""
        chosen = self.positions_of(terms)
        layout = replace(self.layout, term_of=[self.layout.term_of[i] for i in chosen])
        return replace(self, names=[self.names[i] for i in chosen], layout=layout)

    def check(self) -> None:
        """Raise ValueError if two coefficients have the same name."""
        if repeated := [name for name, count in Counter(self.names).items() if count > 1]:
            raise ValueError(f"Several estimates are labelled {listing(repeated)}. Rename them.")


@dataclass(frozen=True, kw_only=True)
class EstimateSet(Labels):
    """The full model's labelled estimates `params`, with their `covariance`.

    `reported` is the fit's own covariance, if that is wrong and `covariance` replaces it.
    """

    params: Floats
    covariance: Floats
    reported: Floats | None = None

    def as_reported(self) -> "EstimateSet":
        """Return a copy with the fit's own covariance, and one df for all tests."""
        covariance = self.covariance if self.reported is None else self.reported
        return replace(self, covariance=covariance, uncertainty=None, reported=None)

    def approximation(self, positions: list[int]) -> Floats:
        """Return the Wald approximation to the estimates of a model with only some coefficients.

        It is the b that minimises (b − params)' V⁻¹ (b − params), for the covariance V, when b is 0
        outside `positions`. The result has a value for each of the `positions`, in that order.
        """
        root, errors = self.root(list(range(len(self.params)))), np.sqrt(np.diag(self.covariance))
        in_errors = np.linalg.lstsq((root * errors)[:, positions], root @ self.params, None)[0]
        return in_errors * errors[positions]

    def check(self) -> None:
        """Raise ValueError for repeated names, estimates that are not finite, or a bad covariance.

        The covariance must be finite, symmetric and positive definite.
        """
        super().check()
        names = np.array(self.names, dtype=object)
        if not np.isfinite(self.params).all():
            lost = listing(names[~np.isfinite(self.params)])
            raise ValueError(f"The estimate of {lost} is not finite. Fit the model without it.")
        variances = np.diag(self.covariance)
        unusable = ~(np.isfinite(variances) & (variances > 0))
        if not unusable.any():
            unusable = np.asarray(~np.isfinite(self.covariance).all(axis=0))
        if unusable.any():
            raise ValueError(
                f"The covariance is not positive definite: it is missing, infinite, zero or "
                f"negative for {listing(names[unusable])}. Leave out what was fixed, aliased or "
                "set to 0 by a penalty, and check that the fit converged."
            )
        self._check_correlations(names)

    def _check_correlations(self, names: Any) -> None:
        correlations = self._correlations()
        asymmetric = (np.abs(correlations - correlations.T) > _ASYMMETRIC).any(axis=0)
        if asymmetric.any():
            raise ValueError(
                f"The covariance is not symmetric for {listing(names[asymmetric])}. Give the "
                "whole matrix, not a triangle or a root of it."
            )
        values, axes = np.linalg.eigh(correlations)
        involved = listing(names[np.abs(axes[:, 0]) > 0.1 * np.abs(axes[:, 0]).max()])
        if values[0] < -_SINGULAR * values[-1]:
            raise ValueError(
                f"The covariance is not positive definite: a combination of {involved} has a "
                "negative variance. Check that the fit converged, and give all the digits."
            )
        if values[0] < _SINGULAR * values[-1]:
            raise ValueError(
                f"The covariance is singular: a combination of {involved} has no variance. Leave "
                "out an aliased term, centre the variables in powers and products, or use fewer "
                "coefficients than there are groups."
            )

    def _correlations(self) -> Floats:
        errors = np.sqrt(np.diag(self.covariance))
        return self.covariance / errors / errors[:, None]

    def root(self, order: list[int]) -> Floats:
        """Return a square R with R'R = V⁻¹, where V is the covariance.

        R's columns are in the order of `params`. `order` is a permutation of their positions, for
        which ``R[:, order]`` is upper triangular.
        """
        backwards = order[::-1]
        correlations = self._correlations()[np.ix_(backwards, backwards)]
        upper = np.linalg.cholesky((correlations + correlations.T) / 2)[::-1, ::-1]
        root = np.empty_like(upper)
        root[:, order] = linalg.solve_triangular(upper, np.eye(len(order)))
        return root / np.sqrt(np.diag(self.covariance))


def of_labelled(params: Any, cov: Any, nobs: float | None, df: float | None) -> EstimateSet:
    """Return the arguments of `from_estimates` as an `EstimateSet`, after checking the labels."""
    params = pd.Series(params) if isinstance(params, dict) else params
    if not isinstance(params, pd.Series) or params.empty:
        raise TypeError("params must hold labelled estimates, as in pd.Series(values, names).")
    if not isinstance(cov, pd.DataFrame):
        raise TypeError("cov must be labelled like params, as in pd.DataFrame(cov, names, names).")
    if not params.index.is_unique:
        repeated = listing(params.index[params.index.duplicated()])
        raise ValueError(f"Several estimates are labelled {repeated}. Rename them.")
    for side, labels in (("rows", cov.index), ("columns", cov.columns)):
        odd = [label for label in params.index if label not in labels]
        odd += [label for label in labels if label not in params.index]
        odd += list(labels[labels.duplicated()])
        if odd:
            raise ValueError(
                f"The {side} of cov are labelled differently from params: see {listing(odd)}. "
                "Give each estimate one row and one column, and leave out all others."
            )
    try:
        values = params.to_numpy(float, copy=True)
        covariance = cov.reindex(index=params.index, columns=params.index).to_numpy(float, True)
    except (TypeError, ValueError):
        raise ValueError("params and cov must hold numbers. Convert them with .astype.") from None
    names = [str(label) for label in params.index]
    return EstimateSet(
        names=names,
        params=values,
        covariance=covariance,
        layout=terms_of_labels(names),
        nobs=None if nobs is None else check_number("nobs", nobs, 1),
        df=np.inf if df is None or df == np.inf else check_number("df", df),
        ratio="ratio",  # Only the user knows the link.
    )
