"""The runs of a logistic, count, other generalised linear or Cox model. Each is a whole fit."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..analysis import Analysis
from ..arrays import Floats
from ..design.design import Design
from ..fitting.options import Stage
from ..fitting.specification import SearchSpec
from ..likelihood.basis import Basis
from ..likelihood.truth import Assumptions, Truth
from ..progress import reporting
from ..sources.base import Source
from ..sources.likelihood import LikelihoodSource
from .study import Outcome, Row, Settings, Study
from .table import Reported
from .targets import Targets


@dataclass(frozen=True)
class LikelihoodStudy(Study):
    settings: Settings
    assumed: Assumptions

    @classmethod
    def of(
        cls, source: LikelihoodSource, settings: Settings, assumed: Assumptions
    ) -> "LikelihoodStudy":
        source.likelihood.truth(assumed)  # Refuse bad arguments before any worker starts.
        return cls(settings, assumed)

    def runs(self, source: Source, spec: SearchSpec, numbers: range) -> Iterable[Outcome]:
        assert isinstance(source, LikelihoodSource)
        truth = source.likelihood.truth(self.assumed)
        targets = Targets(truth, Basis.of(source.likelihood))
        return (self._run(source, spec, truth, targets, run) for run in numbers)

    def _run(
        self, source: LikelihoodSource, spec: SearchSpec, truth: Truth, targets: Targets, run: int
    ) -> Outcome:
        rng, noise = self.settings.streams(run)
        design = truth.draw(rng)
        if spec.randomize:
            spec = replace(spec, seed=int(noise.generate_state(1, np.uint64)[0]))
        with reporting(False, apart=True):
            try:
                source = _on_outcomes(source, design)
                analysis = self._analysis(source, spec)
                rows = self._rows(run, source, analysis, targets)
            except ValueError as error:
                return Outcome(refusal=str(error))
        return Outcome(rows, [*analysis.plain.cautions, *analysis.tests.cautions])

    def _analysis(self, source: LikelihoodSource, spec: SearchSpec) -> Analysis:
        options = self.settings.options
        return Analysis.of(source.reduced(spec, options), spec, options)

    def _rows(
        self, run: int, source: LikelihoodSource, analysis: Analysis, targets: Targets
    ) -> list[Row]:
        is_full = self.settings.target == "full"
        inference = analysis.full_model_tests if is_full else analysis.tests
        reported = Reported.of(inference, self.settings.target)
        if not reported.tests.usable.any():
            return []
        plain = (
            self._analysis(source, _keeping_all(source, inference.spec)) if is_full else analysis
        )
        assert isinstance(plain.source, LikelihoodSource)
        positions = [plain.tests.names.index(name) for name in reported.names]
        true = targets.of(plain.source, plain.tests.model)[positions]
        params = np.asarray(plain.plain.results.params)[positions]
        estimates = reported.tests.estimate if is_full else params
        return reported.rows(
            run, self.settings.alpha, true, estimates, self._naive(plain)[positions]
        )

    def _naive(self, analysis: Analysis) -> Floats:
        fit = analysis.plain.results
        # Parameters that get no row, such as an alpha of 0, can lack a standard error.
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.column_stack([fit.pvalues, fit.conf_int(self.settings.alpha)])


def _on_outcomes(source: LikelihoodSource, design: Design) -> LikelihoodSource:
    likelihood = source.kind.on(design)
    likelihood.check_outcome()
    # The n of BIC can depend on the outcomes: a Cox model's is its number of events.
    return replace(source, design=design, sample_size=likelihood.nobs)


def _keeping_all(source: LikelihoodSource, spec: SearchSpec) -> SearchSpec:
    """The search that compares nothing, and ends in the full model as `spec` orders it."""
    everything = tuple(range(len(source.terms.names)))
    order = spec.order(np.ones(len(everything), dtype=bool))
    stage = Stage("forward", "aic", keep=everything, models=(order,))
    return SearchSpec((stage,), everything)
