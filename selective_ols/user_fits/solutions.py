"""Check that a fit has reached its solution, and find the solution of a smaller model.

An optimiser's own flag says only that its last step was small in the units of the data. So each
class is judged by its estimating equations, in standard errors. The same equations on fewer
columns give the refit against which the Wald approximation is checked.
"""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, stats
from statsmodels.base.model import LikelihoodModel, Results
from statsmodels.genmod.generalized_estimating_equations import GEE
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.regression.linear_model import GLS, OLS, WLS
from statsmodels.regression.mixed_linear_model import MixedLM
from statsmodels.regression.quantile_regression import (
    QuantReg,
    bofinger,
    chamberlain,
    hall_sheather,
    kernels,
)
from statsmodels.robust.robust_linear_model import RLM
from statsmodels.robust.scale import mad
from statsmodels.tools import numdiff

from ..aliases import Floats, Ints
from ..compat import bare
from ..naive_fits.formulas import FIT_FAILURES
from ..naive_fits.refitted import Refit, Refitted
from ..warning_filters import quiet
from .checks import CLOSE_ENOUGH, distance_by_score
from .degrees_of_freedom import between_groups_df, gee_sizes, has_working_correlation
from .mixed_model import MixedLikelihood

_BANDWIDTHS = {"hsheather": hall_sheather, "bofinger": bofinger, "chamberlain": chamberlain}
_DEVIANCE_LEFT = 0.5
"""How far a mixed model's deviance may be above its minimum, and still count as converged.

It is generous, since the covariance is taken at the maximum if the fit's own is off.
"""


def _whitened(exog: Floats) -> tuple[Floats, Floats]:
    """Return orthogonal columns Q of length √n, and the upper triangle R with QR = `exog`."""
    basis, triangle = np.linalg.qr(exog)
    return basis * np.sqrt(len(exog)), triangle / np.sqrt(len(exog))


def _refit_least_squares(results: Results, columns: Ints, start: Floats) -> Refitted:
    """Fit the OLS, WLS or GLS model again, with only the columns at the positions `columns`.

    `start` is not used. The result has no covariance if the user's fit has a robust one.
    """
    exog, triangle = _whitened(results.model.wexog[:, columns])
    params = results.model.wendog @ exog / len(exog)
    rss = np.sum((results.model.wendog - exog @ params) ** 2)
    covariance = np.eye(len(params)) * rss / (len(exog) - len(params)) / len(exog)
    found = _unwhitened(triangle, params, covariance)
    llf = float(results.llf + len(exog) / 2 * np.log(results.ssr / rss))
    return replace(found, llf=llf, covariance=_if_usual(results, found.covariance))


def _unwhitened(triangle: Floats, params: Floats, covariance: Floats) -> Refitted:
    """Turn estimates for orthogonal columns Q into those for the original columns, QR.

    `triangle` is R, as `_whitened` gives it. `params` and their `covariance` are those for Q.
    """
    inverse = np.linalg.inv(triangle)
    return Refitted(np.linalg.solve(triangle, params), covariance=inverse @ covariance @ inverse.T)


def _if_usual(results: Results, covariance: Floats | None) -> Floats | None:
    """Return `covariance`, a refit's nonrobust one, or None if `results` have a robust one."""
    return covariance if getattr(results, "cov_type", "nonrobust") == "nonrobust" else None


def _refit_mixed(results: Results, columns: Ints, start: Floats) -> Refitted:
    """Fit the mixed model again, with only the fixed effects at the positions `columns`.

    The variance parameters are estimated anew. `start` is not used.
    """
    likelihood = MixedLikelihood(results, columns)
    best = likelihood.at(likelihood.maximum)
    return Refitted(
        best.params,
        llf=likelihood.log_likelihood(best),
        nuisance=results.k_re2 + results.k_vc + 1,
        is_restricted=bool(results.reml),
        covariance=best.covariance,
        uncertainty=likelihood.uncertainty,
    )


