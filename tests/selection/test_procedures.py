"""Searches that rank by p-value: their steps against plain loops, and their regions."""

import pickle
import warnings
from itertools import product

import mpmath
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from brute_force import inside, probes
from hypothesis import given
from hypothesis import strategies as st
from outcome_samples import RIGHT, outcomes, words
from programs import Program, Refits
from samples import mixed
from searches import FORMULA, build, check, label
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.tools.numdiff import approx_fprime

import selective_ols as so
from selective_ols.selection import criteria, ranking
from selective_ols.selection.search import run

pytestmark = pytest.mark.filterwarnings("ignore::selective_ols.SelectiveWarning")

CIRCLES = {"alpha_enter": 0.6, "alpha_remove": 0.1}
LINEAR = [
    [{"procedure": "sas forward"}],
    [{"procedure": "spss backward"}],
    [{"procedure": "sas stepwise"}],
    [{"procedure": "sas stepwise", **CIRCLES}],
    [{"procedure": "stata forward stepwise", "alpha_enter": 0.3, "alpha_remove": 0.31}],
    [{"procedure": "stata backward stepwise lr", "alpha_enter": 0.1, "alpha_remove": 0.11}],
    [{"procedure": "stata backward stepwise", **CIRCLES}],
    [{"direction": "backward", "criterion": "wald", "alpha_remove": 0, "max_steps": 3}],
    [{"direction": "both", "criterion": "score", "start": ["c", "f"]}],
    [{"procedure": "sas stepwise", **CIRCLES, "max_steps": 4, "keep": ["c"]}],
    [{"penalty": 0.5}, {"procedure": "sas stepwise", **CIRCLES}, {"criterion": "bic"}],
]
FACTORS = "y ~ a + b + c + f + g + h + k"


def with_factors(seed, n=60):
    data, rng = mixed(seed, n), np.random.default_rng(seed)
    # One factor overlaps a predictor, so that a line moves both of their p-values.
    data["h"] = np.digitize(data.a + rng.normal(size=n), [-1, 0, 1]).astype(str)
    data["k"] = rng.permutation(np.resize([*"pqrstu"], n))
    return data


@pytest.mark.parametrize("conditioning", ["path", "model"])
@pytest.mark.parametrize("stages", LINEAR, ids=label)
def test_linear_regions_are_exact(stages, conditioning):
    check(FACTORS, with_factors(LINEAR.index(stages)), stages, conditioning)


@pytest.mark.slow
@given(
    st.integers(0, 10**6),
    st.sampled_from(LINEAR),
    st.sampled_from([FORMULA, FACTORS]),
    st.sampled_from(["path", "model"]),
    st.sampled_from([{}, {"sigma": "exact"}, {"randomize": 0.25, "random_state": 1}]),
)
def test_linear_regions_on_any_data(seed, stages, formula, conditioning, options):
    check(formula, with_factors(seed, 50), stages, conditioning, **options)


@pytest.mark.parametrize("df, df_resid", [(1, 50), (3, 1000), (40, 100_000)])
def test_p_values_are_ranked_where_they_underflow(df, df_resid):
    for share in (1e-4, 0.1, 0.9, 1 - 1e-14):
        exact = mpmath.betainc(df_resid / 2, df / 2, 0, 1 - mpmath.mpf(share), regularized=True)
        test = criteria.Test("f", df_resid, 0.05, 0.1)
        found = ranking._log_pvalue(test, np.array(share), np.array(df), np.array(0))
        assert found == pytest.approx(float(mpmath.log(exact)), rel=1e-5, abs=1e-9)
    for statistic in (1.0, 1200.0, 1600.0, 1e6):
        exact = mpmath.gammainc(df / 2, statistic / 2, regularized=True)
        found = ranking._log_chi2_tail(np.array(statistic), np.array(df))
        assert found == pytest.approx(float(mpmath.log(exact)), rel=1e-5, abs=1e-9)


