"""The space of models: each term as an orthonormal block of reduced columns."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..aliases import Bools, Floats, Ints
from ..progress import blame, tick
from .linalg import RANK_TOLERANCE, orthonormal, reject

HUGE_TERM = 64
"""A term with more columns than this dominates the cost of any model that it is in."""

_CONSTANT_TOLERANCE = 1e-14


class ModelSpace:
    """The terms that a search can combine. A model is a boolean mask over them.

    Each term is kept as a block of orthonormal columns in `blocks`. What every model contains is
    projected out once. Under marginality a term never appears without the terms that it contains,
    so these are projected out of its block too. Most designs then have independent blocks.

    Parameters
    ----------
    columns : (coordinates, columns)
        The columns of all terms, usually with an indicator for every level of a factor. They are in
        an orthonormal basis that stands in for the rows, and that starts with the constant if every
        model has the intercept.
    starts : (terms + 1,)
        Each term's first column, and last the number of columns.
    nobs
        The number of rows, which limits a model's rank. It is infinite where no variance
        is estimated from residuals, as for a likelihood.
    margins
        For each term, the numbers of the terms that it contains.
    intercept, fixed : (terms,)
        Masks of the intercept, which no stepwise move touches, and of the terms in every model.
    hierarchical
        Whether every model respects marginality.
    """

    def __init__(
        self,
        columns: Floats,
        starts: Ints,
        nobs: float,
        margins: Sequence[Sequence[int]],
        intercept: Bools,
        fixed: Bools,
        hierarchical: bool = True,
    ) -> None:
        blame(f"The design has {columns.shape[1]:,} columns.", "fewer candidate terms")
        self._set_terms(nobs, margins, intercept, fixed)
        unit = self._unit_columns(columns)
        widths = np.diff(starts)
        base = orthonormal(unit[:, np.repeat(fixed, widths)])
        if base.size:
            unit = reject(unit, base)

        lengths = np.linalg.norm(unit, axis=0)
        single = unit / np.where(lengths > RANK_TOLERANCE, lengths, np.inf)
        blocks: list[Floats] = [single[:, start : start + 1] for start in starts[:-1]]
        margins_first = sorted(range(self.size), key=lambda term: len(margins[term]))
        for done, term in enumerate(margins_first):
            below = margins[term] if hierarchical else ()
            if widths[term] > 1 or below:
                tick("preparing term", done, self.size)
                block = unit[:, starts[term] : starts[term + 1]]
                if below:
                    contained = np.hstack([blocks[margin] for margin in below])
                    block = reject(block, orthonormal(contained))
                block = orthonormal(block)
                blocks[term] = block if block.size else np.zeros((len(unit), 1))
        self._set_blocks(base, np.hstack(blocks), np.array([block.shape[1] for block in blocks]))

    @classmethod
    def of_blocks(
        cls,
        base: Floats,
        blocks: Floats,
        widths: Ints,
        nobs: float,
        margins: Sequence[Sequence[int]],
        intercept: Bools,
        fixed: Bools,
    ) -> "ModelSpace":
        """Return the space that has these attributes, without orthonormalising anything again.

        `blocks` holds the terms' orthonormal columns side by side, and `widths` how many each has.
        `base` is an orthonormal basis of what every model contains, but for the constant. The other
        arguments are as for the class.
        """
        space = cls.__new__(cls)
        space._set_terms(nobs, margins, intercept, fixed)
        space._set_blocks(base, blocks, widths)
        return space

    def _set_terms(
        self, nobs: float, margins: Sequence[Sequence[int]], intercept: Bools, fixed: Bools
    ) -> None:
        self.nobs = nobs
        self.intercept = intercept
        self.fixed = fixed
        self.size = len(margins)
        self.margins = margins
        self._centred = bool((intercept & fixed).any())
        pairs = np.array([(t, m) for t, below in enumerate(margins) for m in below]).reshape(-1, 2)
        self._contains = (
            sparse.csr_array((np.ones(len(pairs)), pairs.T), shape=(self.size, self.size))
            if len(pairs)
            else None
        )

    def _set_blocks(self, base: Floats, blocks: Floats, widths: Ints) -> None:
        """Store the terms' orthonormal `blocks`, side by side, and index their columns.

        `base` is an orthonormal basis of what every model contains, but for the constant.
        """
        self.base = base
        self.blocks = blocks
        self.widths = widths
        self.base_rank = base.shape[1]
        if self._centred:
            self.base_rank += 1
        self.starts = np.cumsum(self.widths) - self.widths
        self.term_of = np.repeat(np.arange(self.size), self.widths)
        self.live: Bools = np.asarray(self.blocks.any(axis=0))
        """The columns that are not zero. A term that adds nothing keeps one that is."""
        self.wide = [np.flatnonzero(widths == width) for width in np.unique(widths) if width > 1]
        """The terms of several columns, in groups of one width."""
        widest_first = np.argsort(-widths, kind="stable")
        self.huge = [term for term in widest_first if widths[term] > HUGE_TERM]

    def _unit_columns(self, columns: Floats) -> Floats:
        """Return `columns` at unit length, centred if every model has the intercept."""
        unit = np.array(columns)
        floor = _CONSTANT_TOLERANCE * np.linalg.norm(unit, axis=0)
        if self._centred:
            unit[0] = 0
        lengths = np.linalg.norm(unit, axis=0)
        return unit / np.where(lengths > floor, lengths, np.inf)

    def adjust(self, vectors: Floats) -> Floats:
        """Return `vectors`, one or a row for each, less their fit on what every model contains."""
        vectors = np.array(vectors)
        if self._centred:
            vectors[..., 0] = 0
        return reject(vectors.T, self.base).T if self.base.size else vectors

    def columns(self, term: int) -> slice:
        """Return the slice of the columns of `blocks` that belong to `term`."""
        return slice(self.starts[term], self.starts[term] + self.widths[term])

    def columns_of(self, masks: Bools) -> Bools:
        """Turn `masks` over terms, (..., terms), into masks of their non-zero `blocks` columns."""
        return masks[..., self.term_of] & self.live

    def by_term(self, values: Floats) -> Floats:
        """Sum the last axis from columns to terms."""
        return np.add.reduceat(values, self.starts, axis=-1) if self.wide else values

    def count_by_term(self, marked: Bools) -> Ints:
        """How many of each term's columns are marked, along the last axis."""
        return self.by_term(marked.astype(float)).astype(int)

    def basis(self, mask: Bools) -> Floats:
        """Return an orthonormal basis, (coordinates, rank), of the model with the terms `mask`.

        It leaves out what every model contains, which `whole_basis` includes.
        """
        return orthonormal(self.blocks[:, self.columns_of(mask)])

    def whole_basis(self, mask: Bools) -> Floats:
        """Return an orthonormal basis, (coordinates, rank), of the model with the terms `mask`.

        Unlike `basis`, it includes what every model contains.
        """
        constant = np.eye(len(self.blocks), 1 if self._centred else 0)
        return np.hstack([constant, self.base, self.basis(mask)])

    def fit(self, mask: Bools, y: Floats) -> tuple[float, int]:
        """Return the RSS of `y` on the model with the terms `mask`, and that model's whole rank."""
        basis = self.basis(mask)
        residual = reject(self.adjust(y), basis)
        return float(residual @ residual), self.base_rank + basis.shape[1]

    def projector(self, mask: Bools) -> Floats:
        """Return the hat matrix, (coordinates, coordinates), of the model with the terms `mask`."""
        identity = np.eye(len(self.blocks))
        return identity - reject(self.adjust(identity), self.basis(mask))

    def lacks_margin(self, masks: Bools) -> Bools:
        """Return whether each model lacks a lower-order term that each term contains.

        Both `masks` and the result are (models, terms).
        """
        if self._contains is None:
            return np.zeros_like(masks)
        return (self._contains @ (~masks).T.astype(float)).T > 0

    def is_margin(self, masks: Bools) -> Bools:
        """Return whether each term is contained in a higher-order term of each model.

        Both `masks` and the result are (models, terms).
        """
        if self._contains is None:
            return np.zeros_like(masks)
        return (self._contains.T @ masks.T.astype(float)).T > 0
