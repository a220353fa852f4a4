"""Servers as people have them: over HTTP, with variables, and in other clients' files."""

import json
import sys
import tomllib
from urllib.parse import urlsplit

import pytest

from claude_tui.config.paths import Paths
from claude_tui.tools.mcp.convert import Schema, convert_tool_result
from tests.support import mcp_server
from tests.support.cli import COMMAND, run_cli
from tests.support.mcp_server import TOKEN
from tests.support.pseudo_terminal import PseudoTerminal
from tests.tools.test_secrets import calling, results

GITHUB = "ghp_" + "a1" * 18


@pytest.fixture(scope="module")
def url():
    with mcp_server.listening() as address:
        yield address


def saved():
    return tomllib.loads(Paths.find().settings.read_text("utf-8"))["mcpServers"]


@pytest.mark.parametrize("platform", ["anthropic", "bedrock", "vertex"])
def test_a_server_over_http_works_on_every_platform(bench, url, platform):
    bench.connect(platform)
    bench.env(TEAM_TOKEN=TOKEN)
    headers = {"Authorization": "Bearer ${TEAM_TOKEN}", "X-Team": "${TEAM:-blue}"}
    bench.configure(mcpServers={"web": {"type": "http", "url": url, "headers": headers}})
    argument = next(iter(Schema.from_mcp(mcp_server.SCHEMAS["query"]).renamed))
    bench.server.script(
        calling(("web__whoami", {}), ("web__query", {argument: "a > 1"}), ("web__screenshot", {}))
    )
    assert "mcp_servers" not in bench.sent("--tool", "web").body
    who, rows, failure = results(bench.server)
    assert (
        "Bearer [secret]" in who and "blue" in who and "rows where a > 1" in rows and "image/png" in failure
    )
    bench.sent("--continue")
    assert not bench.server.refusals


def test_a_bare_https_url_is_the_platforms_to_call(bench):
    address = "https://mcp.example.com/mcp"
    bench.configure(mcpServers={"bare": {"url": address}, "typed": {"type": "http", "url": address}})
    bench.connect("anthropic")
    assert [each["url"] for each in bench.sent("--tool", "bare", "--tool", "typed").body["mcp_servers"]] == [
        address
    ] * 2
    bench.connect("bedrock")
    assert 'called_by = "client"' in bench.refused("--tool", "bare")
    assert "could not reach mcp.example.com" in bench.failed("--tool", "typed")
    assert bench.server.proxied.pop().target == "mcp.example.com:443"


def test_a_bad_entry_spoils_only_itself(bench, api, url, dead_end):
    servers = {
        "good": {"url": url, "token_env": "TEAM_TOKEN"},
        "typo": {"comand": "x"},
        "neither": {"args": []},
        "unsigned": {"url": url},
        "down": {"url": f"{dead_end}/mcp"},
        "unset": {"command": "${NO_SUCH_PROGRAM}"},
        "plain": {"url": "http://mcp.example.com/"},
        "far": {"url": "https://mcp.example.com/"},
    }
    bench.env(TEAM_TOKEN=TOKEN)
    bench.configure(mcpServers=servers, chat={"tools": list(servers)})
    result = bench.ask()
    assert (
        result.out == "pong\n" and b"good__echo" in api.calls[-1].raw and "Did you mean command" in result.err
    )
    assert "line" in bench.refused("--tool", "typo")
    listed = {each["id"]: each for each in run_cli("mcp", "list", "--json").json}
    assert [each["state"] for each in listed.values()] == [
        "ready",
        *["invalid"] * 2,
        *["failed"] * 4,
        "remote",
    ]
    assert (listed["good"]["prompts"], listed["good"]["resources"]) == (["plan trip"], ["notes://runbook"])
    causes = {"unsigned": "HTTP 401", "down": "refused", "unset": "NO_SUCH_PROGRAM", "plain": "allow_http"}
    assert all(cause in listed[name]["error"] and cause in result.err for name, cause in causes.items())
    assert "ready · 11 tools, 1 prompt, 1 resource" in run_cli("mcp", "list").out


def test_a_server_that_has_restarted_is_called_again(bench, api):
    bench.env(TEAM_TOKEN=TOKEN)
    with bench.app() as app:
        with mcp_server.listening() as address:
            app.core.settings_file.apply_edits(
                {("mcpServers", "web"): {"url": address, "token_env": "TEAM_TOKEN"}}
            )
            server = app.core.connections.tools.mcp_servers()["web"].server
            assert "notes://a" in str(app.run(server.read_resource("notes://a")))
        with mcp_server.listening(urlsplit(address).port):
            assert "notes://b" in str(app.run(server.read_resource("notes://b")))


def test_an_image_in_structured_content_too_is_sent_once():
    image = {"type": "image", "data": mcp_server.png((4, 4)), "mimeType": "image/png"}
    assert [
        b["type"]
        for b in convert_tool_result({"content": [image], "structuredContent": {"content": [image]}}).content
    ] == ["image"]
    _, rest = convert_tool_result(
        {"content": [image], "structuredContent": {"shot": image["data"], "width": 4}}
    ).content
    assert '"width": 4' in rest["text"] and image["data"] not in rest["text"]


