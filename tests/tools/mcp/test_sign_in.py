"""OAuth, against a server and an authorization server that are built on the `mcp` package."""

import asyncio
import os
import subprocess

import httpx
import pytest

from claude_tui.config import settings
from claude_tui.config.paths import Paths
from tests.support import asking_mcp_server
from tests.support.app import running
from tests.support.cli import COMMAND, run_cli
from tests.support.replies import Failure, Reply, tool_use

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the stand-in browser is a shell command")
LOGIN_ADVICE = "claude-tui mcp login shop"


@pytest.fixture(scope="module")
def origin():
    with asking_mcp_server.listening() as origin:
        yield origin


@pytest.fixture
def shop(bench, api, origin, ring):
    """Configure the server, and a browser that approves at once. Return the file of the links it opened."""
    bench.configure(mcpServers={"shop": {"url": f"{origin}/mcp"}})
    opened = bench.home / "opened"
    source = f"import sys, urllib.request; open({str(opened)!r}, 'w'); urllib.request.urlopen(sys.argv[1])"
    bench.env(BROWSER=f"{bench.command(source)} %s", NO_PROXY="127.0.0.1,localhost")
    return opened


def status():
    return run_cli("mcp", "list", "--json").json[0]


def approve(link):
    """Return the address at which the browser ends up."""
    return httpx.get(link, trust_env=False).headers["location"]


def saved_bytes():
    return b"".join(path.read_bytes() for path in Paths.find().data.rglob("*") if path.is_file())


def test_sign_in_use_refresh_and_sign_out(bench, api, shop, origin, ring):
    assert status()["needs_sign_in"] and LOGIN_ADVICE in bench.ask("--tool", "shop").err
    assert not shop.exists()
    assert "You are signed in to shop" in run_cli("mcp", "login", "shop").err and shop.exists()
    assert list(ring.entries) == ["mcp-sign-in-key"]

    httpx.post(f"{origin}/forget/access", trust_env=False)
    api.script(Reply(tool_use("shop__token", {}), stop_reason="tool_use"))
    assert b"Bearer [secret]" in bench.sent("--tool", "shop").raw
    assert b"access-" not in saved_bytes() and b"refresh-" not in saved_bytes()

    assert run_cli("mcp", "logout", "shop").err == "You are signed out of shop.\n"
    assert status()["needs_sign_in"] and run_cli("mcp", "logout", "shop").status == 2


def test_a_sign_in_that_has_expired_or_lost_its_key_is_asked_for_again(shop, origin, ring):
    run_cli("mcp", "login", "shop")
    for kind in ("access", "refresh"):
        httpx.post(f"{origin}/forget/{kind}", trust_env=False)
    assert LOGIN_ADVICE in status()["error"]
    run_cli("mcp", "login", "shop")
    assert status()["state"] == "ready"
    ring.entries.clear()
    assert LOGIN_ADVICE in status()["error"]


def test_signing_out_works_without_the_keyring(shop):
    run_cli("mcp", "login", "shop")
    environment = os.environ | {"PYTHON_KEYRING_BACKEND": "keyring.backends.fail.Keyring"}
    done = subprocess.run([*COMMAND, "mcp", "logout", "shop"], capture_output=True, env=environment)
    assert b"did not confirm" in done.stderr and status()["needs_sign_in"]


def paste(change=lambda address: address, *flags):
    command = [*COMMAND, "mcp", "login", "shop", "--paste", *flags]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        link = next((line.strip() for line in process.stderr if line.startswith("http")), None)
        return process.communicate(change(approve(link)) if link else "")[1], process.returncode


def test_pasting_without_a_keyring_and_sharing_between_windows(bench, shop, origin):
    bench.env(PYTHON_KEYRING_BACKEND="keyring.backends.fail.Keyring")
    refused = subprocess.run([*COMMAND, "mcp", "login", "shop"], capture_output=True, text=True)
    assert refused.returncode == 2 and "--no-keyring" in refused.stderr
    assert "not the address" in paste(lambda address: "hello", "--no-keyring")[0]
    assert "failed" in paste(lambda address: address.replace("state=", "state=x"), "--no-keyring")[0]
    assert paste(lambda address: f" {address.removeprefix('http://')} \n", "--no-keyring")[1] == 0
    httpx.post(f"{origin}/forget/access", trust_env=False)
    windows = [subprocess.Popen([*COMMAND, "mcp", "list"], stdout=subprocess.PIPE) for _ in range(3)]
    assert [b"ready" in window.communicate()[0] for window in windows] == [True] * 3
    assert not shop.exists()


def test_a_registered_app(bench, shop, origin):
    bench.configure(
        mcpServers={"shop": {"url": f"{origin}/mcp", "client_id": "our-app", "callback_port": 53999}}
    )
    bench.env(PYTHON_KEYRING_BACKEND="keyring.backends.fail.Keyring")
    addresses = []
    assert paste(lambda address: addresses.append(address) or address, "--no-keyring")[1] == 0
    assert addresses[0].startswith("http://localhost:53999/callback?") and status()["state"] == "ready"


def test_a_server_that_the_platform_calls(bench, api, shop, monkeypatch):
    monkeypatch.setattr("claude_tui.tools.mcp.mcp_tool._is_plain_https", lambda entry: True)
    api.script(
        Failure(400, "invalid_request_error", "Authentication error while communicating with MCP server.")
    )
    assert LOGIN_ADVICE in bench.failed("--tool", "shop")
    assert 'called_by = "client"' in run_cli("mcp", "login", "shop").err
    assert b"access-" not in bench.sent("--tool", "shop").raw and "mcp_servers" not in api.calls[-1].body
    bench.configure(mcpServers={"shop": bench.settings["mcpServers"]["shop"] | {"called_by": "platform"}})
    assert bench.sent("--tool", "shop").body["mcp_servers"][0]["authorization_token"].startswith("access-")


@pytest.mark.anyio
@pytest.mark.parametrize("has_browser", [True, False])
async def test_signing_in_from_the_tools_panel(bench, shop, has_browser):
    if not has_browser:
        bench.env(BROWSER=None, SSH_CONNECTION="1")
    async with running() as ui:
        await ui.enter("/mcp")
        await ui.sees("MCP server; starts when")
        await ui.press("space")
        await ui.sees("needs sign-in")
        await ui.press("tab", "enter")
        if not has_browser:
            await ui.sees("Paste that page's")
            link = ui.app.screen._intro.split("\n")[2]
            await ui.paste(await asyncio.to_thread(approve, link))
            await ui.press("enter")
        await ui.sees("ready · 4 tools")
    assert shop.exists() == has_browser


def test_an_imported_entry_keeps_its_registered_app(bench):
    entry = {"url": "https://shop.example/mcp", "oauth": {"clientId": "our-app", "callbackPort": 8080}}
    assert (
        LOGIN_ADVICE
        in run_cli("mcp", "import", bench.write("a.json", {"mcpServers": {"shop": entry}}), "--yes").err
    )
    saved = settings.load(Paths.find().settings).mcp_servers["shop"]
    assert (saved.client_id, saved.callback_port) == ("our-app", 8080)
