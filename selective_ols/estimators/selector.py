"""`from_selector`: least squares on the columns that any selector chooses."""

import copy
from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import cached_property, partial
from time import perf_counter
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from scipy import sparse

from .. import progress
from ..aliases import Bools, Floats, Ints
from ..design.build import assemble
from ..design.data.frame import Table
from ..design.data.per_row import read_column
from ..design.design import FROM_ARRAYS, Design
from ..design.formula.candidates import as_list
from ..design.formula.terms import Term, quote
from ..design.reduction import RowSpace, reduce_design
from ..design.variables.expression import Expression
from ..design.variables.variable import Variable
from ..inference.probes import Probes
from ..messages import listing, require, warn
from ..reduced_problem.options import Stage
from ..reduced_problem.specification import SearchSpec
from ..sources.linear.probed import ProbedSource
from ..user_fits.columns import check_fitted_weights
from ..user_fits.selector import (
    OTHER_MODELS,
    UserSelector,
    checked_selector,
    read_choice,
    sklearn_settings,
)
from ..warning_filters import keeps_filters, quiet
from .linear import SelectiveStepwise

_USUAL_CALLS = 80
"""About how often the selector is called to find the region on one line."""


class SelectorSearch(SelectiveStepwise):
    """What `from_selector` returns. It has the ``fit`` of `SelectiveStepwise`."""

    def then(self, **options: object) -> NoReturn:
        """Refuse: a selector has no further stages."""
        raise ValueError(
            "then() cannot follow a selector. Put all the stages in one pipeline or function."
        )

    def __getstate__(self) -> NoReturn:
        raise TypeError(
            "What from_selector returns cannot be saved or copied, since a file never holds a "
            "selector's code. Save the result of fit(), or call from_selector again."
        )

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self._source.response_name}>"


