"""Valid p-values and intervals after stepwise selection of a linear model."""

from . import datasets
from .estimator import SelectiveComparison, SelectiveStepwise, ols, wls
from .messages import DataWarning, NaiveInferenceWarning, SelectiveWarning
from .results.constraints import Constraint
from .results.explanation import Explanation
from .results.formula_data import _FormulaData
from .results.results import SelectiveResults
from .simulation import simulate

__version__ = "0.1.0"

__all__ = [
    "Constraint",
    "DataWarning",
    "Explanation",
    "NaiveInferenceWarning",
    "SelectiveComparison",
    "SelectiveResults",
    "SelectiveStepwise",
    "SelectiveWarning",
    "datasets",
    "ols",
    "simulate",
    "wls",
]

# Pickles then name these classes here, wherever their code moves.
for _saved in (SelectiveResults, SelectiveStepwise, SelectiveComparison, _FormulaData):
    _saved.__module__ = __name__
