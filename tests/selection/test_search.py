"""Options of the search, its record, and its errors."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from samples import mixed, numeric, reference_data
from scipy import stats

from selective_ols import SelectiveComparison, SelectiveStepwise, SelectiveWarning


def test_steps_report_the_criterion(prostate):
    last = {
        criterion: (
            res := SelectiveStepwise("lpsa ~ .", prostate, criterion=criterion).fit(),
            res.steps.iloc[-1],
        )
        for criterion in ("aic", "bic", "aicc", "adjr2", "f", "lrt")
    }
    for name in ("aic", "bic"):
        assert last[name][1].criterion == pytest.approx(getattr(last[name][0], name))
    res, step = last["aicc"]
    assert step.criterion == pytest.approx(res.info_criteria("aicc", dk_params=1) - 2)
    res, step = last["adjr2"]
    assert (step.criterion, step.rss) == pytest.approx((res.rsquared_adj, res.ssr))
    res, step = last["f"]
    assert step.criterion == pytest.approx(res.tvalues[step.term] ** 2)
    res, step = last["lrt"]
    smaller = smf.ols(f"{res.selected_formula} - {step.term}", prostate).fit()
    assert step.criterion == pytest.approx(res.naive.compare_lr_test(smaller)[0])


def test_nothing_selected():
    data = numeric(0, 50, 3, beta=[0])[0]
    res = SelectiveStepwise("y ~ .", data, criterion="bic").fit()
    assert res.selected_terms == [] and res.selected_formula == "y ~ 1" and res.steps.empty
    assert_allclose(res.params, [data.y.mean()])
    assert_allclose(res.pvalues, 2 * stats.t.sf(abs(data.y.mean()) * np.sqrt(50) / res.sigma, 46))
    assert res.term_tests().empty and res.full_model_inference().empty
    assert "No term was selected" in str(res.summary())
    assert len(res.predict(data.head(3))) == 3


def test_nothing_selected_without_an_intercept():
    data = numeric(0, 50, 3, beta=[0])[0]
    res = SelectiveStepwise("y ~ 0 + .", data, criterion="bic").fit()
    assert res.params.empty and res.conf_int().shape == (0, 2)
    assert res.ssr == pytest.approx(data.y @ data.y)
    for summary in (res.summary(naive=True), res.summary2(naive=True)):
        assert "No Model Parameters" in str(summary) and "selective" in summary.as_latex()


@pytest.mark.parametrize("sigma", ["full", "selected", "exact"])
@pytest.mark.parametrize("conditioning", ["model", "path"])
def test_nothing_compared_is_statsmodels(data, sigma, conditioning):
    res = SelectiveStepwise("y ~ a + b + f", data, keep=["a", "b", "f"]).fit(conditioning, sigma)
    plain = smf.ols("y ~ a + b + f", data).fit()
    assert len(res.constraints) == 0
    assert_allclose(res.pvalues, plain.pvalues, 1e-9)
    assert_allclose(res.conf_int(0.2), plain.conf_int(0.2), 1e-9)
    assert_allclose(res.f_pvalue, plain.f_pvalue, 1e-9)
    assert_allclose(
        res.term_tests().pvalue["f"], plain.wald_test_terms(scalar=True).table.pvalue["f"], 1e-9
    )
    assert_allclose(res.median_unbiased, plain.params)


def test_keep_and_start_bring_their_margins(data):
    res = SelectiveStepwise("y ~ a * g + d", data, keep="g:a", max_steps=0).fit()
    assert set(res.selected_terms) == {"a", "g", "a:g"}
    res = SelectiveStepwise("y ~ a + c + d", data, direction="both", start="c + d").fit()
    assert res.constraints[0].step == 1 and {"c", "d"} <= set(res.constraints[0].winner_terms)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"direction": "sideways"}, "direction='sideways' is unknown.*'forward'"),
        ({"criterion": "cp"}, "criterion='cp' is unknown.*'aic'"),
        ({"keep": ["lcavl"]}, "keep names 'lcavl'.*Did you mean 'lcavol'"),
        ({"start": "nope"}, "start names 'nope'"),
        ({"max_steps": -1}, "max_steps"),
        ({"max_steps": 1.5}, "max_steps"),
        ({"alpha_enter": 5}, "alpha_enter"),
        ({"direction": "both", "criterion": "f", "alpha_enter": 0.2}, "alpha_enter.*alpha_remove"),
        ({"criterion": "t"}, "direction='backward'"),
        ({"criterion": "t", "direction": "backward", "alpha_remove": 0}, "max_steps"),
        ({"criterion": "f", "direction": "exhaustive"}, "penalised"),
        ({"criterion": "f", "penalty": 3}, "penalty"),
        ({"criterion": "aicc", "scale": 1}, "scale"),
        ({"scale": 0}, "scale"),
        ({"randomize": -1}, "randomize"),
        ({"missing": "fill"}, "missing"),
    ],
)
def test_bad_options(prostate, options, message):
    with pytest.raises(ValueError, match=message):
        SelectiveStepwise("lpsa ~ .", prostate, **options)


@pytest.mark.parametrize(
    ("randomize", "options", "message"),
    [
        (None, {"conditioning": "all"}, "conditioning"),
        (None, {"sigma": "ml"}, "sigma"),
        (None, {"sigma": -1}, "sigma"),
        (None, {"sigma": np.nan}, "sigma"),
        (None, {"beta": 0}, "beta"),
        (None, {"cov_type": "hac-panel"}, "res.naive"),
        (None, {"conditioning": "hybrid", "sigma": "exact"}, "cannot be combined"),
        (0.25, {"conditioning": "hybrid"}, "cannot be combined"),
        (0.25, {"sigma": "exact"}, "cannot be combined"),
        (0.25, {"sigma": "selected"}, "cannot be combined"),
    ],
)
def test_bad_fit_options(prostate, randomize, options, message):
    with pytest.raises(ValueError, match=message):
        SelectiveStepwise("lpsa ~ .", prostate, randomize=randomize).fit(**options)


def test_perfect_fit(data):
    with pytest.raises(ValueError, match="perfect fit of y"):
        SelectiveStepwise("y ~ a + b + c", data.assign(y=1e6 + data.a - 3 * data.b)).fit()


def test_nearly_perfect_fit(data):
    data["y"] = data.a - 3 * data.b + 1e-7 * data.y
    res = SelectiveStepwise("y ~ a + b + c + d", data, criterion="bic").fit()
    assert (res.pvalues[["a", "b"]] == 0).all() and np.isfinite(res.conf_int()).all(axis=None)


def test_more_candidates_than_rows():
    data = numeric(0, 20, 40)[0]
    with pytest.raises(ValueError, match="no residual degrees of freedom.*forward"):
        SelectiveStepwise("y ~ .", data, direction="backward").fit()
    with pytest.warns(SelectiveWarning) as caught:
        res = SelectiveStepwise("y ~ .", data).fit()
    stopped, sigma = (str(warning.message) for warning in caught)
    assert all(word in stopped for word in ("ebic", "sigma=")) and "'selected'" in sigma
    assert res.df_resid == 2 and res.pvalues.between(0, 1).all()
    for call, message in [
        (res.full_model_inference, "no residual"),
        (lambda: SelectiveStepwise("y ~ .", data).fit(sigma="exact"), "exact"),
        (SelectiveStepwise("y ~ .", data, randomize=0.25).fit, "scale="),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_exact_tie_gives_no_false_discovery():
    """a and b explain exactly as much, and only one may enter."""
    design = np.array([[(i >> bit & 1) * 2 - 1 for bit in range(3)] for i in range(8)])
    data = pd.DataFrame({"a": design[:, 0], "b": design[:, 1], "y": design @ [2.0, 2.0, 1.0]})
    res = SelectiveStepwise("y ~ a + b", data, max_steps=1).fit()
    assert res.selected_terms == ["a"]
    with pytest.warns(SelectiveWarning, match="exact tie"):
        assert res.pvalues["a"] == 1 and res.conf_int().loc["a"].tolist() == [-np.inf, np.inf]


def test_budget_points_to_path(monkeypatch, prostate):
    monkeypatch.setattr("selective_ols.inference.routes.BUDGET", 100)
    search = SelectiveStepwise("lpsa ~ .", prostate, direction="both")
    with pytest.raises(ValueError, match="budget.*conditioning='path'"):
        search.fit().summary()
    assert search.fit("path").pvalues.notna().all()


def test_exhaustive_limits():
    with pytest.raises(ValueError, match="limited to 40 free terms.*has 41.*max_terms"):
        SelectiveStepwise("y ~ .", numeric(0, 80, 41)[0], direction="exhaustive")
    data = numeric(0, 80, 19)[0].iloc[:, 4:]
    best = SelectiveStepwise("y ~ .", data, direction="exhaustive").fit()
    assert len(best.constraints) == 2**15 - 1 and best.pvalues.notna().all()
    assert best.aic <= SelectiveStepwise("y ~ .", data, direction="both").fit().aic + 1e-9


def test_chains_name_their_stages():
    first = SelectiveStepwise("perf ~ .", reference_data("cpus"), direction="backward")
    res = first.then(direction="backward", criterion="t", alpha_remove=1e-5).fit()
    assert first.fit().steps.stage.tolist() == [1]
    assert set(res.steps.stage) == {c.stage for c in res.constraints} == {1, 2}
    assert "stage 2" in repr(res.constraints[-1])
    assert "stage 2, backward selection by significance hunting" in " ".join(
        str(res.summary()).split()
    )


FORMULAS = ["y ~ a", "y ~ b + a + f", "y ~ 0 + c + g"]


def test_comparison_of_fits_equals_formulas(data):
    fits = [smf.ols(formula, data).fit() for formula in FORMULAS]
    res = SelectiveComparison(fits).fit()
    pd.testing.assert_series_equal(res.params, min(fits, key=lambda fit: fit.aic).params)
    assert_allclose(res.conf_int(), SelectiveComparison(FORMULAS, data=data).fit().conf_int())
    assert res.steps[["action", "term"]].values.tolist() == [["=", "a + b + f"]]


def test_comparison_keeps_the_fits_transforms_and_weights(data):
    def fit(formula):
        def squash(x):
            return np.tanh(x)

        assert squash(0) == 0
        return smf.wls(formula, data, weights=1 + data.d**2).fit()

    data.loc[data.a.idxmax(), "y"] = np.nan
    fits = [fit("y ~ bs(a, df=4) + squash(b)"), fit("y ~ c")]
    res = SelectiveComparison(fits).fit()
    assert_allclose(res.params, fits[0].params)
    assert_allclose(res.predict(data.head()), fits[0].predict(data.head()))


def test_comparison_of_array_fits(data):
    sets = [["c"], ["a", "b"], ["a", "d"]]
    fits = [sm.OLS(data.y.to_numpy(), sm.add_constant(data[s].to_numpy())).fit() for s in sets]
    expected = SelectiveComparison(["y ~ " + " + ".join(s) for s in sets], data).fit()
    assert_allclose(SelectiveComparison(fits).fit().pvalues, expected.pvalues)


def test_comparison_errors(data):
    def fit(formula, frame=data):
        return smf.ols(formula, frame).fit()

    stale = fit("y ~ b", changed := data.copy())
    changed["b"] = changed.c
    for models, options, message in [
        ([fit("y ~ a"), fit("b ~ a")], {}, "different responses"),
        ([fit("y ~ a"), fit("y ~ a", data.assign(y=data.b))], {}, "different responses"),
        (["y ~ a", "b ~ a"], {"data": data}, "different responses"),
        ([fit("y ~ a"), fit("y ~ b", data[1:])], {}, "different rows"),
        ([fit("y ~ a", data[:-1]), fit("y ~ b", data[1:])], {}, "different rows"),
        ([fit("y ~ a"), fit("y ~ b + c")], {"criterion": "f"}, "not nested"),
        ([fit("y ~ a"), fit("y ~ I(2 * a)")], {"criterion": "lrt"}, "same space"),
        (FORMULAS, {"data": data, "criterion": "f"}, "two nested"),
        ([fit("y ~ a")], {}, "at least two"),
        (FORMULAS, {}, "data="),
        ([fit("y ~ a"), stale], {}, "may have changed"),
        ([fit("y ~ a"), fit("y ~ a + b", data.assign(a=data.c))], {}, "a has other values"),
        ([fit("y ~ a"), smf.ols("y ~ b", data).fit(cov_type="HC1")], {}, "robust"),
        ([fit("y ~ a"), SelectiveStepwise("y ~ b", data).fit()], {}, r"\.then\(\)"),
        ([fit("y ~ a"), "y ~ b"], {}, "Model 2 is a str"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            SelectiveComparison(models, **options).fit()


def test_nesting_is_by_span():
    res = SelectiveComparison(["y ~ I(a + b)", "y ~ a + b"], mixed(0), criterion="f").fit()
    assert res.selected_terms == ["a", "b"]
