"""A search on the true deviance, or on the tests of each fit, by the engine's own rules.

The engine searches the design with a response of zeros, so that every RSS is 0. The shifts
that it asks for are then the whole cost of an option, and `Refitter` finds them by fitting.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..aliases import Bools, Floats, Ints
from ..messages import warn
from ..selection.gains import Gain
from ..selection.lines import Lines
from ..selection.menus import Weights
from ..selection.moves import FactoredMoves, Moves
from ..selection.search import Round, Search, SearchPlan, run
from ..selection.shifts import ByModel, Deviances, Shifts
from ..selection.space import ModelSpace
from . import screening
from .base import Likelihood
from .maximum import Fit, fit_span
from .neighbours import Guide, Move, Neighbours
from .statistics import Tester

_AT_LEAST = 1e-6


class NoMaximum(Exception):
    """The search needs a model whose likelihood has no maximum that can be used.

    `mask` is that model, as a boolean for each term, or None for the full model. `on_boundary` says
    that its maximum lies where a mean reaches the end of its range.
    """

    def __init__(self, mask: Bools | None = None, on_boundary: bool = False) -> None:
        self.mask, self.on_boundary = mask, on_boundary


@dataclass(frozen=True)
class TrueSearch:
    """The outcome of a search that maximises the likelihood of each model it compares.

    Attributes
    ----------
    selected
        The selected model, as a boolean for each term.
    fit
        The maximum of that model.
    deviances
        The deviances and test statistics of the models that were compared.
    refused
        The positions of the terms that were not added, because the fit would have become perfect.
    separated
        The positions of the terms that had an infinite coefficient in a Wald or conditional test.
    """

    selected: Bools
    fit: Fit
    deviances: Deviances
    refused: list[int]
    separated: list[int]


def search(refitter: "Refitter", columns: Floats, plan: SearchPlan) -> TrueSearch:
    """Run the search `plan` by refitting, and return the selected model and the deviances seen.

    `columns`, (rank, design's columns), holds the design's columns in the basis ``refitter.rows``.
    Only a screening uses them. Raise `NoMaximum` if a model that is needed cannot be fitted.
    """
    found, fit = refitter.run(plan)
    toggled = refitter.toggles(found.selected) if refitter.compared_deviances else {}
    refitter.record_moves(found.rounds)
    size = plan.space.size
    listed = np.array(refitter.listed_masks, dtype=bool).reshape(-1, size)
    screened = None
    if refitter.screened is not None:
        screened = refitter.screened.seen_from(
            refitter.likelihood, refitter.rows, fit.predictor, columns
        )
    seen = _by_model(refitter.seen, size)
    statistics = {name: _by_model(rows, size) for name, rows in refitter.statistics.items()}
    dispersions = _by_model(refitter.dispersions, size, 1) if refitter.dispersions else None
    deviances = Deviances(
        seen, _by_model(toggled, size), listed, refitter.listed, screened, statistics, dispersions
    )
    return TrueSearch(found.selected, fit, deviances, refitter.refused, refitter.separated)


def _by_model(by_mask: dict[bytes, Floats], size: int, columns: int | None = None) -> ByModel:
    """Return `by_mask` as a table with a row of values for each model.

    A key is the bytes of a boolean array over `size` terms. A row has `columns` values, or by
    default size + 1: one for the model itself, and one for adding or dropping each term.
    """
    masks = np.frombuffer(b"".join(by_mask), dtype=bool).reshape(-1, size).copy()
    return ByModel(masks, np.array(list(by_mask.values())).reshape(-1, columns or size + 1))


class Refitter(Shifts):
    """Fits the models that a search compares at each step, and remembers their deviances.

    `tester` makes any Wald, score or conditional tests, and holds the full model's basis. `space`
    has the terms in that basis. With `is_wide`, the design has as many columns as rows, so that any
    data can be fitted. The first `thresholds` coefficients, an ordinal model's cut points, belong
    to no term and are fitted in every model.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        tester: Tester,
        space: ModelSpace,
        is_wide: bool,
        thresholds: int = 0,
    ) -> None:
        self.likelihood, self._tester, self.rows = likelihood, tester, tester.rows
        self._space, self._is_wide = space, is_wide
        self._thresholds = np.eye(self.rows.shape[1], thresholds)
        self.seen: dict[bytes, Floats] = {}
        self.statistics: dict[str, dict[bytes, Floats]] = {}
        self.dispersions: dict[bytes, Floats] = {}
        self.compared_deviances = False
        self.listed_masks: list[Bools] = []
        self.listed: Floats = np.empty(0)
        self.screened: screening.SmallFits | None = None
        self.refused: list[int] = []
        self.separated: list[int] = []
        self._known: dict[bytes, Floats] = {}
        self._guides: dict[int, Guide] = {}
        self._fitted: dict[bytes, float] = {}
        self._starts: dict[bytes, Floats] = {}
        self._last: tuple[bytes, Fit] | None = None

    def run(self, plan: SearchPlan) -> tuple[Search, Fit]:
        """Run the search `plan` by refitting; return its record and the selected model's fit."""
        found = run(plan.with_shifts(self), np.zeros(self.rows.shape[1]), rss_floor=-np.inf)
        if self.screened is not None:
            self._check_passed(found.rounds, plan.start)
        return found, self.fit(found.selected)

    def fit(self, mask: Bools) -> Fit:
        """Return the maximum of the model whose terms are marked in `mask`.

        Raise `NoMaximum` if it is not found or lies on a boundary, since tests cannot then use it.
        """
        fit = self._attempt(mask)
        if fit.on_boundary or not fit.is_finished:
            raise NoMaximum(mask, fit.on_boundary)
        return fit

    def _attempt(self, mask: Bools) -> Fit:
        """Return the fit of the terms marked in `mask`, converged or not. The latest is cached."""
        key = mask.tobytes()
        if self._last is None or self._last[0] != key:
            span = np.hstack([self._thresholds, self._space.whole_basis(mask)])
            fit = fit_span(self.likelihood, self.rows, span, self._starts.get(key))
            self._last = key, fit
            self._fitted[key] = fit.deviance
        return self._last[1]

    def _deviance(self, mask: Bools) -> float:
        """Return the deviance of the terms marked in `mask`, even at a maximum on a boundary.

        That is enough to rank a model. Raise `NoMaximum` if no maximum is found.
        """
        fit = self._attempt(mask)
        if not fit.is_finished:
            raise NoMaximum(mask)
        return fit.deviance

    def _require_finished(self, mask: Bools, terms: list[int], values: Floats) -> None:
        """Raise `NoMaximum` if any of `values` is NaN, which stands for a fit that failed.

        They are the deviances or statistics of adding each of `terms` to the model `mask`, or of
        dropping it.
        """
        for term in np.compress(np.isnan(values), terms).tolist():
            model = _toggled(mask, term)
            raise NoMaximum(model, self._attempt(model).on_boundary)

    def _is_perfect(self, deviance: float) -> bool:
        return self.likelihood.is_perfect(deviance, self._is_wide)

    def dispersion_of(self, mask: Bools) -> float:
        if self._tester.dispersion is None:
            return 1.0
        dispersion = self._tester.dispersion(self.fit(mask))
        self.dispersions[mask.tobytes()] = np.array([dispersion])
        return dispersion

    def of_list(self, targets: Bools) -> Floats:
        self.listed_masks = list(targets)
        self.compared_deviances = len(targets) > 1
        self.listed = np.array([self._deviance(mask) for mask in targets])
        return self.listed - self.listed.min()

    def of_screen(self, gains: list[Gain], statistic: str | None) -> list[Gain]:
        if self.screened is None:
            test = None if statistic is None else partial(self._test, statistic)
            self.screened = screening.fit_each(self.likelihood, self.rows, gains, self.fit, test)
        deviances, values = self.screened.deviances, self.screened.statistics
        for gain, larger in zip(gains, deviances[:, 1:], strict=True):
            self._require_finished(gain.base, [gain.term], larger)
        if values is None:
            values = deviances[:, 0] - deviances[:, 1]
        zeros = np.zeros(self.rows.shape[1])
        return [gain.matched(v, v, zeros, zeros) for gain, v in zip(gains, values, strict=True)]

    def _check_passed(self, rounds: list[Round], start: Bools) -> None:
        """Raise ValueError if the terms that pass a screening fit the outcome perfectly.

        `rounds` are the recorded steps of the search, and `start` marks the terms of its first
        model.
        """
        passed = [r.outcome(1) for r in rounds if r.term is not None and r.winner]
        fit = self.fit(np.logical_or.reduce([start, *passed]))
        if passed and self._is_perfect(fit.deviance):
            raise ValueError(
                "The terms that pass the screening fit the outcome perfectly, so there is nothing "
                "to infer from. Leave out any term that gives the outcome away, or lower "
                "alpha_enter."
            )

    def of_moves(self, moves: Moves, weights: Weights, statistic: str | None) -> Weights:
        (mask,), (wanted,) = moves.masks, weights.available[:, 1:]
        if not (self.seen or self.statistics) and (mask & wanted).any():
            self._check_start(mask, statistic)
        dispersion = None
        if statistic is None:
            seen, values = self.seen, self._deviances(moves, wanted)
            self.compared_deviances |= weights.available.sum() > 1
        else:
            seen = self.statistics.setdefault(statistic, {})
            values = self._statistics(moves, wanted, statistic)
            if self._tester.dispersion is not None:
                dispersion = np.array([self.dispersion_of(mask)])
                values *= dispersion
        values = np.where(np.append(True, wanted), values, np.nan)
        rss, changes = np.zeros((3, 1)), np.zeros((3, 1, len(values)))
        term = weights.shifted(_shifts(values), dispersion).winner(rss, changes) - 1
        if term >= 0 and not mask[term] and self._becomes_perfect(mask, term, statistic):
            self.refused.append(term)
            values[1:][wanted & ~mask] = np.inf
        elif term >= 0:
            tied = self._tied_at_infinity(moves, weights, values[1:] - values[0], term)
            values[1 + tied] = np.inf
        row = seen.setdefault(mask.tobytes(), values)
        np.copyto(row, values, where=np.isnan(row))
        return weights.shifted(_shifts(row), dispersion)

    def _tied_at_infinity(self, moves: Moves, weights: Weights, changes: Floats, term: int) -> Ints:
        """Return the positions of terms to rule out, as infinite estimates that tie with `term`.

        `term` is the best move from the one model of `moves`, and `changes` holds each term's
        change in deviance or signed statistic. If `term` is itself infinite, the first such term in
        the formula is spared. The others have lowered the deviance all that they can, so they lose
        for outcomes nearby too. Kept as rivals, they would put every estimate at the end of the
        range in which the same model is selected.
        """
        (mask,), (ranks,) = moves.masks, weights.ranks[:, 1:]
        is_tied = np.abs(changes - changes[term]) < _AT_LEAST
        if weights.ranking is None or abs(changes[term]) > _AT_LEAST:  # Else all p-values are 1.
            is_tied &= ranks == ranks[term]
        tied = np.flatnonzero(is_tied & (mask == mask[term]))
        if len(tied) < 2 or not (options := _options(moves, tied)):
            return tied[:0]
        tested = self._tester.test("wald", self.fit(mask), list(options.values()))
        infinite = np.compress(tested.separated, list(options))
        # Formula order decides among them, and not how far Newton's method happened to go.
        return infinite[1:] if term in infinite else infinite

    def _check_start(self, mask: Bools, statistic: str | None) -> None:
        """Warn if the first model fits perfectly, or refuse it if a `statistic` ranks the terms.

        A long backward search would show this only at its end.
        """
        fit = self.fit(mask)
        if not self._is_perfect(fit.deviance):
            return
        fault = "The first model fits the outcome perfectly, which is complete separation"
        remedy = "Search forward, or start from fewer terms."
        if statistic is not None:
            raise ValueError(f"{fault}, so the tests of its terms mean nothing. {remedy}")
        warn(
            f"{fault}. A search from there is slow, and will probably end in a perfect fit that "
            f"has no p-values or intervals. {remedy}"
        )

    def _becomes_perfect(self, mask: Bools, term: int, statistic: str | None) -> bool:
        """Return whether adding `term` to the model `mask` turns its fit into a perfect one."""
        if statistic is None:
            deviance = self._known[mask.tobytes()][1 + term]
        else:
            deviance = self._deviance(_toggled(mask, term))
        return self._is_perfect(deviance) and not self._is_perfect(self.fit(mask).deviance)

    def _deviances(self, moves: Moves, wanted: Bools) -> Floats:
        """Return the deviance of the one model of `moves`, then with each term added or dropped.

        The result is (1 + terms,). An entry is NaN if its term is not marked in `wanted` and has
        not been fitted before.
        """
        (mask,) = moves.masks
        current = self.fit(mask)
        known = self._known.setdefault(mask.tobytes(), np.full(len(mask) + 1, np.nan))
        known[0] = current.deviance
        unknown = np.flatnonzero(wanted & np.isnan(known[1:]))
        known[1 + unknown] = current.deviance
        if options := _options(moves, unknown):
            terms = list(options)
            guides = {i: self._guides[term] for i, term in enumerate(terms) if term in self._guides}
            neighbours = Neighbours(self.likelihood, self.rows, current, list(options.values()))
            deviances, coefficients, guides = neighbours.fit(guides)
            self._require_finished(mask, terms, deviances)
            self._guides = {terms[i]: guide for i, guide in guides.items()}
            # How near Newton's method gets to a perfect fit is no reason to prefer a model.
            least = self.likelihood.least_deviance
            known[1:][terms] = np.where(deviances < least + _AT_LEAST, least, deviances)
            self._start_from(mask, terms, coefficients)
        return known

    def _statistics(self, moves: Moves, wanted: Bools, name: str) -> Floats:
        """Return the signed statistic of the test `name` for each move, (1 + terms,).

        The first entry, for keeping the one model of `moves`, is 0. Then comes the statistic for
        dropping each term, or minus that for adding it, and 0 if it is not marked in `wanted`.
        """
        (mask,) = moves.masks
        values = np.zeros(len(mask) + 1)
        if options := _options(moves, np.flatnonzero(wanted)):
            terms = list(options)
            found = self._test(name, mask, terms, list(options.values()))
            values[1:][terms] = np.where(mask[terms] | np.isinf(found), found, -found)
        return values

    def _test(self, name: str, mask: Bools, terms: list[int], options: list[Move]) -> Floats:
        """Return the statistic of the test `name` for adding or dropping each of `terms`.

        `mask` marks the current model's terms, and `options` has the move for each of `terms`.
        Those with an infinite coefficient are appended to `separated`.
        """
        tested = self._tester.test(name, self.fit(mask), options)
        self._start_from(mask, terms, tested.starts)
        self._require_finished(mask, terms, tested.statistics)
        self.separated += np.compress(tested.separated, terms).tolist()
        return tested.statistics

    def _start_from(self, mask: Bools, terms: list[int], coefficients: Floats) -> None:
        """Keep a row of `coefficients` as the start for adding or dropping each of `terms`.

        `mask` marks the terms of the model from which these moves are made.
        """
        keys = [_toggled(mask, term).tobytes() for term in terms]
        self._starts.update(zip(keys, coefficients, strict=True))

    def record_moves(self, rounds: list[Round]) -> None:
        """Store in `seen` any missing deviances before and after each entry or removal made.

        `rounds` are the recorded steps of the search. A step that was chosen by a Wald or score
        test has computed no deviances, but they are shown with it.
        """
        for round_ in rounds:
            if round_.moved and round_.targets is None:
                unknown = np.full(self._space.size + 1, np.nan)
                row = self.seen.setdefault(round_.mask.tobytes(), unknown)
                for option in (0, round_.winner):
                    mask = round_.outcome(option)
                    if np.isnan(row[option]):
                        row[option] = self._fitted.get(mask.tobytes()) or self.fit(mask).deviance

    def toggles(self, selected: Bools) -> dict[bytes, Floats]:
        """Return the deviances of the `selected` model with each term added or dropped.

        A key is the bytes of a model's boolean array over terms. Its row has that model's deviance,
        and then one for each term, or NaN. A term that a selected interaction contains is dropped
        from a smaller model, without the interactions, which has a row of its own.
        """
        space, found = self._space, {}
        free = ~(space.fixed | space.intercept)
        mask, waiting = selected, free & (selected | ~space.lacks_margin(selected[None])[0])
        while waiting.any():
            is_margin = space.is_margin(mask[None])[0]
            ready = waiting & ~(mask & is_margin)
            if ready.any():
                moves = FactoredMoves(space, mask[None], True, True)
                deviances = self._deviances(moves, ready)
                found[mask.tobytes()] = np.where(np.append(True, ready), deviances, np.nan)
            interactions = mask & free & ~is_margin & np.array([bool(m) for m in space.margins])
            if not interactions.any():
                break
            mask, waiting = mask & ~interactions, waiting & ~ready
        return found


