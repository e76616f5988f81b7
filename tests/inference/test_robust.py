"""Robust, clustered and serial covariances."""

import inspect
import pickle
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from brute_force import inside, probes
from numpy.testing import assert_allclose
from samples import mixed, numeric
from scipy import stats
from searches import FORMULA, SEARCHES, build, label
from statsmodels.stats import sandwich_covariance

import selective_ols as so
from selective_ols.inference import scores

N = 120
FIRM, YEAR = np.arange(N) // 5, np.arange(N) % 23
JACKKNIFE = "crv_type" in inspect.signature(sandwich_covariance.cov_cluster).parameters
COVARIANCES = [
    *((name, None) for name in ("HC0", "HC1", "HC2", "hc3")),
    ("cluster", {"groups": FIRM}),
    ("cluster", {"groups": FIRM, "use_correction": False, "df_correction": False}),
    ("cluster", {"groups": np.column_stack([FIRM, YEAR])}),
    *((name, {"groups": FIRM}) for name in ("cluster-jk", "cluster-crv3") if JACKKNIFE),
    ("HAC", {"maxlags": 3}),
    ("HAC", {"maxlags": 2, "kernel": "uniform", "use_correction": True}),
    ("HAC", {"maxlags": 4, "weights_func": lambda lags: 0.5 ** np.arange(lags + 1)}),
]
KINDS = [COVARIANCES[i] for i in (3, 4, 6, -1)]
CLUSTER = {"cov_type": "cluster", "cov_kwds": {"groups": FIRM}}


def uneven(seed=0):
    data, rng = mixed(seed, N), np.random.default_rng(seed)
    data["b"] += rng.normal(size=24)[FIRM]
    data["y"] += data.a * data.c * rng.normal(size=N) + rng.normal(size=24)[FIRM]
    return data


def name_of(value):
    return value if isinstance(value, str) else "-".join(value or ())


@pytest.mark.parametrize("use_t", [None, True])
@pytest.mark.parametrize(("cov_type", "cov_kwds"), COVARIANCES, ids=name_of)
def test_the_plain_fit_is_that_of_statsmodels(cov_type, cov_kwds, use_t):
    data = uneven()
    weights, options = 1 + data.d**2, {"cov_type": cov_type, "cov_kwds": cov_kwds, "use_t": use_t}
    search = so.wls("y ~ a + b + c + f + g", data, weights=weights)
    res = search.fit(**options)
    plain = smf.wls(res.selected_formula, data, weights=weights).fit(**options)
    pd.testing.assert_frame_equal(res.steps, search.fit().steps)
    pd.testing.assert_frame_equal(res.cov_params(), plain.cov_params())
    assert_allclose(
        [res.bse, res.tvalues, res.naive.pvalues], [plain.bse, plain.tvalues, plain.pvalues]
    )
    assert (res.cov_type, res.use_t, res.fvalue) == (
        cov_type,
        plain.use_t,
        pytest.approx(plain.fvalue),
    )

    res = so.wls("y ~ a + f + b", data, weights=weights, keep="a + f", max_steps=0).fit(**options)
    plain = smf.wls("y ~ a + f", data, weights=weights).fit(**options)
    for use in (
        lambda fit: fit.pvalues,
        lambda fit: fit.conf_int(),
        lambda fit: [fit.fvalue, fit.f_pvalue],
        lambda fit: fit.t_test("a + f[T.v] = 1").conf_int(),
        lambda fit: fit.f_test("a = 1, f[T.v] = 0").pvalue,
        lambda fit: fit.wald_test_terms(scalar=True).table,
        lambda fit: fit.get_prediction(data.head(), weights=1).conf_int(),
    ):
        assert_allclose(use(res), use(plain), 1e-7)


def left_out_residuals(x, y, groups):
    residuals = np.empty(len(y))
    for group in np.unique(groups):
        own = groups == group
        residuals[own] = y[own] - x[own] @ np.linalg.lstsq(x[~own], y[~own], rcond=None)[0]
    return residuals