F, TERMS = sm.families, RIGHT.split(" + ")
MODELS = {
    "logit": ("logit", "yes", {}, lambda d, x: sm.Logit(d.yes.to_numpy(), x)),
    "cox": ("phreg", "time", {"status": "dead"}, lambda d, x: sm.PHReg(d.time, x, d.dead)),
    "probit": ("probit", "yes", {}, lambda d, x: sm.Probit(d.yes.to_numpy(), x)),
    "cloglog": (
        "glm",
        "yes",
        {"family": F.Binomial(F.links.CLogLog())},
        lambda d, x: sm.GLM(d.yes.to_numpy(), x, F.Binomial(F.links.CLogLog())),
    ),
    "gamma": (
        "glm",
        "cost",
        {"family": F.Gamma(F.links.Log())},
        lambda d, x: sm.GLM(d.cost.to_numpy(), x, F.Gamma(F.links.Log())),
    ),
    "gaussian": ("glm", "cost", {}, lambda d, x: sm.GLM(d.cost.to_numpy(), x)),
    "nb": ("negativebinomial", "time", {}, lambda d, x: sm.NegativeBinomial(d.time.to_numpy(), x)),
}
WIDE = {"alpha_enter": 0.3, "alpha_remove": 0.31}
NAMES = [
    *(f"sas {way}" for way in ("forward", "backward", "stepwise")),
    *(f"spss {way}{test}" for way in ("forward", "backward") for test in ("", " lr", " wald")),
    *(
        f"stata {way}{both}{test}"
        for way in ("forward", "backward")
        for both in ("", " stepwise")
        for test in ("", " lr")
    ),
]


def searched(model, data, **options):
    kind, response, arguments, _ = MODELS[model]
    return getattr(so, kind)(f"{response} ~ {RIGHT}", data, **arguments, **options)


def assert_same_steps(model, data, **options):
    res = searched(model, data, **options).fit()
    refits = Refits(TERMS, data, lambda x: MODELS[model][3](data, x), model != "cox")
    program = Program(TERMS, refits.pvalue)
    is_full = "backward" in options.get("procedure", options.get("direction"))
    assert set(res.selected_terms) == program.run(TERMS if is_full else (), False, **options)
    steps = res.steps
    assert list(zip(steps.action, steps.term, strict=True)) == [step[:2] for step in program.steps]
    assert steps.pvalue.tolist() == pytest.approx([step[2] for step in program.steps], rel=1e-4)
    return res, program


@pytest.mark.parametrize("model", ["logit", "cox"])
@pytest.mark.parametrize("name", NAMES)
def test_each_procedure_takes_the_steps_of_a_plain_loop(name, model):
    data = outcomes(NAMES.index(name), 120)
    res, program = assert_same_steps(model, data, procedure=name, **WIDE)
    assert program.steps
    if model == "logit":
        assert res.steps.deviance.iloc[-1] == pytest.approx(-2 * res.llf)


@pytest.mark.parametrize(
    "model, options",
    [
        *((m, {"direction": "backward", "criterion": "wald"}) for m in MODELS),
        *((m, {"direction": "forward", "criterion": "wald"}) for m in ("gamma", "nb")),
        *((m, {"direction": "backward", "criterion": "score"}) for m in ("logit", "gamma")),
        *((m, {"direction": "both", "criterion": "score", **WIDE}) for m in ("cox", "cloglog")),
        ("cloglog", {"procedure": "sas stepwise", **CIRCLES}),
        ("cloglog", {"procedure": "stata backward stepwise", **WIDE}),
    ],
)
def test_the_tests_use_each_fit_s_own_information_and_dispersion(model, options):
    assert assert_same_steps(model, outcomes(3, 150), **options)[1].steps


