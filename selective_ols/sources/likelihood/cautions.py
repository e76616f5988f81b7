"""What a user should be warned of, after a search among likelihood models."""

import numpy as np

from ...aliases import Bools, Floats
from ...design.formula.candidates import Candidates
from ...design.formula.terms import Term, term_name
from ...likelihood.expansion import Expansion
from ...likelihood.formula import FormulaLikelihood
from ...likelihood.newton import maximise
from ...likelihood.refit import TrueSearch
from ...messages import Caution, listing
from ...naive_fits.solution import Solution
from ...reduced_problem.selected import Model, Selection
from ...reduced_problem.specification import SearchSpec
from .wald import one_sided_cells

_FEW_ROWS = 10
FEWEST_EVENTS_PER_COLUMN = {"full": 5, "selected": 3}
"""The limit below which `few_events` cautions, by the model at which the expansion is made."""
LARGEST_GAP = 0.5


def overdispersion(
    likelihood: FormulaLikelihood, solution: Solution, rows: Floats
) -> list[Caution]:
    """Return a caution if the counts are overdispersed, and the terms left out are not the cause.

    `solution` is the selected model's maximum. `rows` has orthogonal columns that span the full
    model, (n, rank), which is fitted to rule out that cause only if its rank is at most n / 2.
    """
    note = likelihood.overdispersion(solution.predictor, solution.columns)
    if note is not None and 2 * rows.shape[1] <= len(rows):
        full = maximise(likelihood, rows, solution.predictor @ rows / len(rows))
        note = likelihood.overdispersion(rows @ full.params, rows)
    return [] if note is None else [Caution("overdispersion", note)]


def fell_back() -> Caution:
    """Return the caution on a search that meant to refit, and could only be approximated."""
    text = (
        "A model on the way has no maximum that can be used, so all models are ranked by the Wald "
        "approximation at the full one. The p-values allow for that search, but its steps can "
        "differ from those of one that refits, such as R's. Give refit=True to see which model "
        "it is, or refit=False to silence this."
    )
    return Caution("fell back", text)


def few_events(events: float | None, columns: int, spec: SearchSpec | None) -> list[Caution]:
    """Return a caution if a model has too few `events` for its number of `columns`.

    The model is the one that the search `spec` selects, which needs 3 per column, or the full one
    if `spec` is None, which needs 5. A continuous outcome has None for `events`, and no caution.
    """
    model = "full"
    remedy = (
        "leave terms out, or merge levels, before you search. For the effect of one exposure, "
        "double selection needs no full model"
    )
    if spec is not None:
        model = "selected"
        remedy = f"read the results with care; to select fewer terms, {spec.stages[-1].stricter}"
    fewest = FEWEST_EVENTS_PER_COLUMN[model]
    if events is None or events >= fewest * columns:
        return []
    text = (
        f"The {model} model has fewer than {fewest} events per column (events: {events:,g}; "
        f"columns: {columns}). The guarantee holds in large samples, so {remedy}."
    )
    return [Caution("few events", text)]


def far_apart(names: list[str], gaps: Floats) -> str:
    """Return a text that lists the `names` whose `gaps` exceed `LARGEST_GAP`; empty if none does.

    A gap is the distance of an approximate estimate from a refit's, in standard errors.
    """
    return listing(
        (f"{names[i]} ({gaps[i]:.2g} sd)" for i in np.flatnonzero(gaps > LARGEST_GAP)), 6
    )


def far_from_full_model(selection: Selection, params: Floats) -> list[Caution]:
    """Return a caution if a Wald estimate is over half a standard error from that in `params`.

    `params` are the selected model's own maximum-likelihood estimates. The list is also empty if
    the search compared no models.
    """
    model = selection.model
    sd = np.where(model.estimable, np.linalg.norm(model.vectors, axis=1), np.inf)
    gaps = np.abs(model.vectors @ selection.problem.y - params) / sd
    far = far_apart(model.names, gaps)
    if not (far and selection.compared):
        return []
    text = (
        "The estimate of the linear approximation, on which p-values and intervals rest, is over "
        f"half an sd from params for {far}. The selected model is far from the full "
        "one, or the sample is small. Use a search that refits, a milder criterion, or "
        "full_model_inference()."
    )
    return [Caution("far from the full model", text)]


