"""The expected partial likelihood of exponential times, as in a large sample.

Each row counts in a risk set by its chance of being at risk. The integral over time is a sum
over short periods, in which a row's expected events are its hazard times its expected time at
risk. So the score of a true model is 0 at its true coefficients, whatever the periods are.
"""

import numpy as np

from ..arrays import Floats, Ints
from .base import Derivatives
from .censoring import Censoring

_PERIODS = 200
_LONGEST_LIFE = 40.0
"""In means. The chance of outliving it is lost in rounding."""


class ExpectedCox:
    """A function for Newton's method to maximise. `stratum` is numbered from 0."""

    is_canonical = True
    has_deviance = True

    def __init__(
        self, mean: Floats, entry: Floats, censoring: Censoring, stratum: Ints, offset: Floats
    ) -> None:
        self._offset = offset
        self._strata = [np.flatnonzero(stratum == number) for number in range(stratum.max() + 1)]
        longest = np.minimum(censoring.longest, _LONGEST_LIFE * mean)
        self._exposures = [
            _exposures(mean[rows], entry[rows], longest[rows], censoring) for rows in self._strata
        ]
        self._hazards = 1 / mean

    def start(self, columns: Floats) -> Floats:
        return np.zeros(columns.shape[1])

    def at(self, columns: Floats, params: Floats, observed: bool = False) -> Derivatives:
        predictor = columns @ params + self._offset
        with np.errstate(all="ignore"):
            parts = [
                _derivatives(columns[rows], predictor[rows], self._hazards[rows], exposures)
                for rows, exposures in zip(self._strata, self._exposures, strict=True)
            ]
        return Derivatives(
            sum(part.deviance for part in parts),
            np.sum([part.score for part in parts], axis=0),
            np.sum([part.information for part in parts], axis=0),
        )


def _derivatives(
    columns: Floats, predictor: Floats, hazards: Floats, exposures: Floats
) -> Derivatives:
    """Those of one stratum."""
    predictor = predictor - predictor.max()
    risks = np.exp(predictor)
    events_by_row = hazards * exposures.sum(axis=1)
    events_by_period = hazards @ exposures
    totals = risks @ exposures
    fitted = risks * (exposures @ (events_by_period / totals))
    averages = (columns.T * risks) @ exposures / totals
    log_likelihood = events_by_row @ predictor - events_by_period @ np.log(totals)
    information = (columns.T * fitted) @ columns - (averages * events_by_period) @ averages.T
    return Derivatives(float(-2 * log_likelihood), (events_by_row - fitted) @ columns, information)


def _exposures(mean: Floats, entry: Floats, longest: Floats, censoring: Censoring) -> Floats:
    """The expected time at risk, by row and period, for the periods in which there is any."""
    durations = np.clip(_edges(mean, entry, longest) - entry[:, None], 0, longest[:, None])
    widths = np.diff(durations)
    surviving = np.exp(-durations[:, :-1] / mean[:, None])
    alive = -mean[:, None] * surviving * np.expm1(-widths / mean[:, None])
    uncensored = np.diff(censoring.followed(durations)) / np.where(widths > 0, widths, 1)
    exposures = alive * uncensored
    return exposures[:, exposures.any(axis=0)]


def _edges(mean: Floats, entry: Floats, longest: Floats) -> Floats:
    """The ends of periods that are short where events are dense, and not long in the tails."""
    levels = np.linspace(0, 1, 8 + _PERIODS // len(mean), endpoint=False)
    chances = -np.expm1(-longest / mean)
    typical = entry[:, None] - mean[:, None] * np.log1p(-np.outer(chances, levels))
    dense = np.quantile(typical, np.linspace(0, 1, _PERIODS))
    # The last rows at risk can live many times as long as the others.
    tail = dense[-_PERIODS // 10] - dense[0], (entry + longest).max() - dense[0]
    late = dense[0] + np.geomspace(max(tail[0], 1e-6 * tail[1]), tail[1], _PERIODS // 4)
    return np.unique(np.concatenate([dense, late]))
