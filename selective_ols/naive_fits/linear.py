"""The naive statsmodels fit of a selected linear model.

A note on unequal variances needs two things. The spread of the residuals clearly follows some
coefficient's weights on the rows, or their size; and HC2 would change some standard error
materially. Spread is measured by the root of the absolute residual, which is nearly normal even
for heavy tails, so that a test of its correlation keeps its level.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.base.model import LikelihoodModel, Results
from statsmodels.regression import linear_model
from statsmodels.stats import stattools

from ..aliases import Bools, Floats, Keywords, State
from ..compat import bare, replace_cache, set_cached
from ..design.coding import Coding
from ..messages import listing
from ..reduced_problem.covariance import Covariance
from ..reduced_problem.selected import Model, Selection
from ..warning_filters import quiet
from .base import NaiveFit
from .formulas import attach_formula, remove_stand_in_rows, usable_under_any_engine

_SAME_ESTIMATES = 1e-9
"""How far statsmodels' estimates may be from ours, in standard errors."""
_CACHED = ("nobs", "ssr", "llf", "scale", "centered_tss", "uncentered_tss", "eigenvals")
_AGREEMENT = 1e-7
_LEVEL = 0.005
_MATERIAL = 1.15
_FEWEST_DF = 10
_BLOCK_ROWS = 20_000


@dataclass(kw_only=True)
class LinearFit(NaiveFit):
    """statsmodels' least-squares fit of the selected model, whose tests ignore the search.

    `coding` describes its columns, and `estimable` marks the coefficients that are not aliased.
    """

    coding: Coding
    estimable: Bools

    @property
    def is_robust(self) -> bool:
        return self.results.cov_type != "nonrobust"

    @property
    def has_covariance_of_problem(self) -> bool:
        return not self.is_robust

    @property
    def ratio(self) -> str | None:
        response = self.formula.partition("~")[0].strip()
        return "ratio" if response.startswith(("np.log(", "numpy.log(")) else None

    @cached_property
    def diagnostics(self) -> dict[str, float]:
        """The statistics at the foot of a summary, such as ``jb`` and ``dw``, by name."""
        return _residual_diagnostics(self.results)

    @cached_property
    def variance_note(self) -> str | None:
        """The summary's note on clearly unequal variances; None without, or for a robust fit."""
        return None if self.is_robust else variance_note(self.results, self.estimable)

    def radii(self, selection: Selection, bases: list[Floats]) -> Floats:
        if self.is_robust:
            return super().radii(selection, bases)
        # Sums of squares keep their digits where a covariance matrix would not.
        lengths = np.array([np.linalg.norm(selection.problem.y @ basis) for basis in bases])
        return lengths / np.sqrt(self.results.scale)

    def state(self) -> State:
        return {
            "use_t": self.results.use_t,
            "plain_fit": _digest(self.results),
            "diagnostics": self.diagnostics,
            "variance_note": self.variance_note,
        }


def fit(selection: Selection, coding: Coding, formula: str, hasconst: bool | None) -> Results:
    """Return what ``smf.ols(formula, rows).fit()`` gives, without evaluating the formula again.

    `coding` has the selected model's columns, the response and any weights, which make it WLS. The
    covariance and ``use_t`` follow ``selection.options``. `hasconst` is statsmodels' argument.
    """
    design, options = coding.design, selection.options
    exog = pd.DataFrame(coding.matrix(), design.index, coding.names, copy=False)
    endog = pd.Series(design.y, design.index, name=design.response.name)
    model = _model(coding, formula, endog, exog, design.weights, hasconst)
    # statsmodels' default is t for the usual covariance, and z for a robust one.
    use_t = options.covariance is None if options.use_t is None else options.use_t
    results = _least_squares(model, selection.model, use_t, options.keywords)
    if options.covariance is not None:
        make_robust(bare(results), options.covariance, use_t)
    return results


