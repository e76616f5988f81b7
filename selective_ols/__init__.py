"""Valid p-values and intervals after stepwise selection of a linear model."""

from . import datasets
from .estimator import SelectiveComparison, SelectiveStepwise, ols
from .messages import DataWarning, NaiveInferenceWarning, SelectiveWarning
from .results.constraints import Constraint
from .results.explanation import Explanation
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
]

# Pickles then name these classes here, wherever their code moves.
for _saved in (SelectiveResults, SelectiveStepwise, SelectiveComparison):
    _saved.__module__ = __name__
