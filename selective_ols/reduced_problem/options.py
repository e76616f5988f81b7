"""The checked options of a search stage and of a fit."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal

import numpy as np

from ..aliases import Keywords, State
from ..messages import check_choice, check_count, check_number, warn
from ..selection.criteria import PENALISED, TESTS
from .covariance import Covariance
from .procedures import Procedure, find_procedure, names_for

TermNames = str | Iterable[str] | None
Groups = Mapping[str, Iterable[str]] | None
Direction = Literal["forward", "backward", "both", "exhaustive", "screen"]
Criterion = Literal[
    "aic",
    "bic",
    "aicc",
    "ebic",
    "adjr2",
    "aic-reml",
    "bic-reml",
    "f",
    "lrt",
    "chi2",
    "t",
    "wald",
    "score",
]
Conditioning = Literal["model", "path", "hybrid"]
Seed = int | np.random.Generator | np.random.RandomState | None

_DIRECTIONS = ("forward", "backward", "both", "exhaustive", "screen")
_REMOVING = ("backward", "both")
_DESCRIPTIONS = {
    "aicc": "AICc",
    "adjr2": "adjusted R-squared",
    "f": "F tests",
    "lrt": "likelihood-ratio tests",
    "t": "significance hunting",
    "wald": "Wald tests",
    "score": "score tests",
    "conditional": "conditional likelihood-ratio tests",
}


@dataclass(frozen=True, kw_only=True)
class SearchOptions:
    """The arguments that describe a search, not yet checked."""

    direction: str | None = None
    criterion: str | None = None
    alpha_enter: float | None = None
    alpha_remove: float | None = None
    keep: TermNames = None
    start: TermNames = None
    together: Groups = None
    max_steps: int | None = None
    max_terms: int | None = None
    penalty: float | None = None
    ebic_gamma: float = 1.0
    randomize: float | None = None
    random_state: Seed = None
    scale: float | None = None
    procedure: str | None = None
    usual_direction: str = "forward"

    @classmethod
    def among(cls, arguments: Keywords, **others: Any) -> "SearchOptions":
        """Pick the options by name from the `arguments` of a call, such as its ``locals()``.

        Names that are not options are ignored. `others` are further options, which `arguments`
        lacks.
        """
        names = {each.name for each in fields(cls)} & arguments.keys()
        return cls(**{name: arguments[name] for name in names}, **others)


@dataclass(frozen=True)
class Stage:
    """The checked options of one stage of a search, such as a screening or a forward selection.

    Most are the user's arguments of the same names. `keep` and `models` give terms by their
    position in the design.
    """

    direction: str
    criterion: str
    alpha_enter: float = 0.05
    alpha_remove: float = 0.10
    max_steps: int | None = None
    penalty: float | None = None
    scale: float | None = None
    ebic_gamma: float = 1.0
    keep: tuple[int, ...] = ()
    models: tuple[tuple[int, ...], ...] = ()
    """The models to compare, if `direction` is "comparison"."""
    max_terms: int | None = None
    procedure: Procedure | None = None
    """The program's search that the user declared. `criterion` is then its first test."""
    scope: str = "all"
    """The stage's candidates: "all" terms, or those "selected" by the earlier stages."""

    @property
    def by_pvalue(self) -> bool:
        """Whether the stage ranks terms of different df by p-value."""
        return self.procedure is not None or self.criterion in ("wald", "score")

    @property
    def starts_full(self) -> bool:
        if self.procedure is not None:
            return self.procedure.starts_full
        return self.direction in ("backward", "exhaustive")

    @property
    def stricter(self) -> str:
        """The advice on how to make this stage select fewer terms, as part of a sentence."""
        if self.direction == "comparison":
            return "compare smaller models"
        if self.criterion not in TESTS:
            others = {"ebic": "raise ebic_gamma", "bic": "use criterion='ebic'"}
            usual = others.get(self.criterion, "use criterion='bic' or 'ebic'")
            return usual if self.penalty is None else "raise penalty"
        levels = {"backward": "alpha_remove", "both": "alpha_enter and alpha_remove"}
        return f"lower {levels.get(self.direction, 'alpha_enter')}"

    def tests(self, is_linear: bool) -> tuple[str, str]:
        """Return the names of the test by which terms enter, and of that by which they leave.

        Without a procedure, both are the `criterion`, even one such as "aic". If the model
        `is_linear`, Wald and score tests become "f".
        """
        row = self.procedure
        names = (row.entry, row.removal) if row else (self.criterion, self.criterion)
        return ("f", "f") if is_linear and self.by_pvalue and "lrt" not in names else names

    def parts(self, is_linear: bool) -> tuple[str, str, dict[str, float]]:
        """Return the stage's kind and its criterion in words, and its levels and limits by name.

        An example is ``("forward selection", "F tests", {"alpha_enter": 0.05})``. If the model
        `is_linear`, Wald and score tests are called F tests.
        """
        is_test = self.criterion in TESTS
        limits = {
            "alpha_enter": self.alpha_enter if is_test and self.direction != "backward" else None,
            "alpha_remove": self.alpha_remove if is_test and self.direction in _REMOVING else None,
            "ebic_gamma": self.ebic_gamma if self.criterion == "ebic" else None,
            "penalty": self.penalty,
            "scale": self.scale,
            "max_steps": self.max_steps,
            "max_terms": self.max_terms,
        }
        what = {
            "both": "stepwise selection in both directions",
            "screen": "univariable screening",
            "exhaustive": "exhaustive search",
            "comparison": f"comparison of {len(self.models)} models",
        }.get(self.direction, f"{self.direction} selection")
        entry, removal = (
            _DESCRIPTIONS.get(bare_test_name(name), name.upper()) for name in self.tests(is_linear)
        )
        by = entry if entry == removal else f"{entry} to enter and {removal} to leave"
        return what, by, {name: value for name, value in limits.items() if value is not None}

    def describe(self, is_linear: bool = False) -> str:
        """Return the stage in words, such as "forward selection by AIC", with any levels or limits.

        If the model `is_linear`, Wald and score tests are called F tests.
        """
        what, by, limits = self.parts(is_linear)
        if self.procedure is not None:
            what = f"procedure {self.procedure.name!r}"
        if self.scope == "selected":
            what += " among the terms selected so far,"
        details = ", ".join(f"{name}={value:g}" for name, value in limits.items())
        return f"{what} by {by}" + (f" ({details})" if details else "")