def _refit_gee(results: Results, columns: Ints, start: Floats) -> Refitted:
    """Fit the GEE again, with only the columns at the positions `columns`.

    `start` has rough values of their coefficients. The estimates are NaN if it does not converge.
    """
    # A copy keeps the arguments by row, and a working correlation that cannot be set up twice.
    model = copy.copy(results.model)
    model.cov_struct = copy.deepcopy(model.cov_struct, {id(model.cov_struct.model): model})
    model.exog, triangle = _whitened(model.exog[:, columns])
    model.exog_li = model.cluster_list(model.exog)
    weight = 1.0 if model.weights is None else np.mean(model.weights)
    tolerance = 1e-4 * weight * np.sqrt(results.scale * len(model.exog))
    options = {
        # statsmodels has filled in the full model's width, unless the user gave a number.
        "ddof_scale": None if model.ddof_scale == results.model.exog.shape[1] else model.ddof_scale,
        "scaling_factor": model.scaling_factor,
        "scale": model.scaletype,
        "cov_type": results.cov_type,
    }
    found = model.fit(200, tolerance, triangle @ start, **options)
    if found is None or not found.converged:
        return Refitted(start * np.nan)
    found, (_, groups), df = bare(found), gee_sizes(model), None
    if results.cov_type != "naive":
        df = float(groups - len(columns))
    elif has_working_correlation(model):
        df = between_groups_df(model.exog_li, groups)
    unwhitened = _unwhitened(triangle, found.params, found.cov_params())
    return replace(unwhitened, llf=float(found.llf), df=df)


def _refit_robust(results: Results, columns: Ints, start: Floats) -> Refitted:
    """Fit the RLM again with the same options, on only the columns at the positions `columns`.

    `start` is not used.
    """
    model, scale_est = results.model, results.fit_options["scale_est"]
    exog, triangle = _whitened(model.exog[:, columns])
    options = {"scale_est": scale_est}
    is_stale = scale_est == "mad" and not np.isclose(mad(results.resid, center=0), results.scale)
    if scale_est == "fixed" or is_stale:  # The fit keeps no other trace of update_scale=False.
        options = {"start_scale": 1.0, "update_scale": False}
    found = RLM(model.endog / results.scale, exog, model.M).fit(
        200, 1e-6, conv="coefs", cov=results.fit_options["cov"], **options
    )
    return _unwhitened(triangle / results.scale, found.params, found.cov_params())


def _refit_quantile(results: Results, columns: Ints, start: Floats) -> Refitted:
    """Fit the quantile regression again, with only the columns at the positions `columns`.

    `start` has rough values of their coefficients, which serve only to rescale the response.
    """
    exog, triangle = _whitened(results.model.exog[:, columns])
    unit = np.abs(results.model.endog - exog @ (triangle @ start)).mean()
    # Its iterations can linger at a vertex that is not the solution, so the tolerance is tight.
    model = QuantReg(results.model.endog / unit, exog)
    found = model.fit(results.q, p_tol=1e-8, **_quantile_options(results))
    return _unwhitened(triangle / unit, found.params, found.cov_params())


def _quantile_options(results: Results) -> dict[str, str]:
    """Return the ``bandwidth``, ``kernel`` and ``vcov`` that a quantile fit was given.

    The fit keeps no record of them, so they are those that best reproduce its numbers.
    """
    model, q, width = results.model, results.q, results.bandwidth
    errors = model.endog - model.exog @ results.params
    spread = min(np.std(model.endog), stats.iqr(errors) / 1.34)

    def off_width(rule: str) -> float:
        reach = _BANDWIDTHS[rule](len(errors), q)
        found = spread * (stats.norm.ppf(q + reach) - stats.norm.ppf(q - reach))
        return np.nan_to_num(abs(found - width), nan=np.inf)

    def off_density(kernel: str) -> float:
        return abs(kernels[kernel](errors / width).mean() / width - 1 / results.sparsity)

    iid = results.sparsity**2 * q * (1 - q) * np.linalg.pinv(model.exog.T @ model.exog)
    is_iid = np.allclose(np.diag(results.normalized_cov_params), np.diag(iid), 1e-9, 0)
    return {
        "bandwidth": min(_BANDWIDTHS, key=off_width),
        "kernel": min(kernels, key=off_density),
        "vcov": "iid" if is_iid else "robust",
    }


