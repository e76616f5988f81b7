"""The naive statsmodels fit of the selected model, and what is saved of it.

statsmodels does not scale its columns and never shortens a step, so it can report
convergence far from the maximum. Its fit is kept only if it agrees with our own.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg
from statsmodels.base.model import LikelihoodModel, Results

from ..aliases import Floats, Keywords, State
from ..compat import bare, replace_cache
from ..design.coding import Coding
from ..design.design import Design
from ..reduced_problem.options import FitOptions
from ..warning_filters import quiet
from .base import ModelFit
from .formulas import (
    FIT_FAILURES,
    attach_formula,
    has_converged,
    remove_stand_in_rows,
    usable_under_any_engine,
)
from .model import NaiveModel, Nuisance
from .solution import Solution, robust_attributes

_AGREEMENT = 1e-4
"""How far statsmodels' estimates and standard errors may be from ours, in standard errors."""
_OF_NEW_ROWS = ("get_distribution", "get_prediction", "predict_prob")
_OF_LEVERAGE = ("get_hat_matrix_diag", "get_influence")
_ATTRIBUTES = (
    "cov_type", "cov_params_default", "use_t", "df_resid_inference", "n_groups", "method",
    "converged", "df_model", "df_resid",
)  # fmt: skip


@dataclass(kw_only=True)
class LikelihoodFit(ModelFit):
    """The naive fit of a selected generalised linear or Cox model.

    Attributes
    ----------
    sample_size
        The sample size that BIC's penalty uses.
    compared
        Whether the search compared any models.
    method
        The summary's note on how the search ranked them.
    dispersion, dispersion_df
        The dispersion that the search and the inference used, and its df: infinite if it is known.
    """

    model: NaiveModel
    coding: Coding
    rank: int
    sample_size: float
    compared: bool
    method: str
    dispersion: float
    dispersion_df: float

    @property
    def nuisance_names(self) -> tuple[str, ...]:
        return self.model.likelihood.nuisance_names

    @cached_property
    def ratio(self) -> str | None:
        return self.model.ratio

    @cached_property
    def figures(self) -> dict[str, float]:
        return {**self.model.figures(self.results, self.rank), "nobs": self.coding.design.nobs}

    @cached_property
    def llr_pvalue(self) -> float | None:
        has_test = self.model.has_likelihood_ratio_test and self.k_constant
        return float(self.results.llr_pvalue) if has_test and not self.compared else None

    @property
    def fit_keywords(self) -> State:
        if "scale" not in self.model.likelihood.fit_keywords:
            return {}
        fit = self.results  # The options of a loaded result lack these.
        return {"scale": fit.model.scaletype, "method": getattr(fit, "method", "IRLS")}

    @property
    def family_dispersion(self) -> float:
        return self.dispersion

    def adapted(self, name: str, member: Any) -> Any:
        if name in _OF_LEVERAGE and self.rank < len(self.coding.names):
            raise AttributeError(
                f"{name} needs independent columns, but some are aliased. Leave one of them out."
            )
        if name == "predict":
            return partial(self.model.predict, self.results, self.coding)
        if name in _OF_NEW_ROWS:
            return partial(self.model.on_rows, self.results, self.coding, member)
        return self._cov_params if name == "cov_params" else member

    def _cov_params(self, *args: object, **kwargs: object) -> pd.DataFrame | Floats:
        """Call the fit's ``cov_params``, and label the whole matrix, as a Cox model does not."""
        names = [*self.coding.names, *self.nuisance_names]
        covariance = self.results.cov_params(*args, **kwargs)
        return covariance if args or kwargs else pd.DataFrame(np.asarray(covariance), names, names)

    def heading(self) -> list[tuple[str, str]]:
        lines = self.model.heading(self.sample_size)
        for argument in ("exposure", "offset", "strata", "entry"):
            if (labels := self.coding.design.arguments.get(argument)) is not None:
                lines.append(
                    (f"{argument.capitalize()}:", ", ".join(map(str, labels)) or "(values)")
                )
        return lines

    def nuisance(self) -> list[tuple[str, str]]:
        has_scale = "scale" in self.model.likelihood.fit_keywords
        return [("Scale:", f"{self.results.scale:#8.5g}")] if has_scale else []

    def method_notes(self) -> list[str]:
        if not self.compared:
            return []
        notes = [self.method]
        if np.isfinite(self.dispersion_df):
            notes.append(
                f"The dispersion is the full model's estimate, {self.dispersion:.4g} on "
                f"{self.dispersion_df:,g} df. R's step estimates it anew for each model, and so "
                "can select another one."
            )
        return notes

    def state(self) -> State:
        return {
            "plain_fit": _digest(self.results),
            "figures": self.figures,
            "llr_pvalue": self.llr_pvalue,
            "cautions": list(map(tuple, self.cautions)),
            "ratio": self.ratio,
            "remarks": self.remarks,
        }


