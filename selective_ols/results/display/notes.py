"""The notes under a summary: what was searched, and what the numbers mean."""

import numpy as np

from ...inference.errors import FittedCovariance, KnownSigma, PlugIn
from ...inference.exact import Exact
from ...inference.hypotheses import JointTests
from ...inference.probing import Probed
from ...messages import listing
from ...reduced_problem.covariance import Covariance
from ...reduced_problem.selective_tests import SelectiveTests
from ..caveats import at_zero_note, tie_note, too_wide_note
from ..constraints import option_name
from ..explanation import CLOSE
from ..targets import SelectedModel, Target

_WIDE = 3.0
_STRONG = 3.0


def aliasing_note(inference: SelectiveTests) -> str | None:
    """Return the note that names the selected model's aliased coefficients; None if it has none."""
    identified = inference.model.least_squares.identified(np.eye(len(inference.names)))
    names = np.array(inference.names, dtype=object)[~identified]
    if not len(names):
        return None
    return (
        f"The selected model has aliased columns, so these coefficients are not estimable and "
        f"their p-values and intervals are NaN: {listing(names, 6)}. Use term_tests(), or t_test() "
        "on an estimable contrast."
    )


def search_note(target: SelectedModel) -> str:
    """Return the note on the search: its stages and steps, and the terms kept and left out."""
    inference = target.selective
    if inference.selection.problem.probes is not None:
        return _probing_note(inference, target.overall)
    spec, search = inference.spec, inference.selection.search
    terms = inference.selection.problem.terms
    is_linear, stages = not inference.selection.problem.variance.is_approximate, []
    for number, stage in enumerate(spec.stages):
        moves = sum(round_.moved for round_ in search.rounds if round_.stage == number)
        stepwise = stage.direction not in ("exhaustive", "comparison")
        count = f", {counted(moves, 'step')}" if stepwise else ""
        if stage.direction == "screen":
            passed = sum(round_.winner for round_ in search.rounds if round_.stage == number)
            count = f", {passed:,} of {counted(moves, 'term')} passed"
        for round_ in search.rounds:
            if round_.stage == number and round_.returns:
                move = option_name(terms, round_, round_.winner)
                how = "was not made, as it would lead" if round_.refused else "led"
                count += f", ended since '{move}' {how} back to an earlier model"
        label = f"stage {number + 1}, " if len(spec.stages) > 1 else ""
        stages.append(f"{label}{stage.describe(is_linear)}{count}")
    comparisons = sum(round_.comparisons for round_ in search.rounds)
    made = f"Search: {'; then '.join(stages)}; {counted(comparisons, 'comparison')}."
    if inference.options.covariance is not None and spec.by_pvalue:
        made += " Its tests are the ordinary ones, and not robust."
    if kept := inference.kept_terms:
        made += f" Always kept: {listing(kept, 30)}."
    made += f" Terms left out: {listing(terms.names_of(~inference.model.mask), 60) or 'none'}."
    return made


def _probing_note(inference: SelectiveTests, overall: JointTests) -> str:
    """Return the note on the search after `from_selector`, with the number of selector calls.

    It first computes the p-values of the coefficients and of `overall`, the test of the whole
    model, so that their calls are counted.
    """
    _ = inference.coefficients.pvalues, overall.pvalues
    pivots = inference.coefficients.pivot, overall.pivot
    calls = sum(pivot.calls for pivot in pivots if isinstance(pivot, Probed))
    terms = inference.selection.problem.terms
    kept = inference.kept_terms
    return (
        f"Search: a selector. The regions were found by probing, with {calls:,} calls of it on "
        "changed responses, so they are close but not exact: a narrow piece can be missed."
        + (f" Always kept: {listing(kept, 30)}." if kept else "")
        + f" Terms left out: {listing(terms.names_of(~inference.model.mask), 60) or 'none'}."
    )


def counted(count: int, noun: str) -> str:
    """Return text such as "1 step" or "1,200 steps", for a singular `noun` such as "step"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def meaning_note(target: Target, overall: str, naive_figures: str) -> str:
    """Return the note on what the p-values and intervals are about, and what they condition on.

    `overall` labels the whole model's p-value, such as "Prob (F-statistic)". `naive_figures` is a
    phrase such as "The other figures", which the note continues with "are naive".
    """
    inference = target.selective
    spec, options = inference.spec, inference.options
    if not inference.selection.compared and target.name == "selected":
        return (
            "The search compared nothing, so the selective p-values and intervals are the usual "
            f"ones, whatever the conditioning ('{options.conditioning}')."
        )
    event = {
        "model": "given the selected model",
        "path": "given the path of the search",
        "hybrid": f"beta={options.beta:g}; coverage holds on average over selections, not given "
        "the selected model",
    }[options.conditioning]
    meaning = (
        f"P-values, intervals and {overall} are selective: they allow for the search "
        f"(conditioning='{options.conditioning}', {event}). {naive_figures} "
        "are naive: they ignore it. Each coefficient is that of the selected model "
        '(target="selected"), so it is adjusted for the other selected terms only.'
    )
    if target.name == "full":
        hybrid = f" (conditioning='hybrid', {event})" if options.conditioning == "hybrid" else ""
        meaning = (
            'Each coefficient is that of the full model (target="full"), so it is adjusted for '
            "every candidate. Only the selected terms are shown. P-values and intervals are "
            f"selective: each allows for its own term having been selected{hybrid}. The standard "
            "errors are those of the naive fit of the full model."
        )
    if spec.randomize:
        meaning += (
            f" The search saw the response plus noise (randomize={spec.randomize:g}, "
            f"random_state={spec.seed}); the estimates use the real response."
        )
    return meaning


def small_sample_factor(target: Target) -> float | None:
    """Return the factor by which inference has enlarged a likelihood's variance, if it has."""
    errors = target.tests.law.errors
    is_approximate = target.tests.selection.problem.variance.is_approximate
    is_enlarged = is_approximate and isinstance(errors, KnownSigma | PlugIn) and errors.sigma > 1
    return errors.sigma**2 if is_enlarged else None