def _refit_likelihood(results: Results, columns: Ints, start: Floats) -> Refitted:
    """Fit the model again, with only the coefficients at the positions `columns`.

    A root of the score is sought from `start`, their rough values. Thresholds and other nuisance
    parameters are free. The estimates are NaN if no root is found.
    """
    model, params = results.model, np.ravel(results.params, order="F").copy()
    count = model.exog.shape[1] * (results.params.shape[1] if results.params.ndim == 2 else 1)
    params[:count], params[columns] = 0, start
    free = np.append(columns, np.arange(count, len(params)))
    information = np.linalg.inv(results.normalized_cov_params * results.scale)
    one_sd = np.linalg.inv(np.linalg.cholesky(information[np.ix_(free, free)]))

    def score(step: Floats) -> Floats:
        moved = params.copy()
        moved[free] += step @ one_sd
        return one_sd @ model.score(moved)[free]

    found = optimize.root(score, np.zeros(len(free)), tol=1e-4, options={"eps": 1e-6})
    if not np.linalg.norm(found.fun) < CLOSE_ENOUGH:
        return Refitted(start * np.nan)
    slopes = numdiff.approx_fprime(found.x, score, 1e-3, centered=True).reshape(len(free), -1)
    covariance = one_sd.T @ np.linalg.inv(-(slopes + slopes.T) / 2) @ one_sd
    params[free] += found.x @ one_sd
    is_ordinal = isinstance(model, OrderedModel)
    return Refitted(
        params[columns],
        llf=float(model.loglike(params)),
        nuisance=len(params) - count,
        thresholds=model.transform_threshold_params(params)[1:-1] if is_ordinal else np.empty(0),
        covariance=_if_usual(results, covariance[: len(start), : len(start)]),
    )


def _distance_by_refit(results: Results) -> float:
    """Return the largest change of an estimate in a new fit, in standard errors."""
    params = results.params
    solution = _method(results.model).refit(results, np.arange(len(params)), params).params
    return np.max(np.abs(solution - params) / results.bse)


def _distance_of_likelihood(results: Results) -> float:
    """Return the length of Newton's next step, in standard errors.

    Raise ``LinAlgError`` unless the covariance of all parameters is positive definite, as at a
    maximum.
    """
    covariance = results.normalized_cov_params
    np.linalg.cholesky(covariance + covariance.T)
    return distance_by_score(results)


def _distance_of_mixed(results: Results) -> float:
    """Return the largest distance of a fixed effect from the maximum, in standard errors.

    It is infinite if the fit's deviance is well above the minimum.
    """
    likelihood = MixedLikelihood(results, np.arange(results.k_fe))
    own, best = likelihood.at(0 * likelihood.maximum), likelihood.at(likelihood.maximum)
    if not own.deviance - best.deviance < _DEVIANCE_LEFT:
        return np.inf
    return np.max(np.abs(best.params - results.fe_params) / np.sqrt(np.diag(best.covariance)))


def _distance_of_robust(results: Results) -> float:
    """Return the length of an M-estimator's score, in standard errors."""
    influence = results.model.M.psi(results.resid / results.scale)
    score = influence @ np.linalg.qr(results.model.exog)[0]
    return float(np.linalg.norm(score) / np.sqrt(np.mean(influence**2)))


