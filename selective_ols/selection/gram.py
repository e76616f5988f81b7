"""Entries for a large batch of models, from the inner products of the columns alone.

Cholesky factors of inner products cost a fraction of QR factors, above all where
some columns are aliased, but they square the condition number. So they are used
only in a design with a clear gap: each combination of its columns is either 0 or
far from it. A pivot that falls inside the gap sends its batch back to QR.

The columns that the whole batch has are eliminated once. The rest are *open*; those
of them that some model has are *varying*. A *whitener* W of inner products G has
W G W' = I, but for a zero row in the place of each aliased column.
"""

from contextlib import suppress

import numpy as np

from ..aliases import Bools, Floats, Ints
from .factorization import apply
from .lines import Lines
from .moves import Moves
from .space import ModelSpace

FEWEST_COLUMNS = 120
_ROW_BY_ROW = 10
_ZERO = 1e-11
_CLEAR = 1e-5
"""A squared length counts as 0 up to `_ZERO`, as real above this, and as unclear between them."""


class Unclear(Exception):
    """The inner products cannot tell whether a column is aliased."""


def inner_products(space: ModelSpace) -> Floats | None:
    """Return the Gram matrix of ``space.blocks``, or None if `GramMoves` should not be used.

    It is None for fewer than `FEWEST_COLUMNS` columns, more columns than coordinates, a very wide
    term, or columns that are nearly but not exactly aliased.
    """
    length, width = space.blocks.shape
    if space.huge or not FEWEST_COLUMNS <= width <= length:
        return None
    gram = space.blocks.T @ space.blocks
    rank = space.basis(np.ones(space.size, dtype=bool)).shape[1]
    return gram if np.count_nonzero(np.linalg.eigvalsh(gram) > _CLEAR) == rank else None


def _whiten(grams: Floats) -> Floats:
    """Return the inverse Cholesky factors of a stack of inner products, (count, size, size).

    An aliased column gets a row of zeros. Raises `Unclear` if a column is only nearly aliased.
    """
    count, size, _ = grams.shape
    if 0 < size <= 64 and count * size < 300:
        # NumPy's routines cannot skip a column, but are quicker on a short stack that needs none.
        with suppress(np.linalg.LinAlgError):
            lower = np.linalg.cholesky(grams)
            if np.einsum("bii->bi", lower).min(initial=1) ** 2 > _CLEAR:
                return np.linalg.inv(lower)
    if size <= _ROW_BY_ROW:
        stack_last = np.ascontiguousarray(grams.transpose(1, 2, 0))
        return _whiten_by_rows(stack_last).transpose(2, 0, 1)
    # Whiten the first half of the columns, and then what they leave of the second.
    half = size // 2
    first = np.ascontiguousarray(_whiten(grams[:, :half, :half]))
    across = first @ grams[:, :half, half:]
    transposed = np.ascontiguousarray(across.swapaxes(1, 2))
    second = np.ascontiguousarray(_whiten(grams[:, half:, half:] - transposed @ across))
    result = np.zeros(grams.shape)
    result[:, :half, :half] = first
    result[:, half:, :half] = -second @ transposed @ first
    result[:, half:, half:] = second
    return result


def _whiten_by_rows(grams: Floats) -> Floats:
    """Return inverse Cholesky factors, as `_whiten` does, for a stack (size, size, count).

    With the stack on the last axis, each step is one long loop.
    """
    whiteners = np.zeros(grams.shape)
    pivots = np.einsum("iib->ib", grams).copy()
    for i, pivot in enumerate(pivots):
        if i:
            known = whiteners[:i, :i]
            on_earlier = np.einsum("kjb,jb->kb", known, grams[i, :i])
            pivot -= np.einsum("kb,kb->b", on_earlier, on_earlier)
        scale = 1 / np.sqrt(np.where(pivot > _CLEAR, pivot, np.inf))
        whiteners[i, i] = scale
        if i:
            whiteners[i, :i] = np.einsum("kb,kjb->jb", on_earlier * -scale, known)
    if ((pivots <= _CLEAR) & (np.abs(pivots) > _ZERO)).any():
        raise Unclear
    return whiteners


def _ranks(whiteners: Floats) -> Ints:
    return np.count_nonzero(np.einsum("bii->bi", whiteners), axis=1)


