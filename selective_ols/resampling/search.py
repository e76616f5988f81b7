"""Search a resample as ``fit`` would, but without the naive fit and all that only tests need."""

from contextlib import suppress
from dataclasses import dataclass, replace

from ..aliases import Bools, Floats
from ..analysis import select
from ..design.coding import Coding
from ..design.design import Design
from ..inference.least_squares import LeastSquares
from ..likelihood.formula import basis_of
from ..likelihood.maximum import fit_span
from ..likelihood.refit import NoMaximum
from ..reduced_problem.options import FitOptions
from ..reduced_problem.specification import SearchSpec
from ..sources.formula import FormulaSource
from ..sources.likelihood import true_search
from ..sources.likelihood.source import LikelihoodSource
from ..sources.linear.source import LeastSquaresSource


@dataclass(frozen=True)
class Chosen:
    """The model that a search selects on a resample, with what is needed for its coefficients.

    The arrays are in *coordinates*: an orthonormal basis that stands in for the resample's rows.

    Attributes
    ----------
    mask, rank
        Whether each candidate term is selected, and the rank of the model's design matrix.
    dummies : (coordinates, dummies)
        The columns of all the formula's terms, with a dummy for every level of each factor.
    y : (coordinates,)
        A vector whose projection on the model is the fitted linear predictor.
    infinite : (coordinates, directions)
        The directions in which the maximum is at infinity, as under separation; None for least
        squares.
    is_fallback
        Whether the search had to give way to the Wald approximation.
    """

    mask: Bools
    rank: int
    dummies: Floats
    y: Floats
    infinite: Floats | None = None
    is_fallback: bool = False

    def fit(self, coding: Coding) -> LeastSquares:
        """Return the selected model's design matrix, factored for least squares.

        `coding` says which columns patsy gives that model. With the result as ``fit``,
        ``fit.vectors(contrasts) @ self.y`` estimates those contrasts of the coefficients.
        """
        matrix = coding.reduced(self.dummies)
        return LeastSquares(matrix, self.rank, () in coding.terms, self.infinite)


def source_on(source: FormulaSource, design: Design) -> FormulaSource:
    """Return the data for the same kind of model as `source`, but on the rows of `design`.

    A user's selector, as after `from_selector`, is not carried over.
    """
    if isinstance(source, LikelihoodSource):
        return source.on(design)
    return LeastSquaresSource(design=design)


def search(source: FormulaSource, spec: SearchSpec, options: FitOptions) -> Chosen:
    """Run the search `spec` on the rows of `source`, and return the selected model with its fit."""
    if isinstance(source, LikelihoodSource):
        return _search_likelihood(source, spec, options)
    assert isinstance(source, LeastSquaresSource)
    reduced = source.reduce(spec, options)
    model = select(reduced, spec, options)[0].model
    return Chosen(model.mask, model.rank, reduced.reduction.columns, reduced.problem.y)


def _search_likelihood(source: LikelihoodSource, spec: SearchSpec, options: FitOptions) -> Chosen:
    """Run the search `spec` for a generalised linear or Cox model, and return the selected model.

    If the search refits each model and one has no maximum, it gives way to the Wald approximation.
    Raises ValueError if the model that the approximation selects does not converge.
    """
    likelihood, keywords, fit = source.likelihood, options.keywords, None
    basis = basis_of(likelihood)
    problem = source.problem_of_design(basis, keywords)
    plan, refits = spec.plan(problem), source.tries_to_refit(spec)
    if refits:
        with suppress(NoMaximum):
            mask, fit = true_search.selected(likelihood, basis, plan, keywords)
    is_fallback = refits and fit is None
    if fit is None:  # The whole path either approximates the search, or says why it cannot.
        reduced = source.reduce(spec, options)
        mask = select(reduced, spec, options)[0].model.mask
        scaled = replace(likelihood, dispersion=reduced.dispersion)
        fit = fit_span(scaled, basis.rows, plan.space.whole_basis(mask), None)
        if not fit.converged:
            raise ValueError("The selected model does not converge.")
    infinite = fit.span @ likelihood.flat_directions(fit.predictor, fit.columns)
    return Chosen(mask, fit.span.shape[1], basis.loadings, fit.coefficients, infinite, is_fallback)