def _distance_of_quantile(results: Results) -> float:
    """Return the length of a quantile fit's shortest subgradient, in standard errors.

    A row that the fit passes through can have either sign in it.
    """
    basis, q, residuals = np.linalg.qr(results.model.exog)[0], results.q, results.resid
    if not np.isfinite(results.sparsity):
        return 0.0  # It has no standard errors, for which it is refused.
    spread = np.sqrt(q * (1 - q))
    errors = spread * results.sparsity * np.linalg.norm(basis, axis=1)
    touched = np.abs(residuals) <= CLOSE_ENOUGH * errors
    score = (q - (residuals < 0))[~touched] @ basis[~touched]
    if touched.any():
        score = optimize.lsq_linear(basis[touched].T, -score, (q - 1, q), "bvls").fun
    return float(np.linalg.norm(score) / spread)


@dataclass(frozen=True)
class _Method:
    """How to check and refit one class of model.

    `distance` says how far a fit is from its solution, in standard errors. `refit` takes the fit,
    the positions of some coefficients and their rough values, and fits that smaller model. `advice`
    has arguments of statsmodels' ``fit`` that help it to converge.
    """

    distance: Callable[[Results], float]
    refit: Callable[[Results, Ints, Floats], Refitted]
    advice: str


_LEAST_SQUARES = _Method(_distance_by_refit, _refit_least_squares, "method='qr'")
_METHODS = {
    **dict.fromkeys((OLS, WLS, GLS), _LEAST_SQUARES),
    MixedLM: _Method(_distance_of_mixed, _refit_mixed, "method='powell', ftol=1e-10"),
    GEE: _Method(_distance_by_refit, _refit_gee, "maxiter=500, ctol=1e-12"),
    RLM: _Method(_distance_of_robust, _refit_robust, "maxiter=500, conv='coefs', tol=1e-12"),
    QuantReg: _Method(_distance_of_quantile, _refit_quantile, "max_iter=10000, p_tol=1e-10"),
    OrderedModel: _Method(
        _distance_of_likelihood, _refit_likelihood, "method='bfgs', maxiter=5000"
    ),
}
_LIKELIHOOD = _Method(_distance_of_likelihood, _refit_likelihood, "method='newton', maxiter=100")


def _method(model: LikelihoodModel) -> _Method:
    return _METHODS.get(type(model), _LIKELIHOOD)


@contextmanager
def _quietly() -> Iterator[None]:
    with quiet(), np.errstate(all="ignore"):
        yield


def check_solved(fit: Results, label: str) -> None:
    """Raise a ValueError unless `fit` is within 0.1 standard errors of a maximum or a root.

    What its optimiser reports is ignored. `label` begins the message, as in "The fit".
    """
    results, method = bare(fit), _method(fit.model)
    try:
        with _quietly():
            distance = method.distance(results)
    except FIT_FAILURES:
        distance = np.inf
    if distance < CLOSE_ENOUGH:
        return
    advice = [method.advice]
    if isinstance(fit.model, MixedLM) and np.isfinite(results.params).all():
        likelihood = MixedLikelihood(results, np.arange(results.k_fe))
        advice.append(f"start_params=np.array({likelihood.start_params(results.use_sqrt)})")
        if results.freepat is not None:  # Powell's method ignores it.
            del advice[0]
    raise ValueError(
        f"{label} did not converge: its estimates do not solve the model's equations, whatever its "
        f"optimiser reports. Fit it again with .fit({') or .fit('.join(advice)}), beside your "
        "other options. If that does not help, centre the columns, rescale them and the response "
        "to sizes near 1, or simplify the model."
    )


def refit_of(fits: list[Results]) -> Refit:
    """Return a function that fits a smaller model to the rows of each of the `fits`.

    It takes the positions of the coefficients to keep and their rough values, and returns a
    `Refitted`, whose estimates are NaN if a fit fails. Several fits are imputations, and the result
    then has only the mean of their estimates.
    """

    def refit(columns: Ints, start: Floats) -> Refitted:
        try:
            with _quietly():
                found = [_method(fit.model).refit(bare(fit), columns, start) for fit in fits]
        except FIT_FAILURES:
            return Refitted(start * np.nan)
        return found[0] if len(found) == 1 else Refitted(np.mean([f.params for f in found], axis=0))

    return refit
