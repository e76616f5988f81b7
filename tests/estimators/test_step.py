"""`step` equals our own function where there is one, and refuses what it cannot carry over."""

import doctest
import pickle

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from fitted_samples import (
    KINDS,
    assert_same_results,
    formulaic_engine,
    our_search,
    table,
    their_fit,
)
from numpy.testing import assert_allclose
from statsmodels.base._penalized import PenalizedMixin
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.gam.api import BSplines, GLMGam

import selective_ols
from selective_ols import step

pytestmark = pytest.mark.filterwarnings("ignore")
DATA, GAPS = table(), table(gaps=True)
TERMS = "a * f + b + c + d"
CLUSTERS = {"cov_type": "cluster", "cov_kwds": {"groups": DATA.group}}


@pytest.mark.parametrize("kind", KINDS)
def test_it_equals_our_function_on_the_rows_of_the_fit(kind):
    expected = our_search(kind, TERMS, GAPS, direction="backward").fit()
    found = step(their_fit(kind, TERMS, GAPS)).fit()
    assert type(found) is type(expected) and found.nobs == len(GAPS) - 2
    assert found.selected_formula == expected.selected_formula
    assert_same_results(found, expected)
    assert_allclose(found.aic, expected.aic)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("ols", {"cov_type": "HC1", "use_t": True}),
        ("ols", {"use_t": False}),
        ("ols", {"cov_type": "HAC", "cov_kwds": {"maxlags": 2, "kernel": "uniform"}}),
        (
            "ols",
            {
                "cov_type": "HAC",
                "cov_kwds": {"maxlags": 2, "kernel": lambda n: np.array([1, 0.5, 0])},
            },
        ),
        ("wls", CLUSTERS),
        ("logit", CLUSTERS),
        ("logit", {"cov_type": "HAC", "cov_kwds": {"maxlags": 2}}),
        ("poisson", {**CLUSTERS, "cov_kwds": {"groups": DATA.group, "df_correction": False}}),
        ("rates", {"scale": "X2", "use_t": True}),
        ("trials", {"scale": "dev"}),
        ("gaussian", {"scale": 2.0}),
        ("cox", {"groups": DATA.group}),
    ],
)
def test_the_options_of_the_fit_become_defaults(kind, options):
    search = step(their_fit(kind, TERMS, DATA, **options)).then(criterion="bic")
    ours = our_search(kind, TERMS, DATA, direction="backward").then(criterion="bic")
    found, expected = pickle.loads(pickle.dumps(search)).fit(), ours.fit(**options)
    assert_same_results(found, expected)
    assert_allclose(found.naive.pvalues, expected.naive.pvalues, 1e-6)


def test_the_defaults_can_be_overruled():
    search = step(their_fit("logit", TERMS, DATA, **CLUSTERS))
    ours = our_search("logit", TERMS, DATA, direction="backward")
    assert_same_results(search.fit(cov_type="nonrobust"), ours.fit())
    by_name = {"groups": "copies"}
    assert_same_results(search.fit(cov_kwds=by_name), ours.fit(**CLUSTERS | {"cov_kwds": by_name}))


def test_the_scale_is_that_of_the_fit_and_not_of_its_models_latest():
    fit = their_fit("rates", TERMS, DATA, scale="X2")
    fit.model.fit()
    expected = our_search("rates", TERMS, DATA, direction="backward").fit(scale="X2")
    assert_same_results(step(fit).fit(), expected)


@pytest.mark.parametrize("kind", ["nb2", "trials", "cox"])
def test_each_column_of_an_array_is_a_term(kind):
    columns = DATA[[*"abcd"]]
    exog, by_row = sm.add_constant(columns), {"offset": DATA["shift"], "ties": "efron"}
    fit = {
        "nb2": lambda: sm.NegativeBinomial(DATA.n, exog, exposure=DATA.w).fit(disp=0),
        "trials": lambda: sm.GLM(DATA[["wins", "losses"]], exog, sm.families.Binomial()).fit(),
        "cox": lambda: sm.PHReg(
            DATA.time, columns, DATA.event, DATA.begin, DATA.stratum, **by_row
        ).fit(),
    }[kind]()
    expected = our_search(kind, "a + b + c + d", DATA, direction="backward").fit()
    assert_same_results(step(fit).fit(), expected)


