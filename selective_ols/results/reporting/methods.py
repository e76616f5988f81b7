"""The paragraph for a methods section. It reads the same objects as the summary's notes."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from ...analysis import Analysis
from ...design.design import Design
from ...inference.errors import ErrorModel, FittedCovariance, Satterthwaite
from ...inference.exact import Exact
from ...messages import listing
from ...naive_fits.base import NaiveFit
from ...reduced_problem.covariance import Covariance
from ...reduced_problem.options import TESTS, Stage
from ...reduced_problem.selective_tests import SelectiveTests
from ...version import __version__
from ..display.notes import counted, robust_method, small_sample_factor
from ..targets import Target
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
_CAUTIONS = {
    "few clusters": "The clusters are few, so the intervals can be too short.",
    "few events": "There are few events for each coefficient, so the intervals are less sure.",
    "overdispersion": "The counts vary more than the model allows, so the intervals are too short.",
    "separation": "The selected model has separation, so some of its estimates are infinite.",
    "stopped short": "The search was stopped before a term that would have given a perfect fit.",
    "approximate screening": "The screening's tests were approximated too, and no term was "
    "fitted alone.",
    "far from the full model": "Some estimates are over half a standard error from those of the "
    "approximation on which their intervals rest.",
}
"""What a reader must be told of a caution, by its code. The summary has the advice."""
_ONE_FAMILY = ("Logit", "Probit", "Poisson", "NegativeBinomial")
_DROPPED = re.compile(r"(?s)([\d,]+) of [\d,]+ rows ((?:dropped|left out).*?)\.(?: To count|$)")
"""How the summary's notes say that rows were not used, and why."""
_MOST_NAMES = 60


def joined(names: list[str]) -> str:
    """Return text such as "a, b and c", with semicolons if the names have commas of their own.

    A list of over 60 names is cut short.
    """
    if len(names) > _MOST_NAMES:
        return listing(names, _MOST_NAMES)
    has_commas = len(names) > 2 and any("," in name for name in names)
    comma, last = ("; ", "; and ") if has_commas else (", ", " and ")
    return last.join(filter(None, [comma.join(names[:-1]), *names[-1:]]))


def sample_words(analysis: Analysis) -> str:
    """Return text such as "189 rows with 59 events", or as much of that as is known."""
    nobs, counts = analysis.naive.figures.get("nobs"), analysis.source.overview.counts
    words = "" if nobs is None else f"{nobs:,.10g} rows"
    if counts is None:
        return words
    size, events = counts.totals
    with_events = "" if counts.events is None else f" with {counted(int(events), 'event')}"
    standing = "" if counts.unit == "rows" else f", which stand for {size:,} {counts.unit}"
    return words + standing + with_events


def adjustment_words(target: Target) -> str:
    """Return the words that follow "adjusted for", such as "every candidate" for the full model."""
    return "every candidate" if target.name == "full" else "the other selected terms only"


def conditioning_words(target: Target) -> str:
    """Return the rest of a sentence that begins "The intervals and p-values", without a full stop.

    An example is "allow for the selection, being conditional on the selected model".
    """
    inference, options = target.selective, target.selective.options
    if not inference.selection.compared:
        what = "are the usual ones" if target.name == "selected" else "allow for no selection"
        return f"{what}, since no models were compared"
    if options.conditioning == "hybrid":
        return (
            f"allow for the selection by the hybrid method (beta = {options.beta:g}), and are "
            "valid on average over the models that might have been selected"
        )
    given = {"model": "the selected model", "path": "the path of the search"}[options.conditioning]
    given = "their own term having been selected" if target.name == "full" else given
    return f"allow for the selection, being conditional on {given}"


