"""What is done with each resample: search it and, for a bootstrap sample, measure its model."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np

from ..aliases import Bools, Floats, Ints
from ..design.coding import Coding
from ..design.design import Design
from ..inference.least_squares import LeastSquares
from ..messages import Caution
from ..naive_fits.formulas import FIT_FAILURES
from ..progress import reporting
from ..reduced_problem.options import FitOptions
from ..reduced_problem.specification import SearchSpec
from ..runs import Study, refusal_of
from ..sources.base import Source
from ..sources.formula import FormulaSource
from ..warning_filters import quiet
from . import unseen
from .calibration import Smoother
from .draws import Resample, Units
from .performance import Measures
from .search import Chosen, search, source_on

_CODINGS = 64
"""How many models' codings are kept, since the commonest models come up again and again."""
_ROUNDING = 1e-9
_CAUTIONS = {
    "separated": "The selected model has separation. It predicts with the large coefficients at "
    "which its fit stopped, and its calibration and deviance depend on where that was.",
    "aliased": "A coefficient of the selected model is not estimable, as when a level is missing. "
    "Its rows are then predicted from the other terms. With fixed effects of the clusters, the "
    "performance thus mixes known and new clusters, and answers for neither.",
    "fallback": "A model had no maximum, so the search used the Wald approximation.",
}


class Draw(NamedTuple):
    """An order for one random resample: a half of the data if `is_half`, else a bootstrap sample.

    The two fields and the study's seed fix its rows, whichever worker draws them.
    """

    number: int
    is_half: bool


@dataclass(frozen=True)
class Run:
    """What the search on one resample gives. A half of the data gives only `mask` and `cautions`.

    Attributes
    ----------
    mask
        Whether each candidate term was selected.
    params
        By the full model's coefficients: 0 if left out, ±inf if separated, NaN if not estimable.
    optimism, curve
        The selected model's measures of performance, and any calibration curve, on the resample,
        less those on all the rows.
    refusal
        Why the search failed, if it did. Nothing else is then set.
    """

    mask: Bools | None = None
    params: Floats | None = None
    optimism: Floats | None = None
    curve: Floats | None = None
    cautions: list[Caution] = field(default_factory=list)
    refusal: Caution | None = None


class Original:
    """The data before resampling, on which each resample's model is evaluated.

    `names` lists the full model's coefficients. `owners` has, for each of them, the position of the
    candidate term that it belongs to.
    """

    def __init__(self, source: FormulaSource, spec: SearchSpec) -> None:
        self.source, self.spec = source, spec
        self._coding = lru_cache(_CODINGS)(partial(Coding, source.design))
        full = self._full = self.coding(np.ones(len(source.candidates), dtype=bool))
        self.names, self.owners = full.names, np.empty(len(full.names), dtype=int)
        for term, part in zip(full.terms, full.slices.values(), strict=True):
            self.owners[part] = source.candidates.of_term(term)

    def coding(self, mask: Bools) -> Coding:
        """Return the columns that patsy gives the model of the candidate terms marked in `mask`."""
        design, candidates = self.source.design, self.source.candidates
        positions = candidates.terms_of(self.spec.order(mask))
        return self._coding(tuple(design.terms[i] for i in positions))

    @cached_property
    def _dummies(self) -> Floats:
        design = self.source.design
        dummies = np.empty((design.nobs, design.starts[-1]), order="F")
        design.write_dummies(dummies, slice(None))
        return dummies

    def matrix(self, coding: Coding) -> Floats:
        """Return the design matrix of the model that `coding` describes, on all original rows."""
        return coding.reduced(self._dummies)

    def completed(self, predictor: Floats, coding: Coding, fit: LeastSquares, rows: Ints) -> Floats:
        """Return the linear `predictor` of all rows, filled in where a resample cannot estimate it.

        That happens for a level that the resample lacks, whose rows are then predicted from the
        other terms. `rows` holds the resample's positions, `coding` the columns of its model, and
        `fit` their factorisation on the resample.
        """
        design, matrix, strata = self.source.design, self.matrix(coding), None
        if self.source.kind_of_model == "Cox":
            strata = design.extras.get("strata", np.zeros(design.nobs))
        sizes = np.abs(matrix).max(axis=0)
        sizes[sizes == 0] = 1
        changes = (matrix / sizes) @ np.linalg.qr(fit.null_space * sizes[:, None])[0]
        places = [design.positions[frozenset(term)] for term in coding.terms]
        terms = [self._dummies[:, design.starts[i] : design.starts[i + 1]] for i in places]
        return unseen.completed(predictor, changes, terms, rows, strata)

    @cached_property
    def _to_full(self) -> Floats:
        """The matrix that turns a linear predictor into the full model's coefficients."""
        matrix = self.matrix(self._full)
        lengths = np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)
        return np.linalg.pinv(matrix / lengths) / lengths[:, None]

    def aligned(self, coding: Coding, params: Floats, fit: LeastSquares) -> Floats:
        """Return a model's `params` as the full model's coefficients, with 0 for a term left out.

        `coding` has the columns that `params` belong to, and `fit` is their factorisation. A
        coefficient that `fit` finds to be infinite is ±inf, and one that it cannot identify is NaN.
        """
        each = np.eye(len(params))
        values = np.where(fit.finite(each), params, np.copysign(np.inf, params))
        values = np.where(fit.identified(each), values, np.nan)
        if set(coding.names) <= set(self.names):
            by_name = dict(zip(coding.names, values, strict=True))
            return np.array([by_name.get(name, 0.0) for name in self.names])
        # Without an intercept or a margin, the model codes some factor in its own way.
        recoding = self._to_full @ self.matrix(coding)
        recoding[np.abs(recoding) < _ROUNDING] = 0
        return np.where(recoding != 0, recoding * values, 0).sum(axis=1)


