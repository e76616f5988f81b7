"""`validate`: read its arguments, run the resamples, and gather their tables and notes."""

import numbers
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..aliases import Bools, Floats, Ints, State
from ..analysis import Analysis
from ..design.design import Design
from ..messages import Unavailable, check_count, listing, warn
from ..naive_fits.formulas import FIT_FAILURES
from ..progress import tick
from ..reduced_problem.options import Seed, make_seed, warn_ignored
from ..runs import Tally
from ..sources.formula import FormulaSource
from ..sources.likelihood.source import ReducedLikelihood
from ..sources.linear.probed import ProbedSource
from ..warning_filters import quiet
from . import tables
from .calibration import Smoother
from .draws import Resample, Units, check_not_serial, given_resamples, units_of
from .performance import Measures, measures_for
from .study import Draw, Original, ResamplingStudy, Run

_MANY_FAILURES = 0.05


def validate(
    analysis: Analysis, resamples: int | Iterable[ArrayLike], random_state: Seed, n_jobs: int | None
) -> State:
    """Repeat the search of `analysis` on resamples, and return a `Validation`'s fields as a dict.

    `resamples` is the number of bootstrap samples and also of halves of the data, or else arrays of
    row positions. The arguments are explained in `BaseSelectiveResults.validate`.
    """
    source, spec, options = _checked_source(analysis), analysis.tests.spec, analysis.tests.options
    check_not_serial(options.covariance)
    jobs: Sequence[Draw | Resample]
    if isinstance(resamples, numbers.Number):
        count = check_count("resamples", resamples, 1)
        jobs = [Draw(number, is_half) for is_half in (False, True) for number in range(count)]
        units, seed = units_of(source, options.covariance), make_seed(random_state)
    else:
        jobs, units, seed = given_resamples(resamples, source.design.nobs), None, None
        count = len(jobs)
        if random_state is not None:
            warn_ignored("random_state", "when the resamples are given")
    original = Original(source, spec)
    apparent = _Apparent.of(analysis, original)
    study = ResamplingStudy(
        options=replace(options, covariance=None, keywords=analysis.naive.fit_keywords),
        units=units,
        seed=seed,
        selector=_selector(source, analysis.tests.model.mask),
        measures=apparent.measures,
        smoother=apparent.smoother,
    )
    runs = []
    for run in study.spread(source, spec, jobs, n_jobs, "validate"):
        runs.append(run)
        tick("searching resample", len(runs), len(jobs))
    if all(run.refusal for run in runs):
        reason = next(run.refusal.text for run in runs if run.refusal)
        raise ValueError(f"The search failed on every resample. On the first: {reason}")
    found = _tables(analysis, original, apparent, runs[:count], runs[-count:])
    kinds = {"resamples": runs}
    if units is not None:
        kinds = {"bootstrap samples": runs[:count], "halves": runs[count:]}
    notes = [_method(analysis, count, units, seed), *_problems(kinds), *found.pop("notes")]
    failures = {kind: sum(run.refusal is not None for run in own) for kind, own in kinds.items()}
    return {**found, "resamples": count, "random_state": seed, "failures": failures, "notes": notes}


def search_record(analysis: Analysis) -> State:
    """Return a dict of the search's ``candidates``, ``start``, ``stages`` and ``seed``.

    It is plain data, by which `write_report` checks that a validation is of the same search.
    """
    spec, terms = analysis.tests.spec, analysis.source.terms
    stages = [
        {
            "direction": stage.procedure.name if stage.procedure else stage.direction,
            "criterion": stage.criterion,
            "keep": list(terms.names_of(terms.mask(stage.keep))),
            "scope": stage.scope,
            **stage.parts(False)[2],
        }
        for stage in spec.stages
    ]
    start = list(terms.names_of(terms.mask(spec.start)))
    return {"candidates": list(terms.names), "start": start, "stages": stages, "seed": spec.seed}


