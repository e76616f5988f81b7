"""Lines through the response, and quadratics along them.

A quadratic in the position t is stored along a leading axis of length 3, as
the coefficients of t², t and 1. The observed response is at t = 0.
"""

from dataclasses import dataclass

import numpy as np

from ..aliases import Floats, Ints

TIE_TOLERANCE = 1e-10
"""Costs that agree to this relative precision are tied, and formula order decides."""

_HORIZON = 1e7
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Lines:
    """The responses ``y + t * unit * direction``, one line for each row of `directions`.

    `common`, if given, has a column for each line: a quadratic that is added
    to the RSS of every model.
    """

    y: Floats
    directions: Floats
    unit: float = 1.0
    common: Floats | None = None

    @classmethod
    def point(cls, y: Floats) -> "Lines":
        """The line that stays at `y`."""
        return cls(y, np.zeros((1, len(y))))

    def __len__(self) -> int:
        return len(self.directions)

    @property
    def horizon(self) -> float:
        """The position past which a crossing of two costs is rounding error."""
        return _HORIZON * (1 + float(np.linalg.norm(self.y)) / self.unit)

    def take(self, which: Ints | slice) -> "Lines":
        common = None if self.common is None else self.common[:, which]
        return Lines(self.y, self.directions[which], self.unit, common)

    def slopes(self, of_direction: Floats) -> Floats:
        """Return the slopes in t of components whose values for the direction are `of_direction`.

        A slope that is only rounding error becomes 0.
        """
        return np.where(np.abs(of_direction) > _ROUNDING, of_direction * self.unit, 0.0)

    def squares(self, of_y: Floats, of_direction: Floats) -> Floats:
        """Return the quadratics ``(of_y + t * unit * of_direction)**2``, on a new first axis."""
        slope = self.slopes(of_direction)
        result = np.empty((3, *slope.shape))
        np.multiply(slope, slope, out=result[0])
        np.multiply(slope, 2 * of_y, out=result[1])
        np.multiply(of_y, of_y, out=result[2])
        return result

    def sum_of_squares(self, vectors: Floats) -> Floats:
        """Return the squared length of a vector that moves along each line, (3, lines).

        Row 0 of `vectors` is its value for y, and each later row its value for one direction.
        """
        return self.squares(vectors[:1], vectors[1:]).sum(axis=2)


def best(costs: Floats) -> tuple[Ints, Floats]:
    """Return the first option in each row that ties with the lowest cost, and the tie margin."""
    lowest = costs.min(axis=-1, keepdims=True)
    margin = TIE_TOLERANCE * np.abs(lowest)
    return (costs <= lowest + margin).argmax(axis=-1), margin
