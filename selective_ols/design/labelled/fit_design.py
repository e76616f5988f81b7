"""The variables behind the columns of a user's fit, so that new rows can be coded as it did."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..coding import Coding, Level
from ..design import FROM_ARRAYS, Design


@dataclass(frozen=True)
class FitDesign:
    """The variables and terms behind the columns of a user's fit, for coding new rows as it did.

    In every smaller model, each term keeps the columns that it has in that fit.
    """

    design: Design

    def coding(self, labels: list[str]) -> tuple[Coding, list[int]]:
        """Return the `Coding` of the terms that have any of the fit's columns `labels`.

        It describes all the columns of those terms. Also return the position among them of each
        label.
        """
        whole, wanted, every = self._whole, set(labels), self.labels()
        parts = zip(whole.terms, whole.slices.values(), strict=True)
        terms = [term for term, part in parts if wanted.intersection(every[part])]
        coding = Coding(replace(self.design, coded_beside=self.design.terms), terms)
        position_of = {label: i for i, label in enumerate(self.labels(coding))}
        return coding, [position_of[label] for label in labels]

    def labels(self, coding: Coding | None = None) -> list[str]:
        """Return the label that the user's fit has for each column of the model `coding`.

        By default that is the model with all terms.
        """
        of_arrays = dict(self.design.fit_columns.get(FROM_ARRAYS, ()))
        return [str(of_arrays.get(name, name)) for name in (coding or self._whole).names]

    @cached_property
    def _whole(self) -> Coding:
        return Coding(self.design, self.design.terms)

    def spans_constant(self, labels: list[str]) -> bool:
        """Return whether the columns `labels` add up to a constant, as a full set of dummies do."""
        coding, positions = self.coding(labels)
        matrix = coding.matrix()[:, positions]
        matrix = matrix / np.abs(matrix).max(axis=0, initial=1e-300)
        return np.allclose(matrix @ np.linalg.lstsq(matrix, np.ones(len(matrix)), None)[0], 1, 1e-9)

    def levels(self, labels: list[str]) -> list[list[Level]]:
        """Return the rows that each term has in a table of coefficients, as `Coding.levels` does.

        `labels` are the fit's labels for all the columns of a model, and each `Level.column` is a
        position in them. There is a list for each term, in the order of `Coding.terms`.
        """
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
