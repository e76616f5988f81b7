"""Tell the user about work that turns out to be slow.

Public calls open `reporting`, and long loops at any depth call `tick`. A tick looks at
the clock. After `QUIET_SECONDS` it shows the progress, if somebody is watching.

Work that some option could shorten says so first, with `blame`. From then on its request
is timed, and the first tick after `LONG_SECONDS` warns, watched or not. Work that is just
as long as the user asked for, such as the runs of a simulation, only ticks.
"""

import math
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from .messages import require, warn

LONG_SECONDS = 10.0
QUIET_SECONDS = 2.0
_REFRESH_SECONDS = 0.2
_Result = TypeVar("_Result")


class _Display:
    """A line of progress on stderr, by tqdm if installed, that appears after `QUIET_SECONDS`."""

    def __init__(self, enabled: bool) -> None:
        self._enabled = enabled
        self._began = time.monotonic()
        self._due = self._began + QUIET_SECONDS
        self._bar: Any = None
        self._width = 0

    def show(self, task: str, done: int, total: int | None) -> None:
        """Show that `done` of the `total` steps of `task` are finished, if an update is due."""
        now = time.monotonic()
        if not self._enabled or now < self._due:
            return
        self._due = now + _REFRESH_SECONDS
        count = f"{done:,}" if total is None else f"{done:,} of {total:,}"
        text = f"selective_ols: {task} {count} [{now - self._began:.0f} s]"
        try:
            from tqdm import tqdm
        except ImportError:
            self._width = max(self._width, len(text))
            print("\r" + text.ljust(self._width), end="", file=sys.stderr, flush=True)
            return
        if self._bar is None:
            self._bar = tqdm(leave=False, file=sys.stderr, bar_format="{desc}")
        self._bar.bar_format = "{desc} |{bar}|" if total else "{desc}"
        self._bar.total = total
        self._bar.n = done
        self._bar.set_description_str(text)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        elif self._width:
            print("\r" + " " * self._width + "\r", end="", file=sys.stderr, flush=True)


class _Request:
    """The clock of one public call and the calls that it makes. It warns once if they are slow."""

    def __init__(self) -> None:
        self._deadline = math.inf
        self._advice = ""
        self._warned = False

    def blame(self, cause: str, remedy: str) -> None:
        self._deadline = min(self._deadline, time.monotonic() + LONG_SECONDS)
        self._advice = f"{cause} Quicker: {remedy}"

    def warn_if_long(self) -> None:
        if not self._warned and time.monotonic() > self._deadline:
            self._warned = True
            warn(
                f"This is taking long, and goes on. {self._advice}; a stricter criterion or "
                "level, so that fewer terms are selected; or leaving out a term of many columns."
            )


_request: ContextVar[_Request | None] = ContextVar("request", default=None)
_current: ContextVar[_Display | None] = ContextVar("progress", default=None)


def _watched() -> bool:
    """Return whether somebody would see progress: in a notebook, or on a terminal."""
    if "ipykernel" in sys.modules:
        return True
    return hasattr(sys.stderr, "isatty") and sys.stderr.isatty()


@contextmanager
def reporting(enabled: bool, apart: bool = False) -> Iterator[None]:
    """Show the progress that `tick` reports inside this block, if `enabled`, and time the work.

    Progress appears only on a terminal or in a notebook. The time decides when to warn of slow
    work: see `blame`. A nested block shares the clock of the block around it, unless `apart` gives
    it one of its own.
    """
    request = _request.get()
    if request is None or apart:
        request = _Request()
    token = _request.set(request)
    try:
        with _displaying(enabled):
            yield
    finally:
        _request.reset(token)


def blame(cause: str, remedy: str) -> None:
    """Record why the work that follows may be long, and which option would shorten it.

    `cause` is a sentence, and `remedy` a phrase such as "max_steps=". The first call starts the
    clock of the `reporting` block around it, and the first `tick` after `LONG_SECONDS` warns with
    the latest cause and remedy. Outside such a block this does nothing.
    """
    if (request := _request.get()) is not None:
        request.blame(cause, remedy)


@contextmanager
def _displaying(enabled: bool) -> Iterator[None]:
    """Let the ticks inside this block show. Nested blocks share one display."""
    if enabled and _current.get() is not None:
        yield
        return
    display = _Display(enabled and _watched())
    token = _current.set(display)
    try:
        yield
    finally:
        _current.reset(token)
        display.close()


def tick(task: str, done: int, total: int | None = None) -> None:
    """Report that `done` of the `total` steps of `task`, such as "reducing row", are finished.

    This updates any progress display, and warns once if `LONG_SECONDS` have passed since `blame`
    was first called. Outside a `reporting` block it does nothing.
    """
    if (request := _request.get()) is not None:
        request.warn_if_long()
    if (display := _current.get()) is not None:
        display.show(task, done, total)


def as_they_come(
    work: Callable[..., _Result], tasks: Iterable[Iterable[object]], n_jobs: int | None, caller: str
) -> Iterable[_Result]:
    """Run `work` on each task's arguments through joblib, and yield the results in order.

    `caller` names the public function, for the error if joblib is missing.
    """
    joblib = require("joblib", f"{caller} with n_jobs other than 1", "parallel")
    try:
        parallel = joblib.Parallel(n_jobs, return_as="generator")
    except ValueError:  # This backend cannot hand results back as they come.
        parallel = joblib.Parallel(n_jobs)
    return parallel(joblib.delayed(work)(*arguments) for arguments in tasks)