def caveats(target: Target) -> list[str]:
    """Return a sentence for each way in which the estimates are not what a reader assumes.

    They may be approximated from the full model's fit, rest on few events in the full model, or
    come from a formula without an intercept.
    """
    naive, model, sentences = target.analysis.naive, target.tests.model, []
    terms = model.problem.terms
    if (gap := naive.gap_to_refit) is not None and not model.mask.all():
        sentence = "The selected model's estimates are approximated from the full model's fit"
        if np.isfinite(gap):
            sentence += f", and lie up to {gap:.2f} standard errors from those of a new fit"
        sentences.append(f"{sentence}.")
    if any(code == "few events" for code, _ in target.cautions):
        sentences.append(
            "The full model has few events for each coefficient, so its estimates can be too "
            "extreme, and its intervals can miss."
        )
    has_baseline = naive.model_name in ("PHReg", "OrderedModel", "ConditionalLogit", "Wald")
    if not (has_baseline or terms.intercept.any()):
        sentences.append(
            "The formula has no intercept, so a factor without a reference level has each level's "
            "own value, and not a comparison of levels, and its test is that all are null."
        )
    return sentences


def methods_text(target: Target, alpha: float, labels: Labels | None) -> str:
    """Return the paragraph for a methods section, on the 1 − `alpha` intervals of `target`.

    `labels` has a user's names for the variables, as in `report`.
    """
    naming = Naming(labels, target.analysis.source)
    sentences = [
        *_data(target.analysis, naming),
        *_search(target, naming),
        f"The estimates are coefficients of the {target.name} model, and so are adjusted for "
        f"{adjustment_words(target)}.",
        *caveats(target),
        f"The {100 * (1 - alpha):.10g}% confidence intervals and two-sided p-values "
        f"{conditioning_words(target)}.",
        _errors(target),
        *_cautions(target),
        f"The analysis used selective_ols {__version__}, which builds on the method of Rügamer "
        "and Greven (arXiv:1706.09796).",
    ]
    return " ".join(sentences)


def _cautions(target: Target) -> list[str]:
    """Return a sentence for each caution of the summary that bears on the published numbers."""
    sentences = []
    for code, text in target.analysis.naive.cautions + target.selective.cautions:
        if code == "fit":  # These are on a user's own fit, and begin with the fact.
            sentences.append(f"{text.partition('. ')[0].rstrip('.')}.")
        elif code in _CAUTIONS:
            sentences.append(_CAUTIONS[code])
    return sentences


def _bracketed(details: list[str], comma: str) -> str:
    """Return " (a, b)" for the `details`, with `comma` between them; "" if there are none."""
    return f" ({comma.join(details)})" if details else ""


def _data(analysis: Analysis, naming: Naming) -> list[str]:
    """Return the sentences on the model, and on the rows used and dropped, under the labels."""
    response, levels = naming.outcome()
    naive, design = analysis.naive, analysis.source.overview.design
    model = _MODELS.get(naive.model_name, f"{naive.model_name} model")
    article = "an" if model[0] in "aeiou" else "a"
    details = _bracketed(_model_details(naive, design, levels), "; ")
    sample = sample_words(analysis)
    to_what = f" to {sample}" if sample else ", from its estimates and covariance"
    sentence = f"We fitted {article} {model} of {response}{details}{to_what}."
    return [sentence, *_rows_not_used(naive, design, naming)]


def _model_details(naive: NaiveFit, design: Design | None, levels: list[str]) -> list[str]:
    """Return phrases such as "weights: w", for what the name of the model does not imply.

    They come from the head of the summary, and from the arguments given by row. `levels` has the
    labels of an ordinal or multinomial outcome.
    """
    details = {label.rstrip(":").lower(): text for label, text in naive.heading()}
    for name, columns in (design.arguments if design else {}).items():
        details.setdefault(name, listing(columns) or "(values)")
    if naive.model_name == "OrderedModel" and levels:
        details["levels from low to high"] = ", ".join(levels)
    if "reference" in details and levels:
        details["reference"] = levels[0]
    implied = ["no. events", "status"]
    if naive.model_name in _ONE_FAMILY:
        implied += ["model family", "link function"]
    return [
        f"{label.replace('no. ', 'number of ')}: {'given by row' if text == '(values)' else text}"
        for label, text in details.items()
        if label not in implied
    ]


