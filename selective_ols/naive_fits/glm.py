"""statsmodels' generalised linear and discrete models, put right where they differ from R's."""

import copy
import inspect
from types import SimpleNamespace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import LikelihoodModel, LikelihoodModelResults, Results
from statsmodels.discrete import discrete_model
from statsmodels.genmod import families
from statsmodels.genmod import generalized_linear_model as glm

from ..aliases import Floats, Keywords
from ..compat import bare, set_cached, take_alpha_as_is
from ..design.coding import Coding
from ..design.new_rows import NewRows, holds_table
from ..likelihood.glm.families import own_copy
from ..likelihood.glm.glm import Glm
from ..likelihood.glm.negative_binomial import NegativeBinomial
from ..likelihood.glm.outcomes import is_whole, outcome_of
from ..likelihood.newton import maximise
from ..warning_filters import quiet
from .model import NaiveModel, Nuisance

_ALMOST_POISSON = 1e-9
_ROUNDED = 1e-9


def ratio_of(family: families.Family, y: Floats, has_offset: bool) -> str | None:
    """Name the exponential of a coefficient, such as "odds ratio"; None if it has no meaning.

    Only the logit and log links give a name. Under the log it is a "risk ratio" if the response `y`
    is all 0 or 1 and there is no offset or exposure, and otherwise the family decides.
    """
    link, outcome = type(family.link).__name__.lower(), outcome_of(family)
    is_yes_no = len(y) > 0 and not has_offset and np.isin(y, (0, 1)).all()
    return {"log": "risk ratio" if is_yes_no else outcome.ratio, "logit": "odds ratio"}.get(link)


