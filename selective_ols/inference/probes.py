"""What a selector has answered at points of lines, so that it need not be asked again.

A *probe* is one call of the selector, at the response ``y + position * step``.
Shapes: a step or a move is (coordinates,), and a model is a mask over the terms.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from itertools import pairwise
from typing import Protocol

import numpy as np

from ..aliases import Bools, Floats, Ints, State
from ..progress import reporting, tick

_SAME_LINE = 1e-9
_REPEATED_EDGES = 6


class Selector(Protocol):
    """A user's selection procedure, which can be run again on a changed response or on other rows.

    A model is a boolean for each term.
    """

    def observed(self) -> Bools:
        """Return the model that is selected for the observed response."""

    def models(self, moves: Iterable[Floats], in_parallel: bool) -> Iterable[Bools]:
        """Give the model that is selected when each of the `moves` is added to the response.

        A move is in the orthonormal basis that stands in for the rows. `in_parallel` allows the
        calls to be shared among workers.
        """

    def on_rows(self) -> Callable[[Ints], Bools]:
        """Return a function that runs the selector on a resample, given its row numbers."""

    def warn_if_long(self, lines: int) -> None:
        """Warn if the calls that are needed to test `lines` more estimates will take long."""


class Probes:
    """A cache of the models that a user's `selector` chose at responses ``y + position * step``.

    Each call is a *probe*, and each step defines a *line*. A loaded copy has no `selector`. `rules`
    numbers the rules that chose the positions. A loaded copy must follow the same ones, since it
    has no answers elsewhere. Release 0.4.0 followed the first, and saved no number.
    """

    def __init__(self, selector: Selector | None) -> None:
        self.selector = selector
        self.rules = 2
        self._steps: list[Floats] = []
        self._found: list[dict[float, Bools]] = []
        self._is_open = self._is_confirmed = self._is_steady = False

    @cached_property
    def selected(self) -> Bools:
        return self._live_selector().observed()

    @property
    def never_changed(self) -> bool:
        """Whether every probe so far has given the selected model."""
        models = (model for found in self._found for model in found.values())
        return all(np.array_equal(model, self.selected) for model in models)

    def _live_selector(self) -> Selector:
        if self.selector is None:
            raise ValueError(
                "This needs new probes, but the selector is not kept by saving, copying or "
                "remove_data(). Fit again with from_selector, and make this request before any "
                "of these: its probes are then kept."
            )
        return self.selector

    def locate(self, step: Floats) -> tuple[int, int]:
        """Return the number of the line ``y + position * step``, and a sign for its positions.

        The sign is -1 if the line was stored with the opposite step, and otherwise 1. A line is
        added if none matches to within rounding.
        """
        known = np.reshape(self._steps, (-1, len(step)))
        for sense in (1, -1):
            distances = np.linalg.norm(known - sense * step, axis=1)
            same = np.flatnonzero(distances <= _SAME_LINE * np.linalg.norm(step))
            if len(same):
                return int(same[0]), sense
        self._steps.append(step)
        self._found.append({0.0: self.selected})
        return len(known), 1

    @contextmanager
    def request(self) -> Iterator[None]:
        """Open a block of calls that serve one answer, in which `confirm` checks only once.

        The selector is taken to stay the same within the block. Blocks may be nested.
        """
        was_open = self._is_open
        self._is_open, self._is_confirmed = True, was_open and self._is_confirmed
        try:
            with reporting(True, apart=True):  # The advice for our own searches does not apply.
                yield
        finally:
            self._is_open = was_open

    def confirm(self) -> None:
        """Raise ValueError unless the selector still gives the selected model, once a request.

        A user's function may read variables that have changed since the last request.
        """
        if not self._is_confirmed:
            self._require_same(self._live_selector().observed(), self.selected)
            self._is_confirmed = True

    def models(self, lines: Ints, positions: Floats) -> Bools:
        """Return the selected terms, (pairs, terms), at each ``y + position * step``.

        `lines` holds the number of each pair's step, from `locate`. The selector is called only for
        the pairs that are new.
        """
        wanted = list(zip(lines.tolist(), positions.tolist(), strict=True))
        new = [(line, at) for line, at in dict.fromkeys(wanted) if at not in self._found[line]]
        if new:
            self.confirm()
            untouched = {line for line, _ in new if len(self._found[line]) == 1}
            self._live_selector().warn_if_long(len(untouched))
            done = sum(len(found) - 1 for found in self._found)
            for i, ((line, at), model) in enumerate(self._ask(new, in_parallel=True), 1):
                self._found[line][at] = model
                tick("probing the selector, call", done + i)
        return np.array([self._found[line][at] for line, at in wanted])

    def _ask(
        self, places: list[tuple[int, float]], in_parallel: bool
    ) -> Iterator[tuple[tuple[int, float], Bools]]:
        """Call the selector at `places`, pairs of a line and a position; give each its model."""
        moves = (at * self._steps[line] for line, at in places)
        return zip(places, self._live_selector().models(moves, in_parallel), strict=True)

    def check_steady(self) -> None:
        """Repeat the calls closest to a change of model, and raise ValueError if any differs.

        Elsewhere, a random selector often agrees with itself.
        """
        if self._is_steady:
            return
        edges = sorted(
            (hi - lo, line, lo, hi)
            for line, found in enumerate(self._found)
            for lo, hi in pairwise(sorted(found))
            if not np.array_equal(found[lo], found[hi])
        )
        places = [(line, at) for _, line, *ends in edges[:_REPEATED_EDGES] for at in ends]
        # A worker would get a copy of any generator, in the same state every time.
        for (line, at), model in list(self._ask(places, in_parallel=False)):
            self._require_same(model, self._found[line][at])
        self._is_steady = True

    @staticmethod
    def _require_same(model: Bools, earlier: Bools) -> None:
        if not np.array_equal(model, earlier):
            raise ValueError(
                "The selector gave two different answers for the same data. Set random_state to a "
                "whole number in every part of it, any shuffled cross-validation included. A "
                "function must seed its generator anew in each call, and must not read variables "
                "that change."
            )

    def state(self) -> State:
        lines = [
            {"step": step, "positions": np.array([*found]), "models": np.array([*found.values()])}
            for step, found in zip(self._steps, self._found, strict=True)
        ]
        return {"selected": self.selected, "lines": lines, "rules": self.rules}

    @classmethod
    def from_state(cls, state: State) -> "Probes":
        probes = cls(None)
        probes.selected = state["selected"]
        probes.rules = state.get("rules", 1)
        for line in state["lines"]:
            probes._steps.append(line["step"])
            probes._found.append(dict(zip(line["positions"].tolist(), line["models"], strict=True)))
        return probes
