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
    """The law of an estimate given the selection: all that a test needs but its hypothesis.

    `pivot` is the class of the method of inference, and `event` is what it conditions on. `y` is
    the real response, in the orthonormal basis that stands in for the rows.
    """

    pivot: type[Pivot]
    errors: ErrorModel
    constants: PivotConstants
    event: SelectionEvent
    y: Floats

    @property
    def searched(self) -> Floats:
        """The response that the search saw: `y`, plus any noise of a randomised search."""
        return self.y if self.constants.noise is None else self.y + self.constants.noise

    def along(self, directions: Floats, bases: Sequence[Floats], event: SelectionEvent) -> Pivot:
        """Return the object that gives p-values and intervals for some tests, given `event`.

        Row i of `directions` is the change in y for one sd of test i's statistic, divided by sigma.
        ``bases[i]``, (coordinates, df), spans what that test is about, and serves only to find the
        df of its correction.
        """
        constants = replace(self.constants, tail_df=self.errors.tail_dfs(bases))
        return self.pivot(constants, event, directions)


@dataclass(frozen=True)
class Line:
    """The values that one test's statistic could take, and those that give the same selection.

    A *position* z on this line stands for the value ``searched + z * sd``.

    Attributes
    ----------
    row
        The number of this test in `pivot`.
    nulls
        The position of the null value for each of the pivot's tests.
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
        """The value under the null hypothesis, in sd from the searched statistic."""
        return float(self.nulls[self.row])

    @property
    def limits(self) -> tuple[float, float]:
        """The statistic's lowest and highest possible values, in sd from the searched one.

        A χ statistic stops at its null.
        """
        lo, hi = self.pivot.limits(self.nulls[[self.row]])
        start = self.null if self.df > 1 else float(lo[0])
        return start, float(hi[0])

    def _within_limits(self, pieces: Pieces) -> Pieces:
        lo, hi = self.limits
        return pieces.clipped(np.array([lo]), np.array([hi]))

    @property
    def pieces(self) -> Pieces:
        """All the intervals that give the same selection, in sd from the searched statistic."""
        pieces = self.pivot.whole_region(self.nulls, np.array([self.row]))
        return self._within_limits(pieces)

    @property
    def region(self) -> Floats:
        """The intervals of the searched statistic that give the same selection, (pieces, 2)."""
        pieces = self.pieces
        return self.searched + self.sd * np.column_stack([pieces.lo, pieces.hi])

    def _edges(self, pieces: Pieces) -> Floats:
        """Return the ends of the interval of `pieces` that holds 0; infinite at the `limits`."""
        ends = np.concatenate(self._within_limits(pieces).around_zero(1))
        return np.where(ends == self.limits, [-np.inf, np.inf], ends)

    @property
    def edges(self) -> Floats:
        """The nearest points below and above at which the selection changes; infinite if none.

        They are in sd from the searched statistic.
        """
        return self._edges(self.pieces)

    @property
    def clearance(self) -> float:
        """The distance in sd to the nearest change of selection; if large, only a lower bound."""
        known = self.pivot.region(self.nulls).of(np.array([self.row]))
        return float(np.abs(self._edges(known)).min())


class EstimateTests:
    """P-values and intervals for some estimates, given the selection.

    `estimate`, its `sd`, and `searched`, the estimate from the response that the search saw, have
    an entry for every row. Rows that are not `usable` give NaN. `pivot` and `null` cover only the
    usable rows, and `null` holds the values tested, in sd from the estimates.

    On an exact tie the conditional law has no side to speak for, so the p-value is 1 and the
    interval is infinite.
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
        """Whether each estimate lies just where the selection changes, as after an exact tie."""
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
        """Return the range of the usable estimate `row`, and the values that keep the selection."""
        position = int(np.searchsorted(self.rows, row))
        return Line(
            self.pivot, position, self.null, self.estimate[row], self.searched[row], self.sd[row]
        )


class LinearTests(EstimateTests):
    """P-values and intervals for ``vectors @ E[y]``, given the selection that `law` describes.

    `vectors` is (estimates, coordinates), and `null` holds the values tested, in the estimates' own
    units. A row gives NaN if it is not `usable`, or if its sd is not positive and finite.
    """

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
    """Tests of hypotheses ``basis.T @ E[y] = values``, given the selection that `law` describes.

    Each of `hypotheses` is an orthonormal basis, (coordinates, df), and the null values in it,
    (df,). `statistics` holds the χ statistics, and `searched` those of the response that the search
    saw. A test is `too_wide`, and NaN, if the errors' covariance is singular on its basis.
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
        """The objects behind the p-values: that for tests of one df, and that for the others."""
        return [self._linear.pivot, self.pivot]

    @cached_property
    def tied(self) -> Bools:
        """Whether each statistic lies just where the selection changes. Its p-value is then 1."""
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
        """Return the range of test `row`'s statistic, and the values that keep the selection."""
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
