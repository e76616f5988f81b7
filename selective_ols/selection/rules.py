"""Search rules: the moves from a model, and their weights.

Each rule is written once. A rule offers its menus in order; a model that
takes no move from any of them has reached the end of the stage.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from ..arrays import Bools, Floats, Ints
from .criteria import Penalised, Test
from .factorization import CHUNK_CELLS, Factorization
from .menus import ListMenu, Menu, ModelList, StepMenu, Weights
from .space import ModelSpace

SPARE_DF = 2
"""No move leaves fewer residual degrees of freedom."""

MAX_EXHAUSTIVE_TERMS = 18


class Rule(ABC):
    """One stage of a search."""

    adds = False
    drops = False
    max_steps: int | None = None

    def __init__(
        self,
        space: ModelSpace,
        criterion: Penalised | Test,
        keep: Bools,
        max_terms: int | None = None,
    ) -> None:
        self.space, self.criterion, self.keep = space, criterion, keep
        self.max_terms = space.size if max_terms is None else max_terms

    @abstractmethod
    def menus(self) -> list[Callable[[Bools], Menu]]:
        """The functions that give the menus of a batch of models."""

    def batch_size(self, masks: Bools) -> int:
        """How many of these models a menu should take at once."""
        return 1

    def chosen(self, masks: Bools) -> Ints:
        """The number of terms in each model that are there by choice."""
        return (masks & ~self.keep & ~self.space.intercept).sum(axis=-1)


class Stepwise(Rule):
    """Add or drop one term at a time."""

    def __init__(
        self,
        space: ModelSpace,
        criterion: Penalised | Test,
        keep: Bools,
        direction: str,
        max_steps: int | None,
        max_terms: int | None,
    ) -> None:
        super().__init__(space, criterion, keep, max_terms)
        self.adds, self.drops = direction != "backward", direction != "forward"
        self.max_steps = max_steps

    def menus(self) -> list[Callable[[Bools], Menu]]:
        if isinstance(self.criterion, Test) and self.adds and self.drops:
            return [lambda m: self._menu(m, False, True), lambda m: self._menu(m, True, False)]
        return [lambda masks: self._menu(masks, self.adds, self.drops)]

    def batch_size(self, masks: Bools) -> int:
        slots = (masks @ self.space.widths).max() + 1
        cells = slots * (len(self.space.live) if self.adds else 4 * slots)
        return max(3 * CHUNK_CELLS // int(cells + (self.space.widths**2).sum()), 1)

    def _menu(self, masks: Bools, adding: bool, dropping: bool) -> Menu:
        space, models = self.space, Factorization(self.space, masks)
        rank = (models.ranks + space.base_rank)[:, None]
        change = np.zeros((len(masks), space.size + 1), dtype=int)
        available = np.zeros(change.shape, dtype=bool)
        available[:, 0] = True
        blocked = np.zeros(len(masks), dtype=bool)
        if adding:
            change[:, 1:] = df = models.entries.df
            wanted = (df > 0) & ~space.lacks_margin(masks) & ~space.intercept
            wanted &= self.chosen(masks)[:, None] < self.max_terms
            available[:, 1:] = wanted & (space.nobs - rank - df >= SPARE_DF)
            blocked = (wanted & ~available[:, 1:]).any(axis=1)
        if dropping:
            change[:, 1:] -= models.removals.df
            available[:, 1:] |= masks & ~(self.keep | space.intercept) & ~space.is_margin(masks)

        base = np.full(change.shape, -1.0)
        if isinstance(self.criterion, Penalised):
            weight, offset = self._penalise(masks, rank + change, available, blocked)
        elif dropping and self.criterion.alpha_remove == 0:
            # No term can be significant, so the one with the smallest F must go.
            weight, offset = 1 / np.maximum(-change, 1), np.zeros(change.shape)
            base = -weight
            available[:, 0] = ~available[:, 1:].any(axis=1)
        else:
            larger = rank + np.maximum(change, 0)
            weight, offset = self.criterion.weigh(np.abs(change), larger, adding)
            weight[:, 0], offset[:, 0] = 1, 0

        # A term that adds no rank leaves without a comparison; as in R, the last one first.
        idle = available & (change == 0)
        idle[:, 0] = False
        forced = np.flatnonzero(idle.any(axis=1))
        available[forced] = False
        available[forced, space.size - idle[forced, ::-1].argmax(axis=1)] = True
        weights = Weights(available, weight, base, offset, rank + change)
        return StepMenu(models, adding, dropping, weights, blocked)

    def _penalise(
        self, masks: Bools, ranks: Ints, available: Bools, blocked: Bools
    ) -> tuple[Floats, Floats]:
        """Weigh the moves, and close those whose penalty is infinite."""
        assert isinstance(self.criterion, Penalised)
        chosen = np.repeat(self.chosen(masks)[:, None], ranks.shape[1], axis=1)
        chosen[:, 1:] += np.where(masks, -1, 1)
        penalty = self.criterion.penalty(ranks, chosen)
        finite = np.isfinite(penalty)
        if not finite.all():
            blocked |= (available & ~finite).any(axis=1)
            available &= finite
            available[:, 0] |= ~available.any(axis=1)
            penalty = np.where(finite, penalty, 0.0)
        return self.criterion.weigh(penalty - penalty[:, :1])


class _Jump(Rule):
    """Pick the best of a list of models, in one move."""

    drops = True
    max_steps = 1
    _spare_df = SPARE_DF
    _last: tuple[bytes, Menu] | None = None

    @abstractmethod
    def _targets(self, enclosing: Bools) -> Bools:
        """The models to choose from; ties go to the first."""

    def menus(self) -> list[Callable[[Bools], Menu]]:
        return [self._menu]

    def _menu(self, masks: Bools) -> Menu:
        last = self._last
        if last is None or last[0] != masks.tobytes():
            models = ModelList(self.space, masks[0], self._targets(masks[0]))
            last = self._last = masks.tobytes(), ListMenu(models, *self._weigh(models))
        return last[1]

    def _weigh(self, models: ModelList) -> tuple[Weights, bool]:
        ranks = models.ranks
        available = self.space.nobs - ranks >= self._spare_df
        if isinstance(self.criterion, Penalised):
            penalty = self.criterion.penalty(ranks, self.chosen(models.targets))
            available &= np.isfinite(penalty)
            lowest = penalty[available].min(initial=np.inf)
            weight, offset = self.criterion.weigh(np.where(available, penalty - lowest, 0.0))
        else:
            self._check_nested(models)
            larger = ranks == ranks.max()
            weight, offset = self.criterion.weigh(ranks - ranks.min(), ranks, True)
            weight, offset = np.where(larger, weight, 1.0), np.where(larger, offset, 0.0)
        if not available.any():
            raise ValueError(
                f"With {self.space.nobs} rows, no model leaves enough residual degrees of freedom. "
                "Use smaller models or more rows."
            )
        base = np.full(len(ranks), -1.0)
        weights = Weights(available[None], weight[None], base[None], offset[None], ranks[None])
        return weights, not available.all()

    def _check_nested(self, models: ModelList) -> None:
        together = self.space.base_rank + self.space.basis(models.enclosing).shape[1]
        if models.ranks.max() < together:
            raise ValueError(
                f"criterion={self.criterion.name!r} needs nested models, but these two are not "
                "nested: each fits something that the other cannot. Use 'aic' or 'bic'."
            )
        if models.ranks.min() == together:
            raise ValueError(
                "The two models span the same space, so neither is strictly nested in the other "
                "and there is nothing to test. Add a term to one of them."
            )


def check_exhaustive(free_terms: int, max_terms: int | None = None) -> None:
    if free_terms > MAX_EXHAUSTIVE_TERMS:
        raise ValueError(
            f"direction='exhaustive' is limited to {MAX_EXHAUSTIVE_TERMS} free terms, and this "
            f"search has {free_terms}. Put some in keep=, or use direction='both'."
        )


class Exhaustive(_Jump):
    """Pick the best subset of the current model's terms."""

    def _targets(self, enclosing: Bools) -> Bools:
        free = np.flatnonzero(enclosing & ~self.keep & ~self.space.intercept)
        check_exhaustive(len(free))
        # Counting down puts earlier terms first; the sort then puts fewer terms first.
        codes = np.arange(2 ** len(free))[::-1]
        targets = np.tile(enclosing, (len(codes), 1))
        for bit, term in enumerate(free[::-1]):
            targets[:, term] = (codes >> bit) & 1
        lacking = self.space.lacks_margin(targets | ~enclosing)
        targets = targets[~(targets & lacking).any(axis=1)]
        return targets[np.argsort(targets.sum(axis=1), kind="stable")]


class Comparison(_Jump):
    """Pick the best of the models that the user listed."""

    _spare_df = 1

    def __init__(
        self, space: ModelSpace, criterion: Penalised | Test, keep: Bools, models: Bools
    ) -> None:
        super().__init__(space, criterion, keep)
        self.models = models

    def _targets(self, enclosing: Bools) -> Bools:
        return self.models
