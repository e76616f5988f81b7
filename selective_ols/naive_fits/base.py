"""What the naive fit of every kind of model must answer."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from statsmodels.base.model import Results

from ..aliases import Floats, State
from ..compat import bare
from ..inference.hypotheses import JointTests
from ..messages import Caution
from ..reduced_problem.selected import Selection
from ..reduced_problem.selective_tests import SelectiveTests, reported_errors


@dataclass(kw_only=True)
class NaiveFit(ABC):
    """The selected model, fitted as if there had been no search.

    Attributes
    ----------
    results
        statsmodels' results.
    notes, remarks
        What the summary says of the data, and of the estimates.
    cautions
        Notes of the summary that are also given as warnings.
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
    @abstractmethod
    def ratio(self) -> str | None:
        """What the exponential of a coefficient is called, if it has a meaning."""

    def heading(self) -> list[tuple[str, str]]:
        """Return the (label, text) lines that describe the model, such as its family and strata."""
        return []

    @property
    def nuisance_names(self) -> tuple[str, ...]:
        """The parameters that `results` lists after the coefficients. They are not selective."""
        return ()

    @abstractmethod
    def state(self) -> State:
        """Return the plain data from which `Reduced.restore_naive_fit` rebuilds this fit."""

    @property
    def standard_errors(self) -> Floats:
        """The standard errors of all the parameters in `results`."""
        return np.asarray(self.results.bse)

    @cached_property
    def figures(self) -> dict[str, float]:
        """The fit statistics that are kept when the rows are dropped, under statsmodels' names."""
        return {"nobs": self.results.nobs}

    @property
    def has_covariance_of_problem(self) -> bool:
        """Whether any model's naive covariance follows from the reduced problem, without a fit."""
        return False

    @property
    def fit_keywords(self) -> State:
        """What statsmodels must be told to fit another model in the same way."""
        return {}

    @property
    def shown_figures(self) -> dict[str, float]:
        """The `figures` that the summary prints."""
        return self.figures

    @property
    def gap_to_refit(self) -> float | None:
        """How far approximated estimates lie from a new fit's, at most, in standard errors.

        It is None if the estimates are a fit's own, and NaN if they were not compared with one.
        """
        return None

    @property
    def family_dispersion(self) -> float | None:
        """The dispersion that inference uses for a generalised linear or Cox model; else None."""
        return None

    def why_not(self, name: str) -> str:
        """Say why this kind of fit lacks a member that other kinds have."""
        return f"statsmodels' fit of {self.model_name} has none."

    def overall_test(self, tests: SelectiveTests) -> JointTests:
        """Return the selective test of the whole model, against its constant if it has one."""
        return tests.overall(bool(self.k_constant))

    def adapted(self, name: str, member: Any) -> Any:
        """Return `member`, the results' attribute `name`, adapted where statsmodels falls short.

        For example, a likelihood's ``predict`` is made to read new data as the fit read its own.
        """
        return member

    def radii(self, selection: Selection, bases: list[Floats]) -> Floats:
        """Return the naive χ statistic for each basis, testing that the mean is 0 in its span.

        Each of the `bases` is (coordinates, df), with orthonormal columns.
        """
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

    @cached_property
    def llr_pvalue(self) -> float | None:
        """The p-value of statsmodels' likelihood-ratio test of all terms.

        It is None if the fit has no such test, or if the search compared anything.
        """
        return None

    def nuisance(self) -> list[tuple[str, str]]:
        """Return the summary's lines for nuisance parameters, such as a GLM's scale."""
        return []

    @abstractmethod
    def method_notes(self) -> list[str]:
        """Return the summary's notes on how the search and the inference were approximated."""
