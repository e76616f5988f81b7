"""The truth of a Cox model: exponential times from each row's entry, and independent censoring.

A model's true coefficients maximise the expected partial likelihood, as in a large sample.
Each row counts in a risk set by its chance of being at risk. The integral over time is a sum
over short periods, in which a row's expected events are its hazard times its expected time at
risk. So the score of a true model is 0 at its true coefficients, whatever the periods are.
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...aliases import Floats, Ints
from ...design.design import Design
from ...likelihood.base import Derivatives
from ...likelihood.newton import maximise
from ...messages import listing
from .base import Assumptions, Truth, with_response

_PERIODS = 200
_LONGEST_LIFE = 40.0
"""In multiples of a row's mean time. The chance of outliving it is lost in rounding."""


class Censoring(ABC):
    """Censoring that is independent of the events."""

    longest: Floats
    """For each row, the follow-up that it cannot exceed."""

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> Floats:
        """Draw each row's follow-up: the time from its entry until it would be censored, (n,)."""

    @abstractmethod
    def followed(self, durations: Floats) -> Floats:
        """Return E min(follow-up, d) for each d in `durations`, which are at most `longest`."""


class FixedCensoring(Censoring):
    """Censoring of each row at a given time after its entry, the same in every run."""

    def __init__(self, durations: Floats) -> None:
        self.longest = durations

    def draw(self, rng: np.random.Generator) -> Floats:
        return self.longest

    def followed(self, durations: Floats) -> Floats:
        return durations


class ObservedCensoring(Censoring):
    """Follow-up drawn from the Kaplan-Meier estimate of the observed censoring.

    `durations` are the observed times since entry, and `status` is 1 for an event. Any probability
    that the estimate leaves over goes to the longest follow-up observed.
    """

    def __init__(self, durations: Floats, status: Floats) -> None:
        times, position, ended = np.unique(durations, return_inverse=True, return_counts=True)
        censored = np.bincount(position, 1 - status)
        # At a tie the events come first, so they were not at risk of being censored.
        at_risk = len(durations) - np.cumsum(ended) + censored
        self._reached = np.append(1, np.cumprod(1 - censored[:-1] / at_risk[:-1]))
        self._times = times
        self.longest = np.full(len(durations), times[-1])

    def draw(self, rng: np.random.Generator) -> Floats:
        chances = self._reached - np.append(self._reached[1:], 0)
        return rng.choice(self._times, len(self.longest), p=chances)

    def followed(self, durations: Floats) -> Floats:
        knots = np.append(0, self._times)
        areas = np.append(0, np.cumsum(self._reached * np.diff(knots)))
        return np.interp(durations, knots, areas)


class ExpectedCox:
    """The expected partial likelihood of a Cox model, in the form that `maximise` takes.

    Times are exponential, and `mean` is each row's mean time from its `entry` to its event.
    `stratum` is numbered from 0. `offset` is added to the linear predictor of the model that is
    fitted.
    """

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

    def touches_boundary(self, columns: Floats, params: Floats) -> bool:
        return False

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
    """Return one stratum's deviance, score and information in the expected partial likelihood.

    They are for the coefficients of `columns`, at the linear `predictor` with its offset. `hazards`
    are the rows' true hazards, and `exposures` their expected times at risk, (rows, periods).
    """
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
    """Return each row's expected time at risk in each short period of time, (rows, periods).

    A row's life from its `entry` is exponential with this `mean`, and is cut short by `censoring`,
    or at `longest`. The periods are those of `_edges`, without any in which nobody is at risk.
    """
    durations = np.clip(_edges(mean, entry, longest) - entry[:, None], 0, longest[:, None])
    widths = np.diff(durations)
    surviving = np.exp(-durations[:, :-1] / mean[:, None])
    alive = -mean[:, None] * surviving * np.expm1(-widths / mean[:, None])
    uncensored = np.diff(censoring.followed(durations)) / np.where(widths > 0, widths, 1)
    exposures = alive * uncensored
    return exposures[:, exposures.any(axis=0)]


def _edges(mean: Floats, entry: Floats, longest: Floats) -> Floats:
    """Return rising times that cut follow-up into periods, short where events are dense.

    Each row is followed from its `entry` for at most `longest`, and has an exponential life with
    this `mean`.
    """
    levels = np.linspace(0, 1, 8 + _PERIODS // len(mean), endpoint=False)
    chances = -np.expm1(-longest / mean)
    typical = entry[:, None] - mean[:, None] * np.log1p(-np.outer(chances, levels))
    dense = np.quantile(typical, np.linspace(0, 1, _PERIODS))
    # The last rows at risk can live many times as long as the others.
    tail = dense[-_PERIODS // 10] - dense[0], (entry + longest).max() - dense[0]
    late = dense[0] + np.geomspace(max(tail[0], 1e-6 * tail[1]), tail[1], _PERIODS // 4)
    return np.unique(np.concatenate([dense, late]))


class CoxTruth(Truth):
    """Draws exponential times from each row's entry, with the means in `assumed`.

    They are censored at ``assumed.censoring`` or, without that, by draws from the censoring that is
    estimated from the observed times and `status`. `stratum` numbers each row's stratum from 0.
    """

    def __init__(self, design: Design, status: Floats, stratum: Ints, assumed: Assumptions) -> None:
        assumed.allow_only("censoring", "phreg")
        self._design, self._stratum, self._mean = design, stratum, assumed.mean
        self._entry = design.extras.get("entry", np.zeros(design.nobs))
        remedy = "Give the mean time from entry to the event, which is 1 / hazard."
        self._require_positive(self._mean, "mean must be above 0", remedy)
        self._censoring: Censoring
        if assumed.censoring is None:
            self._censoring = ObservedCensoring(design.y - self._entry, status)
        else:
            durations = assumed.censoring - self._entry
            remedy = (
                f"Give the times at which follow-up ends, on the scale of {design.response.name}."
            )
            self._require_positive(durations, "censoring must be above 0 and any entry", remedy)
            self._censoring = FixedCensoring(durations)

    def _require_positive(self, values: Floats, what: str, remedy: str) -> None:
        bad = ~(values > 0)
        if bad.any():
            rows = listing(self._design.index[bad], 4)
            raise ValueError(f"{what}, but is not in {bad.sum():,} of the rows ({rows}). {remedy}")

    def draw(self, rng: np.random.Generator) -> Design:
        lives = rng.exponential(self._mean)
        follow_up = self._censoring.draw(rng)
        design = with_response(self._design, self._entry + np.minimum(lives, follow_up))
        status = (lives <= follow_up).astype(float)
        return replace(design, extras={**design.extras, "status": status})

    @cached_property
    def _expected(self) -> ExpectedCox:
        offset = self._design.extras.get("offset", np.zeros(self._design.nobs))
        return ExpectedCox(self._mean, self._entry, self._censoring, self._stratum, offset)

    def coefficients(self, columns: Floats) -> Floats | None:
        found = maximise(self._expected, columns, self._expected.start(columns))
        return found.params if found.converged else None
