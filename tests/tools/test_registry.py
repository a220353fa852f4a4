"""A name means one tool."""

import sys
from pathlib import Path

import pytest

from claude_tui.config.fields import ChatOptions
from claude_tui.tools.local import LocalTool, ToolOutput
from claude_tui.tools.registry import BUILT_IN
from claude_tui.tools.tool import Toolbox
from tests.support.cli import run_cli
from tests.support.replies import Reply, text, tool_use, web_search

REMOTE = 'url = "https://mcp.example.com"'
LOCAL = f"command = '{sys.executable}'\nargs = ['{Path(__file__).parents[1] / 'support/mcp_server.py'}']"


def tools_sent(api, *flags):
    result = run_cli("ask", "hi", *flags)
    assert result.status == 0, result.err
    return [tool.get("name") or f"server {tool['mcp_server_name']}" for tool in api.calls[-1].body["tools"]]


@pytest.mark.parametrize("name", [*BUILT_IN, "skill:mine"])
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

    def lacks(self, offered):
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
        app.conversation.session.options = ChatOptions.tools.to(("clock",))
        app.conversation.approved_tools.add("clock")
        assert app.say().problem is None
    assert b"noon" in bench.server.calls[-1].raw
