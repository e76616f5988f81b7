"""Refuse a fit that a search cannot start from: penalised, failed, or with infinite estimates.

Under separation only the optimiser's tolerance has stopped the estimates, and their covariance
means nothing. A model's *margins* are linear in its parameters, and a row fits better as they
grow. There is separation if some direction raises a margin and lowers none.

References
----------
Albert and Anderson (1984). On the existence of maximum likelihood estimates in logistic regression
models. Biometrika 71, 1-10.
"""

from typing import Any, TypeAlias

import numpy as np
from scipy import linalg, optimize, sparse
from statsmodels.base.model import LikelihoodModel, Results
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.discrete.discrete_model import BinaryModel, CountModel, MNLogit
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.genmod import families
from statsmodels.miscmodels.ordinal_model import OrderedModel

from ..aliases import Floats
from ..compat import bare, is_penalised_class, matched_sets
from ..messages import listing
from ..naive_fits.formulas import has_converged

CLOSE_ENOUGH = 0.1
"""How far a fit may be from its solution, in standard errors."""
_ITERATIONS = 20
_LEAST_WEIGHT = 1e-8
_BLAME = 0.01
_DENSE_CELLS = 5_000_000


def is_selective(fit: Results) -> bool:
    """Return whether `fit` is a result of this package."""
    return hasattr(fit, "selected_formula") and hasattr(fit, "naive")


def check_unpenalised(fit: Results, label: str) -> None:
    """Raise a ValueError if `fit` has a penalty or constraints. `label` names it, as "The fit"."""
    results, model = bare(fit), getattr(fit, "model", None)
    is_penalised = (
        type(results).__name__.startswith(("Regularized", "L1"))
        or getattr(results, "regularized", False)
        or is_penalised_class(model)
        or getattr(model, "fe_pen", None) is not None
    )
    if is_penalised:
        raise ValueError(
            f"{label} is penalised (regularised), so its estimates are shrunk, and a lasso has "
            "already selected. Fit it with a plain .fit(), without a penalty."
        )
    if hasattr(results, "results_constrained") or getattr(model, "constraint", None) is not None:
        raise ValueError(
            f"{label} has constraints, which a search would drop. Write them into the formula, "
            "with I(a + b) or an offset, and use a plain .fit()."
        )


def check_has_rows(fit: Results, label: str) -> None:
    """Raise a ValueError if the data of `fit` were removed. `label` names it, as "The fit"."""
    if fit.model.endog is None:
        raise ValueError(f"{label} has had its data removed. Fit it again.")


def check_usable(fit: Results, label: str) -> None:
    """Raise a ValueError if `fit` has had its data removed, or has not converged.

    This is for the classes that we fit anew. `label` begins the message, as in "The fit".
    """
    check_has_rows(fit, label)
    results = bare(fit)
    converged = has_converged(results) and np.isfinite(results.params).all()
    if converged and isinstance(fit.model, PHReg):  # It keeps no record.
        converged = distance_by_score(results) < CLOSE_ENOUGH
    if not converged:
        raise ValueError(
            f"{label} did not converge. Fit it again with more iterations or another method, "
            "rescale its columns, or leave out a term that predicts the outcome perfectly."
        )


def distance_by_score(results: Results) -> float:
    """Return the length of Newton's next step from the estimates, in standard errors."""
    score = results.model.score(np.ravel(results.params, order="F"))
    return float(np.sqrt(np.abs(score @ results.normalized_cov_params @ score) * results.scale))


_Margins: TypeAlias = Floats | sparse.csr_array


def check_not_separated(model: LikelihoodModel, label: str) -> None:
    """Refuse a model with separation, and name the columns at fault. `label` names the fit."""
    margins_of = _reader(model)
    if margins_of is None:
        return
    exog = np.asarray(model.exog, float)
    lengths = np.maximum(np.linalg.norm(exog, axis=0), 1e-300)
    _, values, right = linalg.svd(exog / lengths, full_matrices=False)
    if values[-1] <= 1e-10 * values[0]:
        return  # Nearly aliased columns have an error of their own.
    basis = right.T / values / lengths[:, None] * np.sqrt(len(exog))  # Units must not matter.
    margins, equations = margins_of(model, basis)
    if _is_balanced(margins) or (direction := _separating(margins)) is None:
        return
    width = exog.shape[1]
    moves = direction[: equations * width].reshape(equations, width) @ basis.T
    sizes = np.abs(moves).max(axis=0) * exog.std(axis=0)
    names = [str(model.exog_names[i]) for i in np.flatnonzero(sizes >= _BLAME * sizes.max())]
    raise ValueError(
        f"{label} did not converge, because of separation: {listing(names)} can predict the "
        "outcome of some rows perfectly, so a coefficient is infinite. Merge such levels with "
        "others, or leave these terms out."
    )


