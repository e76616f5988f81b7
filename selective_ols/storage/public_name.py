"""Pickle an object under its class's public name, wherever that class's code lives.

Setting ``__module__`` would do the same, but Python's tools could then not find the source.
"""

import copyreg
import importlib
from collections.abc import Callable
from typing import Any, SupportsIndex, TypeVar

_PACKAGE = __name__.partition(".")[0]
_Self = TypeVar("_Self", bound="SavedByPublicName")


class _Call:
    """An object that is unpickled as the value of ``function(*arguments)``."""

    def __init__(self, function: Callable[..., object], *arguments: object) -> None:
        self._reduced = function, arguments

    def __reduce__(self) -> tuple[object, ...]:
        return self._reduced


class SavedByPublicName:
    """A base that pickles a class as ``selective_ols.Name``, so that its module can move.

    A subclass must have ``__getstate__`` and ``__setstate__``, which copying uses too. One that the
    package does not export is pickled under its own module, as usual.
    """

    __getstate__: Any
    __setstate__: Any

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[object, ...]:
        kind: object = type(self)
        name = type(self).__name__
        if getattr(importlib.import_module(_PACKAGE), name, None) is kind:
            kind = _Call(getattr, _Call(importlib.import_module, _PACKAGE), name)
        return vars(copyreg)["_reconstructor"], (kind, object, None), self.__getstate__()

    def __copy__(self: _Self) -> _Self:
        twin = object.__new__(type(self))
        twin.__setstate__(self.__getstate__())
        return twin
