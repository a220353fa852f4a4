"""What the model may read unasked, and what it never gets."""

import json
import os

import pytest

from claude_tui.config.paths import Paths
from tests.support import mcp_server
from tests.support.app import running
from tests.support.cli import run_cli
from tests.support.projects import PRIVATE_KEY, plant
from tests.support.replies import Reply, tool_use
from tests.support.server import API_KEY

CLOSED = [".env", "dist/app.js", ".git/config", ".ssh/config", "deploy.txt", "src/../.env", "conf/tls.key"]


@pytest.fixture
def project(home, monkeypatch):
    files = {name: "HIDDEN word" for name in CLOSED if ".." not in name}
    files |= {"README.md": "an open word", "src/a.py": "", ".gitignore": "dist/"}
    monkeypatch.chdir(plant(home / "project", files | {"deploy.txt": f"HIDDEN word\n{PRIVATE_KEY}"}))
    return home / "project"


def calling(*calls):
    return Reply(*(tool_use(name, arguments) for name, arguments in calls), stop_reason="tool_use")


def results(api):
    return [json.dumps(block["content"]) for block in api.calls[-1].body["messages"][-1]["content"]]


def test_ask_denies_closed_paths_and_leaves_them_out_of_searches(bench, api, project):
    links = ["alias.txt", "built/app.js"] if os.name == "posix" else []
    for link, target in zip(links, [".env", "dist"], strict=False):
        (project / link.partition("/")[0]).symlink_to(target)
    api.script(
        calling(
            ("search_files", {"query": "word"}),
            ("list_files", {"recursive": True}),
            *(("read_file", {"path": path}) for path in (*CLOSED, *links, str(project / ".env"))),
            *(("search_files", {"query": "word", "path": path}) for path in (".env", "dist", ".ssh")),
        )
    )
    result = bench.ask("--tool", "files")
    search, listing, *rest = results(api)
    assert "README.md:1" in search and "Left out" in search and "dist" not in listing
    assert all("denied" in each for each in rest) and b"HIDDEN" not in api.calls[-1].raw
    assert "dist/app.js is ignored by the project. To allow it, use the allow_in_ask" in result.err


def test_a_setting_allows_some_in_ask(bench, api, project):
    bench.configure(tools={"files": {"allow_in_ask": ["dist/"]}})
    api.script(calling(("read_file", {"path": "dist/app.js"}), ("read_file", {"path": "dist/../.env"})))
    bench.sent("--tool", "files")
    assert ["HIDDEN" in each for each in results(api)] == [True, False]


@pytest.mark.anyio
async def test_allowing_a_readme_for_the_chat_does_not_allow_secrets(api, project, write_settings):
    write_settings('[tools.files]\nallow_in_ask = ["*"]')
    api.script(
        calling(*(("read_file", {"path": path}) for path in ("README.md", "README.md", ".env", ".env")))
    )
    async with running(tools=("files",)) as ui:
        await ui.enter("go")
        await ui.on_screen("ApprovalDialog")
        await ui.press("f2")
        await ui.sees(".env looks like it holds secrets")
        first = await ui.on_screen("ApprovalDialog")
        assert not ui.shows("This chat (Ctrl+S)")
        await ui.press("f2", "ctrl+y")
        await ui.until(lambda: ui.app.screen is not first and ui.shows("holds secrets"))
        await ui.on_screen("ApprovalDialog")
        await ui.press("ctrl+n")
        await ui.idle(4)
    assert ["word" in each for each in results(api)] == [True, True, True, False]


def test_secrets_that_we_hold_are_in_no_result(bench, api, project, write_settings):
    unused, given, remote = "an-unused-aws-secret", 'token"for\\that-server', "token-for-the-remote"
    idle = "token-of-a-server-that-is-off"
    bench.env(IDLE=idle, AWS_SECRET_ACCESS_KEY=unused, GIVEN=given, REMOTE=remote)
    plant(project, {"notes.txt": f"{API_KEY} {unused} {idle}"})
    write_settings(
        f'[mcpServers.own]\n{mcp_server.ENTRY}env = {{ API_TOKEN = "${{GIVEN}}" }}\n'
        '[mcpServers.off]\nurl = "http://127.0.0.1/"\nheaders = { Authorization = "Bearer ${IDLE}" }\n'
        '[mcpServers.far]\nurl = "https://mcp.example.com/"\ntoken_env = "REMOTE"'
    )
    far_call = tool_use("who", {}, "mcptoolu_1") | {"type": "mcp_tool_use", "server_name": "far"}
    far_result = {
        "type": "mcp_tool_result",
        "tool_use_id": "mcptoolu_1",
        "content": [{"type": "text", "text": remote}],
    }
    api.script(
        calling(
            ("read_file", {"path": "notes.txt"}),
            ("read_file", {"path": "notes.txt", "column": 4}),
            ("own__whoami", {}),
            ("search_files", {"query": API_KEY[:12]}),
        ),
        Reply(far_call, far_result, "Done."),
    )
    result = bench.ask("--tool", "files", "--tool", "own", "--tool", "far", "--json")
    assert ["[secret]" in each for each in results(api)] == [True, True, True, False]
    kept = b"".join(path.read_bytes() for path in Paths.find().data.glob("history.db*")).decode("latin-1")
    everywhere = [kept, result.out, run_cli("export", "last", "--format", "json").out, *results(api)]
    assert not [
        each for each in (API_KEY[4:], unused, "that-server", remote, idle) if each in "".join(everywhere)
    ]


def test_files_stays_in_the_sessions_folder(bench, api, project, home, monkeypatch):
    bench.sent()
    monkeypatch.chdir(plant(home / "project-2", {"README.md": "another"}))
    api.script(calling(("read_file", {"path": "README.md"})))
    assert (
        str(project) in bench.ask("--continue", "--tool", "files").err and "an open word" in results(api)[0]
    )
    first = run_cli("sessions", "list", "--json").json[0]
    bench.sent()
    assert run_cli("sessions", "list", "--json", "--folder", project).json == [first]
    assert len(run_cli("sessions", "list", "--json", "--folder", home).json) == 2
    project.rename(home / "moved")
    api.script(calling(("read_file", {"path": "README.md"})))
    bench.sent("--session", first["id"], "--tool", "files")
    assert "is gone" in results(api)[0]