def bare_test_name(test: str) -> str:
    """Return a test's name without its kind of information: "wald" for "observed wald"."""
    return test.split()[-1]


def make_stage(
    given: SearchOptions, model: str | None, directions: tuple[str, ...] = _DIRECTIONS
) -> Stage:
    """Check a user's options for one stage of a search, and return the stage.

    `model` is the kind of model, such as "linear", by which a procedure is looked up; None if it
    has no procedures. `directions` are the values of ``direction`` that are allowed. Bad options
    raise an error, and those without effect give a warning.
    """
    procedure = None if given.procedure is None else _procedure(given, model)
    if procedure is not None:
        given = replace(
            given, direction=procedure.direction, criterion=bare_test_name(procedure.entry)
        )
    direction = given.usual_direction if given.direction is None else given.direction
    criterion = "aic" if given.criterion is None else given.criterion
    drops_always = given.alpha_remove == 0
    stage = Stage(
        direction=check_choice("direction", direction, directions),
        criterion=check_choice("criterion", criterion, PENALISED + TESTS),
        alpha_enter=_level("alpha_enter", given.alpha_enter, procedure),
        alpha_remove=0.0 if drops_always else _level("alpha_remove", given.alpha_remove, procedure),
        max_steps=None if given.max_steps is None else check_count("max_steps", given.max_steps),
        penalty=None
        if given.penalty is None
        else check_number("penalty", given.penalty, closed=True),
        scale=None if given.scale is None else check_number("scale", given.scale),
        ebic_gamma=check_number("ebic_gamma", given.ebic_gamma, closed=True),
        max_terms=None if given.max_terms is None else check_count("max_terms", given.max_terms),
        procedure=procedure,
    )
    _check_rule(stage)
    if stage.criterion in TESTS:
        _check_levels(stage, model)
    _warn_of_idle_options(stage, given)
    return stage


def _procedure(given: SearchOptions, model: str | None) -> Procedure:
    """Return the procedure that `given` names for this kind of `model`, such as "linear".

    Raise ValueError if `given` also has a direction, criterion, penalty or scale.
    """
    procedure = find_procedure(given.procedure, model)
    assert model is not None
    for name in ("direction", "criterion", "penalty", "scale"):
        if getattr(given, name) is not None:
            raise ValueError(
                f"procedure={given.procedure!r} sets the tests and the direction, so it takes no "
                f"{name}. Remove that, or choose another procedure from {names_for(model)}."
            )
    return procedure


