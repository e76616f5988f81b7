"""The hypotheses about a selected model, as tests under its selective law."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Bools, Floats
from ..design.coding import Coding
from ..inference.conditional import Conditional, Hybrid, Unselected
from ..inference.errors import ErrorModel
from ..inference.exact import Exact
from ..inference.hypotheses import JointTests, LinearTests, SelectiveLaw
from ..inference.pivot import Pivot, PivotConstants
from ..inference.randomized import Randomized
from ..inference.regions import SelectionEvent
from .options import FitOptions
from .selected import SelectedModel
from .specification import SearchSpec


@dataclass
class SelectiveTests:
    """Tests of coefficients, contrasts and terms. Each traces its region on first use.

    Attributes
    ----------
    errors, full_errors
        The errors for the selected model's tests, and for the full model's coefficients.
    y
        The response for the selected model's tests, if it is not the reduced one.
    cautions
        What the user should be warned of.
    """

    selected: SelectedModel
    options: FitOptions
    errors: ErrorModel
    full_errors: ErrorModel | None
    cautions: list[str]
    y: Floats | None = None

    @property
    def spec(self) -> SearchSpec:
        return self.selected.spec

    @property
    def is_plain(self) -> bool:
        """Whether the tests are simply those of statsmodels."""
        own_sigma = not isinstance(self.options.sigma, str) or self.spec.randomize
        return not (self.selected.compared or own_sigma or self.options.format_1)

    @property
    def is_least_squares(self) -> bool:
        """Whether the plain fit's covariance is that of least squares on the reduced design."""
        return self.options.covariance is None and not self.spec.is_likelihood

    @cached_property
    def law(self) -> SelectiveLaw:
        kind = "path" if self.options.conditioning == "path" else "model"
        law = self._law(self.errors, SelectionEvent(self.selected.search, kind))
        return law if self.y is None else replace(law, y=self.y)

    def _law(self, errors: ErrorModel, event: SelectionEvent) -> SelectiveLaw:
        selected = self.selected
        constants = PivotConstants(
            errors.sigma,
            errors.df,
            1.0 if self.spec.is_likelihood else np.sqrt(selected.rss / selected.df_resid),
            selected.data.full_rank,
            self.options.beta,
            self.spec.randomize,
            selected.noise,
            errors.tail_df,
        )
        return SelectiveLaw(self._pivot(), errors, constants, event, selected.data.y)

    def _pivot(self) -> type[Pivot]:
        if not self.selected.compared:
            return Unselected
        if self.spec.randomize:
            return Randomized
        if self.options.sigma == "exact":
            return Exact
        return Hybrid if self.options.conditioning == "hybrid" else Conditional

    @property
    def coding(self) -> Coding:
        return self.selected.coding

    def contrasts(self, matrix: Floats, null: Floats | None = None) -> LinearTests:
        """Inference for the rows of `matrix` times the selected model's coefficients."""
        model, null = self.selected.model, np.zeros(len(matrix)) if null is None else null
        finite = np.asarray(np.isfinite(matrix).all(axis=1))
        matrix = np.where(finite[:, None], matrix, 0.0)
        return LinearTests(self.law, model.vectors(matrix), finite & model.estimable(matrix), null)

    @cached_property
    def coefficients(self) -> LinearTests:
        return self.contrasts(np.eye(len(self.coding.names)))

    def spans(self, groups: list[list[int]]) -> JointTests:
        """Tests that each group of columns adds nothing to the others."""
        bases = [self.selected.model.own_span(columns) for columns in groups]
        return JointTests(self.law, [(basis, np.zeros(basis.shape[1])) for basis in bases])

    @cached_property
    def terms(self) -> dict[str, list[int]]:
        """The columns of each selected term or group, the intercept included."""
        candidates, found = self.spec.candidates, dict[str, list[int]]()
        for term, part in zip(self.coding.terms, self.coding.slices.values(), strict=True):
            name = candidates.names[candidates.of_term(term)]
            found.setdefault(name, []).extend(range(part.start, part.stop))
        return found

    @cached_property
    def wide_terms(self) -> list[str]:
        """The selected terms that do not have exactly one column."""
        return [name for name, columns in self.terms.items() if len(columns) != 1]

    @cached_property
    def wide_tests(self) -> JointTests:
        return self.spans([self.terms[name] for name in self.wide_terms])

    def overall(self, constant: bool) -> JointTests:
        """The test of the whole model, against the constant if it has one."""
        basis, rank = self.selected.model.basis, self.selected.rank
        if constant and self.selected.spans_constant:
            basis = np.vstack([np.zeros((1, rank)), basis[1:]])
            basis = np.linalg.svd(basis, full_matrices=False)[0][:, : rank - 1]
            basis[0] = 0
        return JointTests(self.law, [(basis, np.zeros(basis.shape[1]))])

    @cached_property
    def full_model(self) -> tuple[list[str], list[str], LinearTests]:
        """The full model's coefficients of the selected terms: names, terms, tests."""
        selected, data, candidates = self.selected, self.selected.data, self.spec.candidates
        if self.full_errors is None or data.full_df < 1 and not self.spec.is_likelihood:
            raise ValueError(
                "The full model leaves no residual degrees of freedom, so its coefficients "
                "cannot be estimated. Use the selected model's inference instead."
            )
        coding, model = data.full_coding, data.full
        owner = np.empty(len(coding.names), dtype=int)
        for term, columns in zip(coding.terms, coding.slices.values(), strict=True):
            owner[columns] = candidates.of_term(term)
        wanted: Bools = (selected.mask & ~candidates.intercept)[owner]
        matrix = np.eye(len(owner))[wanted]
        law = self._law(self.full_errors, SelectionEvent(selected.search, "term", owner[wanted]))
        null = np.zeros(len(matrix))
        tests = LinearTests(law, model.vectors(matrix), model.estimable(matrix), null)
        names = [name for name, kept in zip(coding.names, wanted, strict=True) if kept]
        return names, [candidates.names[i] for i in owner[wanted]], tests
