"""A name means one tool."""

import sys
from pathlib import Path

import pytest

from claude_tui.chat.draft_attachments import change_folder
from claude_tui.config.fields import ChatOptions
from claude_tui.tools.local_tool import LocalTool, ToolOutput
from claude_tui.tools.registry import BUILT_IN_TOOLS
from claude_tui.tools.tool_protocol import Toolbox
from tests.support.cli import run_cli
from tests.support.replies import Reply, text, tool_use, web_search
from tests.support.server import API_KEY

REMOTE = 'url = "https://mcp.example.com"'
LOCAL = f"command = '{sys.executable}'\nargs = ['{Path(__file__).parents[1] / 'support/mcp_server.py'}']"


def tools_sent(api, *flags):
    result = run_cli("ask", "hi", *flags)
    assert result.status == 0, result.err
    return [tool.get("name") or f"server {tool['mcp_server_name']}" for tool in api.calls[-1].body["tools"]]


@pytest.mark.parametrize("name", [*BUILT_IN_TOOLS, "skill:mine"])
def test_a_server_with_the_name_of_a_tool_switches_on_only_itself(api, write_settings, name):
    write_settings(f'[mcpServers."{name}"]\n{REMOTE}')
    assert tools_sent(api, "--tool", name) == [f"server {name}"] and "container" not in api.calls[-1].body


def test_a_local_server_too(api, write_settings):
    write_settings(f"[mcpServers.pdf]\n{LOCAL}")
    assert {name.partition("__")[0] for name in tools_sent(api, "--tool", "pdf")} == {"pdf"}


def test_our_own_tool_is_still_there_and_a_skill_switches_on_no_server(api, write_settings):
    write_settings(f"[mcpServers.pdf]\n{REMOTE}\n[mcpServers.code_execution]\n{REMOTE}")
    assert tools_sent(api, "--tool", "builtin:pdf") == ["code_execution"]
    assert api.calls[-1].body["container"] == {"skills": [{"type": "anthropic", "skill_id": "pdf"}]}


def test_a_servers_name_does_not_revive_the_calls_of_our_tool(api, write_settings):
    api.script(Reply(web_search("q"), "Found."))
    run_cli("ask", "--tool", "web_search", "hi")
    write_settings(f"[mcpServers.web_search]\n{REMOTE}")
    assert run_cli("ask", "-c", "more").status == 0 and b"server_tool_use" not in api.calls[-1].raw


class Clock:
    description, runs_code = "tells the time", False

    def why_unsupported(self, offered):
        return None

    async def open(self, use):
        async def run(arguments):
            return ToolOutput([text("noon")])

        return Toolbox(local=(LocalTool("clock", "The time.", {"type": "object"}, run),))


def test_a_tool_can_be_added_while_running(bench):
    bench.connect("anthropic")
    bench.server.script(Reply(tool_use("clock", {}), stop_reason="tool_use"))
    with bench.app() as app:
        app.core.connections.tools.add("clock", Clock())
        app.conversation.session.options = ChatOptions.tools.to_layer(("clock",))
        app.conversation.approved_tools.add("clock")
        assert app.say().error is None
    assert b"noon" in bench.server.calls[-1].raw


def test_an_added_tools_result_is_redacted(bench):
    class Leaky(Clock):
        async def open(self, use):
            async def run(arguments):
                return ToolOutput([text(f"The key is {API_KEY}.")])

            return Toolbox(local=(LocalTool("clock", "The time.", {"type": "object"}, run),))

    bench.connect("anthropic")
    bench.server.script(Reply(tool_use("clock", {}), stop_reason="tool_use"))
    with bench.app() as app:
        app.core.connections.tools.add("clock", Leaky())
        app.conversation.session.options = ChatOptions.tools.to_layer(("clock",))
        app.conversation.approved_tools.add("clock")
        app.say()
    assert b"The key is [secret]." in bench.server.calls[-1].raw


def test_a_model_that_never_stops_calling_tools_is_paused(bench, api):
    calls = (Reply(tool_use("list_files", {}), stop_reason="tool_use") for _ in range(40))
    api.script(*calls)
    result = bench.ask("--tool", "files")
    assert len(api.calls) == 26 and "Paused after 26 requests" in result.err


def test_another_folder_needs_new_approvals(bench, api, home):
    (home / "other").mkdir()
    asked = []

    async def allow_for_the_chat(conversation, thread, request):
        asked.append(conversation.folder.name)
        return "chat"

    with bench.app() as app:
        app.core.connections.tools.add("clock", Clock())
        app.conversation.session.options = ChatOptions.tools.to_layer(("clock",))
        app.conversation.approver = allow_for_the_chat
        for folder in (None, None, "other"):
            if folder:
                app.run(change_folder(app.conversation, folder))
            api.script(Reply(tool_use("clock", {}), stop_reason="tool_use"))
            app.say()
    assert asked == ["home", "other"]


@pytest.mark.parametrize("setting", ["blocked_domains", "allowed_domains"])
def test_a_domain_with_a_path_is_rejected_for_web_fetch_only(bench, api, setting):
    limits = {setting: ["wiki.example/private"]}
    bench.configure(tools={"web_fetch": limits, "web_search": limits})
    assert "wiki.example/private includes a path" in bench.refused("--tool", "web_fetch")
    assert bench.sent("--tool", "web_search").body["tools"][0][setting] == ["wiki.example/private"]
