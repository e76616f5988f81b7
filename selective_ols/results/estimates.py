"""The results of a search that had only estimates and their covariance."""

from functools import cached_property
from typing import Any, NoReturn

from ..inference.hypotheses import JointTests
from ..sources.estimate_fit import NEEDS_ROWS
from .likelihood import SelectiveLikelihoodResults

_OF_PLAIN_FIT = ("model", "normalized_cov_params", "use_t")


class SelectiveEstimatesResults(SelectiveLikelihoodResults):
    """The selected model in the Wald approximation, with inference that allows for the search.

    Made by the ``fit`` of `SelectiveEstimates`. It has no predictions, residuals or fit
    statistics, since these need rows.

    Attributes
    ----------
    naive : statsmodels results
        The same estimates, with inference that ignores the search.
    selected_formula : str
        A formula with which to fit the selected model anew.
    """

    def _plain_member(self, name: str) -> Any:
        if name in self._fit.figures:
            return self._fit.figures[name]
        if name in _OF_PLAIN_FIT:
            return getattr(self.naive, name)
        raise AttributeError(f"{type(self).__name__} has no attribute {name!r}. {NEEDS_ROWS}")

    @cached_property
    def _overall(self) -> JointTests:
        """Of all but the constants, of which each equation can have one."""
        model, is_constant = self._inference.model, self._analysis.source.terms.intercept
        of_term = model.coefficients.of_term
        tested = [i for term, columns in of_term.items() if not is_constant[term] for i in columns]
        return self._inference.spans([tested])

    def t_test_pairwise(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: estimates do not say how a factor was coded."""
        raise ValueError(
            "t_test_pairwise needs the rows' coding, but this search had only estimates. Write "
            "the differences for t_test, as in 'f[T.b] - f[T.c]'."
        )
