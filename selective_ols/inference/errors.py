"""Models of the errors.

Inference asks a model two things about an estimate ``v @ y``: its standard
deviation, with the degrees of freedom behind that; and the line along which
``y`` moves when that estimate changes and all that is independent of it stays.

Shapes: `vectors` is (estimates, coordinates) and `basis` (coordinates, df), in
the reduced space. A direction is the change of ``y`` for one sd of the
statistic, divided by `sigma`; for equal variances it has unit length.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats


@dataclass(frozen=True)
class ErrorModel(ABC):
    """What inference knows of the errors.

    Attributes
    ----------
    sigma, df
        The errors' typical sd at weight 1, and the degrees of freedom of an estimate's sd.
    source
        Where these come from: "known", or the residuals of the "full" or "selected" model.
    """

    sigma: float
    df: float
    source: str

    @abstractmethod
    def sd(self, vectors: Floats) -> Floats:
        """The standard deviation of each estimate."""

    @abstractmethod
    def directions(self, vectors: Floats) -> Floats:
        """The direction of each estimate's line."""

    @abstractmethod
    def radius(self, basis: Floats, away: Floats) -> float:
        """The χ statistic of coordinates in `basis` that are `away` from their null."""

    @abstractmethod
    def outward(self, basis: Floats, away: Floats) -> Floats:
        """The direction in which only that statistic grows."""


class _EqualVariances(ErrorModel):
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
