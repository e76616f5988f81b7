"""The parts of lines on which the search makes the same selection."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..progress import tick
from ..selection.factorization import CHUNK_CELLS
from ..selection.linalg import reject
from ..selection.lines import Lines
from ..selection.menus import Menu, outcomes
from ..selection.rules import Rule
from ..selection.search import Search
from .envelope import losing_intervals, lower_envelope
from .intervals import Pieces

BUDGET = 150_000_000
"""The most work that one pass over a batch of lines may take, in candidate moves."""

_LINES_AT_ONCE = 256
_HORIZON = 1e7
_INSIDE = 1e-7


@dataclass(frozen=True)
class SelectionEvent:
    """What inference conditions on.

    `kind` is "path", "model", or "term": the search ends in any model that
    holds the line's own term, as `terms` lists them.
    """

    search: Search
    kind: str
    terms: Ints | None = None

    def take(self, lines: Ints | slice) -> "SelectionEvent":
        return (
            self
            if self.terms is None
            else SelectionEvent(self.search, self.kind, self.terms[lines])
        )

    def region(self, lines: Lines, lo: Floats, hi: Floats) -> Pieces:
        """Where the event holds on each line, within one window for each."""
        options = max((r.weights.available.size for r in self.search.rounds), default=1)
        step = int(np.clip(4 * CHUNK_CELLS // options, 1, _LINES_AT_ONCE))
        parts, direct = [], self.has_one_route(lines)
        kinds = np.flatnonzero(direct), np.flatnonzero(~direct)
        for part in (kind[i : i + step] for kind in kinds for i in range(0, len(kind), step)):
            event, some = self.take(part), lines.take(part)
            if direct[part[0]]:
                found = _along_path(self.search, some, lo[part], hi[part])
            else:
                found = _Tracer(event, some).trace(lo[part], hi[part])
            parts.append(found.owned_by(part))
        found = Pieces.join(parts)
        return found[np.argsort(found.owner, kind="stable")]

    def has_one_route(self, lines: Lines) -> Bools:
        """For each line, whether the event is just the observed path."""
        rules, everywhere = self.search.plan.rules, np.ones(len(lines), dtype=bool)
        if self.kind != "model" or len(rules) > 1 or rules[0].adds:
            return everywhere & (self.kind == "path")
        if rules[0].max_steps == 1 or lines.common is not None:
            return everywhere & (rules[0].max_steps == 1)
        # A backward search reaches the model through larger ones only. Their RSS is constant
        # on a line inside the model, so the order of the removals cannot change.
        outside = reject(lines.directions.T, self.search.selected_basis)
        return np.linalg.norm(outside, axis=0) <= _INSIDE


def _horizon(lines: Lines) -> float:
    return _HORIZON * (1 + float(np.linalg.norm(lines.y)) / lines.unit)


def _along_path(search: Search, lines: Lines, lo: Floats, hi: Floats) -> Pieces:
    """Intersect the solution sets of all recorded comparisons."""
    model, line = np.zeros(len(lines), dtype=int), np.arange(len(lines))
    holes, horizon = [], _horizon(lines)
    for done, round_ in enumerate(search.rounds):
        tick("conditioning on step", done, len(search.rounds))
        if round_.comparisons:
            scores = round_.menu.scores(lines, model, line)
            holes.append(losing_intervals(scores / lines.unit**2, round_.winner, horizon))
    return Pieces.join(holes).gaps(lo, hi)


@dataclass(frozen=True)
class _Front:
    """Pieces of lines, each at some model: owner ``model * lines + line``, with `masks`."""

    masks: Bools
    pieces: Pieces


class _Tracer:
    """Carries intervals through the search, a level of moves at a time."""

    def __init__(self, event: SelectionEvent, lines: Lines) -> None:
        self.plan, self.lines, self.count = event.search.plan, lines, len(lines)
        self.selected, self.terms = event.search.selected, event.terms
        self.horizon = _horizon(lines)
        self.accepted: list[Pieces] = []
        self.work = 0
        self._widest_first = np.argsort(-self.plan.space.widths, kind="stable")

    def trace(self, lo: Floats, hi: Floats) -> Pieces:
        front = _Front(self.plan.start[None], Pieces.one_each(lo, hi))
        for stage, rule in enumerate(self.plan.rules):
            front = self._merge([_Front(front.masks | rule.keep, front.pieces)], stage)
            front = self._run_stage(front, rule, stage)
        return Pieces.join(self.accepted).merged()

    def _run_stage(self, front: _Front, rule: Rule, stage: int) -> _Front:
        finished: list[_Front] = []
        seen, moves = set(), 0
        while len(front.pieces) and moves != rule.max_steps:
            if rule.adds and rule.drops and rule.max_steps is None:
                # A front that comes round again holds only pieces that never end in a model.
                pieces = front.pieces
                key = hash((front.masks.tobytes(), pieces.owner.tobytes(), pieces.lo.tobytes()))
                if key in seen:
                    return self._merge(finished, stage + 1)
                seen.add(key)
            moved: list[_Front] = []
            for offer in rule.menus():
                front = self._advance(front, offer, rule, moved)
            finished.append(front)
            front, moves = self._merge(moved, stage), moves + 1
        return self._merge([*finished, front], stage + 1)

    def _advance(
        self, front: _Front, offer: Callable[[Bools], Menu], rule: Rule, moved: list[_Front]
    ) -> _Front:
        """Offer one menu. Pieces that move go to `moved`; those that stay are returned."""
        if not len(front.pieces):
            return front
        used, model = np.unique(front.pieces.owner // self.count, return_inverse=True)
        line = front.pieces.owner % self.count
        stayed, size = [], rule.batch_size(front.masks[used])
        for first in range(0, len(used), size):
            masks = front.masks[used[first : first + size]]
            menu = offer(masks)
            options = menu.weights.available.shape[1]
            # Factoring a model costs about as much as weighing this many moves.
            self._spend(int((masks @ rule.space.widths).sum()) * len(rule.space.live) // 20)
            begin, end = np.searchsorted(model, [first, first + size])
            step = max(CHUNK_CELLS // 16 // options, 1 if menu.targets is None else self.count)
            for start in range(begin, end, step):
                rows = slice(start, min(start + step, end))
                self._spend((rows.stop - start) * options)
                at, pieces = model[rows] - first, front.pieces[rows]
                scores = menu.scores(self.lines, at, line[rows])
                split, option = lower_envelope(
                    scores, Pieces.one_each(pieces.lo, pieces.hi), self.horizon
                )
                moving = (option > 0) | (menu.targets is not None)
                stayed.append(split[~moving].owned_by(pieces.owner))
                split, option = split[moving], option[moving]
                moves, which = np.unique(at[split.owner] * options + option, return_inverse=True)
                owner = which * self.count + line[rows][split.owner]
                reached = outcomes(masks[moves // options], moves % options, menu.targets)
                moved.append(_Front(reached, Pieces(owner, split.lo, split.hi)))
        return _Front(front.masks, Pieces.join(stayed).merged())

    def _spend(self, work: int) -> None:
        self.work += work
        tick("following other routes, moves weighed:", self.work)
        if self.work > BUDGET:
            raise ValueError(
                f"Too many routes lead through this search: following them passed the budget of "
                f"{BUDGET:,} candidate moves. Use fit(conditioning='path'), which is valid and "
                "fast but gives longer intervals, or shorten the search with max_steps or 'bic'."
            )

    def _merge(self, fronts: list[_Front], stage: int) -> _Front:
        """Join routes that reached the same model, and settle pieces whose fate is clear."""
        masks = np.vstack([self.selected, *(front.masks for front in fronts)])
        offsets = np.cumsum([1, *(len(front.masks) for front in fronts)]) * self.count
        pieces = Pieces.join(
            [
                Pieces(front.pieces.owner + offset, front.pieces.lo, front.pieces.hi)
                for front, offset in zip(fronts, offsets, strict=False)
            ]
        )
        model, line = np.divmod(pieces.owner, self.count)
        lost, won = self._fate(masks, model, line, stage)
        self.accepted.append(Pieces(line, pieces.lo, pieces.hi)[won])
        alive = ~(lost | won)
        # Sorting by the widest terms first gives a batch the most columns in common.
        packed = np.ascontiguousarray(np.packbits(masks[:, self._widest_first], axis=1))
        keys = packed.view(f"V{packed.shape[1]}").ravel()[model[alive]]
        _, first, which = np.unique(keys, return_index=True, return_inverse=True)
        pieces = Pieces(which * self.count + line[alive], pieces.lo[alive], pieces.hi[alive])
        return _Front(masks[model[alive][first]], pieces.merged())

    def _fate(self, masks: Bools, model: Ints, line: Ints, stage: int) -> tuple[Bools, Bools]:
        """Which pieces cannot, and which must, end in the event, given the stages to come."""
        rules = self.plan.rules[stage:]
        can_add = any(rule.adds or (rule.keep & ~self.plan.space.fixed).any() for rule in rules)
        can_drop = any(rule.drops for rule in rules)
        if self.terms is not None:
            present = masks[model, self.terms[line]]
            return ~present & (not can_add), present & (not can_drop)
        short = (self.selected & ~masks).any(axis=1) & (not can_add)
        over = (masks & ~self.selected).any(axis=1) & (not can_drop)
        lost = np.asarray(short | over)[model]
        return lost, ~lost & (not can_add and not can_drop)
