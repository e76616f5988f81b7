"""Rules that pick a whole model in one move: best subset, and models listed by the user."""

from abc import abstractmethod
from functools import partial
from math import comb

import numpy as np

from ..aliases import Bools, Ints
from .criteria import Penalised, Test
from .menus import ListMenu, Menu, ModelList, Weights
from .rules import SPARE_DF, Offer, Rule
from .space import ModelSpace
from .subsets import SubsetOrder, SubsetTree, all_subsets

MAX_EXHAUSTIVE_TERMS = 40
MAX_CAPPED_TERMS = 500
ALWAYS_LISTED = 2**11
"""Up to this many subsets are quicker to list than to search by branch and bound."""

_MOST_LISTED = 2**18


class _Jump(Rule):
    """Pick the best of a list of models, in one move."""

    drops = True
    max_steps = 1
    _spare_df = SPARE_DF
    _last: tuple[bytes, Menu | SubsetTree] | None = None

    @abstractmethod
    def _options(self, enclosing: Bools) -> Menu | SubsetTree:
        """Return the models to choose from, within the terms `enclosing`. Ties go to the first."""

    def menus(self) -> list[Offer]:
        return [self._offer]

    def _offer(self, masks: Bools) -> Menu | SubsetTree:
        """Return the options of the one model in `masks`. The latest answer is cached."""
        key = masks.tobytes()
        last = self._last
        if last is None or last[0] != key:
            last = key, self._options(masks[0])
            self._last = last
        return last[1]

    def _list(self, enclosing: Bools, targets: Bools, lowest: float | None = None) -> Menu:
        """Return a menu that chooses among the models `targets`, all within the model `enclosing`.

        `targets` is (models, terms). Costs are relative to a model whose penalty is `lowest`, by
        default the least among the open models.
        """
        models = ModelList(self.space, enclosing, targets)
        return ListMenu(models, *self._weigh(models, lowest))

    def _weigh(self, models: ModelList, lowest: float | None) -> tuple[Weights, bool]:
        """Return the weights of `models`, and whether any is closed for want of residual df.

        A model whose penalty is `lowest` has weight 1, and None stands for the least among the open
        models. Raises ValueError if none is open, or if a test's models are not strictly nested.
        """
        ranks = models.ranks
        available = self.space.nobs - ranks >= self._spare_df
        if isinstance(self.criterion, Penalised):
            penalty = self.criterion.penalty(ranks, self.chosen(models.targets))
            available &= np.isfinite(penalty)
            lowest = penalty[available].min(initial=np.inf) if lowest is None else lowest
            weight, offset = self.criterion.weigh(np.where(available, penalty - lowest, 0.0))
        else:
            self._check_nested(models)
            larger = ranks == ranks.max()
            weight, offset = self.criterion.weigh(ranks - ranks.min(), ranks, True)
            weight = np.where(larger, weight, 1.0)
            offset = np.where(larger, offset, 0.0)
        if not available.any():
            raise ValueError(
                f"With {self.space.nobs} rows, no model leaves enough residual degrees of freedom. "
                "Use smaller models or more rows."
            )
        if self.shifts is not None:
            offset = offset + weight * self.shifts.of_list(models.targets)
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


def check_exhaustive(free_terms: int, max_terms: int | None) -> int:
    """Return the number of subsets of up to `max_terms` out of `free_terms` terms.

    The count ignores marginality. Raises ValueError if it is too large for a best-subset search.
    """
    most = free_terms if max_terms is None else min(max_terms, free_terms)
    count = sum(comb(free_terms, size) for size in range(most + 1))
    too_wide_for_tree = free_terms > MAX_CAPPED_TERMS
    if count > 2**MAX_EXHAUSTIVE_TERMS or (too_wide_for_tree and count > _MOST_LISTED):
        raise ValueError(
            f"direction='exhaustive' is limited to {MAX_EXHAUSTIVE_TERMS} free terms, and this "
            f"search has {free_terms}. With max_terms it takes up to {MAX_CAPPED_TERMS}, and as "
            f"many subsets as {MAX_EXHAUSTIVE_TERMS} terms have. Lower max_terms, put some terms "
            "in keep=, or use direction='both'."
        )
    return count


class Exhaustive(_Jump):
    """Pick the best subset of the current model's terms."""

    def _options(self, enclosing: Bools) -> Menu | SubsetTree:
        space = self.space
        base = enclosing & (self.keep | self.space.intercept)
        free = np.flatnonzero(enclosing & ~base)
        count = check_exhaustive(len(free), self.max_terms)
        if count > ALWAYS_LISTED and self._all_admissible(base, free, enclosing):
            return self.tree(enclosing)
        if count > _MOST_LISTED:
            raise ValueError(
                f"With {space.nobs} rows, the largest subsets of these {len(free)} terms leave no "
                "residual degrees of freedom. Set max_terms low enough that they all do."
            )
        targets = all_subsets(base, free, self.max_terms)
        lacking = space.lacks_margin(targets | ~enclosing)
        breaks_marginality = (targets & lacking).any(axis=1)
        return self._list(enclosing, targets[~breaks_marginality])

    def tree(self, enclosing: Bools) -> SubsetTree:
        """Return the subsets of the model `enclosing` as a tree, which does not list them."""
        assert isinstance(self.criterion, Penalised)
        base = enclosing & (self.keep | self.space.intercept)
        free = np.flatnonzero(enclosing & ~base)
        subsets = SubsetOrder(base, free, self.space.margins, self.max_terms)
        return SubsetTree(self.space, self.criterion, subsets, partial(self._list, enclosing))

    def _all_admissible(self, base: Bools, free: Ints, enclosing: Bools) -> bool:
        """Return whether marginality among the `free` terms alone says which subsets are allowed.

        A subset is the model `base` plus some free terms, within the model `enclosing`. The largest
        must leave enough residual df, and no term of `base` may contain a free one.
        """
        space = self.space
        widest = np.sort(space.widths[free])[::-1][: self.max_terms].sum()
        rank = min(space.basis(base).shape[1] + widest, space.basis(enclosing).shape[1])
        spare = SPARE_DF + 1 if self.criterion.name == "aicc" else SPARE_DF
        not_free = base | ~enclosing
        has_free_margin = space.lacks_margin(not_free[None])[0]
        needs_free_margin = (base & has_free_margin).any()
        return space.nobs - space.base_rank - rank >= spare and not needs_free_margin


class Comparison(_Jump):
    """Pick the best of the user's `models`, which is (models, terms) and marks each one's terms."""

    _spare_df = 1

    def __init__(
        self, space: ModelSpace, criterion: Penalised | Test, keep: Bools, models: Bools
    ) -> None:
        super().__init__(space, criterion, keep)
        self.models = models

    def _options(self, enclosing: Bools) -> Menu:
        return self._list(enclosing, self.models)
