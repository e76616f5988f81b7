"""``drop_cols``, and the other cases in which a term's columns are not all its dummies.

Ordinarily a model is the span of its terms' dummies, whatever the contrasts.
Two things break that: ``drop_cols`` removes columns without recoding the rest,
and a contrast given as a matrix keeps its width even where patsy would use a
dummy for every level. The design is then *frozen*: in every model, each term
has the columns that it has in the whole formula.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

from ..messages import DataWarning, listing, suggestion, warn
from .candidates import as_list
from .coding import Coding
from .design import Design
from .formula_text import Term, quote, term_name
from .frame import Table


def named_terms(drop_cols: Any, terms: Sequence[Term], table: Table) -> list[Term]:
    """The terms that `drop_cols` names."""
    by_name = {term_name(term): term for term in terms}
    found = []
    for name in as_list(drop_cols):
        spelt = name if name in by_name else quote(name)
        if spelt in by_name:
            found.append(by_name[spelt])
        elif table.find(name) is None:
            raise ValueError(
                f"drop_cols names {name!r}, but only whole terms can be dropped. "
                + suggestion(name, by_name)
            )
    return found


def drop_terms(design: Design, dropped: Collection[Term]) -> Design:
    """The design without these columns, and the others coded as they were."""
    whole = Coding(design, design.terms)
    # The columns of a factor or a spline have other names than their term.
    if idle := [term_name(term) for term in dropped if term_name(term) not in whole.names]:
        warn(
            f"drop_cols names {listing(idle)}, whose columns have other names, so as in "
            f"statsmodels nothing is dropped. Write '- {idle[0]}' in the formula instead.",
            DataWarning,
        )
    gone = {term for term in dropped if term_name(term) not in idle}
    terms = [term for term in design.terms if term not in gone]
    if not terms:
        raise ValueError("drop_cols leaves no column. Keep at least one.")
    frozen = replace(design, terms=terms, coded_beside=design.terms)
    if Coding(frozen, terms).names != Coding(design, terms).names:
        return frozen
    return replace(design, terms=terms)


def freeze_for_contrasts(design: Design, models: Sequence[Sequence[Term]]) -> Design:
    """Freeze the design if a matrix contrast can stand where all the dummies are assumed."""
    narrow = {name for name, variable in design.variables.items() if variable.needs_margin}
    if not narrow:
        return design
    exposed = [
        (term, name)
        for terms in models
        for term in terms
        for name in narrow.intersection(term)
        if frozenset(term) - {name} not in map(frozenset, terms)
    ]
    if not exposed or design.frozen:
        return design
    frozen = replace(design, coded_beside=design.terms)
    if any(set(Coding(frozen, m).names) != set(Coding(design, m).names) for m in models):
        term, name = exposed[0]
        raise ValueError(
            f"The contrast of {name} gives {term_name(term)} other columns in one model than in "
            "another. Give every model an intercept and the margins of its interactions, or put "
            "the contrast's values in numeric columns."
        )
    return frozen


def write_model(design: Design, coding: Coding) -> tuple[str, list[str]]:
    """A formula for a model, and the columns that statsmodels must then be told to drop."""
    if not design.frozen:
        return design.formula([*design.coded_beside, *coding.terms]), []
    free = replace(design, coded_beside=[])
    own = set(map(frozenset, coding.terms))
    candidates = set(design.positions)
    for absent in (set(map(frozenset, design.coded_beside)) - own, candidates - own, set()):
        terms = [term for term in design.coded_beside if frozenset(term) not in absent]
        recoded = Coding(free, terms)
        if all(
            recoded.names[recoded.slices[name]] == coding.names[part]
            for name, part in coding.slices.items()
        ):
            break
    return design.formula(terms), [name for name in recoded.names if name not in coding.names]
