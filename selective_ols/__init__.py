"""Valid p-values and intervals after stepwise selection of a regression model."""

from . import datasets
from .estimators.any_model import SelectiveEstimates, from_estimates, step
from .estimators.comparison import SelectiveComparison
from .estimators.likelihood import (
    SelectiveLikelihood,
    glm,
    logit,
    negativebinomial,
    phreg,
    poisson,
    probit,
)
from .estimators.linear import SelectiveStepwise, ols, wls
from .estimators.selector import from_selector
from .messages import DataWarning, NaiveInferenceWarning, SelectiveWarning
from .results.base import BaseSelectiveResults
from .results.constraints import Constraint
from .results.explanation import Explanation
from .results.likelihood import SelectiveEstimatesResults, SelectiveLikelihoodResults
from .results.linear import SelectiveResults
from .results.validation import Validation
from .simulation.repeat import simulate
from .storage.legacy import names as _former_names  # noqa: F401  (It lets old pickles open.)
from .version import __version__ as __version__

__all__ = [
    "BaseSelectiveResults",
    "Constraint",
    "DataWarning",
    "Explanation",
    "NaiveInferenceWarning",
    "SelectiveComparison",
    "SelectiveEstimates",
    "SelectiveEstimatesResults",
    "SelectiveLikelihood",
    "SelectiveLikelihoodResults",
    "SelectiveResults",
    "SelectiveStepwise",
    "SelectiveWarning",
    "Validation",
    "datasets",
    "from_estimates",
    "from_selector",
    "glm",
    "logit",
    "negativebinomial",
    "ols",
    "phreg",
    "poisson",
    "probit",
    "simulate",
    "step",
    "wls",
]
