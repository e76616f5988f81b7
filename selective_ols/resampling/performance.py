"""How well a linear predictor fits some rows, by the measures that suit each kind of model.

A predictor has a value for each row, and leaves out any offset. The calibration intercept and
slope are those of the same kind of model, with its offset, on that predictor alone. A measure
that does not exist, such as the slope of a constant, is NaN.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import ClassVar

import numpy as np
from statsmodels.genmod import families

from ..aliases import Floats
from ..design.design import Design
from ..likelihood.cox.cox import Cox
from ..likelihood.formula import FormulaLikelihood
from ..likelihood.glm.glm import Glm
from ..likelihood.glm.negative_binomial import NegativeBinomial
from ..likelihood.glm.outcomes import is_whole
from ..likelihood.maximum import fit_span
from .concordance import Harrell, area_under_curve

_CONSTANT = 1e-11


class Measures(ABC):
    """The measures of predictive performance for one kind of model, on one set of rows.

    `names` lists them. The methods take the linear `predictor` of those rows, without any offset.
    """

    names: ClassVar[tuple[str, ...]]

    @abstractmethod
    def of(self, predictor: Floats, is_calibrated: bool) -> list[float]:
        """Return the value of each measure in `names`, for each row's linear `predictor`.

        `is_calibrated` promises that the predictor was fitted to these rows with a constant. Its
        calibration intercept and slope may then be taken as 0 and 1, without a fit.
        """

    def points(self, predictor: Floats) -> tuple[Floats, Floats, Floats] | None:
        """Return three arrays for a calibration curve: each row's predicted mean, outcome, weight.

        That is what linear and generalised linear models do. By default, as for a Cox model, which
        predicts no mean, the result is None.
        """
        return None


def _varies(centred: Floats, predictor: Floats) -> bool:
    """Return whether `centred`, the `predictor` less its mean, is more than rounding error."""
    return bool(np.abs(centred).max() > _CONSTANT * np.abs(predictor).max())


class LinearMeasures(Measures):
    """A linear model's R², root mean squared error and calibration slope, under any weights."""

    names = ("R2", "RMSE", "slope")

    def __init__(self, design: Design) -> None:
        self._y, self._weights = design.y, design.root_weights**2

    def _mean(self, values: Floats) -> float:
        return float(values @ self._weights / self._weights.sum())

    def of(self, predictor: Floats, is_calibrated: bool) -> list[float]:
        y, x = self._y - self._mean(self._y), predictor - self._mean(predictor)
        error = self._mean((self._y - predictor) ** 2)
        slope = self._mean(x * y) / self._mean(x * x) if _varies(x, predictor) else np.nan
        return [1 - error / self._mean(y * y), np.sqrt(error), slope]

    def points(self, predictor: Floats) -> tuple[Floats, Floats, Floats]:
        return predictor, self._y, self._weights


class _GlmMeasures(Measures):
    def __init__(self, likelihood: Glm, design: Design) -> None:
        self._glm = likelihood.on(design)

    def points(self, predictor: Floats) -> tuple[Floats, Floats, Floats]:
        glm = self._glm
        means = glm.family.fitted(predictor + glm.offset)
        return means.clip(glm.outcome.lowest, glm.outcome.highest), glm.y, glm.weights

    def _line(self, predictor: Floats, is_calibrated: bool) -> list[float]:
        """Return the calibration intercept and slope, from a fit of the GLM on `predictor` alone.

        They are 0 and 1 without a fit if `is_calibrated`. Both are NaN if the predictor is
        constant, or if the fit does not converge.
        """
        centre, spread = predictor.mean(), predictor.std()
        if not _varies(predictor - centre, predictor):
            return [np.nan, np.nan]
        if is_calibrated:
            return [0.0, 1.0]
        columns = np.column_stack([np.ones(len(predictor)), (predictor - centre) / spread])
        fit = fit_span(self._glm, columns, np.eye(2), np.array([centre, spread]))
        level, rise = fit.coefficients if fit.converged else (np.nan, np.nan)
        return [level - rise * centre / spread, rise / spread]


