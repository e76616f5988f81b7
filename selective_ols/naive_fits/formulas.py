"""What statsmodels' models and results need of us: a formula, an engine, and their labels."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import statsmodels.formula
from statsmodels.base.data import PandasData
from statsmodels.base.model import LikelihoodModel, Results
from statsmodels.tools.sm_exceptions import PerfectSeparationError

from ..aliases import State
from ..compat import bare
from ..design.coding import Coding
from ..design.rows_used import rows_used
from ..storage.design_state import dump_design, load_design
from ..storage.versions import FORMAT_VERSION, upgraded

# statsmodels 0.15 brought formula engines, and renamed the description of a design.
_ENGINE: Any = getattr(statsmodels.formula, "options", None)
_SPEC = "design_info" if _ENGINE is None else "model_spec"
FIT_FAILURES = (np.linalg.LinAlgError, PerfectSeparationError, ValueError, OverflowError)
"""What statsmodels raises when a fit goes astray."""


def has_converged(fit: Results) -> bool:
    """Return whether statsmodels says that `fit` has converged; True if it keeps no record."""
    record = getattr(fit, "mle_retvals", None) or {}
    return bool(record.get("converged", getattr(fit, "converged", True)))


class _FormulaData(PandasData):
    """A model's data, pickled with its evaluated variables.

    statsmodels evaluates the formula again when it loads a model, in a scope
    that it guesses. That loses the user's functions and what transforms learnt.
    """

    exog: Any

    def __getstate__(self) -> State:
        state = dict(vars(self))
        coding = state.pop(_SPEC).coding
        design = coding.design if self.exog is not None else coding.design.without_rows()
        needed = {name for term in [*design.coded_beside, *coding.terms] for name in term}
        variables = {name: v for name, v in design.variables.items() if name in needed}
        design = replace(design, variables=variables, terms=coding.terms, together={})
        return {**state, "design": {**dump_design(design), "format_version": FORMAT_VERSION}}

    def __setstate__(self, state: State) -> None:
        design = load_design(upgraded(state.pop("design")))
        self.__dict__.update(state, **{_SPEC: Coding(design, design.terms).info})


# Pickles then name this class there, wherever its code moves.
_FormulaData.__module__ = __name__.partition(".")[0]


def attach_formula(model: LikelihoodModel, formula: str, coding: Coding) -> None:
    """Make `model`, which was built from arrays, look as if it came from `formula`.

    It gets the formula, patsy's description of the columns from `coding`, and any rows as a frame.
    Where evaluating the formula again is not safe, it will be pickled with its variables.
    """
    design = coding.design
    model.formula = model.data.formula = formula
    setattr(model.data, _SPEC, coding.info)
    if design.has_rows:
        model.data.frame = rows_used(design)
    variables = [design.response, *(design.variables[k] for term in coding.terms for k in term)]
    # Plain columns are safe to evaluate again, and the pickle then needs no class of ours.
    simple = all(variable.expression.label is not None for variable in variables)
    if not (simple and design.has_rows) or design.coded_beside:
        model.data.__class__ = _FormulaData


def remove_stand_in_rows(fit: Results) -> None:
    """Drop the made-up rows of a rebuilt `fit`, in place, but keep the labels of its columns.

    This calls ``remove_data``, and puts back empty frames for the labels to come from.
    """
    data = fit.model.data
    frames = data.orig_endog.iloc[:0], data.orig_exog.iloc[:0]
    fit.remove_data()
    data.orig_endog, data.orig_exog = frames


@contextmanager
def patsy_engine() -> Iterator[None]:
    """Have statsmodels read a design as patsy's, whichever engine the user has set."""
    if _ENGINE is None or _ENGINE.formula_engine == "patsy":
        yield
        return
    chosen, _ENGINE.formula_engine = _ENGINE.formula_engine, "patsy"
    try:
        yield
    finally:
        _ENGINE.formula_engine = chosen


def _with_patsy(method: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    with patsy_engine():
        return method(*args, **kwargs)


def usable_under_any_engine(fit: Results) -> Results:
    """Return `fit`, changed in place to read new data by patsy if another formula engine is set.

    That affects ``predict``, ``get_prediction`` and ``t_test_pairwise``.
    """
    if _ENGINE is not None and _ENGINE.formula_engine != "patsy":
        for name in ("predict", "get_prediction", "t_test_pairwise"):
            if hasattr(results := bare(fit), name):
                setattr(results, name, partial(_with_patsy, getattr(results, name)))
    return fit
