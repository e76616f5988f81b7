"""Constants added to the RSS of models, so that a linear search takes the steps of another.

Suppose that a search ranked models by a deviance D, of which the RSS is an approximation.
Shift each option of each menu that it saw by c = D − RSS. At the observed response the linear
search then takes the same steps, and along a line its costs are still quadratics.

On other routes no deviance is known. There each term has one shift: the change in c when
that term is toggled at the selected model.

A Wald, score or conditional *statistic* takes the place of the change in D. At the selected model
the RSS already changes by these, so they have no shifts on other routes. If each fit estimates
its own dispersion, that scales the critical values of its menu: a shift would give the wrong slope.

Shapes: a row of `values` has an entry for each option of a `StepMenu`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..aliases import Bools, Floats
from .gains import Gain, ScreenedFits
from .lines import Lines
from .menus import Weights
from .moves import FactoredMoves, Moves
from .space import ModelSpace


class Shifts(ABC):
    """Constants added to models' RSS, so that a least-squares search follows a likelihood's.

    A *shift* is an option's deviance less its RSS, relative to another option's. An infinite shift
    closes its option.
    """

    @abstractmethod
    def of_moves(self, moves: Moves, weights: Weights, statistic: str | None) -> Weights:
        """Return `weights`, with a constant added to the RSS of each of the stepwise `moves`.

        The constants are relative to staying. `statistic` names the test that ranks the moves, such
        as "wald". It is None for the change in deviance.
        """

    @abstractmethod
    def of_list(self, targets: Bools) -> Floats:
        """Return the constant to add to the RSS of each of the user's listed models, `targets`."""

    @abstractmethod
    def of_screen(self, gains: list[Gain], statistic: str | None) -> list[Gain]:
        """Return what a screening uses in place of `gains`, its least-squares drops in RSS.

        `statistic` names the screening's test, such as "wald". It is None for the change in
        deviance.
        """

    @abstractmethod
    def dispersion_of(self, mask: Bools) -> float:
        """Return the dispersion that the model with the terms `mask` estimates for itself.

        It is a multiple of the dispersion by which the RSS is scaled, and 1 if the model has none.
        """


@dataclass(frozen=True)
class ByModel:
    """A table with a row of `values` for each model in `masks`, which is (models, terms).

    A row usually has an entry for staying, and then one for adding or dropping each term. An entry
    that is not known is NaN.
    """

    masks: Bools
    values: Floats

    @cached_property
    def _positions(self) -> dict[bytes, int]:
        return {mask.tobytes(): i for i, mask in enumerate(self.masks)}

    def of(self, mask: Bools) -> Floats | None:
        """Return the row of values for the model `mask`; None if it has none."""
        position = self._positions.get(mask.tobytes())
        return None if position is None else self.values[position]


@dataclass(frozen=True)
class ShiftTable(Shifts):
    """Constants added to each RSS, so that a least-squares search takes the true deviance's steps.

    They hold at one response. Each *shift* is a change in deviance less the change in RSS.

    Attributes
    ----------
    seen
        The shifts of the moves from each model that the search visited.
    of_terms : (terms,)
        What having each term adds to the RSS, for a move whose deviance is not known.
    listed
        The shifts of the models of a comparison.
    screened
        The drops in RSS of a screening, which need a slope as well as a shift.
    statistics
        Like `seen`, by the name of a statistic such as "wald", for the moves that it ranked.
    dispersions
        If each model has its own dispersion: that over the problem's, in one column.
    """

    seen: ByModel
    of_terms: Floats
    listed: Floats
    screened: list[Gain] = field(default_factory=list)
    statistics: dict[str, ByModel] = field(default_factory=dict)
    dispersions: ByModel | None = None

    def of_moves(self, moves: Moves, weights: Weights, statistic: str | None) -> Weights:
        shifts = np.zeros(weights.available.shape)
        if statistic is None:
            shifts[:, 1:] = np.where(moves.masks, -self.of_terms, self.of_terms)
        seen = self.seen if statistic is None else self.statistics.get(statistic)
        for row, mask in zip(shifts, moves.masks, strict=True):
            if seen is not None and (known := seen.of(mask)) is not None:
                np.copyto(row, known, where=~np.isnan(known))
        if statistic is None or self.dispersions is None:
            return weights.shifted(shifts)
        return weights.shifted(shifts, np.array(list(map(self.dispersion_of, moves.masks))))

    def dispersion_of(self, mask: Bools) -> float:
        known = None if self.dispersions is None else self.dispersions.of(mask)
        return 1.0 if known is None else float(known[0])

    def of_list(self, targets: Bools) -> Floats:
        return self.listed

    def of_screen(self, gains: list[Gain], statistic: str | None) -> list[Gain]:
        return self.screened


