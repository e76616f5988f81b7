"""Which option of a menu wins along lines, also where p-values rank terms of different df.

The envelope of the quadratics gives the leader of each df, and the leaders then meet in turn. Where
two of their p-values cross has no closed form. But a p-value is monotone between the turning points
of its move's relative drop in RSS, so on such a *cell* its ends bound it. Two p-values cannot cross
if their ranges are apart, and cross at most once if they move in opposite ways. Any other cell is
divided.

Shapes: a duel's two moves lie along an axis of length 2, and its cells along the last.
Units: cells are in arcsinh of the position, so that they are fine near the observed response.
"""

from dataclasses import dataclass

import numpy as np

from ..aliases import Floats, Ints
from ..selection.lines import Lines
from ..selection.menus import Menu
from ..selection.ranking import Ranking
from .envelope import lower_envelope
from .intervals import Pieces
from .roots import bracketed_roots

_PARTS = np.linspace(0, 1, 5)
_LEVELS = 6
"""Two p-values that cross and cross back within 4⁻⁶ of a cell are taken to touch."""


def winners_along(
    menu: Menu, lines: Lines, model: Ints, line: Ints, lo: Floats, hi: Floats
) -> tuple[Pieces, Ints]:
    """Split intervals of responses by the option of `menu` that the search would take there.

    Interval i is for model ``model[i]`` of the menu, and runs from the position ``lo[i]`` to
    ``hi[i]`` on line ``line[i]`` of `lines`. Return the parts, each with its i as owner, and the
    number of the winning option on each.
    """
    weights, horizon = menu.weights, lines.horizon
    pieces = Pieces.one_each(lo, hi)
    if weights.ranking is None:
        return lower_envelope(menu.costs(lines, model, line), pieces, horizon)
    rss, changes = menu.along(lines, model, line)
    costs = weights.costs(rss, changes.copy(), model)
    champion = np.zeros(len(pieces), dtype=int)
    for options, members in weights.ranking.groups(weights.available):
        own = costs[:, :, options]
        own[2, ~members[model]] = np.inf
        own[2, np.isinf(own[2]).all(axis=1), 0] = 0  # A model that must move may lack this df.
        windows = Pieces.one_each(pieces.lo, pieces.hi)
        parts, leader = lower_envelope(own[:, pieces.owner], windows, horizon)
        pair = np.array([champion[parts.owner], options[leader]])
        pieces = parts.owned_by(pieces.owner)
        contested = pair.min(axis=0) > 0
        champion = pair.max(axis=0)
        if contested.any():
            fought, moves = pieces[contested], pair[:, contested]
            rows = fought.owner
            shares = weights.ranking.shares(
                changes[:, rows, moves], rss[:, None, rows], model[rows], moves
            )
            duels = _Duels(weights.ranking, *shares, model[rows], moves)
            parts, victor = duels.split(fought.lo, fought.hi, horizon)
            pieces = Pieces.join([pieces[~contested], parts.owned_by(rows)])
            champion = np.concatenate([champion[~contested], victor])
    return pieces, champion


@dataclass(frozen=True)
class _Duels:
    """Pairs of `moves`, (2, duels), whose p-values are compared along a line of responses.

    `moves` holds option numbers, and `model` the model that each pair starts from. Each p-value is
    a function of `gain` over `whole`, both quadratics, (3, 2, duels). `gain` is the drop in RSS,
    and `whole` the known variance or the smaller model's RSS.
    """

    ranking: Ranking
    gain: Floats
    whole: Floats
    model: Ints
    moves: Ints

    def split(self, lo: Floats, hi: Floats, horizon: float) -> tuple[Pieces, Ints]:
        """Split each pair's interval, from `lo` to `hi`, where its two p-values cross.

        Return the parts, whose owners are the pairs, and the winning option on each. No crossing is
        sought beyond ±`horizon`.
        """
        everyone = np.arange(len(lo))
        ends = np.clip([lo, hi], -horizon, horizon)
        turns = np.clip(self._turning_points(), *ends)
        duel, places = self._crossings(np.arcsinh(np.sort(np.vstack([ends, turns]), axis=0)))
        cuts = np.clip(np.sinh(places), lo[duel], hi[duel])
        owner, edges = np.concatenate([everyone, duel, everyone]), np.concatenate([lo, cuts, hi])
        order = np.lexsort((edges, owner))
        owner, edges = owner[order], edges[order]
        parts = Pieces(owner[1:], edges[:-1], edges[1:])
        parts = parts[(owner[1:] == owner[:-1]) & (parts.lo < parts.hi)]
        middle = np.arcsinh(np.clip([parts.lo, parts.hi], -horizon, horizon)).mean(axis=0)
        return parts, self.moves[self._keys(middle, parts.owner).argmin(axis=0), parts.owner]

    def _keys(self, places: Floats, duel: Ints) -> Floats:
        """Return both moves' signed log p-values, (2, places), of which the lower wins.

        `places` are the arcsinh of positions on the line, and `duel` numbers the pair for each.
        """
        t = np.sinh(places)
        gain, whole = (np.polyval(q[:, :, duel], t) for q in (self.gain, self.whole))
        return self.ranking.keys(
            gain / np.maximum(whole, 1e-300), self.model[duel], self.moves[:, duel]
        )

    def _gap(self, places: Floats, duel: Ints) -> Floats:
        """Return the first move's `_keys` less the second's, which is negative where it wins."""
        first, second = self._keys(places, duel)
        return first - second

    def _turning_points(self) -> Floats:
        """Return where `gain` over `whole` turns for both moves, (4, duels); 0 if it does not."""
        (a, b, c), (d, e, f) = self.gain, self.whole
        square, half, constant = a * e - b * d, a * f - c * d, b * f - c * e
        with np.errstate(all="ignore"):
            q = -half - np.copysign(np.sqrt(half * half - square * constant), half)
            roots = np.vstack([q / square, constant / q])
        return np.where(np.isfinite(roots), roots, 0.0)

    def _crossings(self, nodes: Floats) -> tuple[Ints, Floats]:
        """Return the duel and the place of each crossing of two p-values.

        `nodes`, (nodes, duels), cuts each duel's interval into cells on which both are monotone.
        Nodes and places are in arcsinh of the position.
        """
        duel = np.arange(nodes.shape[1])
        brackets = []
        for level in range(_LEVELS + 1):
            keys = self._keys(nodes.ravel(), np.tile(duel, len(nodes))).reshape(2, *nodes.shape)
            left, right = keys[:, :-1].reshape(2, -1), keys[:, 1:].reshape(2, -1)
            cells = Pieces(np.tile(duel, len(nodes) - 1), nodes[:-1].ravel(), nodes[1:].ravel())
            overlap = np.minimum(left, right).max(axis=0) < np.maximum(left, right).min(axis=0)
            unclear = overlap & ((right - left).prod(axis=0) > 0) & (level < _LEVELS)
            brackets.append(cells[((left[0] > left[1]) != (right[0] > right[1])) & ~unclear])
            cells = cells[unclear]
            if not len(cells):
                break
            duel, nodes = cells.owner, cells.lo + np.outer(_PARTS, cells.hi - cells.lo)
        cells = Pieces.join(brackets)
        at_ends = self._gap(cells.lo, cells.owner), self._gap(cells.hi, cells.owner)
        return cells.owner, bracketed_roots(
            lambda places, rows: self._gap(places, cells.owner[rows]), cells.lo, cells.hi, *at_ends
        )
