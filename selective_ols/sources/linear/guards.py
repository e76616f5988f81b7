"""Errors for linear fits whose numbers would look right and be wrong."""

from typing import Any

import numpy as np

from ...messages import Caution, listing
from ...reduced_problem.options import FitOptions
from ...reduced_problem.selected import Model, Selection
from ...reduced_problem.variance import rounding
from ...selection.linalg import factor, orthonormal, reject
from ...selection.rules import SPARE_DF

_RSS_TOLERANCE = 1e-4
_ROUNDING = 1e-13
_REAL_SIGNAL = 25.0
"""A squared t value that a direction of mere rounding error would not reach."""


def check_before_search(response: str, full: Model, options: FitOptions) -> None:
    """Refuse a full model that fits perfectly, or a search without the residual df it needs.

    The first model needs some, and with ``sigma="exact"`` so does the full one. `response` is the
    response's name, for the message of the ValueError.
    """
    problem, plan, nobs = full.problem, full.plan, full.problem.variance.observations
    if full.misfit.df > 0 and full.misfit.rss <= rounding(problem.y, 1e-12):
        raise ValueError(
            f"The terms give a perfect fit of {response}, so there is no error to infer from: "
            + _giveaways(full)
        )
    first = full.spec.stages[0]
    capped = first.direction == "exhaustive" and first.max_terms is not None
    if not (first.models or capped):
        rank = full.rank if plan.start.all() else plan.space.fit(plan.start, problem.y)[1]
        if rank >= nobs:
            cap = " Or set max_terms." if first.direction == "exhaustive" else ""
            raise ValueError(
                f"The first model has {rank} independent columns for {nobs} rows, which "
                "leaves no residual degrees of freedom. Search forward, or have fewer terms "
                f"in keep and start, or more rows.{cap}"
            )
    if options.sigma == "exact" and full.misfit.df < 1:
        raise ValueError(
            "sigma='exact' needs residual degrees of freedom in the full model, which has "
            "none. Give sigma as a number, or use fewer terms."
        )


def check_after_search(response: str, selection: Selection) -> list[Caution]:
    """Return a caution if the search ran out of residual df, and otherwise an empty list.

    Raise a ValueError if the selected model fits perfectly, or if a screening had too few df to
    test some term. `response` is the response's name, for the message.
    """
    model, problem = selection.model, selection.problem
    rounds, stricter = selection.search.rounds, selection.spec.stages[-1].stricter
    if problem.probes is not None:
        stricter = "make the selector choose fewer"
    if wide := [problem.terms.names[r.term] for r in rounds if r.blocked and r.term is not None]:
        raise ValueError(
            f"direction='screen' cannot test {listing(wide)}: that would leave fewer than "
            f"{SPARE_DF} residual degrees of freedom. Leave it out, merge levels, or keep fewer "
            "terms."
        )
    if model.misfit.df < 1 or model.misfit.rss <= rounding(problem.y, 1e-14):
        raise ValueError(
            f"The search reached a perfect fit of {response}, with {model.rank} columns for "
            f"{problem.variance.observations} rows. If that is chance, {stricter}. Otherwise: "
            + _giveaways(model)
        )
    last = {round_.stage: round_ for round_ in rounds}
    if not any(r.blocked and (r.targets is not None or not r.moved) for r in last.values()):
        return []
    text = (
        f"The search ran out of residual degrees of freedom (it keeps {SPARE_DF}), so "
        "larger models were not considered and the model is probably overfitted. To select "
        f"fewer terms, {stricter}. Give sigma= if it is known."
    )
    return [Caution("saturated", text)]


def _giveaways(model: Model) -> str:
    """Return advice that names the few terms of `model` that fit the response exactly."""
    problem, terms = model.problem, model.problem.terms
    widths = np.diff(problem.starts)
    owner = np.repeat(np.arange(len(widths)), widths)
    first = 1 if (model.mask & terms.intercept).any() else 0
    slopes = model.mask & ~terms.intercept
    # Narrow terms go first, or a factor of many levels would take the blame.
    order = [i for i in np.argsort(widths[owner], kind="stable") if slopes[owner[i]]]
    unit, owner, y = problem.columns[first:, order], owner[order], problem.y[first:]
    unit = unit / np.maximum(np.linalg.norm(unit, axis=0), 1e-300)

    def fits(chosen: Any) -> bool:
        residual = reject(y, orthonormal(unit[:, np.isin(owner, chosen)]))
        return bool(np.linalg.norm(residual) <= 1e-6 * np.linalg.norm(y))

    basis, triangle, pivots = factor(unit)
    shares = np.abs(np.linalg.solve(triangle[:, : len(triangle)], basis.T @ y))
    needed = list(np.unique(owner[pivots[: len(shares)][shares > 1e-7 * np.linalg.norm(y)]]))
    for term in sorted(needed, key=lambda t: -widths[t])[:30]:
        if fits(rest := [other for other in needed if other != term]):
            needed = rest
    names = [terms.names[term] for term in needed] or ["the intercept"]
    example = ""
    if needed:
        containing = [i for i, margins in enumerate(terms.margins) if needed[-1] in margins]
        holders = [terms.names[i] for i in (needed[-1], *containing)]
        example = f", for example with '- {' - '.join(holders)}'"
    return (
        f"{listing(names)} {'gives' if len(names) == 1 else 'together give'} the response away. "
        f"Leave out what it was computed from{example}."
    )


def check_agreement(selection: Selection, naive_ssr: float) -> None:
    """Raise a ValueError if rounding leaves the selected model's RSS or rank in doubt.

    The search's own values are compared with each other, and with `naive_ssr`, the RSS of
    statsmodels' fit. The selected or full model is also refused if a direction that was dropped as
    aliased clearly explains the response.
    """
    search, model, y = selection.search, selection.model, selection.problem.y
    floor = _ROUNDING * float(np.linalg.norm(y))
    pairs, rank = [(model.misfit.rss, naive_ssr)], model.rank
    last = search.rounds[-1] if search.rounds else None
    if last is not None and np.array_equal(last.outcome(last.winner), search.selected):
        pairs.append((last.new_rss, search.plan.space.fit(search.selected, search.y)[0]))
        rank = int(last.weights.ranks[0, last.winner])
    for one, other in pairs:
        if not abs(abs(one) ** 0.5 - other**0.5) <= _RSS_TOLERANCE / 2 * other**0.5 + floor:
            _refuse(f"the selected model an RSS of {one:.6g} or {other:.6g}", model)
    if rank != model.rank:
        _refuse(f"the selected model a rank of {rank} or {model.rank}", model)

    # Both can also agree on a rank that is too low, and miss a direction that matters.
    models, full = [model], selection.full
    if full.misfit.df > 0 and full.is_aliased:
        models.append(full)
    for model in models:
        rss, overlooked = model.misfit.rss, model.least_squares.overlooked(y)
        if overlooked > _REAL_SIGNAL * max(rss - overlooked, floor**2) / model.misfit.df:
            _refuse(f"one model an RSS of {rss - overlooked:.6g} or {rss:.6g}", model)


def _refuse(what: str, model: Model) -> None:
    """Raise a ValueError that rounding gives `what`, naming `model`'s near-collinear columns."""
    names = np.array(model.names, dtype=object)[model.least_squares.nearly_dependent()]
    raise ValueError(
        f"The search and the final fit cannot agree: rounding gives {what}. These columns are "
        f"almost linear combinations of each other: {listing(names)}. Use centred variables in "
        "powers and products, as in I(center(x)**2), use a spline, or leave one of them out."
    )
