"""The columns and names that patsy gives one model.

The search works on spans. Only the model that is reported needs a coding,
which patsy derives from variables that are already evaluated.

Ordinarily a model is the span of its terms' dummies, whatever the contrasts.
Two things break that: ``drop_cols`` removes columns without recoding the rest,
and a contrast given as a matrix keeps its width even where patsy would use a
dummy for every level. The design is then *frozen*: in every model, each term
has the columns that it has in the whole formula.
"""

from collections import OrderedDict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np
import pandas as pd
import patsy
from patsy.builtins import C

from ..aliases import Bools, Floats, Ints
from ..messages import DataWarning, listing, suggestion, warn
from .data.frame import Data, Rows, Table
from .design import FROM_FORMULA, Design, FitColumns
from .formula.candidates import Names, as_list
from .formula.terms import Term, quote, term_name, variables_of
from .variables.variable import FixedContrast, Variable

_NO_DATA = object()
_BLOCK_CELLS = 1_000_000


class Level(NamedTuple):
    """One row of a term in a table of coefficients: a level of a factor, or else a column.

    Attributes
    ----------
    label
        The level as text, or the column's name.
    column
        The position of its coefficient in the model; None for a factor's reference level.
    code
        Its position among its factor's levels, if it is a level.
    outcome
        The level of a multinomial outcome whose equation it belongs to.
    """

    label: str
    column: int | None
    code: int | None = None
    outcome: str = ""


