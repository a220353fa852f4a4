import os
import signal
import socket
import textwrap
from contextlib import closing

import pytest
from hypothesis import HealthCheck, settings

from claude_tui import drawing_fallback
from claude_tui.config.paths import Paths
from claude_tui.store import Store
from tests.support.server import API_KEY, Server

pytest_plugins = ["tests.support.fixtures"]

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# A shell starts background jobs with Ctrl+C ignored, and the programs under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

KEPT_VARIABLES = ("PATH", "SYSTEMROOT", "PYTEST", "TEXTUAL_SNAPSHOT")


@pytest.fixture(scope="session")
def dead_end():
    """The URL of a port that is ours and refuses every connection."""
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{reserved.getsockname()[1]}"


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch, dead_end):
    """An empty home and working folder, with no credentials, keyring or metadata service in reach."""
    for name in list(os.environ):
        if not name.startswith(KEPT_VARIABLES):
            monkeypatch.delenv(name)
    folder = tmp_path / "home"
    folder.mkdir()
    sealed = {
        "HOME": str(folder),
        "USERPROFILE": str(folder),
        "CLAUDE_TUI_HOME": str(folder / "claude-tui"),
        "CLAUDE_TUI_MANAGED_DIR": str(tmp_path / "managed"),
        "LANG": "C.UTF-8",
        "TZ": "UTC",
        "TERM": "xterm-256color",
        "COLORTERM": "truecolor",
        "AWS_EC2_METADATA_DISABLED": "true",
        "NO_GCE_CHECK": "true",
        "AZURE_TOKEN_CREDENTIALS": "EnvironmentCredential",
        "PYTHON_KEYRING_BACKEND": "keyring.backends.fail.Keyring",
        # Nothing listens there, so a request for any other host fails without leaving the machine.
        "HTTPS_PROXY": dead_end,
        "HTTP_PROXY": dead_end,
        "NO_PROXY": "127.0.0.1",
    }
    for name, value in sealed.items():
        monkeypatch.setenv(name, value)
    monkeypatch.chdir(folder)
    return folder


@pytest.fixture(autouse=True)
def drawing_errors(home, monkeypatch):
    """Fail the test if a bug made a block fall back to its source. A test that expects that clears this."""
    monkeypatch.setattr(drawing_fallback, "_logged", reports := set())
    yield reports
    assert not reports, "\n".join(reports)
    log = home / "claude-tui/debug.log"  # A program in another process reports there.
    assert not log.is_file() or drawing_fallback.LOG_HEADING not in log.read_text(errors="replace"), (
        log.read_text()
    )


@pytest.fixture
def store(home):
    opened = Store(Paths.find().database)
    yield opened
    opened.close()


@pytest.fixture
def server():
    with Server() as started:
        yield started


@pytest.fixture
def api(server, monkeypatch):
    """The server, with the environment set up to use it as the Claude API."""
    monkeypatch.setenv("ANTHROPIC_BASE_URL", server.url)
    monkeypatch.setenv("ANTHROPIC_API_KEY", API_KEY)
    return server


@pytest.fixture
def write_settings(home):
    def write(text):
        path = Paths.find().settings
        path.parent.mkdir(exist_ok=True)
        path.write_text(textwrap.dedent(text), encoding="utf-8")
        return path

    return write


@pytest.fixture
def agents(bench, api, monkeypatch):
    """The server with Managed Agents: one called analyst, and one environment."""
    from tests.support.agents import Agents

    for pauses in ("event_stream.PAUSES", "send_to_agent.PAUSES"):
        monkeypatch.setattr(f"claude_tui.agents.{pauses}", (0.01,) * 4)
    monkeypatch.setattr("claude_tui.agents.api.agent_sessions.PAUSES_BEFORE_DELETING", (0.05,) * 200)
    with closing(Agents(api)) as made:
        made.add_agent("analyst")
        made.add_environment("sandbox")
        yield made
