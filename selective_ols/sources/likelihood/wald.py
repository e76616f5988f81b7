"""The Wald approximation: the expansion of a likelihood at statsmodels' fit of the full model.

Near the full model's β, the deviance of a submodel is a constant plus the RSS of y = Rβ on
that submodel's columns of R. If that fit does not converge, the error says which terms or
levels keep it from doing so.

References
----------
Lawless and Singhal (1978). Efficient screening of nonnormal regression models. Biometrics 34,
318-327.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ...aliases import Floats, Keywords
from ...design.coding import Coding
from ...design.formula.terms import Term, term_name
from ...design.reduction import Reduction
from ...likelihood.expansion import Basis, Expansion
from ...likelihood.formula import FormulaLikelihood
from ...likelihood.maximum import fit_span
from ...messages import listing
from ...naive_fits.formulas import FIT_FAILURES, has_converged
from ...naive_fits.model import NaiveModel
from ...reduced_problem.variance import FEWEST_DF_FOR_SIGMA
from ...warning_filters import quiet

_FLATTEST = 1e6
_LARGEST_DECREMENT = 1e-3
"""The squared distance from the maximum, in sd, that counts as converged."""
_LARGEST_DRIFT = 0.2
"""Under separation each Newton step takes some fitted chances about all the way to 0 or 1."""
_LAST_SOUND_ITERATION = 14
"""Later, fitted chances underflow and the iterations wander."""
_BLAME = 0.2


def approximate(
    naive: NaiveModel, basis: Basis, keywords: Keywords
) -> Expansion[FormulaLikelihood]:
    """Fit the full model, and return the quadratic expansion of the likelihood at its maximum.

    `naive` makes statsmodels' model, on the orthogonal columns of `basis`, and `keywords` go to its
    ``fit``. Raise a ValueError that says why if the fit does not converge.
    """
    likelihood, design = naive.likelihood, naive.likelihood.design
    estimated = likelihood.estimates_dispersion(keywords.get("scale"))
    coding, keywords = Coding(design, design.terms), dict(keywords)
    check_room(likelihood, coding, basis.rank, FEWEST_DF_FOR_SIGMA if estimated else 0)
    if keywords.get("start_params") is None:
        keywords["start_params"] = naive.start(basis.rows)
    else:
        given, extra = keywords["start_params"], len(likelihood.nuisance_names)
        keywords["start_params"] = start_in_basis(coding, basis.loadings, given, extra)

    fit, path = _fit(naive, basis, keywords)
    found = None
    if fit is not None and has_converged(fit) and fit.normalized_cov_params is not None:
        found = _at_maximum(naive, basis, np.asarray(fit.params), float(fit.scale))
    if found is None:
        own = fit_span(likelihood, basis.rows, np.eye(basis.rank), None)
        if own.on_boundary:
            raise likelihood.boundary_error("The full model")
        # statsmodels never shortens a step, and rounds extreme means, so it can miss a maximum.
        if not {"method", "maxiter"} & keywords.keys():
            scale = likelihood.dispersion_at(own.predictor, basis.rank, keywords.get("scale"))
            found = _at_maximum(naive, basis, own.coefficients, scale)
    if found is None:
        raise ValueError(explain_divergence(likelihood, coding, basis.loadings, path))
    return found


def _at_maximum(
    naive: NaiveModel, basis: Basis, params: Floats, scale: float
) -> Expansion[FormulaLikelihood] | None:
    """Return the quadratic expansion at `params`; None unless they are about at a finite maximum.

    `params` are coefficients of ``basis.rows``, and `scale` is the dispersion.
    """
    likelihood = replace(naive.likelihood, dispersion=scale)
    predictor = basis.rows @ params
    here = likelihood.at(basis.rows, params)
    try:
        with np.errstate(all="ignore"):
            root = np.linalg.cholesky(here.information).T
            step = np.linalg.solve(here.information, here.score)
            drift = naive.drift(predictor, basis.rows @ step).max()
    except np.linalg.LinAlgError:
        return None
    # Once fitted chances underflow, the score does too, and only the information shows it.
    flat = not np.isfinite(root).all() or np.linalg.cond(root) > _FLATTEST
    if flat or not (here.score @ step < _LARGEST_DECREMENT and drift < _LARGEST_DRIFT):
        return None
    y = root @ (params + step)
    baseline = here.deviance + replace(naive, likelihood=likelihood).baseline(predictor)
    reduction = Reduction(root @ basis.loadings, y[:, None], baseline, basis.has_constant)
    return Expansion(reduction, likelihood, basis, predictor, root)


def check_room(likelihood: FormulaLikelihood, coding: Coding, rank: int, spare: int) -> None:
    """Raise a ValueError if the full model has more columns than the data can fit.

    `coding` describes its columns, and `rank` counts the independent ones. That must be at least
    `spare` below the likelihood's capacity, which for a Cox model is the number of events.
    """
    design = coding.design
    most, limit = likelihood.capacity()
    if rank > most - spare or len(coding.names) > max(design.nobs, rank) and rank >= design.nobs:
        widths = np.where(design.intercept, 0, np.diff(design.starts))
        widest = design.names[int(np.argmax(widths))]
        raise ValueError(
            f"The full model has more columns than its {limit} can fit; the widest term is "
            f"{widest}. This call needs that fit, so leave terms out or merge levels. A forward "
            "search that refits, with a known dispersion, does not need it."
        )


def start_in_basis(coding: Coding, loadings: Floats, given: Any, extra: int) -> Floats:
    """Check the user's start_params, and return them as coefficients in the orthogonal basis.

    `given` has a value for each coefficient in `coding`, the full model's, and may end in `extra`
    values for nuisance parameters, which are dropped. `loadings` is `Basis.loadings`: the design's
    columns in that basis, with an indicator for every level of a factor.
    """
    if np.shape(given) not in ((len(coding.names),), (len(coding.names) + extra,)):
        raise ValueError(
            f"start_params needs a value for each of the full model's {len(coding.names)} "
            f"coefficients: {listing(coding.names, 30)}."
        )
    return coding.reduced(loadings) @ np.asarray(given, dtype=float)[: len(coding.names)]


def _fit(naive: NaiveModel, basis: Basis, keywords: Keywords) -> tuple[Any, list[Floats]]:
    """Return statsmodels' full fit (None if it fails), and each iteration's coefficients.

    The model is fitted on the orthogonal columns ``basis.rows``, to which all coefficients refer.
    """
    path: list[Floats] = []
    keywords = {
        **keywords,
        "disp": False,
        "callback": lambda params, *_: path.append(params.copy()),
    }
    with quiet():
        model = naive.model(naive.likelihood.endog(), basis.rows)
        try:
            fit = naive.fit(model, keywords)
        except FIT_FAILURES as error:
            if not path and "method" in str(error):
                raise
            return None, path
    return fit, path or list(getattr(fit, "fit_history", {}).get("params", [])[2:])


def explain_divergence(
    likelihood: FormulaLikelihood, coding: Coding, loadings: Floats, path: list[Floats]
) -> str:
    """Return an error message that names the levels or terms that keep the full fit diverging.

    `path` has the coefficients after each iteration, in an orthogonal basis. `loadings` has the
    design's columns in that basis, as in `Basis`, and `coding` describes the full model's terms.
    """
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


def one_sided_cells(likelihood: FormulaLikelihood, term: Term) -> tuple[list[str], str]:
    """Find the levels of a term that cause separation, such as those without events.

    Return a phrase for each, such as "f is 'a'", and words for what they have, such as "no events".
    The list is empty unless the term consists of factors, or is one column with two values.
    """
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
    """Return the names of the terms that move the linear predictor most as a fit diverges.

    `path` has the coefficients after each iteration, in an orthogonal basis, and `loadings` the
    design's columns in that basis. The move is the last one before underflow makes the iterations
    wander, and a term is named if its part is at least a fifth of the largest.
    """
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