def _rows_not_used(naive: NaiveFit, design: Design | None, naming: Naming) -> list[str]:
    """Return a list with a sentence on how many rows were not used, and why; empty if all were.

    The reasons are those of the summary's notes. It is also empty if there is no `design`.
    """
    if design is None:
        return []
    found = filter(None, map(_DROPPED.match, dict.fromkeys(naive.notes + design.notes)))
    reasons = [(int(each[1].replace(",", "")), each[2]) for each in found]
    dropped = sum(count for count, _ in reasons)
    given = max(design.rows_given, design.nobs + dropped)
    # The user's subset leaves some out, and so can the model itself.
    if (others := given - int(naive.figures["nobs"]) - dropped) > 0:
        reasons.insert(0, (others, "not used"))
    parts = [f"{count:,} {'was' if count == 1 else 'were'} {why}" for count, why in reasons]
    names = "|".join(re.escape(variable.name) for variable in design.all_variables)
    with_count = re.compile(rf"(?:(?<= in )|(?<=\), ))({names})(?= \([\d,]+\))")
    text = with_count.sub(lambda name: naming.variable(name[0]), ", and ".join(parts))
    return [f"Of {given:,} rows, {text}."] if parts else []


def _search(target: Target, naming: Naming) -> list[str]:
    """Return the sentences on the candidates, the kept terms, the stages and what they selected."""
    inference, problem = target.selective, target.selective.selection.problem
    spec, terms = inference.spec, problem.terms
    kept = terms.names_of(inference.selection.search.plan.rules[0].keep)

    def named(names: Sequence[str]) -> str:
        return joined([naming.titles[name] for name in names])

    free = [name for name in terms.names_of(inference.selection.full.mask) if name not in kept]
    sentences = [f"Every model had {named(kept)}."] if kept else []
    if not free:
        return sentences
    verb = "candidate was" if len(free) == 1 else f"{len(free):,} candidates were"
    sentences.append(f"The {verb} {named(free)}.")
    for name, members in target.analysis.source.candidates.together.items():
        own = joined([naming.term(term) for term in members])
        sentences.append(f"The group {naming.titles[name]} consisted of {own}.")
    sentences.append(f"We chose terms by {_stages(inference, free, named)}.")
    if spec.randomize:
        seen = "a linear approximation to " * problem.variance.is_approximate + "the outcome"
        sentences.append(
            f"The search saw {seen} plus normal noise with {spec.randomize:g} times the "
            f"variance of its errors (seed {spec.seed}); the estimates use the real outcome."
        )
    if target.analysis.reduced.ranks_by_wald:
        sentences.append("Models were compared by the Wald approximation at the full model.")
    if inference.options.covariance is not None and any(s.criterion in TESTS for s in spec.stages):
        sentences.append("The tests of the search were not robust.")
    chosen = [name for name in terms.names_of(inference.model.mask) if name in free]
    return [*sentences, f"This selected {named(chosen) or 'none of the candidates'}."]


def _stages(
    inference: SelectiveTests, free: list[str], named: Callable[[Sequence[str]], str]
) -> str:
    """Return the words that follow "We selected terms by", with every stage of the search.

    `free` names the candidates that are not in every model. `named` turns such names into text for
    print, such as "age and race".
    """
    spec, problem = inference.spec, inference.selection.problem
    if problem.probes is not None:
        return "an external selector, whose behaviour was traced by calling it on changed outcomes"

    def free_among(positions: tuple[int, ...]) -> list[str]:
        return [
            name for name in problem.terms.names_of(problem.terms.mask(positions)) if name in free
        ]

    texts = [_stage(stage, not problem.variance.is_approximate) for stage in spec.stages]
    for number, stage in enumerate(spec.stages):
        if stage.models:
            models = (named(free_among(model)) or "no candidate" for model in stage.models)
            texts[number] += f" ({'; '.join(f'one with {model}' for model in models)})"
        if number and stage.direction == "exhaustive" and stage.scope != "selected":
            texts[number] += ", among the terms selected so far"
        if added := free_among(stage.keep):
            texts[number] += f", with {named(added)} forced in from then on"
    first, start = spec.stages[0], free_among(spec.start)
    if start and not first.models and not (first.starts_full and start == free):
        texts[0] += f", starting from {'all of them' if start == free else named(start)}"
    return ", followed by ".join(texts)


