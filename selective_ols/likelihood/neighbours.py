"""The deviances of all the models that are one move from the current one.

Most of them are close to the current fit, where the information is much the same. So they all take
Newton steps at once with that one information, which costs two matrix products a round. A candidate
is done when the drop in deviance that remains can be predicted well enough. One whose steps do not
shrink fast, as under separation, gets Newton's method in full. The same term will be hard at the
search's next step too, so it then steps with the information of that fit instead.

Coefficients are those of the full model's `Basis`. For a matrix W of *whitened* directions,
W'HW = I under the current information H, so a step within their span is W W' times the score.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple, TypeVar

import numpy as np

from ..aliases import Floats, Ints
from ..progress import tick
from .base import Likelihood
from .maximum import Fit, fit_span
from .newton import shortened

BATCH_CELLS = 2_000_000
"""How many rows times models are held at once."""
_MOST_ROUNDS = 12
_SLOW = 0.3
"""A model is refitted alone if a round leaves this fraction, or more, of its predicted drop."""
_PRECISION = 1e-8
_RIDGE = 1e-12
_INSIDE = 1e-9

_T = TypeVar("_T")
_Batch = tuple[Floats, Floats]
"""The deviances, (models,), and the coefficients, (models, rank), of a batch of fits.

A model that needs more care has a deviance of NaN, and its best start as coefficients.
"""


@dataclass(frozen=True)
class Guide:
    """A warm start, from a model that was hard to fit, for the same move at the next step.

    It holds that model's `span`, its maximum `coefficients`, and the `information` on the span
    there.
    """

    span: Floats
    coefficients: Floats
    information: Floats

    def within(self, span: Floats) -> tuple[Floats, Floats] | None:
        """Return a start for fitting the smaller model `span`, and directions in which to step.

        `span`, (rank, model's rank), is an orthonormal basis of that model within the full one. The
        start, (rank,), is its nearest point to the stored maximum, as measured by the information.
        The directions have the shape of `span`, and span it with an information of I. The result is
        None if `span` is not within the stored model, or its information is singular.
        """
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
    """The entry of one term if `adds`, and otherwise its removal.

    `directions`, (rank, df), are the orthonormal directions that the model gains or loses, among
    the coefficients of the full model's basis.
    """

    directions: Floats
    adds: bool

    def span(self, current: Floats) -> Floats:
        """Return an orthonormal basis of the model after the move, given the `current` basis."""
        if self.adds:
            return np.hstack([current, self.directions])
        lost = current.T @ self.directions
        return current @ np.linalg.qr(lost, mode="complete")[0][:, lost.shape[1] :]


class Fitted(NamedTuple):
    """The models that some moves lead to.

    Attributes
    ----------
    deviances : (moves,)
        NaN for a model whose maximum was not found.
    coefficients : (moves, rank)
    guides
        Warm starts for the moves that were hard to fit, by position.
    """

    deviances: Floats
    coefficients: Floats
    guides: dict[int, Guide]


class Neighbours:
    """Fits the models that are one entry or removal away from the fit `current`.

    `moves` are those entries and removals. `rows`, (n, rank), is the orthogonal basis of the full
    model to which all coefficients refer. With `observed`, Newton's steps and the statistics of
    `predict` use the observed information in place of the expected.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        rows: Floats,
        current: Fit,
        moves: Sequence[Move],
        observed: bool = False,
    ) -> None:
        self._subspace: Floats | None = None
        here = None
        if not any(move.adds for move in moves):
            # Removals stay within the current model, where Newton's method has done half the work.
            self._subspace, rows = current.span, current.columns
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
        """Return `information` plus a ridge, since under separation some directions have none.

        The ridge is large if `fit` is perfect. Its information then comes from a few rows, and a
        short step is best for the others.
        """
        is_perfect = self._likelihood.is_perfect(fit.deviance, is_wide=False)
        average = abs(np.trace(information)) / max(len(information), 1)
        ridge = (1 if is_perfect else _RIDGE) * average + 1e-100
        return information + ridge * np.eye(len(information))

    def _whiten(self, directions: Floats) -> Floats:
        """Return columns that span `directions`, and whose information is the identity."""
        values, axes = np.linalg.eigh(directions.T @ self._information @ directions)
        least = 1e-15 * np.abs(values).max(initial=0) + 1e-100  # Rounding can make all negative.
        return directions @ axes / np.sqrt(np.maximum(values, least))

    def _in_basis(self, directions: Floats) -> Floats:
        """Return `directions` as coefficients of the full model's basis.

        They are given in this object's own coordinates, which differ only if all moves are
        removals. Those are then the coefficients of the current model.
        """
        return directions if self._subspace is None else self._subspace @ directions

    def _in_own(self, directions: Floats) -> Floats:
        """Return `directions`, coefficients of the full model's basis, in our own coordinates.

        Those differ only if all moves are removals, and are then the current model's coefficients.
        """
        return directions if self._subspace is None else self._subspace.T @ directions

    def fit(self, guides: Mapping[int, Guide] | None = None) -> Fitted:
        """Maximise the likelihood after each move, and return the fits.

        `guides` are warm starts from the search's last step, by the position of the move.
        """
        moves, guides = self._moves, dict(guides or {})
        deviances = np.full(len(moves), np.nan)
        coefficients: Floats = np.empty((len(moves), len(self._score)))
        span_of = cache(lambda i: moves[i].span(self._current.span))
        near = {i: guide.within(self._in_basis(span_of(i))) for i, guide in guides.items()}
        guided = {i: found for i, found in near.items() if found is not None}
        usual = {i: move for i, move in enumerate(moves) if i not in guided}
        widest = max((move.directions.size for move in moves), default=1)
        size = max(BATCH_CELLS // max(len(self._rows), widest), 1)

        def in_batches(fit_batch: Callable[[list[_T]], _Batch], tasks: Mapping[int, _T]) -> None:
            order = sorted(tasks, key=lambda i: moves[i].directions.size)
            for first in range(0, len(order), size):
                tick("refitting model", first, len(moves))
                part = order[first : first + size]
                deviances[part], coefficients[part] = fit_batch([tasks[i] for i in part])

        with np.errstate(all="ignore"):
            in_batches(self._together, usual)
            in_batches(self._guided, guided)
        for i in np.flatnonzero(np.isnan(deviances)).tolist():
            tick("refitting model", i, len(moves))
            alone = fit_span(self._likelihood, self._rows, span_of(i), coefficients[i], _PRECISION)
            deviances[i] = alone.deviance if alone.is_finished else np.nan
            coefficients[i] = alone.coefficients
            guides.pop(i, None)
            if alone.converged:
                information = self._with_ridge(alone.derivatives.information, alone)
                guides[i] = Guide(self._in_basis(span_of(i)), coefficients[i], information)
        coefficients = self._in_basis(coefficients.T).T
        guides = {i: replace(guide, coefficients=coefficients[i]) for i, guide in guides.items()}
        return Fitted(deviances, coefficients, guides)

    def predict(self) -> tuple[Floats, Floats]:
        """Return the size of each move's change in deviance, and its coefficients, after one step.

        The step is Newton's, so that size is the score statistic of an entry, and the Wald
        statistic of a removal. The shapes are (moves,) and (moves, rank).
        """
        steps = [self._first_step(move) for move in self._moves]
        changes = np.array([lengths @ lengths for _, lengths in steps])
        coefficients = self._current.coefficients + [own @ lengths for own, lengths in steps]
        return changes, self._in_basis(coefficients.T).T

    def _first_step(self, move: Move) -> tuple[Floats, Floats]:
        """Return a move's directions, scaled to unit information, and Newton's step along each."""
        shared, information = self._whitened, self._information
        if move.adds:
            fitted = shared @ (shared.T @ (information @ move.directions))
            own = self._whiten(move.directions - fitted)
            return own, self._score @ own
        lost = shared.T @ move.directions
        # For one column, calling QR would take longer than the rest of this step.
        own = shared @ (
            lost / np.linalg.norm(lost) if lost.shape[1] == 1 else np.linalg.qr(lost)[0]
        )
        return own, -self._current.coefficients @ information @ own

    def _together(self, moves: Sequence[Move]) -> _Batch:
        """Fit the models after `moves`, all stepping with the information of the current model.

        Return their deviances, (moves,), and coefficients, (moves, rank). A model that does not
        converge has a deviance of NaN, and its best point so far.
        """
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

    def _guided(self, near: Sequence[tuple[Floats, Floats]]) -> _Batch:
        """Fit a batch of models from warm starts, and return their deviances and coefficients.

        `near` holds each model's start and directions, from `Guide.within`. A model that does not
        converge has a deviance of NaN, and its best point so far.
        """
        starts = np.array([self._in_own(start) for start, _ in near])
        whitened = [self._in_own(directions) for _, directions in near]

        def step_of(scores: Floats, active: Ints) -> Floats:
            pairs = zip(active, scores, strict=True)
            return np.array([whitened[i] @ (score @ whitened[i]) for i, score in pairs])

        return self._converge(starts, np.full(len(near), np.nan), step_of)

    def _converge(
        self, starts: Floats, last_gains: Floats, step_of: Callable[[Floats, Ints], Floats]
    ) -> _Batch:
        """Step from `starts` while the steps shrink fast. Return the deviances and coefficients.

        `last_gains` holds the change in deviance predicted for the step to each start, or NaN.
        `step_of` gives the steps from the scores and the positions of the models still active. A
        model that does not converge has a deviance of NaN, and its best point so far.
        """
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
    """Return D'Dv for each model's matrix D in `directions` and its row v of `vectors`."""
    return (directions.swapaxes(1, 2) @ (directions @ vectors[:, :, None]))[:, :, 0]
