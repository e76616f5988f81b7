"""Tell the user about work that turns out to be slow.

Public calls open `reporting`. Loops at any depth call `tick` for a progress display,
which shows only after some seconds and if somebody is watching. They also call
`spend` with a count of their work, and a request that passes `LONG_WORK` gets one
warning, watched or not. Work is counted, not timed, so it is the same on any machine.
"""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from .messages import warn

LONG_WORK = 150_000_000
"""Five to ten seconds. A unit is about one number's way through a few array operations."""
FLOP = 1e-3
BATCH_WORK = 5_000
"""The work of one floating-point operation in a matrix product, and of setting up any batch."""

QUIET_SECONDS = 2.0
_REFRESH_SECONDS = 0.2


class _Display:
    def __init__(self, enabled: bool) -> None:
        self._enabled = enabled
        self._began = time.monotonic()
        self._due = self._began + QUIET_SECONDS
        self._bar: Any = None
        self._width = 0

    def show(self, task: str, done: int, total: int | None) -> None:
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
        self._bar.total, self._bar.n = total, done
        self._bar.set_description_str(text)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        elif self._width:
            print("\r" + " " * self._width + "\r", end="", file=sys.stderr, flush=True)


@dataclass
class _Request:
    work: float = 0.0
    cause: str = "The design is large."
    remedy: str = "max_steps="
    warned: bool = False


_request: ContextVar[_Request | None] = ContextVar("request", default=None)
_current: ContextVar[_Display | None] = ContextVar("progress", default=None)


def _watched() -> bool:
    return "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", bool)())


@contextmanager
def reporting(enabled: bool, apart: bool = False) -> Iterator[None]:
    """Show the ticks inside this block, and count its work with the request around it.

    With `apart`, or with none around it, the block is a request of its own.
    """
    token = _request.set(_Request() if apart else _request.get() or _Request())
    try:
        with _displaying(enabled):
            yield
    finally:
        _request.reset(token)


def blame(cause: str, remedy: str) -> None:
    """Say why the work that follows may be long, and which option would shorten it."""
    if (request := _request.get()) is not None:
        request.cause, request.remedy = cause, remedy


def spend(work: float) -> None:
    """Count work, and warn once when a request has clearly become long."""
    if (request := _request.get()) is None:
        return
    request.work += work
    if request.work > LONG_WORK and not request.warned:
        request.warned = True
        warn(
            f"This is taking long, and goes on. {request.cause} Quicker: {request.remedy}; a "
            "stricter criterion such as 'bic' or 'ebic'; or leaving out a term of many columns."
        )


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
    """Report how far `task` has come."""
    display = _current.get()
    if display is not None:
        display.show(task, done, total)
