"""Whether rows of start-stop data continue one another, and which, where named groups do not say.

Strangers enter just when others leave wherever times are rounded, so that alone is no evidence.
Once follow-up is taken as split, the pairs are used only to sum rows before their covariance is
taken. There, joining strangers adds a little noise, but leaving the rows of one subject apart
would add bias, so every pair that can be made is made.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import optimize, sparse, spatial, stats

from ...aliases import Bools, Floats, Ints
from .risk_sets import time_ranks

_MOST_PAIRS = 4_000_000
"""If more pairs than this are possible at one time, only identical rows are joined."""
_AFTER_EVENT = 1e-6
"""Among equally similar rows, a censored one is continued first."""
_COINCIDENCE = 1e-5
"""Strangers must have less than this chance of giving as many handovers."""
_SHUFFLES = 4


def shows_split_follow_up(entry: Floats, time: Floats, status: Floats, traits: Floats) -> bool:
    """Return whether some rows of start-stop data seem to continue the follow-up of others.

    Each row runs from `entry` to `time`, where `status` is 1 for an event. `traits`, (rows,
    columns), holds values that tend to stay the same for a subject, such as its covariates. The
    evidence is that rows enter just as similar rows end, far more often than those of unrelated
    subjects would.
    """
    starts, stops = _ranks(entry, time)
    if not np.isin(starts, stops).any():
        return False
    if _times_are_shared(entry, time, starts, stops):
        return True
    # A trait that follows the entry, such as an age group, is shared by strangers who meet.
    steps = np.diff(traits[np.argsort(starts)], axis=0)
    follows_entry = (steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)
    rng = np.random.default_rng(0)
    orders = [rng.permutation(len(time)) for _ in range(_SHUFFLES)]
    for pattern in _patterns(traits[:, ~follows_entry]):
        # Unless events recur, only a censored row is continued.
        for ends in (np.ones(len(time), dtype=bool), status == 0):
            found, by_chance = _handovers(starts, stops, pattern, ends)
            if found > 1.5 * by_chance:
                shuffled = [_handovers(starts, stops, pattern[order], ends)[0] for order in orders]
                if _is_beyond(found, (sum(shuffled) + 1) / _SHUFFLES):
                    return True
    return False


def _times_are_shared(entry: Floats, time: Floats, starts: Ints, stops: Ints) -> bool:
    """Return whether rows enter exactly as others end, too often for rounding to explain.

    The yardstick is how often they would if every entry were later by the smallest gap between
    times. `starts` and `stops` are the ranks of `entry` and `time`, from `_ranks`.
    """
    moments = pd.Series(np.concatenate([entry, time])).groupby(np.append(starts, stops)).first()
    tick = np.diff(moments).min()
    later, ends = _ranks(entry + tick, time)
    alike, every = np.zeros(len(time), dtype=int), np.ones(len(time), dtype=bool)
    found, by_chance = _handovers(starts, stops, alike, every)
    return found > 1.5 * by_chance and _is_beyond(found, len(np.intersect1d(later, ends)) + 1)


def _patterns(traits: Floats) -> Iterator[Ints]:
    """Yield groupings of the rows, each as an integer code for every row.

    Rows share a code if they agree in all the columns of `traits`; then, for each column, in that
    one alone, and in all but that one. The column left out may be one that changes with time.
    """
    hashes = pd.util.hash_array(traits.ravel() + 0.0).reshape(traits.shape)
    hashes *= 2 * np.arange(traits.shape[1], dtype=np.uint64) + 1
    whole = hashes.sum(axis=1)
    yield pd.factorize(whole)[0]
    for one in hashes.T:
        yield pd.factorize(one)[0]
        yield pd.factorize(whole - one)[0]


def _handovers(starts: Ints, stops: Ints, pattern: Ints, ends: Bools) -> tuple[int, float]:
    """Return the number of handovers, and the most to expect of independent rows.

    `starts` and `stops` are the ranks of each row's entry and end, and `pattern` is a code that
    similar rows share. A handover is a time and a code at which as many rows enter as end, counting
    only the ends of the rows marked in `ends`. The bound takes the number of rows at each time and
    code as given. It holds however the codes depend on time, which shuffling them would miss.
    """
    keys = np.append(starts, stops[ends]) * len(pattern) + np.append(pattern, pattern[ends])
    cells = pd.factorize(keys)[0]
    sizes = np.bincount(cells)
    entering = np.bincount(cells[: len(starts)], minlength=len(sizes))
    even = sizes[sizes % 2 == 0]
    return int((2 * entering == sizes).sum()), float(stats.binom.pmf(even // 2, even, 0.5).sum())


def _is_beyond(found: int, expected: float) -> bool:
    """Return whether `found` is too large for a Poisson count with the mean `expected`."""
    return bool(stats.poisson.sf(found - 1, expected) < _COINCIDENCE)


def all_can_continue(entry: Floats, time: Floats) -> bool:
    """Return whether every row that enters late could be the continuation of another.

    That is so if, at each `entry` after the earliest, at least as many rows have their end `time`
    as enter. It holds when all subjects are followed from one origin.
    """
    starts, stops = _ranks(entry, time)
    entering = np.bincount(starts[starts > starts.min()], minlength=stops.max() + 1)
    return bool((entering <= np.bincount(stops)).all())


def in_crowded_group(entry: Floats, time: Floats, groups: Ints) -> Bools:
    """Whether each row's group ever has two rows at risk at once."""
    starts, stops = _ranks(entry, time, groups)
    order = np.argsort(starts)
    overlaps = starts[order[1:]] < stops[order[:-1]]
    return np.isin(groups, groups[order[1:]][overlaps])


