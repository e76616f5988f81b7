"""Everything that this package assumes of the private parts of statsmodels and patsy.

No other module names any of them, and none is needed to import the package. Each assumption has
a test of its own in ``tests/test_compat.py``, so a new release of either shows there what broke.
"""

import copy
import importlib
import inspect
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import patsy
from statsmodels.base.model import LikelihoodModel, Model, Results
from statsmodels.stats.anova import anova_lm

from .aliases import Floats, State
from .messages import frames_to_user


def bare(fit: Results) -> Results:
    """Return the results inside statsmodels' wrapper, which hold arrays and no labels."""
    return getattr(fit, "_results", fit)


class Unwrappable:
    """A base for results that statsmodels' tools take for a wrapper, and try to look into.

    Those tools read ``_results``. A subclass must define ``_without_labels`` to return the results
    that they should get, with arrays in place of pandas objects. Here it only raises.
    """

    def _without_labels(self) -> Results:
        raise NotImplementedError

    @property
    def _results(self) -> Results:
        return self._without_labels()


def set_cached(fit: Results, **values: object) -> None:
    """Make a fit report these values of its cached attributes, such as ``llf``."""
    bare(fit)._cache.update(values)


def replace_cache(fit: Results, values: State) -> None:
    """Make a fit forget the values of its cached attributes, and know only these."""
    bare(fit)._cache = dict(values)


def detached(fit: Results) -> Results:
    """Return a copy of a fit that outlives changes to the user's arrays, and ``remove_data``."""
    results = copy.copy(bare(fit))
    replace_cache(results, getattr(results, "_cache", {}))
    model = results.model = copy.copy(results.model)
    vars(model).update({k: v.copy() for k, v in vars(model).items() if isinstance(v, np.ndarray)})
    return results


def drop_with_rows(model: Model, attributes: Iterable[str]) -> None:
    """Make ``remove_data`` also clear these attributes of a model."""
    model._data_attr.extend(attributes)


def take_alpha_as_is(model: LikelihoodModel) -> None:
    """Make a negative binomial model read its last parameter as alpha, and not as log alpha."""
    model._transparams = False


def has_formula(model: Model) -> bool:
    """Whether the model carries the text of a formula."""
    return isinstance(getattr(model, "formula", None), str)


def specification(model: Model) -> Any:
    """Return patsy's or formulaic's description of a model's columns, or None if it has none."""
    data = getattr(model, "data", None)
    return getattr(data, "model_spec", None) or getattr(data, "design_info", None)


def was_made_by_from_formula(model: Model) -> bool:
    """Whether statsmodels gave the model its formula, and not this package afterwards."""
    return "formula" in model._init_keys


def is_penalised_class(model: Model) -> bool:
    """Whether the model's class adds a penalty to the likelihood of another."""
    return any(kind.__name__ == "PenalizedMixin" for kind in type(model).__mro__)


def matched_sets(model: LikelihoodModel) -> list[tuple[Floats, Floats]]:
    """Return the outcomes and the columns of each informative group of a conditional model."""
    return list(zip(model._endog_grp, model._exog_grp, strict=True))


def multinomial_levels(model: LikelihoodModel) -> list[str]:
    """Return the names of a multinomial outcome's levels, beginning with the reference."""
    return [str(level) for _, level in sorted(model._ynames_map.items())]


def is_called_by_anova() -> bool:
    """Whether the first caller outside this package is ``anova_lm``, which leaves no other sign."""
    frame = inspect.currentframe()
    for _ in range(frames_to_user()):
        frame = frame and frame.f_back
    if frame and frame.f_code.co_name == "<listcomp>":
        frame = frame.f_back
    return frame is not None and frame.f_code is inspect.unwrap(anova_lm).__code__


def unboxed(value: Any) -> Any:
    """Return the data inside what patsy's ``C()`` returns, and any other value as it is."""
    return value.data if type(value).__name__ == "_CategoricalBox" else value


def ordered_as_by_patsy(values: list[Hashable]) -> tuple[Hashable, ...]:
    """Return the levels that patsy gives a factor with these distinct values, in its order."""
    sniffer = importlib.import_module("patsy.categorical").CategoricalSniffer(patsy.NAAction())
    sniffer.sniff(pd.Series(values, dtype=object))
    return sniffer.levels_contrast()[0]


def contrast_matrix(
    levels: Sequence[Hashable] | None, contrast: object, spans_intercept: bool
) -> patsy.ContrastMatrix:
    """Return patsy's coding of a factor under a `contrast` of any form, by default treatment."""
    code = importlib.import_module("patsy.contrasts").code_contrast_matrix
    return code(spans_intercept, levels, contrast, default=patsy.Treatment)


def parse_tree(formula: str) -> Any:
    """Return patsy's syntax tree of a formula, whose nodes have a type, args, token and origin."""
    return importlib.import_module("patsy.parse_formula").parse_formula(formula)
