"""The terms of some estimates: from a fit's formula, or from their labels.

Without rows nothing can be coded anew, so every term keeps the columns of the full model.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np
import patsy
from statsmodels.base.model import LikelihoodModel

from ...compat import has_formula, specification
from ...messages import DataWarning, listing, warn
from ..formula.candidates import Candidates
from ..formula.terms import Term, quote, term_name, write_formula

_CONSTANTS = ("Intercept", "const", "(Intercept)")
_SURE_CONSTANT = re.compile(
    r"""
      .*(?i:\((intercept|constant)\)).*  # R and SPSS, with any equation: high:(Intercept)
    | (X\.)?Intercept([\W_\d].*)? | .*[\W_]Intercept[\W_]*  # SAS's Intercept_2, and y2_Intercept
    | (.*\W)?_cons\W* | (y\d+_|inflate_)?const | Const\(\d+\)  # Stata, statsmodels and Minitab
    """,
    re.VERBOSE,
)
_LIKELY_CONSTANT = re.compile(
    r"(.*[:~'])?\s*(intercept?|const(ant)?|_cons)[ _.]?\d*\s*([:'].*)?", re.IGNORECASE
)
"""Labels of a constant that a variable can have too. They count only without a sure one."""
_COLON_OUTSIDE_BRACKETS = re.compile(r":(?![^\[]*\])")


@dataclass(frozen=True)
class EstimateTerms:
    """Plain data on the term that each estimate belongs to.

    Attributes
    ----------
    term_of
        For each estimate, its term. The constant is the empty term.
    spellings
        How a formula writes each variable.
    factors
        The variables that are categorical.
    implicit_intercept
        Whether the terms are coded beside an intercept that has no estimate.
    """

    response: str
    term_of: list[Term]
    spellings: dict[str, str]
    factors: list[str] = field(default_factory=list)
    implicit_intercept: bool = False

    @property
    def terms(self) -> list[Term]:
        return list(dict.fromkeys(self.term_of))

    def formula(self, terms: Sequence[Term]) -> str:
        """Return the text of a formula for the response on these `terms`."""
        spelt = [tuple(self.spellings[name] for name in term) for term in terms]
        return write_formula(self.response, [(), *spelt] if self.implicit_intercept else spelt)

    def coded_against(self) -> dict[Term, list[Term]]:
        """For each term, the earlier ones without which a formula would give it more columns.

        In ``0 + f + g`` with two factors, g lacks a level because f spans the constant, so g maps
        to [f]. The intercept is never listed.
        """
        spanned_by: dict[frozenset[str], Term] = {frozenset(): ()}
        if not (self.implicit_intercept or () in self.term_of):
            spanned_by.clear()
        found = {}
        for term in self.terms:
            factors = [name for name in term if name in self.factors]
            numeric = frozenset(term).difference(factors)
            subsets = (c for size in range(len(factors) + 1) for c in combinations(factors, size))
            owners = [spanned_by.setdefault(numeric.union(subset), term) for subset in subsets]
            found[term] = [owner for owner in owners if owner not in ((), term)]
        return found


class EstimateCandidates(Candidates):
    """The terms or groups that a search moves, for estimates whose columns cannot be coded anew.

    Their names need not be formula text. A term needs in the model both the terms that it contains
    and those that its coding relies on: see `EstimateTerms.coded_against`. `layout` has the term of
    each estimate, and `together` the terms of each group, by name.
    """

    def __init__(self, layout: EstimateTerms, together: dict[str, list[Term]]) -> None:
        super().__init__(layout.terms, together, {name: name for name in layout.spellings})
        self._coded_against = layout.coded_against()

    def _contained(self, term: Term) -> list[int]:
        direct = {*super()._contained(term), *map(self.terms.index, self._coded_against[term])}
        indirect = {i for margin in direct for i in self._contained(self.terms[margin])}
        return sorted(direct | indirect)

    def coded_against(self, candidate: int) -> list[int]:
        terms = [self.terms[i] for i in self.members[candidate]]
        others = (k for term in terms for k in self._coded_against[term] if not {*k} <= {*term})
        return sorted({self.of_term(term) for term in others} - {candidate})

    def _locate(self, argument: str, text: Any) -> list[int]:
        names = [term_name(term) for term in self.terms]
        if text in names and text not in self.names:  # A member of a group.
            return [names.index(text)]
        if _constants([str(text)]) and text not in names and () in self.terms:
            return [self.terms.index(())]
        return super()._locate(argument, text)


def _constants(labels: list[str]) -> list[str]:
    """Return the `labels` that surely name an intercept or, if none does, the likely ones."""
    sure = list(filter(_SURE_CONSTANT.fullmatch, labels))
    return sure or list(filter(_LIKELY_CONSTANT.fullmatch, labels))


def terms_of_labels(labels: list[str]) -> EstimateTerms:
    """Return the terms of estimates that have only labels. Each label is a term.

    A label such as "const" is the intercept. "a:b" is an interaction if "a" and "b" are labels too.
    In a model of several equations, "high:a:b" is the interaction of "high:a" and "high:b", if the
    equation "high" has a constant, such as "high:(Intercept)".
    """
    if len(plain := [label for label in labels if label in _CONSTANTS]) > 1:
        raise ValueError(
            f"params has two constants, {plain[0]} and {plain[1]}. Rename one of them."
        )
    constants = _constants(labels)
    variables = set(labels).difference(constants)
    if doubtful := _constants(sorted(variables)):
        warn(
            f"{listing(doubtful)} is searched as a variable, since {constants[0]} is the constant. "
            "If it is a constant too, name it in keep. Rename it to silence this.",
            DataWarning,
        )
    equations = {part for label in constants if ":" in label for part in label.split(":")}
    equations -= {*variables, *_constants(list(equations))}
    seen = set()
    terms: list[Term] = []
    for label in labels:
        parts = _COLON_OUTSIDE_BRACKETS.split(label)
        key = frozenset(parts)
        margins = parts
        if parts[0] in equations:
            margins = [f"{parts[0]}:{part}" for part in parts[1:]]
        elif parts[-1] in equations:
            margins = [f"{part}:{parts[-1]}" for part in parts[:-1]]
        if label in constants:
            terms.append(())
        elif variables.issuperset(margins) and len(key) == len(parts) and key not in seen:
            terms.append(tuple(parts))
        else:
            terms.append((label,))
        seen.add(key)
    return EstimateTerms("y", terms, {name: quote(name) for term in terms for name in term})


def terms_of_model(model: LikelihoodModel) -> EstimateTerms:
    """The term of each column of a statsmodels model."""
    labels = [str(label) for label in model.exog_names[: model.exog.shape[1]]]
    if has_formula(model):
        return _terms_of_formula(model, labels)
    is_constant = (np.ptp(model.exog, axis=0) == 0) & (model.exog[0] != 0)
    terms: list[Term] = [() if is_constant[i] else (label,) for i, label in enumerate(labels)]
    spellings = {name: quote(name) for term in terms for name in term}
    return EstimateTerms(quote(str(model.endog_names)), terms, spellings)


def _terms_of_formula(model: LikelihoodModel, labels: list[str]) -> EstimateTerms:
    spec = specification(model)
    read = _read_patsy if isinstance(spec, patsy.DesignInfo) else _read_formulaic
    columns, factors, written = read(spec, model.formula)
    term_of_label = {label: term for term, own in columns.items() for label in own}
    dropped = [term_name(term) for term in written if term and term not in columns]
    dropped += [label for label, term in term_of_label.items() if term and label not in labels]
    if dropped or not set(labels) <= set(term_of_label):
        raise ValueError(
            f"The fit does not have the columns of its formula ({', '.join(dropped or labels)}), "
            "as after drop_cols. Take such terms out of the formula instead, or use from_estimates."
        )
    term_of = [term_of_label[label] for label in labels]
    spellings = {name: name for term in term_of for name in term}
    response = model.formula.partition("~")[0].strip()
    return EstimateTerms(response, term_of, spellings, factors, () in written and () not in term_of)


_Read = tuple[dict[Term, list[str]], list[str], list[Term]]
"""The labels of each term's columns, the categorical variables, and the terms as written."""


