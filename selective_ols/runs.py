"""Repeat a search many times, here or on workers, and count what goes wrong.

`simulate` and `validate` both run a `Study`. Each run depends on its own job alone, so the split
into tasks cannot change a result.
"""

import traceback
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Generic, TypeVar

from .aliases import State
from .messages import Caution
from .progress import as_they_come
from .reduced_problem.specification import SearchSpec
from .sources.base import Source
from .sources.registry import dump_search, load_search

_RUNS_PER_TASK = 25
_Job = TypeVar("_Job")
_Run = TypeVar("_Run")


class Study(ABC, Generic[_Job, _Run]):
    """All that a worker needs beside the search, which travels as plain data."""

    @abstractmethod
    def runs(self, source: Source, spec: SearchSpec, jobs: Sequence[_Job]) -> Iterable[_Run]:
        """Do a run for each job, each as a request of its own."""

    def spread(
        self,
        source: Source,
        spec: SearchSpec,
        jobs: Sequence[_Job],
        n_jobs: int | None,
        caller: str,
    ) -> Iterable[_Run]:
        """Return the runs of `jobs` in order, from joblib's workers unless `n_jobs` is 1."""
        if n_jobs == 1:
            return self.runs(source, spec, jobs)
        saved, firsts = dump_search(source, spec), range(0, len(jobs), _RUNS_PER_TASK)
        tasks = ((self, saved, jobs[first : first + _RUNS_PER_TASK]) for first in firsts)
        return chain.from_iterable(as_they_come(_task, tasks, n_jobs, caller))


def _task(study: Study[_Job, _Run], saved: State, jobs: Sequence[_Job]) -> list[_Run]:
    return list(study.runs(*load_search(saved), jobs))


def refusal_of(error: Exception) -> Caution:
    """Return an error's message, under a code that is the same for all errors of its kind."""
    # An error has no code, but each kind is raised in one place.
    place = traceback.extract_tb(error.__traceback__)[-1]
    return Caution(f"{place.filename}:{place.lineno}", str(error))


class Tally:
    """Counts the runs in which each kind of caution came up, and keeps its first wording."""

    def __init__(self) -> None:
        self._runs: Counter[str] = Counter()
        self._first: dict[str, str] = {}
        self._varied: set[str] = set()

    def add(self, cautions: Iterable[Caution]) -> None:
        """Count the cautions of one run."""
        for code, message in dict(cautions).items():
            self._runs[code] += 1
            if self._first.setdefault(code, message) != message:
                self._varied.add(code)

    def sentences(self, total: int, runs: str = "runs") -> list[str]:
        """Say of each kind "In 3 of `total` `runs`", and then its message."""
        notes = dict.fromkeys(self._varied, " (The details are those of the first such run.)")
        return [
            f"In {count:,} of {total:,} {runs}: {self._first[code]}{notes.get(code, '')}"
            for code, count in self._runs.items()
        ]
