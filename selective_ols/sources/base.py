"""The three stages by which data of any kind become a problem for the engine.

A `Source` is the data of a declared search. Told the search, it gives a `Fresh` reduced problem,
which can still fit models to the rows. What a result keeps of that, and what a file restores, is
only `Reduced`. Each stage has just the members that work there, and none ever changes.
"""

from abc import ABC, abstractmethod
from typing import ClassVar, TypeVar

from ..aliases import State
from ..design.coding import Level
from ..design.formula.candidates import Candidates
from ..design.formula.terms import Term
from ..design.overview import Overview
from ..inference.errors import Sandwich
from ..messages import Caution
from ..naive_fits.base import NaiveFit
from ..reduced_problem.options import FitOptions, FitRequest, Groups, SearchOptions, TermNames
from ..reduced_problem.reduced import ReducedProblem, Terms
from ..reduced_problem.selected import Model, Selection
from ..reduced_problem.selective_tests import SelectiveTests
from ..reduced_problem.specification import SearchSpec
from ..selection.search import SearchPlan
from .responses import CoordinateResponses, Responses

_Self = TypeVar("_Self", bound="Source")


class Source(ABC):
    """The data of a search: candidate terms, and rows or estimates, of one kind of model.

    `reduce` turns them into the *reduced problem*, a small least-squares problem that stands in for
    the data in the search and the selective tests.
    """

    results_class: ClassVar[str]
    """The public name of the class of its results."""

    # The terms

    @property
    @abstractmethod
    def response_name(self) -> str: ...

    @property
    @abstractmethod
    def candidates(self) -> Candidates:
        """What the search moves in one step: each term, or each group made by ``together``."""

    @property
    @abstractmethod
    def overview(self) -> Overview:
        """The outcome's levels and the numbers of rows and events, for a paper."""

    @property
    def terms(self) -> Terms:
        """The candidates' names, which is the intercept, and which must enter before each."""
        candidates = self.candidates
        return Terms(candidates.names, candidates.margins, candidates.intercept)

    @abstractmethod
    def grouped(self: _Self, together: Groups) -> _Self:
        """Return a source in which the terms that `together` lists move as one."""

    def claimed(self: _Self, keep: TermNames) -> _Self:
        """Return a source that treats the variables in `keep` as named, not implied by ``.``.

        A variable that only a formula's ``.`` implies leaves the search if ``fit`` names it as the
        groups. By default there is no such formula, and the source itself is returned.
        """
        return self

    # The options

    @property
    def kind_of_model(self) -> str | None:
        """The kind of model, such as "linear", by which other programs' searches are looked up.

        It is None, the default, if no program's search applies.
        """
        return None

    def checked(self, options: SearchOptions) -> SearchOptions:
        """Return `options` in this source's spelling, and refuse those without meaning for it.

        By default they are returned unchanged. A likelihood, for one, respells "chi2" as "lrt".
        """
        return options

    def check_search(self, spec: SearchSpec) -> None:
        """Raise a ValueError if this source cannot serve the search. By default all pass."""
        return None

    @abstractmethod
    def prepare(
        self: _Self, spec: SearchSpec, request: FitRequest
    ) -> tuple[_Self, SearchSpec, FitOptions]:
        """Check a call of ``fit``, and return the source, the search and the options to use.

        A column that the call names as groups leaves the search, if only ``.`` had brought it in.
        """

    # The problem

    @abstractmethod
    def reduce(self, spec: SearchSpec, options: FitOptions) -> "Fresh":
        """Return the small least-squares problem that stands in for the data in search and tests.

        For a likelihood it is a quadratic approximation, usually at the selected model, so making
        it can run the whole search on the rows.
        """

    @abstractmethod
    def restore(self, state: State) -> "Reduced":
        """Return the reduced problem that `Reduced.state` has saved."""

    def responses(self, spec: SearchSpec, plan: SearchPlan | None) -> Responses:
        """Return the converter from a user's response vector to the reduced problem's response.

        `Constraint` uses it. By default the user must give vectors that are reduced already, of the
        length that `plan` was made for. A linear model takes a value for each row instead.
        """
        assert plan is not None  # Only the linear constraints of release 0.1.0 lack one.
        return CoordinateResponses(plan.space)

    # Smaller models

    def terms_of(self, model: Model) -> list[Term]:
        """Return a model's terms in their order, with each group replaced by its members."""
        return [self.candidates.terms[i] for i in self.candidates.terms_of(model.order)]

    @abstractmethod
    def with_terms(self, terms: list[Term]) -> "Source":
        """Return a source with only these terms. Raise `Unavailable` if it cannot be refitted."""

    @abstractmethod
    def levels(self, terms: list[Term]) -> dict[Term, list[Level]]:
        """Return each term's rows in the table of ``report``, for the model with these `terms`.

        A row is a level of a factor, the reference included, or else a column of the design.
        """

    # Saving

    @abstractmethod
    def without_rows(self: _Self) -> _Self:
        """Return a copy that holds no observation."""

    @abstractmethod
    def state(self) -> State:
        """Return the source as plain data."""

    @classmethod
    @abstractmethod
    def from_state(cls: type[_Self], state: State) -> _Self:
        """Return the source that `state` has saved."""


