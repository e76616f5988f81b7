"""Progress display for work that turns out to be slow.

Public calls open `reporting`; loops at any depth call `tick`. Nothing shows
for the first seconds, or when nobody is watching.
"""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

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


_current: ContextVar[_Display | None] = ContextVar("progress", default=None)


def _watched() -> bool:
    return "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", bool)())


@contextmanager
def reporting(enabled: bool) -> Iterator[None]:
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
