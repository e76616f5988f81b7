"""Cox's partial likelihood, its derivatives and its residuals, by sums over risk sets.

The distinct event times are numbered stratum by stratum. A row is at risk on
(entry, time], which is a run of consecutive numbers. Two sums do all the work: over the
rows at risk at each time, and over the times at which each row is at risk.

Differences of running totals would give both, but they cancel where hazards differ by
many orders of magnitude. So each run is split into aligned blocks of 1, 2, 4, ... times,
as in a segment tree, and the sums are sparse products in which nothing is subtracted.

Hazards are relative to the largest of their stratum. If that would underflow a whole risk set,
each block's are relative to its own largest, and each time's to the largest at risk then.

Efron's rule for d tied events removes the fractions 0, 1/d, ... of their own hazard from the
risk set. Each event therefore has a denominator of its own; under Breslow's the fractions are 0.

Shapes: arrays are (rows, ...), (times, ...) or (events, ...), and the second axis is
columns or models.

References
----------
Efron (1977). The efficiency of Cox's likelihood function for censored data. Journal of the American
Statistical Association 72, 557-565.
Lin and Wei (1989). The robust inference for the Cox proportional hazards model. Journal of the
American Statistical Association 84, 1074-1078.
"""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ...aliases import Floats, Ints

_WIDEST_SPREAD = 500.0
"""An event whose predictor is this far below its stratum's largest is near to underflow."""
SAME_TIME = 1e-11
"""Times this close, relatively, differ only by rounding, as 0.1 + 0.2 and 0.3 do."""


