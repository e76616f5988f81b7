"""Silence warnings in one thread, and leave the process's warning filters as they were.

``warnings.catch_warnings`` swaps one list that all threads share. While it lasts it hides the
warnings of other threads, and two that overlap leave each other's filters behind. So `quiet` uses
a filter that matches only in its own thread. pandas and statsmodels do call ``catch_warnings``,
and two such blocks that overlap can write even into the original list. So when public calls have
overlapped, the last one to end puts the filters back as they were. Of those added meanwhile, only
the ones for this package's own warnings are surely the user's, and stay.
"""

import inspect
import threading
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, TypeVar, cast

from .messages import SelectiveWarning

_Public = TypeVar("_Public", bound=Callable[..., Any])
_CALLED_BY_PYTHON = ("__init__", "__getstate__", "__setstate__", "_repr_html_")
_silenced: ContextVar[tuple[type[Warning], ...]] = ContextVar("silenced", default=())


class _MatchesIfSilenced(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return issubclass(category, _silenced.get())


class _Silenced(Warning, metaclass=_MatchesIfSilenced):
    """In a filter, it stands for the categories that the current thread has silenced."""


class _Calls:
    """The public calls that are under way. Each is a ``with`` block on the one instance."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._depths: Counter[int] = Counter()
        self._list: Sequence[Any] = []
        self._before: list[Any] = []
        self._overlapped = False

    def __enter__(self) -> None:
        with self._lock:
            if not self._depths:
                self._list, self._before = warnings.filters, list(warnings.filters)
                self._overlapped = False
            self._depths[threading.get_ident()] += 1
            self._overlapped |= len(self._depths) > 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._depths -= Counter([threading.get_ident()])
            if self._depths:
                return
            filters = cast(list[Any], warnings.filters)
            if self._overlapped:
                added = [entry for entry in self._list if entry not in self._before]
                users = [entry for entry in added if issubclass(entry[2], SelectiveWarning)]
                filters[:] = users + self._before
            if any(entry[2] is _Silenced for entry in filters):
                filters[:] = [entry for entry in filters if entry[2] is not _Silenced]


public_call = _Calls()


def keeps_filters(public: _Public) -> _Public:
    """Decorate a function, or a class's public members, to leave the warning filters intact.

    Each call then runs inside `public_call`, which clears up when the last call has ended.
    """
    if isinstance(public, type):
        for name, member in list(vars(public).items()):
            if name.startswith("_") and name not in _CALLED_BY_PYTHON:
                continue
            if inspect.isfunction(member):
                setattr(public, name, keeps_filters(member))
            elif isinstance(member, property) and member.fget is not None:
                setattr(public, name, member.getter(keeps_filters(member.fget)))
        return public

    @wraps(public)
    def call(*args: Any, **kwargs: Any) -> Any:
        with public_call:
            return public(*args, **kwargs)

    return cast(_Public, call)


@contextmanager
def quiet(category: type[Warning] = Warning) -> Iterator[None]:
    """Ignore the warnings of this category that the current thread gives within the block."""
    with public_call:
        warnings.simplefilter("ignore", _Silenced)
        token = _silenced.set((*_silenced.get(), category))
        try:
            yield
        finally:
            _silenced.reset(token)
