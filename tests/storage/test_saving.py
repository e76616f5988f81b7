"""Saved results open whole, in every format version."""

import copy
import io
import json
import pickle
import pickletools
import subprocess
import sys

import kinds
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import REFERENCE
from storage.returned_objects import fixture_bytes

from selective_ols import SelectiveComparison, SelectiveResults, SelectiveStepwise, datasets, probit

FORMULA = "y ~ bs(a, df=4) + np.tanh(b) + center(c) + C(f, Sum) + g * d"


def timeless(summary):
    return [line for line in str(summary).splitlines() if not line.startswith(("Date:", "Time:"))]


def outputs(res, new):
    contrast = res.t_test(np.ones(len(res.params)))
    return {
        "pvalues": res.pvalues.tolist(),
        "conf_int": res.conf_int(0.1).to_numpy().tolist(),
        "term_tests": res.term_tests().to_numpy().tolist(),
        "predict": res.predict(new).tolist(),
        "mean_ci": res.get_prediction(new).conf_int().tolist(),
        "contrast": [float(contrast.pvalue), *contrast.conf_int()[0]],
        "statistics": [res.aic, res.rsquared_adj, res.f_pvalue, res.condition_number, *res.bse],
        "steps": res.steps.criterion.tolist(),
    }


def assert_same(found, expected):
    for key, value in expected.items():
        assert_allclose(found[key], value, 1e-7, err_msg=key)


@pytest.mark.parametrize("remove_data", [False, True])
@pytest.mark.parametrize(
    ("search", "fit"),
    [
        ({}, {"conditioning": "path"}),
        ({"weights": np.linspace(1, 2, 90)}, {"conditioning": "hybrid", "beta": 0.01}),
        ({"direction": "exhaustive"}, {"sigma": "exact"}),
        ({"randomize": 0.25, "random_state": 1}, {"sigma": 1.0}),
    ],
)
def test_round_trip(data, search, fit, remove_data):
    res = (
        SelectiveStepwise(FORMULA, data, **search)
        .then(direction="both", keep="center(c)")
        .fit(**fit)
    )
    expected, text, file = (
        outputs(res, data.head(3)),
        timeless(res.summary(naive=True)),
        io.BytesIO(),
    )
    res.save(file, remove_data=remove_data)
    file.seek(0)
    for again in (SelectiveResults.load(file), res, copy.deepcopy(res)):
        assert_same(outputs(again, data.head(3)), expected)
        assert timeless(again.summary(naive=True)) == text
        assert "Selective" in str(again.summary2())
        assert (again.model.exog is None) == (again.resid is None) == remove_data
        if remove_data:
            with pytest.raises(ValueError, match="remove_data"):
                again.constraints[0].holds(data.y)
        else:
            assert again.constraints[0].holds(again.search_response)


def test_removing_data_shrinks_the_file_and_spares_the_estimator(data):
    search = SelectiveStepwise(FORMULA, pd.concat([data] * 100, ignore_index=True))
    res = search.fit()
    size = len(pickle.dumps(res))
    res.remove_data()
    assert len(pickle.dumps(res)) < size / 20
    assert_allclose(pickle.loads(pickle.dumps(search)).fit().params, res.params)


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020", periods=90, tz="UTC", name="when"),
        pd.MultiIndex.from_product([[*"abc"], range(30)], names=["i", "j"]),
        pd.Index([f"r{i}" for i in range(90)]),
    ],
)
def test_row_labels_survive(data, index):
    res = SelectiveComparison(["y ~ a", "y ~ b"], data.set_axis(index)).fit()
    loaded = pickle.loads(pickle.dumps(res)).resid.index
    assert list(loaded) == list(index) and loaded.names == index.names


def test_new_process(data, tmp_path):
    power = 2  # noqa: F841

    def squash(x):
        return np.tanh(x)

    res = SelectiveStepwise(f"{FORMULA} + squash(a**power)", data, keep="squash(a**power)").fit()
    res.save(tmp_path / "res.pickle")
    data.head(3).to_pickle(tmp_path / "new.pickle")
    program = (
        "import json, sys, pandas as pd; sys.path[:0] = sys.argv[1:];"
        "import storage.test_saving as t;"
        "res = pd.read_pickle('res.pickle');"
        "new = pd.read_pickle('new.pickle');"
        "print(json.dumps([t.outputs(res, new), t.timeless(res.summary())]))"
    )
    command = [sys.executable, "-c", program, str(REFERENCE.parent), str(REFERENCE.parents[1])]
    found, text = json.loads(subprocess.check_output(command, cwd=tmp_path))
    assert_same(found, outputs(res, data.head(3)))
    assert text == timeless(res.summary())