def _level(name: str, given: float | None, procedure: Procedure | None) -> float:
    """Return the level `name`, which is "alpha_enter" or "alpha_remove".

    It is the value `given`, or else the default of a `procedure` that uses it, or else 0.05 to
    enter and 0.10 to remove. Raise ValueError if the procedure needs a level and has no default.
    """
    if given is not None:
        return check_number(name, given, 0, 1)
    idle_in = "backward" if name == "alpha_enter" else "forward"
    if procedure is None or procedure.direction == idle_in:
        return getattr(Stage, name)
    if (default := getattr(procedure, name)) is None:
        option = "pe()" if name == "alpha_enter" else "pr()"
        raise ValueError(
            f"procedure={procedure.name!r} needs {name}, since {procedure.program} has no default. "
            f"Give the level that its {option} had."
        )
    return default


def warn_ignored(argument: str, when: str) -> None:
    """Warn that `argument` has no effect `when`, a phrase such as "with criterion='aic'"."""
    warn(f"{argument} has no effect {when}, and is ignored. Remove it, or change the search.")


def _warn_of_idle_options(stage: Stage, given: SearchOptions) -> None:
    """Warn of each option that was `given` but has no effect in this `stage`."""
    defaults, tests = Stage(stage.direction, stage.criterion), stage.criterion in TESTS
    used = {
        "alpha_enter": tests and stage.direction != "backward",
        "alpha_remove": tests and stage.direction in ("backward", "both"),
        "ebic_gamma": stage.criterion == "ebic",
    }
    for name in used:
        if used[name] or getattr(given, name) is None:
            continue
        if stage.procedure is not None and name != "ebic_gamma":
            warn(
                f"{name} has no effect in {stage.procedure.name!r}, which moves one way only, and "
                "is ignored. If both levels were in force, the procedure is a stepwise one. In "
                "Stata it is so whenever both pr() and pe() are given."
            )
        elif getattr(stage, name) != getattr(defaults, name):
            cause = "direction" if tests and name != "ebic_gamma" else "criterion"
            warn_ignored(name, f"with {cause}={getattr(stage, cause)!r}")


def _check_rule(stage: Stage) -> None:
    """Raise ValueError if the stage's direction, criterion and limits do not go together."""
    criterion = stage.criterion
    if stage.direction == "screen":
        _check_screen(stage)
    if stage.direction == "exhaustive" and criterion in TESTS:
        raise ValueError(
            "direction='exhaustive' needs a penalised criterion such as 'aic' or 'bic', "
            f"not the test {criterion!r}."
        )
    if stage.direction == "exhaustive" and stage.max_steps is not None:
        raise ValueError("max_steps has no meaning for direction='exhaustive'. Remove it.")
    if stage.direction == "backward" and stage.max_terms is not None:
        raise ValueError(
            "max_terms has no meaning for direction='backward', which starts from all terms. "
            "Remove it, or use another direction."
        )
    if criterion == "t" and stage.direction != "backward":
        raise ValueError(
            "criterion='t' drops terms one by one, so it needs a search with "
            "direction='backward'. Otherwise use criterion='f' for a linear model, and 'lrt' "
            "for the others."
        )
    if stage.penalty is not None and criterion not in ("aic", "bic", "aic-reml", "bic-reml"):
        raise ValueError(
            "penalty replaces the 2 of 'aic' or the log n of 'bic'; it does not apply to "
            f"criterion={criterion!r}."
        )
    if stage.scale is not None and criterion in ("aicc", "adjr2", "aic-reml", "bic-reml"):
        raise ValueError(
            f"scale gives a known variance, but criterion={criterion!r} is built on estimating "
            "it. Use 'aic', 'bic', 'ebic' or a test."
        )


def _check_screen(stage: Stage) -> None:
    if stage.criterion not in ("f", "lrt", "wald", "score"):
        raise ValueError(
            f"direction='screen' tests each term alone, so criterion={stage.criterion!r} does not "
            "apply. Use criterion='f' for a linear model and 'lrt' for the others, or 'wald' or "
            "'score', with the level in alpha_enter."
        )
    for name in ("max_steps", "max_terms"):
        if getattr(stage, name) is not None:
            raise ValueError(
                f"{name} has no meaning for direction='screen', which tests every term. Remove "
                "it, and lower alpha_enter to pass fewer terms."
            )


def _check_levels(stage: Stage, model: str | None) -> None:
    """Refuse, or warn of, significance levels with which the stage might not end as meant.

    `model` is the kind of model, such as "linear", on which SPSS's rule for the levels depends.
    """
    if stage.direction == "both" and stage.alpha_enter > stage.alpha_remove:
        if stage.procedure is None:
            raise ValueError(
                f"alpha_enter ({stage.alpha_enter:g}) must not exceed alpha_remove "
                f"({stage.alpha_remove:g}) with direction='both', or a term could enter and leave "
                "for ever."
            )
        program = stage.procedure.program
        if program == "Stata" or (program, model) == ("SPSS", "linear"):
            warn(
                f"alpha_enter is above alpha_remove, which {program} refuses or corrects, so this "
                "is not a search that it ran. Give the levels that its output shows."
            )
    if stage.direction == "backward" and stage.alpha_remove == 0 and stage.max_steps is None:
        raise ValueError(
            "alpha_remove=0 drops a term at every step. Set max_steps to the number of terms "
            "to drop."
        )


