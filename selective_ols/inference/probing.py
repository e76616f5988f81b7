"""Regions for a selector that we can only call.

The probes on a line cut it into gaps. The selection is taken to change midway between two probes
that disagree, and nowhere else. That gives a region, and the usual pivot gives an answer from it.
The answer uses two tail areas, and each gap's mass is some proportion of the one on its side. A gap
is halved if that proportion matters: down to a sliver if it holds an edge, less far if its ends
select two other models, between which a narrow piece can hide, and least if they agree. A gap of
the region with much of a tail area is halved once more. Then the answer is found again, until none
is left.

Every answer starts from the same gaps, and sees only the probes that it asks for itself. So it
does not depend on earlier requests, which merely save it some calls. A loaded result retraces
these steps from its saved probes, so a change to the rules here needs a new `Probes.rules`.

Units: sd of the estimate, which is at 0.

References
----------
Rügamer, Baumann and Greven (2020). Selective inference for additive and linear mixed models.
arXiv:2007.07930. They too run the selector again along the line, but at random points.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..aliases import Bools, Floats, Ints
from .conditional import Conditional, Hybrid
from .intervals import Pieces
from .masses import log_chi_mass, log_mass
from .probes import Probes
from .regions import SelectionEvent
from .windows import Windows

MOST_PROBES = 1500
"""The budget of one answer on one line."""
FARTHEST = 1024.0
"""How far a whole region is probed, at least."""
USUAL_ALPHA = 0.05

_EDGE_SHARE = 0.01
_HIDDEN_SHARE = 0.02
_HEAVY_SHARE = 0.3
_SPACING = 0.25
"""The usual distance between probes near the estimate, in sd.

From 2 to 16 sd it is an eighth of the distance to the estimate, and from 64 sd on a half.
"""
_CLOSER = 8
_NEAR_TERMS = 2
"""A model is much like the selected one if they differ in no more terms than this."""
_SLIVER = 1 / 512
"""The width at which a gap's edge counts as found, over its distance from the estimate."""
_FINEST = 2.0**-40
"""An edge this near the estimate is a tie."""


@dataclass(frozen=True, kw_only=True)
class ProbedEvent(SelectionEvent):
    """What inference conditions on after a user's selector, whose answers `probes` holds.

    Its `search` takes no step, and only holds the selected model.
    """

    probes: Probes

    def holds(self, models: Bools, lines: Ints) -> Bools:
        """Return whether each of `models`, (models, terms), is the selected one.

        If the event has `terms`, return instead whether each has the term of its test, which
        `lines` numbers.
        """
        if self.terms is None:
            return np.asarray((models == self.probes.selected).all(axis=1))
        return models[np.arange(len(models)), self.terms[lines]]


