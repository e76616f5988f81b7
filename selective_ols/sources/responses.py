"""Responses other than the observed one, in the form in which a user gives them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..aliases import Floats
from ..design.design import Design
from ..design.reduction import RowBasis
from ..design.rows_used import numbers_by_row
from ..reduced_problem.selected import Selection
from ..selection.space import ModelSpace


class Responses(ABC):
    """Converts a response vector that a user gives into the form in which the search sees it.

    That form is its *coordinates*, in the orthonormal basis of the reduced least-squares problem.
    """

    @property
    @abstractmethod
    def space(self) -> ModelSpace:
        """The candidate terms' columns, in the same basis as the result of `coordinates`."""

    @abstractmethod
    def observed(self, selection: Selection) -> pd.Series:
        """Return the response that the search saw, with its noise if it was randomised."""

    @abstractmethod
    def checked(self, y: Any) -> Floats:
        """Return a user's response `y` as a vector of floats, or refuse one of the wrong form."""

    @abstractmethod
    def coordinates(self, y: Floats) -> Floats:
        """Return `y`, a vector from `checked`, in the orthonormal basis that `space` uses."""

    @abstractmethod
    def quadratic_form(self, matrix: Floats, identity: float) -> Floats:
        """Return the symmetric A for which y'Ay = z'Mz + `identity` * z'z, for a user's response y.

        Here z is ``coordinates(y)``, and M is `matrix`. A has a row for each entry of y.
        """


class CoordinateResponses(Responses):
    """Responses that need no conversion, as for a likelihood.

    The user gives a response of the approximating linear problem, like ``res.search_response``.
    """

    def __init__(self, space: ModelSpace) -> None:
        self._space = space

    @property
    def space(self) -> ModelSpace:
        return self._space

    def observed(self, selection: Selection) -> pd.Series:
        return pd.Series(selection.searched, copy=True)

    def checked(self, y: Any) -> Floats:
        size = len(self.space.blocks)
        if np.shape(y) != (size,):
            raise ValueError(
                f"y must be a response of the linear approximation, with {size} values like "
                "res.search_response."
            )
        return np.asarray(y, dtype=float)

    def coordinates(self, y: Floats) -> Floats:
        return y

    def quadratic_form(self, matrix: Floats, identity: float) -> Floats:
        return (matrix + matrix.T) / 2 + identity * np.eye(len(matrix))


class RowResponses(Responses):
    """Responses that have a value for each row, as a linear model's do.

    `space_of` takes the design's columns in an orthonormal basis, with an indicator for every level
    of a factor, and returns the `ModelSpace` that a search over them uses.
    """

    def __init__(self, design: Design, space_of: Callable[[Floats], ModelSpace]) -> None:
        self._design, self._space_of = design, space_of

    @cached_property
    def _basis(self) -> RowBasis:
        self._design.require_rows()
        return RowBasis(self._design)

    @cached_property
    def space(self) -> ModelSpace:
        return self._space_of(self._basis.columns)

    def observed(self, selection: Selection) -> pd.Series:
        design, spec = self._design, selection.spec
        design.require_rows()
        values = design.y
        if spec.randomize:
            sd = selection.pooled.selected.sigma * np.sqrt(spec.randomize)
            values = values + sd * spec.noise(design.nobs) / design.root_weights
        return pd.Series(values, design.index, name=design.response.name, copy=True)

    def checked(self, y: Any) -> Floats:
        self._design.require_rows()
        return numbers_by_row("y", y, self._design)

    def coordinates(self, y: Floats) -> Floats:
        return self._basis.reduce(y[:, None]).responses[:, 0]

    def quadratic_form(self, matrix: Floats, identity: float) -> Floats:
        rows, roots = self._basis.basis, self._design.root_weights
        width = rows.shape[1]
        matrix = rows @ matrix[:width, :width] @ rows.T
        matrix[np.diag_indices_from(matrix)] += identity
        return (matrix + matrix.T) / 2 * roots * roots[:, None]
