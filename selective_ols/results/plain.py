"""The plain statsmodels fit of the selected model."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.regression import linear_model
from statsmodels.stats import stattools

from ..fitting.covariance import Covariance
from ..fitting.selective_tests import SelectiveTests
from .formula_data import attach_formula, usable_under_any_engine

_CACHED = ("nobs", "ssr", "llf", "scale", "centered_tss", "uncentered_tss", "eigenvals")


def plain_fit(inference: SelectiveTests, formula: str) -> Any:
    """What ``smf.ols(formula, rows).fit()`` gives, without evaluating the formula again."""
    options = inference.options
    # statsmodels' default is t for the usual covariance, and z for a robust one.
    use_t = options.covariance is None if options.use_t is None else options.use_t
    fit = _least_squares(inference, formula, use_t)
    if options.covariance is not None:
        make_robust(fit._results, options.covariance, use_t)
    return fit


def make_robust(results: Any, covariance: Covariance, use_t: bool) -> None:
    """Give statsmodels' linear `results` a robust covariance, as its ``fit`` does."""
    if not len(results.params):
        results.cov_type = covariance.name
        return
    # What statsmodels warns of here, such as a singular covariance, gets a caution of ours.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results.get_robustcov_results(covariance.name, use_t, use_self=True, **covariance.cov_kwds)
        try:
            results._cache["fvalue"] = results.fvalue
        except (ValueError, np.linalg.LinAlgError):
            results._cache.update(fvalue=np.nan, f_pvalue=np.nan)
        results._cache["bse"] = results.bse


def _least_squares(inference: SelectiveTests, formula: str, use_t: bool) -> Any:
    design, coding = inference.spec.design, inference.coding
    matrix = coding.matrix()
    exog = pd.DataFrame(matrix, design.index, coding.names, copy=False)
    endog = pd.Series(design.y, design.index, name=design.response.name)
    model = _model(inference, formula, endog, exog, design.weights, inference.spec.hasconst)
    tests = inference.coefficients
    if coding.names:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The design matrix is rank-deficient")
            fit = model.fit(use_t=use_t)
        error = np.abs(fit._results.params - tests.estimate)[tests.usable]
        allowed = 1e-7 * (tests.sd / inference.errors.sigma * inference.law.constants.unit)
        agrees = (error <= allowed[tests.usable]).all() and np.isclose(
            fit.ssr, inference.selected.rss, 1e-7, 0
        )
        if model.rank == inference.selected.rank and agrees:
            return usable_under_any_engine(fit)
    # statsmodels does not scale its columns, so it loses digits, or rank, to extreme units.
    covariance = tests.vectors @ tests.vectors.T
    model.pinv_wexog = covariance @ model.wexog.T
    return _wrap(model, inference.selected.rank, tests.estimate, covariance, use_t)


def _model(
    inference: SelectiveTests,
    formula: str,
    endog: Any,
    exog: Any,
    weights: Any,
    hasconst: bool | None,
) -> Any:
    hasconst = hasconst if exog.shape[1] else False
    if weights is None:
        model = linear_model.OLS(endog, exog, hasconst=hasconst)
    else:
        model = linear_model.WLS(endog, exog, weights, hasconst=hasconst)
    attach_formula(model, formula, inference.coding)
    return model


def _wrap(model: Any, rank: int, params: Any, covariance: Any, use_t: bool) -> Any:
    model.rank, model.normalized_cov_params = rank, covariance
    model.df_model, model.df_resid = float(rank - model.k_constant), model.nobs - rank
    ordinary = isinstance(model, linear_model.OLS)
    kind = linear_model.OLSResults if ordinary else linear_model.RegressionResults
    results = kind(model, params, normalized_cov_params=covariance, use_t=use_t)
    return usable_under_any_engine(linear_model.RegressionResultsWrapper(results))


def residual_diagnostics(fit: Any) -> dict[str, float]:
    """The figures at the foot of a summary, under statsmodels' names."""
    residuals = np.asarray(fit.wresid)
    jb, jbpv, skew, kurtosis = stattools.jarque_bera(residuals)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Under 20 rows it is rough, and under 8 it is NaN.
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


def fit_digest(fit: Any) -> dict[str, Any]:
    """What remains of a plain fit without its rows."""
    return {
        "params": np.asarray(fit.params),
        "normalized_cov_params": np.asarray(fit.normalized_cov_params),
        "k_constant": int(fit.k_constant),
        "weighted": not isinstance(fit.model, linear_model.OLS),
        **{name: getattr(fit, name) for name in _CACHED},
        "robust": None if fit.cov_type == "nonrobust" else _robust_digest(fit._results),
    }


def _robust_digest(results: Any) -> dict[str, Any]:
    names = ("cov_type", "cov_params_default", "df_resid_inference", "n_groups")
    attributes = {name: getattr(results, name) for name in names if hasattr(results, name)}
    keywords = results.cov_kwds.items()
    attributes["cov_kwds"] = {k: v for k, v in keywords if k not in ("groups", "weights_func")}
    cached = ("fvalue", "f_pvalue", "bse") if len(results.params) else ()
    return {"attributes": attributes, "cached": {name: getattr(results, name) for name in cached}}


def remove_stand_in_rows(fit: Any) -> None:
    """Call ``remove_data``, but keep the empty frames that the labels come from."""
    data = fit.model.data
    frames = data.orig_endog.iloc[:0], data.orig_exog.iloc[:0]
    fit.remove_data()
    data.orig_endog, data.orig_exog = frames


def fit_from_digest(
    inference: SelectiveTests, formula: str, use_t: bool, digest: dict[str, Any]
) -> Any:
    """A plain fit whose data have been removed."""
    exog = pd.DataFrame(1.0, [0, 1], inference.coding.names)
    endog = pd.Series([0.0, 1.0], name=inference.spec.design.response.name)
    weights = np.ones(2) if digest["weighted"] else None
    model = _model(inference, formula, endog, exog, weights, False)
    model.nobs, model.k_constant = digest["nobs"], digest["k_constant"]
    fit = _wrap(
        model, inference.selected.rank, digest["params"], digest["normalized_cov_params"], use_t
    )
    remove_stand_in_rows(fit)
    fit._results._cache = {name: digest[name] for name in _CACHED}
    if robust := digest["robust"]:
        vars(fit._results).update(robust["attributes"])
        fit._results._cache.update(robust["cached"])
    return fit