def make_robust(results: Results, covariance: Covariance, use_t: bool) -> None:
    """Give statsmodels' linear `results` a robust covariance, as its ``fit`` does."""
    if not len(results.params):
        results.cov_type = covariance.name
        return
    # What statsmodels warns of here, such as a singular covariance, gets a caution of ours.
    with quiet():
        results.get_robustcov_results(covariance.name, use_t, use_self=True, **covariance.cov_kwds)
        try:
            set_cached(results, fvalue=results.fvalue)
        except (ValueError, np.linalg.LinAlgError):
            set_cached(results, fvalue=np.nan, f_pvalue=np.nan)
        set_cached(results, bse=results.bse)


def _least_squares(
    model: LikelihoodModel, reduced: Model, use_t: bool, keywords: Keywords
) -> Results:
    """Return statsmodels' fit of `model` or, if it disagrees with ours, results built from ours.

    `reduced` is our fit of the same model, from the QR factor. The two must agree on the rank, the
    estimates and the RSS. `keywords` go to statsmodels' ``fit``, unless columns are aliased.
    """
    estimates = reduced.vectors @ reduced.problem.y
    if reduced.names:
        # The method "qr" cannot take aliased columns.
        keywords = keywords if reduced.estimable.all() else {}
        with quiet(UserWarning):  # Aliased columns get a caution of ours.
            results = model.fit(use_t=use_t, **keywords)
        errors = np.abs(bare(results).params - estimates)
        allowed = _SAME_ESTIMATES * np.linalg.norm(reduced.vectors, axis=1) * reduced.misfit.sigma
        same_params = (errors <= allowed)[reduced.estimable].all()
        same_rss = np.isclose(results.ssr, reduced.misfit.rss, _AGREEMENT, 0)
        if model.rank == reduced.rank and same_params and same_rss:
            return usable_under_any_engine(results)
    # statsmodels does not scale its columns, so it loses digits, or rank, to extreme units.
    covariance = reduced.vectors @ reduced.vectors.T
    model.pinv_wexog = covariance @ model.wexog.T
    return _wrap(model, reduced.rank, estimates, covariance, use_t)


def _model(
    coding: Coding, formula: str, endog: Any, exog: Any, weights: Any, hasconst: bool | None
) -> LikelihoodModel:
    hasconst = hasconst if exog.shape[1] else False
    if weights is None:
        model = linear_model.OLS(endog, exog, hasconst=hasconst)
    else:
        model = linear_model.WLS(endog, exog, weights, hasconst=hasconst)
    attach_formula(model, formula, coding)
    return model


def _wrap(model: LikelihoodModel, rank: int, params: Any, covariance: Any, use_t: bool) -> Results:
    """Return statsmodels' results for known `params`, whose `covariance` is for a scale of 1."""
    model.rank, model.normalized_cov_params = rank, covariance
    model.df_model, model.df_resid = float(rank - model.k_constant), model.nobs - rank
    ordinary = isinstance(model, linear_model.OLS)
    kind = linear_model.OLSResults if ordinary else linear_model.RegressionResults
    results = kind(model, params, normalized_cov_params=covariance, use_t=use_t)
    return usable_under_any_engine(linear_model.RegressionResultsWrapper(results))


def _residual_diagnostics(fit: Results) -> dict[str, float]:
    """The figures at the foot of a summary, under statsmodels' names."""
    residuals = np.asarray(fit.wresid)
    jb, jbpv, skew, kurtosis = stattools.jarque_bera(residuals)
    with quiet():  # Under 20 rows it is rough, and under 8 it is NaN.
        omni, omnipv = stattools.omni_normtest(residuals)
    eigenvalues = fit.eigenvals if len(fit.params) else [np.nan]
    figures = {
        "jb": jb,
        "jbpv": jbpv,
        "skew": skew,
        "kurtosis": kurtosis,
        "omni": omni,
        "omnipv": omnipv,
        "dw": stattools.durbin_watson(residuals),
        "mineigval": eigenvalues[-1],
        "condno": fit.condition_number if len(fit.params) else np.nan,
    }
    return {name: float(value) for name, value in figures.items()}


def _digest(fit: Results) -> State:
    """Return as plain data what `from_digest` needs to rebuild a naive fit without its rows."""
    return {
        "params": np.asarray(fit.params),
        "normalized_cov_params": np.asarray(fit.normalized_cov_params),
        "k_constant": int(fit.k_constant),
        "weighted": not isinstance(fit.model, linear_model.OLS),
        **{name: getattr(fit, name) for name in _CACHED},
        "robust": None if fit.cov_type == "nonrobust" else _robust_digest(bare(fit)),
    }