@pytest.mark.parametrize("sigma", ["full", "selected"])
@pytest.mark.parametrize("kind", ["rows", "small", "large", "two ways", "serial"])
def test_the_sd_against_refitting_without_each_group(monkeypatch, kind, sigma):
    monkeypatch.setattr(scores, "_BLOCK_CELLS", 200)
    data, rows = uneven(), np.arange(N)
    groups = {"small": np.sqrt(8 * rows).astype(int), "large": rows % 7, "two ways": FIRM}.get(
        kind, rows
    )
    options = {
        "rows": {"cov_type": "HC1"},
        "serial": {"cov_type": "HAC", "cov_kwds": {"maxlags": 3}},
        "two ways": {"cov_type": "cluster", "cov_kwds": {"groups": [FIRM, YEAR]}},
    }.get(kind, {"cov_type": "cluster", "cov_kwds": {"groups": groups}})
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*only 7 clusters")
        res = so.ols("y ~ a + b + d", data).fit(sigma=sigma, **options)
    x = smf.ols("y ~ a + b + d" if sigma == "full" else res.selected_formula, data).exog

    def covariance(groups, near=None):
        e = left_out_residuals(x, data.y.to_numpy(), groups)
        share = 1 if kind in ("rows", "serial") else 1 - 1 / len(np.unique(groups))
        return share * np.outer(e, e) * (groups[:, None] == groups if near is None else near)

    errors = covariance(
        groups, (1 - abs(rows[:, None] - rows) / 4).clip(0) if kind == "serial" else None
    )
    if kind == "two ways":
        errors += covariance(YEAR) - covariance(rows)
    vectors = res.model.pinv_wexog
    expected = np.sqrt(np.diag(vectors @ errors @ vectors.T))
    assert_allclose([res.explain(name).sd for name in res.params.index], expected, 1e-5)


def test_slight_leverages_use_a_series():
    rng = np.random.default_rng(0)
    x, y, groups = rng.normal(size=(1500, 2)), rng.normal(size=1500), np.arange(1500) // 3
    rows = np.linalg.qr(x)[0]
    found = scores.by_cluster(scores.Residuals(rows, y - rows @ (rows.T @ y)), groups)[0]
    sums = (rows * left_out_residuals(x, y, groups)[:, None]).reshape(500, 3, 2).sum(axis=1)
    assert_allclose(found, sums.T @ sums * 499 / 500, 1e-5)


@pytest.mark.filterwarnings("ignore::selective_ols.SelectiveWarning")
@pytest.mark.parametrize("stages", SEARCHES, ids=label)
def test_regions_of_every_rule_against_brute_force(monkeypatch, stages):
    """Unshrunk, the line is Σv / v'Σv for the errors' covariance Σ, within the full model."""
    monkeypatch.setattr("selective_ols.inference.errors.NOISE_MARGIN", 0)
    number = SEARCHES.index(stages)
    data, rng, conditioning = (
        uneven(number),
        np.random.default_rng(0),
        ["model", "model", "path"][number % 3],
    )
    weights = rng.uniform(0.5, 2, N)
    search, brute = build(FORMULA, data, stages, weights=weights)
    res, groups = search.fit(conditioning, **CLUSTER), FIRM
    y, everything = data.y.to_numpy() * brute.root, brute.basis(brute.terms)
    e = left_out_residuals(everything, y, groups)
    projector = everything @ everything.T
    covariance = projector @ (np.outer(e, e) * (groups[:, None] == groups)) @ projector * 23 / 24
    path, model = brute.search(data.y.to_numpy(), stages)

    def verify(name, direction, value, sd, floor=-np.inf):
        region = res.truncation(name)
        for point in probes(region, value, sd, rng, floor):
            found = brute.search((y + direction * (point - value)) / brute.root, stages)
            assert inside(region, point) == (
                found[0] == path if conditioning == "path" else found[1] == model
            )

    vectors = pd.DataFrame(res.model.pinv_wexog, res.params.index)
    for name in res.pvalues.dropna().index[-3:]:
        v = vectors.loc[name].to_numpy()
        verify(name, covariance @ v / (v @ covariance @ v), v @ y, np.sqrt(v @ covariance @ v))
    if "f" in res.selected_terms:
        v = vectors.loc[["f[T.v]", "f[T.w]"]].to_numpy()
        whitened = np.linalg.solve(v @ covariance @ v.T, v @ y)
        radius = np.sqrt(v @ y @ whitened)
        assert res.term_tests().statistic["f"] == pytest.approx(radius)
        verify("f", covariance @ v.T @ whitened / radius, radius, 1.0, floor=0)