def test_imported_tokens_go_to_the_keyring_and_reach_their_server(bench, api, ring, url):
    tokens = [
        GITHUB,
        TOKEN,
        "flag-token-1",
        "pass-word-2",
        "query-token-3",
        "default-token-4",
        "docker-token-5",
    ]
    own = {
        "command": sys.executable,
        "args": [
            mcp_server.__file__,
            "--api-key",
            tokens[2],
            f"postgres://me:{tokens[3]}@db/x",
            "-e",
            f"X_TOKEN={tokens[6]}",
        ],
        "env": {"GH": GITHUB, "API_KEY": f"${{MY_KEY:-{tokens[5]}}}", "KEY_FILE": "/etc/a.pem", "PORT": 80},
        "autoApprove": ["echo"],
    }
    web = {
        "type": "http",
        "url": f"{url}?apiKey={tokens[4]}",
        "headers": {"Authorization": f"Bearer {TOKEN}"},
    }
    entries = f'"files": {json.dumps(own)}, "a web": {json.dumps(web)},'
    pasted = f'```json\n"mcpServers": {{ // as a README has it\n{entries}}}\n```'
    result = run_cli("mcp", "import", "--yes", stdin=pasted.encode("utf-16"))
    assert (
        result.status == 0
        and "--api-key '[secret]'" in result.err
        and "Settings not imported: autoApprove" in result.err
    )
    assert sorted(ring.entries.values()) == sorted(tokens) and list(saved()) == ["files-mcp", "a-web"]
    assert not [each for each in tokens if each in result.err + Paths.find().settings.read_text("utf-8")]
    api.script(calling(("files-mcp__whoami", {}), ("a-web__echo", {"text": "signed in"})))
    bench.sent("--tool", "files-mcp", "--tool", "a-web")
    who = json.loads(json.loads(results(api)[0])[0]["text"])
    assert who["args"] == ["--api-key", "[secret]", "postgres://me:[secret]@db/x", "-e", "X_TOKEN=[secret]"]
    assert [who["env"][name] for name in own["env"]] == ["[secret]", "[secret]", "/etc/a.pem", "80"]
    assert "signed in" in results(api)[1]
    assert run_cli("mcp", "import", "--yes", stdin=pasted.encode()).err.count("already saved") == 2
    run_cli("mcp", "import", "--only", "files", stdin=pasted.encode())
    assert sorted(ring.entries.values()) == sorted(tokens)


def test_editors_spellings_are_understood_and_what_is_missing_is_said():
    entries = {
        "line": {"command": "npx -y 'a b'", "env": {"A": "${env:NOT_SET}", "B": None, "KEY": "<your key>"}},
        "old": {"serverUrl": "http://box.example.com/sse?x=1"},
    }
    said = run_cli("mcp", "import", "--yes", stdin=json.dumps(entries).encode()).err
    assert saved()["line"] == {
        "command": "npx",
        "args": ["-y", "a b"],
        "env": {"A": "${NOT_SET}", "KEY": "<your key>"},
    }
    assert saved()["old"]["type"] == "sse"
    assert all(
        words in said for words in ("not set: NOT_SET", "placeholder that you need to fill in", "allow_http")
    )


def test_without_a_keyring_a_token_is_left_to_a_variable(bench):
    path = bench.write("a.json", {"gh": {"command": "gh-mcp", "env": {"GITHUB_TOKEN": GITHUB}}})
    assert (
        "Put them in these environment variables: GITHUB_TOKEN" in run_cli("mcp", "import", path, "--yes").err
    )
    assert saved()["gh"]["env"] == {"GITHUB_TOKEN": "${GITHUB_TOKEN}"}


@pytest.fixture
def others(bench, home, monkeypatch):
    def runs(*names):
        return {name: {"command": "touch", "args": [str(home / "ran"), name]} for name in names}

    (project := home / "project").mkdir()
    monkeypatch.chdir(project)
    local = {"mcpServers": {"both": {"command": "the-projects"}}, "disabledMcpServers": ["off"]}
    bench.write(
        ".claude.json", {"mcpServers": runs("user", "both", "off"), "projects": {project.as_posix(): local}}
    )
    bench.write("project/.mcp.json", {"mcpServers": runs("cloned")})
    for folder in (".config", "Library/Application Support", "AppData/Roaming"):
        bench.write(f"{folder}/Claude/claude_desktop_config.json", {"mcpServers": runs("desktop")})
    yield
    assert not (home / "ran").exists()


def test_only_what_is_picked_is_saved(others, home):
    unasked = run_cli("mcp", "import")
    assert unasked.status == 2 and "runs    touch" in unasked.err and not Paths.find().settings.exists()
    assert run_cli("mcp", "import", "--yes").status == 0 and list(saved()) == ["both", "user", "desktop"]
    assert saved()["both"] == {"command": "the-projects", "cwd": str(home / "project")}
    assert run_cli("mcp", "import", "--only", "cloned").status == 0 and "cloned" in saved()
    assert "Servers: both" in run_cli("mcp", "import", "--only", "nope").err


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_is_asked_about_each(others):
    with PseudoTerminal([*COMMAND, "mcp", "import"]) as terminal:
        terminal.send("n\n\ny\nn\nn\n")
        assert terminal.exit_status() == 0
    assert list(saved()) == ["user"]


@pytest.mark.parametrize(
    ("pasted", "status", "said"),
    [
        ('{"mcpServers": {\n"a": nope}}', 2, "line 2"),
        ('{"command": "x"}', 2, "has no name"),
        ('{"theme": "dark"}', 2, "no MCP server"),
        ('{"a": {"type": "ws", "url": "wss://example.com"}, "b": {"command": "x"}}', 1, "WebSocket"),
        ('{"a": {"command": "x", "args": "-v"}}', 1, "must be a list"),
        ('{"a": {"url": "https://example.com/${keyring:gh.token}"}}', 1, "refers to a keyring secret"),
    ],
)
def test_what_cannot_be_imported_says_why(pasted, status, said):
    result = run_cli("mcp", "import", "-", "--yes", stdin=pasted.encode())
    assert result.status == status and said in result.err