class Reduced(ABC):
    """The small least-squares `problem` that stands in for the data, with their `source`.

    This is what a result keeps, and what a file restores. Only a `Fresh` one can fit to the rows.
    """

    source: Source

    @property
    @abstractmethod
    def problem(self) -> ReducedProblem:
        """The small least-squares problem that the search and the tests work on."""

    @property
    def ranks_by_wald(self) -> bool:
        """Whether the search ranks models by the Wald approximation, and not by their own fits."""
        return self.problem.variance.is_approximate and self.problem.deviances is None

    def check_full_model(self, full: Model, options: FitOptions) -> None:
        """Raise a ValueError if the `full` model shows that no search is possible.

        By default nothing is checked. A linear model refuses a perfect fit, for example.
        """
        return None

    def check_selection(self, selection: Selection) -> list[Caution]:
        """Return warnings on a finished search, or raise a ValueError if it cannot be tested.

        By default nothing is checked, and the list is empty.
        """
        return []

    def check_tests(self, tests: SelectiveTests) -> list[Caution]:
        """Return warnings on the selective tests, or raise an error if they cannot be trusted.

        By default nothing is checked, and the list is empty.
        """
        return []

    def for_full_model(self) -> "Fresh | None":
        """Return the quadratic approximation at the full model's maximum, for ``target="full"``.

        Only a likelihood that was approximated at the selected model needs one. The default, None,
        says that this problem already serves for the full model's coefficients.
        """
        return None

    @abstractmethod
    def state(self) -> State:
        """Return the problem as plain data, without its source."""

    @abstractmethod
    def restore_naive_fit(self, selection: Selection, state: State) -> NaiveFit:
        """Return the naive fit that `NaiveFit.state` has saved, without fitting again."""


class Fresh(Reduced):
    """A reduced problem that has just been made, and so still has what a fit to the rows needs."""

    @abstractmethod
    def naive_fit(self, selection: Selection) -> NaiveFit:
        """Fit the selected model as if there had been no search."""

    @property
    def effective_rows(self) -> float:
        """Kish's effective sample size, (Σw)² / Σw², of rows with the weights w.

        The default is infinity, for the kinds of model that give their rows no weights.
        """
        return float("inf")

    def full_model_cautions(self) -> list[Caution]:
        """Return the cautions on a problem that is expanded at the full model; by default none."""
        return []

    def sandwich(self, selection: Selection) -> Sandwich:
        """Estimate the robust covariance of ``problem.y``, of the type in ``selection.options``.

        Linear models and likelihoods with a formula do so. By default it raises a ValueError.
        """
        raise ValueError("A robust covariance needs rows. Ask for it in the model's own fit.")

    def finished(self) -> Reduced:
        """Return what a result keeps: this, less what only `naive_fit` and `sandwich` need.

        By default there is nothing to drop, and the object itself is returned.
        """
        return self