class YesNoMeasures(_GlmMeasures):
    """A yes/no model's area under the ROC curve, Brier score, calibration intercept and slope."""

    names = ("C", "Brier", "intercept", "slope")

    def of(self, predictor: Floats, is_calibrated: bool) -> list[float]:
        chances, y, weights = self.points(predictor)
        # Chances round to 0 or 1 long before their predictors tie.
        rising = (predictor + self._glm.offset) * np.sign(self._glm.family.link.deriv(0.5))
        concordance = area_under_curve(rising, weights * y, weights * (1 - y))
        brier = (y * (1 - chances) ** 2 + (1 - y) * chances**2) @ weights / weights.sum()
        return [concordance, brier, *self._line(predictor, is_calibrated)]


class DevianceMeasures(_GlmMeasures):
    """A GLM's deviance explained, which is 1 − deviance / null deviance, and calibration slope."""

    names = ("deviance_explained", "slope")

    @cached_property
    def _null_deviance(self) -> float:
        fit = fit_span(self._glm, np.ones((len(self._glm.y), 1)), np.eye(1), None)
        return fit.deviance - self._glm.least_deviance if fit.converged else np.nan

    def of(self, predictor: Floats, is_calibrated: bool) -> list[float]:
        deviance = self._glm.evaluate(predictor[None])[0][0] - self._glm.least_deviance
        return [1 - deviance / self._null_deviance, self._line(predictor, is_calibrated)[1]]


class CoxMeasures(Measures):
    """A Cox model's Harrell's C, within any strata, and its calibration slope."""

    names = ("C", "slope")

    def __init__(self, likelihood: Cox, design: Design) -> None:
        self._cox, extras = likelihood.on(design), design.extras
        entry = extras.get("entry", np.full(design.nobs, -1.0))
        stratum = np.unique(extras.get("strata", np.zeros(design.nobs)), return_inverse=True)[1]
        self._concordance = Harrell(entry, design.y, self._cox.status == 1, stratum)
        self._offset = extras.get("offset", 0)

    def of(self, predictor: Floats, is_calibrated: bool) -> list[float]:
        return [self._concordance(predictor + self._offset), self._slope(predictor, is_calibrated)]

    def _slope(self, predictor: Floats, is_calibrated: bool) -> float:
        """Return the coefficient of a Cox model on `predictor` alone, or 1 if `is_calibrated`.

        It is NaN if the predictor is constant, or if the fit does not converge.
        """
        if is_calibrated:
            return 1.0 if _varies(predictor - predictor.mean(), predictor) else np.nan
        column = self._cox.risk_sets.centred(predictor[:, None])
        if not _varies(column, predictor):
            return np.nan
        spread = column.std()
        fit = fit_span(self._cox, column / spread, np.eye(1), np.array([spread]))
        return fit.coefficients[0] / spread if fit.converged else np.nan


def measures_for(
    likelihood: FormulaLikelihood | None, predictor: Floats
) -> Callable[[Design], Measures]:
    """Return a function that takes a `Design`, and gives this model's `Measures` on its rows.

    `likelihood` is None for a linear model. `predictor` is the selected model's linear predictor on
    all the rows. It serves only to fix a negative binomial's alpha, so that all deviances are on
    one scale.
    """
    if likelihood is None:
        return LinearMeasures
    # Without its rows and their caches, a likelihood is small enough to send to workers.
    kind = replace(likelihood, _design=None)
    if isinstance(kind, Cox):
        return partial(CoxMeasures, kind)
    assert isinstance(likelihood, Glm) and isinstance(kind, Glm)
    if isinstance(likelihood, NegativeBinomial):
        alpha = likelihood.alpha(predictor)
        kind = Glm(family=families.NegativeBinomial(alpha=alpha) if alpha else families.Poisson())
    are_counts = np.isin(likelihood.y, (0, 1)) | is_whole(likelihood.y * likelihood.trials)
    is_yes_no = likelihood.outcome.highest == 1 and are_counts.all()
    return partial(YesNoMeasures if is_yes_no else DevianceMeasures, kind)
