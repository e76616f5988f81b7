"""The directions that each model of a factored batch would add or lose with each term.

`Entries` and `Removals` find them for all terms and all models at once, and give
a vector's *components* along them: lengths whose squares sum to the change in RSS.

A term adds what the model leaves of its columns. The inner products of these residuals
follow from the columns' coordinates in the model, so the residuals are formed only where
that subtraction would lose digits. A *whitener* is the matrix that makes them orthonormal.
"""

import numpy as np

from ..aliases import Bools, Floats, Ints
from .factorization import CHUNK_CELLS, Factorization, apply
from .linalg import RANK_TOLERANCE
from .space import HUGE_TERM

_SAFE_SQUARE = 1e-4
"""Below this, a squared length found by subtraction has lost too many digits."""


class Entries:
    """The orthonormal directions that each absent term would add to each model of a batch.

    They span the residuals of the term's columns from the model.

    Attributes
    ----------
    df : (models, terms)
        The number of those directions.
    """

    def __init__(self, models: Factorization) -> None:
        space = models.space
        self._space = space
        # The columns of a huge term that all the models have need no attention.
        self._present = np.zeros(len(space.live), dtype=bool)
        for term in space.huge:
            self._present[space.columns(term)] = models.masks[:, term].all()
        self._open = space.blocks[:, ~self._present] if self._present.any() else space.blocks
        # The columns' coordinates: in the shared part, in the rest, and in each model's own part.
        shared = self._spread(models.shared.T @ self._open)
        on_rest = self._spread(models.rest.T @ self._open)
        count, rows, size = models.bases.shape
        stacked = models.bases.reshape(count * rows, size)
        on_models = (stacked @ on_rest).reshape(count, rows, len(space.live))
        # What each model leaves of each unit column.
        squares = 1 - np.einsum("kp,kp->p", shared, shared)
        squares = squares - np.einsum("bkp,bkp->bp", on_models, on_models)
        single = ~models.inside & space.live & (space.widths == 1)[space.term_of]
        which, column = np.nonzero(single & (squares < _SAFE_SQUARE))
        if len(which):
            squares[which, column] = self._residual_squares(models, which, column)
        single &= squares > RANK_TOLERANCE**2
        self._scales: Floats = 1 / np.sqrt(np.where(single, squares, np.inf))
        self.df = single[:, space.starts].astype(int)

        self._whiteners: list[tuple[Ints, Floats]] = []
        self._huge_whiteners: list[tuple[slice, Floats, Floats, Bools]] = []
        for same_width in space.wide:
            terms = same_width[~models.masks[:, same_width].all(axis=0)]
            if not len(terms):
                continue
            width = space.widths[terms[0]]
            if width > HUGE_TERM:
                for term in terms:
                    self._whiten_huge(models, shared, on_rest, on_models, term)
            else:
                columns = space.starts[terms, None] + np.arange(width)
                blocks = space.blocks.T[columns]
                whiteners = self._whiten(
                    models, terms, columns, blocks, shared.T[columns], on_models.swapaxes(1, 2)
                )
                self._whiteners.append((columns, whiteners))

    def _spread(self, values: Floats) -> Floats:
        """Widen `values` to all columns, with zeros for the huge terms that every model has."""
        if self._open is self._space.blocks:
            return values
        result = np.zeros((len(values), len(self._present)))
        result[:, ~self._present] = values
        return result

    def _residual_squares(self, models: Factorization, which: Ints, column: Ints) -> Floats:
        """Return, for each i, the RSS of block column ``column[i]`` on model ``which[i]``."""
        step = max(CHUNK_CELLS // len(self._space.blocks), 1)
        squares = np.empty(len(which))
        for start in range(0, len(which), step):
            part = slice(start, start + step)
            _, residuals = models.split(self._space.blocks.T[column[part]], which[part])
            squares[part] = np.einsum("nm,nm->n", residuals, residuals)
        return squares

    def _whiten_huge(
        self, models: Factorization, shared: Floats, on_rest: Floats, on_models: Floats, term: int
    ) -> None:
        """Record the df of a very wide `term`, and the matrices that orthonormalise its residuals.

        Only the few directions of the term that overlap the models need that. `shared`, `on_rest`
        and `on_models` hold all columns' coordinates, with the columns on the last axis, in
        ``models.shared``, ``models.rest`` and ``models.bases``.
        """
        own = self._space.columns(term)
        axes = np.linalg.qr(np.vstack([shared[:, own], on_rest[:, own]]).T)[0]
        absent = ~models.masks[:, term]
        whiteners: Floats = np.zeros((len(absent), 0, 0))
        if axes.size:
            blocks = (self._space.blocks[:, own] @ axes).T[None]
            common = (shared[:, own] @ axes).T[None]
            turned = (on_models[:, :, own] @ axes).swapaxes(1, 2)
            terms = np.array([term])
            columns = np.arange(axes.shape[1])[None]
            whiteners = self._whiten(models, terms, columns, blocks, common, turned)[:, 0]
        self.df[absent, term] += axes.shape[0] - axes.shape[1]
        self._huge_whiteners.append((own, axes, whiteners, absent))

    def _whiten(
        self,
        models: Factorization,
        terms: Ints,
        columns: Ints,
        blocks: Floats,
        common: Floats,
        on_models: Floats,
    ) -> Floats:
        """Return the matrices that make the residuals of `terms` orthonormal, and record their df.

        The terms have one width, and the result is (models, terms, width, width). `blocks` are the
        terms' columns and `common` their shared coordinates, (terms, width, ...). `columns` says
        where they are in `on_models`, (models, columns, rows).
        """
        eye = np.eye(columns.shape[1])
        which, term = np.nonzero(~models.masks[:, terms])
        on_model = on_models[which[:, None], columns[term]]
        outside_shared = eye - common @ common.swapaxes(1, 2)
        gram = outside_shared[term] - on_model @ on_model.swapaxes(1, 2)
        # A whitener from this matrix is accurate only if the term stands well clear of the model.
        pivots = np.linalg.cholesky(gram + 1e-9 * eye).diagonal(axis1=1, axis2=2)
        close = (pivots**2).min(axis=1) < _SAFE_SQUARE
        gram[close] = eye
        whiteners = np.linalg.inv(np.linalg.cholesky(gram))
        close |= np.abs(whiteners).max(axis=(1, 2)) ** 2 > 1 / _SAFE_SQUARE
        if close.any():
            fitted = on_model[close] @ models.bases[which[close]] @ models.rest.T
            residuals = (blocks - common @ models.shared.T)[term[close]] - fitted
            triangles = np.linalg.qr(residuals.swapaxes(1, 2), mode="r")
            _, lengths, axes = np.linalg.svd(triangles)
            whiteners[close] = axes / np.where(lengths > RANK_TOLERANCE, lengths, np.inf)[..., None]
        self.df[which, terms[term]] = whiteners.any(axis=2).sum(axis=1)
        padded = np.zeros((len(models.masks), len(terms), len(eye), len(eye)))
        padded[which, term] = whiteners
        return padded

    def along(self, residuals: Floats, which: Ints) -> Floats:
        """Return the coordinates of `residuals` on the added directions, (vectors, columns).

        Row i of `residuals` is a residual from model number ``which[i]``. The squares in a term's
        columns sum to the drop in that row's RSS if the term enters.
        """
        products = self._spread(residuals @ self._open)
        components = products * self._scales[which]
        for columns, whiteners in self._whiteners:
            matrices = whiteners if len(whiteners) == 1 else whiteners[which]
            components[:, columns] = (matrices @ products[:, columns, None])[..., 0]
        for own, axes, whiteners, absent in self._huge_whiteners:
            touched = products[:, own] @ axes
            change = (apply(whiteners, which, touched) - touched) @ axes.T
            components[:, own] = np.where(absent[which, None], products[:, own] + change, 0.0)
        return components


class Removals:
    """The orthonormal directions that each model of a batch would lose with each of its terms.

    They span what the term adds to the model's other terms.

    Attributes
    ----------
    df : (models, terms)
        The number of those directions.
    """

    def __init__(self, models: Factorization) -> None:
        space = models.space
        self._space = space
        slots = models.slots()
        self._slots = slots
        triangles = models.triangles()
        rows = triangles.shape[1]
        independent = np.arange(rows) < models.ranks[:, None]
        square = np.where(independent[:, None, :], triangles[:, :, :rows], np.eye(rows))
        # Row j of the inverse is orthogonal to every independent column but j.
        duals = np.zeros((*slots.shape, rows))
        duals[:, :rows] = np.where(independent[:, :, None], np.linalg.inv(square), 0.0)
        self._directions = duals / np.maximum(np.linalg.norm(duals, axis=2, keepdims=True), 1e-300)
        slot_of = np.zeros((len(slots), len(space.live) + 1), dtype=int)
        np.put_along_axis(slot_of, slots, np.arange(slots.shape[1]), axis=1)
        self.df = space.count_by_term(models.inside)
        for terms in space.wide:
            which, term = np.nonzero(models.masks[:, terms])
            if len(which):
                columns = space.starts[terms[term], None] + np.arange(space.widths[terms[0]])
                own = which[:, None], slot_of[which[:, None], columns]
                bases, _ = np.linalg.qr(duals[own].swapaxes(1, 2))
                self._directions[own] = bases.swapaxes(1, 2)
        for i in np.flatnonzero(models.ranks < models.counts).tolist():
            rank = models.ranks[i]
            dependent = triangles[i][:, rank : models.counts[i]]
            self._allow_for_aliases(i, duals[i], dependent, rank)

    def _allow_for_aliases(self, i: int, duals: Floats, dependent: Floats, rank: int) -> None:
        """Limit each term of model `i` to the directions that no other term can supply.

        `duals` holds the rows of the inverse R factor of the model's `rank` independent columns,
        and `dependent` the columns of R that belong to its aliased ones.
        """
        # Each dependent column, less its fit on the independent ones, is a combination that is 0.
        combinations = np.vstack([duals[:rank] @ dependent, -np.eye(dependent.shape[1])])
        null, _ = np.linalg.qr(combinations)
        terms = self._space.term_of[self._slots[i, : len(null)]]
        for term in np.unique(terms[np.linalg.norm(null, axis=1) > RANK_TOLERANCE]):
            rows = np.flatnonzero(terms == term)
            axes, lengths, _ = np.linalg.svd(null[rows])
            own = axes[:, np.count_nonzero(lengths > RANK_TOLERANCE) :]
            self.df[i, term] = own.shape[1]
            self._directions[i, rows] = 0
            basis, _ = np.linalg.qr(duals[rows].T @ own)
            self._directions[i, rows[: own.shape[1]]] = basis.T

    def along(self, coordinates: Floats, which: Ints) -> Floats:
        """Return the coordinates of vectors on the lost directions, (vectors, columns).

        Row i of `coordinates` is a vector in the basis of model number ``which[i]``, as from
        `Factorization.split`. The squares in a term's columns sum to the rise in that vector's RSS
        if the term leaves.
        """
        components = np.zeros((len(coordinates), len(self._space.live) + 1))
        values = apply(self._directions, which, coordinates)
        np.put_along_axis(components, self._slots[which], values, axis=1)
        return components[:, :-1]
