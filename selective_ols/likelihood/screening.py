"""The true fits of a screening: each term alone, beside the kept terms and its margins.

Inference needs the slope of each likelihood ratio in the response of the expansion, which is the
score of the selected model. Under a canonical link the ratio is a function of that score. Otherwise
it is not, and the slope is that of its regression on the score. The two differ when a strong term
is left out of the small models: in a Cox model, its absence can halve the slope of the others.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..aliases import Bools, Floats
from ..selection.gains import Gain, ScreenedFits
from .base import Likelihood
from .maximum import Fit
from .neighbours import BATCH_CELLS, Move, Neighbours

_NODES = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
"""Gauss's rule for an average over (0, 1)."""


@dataclass(frozen=True)
class SmallFits:
    """The fits of the two models of each test of a screening.

    Attributes
    ----------
    deviances : (tests, 2)
        The deviance without the term, and with it.
    starts, moves : (tests, rank)
        The smaller model's coefficients in the full model's basis, and their change when the term
        is added. A change is 0 where it is infinite.
    statistics : (tests,)
        The tests' statistics; None if they are the likelihood ratios.
    """

    deviances: Floats
    starts: Floats
    moves: Floats
    statistics: Floats | None

    def seen_from(
        self, likelihood: Likelihood, rows: Floats, predictor: Floats, columns: Floats
    ) -> ScreenedFits:
        """Return these fits with each test's slope, as seen from the selected model.

        The slope says how the likelihood ratio changes with the selected model's score. It is the
        change in coefficients when the term is added, corrected for a link that is not canonical.
        `rows`, (n, rank), is the full model's basis, and `predictor` the selected model's linear
        predictor. The slopes are given as coefficients of `columns`, the design's columns in that
        basis, (rank, columns).
        """
        values, axes = np.linalg.eigh(likelihood.information(predictor, rows))
        informed = values > 1e-9 * values.max(initial=0)
        whitener = axes[:, informed] / np.sqrt(values[informed])
        whitened = rows @ whitener
        moves, size = self.moves.copy(), max(BATCH_CELLS // len(rows), 1)
        for first in range(0, len(moves), size):
            tests = slice(first, first + size)
            starts, changes = self.starts[tests] @ rows.T, self.moves[tests] @ rows.T
            # Half of a likelihood ratio is the average score on the way between its two fits.
            on_the_way = np.array([starts + node * changes for node in _NODES])
            excess = likelihood.covariance_excess(predictor, whitened, on_the_way, changes)
            moves[tests] += excess @ whitener.T
        return ScreenedFits(self.deviances, _by_column(moves, columns), self.statistics).stretched()


def fit_each(
    likelihood: Likelihood,
    rows: Floats,
    gains: Sequence[Gain],
    fit: Callable[[Bools], Fit],
    test: Callable[[Bools, list[int], list[Move]], Floats] | None,
) -> SmallFits:
    """Fit the models without and with the term for each test of a univariable screening.

    `rows`, (n, rank), is the full model's basis. Each of `gains` gives a term, the model that it
    joins, and the directions that it adds. `fit` gives a model's maximum from its boolean array
    over terms. `test` gives the statistics of adding some terms to a model, and is None for
    likelihood ratios.
    """
    deviances, statistics = np.empty((len(gains), 2)), np.zeros(len(gains))
    starts, moves = np.zeros((2, len(gains), rows.shape[1]))
    by_base: dict[bytes, list[int]] = {}
    for i, gain in enumerate(gains):
        by_base.setdefault(gain.base.tobytes(), []).append(i)
    for members in by_base.values():
        base = fit(gains[members[0]].base)
        deviances[members], starts[members] = base.deviance, base.coefficients
        tested = [i for i in members if gains[i].df]
        if not tested:
            continue
        options = [Move(gains[i].axes, adds=True) for i in tested]
        deviances[tested, 1], found, _ = Neighbours(likelihood, rows, base, options).fit()
        if test is not None:
            statistics[tested] = test(
                gains[tested[0]].base, [gains[i].term for i in tested], options
            )
        flat = _count_flat(likelihood, rows, base.span, base.coefficients)
        for i, option, coefficients in zip(tested, options, found, strict=True):
            # An estimate on its way to infinity says nothing about the slope.
            if _count_flat(likelihood, rows, option.span(base.span), coefficients) <= flat:
                moves[i] = coefficients - base.coefficients
    return SmallFits(deviances, starts, moves, None if test is None else statistics)


def _count_flat(likelihood: Likelihood, rows: Floats, span: Floats, coefficients: Floats) -> int:
    """Return in how many directions the estimate of the model ``rows @ span`` is infinite.

    `rows` is the full model's basis, and `coefficients` are the model's estimates in that basis.
    """
    return likelihood.flat_directions(rows @ coefficients, rows @ span).shape[1]


def _by_column(moves: Floats, columns: Floats) -> Floats:
    """Return `moves`, changes of coefficients in a basis, as changes of those of `columns`.

    `moves` is (tests, rank), and `columns` is (rank, columns), the design's columns in that basis.
    The result is (tests, columns).
    """
    lengths = np.linalg.norm(columns, axis=0)
    lengths[lengths == 0] = 1
    return np.linalg.lstsq(columns / lengths, moves.T, rcond=1e-12)[0].T / lengths