def test_shrinking_keeps_a_real_direction_and_drops_noise():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(40_000, 7)), columns=[*"yabcdef"])
    lengths = []
    for sd in (1, np.abs(data.a + data.b)):
        res = so.ols("y ~ .", data.assign(y=data.a + sd * data.y)).fit(cov_type="HC3")
        tests = res._inference.coefficients
        unit = tests.vectors[1] / np.linalg.norm(tests.vectors[1])
        direction = tests.pivot.directions[1] / (tests.pivot.directions[1] @ unit)
        lengths.append(np.linalg.norm(direction - unit))
    # E[(a + b)² ab] / E[(a + b)² a²] is 2 / 4.
    assert lengths == pytest.approx([0, 0.5], abs=0.03)


@pytest.mark.parametrize("seed", range(3))
def test_shrinking_drops_the_noise_of_a_test_nearly_as_wide_as_the_clusters(seed):
    data = numeric(seed, 900, 60, beta=np.ones(15))[0]
    res = so.ols("y ~ .", data, criterion="bic", keep=[f"x{i}" for i in range(18)]).fit(
        cov_type="cluster", cov_kwds={"groups": np.arange(900) % 30}
    )
    (direction,), basis = (
        res._selected.overall.pivot.directions,
        res._inference.model.least_squares.basis,
    )
    assert_allclose(basis @ (direction @ basis), direction, atol=1e-12)


@pytest.mark.parametrize("conditioning", ["model", "hybrid"])
@pytest.mark.parametrize(("cov_type", "cov_kwds"), KINDS, ids=name_of)
def test_every_member_follows_the_covariance(cov_type, cov_kwds, conditioning):
    data = uneven(1)
    search = so.ols("y ~ a + b + c + d + f + g", data, keep="f")
    res = search.fit(conditioning, cov_type=cov_type, cov_kwds=cov_kwds)
    eye, new = np.eye(len(res.params)), data.head(3)

    def outputs(fit):
        values = fit.pvalues, fit.conf_int(), fit.term_tests(), fit.full_model_inference(), fit.bse
        more = fit.f_pvalue, fit.fvalue, fit.naive.pvalues, fit.get_prediction(new).conf_int()
        return np.concatenate([np.ravel(value) for value in values + more])

    expected = outputs(res)
    assert np.isfinite(expected).all()
    assert not np.allclose(res.conf_int(), search.fit(conditioning).conf_int(), 0.01)
    assert_allclose(res.t_test((eye, res.conf_int()[1])).pvalue, 0.05, 1e-6)
    assert_allclose(res.f_test("f[T.v] = 0, f[T.w] = 0").pvalue, res.term_tests().pvalue["f"])
    assert_allclose(res.f_test("a = 0.5").pvalue, res.t_test("a = 0.5").pvalue)
    table, plain = (fit.wald_test_terms(scalar=True).table for fit in (res, res.naive))
    assert_allclose(table.statistic, plain.statistic)
    text = " ".join(str(res.summary(naive=True)).split())
    assert f"statsmodels' {cov_type}." in text and "full model's residuals" in text
    assert f"{plain.pvalue['f']:.3f}" in str(res.summary(naive=True).tables[-1])

    later = search.fit(conditioning).get_robustcov_results(cov_type, **(cov_kwds or {}))
    assert isinstance(later, so.SelectiveResults) and isinstance(later.bse, np.ndarray)
    assert_allclose(later.conf_int(), res.conf_int())
    for fit in (res, later):
        assert fit.plot_intervals().axes and fit.plot_truncation("f").axes and fit.explain("a").text
        assert "Selective" in str(fit.summary2())
    plt.close("all")
    assert_allclose(outputs(pickle.loads(pickle.dumps(res))), expected)
    res.remove_data()
    for again in (res, pickle.loads(pickle.dumps(res))):
        assert_allclose(outputs(again), expected)
        assert " ".join(str(again.summary(naive=True)).split())[400:] == text[400:]