@dataclass(frozen=True)
class Gaps:
    """The intervals between neighbouring values of each estimate at which a selector was called.

    `spans` holds them in order, in sd from the estimates that own them. `left` and `right`,
    (gaps, terms), are the models selected at their two ends. The outermost spans are infinite, and
    have their one call's model at both ends.
    """

    event: ProbedEvent
    spans: Pieces
    left: Bools
    right: Bools

    @cached_property
    def middles(self) -> Floats:
        """Where to halve each gap. An infinite one doubles its distance."""
        lo, hi = self.spans.lo, self.spans.hi
        outward = np.where(np.isinf(hi), np.maximum(2 * lo, 1), np.minimum(2 * hi, -1))
        return np.where(np.isinf(hi - lo), outward, (lo + hi) / 2)

    @cached_property
    def distances(self) -> Floats:
        """The distance in sd from the estimate to the nearer end of each gap."""
        return np.minimum(np.abs(self.spans.lo), np.abs(self.spans.hi))

    @cached_property
    def inside(self) -> tuple[Bools, Bools]:
        """Whether the event holds at the left ends, and at the right ones."""
        lines = self.spans.owner
        return self.event.holds(self.left, lines), self.event.holds(self.right, lines)

    @property
    def has_edge(self) -> Bools:
        """Whether the event holds at just one end of each gap."""
        return self.inside[0] != self.inside[1]

    @cached_property
    def region(self) -> Pieces:
        """The intervals where the event holds, if it changes midway between calls that differ."""
        spans = self.spans
        lower = Pieces(spans.owner, spans.lo, self.middles)[self.inside[0]]
        upper = Pieces(spans.owner, self.middles, spans.hi)[self.inside[1]]
        return Pieces.join([lower, upper]).merged()

    def too_wide(self, shares: Floats) -> Bools:
        """Return whether each gap must be halved by another call of the selector.

        `shares` is each gap's probability over the tail area on its side of the estimate. A gap is
        halved if that matters and the gap is still wide, which is judged most strictly if the event
        holds at just one end.
        """
        widths, distances = self.spans.hi - self.spans.lo, self.distances
        spacing = np.maximum(_SPACING, distances * np.clip(distances / 128, 1 / 8, 1 / 2))
        may_hide = (shares > _HIDDEN_SHARE) & (widths > spacing / self._closeness(shares))
        is_rough = (shares > _EDGE_SHARE) & (widths > np.maximum(_SLIVER * distances, _FINEST))
        return np.where(self.has_edge, is_rough, may_hide)

    def _closeness(self, shares: Floats) -> Floats:
        """Return by how much to divide the usual spacing of calls, in each gap whose ends agree.

        They agree if the event holds at both or at neither. `shares` is as in `too_wide`.
        """
        probes, is_outside = self.event.probes, ~self.inside[0] & ~self.inside[1]
        left, right = self.left != probes.selected, self.right != probes.selected
        # The selected model is likely to come between two others if it has what they share, and
        # nothing that both lack.
        on_the_way = ~(left & right).any(axis=1)
        closeness = np.where(is_outside & on_the_way, _CLOSER, 1.0)
        if probes.rules == 1:
            return closeness
        # It also turns up where a model much like it gives way to another.
        is_near = np.minimum(left.sum(axis=1), right.sum(axis=1)) <= _NEAR_TERMS
        closeness[is_outside & is_near & (left != right).any(axis=1)] = 2 * _CLOSER
        closeness[~is_outside & (shares > _HEAVY_SHARE)] = 2
        return closeness

    def split(self, which: Bools, at: Floats, models: Bools) -> "Gaps":
        """Return the gaps after cutting those marked in `which` at the positions `at`.

        `models` holds what the selector chose at each cut.
        """
        copies = np.repeat(np.arange(len(which)), 1 + which)
        spans, left, right = self.spans[copies], self.left[copies], self.right[copies]
        lower = np.searchsorted(copies, np.flatnonzero(which))
        spans.hi[lower] = spans.lo[lower + 1] = at
        right[lower] = left[lower + 1] = models
        left[np.isinf(spans.lo)] = right[np.isinf(spans.lo)]
        right[np.isinf(spans.hi)] = left[np.isinf(spans.hi)]
        return Gaps(self.event, spans, left, right)