def _robust_digest(results: Results) -> State:
    names = ("cov_type", "cov_params_default", "df_resid_inference", "n_groups")
    attributes = {name: getattr(results, name) for name in names if hasattr(results, name)}
    keywords = results.cov_kwds.items()
    attributes["cov_kwds"] = {k: v for k, v in keywords if k not in ("groups", "weights_func")}
    cached = ("fvalue", "f_pvalue", "bse") if len(results.params) else ()
    return {"attributes": attributes, "cached": {name: getattr(results, name) for name in cached}}


def from_digest(selection: Selection, coding: Coding, formula: str, digest: State) -> Results:
    """Rebuild statsmodels' fit of the selected model, as if its data had been removed.

    `digest` has the estimates and statistics that `LinearFit.state` saved as ``plain_fit``, and
    also ``use_t``. `coding` gives the names of the columns and the response.
    """
    exog = pd.DataFrame(1.0, [0, 1], coding.names)
    endog = pd.Series([0.0, 1.0], name=coding.design.response.name)
    weights = np.ones(2) if digest["weighted"] else None
    model = _model(coding, formula, endog, exog, weights, False)
    model.nobs, model.k_constant = digest["nobs"], digest["k_constant"]
    estimates = digest["params"], digest["normalized_cov_params"]
    fit = _wrap(model, selection.model.rank, *estimates, digest["use_t"])
    remove_stand_in_rows(fit)
    replace_cache(fit, {name: digest[name] for name in _CACHED})
    if robust := digest["robust"]:
        vars(bare(fit)).update(robust["attributes"])
        set_cached(fit, **robust["cached"])
    return fit


def variance_note(fit: Results, estimable: Bools) -> str | None:
    """Return a note if the residuals of the least-squares `fit` clearly have unequal variances.

    Return None unless HC2 would also change a standard error by a factor of over 1.15, either way,
    and there are at least 10 residual df. Only the coefficients marked `estimable` count.
    """
    model, residuals = fit.model, np.asarray(fit.wresid)
    if fit.df_resid < _FEWEST_DF or not estimable.any():
        return None
    nobs, vectors = len(residuals), model.pinv_wexog
    spread = np.empty(nobs)
    robust, usual = np.zeros((2, len(vectors)))
    totals, products = np.zeros((2, 2, len(vectors)))
    for start in range(0, nobs, _BLOCK_ROWS):
        part = slice(start, start + _BLOCK_ROWS)
        weights = vectors[:, part]
        room = 1 - np.einsum("ij,ji->i", model.wexog[part], weights)
        squares = np.where(room > 1e-8, residuals[part] ** 2 / fit.scale / room.clip(1e-8), 1)
        spread[part] = np.sqrt(np.sqrt(squares))
        for i, signal in enumerate((weights, np.abs(weights))):
            totals[i] += signal.sum(axis=1)
            products[i] += signal @ spread[part]
        weights = weights * weights
        robust += weights @ squares
        usual += weights.sum(axis=1)
    variation = np.maximum(usual - totals**2 / nobs, 1e-9 * usual + 1e-300)
    z = (products - totals * spread.mean()) / np.sqrt(variation * (spread.var() + 1e-12))
    z = z[:, estimable]
    change = np.sqrt(robust[estimable] / usual[estimable])
    material = (change > _MATERIAL) | (change < 1 / _MATERIAL)
    if 2 * special.ndtr(-np.abs(z).max()) * z.size > _LEVEL or not material.any():
        return None
    names = np.array(model.exog_names, dtype=object)[estimable][material]
    changes = (f"{name} ({c - 1:+.0%})" for name, c in zip(names, change[material], strict=True))
    return (
        "The residuals clearly have unequal variances. Allowing for that changes the standard "
        f"error of {listing(changes, 4)}, and the p-values and intervals above do not. "
        "Use fit(cov_type='HC3')."
    )
