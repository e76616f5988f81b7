"""Generalised linear models, through statsmodels' families."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from statsmodels.genmod import families

from ...aliases import Bools, Floats, Ints, Keywords, State
from ...design.overview import Counts
from ...design.variables.variable import Variable
from ...inference.scores import Residuals
from ...messages import DataWarning, warn
from ..base import PERFECT
from ..formula import FormulaLikelihood
from .families import dump_family, has_own_variance, load_family
from .forms import Form, form_of
from .outcomes import SAMPLING_WEIGHTS, Outcome, YesNo, is_whole, outcome_of
from .overdispersion import CountFit, clear_dispersion

_EDGE = float(np.finfo(float).eps)
_AT_LIMIT = 1e-7


@dataclass(frozen=True, kw_only=True)
class Glm(FormulaLikelihood):
    """A generalised linear model. A binomial response is held as a proportion of its trials."""

    name: ClassVar[str] = "glm"
    fit_keywords: ClassVar[tuple[str, ...]] = ("scale",)
    weights_advice: ClassVar[str] = (
        "for counts of identical rows use glm with freq_weights, and for the denominators of "
        f"shares or rates var_weights. {SAMPLING_WEIGHTS}"
    )

    family: families.Family = field(default_factory=families.Gaussian)
    softening: float = 0.0
    """The proportion of the way that outcomes on a boundary are moved towards the average."""

    @property
    def kind_of_model(self) -> str:
        if not isinstance(self.family, families.Binomial):
            return "generalised linear"
        return "logistic" if type(self.family.link) is families.links.Logit else "binomial"

    def settings(self) -> State:
        return dump_family(self.family)

    @classmethod
    def from_settings(cls, settings: State) -> "Glm":
        return cls(family=load_family(settings))

    # The outcome

    @cached_property
    def outcome(self) -> Outcome:
        return outcome_of(self.family)

    @property
    def response_columns(self) -> int:
        return self.outcome.columns

    def read_response(self, response: Variable) -> Variable:
        return self.outcome.read(response)

    def endog(self) -> Floats:
        response = self.design.response
        if response.levels is not None:
            return response.dummies(slice(None))
        return response.values[:, 0] if response.width == 1 else response.values

    @cached_property
    def y(self) -> Floats:
        """The response, with successes as a proportion of trials, and after any `softening`."""
        endog = self.endog()
        y = endog if endog.ndim == 1 else endog[:, 0] / endog.sum(axis=1)
        if not self.softening:
            return y
        return y + self.softening * np.isin(y, self._boundaries) * (y.mean() - y)

    @cached_property
    def trials(self) -> Floats:
        """What divides the variance of each observation: its trials, and any `var_weights`."""
        endog = self.endog()
        trials = np.ones(len(endog)) if endog.ndim == 1 else endog.sum(axis=1)
        return trials * self.design.extras.get("var_weights", 1)

    @cached_property
    def copies(self) -> Floats:
        """How many identical observations each row stands for: its ``freq_weights``, or 1."""
        return self.design.extras.get("freq_weights", np.ones(self.design.nobs))

    @cached_property
    def weights(self) -> Floats:
        """Each row's weight in the log-likelihood: trials times copies, over the dispersion."""
        return self.trials * self.copies / self.dispersion

    @cached_property
    def offset(self) -> Any:
        """Each row's offset plus the log of its exposure; the scalar 0 if there is neither."""
        extras = self.design.extras
        return extras.get("offset", 0) + np.log(extras.get("exposure", 1))

    def covariance_options(
        self, cov_type: str | None, cov_kwds: Keywords | None, keywords: Keywords
    ) -> tuple[Any, Any]:
        if str(cov_type).lower() in ("cluster-jk", "cluster-crv3"):
            raise ValueError(
                f"cov_type={cov_type!r} is for linear models. Use 'cluster', whose selective "
                "values come from the jackknife."
            )
        if str(cov_type).lower() == "hac" and "freq_weights" in self.design.extras:
            warn(
                "cov_type='HAC' counts a row as one step in time, and the copies in freq_weights "
                "as independent of each other. If they follow each other, repeat the rows instead."
            )
        return cov_type, cov_kwds

    def check_outcome(self) -> None:
        self._check_finite_arguments()
        if (exposure := self.design.extras.get("exposure")) is not None:
            remedy = "Drop these rows, as with subset=."
            self._refuse_rows(exposure <= 0, "exposure must be positive", exposure, remedy)
        self.outcome.check(self.design.response.name, self.endog(), self._refuse_rows)
        if self.events == 0:
            raise ValueError(
                f"There are no events to fit: the response {self.design.response.name} is the "
                "same in every row used. Check its coding, and subset."
            )

    def check_own_variance(self) -> None:
        if not is_whole(self.copies).all():
            warn(
                "freq_weights counts identical rows, but has fractions, so the standard errors "
                f"depend on its unit. {SAMPLING_WEIGHTS}.",
                DataWarning,
            )
        if "var_weights" not in self.design.extras:
            self.outcome.check_whole(self.design.response.name, self.endog(), self._refuse_rows)

    @property
    def events(self) -> float | None:
        return self.outcome.events(self.y, self.trials * self.copies)

    @property
    def _is_binary(self) -> bool:
        """Whether the outcome is binomial, and the response has only zeros and ones."""
        return self.outcome.highest == 1 and bool(np.isin(self.endog(), (0, 1)).all())

    def counts(self) -> Counts:
        sizes: Floats = np.ones(self.design.nobs)
        unit, y = "rows", self.y
        # Sampling weights are no counts, so they are left out.
        if "freq_weights" in self.design.extras and is_whole(self.copies).all():
            unit, sizes = "observations", self.copies
        if not self.outcome.is_discrete:
            return Counts(self.design, unit, sizes, None)
        is_binomial = self.outcome.highest == 1
        if is_binomial and not self._is_binary:
            unit, sizes = "trials", sizes * self.trials
        elif not is_binomial and not is_whole(y).all():
            y = y * self.trials  # A rate, with its denominator as var_weights.
        if not is_whole(y * sizes).all():
            return Counts.of_rows(self.design)
        return Counts(self.design, unit, sizes, y * sizes)

    @property
    def nobs(self) -> float:
        return float(self.copies.sum())

    def capacity(self) -> tuple[float, str]:
        # As many columns as rows would fit any yes/no outcome perfectly.
        return self.nobs - 1 if self._is_binary else self.nobs, f"{self.design.nobs:,} rows"

    def one_sided(self, cells: Ints) -> tuple[Bools, str]:
        means = np.bincount(cells, self.y) / np.bincount(cells)
        found = (means == self.outcome.lowest) | (means == self.outcome.highest)
        return found, "the same outcome in every row" if self.outcome.highest == 1 else "no events"

    # The function

    def mean(self, predictors: Floats) -> Floats:
        """Return the means at linear `predictors`, which lack the offset and any log exposure.

        A mean is NaN if it is outside the family's range. Chances and expected counts are kept just
        inside their limits.
        """
        linear = predictors + self.offset
        with np.errstate(over="ignore"):  # A far row's mean is then at its limit, as it should be.
            mean = self.family.fitted(linear)
        if isinstance(self.family.link, families.links.Power) and self.outcome.lowest == 0:
            mean = np.where(linear < -1e-12, np.nan, mean)  # A square would hide the sign.
        if self.outcome.highest == 1:
            return np.where((mean < 0) | (mean > 1), np.nan, mean.clip(_EDGE, 1 - _EDGE))
        if self.outcome.is_separable:
            return np.where(mean < 0, np.nan, np.maximum(mean, _EDGE))
        return np.where(mean < self.outcome.lowest, np.nan, mean)

    @cached_property
    def _form(self) -> Form | None:
        return form_of(self.family, self.y, self.weights) if self.has_deviance else None

    def evaluate(self, predictors: Floats) -> tuple[Floats, Floats]:
        if self._form is not None:
            has_offset = np.ndim(self.offset) > 0
            return self._form.evaluate(predictors + self.offset if has_offset else predictors)
        mean, family = self.mean(predictors), self.family
        deviances = family.resid_dev(self.y, mean) ** 2 @ self.weights
        return deviances, self.weights * (self.y - mean) / self._slope_times_variance(mean)

    def _slope_times_variance(self, mean: Floats) -> Floats:
        return self.family.link.deriv(mean) * self.family.variance(mean)

    def row_weights(self, predictor: Floats) -> Floats:
        """Return each row's weight in IRLS: the expected information on its linear predictor.

        `predictor` lacks the offset.
        """
        if self._form is not None:
            return self._form.row_weights(predictor + self.offset)
        return self.weights * self.family.weights(self.mean(predictor))

    @property
    def is_canonical(self) -> bool:
        return self._form is not None and self._form.is_canonical

    def information(self, predictor: Floats, columns: Floats, observed: bool = False) -> Floats:
        if observed and not self.is_canonical:
            return self._observed_information(predictor, columns)
        weighted = columns * np.sqrt(self.row_weights(predictor))[:, None]
        return weighted.T @ weighted

    def _observed_information(self, predictor: Floats, columns: Floats) -> Floats:
        if self._form is not None:
            return (columns.T * self._form.observed_weights(predictor + self.offset)) @ columns
        mean, link, variance = self.mean(predictor), self.family.link, self.family.variance
        bend = variance(mean) * link.deriv2(mean) + variance.deriv(mean) * link.deriv(mean)
        factors = 1 + (self.y - mean) * bend / self._slope_times_variance(mean)
        return columns.T @ (columns * (self.row_weights(predictor) * factors)[:, None])

    def start(self, columns: Floats) -> Floats:
        """Return starting coefficients, by least squares on the link of the response.

        If their deviance is not finite, the link of the mean response is used instead.
        """
        average = np.full(len(self.y), np.average(self.y, weights=self.weights))
        for mean in (self.family.starting_mu(self.y), average):
            with np.errstate(all="ignore"):
                roots = np.sqrt(self.weights * self.family.weights(mean))
                target = np.nan_to_num(roots * (self.family.predict(mean) - self.offset))
                params = np.linalg.lstsq(columns * np.nan_to_num(roots)[:, None], target, None)[0]
            if np.isfinite(self.at(columns, params).deviance):
                break
        return params

    @property
    def is_quadratic(self) -> bool:
        is_identity = type(self.family.link) is families.links.Identity
        return type(self.family) is families.Gaussian and is_identity and self.has_deviance

    @cached_property
    def has_deviance(self) -> bool:
        return not has_own_variance(self.family)

    # Boundaries

    @cached_property
    def _boundaries(self) -> list[float]:
        """The ends of the outcome's range that a finite predictor reaches."""
        link, links = self.family.link, families.links
        if not self.outcome.is_separable:
            return []
        at_0 = isinstance(link, links.LogC) or isinstance(link, links.Power) and link.power > 0
        at_1 = self.outcome.highest == 1 and isinstance(link, links.Log | links.Power)
        return [0.0] * at_0 + [1.0] * at_1

    @property
    def has_boundary(self) -> bool:
        return bool(self._boundaries)

    def touches_boundary(self, columns: Floats, params: Floats) -> bool:
        if not self.has_boundary:
            return False
        if self.outcome.highest != 1 and self.family.link.power <= 0.5:
            return False  # The likelihood is smooth there, as under a square root.
        rows = np.isin(self.y, self._boundaries)
        y, mean = self.y[rows], self.mean(columns @ params)[rows]
        return not (np.abs(y - mean) > _AT_LIMIT * np.abs(y - self.y.mean())).all()

    def boundary_error(self, model: str) -> ValueError:
        link, name = type(self.family.link).__name__.lower(), self.design.response.name
        remedy = "Use the log link; or for differences of means, ols with fit(cov_type='HC3')."
        if self.outcome.highest == 1:
            remedy = (
                "For risk ratios use poisson with fit(cov_type='HC0'), and for risk differences "
                "ols with fit(cov_type='HC3'). For odds ratios use the logit link."
            )
        if (self.trials * self.copies != 1).any():  # Neither poisson nor ols takes such data.
            remedy = (
                "Keep any weights, and use glm with the Poisson family, its log link and "
                "fit(cov_type='HC0')."
            )
            if self.endog().ndim == 2:
                remedy += " Make the successes the response, and the trials the exposure."
        return ValueError(
            f"{model} has its maximum on the boundary: under the {link} link, the fitted mean of "
            f"{name} reaches {' or '.join(map('{:g}'.format, self._boundaries))} in some rows. "
            f"Its estimates are then not normal, so no test or interval holds. {remedy}"
        )

    def softened(self, share: float) -> "Glm":
        return replace(self, softening=share)

    # Separation

    def is_perfect(self, deviance: float, is_wide: bool) -> bool:
        if not (self.outcome.is_separable and deviance < self.least_deviance + PERFECT):
            return False
        # A saturated model of a table of counts has no deviance either, and is sound.
        return is_wide or bool(np.isin(self.y, (self.outcome.lowest, self.outcome.highest)).all())

    def flat_directions(self, predictor: Floats, columns: Floats) -> Floats:
        """Return the directions in which the maximum is at infinity, as under separation.

        They are orthonormal, (columns, directions), in the coefficients of `columns`. They move
        only rows whose outcome is at a limit of its range, and is fitted there by the linear
        `predictor`.
        """
        at_limit = np.isin(self.y, (self.outcome.lowest, self.outcome.highest))
        at_limit &= np.abs(self.y - self.mean(predictor)) < _AT_LIMIT
        if not at_limit.any():
            return np.empty((columns.shape[1], 0))
        others = columns[~at_limit]
        values, axes = np.linalg.eigh(others.T @ others)
        return axes[:, values < 1e-11 * len(columns)]

    # The variance

    def small_sample_factor(self, predictor: Floats, rank: int) -> float:
        if not self.outcome.is_discrete:
            return 1.0
        mean, bend = self.mean(predictor), self.outcome.bend(self.family) or 0.0
        spread = mean * (1 - mean) if bend < 0 else mean / (1 + bend * mean)
        return 1 + rank / (4 * max(float(self.weights @ spread), 0.25))

    def estimates_dispersion(self, scale: str | float | None) -> bool:
        return isinstance(scale, str) or scale is None and not self.outcome.is_discrete

    def dispersion_at(self, predictor: Floats, rank: int, scale: str | float | None) -> float:
        if not self.estimates_dispersion(scale):
            return 1.0 if scale is None else float(scale)
        mean = self.mean(predictor)
        if str(scale).lower() == "dev":
            squares = self.family.resid_dev(self.y, mean) ** 2
        else:
            squares = (self.y - mean) ** 2 / self.family.variance(mean)
        return float(squares @ (self.trials * self.copies) / (self.nobs - rank))

    def overdispersion(self, predictor: Floats, columns: Floats) -> str | None:
        bend = self.outcome.bend(self.family)
        # Weights on a yes/no outcome count rows that were sorted by it, not trials.
        if bend is None or self._is_binary or not self.has_deviance:
            return None
        mean, trials = self.mean(predictor), self.trials
        counts = CountFit(
            residuals=trials * (self.y - mean),
            variances=trials * np.maximum(self.family.variance(mean), _EDGE),
            slopes=1 + 2 * bend * mean,
            bends=bend / trials,
            copies=self.copies,
            leverages=self.leverages(predictor, columns),
        )
        dispersion = clear_dispersion(counts)
        if dispersion is None:
            return None
        return self.outcome.overdispersion_note(self.design, dispersion)

    def leverages(self, predictor: Floats, columns: Floats) -> Floats:
        axes = np.linalg.qr(columns * np.sqrt(self.row_weights(predictor))[:, None])[0]
        return np.einsum("ij,ij->i", axes, axes) / self.copies

    def residuals(self, predictor: Floats, columns: Floats) -> Residuals:
        roots = np.sqrt(self.row_weights(predictor))
        working = self.evaluate(predictor[None])[1][0] / np.maximum(roots, 1e-150)
        copies = self.design.extras.get("freq_weights")
        return Residuals(columns * roots[:, None], working, copies=copies)

    def row_scores(self, predictor: Floats, columns: Floats) -> Floats:
        return columns * self.evaluate(predictor[None])[1].T

    def _residual_factors(self, predictor: Floats) -> Floats:
        """Return (dμ/dη) / V(μ), which turns each row's y − μ into its score, up to its weight."""
        if self._form is not None:
            return self._form.residual_factors(predictor + self.offset)
        return 1 / self._slope_times_variance(self.mean(predictor))

    def covariance_excess(
        self, predictor: Floats, columns: Floats, others: Floats, changes: Floats
    ) -> Floats:
        if self.is_canonical:
            return np.zeros((len(changes), columns.shape[1]))
        factors = np.apply_along_axis(self._residual_factors, -1, others).mean(axis=0)
        excess = factors / self._residual_factors(predictor) - 1
        return (excess * changes * self.row_weights(predictor)) @ columns


@dataclass(frozen=True, kw_only=True)
class Discrete(Glm):
    """A GLM of one family, whose response has one column."""

    fit_keywords: ClassVar[tuple[str, ...]] = ()
    event_level: ClassVar[int] = 1

    def endog(self) -> Floats:
        response = self.design.response
        return response.values[:, 0] if response.levels is None else response.values.astype(float)


@dataclass(frozen=True, kw_only=True)
class Logit(Discrete):
    name: ClassVar[str] = "logit"

    family: families.Family = field(default_factory=families.Binomial)

    @cached_property
    def outcome(self) -> Outcome:
        return YesNo("Binomial")


@dataclass(frozen=True, kw_only=True)
class Probit(Logit):
    name: ClassVar[str] = "probit"

    family: families.Family = field(
        default_factory=lambda: families.Binomial(families.links.Probit())
    )


@dataclass(frozen=True, kw_only=True)
class Poisson(Discrete):
    name: ClassVar[str] = "poisson"

    family: families.Family = field(default_factory=families.Poisson)
