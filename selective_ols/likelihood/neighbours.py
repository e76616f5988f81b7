"""The deviances of all the models that are one move from the current one.

Most of them are close to the current fit, where the information is much the same. So they
all take Newton steps at once with that one information, which costs two matrix products a
round. A candidate is done when the gain that remains can be predicted well enough. One whose
steps do not shrink fast, as under separation, gets Newton's method in full. The same term will
be hard at the search's next step too, so it then steps with the information of that fit instead.

Coefficients are those of the full model's `Basis`. For a matrix W of *whitened* directions,
W'HW = I under the current information H, so a step within their span is W W' times the score.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..aliases import Floats, Ints
from ..progress import tick
from .base import PERFECT, Derivatives, Likelihood
from .newton import maximise, shortened

BATCH_CELLS = 2_000_000
"""How many rows times models are held at once."""
_MOST_ROUNDS = 12
_SLOW = 0.3
"""A candidate whose remaining gain falls by less than this in a round is refitted alone."""
_PRECISION = 1e-8
_RIDGE = 1e-12
_INSIDE = 1e-9
_SAME_DEVIANCE = 1e-6


@dataclass(frozen=True)
class Fit:
    """The maximum of one model, whose `span` is (rank, its own rank) with orthonormal columns.

    `columns` are the rows of that span, and `derivatives` are in their coefficients.
    """

    span: Floats
    coefficients: Floats
    predictor: Floats
    deviance: float
    converged: bool
    columns: Floats
    derivatives: Derivatives


def fit_span(
    likelihood: Likelihood,
    rows: Floats,
    span: Floats,
    start: Floats | None,
    tolerance: float | None = None,
) -> Fit:
    """Maximise within `span`, from the better of `start` and the likelihood's own start."""
    columns = rows @ span
    guess = likelihood.start(columns) if start is None else start @ span
    found = maximise(likelihood, columns, guess, tolerance, doubt_start=start is not None)
    if start is not None and not found.converged:
        again = maximise(likelihood, columns, likelihood.start(columns), tolerance)
        if not found.derivatives.deviance < again.derivatives.deviance - _SAME_DEVIANCE:
            found = again
    deviance = found.derivatives.deviance
    deviance = deviance if np.isfinite(deviance) else np.inf
    params, predictor = span @ found.params, columns @ found.params
    return Fit(span, params, predictor, deviance, found.converged, columns, found.derivatives)


@dataclass(frozen=True)
class Guide:
    """The maximum of a model that was hard to fit, and the information on its `span` there."""

    span: Floats
    coefficients: Floats
    information: Floats

    def within(self, span: Floats) -> tuple[Floats, Floats] | None:
        """The nearest fit in a smaller `span`, and whitened directions there."""
        inner = self.span.T @ span
        if np.sum(inner**2) < span.shape[1] - _INSIDE:
            return None
        across = inner.T @ self.information
        try:
            whitened = np.linalg.inv(np.linalg.cholesky(across @ inner)).T
        except np.linalg.LinAlgError:
            return None
        nearest = whitened @ (whitened.T @ (across @ (self.coefficients @ self.span)))
        return span @ nearest, span @ whitened


@dataclass(frozen=True)
class Move:
    """The orthonormal `directions` that a move adds to the current model, or takes from it."""

    directions: Floats
    adds: bool

    def span(self, current: Floats) -> Floats:
        if self.adds:
            return np.hstack([current, self.directions])
        lost = current.T @ self.directions
        return current @ np.linalg.qr(lost, mode="complete")[0][:, lost.shape[1] :]


