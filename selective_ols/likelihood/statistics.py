"""The Wald, score and conditional tests of the moves from one fit.

A Wald test is made at the larger model's maximum, and a score test at the smaller one's. So the
Wald tests of removals and the score tests of entries need no other fit. SPSS's conditional test
of a removal is the likelihood ratio at the estimates that the Wald test predicts for the rest.

A score test uses the expected information. The "wald" test uses the information behind
statsmodels' standard errors; the "observed wald" and "expected wald" tests name their own.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..aliases import Bools, Floats
from ..progress import tick
from .base import Derivatives, Likelihood
from .maximum import Fit, fit_span
from .neighbours import Move, Neighbours
from .newton import maximise

_OVERLAP = 1e-6
_INSIDE = 1e-9
_NEAR = 1e-11
"""A fit this near its maximum, in squared standard errors, gives a test to five digits."""


@dataclass(frozen=True)
class Tested:
    """The tests of some entries or removals of terms.

    Attributes
    ----------
    statistics : (moves,)
        On the scale of χ²; NaN where a model could not be fitted.
    starts : (moves, rank)
        Coefficients from which to fit the model after each move, in the full model's basis.
    separated : (moves,)
        Whether the term has an infinite coefficient, which voids its test.
    """

    statistics: Floats
    starts: Floats
    separated: Bools


@dataclass(frozen=True)
class Tester:
    """Makes Wald, score and conditional tests for adding or dropping terms.

    `rows`, (n, rank), is the orthogonal basis of the full model to which all coefficients refer.

    Attributes
    ----------
    reports_observed
        Whether statsmodels' standard errors come from the observed information.
    dispersion
        Gives a fit's own dispersion over the likelihood's; None unless statsmodels estimates one
        for each fit.
    """

    likelihood: Likelihood
    rows: Floats
    reports_observed: bool = True
    dispersion: Callable[[Fit], float] | None = None

    def test(self, name: str, current: Fit, moves: Sequence[Move]) -> Tested:
        """Return the test `name` of each of `moves`, which all add to `current` or all take away.

        `name` is "score", "wald", "observed wald", "expected wald" or "conditional". A score test
        is made at the smaller model's maximum and the others at the larger one's, which is fitted
        if need be. A move whose model cannot be fitted has a statistic of NaN.
        """
        if moves[0].adds == (name == "score"):
            return self._at(name, self.rows, current, moves)
        starts = Neighbours(self.likelihood, self.rows, current, moves).fit().coefficients
        statistics, separated = np.full(len(moves), np.nan), np.zeros(len(moves), dtype=bool)
        for i, move in enumerate(moves):
            tick("testing model", i, len(moves))
            span = move.span(current.span)
            larger, columns = current.span, current.columns
            if move.adds:
                larger, columns = span, np.hstack([columns, self.rows @ move.directions])
            other = fit_span(self.likelihood, columns, larger.T @ span, starts[i] @ larger, _NEAR)
            if other.is_finished and not other.on_boundary:
                back = Move(larger.T @ move.directions, not move.adds)
                found = self._at(name, columns, other, [back])
                (statistics[i],), (separated[i],) = found.statistics, found.separated
        return Tested(statistics, starts, separated)

    def _at(self, name: str, rows: Floats, fit: Fit, moves: Sequence[Move]) -> Tested:
        """Return the tests that need only `fit`: score tests of entries, or others of removals.

        `name` is as in `test`. `rows` is the basis to which `fit` and `moves` refer.
        """
        observed = name == "observed wald" or name == "wald" and self.reports_observed
        statistics, starts = Neighbours(self.likelihood, rows, fit, moves, observed).predict()
        flat = fit.span[:, :0]
        if name != "score":
            flat = fit.span @ self.likelihood.flat_directions(fit.predictor, fit.columns)
        separated = np.array([np.linalg.norm(m.directions.T @ flat) > _OVERLAP for m in moves])
        if name == "conditional":
            deviances = self._conditional_deviances(rows, fit, moves, starts, flat)
            statistics = deviances - fit.deviance
        if self.dispersion is not None:
            statistics = statistics / self.dispersion(fit)
        return Tested(statistics, starts, separated)

    def _conditional_deviances(
        self, rows: Floats, fit: Fit, moves: Sequence[Move], estimates: Floats, flat: Floats
    ) -> Floats:
        """Return the deviance after each removal in `moves`, without refitting, for SPSS's test.

        It is taken at `estimates`, (moves, rank): the coefficients of the basis `rows` that one
        Newton step from `fit` predicts. `flat`, (rank, directions), holds any directions in which
        the estimate is infinite, where these show only how far the fit went. Their finite part is
        then found anew, and the likelihood is maximised along the infinite directions that remain.
        The deviance is NaN if that fails.
        """
        if not flat.size:
            with np.errstate(all="ignore"):
                return np.array(
                    [self.likelihood.evaluate((rows @ b)[None])[0][0] for b in estimates]
                )
        finite = linalg.null_space(flat.T @ fit.span)
        values, axes = np.linalg.eigh(finite.T @ fit.derivatives.information @ finite)
        root = (fit.span @ finite @ axes * np.sqrt(np.abs(values))).T
        deviances = []
        for move in moves:
            span = move.span(fit.span)
            axes, overlaps, _ = np.linalg.svd(span.T @ flat)
            count = np.count_nonzero(overlaps > 1 - _INSIDE)
            free, fixed = span @ axes[:, :count], span @ axes[:, count:]
            nearest = fixed @ np.linalg.lstsq(root @ fixed, root @ fit.coefficients, None)[0]
            found = maximise(_Beside(self.likelihood, rows @ nearest), rows @ free, np.zeros(count))
            deviances.append(found.derivatives.deviance if found.converged else np.nan)
        return np.array(deviances)


@dataclass(frozen=True)
class _Beside:
    """A likelihood whose predictor has a `fixed` part, in the form that `maximise` takes."""

    likelihood: Likelihood
    fixed: Floats
    is_canonical = True  # Only logistic and Cox models have the conditional test.
    has_deviance = True

    def start(self, columns: Floats) -> Floats:
        return np.zeros(columns.shape[1])

    def touches_boundary(self, columns: Floats, params: Floats) -> bool:
        return False

    def at(self, columns: Floats, params: Floats, observed: bool = False) -> Derivatives:
        whole = self.likelihood.at(np.column_stack([columns, self.fixed]), np.append(params, 1))
        return Derivatives(whole.deviance, whole.score[:-1], whole.information[:-1, :-1])
