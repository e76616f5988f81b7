"""from_selector, against the exact regions of our own searches."""

import copy
import pickle
import warnings
from itertools import count

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import ColumnTransformer
from sklearn.decomposition import PCA
from sklearn.feature_selection import RFE, SelectKBest, f_classif, f_regression
from sklearn.linear_model import Lasso, LinearRegression, LogisticRegression, PoissonRegressor
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, PolynomialFeatures, StandardScaler

import selective_ols as so
from selective_ols import from_selector, progress
from selective_ols.inference import probing

ROWS = 50
_RNG = np.random.default_rng(26)
_VALUES = _RNG.normal(size=(ROWS, 4)) + 0.5 * _RNG.normal(size=(ROWS, 1)) + [0, 3, 0, 1]
X = pd.DataFrame(_VALUES, columns=list("abcd"))
Y = (0.7 * X.a + 0.4 * X.b + _RNG.normal(size=ROWS) * (0.4 + X.a.abs())).rename("y")
WEIGHTS = _RNG.uniform(0.3, 3, ROWS)
CUT = 8.0


def screen(X, y, weights=None):
    """Our screening with a known variance: each column that lowers the RSS by more than CUT."""
    X, y = np.asarray(X, float), np.asarray(y)
    weights = np.ones(len(y)) if weights is None else weights
    centred = X - weights @ X / weights.sum()
    return ((weights * y) @ centred) ** 2 > CUT * (weights @ centred**2) + 1e-9


def exact_screen(y=Y, X=X, **options):
    scale = CUT / 3.841458820694124  # The 95% point of chi-square.
    return so.ols("y ~ .", X.assign(y=y), direction="screen", criterion="f", scale=scale, **options)


def chosen(selector, X=X, y=Y, **options):
    """The terms that a selector chooses, without the cost of any probe."""
    source = from_selector(selector, X, y, **options)._source
    return list(source.terms.names_of(source.probes.selected))


def assert_close(probed, exact):
    """Frames of p-values and intervals agree as the docs say."""
    assert list(probed.index) == list(exact.index)
    assert_allclose(probed.estimate, exact.estimate)
    assert_allclose(probed.pvalue, exact.pvalue, atol=0.005)
    assert_ends(probed[["lower", "upper"]], exact[["lower", "upper"]])


def assert_ends(probed, exact):
    probed, exact = np.asarray(probed), np.asarray(exact)
    assert (np.abs(probed - exact) <= 0.02 * np.diff(exact)).all()


@pytest.fixture(scope="module")
def pair():
    return from_selector(screen, X, Y).fit(), exact_screen().fit()


