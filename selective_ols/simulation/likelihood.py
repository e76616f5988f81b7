"""The runs of a logistic, count, other generalised linear or Cox model. Each is a whole fit."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..aliases import Floats
from ..analysis import Analysis
from ..inference.least_squares import LeastSquares
from ..likelihood.cox.cox import Cox
from ..likelihood.expansion import Basis
from ..likelihood.formula import FormulaLikelihood, basis_of
from ..likelihood.glm.glm import Glm
from ..likelihood.glm.negative_binomial import NegativeBinomial
from ..progress import reporting
from ..reduced_problem.selected import Model
from ..reduced_problem.specification import SearchSpec
from ..runs import Study, refusal_of
from ..sources.base import Source
from ..sources.likelihood.source import LikelihoodSource
from .study import Reported, Row, Run, Settings
from .truth.base import Assumptions, Truth
from .truth.cox import CoxTruth
from .truth.glm import GlmTruth, NegativeBinomialTruth


class Targets:
    """The true coefficients of the models that a simulation's runs report, cached by model.

    They maximise the expected log-likelihood under `truth`, the distribution of the outcomes.
    `basis` is that of the full model. Each model's are found once, and from the design alone, so
    the order of runs cannot matter.
    """

    def __init__(self, truth: Truth, basis: Basis) -> None:
        self._truth, self._basis = truth, basis
        self._known: dict[tuple[tuple[int, ...], int], Floats] = {}

    def of(self, source: LikelihoodSource, model: Model) -> Floats:
        """Return the true value of each coefficient of `model`; an aliased one's means nothing."""
        key = model.order, model.rank
        if key not in self._known:
            self._known[key] = self._find(source, model)
        return self._known[key]

    def _find(self, source: LikelihoodSource, model: Model) -> Floats:
        """Return the coefficients of `model` that maximise the true expected log-likelihood.

        Raise ValueError if that fit does not converge.
        """
        matrix = source.coding(model).reduced(self._basis.loadings)
        factored = LeastSquares(matrix, model.rank, model.coefficients.has_intercept)
        found = self._truth.coefficients(self._basis.rows @ factored.basis)
        if found is None:
            raise ValueError(
                "A model has no target, since its fit to the true mean does not converge. Use a "
                "link that keeps the mean in the family's range, or a less extreme mean."
            )
        return factored.vectors(np.eye(len(model.names))) @ (factored.basis @ found)


@dataclass(frozen=True)
class LikelihoodStudy(Study[int, Run]):
    """A simulation of a likelihood model, in which each run draws outcomes and fits afresh."""

    settings: Settings
    assumed: Assumptions

    @classmethod
    def of(
        cls, source: LikelihoodSource, settings: Settings, assumed: Assumptions
    ) -> "LikelihoodStudy":
        truth_of(source.likelihood, assumed)  # Refuse bad arguments before any worker starts.
        return cls(settings, assumed)

    def runs(self, source: Source, spec: SearchSpec, jobs: Sequence[int]) -> Iterable[Run]:
        assert isinstance(source, LikelihoodSource)
        truth = truth_of(source.likelihood, self.assumed)
        targets = Targets(truth, basis_of(source.likelihood))
        return (self._run(source, spec, truth, targets, run) for run in jobs)

    def _run(
        self, source: LikelihoodSource, spec: SearchSpec, truth: Truth, targets: Targets, run: int
    ) -> Run:
        """Draw outcomes from `truth`, search and infer, and return the run with the number `run`.

        `targets` gives the true coefficients. A ValueError from the fit is not raised, but returned
        as the run's ``refusal``.
        """
        rng, noise = self.settings.streams(run)
        design = truth.draw(rng)
        if spec.randomize:
            spec = replace(spec, seed=int(noise.generate_state(1, np.uint64)[0]))
        with reporting(False, apart=True):
            try:
                source = source.on(design)
                analysis = self._analysis(source, spec)
                rows = self._rows(run, source, analysis, targets)
            except ValueError as error:
                return Run(refusal=refusal_of(error))
        return Run(rows, [*analysis.naive.cautions, *analysis.tests.cautions])

    def _analysis(self, source: LikelihoodSource, spec: SearchSpec) -> Analysis:
        options = self.settings.options
        return Analysis.of(source.reduce(spec, options), spec, options)

    def _rows(
        self, run: int, source: LikelihoodSource, analysis: Analysis, targets: Targets
    ) -> list[Row]:
        """Return the rows of `simulate`'s table for the run numbered `run`, fitted as `analysis`.

        There is a tuple in the order of `COLUMNS` for each coefficient that has a test. `targets`
        gives the true coefficients.
        """
        is_full = self.settings.target == "full"
        inference = analysis.full_model_tests if is_full else analysis.tests
        reported = Reported.of(inference, self.settings.target)
        if not reported.tests.usable.any():
            return []
        unsearched = analysis
        if is_full:
            unsearched = self._analysis(source, SearchSpec.keeping(inference.selection.full.order))
        assert isinstance(unsearched.source, LikelihoodSource)
        positions = [unsearched.tests.names.index(name) for name in reported.names]
        true = targets.of(unsearched.source, unsearched.tests.model)[positions]
        params = np.asarray(unsearched.naive.results.params)[positions]
        estimates = reported.tests.estimate if is_full else params
        return reported.rows(
            run, self.settings.alpha, true, estimates, self._naive(unsearched)[positions]
        )

    def _naive(self, analysis: Analysis) -> Floats:
        """Return the naive p-value, lower end and upper end of each parameter, (parameters, 3)."""
        fit = analysis.naive.results
        # Parameters that get no row, such as an alpha of 0, can lack a standard error.
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.column_stack([fit.pvalues, fit.conf_int(self.settings.alpha)])


def truth_of(likelihood: FormulaLikelihood, assumed: Assumptions) -> Truth:
    """Return the distribution from which to draw new outcomes on the rows of `likelihood`.

    Raise ValueError if the user's arguments in `assumed` do not suit that kind of model.
    """
    if isinstance(likelihood, Cox):
        return CoxTruth(likelihood.design, likelihood.status, likelihood.risk_sets.stratum, assumed)
    if isinstance(likelihood, NegativeBinomial):
        return NegativeBinomialTruth(likelihood, assumed)
    assert isinstance(likelihood, Glm)
    return GlmTruth(likelihood, likelihood.family, likelihood.trials, assumed)
