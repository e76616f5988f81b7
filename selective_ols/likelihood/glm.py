"""Generalised linear models, through statsmodels' families."""

import inspect
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from statsmodels.genmod import families
from statsmodels.genmod import generalized_linear_model as glm

from ..arrays import Bools, Floats
from ..design.coding import Coding
from ..design.new_rows import holds_table
from ..design.variable import Variable
from ..inference.scores import Residuals
from ..messages import DataWarning, warn
from .base import PERFECT, Likelihood
from .canonical import Canonical, canonical_form
from .family_state import dump_family, has_own_variance, load_family, own_copy
from .glm_outcomes import SAMPLING_WEIGHTS, Outcome, is_whole, outcome_of
from .glm_truth import GlmTruth
from .newton import maximise
from .overdispersion import Counts, clear_dispersion
from .prediction import NewRows
from .truth import Assumptions, Truth

_EDGE = float(np.finfo(float).eps)
_AT_LIMIT = 1e-7


@dataclass(frozen=True, kw_only=True)
class Glm(Likelihood):
    """A generalised linear model. A binomial response is held as a share of its trials."""

    name: ClassVar[str] = "glm"
    fit_keywords: ClassVar[tuple[str, ...]] = ("scale",)
    reports_observed: ClassVar[bool] = False
    weights_advice: ClassVar[str] = (
        "for counts of identical rows use glm with freq_weights, and for the denominators of "
        f"shares or rates var_weights. {SAMPLING_WEIGHTS}"
    )

    family: Any = field(default_factory=families.Gaussian)

    def settings(self) -> dict[str, Any]:
        return dump_family(self.family)

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> "Glm":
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
        endog = self.endog()
        return endog if endog.ndim == 1 else endog[:, 0] / endog.sum(axis=1)

    @cached_property
    def trials(self) -> Floats:
        """What divides the variance of each observation: its trials, and any `var_weights`."""
        endog = self.endog()
        trials = np.ones(len(endog)) if endog.ndim == 1 else endog.sum(axis=1)
        return trials * self.design.extras.get("var_weights", 1)

    @cached_property
    def copies(self) -> Floats:
        return self.design.extras.get("freq_weights", np.ones(self.design.nobs))

    @cached_property
    def weights(self) -> Floats:
        return self.trials * self.copies / self.dispersion

    @cached_property
    def offset(self) -> Any:
        extras = self.design.extras
        return extras.get("offset", 0) + np.log(extras.get("exposure", 1))

    def covariance_options(
        self, cov_type: Any, cov_kwds: Any, keywords: Mapping[str, Any]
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
    def nobs(self) -> float:
        return float(self.copies.sum())

    def capacity(self) -> tuple[float, str]:
        # As many columns as rows would fit any yes/no outcome perfectly.
        is_binary = self.outcome.highest == 1 and np.isin(self.endog(), (0, 1)).all()
        return self.nobs - 1 if is_binary else self.nobs, f"{self.design.nobs:,} rows"

    def one_sided(self, cells: Any) -> tuple[Bools, str]:
        means = np.bincount(cells, self.y) / np.bincount(cells)
        found = (means == self.outcome.lowest) | (means == self.outcome.highest)
        return found, "the same outcome in every row" if self.outcome.highest == 1 else "no events"

    # The function

    def mean(self, predictors: Floats) -> Floats:
        """The fitted means; NaN where the family cannot have them."""
        mean = self.family.fitted(predictors + self.offset)
        if self.outcome.highest == 1:
            return np.where((mean < 0) | (mean > 1), np.nan, mean.clip(_EDGE, 1 - _EDGE))
        if self.outcome.is_separable:
            return np.where(mean < 0, np.nan, np.maximum(mean, _EDGE))
        return np.where(mean < self.outcome.lowest, np.nan, mean)

    @cached_property
    def _canonical(self) -> Canonical | None:
        form = canonical_form(self.family) if self.has_deviance else None
        return None if form is None else form(self.y, self.weights)

    def evaluate(self, predictors: Floats) -> tuple[Floats, Floats]:
        if self._canonical is not None:
            has_offset = np.ndim(self.offset) > 0
            return self._canonical.evaluate(predictors + self.offset if has_offset else predictors)
        mean, family = self.mean(predictors), self.family
        deviances = family.resid_dev(self.y, mean) ** 2 @ self.weights
        return deviances, self.weights * (self.y - mean) / self._slope_times_variance(mean)

    def _slope_times_variance(self, mean: Floats) -> Floats:
        return self.family.link.deriv(mean) * self.family.variance(mean)

    def row_weights(self, predictor: Floats) -> Floats:
        """The expected information on each row's predictor."""
        if self._canonical is not None:
            return self._canonical.row_weights(predictor + self.offset)
        return self.weights * self.family.weights(self.mean(predictor))

    def information(self, predictor: Floats, columns: Floats) -> Floats:
        weighted = columns * np.sqrt(self.row_weights(predictor))[:, None]
        return weighted.T @ weighted

    @property
    def is_canonical(self) -> bool:
        return self._canonical is not None

    def observed_information(self, predictor: Floats, columns: Floats) -> Floats:
        if self.is_canonical:
            return self.information(predictor, columns)
        mean, link, variance = self.mean(predictor), self.family.link, self.family.variance
        bend = variance(mean) * link.deriv2(mean) + variance.deriv(mean) * link.deriv(mean)
        factors = 1 + (self.y - mean) * bend / self._slope_times_variance(mean)
        return columns.T @ (columns * (self.row_weights(predictor) * factors)[:, None])

    def start(self, columns: Floats) -> Floats:
        """Least squares on the linked response; if that cannot be a fit, on its linked mean."""
        average = np.full(len(self.y), np.average(self.y, weights=self.weights))
        for mean in (self.family.starting_mu(self.y), average):
            with np.errstate(all="ignore"):
                roots = np.sqrt(self.weights * self.family.weights(mean))
                target = np.nan_to_num(roots * (self.family.predict(mean) - self.offset))
                params = np.linalg.lstsq(columns * np.nan_to_num(roots)[:, None], target, None)[0]
            if np.isfinite(self.at(columns, params).deviance):
                break
        return params

    def drift(self, predictor: Floats, change: Floats) -> Floats:
        mean = self.mean(predictor)
        room = np.minimum(mean - self.outcome.lowest, self.outcome.highest - mean)
        return np.abs(change / self.family.link.deriv(mean) / room)

    @property
    def is_quadratic(self) -> bool:
        is_identity = type(self.family.link) is families.links.Identity
        return type(self.family) is families.Gaussian and is_identity and self.has_deviance

    @cached_property
    def has_deviance(self) -> bool:
        return not has_own_variance(self.family)

    def baseline(self, predictor: Floats) -> float:
        columns = np.column_stack([np.ones(len(predictor)), predictor])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            model = self.model(self.endog(), columns)
            llf = self.results(model, np.array([0.0, 1.0]), np.eye(2), self.dispersion).llf
            return float(-2 * llf - self.evaluate(predictor[None])[0][0])

    # Separation

    def is_perfect(self, deviance: float, rows: Floats, params: Floats, is_wide: bool) -> bool:
        if not (self.outcome.is_separable and deviance < self.least_deviance + PERFECT):
            return False
        # A saturated model of a table of counts has no deviance either, and is sound.
        return is_wide or bool(np.isin(self.y, (self.outcome.lowest, self.outcome.highest)).all())

    def flat_directions(self, predictor: Floats, columns: Floats) -> Floats:
        """Those that move only rows which are fitted at the limit that they have reached."""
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

    def estimates_dispersion(self, scale: Any) -> bool:
        return isinstance(scale, str) or scale is None and not self.outcome.is_discrete

    def dispersion_at(self, predictor: Floats, rank: int, scale: Any) -> float:
        if not self.estimates_dispersion(scale):
            return 1.0 if scale is None else float(scale)
        mean = self.mean(predictor)
        if scale is not None and scale.lower() == "dev":
            squares = self.family.resid_dev(self.y, mean) ** 2
        else:
            squares = (self.y - mean) ** 2 / self.family.variance(mean)
        return float(squares @ (self.trials * self.copies) / (self.nobs - rank))

    def overdispersion(self, predictor: Floats, columns: Floats) -> str | None:
        endog, bend = self.endog(), self.outcome.bend(self.family)
        # Weights on a yes/no outcome count rows that were sorted by it, not trials.
        is_binary = self.outcome.highest == 1 and np.isin(endog, (0, 1)).all()
        if bend is None or is_binary or not self.has_deviance:
            return None
        mean, trials = self.mean(predictor), self.trials
        counts = Counts(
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
        """What turns each row's y − mean into its score, up to the row's weight."""
        return 1 / self._slope_times_variance(self.mean(predictor))

    def covariance_excess(
        self, predictor: Floats, columns: Floats, others: Floats, changes: Floats
    ) -> Floats:
        if self.is_canonical:
            return np.zeros((len(changes), columns.shape[1]))
        factors = np.apply_along_axis(self._residual_factors, -1, others).mean(axis=0)
        excess = factors / self._residual_factors(predictor) - 1
        return (excess * changes * self.row_weights(predictor)) @ columns

    # The plain fit

    def model(self, endog: Any, exog: Any) -> Any:
        if exog.shape[1]:
            return glm.GLM(endog, exog, own_copy(self.family), **self.design.extras)
        # statsmodels asks for the rank of the columns, which older NumPy refuses if there are none.
        model = glm.GLM.__new__(glm.GLM)
        model.initialize = lambda: None
        model.__init__(endog, exog, own_copy(self.family), hasconst=False, **self.design.extras)
        del model.initialize
        model.df_model, model.wnobs = -1, model.freq_weights.sum()
        model.df_resid = model.wnobs
        return model

    def fit(self, model: Any, keywords: Mapping[str, Any]) -> Any:
        fit = model.fit(**keywords)
        if self.endog().ndim == 2 and isinstance(keywords.get("scale"), str):
            # statsmodels' Pearson dispersion leaves the trials out.
            predictor, rank = model.exog @ np.asarray(fit.params), model.exog.shape[1]
            model.scale = self.dispersion_at(predictor, rank, keywords["scale"])
            fit._results.scale = model.scale
        return self._corrected(fit)

    def results(self, model: Any, params: Floats, unscaled: Floats, scale: float) -> Any:
        model.scale = scale
        fit = glm.GLMResultsWrapper(glm.GLMResults(model, params, unscaled, scale))
        return self._corrected(fit) if self.design.has_rows else fit

    def _corrected(self, fit: Any) -> Any:
        """Put right what statsmodels gets wrong for offsets and for grouped data."""
        bare = fit._results
        if np.ndim(self.offset):
            # Its null model starts as if there were no offset, and may never converge.
            constant = np.ones((self.design.nobs, 1))
            null = maximise(self, constant, self.start(constant))
            bare._cache["null"] = self.mean(constant @ null.params)
        if self.endog().ndim == 2:
            bare._cache["resid_working"] = (self.y - bare.mu) * self.family.link.deriv(bare.mu)
        elif self._holds_fractions_of_counts():
            # It takes a share or a rate for one count, which gives the wrong constant.
            shift = self.copies @ self.outcome.constant_of_counts(self.y, self.trials, bare.scale)
            bare._cache.update(llf=bare.llf + shift, llnull=bare.llnull + shift)
        return fit

    def _holds_fractions_of_counts(self) -> bool:
        return bool(is_whole(self.y * self.trials).all() and not is_whole(self.y).all())

    def figures(self, fit: Any, rank: int) -> dict[str, float]:
        names = [name for name in ("deviance", "pearson_chi2") if hasattr(fit, name)]
        return {**super().figures(fit, rank), **{name: float(getattr(fit, name)) for name in names}}

    def predict(self, fit: Any, coding: Coding, *args: Any, **kwargs: Any) -> Any:
        # After exog and transform come the parameters of the model's own predict.
        names = ["exog", "transform", *list(inspect.signature(fit.model.predict).parameters)[2:]]
        kwargs = {**dict(zip(names, args, strict=False)), **kwargs}
        rows = NewRows(coding, kwargs.pop("exog", None), kwargs.pop("transform", True))
        predicted = fit.predict(rows.matrix, False, **rows.with_shifts(kwargs))
        if rows.index is None:
            return predicted
        labelled = pd.Series if np.ndim(predicted) == 1 else pd.DataFrame
        return labelled(np.asarray(predicted), rows.index)

    def on_rows(self, fit: Any, coding: Coding, method: Any, *args: Any, **kwargs: Any) -> Any:
        names = list(inspect.signature(method).parameters)
        kwargs = {**dict(zip(names, args, strict=False)), **kwargs}
        exog = kwargs.pop("exog", None)
        takes_formula_data = "transform" in names or holds_table(exog)
        rows = NewRows(coding, exog, kwargs.pop("transform", takes_formula_data))
        kwargs = rows.with_shifts(kwargs)
        if "transform" not in names:  # GLM's get_distribution, which mixes its arguments up.
            return self._distribution(fit, rows.matrix, **kwargs)
        kwargs["transform"] = False
        if "row_labels" in names:
            kwargs.setdefault("row_labels", rows.index)
        if exog is None and method.__name__ == "get_prediction":
            # statsmodels would drop the exposure and the offset of the fit's own rows.
            own = {k: v for k, v in self.design.extras.items() if k in ("exposure", "offset")}
            kwargs = {**own, **kwargs}
        return method(exog=rows.matrix, **kwargs)

    def _distribution(
        self, fit: Any, exog: Any, var_weights: Any = 1.0, n_trials: Any = 1.0, **shifts: Any
    ) -> Any:
        mean = fit.predict(exog, False, **shifts)
        trials = {"n_trials": n_trials} if self.outcome.highest == 1 else {}
        scale = 1.0 if self.outcome.is_discrete else fit.scale
        return self.family.get_distribution(mean, scale, var_weights=var_weights, **trials)

    # Simulation

    def truth(self, assumed: Assumptions) -> Truth:
        return GlmTruth(self, self.family, self.trials, assumed)

    # The summary

    @property
    def ratio(self) -> str | None:
        link = type(self.family.link).__name__.lower()
        return {"log": self.outcome.ratio, "logit": "odds ratio"}.get(link)

    def heading(self, nobs: float) -> list[tuple[str, str]]:
        return [
            ("Model Family:", type(self.family).__name__),
            ("Link Function:", type(self.family.link).__name__),
        ]
