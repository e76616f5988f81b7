"""Checks and notes for the sources that can search by the true deviance or its approximation."""

import numpy as np

from ..aliases import Bools
from ..likelihood.refit import TrueSearch
from ..messages import listing
from ..reduced_problem.reduced import Terms
from ..reduced_problem.selected import Selection
from ..reduced_problem.selective_tests import WITHOUT_FULL_MODEL
from ..reduced_problem.specification import SearchSpec

TRUE_SCREENING = "Without refit=False, randomize or a best-subset stage, each term is fitted alone."
NO_FULL_MODEL = f"The full model does not converge, or fits perfectly. {WITHOUT_FULL_MODEL}"


def method_note(spec: SearchSpec) -> str:
    """Return the summary's note on the method, after a search on the true deviance."""
    search = "ranks models by their deviance, as R's step does"
    if spec.by_pvalue:
        search = "fits a model at each step"
    return (
        f"The search {search}. P-values and intervals come from a quadratic approximation at the "
        "selected model, and the guarantee holds in large samples."
    )


def read_refit(refit: object) -> bool | None:
    if not isinstance(refit, bool | np.bool_ | None):
        raise ValueError(f"refit must be True, False or None, not {refit!r}.")
    return None if refit is None else bool(refit)


def obstacle_to_refitting(spec: SearchSpec) -> str | None:
    """Return the option that forces the Wald approximation, as text; None if there is none."""
    if any(stage.direction == "exhaustive" for stage in spec.stages):
        return "direction='exhaustive'"
    return "randomize" if spec.randomize else None


def check_can_refit(refit: bool | None, spec: SearchSpec, obstacle: str | None) -> None:
    """Raise a ValueError if a search must fit each model, but has to use the Wald approximation.

    It must fit them if the user's `refit` is True, or if `spec` repeats another program's
    procedure. `obstacle` names an option that rules this out, as `obstacle_to_refitting` does.
    """
    if spec.has_procedure and (cause := "refit=False" if refit is False else obstacle):
        raise ValueError(
            f"A procedure fits a model at each step, so it cannot be combined with {cause}. "
            "Remove that, or describe the search with direction and criterion."
        )
    if refit and obstacle:
        raise ValueError(
            f"refit=True cannot be combined with {obstacle}, which needs the Wald "
            "approximation to the deviance. Leave refit out, or change the search."
        )


def check_agreement(found: TrueSearch | None, selection: Selection) -> None:
    """Raise a ValueError if a search and its least-squares approximation select different models.

    `found` is from the search that fitted each model, and `selection` from the approximation.
    Nothing is checked if `found` is None.
    """
    if found is not None and not np.array_equal(found.selected, selection.model.mask):
        raise ValueError(
            "The search and its approximation cannot agree: some columns are almost linear "
            "combinations of others, in the rows that carry information. Centre the variables "
            "in powers and products, or leave one of them out."
        )


def model_in_words(terms: Terms, mask: Bools | None) -> str:
    """Name a model of a search, to begin a sentence, such as "The full model".

    `mask` marks which of the `terms` the model has. None stands for all of them.
    """
    if mask is None or mask.all():
        return "The full model"
    return f"The model with {listing(terms.names_of(mask)) or 'no term'}, which the search needs,"
