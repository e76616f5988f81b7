"""Errors for fits whose numbers would look right and be wrong."""

from typing import Any

import numpy as np

from .arrays import Bools, Floats
from .design.design import Design
from .messages import listing
from .selection.linalg import factor, orthonormal, reject

_RSS_TOLERANCE = 1e-4
_ROUNDING = 1e-13
_REAL_SIGNAL = 25.0
"""A squared t value that a direction of mere rounding error would not reach."""


def giveaways(design: Design, columns: Floats, y: Floats, model: Bools) -> str:
    """A sentence on the few terms of `model` that fit the reduced response `y` exactly."""
    widths = np.diff(design.starts)
    owner = np.repeat(np.arange(len(widths)), widths)
    first = int((model & design.intercept).any())
    # Narrow terms go first, or a factor of many levels would take the blame.
    order = [
        i for i in np.argsort(widths[owner], kind="stable") if (model & ~design.intercept)[owner[i]]
    ]
    unit, owner, y = columns[first:, order], owner[order], y[first:]
    unit = unit / np.maximum(np.linalg.norm(unit, axis=0), 1e-300)

    def fits(terms: Any) -> bool:
        residual = reject(y, orthonormal(unit[:, np.isin(owner, terms)]))
        return bool(np.linalg.norm(residual) <= 1e-6 * np.linalg.norm(y))

    basis, triangle, pivots = factor(unit)
    shares = np.abs(np.linalg.solve(triangle[:, : len(triangle)], basis.T @ y))
    needed = list(np.unique(owner[pivots[: len(shares)][shares > 1e-7 * np.linalg.norm(y)]]))
    for term in sorted(needed, key=lambda t: -widths[t])[:30]:
        if fits(rest := [other for other in needed if other != term]):
            needed = rest
    names = [design.names[term] for term in needed] or ["the intercept"]
    return (
        f"{listing(names)} {'gives' if len(names) == 1 else 'together give'} the response away. "
        f"Leave out what it was computed from, for example with '- {names[-1]}'."
    )


def check_agreement(analysis: Any, plain_ssr: float) -> None:
    """Refuse a fit unless the search and the plain fit see the same models."""
    search, model, coding = analysis.search, analysis.model, analysis.coding
    floor = _ROUNDING * float(np.linalg.norm(analysis.y))
    pairs = [(analysis.rss, plain_ssr)]
    last = search.rounds[-1] if search.rounds else None
    if last is not None and np.array_equal(last.outcome(last.winner), search.selected):
        pairs.append((last.new_rss, analysis.space.fit(search.selected, search.y)[0]))
        rank = int(last.weights.ranks[0, last.winner])
    else:
        rank = analysis.rank
    for one, other in pairs:
        if not abs(abs(one) ** 0.5 - other**0.5) <= _RSS_TOLERANCE / 2 * other**0.5 + floor:
            _refuse(f"the selected model an RSS of {one:.6g} or {other:.6g}", model, coding)
    if rank != analysis.rank:
        _refuse(f"the selected model a rank of {rank} or {analysis.rank}", model, coding)

    # Both can also agree on a rank that is too low, and miss a direction that matters.
    models = [(model, coding, analysis.rss, analysis.df_resid)]
    if analysis.full_df > 0 and analysis.may_be_aliased:
        models.append((analysis.full, analysis.full_coding, analysis.full_rss, analysis.full_df))
    for model, coding, rss, df in models:
        overlooked = model.overlooked(analysis.y)
        if overlooked > _REAL_SIGNAL * max(rss - overlooked, floor**2) / df:
            _refuse(f"one model an RSS of {rss - overlooked:.6g} or {rss:.6g}", model, coding)


def _refuse(what: str, model: Any, coding: Any) -> None:
    names = np.array(coding.names, dtype=object)[model.nearly_dependent()]
    raise ValueError(
        f"The search and the final fit cannot agree: rounding gives {what}. These columns are "
        f"almost linear combinations of each other: {listing(names)}. Use centred variables in "
        "powers and products, as in I(center(x)**2), use a spline, or leave one of them out."
    )
