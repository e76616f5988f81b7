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
    """The model that a search selects, and its fit in some orthonormal coordinates.

    Attributes
    ----------
    dummies : (coordinates, dummies)
        The design's dummy columns.
    y : (coordinates,)
        A vector whose projection on the model is the fitted linear predictor.
    infinite : (coordinates, directions)
        The directions in which the maximum is at infinity, if there can be any.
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
        """Return the factored columns of the model's `coding`, whose test vectors apply to `y`."""
        matrix = coding.reduced(self.dummies)
        return LeastSquares(matrix, self.rank, () in coding.terms, self.infinite)


def source_on(source: FormulaSource, design: Design) -> FormulaSource:
    """Return the same kind of model on other rows. It has no selector, even if `source` has."""
    if isinstance(source, LikelihoodSource):
        return source.on(design)
    return LeastSquaresSource(design=design)


def search(source: FormulaSource, spec: SearchSpec, options: FitOptions) -> Chosen:
    if isinstance(source, LikelihoodSource):
        return _search_likelihood(source, spec, options)
    assert isinstance(source, LeastSquaresSource)
    reduced = source.reduce(spec, options)
    model = select(reduced, spec, options)[0].model
    return Chosen(model.mask, model.rank, reduced.reduction.columns, reduced.problem.y)


def _search_likelihood(source: LikelihoodSource, spec: SearchSpec, options: FitOptions) -> Chosen:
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