def test_clusters_are_corrected_for_their_number():
    search = so.ols("y ~ a + b + c + d", uneven())
    raw = search.fit(**CLUSTER, use_t=False).pvalues
    assert_allclose(search.fit(**CLUSTER).pvalues, 2 * stats.t.sf(stats.norm.isf(raw / 2), 23))


@pytest.mark.filterwarnings("error")
def test_groups_follow_the_rows():
    data = uneven().set_axis(np.arange(N)[::-1] * 2)
    data.iloc[[3, 40], 0] = np.nan
    firm, rows = pd.Series([f"firm {i}" for i in FIRM], data.index), data.d < 1.5
    used = (rows & data.a.notna()).to_numpy()
    expected = so.ols("y ~ .", data[used]).fit(cov_type="cluster", cov_kwds={"groups": FIRM[used]})
    for frame, forms in (
        (
            data,
            [
                FIRM,
                list(firm),
                firm,
                firm[used],
                FIRM[used],
                firm.astype("category"),
                firm.to_frame(),
            ],
        ),
        (data.assign(firm=firm), ["firm", ["firm"]]),
        (data.assign(firm=FIRM), ["firm"]),
    ):
        for groups in forms:
            res = so.ols("y ~ .", frame, rows).fit(cov_type="cluster", cov_kwds={"groups": groups})
            assert_allclose(res.conf_int(), expected.conf_int())
    with pytest.warns(so.DataWarning, match="index of groups"):
        res = so.ols("y ~ .", data, rows).fit(cov_type="cluster", cov_kwds={"groups": firm[::-1]})
    assert_allclose(res.conf_int(), expected.conf_int())
    loaded = pickle.loads(pickle.dumps(so.ols("y ~ .", data, rows).fit()))
    assert_allclose(loaded.get_robustcov_results("cluster", groups=FIRM).pvalues, expected.pvalues)


def test_a_dummy_for_each_cluster():
    search = so.ols(
        "y ~ .", uneven().assign(firm=FIRM.astype(str).astype(object) + "x"), keep="firm"
    )
    with pytest.warns(
        so.SelectiveWarning, match="fits some rows or clusters exactly.*firm"
    ) as caught:
        res = search.fit(cov_type="cluster", cov_kwds={"groups": "firm"})
    assert " a" not in str(caught[0].message).split("variance, for")[1].split(" and ")[0]
    assert np.isfinite(res.conf_int()).all(axis=None)
    assert (res.conf_int().diff(axis=1)[1] > 0.1).all()


@pytest.mark.filterwarnings("ignore::selective_ols.SelectiveWarning")
def test_a_level_with_one_row():
    data = uneven()
    data.loc[0, "f"] = "z"
    res = so.ols("y ~ a + b + f", data, keep="f").fit(cov_type="HC3")
    assert res.explain("f[T.z]").sd > res.sigma and np.isfinite(res.conf_int()).all(axis=None)
    assert "level of one row" in " ".join(str(res.summary()).split())


