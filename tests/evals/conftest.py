import pytest

from claude_tui.evals import demo
from claude_tui.evals.batches import collect_results
from tests.support.sums import SUMS, answer


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.setattr(collect_results, "FIRST_LOOK_SECONDS", 0.01)
    monkeypatch.setattr(demo, "SECONDS_FOR_A_REPLY", 0)


@pytest.fixture
def sums(bench, api):
    """The server, with sums.csv to ask it."""
    bench.write("sums.csv", SUMS)
    api.unscripted = answer
    return api
