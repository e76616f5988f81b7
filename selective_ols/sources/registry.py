"""A source and its search as plain data, under a format version."""

from ..aliases import State
from ..reduced_problem.specification import SearchSpec
from ..storage.search_state import dump_spec, load_spec
from ..storage.versions import FORMAT_VERSION
from .base import Source
from .categorical import CategoricalSource
from .estimates.source import EstimatesSource
from .likelihood.source import LikelihoodSource
from .linear.probed import ProbedSource
from .linear.source import LeastSquaresSource


def dump_search(source: Source, spec: SearchSpec) -> State:
    return {"format_version": FORMAT_VERSION, **source.state(), **dump_spec(spec)}


def load_search(state: State) -> tuple[Source, SearchSpec]:
    """Return the source and the specification of the search that `dump_search` has saved.

    `state` must be in the current version; see `versions.upgraded`.
    """
    kind: type[Source] = LikelihoodSource if "kind" in state else LeastSquaresSource
    if "estimates" in state:
        kind = CategoricalSource if "sample" in state else EstimatesSource
    if "probes" in state:
        kind = ProbedSource
    return kind.from_state(state), load_spec(state)
