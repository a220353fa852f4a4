import pytest

from claude_tui.demo import demo_backend as demo
from claude_tui.ui import clipboard


@pytest.fixture
def anyio_backend():
    return "asyncio"


@pytest.fixture(autouse=True)
def quick_demo_and_no_system_clipboard(monkeypatch):
    monkeypatch.setattr(demo, "SECONDS_PER_EVENT", 0)
    monkeypatch.setenv("SSH_TTY", "/dev/pts/0")
    assert not clipboard._native_tools()
