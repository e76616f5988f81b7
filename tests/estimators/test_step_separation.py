"""Estimates that cannot be searched: infinite ones, and those whose imputations are lost."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from fitted_samples import binomial, table
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.imputation import mice
from statsmodels.miscmodels.ordinal_model import OrderedModel

from selective_ols import step
from selective_ols.user_fits import checks

pytestmark = pytest.mark.filterwarnings("ignore")
DATA = table()
BFGS = {"method": "bfgs", "maxiter": 200, "disp": 0}


def imputed(data):
    data = data[["yes", "a", "z"]].assign(a=data.a.mask(data.c > 1))
    family = {"family": binomial()}
    return mice.MICE("yes ~ a + z", sm.GLM, mice.MICEData(data), n_skip=0, init_kwds=family)


# The rows with the outcome that z is to predict, and the fit.
FITS = {
    "binary": (
        DATA.yes == 1,
        lambda d: smf.gee("yes ~ a + z", "group", d, family=binomial()).fit(),
    ),
    "counts": (
        DATA.n == 0,
        lambda d: smf.gee("n ~ a + z", "group", d, family=sm.families.Poisson()).fit(),
    ),
    "ordered": (DATA.grade == 2, lambda d: OrderedModel(d.grade, d[["a", "z"]]).fit(**BFGS)),
    "multinomial": (DATA.grade != 1, lambda d: smf.mnlogit("grade ~ a + z", d).fit(**BFGS)),
    "conditional": (
        DATA.yes == 1,
        lambda d: ConditionalLogit(d.yes, d[["a", "z"]], groups=d.group).fit(),
    ),
    "imputed": (DATA.yes == 1, lambda d: imputed(d).fit(0, 2)),
}


@pytest.mark.parametrize("kind", FITS)
def test_separation_is_refused_and_one_exception_ends_it(kind, monkeypatch):
    has_outcome, fit = FITS[kind]
    data = DATA.assign(z=(has_outcome & (DATA.b > 0.5)).astype(float))
    with pytest.raises(ValueError, match="did not converge, because of separation: z can"):
        step(fit(data), refit=False)
    data.loc[data.index[~has_outcome][0], "z"] = 1.0
    finite = fit(data)
    with monkeypatch.context() as patch:
        patch.setattr(checks, "_separating", None)  # The quick check is enough.
        assert "z" in step(finite, refit=False).fit().selected_terms
    monkeypatch.setattr(checks, "_ITERATIONS", 0)  # And the slow one agrees.
    step(finite, refit=False)


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_separation_by_a_combination_in_any_units(unit):
    data = DATA.assign(yes=(DATA.a > DATA.b).astype(int), a=DATA.a * unit)
    with pytest.raises(ValueError, match="separation: a(,| and) b"):
        checks.check_not_separated(smf.logit("yes ~ a + b", data), "The fit")


def test_a_large_multinomial_model_is_checked_sparsely(monkeypatch):
    monkeypatch.setattr(checks, "_DENSE_CELLS", 0)
    has_outcome, fit = FITS["multinomial"]
    with pytest.raises(ValueError, match="separation: z can"):
        step(fit(DATA.assign(z=(has_outcome & (DATA.b > 0.5)).astype(float))), refit=False)
    assert "a" in step(fit(DATA.assign(z=DATA.b)), refit=False).fit().selected_terms


def test_a_pooled_fit_is_not_given_the_imputations_of_a_later_one():
    model = imputed(DATA.assign(z=DATA.b))
    first, latest = model.fit(0, 2), model.fit(0, 3)
    with pytest.raises(ValueError, match="imputations of this fit are lost"):
        step(first)
    assert np.isfinite(step(latest).fit().df_resid)