def test_a_function_that_cannot_be_saved_blocks_only_predictions(data, monkeypatch):
    monkeypatch.setitem(sys.modules, "cloudpickle", None)
    res = SelectiveStepwise("y ~ bend(a) + b", data, eval_env={"bend": lambda x: np.tanh(x)}).fit()
    loaded = pickle.loads(pickle.dumps(res))
    assert timeless(loaded.summary()) == timeless(res.summary())
    with pytest.raises(ValueError, match="Define or import bend"):
        loaded.predict(data)
    monkeypatch.setattr(sys.modules["__main__"], "bend", np.tanh, raising=False)
    assert_allclose(loaded.predict(data), res.fittedvalues)


def test_state_names_no_private_class(data):
    saved = pickle.dumps(SelectiveStepwise(FORMULA, data).fit())
    strings = {
        argument for _, argument, _ in pickletools.genops(saved) if isinstance(argument, str)
    }
    assert {s for s in strings if s.startswith(("selective_ols", "pandas", "statsmodels"))} == {
        "selective_ols"
    }


def test_a_newer_format_is_refused(res):
    with pytest.raises(ValueError, match="format version 99.*Upgrade"):
        res.__setstate__({**res.__getstate__(), "format_version": 99})


@pytest.mark.parametrize("name", ["saved_v1", "saved_v1_no_data"])
def test_version_1_opens(name):
    record = json.loads((REFERENCE / "saved_v1.json").read_text())
    res = SelectiveResults.load(REFERENCE / f"{name}.pickle")
    assert_same(outputs(res, pd.DataFrame(record["new"])), record["outputs"])
    assert res.selected_formula == record["selected_formula"]
    assert "rows dropped" in str(res.summary())
    assert_same(outputs(copy.deepcopy(res), pd.DataFrame(record["new"])), record["outputs"])


def figures(res):
    """What any kind of result gives."""
    values = res.params, res.bse, res.pvalues, res.conf_int(), res.term_tests(), res.aic
    more = res.full_model_inference(), res.t_test(1.0 * (res.params.index != "alpha")).conf_int()
    return np.concatenate([np.ravel(value) for value in values + more]).tolist()


@pytest.mark.parametrize("fixture", [f"saved_v{version}" for version in (5, 7, 8, 9, 10, 11, 12)])
def test_results_and_their_estimators_open(fixture):
    record = json.loads((REFERENCE / f"{fixture}.json").read_text())
    saved = pickle.loads((REFERENCE / f"{fixture}.pickle").read_bytes())
    assert saved.keys() == record.keys()
    for name, res in saved.items():
        res = res.fit() if name.endswith("estimator") else res
        assert_allclose(figures_without_rows(res), record[name], 1e-7, err_msg=name)
        assert "Selective" in str(res.summary())


def test_version_10_keeps_what_needed_the_rows():
    res = pickle.loads(fixture_bytes("saved_v10.pickle"))["risk ratios without rows"]
    assert "risk ratios" in str(res.summary(exponentiate=True, target="full"))


@pytest.mark.parametrize("kind", ["ordinal", "multinomial", "mixed", "GEE"])
def test_version_11_keeps_the_likelihood_and_predicts(kind):
    res = pickle.loads(fixture_bytes("saved_v11.pickle"))[kind]
    refit = kinds.their_fit(kind, res.selected_formula.partition("~")[2])
    assert_allclose(res.llf, refit.llf, 1e-6)
    assert_allclose(res.predict(kinds.DATA), refit.predict(kinds.DATA), atol=1e-4)


def test_version_12_keeps_its_notes():
    saved = pickle.loads(fixture_bytes("saved_v12.pickle"))
    assert "much of the kept dose" in " ".join(str(saved["clustered"].summary()).split())
    with pytest.warns(UserWarning, match="full model has fewer than 5 events"):
        saved["few events"].to_frame(target="full")


def figures_without_rows(res):
    values = res.params, res.bse, res.pvalues, res.conf_int(), res.term_tests()
    return np.concatenate([np.ravel(value) for value in values]).tolist()


@pytest.mark.parametrize(
    "fixture", ["saved_v1_methods", "saved_v2", "saved_v3", "saved_v4", "saved_v6"]
)
def test_every_kind_of_saved_result_opens(fixture):
    record = json.loads((REFERENCE / f"{fixture}.json").read_text())
    saved = pickle.loads(fixture_bytes(f"{fixture}.pickle"))
    assert saved.keys() == record.keys()
    for name, res in saved.items():
        # An estimator is fitted anew, and so is asked for the values that version 1 gave.
        res = res.fit(use_t=False) if name == "estimator" else res
        assert_allclose(figures(res), record[name], 1e-7, err_msg=name)
        assert "Selective" in str(res.summary())


def test_a_probit_link_is_saved_by_its_name():
    res = probit("low ~ age + lwt", datasets.load_birthwt()).fit()
    saved = pickle.dumps(res)
    assert b"scipy" not in saved
    assert_allclose(pickle.loads(saved).predict(), res.predict())