class GramMoves(Moves):
    """The effect of adding each term to each of the models `masks`, (models, terms).

    It is found by Cholesky factors of `gram`, the matrix from `inner_products`. Raises `Unclear` if
    a column is too nearly aliased to be sure of a rank.
    """

    def __init__(self, space: ModelSpace, gram: Floats, masks: Bools) -> None:
        self.space = space
        self.masks = masks
        inside = space.columns_of(masks)
        everywhere = inside.all(axis=0)
        common = np.flatnonzero(everywhere)
        self._open = np.flatnonzero(~everywhere)
        of_common = gram[common]
        (whitener,) = _whiten(of_common[:, common][None])
        self._common = common
        self._whitener = whitener
        self._shared = whitener @ of_common[:, self._open]
        left = gram[self._open][:, self._open] - self._shared.T @ self._shared

        inside = inside[:, self._open]
        self._varying = np.flatnonzero(inside.any(axis=0))
        self._left = left[self._varying]
        self._bases, ranks = self._factor(inside[:, self._varying])
        self.ranks = _ranks(whitener[None]) + ranks
        count, rows, size = self._bases.shape
        on_models = self._left.T @ self._bases.reshape(count * rows, size).T
        self._whiten_terms(left, on_models.reshape(len(left), count, rows))

    def _factor(self, inside: Bools) -> tuple[Floats, Ints]:
        """Return each model's inverse Cholesky factor, (models, rows, varying columns), and rank.

        The varying columns are those that some models have, but not all, and `inside` marks each
        model's. Both results leave out the columns that all the models share.
        """
        counts = inside.sum(axis=1)
        size = inside.shape[1]
        local = np.argsort(~inside, axis=1, kind="stable")[:, : counts.max()]
        # A model with fewer columns is padded with a column of zeros.
        local[np.arange(local.shape[1]) >= counts[:, None]] = size
        padded = np.zeros((size + 1, size + 1))
        padded[:size, :size] = self._left[:, self._varying]
        whiteners = _whiten(padded.take(local[:, :, None] * (size + 1) + local[:, None, :]))
        bases = np.zeros((len(local), size + 1, local.shape[1]))
        bases[np.arange(len(local))[:, None], local] = whiteners.swapaxes(1, 2)
        return np.ascontiguousarray(bases[:, :size].swapaxes(1, 2)), _ranks(whiteners)

    def _whiten_terms(self, left: Floats, on_models: Floats) -> None:
        """Record the inverse Cholesky factor and the df of each term's residuals from each model.

        The open columns are those that not every model has. `left` holds their inner products, less
        their fit on the shared ones, and `on_models` their coordinates in each model,
        (open, models, rows).
        """
        space = self.space
        masks = self.masks
        entering = np.zeros(masks.shape, dtype=int)
        self._terms: list[tuple[Ints, Floats]] = []
        wanted = ~masks.all(axis=0) & space.live[space.starts]
        for width in np.unique(space.widths[wanted]):
            terms = np.flatnonzero(wanted & (space.widths == width))
            columns = np.searchsorted(self._open, space.starts[terms])[:, None] + np.arange(width)
            which, term = np.nonzero(~masks[:, terms])
            grams = left[columns[:, :, None], columns[:, None, :]][term]
            if width == 1:
                own = on_models[columns[:, 0]]
                grams -= np.einsum("tbr,tbr->tb", own, own)[term, which, None, None]
            else:
                own = on_models[columns[term], which[:, None]]
                grams -= own @ np.ascontiguousarray(own.swapaxes(1, 2))
            padded = np.zeros((len(masks), len(terms), width, width))
            whiteners = _whiten(grams)
            padded[which, term] = whiteners
            entering[which, terms[term]] = _ranks(whiteners)
            self._terms.append((columns, padded))
        self.entering = entering

    def measure(self, lines: Lines, model: Ints, line: Ints) -> tuple[Floats, Floats, Floats]:
        count = len(self.masks)
        distinct, line = np.unique(line, return_inverse=True)
        vectors = np.vstack([lines.y, lines.directions[distinct]])
        products = vectors @ self.space.blocks
        # Take out the shared part, once for each line.
        first = products[:, self._common] @ self._whitener.T
        products = products[:, self._open] - first @ self._shared
        squares = np.einsum("vc,vc->v", vectors, vectors) - np.einsum("vk,vk->v", first, first)
        with_y = vectors @ vectors[0] - first @ first[0]

        # Then each model's own part: from y for every model, and from the direction of every pair.
        rows = np.append(np.zeros(count, dtype=int), 1 + line)
        which = np.append(np.arange(count), model)
        products = products[rows]
        rest = apply(self._bases, which, products[:, self._varying])
        products -= apply(self._bases.swapaxes(1, 2), which, rest) @ self._left
        squares = squares[rows] - np.einsum("vk,vk->v", rest, rest)
        with_y = with_y[1 + line] - np.einsum("vk,vk->v", rest[count:], rest[model])
        rss = np.array([squares[count:] * lines.unit**2, 2 * lines.unit * with_y, squares[model]])

        components = np.zeros((len(rows), len(self.space.live)))
        for columns, whiteners in self._terms:
            matrices = whiteners if count == 1 else whiteners[which]
            found = np.einsum("...ij,...j->...i", matrices, products[:, columns])
            components[:, self._open[columns]] = found
        return rss, components[:count], components[count:]
