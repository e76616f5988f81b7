"""What the sources that start from a formula and rows have in common."""

from abc import abstractmethod
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

from ..aliases import State
from ..design.coding import Coding, write_model
from ..design.design import Design
from ..design.formula.candidates import Candidates
from ..design.reduction import Reduction
from ..design.rows_used import group_columns
from ..reduced_problem.covariance import read_covariance
from ..reduced_problem.options import FitOptions, FitRequest, Groups, TermNames, make_fit_options
from ..reduced_problem.reduced import Coefficients, ReducedProblem, Terms
from ..reduced_problem.selected import Model
from ..reduced_problem.specification import SearchSpec
from ..reduced_problem.variance import Variance
from .base import Source

_Self = TypeVar("_Self", bound="FormulaSource")


@dataclass(frozen=True, kw_only=True, eq=False)
class FormulaSource(Source):
    """A design and, once it is reduced, its dummy columns and response in coordinates."""

    design: Design
    reduction: Reduction | None = None

    @property
    def response_name(self) -> str:
        return self.design.response.name

    @cached_property
    def candidates(self) -> Candidates:
        labels = {name: v.expression.label for name, v in self.design.variables.items()}
        return Candidates(self.design.terms, self.design.together, labels)

    @cached_property
    def terms(self) -> Terms:
        return replace(super().terms, implicit_intercept=self.design.coded_beside == [()])

    def grouped(self: _Self, together: Groups) -> _Self:
        if together is None:
            return self
        return replace(self, design=replace(self.design, together=self.candidates.groups(together)))

    def claimed(self: _Self, keep: TermNames) -> _Self:
        """A column that `keep` or `together` names is no longer merely implied by ``.``."""
        named = self.candidates.variables_named(keep)
        implied = {name: lost for name, lost in self.design.implied.items() if name not in named}
        if len(implied) == len(self.design.implied):
            return self
        return replace(self, design=replace(self.design, implied=implied))

    def prepare(
        self: _Self, spec: SearchSpec, request: FitRequest
    ) -> tuple[_Self, SearchSpec, FitOptions]:
        covariance = read_covariance(request.cov_type, request.cov_kwds, self.design)
        options = make_fit_options(request, spec.randomize > 0, covariance)
        if covariance is None or covariance.groups is None:
            return self, spec, options
        columns = group_columns((request.cov_kwds or {})["groups"], self.design)
        return *self._without_columns(spec, columns), options

    def _without_columns(
        self: _Self, spec: SearchSpec, labels: Collection[str]
    ) -> tuple[_Self, SearchSpec]:
        """The search without these columns, where only ``.`` had made them candidates."""
        design = self.design
        gone = {k for k in design.implied if str(design.variables[k].expression.label) in labels}
        for name in gone:
            if design.implied[name]:
                raise ValueError(
                    f"groups ({name}) is missing in {design.implied[name]:,} of the rows. "
                    "Fill it in, or drop these rows."
                )
        kept = [i for i, term in enumerate(design.terms) if gone.isdisjoint(term)]
        if len(kept) == len(design.terms):
            return self, spec
        if not kept:
            raise ValueError("The formula has no terms but the groups. Add one, or an intercept.")
        smaller = replace(
            design,
            terms=[design.terms[i] for i in kept],
            variables={k: v for k, v in design.variables.items() if k not in gone},
            coded_beside=[term for term in design.coded_beside if gone.isdisjoint(term)],
            implied={k: lost for k, lost in design.implied.items() if k not in gone},
        )
        remaining = sorted(set(self.candidates.owner[kept].tolist()))
        places = {old: new for new, old in enumerate(remaining)}
        return replace(self, design=smaller), spec.renumbered(places)

    @property
    @abstractmethod
    def nobs(self) -> float:
        """The n of BIC."""

    @property
    @abstractmethod
    def variance(self) -> Variance: ...

    @cached_property
    def problem(self) -> ReducedProblem:
        return self._problem()

    def _problem(self) -> ReducedProblem:
        design, reduction = self.design, self.reduction
        assert reduction is not None
        columns, starts = reduction.columns, design.starts
        if design.frozen:
            columns, starts = Coding(design, design.terms).by_term(columns)
        columns, starts = self.candidates.regrouped(columns, starts)
        y, *noise = reduction.responses.T
        return ReducedProblem(
            terms=self.terms,
            columns=columns,
            starts=starts,
            y=y,
            noise=noise[0] if noise else None,
            nobs=self.nobs,
            variance=self.variance,
            has_constant=reduction.has_constant,
            coefficients=self._coder.coefficients,
        )

    @cached_property
    def _coder(self) -> "_Coder":
        assert self.reduction is not None
        return _Coder(self.design, self.candidates, self.reduction)

    def coding(self, model: Model) -> Coding:
        return self._coder.coding(model.order)

    def description(self, model: Model) -> State:
        """The fields of a model's `NaiveFit` that follow from the design."""
        design, coding = self.design, self.coding(model)
        formula, extra_columns = write_model(design, coding)
        notes = list(design.notes)
        if extra_columns:
            notes.append(
                f"For these columns, give smf.ols selected_formula and drop_cols={extra_columns}."
            )
        single = [term[0] for term in coding.terms if len(term) == 1]
        factors = [name for name in single if design.variables[name].levels]
        return {"formula": formula, "notes": notes, "factors": factors, "has_rows": design.has_rows}

    def without_rows(self: _Self) -> _Self:
        return replace(self, design=self.design.without_rows())

    def problem_state(self) -> State:
        assert self.reduction is not None
        return {
            "reduced_columns": self.reduction.columns,
            "reduced_responses": self.reduction.responses,
            "baseline": self.reduction.baseline,
            "has_constant": self.reduction.has_constant,
        }

    def restored(self: _Self, state: State) -> _Self:
        keys = "reduced_columns", "reduced_responses", "baseline", "has_constant"
        return replace(self, reduction=Reduction(*(state[key] for key in keys)))


class _Coder:
    """patsy's coding of models. The last is kept, since the naive fit asks for it again."""

    def __init__(self, design: Design, candidates: Candidates, reduction: Reduction) -> None:
        self._design, self._candidates, self._reduction = design, candidates, reduction
        self._last: tuple[tuple[int, ...], Coding] | None = None

    def coding(self, order: tuple[int, ...]) -> Coding:
        last = self._last
        if last is None or last[0] != order:
            terms = [self._design.terms[i] for i in self._candidates.terms_of(order)]
            last = self._last = order, Coding(self._design, terms)
        return last[1]

    def coefficients(self, order: tuple[int, ...]) -> Coefficients:
        coding = self.coding(order)
        of_term: dict[int, list[int]] = {}
        for term, part in zip(coding.terms, coding.slices.values(), strict=True):
            columns = of_term.setdefault(self._candidates.of_term(term), [])
            columns.extend(range(part.start, part.stop))
        matrix = coding.reduced(self._reduction.columns)
        return Coefficients(coding.names, matrix, of_term, () in coding.terms)