def _reader(model: LikelihoodModel) -> Any:
    """Return the function that sets up a model's check for separation; None if there is none.

    The function takes the model and a (p, p) `basis`, and works with the columns ``exog @ basis``.
    It returns a matrix with a row for each *margin*, a linear function of the parameters whose
    growth improves a row's fit, and the number of equations.
    """
    family = getattr(model, "family", None)
    link = getattr(family, "link", None)
    is_binomial = isinstance(family, families.Binomial)
    if isinstance(model, MNLogit):
        return _multinomial
    if isinstance(model, OrderedModel):
        return _ordered
    if isinstance(model, ConditionalLogit):
        return _conditional
    if isinstance(model, BinaryModel) or (is_binomial and isinstance(link, families.links.Logit)):
        return _binary
    counts = families.Binomial, families.Poisson, families.NegativeBinomial, families.Tweedie
    has_log = isinstance(family, counts) and isinstance(link, families.links.Log)
    return _count if has_log or isinstance(model, CountModel) else None


def _binary(model: LikelihoodModel, basis: Floats) -> tuple[_Margins, int]:
    """Return the matrix that checks a binary model for separation, and 1 for its one equation.

    With x a row of ``exog @ basis``, the matrix has +x for each success and -x for each failure.
    """
    rows = model.exog @ basis
    return np.vstack([rows[model.endog > 0], -rows[model.endog < 1]]), 1


def _count(model: LikelihoodModel, basis: Floats) -> tuple[_Margins, int]:
    """Return the matrix that checks a count model for separation, and 1 for its one equation.

    With x a row of ``exog @ basis``, the matrix has +x for each count above 0, and -x for all rows.
    """
    rows = model.exog @ basis
    return np.vstack([rows[model.endog > 0], -rows]), 1


def _ordered(model: LikelihoodModel, basis: Floats) -> tuple[_Margins, int]:
    """Return the matrix that checks an ordinal model for separation, and 1 for its one equation.

    Times the coefficients of ``exog @ basis`` and then the thresholds, it gives how far each row's
    linear predictor lies above its level's lower threshold, and below the upper one.
    """
    rows = model.exog @ basis
    levels, thresholds = np.asarray(model.endog, int), np.eye(model.k_levels - 1)
    above, below = levels > 0, levels < len(thresholds)
    lower = [rows[above], -thresholds[levels[above] - 1]]
    return np.block([lower, [-rows[below], thresholds[levels[below]]]]), 1


def _multinomial(model: LikelihoodModel, basis: Floats) -> tuple[_Margins, int]:
    """Return the matrix that checks a multinomial model for separation, and how many equations.

    Times the coefficients of ``exog @ basis``, equation after equation, it gives the log odds of
    each level that a row has, wholly or in part, against each other level. The reference level has
    no equation. A large matrix is sparse.
    """
    row, own, other = np.nonzero((model.wendog > 0)[:, :, None] & ~np.eye(model.J, dtype=bool))
    repeated = sparse.csr_array(model.exog @ basis)[row]
    signs = [(own == level) * 1.0 - (other == level) for level in range(1, model.J)]
    blocks = [sparse.diags(sign).tocsr() @ repeated for sign in signs]
    margins = sparse.csr_array(sparse.hstack(blocks))
    return margins.toarray() if np.prod(margins.shape) < _DENSE_CELLS else margins, len(blocks)


def _conditional(model: LikelihoodModel, basis: Floats) -> tuple[_Margins, int]:
    """Return the matrix that checks a conditional logit for separation, and 1 for its one equation.

    It has a row for each case and control of one group: their difference in ``exog @ basis``.
    """
    pairs = []
    for outcomes, rows in matched_sets(model):
        is_case = np.asarray(outcomes) == 1
        differences = rows[is_case, None] - rows[~is_case]
        pairs.append(differences.reshape(-1, rows.shape[1]))
    return np.vstack(pairs) @ basis, 1


def _is_balanced(margins: _Margins) -> bool:
    """Return whether positive weights were found under which the rows of `margins` sum to 0.

    Then no coefficients b make ``margins @ b`` positive somewhere and negative nowhere, so there is
    no separation. False proves nothing. This costs far less than a linear programme: Newton's steps
    on the sum of exp(-margins @ b) propose the weights.
    """
    position = np.zeros(margins.shape[0])
    for _ in range(_ITERATIONS):
        weights = np.maximum(np.exp(position.min() - position), _LEAST_WEIGHT)
        gram = margins.T @ (margins * weights[:, None])
        gram = gram.toarray() if sparse.issparse(gram) else gram
        moves = margins @ np.linalg.lstsq(gram, margins.T @ weights, rcond=None)[0]
        if moves.max() < 0.9:
            return True
        position += moves
    return False


def _separating(margins: _Margins) -> Floats | None:
    """Return coefficients b that show separation, by a linear programme; None if none are found.

    They make ``margins @ b`` positive somewhere and negative nowhere, so that moving along b fits
    some rows better and none worse.
    """
    total = np.ravel(margins.sum(axis=0))
    found = optimize.linprog(-total, -margins, np.zeros(margins.shape[0]), bounds=(-1, 1))
    return found.x if found.success and (margins @ found.x).max() > 1e-4 else None