def fit(
    naive: NaiveModel, model: LikelihoodModel, solution: Solution, options: FitOptions
) -> tuple[Any, list[str]]:
    """Return statsmodels' results for the unfitted `model`, and notes on its nuisance parameters.

    `solution` is our own maximum of it, and `naive` makes results for its kind of likelihood. The
    results are statsmodels' own fit if that agrees with the solution, and are otherwise built from
    the solution. They have any robust covariance that `options` ask for.
    """
    likelihood, rank = solution.likelihood, len(solution.coefficients)
    # statsmodels can misjudge the rank of columns in very different units.
    degrees_of_freedom = naive.degrees_of_freedom(rank)
    for name, value in degrees_of_freedom.items():
        setattr(model, name, value)
    nuisance, fit = solution.nuisance(naive), None
    if 0 < rank == len(solution.params) and not (solution.flat.size or nuisance.values.size):
        fit = _statsmodels_fit(naive, model, solution, options.keywords)
    if fit is None:
        scale = options.keywords.get("scale")
        estimates = {
            "params": np.append(solution.params, nuisance.values),
            "unscaled": _bordered(solution.unscaled(naive.reports_observed), nuisance),
            "scale": likelihood.dispersion_at(solution.predictor, rank, scale),
            "scaletype": scale,
            "attributes": {"cov_type": "nonrobust", **degrees_of_freedom},
        }
        fit = _rebuilt(naive, model, estimates)
    attributes = {} if options.use_t is None else {"use_t": options.use_t}
    if options.covariance is not None:
        matrix = linalg.block_diag(solution.robust(options.covariance), nuisance.covariance)
        attributes |= robust_attributes(options.covariance, matrix, bool(options.use_t))
    _set_attributes(fit, attributes)
    return usable_under_any_engine(fit), nuisance.notes


def _bordered(covariance: Floats, nuisance: Nuisance) -> Floats:
    """Return the coefficients' `covariance`, with rows and columns for the nuisance parameters."""
    between = nuisance.with_coefficients
    return np.block([[covariance, between], [between.T, nuisance.covariance]])


def _statsmodels_fit(
    naive: NaiveModel, model: LikelihoodModel, solution: Solution, keywords: Keywords
) -> Results | None:
    """Return statsmodels' fit if it agrees with `solution`, and else None.

    It is tried from statsmodels' own start, and then from the solution.
    """
    for start in (None, solution.params):
        with quiet():
            try:
                options = {"disp": False, **keywords, "start_params": start}
                fit = naive.fit(model, options)
            except FIT_FAILURES as error:
                if "method" in str(error):
                    raise
                continue
            if has_converged(fit) and _agrees(bare(fit), solution):
                return fit
    return None