class GlmModel(NaiveModel[Glm]):
    """Makes statsmodels' GLM and its results for a likelihood, and predicts from them."""

    reports_observed: ClassVar[bool] = False

    def model(self, endog: ArrayLike, exog: Floats | pd.DataFrame) -> LikelihoodModel:
        if exog.shape[1]:
            return glm.GLM(
                endog, exog, own_copy(self.likelihood.family), **self.likelihood.design.extras
            )
        # statsmodels asks for the rank of the columns, which older NumPy refuses if there are none.
        model = glm.GLM.__new__(glm.GLM)
        model.initialize = lambda: None
        model.__init__(
            endog,
            exog,
            own_copy(self.likelihood.family),
            hasconst=False,
            **self.likelihood.design.extras,
        )
        del model.initialize
        model.df_model, model.wnobs = -1, model.freq_weights.sum()
        model.df_resid = model.wnobs
        return model

    def fit(self, model: LikelihoodModel, keywords: Keywords) -> Results:
        fit = model.fit(**keywords)
        if self.likelihood.endog().ndim == 2 and isinstance(keywords.get("scale"), str):
            # statsmodels' Pearson dispersion leaves the trials out.
            predictor, rank = model.exog @ np.asarray(fit.params), model.exog.shape[1]
            model.scale = self.likelihood.dispersion_at(predictor, rank, keywords["scale"])
            bare(fit).scale = model.scale
        return self._corrected(fit)

    def drift(self, predictor: Floats, change: Floats) -> Floats:
        mean = self.likelihood.mean(predictor)
        room = np.minimum(
            mean - self.likelihood.outcome.lowest, self.likelihood.outcome.highest - mean
        )
        return np.abs(change / self.likelihood.family.link.deriv(mean) / room)

    def results(
        self, model: LikelihoodModel, params: Floats, unscaled: Floats, scale: float
    ) -> Results:
        model.scale = scale
        fit = glm.GLMResultsWrapper(glm.GLMResults(model, params, unscaled, scale))
        return self._corrected(fit) if self.likelihood.design.has_rows else fit

    def _corrected(self, fit: Results) -> Results:
        """Return `fit`, with what statsmodels gets wrong put right in place.

        That is the null model under an offset, the working residuals of successes and failures, and
        the log-likelihood of weighted proportions or rates, or of means that it has clipped.
        """
        results = bare(fit)
        if np.ndim(self.likelihood.offset):
            # Its null model starts as if there were no offset, and may never converge.
            constant = np.ones((self.likelihood.design.nobs, 1))
            null = maximise(self.likelihood, constant, self.likelihood.start(constant))
            set_cached(fit, null=self.likelihood.mean(constant @ null.params))
        if self.likelihood.endog().ndim == 2:
            slopes = self.likelihood.family.link.deriv(results.mu)
            set_cached(fit, resid_working=(self.likelihood.y - results.mu) * slopes)
        elif self._holds_fractions_of_counts():
            # It takes a share or a rate for one count, which gives the wrong constant.
            shift = self.likelihood.copies @ self.likelihood.outcome.constant_of_counts(
                self.likelihood.y, self.likelihood.trials, results.scale
            )
            set_cached(fit, llf=results.llf + shift, llnull=results.llnull + shift)
        return self._with_whole_loss(fit)

    def _holds_fractions_of_counts(self) -> bool:
        """Return whether the response is proportions or rates, whole only times their weights."""
        return bool(
            is_whole(self.likelihood.y * self.likelihood.trials).all()
            and not is_whole(self.likelihood.y).all()
        )

    def _tamed(self, predictor: Floats) -> Floats:
        """Return the linear `predictor`, set to give a mean of 0.5 where statsmodels would clip.

        Those are the rows of a discrete outcome whose mean is within 1e-9 of an end of its range,
        while the response is not at that end. If there is none, the very same array is returned.
        """
        likelihood = self.likelihood
        if not likelihood.outcome.is_discrete:
            return predictor
        y, mean, top = likelihood.y, likelihood.mean(predictor), likelihood.outcome.highest
        is_lost = (mean < _ROUNDED) & (y > 0) | (mean > top - _ROUNDED) & (y < top)
        if not is_lost.any():
            return predictor
        return np.where(is_lost, likelihood.family.link(0.5) - likelihood.offset, predictor)

    def _with_whole_loss(self, fit: Results) -> Results:
        """Return `fit`, with its log-likelihood and deviance corrected for clipped means."""
        results = bare(fit)
        predictor = results.model.exog @ results.params[: results.model.exog.shape[1]]
        if self._tamed(predictor) is not predictor:
            deviance = float(self.likelihood.evaluate(predictor[None])[0][0])
            llf = -(self.baseline(predictor) + deviance) / 2
            set_cached(fit, llf=llf, deviance=deviance * self.likelihood.dispersion)
        return fit

    def baseline(self, predictor: Floats) -> float:
        predictor = self._tamed(predictor)
        columns = np.column_stack([np.ones(len(predictor)), predictor])
        with quiet():
            model = self.model(self.likelihood.endog(), columns)
            llf = self.results(
                model, np.array([0.0, 1.0]), np.eye(2), self.likelihood.dispersion
            ).llf
            return float(-2 * llf - self.likelihood.evaluate(predictor[None])[0][0])

    def figures(self, fit: Results, rank: int) -> dict[str, float]:
        names = [name for name in ("deviance", "pearson_chi2") if hasattr(fit, name)]
        return {**super().figures(fit, rank), **{name: float(getattr(fit, name)) for name in names}}

    def predict(self, fit: Results, coding: Coding, *args: Any, **kwargs: Any) -> Any:
        # After exog and transform come the parameters of the model's own predict.
        names = ["exog", "transform", *list(inspect.signature(fit.model.predict).parameters)[2:]]
        kwargs = {**dict(zip(names, args, strict=False)), **kwargs}
        rows = NewRows(coding, kwargs.pop("exog", None), kwargs.pop("transform", True))
        predicted = fit.predict(rows.matrix, False, **rows.with_shifts(kwargs))
        if rows.index is None:
            return predicted
        labelled = pd.Series if np.ndim(predicted) == 1 else pd.DataFrame
        return labelled(np.asarray(predicted), rows.index)

    def on_rows(self, fit: Results, coding: Coding, method: Any, *args: Any, **kwargs: Any) -> Any:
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
            own = {
                k: v
                for k, v in self.likelihood.design.extras.items()
                if k in ("exposure", "offset")
            }
            kwargs = {**own, **kwargs}
        return method(exog=rows.matrix, **kwargs)

    def _distribution(
        self, fit: Results, exog: Any, var_weights: Any = 1.0, n_trials: Any = 1.0, **shifts: Any
    ) -> Any:
        """Return SciPy's frozen distribution of the response, for the design matrix `exog`.

        `shifts` has any ``offset`` and ``exposure``. An `exog` of None means the rows of the fit.
        """
        mean = fit.predict(exog, False, **shifts)
        trials = {"n_trials": n_trials} if self.likelihood.outcome.highest == 1 else {}
        scale = 1.0 if self.likelihood.outcome.is_discrete else fit.scale
        return self.likelihood.family.get_distribution(
            mean, scale, var_weights=var_weights, **trials
        )

    @property
    def ratio(self) -> str | None:
        design = self.likelihood.design
        has_offset = not design.arguments.keys().isdisjoint(("offset", "exposure"))
        return ratio_of(self.likelihood.family, design.response.values, has_offset)

    def heading(self, nobs: float) -> list[tuple[str, str]]:
        family = self.likelihood.family
        lines = [
            ("Model Family:", type(family).__name__),
            ("Link Function:", type(family.link).__name__),
        ]
        if isinstance(family, families.Tweedie):
            lines.append(("Variance Power:", f"{family.var_power:g}"))
        if isinstance(family, families.NegativeBinomial) and not self.likelihood.nuisance_names:
            lines.append(("Fixed Alpha:", f"{family.alpha:g}"))
        return lines


