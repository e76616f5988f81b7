"""from_selector reads the columns that an estimator chose, or says why it cannot."""

from functools import partial

import joblib
import numpy as np
import pandas as pd
import pytest
import sklearn
from mlxtend.feature_selection import (
    ColumnSelector,
    ExhaustiveFeatureSelector,
    SequentialFeatureSelector,
)
from sklearn.compose import ColumnTransformer
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.feature_selection import RFE, SelectKBest, f_classif, f_regression, mutual_info_classif
from sklearn.linear_model import (
    Lasso,
    LassoCV,
    LassoLars,
    LassoLarsIC,
    LinearRegression,
    LogisticRegression,
)
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import Pipeline, make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from selective_ols import from_selector

_RNG = np.random.default_rng(0)
X = pd.DataFrame(_RNG.normal(size=(60, 4)), columns=list("abcd"))
Y = 3 * X.d + 2 * X.b + _RNG.normal(size=60) / 5
OLS, LASSO = LinearRegression(), Lasso(0.3)


def chosen(selector, X=X, y=Y):
    """The positions of the columns that a selector chooses, without the cost of any probe."""
    return np.flatnonzero(from_selector(selector, X, y)._source.probes.selected[1:]).tolist()


def best(k):
    return SelectKBest(f_regression, k=k)


def grid_of(step, candidates, **options):
    pipeline = Pipeline([("pick", best(2)), ("fit", OLS)])
    return GridSearchCV(pipeline, {step: candidates}, cv=2, **options)


@pytest.mark.parametrize(
    "selector, message",
    [
        (grid_of("pick", [SelectKBest(f_classif)]), "f_classif"),
        (grid_of("pick", [make_pipeline(RFE(LogisticRegression()))]), "LogisticRegression"),
        (grid_of("fit", [HistGradientBoostingRegressor(loss="poisson")]), "uses poisson"),
        (grid_of("pick__score_func", np.array([f_classif])), "f_classif"),
        (grid_of("pick__k", [1, 2], scoring="accuracy"), "scoring='r2'"),
        (SelectKBest(partial(mutual_info_classif, random_state=0)), "mutual_info_classif"),
    ],
)
def test_another_family_is_found_at_any_depth(selector, message):
    with pytest.raises(ValueError, match=message):
        from_selector(selector, X, Y.round())


@pytest.mark.parametrize("before", [[], [best(3)]])
def test_a_search_must_refit(before):
    search = GridSearchCV(Lasso(), {"alpha": [0.3]}, cv=2, refit=False)
    with pytest.raises(ValueError, match="refit=True"):
        chosen(make_pipeline(*before, search))
    assert chosen(make_pipeline(*before, search.set_params(refit=True))) == [1, 3]


def test_folds_must_last():
    folds = KFold(2).split(X)
    with pytest.raises(ValueError, match=r"cv=list\(folds\)"):
        chosen(make_pipeline(LassoCV(cv=folds)))
    assert chosen(LassoCV(alphas=[0.3], cv=list(folds))) == [1, 3]


@pytest.mark.parametrize("lars", [LassoLars(0.1), LassoLars(0.1, fit_path=False), LassoLarsIC()])
def test_rounding_error_of_lars_is_no_choice(lars, monkeypatch):
    """Whether LARS leaves any depends on the machine, so it is put in."""
    fit = type(lars).fit

    def leaves_error(self, X, y):
        fit(self, X, y).coef_.flat[0] = 3e-17
        return self

    monkeypatch.setattr(type(lars), "fit", leaves_error)
    assert 0 not in chosen(lars)
    assert 0 not in chosen(make_pipeline(StandardScaler(), lars), X * [1e9, 1, 1, 1])


def test_a_coefficient_of_lars_may_be_tiny_by_its_units():
    lars, wide_ranging = LassoLars(0.3), X * [1, 1, 1, 1e13]
    coefficients = lars.fit(wide_ranging, Y).coef_
    assert 0 < coefficients[3] < 1e-12 * coefficients[1]
    assert chosen(lars, wide_ranging) == [1, 3]


