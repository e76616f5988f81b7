"""The comparisons of a search, as objects made on access."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, overload
from weakref import WeakValueDictionary

import numpy as np

from ..aliases import Bools, Floats, Ints, State
from ..reduced_problem.reduced import Terms
from ..reduced_problem.specification import SearchSpec
from ..selection.ranking import Ranking
from ..selection.screen import Screen
from ..selection.search import Round, Search, SearchPlan
from ..selection.subsets import SubsetTree
from ..sources.base import Source
from ..sources.registry import dump_search, load_search
from ..storage.engine_state import (
    dump_plan,
    dump_ranking,
    dump_round,
    load_plan,
    load_ranking,
    load_round,
)
from ..storage.versions import upgraded, upgraded_object, versioned

_ROUNDING = 1e-12
_PUBLIC_FIELDS = ("stage", "step", "winner", "loser", "winner_terms", "loser_terms", "offset")


def option_name(terms: Terms, round_: Round, option: int) -> str:
    """Return one choice that a step of the search had: "+ a", "- a", "stay", or a whole model.

    `round_` is the record of that step, and `option` is the number of the choice in it.
    """
    if round_.term is not None:
        return f"+ {terms.names[round_.term]}" if option else "stay"
    if round_.targets is not None:
        mask = round_.targets[option]
        has_intercept = terms.implicit_intercept or (mask & terms.intercept).any()
        lead = () if has_intercept else ("0",)
        return " + ".join(lead + terms.names_of(mask)) or "1"
    if option == 0:
        return "stay"
    return f"{'-' if round_.mask[option - 1] else '+'} {terms.names[option - 1]}"


class _Fits:
    """Computes models' RSS at a user's response, for all the constraints of one search.

    `source` is the data, `spec` the search as declared, and `plan` its rules as they were run.
    `plan` is None only for a linear model's constraints that release 0.1.0 saved. The values for
    the latest response are cached.
    """

    _opened: "WeakValueDictionary[int, _Fits]" = WeakValueDictionary()

    def __init__(self, source: Source, spec: SearchSpec, plan: SearchPlan | None) -> None:
        self.source, self.spec, self.plan = source, spec, plan
        self.responses = source.responses(spec, plan)
        self._saved: Any = None
        self._latest: tuple[Floats, Floats, dict[bytes, float]] | None = None

    @cached_property
    def state(self) -> State:
        """The search as plain data. All constraints use this one dict, so a pickle has it once."""
        plan = None if self.plan is None else dump_plan(self.plan)
        return versioned(spec=dump_search(self.source, self.spec), plan=plan)

    @classmethod
    def load(cls, saved: Any) -> "_Fits":
        """Return the `_Fits` of a saved `state`, the same one for constraints saved together."""
        fits = cls._opened.get(id(saved))
        if fits is None:
            state = upgraded_object("fits", saved)
            plan = None if state["plan"] is None else load_plan(state["plan"])
            fits = cls(*load_search(upgraded(state["spec"])), plan)
            fits._saved = saved  # While it lives, no other object can have its id.
            cls._opened[id(saved)] = fits
        return fits

    def rss(self, masks: Sequence[Bools], y: Any) -> Floats:
        """Return the RSS of each model at the user's response `y`.

        Each of the `masks` is a model, as a boolean for each candidate term.
        """
        y, latest = self.responses.checked(y), self._latest
        if latest is None or not np.array_equal(latest[0], y):
            latest = y.copy(), self.responses.coordinates(y).copy(), {}
            self._latest = latest
        _, reduced, known = latest
        for mask in masks:
            if mask.tobytes() not in known:
                known[mask.tobytes()] = self.responses.space.fit(mask, reduced)[0]
        return np.array([known[mask.tobytes()] for mask in masks])

    def matrix(self, masks: Sequence[Bools], weights: Sequence[float]) -> Floats:
        """Return A such that y'Ay is the sum of `weights` times the RSS of some models at y.

        Each of the `masks` is a model, as a boolean for each candidate term. A has a row and a
        column for each value of ``res.search_response``.
        """
        projectors = [self.responses.space.projector(mask) for mask in masks]
        fitted = np.tensordot(weights, projectors, axes=1)
        return self.responses.quadratic_form(-fitted, sum(weights))


@dataclass(frozen=True, repr=False)
class Constraint:
    """One comparison of the search, as the inequality ``y'Ay + c >= 0``. It is immutable.

    A search that ranks by p-values also compares terms of different df. That is no quadratic
    inequality, so such a constraint has `holds`, but no `matrix` or `offset`.

    Attributes
    ----------
    stage, step : int
        Where the comparison was made, both counted from 1. Those that ended a
        stage carry the number of the step that was not taken.
    winner, loser : str
        The two options: "+ term", "- term", "stay", or a whole model.
    winner_terms, loser_terms : tuple of str
        The terms of the models that the two options lead to.
    offset : float
        The constant c. It is 0 unless the criterion has a known `scale`, and NaN unless
        `is_quadratic`.
    centre : float or ndarray
        What to subtract from y first. It is 0, except for the screening of a likelihood.
    """

    stage: int
    step: int
    winner: str
    loser: str
    winner_terms: tuple[str, ...]
    loser_terms: tuple[str, ...]
    offset: float
    _weights: tuple[float, ...]
    _masks: tuple[Bools, ...] = field(compare=False)
    _fits: _Fits = field(compare=False)
    centre: float | Floats = field(default=0.0, compare=False)
    _axes: Floats | None = field(default=None, compare=False)
    """Only in the screening of a likelihood: a matrix B of shape (coordinates, df).

    The one weight then multiplies the statistic |B'(y - centre)|², in place of an RSS.
    """
    _ranking: Ranking | None = field(default=None, compare=False)
    """Only in a comparison by p-value: it ranks the first two `_masks` as moves from the third."""

    @property
    def is_quadratic(self) -> bool:
        """Whether `matrix` exists. It does not if p-values on different df are compared."""
        return self._ranking is None

    def holds(self, y: Any) -> bool:
        """Whether the winner does at least as well as the loser at the response `y`.

        Parameters
        ----------
        y : array_like
            A value for each row used, on the scale of the formula's left side. For
            other than linear models, values like ``res.search_response``.
        """
        if self._ranking is not None:
            rss = np.outer([0, 0, 1], self._fits.rss(self._masks, y))
            return self._ranking.first(rss - rss[:, 2:], rss[:, 2], np.array([1, 0])) == 1
        if self._axes is None:
            parts = self._fits.rss(self._masks, y) * self._weights
        else:
            components = (self._fits.responses.checked(y) - self.centre) @ self._axes
            parts = components**2 * self._weights
        return bool(parts.sum() + self.offset >= -_ROUNDING * np.abs(parts).sum())

    def matrix(self) -> Floats:
        """Return the symmetric matrix A of the inequality ``y'Ay + c >= 0``.

        It has a row and a column for each value of ``res.search_response``, so it is n × n for a
        linear model. Nothing else in the package forms it.
        """
        if not self.is_quadratic:
            raise ValueError(
                f"{self.winner!r} and {self.loser!r} differ in df and are ranked by p-value, "
                "so no matrix describes this comparison. Use holds(y), or pass over the "
                "constraints whose is_quadratic is False."
            )
        if self._axes is not None:
            return self._weights[0] * self._axes @ self._axes.T
        return self._fits.matrix(self._masks, self._weights)

    def __repr__(self) -> str:
        stage = f"stage {self.stage}, " if len(self._fits.spec.stages) > 1 else ""
        return f"<Constraint {stage}step {self.step}: {self.winner!r} beats {self.loser!r}>"

    def __getstate__(self) -> State:
        return versioned(
            **{name: getattr(self, name) for name in _PUBLIC_FIELDS},
            weights=self._weights,
            masks=self._masks,
            fits=self._fits.state,
            centre=self.centre,
            axes=self._axes,
            ranking=dump_ranking(self._ranking),
        )

    def __setstate__(self, state: State) -> None:
        state = upgraded_object("constraint", state)
        Constraint.__init__(
            self,
            **{name: state[name] for name in _PUBLIC_FIELDS},
            _weights=state["weights"],
            _masks=state["masks"],
            _fits=_Fits.load(state["fits"]),
            centre=state["centre"],
            _axes=state["axes"],
            _ranking=load_ranking(state["ranking"]),
        )


class Constraints(Sequence[Constraint]):
    """The sequence behind ``res.constraints``, whose items are made on access.

    Step by step, it has a `Constraint` for the winning move or model against each other option.
    """

    def __init__(self, source: Source, spec: SearchSpec, search: Search) -> None:
        self._fits, self._rounds = _Fits(source, spec, search.plan), search.rounds

    @cached_property
    def _starts(self) -> Ints:
        return np.cumsum([0, *(round_.comparisons for round_ in self._rounds)])

    def __len__(self) -> int:
        return int(self._starts[-1])

    @overload
    def __getitem__(self, index: int) -> Constraint: ...
    @overload
    def __getitem__(self, index: slice) -> list[Constraint]: ...
    def __getitem__(self, index: int | slice) -> Constraint | list[Constraint]:
        if isinstance(index, slice):
            return [self[i] for i in range(len(self))[index]]
        index = range(len(self))[index]
        number = int(np.searchsorted(self._starts, index, side="right")) - 1
        round_ = self._rounds[number]
        position = index - int(self._starts[number])
        if isinstance(round_.source, SubsetTree):
            subsets = round_.source.subsets
            if position >= subsets.index(round_.outcome(round_.winner)):
                position += 1  # The winner is not compared with itself.
            return self._against_subset(round_, subsets[position])
        options = np.flatnonzero(round_.weights.available[0])
        losers = options[options != round_.winner]
        return self._between(round_, int(losers[position]))

    def flipped(self, here: Round, there: Round) -> Constraint | None:
        """Return the comparison that goes the other way at another response; None if none does.

        `here` and `there` record the same step of the search at two responses. The result says that
        the winner of `here` beats the winner of `there`, and is None if they are the same.
        """
        if not isinstance(here.source, SubsetTree):
            return None if here.winner == there.winner else self._between(here, there.winner)
        own, other = here.outcome(here.winner), there.outcome(there.winner)
        return None if np.array_equal(own, other) else self._against_subset(here, other)

    def _against_subset(self, round_: Round, loser: Bools) -> Constraint:
        """Return the comparison of the model that won a best-subset search with the model `loser`.

        `round_` is the record of that choice, and `loser` has a boolean for each candidate term.
        """
        assert isinstance(round_.source, SubsetTree)
        menu = round_.source.menu_of(np.array([round_.outcome(round_.winner), loser]))
        return self._between(
            replace(round_, weights=menu.weights, targets=menu.targets, winner=0), 1
        )

    def _between(self, round_: Round, loser: int) -> Constraint:
        """Return the constraint that the winner of the step `round_` beats its option `loser`."""
        terms, winner, table = self._fits.source.terms, round_.winner, round_.weights
        masks = round_.outcome(loser), round_.outcome(winner), round_.mask
        weights = (
            float(table.weight[0, loser]),
            -float(table.weight[0, winner]),
            float(table.base[0, loser] - table.base[0, winner]),
        )
        used = 3 if weights[2] else 2
        constraint = Constraint(
            round_.stage + 1,
            round_.step,
            option_name(terms, round_, winner),
            option_name(terms, round_, loser),
            terms.names_of(masks[1]),
            terms.names_of(masks[0]),
            float(table.offset[0, loser] - table.offset[0, winner]),
            weights[:used],
            masks[:used],
            self._fits,
        )
        ranking = None if table.ranking is None else table.ranking.between(loser, winner)
        if ranking is not None:
            return replace(constraint, offset=np.nan, _weights=(), _masks=masks, _ranking=ranking)
        plan = self._fits.plan
        if round_.term is None or plan is None or plan.shifts is None:
            return constraint
        assert isinstance(rule := plan.rules[0], Screen)
        gain, sign = rule.gains[round_.step - 1], 1.0 if winner else -1.0
        return replace(constraint, centre=gain.centre, _axes=gain.axes, _weights=(sign,), _masks=())

    def __repr__(self) -> str:
        return f"<{len(self):,} constraints from {len(self._rounds):,} rounds of comparisons>"

    def __getstate__(self) -> State:
        rounds = [dump_round(round_) for round_ in self._rounds]
        return versioned(fits=self._fits.state, rounds=rounds)

    def __setstate__(self, state: State) -> None:
        state = upgraded_object("constraints", state)
        self._fits = _Fits.load(state["fits"])
        self._rounds = [load_round(saved, self._fits.plan) for saved in state["rounds"]]
