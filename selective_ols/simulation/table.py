"""The rows that a run adds to the table of a simulation."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..fitting.selective_tests import SelectiveTests
from ..inference.hypotheses import LinearTests
from .study import Row

COLUMNS = [
    "run", "coefficient", "term", "target", "estimate", "sd", "pvalue", "lower", "upper",
    "naive_pvalue", "naive_lower", "naive_upper", "term_pvalue",
]  # fmt: skip


@dataclass(frozen=True)
class Reported:
    """The coefficients that a run reports, and their selective tests."""

    names: list[str]
    terms: list[str]
    tests: LinearTests
    term_pvalues: Floats

    @classmethod
    def of(cls, inference: SelectiveTests, target: str) -> "Reported":
        if target == "full":
            names, terms, tests = inference.full_model
            is_alone = [terms.count(term) == 1 for term in terms]
            return cls(names, terms, tests, np.where(is_alone, tests.pvalues, np.nan))
        names, tests = inference.names, inference.coefficients
        owners = {i: name for name, columns in inference.terms.items() for i in columns}
        terms = [owners[i] for i in range(len(names))]
        wide = dict(zip(inference.wide_terms, inference.wide_tests.pvalues, strict=True))
        term_pvalues = np.array([wide.get(t, p) for t, p in zip(terms, tests.pvalues, strict=True)])
        return cls(names, terms, tests, term_pvalues)

    def rows(
        self, run: int, alpha: float, targets: Floats, estimates: Floats, naive: Floats
    ) -> list[Row]:
        """`naive` has three columns: the plain p-values, and the ends of the plain intervals."""
        tests = self.tests
        selective = tests.sd, tests.pvalues, *tests.intervals(alpha).T
        columns = self.names, self.terms, targets, estimates, *selective, *naive.T
        rows = zip(*columns, self.term_pvalues, strict=True)
        # An aliased or infinite coefficient has no inference, so it has no row.
        return [(run, *row) for row, usable in zip(rows, tests.usable, strict=True) if usable]