def small_sample_note(target: Target) -> list[str]:
    """Return the note on the `small_sample_factor`, in a list that is empty without one."""
    if not (factor := small_sample_factor(target)):
        return []
    return [
        f"Inference multiplies the variance by {factor:.4f}, a small-sample factor that "
        "the std err column does not have."
    ]


def robust_method(covariance: Covariance) -> str:
    """Return the name of the robust estimator that selective inference uses under `covariance`.

    That is the cluster jackknife, HAC with HC3's leverage correction, or else HC3.
    """
    if covariance.clusters is not None:
        return f"the cluster jackknife ({covariance.clusters:,} clusters)"
    if covariance.kernel is not None:
        return f"HAC with {len(covariance.kernel) - 1} lags and HC3's leverage correction"
    return "HC3"


def error_note(target: Target, whose: str = "statsmodels'") -> str:
    """Return the note on the sigma or the robust covariance that inference uses.

    `whose` says where the naive covariance comes from, as in "the naive fit's".
    """
    inference = target.selective
    errors, covariance = target.tests.law.errors, inference.options.covariance
    correction = "allow for" if errors.corrected else "do not allow for"
    if covariance is not None and isinstance(errors, FittedCovariance):
        return f"Inference uses {whose} {covariance.name} covariance."
    if covariance is not None:
        kind = robust_method(covariance)
        return (
            f"The std err column is {whose} {covariance.name}. Selective inference uses "
            f"{kind} on the {errors.source} model's residuals; p-values and intervals "
            f"{correction} its {errors.df:,g} df, and hold in large samples."
        )
    if errors.source == "known":
        return f"Inference uses sigma = {errors.sigma:.4g}, taken as known."
    if inference.law.pivot is Exact:
        return (
            f"Inference is exact for unknown sigma if the full model holds (sigma='exact'; "
            f"estimate {errors.sigma:.4g} on {errors.df:g} df)."
        )
    return (
        f"Inference uses sigma = {errors.sigma:.4g}, the {errors.source} model's estimate on "
        f"{errors.df:g} df (sigma='{errors.source}'); p-values and intervals {correction} these df."
    )


def reading_notes(target: Target, alpha: float, label: str) -> list[str]:
    """Return a summary's notes on numbers that would surprise a reader, if there are any.

    They cover confounding, hidden interactions, close calls and ties in the search, unbounded 1 −
    `alpha` intervals, and tests that are NaN. `label` names the test of the whole model.
    """
    inference = target.tests
    tests, wide = inference.coefficients, inference.wide_tests
    naive_widths = np.diff(target.naive_intervals(alpha))[: len(inference.names), 0]
    names = np.array(inference.names, dtype=object)
    lower, upper = ends = tests.intervals(alpha).T
    odd = (upper - lower > _WIDE * naive_widths) | target.close_calls(alpha)
    odd |= (np.abs(tests.estimate) > _STRONG * tests.sd) & (tests.pvalues >= alpha)
    lines = [(names[i], tests.line(i)) for i in np.flatnonzero(odd).tolist()]
    tied, too_wide = list(names[tests.tied]), []
    overall = [] if target.overall is None else [([label], target.overall)]
    for labels, joint in [(inference.wide_terms, wide), *overall]:
        missed = (joint.statistics > np.sqrt(joint.df) + _STRONG - 1) & (joint.pvalues >= alpha)
        lines += [(labels[i], joint.line(i)) for i in np.flatnonzero(missed).tolist()]
        tied += [labels[i] for i in np.flatnonzero(joint.tied)]
        too_wide += [labels[i] for i in np.flatnonzero(joint.too_wide)]
    keyword = "" if target.name == "selected" else f', target="{target.name}"'
    distances = {name: line.clearance for name, line in lines if name not in tied}
    near = [f"{name} ({d:.2g} sd)" for name, d in distances.items() if d < 2 * CLOSE]
    notes = []
    if target.confounded:
        notes.append(
            f"The terms left out explain much of the kept {listing(target.confounded, 8)}, so an "
            "estimate here can hold their effects too, and its interval does not allow for that. "
            'For an effect that is adjusted for every candidate, use summary(target="full").'
        )
    if target.at_zero:
        notes.append(at_zero_note(target.at_zero))
    if near:
        notes.append(
            "A close call in the search widens or shifts the interval, or hides a strong effect, "
            "for "
            f"{listing(near, 8)}: an estimate that far off would cross an edge and change the "
            f"selection. See res.explain(name{keyword})."
        )
    if tied:
        notes.append(tie_note(tied, target.selective.could_randomize))
    if too_wide:
        notes.append(too_wide_note(target.selective, too_wide))
    unbounded = names[np.isinf(ends).any(axis=0) & ~tests.tied]
    if len(unbounded):
        notes.append(
            f"The interval is unbounded for {listing(unbounded, 6)}: given this selection, the "
            "data cannot tell a very large effect from a larger sigma."
        )
    if target.name == "full" and not tests.usable.all():
        lost = listing(names[~tests.usable], 6)
        notes.append(f"These are aliased or infinite in the full model, and so NaN: {lost}.")
    empty = np.array(inference.wide_terms, dtype=object)[wide.df == 0]
    if len(empty):
        is_separated = inference.model.least_squares.infinite.size > 0
        why = "are infinite, or add no rank" if is_separated else "add no rank"
        notes.append(f"These terms {why}, so their tests are NaN: {listing(empty, 6)}.")
    return notes
