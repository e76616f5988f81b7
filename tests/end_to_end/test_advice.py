"""Follow what the messages prescribe, on data with gaps, and compare with the model meant."""

import ast
import re
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import selective_ols as so

QUOTED = r"""('[^']*'|"[^"]*")"""
BINOMIAL = sm.families.Binomial()


@pytest.fixture
def d():
    rng, n = np.random.default_rng(3), 160
    frame = pd.DataFrame(rng.normal(size=(n, 3)), columns=list("abx"))
    frame["y"] = frame.a + frame.x**2 + rng.normal(size=n)
    frame["p"] = rng.uniform(1, 5, n)
    frame["k"] = rng.choice([2, 1, 5], n)
    frame["g"] = pd.Series(rng.choice(["u", "v", "w"], n), dtype=object)
    frame["sex"] = pd.Series(rng.choice(["f", "m"], n), dtype=object)
    frame["event"] = rng.binomial(1, 0.7, n)
    frame["status"] = frame.event + 1
    frame["start"] = rng.uniform(0, 0.5, n)
    frame["time"] = frame.start + rng.exponential(np.exp(-frame.a))
    frame["count"] = rng.poisson(frame.p)
    frame["n"] = frame["count"] + rng.integers(1, 6, n)
    for name in frame:
        frame[name] = frame[name].mask(rng.random(n) < 0.04)
    return frame.assign(site=np.arange(n) % 40, ward=np.arange(n) // 4)


def refusal(call, *args, **options):
    with pytest.raises((ValueError, TypeError)) as caught:
        call(*args, **options).fit()
    return str(caught.value)


def warning(call, *args, **options):
    with pytest.warns(so.SelectiveWarning) as caught:
        call(*args, **options).fit()
    return " ".join(str(one.message) for one in caught)


def quietly(call, *args, fit=None, **options):
    """A fit after advice, which must leave nothing to warn of."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", so.SelectiveWarning)
        return call(*args, **options).fit(**fit or {})


def part(pattern, message):
    found = re.search(pattern, message)
    assert found, message
    return found[1]


def keywords(pattern, message, data):
    found = re.search(pattern, message)
    return eval(f"dict({found[1]})", {"np": np, "data": data}) if found else {}


def prescribed(message, data):
    """The formula, its arguments and those of fit."""
    formula = ast.literal_eval(part(f"Write the formula {QUOTED}", message))
    arguments = keywords(r"Give (?:phreg|the model) (.*?)\.(?: [A-Z]|$)", message, data)
    return formula, arguments, keywords(r"Use fit\((.*\})\)\.", message, data)


def follow(call, formula, data, **options):
    formula, arguments, fit = prescribed(refusal(call, formula, data, **options), data)
    return call(formula, data, keep=".", **arguments, **options).fit(**fit)


def assert_same(res, meant):
    assert_allclose(np.sort(res.params), np.sort(meant.params), rtol=1e-5)
    assert_allclose(np.sort(res.bse), np.sort(meant.bse), rtol=1e-5)


# Terms


def indicator(condition, *sources):
    return condition.astype(float).where(pd.concat(sources, axis=1).notna().all(axis=1))


def natural_spline(x, knots):
    def piece(knot):
        return ((x - knot).clip(0) ** 3 - (x - knots[-1]).clip(0) ** 3) / (knots[-1] - knot)

    return [x, *(piece(knot) - piece(knots[-2]) for knot in knots[:-2])]


def quantile_spline(d, knots):
    return natural_spline(d.x, d.x[d.y.notna()].quantile(np.linspace(0, 1, knots)).tolist())


def dummies(column, *levels):
    return [indicator(column == level, column) for level in levels]


SAME_COLUMNS = {
    "factor(k)": lambda d: dummies(d.k, 2, 5),
    "as.factor(a > 0)": lambda d: [indicator(d.a > 0, d.a)],
    "as.character(k)": lambda d: dummies(d.k, 2, 5),
    "factor(g, levels=c('w', 'u', 'v'))": lambda d: dummies(d.g, "u", "v"),
    "relevel(g, 'v')": lambda d: dummies(d.g, "u", "w"),
    "relevel(ref='w', x=factor(g))": lambda d: dummies(d.g, "u", "v"),
    "relevel(g, ref=2)": lambda d: dummies(d.g, "u", "w"),
    "relevel(factor(k), ref='5')": lambda d: dummies(d.k, 1, 2),
    "ifelse(a > 0, x, b)": lambda d: [d.x.where(d.a > 0, d.b).where(d.a.notna())],
    "ifelse(no=0, yes=log(p), test=g == 'u')": lambda d: [
        np.log(d.p).where(d.g == "u", 0).where(d.g.notna())
    ],
    "ifelse(a > 0 & b > 0, 1, 0)": lambda d: [
        indicator((d.a > 0) & (d.b > 0), d.a, d.b).mask((d.a <= 0) | (d.b <= 0), 0)
    ],
    "ifelse(a > 0, 'hi', ifelse(a > -1, 'lo', NA))": lambda d: [
        (d.a <= 0).astype(float).where(d.a > -1)
    ],
    "ifelse(is.na(x), 0, x^(1 + 1))": lambda d: [d.x.fillna(0) ** 2],
    "ifelse(k %in% c(1, 5), 1, 0)": lambda d: [indicator(d.k != 2, d.k)],
    "as.numeric(a > 0)": lambda d: [indicator(d.a > 0, d.a)],
    "as.numeric(g)": lambda d: [d.g.map({"u": 1, "v": 2, "w": 3})],
    "as.numeric(factor(k))": lambda d: [d.k.replace(5, 3)],
    "as.numeric(as.character(k))": lambda d: [d.k],
    "as.integer(3 * a)": lambda d: [np.trunc(3 * d.a)],
    "as.integer(sex == 'm')": lambda d: dummies(d.sex, "m"),
    "as.logical(event)": lambda d: [d.event],
    "is.na(g)": lambda d: [d.g.isna() * 1.0],
    "pmin(a, b, x)": lambda d: [d[["a", "b", "x"]].min(axis=1, skipna=False)],
    "pmax(a, b, na.rm=TRUE)": lambda d: [d[["a", "b"]].max(axis=1)],
    "lag(a)": lambda d: [d.a.shift(1)],
    "lag(a + b, 2)": lambda d: [(d.a + d.b).shift(2)],
    "lead(a > 0, n=3)": lambda d: [indicator(d.a > 0, d.a).shift(-3)],
    "I(x - mean(x))": lambda d: [d.x - d.x.mean()],
    "I(x / sd(x))": lambda d: [d.x / d.x.std()],
    "I(x > median(x, na.rm=TRUE))": lambda d: [indicator(d.x > d.x.median(), d.x)],
    "I(a - mean(a * b))": lambda d: [d.a - (d.a * d.b).mean()],
    "log(p, base=2)": lambda d: [np.log2(d.p)],
    "ln(Sepal.Length)": lambda d: [np.log(d.p)],
    "sqrt(abs(a))": lambda d: [d.a.abs() ** 0.5],
    "ceiling(p)": lambda d: [np.ceil(d.p)],
    "I(p^(1/2))": lambda d: [d.p**0.5],
    "np.log(p)^(2)": lambda d: [np.log(d.p) ** 2],
    "poly(x)": lambda d: [d.x],
    "poly(a + b, 2, raw=TRUE)": lambda d: [d.a + d.b, (d.a + d.b) ** 2],
    "ns(x)": lambda d: [d.x],
}
SAME_SPAN = {
    "ordered(g)": lambda d: dummies(d.g, "v", "w"),
    "poly(x, degree=3)": lambda d: [d.x, d.x**2, d.x**3],
    "ns(x, 3)": lambda d: quantile_spline(d, 4),
    "ns(x, knots=c(-1, 0, 1), Boundary.knots=c(-4, 4))": lambda d: natural_spline(
        d.x, [-4, -1, 0, 1, 4]
    ),
    "rcs(x, 4)": lambda d: quantile_spline(d, 4),
    "s(x)": lambda d: quantile_spline(d, 5),
    "interaction(sex, a > 0)": lambda d: [
        male := dummies(d.sex, "m")[0],
        high := indicator(d.a > 0, d.a),
        male * high,
    ],
}


@pytest.mark.parametrize("term", [*SAME_COLUMNS, *SAME_SPAN])
def test_a_term_of_r(d, term):
    d["Sepal.Length"] = d.p
    advice = part(r"Write (.*)\.$", refusal(so.ols, f"y ~ {term}", d))
    res = quietly(so.ols, f"y ~ {advice}", d, keep=".")
    columns = pd.concat({**SAME_COLUMNS, **SAME_SPAN}[term](d), axis=1, ignore_index=True)
    meant = sm.OLS(d.y, sm.add_constant(columns), missing="drop").fit()
    pd.testing.assert_series_equal(res.fittedvalues, meant.fittedvalues, check_names=False)
    if term in SAME_COLUMNS:
        assert_same(res, meant)


def test_a_median_stays_the_same_in_predictions(d):
    advice = part(r"Write (.*)\.$", refusal(so.ols, "y ~ I(x > median(x))", d))
    res = so.ols(f"y ~ {advice}", d, keep=".").fit()
    highest = d.dropna().nlargest(4, "x")
    assert_allclose(res.predict(highest), res.fittedvalues[highest.index])


@pytest.mark.parametrize("term", ["I(x > np.median(x))", "I(x > np.quantile(x, 0.5))"])
def test_a_summary_that_gaps_make_nan(d, term):
    wrong, right = re.search(
        r"(np\.\w+) gives NaN.* Use (np\.\w+)", refusal(so.ols, f"y ~ {term}", d)
    ).groups()
    res = quietly(so.ols, f"y ~ {term.replace(wrong, right)}", d, keep=".")
    assert_same(res, smf.ols("y ~ high", d.assign(high=indicator(d.x > d.x.median(), d.x))).fit())


def test_a_polynomial_in_an_interaction(d):
    advice = part(r"Write (.*)\.$", refusal(so.ols, "y ~ poly(x, 2) * sex", d))
    res = so.ols(f"y ~ {advice} * sex", d, keep=".").fit()
    assert_allclose(res.ssr, smf.ols("y ~ (x + I(x**2)) * sex", d).fit().ssr)


@pytest.mark.parametrize(
    "term",
    [
        "poly(a, b, degree=2)",
        "poly(a, degree)",
        "lag(a, order_by=b)",
        "mean(a, trim=0.1)",
        "factor(g, exclude=NULL)",
        "factor(k, labels=c('low', 'low', 'high'))",
        "g %in% sex",
        "log(*p)",
    ],
)
def test_what_is_not_understood_gets_no_translation(d, term):
    message = refusal(so.ols, f"y ~ {term}", d)
    assert "Define or import" in message or "odd column name" in message


def test_the_users_own_functions_are_left_alone(d):
    scope = {"offset": np.abs, "lag": np.square}
    advice = part(r"Write (.*)\.$", refusal(so.ols, "y ~ sqrt(lag(a))", d, eval_env=scope))
    res = so.ols(f"y ~ {advice} + offset(b)", d, eval_env=scope, keep=".").fit()
    assert_same(res, smf.ols("y ~ abs(a) + abs(b)", d).fit())


def test_successes_and_failures(d):
    d = d[["count", "n", "a"]]
    message = refusal(so.glm, "cbind(count, n - count) ~ .", d, family=BINOMIAL)
    response = part(r"Write (.*)\.$", message)
    res = so.glm(f"{response} ~ .", d, family=BINOMIAL, keep=".").fit()
    rows = d.dropna()
    outcomes = np.c_[rows["count"], rows.n - rows["count"]]
    assert_same(res, sm.GLM(outcomes, sm.add_constant(rows.a), BINOMIAL).fit())
    assert "glm with a Binomial" in refusal(so.ols, f"{response} ~ .", d)


@pytest.mark.parametrize("response", ["sex", "I(x > 0)"])
@pytest.mark.parametrize("call", ["ols", "logit"])
def test_a_response_of_two_levels(d, call, response):
    d["meant"] = indicator(d.sex == "m", d.sex) if response == "sex" else indicator(d.x > 0, d.x)
    if (call, response) != ("logit", "I(x > 0)"):
        response = part(r"(I\(\(.*\* 1\))", refusal(getattr(so, call), f"{response} ~ a", d))
    res = getattr(so, call)(f"{response} ~ a", d, keep=".").fit()
    meant = smf.ols("meant ~ a", d).fit() if call == "ols" else smf.logit("meant ~ a", d).fit()
    assert_same(res, meant)


def test_odd_names(d):
    odd = d.rename(columns={"a": "a-b", "b": "two words"})
    formula = part(r"Write (.*)\.$", refusal(so.ols, "y ~ `a-b` + x", odd))
    term = part(r"Write (.*)\.$", refusal(so.ols, "y ~ two words", odd))
    res = so.ols(f"{formula} + {term}", odd, keep=".").fit()
    assert_same(res, smf.ols("y ~ a + b + x", d).fit())


def test_powers_and_negation(d):
    power = part(r"write (I.*)\.$", warning(so.ols, "y ~ x**2", d))
    order = part(r"written (.*)\.$", refusal(so.ols, "y ~ (a + b)^2", d))
    # From Python 3.12 on, "!" is a token, so the advice is for the whole term.
    negation = part(r"(?:written |Write I)(.*)\.$", refusal(so.ols, "y ~ I(!event)", d))
    negation = negation.replace("x", "event")
    res = so.ols(f"y ~ {power} + {order} + I{negation}", d, keep=".").fit()
    assert_same(res, smf.ols("y ~ I(x * x) + a * b + I(1 - event)", d).fit())


# What R has in the formula, and is an argument here

SURVIVAL = {
    "Surv(time, event) ~ a": ("time ~ a", {}),
    "Surv(time, status) ~ a": ("time ~ a", {}),
    "Surv(time, status == 2) ~ a": ("time ~ a", {}),
    "Surv(time, status %in% c(2, 3)) ~ a": ("time ~ a", {}),
    "Surv(event=event, time=time) ~ a": ("time ~ a", {}),
    "Surv(time - start, event) ~ a": ("I(time - start) ~ a", {}),
    "Surv(start, time, event) ~ a": ("time ~ a", {"entry": "start"}),
    "Surv(time2=time, event=event, time=start, type='counting') ~ a": (
        "time ~ a",
        {"entry": "start"},
    ),
    "Surv(time, event) ~ strata(g) + a": ("time ~ a", {"strata": "g"}),
    "Surv(time, event) ~ a + strata(b > 0)": ("time ~ a", {"strata": "high"}),
    "Surv(time, event) ~ a + strata(g, b > 0)": ("time ~ a", {"strata": "cell"}),
    "Surv(time, event) ~ a * strata(sex)": ("time ~ a + a:sex", {"strata": "sex"}),
    "Surv(time, event) ~ a + offset(log(p)) + offset(b)": ("time ~ a", {"offset": "both"}),
}


@pytest.mark.parametrize("formula", SURVIVAL)
def test_survival(d, formula):
    high = indicator(d.b > 0, d.b)
    d = d.assign(high=high, cell=2 * d.g.map(ord, "ignore") + high, both=np.log(d.p) + d.b)
    d["event"] = d.status - 1
    plain, arguments = SURVIVAL[formula]
    meant = so.phreg(plain, d, status="event", keep=".", **arguments).fit()
    res = follow(so.phreg, formula, d)
    assert res.nobs == meant.nobs
    assert_same(res, meant)


@pytest.mark.parametrize(
    ("right", "terms"),
    [(".", ["a", "b"]), ("(.)**2", ["a", "b", "a:b"]), ("I(a**2) + .", ["I(a ** 2)", "a", "b"])],
)
def test_a_recoded_status_is_no_candidate(d, right, terms):
    d = d[["start", "time", "status", "g", "a", "b"]]
    res = follow(so.phreg, f"Surv(start, time, status == 2) ~ {right} + strata(g)", d)
    assert res.selected_terms == terms
    rows = d.dropna()
    extras = {"status": rows.status - 1, "entry": rows.start, "strata": rows.g}
    assert_same(res, smf.phreg(f"time ~ {' + '.join(terms)}", rows, **extras).fit())


@pytest.mark.parametrize(
    "strata", ["strata(g, sex)", "strata(g) + strata(sex)", "strata(interaction(g, factor(sex)))"]
)
def test_no_stratum_is_dropped(d, strata):
    message = refusal(so.phreg, f"Surv(time, event) ~ a + {strata} + cluster(site)", d)
    assert prescribed(message, d) == (
        "time ~ a",
        {"status": "event", "strata": ["g", "sex"]},
        {"cov_type": "cluster", "cov_kwds": {"groups": "site"}},
    )
    formula, arguments, fit = prescribed(message, d)
    d = d.dropna(subset="site")
    rows = d.dropna(subset=["time", "event", "a", "g", "sex"])
    cells = rows.groupby(["g", "sex"]).ngroup()
    meant = smf.phreg("time ~ a", rows, status="event", strata=cells).fit()
    assert_allclose(so.phreg(formula, d, keep=".", **arguments).fit(**fit).params, meant.params)


@pytest.mark.parametrize("kind", ["left", "interval2"])
def test_other_censoring_is_not_taken_for_right_censoring(d, kind):
    message = refusal(so.phreg, f"Surv(start, time, type='{kind}') ~ a", d)
    assert "right-censored" in message and "Write" not in message


def test_the_offset_of_counts(d):
    d, formula = d[["count", "a", "p"]], "count ~ . + offset(log(p))"
    meant = smf.poisson("count ~ a", d.dropna(), exposure=d.dropna().p).fit(disp=False)
    assert_same(follow(so.poisson, formula, d), meant)
    message = refusal(so.poisson, formula, d)
    exposure = keywords("For counts, (.*?) can", message, d)
    assert_same(so.poisson(prescribed(message, d)[0], d, keep=".", **exposure).fit(), meant)


def test_the_offset_of_a_linear_model(d):
    message = refusal(so.ols, "y ~ a + offset(b - log(p)) - 1", d)
    formula = ast.literal_eval(part(f"takes the formula {QUOTED}", message))
    meant = smf.ols("rest ~ 0 + a", d.assign(rest=d.y - d.b + np.log(d.p))).fit()
    assert_same(so.ols(formula, d, keep=".").fit(), meant)


@pytest.mark.parametrize(
    ("right", "groups"),
    [
        ("a + cluster(site)", "site"),
        ("a + (1|site)", "site"),
        ("(1 || site) + a", "site"),
        ("a + (a|site)", "site"),
        ("a + (1 + a | factor(site))", "site"),
        ("a + (1|site) + (0 + a|site)", "site"),
        ("a + (1|site/ward)", "site"),
        ("a + (1|site) + (1|site:ward)", "site"),
        ("a + (1|site) + (1|ward)", ["site", "ward"]),
        ("a + (1|half:ward)", "pair"),
    ],
)
def test_groups(d, right, groups):
    d = d.assign(half=d.site % 2, pair=2 * d.ward + d.site % 2)
    meant = so.ols("y ~ a", d, keep=".").fit(cov_type="cluster", cov_kwds={"groups": groups})
    assert_same(follow(so.ols, f"y ~ {right}", d), meant)


@pytest.mark.parametrize(
    ("bar", "fixed"),
    [("site", "C(site)"), ("site + half", "C(site) + C(half)"), ("ward^half", "C(ward):C(half)")],
)
def test_terms_after_a_bar_are_kept_factors(d, bar, fixed):
    d = d.assign(half=d.index % 2)
    formula, arguments, _ = prescribed(refusal(so.ols, f"y ~ a + b | {bar}", d), d)
    assert (formula, arguments) == (f"y ~ a + b + {fixed}", {"keep": fixed})


def test_groups_are_no_candidates(d):
    res = follow(so.logit, "event ~ . + (1|site)", d[["event", "a", "site"]])
    assert res.selected_terms == ["a"] and res.cov_type == "cluster"


def test_a_real_or(d):
    d = d.dropna().assign(one=lambda d: d.a > 0, other=lambda d: d.b > 0)
    meant = smf.ols("y ~ I(one | other)", d).fit()
    for term in ("I(one | other)", "(one | other)", "a.gt(0) | b.gt(0)"):
        assert_same(quietly(so.ols, f"y ~ {term}", d, keep="."), meant)
    d = d.astype({"one": int, "other": int})
    advice = part("write (.*) to silence.*cluster", warning(so.ols, "y ~ (one | other)", d))
    assert_same(quietly(so.ols, f"y ~ {advice}", d, keep="."), meant)


# The data


@pytest.mark.parametrize(
    "spellings",
    [
        ["New York", " new york", "Rome"],
        ["New York", "NewYork", "Rome"],
        ["Straße", "STRASSE", "Rome"],
        ["caf\u00e9", "cafe\u0301", "Rome"],
        ["cafe", "ca\u200bfe", "Rome"],
        ["male", "male.", "Rome"],
        ["male", "Male", 3],
    ],
    ids=range(7),
)
def test_merging_levels(d, spellings):
    d["text"] = d.g.map(dict(zip("uvw", spellings, strict=True))).astype(object)
    remedy = part(r"to merge them use (.*)\.$", warning(so.ols, "y ~ text", d))
    res = quietly(so.ols, "y ~ text", d.assign(text=eval(f"d.text{remedy}")), keep=".")
    assert_allclose(res.fittedvalues, smf.ols("y ~ g", d.replace("v", "u")).fit().fittedvalues)


@pytest.mark.parametrize(
    ("pattern", "tell"),
    [("{}", warning), ("{},5", refusal), ("{} mm", warning), ("2020-01-{:02d}", refusal)],
)
def test_text_that_is_a_factor(d, pattern, tell):
    d["code"] = (d.site % 12 + 1).where(d.a.notna())
    d["the code"] = d.code.map(lambda value: pattern.format(int(value)), "ignore").astype(object)
    advice = part(r"rite (C\(.*?\)\))", tell(so.ols, 'y ~ Q("the code")', d))
    res = quietly(so.ols, f"y ~ {advice}", d, keep=".")
    assert_allclose(res.fittedvalues, smf.ols("y ~ C(code)", d).fit().fittedvalues)


def test_leaving_a_column_out(d):
    d = d[["y", "a"]].assign(copy=d.y, name=[f"no. {i // 1.5}" for i in range(len(d))])
    first = part("with '(.*)'", refusal(so.ols, "y ~ .", d))
    second = part(r"out \('(.*)'\)", warning(so.ols, f"y ~ . {first}", d, max_steps=1))
    res = quietly(so.ols, f"y ~ . {first} {second}", d, keep=".")
    assert_same(res, smf.ols("y ~ a", d).fit())


def test_dropping_a_factor(d):
    advice = part("Write '(.*)' in", warning(so.ols, "y ~ a + g", d, drop_cols=["g"]))
    assert_same(quietly(so.ols, f"y ~ a + g {advice}", d, keep="."), smf.ols("y ~ a", d).fit())


def test_a_column_that_gives_the_response_away(d):
    d = d[["y", "a", "b"]].assign(rest=d.y - d.a)
    advice = part("with '(.*)'", refusal(so.ols, "y ~ .", d))
    assert_same(so.ols(f"y ~ . {advice}", d, keep=".").fit(), smf.ols("y ~ a + b", d).fit())


def test_a_series_in_another_order(d):
    outside = d.x[::-1]
    assert ".loc[data.index]" in warning(so.ols, "y ~ x", d[["y"]], eval_env={"x": outside})
    res = quietly(so.ols, "y ~ x", d[["y"]], eval_env={"x": outside.loc[d.index]}, keep=".")
    assert_same(res, smf.ols("y ~ x", d).fit())


def test_fits_to_different_rows(d):
    formulas = ["y ~ b", "y ~ a + b"]
    fits = [smf.ols(formula, d).fit() for formula in formulas]
    assert "formulas with data=" in refusal(so.SelectiveComparison, fits)
    assert_same(so.SelectiveComparison(formulas, data=d).fit(), fits[1])


# Options: what is given, the words that prescribe a change, and the change

FULL = "y ~ a + b + x + p"
ROBUST = {"cov_type": "HC3"}
OPTIONS = [
    ({"direction": "exhaustive", "criterion": "f"}, {}, "such as 'aic'", {"criterion": "aic"}, {}),
    ({"direction": "exhaustive", "max_steps": 2}, {}, "Remove it", {"max_steps": None}, {}),
    ({"direction": "exhaustive", "start": "b"}, {}, "Remove it", {"start": None}, {}),
    ({"direction": "backward", "max_terms": 2}, {}, "Remove it", {"max_terms": None}, {}),
    ({"criterion": "t"}, {}, "direction='backward'", {"direction": "backward"}, {}),
    ({"criterion": "t"}, {}, "criterion='f'", {"criterion": "f"}, {}),
    ({"criterion": "aicc", "scale": 3}, {}, "'bic'", {"criterion": "bic"}, {}),
    ({}, {"sigma": "exact", **ROBUST}, "sigma='full'", {}, {"sigma": "full"}),
    ({}, {"sigma": "exact", "conditioning": "hybrid"}, "sigma='full'", {}, {"sigma": "full"}),
    ({}, {"cov_type": "hac-panel"}, "'HC3'", {}, ROBUST),
    ({}, {"cov_type": "HAC"}, "{'maxlags': 4}", {}, {"cov_kwds": {"maxlags": 4}}),
    ({}, {"cov_type": "cluster"}, "{'groups': ", {}, {"cov_kwds": {"groups": "site"}}),
    (
        {"randomize": 0.2},
        ROBUST,
        "'hybrid' instead",
        {"randomize": None},
        {"conditioning": "hybrid"},
    ),
    ({"randomize": 0.2}, {"conditioning": "hybrid"}, "='model'", {}, {"conditioning": "model"}),
    ({"randomize": 0.2}, {"sigma": "exact"}, "sigma='full'", {}, {"sigma": "full"}),
]


@pytest.mark.parametrize(("search", "fit", "words", "new_search", "new_fit"), OPTIONS)
def test_options(d, search, fit, words, new_search, new_fit):
    with pytest.raises(ValueError, match=re.escape(words)):
        so.ols(FULL, d, **search).fit(**fit)
    search = {**search, **new_search}
    seed = {"random_state": 0} if search.get("randomize") else {}
    res = quietly(so.ols, FULL, d, fit={**fit, **new_fit}, **search, **seed)
    rows = d.dropna(subset=["y", "a", "b", "x", "p"])
    assert_allclose(res.params, smf.ols(res.selected_formula, rows).fit().params)
    assert "a" in res.selected_terms and res.pvalues.between(0, 1).all()


def test_unequal_variances(d):
    d["y"] = d.a + d.b * d.a**2 * 3
    search = so.ols("y ~ a + x", d, keep="a")
    advice = keywords(r"Use fit\((.*?)\)", " ".join(str(search.fit().summary()).split()), d)
    res = search.fit(**advice)
    rows = d.dropna(subset=["y", "a", "x"])
    assert_same(res, smf.ols(res.selected_formula, rows).fit(cov_type="HC3"))
    assert "unequal" not in str(res.summary())


def test_the_columns_to_drop_in_statsmodels(d):
    res = so.ols("y ~ a + a:g", d, drop_cols=["a"], keep=".").fit()
    notes = " ".join(str(res.summary()).split())
    advice = keywords(r"selected_formula and (drop_cols=\[.*?\])", notes, d)
    assert advice
    assert_same(res, smf.ols(res.selected_formula, d, **advice).fit())
