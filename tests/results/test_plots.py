"""The plots show the numbers that the results give."""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import reference_data

from selective_ols import SelectiveComparison, SelectiveStepwise


@pytest.fixture
def ax():
    yield plt.subplots()[1]
    plt.close("all")


def test_intervals(res, ax):
    assert res.plot_intervals(0.1, ax=ax) is ax.figure
    assert [label.get_text() for label in ax.get_yticklabels()] == list(res.params.index)
    for lines, fit in zip(ax.collections, (res, res.naive), strict=True):
        expected = fit.conf_int(0.1).div(res.bse, axis=0).clip(*ax.get_xlim())
        assert_allclose(np.array(lines.get_segments())[:, :, 0], expected)


@pytest.mark.filterwarnings("error")
def test_intervals_fill_their_figure(res, ax):
    figure = res.plot_intervals()
    figure.canvas.draw()
    assert figure.axes[0].get_position().width > 0.6


def test_a_huge_interval_runs_off_the_axis(ax):
    res = SelectiveStepwise("lpsa ~ .", reference_data("prostate")).fit("path")
    res.plot_intervals(ax=ax)
    assert (res.conf_int()[0] / res.bse).min() < ax.get_xlim()[0] and np.ptp(ax.get_xlim()) < 50


def test_steps(res, data, ax):
    assert res.plot_steps(ax) is ax.figure
    assert_allclose(ax.lines[0].get_ydata()[1:], res.steps.criterion)
    chain = SelectiveComparison(["y ~ a", "y ~ ."], data).then(direction="backward", criterion="t")
    assert len(chain.fit().plot_steps().axes) == 2


@pytest.mark.parametrize("name", ["b", "f"])
@pytest.mark.parametrize(
    ("randomize", "fit"),
    [(None, {}), (None, {"sigma": "exact"}), (None, {"conditioning": "hybrid"}), (0.25, {})],
)
def test_truncation_shows_the_law_behind_the_pvalue(data, ax, name, randomize, fit):
    data["y"] += 0.2 * data.b - 0.3 * (data.f == "v")
    noise = {"randomize": randomize, "random_state": 0} if randomize else {}
    search = SelectiveStepwise("y ~ .", data, penalty=1, **noise)
    res = search.fit(**fit, use_t=False)
    assert res.plot_truncation(name, ax) is ax.figure
    (x, density), (estimate, _) = ax.lines[1].get_data(), ax.lines[2].get_xdata()
    above = (np.diff(x) * (density[1:] + density[:-1]) / 2)[x[1:] > estimate].sum()
    if name == "b":
        assert 2 * min(above, 1 - above) == pytest.approx(res.pvalues["b"], abs=0.01)
    elif not randomize:
        assert above == pytest.approx(res.term_tests().pvalue["f"], abs=0.01)
    assert ax.patches


def test_names_are_not_mathematics(data, ax):
    res = SelectiveStepwise("y ~ .", data.rename(columns={"a": r"$\oops$"})).fit()
    name = next(term for term in res.selected_terms if "oops" in term)
    for figure in (res.plot_intervals(), res.plot_steps(), res.plot_truncation(name)):
        figure.canvas.draw()
        assert figure.axes


def test_missing_matplotlib(res, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"\[plot\]"):
        res.plot_steps()
