"""What adding or dropping each term does to each model of a batch.

A move changes the RSS by the squared length of y along a few orthonormal
directions that depend on X alone. A vector's *components*, (vectors, columns), are
its lengths along those directions, stored under the columns of the direction's
term. Their squares add up by term.

`FactoredMoves` suits any design. Two shortcuts serve large ones, and hand back to
it whenever they would lose digits: `gram` for entries, and `downdates` for removals.
"""

from abc import ABC, abstractmethod

import numpy as np

from ..aliases import Bools, Floats, Ints
from .directions import Entries, Removals
from .factorization import Factorization
from .lines import Lines
from .space import ModelSpace


class Moves(ABC):
    """What adding or dropping each term does to the RSS and the rank of a batch of models.

    `masks`, (models, terms), marks each model's terms.

    Attributes
    ----------
    ranks : (models,)
        Each model's rank, without what every model of the space contains.
    cells
        How many numbers this object holds.
    entering, leaving : (models, terms)
        The rank that each term would add or take away; 0 where that is not asked.
    """

    space: ModelSpace
    masks: Bools
    ranks: Ints
    entering: Ints | int = 0
    leaving: Ints | int = 0
    cells: int = 0

    @abstractmethod
    def measure(self, lines: Lines, model: Ints, line: Ints) -> tuple[Floats, Floats, Floats]:
        """Return the RSS along lines, and the components of y and of the lines' directions.

        Pair i is model ``model[i]`` of the batch, on line ``line[i]`` of `lines`. A component is a
        coordinate on one of the orthonormal directions that a move adds or removes. The squares of
        y's components in a term's columns sum to the size of that move's change in RSS.

        Returns
        -------
        rss : (3, pairs)
            The model's RSS, as the coefficients of t², t and 1 along the line.
        of_y : (models, columns)
        of_direction : (pairs, columns)
        """


class FactoredMoves(Moves):
    """The effects of adding or dropping each term, from fresh QR factors, which suit any design.

    `masks`, (models, terms), marks each model's terms. Entries are found only if `adding`, and
    removals only if `dropping`.
    """

    def __init__(self, space: ModelSpace, masks: Bools, adding: bool, dropping: bool) -> None:
        models = Factorization(space, masks)
        self._models = models
        self.space = space
        self.masks = masks
        self.ranks = models.ranks
        self._entries = Entries(models) if adding else None
        self._removals = Removals(models) if dropping else None
        self.entering = self._entries.df if self._entries else 0
        self.leaving = self._removals.df if self._removals else 0
        columns_in_use = int((masks @ space.widths).sum())
        self.cells = 4 * columns_in_use * len(space.blocks)

    def measure(self, lines: Lines, model: Ints, line: Ints) -> tuple[Floats, Floats, Floats]:
        count = len(self.masks)
        which = np.concatenate([np.arange(count), model])
        if self.space.huge:  # The shared part is then the slow one, and a line needs it only once.
            distinct, line = np.unique(line, return_inverse=True)
            vectors = np.vstack([lines.y, lines.directions[distinct]])
            rows = np.concatenate([np.zeros(count, dtype=int), 1 + line])
            coordinates, residuals = self._models.split(vectors, which, rows)
        else:
            vectors = np.vstack([np.tile(lines.y, (count, 1)), lines.directions[line]])
            coordinates, residuals = self._models.split(vectors, which)
        # A second pass removes the rounding from the residuals of y, which can be tiny beside y.
        _, refined = self._models.split(residuals[:count], which[:count])
        residuals[:count] = refined
        components = self._entries.along(residuals, which) if self._entries else 0.0
        if self._removals:
            components = components + self._removals.along(coordinates, which)
        assert isinstance(components, np.ndarray)
        rss = lines.squares(residuals[model], residuals[count:]).sum(axis=2)
        return rss, components[:count], components[count:]
