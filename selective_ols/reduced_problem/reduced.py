"""The reduced problem: all that the search and the tests know of the data.

It is a small least-squares problem, in orthonormal *coordinates* that stand in for the rows.
Every inner product of its columns and its response is that of the source's own problem.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..aliases import Bools, Floats, Ints
from ..inference.probes import Probes
from ..selection.shifts import Deviances
from .variance import Variance


@dataclass(frozen=True)
class Terms:
    """The terms that a search moves in and out. A model is a boolean array over these.

    Attributes
    ----------
    margins
        For each term, the positions of the terms that must be in a model before it, as main effects
        must before their interaction.
    intercept
        For each term, whether it is the intercept.
    implicit_intercept
        Whether something else takes the intercept's place, as a baseline hazard does.
    """

    names: list[str]
    margins: list[list[int]]
    intercept: Bools
    implicit_intercept: bool = False

    def mask(self, positions: Sequence[int]) -> Bools:
        """Return a boolean for each term, which is True at `positions`."""
        mask = np.zeros(len(self.names), dtype=bool)
        mask[list(positions)] = True
        return mask

    def names_of(self, mask: Bools) -> tuple[str, ...]:
        """Return the names of the terms that are marked in `mask`, without the intercept."""
        return tuple(self.names[i] for i in np.flatnonzero(mask & ~self.intercept))


@dataclass(frozen=True)
class Coefficients:
    """The names and the design matrix of one model's coefficients, without any estimates.

    The rows of `matrix` are coordinates in an orthonormal basis that stands in for the data's rows.

    Attributes
    ----------
    matrix : (coordinates, coefficients)
        The column of each coefficient.
    of_term
        The positions of each term's coefficients, in their order.
    has_intercept
        Whether the first coefficient is the intercept.
    """

    names: list[str]
    matrix: Floats
    of_term: dict[int, list[int]]
    has_intercept: bool


@dataclass(frozen=True)
class ReducedProblem:
    """A small least-squares problem that stands in for the data in the search and the tests.

    Its rows are *coordinates* in an orthonormal basis, which keeps every inner product of the
    columns and the response. So every model has the same estimates and RSS as in the problem that
    was reduced.

    Attributes
    ----------
    columns : (coordinates, columns)
        Columns that span each term, term after term. `starts` says where each term's begin.
    y, noise : (coordinates,)
        The response; and standard normal noise, if the search is randomised.
    nobs
        The n of BIC, if it is known.
    has_constant
        Whether the first coordinate is the constant.
    coefficients
        Gives the coefficients of the model with these terms, in this order. A factor's
        depend on the other terms, so they cannot be cut from `columns`.
    deviances
        If an RSS approximates a deviance: the true ones, whose steps the search is to take.
    infinite : (coordinates, directions)
        Where the estimate is infinite, if anywhere.
    probes
        If a selector of the user's takes the search's place: its answers along lines.
    """

    terms: Terms
    columns: Floats
    starts: Ints
    y: Floats
    noise: Floats | None
    nobs: float | None
    variance: Variance
    has_constant: bool
    coefficients: Callable[[tuple[int, ...]], Coefficients]
    deviances: Deviances | None = None
    infinite: Floats | None = None
    probes: Probes | None = None
