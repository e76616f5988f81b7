"""A user's selector as a function from a response to a mask over the columns of X.

scikit-learn is imported only to clone an estimator that follows its conventions.
"""

import copy
import importlib
import numbers
import sys
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeGuard

import numpy as np
import pandas as pd

from ..aliases import Bools, Floats, Ints
from ..design.formula.candidates import as_list
from ..messages import listing, suggestion

OTHER_MODELS = (
    "from_selector is for least squares, since it moves y by small amounts. For a yes/no, count "
    "or survival outcome, use the searches of logit, probit, poisson, negativebinomial, glm or "
    "phreg."
)
_UNTRACED = (
    "A step that does not use y can be applied to X beforehand. One that does must run on every "
    "probe, so fit it inside a function of (X, y) that returns the chosen columns."
)
_CLASS_SCORES = ("f_classif", "chi2", "mutual_info_classif")
_OTHER_FAMILIES = ("PoissonRegressor", "GammaRegressor", "TweedieRegressor")
_ROUNDING = 1e-12


@dataclass(frozen=True)
class UserSelector:
    """A user's `selector` with its data, as a function from a response to the columns chosen.

    The selector is a scikit-learn estimator, or a function of (X, y). A worker needs nothing else.

    Attributes
    ----------
    X, y
        As the user gave them. `y` serves only to give another response the same form.
    labels
        The labels of the columns of `X`.
    """

    selector: Any
    X: Any
    y: Any
    labels: Sequence[Hashable]

    def __call__(self, response: Floats, is_moved: bool) -> Bools:
        """Run the selector on `response`, and return the mask of the columns of X that it chooses.

        `is_moved` says that this is not the observed response, and affects only the error message.
        """
        X, y = copy.deepcopy(self.X), self._like_y(response.copy())  # It may write to them.
        is_estimator = hasattr(self.selector, "fit")
        try:
            if is_estimator:
                answer = unfitted(self.selector)
                answer.fit(X, y)
            else:
                answer = self.selector(X, y)
        except Exception as error:
            raise ValueError(_failure(error, is_moved)) from error
        positions = range(len(self.labels))
        if is_estimator:
            return np.isin(positions, _support(answer, self.X))
        # An array has no labels, and "x1" is its first column or its second, by the package.
        labels = positions if isinstance(self.X, np.ndarray) else self.labels
        return read_choice("The selector returned", answer, labels)

    def on_rows(self, rows: Ints) -> "UserSelector":
        """Return the selector with only the rows at these positions, which may repeat."""
        y = _rows_of(self.y, rows) if isinstance(self.y, pd.Series) else self.y
        return replace(self, X=_rows_of(self.X, rows), y=y)

    def _like_y(self, values: Floats) -> Any:
        """Return `values` as a pandas or polars Series if the user's `y` is one, else as given."""
        if isinstance(self.y, pd.Series):
            return pd.Series(values, self.y.index, name=self.y.name)
        is_polars = type(self.y).__module__.startswith("polars") and hasattr(self.y, "name")
        return type(self.y)(self.y.name, values) if is_polars else values


def _rows_of(values: Any, rows: Ints) -> Any:
    """Return these `rows` of an array, frame or Series, of which some may repeat.

    An index without repeats gets none, since they would multiply in a join. It is replaced or, if
    it has levels that can group the rows, gets one more level.
    """
    if not hasattr(values, "iloc"):
        return values[rows]
    taken = values.iloc[rows]
    if values.index.has_duplicates:
        return taken
    if values.index.nlevels == 1:
        return taken.reset_index(drop=True)
    levels = map(taken.index.get_level_values, range(values.index.nlevels))
    return taken.set_axis(pd.MultiIndex.from_arrays([*levels, np.arange(len(rows))]))


def _failure(error: Exception, is_moved: bool) -> str:
    """Return the message for a selector's `error`. `is_moved` says that we had altered its y."""
    what = f"{type(error).__name__}: {error}"
    if not is_moved:
        return f"The selector failed on X and y, with {what}"
    return (
        f"The selector failed on a probe, with {what}\nA probe moves y, so the selector must take "
        "any real values, and must answer even if it selects nothing: return an empty list then. "
        "A pipeline cannot, so leave out a last step that only fits the selected columns. "
        f"Apply any transformation, such as a log, to y beforehand. {OTHER_MODELS}"
    )