class RiskSets:
    """Which rows of a Cox model are at risk at each distinct event time of each stratum.

    A row is at risk after its `entry` and up to its `time`, where `status` is 1 for an event.
    `entry` and `strata` have a value for each row, or are None. `ties` is "breslow" or "efron".

    Attributes
    ----------
    labels
        The strata, in order.
    stratum : (rows,)
    times, stratum_of_time : (times,)
    events, time_of_event : (events,)
        The rows of the events, in order of time, and the number of each one's time.
    shares : (events, 1)
        The fraction of the tied events' hazard that Efron's rule takes from each one's risk set.
    """

    def __init__(self, time: Floats, status: Any, entry: Any, strata: Any, ties: str) -> None:
        nobs = len(time)
        self.stratum, labels = pd.factorize(np.zeros(nobs, int) if strata is None else strata, True)
        self.labels = list(labels)
        self.status = np.asarray(status, dtype=float)

        starts = np.full(nobs, -np.inf) if entry is None else entry
        ranks = time_ranks(np.concatenate([starts, time])).reshape(2, nobs)
        start_keys, stop_keys = self.stratum * (ranks.max() + 1) + ranks
        events = np.flatnonzero(self.status)
        self.events = events[np.argsort(stop_keys[events], kind="stable")]
        keys, first, self.time_of_event, tied = np.unique(
            stop_keys[self.events], return_index=True, return_inverse=True, return_counts=True
        )
        self._first_event, self._tied = first, tied
        self.times = time[self.events[first]]
        self.stratum_of_time = self.stratum[self.events[first]]

        place = np.arange(len(self.events)) - first[self.time_of_event]
        shares = place / tied[self.time_of_event] if ties == "efron" else np.zeros(len(place))
        self.shares = shares[:, None]
        self._event_weights: Floats | float = 1.0
        runs = np.searchsorted(keys, [start_keys, stop_keys], side="right")
        self._set_blocks(*_blocks(runs[0], runs[1], len(keys)))
        self._by_stratum = np.argsort(self.stratum, kind="stable")
        self._stratum_sizes = np.bincount(self.stratum)
        self._stratum_starts = np.cumsum(self._stratum_sizes) - self._stratum_sizes

    def _set_blocks(self, of_rows: Any, of_times: Any) -> None:
        """Keep the sparse matrices of `_blocks`, and their transposes, which are slow to make."""
        self._blocks_of_rows, self._rows_of_blocks = of_rows, of_rows.T
        self._blocks_of_times, self._times_of_blocks = of_times, of_times.T

    def over_rows_at_risk(self, values: Floats) -> Floats:
        """Sum `values`, (rows, ...), over the rows at risk at each event time: (times, ...)."""
        return self._blocks_of_times @ (self._rows_of_blocks @ values)

    def over_times_at_risk(self, values: Floats) -> Floats:
        """Sum `values`, (times, ...), over each row's event times at risk: (rows, ...)."""
        return self._blocks_of_rows @ (self._times_of_blocks @ values)

    def over_tied_events(self, values: Floats) -> Floats:
        """Sum `values`, (events, ...), over the events at each event time: (times, ...)."""
        return np.add.reduceat(values, self._first_event)

    def mean_over_tied_events(self, values: Floats) -> Floats:
        return self.over_tied_events(values) / self._tied[:, None]

    def for_each_event(self, values: Floats) -> Floats:
        """Sum `values`, (rows, columns), over each event's risk set: (events, columns).

        Under Efron's rule, the event's fraction in `shares` of the tied events' values is taken
        off.
        """
        sums = self.over_rows_at_risk(values)[self.time_of_event]
        if self.shares.any():
            tied = self.over_tied_events(self._event_weights * values[self.events])
            sums -= self.shares * tied[self.time_of_event]
        return sums

    def for_each_row(self, values: Floats) -> Floats:
        """Sum `values`, (events, columns), over the risk sets that hold each row: (rows, columns).

        Under Efron's rule, a tied event is in the sets of its own time only in part.
        """
        sums = self.over_times_at_risk(self.over_tied_events(values))
        if self.shares.any():
            tied = self.over_tied_events(self.shares * values)
            sums[self.events] -= self._event_weights * tied[self.time_of_event]
        return sums

    def weighted(self, predictor: Floats) -> tuple["RiskSets", Floats]:
        """Return a copy whose sums weigh each row by its hazard, and each time's largest predictor.

        `predictor` is the log relative hazard of each row. A row's weight at an event time is its
        hazard over the largest one at risk then, so that no sum underflows.
        """
        of_rows, of_times = self._blocks_of_rows.tocoo(), self._blocks_of_times.tocoo()
        by_block = np.full(of_rows.shape[1], -np.inf)
        np.maximum.at(by_block, of_rows.col, predictor[of_rows.row])
        by_time = np.full(len(self.times), -np.inf)
        np.maximum.at(by_time, of_times.row, by_block[of_times.col])
        of_rows.data = np.exp(predictor[of_rows.row] - by_block[of_rows.col])
        of_times.data = np.exp(by_block[of_times.col] - by_time[of_times.row])
        sets = copy.copy(self)
        sets._set_blocks(of_rows.tocsr(), of_times.tocsr())
        sets._event_weights = np.exp(predictor[self.events] - by_time[self.time_of_event])[:, None]
        return sets, by_time

    def largest_by_stratum(self, values: Floats) -> Floats:
        return np.maximum.reduceat(values[self._by_stratum], self._stratum_starts)

    def centred(self, columns: Floats) -> Floats:
        """The columns less their means within each stratum."""
        totals = np.add.reduceat(columns[self._by_stratum], self._stratum_starts)
        means = totals / self._stratum_sizes[:, None]
        return columns - means[self.stratum]


def time_ranks(times: Floats) -> Ints:
    """Return each time's rank among the distinct ones, from 0. Those equal up to rounding tie."""
    distinct, inverse = np.unique(times, return_inverse=True)
    is_new = np.diff(distinct) > SAME_TIME * np.abs(distinct[1:])
    return np.append(0, np.cumsum(is_new))[inverse]


def _blocks(first: Ints, stop: Ints, count: int) -> tuple[Any, Any]:
    """Return sparse incidence matrices of the runs ``first:stop``, and of the `count` times.

    They are (runs, blocks) and (times, blocks), and mark the aligned blocks of times that make up
    each run, and those that hold each time.
    """
    levels = max(count - 1, 0).bit_length() + 1
    leaves = 2 ** (levels - 1)
    low, high = first + leaves, stop + leaves
    rows, blocks = [], []
    for _ in range(levels):
        at_low = np.flatnonzero((low < high) & (low % 2 == 1))
        at_high = np.flatnonzero((low < high) & (high % 2 == 1))
        rows += [at_low, at_high]
        blocks += [low[at_low], high[at_high] - 1]
        low, high = (low + 1) // 2, high // 2
    of_rows = _incidence(np.concatenate(rows), np.concatenate(blocks), len(first), 2 * leaves)
    times = np.repeat(np.arange(count), levels)
    holders = (times + leaves) >> np.tile(np.arange(levels), count)
    return of_rows, _incidence(times, holders, count, 2 * leaves)