@dataclass(frozen=True)
class Deviances:
    """The true deviances that a search found.

    Attributes
    ----------
    seen
        The deviances of the options of each menu that it saw; infinite for an option that it
        closed.
    toggled
        The deviances of the selected model, or a part of it, with each term toggled.
    listed_masks, listed
        The models of a comparison, and their deviances.
    screened
        The fits of a screening, if there is one.
    statistics
        Like `seen`, for the menus that each statistic ranked: it is 0 for staying, the
        statistic for a removal, and minus the statistic for an entry. They are in units of the
        problem's dispersion.
    dispersions
        If each model has its own dispersion: that over the problem's, in one column.
    """

    seen: ByModel
    toggled: ByModel
    listed_masks: Bools
    listed: Floats
    screened: ScreenedFits | None = None
    statistics: dict[str, ByModel] = field(default_factory=dict)
    dispersions: ByModel | None = None

    def of(self, mask: Bools, option: int, is_listed: bool) -> float:
        """Return the deviance after taking `option` from the visited model with the terms `mask`.

        Option 0 stays, and option i + 1 adds or drops term i. If `is_listed`, `option` is the
        number of one of the user's listed models, and `mask` is ignored.
        """
        row = self.listed if is_listed else self.seen.of(mask)
        assert row is not None
        return float(row[option])

    def statistic(self, name: str, mask: Bools, option: int) -> float:
        """Return the statistic `name`, such as "wald", of a move from the model with terms `mask`.

        `option` is i + 1 for adding or dropping term i. The statistic is never negative, and is in
        units of that model's own dispersion, if it has one.
        """
        row = self.statistics[name].of(mask)
        assert row is not None
        own = None if self.dispersions is None else self.dispersions.of(mask)
        return abs(float(row[option])) / (1.0 if own is None else own[0])

    def shifts(self, space: ModelSpace, columns: Floats, y: Floats) -> ShiftTable:
        """Return the constants that make changes in RSS at `y` equal those in these deviances.

        `columns` is the design matrix, in the same coordinates as the response `y`. Only a
        screening needs it.
        """
        of_terms = np.zeros(space.size)
        toggled = _shifts_of(self.toggled, space, y)
        for mask, row in zip(toggled.masks, toggled.values[:, 1:], strict=True):
            np.copyto(of_terms, np.where(mask, -row, row), where=np.isfinite(row))
        listed = self.listed - np.array([space.fit(mask, y)[0] for mask in self.listed_masks])
        lowest = listed.min(initial=np.inf)
        screened = [] if self.screened is None else self.screened.gains(space, columns, y)
        seen = _shifts_of(self.seen, space, y)
        statistics = {name: _shifts_of(rows, space, y) for name, rows in self.statistics.items()}
        return ShiftTable(seen, of_terms, listed - lowest, screened, statistics, self.dispersions)


def _shifts_of(deviances: ByModel, space: ModelSpace, y: Floats) -> ByModel:
    """Return each option's change in deviance less its change in RSS at the response `y`."""
    shifts = deviances.values - deviances.values[:, :1]
    point, first = Lines.point(space.adjust(y)), np.zeros(1, dtype=int)
    for mask, row in zip(deviances.masks, shifts[:, 1:], strict=True):
        known = np.isfinite(row)
        if known.any():
            moves = FactoredMoves(space, mask[None], known[~mask].any(), known[mask].any())
            gains = space.by_term(moves.measure(point, first, first)[1][0] ** 2)
            row -= np.where(mask, gains, -gains)
    return ByModel(deviances.masks, shifts)