def sklearn_settings() -> Callable[[], AbstractContextManager[object]]:
    """Return a maker of contexts that apply this thread's scikit-learn settings in any worker."""
    sklearn = sys.modules.get("sklearn")
    return partial(sklearn.config_context, **sklearn.get_config()) if sklearn else nullcontext


def unfitted(estimator: Any) -> Any:
    """Return scikit-learn's unfitted clone of `estimator` if it has one, or else a deep copy."""
    if hasattr(estimator, "get_params") and "sklearn" in sys.modules:
        return importlib.import_module("sklearn.base").clone(estimator)
    return copy.deepcopy(estimator)


def checked_selector(selector: Any) -> Any:
    """Check a selector, and return it if it is a function, or an unfitted copy if an estimator.

    Later changes to the user's estimator then have no effect. An estimator is refused if some part
    of it is for classes or another family than least squares, or keeps an earlier fit.
    """
    if isinstance(selector, type) or not (hasattr(selector, "fit") or callable(selector)):
        raise TypeError(
            "selector must be an estimator, such as LassoCV() with its brackets, or a function of "
            f"(X, y), not {selector!r}. {OTHER_MODELS}"
        )
    if not hasattr(selector, "fit"):
        return selector
    for part in _parts(selector):
        name = getattr(part, "__name__", type(part).__name__)
        if name == "FrozenEstimator":
            raise ValueError(
                "A FrozenEstimator keeps a fit that may have seen y, and no probe can allow for "
                "that. Give the estimator that it wraps."
            )
        if getattr(part, "is_parsimonious", False):
            raise ValueError(
                f"Fitting this {name} has overwritten its k_features='parsimonious', so a copy "
                "would select by another rule. Give a new one that is not fitted."
            )
        if getattr(part, "scoring", None) == "accuracy":
            raise ValueError(
                f"{name} has scoring='accuracy', which takes y for classes. Give it "
                f"scoring='r2'. {OTHER_MODELS}"
            )
        if name in _CLASS_SCORES:
            raise ValueError(
                f"The selector scores columns by {name}, which takes y for classes. Give it "
                f"score_func=f_regression. {OTHER_MODELS}"
            )
        has_count_loss = isinstance(part, str) and part in ("poisson", "count:poisson")
        if has_count_loss or {"ClassifierMixin", *_OTHER_FAMILIES} & _kinds(part):
            raise ValueError(
                f"The selector uses {part if has_count_loss else name}, which is a classifier or "
                f"a model of another family. {OTHER_MODELS}"
            )
    try:
        return unfitted(selector)
    except TypeError as error:
        raise ValueError(
            f"The selector is copied for every call, which failed: {error}. If its cv is a "
            "generator, give cv=list(folds). Otherwise build it inside a function of (X, y)."
        ) from error


def _kinds(value: object, package: str = "") -> set[str]:
    """Return the names of a value's class and its bases, if their module begins with `package`.

    This recognises another package's objects without importing it.
    """
    return {kind.__name__ for kind in type(value).__mro__ if kind.__module__.startswith(package)}


def _parts(value: object) -> Iterator[object]:
    """A value and all that is inside it, such as the parameters of the estimators in a grid."""
    yield value
    inside: Iterable[object] = ()
    if isinstance(value, Mapping):
        inside = value.values()
    elif isinstance(value, list | tuple):
        inside = value
    elif isinstance(value, np.ndarray) and value.dtype.kind in "OU":
        inside = value.flat
    elif isinstance(value, partial):
        inside = [value.func]
    elif hasattr(value, "get_params") and not isinstance(value, type):
        inside = value.get_params().values()
    for part in inside:
        yield from _parts(part)