@pytest.mark.parametrize("name", ["sas forward", "sas backward", "stata backward"])
def test_an_ordinal_model(name):
    data = outcomes(0, 150)
    levels, x = data.hits.clip(1, 3).to_numpy() - 1, data[["a", "c"]]
    fit = OrderedModel(levels, x, distr="logit").fit(method="newton", disp=False)
    first = so.step(fit, procedure=name, alpha_enter=0.9, alpha_remove=1e-9).fit().steps.iloc[0]

    def information(model, params):
        if "stata" in name:
            return -model.hessian(params)
        slopes = approx_fprime(params, lambda b: model.predict(b).ravel(), centered=True)
        return (slopes.T / model.predict(params).ravel()) @ slopes

    if "forward" in name:
        model = OrderedModel(levels, x[[first.term]], distr="logit")
        score = model.score(null := model.start_params)
        expected = score @ np.linalg.solve(information(model, null), score)
    else:
        params, own = fit.params.to_numpy(), x.columns.get_loc(first.term)
        expected = params[own] ** 2 / np.linalg.inv(information(fit.model, params))[own, own]
    assert first.statistic == pytest.approx(expected, rel=1e-4)


def test_default_levels():
    data = outcomes(5, 120)
    for name in ("SAS  Stepwise", "sas backward", "spss forward", "spss backward conditional"):
        assert_same_steps("logit", data, procedure=name.lower())
        assert repr(name.lower().replace("  ", " ")) in repr(
            searched("logit", data, procedure=name)
        )
    assert "alpha_enter=0.5)" in repr(so.ols("cost ~ a", data, procedure="sas forward"))
    given = so.ols("cost ~ a", data, procedure="sas forward", alpha_enter=0.05)
    assert "alpha_enter=0.05)" in repr(given)


def test_a_circle_ends_as_in_each_program():
    data = outcomes(1, 120)
    sas, program = assert_same_steps("logit", data, procedure="sas stepwise", **CIRCLES)
    spss, _ = assert_same_steps("logit", data, procedure="spss forward wald", **CIRCLES)
    assert program.has_circled
    last = sas.steps.term.iloc[-1]
    assert set(spss.selected_terms) == {*sas.selected_terms, last} != set(sas.selected_terms)
    assert f"ended since '- {last}' led back" in words(sas.summary())
    assert f"ended since '- {last}' was not made" in words(spss.summary())
    assert "procedure 'sas stepwise' by score tests to enter and Wald" in words(sas.summary())


@pytest.mark.parametrize("conditioning", ["path", "model"])
@pytest.mark.parametrize("name", ["sas stepwise", "spss backward lr", "stata forward stepwise"])
@pytest.mark.parametrize("model", ["logit", "cox"])
def test_a_likelihood_s_regions_are_where_its_approximation_selects_alike(
    model, name, conditioning
):
    res = searched(model, outcomes(2, 120), procedure=name, **CIRCLES).fit(conditioning)
    search, vectors = res._inference.selection.search, res._inference.model.vectors
    y, rng = res.search_response.to_numpy(), np.random.default_rng(0)

    def event(found):
        path = [(round_.winner, round_.refused) for round_ in found.rounds]
        return path if conditioning == "path" else found.selected.tolist()

    for coefficient, v in zip(res.params.index, vectors, strict=True):
        region = res.truncation(coefficient)
        for point in probes(region, v @ y, np.linalg.norm(v), rng):
            moved = search.plan.space.adjust(y + v / (v @ v) * (point - v @ y))
            found = run(search.plan, moved, rss_floor=-np.inf)
            assert inside(region, point) == (event(found) == event(search))


@pytest.mark.parametrize("criterion", ["wald", "score"])
@pytest.mark.parametrize("model", ["logit", "cox", "gamma"])
def test_screening_and_a_chain_of_other_tests(model, criterion):
    data = outcomes(4, 150)
    refits = Refits(TERMS, data, lambda x: MODELS[model][3](data, x), model != "cox")
    search = searched(model, data, direction="screen", criterion=criterion, alpha_enter=0.5)
    steps = (
        search.then(direction="backward", penalty=0.1)
        .then(direction="backward", criterion="wald")
        .fit()
        .steps
    )
    alone = [refits.pvalue(criterion, frozenset(), frozenset([term])) for term in TERMS]
    screened = steps[steps.stage == 1].set_index("term").loc[TERMS]
    assert screened.pvalue.tolist() == pytest.approx(alone, rel=1e-4)
    assert screened.passed.tolist() == [p < 0.5 for p in alone]
    program = Program(TERMS, refits.pvalue)
    left = set(screened.index[screened.passed]) - set(steps.term[steps.stage == 2])
    program.run(left, False, direction="backward", criterion="wald")
    assert steps.pvalue[steps.stage == 3].tolist() == pytest.approx(
        [step[2] for step in program.steps], rel=1e-4
    )