def _agrees(fit: Results, solution: Solution) -> bool:
    """Return whether a fit's estimates and standard errors match those of our `solution`."""
    if fit.normalized_cov_params is None:
        return False
    errors = np.sqrt(np.diag(fit.normalized_cov_params))
    distances = np.abs(np.asarray(fit.params) - solution.params) / np.sqrt(fit.scale)
    if not (distances <= _AGREEMENT * errors).all():
        return False
    # IRLS reports the expected information, and the other optimisers the observed one.
    return any(
        np.allclose(errors, np.sqrt(np.diag(solution.unscaled(observed))), _AGREEMENT, 0)
        for observed in (False, True)
    )


def formula_model(naive: NaiveModel, coding: Coding, formula: str) -> LikelihoodModel:
    """Return statsmodels' unfitted model for `formula`, without evaluating that again.

    `naive` has the likelihood and the response, and `coding` the model's columns. If the rows have
    been removed, three made-up ones carry the names.
    """
    design = naive.likelihood.design
    if design.has_rows:
        y, exog, index = naive.likelihood.endog(), coding.matrix(), design.index
    else:  # Stand-in rows, which carry the names.
        y, exog, index = np.array([1.0, 0, 1]), np.ones((3, len(coding.names))), pd.RangeIndex(3)
    if y.ndim == 2:
        endog = pd.DataFrame(y, index, _response_names(design))
    else:
        endog = pd.Series(y, index, name=design.response.name)
    with quiet():
        model = naive.model(endog, pd.DataFrame(exog, index, coding.names, copy=False))
    attach_formula(model, formula, coding)
    return model


def _response_names(design: Design) -> list[str]:
    """Return labels for the two columns of a response of successes and failures."""
    name, levels = design.response.name, design.response.levels
    if levels is None and len(parts := name.split(" + ")) == 2:
        return parts
    return [f"{name}[{level}]" for level in levels or (0, 1)]


def _digest(fit: Results) -> State:
    """Return a fit's estimates and settings as plain data, from which `_rebuilt` makes it again."""
    results = bare(fit)
    attributes = {name: getattr(results, name) for name in _ATTRIBUTES if hasattr(results, name)}
    if hasattr(results, "cov_kwds"):
        skipped = ("groups", "weights_func")
        attributes["cov_kwds"] = {k: v for k, v in results.cov_kwds.items() if k not in skipped}
    if hasattr(results, "fit_history"):
        attributes["fit_history"] = {"iteration": results.fit_history["iteration"]}
    return {
        "params": np.asarray(results.params),
        "unscaled": np.asarray(results.normalized_cov_params),
        "scale": float(results.scale),
        "scaletype": getattr(results.model, "scaletype", None),
        "attributes": attributes,
    }


def _rebuilt(naive: NaiveModel, model: LikelihoodModel, saved: State) -> Results:
    """Return statsmodels' results for the `saved` estimates, in the form that `_digest` gives."""
    model.scaletype = saved["scaletype"]
    for name in {"df_model", "df_resid"} & {*saved["attributes"]}:
        setattr(model, name, saved["attributes"][name])
    fit = naive.results(model, saved["params"], saved["unscaled"], saved["scale"])
    _set_attributes(fit, saved["attributes"])
    return fit


def _set_attributes(fit: Results, attributes: Keywords) -> None:
    results = bare(fit)
    for name, value in attributes.items():
        if name == "use_t":
            results.use_t = value
        else:  # Some of these are read-only properties.
            vars(results)[name] = value


def restored(naive: NaiveModel, coding: Coding, state: State) -> Results:
    """Rebuild statsmodels' results for the selected model from a saved `state`, without fitting.

    `naive` makes results for its kind of likelihood, and `coding` has the model's columns. If the
    rows have been removed, the only fit statistics are those that were saved.
    """
    model, figures = formula_model(naive, coding, state["selected_formula"]), state["figures"]
    fit = _rebuilt(naive, model, state["plain_fit"])
    if not naive.likelihood.design.has_rows:
        replace_cache(fit, {})
        remove_stand_in_rows(fit)
        replace_cache(fit, figures)
        bare(fit).nobs = figures["nobs"]
    return usable_under_any_engine(fit)
