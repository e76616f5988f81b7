"""What the methods of results return is saved as plain data, and opens whole."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from returned_objects import (
    REFERENCE,
    all_objects,
    assert_as_recorded,
    fixture_bytes,
    frame,
    names_in,
    open_fixture,
    read_all,
    recorded,
    returned_by,
)

from selective_ols import SelectiveStepwise


@pytest.fixture(scope="module")
def fresh():
    return all_objects()


def test_object_version_1_opens():
    assert_as_recorded(read_all(open_fixture("returned_v1")), recorded("returned_v1"))


def test_round_trip(fresh):
    assert_as_recorded(read_all(pickle.loads(pickle.dumps(fresh))), read_all(fresh))


def test_a_pickle_names_only_stable_classes(fresh):
    kinds = "t_test", "used t_test", "f_test", "wald_test", "prediction"
    kinds += "explanation", "constraint", "constraints"
    objects = [found[kind] for _, found in fresh.values() for kind in kinds if kind in found]
    names = names_in(pickle.dumps(objects))
    assert {name for module, name in names if not module.startswith(("numpy", "builtins"))} == {
        "Constraint",
        "Constraints",
        "Explanation",
        "SelectiveContrast",
        "SelectivePrediction",
    }


def test_constraints_with_factors_and_transforms_can_be_saved(data):
    res = SelectiveStepwise("y ~ bs(a, df=4) + np.tanh(b) + C(f, Sum) + g * d", data).fit()
    for loaded in (pickle.loads(pickle.dumps(res.constraints)), copy.deepcopy(res.constraints)):
        assert list(loaded) == list(res.constraints)
        assert_allclose(loaded[3].matrix(), res.constraints[3].matrix(), atol=1e-12)


def test_constraints_saved_together_hold_their_rows_once():
    res = SelectiveStepwise("y ~ a + b + c + f", frame(2000)).fit()
    saved = pickle.dumps(list(res.constraints))
    assert len(saved) < 1.1 * len(pickle.dumps(res.constraints[0]))
    loaded = pickle.loads(saved)
    assert len(loaded) > 5 and len({id(constraint._fits) for constraint in loaded}) == 1


def test_a_prediction_keeps_its_row_labels(res, data):
    new = data.head(2).set_axis(pd.MultiIndex.from_tuples([("p", 1), ("q", 2)], names=["i", "j"]))
    loaded = pickle.loads(pickle.dumps(res.get_prediction(new)))
    pd.testing.assert_index_equal(loaded.row_labels, new.index)


def test_a_newer_version_is_refused(res):
    for saved in returned_by(res).values():
        with pytest.raises(ValueError, match="object version 99.*Upgrade"):
            saved.__setstate__({**saved.__getstate__(), "object_version": 99})


def test_a_search_that_ends_elsewhere_is_refused(res):
    test = res.t_test(np.ones(len(res.params)))
    state = test.__getstate__()
    state["tests"]["selected"] = ~state["tests"]["selected"]
    with pytest.raises(ValueError, match="selects another model"):
        test.__setstate__(state)


def test_object_version_2_opens():
    record = recorded("returned_v2")
    saved = pickle.loads(fixture_bytes("returned_v2.pickle"))
    y = saved["y"]
    assert_allclose(saved["test"].conf_int(0.2)[0], record["interval"], 1e-7)
    slack = [y @ each.matrix() @ y + each.offset for each in saved["constraints"]]
    assert_allclose(slack, record["slack"], 1e-7)


def test_object_version_3_opens():
    record = recorded("returned_v3")
    saved = pickle.loads((REFERENCE / "returned_v3.pickle").read_bytes())
    assert_allclose(saved["test"].conf_int(0.2)[0], record["interval"], 1e-7)
    for each, slack in zip([*saved["constraints"], saved["one"]], record["slack"], strict=True):
        y = saved["y"] - each.centre
        assert_allclose(y @ each.matrix() @ y + each.offset, slack, 1e-7)


def test_object_version_4_opens():
    record = recorded("returned_v4")
    test = pickle.loads(fixture_bytes("returned_v4.pickle"))["test"]
    assert_allclose(test.conf_int(0.2), record["intervals"], 1e-7)
    assert_allclose(test.df_denom, record["df"], 1e-7)


def test_object_version_5_opens():
    record, objects = recorded("returned_v5"), pickle.loads(fixture_bytes("returned_v5.pickle"))
    assert_allclose(objects["test"].conf_int(0.2), record["intervals"], 1e-7)
    assert [c.holds(record["response"]) for c in objects["constraints"]] == record["holds"]
    assert objects["constraint"].holds(record["response"]) == record["one holds"]


@pytest.mark.parametrize("fixture", ["returned_v6", "returned_v7"])
def test_later_object_versions_open(fixture):
    record = recorded(fixture)
    for name, test in pickle.loads(fixture_bytes(f"{fixture}.pickle")).items():
        assert_allclose(test.conf_int(0.2), record[name], 1e-7)


@pytest.mark.parametrize("fixture", ["returned_v8", "returned_v9"])
def test_a_validation_opens(fixture):
    record = recorded(fixture)
    for name, found in pickle.loads(fixture_bytes(f"{fixture}.pickle")).items():
        assert found.performance.to_dict() == record[name]["performance"]
        assert found.inclusion.to_dict() == record[name]["inclusion"]
        assert "random_state=0" in str(found.summary())
