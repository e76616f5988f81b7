"""The columns and names that patsy gives one model.

The search works on spans. Only the model that is reported needs a coding,
which patsy derives from variables that are already evaluated.
"""

from collections import OrderedDict
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
import patsy
from patsy.builtins import C

from ..arrays import Floats
from .design import Design, row_products
from .formula import Term, term_name
from .frame import Table
from .variable import FixedContrast, Variable

_NO_DATA = object()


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

    def memorize_passes_needed(self, state: Any, eval_env: Any) -> int:
        return 0

    def eval(self, state: Any, data: Any) -> Any:
        variable = self.variable
        if data is _NO_DATA:
            if variable.levels is None:
                return np.zeros((1, variable.width))
            return C([], FixedContrast(variable.codings), list(variable.levels))
        table = Table(data)
        values = variable.on(table).values
        if variable.levels is None:
            return pd.DataFrame(values, table.frame.index)
        levels = pd.Index(variable.levels, dtype=object, tupleize_cols=False)
        return pd.Series(pd.Categorical.from_codes(values, levels), table.frame.index)


class _Term(patsy.Term):
    """A patsy term that statsmodels can also read when its engine is formulaic."""

    def __str__(self) -> str:
        return self.name()

    def __eq__(self, other: object) -> bool:
        if isinstance(other, patsy.Term):
            return super().__eq__(other)
        return not self.factors and str(other) == "1"

    __hash__ = patsy.Term.__hash__


class Coding:
    """One model's coefficients: their names, their terms and their columns.

    Attributes
    ----------
    info
        patsy's ``DesignInfo``.
    terms
        The model's terms in the order of their columns.
    slices
        The columns of each term, by name.
    """

    def __init__(self, design: Design, terms: Sequence[Term]) -> None:
        self._design = design
        factors = {name: _Factor(design.variables[name]) for term in terms for name in term}
        listed = [_Term([factors[name] for name in term]) for term in terms]
        if listed:
            scope = patsy.EvalEnvironment([])
            (self.info,) = patsy.design_matrix_builders([listed], lambda: [_NO_DATA], scope)
        else:
            self.info = patsy.DesignInfo([], {}, OrderedDict())
        # The two names under which statsmodels looks when its engine is formulaic.
        self.info.get_slice, self.info.model_spec = self.info.slice, self.info
        self.names: list[str] = list(self.info.column_names)
        self.terms: list[Term] = [tuple(f.code for f in t.factors) for t in self.info.terms or ()]
        self.slices = {term_name(t): self.info.term_name_slices[term_name(t)] for t in self.terms}

    def _parts(self) -> Iterator[tuple[Term, Any]]:
        for term, parts in zip(self.terms, (self.info.term_codings or {}).values(), strict=True):
            for part in parts:
                yield term, part

    def rows(self, variables: Mapping[str, Variable], nrows: int) -> Floats:
        """The design matrix for these values of the variables; NaN where one is missing."""
        matrix = np.empty((nrows, len(self.names)), order="F")
        start = 0
        for _, part in self._parts():
            blocks = []
            for factor in part.factors:
                values = variables[factor.code].values
                if factor in part.contrast_matrices:
                    contrast = part.contrast_matrices[factor].matrix
                    values = np.vstack([contrast, np.full(contrast.shape[1], np.nan)])[values]
                blocks.append(values)
            if part.num_columns:
                matrix[:, start : start + part.num_columns] = row_products(blocks, nrows)
            start += part.num_columns
        return matrix

    def on(self, table: Table) -> Floats:
        """The design matrix for new data."""
        names = dict.fromkeys(name for term in self.terms for name in term)
        return self.rows({k: self._design.variables[k].on(table) for k in names}, len(table))

    def reduced(self, columns: Floats) -> Floats:
        """The design matrix in reduced coordinates, from the reduced dummy `columns`."""
        design, blocks = self._design, [columns[:, :0]]
        for term, part in self._parts():
            position = design.positions[frozenset(term)]
            block = columns[:, design.starts[position] : design.starts[position + 1]]
            variables = [design.variables[name] for name in design.terms[position]]
            if any(variable.levels is not None for variable in variables):
                contrasts = {f.code: c.matrix for f, c in part.contrast_matrices.items()}
                maps = [
                    np.eye(v.width)
                    if v.levels is None
                    else contrasts.get(v.name, np.ones((v.width, 1)))
                    for v in variables
                ]
                block = block @ reduce(lambda first, then: np.kron(then, first), maps)
            blocks.append(block)
        return np.hstack(blocks)