def _checked_source(analysis: Analysis) -> FormulaSource:
    """Return the data of `analysis`, or raise `Unavailable` if they cannot be resampled.

    They must be those of a linear, generalised linear or Cox model, and still have their rows.
    """
    source = analysis.source
    if not isinstance(source, FormulaSource):
        raise Unavailable(
            "validate is for linear, generalised linear and Cox models. For this one, draw "
            "resamples in a loop of your own, and repeat the fit and the search on each."
        )
    if not source.design.has_rows:
        raise Unavailable("validate needs the rows, which remove_data() has dropped. Fit again.")
    return source


def _selector(source: FormulaSource, selected: Bools) -> Callable[[Ints], Bools] | None:
    """Return a function from row positions to the terms that the user's selector picks on them.

    The result is None unless the fit came from `from_selector`. `selected` has a boolean for each
    term, as that function's result does. Raises ValueError unless all the rows give `selected`.
    """
    if not isinstance(source, ProbedSource):
        return None
    if source.probes.selector is None:
        raise Unavailable(
            "validate needs the selector, which saving or copying does not keep. Fit again."
        )
    source.probes.confirm()
    on_rows = source.probes.selector.on_rows()
    if not np.array_equal(on_rows(np.arange(source.design.nobs)), selected):
        raise ValueError(
            "The selector chooses otherwise when the rows of X are labelled anew, as those of a "
            "resample are. Let it read from the columns of X what it now reads from their index."
        )
    return on_rows


@dataclass(frozen=True)
class _Apparent:
    """The selected model's performance on the rows that it was fitted to, before any correction.

    `params` are its coefficients, `values` its measures by name, and `curve` any calibration curve,
    by predicted mean. `measures` and `smoother` made the last two, and serve the resamples as well.
    """

    params: Floats
    measures: Callable[[Design], Measures]
    values: pd.Series
    smoother: Smoother | None
    curve: pd.Series | None

    @classmethod
    def of(cls, analysis: Analysis, original: Original) -> "_Apparent":
        source, model, likelihood = original.source, analysis.tests.model, None
        params = np.asarray(analysis.naive.results.params)[: len(model.names)]
        predictor = original.matrix(source.coding(model)) @ params
        if isinstance(reduced := analysis.reduced, ReducedLikelihood):
            likelihood = replace(reduced.source.likelihood, dispersion=reduced.dispersion)
        measures = measures_for(likelihood, predictor)
        on_all = measures(source.design)
        with np.errstate(all="ignore"):
            is_calibrated = model.spans_constant or source.kind_of_model == "Cox"
            values = pd.Series(on_all.of(predictor, is_calibrated), on_all.names)
            points = on_all.points(predictor)
        if points is None or (smoother := Smoother.over(points[0])) is None:
            return cls(params, measures, values, None, None)
        curve = pd.Series(smoother.curve(*points), pd.Index(smoother.points, name="predicted"))
        return cls(params, measures, values, smoother, curve)


def _tables(
    analysis: Analysis,
    original: Original,
    apparent: _Apparent,
    samples: list[Run],
    halves: list[Run],
) -> State:
    """Return a `Validation`'s tables, ``selected_terms``, ``search`` and some ``notes``, by name.

    The runs on `halves` of the data give the frequencies of terms and models. Those on bootstrap
    `samples` give the coefficients and the optimism. Failed runs are left out.
    """
    terms, model = original.source.terms, analysis.tests.model
    masks = [run.mask for run in halves if run.mask is not None]
    samples = [run for run in samples if run.mask is not None]
    fitted, notes = _full_estimates(analysis, original)
    coding = original.source.coding(model)
    fitted["selected"] = original.aligned(coding, apparent.params, model.least_squares)
    included = [run.mask[original.owners] for run in samples if run.mask is not None]
    optimism = pd.DataFrame([run.optimism for run in samples], None, apparent.values.index, float)
    for measure, count in optimism.isna().sum().items():
        if count or np.isnan(apparent.values[measure]):
            notes.append(
                _undefined_note(str(measure), count, len(samples), apparent.values[measure])
            )
    calibration = None
    if apparent.curve is not None:
        curves = pd.DataFrame([run.curve for run in samples], None, apparent.curve.index, float)
        calibration = tables.corrected_table(apparent.curve, curves)
    return {
        "inclusion": tables.inclusion_table(terms, masks),
        "models": tables.model_table(terms, masks, model.mask),
        "coefficients": tables.coefficient_table(fitted, [run.params for run in samples], included),
        "performance": tables.corrected_table(apparent.values, optimism),
        "simulation_error": optimism.sem().rename("simulation_error"),
        "calibration": calibration,
        "selected_terms": list(terms.names_of(model.mask)),
        "search": search_record(analysis),
        "notes": notes,
    }


