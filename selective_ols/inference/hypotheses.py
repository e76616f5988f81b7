"""Tests and intervals in the units of the coefficients, under any method."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..aliases import Bools, Floats, Ints
from .errors import ErrorModel
from .intervals import Pieces
from .pivot import Pivot, PivotConstants
from .regions import SelectionEvent


@dataclass(frozen=True)
class SelectiveLaw:
    """The law of an estimate given the selection: all that a test needs but its hypothesis."""

    pivot: type[Pivot]
    errors: ErrorModel
    constants: PivotConstants
    event: SelectionEvent
    y: Floats

    @property
    def searched(self) -> Floats:
        """The response that the search saw."""
        return self.y if self.constants.noise is None else self.y + self.constants.noise

    def along(self, directions: Floats, bases: Sequence[Floats], event: SelectionEvent) -> Pivot:
        """Return the pivot, given `event`, for tests of the spans `bases` along `directions`."""
        constants = replace(self.constants, tail_df=self.errors.tail_dfs(bases))
        return self.pivot(constants, event, directions)


@dataclass(frozen=True)
class Line:
    """One test's line. Position z on it is the value ``searched + z * sd``.

    Attributes
    ----------
    row
        The number of this line in `pivot`.
    nulls
        The position of the null value on each of the pivot's lines.
    observed, searched
        The statistic of the real response, and of the response that the search saw.
    df
        The number of dimensions tested.
    """

    pivot: Pivot
    row: int
    nulls: Floats
    observed: float
    searched: float
    sd: float = 1.0
    df: int = 1

    @property
    def null(self) -> float:
        return float(self.nulls[self.row])

    @property
    def limits(self) -> tuple[float, float]:
        """The lowest and the highest position on the line. A χ statistic stops at its null."""
        lo, hi = self.pivot.limits(self.nulls[[self.row]])
        start = self.null if self.df > 1 else float(lo[0])
        return start, float(hi[0])

    def _within_limits(self, pieces: Pieces) -> Pieces:
        lo, hi = self.limits
        return pieces.clipped(np.array([lo]), np.array([hi]))

    @property
    def pieces(self) -> Pieces:
        """The whole region, as positions on the line."""
        pieces = self.pivot.whole_region(self.nulls, np.array([self.row]))
        return self._within_limits(pieces)

    @property
    def region(self) -> Floats:
        """The intervals of the searched statistic that give the same selection, (pieces, 2)."""
        pieces = self.pieces
        return self.searched + self.sd * np.column_stack([pieces.lo, pieces.hi])

    def _edges(self, pieces: Pieces) -> Floats:
        """Return the ends of the piece that holds 0; infinite where the line itself ends."""
        ends = np.concatenate(self._within_limits(pieces).around_zero(1))
        return np.where(ends == self.limits, [-np.inf, np.inf], ends)

    @property
    def edges(self) -> Floats:
        """The nearest positions below and above at which the selection changes."""
        return self._edges(self.pieces)

    @property
    def clearance(self) -> float:
        """The distance in sd to the nearest change of selection; if large, only a lower bound."""
        known = self.pivot.region(self.nulls).of(np.array([self.row]))
        return float(np.abs(self._edges(known)).min())


class EstimateTests:
    """Inference for some estimates. Rows that are not `usable` give NaN.

    The `pivot` has a line for each usable row, on which `null` is the position tested.
    On an exact tie the conditional law has no side to speak for, so the
    p-value is 1 and the interval is the whole line.
    """

    def __init__(
        self,
        pivot: Pivot,
        usable: Bools,
        estimate: Floats,
        searched: Floats,
        sd: Floats,
        null: Floats,
    ) -> None:
        self.pivot = pivot
        self.usable = usable
        self.null = null
        self.estimate = estimate
        self.searched = searched
        self.sd = sd
        self.rows: Ints = np.flatnonzero(usable)
        self._intervals: dict[float, Floats] = {}

    def _spread(self, values: Floats, on_tie: Floats | float) -> Floats:
        """Spread the usable rows' `values` to all rows: NaN elsewhere, and `on_tie` on ties."""
        result = np.full((len(self.usable), *values.shape[1:]), np.nan)
        result[self.rows] = values
        result[self.tied] = on_tie
        return result

    @cached_property
    def tied(self) -> Bools:
        tied = np.zeros(len(self.usable), dtype=bool)
        tied[self.rows] = self.pivot.tied(self.null)
        return tied

    @cached_property
    def pvalues(self) -> Floats:
        return self._spread(self.pivot.pvalues(self.null), 1.0)

    def intervals(self, alpha: float) -> Floats:
        """Return the 1 − `alpha` intervals, (estimates, 2), in the units of the estimates."""
        if alpha not in self._intervals:
            bounds = self._spread(self.pivot.bounds(alpha, self.null), np.array([-np.inf, np.inf]))
            self._intervals[alpha] = self.estimate[:, None] + self.sd[:, None] * bounds
        return self._intervals[alpha].copy()

    @cached_property
    def medians(self) -> Floats:
        """The median-unbiased estimates, given the selection."""
        return self.estimate + self.sd * self._spread(self.pivot.median(), np.nan)

    def line(self, row: int) -> Line:
        position = int(np.searchsorted(self.rows, row))
        return Line(
            self.pivot, position, self.null, self.estimate[row], self.searched[row], self.sd[row]
        )


