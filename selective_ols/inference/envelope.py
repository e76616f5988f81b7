"""Which of a set of quadratics is lowest, along intervals."""

import numpy as np

from ..arrays import Floats, Ints
from ..selection.lines import TIE_TOLERANCE, best
from .intervals import Pieces, group_max

_SLIVER = 1e-12
_OFF_CENTRE = 0.4871  # Symmetric designs put ties at midpoints.


def lower_envelope(scores: Floats, pieces: Pieces, horizon: float) -> tuple[Pieces, Ints]:
    """Split each piece by its winner, among the options in row `owner` of `scores`.

    A probe finds a winner, the nearest crossings bound its stretch, and what is
    left on either side goes round again. The stretches tile the piece, so none
    is skipped however narrow. Crossings past `horizon` are rounding.
    """
    done, winners = [], []
    while len(pieces):
        lo, hi = pieces.lo, pieces.hi
        near = np.clip(0.0, lo, hi)
        reach = 2 + np.abs(near)
        left, right = np.maximum(lo, near - reach), np.minimum(hi, near + reach)
        probe = left + _OFF_CENTRE * (right - left)
        winner, down, up = _stretch(scores[:, pieces.owner], probe[:, None])
        slack = _SLIVER * (1 + np.abs(probe))
        start, stop = probe - np.maximum(down, slack), probe + np.maximum(up, slack)
        start = np.where((start <= lo + slack) | (start < -horizon), lo, start)
        stop = np.where((stop >= hi - slack) | (stop > horizon), hi, stop)
        done.append(Pieces(pieces.owner, start, stop))
        winners.append(winner)
        pieces = Pieces.join([Pieces(pieces.owner, lo, start), Pieces(pieces.owner, stop, hi)])
        pieces = pieces[pieces.lo < pieces.hi]
    return Pieces.join(done), np.concatenate(winners)


def _stretch(scores: Floats, probe: Floats) -> tuple[Ints, Floats, Floats]:
    """The winner at each probe, and how far down and up it stays the winner."""
    a, b, c = scores
    part = a * probe
    b += part
    c += b * probe
    b += part
    winner, margin = best(c)
    scores -= scores[:, np.arange(len(winner)), winner, None]
    c[c <= margin] = np.inf
    # The reciprocals of the roots: the largest in size belongs to the nearest crossing.
    with np.errstate(invalid="ignore", divide="ignore"):
        scale = -0.5 / c
        middle = b * scale
        spread = np.sqrt(middle * middle + 2 * a * scale)
        up = np.fmax.reduce(middle + spread, axis=1, initial=0.0)
        down = np.fmax.reduce(spread - middle, axis=1, initial=0.0)
        return winner, 1 / np.abs(down), 1 / np.abs(up)


def losing_intervals(scores: Floats, winner: int, horizon: float) -> Pieces:
    """For each row, the intervals on which some option beats `winner`, which wins at 0."""
    own = scores[:, :, winner, None]
    a, b, c = difference = scores - own
    size = np.abs(own)
    size[1] += np.sqrt(size[0] * size[2])
    difference[np.abs(difference) <= TIE_TOLERANCE * size] = 0
    np.maximum(c, 0, out=c)
    with np.errstate(invalid="ignore", divide="ignore"):
        discriminant = b * b - 4 * a * c
        row, option = np.nonzero((discriminant > 0) & (c < np.inf) | (a < 0) & (c == 0))
        a, b, c = difference[:, row, option]
        q = -0.5 * (b + np.copysign(np.sqrt(discriminant[row, option]), b))
        roots = np.stack([q / a, np.where(c == 0, 0.0, c / q)])
    roots = np.where(np.abs(roots) > horizon, np.copysign(np.inf, roots), roots)
    low, high = roots.min(axis=0), roots.max(axis=0)
    # Outside the roots of a downward parabola, only the nearest on each side matters.
    down = a < 0
    far = np.full(scores.shape[1], np.inf)
    below, above = group_max(-far, row[down], low[down]), -group_max(-far, row[down], -high[down])
    holes = Pieces(row, low, high)[~down].clipped(below, above)
    return Pieces.join([holes, Pieces.one_each(-far, below), Pieces.one_each(above, far)])