def _stage(stage: Stage, is_linear: bool) -> str:
    """Return a phrase for one stage of a search, with its direction, criterion and limits.

    If the model `is_linear`, Wald and score tests are called F tests. `Stage.describe` has the same
    parts in the package's words, where these are a paper's.
    """
    what, by, limits = stage.parts(is_linear)
    if stage.procedure is not None:
        name = stage.procedure.name.partition(" ")[2]
        what = f"the '{name}' procedure of {stage.procedure.program}"
    if stage.scope == "selected":
        what += " among the terms selected so far"
    details = [_LIMITS[name].format(value) for name, value in limits.items()]
    return f"{what}, using {by}{_bracketed(details, ', ')}"


def _errors(target: Target) -> str:
    """Return the sentence on the error variance or covariance that intervals and p-values use."""
    covariance, errors = target.selective.options.covariance, target.tests.law.errors
    if covariance is not None:
        uses = _robust_words(covariance, errors)
    elif target.selective.selection.problem.variance.is_approximate:
        uses = _likelihood_words(target)
    elif errors.source == "known":
        return f"They use a known error standard deviation of {errors.sigma:.4g}."
    elif target.selective.law.pivot is Exact:
        return "They are exact for an unknown error variance, if the full model holds."
    else:
        estimate = f"the {errors.source} model's estimate of the error variance"
        return f"They use {estimate}{_df_words(errors)}."
    if factor := small_sample_factor(target):
        uses += f", times a small-sample factor of {factor:.3f}"
    return f"They use {uses}, and hold in large samples."


def _df_words(errors: ErrorModel) -> str:
    """Return " on 58 degrees of freedom", say, or ", taken as known" if the df are ignored."""
    return f" on {errors.df:,.6g} degrees of freedom" if errors.corrected else ", taken as known"


def _robust_words(covariance: Covariance, errors: ErrorModel) -> str:
    """Return a phrase that names the robust covariance, with any number of clusters or lags.

    `covariance` is what the user asked for, and `errors` is what selective inference uses.
    """
    words, method = f"a robust covariance of type {covariance.name}", robust_method(covariance)
    if not isinstance(errors, FittedCovariance) and method != covariance.name:
        if covariance.clusters or covariance.kernel is not None:
            return f"a robust covariance by {method}"
        return f"a robust covariance by {method}, a more cautious form of type {covariance.name}"
    if covariance.clusters:
        return f"{words} ({covariance.clusters:,} clusters)"
    return words if covariance.kernel is None else f"{words} ({len(covariance.kernel) - 1} lags)"


def _likelihood_words(target: Target) -> str:
    """Name the covariance of any model but a linear one, when `fit` was given no `cov_type`."""
    naive, errors = target.analysis.naive, target.tests.law.errors
    own = getattr(naive.results, "cov_type", "nonrobust")
    words = "the model-based covariance" if own == "nonrobust" else f"the fit's covariance ({own})"
    if isinstance(errors, Satterthwaite):
        return f"{words}, with Satterthwaite's degrees of freedom"
    if (dispersion := naive.family_dispersion) is None:
        return words + _df_words(errors) if errors.source == "full" and errors.corrected else words
    if errors.source == "full":
        return f"{words}, with the full model's estimate of the dispersion{_df_words(errors)}"
    if dispersion != 1:
        return f"{words}, with a known dispersion of {dispersion:.4g}"
    return words