def test_few_clusters():
    search = so.ols("y ~ a + b + C(year)", uneven().assign(year=YEAR % 6), keep="C(year)")
    with pytest.warns(so.SelectiveWarning, match="only 5 clusters"):
        res = search.fit(cov_type="cluster", cov_kwds={"groups": FIRM % 5})
    for call in (
        res.term_tests,
        res.wald_test_terms,
        lambda: res.explain("C(year)"),
        lambda: res.f_test(np.eye(len(res.params))[:5]),
    ):
        with pytest.raises(ValueError, match="5 clusters allow at most 4.*t_test"):
            call()
    assert 0 <= res.f_test(np.eye(len(res.params))[:2]).pvalue <= 1
    with pytest.warns(so.SelectiveWarning, match="no joint test of the whole model"):
        assert "no joint test of C(year)" in " ".join(str(res.summary()).split())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cov_type": "HC3", "sigma": 1.0}, "sigma='full'"),
        ({"cov_type": "HC3", "sigma": "exact"}, "sigma='full'"),
        ({"cov_type": "HC3", "cov_kwds": {"groups": FIRM}}, "does not take groups"),
        ({"cov_kwds": {"groups": FIRM}}, "does not take groups"),
        ({"cov_type": "HAC"}, "needs maxlags"),
        ({"cov_type": "HAC", "cov_kwds": {"maxlags": 500}}, "fewer lags"),
        ({"cov_type": "cluster"}, "needs groups"),
        ({"cov_type": "cluster-jk", "cov_kwds": {"groups": [FIRM, YEAR]}}, "Use 'cluster'"),
        *(
            ({"cov_type": "cluster", "cov_kwds": {"groups": groups}}, message)
            for groups, message in [
                ("frm", "not a column"),
                (np.where(FIRM == 0, np.nan, FIRM), "missing in 5"),
                (FIRM[1:], "shape"),
                (pd.Series(FIRM, np.arange(N) + 1), "index of groups"),
                (0 * FIRM, "only one cluster"),
                (np.column_stack([FIRM] * 3), "3 columns"),
            ]
        ),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        so.ols("y ~ .", uneven()).fit(**options)


@pytest.mark.parametrize("formula", ["y ~ .", "y ~ a + b"])
def test_a_column_of_groups_with_gaps(formula):
    search = so.ols(formula, uneven().assign(firm=np.where(FIRM == 0, np.nan, FIRM)))
    with pytest.raises(ValueError, match=r"groups \(firm\) is missing in 5"):
        search.fit(cov_type="cluster", cov_kwds={"groups": "firm"})


def test_what_has_no_selective_version(res):
    with pytest.raises(ValueError, match="randomize.*hybrid"):
        so.ols("y ~ a + b", uneven(), randomize=0.25).fit(cov_type="HC3")
    with pytest.warns(so.NaiveInferenceWarning):
        found = res.get_robustcov_results("fixed scale", scale=2.0)
    assert_allclose(found.bse, res.naive.get_robustcov_results("fixed scale", scale=2.0).bse)


def test_the_note_on_unequal_variances():
    data, mean, _ = numeric(0, 400, 5)
    search = so.ols("y ~ .", data.assign(y=mean + (data.y - mean) * data.x0))
    res = search.fit()
    res.remove_data()
    assert "error of x0 (+" in " ".join(str(res.summary()).split())
    for quiet in (search.fit(cov_type="HC3"), so.ols("y ~ .", data).fit()):
        assert "cov_type='HC3'" not in str(quiet.summary())


def test_simulate_repeats_a_fit():
    data = uneven().assign(firm=FIRM)
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}}

    def errors(rng):
        return rng.normal(size=24)[FIRM] + rng.normal(size=N)

    run = so.simulate(
        so.ols("y ~ .", data), mean=data.a, errors=errors, reps=1, random_state=5, **options
    )
    stream = np.random.SeedSequence(5, spawn_key=(0,)).spawn(2)[0]
    res = so.ols("y ~ .", data.assign(y=data.a + errors(np.random.default_rng(stream)))).fit(
        **options
    )
    for prefix, fit in (("", res), ("naive_", res.naive)):
        expected = np.column_stack([fit.pvalues, fit.conf_int()])
        assert_allclose(run[[prefix + c for c in ("pvalue", "lower", "upper")]], expected, 1e-6)
    with pytest.raises(ValueError, match="errors must have one finite number"):
        so.simulate(so.ols("y ~ a", data), mean=0, errors=lambda rng: [1, 2], reps=1)
