"""Follow every route that the search takes along lines.

Each line starts as one piece, at the first model. A menu splits a piece by which
option costs least, and sends each part on to that option's model. Parts that
meet at a model are joined, so the model is factored once for all of them. A part
is settled as soon as the stages to come must, or cannot, end in the event.

A stage whose candidates are the terms selected so far is run once for each such set of terms.

A search that ends on coming back to a model has a memory, yet its routes can still be joined. Each
point of a line is at one model at a time, so it has been at a model if an earlier piece there
holds it.

Positions are those of `Lines`: multiples of its unit, with the observed response at 0.

References
----------
Le Duy and Takeuchi (2022). More powerful conditional selective inference for generalized lasso by
parametric programming. Journal of Machine Learning Research 23.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..aliases import Bools, Floats, Ints
from ..progress import blame, tick
from ..selection.factorization import CHUNK_CELLS
from ..selection.lines import Lines
from ..selection.menus import Menu
from ..selection.rules import Offer, Rule
from ..selection.search import Search
from ..selection.subsets import SubsetTree
from .contenders import winners
from .duels import winners_along
from .intervals import Pieces

BUDGET = 150_000_000
"""The most work that one pass over a batch of lines may take, in candidate moves."""

_NEAR = 1e4


@dataclass(frozen=True)
class _Front:
    """Intervals of lines of responses, each with the model that the search has reached on it.

    `masks` is (models, terms). The owner of each of the `pieces` is ``model * lines + line``, where
    `model` is a row of `masks` and `lines` is the number of lines.
    """

    masks: Bools
    pieces: Pieces


_Step = tuple[Bools, _Front]
"""The models that some moves leave, and the front that they reach, row by row."""


class _Visits:
    """Where on each of `count` lines the search has been at each model."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._numbers: dict[bytes, int] = {}
        self._pieces = Pieces.join([])

    def _owners(self, front: _Front) -> Ints:
        known = self._numbers
        numbers = np.array([known.setdefault(m.tobytes(), len(known)) for m in front.masks], int)
        model, line = np.divmod(front.pieces.owner, self._count)
        return numbers[model] * self._count + line

    def add(self, front: _Front) -> None:
        pieces = Pieces(self._owners(front), front.pieces.lo, front.pieces.hi)
        self._pieces = Pieces.join([self._pieces, pieces]).merged()

    def split(self, steps: list[_Step], rule: Rule) -> tuple[list[_Front], list[_Front]]:
        """Split the intervals of `steps` into those back at an earlier model, and those that go on.

        The former are put at the model in which `rule` ends such a circle. If the rule has no
        `circle`, all go on.
        """
        if rule.circle is None:
            return [], [reached for _, reached in steps]
        ended, going = [], []
        for left, reached in steps:
            owner, lo, hi = reached.pieces.owner, reached.pieces.lo, reached.pieces.hi
            again = self._pieces.of(self._owners(reached)).clipped(lo, hi)
            new = again.gaps(lo, hi).owned_by(owner) if len(again) else reached.pieces
            ended.append(_Front(rule.end_of_circle(left, reached.masks), again.owned_by(owner)))
            going.append(_Front(reached.masks, new))
        return ended, going