def _ranks(entry: Floats, time: Floats, groups: Ints | int = 0) -> Ints:
    """Return the ranks of the `entry` and end `time` of each row on one scale, (2, rows).

    `groups` numbers each row's group from 0, and different groups get no rank in common.
    """
    ranks = time_ranks(np.concatenate([entry, time])).reshape(2, -1)
    return ranks + groups * (ranks.max() + 1)


def guess_subjects(
    entry: Floats, time: Floats, status: Floats, traits: Floats, groups: Ints | int = 0
) -> Ints:
    """Return a subject number for each row, by joining rows that end to like ones that enter then.

    Each row runs from `entry` to `time`. `traits`, (rows, columns), holds values that tend to stay
    the same for a subject. Among equally similar rows, one whose `status` is 0 is continued first.
    Rows with different numbers in `groups` are never joined.
    """
    starts, stops = _ranks(entry, time, groups)
    patterns = np.unique(traits, axis=0, return_inverse=True)[1].ravel()
    # In this order, ties between rows do not depend on their place in the table.
    order = np.lexsort([stops, starts, status, patterns])
    starting = pd.Series(order).groupby(starts[order]).indices
    ending = pd.Series(order).groupby(stops[order]).indices

    links = [np.empty((2, 0), dtype=int)]
    for moment in starting.keys() & ending.keys():
        earlier, later = order[ending[moment]], order[starting[moment]]
        if len(earlier) * len(later) > _MOST_PAIRS:
            links.append(_identical_pairs(earlier, later, patterns))
            continue
        # The root makes one exact pair and one poor pair cheaper than two middling ones.
        unlike = np.sqrt(spatial.distance.cdist(traits[earlier], traits[later], "hamming"))
        first, second = optimize.linear_sum_assignment(
            unlike + _AFTER_EVENT * status[earlier, None]
        )
        links.append(np.array([earlier[first], later[second]]))

    pairs = np.hstack(links)
    graph = sparse.coo_matrix((np.ones(pairs.shape[1]), tuple(pairs)), (len(time), len(time)))
    return sparse.csgraph.connected_components(graph, directed=False)[1]


def _identical_pairs(earlier: Ints, later: Ints, patterns: Ints) -> Ints:
    """Return pairs of an `earlier` and a `later` row with equal codes, (2, pairs).

    Both hold positions of rows, and `patterns` has a code for every row. No row is paired twice.
    """

    def in_turn(rows: Ints) -> pd.DataFrame:
        table = pd.DataFrame({"row": rows, "pattern": patterns[rows]})
        return table.assign(turn=table.groupby("pattern").cumcount())

    pairs = in_turn(earlier).merge(in_turn(later), on=["pattern", "turn"])
    return pairs[["row_x", "row_y"]].to_numpy().T