@keeps_filters
def from_selector(
    selector: Any,
    X: Any,
    y: Any,
    *,
    keep: Hashable | Iterable[Hashable] = None,
    weights: Any = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> SelectiveStepwise:
    """Least squares on the columns that any selector chooses, with inference that allows for it.

    The selector runs again on about 80 changed responses for each coefficient. That finds the
    regions closely, but not exactly. Where `ols` has the same search, it is exact and far quicker.

    Parameters
    ----------
    selector : estimator or callable
        An estimator, pipeline or grid search with ``get_support()`` or a sparse ``coef_``. It is
        cloned, and never changed. Or a function of ``(X, y)`` that returns the labels or
        positions of columns, or a boolean mask. It must always give the same answer for the same
        data, and must read the outcome only from its argument.
    X : DataFrame or ndarray
        The numeric candidates, without missing values. Each column is a term, and those of an
        array are called x0, x1 and so on. The model always has an intercept, which stands for any
        constant column. The selector gets a copy of `X` as it is given here.
    y : array_like
        The numeric response.
    keep : label or list of labels, optional
        Columns that are added to whatever the selector chooses. It still sees them in `X`.
    weights : array_like, optional
        The inverse variances for weighted least squares. The selector is not given them.
    n_jobs : int, optional
        Workers for the calls of the selector, as in joblib, whose backend can be set around
        ``fit``. The results do not depend on it. Any value but None and 1 needs joblib.
    progress : bool
        Whether to show progress, on a terminal or in a notebook, once work has lasted 2 seconds.

    Returns
    -------
    estimator
        Its ``fit`` takes the arguments of `SelectiveStepwise.fit`, except for
        ``conditioning="path"`` and ``sigma="exact"``, and gives `SelectiveResults`.

    Examples
    --------
    >>> from selective_ols import datasets, from_selector
    >>> data = datasets.load_prostate()
    >>> X, y = data.drop(columns=["lpsa", "train"]), data["lpsa"]
    >>> res = from_selector(lambda X, y: X.corrwith(y).abs().nlargest(3).index, X, y).fit()
    >>> res.selected_formula
    'lpsa ~ lcavol + svi + lcp'
    """
    selector = checked_selector(selector)
    if n_jobs == 0 or not isinstance(n_jobs, int | np.integer | None):
        raise ValueError(f"n_jobs must be a number of workers, or -1 for all, not {n_jobs!r}.")
    X, table = _read_table(X)
    design, terms = _design(table, y, weights)
    if isinstance(y, pd.Series | pd.DataFrame):
        index = design.index if table.labelled else y.index
        y = pd.Series(design.y, index, name=getattr(y, "name", None))
    caller = _Caller(UserSelector(selector, X, y, table.labels), design, terms, keep, n_jobs)
    kept = tuple(np.flatnonzero(caller.kept).tolist())
    spec = SearchSpec((Stage("forward", "aic", max_steps=0, keep=kept),), kept)
    estimator = object.__new__(SelectorSearch)
    estimator._set_search(ProbedSource(design=design, probes=Probes(caller)), spec, progress)
    return estimator


def _read_table(X: Any) -> tuple[Any, Table]:
    """Return a copy of `X` to give to the selector, and a `Table` of its columns."""
    if sparse.issparse(X):
        raise TypeError("X is a sparse matrix. Give X.toarray().")
    if np.ma.is_masked(X):
        X = X.astype(float).filled(np.nan)
    X = copy.deepcopy(X) if hasattr(X, "columns") else np.array(X)
    shape = getattr(X, "shape", ())
    if len(shape) != 2 or 0 in shape:
        raise ValueError(
            f"X must be a frame or an array of rows and columns, not of shape {shape}."
        )
    if hasattr(X, "columns"):
        return X, Table(X)
    return X, Table({f"x{i}": column for i, column in enumerate(X.T)})


def _numbers(name: str, column: pd.Series) -> Floats:
    """Return a column as floats. Refuse text and missing or infinite values, calling it `name`."""
    if column.dtype.kind not in "biuf":
        raise ValueError(
            f"{name} holds text, categories or dates, and from_selector needs numbers. Convert it "
            "with pd.to_numeric or, for a predictor, with pd.get_dummies(X, drop_first=True)."
        )
    values = column.to_numpy(float, copy=True)
    if count := int((~np.isfinite(values)).sum()):
        raise ValueError(
            f"{name} is missing or infinite in {count:,} of the rows. Fill it in, or drop these "
            "rows from X and y."
        )
    return values


def _by_row(argument: str, value: Any, table: Table) -> Floats:
    """Return the user's y or weights as a finite number for each row of `table`.

    `argument` names the value in error messages.
    """
    if isinstance(value, str):
        raise TypeError(f"Give {argument} as values, not by name, and leave that column out of X.")
    if not table.labelled and isinstance(value, pd.Series | pd.DataFrame):
        value = value.reset_index(drop=True)  # An X without an index has only an order.
    return _numbers(argument, read_column(argument, value, table))


def _variable(label: Hashable, values: Floats) -> Variable:
    return Variable(Expression.of_column(quote(label), label), values[:, None])


def _design(table: Table, y: Any, weights: Any) -> tuple[Design, list[Term]]:
    """Check the columns of X in `table`, `y` and the `weights`, and join them in a `Design`.

    Return that, and a list with the term of each column of X, in order. A constant column has the
    intercept's term, ().
    """
    columns = {k: _numbers(f"The column {k!r} of X", table.column(k)) for k in table.labels}
    response = _by_row("y", y, table)
    if (distinct := len(np.unique(response))) <= 2:
        raise ValueError(f"y takes only {distinct} of the many values needed. {OTHER_MODELS}")
    if copies := [label for label, values in columns.items() if np.array_equal(values, response)]:
        raise ValueError(f"The column {copies[0]!r} of X is y itself. Drop it from X.")
    if weights is not None:
        weights = _by_row("weights", weights, table)
        check_fitted_weights("weights", weights)
    name = getattr(y, "name", None)
    name = name if isinstance(name, str) and name else "y"
    while name in columns:
        name += "_"

    varying = [_variable(label, values) for label, values in columns.items() if np.ptp(values)]
    variables = {variable.name: variable for variable in varying}
    terms: list[Term] = [(key,) if key in variables else () for key in map(quote, columns)]
    index = table.frame.index
    design = assemble(_variable(name, response), variables, [[(), *terms]], index, weights)
    names = (term[0] if term else None for term in terms)
    design.fit_columns[FROM_ARRAYS] = tuple(zip(names, map(str, columns), strict=True))
    constants = [label for label, term in zip(columns, terms, strict=True) if not term]
    if others := [label for label in constants if columns[label][0] != 1]:
        design.notes.append(f"The intercept stands for the constant columns {listing(others)}.")
    _warn_of_twins({label: columns[label] for label in columns if label not in constants})
    return design, terms


def _warn_of_twins(columns: dict[Hashable, Floats]) -> None:
    """Warn of columns that are equal up to scale and origin.

    Rounding decides between such columns, so the selection can flip back and forth under tiny
    changes of the response, which makes the inference arbitrary.
    """
    first_of: dict[bytes, Hashable] = {}
    twins = []
    for label, values in columns.items():
        shape = values - values[0]
        shape /= shape[np.flatnonzero(shape)[0]]
        twin = first_of.setdefault(
            (np.round(shape / np.abs(shape).max(), 8) + 0.0).tobytes(), label
        )
        if twin != label:
            twins.append(f"{twin!r} and {label!r}")
    if twins:
        warn(
            f"These columns of X are the same but for their scale and origin: {listing(twins, 6)}. "
            "If rounding decides between them in the selector, the p-values and intervals are "
            "arbitrary. Drop one of each pair."
        )


class _Caller:
    """Calls the user's selector for the inference code, which knows neither rows nor columns of X.

    That code gives a change of the response in the coordinates of the design's QR factor. This
    class turns it into a response by row, and the selector's choice of columns into a boolean for
    each term. `terms` has the term of each column of X, and `keep` the labels of the columns that
    every model has.
    """

    def __init__(
        self, user: UserSelector, design: Design, terms: list[Term], keep: Any, n_jobs: int | None
    ) -> None:
        self._user, self._design, self._n_jobs = user, design, n_jobs
        self._terms = np.array([design.positions[frozenset(term)] for term in terms])
        self._seconds = np.inf
        self.kept = design.intercept
        labels = pd.Index(as_list(keep), dtype=object, tupleize_cols=False)
        self.kept = self._model(read_choice("keep has", labels, user.labels))
        if self.kept.all():
            raise ValueError(
                "Every column of X is constant or in keep, so there is nothing to select. Keep "
                "fewer, or fit the model with statsmodels."
            )

    def _model(self, columns: Bools) -> Bools:
        """Return the mask over terms for a mask over the columns of X, with the kept terms."""
        return _model(self.kept, self._terms, columns)

    def observed(self) -> Bools:
        began = perf_counter()
        with progress.reporting(False, apart=True):
            columns = self._user(self._design.y, is_moved=False)
        self._seconds = min(self._seconds, perf_counter() - began)
        return self._model(columns)

    @cached_property
    def _space(self) -> RowSpace:
        return RowSpace(self._design, reduce_design(self._design, self._design.y[:, None]).columns)

    def _moved(self, move: Floats) -> Floats:
        """Return the observed response plus `move`, with a value for each row, (n,).

        `move` is a vector in the coordinates of the design's QR factor, as from `reduce_design`.
        """
        weighted = self._space.basis @ (move @ self._space.axes)
        return self._design.y + weighted / self._design.root_weights

    def models(self, moves: Iterable[Floats], in_parallel: bool) -> Iterator[Bools]:
        """Yield the model selected at the response plus each of the `moves`, as a boolean by term.

        Each move is a vector in the coordinates of the design's QR factor. Workers are used only if
        `in_parallel` is true and ``n_jobs`` is neither None nor 1.
        """
        responses = map(self._moved, moves)
        probe = partial(_probe, self._user, sklearn_settings())
        choices: Iterable[Bools] = map(probe, responses)
        if in_parallel and self._n_jobs not in (None, 1):
            tasks = ((response,) for response in responses)
            choices = progress.as_they_come(probe, tasks, self._n_jobs, "from_selector")
        return map(self._model, choices)

    def on_rows(self) -> Callable[[Ints], Bools]:
        to_model = partial(_model, self.kept, self._terms)
        return partial(_choose_on_rows, self._user, self._design.y, sklearn_settings(), to_model)

    def warn_if_long(self, lines: int) -> None:
        """Warn if the selector's calls for this many tests will take over `LONG_SECONDS`.

        `lines` counts the directions in which the response will be moved, one for each tested
        estimate. Each takes about 80 calls, timed as the quickest call on the observed response.
        One direction alone gives no warning.
        """
        calls, workers = _USUAL_CALLS * lines, 1
        if self._n_jobs not in (None, 1):
            joblib = require("joblib", "from_selector with n_jobs other than 1", "parallel")
            workers = joblib.effective_n_jobs(self._n_jobs)
        seconds = calls * self._seconds / workers
        if lines > 1 and seconds > progress.LONG_SECONDS:
            duration = f"{seconds:.0f} seconds" if seconds < 120 else f"{seconds / 60:.0f} minutes"
            warn(
                f"This will take roughly {duration}, for about {calls:,} calls of the selector. "
                "Quicker: more workers in n_jobs, or a selector with fewer folds or a shorter grid."
            )


def _model(kept: Bools, terms: Ints, columns: Bools) -> Bools:
    """Return a boolean for each term, which is True if the term is `kept` or its column is chosen.

    `kept` has a boolean for each term. For each column of X, `columns` says whether it is chosen,
    and `terms` has the position of its term.
    """
    model = kept.copy()
    model[terms[columns]] = True
    return model


def _choose_on_rows(
    user: UserSelector,
    y: Floats,
    settings: Callable[[], Any],
    to_model: Callable[[Bools], Bools],
    rows: Ints,
) -> Bools:
    """Run the selector on the rows at the positions `rows`, and return a boolean for each term.

    `y` is the response on all rows, and `to_model` turns a mask over the columns of X into one over
    the terms. `settings` gives a context with the caller's configuration of scikit-learn.
    """
    with settings():
        return to_model(user.on_rows(rows)(y[rows], is_moved=False))


def _probe(user: UserSelector, settings: Callable[[], Any], response: Floats) -> Bools:
    """Return the mask of the columns that the selector chooses for a changed `response`.

    Its warnings are silenced, since the user has seen them for the observed response. `settings`
    gives a context with the caller's configuration of scikit-learn.
    """
    with quiet(), settings(), progress.reporting(False, apart=True):
        return user(response, is_moved=True)
