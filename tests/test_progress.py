import io
import sys

import pytest

from selective_ols import SelectiveStepwise, progress, simulate


class Terminal(io.StringIO):
    def isatty(self):
        return True


def shown(monkeypatch, stream, work, quiet=0.0):
    monkeypatch.setattr(progress, "QUIET_SECONDS", quiet)
    monkeypatch.setattr(progress, "_REFRESH_SECONDS", 0.0)
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    work()
    return stream.getvalue()


@pytest.mark.parametrize("tqdm", [True, False])
def test_slow_work_shows_on_a_terminal(data, monkeypatch, tqdm):
    if not tqdm:
        monkeypatch.setitem(sys.modules, "tqdm", None)
    search = SelectiveStepwise("y ~ .", data)
    text = shown(monkeypatch, Terminal(), lambda: search.fit().summary())
    assert "searching" in text and "following other routes" in text
    assert "2 of 3" in shown(
        monkeypatch, Terminal(), lambda: simulate(search, mean=0, sigma=1, reps=3)
    )


def test_otherwise_nothing_shows(data, monkeypatch):
    search = SelectiveStepwise("y ~ .", data)
    assert not shown(monkeypatch, io.StringIO(), lambda: search.fit().summary())
    assert not shown(monkeypatch, Terminal(), lambda: search.fit().summary(), quiet=1e9)
    assert not shown(monkeypatch, Terminal(), lambda: search.fit(progress=False).summary())
    silent = lambda: SelectiveStepwise("y ~ .", data, progress=False).fit().summary()  # noqa: E731
    assert not shown(monkeypatch, Terminal(), silent)


def test_an_interrupt_passes_through_and_spoils_nothing(res, data, monkeypatch):
    def interrupt(*args):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("selective_ols.inference.regions.tick", interrupt)
        res.summary()
    assert res.pvalues.equals(SelectiveStepwise("y ~ a * g + b + c + d + f", data).fit().pvalues)