def _steps(fitted: Any) -> Iterator[Any]:
    """Yield in order the fitted estimators that the columns pass through.

    Pipelines, grid searches and wrappers that transform y are replaced by what is inside them.
    """
    if hasattr(fitted, "get_support"):
        yield fitted
    elif hasattr(fitted, "steps"):
        for _, step in fitted.steps:
            if step is not None and not isinstance(step, str):  # As in "passthrough".
                yield from _steps(step)
    elif inner := [name for name in ("best_estimator_", "regressor_") if hasattr(fitted, name)]:
        yield from _steps(getattr(fitted, inner[0]))
    elif hasattr(fitted, "cv_results_") and not getattr(fitted, "refit", True):
        raise ValueError(
            f"{type(fitted).__name__} has refit=False, so it keeps no model whose columns could "
            "be read. Give it refit=True."
        )
    else:
        yield fitted


def _support(fitted: Any, X: Any) -> Ints:
    """Return the positions in `X` of the columns that a fitted estimator or pipeline selects.

    Raise a ValueError if no step selects, or if the columns cannot be followed back to `X`.
    """
    positions, selects, steps = np.arange(X.shape[1]), False, list(_steps(fitted))
    for number, step in enumerate(steps):
        if getattr(step, "n_features_in_", len(positions)) != len(positions):
            raise ValueError(
                f"{type(step).__name__} got {step.n_features_in_} columns, but the steps before "
                f"it name {len(positions)}, so they cannot be traced to X. {_UNTRACED}"
            )
        its_input = partial(_transformed, X, steps[:number])
        if hasattr(step, "get_support"):
            positions, selects = positions[step.get_support()], True
        elif _kinds(step, "mlxtend.feature_selection"):
            positions, selects = positions[_mlxtend_choice(step, its_input)], True
        elif step is steps[-1] and hasattr(step, "coef_"):
            positions, selects = positions[_nonzero(step, len(positions), its_input)], True
        elif hasattr(step, "transform"):
            positions = positions[_passed_on(step, len(positions))]
            selects = selects or any(hasattr(part, "get_support") for part in _parts(step))
    if not selects:
        raise ValueError(
            f"{type(fitted).__name__} has neither get_support() nor coef_ after fitting, so it "
            "selects no columns. Wrap it in SelectFromModel or RFE, or write a function of (X, y)."
        )
    return positions


def _transformed(X: Any, steps: list[Any]) -> Any:
    X = copy.deepcopy(X)  # A step may write to it.
    for step in steps:
        if hasattr(step, "transform"):
            X = step.transform(X)
    return X


def _mlxtend_choice(step: Any, its_input: Callable[[], Any]) -> Ints:
    """Return the positions of the columns that `step`, a fitted selector of mlxtend's, keeps.

    They are positions in the table that the step was given, which `its_input` returns.
    """
    if "ColumnSelector" not in _kinds(step):
        if step.interrupted_:  # It catches Ctrl-C, and ends without a choice.
            raise KeyboardInterrupt
        return np.array(step.best_idx_ if hasattr(step, "best_idx_") else step.k_feature_idx_)
    # ColumnSelector keeps no record of its input, so let it choose from a row of positions.
    table = its_input()
    row = np.arange(table.shape[1])[None]
    if hasattr(table, "columns"):
        row = pd.DataFrame(row, columns=table.columns)
    try:
        return np.ravel(step.transform(row))
    except (LookupError, TypeError) as error:  # Its fit() checks nothing.
        raise ValueError(
            f"ColumnSelector cannot take cols={step.cols!r} from its input: {error}\nGive a list "
            "of positions, or of names if it gets a pandas frame."
        ) from error


def _nonzero(model: Any, width: int, its_input: Callable[[], Any]) -> Bools:
    """Return for each of the `width` columns of a fitted model whether its coefficient is nonzero.

    `its_input` returns the model's X. Only LARS needs it, to tell rounding error from an effect.
    """
    coefficients = np.ravel(model.coef_)
    if len(coefficients) != width or not np.isfinite(coefficients).all():
        raise ValueError(
            f"The coef_ of {type(model).__name__} must hold a finite number for each of its "
            f"{width} columns. Mend it, or write a function of (X, y)."
        )
    if "Lars" not in _kinds(model):
        return coefficients != 0
    # LARS leaves rounding error for a column that it has just dropped. A coefficient can also be
    # tiny because of its column's units, so compare the parts of the fit.
    effects = np.abs(coefficients) * np.ptp(np.asarray(its_input(), float), axis=0)
    return effects > _ROUNDING * effects.max()


