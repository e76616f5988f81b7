"""Warning classes, and helpers for wording errors and checking arguments."""

import difflib
import importlib
import inspect
import math
import numbers
import warnings
from collections.abc import Iterable, Sequence
from types import ModuleType
from typing import Any, NamedTuple


class SelectiveWarning(UserWarning):
    """Base class of every warning that this package gives."""


class NaiveInferenceWarning(SelectiveWarning):
    """The value asked for has no selective version, and ignores the search."""


class DataWarning(SelectiveWarning):
    """Something in the data was left out, or looks like a mistake."""


class Unavailable(AttributeError, ValueError):
    """A member has no meaning for this kind of result, or needs something that it does not hold.

    As an AttributeError it makes ``hasattr`` false. As a ValueError it is caught like bad input.
    """


class Caution(NamedTuple):
    """A warning on a result. Its `code` is the same whenever its kind recurs, unlike its `text`."""

    code: str
    text: str


def frames_to_user() -> int:
    """Return how many stack frames lie from the calling function up to the user's code.

    The count is 1 if the user called that function directly. The user's code is the first frame
    outside this package, ``functools`` and ``contextlib``.
    """
    frame, count = inspect.currentframe(), -1
    ours = __package__, "functools", "contextlib"
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in ours:
        frame, count = frame.f_back, count + 1
    return count


def warn(message: str, category: type[Warning] = SelectiveWarning) -> None:
    """Warn at the first line outside this package."""
    warnings.warn(message, category, stacklevel=frames_to_user() + 1)


def listing(names: Iterable[object], most: int = 12) -> str:
    """Join names with commas. After the first `most`, the rest become a count: "and 3 more"."""
    texts = [str(name) for name in names]
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def suggestion(name: object, known: Iterable[object]) -> str:
    """Return a sentence that proposes the `known` name nearest to `name`, or lists them all."""
    by_key = {str(candidate).lower(): candidate for candidate in known}
    nearest = difflib.get_close_matches(str(name).lower(), by_key, n=1)
    if nearest:
        return f"Did you mean {by_key[nearest[0]]!r}?"
    return f"Choose from: {listing(by_key.values()) or '(none)'}."


def check_choice(argument: str, value: object, choices: Sequence[str]) -> str:
    """Return `value` in lower case if that is one of `choices`, and otherwise raise ValueError.

    `argument` is the name of the user's argument, for the message.
    """
    if not isinstance(value, str) or value.lower() not in choices:
        raise ValueError(
            f"{argument}={value!r} is unknown. Use one of {', '.join(map(repr, choices))}."
        )
    return value.lower()


def check_number(
    argument: str, value: Any, low: float = 0, high: float = math.inf, *, closed: bool = False
) -> float:
    """Return `value` as a float if it is finite and between `low` and `high`.

    The limits themselves are allowed only if `closed`. Any other value raises a ValueError that
    calls it by the name `argument`.
    """
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if real and math.isfinite(value) and (low < value < high or closed and value in (low, high)):
        return float(value)
    if math.isinf(high):
        limits = f"of at least {low:g}" if closed else f"above {low:g}"
    else:
        limits = f"from {low:g} to {high:g}" if closed else f"between {low:g} and {high:g}"
    raise ValueError(f"{argument} must be a finite number {limits}, not {value!r}.")


def check_count(argument: str, value: object, low: int = 0) -> int:
    """Return `value` as an int if it is an integer of at least `low`.

    Any other value, such as 2.0 or True, raises a ValueError that calls it by the name `argument`.
    """
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or int(value) < low:
        raise ValueError(f"{argument} must be a whole number of at least {low}, not {value!r}.")
    return int(value)


def require(module: str, purpose: str, extra: str, package: str | None = None) -> ModuleType:
    """Import and return the optional dependency `module`, or raise an ImportError with advice.

    The message says that `purpose` needs `package`, the name to give to pip, which by default is
    the first part of `module`. `extra` names the extra of selective_ols that installs it.
    """
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = package or module.split(".")[0]
        raise ImportError(
            f"{purpose} needs {package}. Run `pip install {package}`, "
            f"or install selective_ols with its [{extra}] extra."
        ) from error
