"""What the sources that start from a formula and rows have in common."""

from abc import abstractmethod
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypeVar

from ..aliases import Floats, State
from ..design.coding import Coding, Level, write_model
from ..design.design import Design
from ..design.formula.candidates import Candidates
from ..design.formula.terms import Term
from ..design.overview import Counts, Overview
from ..design.reduction import Reduction
from ..design.rows_used import group_columns
from ..messages import Unavailable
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
    """A source whose terms and rows are a `Design`."""

    design: Design

    @property
    def response_name(self) -> str:
        return self.design.response.name

    @cached_property
    def candidates(self) -> Candidates:
        labels = {name: v.expression.label for name, v in self.design.variables.items()}
        return Candidates(self.design.terms, self.design.together, labels)

    @property
    def overview(self) -> Overview:
        return Overview(self.design, Counts.of_rows(self.design) if self.design.has_rows else None)

    @cached_property
    def terms(self) -> Terms:
        return replace(super().terms, implicit_intercept=self.design.coded_beside == [()])

    def grouped(self: _Self, together: Groups) -> _Self:
        if together is None:
            return self
        return replace(self, design=replace(self.design, together=self.candidates.groups(together)))

    def claimed(self: _Self, keep: TermNames) -> _Self:
        """Return a source in which the variables of `keep` and `together` count as named.

        They are then not merely implied by ``.``, and so stay even if ``fit`` names one as the
        groups.
        """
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
        """Return the source and the search without the data columns `labels`, which are groups.

        Only a variable that the formula's ``.`` brought in is removed, with every term that has it.
        Raise a ValueError if it has missing values, or if no term would be left.
        """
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
        """The sample size that BIC's penalty uses."""

    def problem_of(self, reduction: Reduction, variance: Variance) -> ReducedProblem:
        """Return the least-squares problem for the search, with its columns grouped by candidate.

        `reduction` holds the design's columns, with an indicator for every level of a factor, in an
        orthonormal basis. Its first response is y, and any second is the noise of a randomised
        search. `variance` says whether the variance of y is known or estimated.
        """
        design = self.design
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
            variance=variance,
            has_constant=reduction.has_constant,
            coefficients=partial(self._coder.coefficients, reduction.columns),
        )

    @cached_property
    def _coder(self) -> "_Coder":
        return _Coder(self.design, self.candidates)

    def coding(self, model: Model) -> Coding:
        """Return patsy's coding of `model`: the names, terms and columns of its coefficients."""
        return self._coder.coding(self.terms_of(model))

    def levels(self, terms: list[Term]) -> dict[Term, list[Level]]:
        return self._coder.coding(terms).levels()

    def _design_of(self, terms: list[Term]) -> Design:
        """Return the design with only these terms, ungrouped. Raise `Unavailable` without rows."""
        if not self.design.has_rows:
            raise Unavailable("remove_data() has dropped the rows.")
        return replace(self.design, terms=terms, together={})

    def description(self, model: Model) -> State:
        """Return the keywords of a model's `NaiveFit` that follow from the design.

        They are ``formula``, ``notes``, ``factors`` and ``has_rows``.
        """
        design, coding = self.design, self.coding(model)
        formula, extra_columns = write_model(design, coding)
        notes = list(design.notes)
        if extra_columns:
            notes.append(
                f"For these columns, fit with selected_formula and drop_cols={extra_columns}."
            )
        single = [term[0] for term in coding.terms if len(term) == 1]
        factors = [name for name in single if design.variables[name].levels]
        return {"formula": formula, "notes": notes, "factors": factors, "has_rows": design.has_rows}

    def without_rows(self: _Self) -> _Self:
        return replace(self, design=self.design.without_rows())


def dump_reduction(reduction: Reduction) -> State:
    return {
        "reduced_columns": reduction.columns,
        "reduced_responses": reduction.responses,
        "baseline": reduction.baseline,
        "has_constant": reduction.has_constant,
    }


def load_reduction(state: State) -> Reduction:
    keys = "reduced_columns", "reduced_responses", "baseline", "has_constant"
    return Reduction(*(state[key] for key in keys))


class _Coder:
    """Gives patsy's coding of a model. It keeps the latest, which the naive fit asks for again."""

    def __init__(self, design: Design, candidates: Candidates) -> None:
        self._design, self._candidates = design, candidates
        self._last: tuple[list[Term], Coding] | None = None

    def coding(self, terms: list[Term]) -> Coding:
        last = self._last
        if last is None or last[0] != terms:
            last = self._last = terms, Coding(self._design, terms)
        return last[1]

    def coefficients(self, dummies: Floats, order: tuple[int, ...]) -> Coefficients:
        """Return the coefficients' names and columns for the candidates at the positions `order`.

        `dummies` has all the design's columns, with an indicator for every level of a factor, in
        the orthonormal basis that stands in for the rows. The result is in that basis too.
        """
        coding = self.coding([self._design.terms[i] for i in self._candidates.terms_of(order)])
        of_term: dict[int, list[int]] = {}
        for term, part in zip(coding.terms, coding.slices.values(), strict=True):
            columns = of_term.setdefault(self._candidates.of_term(term), [])
            columns.extend(range(part.start, part.stop))
        matrix = coding.reduced(dummies)
        return Coefficients(coding.names, matrix, of_term, () in coding.terms)
