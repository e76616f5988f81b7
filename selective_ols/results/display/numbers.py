"""Estimates, intervals and p-values as text, with as many digits as tell them apart."""

import math
from collections.abc import Sequence


def pvalue_text(value: float) -> str:
    """Return a p-value as journals print it: to three decimals, or "<0.001". NaN gives ""."""
    if math.isnan(value):
        return ""
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def number_texts(values: Sequence[float], digits: int | None = None) -> list[str]:
    """Return a text for each of `values`, such as an estimate and the two ends of its interval.

    By default they are exact to two significant digits of their range, so that no ratio reads 1.00
    (1.00, 1.00). `digits` fixes the number of decimals instead, for values below a million.
    """
    if digits is not None:
        return [f"{value:.{digits}f}" if abs(value) < 1e6 else f"{value:.2e}" for value in values]
    finite = [value for value in values if math.isfinite(value)]
    length = max(finite, default=0) - min(finite, default=0)
    place = math.floor(math.log10(length or 1)) - 1
    return [_number(value, place) for value in values]


def _number(value: float, place: int) -> str:
    """Return `value` as text, with enough digits to reach 10 ** `place`, and to show it is not 0.

    Below 1e-4 and from 1e6 on it has an exponent, with at most six decimals. A finite value other
    than 0 has at least two decimals.
    """
    if value == 0 or not math.isfinite(value):
        return f"{value:g}"
    size = math.floor(math.log10(abs(value)))
    if -4 <= size < 6:
        return f"{value:.{max(2, -place, -size)}f}"
    return f"{value:.{max(2, min(size - place, 6))}e}"


def significant(value: float) -> str:
    """Return `value` as text, with at least three significant digits and two decimals.

    It has an exponent only below 1e-4 and from 1e6 on. Zero is "0".
    """
    if value == 0 or not math.isfinite(value):
        return f"{value:g}"
    return _number(value, math.floor(math.log10(abs(value))) - 2)
