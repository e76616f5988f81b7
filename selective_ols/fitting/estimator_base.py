"""What all estimators share: a search's specification, and how it is built and extended."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ..arrays import Bools
from ..design.candidates import Candidates
from ..design.design import Design
from ..messages import check_number
from ..selection.jumps import check_exhaustive
from .options import Stage, make_seed, make_stage, warn_ignored
from .specification import SearchSpec

Terms = str | Iterable[str] | None
_Self = TypeVar("_Self", bound="Estimator")


def _positions(mask: Bools) -> tuple[int, ...]:
    return tuple(np.flatnonzero(mask).tolist())


def read_randomization(randomize: float | None, random_state: Any) -> tuple[float, int | None]:
    if randomize is None:
        if random_state is not None:
            warn_ignored("random_state", "without randomize=")
        return 0.0, None
    variance = check_number("randomize", randomize, closed=True)
    return variance, make_seed(random_state) if variance else None


def first_stage(
    design: Design, stage: Stage, keep: Terms, start: Terms, together: Any
) -> SearchSpec:
    """The specification of a search of one stage."""
    candidates = Candidates(Candidates(design).grouped(together))
    kept = candidates.mask("keep", keep) | candidates.intercept
    first = kept | candidates.mask("start", start)
    if start is None and stage.direction in ("backward", "exhaustive"):
        first[:] = True
    if stage.direction == "exhaustive":
        if start is not None:
            raise ValueError("start has no meaning for direction='exhaustive'. Remove it.")
        check_exhaustive(int((~kept).sum()), stage.max_terms)
    elif stage.max_terms is not None and (first & ~kept).sum() > stage.max_terms:
        raise ValueError(f"start has more free terms than max_terms={stage.max_terms}. Drop some.")
    stages = (replace(stage, keep=_positions(kept)),)
    return SearchSpec(candidates.claimed(keep), stages, _positions(first))


class Estimator:
    """A search that has not been run."""

    _spec: SearchSpec
    _progress: bool
    _make_stage: Callable[..., Stage] = staticmethod(make_stage)

    def then(
        self: _Self,
        *,
        direction: str = "forward",
        criterion: str = "aic",
        alpha_enter: float = 0.05,
        alpha_remove: float = 0.10,
        keep: Terms = None,
        max_steps: int | None = None,
        penalty: float | None = None,
        scale: float | None = None,
        ebic_gamma: float = 1.0,
        max_terms: int | None = None,
    ) -> _Self:
        """Add a stage that starts from the model that the search so far chooses.

        The options and their defaults are those of `SelectiveStepwise`. Terms
        kept by an earlier stage stay kept. An exhaustive stage picks the best
        subset of the model that it starts from.

        Returns
        -------
        A new estimator; this one is unchanged.
        """
        stage = self._make_stage(
            direction,
            criterion,
            alpha_enter,
            alpha_remove,
            max_steps,
            penalty,
            scale,
            ebic_gamma,
            max_terms,
        )
        stage = replace(stage, keep=_positions(self._spec.candidates.mask("keep", keep)))
        chained = object.__new__(type(self))
        vars(chained).update(vars(self))
        chained._spec = replace(
            self._spec,
            design=self._spec.candidates.claimed(keep),
            stages=(*self._spec.stages, stage),
        )
        return chained

    def __repr__(self) -> str:
        search = ", then ".join(stage.describe() for stage in self._spec.stages)
        return f"<{type(self).__name__} of {self._spec.design.response.name}: {search}>"