def _full_estimates(analysis: Analysis, original: Original) -> tuple[pd.DataFrame, list[str]]:
    """Fit the full model, and return a frame of its ``full`` estimates and their ``full_std_err``.

    The second result is a list with a note on any estimates that are NaN, and is otherwise empty.
    """
    source, names = original.source, pd.Index(original.names, name="coefficient")
    table = pd.DataFrame(np.nan, names, ["full", "full_std_err"])
    reason = "They are aliased or infinite."
    try:
        with quiet():
            full, _ = analysis.unsearched(source.with_terms(source.design.terms))
        own, estimable = full.tests.model.names, full.tests.model.estimable
        values = np.column_stack([full.naive.results.params, full.naive.standard_errors])
        table.loc[np.compress(estimable, own)] = values[: len(own)][estimable]
    except FIT_FAILURES as error:
        reason = f"Its fit failed: {error}"
    if not (lost := list(names[table["full"].isna()])):
        return table, []
    return table, [
        f"The full model has no estimate of {listing(lost, 6)}, so their RMSD ratios and biases "
        f"are NaN. {reason}"
    ]


def _undefined_note(measure: str, count: int, total: int, apparent: float) -> str:
    """Return the note that `count` of `total` resamples have no value of this `measure`.

    If `apparent`, the selected model's own value, is NaN, the note says that instead. It is also
    given as a warning in that case, or if `count` is over 5% of `total`.
    """
    cause = "as for a model without terms, or predictions outside the family's range"
    note = f"In {count:,} resamples there is no {measure}, {cause}. Its optimism is of the others."
    if np.isnan(apparent):
        note = f"The selected model has no {measure}, {cause}, so it is NaN."
    if np.isnan(apparent) or count > _MANY_FAILURES * total:
        warn(note)
    return note


def _method(analysis: Analysis, count: int, units: Units | None, seed: int | None) -> str:
    """Return the note that says what was resampled, and which tables rest on which resamples.

    `count` is the number of resamples of each kind. `units` is None if the user gave them.
    """
    if units is None:
        text = f"The whole search was run again on each of the {count:,} resamples that were given."
    else:
        text = (
            f"The whole search was run again on {count:,} halves, for the frequencies of terms and "
            f"models, and on {count:,} bootstrap samples, for the coefficients and the "
            f"performance. They were drawn from {units.description} (random_state={seed}). A half "
            "has less power, so it selects a real term less often than a whole new sample would."
        )
    if isinstance(analysis.source, ProbedSource):
        text += (
            " A row drawn twice can be on both sides of a selector's own cross-validation, which "
            "then keeps more terms than it would on new data."
        )
    return text


def _problems(kinds: dict[str, list[Run]]) -> list[str]:
    """Return sentences that say how many resamples failed, and how many gave each warning.

    `kinds` has the runs under the name of their kind, such as "bootstrap samples". If over 5% of
    one kind failed, that is also given as a warning.
    """
    notes = []
    for kind, runs in kinds.items():
        refusals, cautions = Tally(), Tally()
        for run in runs:
            refusals.add([run.refusal] if run.refusal else [])
            cautions.add(run.cautions)
        failed = refusals.sentences(len(runs), f"{kind} the search failed, so they are left out")
        notes += failed + cautions.sentences(len(runs), kind)
        if (count := sum(run.refusal is not None for run in runs)) > _MANY_FAILURES * len(runs):
            warn(
                f"The search failed on {count:,} of {len(runs):,} {kind}. The figures rest on the "
                f"others, and so can be biased, or are NaN if there are none. {failed[0]}"
            )
    return notes
