"""Say which terms or levels keep a full model from converging."""

import numpy as np

from ..arrays import Floats
from ..design.coding import Coding
from ..design.formula_text import Term, term_name
from ..messages import listing
from .base import Likelihood

_LAST_SOUND_ITERATION = 14
"""Later, fitted chances underflow and the iterations wander."""
_BLAME = 0.2


def explain_divergence(
    likelihood: Likelihood, coding: Coding, loadings: Floats, path: list[Floats]
) -> str:
    """A message from the data and the coefficients' `path`, in the basis of `loadings`."""
    design = coding.design
    found = [one_sided_cells(likelihood, term) for term in design.terms]
    if cells := [cell for of_term, _ in found for cell in of_term]:
        what = next(words for of_term, words in found if of_term)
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


def one_sided_cells(likelihood: Likelihood, term: Term) -> tuple[list[str], str]:
    """The levels of a term of factors, or of a 0/1 column, that have one outcome; and in words."""
    codes, labels = [], []
    for variable in (likelihood.design.variables[name] for name in term):
        if variable.levels is not None:
            codes.append(variable.values)
            labels.append(list(variable.levels))
            continue
        values = np.unique(variable.values)
        if variable.width > 1 or len(term) > 1 or len(values) != 2:
            return [], ""
        codes.append(np.searchsorted(values, variable.values[:, 0]))
        labels.append([int(value) if value % 1 == 0 else value for value in values.tolist()])
    if not term:
        return [], ""
    cells, cell_of_row = np.unique(np.column_stack(codes), axis=0, return_inverse=True)
    one_sided, words = likelihood.one_sided(cell_of_row.ravel())
    found = []
    for cell in cells[one_sided]:
        levels = [repr(names[code]) for names, code in zip(labels, cell, strict=True)]
        found.append(f"{term_name(term)} is {':'.join(levels)}")
    return found, words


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