class Coding:
    """The columns that patsy gives the model with these `terms`, which are some of the `design`'s.

    Attributes
    ----------
    info
        patsy's ``DesignInfo``.
    names
        The names of the columns, and so of the coefficients.
    terms
        The model's terms in the order of their columns.
    slices
        The columns of each term, by the term's name.
    """

    def __init__(self, design: Design, terms: Sequence[Term]) -> None:
        self.design = design
        context = {frozenset(term): term for term in [*design.coded_beside, *terms]}.values()
        factors = {name: _Factor(design.variables[name]) for name in variables_of(context)}
        listed = [_Term([factors[name] for name in term]) for term in context]
        if terms:
            scope = patsy.EvalEnvironment([])
            (self.info,) = patsy.design_matrix_builders([listed], lambda: [_NO_DATA], scope)
            if len(context) > len(terms):
                wanted = set(map(frozenset, terms))
                own = {term_name(term) for term in context if frozenset(term) in wanted}
                self.info = self.info.subset([k for k in self.info.term_names if k in own])
        else:
            self.info = patsy.DesignInfo([], {}, OrderedDict())
        if terms and FROM_FORMULA in design.fit_columns:
            self.info = _relabelled(self.info, design.fit_columns[FROM_FORMULA])
        self.info.coding = self
        # The two names under which statsmodels looks when its engine is formulaic.
        self.info.get_slice = self.info.slice
        self.info.model_spec = self.info
        self.names: list[str] = list(self.info.column_names)
        self.terms: list[Term] = [tuple(f.code for f in t.factors) for t in self.info.terms or ()]
        self.slices = {term_name(t): self.info.term_name_slices[term_name(t)] for t in self.terms}

    def matrix(self) -> Floats:
        """The design matrix of the rows used."""
        return self._build(self.design.variables, np.ones(self.design.nobs, dtype=bool))

    def on(self, table: Table) -> Floats:
        """The design matrix for new data; NaN in a row where a variable is missing."""
        variables = {
            name: self.design.variables[name].on(table) for name in variables_of(self.terms)
        }
        complete = np.ones(len(table), dtype=bool)
        for variable in variables.values():
            complete &= ~variable.missing
        return self._build(variables, complete)

    def _build(self, variables: Mapping[str, Variable], complete: Bools) -> Floats:
        """Return the design matrix of `variables`, with NaN in the rows not marked `complete`.

        A model with no term but the intercept has ones in every row.
        """
        shape = len(complete), len(self.names)
        if not any(self.terms):
            return np.ones(shape)
        matrix = np.full(shape, np.nan, order="F")
        positions = np.flatnonzero(complete)
        # patsy writes a column at a time across its rows, which is quick only within the cache.
        step = max(_BLOCK_CELLS // max(shape[1], 8), 5000)
        all_there = complete.all()
        for start in range(0, len(positions), step):
            rows = slice(start, start + step) if all_there else positions[start : start + step]
            data = _Evaluated(variables, rows)
            keep_all = patsy.NAAction("raise", [])
            (matrix[rows],) = patsy.build_design_matrices([self.info], data, keep_all)
        return matrix

    def levels(self) -> dict[Term, list[Level]]:
        """Return the rows that each term has in a table of coefficients.

        A treatment-coded factor has a row for each level, including its reference. Any other term
        has a row for each of its columns.
        """
        found = {}
        for term, part in zip(self.terms, self.slices.values(), strict=True):
            found[term] = [Level(self.names[i], i) for i in range(part.start, part.stop)]
            if (dummies := self._treatment_columns(term)) is not None:
                labels = map(str, self.design.variables[term[0]].levels or ())
                columns = (part.start + int(own.argmax()) if own.any() else None for own in dummies)
                found[term] = list(map(Level, labels, columns, range(len(dummies))))
        return found

    def _treatment_columns(self, term: Term) -> Bools | None:
        """Return a (levels, columns) mask of each level's dummy, if `term` is treatment-coded.

        The reference level's row is all False. Return None for any other term.
        """
        variable = self.design.variables[term[0]] if len(term) == 1 else None
        if variable is None or variable.levels is None:
            return None
        part, matrix = self.slices[variable.name], variable.codings[0].matrix
        is_reduced = part.stop - part.start == matrix.shape[1] == variable.width - 1
        are_dummies = np.isin(matrix, (0, 1)).all() and (matrix.sum(axis=0) == 1).all()
        return matrix == 1 if is_reduced and are_dummies else None

    def by_term(self, columns: Floats) -> tuple[Floats, Ints]:
        """Return ``self.reduced(columns)`` in the design's order of terms, and their starts.

        `columns` is as for `reduced`, and this must be the coding of all the design's terms. A term
        without columns gets one of zeros. Term i has the columns ``starts[i]:starts[i + 1]``.
        """
        coded = self.reduced(columns)
        blocks = [coded[:, self.slices[name]] for name in self.design.names]
        blocks = [block if block.size else np.zeros((len(coded), 1)) for block in blocks]
        return np.hstack(blocks), np.cumsum([0, *(block.shape[1] for block in blocks)])

    def reduced(self, columns: Floats) -> Floats:
        """Return this model's design matrix in the coordinates of the design's QR factor.

        `columns` is `Reduction.columns`: all the design's terms in those coordinates, with a dummy
        for every level of each factor. The result has the same rows, and a column for each of
        `names`.
        """
        design = self.design
        blocks = [columns[:, :0]]
        for term, parts in zip(self.terms, (self.info.term_codings or {}).values(), strict=True):
            position = design.positions[frozenset(term)]
            block = columns[:, design.starts[position] : design.starts[position + 1]]
            variables = [design.variables[name] for name in design.terms[position]]
            has_factor = any(variable.levels is not None for variable in variables)
            for part in parts:
                blocks.append(block @ _dummies_to_columns(variables, part) if has_factor else block)
        return np.hstack(blocks)


def named_terms(drop_cols: Names, terms: Sequence[Term], table: Table) -> list[Term]:
    """Return those of the `terms` that the user's `drop_cols` names.

    A name that is a column of `table`, but no term, is ignored. Any other raises ValueError.
    """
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
    """Return the design without the `dropped` terms, and with the others coded as before.

    As with statsmodels' ``drop_cols``, a term is dropped only if a column has its very name. So a
    factor or a spline stays, with a warning.
    """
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
    """Return the design, with its coding fixed if a contrast given as a matrix requires that.

    It does if one of the `models` has such a factor without the term below it, as f without an
    intercept or f:x without x. There patsy would use a dummy for every level, but a matrix keeps
    its width. Each term then has, in every model, the columns that it has in the whole formula.
    Raise ValueError if that would change the columns of one of the `models`.
    """
    narrow = {name for name, variable in design.variables.items() if variable.needs_margin}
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
    """Return a formula and a ``drop_cols`` with which statsmodels makes the columns of `coding`.

    `coding` describes one model of the `design`. The list of columns to drop is empty unless the
    design is `frozen`, so that each term keeps the columns that it has in the whole formula.
    """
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


class _Factor:
    """A `Variable` under patsy's factor protocol."""

    origin = None

    def __init__(self, variable: Variable) -> None:
        self.variable = variable
        self.code = variable.name

    def name(self) -> str:
        return self.code

    def __repr__(self) -> str:
        return f"Factor({self.code!r})"

    def __eq__(self, other: object) -> bool:
        return getattr(other, "code", None) == self.code

    def __hash__(self) -> int:
        return hash((patsy.EvalFactor, self.code))

    def memorize_passes_needed(self, state: object, eval_env: object) -> int:
        return 0

    def eval(self, state: object, data: "Data | _Evaluated") -> object:
        """Return the variable's values for patsy, on new data or from `_Evaluated` variables.

        For `_NO_DATA`, return a stand-in that shows only its width, or its levels and contrast.
        patsy's `state` is not used.
        """
        variable = self.variable
        if data is _NO_DATA:
            if variable.levels is None:
                return np.zeros((1, variable.width))
            return C([], FixedContrast(variable.codings), list(variable.levels))
        if isinstance(data, _Evaluated):
            return _for_patsy(data.variables[self.code], data.rows)
        table = Table(data)
        evaluated = _for_patsy(variable.on(table), slice(None))
        if variable.levels is None:
            return pd.DataFrame(evaluated, table.frame.index)
        return pd.Series(evaluated, table.frame.index)


class _Term(patsy.Term):
    """A patsy term that statsmodels can also read when its engine is formulaic."""

    def __str__(self) -> str:
        return self.name()

    def __eq__(self, other: object) -> bool:
        if isinstance(other, patsy.Term):
            return super().__eq__(other)
        return not self.factors and str(other) == "1"

    __hash__ = patsy.Term.__hash__


@dataclass(frozen=True)
class _Evaluated:
    """Data for patsy in which the variables need no evaluating."""

    variables: Mapping[str, Variable]
    rows: Rows


def _for_patsy(variable: Variable, rows: Rows) -> Floats | pd.Categorical:
    if variable.levels is None:
        return variable.values[rows]
    levels = pd.Index(variable.levels, dtype=object, tupleize_cols=False)
    return pd.Categorical.from_codes(variable.values[rows], levels)


def _dummies_to_columns(variables: Sequence[Variable], part: patsy.SubtermInfo) -> Floats:
    """Return the matrix M for which a term's ``dummies @ M`` are the columns of patsy's `part`.

    `variables` are those of the term. Its dummies are the products of their columns, with an
    indicator for every level of each factor, and the first variable varying fastest.
    """
    contrasts = {factor.code: each.matrix for factor, each in part.contrast_matrices.items()}
    # A factor that the part leaves out is summed over its levels.
    maps = [
        np.eye(v.width) if v.levels is None else contrasts.get(v.name, np.ones((v.width, 1)))
        for v in variables
    ]
    # In patsy's order the first variable varies fastest.
    return reduce(lambda first, then: np.kron(then, first), maps)


def _relabelled(info: patsy.DesignInfo, fit_columns: FitColumns) -> patsy.DesignInfo:
    """Return `info` with the labels that the user's fit gave its columns.

    `fit_columns` pairs patsy's name for each column with that label. They can differ, since
    formulaic numbers the columns of a spline or a contrast otherwise than patsy.
    """
    label_of, names = dict(fit_columns), list(info.column_names)
    for part in info.term_slices.values():
        if all(name in label_of for name in names[part]):
            names[part] = [label_of[name] for name in names[part]]
    return patsy.DesignInfo(names, info.factor_infos, info.term_codings)
