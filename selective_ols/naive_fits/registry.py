"""Which class makes statsmodels' fit of each likelihood."""

from ..likelihood.cox.cox import Cox
from ..likelihood.formula import FormulaLikelihood
from ..likelihood.glm.glm import Glm, Logit, Poisson, Probit
from ..likelihood.glm.negative_binomial import Geometric, NegativeBinomial
from .cox import CoxModel
from .glm import (
    GeometricModel,
    GlmModel,
    LogitModel,
    NegativeBinomialModel,
    PoissonModel,
    ProbitModel,
)
from .model import NaiveModel

_NAIVE_MODELS: dict[type, type[NaiveModel]] = {
    Glm: GlmModel,
    Logit: LogitModel,
    Probit: ProbitModel,
    Poisson: PoissonModel,
    Geometric: GeometricModel,
    NegativeBinomial: NegativeBinomialModel,
    Cox: CoxModel,
}


def naive_model(likelihood: FormulaLikelihood) -> NaiveModel:
    """Return the object that makes statsmodels' model and results for this likelihood."""
    return _NAIVE_MODELS[type(likelihood)](likelihood)