@dataclass(frozen=True)
class ResamplingStudy(Study[Draw | Resample, Run]):
    """Repeats a search on resampled rows, and measures the optimism of the models it selects.

    Attributes
    ----------
    units, seed
        What is drawn, such as rows or clusters, and the seed. Both are None if the user gave the
        resamples.
    selector
        After `from_selector`, it takes row positions, and marks the terms selected on those rows.
    measures
        It gives the measures of performance on the rows of any design.
    smoother
        It makes the calibration curves, if there are any.
    """

    options: FitOptions
    units: Units | None
    seed: int | None
    selector: Callable[[Ints], Bools] | None
    measures: Callable[[Design], Measures]
    smoother: Smoother | None

    def runs(
        self, source: Source, spec: SearchSpec, jobs: Sequence[Draw | Resample]
    ) -> Iterable[Run]:
        assert isinstance(source, FormulaSource)
        original, on_all = Original(source, spec), self.measures(source.design)
        for job in jobs:
            with reporting(False, apart=True), quiet(), np.errstate(all="ignore"):
                try:
                    run = self._run(original, on_all, job)
                except FIT_FAILURES as error:
                    run = Run(refusal=refusal_of(error))
            yield run

    def _run(self, original: Original, on_all: Measures, job: Draw | Resample) -> Run:
        """Search the resample `job`, drawn first if need be, and measure its model unless a half.

        `on_all` has the measures of performance on all the original rows.
        """
        spec, is_half = original.spec, isinstance(job, Draw) and job.is_half
        if isinstance(job, Draw):
            assert self.units is not None
            rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=job))
            job = self.units.draw(rng, is_half)
            if spec.randomize:
                spec = replace(spec, seed=int(rng.integers(2**63)))
        if self.selector is not None:
            spec = replace(spec, start=tuple(np.flatnonzero(self.selector(job.rows)).tolist()))
        design = job.of(original.source.design)
        chosen = search(source_on(original.source, design), spec, self.options)
        if is_half:
            return Run(chosen.mask, cautions=_cautions(fallback=chosen.is_fallback))
        return self._measured(original, on_all, self.measures(design), job.rows, chosen)

    def _measured(
        self, original: Original, on_all: Measures, on_own: Measures, rows: Ints, chosen: Chosen
    ) -> Run:
        """Return the coefficients and the optimism of the model `chosen` on the resample `rows`.

        The optimism is that model's performance by `on_own`, the measures on the resample, less
        that by `on_all`, the measures on all the original rows.
        """
        coding = original.coding(chosen.mask)
        fit, matrix, each = chosen.fit(coding), original.matrix(coding), np.eye(len(coding.names))
        params, identified = fit.vectors(each) @ chosen.y, fit.identified(each)
        predictor: Floats = matrix @ params
        if not identified.all():
            predictor = original.completed(predictor, coding, fit, rows)
        is_calibrated = () in coding.terms or original.source.kind_of_model == "Cox"
        optimism = np.subtract(
            on_own.of(predictor[rows], is_calibrated), on_all.of(predictor, False)
        )
        own, everywhere, curve = on_own.points(predictor[rows]), on_all.points(predictor), None
        if self.smoother and own and everywhere:
            curve = self.smoother.curve(*own) - self.smoother.curve(*everywhere)
        cautions = _cautions(
            separated=not fit.finite(each).all(),
            aliased=not identified.all(),
            fallback=chosen.is_fallback,
        )
        aligned = original.aligned(coding, params, fit)
        return Run(chosen.mask, aligned, optimism, curve, cautions)


def _cautions(**happened: bool) -> list[Caution]:
    """Return a caution for each of `separated`, `aliased` and `fallback` that is given as True."""
    return [Caution(code, _CAUTIONS[code]) for code, value in happened.items() if value]
