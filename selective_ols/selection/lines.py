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

    The number t is the *position* on a line. `common`, if given, is (3, lines): the coefficients of
    t², t and 1 in a quadratic that is added to the RSS of every model.
    """

    y: Floats
    directions: Floats
    unit: float = 1.0
    common: Floats | None = None

    @classmethod
    def point(cls, y: Floats) -> "Lines":
        """Return a single line with a direction of zero, so that the response is `y` for all t."""
        return cls(y, np.zeros((1, len(y))))

    def __len__(self) -> int:
        return len(self.directions)

    @property
    def horizon(self) -> float:
        """The size of t past which a crossing of two models' costs is taken as rounding error."""
        return _HORIZON * (1 + float(np.linalg.norm(self.y)) / self.unit)

    def take(self, which: Ints | slice) -> "Lines":
        common = None if self.common is None else self.common[:, which]
        return Lines(self.y, self.directions[which], self.unit, common)

    def slopes(self, of_direction: Floats) -> Floats:
        """Return ``unit * of_direction``, with 0 where `of_direction` is only rounding error.

        If some linear functions of the response have the values `of_direction` at a line's
        direction, these are their slopes in t.
        """
        return np.where(np.abs(of_direction) > _ROUNDING, of_direction * self.unit, 0.0)

    def squares(self, of_y: Floats, of_direction: Floats) -> Floats:
        """Return the quadratics ``(of_y + t * unit * of_direction)**2``.

        The result is (3, *of_direction.shape), and holds the coefficients of t², t and 1.
        """
        slope = self.slopes(of_direction)
        result = np.empty((3, *slope.shape))
        np.multiply(slope, slope, out=result[0])
        np.multiply(slope, 2 * of_y, out=result[1])
        np.multiply(of_y, of_y, out=result[2])
        return result

    def sum_of_squares(self, vectors: Floats) -> Floats:
        """Return the squared length of a linear function of the response, such as a residual.

        Row 0 of `vectors` is the function's value at y, and each later row its value at one
        direction. The result is (3, lines), and holds the coefficients of t², t and 1.
        """
        return self.squares(vectors[:1], vectors[1:]).sum(axis=2)


def best(costs: Floats) -> tuple[Ints, Floats]:
    """Return the index of the first cost that ties with the lowest, along the last axis.

    Also return the margin within which costs tie, which keeps that axis with a length of 1.
    """
    lowest = costs.min(axis=-1, keepdims=True)
    margin = TIE_TOLERANCE * np.abs(lowest)
    return (costs <= lowest + margin).argmax(axis=-1), margin
