"""The true coefficients of the models that the runs of a likelihood select."""

import numpy as np

from ..arrays import Floats
from ..fitting.selected import Model
from ..inference.least_squares import LeastSquares
from ..likelihood.basis import Basis
from ..likelihood.truth import Truth
from ..sources.likelihood import LikelihoodSource


class Targets:
    """Each is found once, and from the design alone, so that the order of runs cannot matter."""

    def __init__(self, truth: Truth, basis: Basis) -> None:
        self._truth, self._basis = truth, basis
        self._known: dict[tuple[tuple[int, ...], int], Floats] = {}

    def of(self, source: LikelihoodSource, model: Model) -> Floats:
        """A value for each of the model's coefficients; that of an aliased one means nothing."""
        key = model.order, model.rank
        if key not in self._known:
            self._known[key] = self._find(source, model)
        return self._known[key]

    def _find(self, source: LikelihoodSource, model: Model) -> Floats:
        matrix = source.coding(model).reduced(self._basis.loadings)
        factored = LeastSquares(matrix, model.rank, model.coefficients.has_intercept)
        found = self._truth.coefficients(self._basis.rows @ factored.basis)
        if found is None:
            raise ValueError(
                "A model has no target, since its fit to the true mean does not converge. Use a "
                "link that keeps the mean in the family's range, or a less extreme mean."
            )
        return factored.vectors(np.eye(len(model.names))) @ (factored.basis @ found)
