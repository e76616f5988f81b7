"""Count the cautions and refusals of many runs, and warn once of each kind."""

import re
from collections import Counter
from collections.abc import Iterable

from ..messages import warn

_FIGURE = re.compile(r"\d[\d,.]*(e[-+]?\d+)?")
_OPENING_WORDS = 5


def _kind(message: str) -> tuple[str, ...]:
    """A message opens with what is wrong. Its figures, and the names further on, vary by run."""
    return tuple(_FIGURE.sub("#", message).split()[:_OPENING_WORDS])


class Tally:
    def __init__(self) -> None:
        self._runs: Counter[tuple[str, ...]] = Counter()
        self._first: dict[tuple[str, ...], str] = {}
        self._varied: set[tuple[str, ...]] = set()

    def add(self, messages: Iterable[str]) -> None:
        """Count the messages of one run."""
        for kind, message in {_kind(message): message for message in messages}.items():
            self._runs[kind] += 1
            if self._first.setdefault(kind, message) != message:
                self._varied.add(kind)

    def warn(self, reps: int, consequence: str = "") -> None:
        for kind, count in self._runs.items():
            note = " (The details are those of the first such run.)" if kind in self._varied else ""
            warn(f"In {count:,} of {reps:,} runs{consequence}: {self._first[kind]}{note}")