@pytest.mark.parametrize("criterion", ["wald", "score"])
@pytest.mark.parametrize(
    "options", [{"direction": "screen"}, {"direction": "forward", "max_steps": 1, "start": "c"}]
)
def test_a_fit_s_own_dispersion_puts_the_edges_where_the_f_test_has_them(options, criterion):
    """The small models leave out a term that explains most of the variance."""
    a, b, c = np.array(list(product([-1.0, 1.0], repeat=3)) * 200).T
    data = {"a": a, "b": b, "c": c, "y": 0.2 * b + np.random.default_rng(0).normal(size=1600)}
    data["y"] = data["y"] + 2 * a
    formula = "y ~ a + b + c"
    if "start" in options:  # The strong term is there, but cannot enter before its margin.
        data["a"], formula = a * b, "y ~ b + c + a:b"
    gaps = [
        model(formula, data, criterion=criterion, **options).fit().truncation("b").ravel()[1:3]
        for model in (so.glm, so.ols)
    ]
    assert gaps[0] == pytest.approx(gaps[1], abs=0.003) and np.ptp(gaps[1]) > 0.15


def test_a_wide_cox_search_stops_short_of_a_perfect_fit():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(30, 45))).add_prefix("x")
    data["t"] = np.exp(-data.x0 - rng.normal(size=30))
    with pytest.warns(so.SelectiveWarning, match="would have given a perfect fit"):
        so.phreg("t ~ .", data, procedure="sas forward", alpha_enter=0.3).fit("path")
    with pytest.raises(ValueError, match="first model fits the outcome perfectly"):
        so.phreg("t ~ .", data, procedure="sas backward").fit("path")


def test_tests_that_are_not_the_user_s_own_get_a_warning():
    data, options = outcomes(0, 120), {"direction": "backward", "criterion": "wald"}
    with pytest.warns(so.SelectiveWarning, match="approximated from one fit"):
        searched("logit", data, **options, refit=False).fit()
    with pytest.warns(so.SelectiveWarning, match="may add any that failed"):
        searched("logit", data, direction="screen", criterion="lrt").then(procedure="spss backward")
    with pytest.warns(so.SelectiveWarning, match="not this fit's robust p-values"):
        so.step(smf.ols("cost ~ a + b", data).fit(cov_type="HC0"), **options)


def test_constraints_across_df_compare_p_values():
    data, stages = with_factors(0), [{"procedure": "sas stepwise", "alpha_enter": 0.4}]
    search, brute = build(FACTORS, data, stages)
    res, y, rng = search.fit("path"), data.y.to_numpy(), np.random.default_rng(0)
    for constraints in (res.constraints, pickle.loads(pickle.dumps(res.constraints))):
        across = [c for c in constraints if not c.is_quadratic]
        assert across and all(c.holds(y) for c in constraints)
        assert all(y @ c.matrix() @ y + c.offset >= 0 for c in constraints if c.is_quadratic)
    with pytest.raises(ValueError, match="differ in df.*holds"):
        across[0].matrix()
    constraints = pickle.loads(pickle.dumps(list(res.constraints)))
    verdicts = set()
    for moved in y + 0.15 * rng.normal(size=(30, len(y))):
        same = brute.search(moved, stages)[0] == brute.search(y, stages)[0]
        assert all(c.holds(moved) for c in constraints) == same
        verdicts.add(same)
    assert verdicts == {True, False}