class DiscreteModel(GlmModel):
    """One of statsmodels' discrete models. `classes` names its model, results and wrapper."""

    has_likelihood_ratio_test: ClassVar[bool] = True
    reports_observed: ClassVar[bool] = True
    classes: ClassVar[tuple[str, str, str]]
    model_options: ClassVar[Keywords] = {}

    def model(self, endog: ArrayLike, exog: Floats | pd.DataFrame) -> LikelihoodModel:
        constant = {} if exog.shape[1] else {"hasconst": False}
        options = {**self.likelihood.design.extras, **self.model_options, **constant}
        return getattr(discrete_model, self.classes[0])(endog, exog, check_rank=False, **options)

    def fit(self, model: LikelihoodModel, keywords: Keywords) -> Results:
        return self._with_whole_loss(model.fit(**keywords))

    def results(
        self, model: LikelihoodModel, params: Floats, unscaled: Floats, scale: float
    ) -> Results:
        results, wrapper = (getattr(discrete_model, name) for name in self.classes[1:])
        found = LikelihoodModelResults(model, params, unscaled, scale=1.0)
        found.mle_retvals = {"converged": True}
        fit = wrapper(results(model, found))
        return self._with_whole_loss(fit) if self.likelihood.design.has_rows else fit


class LogitModel(DiscreteModel):
    classes = "Logit", "LogitResults", "BinaryResultsWrapper"


class ProbitModel(DiscreteModel):
    classes = "Probit", "ProbitResults", "BinaryResultsWrapper"


class PoissonModel(DiscreteModel):
    classes = "Poisson", "PoissonResults", "PoissonResultsWrapper"

    def start(self, columns: Floats) -> Floats | None:
        """Return starting values from weighted least squares on the log counts.

        From statsmodels' own start, a strong effect overshoots.
        """
        counts = self.likelihood.y + 0.5
        weighted = columns.T * counts
        return np.linalg.solve(
            weighted @ columns, weighted @ (np.log(counts) - self.likelihood.offset)
        )


class GeometricModel(DiscreteModel):
    classes = "NegativeBinomial", "NegativeBinomialResults", "NegativeBinomialResultsWrapper"
    model_options: ClassVar[Keywords] = {"loglike_method": "geometric"}


class NegativeBinomialModel(DiscreteModel):
    classes = GeometricModel.classes
    likelihood: NegativeBinomial

    def fit(self, model: LikelihoodModel, keywords: Keywords) -> Results:
        """Maximise by our own Newton method, since statsmodels' optimisers fail as alpha nears 0.

        Return a stand-in for results, whose ``params`` are the coefficients without alpha.
        """
        start = keywords.get("start_params")
        start = self.likelihood.start(model.exog) if start is None else start
        found = maximise(self.likelihood, model.exog, start, most_steps=keywords.get("maxiter"))
        return SimpleNamespace(
            params=found.params,
            normalized_cov_params=np.linalg.pinv(found.derivatives.information),
            scale=1.0,
            llf=-found.derivatives.deviance / 2,
            converged=found.converged,
        )

    def results(
        self, model: LikelihoodModel, params: Floats, unscaled: Floats, scale: float
    ) -> Results:
        take_alpha_as_is(model)
        fit = super().results(model, params, unscaled, scale)
        if self.likelihood.design.has_rows:
            predictor = model.exog @ params[:-1]
            llf = float(-self.likelihood.evaluate(predictor[None])[0][0] / 2)
            constant = np.ones((len(predictor), 1))
            null = maximise(self.likelihood, constant, self.likelihood.start(constant))
            set_cached(fit, llf=llf, llnull=-null.derivatives.deviance / 2)
        return fit

    def nuisance(self, predictor: Floats, columns: Floats, covariance: Floats) -> Nuisance:
        alpha = self.likelihood.alpha(predictor)
        between, own = self.likelihood.with_alpha(predictor, columns)
        if np.isinf(own):
            note = (
                "The counts show no overdispersion, so alpha is 0 and the fit is the Poisson "
                "one. At that limit alpha has no standard error, p-value or interval."
            )
            return Nuisance(
                np.array([alpha]), np.zeros((len(between), 1)), np.zeros((1, 1)), [note]
            )
        pull = between / own
        with_coefficients = -alpha * covariance @ pull
        variance = alpha**2 * (1 / own + pull @ covariance @ pull)
        return Nuisance(np.array([alpha]), with_coefficients[:, None], np.array([[variance]]), [])

    def baseline(self, predictor: Floats) -> float:
        return 0.0

    def predict(self, fit: Results, coding: Coding, *args: Any, **kwargs: Any) -> Any:
        return super().predict(_off_the_limit(fit), coding, *args, **kwargs)

    def on_rows(self, fit: Results, coding: Coding, method: Any, *args: Any, **kwargs: Any) -> Any:
        fit = _off_the_limit(fit)
        return super().on_rows(fit, coding, getattr(fit, method.__name__), *args, **kwargs)


def _off_the_limit(fit: Results) -> Results:
    """Return `fit`, or a copy with a tiny alpha in place of 0, by which statsmodels divides."""
    if np.asarray(fit.params)[-1] > 0:
        return fit
    moved = copy.copy(bare(fit))
    moved.params = np.append(moved.params[:-1], _ALMOST_POISSON)
    return moved
