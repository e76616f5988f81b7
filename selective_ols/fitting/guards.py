"""Errors for fits whose numbers would look right and be wrong."""

from typing import Any

import numpy as np

from ..arrays import Bools
from ..design.coding import Coding
from ..inference.least_squares import LeastSquares
from ..messages import listing
from ..selection.linalg import factor, orthonormal, reject
from ..selection.rules import SPARE_DF
from .options import FitOptions
from .selected import ReducedData, SelectedModel

_RSS_TOLERANCE = 1e-4
_ROUNDING = 1e-13
_REAL_SIGNAL = 25.0
"""A squared t value that a direction of mere rounding error would not reach."""


def check_before_search(data: ReducedData, options: FitOptions) -> None:
    name, plan, nobs = data.spec.design.response.name, data.plan, data.space.nobs
    if data.full_df > 0 and data.full_rss <= data.rounding(1e-12):
        raise ValueError(
            f"The terms give a perfect fit of {name}, so there is no error to infer from: "
            + _giveaways(data, data.everything)
        )
    first = data.spec.stages[0]
    capped = first.direction == "exhaustive" and first.max_terms is not None
    if not (first.models or capped):
        rank = data.full_rank if plan.start.all() else data.space.fit(plan.start, data.y)[1]
        if rank >= nobs:
            cap = " Or set max_terms." if first.direction == "exhaustive" else ""
            raise ValueError(
                f"The first model has {rank} independent columns for {nobs} rows, which "
                "leaves no residual degrees of freedom. Use direction='forward', fewer terms "
                f"in keep and start, or more rows.{cap}"
            )
    if options.sigma == "exact" and data.full_df < 1:
        raise ValueError(
            "sigma='exact' needs residual degrees of freedom in the full model, which has "
            "none. Give sigma as a number, or use fewer terms."
        )


def check_after_search(selected: SelectedModel) -> list[str]:
    """Refuse a perfect fit, and return a caution if the search ran out of rows."""
    data, design = selected.data, selected.spec.design
    if selected.df_resid < 1 or selected.rss <= data.rounding(1e-14):
        raise ValueError(
            f"The search reached a perfect fit of {design.response.name}, with "
            f"{selected.rank} columns for {design.nobs} rows. Stop it sooner with max_steps or "
            "criterion='ebic' if that is chance. Otherwise: " + _giveaways(data, selected.mask)
        )
    last = {round_.stage: round_ for round_ in selected.search.rounds}
    if not any(r.blocked and (r.targets is not None or not r.moved) for r in last.values()):
        return []
    return [
        f"The search ran out of residual degrees of freedom (it keeps {SPARE_DF}), so "
        "larger models were not considered and the model is probably overfitted. Set "
        "max_steps, use criterion='ebic', and give sigma= if it is known."
    ]


def _giveaways(data: ReducedData, model: Bools) -> str:
    """A sentence on the few terms of `model` that fit the response exactly."""
    design, columns, y = data.spec.design, data.reduction.columns, data.y
    widths = np.diff(design.starts)
    owner = np.repeat(np.arange(len(widths)), widths)
    model = model[data.spec.candidates.owner]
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
    example = ""
    if needed:
        culprit = set(design.terms[needed[-1]])
        holders = [design.names[i] for i, term in enumerate(design.terms) if culprit <= set(term)]
        example = f", for example with '- {' - '.join(holders)}'"
    return (
        f"{listing(names)} {'gives' if len(names) == 1 else 'together give'} the response away. "
        f"Leave out what it was computed from{example}."
    )


def check_agreement(selected: SelectedModel, plain_ssr: float) -> None:
    """Refuse a fit unless the search and the plain fit see the same models."""
    search, model, coding = selected.search, selected.model, selected.coding
    data = selected.data
    floor = _ROUNDING * float(np.linalg.norm(data.y))
    pairs = [(selected.rss, plain_ssr)]
    last = search.rounds[-1] if search.rounds else None
    if last is not None and np.array_equal(last.outcome(last.winner), search.selected):
        pairs.append((last.new_rss, data.space.fit(search.selected, search.y)[0]))
        rank = int(last.weights.ranks[0, last.winner])
    else:
        rank = selected.rank
    for one, other in pairs:
        if not abs(abs(one) ** 0.5 - other**0.5) <= _RSS_TOLERANCE / 2 * other**0.5 + floor:
            _refuse(f"the selected model an RSS of {one:.6g} or {other:.6g}", model, coding)
    if rank != selected.rank:
        _refuse(f"the selected model a rank of {rank} or {selected.rank}", model, coding)

    # Both can also agree on a rank that is too low, and miss a direction that matters.
    models = [(model, coding, selected.rss, selected.df_resid)]
    if data.full_df > 0 and data.aliased:
        models.append((data.full, data.full_coding, data.full_rss, data.full_df))
    for model, coding, rss, df in models:
        overlooked = model.overlooked(data.y)
        if overlooked > _REAL_SIGNAL * max(rss - overlooked, floor**2) / df:
            _refuse(f"one model an RSS of {rss - overlooked:.6g} or {rss:.6g}", model, coding)


def _refuse(what: str, model: LeastSquares, coding: Coding) -> None:
    names = np.array(coding.names, dtype=object)[model.nearly_dependent()]
    raise ValueError(
        f"The search and the final fit cannot agree: rounding gives {what}. These columns are "
        f"almost linear combinations of each other: {listing(names)}. Use centred variables in "
        "powers and products, as in I(center(x)**2), use a spline, or leave one of them out."
    )