@pytest.mark.parametrize("kind", ["ols", "logit", "cox"])
def test_formulaic(kind):
    expected = our_search(kind, TERMS, GAPS, direction="backward").fit()
    with formulaic_engine():
        assert_same_results(step(their_fit(kind, TERMS, GAPS)).fit(), expected)


class PenalisedLogit(PenalizedMixin, sm.Logit):
    pass


def selected():
    return selective_ols.logit("yes ~ a + c", DATA).fit()


def emptied():
    fit = smf.ols("y ~ a", DATA).fit()
    fit.remove_data()
    return fit


EXOG = sm.add_constant(DATA[["a", "b"]])
PANEL = {"cov_type": "hac-panel", "cov_kwds": {"groups": np.arange(240) // 4, "maxlags": 1}}
SCALED = {"cov_type": "HC0", "cov_kwds": {"scaling_factor": 2}}


def conditional_fit_of_a_matched_variable():
    model = ConditionalLogit(DATA.yes, DATA[["a", "stratum"]], groups=DATA.group)
    # statsmodels returns a fit only if rounding makes its Hessian definite, which varies by CPU.
    hessian = model.hessian
    model.hessian = lambda params: hessian(params) - 1e-2 * np.eye(2)
    return model.fit()


REFUSED = [
    ("did not converge", lambda: their_fit("logit", TERMS, DATA, maxiter=1)),
    ("did not converge", lambda: their_fit("rates", TERMS, DATA, maxiter=1)),
    ("did not converge", lambda: their_fit("cox", TERMS, DATA, maxiter=1, method="bfgs")),
    ("did not converge", lambda: smf.quantreg("y ~ a", DATA).fit(max_iter=2)),
    ("did not converge", lambda: smf.rlm("n ~ a", DATA).fit(maxiter=2)),
    ("penalised", lambda: smf.ols("y ~ a", DATA).fit_regularized(alpha=0.1)),
    ("penalised", lambda: smf.ols("y ~ a", DATA).fit_regularized(alpha=0.1, refit=True)),
    ("penalised", lambda: smf.logit("yes ~ a", DATA).fit_regularized(alpha=0.1, disp=0)),
    ("penalised", lambda: PenalisedLogit(DATA.yes, EXOG).fit(disp=0)),
    ("penalised", lambda: GLMGam(DATA.y, EXOG, BSplines(DATA[["c"]], [4], [3]), 1.0).fit()),
    ("has constraints", lambda: smf.glm("y ~ a + b", DATA).fit_constrained("a = b")),
    ("already selected.*then", selected),
    ("already selected.*then", lambda: selected().naive),
    ("already selected.*then", lambda: step(smf.rlm("y ~ a", DATA).fit()).fit()),
    ("already selected.*then", lambda: step(smf.rlm("y ~ a", DATA).fit()).fit().naive),
    ("GLSAR.*from_estimates", lambda: sm.GLSAR(DATA.y, EXOG).fit()),
    ("fit\\(\\) first", lambda: smf.ols("y ~ a", DATA)),
    ("data removed", emptied),
    ("nb1", lambda: sm.NegativeBinomial(DATA.n, EXOG, "nb1").fit(disp=0)),
    ("hac-panel", lambda: their_fit("ols", "a", DATA, **PANEL)),
    ("scaling_factor", lambda: their_fit("logit", "a", DATA, **SCALED)),
    ("drop_cols", lambda: smf.ols("y ~ a + b", DATA, drop_cols=["b"]).fit()),
    ("drop_cols", lambda: smf.rlm("y ~ a + b", DATA, drop_cols=["b"]).fit()),
    ("singular", lambda: smf.gls("y ~ a + I(2 * a)", DATA).fit()),
    ("constant within groups", conditional_fit_of_a_matched_variable),
    ("With 2 groups", lambda: smf.gee("y ~ a + b", "stratum", DATA).fit()),
]


@pytest.mark.parametrize(("message", "make"), REFUSED)
def test_refusals(message, make):
    fit = make()
    with pytest.raises((TypeError, ValueError), match=message):
        step(fit)


def test_the_approximation_needs_a_converged_multinomial_fit():
    with pytest.raises(ValueError, match="did not converge"):
        step(smf.mnlogit("grade ~ a", DATA).fit(maxiter=1, disp=0), refit=False)


@pytest.mark.parametrize("name", ["step", "from_estimates"])
def test_docstrings(name):
    text = getattr(selective_ols, name).__doc__
    result = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(text, {}, name, "", 0))
    assert result.attempted and not result.failed
