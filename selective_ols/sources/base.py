"""What every source of a reduced problem, and every naive fit, must answer."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, TypeVar

import numpy as np
from statsmodels.base.model import Results

from ..aliases import Floats, State
from ..compat import bare
from ..design.formula.candidates import Candidates
from ..design.formula.terms import Term
from ..inference.errors import Sandwich
from ..inference.hypotheses import JointTests
from ..messages import Caution
from ..reduced_problem.options import FitOptions, FitRequest, Groups, SearchOptions, TermNames
from ..reduced_problem.reduced import ReducedProblem, Terms
from ..reduced_problem.selected import Model, Selection
from ..reduced_problem.selective_tests import SelectiveTests, reported_errors
from ..reduced_problem.specification import SearchSpec
from ..selection.search import SearchPlan
from .responses import CoordinateResponses, Responses

_Self = TypeVar("_Self", bound="Source")


@dataclass(kw_only=True)
class NaiveFit(ABC):
    """The selected model, fitted as if there had been no search.

    Attributes
    ----------
    results
        statsmodels' results.
    notes, remarks, cautions
        What the summary says of the data; of the estimates; and what the user is also warned of.
    factors
        The selected terms that are factors.
    """

    results: Results
    formula: str
    k_constant: int
    has_rows: bool
    notes: list[str] = field(default_factory=list)
    cautions: list[Caution] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    factors: list[str] = field(default_factory=list)

    @property
    def model_name(self) -> str:
        return type(self.results.model).__name__

    @property
    def nuisance_names(self) -> tuple[str, ...]:
        """The parameters that `results` lists after the coefficients. They are not selective."""
        return ()

    @abstractmethod
    def state(self) -> State:
        """What `Source.restore_naive_fit` needs."""

    @property
    def standard_errors(self) -> Floats:
        """The standard errors of all the parameters in `results`."""
        return np.asarray(self.results.bse)

    @cached_property
    def figures(self) -> dict[str, float]:
        """The fit statistics that outlive the rows, under statsmodels' names."""
        return {"nobs": self.results.nobs}

    @property
    def fit_keywords(self) -> State:
        """What statsmodels must be told to fit another model in the same way."""
        return {}

    def overall_test(self, tests: SelectiveTests) -> JointTests:
        """Return the selective test of the whole model, against its constant if it has one."""
        return tests.overall(bool(self.k_constant))

    def adapted(self, name: str, member: Any) -> Any:
        """A `member` of the results, mended if statsmodels would misread its arguments."""
        return member

    def radii(self, selection: Selection, bases: list[Floats]) -> Floats:
        """Its χ statistics, for the tests that the fit is 0 in each of these bases."""
        errors = reported_errors(selection, self.results)
        matrix = selection.model.coefficients.matrix
        fitted = matrix @ np.asarray(self.results.params)[: matrix.shape[1]]
        return np.array([errors.radius(basis, fitted @ basis) for basis in bases])


@dataclass(kw_only=True)
class ModelFit(NaiveFit):
    """A naive fit by anything but least squares, which describes itself for the summary."""

    @property
    def standard_errors(self) -> Floats:
        return np.sqrt(np.diag(bare(self.results).cov_params()))

    @property
    @abstractmethod
    def ratio(self) -> str | None:
        """What the exponential of a coefficient is called, if it has a meaning."""

    @cached_property
    def llr_pvalue(self) -> float | None:
        """Its own test of all terms, if it has one and nothing was compared."""
        return None

    @abstractmethod
    def heading(self) -> list[tuple[str, str]]:
        """The lines of the summary's head that describe the model."""

    def nuisance(self) -> list[tuple[str, str]]:
        """Those that give parameters which are neither searched nor tested."""
        return []

    @abstractmethod
    def method_notes(self) -> list[str]:
        """What the summary says of the approximation."""


class Source(ABC):
    """Data that can become a reduced problem. Nuisance parameters stay in here.

    A source never changes. `reduced` and `restored` give copies that have a `problem`.
    """

    results_class: ClassVar[str]
    """The public name of the class of its results."""

    # The terms

    @property
    @abstractmethod
    def response_name(self) -> str: ...

    @property
    @abstractmethod
    def candidates(self) -> Candidates: ...

    @property
    def terms(self) -> Terms:
        candidates = self.candidates
        return Terms(candidates.names, candidates.margins, candidates.intercept)

    @abstractmethod
    def grouped(self: _Self, together: Groups) -> _Self:
        """The source in which the terms that `together` lists move as one."""

    def claimed(self: _Self, keep: TermNames) -> _Self:
        """The source in which the terms that `keep` names are candidates for certain."""
        return self

    # The options

    @property
    def kind_of_model(self) -> str | None:
        """Its name in the table of procedures; None if no program's search can be repeated."""
        return None

    def checked(self, options: SearchOptions) -> SearchOptions:
        """Refuse the options that have no meaning for this source, and spell the others its way."""
        return options

    def check_search(self, spec: SearchSpec) -> None:
        """Refuse a search that this source cannot serve."""
        return None

    @abstractmethod
    def prepare(
        self: _Self, spec: SearchSpec, request: FitRequest
    ) -> tuple[_Self, SearchSpec, FitOptions]:
        """Check a call of ``fit``. A column that it names as groups leaves the search."""

    # The problem

    @abstractmethod
    def reduced(self: _Self, spec: SearchSpec, options: FitOptions) -> _Self: ...

    @property
    @abstractmethod
    def problem(self) -> ReducedProblem: ...

    def check_full_model(self, full: Model, options: FitOptions) -> None:
        """Refuse a problem that cannot be searched."""
        return None

    def check_selection(self, selection: Selection) -> list[Caution]:
        """Refuse a selection that cannot be tested, or return cautions on it."""
        return []

    def check_tests(self, tests: SelectiveTests) -> list[Caution]:
        """Refuse tests that cannot be trusted, or return cautions on them."""
        return []

    @abstractmethod
    def naive_fit(self, selection: Selection) -> NaiveFit: ...

    @abstractmethod
    def sandwich(self, selection: Selection) -> Sandwich:
        """The robust covariance of the reduced response."""

    @property
    def is_exact_for_full_model(self) -> bool:
        """Whether the problem also serves the full model's coefficients."""
        return True

    def for_full_model(self: _Self) -> _Self:
        """If not, the source with a problem that does."""
        return self

    def with_terms(self, terms: list[Term]) -> "Source | None":
        """Return a new source that has only these terms; None if that needs rows which it lacks."""
        return None

    def responses(self, spec: SearchSpec, plan: SearchPlan | None) -> Responses:
        """How users give another response, to evaluate a constraint."""
        assert plan is not None
        return CoordinateResponses(plan.space)

    def finished(self: _Self) -> _Self:
        """The source without what only `naive_fit` and `sandwich` needed."""
        return self

    # Saving

    @abstractmethod
    def without_rows(self: _Self) -> _Self: ...

    @abstractmethod
    def state(self) -> State:
        """The source as plain data, without its problem."""

    @classmethod
    @abstractmethod
    def from_state(cls: type[_Self], state: State) -> _Self: ...

    @abstractmethod
    def problem_state(self) -> State: ...

    @abstractmethod
    def restored(self: _Self, state: State) -> _Self:
        """The source with the problem that `problem_state` gave."""

    @abstractmethod
    def restore_naive_fit(self, selection: Selection, state: State) -> NaiveFit: ...
