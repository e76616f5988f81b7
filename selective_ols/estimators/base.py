"""What all estimators share: a source, a search, and the path from them to a result."""

from dataclasses import dataclass, replace
from typing import Any, Literal, TypeVar

import numpy as np
from patsy import EvalEnvironment

from ..aliases import Bools, Scope, State
from ..analysis import Analysis
from ..design.data.frame import Data, Subset
from ..messages import check_choice, check_number, listing, warn
from ..progress import reporting
from ..reduced_problem.options import (
    Criterion,
    Direction,
    FitRequest,
    SearchOptions,
    Seed,
    Stage,
    TermNames,
    make_seed,
    make_stage,
    warn_ignored,
)
from ..reduced_problem.specification import SearchSpec
from ..results.base import BaseSelectiveResults
from ..results.likelihood import SelectiveEstimatesResults, SelectiveLikelihoodResults
from ..results.linear import SelectiveResults
from ..selection.jumps import check_exhaustive
from ..sources.base import Source
from ..sources.registry import dump_search, load_search
from ..storage.public_name import SavedByPublicName
from ..storage.versions import upgraded
from ..user_fits.refitted import with_defaults
from ..warning_filters import keeps_filters

Environment = Scope | EvalEnvironment | int | None
_Self = TypeVar("_Self", bound="Estimator")


def _positions(mask: Bools) -> tuple[int, ...]:
    return tuple(np.flatnonzero(mask).tolist())


def read_randomization(randomize: float | None, random_state: Seed) -> tuple[float, int | None]:
    """Check the user's options for adding noise to the response that the search sees.

    Return the noise's variance, as a multiple of the error variance, and its seed. Without noise,
    when `randomize` is None or 0, return (0.0, None).
    """
    if randomize is None:
        if random_state is not None:
            warn_ignored("random_state", "without randomize=")
        return 0.0, None
    variance = check_number("randomize", randomize, closed=True)
    return variance, make_seed(random_state) if variance else None


def _first_model(stage: Stage, kept: Bools, start: Bools | None) -> Bools:
    """Return the model that a search starts from, and refuse options of `stage` that conflict.

    `kept` marks the terms that stay in every model, and `start` those that the user asked to start
    from, if any. Like the result, they have a boolean for each term or group of terms.
    """
    if stage.direction == "exhaustive":
        if start is not None:
            raise ValueError("start has no meaning for direction='exhaustive'. Remove it.")
        check_exhaustive(int((~kept).sum()), stage.max_terms)
        return np.ones_like(kept)
    if stage.direction == "screen" and start is not None:
        raise ValueError(
            "start has no meaning for direction='screen'. Remove it, and name in keep the terms "
            "that every test should adjust for."
        )
    if start is None and stage.starts_full and stage.max_terms is not None:
        raise ValueError("max_terms has no meaning for a search from all terms. Remove it.")
    if start is None:
        return np.ones_like(kept) if stage.starts_full else kept
    if stage.max_terms is not None and (start & ~kept).sum() > stage.max_terms:
        raise ValueError(f"start has more free terms than max_terms={stage.max_terms}. Drop some.")
    return kept | start


def _warn_of_hierarchy(source: Source, spec: SearchSpec) -> None:
    """Warn if the search imitates a program that lets an interaction in without its main effects.

    Here an interaction always needs the terms that it contains, so the steps may differ. There is
    no warning if all those terms are kept.
    """
    procedure, terms = spec.stages[-1].procedure, source.terms
    if procedure is None or procedure.program == "SAS" and source.kind_of_model != "linear":
        return
    kept = {term for stage in spec.stages for term in stage.keep}
    if tied := [terms.names[i] for i, margins in enumerate(terms.margins) if set(margins) - kept]:
        warn(
            f"Here {listing(tied)} can be in a model only beside the terms it contains, which "
            f"{procedure.program} does not require by default, so its steps may differ. To let "
            "a product move freely, make it a column of its own."
        )


@dataclass(frozen=True)
class FormulaArguments:
    """The arguments that say what to fit, as in statsmodels' formula API.

    `scope` maps the names that the formula can see, beside the columns, to their values.
    """

    formula: str
    data: Data
    subset: Subset | None
    drop_cols: TermNames
    missing: str
    scope: Scope


