"""The paragraph for a methods section. It reads the same objects as the summary's notes."""

import re

import numpy as np

from ...analysis import Analysis
from ...design.design import Design
from ...inference.errors import FittedCovariance, Satterthwaite
from ...inference.exact import Exact
from ...messages import listing
from ...naive_fits.estimates import EstimatesFit
from ...naive_fits.likelihood import LikelihoodFit
from ...reduced_problem.options import TESTS, Stage
from ...sources.likelihood.source import LikelihoodSource
from ...version import __version__
from ..display.notes import counted, robust_method, small_sample_factor
from ..targets import Target
from .counts import Counts, design_of, outcome_words
from .names import Labels, Naming

_MODELS = {
    "OLS": "linear regression", "WLS": "weighted linear regression",
    "Logit": "logistic regression", "Probit": "probit regression", "Poisson": "Poisson regression",
    "NegativeBinomial": "negative binomial regression", "GLM": "generalised linear model",
    "PHReg": "Cox proportional hazards model", "OrderedModel": "ordinal regression",
    "MNLogit": "multinomial logistic regression", "MixedLM": "linear mixed model",
    "GEE": "generalised estimating equations model", "QuantReg": "quantile regression",
    "RLM": "robust linear regression", "ConditionalLogit": "conditional logistic regression",
    "GLS": "generalised least squares model", "Wald": "model",
}  # fmt: skip
_LIMITS = {
    "alpha_enter": "entry at p < {:g}",
    "alpha_remove": "removal at p > {:g}",
    "ebic_gamma": "gamma of {:g}",
    "penalty": "a penalty of {:g} for each column",
    "scale": "a known variance of {:g}",
    "max_steps": "at most {:g} steps",
    "max_terms": "at most {:g} terms",
}
_ONE_FAMILY = ("Logit", "Probit", "Poisson", "NegativeBinomial")
_DROPPED = re.compile(r"(?s)([\d,]+) of [\d,]+ rows ((?:dropped|left out).*?)\.(?: To count|$)")
"""How the summary's notes say that rows were not used, and why."""
_MOST_NAMES = 60


def joined(names: list[str]) -> str:
    """Write "a, b and c". Semicolons take over if the names have commas of their own."""
    if len(names) > _MOST_NAMES:
        return listing(names, _MOST_NAMES)
    comma = "; " if any("," in name for name in names) else ", "
    return " and ".join(filter(None, [comma.join(names[:-1]), *names[-1:]]))


def sample_words(analysis: Analysis) -> str:
    """Write "189 rows with 59 events", or as much of that as is known."""
    nobs, counts = analysis.naive.figures.get("nobs"), Counts.of(analysis)
    words = "" if nobs is None else f"{nobs:,.10g} rows"
    if counts is None:
        return words
    size, events = counts.totals
    words += "" if counts.unit == "rows" else f", which stand for {size:,} {counts.unit},"
    return (
        words.rstrip(",")
        if counts.events is None
        else f"{words} with {counted(int(events), 'event')}"
    )


def conditioning_words(target: Target) -> str:
    """Say what the intervals and p-values allow for, as the rest of a sentence about them."""
    inference, options = target.selective, target.selective.options
    if not inference.selection.compared:
        return "are the usual ones, since no models were compared"
    if options.conditioning == "hybrid":
        return (
            f"allow for the selection by the hybrid method (beta = {options.beta:g}), and are "
            "valid on average over the models that might have been selected"
        )
    given = {"model": "the selected model", "path": "the path of the search"}[options.conditioning]
    given = "their own term having been selected" if target.name == "full" else given
    return f"allow for the selection, being conditional on {given}"


def caveats(target: Target) -> list[str]:
    """Return a sentence for each way in which the estimates are not what a reader assumes."""
    naive, model, sentences = target.analysis.naive, target.tests.model, []
    terms = model.problem.terms
    if isinstance(naive, EstimatesFit) and naive.refitting is None and not model.mask.all():
        gap = np.nan if naive.gaps is None else naive.gaps.max(initial=0)
        sentences.append(
            "The selected model's estimates are approximated from the full model's and their "
            "covariance"
            + f", and lie up to {gap:.2f} standard errors from those of a new fit"
            * (not np.isnan(gap))
            + "."
        )
    has_baseline = naive.model_name in ("PHReg", "OrderedModel", "ConditionalLogit", "Wald")
    if not (has_baseline or terms.intercept.any()):
        sentences.append(
            "The formula has no intercept, so a factor without a reference level has each level's "
            "own value, and not a comparison of levels, and its test is that all are null."
        )
    return sentences


