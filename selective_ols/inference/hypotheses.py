"""Tests and intervals in the units of the coefficients, under any method."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Bools, Floats, Ints
from .intervals import Pieces
from .pivot import Pivot, Setting
from .regions import Event


@dataclass(frozen=True)
class Method:
    """A kind of pivot, with its setting, its event and the real response."""

    pivot: type[Pivot]
    setting: Setting
    event: Event
    y: Floats

    @property
    def searched(self) -> Floats:
        """The response that the search saw."""
        return self.y if self.setting.noise is None else self.y + self.setting.noise


@dataclass(frozen=True)
class Line:
    """One test's line. Position z on it is the value ``searched + z * sd``."""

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
        """Where the line ends. A χ statistic stops at its null."""
        lo, hi = self.pivot.limits(self.nulls[[self.row]])
        return self.null if self.df > 1 else float(lo[0]), float(hi[0])

    @property
    def pieces(self) -> Pieces:
        pieces = self.pivot.whole_region(self.nulls, np.array([self.row]))
        return pieces.clipped(*np.array(self.limits)[:, None])

    @property
    def region(self) -> Floats:
        """The values of the searched statistic that lead to the same selection."""
        pieces = self.pieces
        return self.searched + self.sd * np.column_stack([pieces.lo, pieces.hi])

    def _edges(self, pieces: Pieces) -> Floats:
        ends = np.concatenate(pieces.clipped(*np.array(self.limits)[:, None]).around_zero(1))
        return np.where(ends == self.limits, [-np.inf, np.inf], ends)

    @property
    def edges(self) -> Floats:
        """The nearest positions below and above at which the selection changes."""
        return self._edges(self.pieces)

    @property
    def clearance(self) -> float:
        """The distance to the nearest edge; if it is many sd, only a lower bound."""
        known = self.pivot.region(self.nulls).of(np.array([self.row]))
        return float(np.abs(self._edges(known)).min())


class LinearTests:
    """Inference for ``vectors @ mean``. Rows that are not `usable` give NaN.

    On an exact tie the conditional law has no side to speak for, so the
    p-value is 1 and the interval is the whole line.
    """

    def __init__(self, method: Method, vectors: Floats, usable: Bools, null: Floats) -> None:
        lengths = np.linalg.norm(vectors, axis=1)
        self.vectors, self.usable = vectors, usable & (lengths > 0)
        self.rows: Ints = np.flatnonzero(self.usable)
        self.estimate, self.searched = vectors @ method.y, vectors @ method.searched
        self.sd = lengths * method.setting.sigma
        directions = vectors[self.rows] / lengths[self.rows, None]
        self.pivot = method.pivot(method.setting, method.event.take(self.rows), directions)
        self.null = (null - self.estimate)[self.rows] / self.sd[self.rows]
        self._intervals: dict[float, Floats] = {}

    def _spread(self, values: Floats, on_tie: Floats | float) -> Floats:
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
        if alpha not in self._intervals:
            bounds = self._spread(self.pivot.bounds(alpha, self.null), np.array([-np.inf, np.inf]))
            self._intervals[alpha] = self.estimate[:, None] + self.sd[:, None] * bounds
        return self._intervals[alpha].copy()

    @cached_property
    def medians(self) -> Floats:
        return self.estimate + self.sd * self._spread(self.pivot.median(), np.nan)

    def line(self, row: int) -> Line:
        position = int(np.searchsorted(self.rows, row))
        return Line(
            self.pivot, position, self.null, self.estimate[row], self.searched[row], self.sd[row]
        )


class JointTests:
    """Tests that the mean's coordinates in each basis are the given ones."""

    def __init__(self, method: Method, hypotheses: Sequence[tuple[Floats, Floats]]) -> None:
        sigma = method.setting.sigma
        self.df = np.array([basis.shape[1] for basis, _ in hypotheses], dtype=int)
        self.statistics = np.array(
            [np.linalg.norm(method.y @ basis - place) / sigma for basis, place in hypotheses]
        )
        self.searched = np.zeros(len(hypotheses))
        directions = np.zeros((len(hypotheses), len(method.y)))
        for i, (basis, place) in enumerate(hypotheses):
            away = method.searched @ basis - place
            self.searched[i] = np.linalg.norm(away) / sigma
            if self.df[i]:
                directions[i] = basis @ away / np.linalg.norm(away) if away.any() else basis[:, 0]
        # One dimension has a sign, so it gets the two-sided test of a coefficient.
        self._single, self._several = np.flatnonzero(self.df == 1), np.flatnonzero(self.df > 1)
        pairs = zip(directions, hypotheses, strict=True)
        places = [way @ basis @ place for way, (basis, place) in pairs if len(place) == 1]
        usable = np.ones(len(places), dtype=bool)
        self._linear = LinearTests(method, directions[self._single], usable, np.array(places))
        self.pivot = method.pivot(method.setting, method.event, directions[self._several])

    @cached_property
    def tied(self) -> Bools:
        tied = np.zeros(len(self.df), dtype=bool)
        tied[self._single] = self._linear.tied
        tied[self._several] = self.pivot.tied(-self.searched[self._several])
        return tied

    @cached_property
    def pvalues(self) -> Floats:
        pvalues, rows = np.full(len(self.df), np.nan), self._several
        if len(self._single):
            pvalues[self._single] = self._linear.pvalues
        if len(rows):
            pvalues[rows] = self.pivot.joint_pvalues(
                self.statistics[rows], self.df[rows].astype(float), self.searched[rows]
            )
        pvalues[self.tied] = 1.0
        return pvalues

    def line(self, row: int) -> Line:
        single = self.df[row] == 1
        position = int(np.searchsorted(self._single if single else self._several, row))
        if single:
            pivot, nulls = self._linear.pivot, self._linear.null
        else:
            pivot, nulls = self.pivot, -self.searched[self._several]
        observed = -nulls[position] if single else self.statistics[row]
        return Line(pivot, position, nulls, observed, self.searched[row], df=int(self.df[row]))
