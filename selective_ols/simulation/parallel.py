"""Share the runs of a simulation among joblib's workers."""

from collections.abc import Iterable
from itertools import chain

from ..messages import require
from ..sources.registry import load_search
from ..storage.design_state import State
from .study import Outcome, Study

_RUNS_PER_TASK = 25


def in_parallel(study: Study, saved: State, reps: int, n_jobs: int | None) -> Iterable[Outcome]:
    joblib = require("joblib", "simulate with n_jobs other than 1", "parallel")
    try:
        parallel = joblib.Parallel(n_jobs, return_as="generator")
    except ValueError:  # This backend cannot hand results back as they come.
        parallel = joblib.Parallel(n_jobs)
    tasks = (range(i, min(i + _RUNS_PER_TASK, reps)) for i in range(0, reps, _RUNS_PER_TASK))
    return chain.from_iterable(
        parallel(joblib.delayed(_task)(study, saved, runs) for runs in tasks)
    )


def _task(study: Study, saved: State, runs: range) -> list[Outcome]:
    return list(study.runs(*load_search(saved), runs))