@pytest.mark.parametrize(
    "weights, options",
    [
        (None, {"conditioning": "hybrid"}),
        (None, {"sigma": 1.3}),
        (WEIGHTS, {}),
        (WEIGHTS, {"cov_type": "HC3"}),
        (None, {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(ROWS) // 2}}),
    ],
)
def test_options_agree_with_the_exact_regions(weights, options):
    res = from_selector(lambda X, y: screen(X, y, weights), X, Y, weights=weights).fit(**options)
    exact = exact_screen(weights=weights).fit(**options)
    assert 0 < len(res.selected_terms) < 4
    assert_close(res.to_frame(), exact.to_frame())
    assert_close(res.full_model_inference(), exact.full_model_inference())
    assert res.f_pvalue == pytest.approx(exact.f_pvalue, abs=0.005)


def test_forward_selection_agrees():
    def forward(X, y):
        def aic(model):
            columns = np.column_stack([np.ones(ROWS), X[:, model]])
            return ROWS * np.log(np.linalg.lstsq(columns, y, None)[1][0]) + 2 * len(model)

        model = []
        while True:
            best = min([model, *([*model, j] for j in range(4) if j not in model)], key=aic)
            if best == model:
                return model
            model = best

    res = from_selector(forward, X.to_numpy(), Y.to_numpy()).fit()
    exact = so.ols("y ~ .", X.set_axis(["x0", "x1", "x2", "x3"], axis=1).assign(y=Y)).fit()
    assert_close(res.to_frame(), exact.to_frame())
    assert_allclose(res.predict(X.to_numpy()), exact.predict())


def test_every_request_agrees(pair):
    res, exact = pair
    for alpha in (0.001, 0.05, 0.5):
        assert_close(res.to_frame(alpha), exact.to_frame(alpha))
    assert_allclose(res.median_unbiased / res.bse, exact.median_unbiased / res.bse, atol=0.05)
    assert_allclose(res.term_tests(), exact.term_tests(), atol=0.005)
    for test in (lambda r: r.t_test("a - b = 0.2"), lambda r: r.f_test("a = 0.5, b = 0.2")):
        assert test(res).pvalue == pytest.approx(test(exact).pvalue, abs=0.005)
    assert_ends(*(r.get_prediction(X[:1]).conf_int() for r in pair))
    assert_ends(*(r.get_robustcov_results().conf_int() for r in pair))


def test_edges_are_found_and_explained(pair):
    res, exact = pair
    ours, theirs = res.explain("b"), exact.explain("b")
    assert_allclose(ours.edges.distance, theirs.edges.distance, rtol=0.002)
    assert list(ours.edges.model) == list(theirs.edges.model)
    assert "the selector would choose" in ours.text and "randomize" not in ours.text
    assert_allclose(
        res.truncation("b") - ours.estimate, exact.truncation("b") - ours.estimate, 0.002
    )
    assert res.plot_truncation("b").axes and res.plot_intervals().axes


@pytest.mark.parametrize("excess", [1e-6, 1e-2, 300.0])
def test_near_edges_and_strong_effects(excess):
    centred = X.a - X.a.mean()
    unit = centred / np.linalg.norm(centred)
    y = Y + unit * (np.sqrt(CUT + 1e-9 / (centred @ centred)) + excess - unit @ Y)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        res = from_selector(screen, X, y).fit()
    assert_close(res.to_frame(), exact_screen(y).fit().to_frame())


def test_a_tie_gives_no_information():
    slope = X.a.cov(Y)
    res = from_selector(lambda X, y: ["a"] * int(X.a.cov(y) >= slope), X, Y).fit()
    with pytest.warns(so.SelectiveWarning, match="exact tie"):
        assert res.pvalues["a"] == 1 and np.isinf(res.conf_int().loc["a"]).all()


@pytest.mark.parametrize(
    "pieces, before, after",
    [
        ([(-1.2, -1.1), (-0.3, np.inf)], [0, 1], []),
        ([(-1.2, -1.17), (-0.3, np.inf)], [1, 2], [1]),
        ([(-0.3, -0.2), (-0.05, np.inf)], [], []),
    ],
)
def test_a_narrow_piece_is_found(pieces, before, after):
    centred = (X.a - X.a.mean()).to_numpy()
    unit = centred / np.linalg.norm(centred)

    def selector(X, y):
        z = unit @ (y - Y.to_numpy())
        if any(lo < z < hi for lo, hi in pieces):
            return [0]
        return after if z > pieces[0][0] else before

    res = from_selector(selector, X.to_numpy(), Y.to_numpy()).fit(sigma=1)
    region = res.truncation("x0") * np.linalg.norm(centred) - unit @ Y
    assert_allclose(region, pieces, atol=0.002)


def test_an_empty_selection_and_a_wide_design():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        res = from_selector(screen, X, Y / 100).fit()
    assert res.selected_terms == [] and "No term was selected" in str(res.summary())
    assert_close(res.to_frame(), exact_screen(Y / 100).fit().to_frame())
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(12, 15))).add_prefix("x")
    y = 2 * wide.x0 + Y[:12] / 2
    with pytest.warns(so.SelectiveWarning, match="too few to estimate sigma"):
        res, exact = from_selector(screen, wide, y).fit(), exact_screen(y, wide).fit()
    assert_close(res.to_frame(), exact.to_frame())
    with pytest.raises(ValueError, match="choose fewer"):
        from_selector(lambda X, y: X.columns, wide, y).fit()


def test_calls_are_not_repeated_and_their_order_does_not_show(pair):
    seen = []

    def counted(X, y):
        seen.append(y.to_numpy().tobytes())
        return screen(X, y)

    search = from_selector(counted, X, Y)
    res = search.fit()
    assert len(seen) - len(set(seen)) == 13  # The checks that it is not random.
    assert f"probing, with {len(set(seen)) - 1} calls" in " ".join(str(res.summary()).split())
    calls = len(seen)
    assert_allclose(res.t_test("-a").pvalue, res.pvalues["a"])
    assert len(seen) == calls
    res.explain("a"), res.conf_int(0.001), search.fit("hybrid")
    later = search.fit()
    assert_array_equal(later.conf_int(0.2), pair[0].conf_int(0.2))
    assert_array_equal(later.pvalues, pair[0].pvalues)
    assert later.summary().extra_txt == pair[0].summary().extra_txt


