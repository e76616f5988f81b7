"""Estimates, intervals and p-values as text, with as many digits as tell them apart."""

import math
from collections.abc import Sequence


def pvalue_text(value: float) -> str:
    """Write a p-value as journals do, to three decimals; a missing one is empty."""
    if math.isnan(value):
        return ""
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def number_texts(values: Sequence[float], digits: int | None = None) -> list[str]:
    """Write an estimate and its interval's ends, exact to two digits of the interval's length.

    So no ratio reads 1.00 (1.00, 1.00).
    """
    if digits is not None:
        return [f"{value:.{digits}f}" if abs(value) < 1e6 else f"{value:.2e}" for value in values]
    finite = [value for value in values if math.isfinite(value)]
    length = max(finite, default=0) - min(finite, default=0)
    place = math.floor(math.log10(length or 1)) - 1
    return [_number(value, place) for value in values]


def _number(value: float, place: int) -> str:
    """Write text that is exact to 10 ** `place` at least, and shows 0 only for 0."""
    if value == 0 or not math.isfinite(value):
        return f"{value:g}"
    size = math.floor(math.log10(abs(value)))
    if -4 <= size < 6:
        return f"{value:.{max(2, -place, -size)}f}"
    return f"{value:.{max(2, min(size - place, 6))}e}"


def significant(value: float) -> str:
    """Write a number to three significant digits, without an exponent if it is of usual size."""
    if value == 0 or not math.isfinite(value):
        return f"{value:g}"
    return _number(value, math.floor(math.log10(abs(value))) - 2)