class Neighbours:
    """Fits the models that some `moves` lead to from `current`."""

    def __init__(
        self,
        likelihood: Likelihood,
        rows: Floats,
        current: Fit,
        moves: Sequence[Move],
        observed: bool = False,
    ) -> None:
        self._axes: Floats = np.eye(rows.shape[1])
        here = None
        if not any(move.adds for move in moves):
            # Removals stay within the current model, where Newton's method has done half the work.
            self._axes, rows = current.span, current.columns
            moves = [Move(current.span.T @ move.directions, adds=False) for move in moves]
            coefficients = current.coefficients @ current.span
            current = replace(current, span=np.eye(len(coefficients)), coefficients=coefficients)
            here = current.derivatives if likelihood.is_canonical else None
        self._likelihood, self._rows, self._current, self._moves = likelihood, rows, current, moves
        here = here or likelihood.at(rows, current.coefficients, observed)
        self._score = here.score
        self._information = self._with_ridge(here.information, current)
        self._whitened = self._whiten(current.span)

    def _with_ridge(self, information: Floats, fit: Fit) -> Floats:
        """Under separation some directions have no information at all.

        That of a perfect fit comes from a few rows, and a short step is best for the others.
        """
        likelihood = self._likelihood
        is_least = fit.deviance < likelihood.least_deviance + PERFECT
        is_perfect = is_least and likelihood.is_perfect(
            fit.deviance, self._rows, fit.coefficients, is_wide=False
        )
        average = abs(np.trace(information)) / max(len(information), 1)
        ridge = (1 if is_perfect else _RIDGE) * average + 1e-100
        return information + ridge * np.eye(len(information))

    def _whiten(self, directions: Floats) -> Floats:
        values, axes = np.linalg.eigh(directions.T @ self._information @ directions)
        return directions @ axes / np.sqrt(np.maximum(values, 1e-15 * values.max(initial=0)))

    def fit(self, guides: dict[int, Guide] | None = None) -> tuple[Floats, Floats]:
        """The deviance and the coefficients after each move.

        `guides` come from the search's last step, by position. They are brought up to date.
        """
        moves, guides = self._moves, {} if guides is None else guides
        deviances = np.full(len(moves), np.nan)
        coefficients = np.empty((len(moves), len(self._score)))
        spans = {i: self._axes @ moves[i].span(self._current.span) for i in guides}
        guided = {i: near for i in guides if (near := guides[i].within(spans[i]))}
        plain = sorted(set(range(len(moves))) - set(guided), key=lambda i: moves[i].directions.size)
        widest = max((move.directions.size for move in moves), default=1)
        size = max(BATCH_CELLS // max(len(self._rows), widest), 1)
        with np.errstate(all="ignore"):
            for first in range(0, len(plain), size):
                tick("refitting model", first, len(moves))
                part = plain[first : first + size]
                deviances[part], coefficients[part] = self._together([moves[i] for i in part])
            for first in range(0, len(guided), size):
                part = list(guided)[first : first + size]
                deviances[part], coefficients[part] = self._guided([guided[i] for i in part])
        for i in np.flatnonzero(np.isnan(deviances)).tolist():
            tick("refitting model", i, len(moves))
            span = moves[i].span(self._current.span)
            alone = fit_span(self._likelihood, self._rows, span, coefficients[i], _PRECISION)
            deviances[i], coefficients[i] = alone.deviance, alone.coefficients
            guides.pop(i, None)
            if alone.converged:
                information = self._with_ridge(alone.derivatives.information, alone)
                guides[i] = Guide(self._axes @ span, coefficients[i], information)
        coefficients = coefficients @ self._axes.T
        guides.update({i: replace(guides[i], coefficients=coefficients[i]) for i in guides})
        return deviances, coefficients

    def predict(self) -> tuple[Floats, Floats]:
        """The change in deviance and the coefficients after each move, from one Newton step.

        That change is the score statistic of an entry, and the Wald statistic of a removal.
        """
        steps = [self._first_step(move) for move in self._moves]
        changes = np.array([lengths @ lengths for _, lengths in steps])
        coefficients = self._current.coefficients + [own @ lengths for own, lengths in steps]
        return changes, coefficients @ self._axes.T

    def _first_step(self, move: Move) -> tuple[Floats, Floats]:
        """The whitened directions that a move adds or takes, and the step along each."""
        shared, information = self._whitened, self._information
        if move.adds:
            fitted = shared @ (shared.T @ (information @ move.directions))
            own = self._whiten(move.directions - fitted)
            return own, self._score @ own
        own = shared @ np.linalg.qr(shared.T @ move.directions)[0]
        return own, -self._current.coefficients @ information @ own

    def _together(self, moves: Sequence[Move]) -> tuple[Floats, Floats]:
        """The same for a batch. A candidate that needs more care gets NaN, and its best start."""
        count, rank = len(moves), len(self._score)
        own = np.zeros((count, max(move.directions.shape[1] for move in moves), rank))
        lost = np.zeros(own.shape)
        steps: Floats = np.empty((count, rank))
        last_gain = np.empty(count)
        for i, move in enumerate(moves):
            directions, lengths = self._first_step(move)
            own[i, : len(lengths)] = directions.T
            lost[i, : len(lengths)] = 0 if move.adds else move.directions.T
            steps[i], last_gain[i] = directions @ lengths, lengths @ lengths
        signs = np.array([1.0 if move.adds else -1.0 for move in moves])

        def step_of(scores: Floats, active: Ints) -> Floats:
            steps = scores @ self._whitened @ self._whitened.T
            steps += signs[active, None] * _along(own[active], scores)
            # Where there is little information that difference rounds badly, and leaves the model.
            return steps - _along(lost[active], steps)

        starts = self._current.coefficients + shortened(steps, self._current.coefficients)
        return self._converge(starts - _along(lost, starts), last_gain, step_of)

    def _guided(self, near: Sequence[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
        """The same for a batch with the starts and whitened directions that guides give."""
        starts = np.array([start for start, _ in near]) @ self._axes
        whitened = [self._axes.T @ directions for _, directions in near]

        def step_of(scores: Floats, active: Ints) -> Floats:
            pairs = zip(active, scores, strict=True)
            return np.array([whitened[i] @ (score @ whitened[i]) for i, score in pairs])

        return self._converge(starts, np.full(len(near), np.nan), step_of)

    def _converge(
        self, starts: Floats, last_gains: Floats, step_of: Callable[[Floats, Ints], Floats]
    ) -> tuple[Floats, Floats]:
        """Step from these `starts` for as long as the steps shrink fast. A last gain can be NaN."""
        result, active = np.full(len(starts), np.nan), np.arange(len(starts))
        best, lowest, points = starts.copy(), np.full(len(starts), np.inf), starts
        for _ in range(_MOST_ROUNDS):
            deviances, slopes = self._likelihood.evaluate(points @ self._rows.T)
            scores = slopes @ self._rows
            steps = step_of(scores, active)
            gains = np.abs((scores * steps).sum(axis=1))
            # A step that overshot, or was shortened, gained far less than was predicted.
            changes = np.abs(np.where(np.isinf(lowest), self._current.deviance, lowest) - deviances)
            shrinkage = gains / np.maximum(np.minimum(last_gains, changes), 1e-300)
            # The error of the predicted gain is about the share by which steps still shrink.
            errors = gains * np.sqrt(np.fmin(shrinkage, 1))
            done = errors < _PRECISION * (1 + np.abs(deviances - self._current.deviance))
            done &= np.isfinite(deviances)
            improved = deviances < lowest
            best[active[improved]] = points[improved]
            points = points + shortened(steps, points)
            if done.any():
                result[active[done]], best[active[done]] = (deviances - gains)[done], points[done]
            going = improved & ~done & ~(shrinkage >= _SLOW)
            if not going.any():
                break
            active, points = active[going], points[going]
            lowest, last_gains = deviances[going], gains[going]
        return result, best


def _along(directions: Floats, vectors: Floats) -> Floats:
    """D'Dv for each candidate's rows of `directions` and its vector."""
    return (directions.swapaxes(1, 2) @ (directions @ vectors[:, :, None]))[:, :, 0]
