"""The part of a saved result that the problem does not hold; see `selective_ols.state`."""

from typing import Any

import numpy as np

from ..analysis import Analysis
from ..design.reduction import Reduction
from ..options import FitOptions
from ..problem import Problem
from ..state import State
from . import plain


def dump_fit(results: Any) -> State:
    analysis = results._analysis
    return {
        "conditioning": analysis.options.conditioning,
        "sigma": analysis.options.sigma,
        "beta": analysis.options.beta,
        "use_t": results.use_t,
        "progress": results._progress,
        "reduced_columns": analysis.reduction.columns,
        "reduced_responses": analysis.reduction.responses,
        "selected": analysis.selected,
        "selected_formula": results.selected_formula,
        "plain_fit": plain.fit_digest(results.naive),
        "diagnostics": results.diagn,
    }


def load_fit(problem: Problem, state: State) -> tuple[Analysis, str, Any, bool]:
    """The analysis, the selected formula, the plain fit and the progress option."""
    reduction = Reduction(state["reduced_columns"], state["reduced_responses"])
    options = FitOptions(state["conditioning"], state["sigma"], state["beta"])
    analysis = Analysis(problem, problem.plan(reduction.columns), reduction, options)
    if not np.array_equal(analysis.selected, state["selected"]):
        raise ValueError(
            "The saved search selects another model on this machine: a comparison was tied to "
            "rounding error. Fit it again."
        )
    formula, use_t = state["selected_formula"], state["use_t"]
    if problem.design.has_rows:
        fit = plain.plain_fit(analysis, formula, use_t)
    else:
        fit = plain.fit_from_digest(analysis, formula, use_t, state["plain_fit"])
    return analysis, formula, fit, state["progress"]
