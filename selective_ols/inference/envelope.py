"""Which of a set of quadratics is lowest, along intervals.

Along a line each option of a menu costs a t² + b t + c, and the search takes the
lowest. `lower_envelope` asks who wins where, which other routes need. `Holes` asks
only where a recorded winner loses, which is enough for the path and needs just the
roots of its difference from each rival.

Shapes: `costs` is (3, rows, options), holding a, b and c. A row is one line at one
model, and a closed option has c = ∞.
Units: t is a position of `Lines`. Costs are sums of squares, on any common scale.
"""

import numpy as np

from ..aliases import Bools, Floats, Ints
from ..selection.lines import TIE_TOLERANCE, best
from .intervals import Pieces, group_max, group_min

_SLIVER = 1e-12
_OFF_CENTRE = 0.4871  # Symmetric designs put ties at midpoints.


def lower_envelope(costs: Floats, pieces: Pieces, horizon: float) -> tuple[Pieces, Ints]:
    """Split intervals by which quadratic is lowest, and return the parts and the lowest on each.

    `costs` is (3, rows, options), and holds the coefficients of t², t and 1. The owner of each of
    the `pieces` is its row, which its parts keep. They come in no particular order, with an
    option's number for each. Crossings past ±`horizon` are taken as rounding error.

    A trial point finds a winner, the nearest crossings bound its stretch, and what is left on
    either side goes round again. The stretches tile the piece, so none is skipped however narrow.
    """
    done = []
    winners = []
    while len(pieces):
        lo, hi = pieces.lo, pieces.hi
        near = np.clip(0.0, lo, hi)
        reach = 2 + np.abs(near)
        left, right = np.maximum(lo, near - reach), np.minimum(hi, near + reach)
        probe = left + _OFF_CENTRE * (right - left)
        winner, down, up = _stretch(costs[:, pieces.owner], probe[:, None])
        slack = _SLIVER * (1 + np.abs(probe))
        start, stop = probe - np.maximum(down, slack), probe + np.maximum(up, slack)
        start = np.where((start <= lo + slack) | (start < -horizon), lo, start)
        stop = np.where((stop >= hi - slack) | (stop > horizon), hi, stop)
        done.append(Pieces(pieces.owner, start, stop))
        winners.append(winner)
        pieces = Pieces.join([Pieces(pieces.owner, lo, start), Pieces(pieces.owner, stop, hi)])
        pieces = pieces[pieces.lo < pieces.hi]
    return Pieces.join(done), np.concatenate(winners)


def _stretch(costs: Floats, probe: Floats) -> tuple[Ints, Floats, Floats]:
    """Return the cheapest option at each position `probe`, and how far down and up it stays so.

    `probe` is (rows, 1), and the distances from it are positive. `costs`, (3, rows, options), holds
    the coefficients of t², t and 1, and is overwritten.
    """
    # Move the origin to the probe, in place: c becomes the cost there and b its slope.
    a, b, c = costs
    part = a * probe
    b += part
    c += b * probe
    b += part
    winner, margin = best(c)
    costs -= costs[:, np.arange(len(winner)), winner, None]
    c[c <= margin] = np.inf  # The winner, and what ties with it, cross nowhere.
    # The reciprocals of the roots: the largest in size belongs to the nearest crossing.
    with np.errstate(invalid="ignore", divide="ignore"):
        scale = -0.5 / c
        middle = b * scale
        spread = np.sqrt(middle * middle + 2 * a * scale)
        up = np.fmax.reduce(middle + spread, axis=1, initial=0.0)
        down = np.fmax.reduce(spread - middle, axis=1, initial=0.0)
        return winner, 1 / np.abs(down), 1 / np.abs(up)


class Holes:
    """The intervals of some lines of responses on which a choice of the observed search changes.

    They are gathered choice by choice, and `region` gives what they leave of each line between its
    `lo` and `hi`. A crossing of two costs past ±`horizon` is taken to be at infinity.

    From one step of a search to the next, an option wins on much the same stretch. So overlapping
    stretches of one option are joined as they come, and stay few.
    """

    def __init__(self, lo: Floats, hi: Floats, horizon: float) -> None:
        self._lo = lo
        self._hi = hi
        self._horizon = horizon
        self._apart: list[Pieces] = []
        self._joined: dict[int, Floats] = {}

    def add(self, costs: Floats, winner: int) -> None:
        """Add the intervals on which an option costs less than `winner`, which wins at t = 0.

        `costs` is (3, lines, options), and holds the coefficients of t², t and 1.
        """
        row, option, low, high, outside = _crossings(costs, winner, self._horizon)
        # Outside the roots of a downward parabola, only the nearest on each side matters.
        self._lo = group_max(self._lo, row[outside], low[outside])
        self._hi = group_min(self._hi, row[outside], high[outside])
        inside = ~outside & (low < high)
        row, option, low, high = row[inside], option[inside], low[inside], high[inside]
        _, lines, options = costs.shape
        if options not in self._joined:
            self._joined[options] = np.full((2, lines, options), np.nan)
        lows, highs = self._joined[options]
        apart = (low > highs[row, option]) | (high < lows[row, option])
        self._apart.append(Pieces(row, low, high)[apart])
        place = row[~apart], option[~apart]
        lows[place] = np.fmin(lows[place], low[~apart])
        highs[place] = np.fmax(highs[place], high[~apart])

    def add_pieces(self, holes: Pieces) -> None:
        """Add intervals on which a choice is already known to change. Their owners are lines."""
        self._apart.append(holes)

    def region(self) -> Pieces:
        """Return the intervals, between each line's `lo` and `hi`, on which no choice changes."""
        parts = list(self._apart)
        for lows, highs in self._joined.values():
            place = np.nonzero(lows < highs)
            parts.append(Pieces(place[0], lows[place], highs[place]))
        return Pieces.join(parts).gaps(self._lo, np.maximum(self._hi, self._lo))


def _crossings(
    costs: Floats, winner: int, horizon: float
) -> tuple[Ints, Ints, Floats, Floats, Bools]:
    """Find the quadratics in `costs`, (3, rows, options), that cross that of the option `winner`.

    Return for each its row, its option, the lower and the upper root, and whether the option wins
    outside the roots and not between them. A root past ±`horizon` becomes infinite.
    """
    own = costs[:, :, winner, None]
    difference = costs - own
    a, b, c = difference  # Views, which see the changes below.
    size = np.abs(own)
    size[1] += np.sqrt(size[0] * size[2])
    difference[np.abs(difference) <= TIE_TOLERANCE * size] = 0
    np.maximum(c, 0, out=c)
    with np.errstate(invalid="ignore", divide="ignore"):
        discriminant = b * b - 4 * a * c
        crosses = (discriminant > 0) & (c < np.inf)
        falls_from_tie = (a < 0) & (c == 0)
        row, option = np.nonzero(crosses | falls_from_tie)
        a, b, c = difference[:, row, option]
        # This form of the roots never subtracts two numbers that are nearly equal.
        q = -0.5 * (b + np.copysign(np.sqrt(discriminant[row, option]), b))
        roots = np.stack([q / a, np.where(c == 0, 0.0, c / q)])
    roots = np.where(np.abs(roots) > horizon, np.copysign(np.inf, roots), roots)
    return row, option, roots.min(axis=0), roots.max(axis=0), a < 0