def _incidence(rows: Ints, columns: Ints, height: int, width: int) -> Any:
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(height, width))


@dataclass(frozen=True)
class Hazards:
    """Cox's partial likelihood and its residuals, for one model or several.

    `at` builds it from linear predictors. The methods that take a design matrix `columns`, (rows,
    columns), are for one model.

    Attributes
    ----------
    risk_sets, relative
        The sums of `relative` over these sets are those of the hazards, over exp(`reference`).
    reference : (times, models)
    own : (events, models)
        The predictor of each event, less its time's `reference`.
    """

    risk_sets: RiskSets
    relative: Floats
    reference: Floats
    own: Floats

    @classmethod
    def at(cls, sets: RiskSets, predictors: Floats) -> list["Hazards"]:
        """Return the hazards at the linear `predictors`, (rows, models), which include offsets.

        The list has one item for all the models or, if any would underflow, one for each.
        """
        largest = sets.largest_by_stratum(predictors)
        logs = predictors - largest[sets.stratum]
        own = logs[sets.events]
        if not (own < -_WIDEST_SPREAD).any():
            return [cls(sets, np.exp(logs), largest[sets.stratum_of_time], own)]
        each = []
        for predictor in predictors.T:
            weighted, by_time = sets.weighted(predictor)
            own = predictor[sets.events] - by_time[sets.time_of_event]
            each.append(cls(weighted, np.ones((len(logs), 1)), by_time[:, None], own[:, None]))
        return each

    @cached_property
    def _denominators(self) -> Floats:
        return self.risk_sets.for_each_event(self.relative)

    @property
    def log_likelihood(self) -> Floats:
        return (self.own - np.log(self._denominators)).sum(axis=0)

    @cached_property
    def expected(self) -> Floats:
        """The number of events that each row should have had, (rows, models)."""
        return self.relative * self.risk_sets.for_each_row(1 / self._denominators)

    @property
    def martingale_residuals(self) -> Floats:
        """Each row's events less those expected: the log-likelihood's slope in its predictor."""
        return self.risk_sets.status[:, None] - self.expected

    @property
    def log_increments(self) -> Floats:
        """The log of the cumulative baseline hazard's jump at each event time, for one model."""
        relative = self.risk_sets.over_tied_events(1 / self._denominators)
        return (np.log(relative) - self.reference)[:, 0]

    def _means(self, columns: Floats) -> Floats:
        """For each event, the mean of the columns over its risk set, weighted by hazard."""
        return self.risk_sets.for_each_event(self.relative * columns) / self._denominators

    def means_by_time(self, columns: Floats) -> Floats:
        """Return the hazard-weighted means of `columns` over each risk set, (times, columns)."""
        return self.risk_sets.mean_over_tied_events(self._means(columns))

    def information(self, columns: Floats) -> Floats:
        columns = self.risk_sets.centred(columns)
        means, weighted = self._means(columns), columns * np.sqrt(self.expected)
        return weighted.T @ weighted - means.T @ means

    def schoenfeld_residuals(self, columns: Floats) -> Floats:
        """Return each event's row less its risk set's mean, (rows, columns); 0 if censored."""
        sets = self.risk_sets
        columns, residuals = sets.centred(columns), np.zeros(columns.shape)
        means = self.means_by_time(columns)[sets.time_of_event]
        residuals[sets.events] = columns[sets.events] - means
        return residuals

    def score_residuals(self, columns: Floats) -> Floats:
        """Return each row's part of the score of `columns`, (rows, columns).

        These are the residuals in the sandwich of Lin and Wei (1989).
        """
        columns = self.risk_sets.centred(columns)
        compared = self.risk_sets.for_each_row(self._means(columns) / self._denominators)
        as_control = self.expected * columns - self.relative * compared
        return self.schoenfeld_residuals(columns) - as_control