def _shifts(values: Floats) -> Floats:
    """Return `values` less their first, as one row, (1, len(values)), with 0 for NaN.

    The first is the deviance or statistic of keeping the model, and the rest are those of its
    moves.
    """
    return np.where(np.isnan(values), 0.0, values - values[0])[None]


def _options(moves: Moves, terms: Ints) -> dict[int, Move]:
    """Return the `Move` that adds or drops each of `terms`, by the term's position.

    The moves are from the one model of `moves`. A term that would not change its rank is left out.
    """
    directions = _directions(moves, terms) if len(terms) else []
    return {
        term: Move(found, adds=not moves.masks[0, term])
        for term, found in zip(terms.tolist(), directions, strict=True)
        if found.shape[1]
    }


def _toggled(mask: Bools, term: int) -> Bools:
    result = mask.copy()
    result[term] = not mask[term]
    return result


def _directions(moves: Moves, terms: Ints) -> list[Floats]:
    """Return, for each of `terms`, orthonormal columns that span what its move adds or removes.

    The moves are from the one model of `moves`. Each array is (rank, df), in the full model's
    basis, and has no columns if the term is aliased.
    """
    space = moves.space
    size = len(space.blocks)
    axes = Lines(np.zeros(size), space.adjust(np.eye(size)))
    components = moves.measure(axes, np.zeros(size, dtype=int), np.arange(size))[2]
    found = []
    for term in terms.tolist():
        own = components[:, space.columns(term)]
        if own.shape[1] == 1:
            length = np.linalg.norm(own)
            found.append(own / length if length > 0.5 else own[:, :0])
        else:
            left, lengths, _ = np.linalg.svd(own, full_matrices=False)
            found.append(left[:, lengths > 0.5])
    return found
