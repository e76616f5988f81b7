"""The parts of lines on which the search makes the same selection.

To test one estimate, y is moved along the line on which only that estimate changes.
Every RSS is then a quadratic in the position, so each comparison holds on one or two
intervals. Given the path, the region is where all the recorded winners still win:
`envelope.Holes` gathers where they do not. Given only the model, other routes count
too, and `routes.Tracer` follows them, unless no other route can exist.

Shapes: `lo` and `hi` are (lines,). A region is a `Pieces`, whose owners are lines.
Units: those of `Lines`, multiples of its `unit` with the observed response at 0.

References
----------
Rügamer and Greven (2018). Selective inference after likelihood- or test-based model selection in
linear models. Statistics and Probability Letters 140, 7-12.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..aliases import Bools, Floats, Ints
from ..progress import blame, tick
from ..selection.factorization import CHUNK_CELLS
from ..selection.linalg import reject
from ..selection.lines import Lines
from ..selection.search import Search
from ..selection.subsets import SubsetTree
from .contenders import rivals
from .duels import winners_along
from .envelope import Holes
from .intervals import Pieces
from .routes import Tracer

_LINES_AT_ONCE = 256
_INSIDE = 1e-7


@dataclass(frozen=True)
class SelectionEvent:
    """What inference conditions on, about the observed `search`.

    `kind` is "path", that the search makes all the same choices; "model", that it ends in the same
    model; or "term", that it ends in any model with the tested term. `terms` then holds the number
    of that term for each test.
    """

    search: Search
    kind: str
    terms: Ints | None = None

    def take(self, lines: Ints | slice) -> "SelectionEvent":
        """Return the event for just the tests numbered `lines`. Only `terms` can differ."""
        return self if self.terms is None else replace(self, terms=self.terms[lines])

    def region(self, lines: Lines, lo: Floats, hi: Floats) -> Pieces:
        """Return the intervals of t on which the event holds at ``y + t * unit * direction``.

        Line i of `lines` is searched from ``lo[i]`` to ``hi[i]``. The intervals are sorted by their
        owner, which is i.
        """
        options = max((r.weights.available.size for r in self.search.rounds), default=1)
        size = int(np.clip(4 * CHUNK_CELLS // options, 1, _LINES_AT_ONCE))
        direct = self.has_one_route(lines)
        batches = []
        for alike in (np.flatnonzero(direct), np.flatnonzero(~direct)):
            batches += [alike[start : start + size] for start in range(0, len(alike), size)]
        parts = []
        for part in batches:
            event = self.take(part)
            some = lines.take(part)
            if direct[part[0]]:
                found = _along_path(self.search, some, lo[part], hi[part])
            else:
                found = Tracer(self.search, event.terms, some).trace(lo[part], hi[part])
            parts.append(found.owned_by(part))
        found = Pieces.join(parts)
        return found[np.argsort(found.owner, kind="stable")]

    def has_one_route(self, lines: Lines) -> Bools:
        """Return, for each of `lines`, whether only the observed steps can lead to the event.

        If so, no other sequence of steps needs to be followed. False means only that one may exist.
        """
        if self.kind == "path":
            return np.ones(len(lines), dtype=bool)
        rules = self.search.plan.rules
        if self.kind == "model" and len(rules) == 1 and rules[0].has_one_route:
            return np.ones(len(lines), dtype=bool)
        if self.kind == "term" or len(rules) > 1 or rules[0].adds:
            return np.zeros(len(lines), dtype=bool)
        if rules[0].max_steps == 1:
            return np.ones(len(lines), dtype=bool)
        if lines.common is not None:
            return np.zeros(len(lines), dtype=bool)
        # A backward search reaches the model through larger ones only. Their RSS is constant
        # on a line inside the model, so the order of the removals cannot change.
        outside = reject(lines.directions.T, self.search.selected_basis)
        return np.linalg.norm(outside, axis=0) <= _INSIDE


def _along_path(search: Search, lines: Lines, lo: Floats, hi: Floats) -> Pieces:
    """Return the intervals of each of `lines` on which `search` makes all the same choices.

    Line i is searched from the position ``lo[i]`` to ``hi[i]``, and owns its intervals.
    """
    model = np.zeros(len(lines), dtype=int)
    line = np.arange(len(lines))
    holes = Holes(lo, hi, lines.horizon)
    blame(f"Inference revisits each of the search's {len(search.rounds):,} steps.", "max_steps=")
    for done, round_ in enumerate(search.rounds):
        tick("conditioning on step", done, len(search.rounds))
        if round_.comparisons:
            menu = round_.options
            winner = round_.winner
            if isinstance(menu, SubsetTree):
                menu, winner = rivals(menu, lines, round_.outcome(winner), lo, hi, lines.horizon)
            if menu.weights.ranking is not None and winner:
                parts, option = winners_along(menu, lines, model, line, lo, hi)
                holes.add_pieces(parts[option != winner])
            else:
                holes.add(menu.costs(lines, model, line) / lines.unit**2, winner)
    return holes.region()