@pytest.mark.parametrize("model", ["linear", "logit"])
def test_everything_else_works(model):
    data, options = outcomes(1, 120), {"procedure": "sas stepwise", **CIRCLES}
    full = (
        smf.ols(f"cost ~ {RIGHT}", data) if model == "linear" else smf.logit(f"yes ~ {RIGHT}", data)
    )
    search = so.step(full.fit(**({} if model == "linear" else {"disp": False})), **options)
    for fit in ({"conditioning": "hybrid"}, {"cov_type": "HC3"}, {"conditioning": "path"}):
        res = search.fit(**fit)
        loaded = pickle.loads(pickle.dumps(res))
        assert loaded.steps.equals(res.steps) and loaded.conf_int().equals(res.conf_int())
        assert ("not robust" in words(res.summary())) == ("cov_type" in fit)
    assert res.full_model_inference().pvalue.between(0, 1).all()
    assert "would beat" in res.explain(res.selected_terms[0]).text
    assert res.plot_steps().axes[0].get_ylabel() == "test statistic"
    assert pickle.loads(pickle.dumps(search)).fit().selected_terms == res.selected_terms
    spread = {"sigma": 1.0} if model == "linear" else {}
    runs = so.simulate(search, mean=res.predict(), reps=3, random_state=0, **spread)
    assert runs.run.nunique() == 3 and (runs.lower < runs.upper).all()


def test_a_separated_term_has_the_limit_of_its_wald_test_and_a_warning():
    data = outcomes(0, 120)
    data["rare"] = (data.yes == 1) & (data.index < 30)
    with pytest.warns(so.SelectiveWarning, match="tested rare in a model with separation"):
        res = so.logit("yes ~ a + rare", data, procedure="sas backward").fit()
    assert res.steps.term.iloc[0] == "rare" and res.steps.pvalue.iloc[0] > 0.99
    data["copy"] = data.yes + data.years / 10
    with pytest.warns(so.SelectiveWarning, match="adding copy would have given a perfect fit"):
        assert not so.logit("yes ~ a + copy", data, procedure="sas forward").fit().selected_terms


@pytest.mark.parametrize(
    "model, options, message",
    [
        (
            "logit",
            {"procedure": "sas stepwise", "direction": "forward"},
            "no direction.*'sas forward'",
        ),
        ("logit", {"procedure": "sas stepwise", "criterion": "aic"}, "no criterion"),
        ("logit", {"procedure": "spss stepwise"}, "logistic models.*'spss backward wald'"),
        ("nb", {"procedure": "sas stepwise"}, "Use one of 'stata forward'"),
        ("probit", {"procedure": "spss forward"}, "Use one of 'sas forward'"),
        ("cox", {"procedure": 3}, "There is no procedure=3"),
        ("cox", {"procedure": "stata forward stepwise", "alpha_enter": 0.1}, "needs alpha_remove"),
        ("cox", {"procedure": "stata forward"}, r"needs alpha_enter.*pe\(\)"),
        ("logit", {"procedure": "sas forward", "refit": False}, "refit=False"),
        ("logit", {"procedure": "sas forward", "randomize": 0.25}, "randomize"),
        ("logit", {"procedure": "spss backward", "max_terms": 2}, "max_terms has no meaning"),
        ("gamma", {"procedure": "stata forward lr", "alpha_enter": 0.1}, "known dispersion"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(ValueError, match=message):
        searched(model, outcomes(0, 60), **options).fit()


def test_an_approximated_model_has_no_procedure():
    with pytest.raises(ValueError, match="not available for this model"):
        so.step(smf.rlm("y ~ a + b", mixed(0)).fit(), procedure="sas backward")


@pytest.mark.parametrize(
    "formula, options, message",
    [
        ("y ~ a", {"procedure": "sas forward", "alpha_remove": 0.2}, "no effect in 'sas forward'"),
        ("y ~ a", {"procedure": "stata backward", "alpha_enter": 0.05, "alpha_remove": 0.1}, "pe"),
        ("y ~ a", {"procedure": "spss stepwise", **CIRCLES}, "SPSS refuses or corrects"),
        ("y ~ a * b", {"procedure": "spss forward"}, "a:b can be in a model only beside"),
    ],
)
def test_warnings(formula, options, message):
    with pytest.warns(so.SelectiveWarning, match=message):
        so.ols(formula, mixed(0), **options)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        so.ols("y ~ a * b", mixed(0), procedure="sas stepwise", keep="a + b", **CIRCLES)