class Tracer:
    """Repeats a `search` for all the responses on some `lines`, to find where an event holds.

    The event is that the search ends in the selected model. If `terms` holds a term's number for
    each line, it is that the search ends in any model with that term. Intervals of the lines are
    carried through the search one step at a time, and split where its choice changes.
    """

    def __init__(self, search: Search, terms: Ints | None, lines: Lines) -> None:
        self.plan = search.plan
        self.lines = lines
        self.count = len(lines)
        self.selected = search.selected
        self.terms = terms
        self.horizon = lines.horizon
        self.accepted: list[Pieces] = []
        self.work = 0
        self._widest_first = np.argsort(-self.plan.space.widths, kind="stable")

    def trace(self, lo: Floats, hi: Floats) -> Pieces:
        """Return the intervals of t on which the event holds at ``y + t * unit * direction``.

        Line i is searched from ``lo[i]`` to ``hi[i]``, and owns its intervals. Raises ValueError if
        the work passes `BUDGET`.
        """
        blame(*self._cause())
        # Far out, or where residuals are tiny beside y, every digit counts.
        lines = self.lines
        length_of_y = float(np.linalg.norm(lines.y)) / lines.unit
        near = max(-lo.min(), hi.max(), length_of_y) < _NEAR
        front = _Front(self.plan.start[None], Pieces.one_each(lo, hi))
        for stage, rule in enumerate(self.plan.rules):
            front = self._merge([_Front(front.masks | rule.keep, front.pieces)], stage)
            ends = []
            for own_rule, start in self._starts(front, rule):
                offers = own_rule.menus_near() if near else own_rule.menus()
                ends += self._run_stage(start, own_rule, stage, offers)
            front = self._merge(ends, stage + 1)
        return Pieces.join(self.accepted).merged()

    def _starts(self, front: _Front, rule: Rule) -> Iterator[tuple[Rule, _Front]]:
        """Yield the rule to run in the next stage, with the intervals and models that start it.

        Usually that is just `rule` and `front`. A stage that chooses among the terms selected so
        far gets one pair for each model of `front`, since its candidates differ between them.
        """
        if rule.restart is None:
            yield rule, front
            return
        model, line = np.divmod(front.pieces.owner, self.count)
        for number, mask in enumerate(front.masks):
            own_rule, first = rule.begin(mask)
            pieces = Pieces(line, front.pieces.lo, front.pieces.hi)[model == number]
            yield own_rule, _Front(first[None], pieces)

    def _cause(self) -> tuple[str, str]:
        """Return the cause and the remedy for a warning of long work."""
        widths = self.plan.space.widths[self.selected]
        cause = (
            f"Inference follows every route that could end in the selected model, and its "
            f"{len(widths):,} terms and {widths.sum():,} columns give many."
        )
        return cause, "fit(conditioning='path'), which is valid but gives longer intervals"

    def _run_stage(
        self, start: _Front, rule: Rule, stage: int, offers: list[Offer]
    ) -> list[_Front]:
        """Follow the intervals `start` through a stage, and return them at the models they end in.

        `stage` is the number of `rule` in the search, and `offers` are its menus. Intervals whose
        outcome is settled on the way, or on which the search circles for ever, are left out.
        """
        finished: list[_Front] = []
        seen = set()
        visits = _Visits(self.count)
        fronts = {0: start}  # By the menu of the latest move, if the menus take turns.
        moves = 0
        while any(len(front.pieces) for front in fronts.values()) and moves != rule.max_steps:
            if rule.circle is not None:
                for front in fronts.values():
                    visits.add(front)
            elif rule.adds and rule.drops and rule.max_steps is None:
                # A front that comes round again holds only pieces that never end in a model.
                masks, pieces = fronts[0].masks, fronts[0].pieces
                key = hash((masks.tobytes(), pieces.owner.tobytes(), pieces.lo.tobytes()))
                if key in seen:
                    return finished
                seen.add(key)
            moved: dict[int, list[_Front]] = {}
            for last, front in fronts.items():
                for number in rule.order(len(offers), moves, last):
                    front, steps = self._advance(front, offers[number], rule)
                    ended, going = visits.split(steps, rule)
                    finished += ended
                    moved.setdefault(0 if rule.first_turn is None else number, []).extend(going)
                finished.append(front)
            fronts = {last: self._merge(parts, stage, rule) for last, parts in moved.items()}
            moves = moves + 1
        return [*finished, *fronts.values()]

    def _advance(self, front: _Front, offer: Offer, rule: Rule) -> tuple[_Front, list[_Step]]:
        """Make one choice on all the intervals of `front`, among the options that `offer` gives.

        Return the intervals that stay at their model, and a list for those that move. Each entry
        holds the models that were left, and the intervals at the models reached.
        """
        if not len(front.pieces):
            return front, []
        used, model = np.unique(front.pieces.owner // self.count, return_inverse=True)
        line = front.pieces.owner % self.count
        stayed, steps = [], []
        for batch in rule.batches(front.masks[used]):
            masks = front.masks[used[batch]]
            begin, end = np.searchsorted(model, [batch.start, batch.stop])
            menu = offer(masks)
            if isinstance(menu, SubsetTree):
                own = Pieces(line, front.pieces.lo, front.pieces.hi)[begin:end]
                menu = winners(menu, self.lines, own, self.selected, self.horizon)
            options = menu.weights.available.shape[1]
            self._charge(rule.work(masks))
            fewest_rows = 1 if menu.targets is None else self.count
            size = max(CHUNK_CELLS // 16 // options, fewest_rows)
            for start in range(begin, end, size):
                rows = slice(start, min(start + size, end))
                self._charge((rows.stop - start) * options)
                staying, step = self._split(menu, front.pieces[rows], model[rows] - batch.start)
                stayed.append(staying)
                steps.append(step)
        return _Front(front.masks, Pieces.join(stayed).merged()), steps

    def _split(self, menu: Menu, pieces: Pieces, model: Ints) -> tuple[Pieces, _Step]:
        """Return the parts of the intervals `pieces` that stay under `menu`, and those that move.

        `model` gives each interval's model, by its row in the menu. The moving parts come as a
        pair: the models that they leave, and the parts at the models that they reach.
        """
        line = pieces.owner % self.count
        parts, option = winners_along(menu, self.lines, model, line, pieces.lo, pieces.hi)
        # Only a menu of steps has an option, 0, that stands still.
        moving = option > 0 if menu.targets is None else np.ones(len(option), dtype=bool)
        staying = parts[~moving].owned_by(pieces.owner)
        parts, option = parts[moving], option[moving]
        # A move is a model and an option. Many parts make the same one.
        options = menu.weights.available.shape[1]
        moves, which = np.unique(model[parts.owner] * options + option, return_inverse=True)
        from_model, by_option = np.divmod(moves, options)
        left = menu.masks[from_model]
        owner = which * self.count + line[parts.owner]
        reached = _Front(menu.reached(left, by_option), Pieces(owner, parts.lo, parts.hi))
        return staying, (left, reached)

    def _charge(self, work: int) -> None:
        """Count candidate moves against the budget."""
        self.work += work
        tick("following other routes, moves weighed:", self.work)
        if self.work > BUDGET:
            raise ValueError(
                f"Too many routes lead through this search: following them passed the budget of "
                f"{BUDGET:,} candidate moves. Use fit(conditioning='path'), which is valid and "
                "fast but gives longer intervals, or shorten the search with max_steps."
            )

    def _merge(self, fronts: list[_Front], stage: int, running: Rule | None = None) -> _Front:
        """Join the intervals of `fronts` by model, and return those whose outcome is still open.

        Intervals that must end in the event go to `accepted`, and those that cannot are dropped.
        The search stands before stage number `stage`, or within it if its rule is given as
        `running`.
        """
        masks = np.vstack([self.selected, *(front.masks for front in fronts)])
        offsets = np.cumsum([1, *(len(front.masks) for front in fronts)]) * self.count
        pieces = Pieces.join(
            [
                Pieces(front.pieces.owner + offset, front.pieces.lo, front.pieces.hi)
                for front, offset in zip(fronts, offsets, strict=False)
            ]
        )
        model, line = np.divmod(pieces.owner, self.count)
        lost, won = self._fate(masks, model, line, stage, running)
        self.accepted.append(Pieces(line, pieces.lo, pieces.hi)[won])
        alive = ~(lost | won)
        # Sorting by the widest terms first gives a batch the most columns in common.
        packed = np.ascontiguousarray(np.packbits(masks[:, self._widest_first], axis=1))
        keys = packed.view(f"V{packed.shape[1]}").ravel()[model[alive]]
        _, first, which = np.unique(keys, return_index=True, return_inverse=True)
        pieces = Pieces(which * self.count + line[alive], pieces.lo[alive], pieces.hi[alive])
        return _Front(masks[model[alive][first]], pieces.merged())

    def _fate(
        self, masks: Bools, model: Ints, line: Ints, stage: int, running: Rule | None
    ) -> tuple[Bools, Bools]:
        """Return whether each interval cannot end in the event, and whether it must.

        Interval i is on line ``line[i]``, at the model with the terms ``masks[model[i]]``. Only the
        stages from `stage` on are still to come, and `running` is the rule of that one if it has
        begun.
        """
        rules = self.plan.rules[stage:]
        can_add = any((rule.keep & ~self.plan.space.fixed).any() for rule in rules)
        can_drop = any(rule.drops for rule in rules)
        for rule in rules:
            # A stage that has yet to start again ends among the terms that it was given.
            restarts = rule.restart is not None and (running is None or rule is not rules[0])
            can_add |= rule.adds and not restarts
            can_drop |= restarts
        nowhere = np.zeros(len(model), dtype=bool)
        if self.terms is not None:
            present = masks[model, self.terms[line]]
            lost = nowhere if can_add else ~present
            won = nowhere if can_drop else present
            return lost, won
        hopeless = np.zeros(len(masks), dtype=bool)
        if not can_add:
            hopeless |= (self.selected & ~masks).any(axis=1)
        if not can_drop:
            hopeless |= (masks & ~self.selected).any(axis=1)
        lost = hopeless[model]
        won = nowhere if can_add or can_drop else ~lost
        return lost, won
