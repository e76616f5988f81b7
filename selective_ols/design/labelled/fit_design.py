"""The variables behind the columns of a user's fit, so that new rows can be coded as it did."""

from dataclasses import dataclass, replace
from functools import cached_property

from ..coding import Coding, Level
from ..design import FROM_ARRAYS, Design


@dataclass(frozen=True)
class FitDesign:
    """The `design` of a fit. Each term keeps the columns that it has there, in every model."""

    design: Design

    def coding(self, labels: list[str]) -> tuple[Coding, list[int]]:
        """Return the coding of the terms that have the columns `labels`, and their places in it."""
        whole, wanted, every = self._whole, set(labels), self.labels()
        parts = zip(whole.terms, whole.slices.values(), strict=True)
        terms = [term for term, part in parts if wanted.intersection(every[part])]
        coding = Coding(replace(self.design, coded_beside=self.design.terms), terms)
        position_of = {label: i for i, label in enumerate(self.labels(coding))}
        return coding, [position_of[label] for label in labels]

    def labels(self, coding: Coding | None = None) -> list[str]:
        """Return the fit's labels for the columns of a `coding`, by default that of all terms."""
        of_arrays = dict(self.design.fit_columns.get(FROM_ARRAYS, ()))
        return [str(of_arrays.get(name, name)) for name in (coding or self._whole).names]

    @cached_property
    def _whole(self) -> Coding:
        return Coding(self.design, self.design.terms)

    def levels(self, labels: list[str]) -> list[list[Level]]:
        """Return each term's rows in a table, for the model with these columns in this order."""
        coding, positions = self.coding(labels)
        place = {position: i for i, position in enumerate(positions)}

        def moved(level: Level) -> Level:
            if level.column is None:
                return level
            column = place[level.column]
            label = labels[column] if level.code is None else level.label
            return level._replace(label=label, column=column)

        return [list(map(moved, levels)) for levels in coding.levels().values()]

    def without_rows(self) -> "FitDesign":
        return FitDesign(self.design.without_rows())