class LinearTests(EstimateTests):
    """Inference for ``vectors @ mean``, where `null` holds the values tested."""

    def __init__(self, law: SelectiveLaw, vectors: Floats, usable: Bools, null: Floats) -> None:
        self.vectors = vectors
        estimate = vectors @ law.y
        sd = law.errors.sd(vectors)
        usable = usable & (sd > 0) & (sd < np.inf)
        rows = np.flatnonzero(usable)
        directions = law.errors.directions(vectors[rows])
        pivot = law.along(directions, list(vectors[rows, :, None]), law.event.take(rows))
        position = (null - estimate)[rows] / sd[rows]
        super().__init__(pivot, usable, estimate, vectors @ law.searched, sd, position)


class JointTests:
    """Tests that the mean's coordinates in each basis are the given ones.

    Each hypothesis is an orthonormal basis, (coordinates, df), and the null values in it, (df,). A
    test is `too_wide`, and NaN, if the errors' covariance is singular on its basis.
    """

    def __init__(self, law: SelectiveLaw, hypotheses: Sequence[tuple[Floats, Floats]]) -> None:
        errors = law.errors
        self.df = np.array([basis.shape[1] for basis, _ in hypotheses], dtype=int)
        self.statistics = np.zeros(len(hypotheses))
        self.searched = np.zeros(len(hypotheses))
        vectors = []
        places = []
        directions = []
        for i, (basis, place) in enumerate(hypotheses):
            away = law.searched @ basis - place
            self.statistics[i] = errors.radius(basis, law.y @ basis - place)
            self.searched[i] = errors.radius(basis, away)
            if np.isnan(self.statistics[i]):
                continue
            if self.df[i] == 1:
                # One dimension has a sign, so it gets the two-sided test of a coefficient.
                sign = np.sign(away[0]) or 1.0
                vectors.append(sign * basis[:, 0])
                places.append(sign * place[0])
            elif self.df[i]:
                # At the null itself, any way out will do.
                heading = away if away.any() else np.eye(len(away))[0]
                directions.append(errors.outward(basis, heading))
        self.too_wide: Bools = np.isnan(self.statistics)
        tested = np.where(self.too_wide, 0, self.df)
        self._single = np.flatnonzero(tested == 1)
        self._several = np.flatnonzero(tested > 1)
        shape = (-1, len(law.y))
        usable = np.ones(len(places), dtype=bool)
        of_single = replace(law, event=law.event.take(self._single))
        self._linear = LinearTests(of_single, np.reshape(vectors, shape), usable, np.array(places))
        bases = [hypotheses[i][0] for i in self._several.tolist()]
        self.pivot = law.along(np.reshape(directions, shape), bases, law.event.take(self._several))

    @property
    def pivots(self) -> list[Pivot]:
        return [self._linear.pivot, self.pivot]

    @cached_property
    def tied(self) -> Bools:
        tied = np.zeros(len(self.df), dtype=bool)
        tied[self._single] = self._linear.tied
        tied[self._several] = self.pivot.tied(-self.searched[self._several])
        return tied

    @cached_property
    def pvalues(self) -> Floats:
        pvalues = np.full(len(self.df), np.nan)
        rows = self._several
        if len(self._single):
            pvalues[self._single] = self._linear.pvalues
        if len(rows):
            pvalues[rows] = self.pivot.joint_pvalues(
                self.statistics[rows], self.df[rows].astype(float), self.searched[rows]
            )
        pvalues[self.tied] = 1.0
        return pvalues

    def line(self, row: int) -> Line:
        if self.df[row] == 1:
            position = int(np.searchsorted(self._single, row))
            pivot = self._linear.pivot
            nulls = self._linear.null
            observed = -nulls[position]
        else:
            position = int(np.searchsorted(self._several, row))
            pivot = self.pivot
            nulls = -self.searched[self._several]
            observed = self.statistics[row]
        return Line(pivot, position, nulls, observed, self.searched[row], df=int(self.df[row]))
