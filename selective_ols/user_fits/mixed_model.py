"""The likelihood of a linear mixed model, as a function of its variance parameters alone.

statsmodels' optimisers can stall and still report convergence, and its Hessian means nothing
where a variance is 0. So we find the maximum ourselves, to check a fit and for Satterthwaite's df.

A group's errors have the covariance σ²(I + ZLL'Z'). The coefficients and σ² have closed forms
given L, which leaves a deviance of a few parameters. These are the entries of L, as in lme4, so a
variance of 0 is an ordinary stationary point. One QR factor for each group removes the rows.

References
----------
Kuznetsova, Brockhoff and Christensen (2017). lmerTest package: tests in linear mixed effects
models. Journal of Statistical Software 82(13).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, sparse
from statsmodels.regression.mixed_linear_model import MixedLM, MixedLMResults
from statsmodels.tools import numdiff

from ..aliases import Floats, Ints

_STEP = 1e-3
_NUDGE = 0.3
_FLAT = 1e-4


@dataclass(frozen=True)
class Profile:
    """The deviance and best coefficients at fixed relative variances of the random effects.

    `covariance` is that of the coefficients, (X'V⁻¹X)⁻¹.
    """

    deviance: float
    params: Floats
    covariance: Floats


class MixedLikelihood:
    """The likelihood of a linear mixed model, as a function of its variance parameters alone.

    The model is that of `fit`, with only the fixed effects at the indices `columns`. Its random
    effects have the covariance σ²LL'. A *position* is a vector of changes to the free entries of L,
    in units that give each about the same curvature. The fit's own variances are at 0.
    """

    def __init__(self, fit: MixedLMResults, columns: Ints) -> None:
        model = fit.model
        self._is_reml = fit.reml
        self._df = len(model.endog) - (len(columns) if fit.reml else 0)
        self._params = np.asarray(fit.fe_params)[columns]
        self._widths = [model.k_re, *(_widest(matrices) for matrices in model.exog_vc.mats)]
        # Orthonormal columns and residuals keep the sums of squares free of cancellation.
        basis, self._triangle = np.linalg.qr(model.exog[:, columns])
        residuals = model.endog - model.exog[:, columns] @ self._params
        self._reduce(model, np.column_stack([basis, residuals]))
        self._place(fit)

    def _reduce(self, model: MixedLM, fixed: Floats) -> None:
        """Replace the rows by a small QR factor for each group, and store these.

        `fixed` has the fixed-effect columns and then the residuals, (n, p + 1). Their part in the
        span of a group's random-effect columns is kept by group, and the rest as pooled products.
        """
        width, starts = sum(self._widths), np.cumsum(self._widths)
        height = min(width, max(map(len, model.endog_li)))
        upper = np.zeros((model.n_groups, height, width + fixed.shape[1]))
        self._within = np.zeros((fixed.shape[1],) * 2)
        for group, label in enumerate(model.group_labels):
            rows = model.row_indices[label]
            random = np.zeros((len(rows), width))
            if model.k_re:
                random[:, : model.k_re] = model.exog_re_li[group]
            for start, matrices in zip(starts, model.exog_vc.mats, strict=False):
                block = matrices[group]
                block = block.toarray() if sparse.issparse(block) else block
                random[:, start : start + block.shape[1]] = block
            factor = np.asarray(np.linalg.qr(np.hstack([random, fixed[rows]]), mode="r"))
            upper[group, : len(factor)] = factor[:height]
            self._within += factor[height:, width:].T @ factor[height:, width:]
        self._random, self._between = upper[:, :, :width], upper[:, :, width:]

    def _place(self, fit: MixedLMResults) -> None:
        """Rescale and rotate the stored random-effect columns, so that their units do not matter.

        Also store the variance parameters of `fit` on that scale, which of them are free, and where
        the optimiser is to start.
        """
        count, free = self._widths[0], fit.freepat
        effects, components = self._random[:, :, :count], self._random[:, :, count:]
        gram = np.einsum("gij,gik->jk", effects, effects) / len(effects)
        relative, entries = np.array(fit.cov_re_unscaled, ndmin=2), np.tri(count, dtype=bool)
        if free is not None and count:
            # Powell's method ignores the pattern, and then moves a covariance that was to stay 0.
            entries &= (free.cov_re > 0) | (np.tril(relative, -1) != 0)
        if entries.sum() == count * (count + 1) // 2:
            whitener = _root(gram)
            sizes, axes = np.linalg.eigh(whitener.T @ relative[:count, :count] @ whitener)
            rotation = np.linalg.pinv(whitener.T) @ axes[:, ::-1]
            root = np.diag(np.sqrt(np.maximum(sizes[::-1], 0)))
        else:  # A rotation would lose the pattern of the entries that the user has fixed.
            lengths = np.sqrt(np.diag(gram))
            rotation = np.diag(1 / lengths)
            root = np.linalg.cholesky(relative * np.outer(lengths, lengths) + 1e-14 * np.eye(count))
        effects[:] = effects @ rotation
        self._rotation = rotation

        self._owner = np.repeat(np.arange(fit.k_vc), self._widths[1:])
        squares = np.sum(components**2, axis=1)
        used = np.bincount(self._owner, (squares > 0).sum(axis=0), fit.k_vc)
        lengths = np.sqrt(np.bincount(self._owner, squares.sum(axis=0), fit.k_vc) / used)
        components /= lengths[self._owner]
        self._lengths = lengths
        deviations = lengths * np.sqrt(np.maximum(fit.vcomp, 0) / fit.scale)

        self._centre = np.append(root, deviations)
        is_free = np.ones(fit.k_vc, dtype=bool) if free is None else free.vcomp > 0
        self._free = np.flatnonzero(np.append(entries, is_free))
        own_sizes = np.append(np.repeat(np.diag(root), count), deviations)
        self._units = np.hypot(1, own_sizes)[self._free]
        is_diagonal = np.append(np.eye(count), np.ones(fit.k_vc))
        # At a variance of 0 the slope vanishes, whether or not it is the maximum.
        self._start = (is_diagonal * np.maximum(_NUDGE - self._centre, 0))[self._free]

    @property
    def size(self) -> int:
        """The number of free variance parameters, without the residual variance."""
        return len(self._free)

    def _roots(self, position: Floats) -> tuple[Floats, Floats]:
        """Return L, the root of the random effects' covariance, and each variance component's sd.

        Both are relative to σ, and for the rescaled columns. `position` is as in `at`.
        """
        entries, count = self._centre.copy(), self._widths[0]
        entries[self._free] += self._units * position
        return entries[: count**2].reshape(count, count), entries[count**2 :]

    def start_params(self, use_sqrt: bool) -> list[float]:
        """Return the variance parameters at the maximum, as statsmodels' ``start_params``.

        With `use_sqrt` they are a Cholesky factor and sds, and otherwise a covariance and
        variances. All are relative to the residual variance, and a matrix gives its lower triangle.
        """
        root, deviations = self._roots(self.maximum)
        # statsmodels needs a Cholesky factor, which a singular matrix lacks.
        relative = self._rotation @ (root @ root.T + 1e-8 * np.eye(len(root))) @ self._rotation.T
        packed = (np.linalg.cholesky(relative) if use_sqrt else relative)[
            np.tril_indices(len(root))
        ]
        variances = (deviations**2 + 1e-8) / self._lengths**2
        return np.append(packed, np.sqrt(variances) if use_sqrt else variances).tolist()

    def at(self, position: Floats) -> Profile:
        """Return the deviance, fixed effects and their covariance at given variance parameters.

        `position`, (`size`,), is the scaled change of these from the fit's own, so zeros give the
        fit's, and `maximum` the best. The residual variance σ² is maximised out.
        """
        (root, deviations), count = self._roots(position), self._widths[0]
        effects = self._random[:, :, :count] @ root
        components = self._random[:, :, count:] * deviations[self._owner]
        loadings = np.concatenate([effects, components], axis=2)
        variances = np.eye(loadings.shape[1]) + loadings @ loadings.swapaxes(1, 2)
        weighted = np.linalg.solve(variances, self._between)
        squares = self._within + np.tensordot(self._between, weighted, ([0, 1], [0, 1]))

        information, score = squares[:-1, :-1], squares[:-1, -1]
        inverse = np.linalg.inv(information)
        scale = (squares[-1, -1] - score @ inverse @ score) / self._df
        deviance = self._df * np.log(scale) + np.linalg.slogdet(variances)[1].sum()
        if self._is_reml:
            deviance += np.linalg.slogdet(information)[1]
        to_params = np.linalg.inv(self._triangle)
        params = self._params + to_params @ inverse @ score
        return Profile(float(deviance), params, scale * to_params @ inverse @ to_params.T)

    def log_likelihood(self, profile: Profile) -> float:
        """Return the log-likelihood, ML or REML, for a result of `at`, as statsmodels has it."""
        constant = self._df * (np.log(2 * np.pi) + 1)
        if self._is_reml:
            constant += 2 * np.linalg.slogdet(self._triangle)[1]
        return float(-(profile.deviance + constant) / 2)

    def _deviance(self, position: Floats) -> float:
        return self.at(position).deviance

    @cached_property
    def maximum(self) -> Floats:
        """The variance parameters of the highest likelihood found from the fit, as `at` takes them.

        They are scaled changes from the fit's own, and so are zeros if nothing better is found.
        """
        own = np.zeros(self.size)
        if not self.size:
            return own
        found = optimize.minimize(self._deviance, self._start, jac="3-point", tol=1e-5)
        return min(own, found.x, key=self._deviance)

    def uncertainty(self) -> Floats:
        """Return the coefficients' covariance at the maximum and its errors, (1 + errors, p, p).

        The covariance comes first. Each later matrix is its change with one sd of an independent
        error in the variance parameters, as `satterthwaite_df` takes them.
        """
        position = self.maximum
        covariance = self.at(position).covariance
        # Beside the profile, the log of σ² has the variance 2 / df, and is independent of L.
        of_scale = np.sqrt(2 / self._df) * covariance
        if not self.size:
            return np.array([covariance, of_scale])
        hessian = numdiff.approx_hess3(position, self._deviance, _STEP)
        curvatures, axes = np.linalg.eigh(hessian)
        # Where the deviance is flat, an estimate whose variance depends on that has no df.
        one_sd = (axes * np.sqrt(2 / np.maximum(curvatures, _FLAT))).T
        of_root = [_slope(lambda x: self.at(x).covariance, position, way) for way in one_sd]
        return np.array([covariance, of_scale, *of_root])


def _widest(matrices: list[Floats]) -> int:
    return max(matrix.shape[1] for matrix in matrices)


def _root(gram: Floats) -> Floats:
    """A matrix R with RR' = `gram`, whatever the units of its columns."""
    lengths = np.sqrt(np.diag(gram))
    sizes, axes = np.linalg.eigh(gram / np.outer(lengths, lengths))
    return lengths[:, None] * axes * np.sqrt(np.maximum(sizes, 0))


def _slope(function: Callable[[Floats], Floats], position: Floats, way: Floats) -> Floats:
    """Return the derivative of `function` at `position` along `way`, by central differences."""
    step = _STEP / np.linalg.norm(way)
    return (function(position + step * way) - function(position - step * way)) / (2 * step)
