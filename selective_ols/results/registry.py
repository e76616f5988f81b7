"""The public class of an analysis's results."""

from ..analysis import Analysis
from .estimates import SelectiveEstimatesResults
from .likelihood import SelectiveLikelihoodResults
from .linear import SelectiveResults
from .selective_members import SelectiveMembers

_CLASSES = {
    kind.__name__: kind
    for kind in (SelectiveResults, SelectiveLikelihoodResults, SelectiveEstimatesResults)
}


def results_of(analysis: Analysis, progress: bool) -> SelectiveMembers:
    return _CLASSES[analysis.source.results_class](analysis, progress)
