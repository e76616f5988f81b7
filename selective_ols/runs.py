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
    """A way to repeat a search, on simulated outcomes or on resampled rows.

    A *job* says which repetition to do, such as its number or its rows, and a *run* is its outcome.
    A study is sent to each worker, and so holds all that one needs beside the data and the search.
    """

    @abstractmethod
    def runs(self, source: Source, spec: SearchSpec, jobs: Sequence[_Job]) -> Iterable[_Run]:
        """Repeat the search `spec` on the data `source` for each job, and give each outcome.

        This method is abstract. A subclass times each run on its own, within
        ``reporting(False, apart=True)``, so that many quick runs give no warning of slow work.
        """

    def spread(
        self,
        source: Source,
        spec: SearchSpec,
        jobs: Sequence[_Job],
        n_jobs: int | None,
        caller: str,
    ) -> Iterable[_Run]:
        """Return what `runs` gives for the `jobs`, in order, from joblib unless `n_jobs` is 1.

        `caller` names the public function, for the error if joblib is missing.
        """
        if n_jobs == 1:
            return self.runs(source, spec, jobs)
        saved, firsts = dump_search(source, spec), range(0, len(jobs), _RUNS_PER_TASK)
        tasks = ((self, saved, jobs[first : first + _RUNS_PER_TASK]) for first in firsts)
        return chain.from_iterable(as_they_come(_task, tasks, n_jobs, caller))


def _task(study: Study[_Job, _Run], saved: State, jobs: Sequence[_Job]) -> list[_Run]:
    return list(study.runs(*load_search(saved), jobs))


def refusal_of(error: Exception) -> Caution:
    """Return an error's message as a `Caution`, whose code is the file and line that raised it.

    `Tally` then counts errors of one kind together, even if their wording differs.
    """
    # An error has no code, but each kind is raised in one place.
    place = traceback.extract_tb(error.__traceback__)[-1]
    return Caution(f"{place.filename}:{place.lineno}", str(error))


class Tally:
    """Counts the runs that gave each kind of warning (`Caution.code`), and keeps its first text."""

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
        """Return a sentence for each kind of warning, such as "In 3 of 200 runs: <its first text>".

        `total` is the number of all runs, and `runs` is the wording that follows that number.
        """
        notes = dict.fromkeys(self._varied, " (The details are those of the first such run.)")
        return [
            f"In {count:,} of {total:,} {runs}: {self._first[code]}{notes.get(code, '')}"
            for code, count in self._runs.items()
        ]