def test_workers_give_the_same(pair):
    filters = list(warnings.filters)
    with joblib.parallel_config(backend="threading"):
        res = from_selector(screen, X, Y, n_jobs=2).fit()
    assert res.to_frame().equals(pair[0].to_frame()) and warnings.filters == filters


def test_a_selector_cannot_change_the_data(pair):
    def careless(X, y):
        mask = screen(X, y)
        X[:], y[:] = 0, 0
        return mask

    given, y = X.to_numpy(copy=True), Y.to_numpy(copy=True)
    assert_array_equal(from_selector(careless, given, y).fit().pvalues, pair[0].pvalues)
    assert_array_equal(given, X), assert_array_equal(y, Y)


def test_saving_keeps_the_regions_and_not_the_selector():
    res = from_selector(screen, X, Y).fit(cov_type="HC3")
    unasked = pickle.dumps(res)
    test, explanation, region = res.t_test("a = b"), res.explain("a"), res.truncation("a")
    saved = pickle.dumps((res, test, explanation))
    assert screen.__module__.encode() not in saved and b"_Caller" not in saved
    loaded, loaded_test, loaded_explanation = pickle.loads(saved)
    assert_array_equal(loaded.truncation("a"), region)
    assert_array_equal(loaded_test.conf_int(), test.conf_int())
    assert loaded_explanation.text == explanation.text
    frame, notes = res.to_frame(), res.summary().extra_txt
    res.remove_data()
    for other in (pickle.loads(unasked), copy.deepcopy(loaded), res):
        assert other.to_frame().equals(frame) and other.summary().extra_txt == notes
        with pytest.raises(ValueError, match="needs new probes"):
            other.t_test("a + 3 * b")
    with pytest.raises(TypeError, match="Save the result"):
        pickle.dumps(from_selector(screen, X, Y))


def test_a_loaded_result_keeps_the_rules_of_its_probes(pair):
    search = from_selector(screen, X, Y)
    search._source.probes.rules = 1
    res = search.fit()
    loaded = pickle.loads(pickle.dumps(copy.deepcopy(res)))
    assert loaded.to_frame().equals(res.to_frame())
    assert loaded.summary().extra_txt == res.summary().extra_txt != pair[0].summary().extra_txt


def test_an_estimator_is_cloned():
    lasso = Lasso(0.3).fit(X[["c", "d"]], Y)
    before = lasso.coef_.copy()
    res = from_selector(lasso, X.to_numpy(), Y).fit()
    assert_array_equal(lasso.coef_, before)
    support = Lasso(0.3).fit(X, Y).coef_ != 0
    assert_allclose(res.params, sm.OLS(Y, sm.add_constant(X.loc[:, support])).fit().params)


def test_pipelines_and_searches_are_traced_to_the_columns():
    y, best = 5 * X.d + 2 * X.b + Y / 10, SelectKBest(f_regression, k=3)
    reordered = ColumnTransformer([("scaled", StandardScaler(), [3, 1])], remainder="passthrough")
    named = FunctionTransformer(np.negative, feature_names_out="one-to-one")
    for selector in (
        make_pipeline(reordered, "passthrough", best, Lasso(0.3)),
        make_pipeline(named, make_pipeline(best, RFE(Lasso(0.1), n_features_to_select=2))),
        make_pipeline(SelectKBest(f_regression, k=2), KNeighborsRegressor()),
        GridSearchCV(make_pipeline(reordered, Lasso()), {"lasso__alpha": [0.3, 99]}, cv=2),
    ):
        assert chosen(selector, y=y) == ["b", "d"]
        assert chosen(selector, X.to_numpy(), y) == ["x1", "x3"]


@pytest.mark.parametrize(
    "answer",
    [["c", "a"], {"a", "c"}, X.columns[[0, 2]], np.array([2, 0]), [True, False, True, False],
     pd.Series({"c": True, "b": False, "a": True, "d": False}), X[["a", "c"]]],
)  # fmt: skip
def test_forms_of_answer(answer):
    assert chosen(lambda X, y: answer) == ["a", "c"]


