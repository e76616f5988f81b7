"""Say which terms or levels keep a full model from converging."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Floats
from ..design.coding import Coding
from ..design.design import Design
from ..design.formula_text import Term, term_name
from ..messages import listing
from .kinds import ModelKind, status_of

_LAST_SOUND_ITERATION = 14
"""Later, fitted chances underflow and the iterations wander."""
_BLAME = 0.2


def explain_divergence(
    kind: ModelKind, coding: Coding, loadings: Floats, path: list[Floats]
) -> str:
    """A message from the data and the coefficients' `path`, in the basis of `loadings`."""
    design = coding.design
    if cells := [cell for term in design.terms for cell in _one_sided_cells(kind, design, term)]:
        what = "the same outcome in every row" if kind.is_binomial else "no events"
        return (
            f"The full model does not converge, because of separation: {design.response.name} has "
            f"{what} where {listing(cells, 8)}, so a coefficient is infinite. Merge such levels "
            "with others, or leave these terms out."
        )
    names = listing(_runaways(coding, loadings, path))
    return (
        f"The full model does not converge: the coefficients of {names} "
        "keep changing. That happens under separation, when terms predict the outcome of some rows "
        "perfectly; leave them out, or coarsen them. If the fit is only slow, raise maxiter or "
        "give start_params."
    )


def _one_sided_cells(kind: ModelKind, design: Design, term: Term) -> Iterator[str]:
    """The levels of a term of factors, or of 0/1 columns, in which only one outcome occurs."""
    codes, labels = [], []
    for variable in (design.variables[name] for name in term):
        if variable.levels is not None:
            codes.append(variable.values)
            labels.append(list(variable.levels))
        elif (
            variable.width == 1 and len(term) == 1 and len(found := np.unique(variable.values)) == 2
        ):
            codes.append(np.searchsorted(found, variable.values[:, 0]))
            labels.append([int(value) if value % 1 == 0 else value for value in found.tolist()])
        else:
            return
    if not term or not (kind.is_cox or kind.is_binomial or kind.counts):
        return
    y = status_of(design) if kind.is_cox else kind.mean_and_weight(design)[0]
    cells, cell = np.unique(np.column_stack(codes), axis=0, return_inverse=True)
    mean = np.bincount(cell.ravel(), y) / np.bincount(cell.ravel())
    for row in cells[(mean == 0) | (mean == 1) & kind.is_binomial]:
        values = ":".join(repr(names[code]) for names, code in zip(labels, row, strict=True))
        yield f"{term_name(term)} is {values}"


def _runaways(coding: Coding, loadings: Floats, path: list[Floats]) -> list[str]:
    """The terms that move the linear predictor most in the last sound iterations."""
    names = [term_name(term) for term in coding.terms if term]
    sound = [params for params in path[:_LAST_SOUND_ITERATION] if np.isfinite(params).all()]
    if not sound or not names:
        return names or ["the intercept"]
    move = sound[-1] - (sound[-2] if len(sound) > 1 else 0)
    first = int(() in coding.terms)
    columns = coding.reduced(loadings)[first:]
    columns = columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    shares = np.linalg.lstsq(columns, move[first:], rcond=1e-8)[0]
    sizes = {
        k: np.linalg.norm(columns[:, coding.slices[k]] @ shares[coding.slices[k]]) for k in names
    }
    return [name for name in names if sizes[name] >= _BLAME * max(sizes.values())]
