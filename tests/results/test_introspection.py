"""Python's tools can see the public classes and functions, and all results forward alike."""

import inspect
import pickle

import pytest
from numpy.testing import assert_allclose

import selective_ols as so

PUBLIC = [name for name in so.__all__ if name != "datasets"]


@pytest.mark.parametrize("name", PUBLIC)
def test_the_source_can_be_shown(name):
    assert f" {name}" in inspect.getsource(getattr(so, name))


@pytest.mark.parametrize(
    "function",
    [so.ols, so.wls, so.logit, so.probit, so.poisson, so.negativebinomial, so.glm, so.phreg],
)
def test_every_option_is_in_the_signature(function):
    parameters = inspect.signature(function).parameters
    options = inspect.signature(so.SelectiveStepwise).parameters
    linear_only = set() if function in (so.ols, so.wls) else {"scale", "weights", "hasconst"}
    for name in options.keys() - linear_only:
        assert parameters[name].default == options[name].default
    assert all(parameter.kind != parameter.VAR_KEYWORD for parameter in parameters.values())


@pytest.fixture
def results(data, res):
    data = data.assign(yes=(data.y > data.y.median()) * 1, time=data.y.abs())
    return res, so.logit("yes ~ a + b", data).fit(), so.phreg("time ~ a + b", data, keep="a").fit()


def test_forwarded_methods_keep_their_signature_and_docstring(results):
    linear, logistic, cox = results
    for res, names in (
        (linear, ["cov_params", "get_influence", "outlier_test", "compare_f_test"]),
        (logistic, ["cov_params", "predict", "get_margeff", "pred_table", "get_prediction"]),
        (cox, ["predict", "get_distribution"]),
    ):
        for name in names:
            ours, theirs = (
                getattr(res, name),
                getattr(getattr(res.naive, "_results", res.naive), name),
            )
            assert inspect.signature(ours) == inspect.signature(theirs)
            assert ours.__doc__ == theirs.__doc__


def test_all_results_lose_their_rows_alike(results):
    for res, by_row in zip(
        results, ["fittedvalues", "fittedvalues", "martingale_residuals"], strict=True
    ):
        res.remove_data()
        assert getattr(res, by_row) is None
    for res in results[:2]:
        with pytest.raises(ValueError, match="remove_data"):
            res.get_influence()


def test_the_method_reaches_statsmodels(data):
    search = so.ols("y ~ a + b + f", data)
    res = search.fit(method="qr")
    assert hasattr(res.model, "effects") and not hasattr(search.fit().model, "effects")
    assert_allclose(res.conf_int(), search.fit().conf_int())
    assert str(res.summary().tables[1]) == str(search.fit().summary().tables[1])


class Mine(so.SelectiveStepwise):
    pass


def test_a_subclass_survives_pickling(data):
    assert type(pickle.loads(pickle.dumps(Mine("y ~ a", data)))) is Mine