def test_forms_of_data(pair):
    def sees_polars(X, y):
        assert isinstance(X, pl.DataFrame) and isinstance(y, pl.Series)
        return screen(X.to_numpy(), y.to_numpy())

    frame = pl.DataFrame({name: X[name].to_numpy() for name in X})
    res = from_selector(sees_polars, frame, pl.Series("y", Y.to_numpy())).fit()
    assert res.to_frame().equals(pair[0].to_frame())
    with pytest.warns(so.DataWarning, match="another order"):
        assert chosen(screen, y=Y[::-1]) == pair[0].selected_terms
    numbered = X.set_axis([1, 2, 3, 4], axis=1)
    with pytest.raises(ValueError, match="labels or positions"):
        chosen(lambda X, y: [1], numbered)
    assert chosen(lambda X, y: X.columns[:1], numbered, keep=3) == ["Q(1)", "Q(3)"]
    assert chosen(lambda X, y: [1], numbered.add_prefix("x")) == ["x2"]


def test_constants_and_keep(pair):
    res = from_selector(screen, X.assign(const=1.0, five=5.0), Y).fit()
    assert_allclose(res.conf_int(), pair[0].conf_int())
    assert "constant columns five" in " ".join(str(res.summary()).split())
    left_out = next(name for name in X if name not in res.selected_terms)
    kept = from_selector(screen, X, Y, keep=left_out).fit()
    assert left_out in kept.selected_terms
    assert f"Always kept: {left_out}" in " ".join(str(kept.summary()).split())


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"selector": Lasso}, "with its brackets"),
        ({"selector": RFE(LogisticRegression())}, "LogisticRegression.*logit"),
        ({"selector": make_pipeline(PoissonRegressor())}, "PoissonRegressor.*poisson"),
        ({"selector": SelectKBest(k=2)}, "score_func=f_regression"),
        ({"selector": KNeighborsRegressor()}, "neither get_support"),
        ({"selector": make_pipeline(PCA(), Lasso())}, "PCA makes new columns"),
        ({"selector": make_pipeline(PolynomialFeatures(), Lasso())}, "makes new columns"),
        ({"selector": make_pipeline(FunctionTransformer(), Lasso())}, "one-to-one"),
        ({"selector": lambda X, y: ["A"]}, "Did you mean 'a'"),
        ({"selector": lambda X, y: [-1]}, "no column of X"),
        ({"selector": lambda X, y: ["x1"], "X": X.to_numpy()}, "positions from 0"),
        ({"X": np.ma.masked_less(X.to_numpy(), 0)}, "'x0' of X is missing"),
        ({"X": X.set_axis([1, 2, 3, 4], axis=1), "keep": 0}, "keep has 0"),
        ({"selector": lambda X, y: None}, "empty list"),
        ({"selector": lambda X, y: [True, False]}, "mask of 2"),
        ({"selector": lambda X, y: [1, 0, 0, 1]}, "astype"),
        ({"selector": lambda X, y: np.where([1, 0])}, "nested"),
        ({"selector": lambda X, y: 1 / 0}, "failed on X and y, with ZeroDivisionError"),
        ({"selector": lambda X, y: [0] if y.equals(Y) else 1 / 0}, "failed on a probe"),
        ({"X": X.assign(d="text")}, "'d' of X holds text"),
        ({"X": X.assign(d=X.d.where(X.a > 0))}, "'d' of X is missing"),
        ({"X": X.set_axis(list("aabc"), axis=1)}, "duplicate column names"),
        ({"X": X.assign(copy=Y)}, "'copy' of X is y itself"),
        ({"X": X.a}, "rows and columns"),
        ({"y": Y > 1}, "logit"),
        ({"y": Y.to_numpy()[1:]}, "each of the 50 rows"),
        ({"y": "a"}, "as values"),
        ({"weights": 1.0 * (X.a > 0)}, "weights is 0"),
        ({"keep": "e"}, "keep has 'e'"),
        ({"keep": list(X)}, "nothing to select"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        from_selector(**{"selector": screen, "X": X, "y": Y, **changes}).fit()


def test_the_advice_on_data_works():
    text = X.assign(d=np.where(X.d > 1, "high", "low"))
    assert chosen(lambda X, y: ["d_low"], pd.get_dummies(text, drop_first=True)) == ["d_low"]
    assert chosen(lambda X, y: np.array([1, 0, 0, 1]).astype(bool)) == ["a", "d"]


def test_what_has_no_meaning_says_so(pair):
    res, search = pair[0], from_selector(screen, X, Y)
    for request, message in (
        (lambda: res.steps, "steps has no meaning"),
        (lambda: res.constraints, "constraints has no meaning"),
        (res.plot_steps, "plot_steps has no meaning"),
        (lambda: search.fit("path"), "'model' or 'hybrid'"),
        (lambda: search.fit(sigma="exact"), "sigma='full'"),
        (lambda: so.step(res), "already selected"),
        (search.then, "one pipeline"),
        (lambda: so.simulate(search, mean=0, sigma=1), "loop of your own"),
    ):
        with pytest.raises((TypeError, ValueError), match=message):
            request()


def test_a_random_selector_is_caught_though_it_agrees_with_itself_at_first():
    def jittered(X, y, rng):
        return screen(X, y + 0.02 * rng.normal(size=ROWS))

    rng = np.random.default_rng(0)
    assert len({jittered(X, Y, rng).tobytes() for _ in range(5)}) == 1
    with pytest.raises(ValueError, match="two different answers.*random_state"):
        from_selector(lambda X, y: jittered(X, y, rng), X, Y).fit()
    from_selector(lambda X, y: jittered(X, y, np.random.default_rng(0)), X, Y).fit()


def test_a_function_that_changes_after_the_fit_is_caught():
    factor = 1
    res = from_selector(lambda X, y: screen(X, factor * y), X, Y).fit()
    factor = 0.01
    with pytest.raises(ValueError, match="variables that change"):
        res.full_model_inference()


@pytest.mark.parametrize("selector", [lambda X, y: screen(X, Y), lambda X, y: []])
def test_a_selector_that_ignores_y_is_warned_of(selector):
    with pytest.warns(so.SelectiveWarning, match="its own scope"):
        res = from_selector(selector, X, Y).fit()
    assert "same columns on every probe" in " ".join(str(copy.copy(res).summary()).split())


def test_the_budget_ends_in_an_error(monkeypatch):
    monkeypatch.setattr(probing, "MOST_PROBES", 10)
    with pytest.raises(ValueError, match="unsettled after 10 calls"):
        from_selector(screen, X, Y).fit()


def test_long_work_is_announced_once_and_the_selector_is_quiet_on_probes(monkeypatch):
    def noisy(X, y):
        warnings.warn("Did not converge.", stacklevel=1)
        return screen(X, y)

    monkeypatch.setattr("selective_ols.estimators.selector.perf_counter", count().__next__)
    monkeypatch.setattr(progress, "LONG_SECONDS", 100.0)
    with pytest.warns(UserWarning) as caught:
        from_selector(noisy, X, Y).fit()
    assert [str(w.message)[:22] for w in caught] == [
        *["Did not converge."] * 2,
        "This will take roughly",
    ]


def small_frame(columns="abcd"):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(50, 4)), columns=list(columns))
    return X, X.iloc[:, 0] + rng.normal(size=50)


