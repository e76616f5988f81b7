"""What the runs of any simulation share, what each hands back, and how they are counted."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..aliases import Floats
from ..inference.hypotheses import LinearTests
from ..messages import Caution
from ..reduced_problem.options import FitOptions
from ..reduced_problem.selective_tests import SelectiveTests

Row = tuple[Any, ...]
COLUMNS = [
    "run", "coefficient", "term", "target", "estimate", "sd", "pvalue", "lower", "upper",
    "naive_pvalue", "naive_lower", "naive_upper", "term_pvalue",
]  # fmt: skip


@dataclass(frozen=True)
class Run:
    """One repetition of a simulation.

    `rows` has a tuple in the order of `COLUMNS` for each tested coefficient, and `cautions` has the
    fit's warnings. If the fit failed, both are empty and `refusal` says why.
    """

    rows: list[Row] = field(default_factory=list)
    cautions: list[Caution] = field(default_factory=list)
    refusal: Caution | None = None


@dataclass(frozen=True)
class Settings:
    """The checked options of `simulate` that every kind of model takes.

    `options` are those for ``fit``, and `alpha` is one minus the level of the intervals. `target`
    is the model whose coefficients are reported, "selected" or "full".
    """

    options: FitOptions
    alpha: float
    target: str
    seed: int

    def streams(self, run: int) -> tuple[np.random.Generator, np.random.SeedSequence]:
        """Return a run's generator for outcomes, and the seed of a randomised search's noise."""
        # A stream for each run, so that the split into tasks cannot matter.
        outcomes, noise = np.random.SeedSequence(self.seed, spawn_key=(run,)).spawn(2)
        return np.random.default_rng(outcomes), noise


@dataclass(frozen=True)
class Reported:
    """The coefficients that one run of a simulation reports, and their selective tests.

    `names`, `terms` and `term_pvalues` have an entry for each coefficient: its name, the name of
    its term, and the p-value of that whole term.
    """

    names: list[str]
    terms: list[str]
    tests: LinearTests
    term_pvalues: Floats

    @classmethod
    def of(cls, inference: SelectiveTests, target: str) -> "Reported":
        """Collect the coefficients and tests of the `target` model, "selected" or "full"."""
        model = inference.full_model if target == "full" else inference
        names, tests = model.names, model.coefficients
        owners = {i: name for name, columns in model.terms.items() for i in columns}
        terms = [owners[i] for i in range(len(names))]
        wide = dict(zip(model.wide_terms, model.wide_tests.pvalues, strict=True))
        term_pvalues = np.array([wide.get(t, p) for t, p in zip(terms, tests.pvalues, strict=True)])
        return cls(names, terms, tests, term_pvalues)

    def rows(
        self, run: int, alpha: float, targets: Floats, estimates: Floats, naive: Floats
    ) -> list[Row]:
        """Return a tuple in the order of `COLUMNS` for each coefficient that has a test.

        `run` is the number of the run, and the intervals have the level 1 − `alpha`. `targets` are
        the true coefficients and `estimates` the fitted ones. `naive` is (coefficients, 3): the
        p-values, and the lower and upper ends of the intervals, that ignore the search.
        """
        tests = self.tests
        selective = tests.sd, tests.pvalues, *tests.intervals(alpha).T
        columns = self.names, self.terms, targets, estimates, *selective, *naive.T
        rows = zip(*columns, self.term_pvalues, strict=True)
        # An aliased or infinite coefficient has no inference, so it has no row.
        return [(run, *row) for row, usable in zip(rows, tests.usable, strict=True) if usable]