def _passed_on(transformer: Any, width: int) -> list[int]:
    """Return for each column that a transformer gives its position among the `width` that it got.

    Columns are matched by name, so a ValueError is raised if it makes new ones or names none.
    """
    kind = type(transformer).__name__
    given = getattr(transformer, "feature_names_in_", [f"x{i}" for i in range(width)])
    position_of = {name: position for position, name in enumerate(given)}
    try:
        names = list(transformer.get_feature_names_out(given))
    except (AttributeError, ValueError) as error:
        raise ValueError(
            f"The step {kind} does not name its columns, so they cannot be traced to X: {error}\n"
            "A FunctionTransformer that leaves every column in its place needs "
            f"feature_names_out='one-to-one'. {_UNTRACED}"
        ) from error
    if getattr(transformer, "verbose_feature_names_out", False) is True:
        names = [name.partition("__")[2] for name in names]
    if new := [name for name in names if name not in position_of]:
        renaming = (
            "If a ColumnTransformer or FeatureUnion in it only renames them, and its parts share "
            "no column, give that one verbose_feature_names_out=False. "
        )
        is_composite = _kinds(transformer) & {"ColumnTransformer", "FeatureUnion"}
        raise ValueError(
            f"The step {kind} makes new columns ({listing(new, 4)}), but only columns of X can be "
            f"selected. {renaming if is_composite else ''}{_UNTRACED}"
        )
    return [position_of[name] for name in names]


def _is_whole(value: object) -> TypeGuard[int]:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def _is_mask(items: list[object]) -> bool:
    return bool(items) and all(isinstance(item, bool | np.bool_) for item in items)


def read_choice(who: str, choice: Any, labels: Sequence[Hashable]) -> Bools:
    """Return a boolean for each of the column `labels`, from a `choice` of some of them.

    `choice` is a boolean mask, labels or positions. If it is ambiguous or names no column of these,
    a ValueError is raised, whose sentence `who` begins, as in "The selector returned".
    """
    width = len(labels)
    if choice is None:
        raise ValueError(f"{who} None. Return labels or a mask, or an empty list for no column.")
    if isinstance(choice, pd.DataFrame) and len(choice) == 1:  # A mask, and not some of X.
        choice = choice.iloc[0]
    if isinstance(choice, Mapping):
        choice = pd.Series(choice, dtype=object)
    if isinstance(choice, pd.Series) and _is_mask(choice.tolist()):
        is_numbered = choice.index.equals(pd.RangeIndex(width))
        if set(choice.index) <= set(labels) or not is_numbered:
            choice = choice.index[choice.to_numpy(bool)]
    items = as_list(choice)
    if _is_mask(items):
        if len(items) != width:
            raise ValueError(f"{who} a mask of {len(items)} values. Give one for each of {width}.")
        return np.array(items)
    if odd := [item for item in items if not isinstance(item, Hashable)]:
        raise ValueError(f"{who} a nested {type(odd[0]).__name__}. Give flat labels or a mask.")
    if len(set(items)) < len(items) == width and set(items) <= {0, 1}:
        raise ValueError(f"{who} zeros and ones. If they are a mask, add .astype(bool).")
    numbered = {label: i for i, label in enumerate(labels) if _is_whole(label)}
    is_doubtful = any(label != i and label in range(width) for label, i in numbered.items())
    if is_doubtful and any(map(_is_whole, items)) and not isinstance(choice, pd.Index):
        raise ValueError(
            f"{who} whole numbers, which could be labels or positions in this X. Give a mask, or "
            "name the columns with text, as X.add_prefix('x') does."
        )
    position_of = {label: i for i, label in enumerate(labels)}
    mask = np.zeros(width, dtype=bool)
    for item in items:
        if item in position_of:
            mask[position_of[item]] = True
        elif _is_whole(item) and 0 <= item < width and not is_doubtful:
            mask[item] = True
        else:
            is_array = isinstance(labels, range)
            hint = "Give positions from 0, or a mask." if is_array else suggestion(item, labels)
            raise ValueError(f"{who} {item!r}, which is no column of X. {hint}")
    return mask