@dataclass(frozen=True, kw_only=True)
class FitRequest:
    """The arguments of a call of ``fit``, not yet checked. `keywords` are for statsmodels."""

    conditioning: str = "model"
    sigma: Any = "full"
    beta: float = 0.005
    cov_type: str | None = "nonrobust"
    cov_kwds: Keywords | None = None
    use_t: bool | None = None
    keywords: State = field(default_factory=dict)


@dataclass(frozen=True)
class FitOptions:
    """The checked arguments of ``fit``, which say how to infer after the search.

    `conditioning`, `sigma` and `use_t` are as the user gave them, and `beta` is the level of the
    hybrid method. `covariance` stands for ``cov_type`` and ``cov_kwds``, and is None if nonrobust.
    """

    conditioning: str = "model"
    sigma: str | float = "full"
    beta: float = 0.005
    use_t: bool | None = None
    covariance: Covariance | None = None
    format_1: bool = False
    """Whether the fit was saved in format 1, whose tests used t only if nothing was compared."""
    keywords: State = field(default_factory=dict)
    """The keywords for statsmodels' own ``fit``. They are not saved."""

    @property
    def trusts_own_variance(self) -> bool:
        """Whether a likelihood's variance is taken as it is, with no `cov_type` and no `scale`."""
        return self.covariance is None and self.keywords.get("scale") is None

    def corrects(self, compared: bool, source: str) -> bool:
        """Return whether p-values allow for the df of an estimated sigma.

        `compared` says whether the search compared any models, and `source` where sigma comes from:
        "known", "full" or "selected".
        """
        if self.format_1:
            return not compared
        is_default = source == "full" and self.sigma == "full"
        return self.use_t is not False and (is_default or not compared)


def make_fit_options(
    request: FitRequest, randomized: bool, covariance: Covariance | None
) -> FitOptions:
    """Check a user's arguments for ``fit``, and return them as `FitOptions`.

    `randomized` says whether the search uses ``randomize``. `covariance` is the request's robust
    covariance, from `read_covariance`, or None. Options that conflict raise ValueError.
    """
    sigma, use_t = request.sigma, request.use_t
    if use_t is None:
        use_t = (request.cov_kwds or {}).get("use_t")
    options = FitOptions(
        check_choice("conditioning", request.conditioning, ("model", "path", "hybrid")),
        check_choice("sigma", sigma, ("full", "selected", "exact"))
        if isinstance(sigma, str)
        else check_number("sigma", sigma),
        check_number("beta", request.beta, 0, 1),
        None if use_t is None else bool(use_t),
        covariance,
        keywords=request.keywords,
    )
    if covariance is not None and options.sigma not in ("full", "selected"):
        raise ValueError(
            f"sigma={sigma!r} assumes errors of equal variance, so it cannot be combined with "
            f"cov_type={covariance.name!r}. Use sigma='full', or leave cov_type out."
        )
    if covariance is not None and randomized:
        raise ValueError(
            f"randomize adds noise of equal variance, so it cannot be combined with cov_type="
            f"{covariance.name!r}. Remove randomize, and for bounded intervals use "
            "conditioning='hybrid' instead."
        )
    if options.conditioning != "hybrid" and options.beta != FitOptions.beta:
        warn("beta has no effect without conditioning='hybrid', and is ignored. Remove it.")
    if options.conditioning == "hybrid" and options.sigma == "exact":
        raise ValueError(
            "conditioning='hybrid' cannot be combined with sigma='exact'. "
            "Use sigma='full', or conditioning='model'."
        )
    if randomized and options.conditioning == "hybrid":
        raise ValueError(
            "conditioning='hybrid' cannot be combined with randomize, which already bounds the "
            "intervals. Use conditioning='model'."
        )
    if randomized and options.sigma in ("selected", "exact"):
        raise ValueError(
            f"sigma={sigma!r} cannot be combined with randomize, which fixes sigma before the "
            "search. Use sigma='full'; a known variance goes in scale=."
        )
    return options


def make_seed(random_state: Seed) -> int:
    """Return a whole-number seed that can be stored and shown.

    An integer is returned as it is. A generator draws one, and None gives a fresh one.
    """
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**32))
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31 - 1))
    return check_count("random_state", random_state)
