"""The likelihoods by name, which is how a saved search or result refers to them."""

from typing import Any

from .base import Likelihood
from .cox import Cox
from .discrete import Logit, Poisson, Probit
from .glm import Glm
from .negative_binomial import Geometric, NegativeBinomial

_CLASSES: dict[str, type[Likelihood]] = {
    kind.name: kind for kind in (Glm, Logit, Probit, Poisson, NegativeBinomial, Geometric, Cox)
}


def dump_likelihood(likelihood: Likelihood) -> dict[str, Any]:
    return {"name": likelihood.name, **likelihood.settings()}


def load_likelihood(state: dict[str, Any]) -> Likelihood:
    return _CLASSES[state["name"]].from_settings(state)
