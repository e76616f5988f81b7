"""Guess which rows of start-stop data continue one another.

A Cox model is not told its subjects. A row that enters just when another ends may continue it, and
where several could, the most similar ones are paired. The guess is used only to sum rows before
their covariance is taken. There, joining strangers adds a little noise, but leaving the rows of
one subject apart would add bias, so every pair that can be made is made.
"""

import numpy as np
import pandas as pd
from scipy import optimize, sparse, spatial

from ..arrays import Floats, Ints
from .risk_sets import time_ranks

_MOST_PAIRS = 4_000_000
"""If more pairs than this are possible at one time, only identical rows are joined."""
_AFTER_EVENT = 1e-6
"""Among equally similar rows, a censored one is continued first."""


def guess_subjects(entry: Floats, time: Floats, status: Floats, traits: Floats) -> Ints:
    """A label for each row. `traits` has the columns that tend to stay the same for a subject."""
    starts, stops = time_ranks(np.concatenate([entry, time])).reshape(2, -1)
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
    def in_turn(rows: Ints) -> pd.DataFrame:
        table = pd.DataFrame({"row": rows, "pattern": patterns[rows]})
        return table.assign(turn=table.groupby("pattern").cumcount())

    pairs = in_turn(earlier).merge(in_turn(later), on=["pattern", "turn"])
    return pairs[["row_x", "row_y"]].to_numpy().T
