"""The stored reference values."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import REFERENCE, reference_data

from selective_ols import SelectiveStepwise, datasets

CASES = json.loads((REFERENCE / "cases.json").read_text())


def assert_same_region(found, expected, centre, sd):
    expected = np.array(
        [[-np.inf if a is None else a, np.inf if b is None else b] for a, b in expected]
    )
    found, expected = (np.clip((r - centre) / sd, -50, 50) for r in (found, expected))
    found, expected = (r[r[:, 0] < r[:, 1]] for r in (found, expected))
    assert_allclose(found, expected, atol=1e-5)


@pytest.mark.filterwarnings("ignore:.*aliased")
@pytest.mark.parametrize("conditioning", ["path", "model"])
@pytest.mark.parametrize(
    "case", CASES, ids=lambda c: f"{c['data']}-{c['direction']}-{c['criterion']}"
)
def test_reference_case(case, conditioning):
    search = SelectiveStepwise(
        case["formula"],
        reference_data(case["data"]),
        direction=case["direction"],
        criterion=case["criterion"],
    )
    res = search.fit(conditioning, sigma="selected")
    assert list(res.steps.action + " " + res.steps.term) == case["steps"]
    assert res.selected_terms == case["selected_terms"]
    assert res.nobs == case["nobs"]
    assert_allclose(
        [res.sigma, search.fit().sigma], [case["sigma_selected"], case["sigma_full"]], 1e-7
    )
    for name, expected in case[conditioning].get("coefficients", {}).items():
        estimate, sd = expected["estimate"], expected["sd"]
        assert_allclose([res.params[name], res.bse[name]], [estimate, sd], 1e-7)
        assert_allclose(res.pvalues[name], expected["pvalue"], 1e-5)
        ends = np.array(expected["conf_int"])
        assert (
            abs(res.conf_int().loc[name] - ends) <= 1e-4 * np.maximum(abs(ends - estimate), sd)
        ).all()
        assert_same_region(res.truncation(name), expected["region"], estimate, sd)
    for name, expected in case[conditioning]["terms"].items():
        row = res.term_tests().loc[name]
        assert row["df"] == expected["df"]
        assert_allclose(
            row[["statistic", "pvalue"]], [expected["statistic"], expected["pvalue"]], 1e-5
        )
        assert_same_region(res.truncation(name), expected["region"], expected["statistic"], 1)


def test_all_cases_are_there():
    assert len(CASES) == 15


def test_datasets():
    prostate = datasets.load_prostate()
    assert prostate.shape == (97, 10) and prostate.train.sum() == 67
    assert prostate.lweight[31] == 3.804438 and not prostate.train[31]
    assert datasets.load_cpus().shape == (209, 8)
