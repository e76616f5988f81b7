"""The steps of a linear fit on reduced data: check, search, and choose the error model."""

from . import error_choice, guards
from .options import FitOptions
from .selected import ReducedData, SelectedModel
from .selective_tests import SelectiveTests


def search_and_test(data: ReducedData, options: FitOptions) -> SelectiveTests:
    guards.check_before_search(data, options)
    errors = error_choice.before_search(data, options) if data.spec.randomize else None
    selected = SelectedModel(data, None if errors is None else errors.sigma)
    cautions = guards.check_after_search(selected)
    if errors is None:
        errors, more = error_choice.after_search(selected, options)
        cautions += more
    return SelectiveTests(selected, errors, options, cautions)