def _read_patsy(spec: Any, formula: str) -> _Read:
    """Return the labels of each term's columns, the categorical variables, and `formula`'s terms.

    `spec` is the fit's ``DesignInfo``.
    """

    def names(term: Any) -> Term:
        return tuple(factor.name() for factor in term.factors)

    columns = {names(term): spec.column_names[part] for term, part in spec.term_slices.items()}
    factors = [f.name() for f, info in spec.factor_infos.items() if info.type == "categorical"]
    return columns, factors, list(map(names, patsy.ModelDesc.from_formula(formula).rhs_termlist))


def _read_formulaic(spec: Any, formula: str) -> _Read:
    """Return the labels of each term's columns, the categorical variables, and `formula`'s terms.

    `spec` is the fit's ``ModelSpec``.
    """
    from formulaic import Formula  # It is optional, but has made this fit.
    from formulaic.errors import FormulaicError

    def names(term: Any) -> Term:
        return tuple(_spelling(f) for f in term.factors if f.eval_method.value != "literal")

    columns = {names(part.term): list(part.columns) for part in spec.structure}
    categorical = [k for k, (kind, _) in spec.encoder_state.items() if kind.value == "categorical"]
    factors = [_spelling(f) for term in spec.terms for f in term.factors if f.expr in categorical]
    parsed: Any = Formula(formula)
    written = list(map(names, parsed.rhs))
    if "{" in formula and not all(term in columns for term in written if term):
        # To order the terms, statsmodels prints them without their braces and reads them again.
        with suppress(FormulaicError):
            reread: Any = Formula(f"0 + {parsed.rhs}")
            written = list(map(names, reread))
    return columns, factors, written


def _spelling(factor: Any) -> str:
    """Return a formulaic factor as formula text, with the backticks or braces that it drops."""
    text = str(factor.expr)
    if factor.eval_method.value == "lookup":
        return text if text.isidentifier() else f"`{text}`"
    return text if _is_one_call(text) else f"{{{text}}}"


def _is_one_call(text: str) -> bool:
    function, _, rest = text.partition("(")
    depth = 1 + np.cumsum([{"(": 1, ")": -1}.get(letter, 0) for letter in rest])
    closes_at_end = np.flatnonzero(depth == 0).tolist() == [len(rest) - 1]
    return closes_at_end and all(part.isidentifier() for part in function.split("."))
