"""Valid p-values and intervals after stepwise selection of a regression model."""

from . import datasets
from .estimator import SelectiveComparison, SelectiveStepwise, ols, wls
from .likelihood.estimators import SelectiveLikelihood, glm, logit, phreg, poisson
from .likelihood.results import SelectiveLikelihoodResults
from .messages import DataWarning, NaiveInferenceWarning, SelectiveWarning
from .results.constraints import Constraint
from .results.explanation import Explanation
from .results.formula_data import _FormulaData
from .results.results import SelectiveResults
from .simulation import simulate
from .storage import former_names as _former_names  # noqa: F401  (It lets old pickles open.)

__version__ = "0.2.0"

__all__ = [
    "Constraint",
    "DataWarning",
    "Explanation",
    "NaiveInferenceWarning",
    "SelectiveComparison",
    "SelectiveLikelihood",
    "SelectiveLikelihoodResults",
    "SelectiveResults",
    "SelectiveStepwise",
    "SelectiveWarning",
    "datasets",
    "glm",
    "logit",
    "ols",
    "phreg",
    "poisson",
    "simulate",
    "wls",
]

# Pickles then name these classes here, wherever their code moves.
for _saved in (
    SelectiveResults,
    SelectiveStepwise,
    SelectiveComparison,
    SelectiveLikelihood,
    SelectiveLikelihoodResults,
    _FormulaData,
):
    _saved.__module__ = __name__
