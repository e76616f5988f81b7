"""What the event is, and the numbers of rows and events, in all and for each level."""

from dataclasses import dataclass

import numpy as np

from ...aliases import Bools, Floats
from ...analysis import Analysis
from ...design.coding import Level
from ...design.design import Design
from ...design.formula.terms import Term
from ...likelihood.cox.cox import Cox
from ...likelihood.glm.glm import Discrete, Glm
from ...likelihood.glm.outcomes import is_whole
from ...sources.base import Source
from ...sources.formula import FormulaSource
from ...sources.labelled import LabelledSource
from ...sources.likelihood.source import LikelihoodSource
from .names import Naming

_OF_COUNTS = ("odds ratio", "risk ratio", "rate ratio")


def design_of(source: Source) -> Design | None:
    """Return the variables behind a source's terms, or None if it has only estimates."""
    if isinstance(source, LabelledSource):
        return None if isinstance(source.design, str) else source.design.design
    return source.design if isinstance(source, FormulaSource) else None


def outcome_words(source: Source, naming: Naming) -> tuple[str, list[str]]:
    """Return the outcome's label, with any level that is the event; and its labelled categories."""
    name, design = source.response_name, design_of(source)
    if isinstance(source, LabelledSource):
        return naming.variable(name), [
            naming.level_of(name, str(k)) for k in source.estimates.outcomes
        ]
    levels = [
        naming.level_of(name, str(k)) for k in (design.response.levels if design else None) or ()
    ]
    # As in statsmodels, glm models the first level, and logit and probit the second.
    is_second = isinstance(source, LikelihoodSource) and isinstance(source.kind, Discrete)
    return naming.variable(name) + (f" = {levels[is_second]}" if levels else ""), []


@dataclass(frozen=True)
class Counts:
    """What each row of a design counts for.

    Attributes
    ----------
    unit
        What `sizes` counts: "rows", "trials", or the "observations" of ``freq_weights``.
    sizes, events : (rows,)
        `events` is None unless the outcome is yes/no, a count, or a time with a status.
    """

    design: Design
    unit: str
    sizes: Floats
    events: Floats | None

    @classmethod
    def of(cls, analysis: Analysis) -> "Counts | None":
        """Return the counts of a result; None unless it has just the rows that were used."""
        source, design = analysis.source, design_of(analysis.source)
        # A conditional model drops the sets that tell it nothing, and a GEE any rows of no weight.
        if design is None or not design.has_rows or design.nobs != analysis.naive.figures["nobs"]:
            return None
        sizes: Floats
        unit, sizes, events = "rows", np.ones(design.nobs), None
        likelihood = source.likelihood if isinstance(source, LikelihoodSource) else None
        if isinstance(likelihood, Cox):
            events = likelihood.status
        elif isinstance(likelihood, Glm):
            # Sampling weights are no counts, so they are left out.
            if "freq_weights" in design.extras and is_whole(likelihood.copies).all():
                unit, sizes = "observations", likelihood.copies
            y, is_binomial = likelihood.y, likelihood.outcome.highest == 1
            if is_binomial and not np.isin(likelihood.endog(), (0, 1)).all():
                unit, sizes = "trials", sizes * likelihood.trials
            elif not is_binomial and not is_whole(y).all():
                y = y * likelihood.trials  # A rate, with its denominator as var_weights.
            events = y * sizes if likelihood.outcome.is_discrete else None
        elif isinstance(source, LabelledSource) and not source.estimates.outcomes:
            has_events = analysis.naive.ratio in _OF_COUNTS and design.response.width == 1
            events = design.y if has_events else None
        if events is not None and not is_whole(events).all():
            unit, sizes, events = "rows", np.ones(design.nobs), None
        return cls(design, unit, sizes, events)

    def _where(self, rows: Bools | slice) -> tuple[float, float]:
        events = np.nan if self.events is None else round(self.events[rows].sum())
        return round(self.sizes[rows].sum()), events

    @property
    def totals(self) -> tuple[float, float]:
        """The size and the events of all the rows. The events are NaN if the model has none."""
        return self._where(slice(None))

    def is_indicator(self, term: Term) -> bool:
        """Whether a term is one numeric column of zeros and ones."""
        variable = self.design.variables.get(term[0]) if len(term) == 1 else None
        is_column = variable is not None and variable.levels is None and variable.width == 1
        return bool(variable and is_column and np.isin(variable.values, (0, 1)).all())

    def of_level(self, term: Term, level: Level, is_alone: bool) -> tuple[float, float]:
        """Return the size and the events of a level, or of the ones of a 0/1 column.

        Any other numeric term has the totals if its row `is_alone`, and otherwise NaN.
        """
        variable = self.design.variables.get(term[0]) if len(term) == 1 else None
        if variable is None:
            return self.totals if is_alone and len(term) == 1 else (np.nan, np.nan)
        if variable.levels is not None:
            dummies = {f"{term[0]}[{name}]": code for code, name in enumerate(variable.levels)}
            code = dummies.get(level.label) if level.code is None else level.code
            return (np.nan, np.nan) if code is None else self._where(variable.values == code)
        if self.is_indicator(term):
            return self._where(variable.values[:, 0] == 1)
        return self.totals if is_alone else (np.nan, np.nan)