def methods_text(target: Target, alpha: float, labels: Labels | None) -> str:
    source = target.analysis.source
    naming = Naming(labels, source.candidates, source.response_name)
    others = "every candidate" if target.name == "full" else "the other selected terms only"
    sentences = [
        *_data(target.analysis, *outcome_words(source, naming)),
        *_search(target, naming.titles),
        f"The estimates are coefficients of the {target.name} model, and so are adjusted for "
        f"{others}.",
        *caveats(target),
        f"The {100 * (1 - alpha):.10g}% confidence intervals and two-sided p-values "
        f"{conditioning_words(target)}.",
        *_errors(target),
        f"The analysis used selective_ols {__version__}, which builds on the method of Rügamer "
        "and Greven (arXiv:1706.09796).",
    ]
    return " ".join(sentences)


def _data(analysis: Analysis, response: str, levels: list[str]) -> list[str]:
    """Return the sentences on the model, and on the rows used and dropped."""
    naive, design = analysis.naive, design_of(analysis.source)
    implied = ["No. Events:"] + ["Model Family:", "Link Function:"] * (
        naive.model_name in _ONE_FAMILY
    )
    details = [f"{label.lower()} {text}" for label, text in naive.heading() if label not in implied]
    if levels and naive.model_name == "OrderedModel":
        details.append(f"levels from low to high: {', '.join(levels)}")
    for name, columns in (design.arguments if design else {}).items():
        if name != "status" and not any(text.startswith(f"{name}:") for text in details):
            details.append(f"{name}: {listing(columns) or '(values)'}")
    details = [
        text.replace("(values)", "given by row").replace("no. ", "number of ") for text in details
    ]
    model = _MODELS.get(naive.model_name, f"{naive.model_name} model")
    article, sample = "an" if model[0] in "aeiou" else "a", sample_words(analysis)
    sentence = f"We fitted {article} {model} of {response}" + f" ({'; '.join(details)})" * bool(
        details
    )
    sentences = [
        sentence + (f" to {sample}." if sample else ", from its estimates and covariance.")
    ]
    return sentences + _rows_not_used(naive.notes, design, naive.figures.get("nobs", 0))


def _rows_not_used(notes: list[str], design: Design | None, used: float) -> list[str]:
    """Return a sentence on the rows that were dropped or not asked for, if there are any."""
    found = filter(None, map(_DROPPED.match, notes))
    reasons = [(int(each[1].replace(",", "")), each[2]) for each in found]
    given = max(design.rows_given, design.nobs * (design.nobs > used)) if design else 0
    if (others := given - int(used) - sum(count for count, _ in reasons)) > 0:
        reasons.insert(0, (others, "not used"))
    parts = [f"{count:,} {'was' if count == 1 else 'were'} {why}" for count, why in reasons]
    whole = f"the {given:,} rows" if given else "the rows"
    return [f"Of {whole} in the data, {', and '.join(parts)}."] if parts else []


