"""The truth of a Cox model: exponential times from each row's entry, and independent censoring."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..arrays import Floats, Ints
from ..design.design import Design
from ..messages import listing
from .censoring import Censoring, FixedCensoring, ObservedCensoring
from .expected_cox import ExpectedCox
from .newton import maximise
from .truth import Assumptions, Truth, with_response


class CoxTruth(Truth):
    def __init__(self, design: Design, status: Floats, stratum: Ints, assumed: Assumptions) -> None:
        assumed.allow_only("censoring", "phreg")
        self._design, self._stratum, self._mean = design, stratum, assumed.mean
        self._entry = design.extras.get("entry", np.zeros(design.nobs))
        remedy = "Give the mean time from entry to the event, which is 1 / hazard."
        self._require_positive(self._mean, "mean must be above 0", remedy)
        self._censoring: Censoring
        if assumed.censoring is None:
            self._censoring = ObservedCensoring(design.y - self._entry, status)
        else:
            durations = assumed.censoring - self._entry
            remedy = (
                f"Give the times at which follow-up ends, on the scale of {design.response.name}."
            )
            self._require_positive(durations, "censoring must be above 0 and any entry", remedy)
            self._censoring = FixedCensoring(durations)

    def _require_positive(self, values: Floats, what: str, remedy: str) -> None:
        bad = ~(values > 0)
        if bad.any():
            rows = listing(self._design.index[bad], 4)
            raise ValueError(f"{what}, but is not in {bad.sum():,} of the rows ({rows}). {remedy}")

    def draw(self, rng: np.random.Generator) -> Design:
        lives = rng.exponential(self._mean)
        follow_up = self._censoring.draw(rng)
        design = with_response(self._design, self._entry + np.minimum(lives, follow_up))
        status = (lives <= follow_up).astype(float)
        return replace(design, extras={**design.extras, "status": status})

    @cached_property
    def _expected(self) -> ExpectedCox:
        offset = self._design.extras.get("offset", np.zeros(self._design.nobs))
        return ExpectedCox(self._mean, self._entry, self._censoring, self._stratum, offset)

    def coefficients(self, columns: Floats) -> Floats | None:
        found = maximise(self._expected, columns, self._expected.start(columns))
        return found.params if found.converged else None
