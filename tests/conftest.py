import gc
import os

# Small matrices gain nothing from threads, which would fight the test workers for cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest
import statsmodels.formula.api as smf
from hypothesis import settings
from samples import mixed, reference_data

from selective_ols import SelectiveStepwise, progress

pytest.register_assert_rewrite("searches")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


def pytest_collection_finish():
    # The garbage collector would otherwise scan every imported library, again and again.
    gc.freeze()


@pytest.fixture(autouse=True)
def no_clock(request, monkeypatch):
    """A busy machine must not make a test warn that its work is long."""
    if request.path.name != "test_progress.py":
        monkeypatch.setattr(progress, "LONG_SECONDS", float("inf"))


@pytest.fixture
def data():
    frame = mixed(1, 90)
    return frame.assign(y=frame.y + (1 + frame.a) * (frame.g == "m") + 0.6 * (frame.f == "v"))


@pytest.fixture
def res(data):
    """A selection with a factor, an interaction and terms left out."""
    return SelectiveStepwise("y ~ a * g + b + c + d + f", data).fit()


@pytest.fixture
def plain(res, data):
    return smf.ols(res.selected_formula, data).fit()


@pytest.fixture
def prostate():
    return reference_data("prostate_train")