def _search(target: Target, titles: dict[str, str]) -> list[str]:
    """Return the sentences on the candidates, the kept terms, the stages and what they selected."""
    inference, problem = target.selective, target.selective.selection.problem
    spec, terms = inference.spec, problem.terms
    kept = terms.names_of(inference.selection.search.plan.rules[0].keep)

    def named(names: list[str] | tuple[str, ...]) -> str:
        return joined([titles[name] for name in names])

    free = [name for name in terms.names_of(inference.selection.full.mask) if name not in kept]
    sentences = [f"Every model had {named(kept)}."] if kept else []
    if not free:
        return sentences
    verb = "candidate was" if len(free) == 1 else f"{len(free):,} candidates were"
    sentences.append(f"The {verb} {named(free)}.")
    is_linear = not problem.variance.is_approximate
    stages = [_stage(stage, is_linear) for stage in spec.stages]
    for number, stage in enumerate(spec.stages):
        if added := [name for name in terms.names_of(terms.mask(stage.keep)) if name in free]:
            stages[number] += f", with {named(added)} forced in from then on"
    start = [name for name in terms.names_of(terms.mask(spec.start)) if name in free]
    if problem.probes is not None:
        stages = [
            "an external selector, whose behaviour was traced by calling it on changed outcomes"
        ]
    elif start and not spec.stages[0].models and not (spec.stages[0].starts_full and start == free):
        stages[0] += f", starting from {'all of them' if start == free else named(start)}"
    sentences.append(f"We selected among them by {', followed by '.join(stages)}.")
    if spec.randomize:
        sentences.append(
            f"The search saw the outcome plus normal noise with {spec.randomize:g} times the "
            f"variance of its errors (seed {spec.seed}); the estimates use the real outcome."
        )
    source = target.analysis.source
    is_exact = is_linear or isinstance(source, LikelihoodSource) and source.kind.is_quadratic
    if problem.deviances is None and not is_exact:
        sentences.append("Models were compared by the Wald approximation at the full model.")
    if inference.options.covariance is not None and any(s.criterion in TESTS for s in spec.stages):
        sentences.append("The tests of the search were not robust.")
    chosen = [name for name in terms.names_of(inference.model.mask) if name in free]
    return [*sentences, f"This selected {named(chosen) or 'none of them'}."]


def _stage(stage: Stage, is_linear: bool) -> str:
    """Write a stage in a paper's words. `Stage.describe` has the same parts in the package's."""
    what, by, limits = stage.parts(is_linear)
    if stage.procedure is not None:
        what = (
            f"the '{stage.procedure.name.partition(' ')[2]}' procedure of {stage.procedure.program}"
        )
    among = " among the terms selected so far" * (stage.scope == "selected")
    details = ", ".join(_LIMITS[name].format(value) for name, value in limits.items())
    return f"{what}{among}, using {by}" + f" ({details})" * bool(details)


def _errors(target: Target) -> list[str]:
    """Return the sentences on the covariance, and on any approximation."""
    inference, errors = target.selective, target.tests.law.errors
    covariance, naive = inference.options.covariance, target.analysis.naive
    is_linear = not inference.selection.problem.variance.is_approximate
    on_df = f" on {errors.df:,.6g} degrees of freedom" if errors.corrected else ", taken as known"
    if covariance is not None:
        uses = f"a robust covariance of type {covariance.name}"
        if (
            not isinstance(errors, FittedCovariance)
            and robust_method(covariance) != covariance.name
        ):
            uses += f", estimated by {robust_method(covariance)}"
        elif covariance.clusters:
            uses += f" ({covariance.clusters:,} clusters)"
        elif covariance.kernel is not None:
            uses += f" ({len(covariance.kernel) - 1} lags)"
    elif is_linear and errors.source == "known":
        uses = f"a known error standard deviation of {errors.sigma:.4g}"
    elif is_linear:
        exact = ", in a test that is exact for an unknown variance" * (inference.law.pivot is Exact)
        uses = f"the {errors.source} model's estimate of the error variance{on_df}{exact}"
    else:
        own = getattr(naive.results, "cov_type", "nonrobust")
        uses = (
            "the model-based covariance" if own == "nonrobust" else f"the fit's covariance ({own})"
        )
        if isinstance(errors, Satterthwaite):
            uses += ", with Satterthwaite's degrees of freedom"
        elif isinstance(target.analysis.source, LikelihoodSource) and errors.source == "full":
            uses += f", with the full model's estimate of the dispersion{on_df}"
        elif errors.source == "full" and errors.corrected:
            uses += on_df
        elif isinstance(naive, LikelihoodFit) and naive.dispersion != 1:
            uses += f", with a known dispersion of {naive.dispersion:.4g}"
    if factor := small_sample_factor(target):
        uses += f", times a small-sample factor of {factor:.3f}"
    is_large = covariance is not None or not is_linear
    return [f"They use {uses}{', and hold in large samples' * is_large}."]
