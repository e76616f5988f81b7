"""Make every name in a released pickle resolve, whatever has become of it.

pickle looks a class up by module and name before any code of ours can step in, and releases
0.1.0 and 0.2.0 pickled their internal objects. So importing this module puts something under
each such name. A name that is still in use keeps its class. Any other gets an inert stand-in,
in a stand-in module if need be. Either serves only to carry the saved attributes to
`objects`, so a class that keeps a former name must accept any: it can have no
``__slots__``, ``__setstate__`` or arguments to ``__new__``, and cannot be abstract.

Names are relative to the package.
"""

import importlib
import importlib.util
import sys
from types import ModuleType
from typing import NoReturn

_PACKAGE = __name__.partition(".")[0]

LIVE = {
    "SelectiveComparison": "estimators.comparison.SelectiveComparison",
    "SelectiveEstimates": "estimators.any_model.SelectiveEstimates",
    "SelectiveEstimatesResults": "results.likelihood.SelectiveEstimatesResults",
    "SelectiveLikelihood": "estimators.likelihood.SelectiveLikelihood",
    "SelectiveLikelihoodResults": "results.likelihood.SelectiveLikelihoodResults",
    "SelectiveResults": "results.linear.SelectiveResults",
    "SelectiveStepwise": "estimators.linear.SelectiveStepwise",
    "_FormulaData": "naive_fits.formulas._FormulaData",
    "likelihood.cox_model._step": "naive_fits.cox._step",
    "likelihood.cox_model.PHReg": "naive_fits.cox.PHReg",
    "likelihood.cox_model.PHRegResults": "naive_fits.cox.PHRegResults",
    "results.constraints.Constraint": "results.constraints.Constraint",
    "results.constraints.Constraints": "results.constraints.Constraints",
    "results.contrasts.SelectiveContrast": "results.contrasts.SelectiveContrast",
    "results.contrasts.SelectivePrediction": "results.contrasts.SelectivePrediction",
    "results.explanation.Explanation": "results.explanation.Explanation",
    "results.formula_data._with_patsy": "naive_fits.formulas._with_patsy",
    "results.markup.Summary": "results.display.markup.Summary",
    "results.markup.Summary2": "results.display.markup.Summary2",
    "results.markup.Table": "results.display.markup.EscapedTable",
    "results.plain._with_patsy": "naive_fits.formulas._with_patsy",
    "sources.estimate_fit.WaldApproximation": "naive_fits.estimates.WaldApproximation",
    "sources.estimate_fit.WaldResults": "naive_fits.estimates.WaldResults",
    "sources.estimate_fit.SatterthwaiteResults": "naive_fits.estimates.SatterthwaiteResults",
    "sources.formula_data._with_patsy": "naive_fits.formulas._with_patsy",
    "sources.estimates.plain_fit.SatterthwaiteResults": "naive_fits.estimates.SatterthwaiteResults",
    "sources.estimates.plain_fit.WaldApproximation": "naive_fits.estimates.WaldApproximation",
    "sources.estimates.plain_fit.WaldResults": "naive_fits.estimates.WaldResults",
    "sources.likelihood.cox_model._step": "naive_fits.cox._step",
    "sources.likelihood.cox_model.PHReg": "naive_fits.cox.PHReg",
    "sources.likelihood.cox_model.PHRegResults": "naive_fits.cox.PHRegResults",
    "sources.statsmodels_objects._with_patsy": "naive_fits.formulas._with_patsy",
}
"""The names that must work once loaded, each with its present home. Never remove a key. When a
class moves, its former home becomes one."""

INTERNAL = {
    "design.candidates": ("Candidates",),
    "design.design": ("Design",),
    "design.expression": ("Expression",),
    "design.reduction": ("RowBasis",),
    "design.variable": ("Variable",),
    "fitting.options": ("Stage",),
    "fitting.specification": ("SearchSpec",),
    "inference.conditional": ("Conditional", "Hybrid", "Unselected"),
    "inference.exact": ("Exact",),
    "inference.hull": ("Inverter", "Samples"),
    "inference.hypotheses": ("LinearTests",),
    "inference.intervals": ("Pieces",),
    "inference.pivot": ("Pivot", "PivotConstants", "Setting"),
    "inference.randomized": ("Randomized",),
    "inference.regions": ("Event", "SelectionEvent"),
    "inference.windows": ("Windows",),
    "options": ("Stage",),
    "problem": ("Problem",),
    "results.constraints": ("_Fits",),
    "selection.criteria": ("Penalised", "Test"),
    "selection.directions": ("Entries", "Removals"),
    "selection.downdates": ("DowndatedMoves", "_Chain", "_Replay"),
    "selection.factorization": ("Entries", "Factorization", "Removals"),
    "selection.jumps": ("Comparison", "Exhaustive", "_Jump"),
    "selection.lines": ("Lines",),
    "selection.menus": ("ListMenu", "ModelList", "StepMenu", "Weights"),
    "selection.moves": ("FactoredMoves",),
    "selection.rules": ("Comparison", "Exhaustive", "Stepwise", "_Jump"),
    "selection.search": ("Plan", "Round", "Search", "SearchPlan"),
    "selection.space": ("ModelSpace",),
    "selection.subset_order": ("SubsetOrder",),
    "selection.subset_tree": ("SubsetTree",),
}
"""The classes, by module, whose objects are only read as data. This list never changes."""

_OF_JUMPS = ("_list", "_menu")
METHODS = {
    **dict.fromkeys(("Conditional", "Hybrid", "Pivot", "Randomized", "Unselected"), ("trace",)),
    "Exact": ("_log_mass", "_sample", "trace"),
    **dict.fromkeys(("Comparison", "Exhaustive", "_Jump"), _OF_JUMPS),
}
"""The bound methods that objects of the `INTERNAL` classes held, by class.

pickle fetches them by name, and none is called.
"""


def _former_method(*args: object, **kwargs: object) -> NoReturn:
    raise NotImplementedError("This name is kept only so that old pickles open.")


def _module(relative: str) -> ModuleType:
    """Return the module with the dotted name `relative` within this package.

    If there is none, an empty one is put in ``sys.modules``, so that pickle can import it.
    """
    name = f"{_PACKAGE}.{relative}" if relative else _PACKAGE
    if name not in sys.modules:
        parent = _module(relative.rpartition(".")[0])
        if hasattr(parent, "__path__") and importlib.util.find_spec(name):
            return importlib.import_module(name)
        sys.modules[name] = ModuleType(name, "A stand-in, which lets old pickles open.")
    return sys.modules[name]


def _keep_live(former: str, present: str) -> None:
    """Make the `former` dotted name refer to the object that has the `present` one."""
    home, _, name = present.rpartition(".")
    value = getattr(importlib.import_module(f"{_PACKAGE}.{home}"), name)
    former_home, _, former_name = former.rpartition(".")
    setattr(_module(former_home), former_name, value)


def _keep_readable(module: ModuleType, name: str) -> None:
    """Give `module` a class called `name` with its former methods, as stand-ins if need be."""
    if not hasattr(module, name):
        setattr(module, name, type(name, (), {"__doc__": "A stand-in, for old pickles."}))
    holder = getattr(module, name)
    for method in METHODS.get(name, ()):
        if not hasattr(holder, method):
            setattr(holder, method, _former_method)


def resolve_all() -> None:
    """Make every name in `LIVE` and `INTERNAL` importable, so that old pickles open."""
    for former, present in LIVE.items():
        _keep_live(former, present)
    for module, names in INTERNAL.items():
        for name in names:
            _keep_readable(_module(module), name)


resolve_all()