def sequential(k, **options):
    return SequentialFeatureSelector(OLS, k, **{"cv": 0, "scoring": "r2", **options})


def reordered(**options):
    parts = [("scaled", StandardScaler(), [2, 0])]
    return ColumnTransformer(parts, remainder="passthrough", **options)


@pytest.mark.parametrize("form", [pd.DataFrame, np.asarray])
@pytest.mark.parametrize(
    "selector",
    [
        sequential(2),
        sequential(1, feature_groups=[[0], [2], [3, 1]]),
        ExhaustiveFeatureSelector(OLS, 2, 2, print_progress=False, scoring="r2", cv=0),
        ColumnSelector((3, 1)),
        make_pipeline(reordered(), sequential(2), OLS),
        make_pipeline(ColumnSelector([-1, 0, 1]), ColumnSelector([2, 1, 0]), LASSO),
        grid_of("pick", [ColumnSelector([0]), sequential(2)]),
        grid_of("pick", [ColumnSelector([1, 3]), sequential(1)]),
    ],
)
def test_mlxtend_is_read(selector, form):
    assert chosen(selector, form(X)) == [1, 3]


def test_mlxtend_picks_by_the_names_that_reach_it():
    framed = reordered().set_output(transform="pandas")
    assert chosen(ColumnSelector(("d", "a"))) == [0, 3]
    assert chosen(make_pipeline(framed, ColumnSelector(["scaled__c", "remainder__b"]))) == [1, 2]
    with pytest.raises(ValueError, match="list of positions"):
        chosen(ColumnSelector(("d", "a")), X.to_numpy())


def test_mlxtend_is_refused_where_it_would_mislead():
    with pytest.raises(ValueError, match="scoring='r2'"):
        chosen(ExhaustiveFeatureSelector(OLS))
    with pytest.raises(ValueError, match="parsimonious.*not fitted"):
        chosen(make_pipeline(sequential("parsimonious").fit(X, Y)))


def test_mlxtend_does_not_swallow_an_interrupt():
    def interrupted(estimator, X, y):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        chosen(sequential(2, scoring=interrupted))


def test_selectors_side_by_side_are_read():
    assert chosen(make_union(best(1), best(2))) == [1, 3]
    assert chosen(ColumnTransformer([("one", best(1), [0, 1]), ("two", best(1), [3, 2])])) == [1, 3]


@pytest.mark.parametrize(
    "around", [make_union, lambda inner: ColumnTransformer([("outer", inner, [3, 2, 1])])]
)
def test_the_advice_on_nesting_works(around):
    with pytest.raises(ValueError, match="verbose_feature_names_out=False"):
        chosen(make_pipeline(around(reordered()), LASSO))
    mended = around(reordered(verbose_feature_names_out=False))
    assert chosen(make_pipeline(mended, LASSO)) == [1, 3]


@pytest.mark.parametrize(
    "step",
    [
        make_union(ColumnSelector([0]), sequential(2)),
        ColumnTransformer([("plain", FunctionTransformer(), [1, 3])]),
        FunctionTransformer(lambda X: X[:, 1:], feature_names_out="one-to-one"),
    ],
)
def test_columns_that_cannot_be_traced_need_a_function(step):
    with pytest.raises(ValueError, match="cannot be traced(.|\n)*inside a function"):
        chosen(make_pipeline(step, best(2)), X.to_numpy())


def test_workers_get_the_configuration_of_scikit_learn():
    seen = set()

    def selector(X, y):
        seen.add(sklearn.get_config()["transform_output"])
        return [np.abs(X.T @ y).argmax()]

    search = from_selector(selector, X.to_numpy(), Y.to_numpy(), n_jobs=2)
    with sklearn.config_context(transform_output="pandas"), joblib.parallel_config("threading"):
        search.fit()
    assert seen == {"pandas"}
