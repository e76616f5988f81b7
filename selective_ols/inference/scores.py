"""Estimate the covariance Ω of the reduced response from residuals.

The response's coordinates are U'y, for orthonormal columns U with a row for each
observation. Their error is a sum of *scores* U_g'e_g over independent groups of
rows, so Ω is the sum of the scores' squares. Residuals are smaller than errors,
most of all where the leverage is high. So each group gets the residuals that it
would have if it were left out of the fit: HC3 for rows, the jackknife for clusters.

A fit can pass through a group exactly, in some directions: a level with one row,
or a dummy for each cluster. The residuals say nothing there, and those directions
are given independent errors of the pooled variance.

Shapes: `rows` is U, (n, rank). `residuals` is (n,), in units of the pooled sd.

References
----------
MacKinnon and White (1985). Some heteroskedasticity-consistent covariance matrix estimators with
improved finite sample properties. Journal of Econometrics 29, 305-325.
Cameron, Gelbach and Miller (2011). Robust inference with multiway clustering. Journal of Business
and Economic Statistics 29, 238-249.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..aliases import Bools, Floats, Ints
from ..progress import blame, tick

_BLOCK_CELLS = 250_000
_EXACT_FIT = 1e-8
_SERIES_ERROR = 1e-6


@dataclass(frozen=True)
class Residuals:
    """The residuals of one model, and the basis in which scores are wanted.

    A row's score is its row of `rows` times its residual.

    Attributes
    ----------
    rows : (n, rank)
        Orthonormal columns U, such that U'y is the response that inference works with.
    values : (n,)
        The residuals, in units of the pooled sd.
    model : (rank, model's rank)
        The model's span within that of `rows`; None if it is all of it.
    copies : (n,)
        How many independent observations each row stands for; None for one.
    direct : (n, rank)
        Scores that are no multiple of their row, as in a Cox model. They need clusters.
    """

    rows: Floats
    values: Floats
    model: Floats | None = None
    copies: Floats | None = None
    direct: Floats | None = None

    def in_model(self, rows: Floats) -> Floats:
        """Return `rows` in an orthonormal basis of the model's own span."""
        return rows if self.model is None else rows @ self.model


def by_row(residuals: Residuals, kernel: Floats | None = None) -> Floats:
    """Return the three sums of a `Sandwich`, (3, rank, rank), for independent or serial rows.

    They are the covariance Ω of the reduced response, the sum of |s|² ss' over the scores s, and
    the part of Ω that is assumed where rows are fitted exactly. `kernel` weighs the lags 0, 1, and
    so on.
    """
    _blame_leverages()
    nobs, rank = residuals.rows.shape
    covariance, fourth, assumed = np.zeros((3, rank, rank))
    lags = 0 if kernel is None else len(kernel) - 1
    run_length = 1 if kernel is None else max(round(span_of(kernel)), 1)
    # A block holds whole runs, and is long beside the lags that it shares with the one before.
    wanted_rows = max(_BLOCK_CELLS // rank, 8 * lags)
    step = run_length * max(wanted_rows // run_length, 1)
    for start in range(0, nobs, step):
        tick("scoring row", start, nobs)
        block = slice(start, start + step)
        overlap = min(start, lags)
        scores, exact = _row_scores(residuals, slice(start - overlap, block.stop))
        own = scores[overlap:]
        silent = residuals.rows[block][exact[overlap:]]
        assumed += silent.T @ silent
        if kernel is None:
            covariance += own.T @ own
            if residuals.copies is not None:
                own = own / residuals.copies[block, None] ** 0.25
        else:
            half = own.T @ _lagged_sums(scores, len(own), kernel)
            covariance += half + half.T
            # Runs of this length are about as noisy as the kernel, and about independent.
            own = _run_sums(own, run_length)
        fourth += _fourth(own)
    return np.array([covariance + assumed, fourth, assumed])


def _blame_leverages() -> None:
    blame("A robust covariance needs the leverage of every row.", "fewer candidate terms")


def span_of(kernel: Floats) -> float:
    """Return how many neighbouring rows count as one, in the noise of a HAC estimate.

    `kernel` weighs the lags 0, 1, and so on. The result is the sum of the squared weights over the
    lags on both sides.
    """
    return float(2 * kernel @ kernel - kernel[0] ** 2)


def _row_scores(residuals: Residuals, part: slice) -> tuple[Floats, Bools]:
    """Return the leave-one-out scores of the rows `part`, and which rows are fitted exactly."""
    rows = residuals.rows[part]
    values = residuals.values[part]
    fitted = residuals.in_model(rows)
    leverage = np.einsum("ij,ij->i", fitted, fitted)
    if residuals.copies is not None:
        leverage = leverage / residuals.copies[part]
        values = values / residuals.copies[part] ** 0.5
    exact = leverage > 1 - _EXACT_FIT
    left_out = values / np.where(exact, np.inf, 1 - leverage)
    return rows * left_out[:, None], exact


def _lagged_sums(scores: Floats, count: int, kernel: Floats) -> Floats:
    """Return a weighted sum of earlier rows for each of the last `count` rows of `scores`.

    The row at lag j has the weight ``kernel[j]``, and the row itself half of ``kernel[0]``.
    statsmodels makes one pass over the rows for each lag; a banded product makes one in all.
    """
    lags = len(kernel) - 1
    height = min(max(lags, 16), 256)
    bands = math.ceil(count / height)
    padded = np.zeros((lags + bands * height, scores.shape[1]))
    padded[lags + count - len(scores) : lags + count] = scores
    band = np.zeros((height, height + lags))
    for row in range(height):
        band[row, row : row + lags + 1] = kernel[::-1]
        band[row, row + lags] /= 2
    windows = sliding_window_view(padded, height + lags, axis=0)[::height].swapaxes(1, 2)
    return (band @ windows).reshape(-1, scores.shape[1])[:count]


def _run_sums(scores: Floats, length: int) -> Floats:
    """Return the sums of runs of `length` rows of `scores`, and last that of any left over."""
    whole = len(scores) // length * length
    sums = scores[:whole].reshape(-1, length, scores.shape[1]).sum(axis=1)
    return np.vstack([sums, scores[whole:].sum(axis=0)])


def _fourth(scores: Floats) -> Floats:
    """Return the sum of |s|² ss' over the rows s of `scores`."""
    scaled = scores * np.sqrt(np.einsum("ij,ij->i", scores, scores))[:, None]
    return scaled.T @ scaled


def by_cluster(residuals: Residuals, groups: Ints) -> Floats:
    """Return the three sums of a `Sandwich`, (3, rank, rank), for clustered rows.

    They are the covariance Ω of the reduced response, the sum of |s|² ss' over the scores s, and
    the part of Ω that is assumed where clusters are fitted exactly. `groups` numbers the clusters
    from 0, and is (n,), or (n, 2) for two-way clustering.
    """
    if groups.ndim == 2:
        first, second = groups.T
        both = np.unique(first * (second.max() + 1) + second, return_inverse=True)[1]
        one, other, shared = (by_cluster(residuals, g) for g in (first, second, both))
        # Cameron, Gelbach and Miller: pairs of rows in both clusters must count once.
        sums = one + other
        sums[0] -= shared[0]
        return sums
    _blame_leverages()
    rank = residuals.rows.shape[1]
    covariance, fourth, assumed = np.zeros((3, rank, rank))
    for members in _clusters_of_one_size(groups, rank):
        rows = residuals.rows[members]
        values = residuals.values[members]
        fitted = residuals.in_model(rows)
        direct = np.zeros(rank)
        if residuals.direct is not None:
            direct = residuals.direct[members].sum(axis=1)
            values = values + np.einsum("gij,gj->gi", fitted, residuals.in_model(direct))
        left_out, which, exact = _left_out(fitted, values)
        scores = (left_out[:, None, :] @ rows)[:, 0] + direct
        covariance += scores.T @ scores
        fourth += _fourth(scores)
        for cluster, directions in zip(which, exact, strict=True):
            silent = directions.T @ rows[cluster]
            assumed += silent.T @ silent
    share = 1 - 1 / (groups.max() + 1)  # The jackknife's factor, (G - 1) / G.
    return np.array([share * covariance + assumed, share**2 * fourth, assumed])


def _clusters_of_one_size(groups: Ints, rank: int) -> Iterator[Ints]:
    """Yield the row numbers of batches of clusters of equal size, (clusters, size)."""
    sizes = np.bincount(groups)
    order = np.argsort(groups, kind="stable")
    starts = np.cumsum(sizes) - sizes
    done = 0
    for size in np.unique(sizes[sizes > 0]):
        firsts = starts[sizes == size]
        step = max(_BLOCK_CELLS // (size * rank), 1)
        for start in range(0, len(firsts), step):
            tick("scoring row", done, len(groups))
            members = order[firsts[start : start + step, None] + np.arange(size)]
            done += members.size
            yield members


def _left_out(fitted: Floats, values: Floats) -> tuple[Floats, Ints, list[Floats]]:
    """Return each cluster's residuals from the fit without it, (I - H)⁻¹e, for its leverages H.

    `fitted` holds the clusters' rows in an orthonormal basis of the model, (clusters, size, rank),
    and `values` their residuals e. Also return the clusters for which I - H may be singular, and
    for each the directions, if any, in which it is.
    """
    result = np.empty_like(values)
    exact = []
    trace = np.einsum("gij,gij->g", fitted, fitted)
    risky = np.flatnonzero(trace > 0.999)
    slight = trace < 0.3
    for cluster in risky:
        axes, lengths, _ = np.linalg.svd(fitted[cluster], full_matrices=False)
        whole = lengths**2 > 1 - _EXACT_FIT
        growth = 1 / np.where(whole, np.inf, 1 - lengths**2) - 1
        result[cluster] = values[cluster] + axes @ (growth * (values[cluster] @ axes))
        exact.append(axes[:, whole])
    if slight.any():
        # The series I + H + H² + ... leaves an error under half of its last term.
        x, e = (fitted, values) if slight.all() else (fitted[slight], values[slight])
        term = e[:, None, :]
        total = term
        enough = _SERIES_ERROR * np.linalg.norm(term, axis=2)
        while (np.linalg.norm(term, axis=2) > enough).any():
            term = (term @ x) @ x.swapaxes(1, 2)
            total = total + term
        result[slight] = total[:, 0]
    if (rest := ~slight & (trace <= 0.999)).any():
        x = fitted[rest]
        e = values[rest, :, None]
        size, rank = x.shape[1:]
        if size <= rank:
            result[rest] = np.linalg.solve(np.eye(size) - x @ x.swapaxes(1, 2), e)[..., 0]
        else:
            xt = x.swapaxes(1, 2)
            result[rest] = (e + x @ np.linalg.solve(np.eye(rank) - xt @ x, xt @ e))[..., 0]
    return result, risky, exact