def test_an_array_is_paired_with_a_series_by_position():
    X, y = small_frame()
    X, y = X.sample(frac=1, random_state=0), y.sample(frac=1, random_state=0)
    labelled, bare = (
        from_selector(SelectKBest(f_regression, k=1), x, y).fit() for x in (X, X.to_numpy())
    )
    assert_allclose(bare.conf_int(), labelled.conf_int())


@pytest.mark.parametrize("columns", ["dcba", [3, 2, 1, 0]])
@pytest.mark.parametrize(
    "form",
    [
        pd.Series.sort_index,
        dict,
        lambda mask: mask.to_frame().T,
        lambda mask: mask.astype(object)[::-1],
    ],
)
def test_a_labelled_mask_is_read_by_its_labels(form, columns):
    X, y = small_frame(columns)
    res = from_selector(lambda X, y: form(X.corrwith(y).abs() > 0.45), X, y).fit()
    assert_allclose(res.params, np.polyfit(X.iloc[:, 0], y, 1)[::-1])


def test_both_dummies_of_a_factor_get_a_warning():
    X, y = small_frame()
    with pytest.warns(so.SelectiveWarning, match="same but for their scale.*'m' and 'f'"):
        from_selector(SelectKBest(f_regression, k=1), X.assign(m=X.a > 0, f=X.a <= 0), y)


def test_a_classifier_s_score_is_found_inside_a_grid():
    pipeline = make_pipeline(SelectKBest(f_regression), LinearRegression())
    grid = GridSearchCV(pipeline, {"selectkbest__score_func": [f_regression, f_classif]})
    with pytest.raises(ValueError, match="f_classif"):
        from_selector(grid, *small_frame())
