"""Fixtures for tests that sign in to a platform."""

from types import SimpleNamespace

import keyring
import pytest

from claude_tui import text
from claude_tui.wire import error_responses
from tests.support.bench import Bench
from tests.support.keyrings import MemoryKeyring
from tests.support.server import Server
from tests.support.tls import private_ca


@pytest.fixture(scope="session")
def authority(tmp_path_factory):
    path, context = private_ca(tmp_path_factory.mktemp("ca"))
    return SimpleNamespace(path=path, context=context)


@pytest.fixture(scope="session")
def system_store(tmp_path_factory):
    """One unrelated CA in place of the machine's own, which are slow to load."""
    return private_ca(tmp_path_factory.mktemp("system"))[0]


@pytest.fixture
def secure(server, authority):
    """A second server, behind the private CA, that shares its keys with the first."""
    with Server(authority.context) as started:
        started.keys = server.keys
        yield started


@pytest.fixture
def bench(server, home, monkeypatch, request, system_store, delays):
    """The server is also the proxy and forwards nothing, so a request for another host fails the test."""
    monkeypatch.setattr(text, "_secrets", set())
    made = Bench(server, home, monkeypatch, request.getfixturevalue)
    made.env(HTTPS_PROXY=server.url, HTTP_PROXY=server.url, SSL_CERT_FILE=system_store)
    yield made
    assert server.proxied == []


@pytest.fixture
def delays(monkeypatch):
    """The waits that retries asked for. None is sat out."""
    asked, real = [], error_responses.retry_delay
    monkeypatch.setattr(error_responses, "retry_delay", lambda *given: asked.append(real(*given)) or 0)
    return asked


@pytest.fixture
def ring(monkeypatch):
    backend = MemoryKeyring()
    monkeypatch.setattr(keyring, "get_keyring", lambda: backend)
    return backend