def of_search(found: TrueSearch, response: str, selection: Selection) -> list[Caution]:
    """Return cautions if separation stopped a search that refits, or voided one of its tests.

    `found` is that search's record, and `response` is the outcome's name, for the text.
    """
    terms, stages = selection.problem.terms.names, selection.spec.stages
    refused, separated = (
        listing(terms[term] for term in dict.fromkeys(some))
        for some in (found.refused, found.separated)
    )
    cautions = []
    if refused:
        adding = next(stage for stage in reversed(stages) if stage.direction in ("forward", "both"))
        text = (
            f"The search stopped because adding {refused} would have given a perfect fit of "
            f"{response}, which is complete separation. If that term gives the outcome away, leave "
            "it out. If it is chance, the model is overfitted already: "
            f"{adding.stricter}."
        )
        cautions.append(Caution("stopped short", text))
    if separated:
        text = (
            f"The search tested {separated} in a model with separation, where an infinite "
            "coefficient adds nothing to a Wald test. That limit is used here, so a strong term "
            "can leave or stay out. Other programs stop iterating sooner, and their steps may "
            "differ. Compare res.steps with yours; or merge levels, or use likelihood-ratio tests."
        )
        cautions.append(Caution("separated test", text))
    return cautions


def dropped_by_stata(likelihood: FormulaLikelihood, spec: SearchSpec) -> list[Caution]:
    """Return a caution if a Stata procedure would first drop perfectly predicted rows."""
    is_stata = any(stage.procedure and stage.procedure.program == "Stata" for stage in spec.stages)
    if not is_stata or likelihood.kind_of_model not in ("logistic", "binomial"):
        return []
    design = likelihood.design
    terms = [term for term in design.terms if term and _predicts_some_rows(likelihood, term)]
    if not terms:
        return []
    text = (
        f"Some rows are predicted perfectly by {listing(map(term_name, terms))}. Stata's logit and "
        "probit drop such rows and columns before the search, and here they stay, so Stata's steps "
        "can differ. To repeat its search, leave out the rows and columns that its notes name."
    )
    return [Caution("rows that Stata drops", text)]


def _predicts_some_rows(likelihood: FormulaLikelihood, term: Term) -> bool:
    """Return whether a term predicts the outcome of some rows perfectly.

    A factor does if a level has only one outcome. A numeric variable does if there is only one
    outcome wherever it differs from its minimum, from its maximum, or from 0.
    """
    variable = likelihood.design.variables[term[0]]
    if len(term) > 1 or variable.levels is not None or variable.width > 1:
        return bool(one_sided_cells(likelihood, term)[0])
    values = variable.values[:, 0]
    splits = (values != end for end in (values.min(), values.max(), 0))
    return any(likelihood.one_sided(1 * rows)[0][1] for rows in splits if np.ptp(1 * rows))


def separation(
    expansion: Expansion[FormulaLikelihood], selection: Selection, candidates: Candidates
) -> list[Caution]:
    """Return a caution naming the selected model's separated terms, levels and rows, if any.

    `expansion` is the quadratic approximation at that model's maximum, which records the directions
    in which the estimates are infinite.
    """
    if expansion.flat is None or not expansion.flat.size:
        return []
    likelihood, model = expansion.likelihood, selection.model
    design = likelihood.design
    guilty = infinite_terms(model)
    found = [one_sided_cells(likelihood, design.terms[i]) for i in candidates.terms_of(guilty)]
    where = ""
    if cells := [cell for of_term, _ in found for cell in of_term]:
        what = next(words for of_term, words in found if of_term)
        where = f" {design.response.name} has {what} where {listing(cells, 8)}."
    rows = likelihood.separated_rows(expansion.basis.rows @ expansion.flat)
    if rows.sum() <= _FEW_ROWS and not cells:
        where = " If such a row has a huge code for a missing value, make it NaN and fit again."
    effect = f"and fits {rows.sum():,} of the rows ({listing(design.index[rows], 6)}) perfectly."
    return [infinite_coefficients(model, effect + where)]


def _is_infinite(model: Model) -> Bools:
    """Return for each coefficient of `model` whether separation makes its estimate infinite."""
    return ~model.least_squares.finite(np.eye(len(model.names)))


def infinite_terms(model: Model) -> list[int]:
    """Return the terms of `model` that have an infinite coefficient, except the intercept.

    Each is given by its position in ``model.problem.terms``.
    """
    infinite, intercept = _is_infinite(model), model.problem.terms.intercept
    by_term = model.coefficients.of_term.items()
    return [term for term, columns in by_term if infinite[columns].any() and not intercept[term]]


def infinite_coefficients(model: Model, effect: str) -> Caution:
    """Return the caution that names the terms and coefficients that separation makes infinite.

    `effect` ends its first sentence, as in "and fits 3 of the rows perfectly."
    """
    infinite, names = _is_infinite(model), model.problem.terms.names
    terms = listing(names[term] for term in infinite_terms(model)) or "the intercept"
    others = (
        ""
        if infinite.all()
        else " The other coefficients have valid tests. A term's test leaves the infinite ones "
        "out, so it can miss that term's main effect."
    )
    text = (
        f"The selected model has separation in {terms}, {effect} These coefficients are infinite, "
        "so their p-values and intervals are NaN, and params shows only where the fit stopped: "
        f"{listing(np.array(model.names, dtype=object)[infinite], 8)}.{others} To get finite ones, "
        "merge such levels with others, or leave the term out."
    )
    return Caution("separation", text)