@keeps_filters
class Estimator(SavedByPublicName):
    """The base of the estimators: data and a search among its terms, which has not been run.

    Each subclass adds a ``fit`` that runs the search.
    """

    _source: Source
    _spec: SearchSpec
    _progress: bool
    _fit_defaults: State | None = None
    """After `step`: the covariance, ``use_t`` and ``scale`` of the user's fit, as defaults."""

    def _set_search(self, source: Source, spec: SearchSpec, progress: bool) -> None:
        """Check that the search `spec` suits the data `source`, and store both."""
        source.check_search(spec)
        _warn_of_hierarchy(source, spec)
        self._source, self._spec, self._progress = source, spec, progress

    def _begin(self, source: Source, options: SearchOptions, progress: bool) -> None:
        """Check the user's `options`, and store a search of one stage on the data `source`."""
        stage = make_stage(source.checked(options), source.kind_of_model)
        randomization = read_randomization(options.randomize, options.random_state)
        source = source.grouped(options.together)
        candidates, keep, start = source.candidates, options.keep, options.start
        kept = candidates.mask("keep", keep) | candidates.intercept
        first = _first_model(
            stage, kept, None if start is None else candidates.mask("start", start)
        )
        stages = (replace(stage, keep=_positions(kept)),)
        spec = SearchSpec(stages, _positions(first), *randomization)
        self._set_search(source.claimed(keep), spec, progress)

    @classmethod
    def _of(cls: type[_Self], source: Source, options: SearchOptions, progress: bool) -> _Self:
        """Return an estimator of one stage on a ready `source`, without calling ``__init__``."""
        estimator = object.__new__(cls)
        estimator._begin(source, options, progress)
        return estimator

    def then(
        self: _Self,
        *,
        procedure: str | None = None,
        direction: Direction | None = None,
        criterion: Criterion | None = None,
        alpha_enter: float | None = None,
        alpha_remove: float | None = None,
        keep: TermNames = None,
        max_steps: int | None = None,
        penalty: float | None = None,
        scale: float | None = None,
        ebic_gamma: float = 1.0,
        max_terms: int | None = None,
        scope: Literal["all", "selected"] = "all",
    ) -> _Self:
        """Add a stage that goes on from the model that the search so far chooses.

        Terms kept by an earlier stage stay kept. An exhaustive stage picks the best
        subset of the model that it starts from. Only a first stage can screen.

        Parameters
        ----------
        procedure, direction, criterion, alpha_enter, alpha_remove, keep, max_steps
            As in `SelectiveStepwise`. The new stage has these defaults, and does not take
            over the earlier stage's options.
        penalty, scale, ebic_gamma, max_terms
            As in `SelectiveStepwise`.
        scope : {"all", "selected"}
            With "all", the stage starts from the model so far, and may add any term of the
            formula, also one that failed a screening. With "selected", it is a new search among
            only the terms of that model. It starts as a search from a formula does, also after
            `step`: from all those terms if it goes backward, and otherwise from the kept terms.
            A search by the Wald approximation still ranks from the fit of all the candidates, so
            it can end otherwise than one that is given a new fit of those terms.

        Returns
        -------
        estimator
            A new estimator with both stages. This one is unchanged.
        """
        if direction == "screen":
            raise ValueError(
                "direction='screen' tests each term alone, so it can only be the first stage. "
                "Screen first, and add the other stages with then()."
            )
        options = SearchOptions.among(locals())
        stage = make_stage(self._source.checked(options), self._source.kind_of_model)
        stage = replace(
            stage,
            keep=_positions(self._source.candidates.mask("keep", keep)),
            scope=check_choice("scope", scope, ("all", "selected")),
        )
        spec = replace(self._spec, stages=(*self._spec.stages, stage))
        may_add_any = stage.direction != "backward" and stage.scope == "all"
        if stage.procedure and may_add_any and spec.stages[0].direction == "screen":
            warn(
                f"Here {stage.procedure.name!r} starts from the terms that passed the screening, "
                "and may add any that failed. If the program was given only those that passed, "
                "declare that search with scope='selected'."
            )
        chained = object.__new__(type(self))
        vars(chained).update(vars(self))
        chained._set_search(self._source.claimed(keep), spec, self._progress)
        return chained

    def _fit(self, request: FitRequest, progress: bool | None) -> Any:
        """Run the search and the ordinary fit, give any warnings, and return the results.

        `request` holds the arguments of the user's ``fit``. A `progress` of None means the
        estimator's own setting.
        """
        request = with_defaults(request, self._fit_defaults)
        source, spec, options = self._source.prepare(self._spec, request)
        progress = self._progress if progress is None else progress
        with reporting(progress):
            analysis = Analysis.of(source.reduce(spec, options), spec, options)
        results = results_of(analysis, progress)
        results._warn_of_cautions()
        return results

    def __getstate__(self) -> State:
        search = dump_search(self._source, self._spec)
        return {**search, "progress": self._progress, "fit_defaults": self._fit_defaults}

    def __setstate__(self, state: State) -> None:
        state = upgraded(state)
        self._source, self._spec = load_search(state)
        self._progress, self._fit_defaults = state["progress"], state["fit_defaults"]

    def __repr__(self) -> str:
        if not hasattr(self, "_spec"):  # A debugger shows it while __init__ runs, or has failed.
            return f"<{type(self).__name__} without a search>"
        is_linear = self._source.kind_of_model == "linear"
        search = ", then ".join(stage.describe(is_linear) for stage in self._spec.stages)
        return f"<{type(self).__name__} of {self._source.response_name}: {search}>"


_CLASSES = {
    kind.__name__: kind
    for kind in (SelectiveResults, SelectiveLikelihoodResults, SelectiveEstimatesResults)
}


def results_of(analysis: Analysis, progress: bool) -> BaseSelectiveResults:
    """Wrap `analysis` in the public results class for its kind of model.

    `progress` says whether the results show progress in their later, long computations.
    """
    return _CLASSES[analysis.source.results_class](analysis, progress)
