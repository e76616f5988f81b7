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
        """What the exponential of a coefficient is called, such as "odds ratio"; else None."""

    def heading(self) -> list[tuple[str, str]]:
        """Return the (label, text) lines that describe the model, such as its family and strata.

        By default there are none.
        """
        return []

    @property
    def nuisance_names(self) -> tuple[str, ...]:
        """The names of the parameters that `results` lists after the coefficients, such as alpha.

        They get no selective inference. By default there are none.
        """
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
        """The fit statistics that are kept when the rows are dropped, under statsmodels' names.

        By default that is only ``nobs``. A likelihood adds others, such as ``llf`` and ``aic``.
        """
        return {"nobs": self.results.nobs}

    @property
    def has_covariance_of_problem(self) -> bool:
        """Whether any model's ordinary covariance follows from the reduced problem, without a fit.

        It is False by default, and True for labelled estimates and for least squares without a
        robust covariance.
        """
        return False

    @property
    def fit_keywords(self) -> State:
        """The keywords that statsmodels' ``fit`` needs to fit another model in the same way.

        By default there are none. A GLM gives its ``scale`` and ``method``.
        """
        return {}

    @property
    def shown_figures(self) -> dict[str, float]:
        """The fit statistics that the summary prints, by name. By default, all the `figures`."""
        return self.figures

    @cached_property
    def variance_note(self) -> str | None:
        """A linear model's note that its errors have unequal variances, if they clearly do."""
        return None

    @property
    def gap_to_refit(self) -> float | None:
        """How far approximated estimates lie from a new fit's, at most, in standard errors.

        It is None, the default, if the estimates are a fit's own. It is NaN if they were not
        compared with one, or if that fit failed.
        """
        return None

    @property
    def family_dispersion(self) -> float | None:
        """The dispersion that inference uses for a generalised linear or Cox model; else None."""
        return None

    def why_not(self, name: str) -> str:
        """Return a sentence on why this fit lacks the attribute `name`, which other kinds have.

        By default it says only that statsmodels' fit has none.
        """
        return f"statsmodels' fit of {self.model_name} has none."

    def overall_test(self, tests: SelectiveTests) -> JointTests:
        """Return the selective test of the whole model, against its constant if it has one."""
        return tests.overall(bool(self.k_constant))

    def adapted(self, name: str, member: Any) -> Any:
        """Return `member`, the results' attribute `name`, adapted where statsmodels falls short.

        By default it is returned unchanged. A likelihood, for example, makes ``predict`` read new
        data as the fit read its own.
        """
        return member

    def radii(self, selection: Selection, bases: list[Floats]) -> Floats:
        """Return the root of the ordinary Wald χ² statistic for each of several joint hypotheses.

        Each of the `bases` has a row for each entry of ``selection.problem.y``, and an orthonormal
        column for each df. Its hypothesis is that the mean of y has no part along these columns.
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

        It is None, the default, if the fit has no such test, or if the search compared any models.
        """
        return None

    def nuisance(self) -> list[tuple[str, str]]:
        """Return the summary's (label, text) lines for nuisance parameters, such as a GLM's scale.

        By default there are none.
        """
        return []

    @abstractmethod
    def method_notes(self) -> list[str]:
        """Return the summary's notes on how the search and the inference were approximated."""