class Probed(Conditional):
    """Conditional inference after a selector that can only be called.

    The values of an estimate that give the same selection are found by bisection, with a call of
    the selector, or *probe*, at each point. That goes as far as each answer needs.
    """

    event: ProbedEvent
    _tested: Gaps | None = None
    """The gaps behind the p-values. A pivot is only ever asked about one null."""

    @property
    def _cutoff(self) -> float:
        """The distance in sd from the true value at which the normal law is cut; here infinite."""
        return np.inf

    @cached_property
    def _places(self) -> Ints:
        """Each test's line number and sign from `Probes.locate`, as (2, tests)."""
        steps = self.directions * self.constants.sigma
        return np.array([self.event.probes.locate(step) for step in steps]).reshape(-1, 2).T

    def _probed(self, gaps: Gaps, which: Bools, at: Floats) -> Gaps:
        """Return `gaps` after probing each one marked in `which`, at its entry in `at`."""
        if not which.any():
            return gaps
        if np.bincount(gaps.spans.owner).max() > MOST_PROBES:
            raise ValueError(
                f"The region of an estimate is still unsettled after {MOST_PROBES:,} calls of the "
                "selector, whose choice changes too often. If it is random, set its random_state. "
                "Otherwise use a steadier one, such as one with a fixed penalty or size."
            )
        lines, senses = self._places[:, gaps.spans.owner[which]]
        return gaps.split(which, at[which], self.event.probes.models(lines, senses * at[which]))

    def _refined(self, gaps: Gaps, to_halve: Callable[[Gaps], Bools]) -> Gaps:
        """Halve the gaps that `to_halve` marks until it marks none, and return the gaps.

        `windows` is left with the intervals on which, by those gaps, the event holds.
        """
        while True:
            self._use(gaps.region)
            which = to_halve(gaps)
            if not which.any():
                return gaps
            gaps = self._probed(gaps, which, gaps.middles)

    def _use(self, region: Pieces) -> None:
        """Set `windows` to `region`, taken as all the intervals on which the event holds."""
        far = np.full(self.count, np.inf)
        self.windows = Windows(lambda *_: region, -far, far, region)

    @cached_property
    def _first(self) -> Gaps:
        """The gaps once a probe on each side agrees with the estimate, or a tie is certain."""

        def beside_estimate(gaps: Gaps) -> Bools:
            widths = gaps.spans.hi - gaps.spans.lo
            is_open = np.isinf(widths) | (gaps.has_edge & (widths > _FINEST))
            return (gaps.distances == 0) & is_open

        lo, hi = np.tile([-np.inf, 0], self.count), np.tile([0, np.inf], self.count)
        halves = Pieces(np.repeat(np.arange(self.count), 2), lo, hi)
        models = np.tile(self.event.probes.selected, (len(halves), 1))
        with self.event.probes.request():
            return self._refined(Gaps(self.event, halves, models, models), beside_estimate)

    @cached_property
    def _ties(self) -> Bools:
        gaps = self._first
        return np.isin(
            np.arange(self.count), gaps.spans.owner[gaps.has_edge & (gaps.distances == 0)]
        )

    def tied(self, null: Floats) -> Bools:
        return self._ties

    def _shares(
        self, gaps: Gaps, lo: Floats, hi: Floats, log_masses: Callable[[Pieces], Floats]
    ) -> Floats:
        """Return each gap's mass over the tail area on its side of the estimate.

        `log_masses` gives the log masses of intervals under each test's law, which is cut to lie
        between its `lo` and `hi`. The proportions are scaled down where the p-value is tiny, and so
        needs less precision.
        """
        count, spans = self.count, gaps.spans
        sides = gaps.region.clipped(lo, hi).sides(count)
        by_line = Pieces(sides.owner % max(count, 1), sides.lo, sides.hi)
        tails = sides.log_sum(log_masses(by_line), 2 * count).reshape(2, -1)
        # With an empty tail, as beyond the hybrid's bound, the region does not matter.
        matters = np.isfinite(tails).all(axis=0) & ~self._ties
        reached = (spans.hi > lo[spans.owner]) & (spans.lo < hi[spans.owner])
        counted = reached & matters[spans.owner]
        parts = spans[counted].clipped(lo, hi)
        below, above = tails[:, parts.owner]
        log_shares = log_masses(parts) - np.where(parts.lo >= 0, above, below)
        # Of a tiny p-value, only the exponent is read.
        leeway = np.maximum(np.abs(above - below) / 4, 1)
        shares = np.zeros(len(spans))
        shares[counted] = np.exp(np.minimum(log_shares, 700)) / leeway
        return shares

    def _normal_shares(self, gaps: Gaps, mean: Floats) -> Floats:
        """Return each gap's mass over the tail area on its side, for the true values `mean`."""

        def log_masses(pieces: Pieces) -> Floats:
            return log_mass(pieces.lo, pieces.hi, mean[pieces.owner])

        mean = np.clip(mean, -1e100, 1e100)
        return self._shares(gaps, mean - self._cutoff, mean + self._cutoff, log_masses)

    def _settled(self, gaps: Gaps, means: Callable[[], Floats]) -> Gaps:
        """Return `gaps`, refined enough for the tail areas at the true values from `means`.

        `means` is called anew for each region, since the values may depend on it.
        """
        solved: dict[bytes, Floats] = {}  # Many probes leave the region as it was.

        def to_halve(gaps: Gaps) -> Bools:
            key = np.concatenate([gaps.region.owner, gaps.region.lo, gaps.region.hi]).tobytes()
            if key not in solved:
                solved[key] = np.atleast_2d(means().T)
            shares = [self._normal_shares(gaps, mean) for mean in solved[key]]
            return gaps.too_wide(np.max(shares, axis=0))

        return self._refined(gaps, to_halve)

    @cached_property
    def _usual(self) -> Gaps:
        """The gaps for the 95% interval. Other answers go on from these, and so agree with it."""
        return self._settled(self._first, partial(super().bounds, USUAL_ALPHA, np.zeros(0)))

    def _with_null(self, gaps: Gaps, null: Floats) -> Gaps:
        """Return `gaps` with a probe near each `null`.

        A strong term is dropped only in a short stretch around it.
        """
        at = np.round(4 * null[gaps.spans.owner]) / 4
        return self._probed(gaps, (gaps.spans.lo < at) & (at < gaps.spans.hi), at)

    def pvalues(self, null: Floats) -> Floats:
        with self.event.probes.request():
            self._tested = self._settled(self._with_null(self._usual, null), lambda: null)
        return super().pvalues(null)

    def _solved(self, solve: Callable[[], Floats]) -> Floats:
        """Probe until the true values that `solve` gives are settled, and return them."""
        with self.event.probes.request():
            self._settled(self._usual, solve)
        return solve()

    def bounds(self, alpha: float, null: Floats) -> Floats:
        return self._solved(partial(super().bounds, alpha, null))

    def median(self) -> Floats:
        return self._solved(super().median)

    def joint_pvalues(self, radius: Floats, df: Floats, searched: Floats) -> Floats:
        def log_masses(pieces: Pieces) -> Floats:
            return log_chi_mass(pieces, radius[pieces.owner], df[pieces.owner])

        def to_halve(gaps: Gaps) -> Bools:
            return gaps.too_wide(self._shares(gaps, -radius, self._cutoff - radius, log_masses))

        with self.event.probes.request():
            self._tested = self._refined(self._first, to_halve)
        return super().joint_pvalues(radius, df, searched)

    @property
    def calls(self) -> int:
        """The number of calls of the selector behind the p-values and the 95% intervals."""
        return len((self._tested or self._first).spans) - 2 * self.count

    def region(self, null: Floats) -> Pieces:
        return (self._tested or self._first).region

    def _whole(self, null: Floats, rows: Ints) -> Gaps:
        """Return the gaps after probing the lines `rows` out to `FARTHEST`, and past `null`."""
        reach = np.maximum(FARTHEST, 2 * np.abs(null))

        def to_halve(gaps: Gaps) -> Bools:
            lines = gaps.spans.owner
            is_wanted = np.isin(lines, rows) & (gaps.distances < reach[lines])
            return gaps.too_wide(_HEAVY_SHARE * is_wanted)  # Each matters, and none stands out.

        with self.event.probes.request():
            return self._refined(self._tested or self._first, to_halve)

    def whole_region(self, null: Floats, rows: Ints) -> Pieces:
        return self._whole(null, rows).region.of(rows)

    def model_beyond(self, null: Floats, row: int, edge: float) -> Bools:
        """Return the terms that the selector chooses just past a point where the event ends.

        That point is `edge`, in sd from estimate number `row`. It must be a finite end of an
        interval that `whole_region` gives for the true values `null`.
        """
        gaps = self._whole(null, np.array([row]))
        (gap,) = np.flatnonzero((gaps.spans.owner == row) & (gaps.middles == edge))
        return gaps.right[gap] if gaps.inside[0][gap] else gaps.left[gap]


class ProbedHybrid(Probed, Hybrid):
    """Hybrid inference after a selector that can only be called.

    Its choices matter only within Scheffé's bound of the true value.
    """

    @property
    def _cutoff(self) -> float:
        return self.bound
