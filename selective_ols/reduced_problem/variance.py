"""What a reduced problem knows of its variance, and the model of the errors that follows."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from ..aliases import Floats
from ..inference.errors import ErrorModel, KnownSigma, PlugIn, Satterthwaite
from ..messages import Caution
from ..selection.criteria import Penalised
from .options import FitOptions

FEWEST_DF_FOR_SIGMA = 3


@dataclass(frozen=True)
class Misfit:
    """What one model leaves of the response: its RSS, on `df` degrees of freedom."""

    rss: float
    df: float

    @property
    def sigma(self) -> float:
        return np.sqrt(self.rss / self.df)


@dataclass(frozen=True)
class PooledErrors:
    """The error models for the selected model's tests and for the full model's, without a sandwich.

    `full` is None if the full model has no residual df from which to estimate its own sd.
    `cautions` are any warnings about the estimate of the sd.
    """

    selected: ErrorModel
    full: ErrorModel | None
    cautions: list[Caution] = field(default_factory=list)


def rounding(y: Floats, precision: float) -> float:
    """Return the RSS below which the residuals of the response `y` are rounding error.

    It is ``(precision * |y[1:]| + 1e-15 * |y|)²``. `y` is a reduced problem's response, whose first
    entry is its part along the constant, so that ``|y[1:]|`` measures its spread.
    """
    spread = np.linalg.norm(y[1:])
    return float(precision * spread + 1e-15 * np.linalg.norm(y)) ** 2


class Variance(ABC):
    """What is known of the variance of a reduced problem's response, and how to estimate it.

    Attributes
    ----------
    observations
        The number of observations, from which a model's rank is taken to give its residual df. It
        is infinite if the variance is not estimated from residuals.
    nuisance
        The number of parameters beside the coefficients.
    is_approximate
        Whether the problem only approximates the naive fit, whose tests are then the better
        ones where nothing was compared.
    """

    observations: float
    nuisance: int
    is_approximate: ClassVar[bool]

    @abstractmethod
    def for_criterion(self, scale: float | None) -> float | None:
        """Return the variance that a criterion takes as known, or None if it must estimate one.

        For least squares it is the user's `scale`, and for a problem scaled to unit variance it is
        1.
        """

    @abstractmethod
    def criterion_value(self, criterion: Penalised, rss: float, rank: int, chosen: int) -> float:
        """Return a model's AIC or other `criterion`, on the scale of statsmodels' ordinary fit.

        The model has this `rss` and `rank`. `chosen` is the number of its terms that the search
        chose, which EBIC needs.
        """

    def deviance(self, rss: float) -> float | None:
        """Return the deviance of a model with this `rss`; by default None, as for least squares.

        `UnitVariance`, whose RSS stands for a deviance, adds a constant to it.
        """
        return None

    @abstractmethod
    def rss_floor(self, y: Floats) -> float:
        """Return the RSS below which rounding would steer a search on the response `y`, or −inf."""

    @abstractmethod
    def line_unit(self, selected: Misfit) -> float:
        """Return the unit in which inference measures how far it moves the response for a test.

        For least squares it is the `selected` model's residual sd, and under unit variance it is 1.
        """

    @abstractmethod
    def before_search(self, full: Misfit, options: FitOptions, scale: float | None) -> ErrorModel:
        """Return the error model that is fixed before a randomised search, and scales its noise.

        For least squares its sd is the root of `scale`, the user's known variance; or else a number
        in ``options.sigma``; or else the `full` model's residual sd. Under unit variance it is 1.
        """

    @abstractmethod
    def errors(
        self,
        full: Misfit,
        selected: Misfit,
        compared: bool,
        options: FitOptions,
        before_search: ErrorModel | None,
    ) -> PooledErrors:
        """Return the error models for the tests of the selected and the full model.

        `full` and `selected` are those models' RSS and residual df. `compared` says whether the
        search compared any models. `before_search` is the error model that a randomised search has
        fixed, if any.
        """


@dataclass(frozen=True)
class UnitVariance(Variance):
    """The variance of a problem that its source has scaled to 1, so that an RSS is a deviance.

    Attributes
    ----------
    df
        The degrees of freedom of any estimate by which the problem was scaled.
    baseline
        What turns an RSS into minus twice the log-likelihood.
    counted
        The nuisance parameters that the naive fit's AIC counts.
    inflation
        What inference multiplies the variance by, in a small sample.
    least_deviance
        What turns an RSS into the model's deviance.
    uncertainty
        If each test has df of its own: as in `Satterthwaite`.
    """

    df: float = np.inf
    baseline: float = 0.0
    nuisance: int = 0
    counted: int = 0
    inflation: float = 1.0
    least_deviance: float = 0.0
    uncertainty: Floats | None = None
    observations: float = np.inf
    is_approximate: ClassVar[bool] = True

    def for_criterion(self, scale: float | None) -> float | None:
        return 1.0

    def criterion_value(self, criterion: Penalised, rss: float, rank: int, chosen: int) -> float:
        penalty = float(criterion.penalty(np.array(rank), np.array(chosen)))
        if self.counted:
            penalty += self.counted * criterion.column_penalty
        return rss + penalty + self.baseline

    def deviance(self, rss: float) -> float | None:
        return rss + self.least_deviance

    def rss_floor(self, y: Floats) -> float:
        return -np.inf  # The full model has an RSS of 0, and no rounding in it.

    def line_unit(self, selected: Misfit) -> float:
        return 1.0

    def before_search(self, full: Misfit, options: FitOptions, scale: float | None) -> ErrorModel:
        return KnownSigma(1.0)

    def errors(
        self,
        full: Misfit,
        selected: Misfit,
        compared: bool,
        options: FitOptions,
        before_search: ErrorModel | None,
    ) -> PooledErrors:
        sigma = np.sqrt(self.inflation)
        errors: ErrorModel = KnownSigma(sigma)
        if self.uncertainty is not None:
            errors = Satterthwaite(sigma, self.df, "full", True, uncertainty=self.uncertainty)
        elif np.isfinite(self.df):
            errors = PlugIn(sigma, self.df, "full", options.use_t is not False)
        return PooledErrors(errors, errors)


@dataclass(frozen=True)
class ResidualVariance(Variance):
    """Least squares: the variance is the user's, or is estimated from the residuals.

    `log_weights` is the sum of the logs of the rows' weights, which the likelihood needs.
    """

    observations: float
    log_weights: float = 0.0
    nuisance: int = 1
    is_approximate: ClassVar[bool] = False

    def for_criterion(self, scale: float | None) -> float | None:
        return scale

    def criterion_value(self, criterion: Penalised, rss: float, rank: int, chosen: int) -> float:
        return criterion.value(rss, rank, chosen, self.log_weights)

    def rss_floor(self, y: Floats) -> float:
        return rounding(y, 1e-14)

    def line_unit(self, selected: Misfit) -> float:
        return selected.sigma

    def before_search(self, full: Misfit, options: FitOptions, scale: float | None) -> ErrorModel:
        given = options.sigma
        if scale is not None:
            if not isinstance(given, str) and not np.isclose(given**2, scale, atol=0):
                raise ValueError(
                    f"With randomize, sigma is fixed before the search, and scale={scale:g} "
                    f"disagrees with sigma={given:g}. Give just one of them."
                )
            return KnownSigma(np.sqrt(scale))
        if not isinstance(given, str):
            return KnownSigma(given)
        if full.df < FEWEST_DF_FOR_SIGMA:
            raise ValueError(
                f"randomize needs sigma before the search, but the full model leaves only "
                f"{full.df} residual degrees of freedom. Give the variance as scale=."
            )
        return _plug_in(full, "full")

    def errors(
        self,
        full: Misfit,
        selected: Misfit,
        compared: bool,
        options: FitOptions,
        before_search: ErrorModel | None,
    ) -> PooledErrors:
        errors, cautions = before_search, list[Caution]()
        if errors is None:
            errors, cautions = _after_search(full, selected, compared, options.sigma)
        of_full: ErrorModel | None = errors
        if not compared and errors.source == "selected":
            of_full = _plug_in(full, "full") if full.df > 0 else None
        corrected = options.corrects(compared, errors.source)
        if of_full is not None:
            of_full = replace(of_full, corrected=corrected)
        return PooledErrors(replace(errors, corrected=corrected), of_full, cautions)


def _plug_in(misfit: Misfit, source: str) -> PlugIn:
    return PlugIn(misfit.sigma, misfit.df, source)


def _after_search(
    full: Misfit, selected: Misfit, compared: bool, sigma: str | float
) -> tuple[ErrorModel, list[Caution]]:
    """Return the error model that the option `sigma` asks for, and any warnings about it.

    A number is a known sd. Otherwise the sd is estimated from the RSS and df of the `full` model.
    Those of the `selected` model are used if `sigma` is "selected" or no models were `compared`;
    and, with a warning, if `sigma` is "full" but that model has under 3 residual df.
    """
    if not isinstance(sigma, str):
        return KnownSigma(sigma), []
    if not compared or sigma == "selected":
        return _plug_in(selected, "selected"), []
    if sigma == "exact" or full.df >= FEWEST_DF_FOR_SIGMA:
        return _plug_in(full, "full"), []
    caution = (
        f"The full model leaves {full.df} residual degrees of freedom, too few to "
        "estimate sigma, so sigma='selected' is used. The search has shrunk that "
        "estimate, so p-values can be far too small and intervals far too short. "
        "Give sigma= if it is known."
    )
    return _plug_in(selected, "selected"), [Caution("sigma from the selected model", caution)]
