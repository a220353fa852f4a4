import asyncio
import base64
import io
import json
import os
import re
import signal
import sys
from contextlib import asynccontextmanager
from pathlib import Path

import pytest
from PIL import Image

from claude_tui.config.fields import McpServer
from claude_tui.config.layers import Layer
from claude_tui.errors import AppError, UsageError
from claude_tui.tools.mcp.convert import (
    MAX_RESULT_CHARS,
    MAX_RESULT_IMAGES,
    Schema,
    convert_tool_result,
    tool_name,
)
from claude_tui.tools.mcp.mcp_tool import ServerPool

SERVER = str(Path(__file__).parents[2] / "support" / "mcp_server.py")
SILENT = "import sys; sys.stdin.read()"
# Written out because it starts at once, and because the package's own server never refuses the handshake.
NO_HANDSHAKE = """
import json, os, sys
common = {"resultType": "complete", "ttlMs": 0, "cacheScope": "public"}
results = {
    "server/discover": {"supportedVersions": ["2026-07-28"], "capabilities": {"tools": {}}},
    "tools/list": {"tools": [{"name": "pid", "inputSchema": {"type": "object"}}]},
    "tools/call": {"content": [{"type": "text", "text": str(os.getpid())}]},
}
for request in map(json.loads, sys.stdin):
    if request["method"] in results:
        answer = {"result": common | results[request["method"]]}
    else:
        answer = {"error": {"code": -32601, "message": "Method not found"}}
    print(json.dumps({"jsonrpc": "2.0", "id": request.get("id"), **answer}), flush=True)
"""


class Servers:
    def __init__(self, deadlines):
        self.pool, self.deadlines = ServerPool(), deadlines

    async def tools(self, name, command, args, env, cwd=None):
        given = {"command": command, "args": args, "env": env, "cwd": cwd}
        self.last = self.pool.get_or_create(name, McpServer(Layer.from_json(given, McpServer.fields(), "")))
        vars(self.last).update(self.deadlines)
        return await self.last.tools()


@asynccontextmanager
async def running(**deadlines):
    servers = Servers(deadlines)
    try:
        async with asyncio.timeout(60):
            yield servers
    finally:
        await servers.pool.close()
    assert not server_tasks()


def server_tasks():
    return [task for task in asyncio.all_tasks() if task.get_name().startswith("MCP server")]


async def next_server_task():
    while not server_tasks():
        await asyncio.sleep(0.001)


def said(output):
    return "\n".join(block.get("text", "") for block in output.content)


def start_failure(command, args, env=None, cwd=None, **deadlines):
    async def scenario():
        async with running(**deadlines) as servers:
            with pytest.raises(AppError) as caught:
                await servers.tools("broken", command, args, env or {}, cwd)
            return str(caught.value)

    return asyncio.run(scenario())


def test_a_real_server_is_started_once_and_its_tools_work(monkeypatch, tmp_path, capfd):
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "ours")
    monkeypatch.setenv("ANTHROPIC_API_KEY", "ours")

    async def scenario():
        async with running() as servers:
            launch = ("demo", sys.executable, [SERVER], {"GIVEN": "yes"}, str(tmp_path))
            impatient = asyncio.create_task(servers.tools(*launch))
            await next_server_task()
            impatient.cancel()
            first, second = await asyncio.gather(servers.tools(*launch), servers.tools(*launch))
            assert len(server_tasks()) == 1
            assert [tool.definition() for tool in first] == [tool.definition() for tool in second]
            run = {tool.name: tool.run for tool in first}
            assert len(run) == 11
            assert list(run)[:3] == ["demo__crash", "demo__echo", "demo__fail"]

            child = json.loads(said(await run["demo__whoami"]({})))
            assert child["env"]["GIVEN"] == "yes"
            assert "ours" not in child["env"].values()
            assert tmp_path.samefile(child["cwd"])

            assert said(await run["demo__echo"]({"text": "héllo"})) == "héllo"
            assert said(await run["demo__echo"]({"text": " "})) == "[The tool returned nothing.]"
            assert said(await run[tool_name("demo", "get.weather")]({})) == "get.weather"
            for name, reason in [("demo__fail", "no such city"), ("demo__echo", "text is missing")]:
                output = await run[name]({})
                assert output.is_error and reason in said(output)

            source = (await run["demo__picture"]({})).content[0]["source"]
            assert source["media_type"] == "image/png"
            assert Image.open(io.BytesIO(base64.b64decode(source["data"]))).size == (2000, 5)
        assert "shut down" in said(await run["demo__echo"]({"text": "late"}))

    asyncio.run(scenario())
    assert capfd.readouterr() == ("", "")


def test_a_server_outlives_cancelled_and_late_calls_and_restarts_after_a_crash():
    async def scenario():
        async with running() as servers:
            run = {tool.name: tool.run for tool in await servers.tools("s", sys.executable, [SERVER], {})}

            async def pid():
                return json.loads(said(await run["s__whoami"]({})))["pid"]

            before = await pid()
            call = asyncio.create_task(run["s__hang"]({}))
            await run["s__wait_for_hang"]({})
            call.cancel()
            with pytest.raises(asyncio.CancelledError):
                await call

            servers.last.call_seconds = 0.05
            assert "did not answer within 0.05 s" in said(await run["s__hang"]({}))
            servers.last.call_seconds = 30
            assert await pid() == before

            crashed = await run["s__crash"]({})
            assert crashed.is_error and "out of cheese" in said(crashed)
            pending = asyncio.create_task(run["s__hang"]({}))
            assert await pid() != before
        assert (await pending).is_error

    asyncio.run(scenario())


def test_a_server_with_no_handshake_works_and_is_restarted_after_dying_idle():
    async def scenario():
        async with running() as servers:
            (tool,) = await servers.tools("new", sys.executable, ["-c", NO_HANDSHAKE], {})
            before = int(said(await tool.run({})))
            os.kill(before, signal.SIGTERM)
            await asyncio.wait(server_tasks())
            after = int(said(await tool.run({})))
            assert after != before
        return after

    pid = asyncio.run(scenario())
    if sys.platform != "win32":
        with pytest.raises(ProcessLookupError):
            os.kill(pid, 0)


def test_a_failed_start_quotes_stderr_without_secrets(capfd):
    script = "import os, sys; sys.exit('\\x1b[31mbad token ' + os.environ['API_TOKEN'])"
    message = start_failure(sys.executable, ["-c", script], {"API_TOKEN": "mcp-test-token-1"})
    assert "broken did not start: it exited" in message
    assert "\nbad token [secret]" in message
    assert capfd.readouterr().err == ""


def test_a_missing_command_or_folder_is_named():
    assert "no-such-command" in start_failure("no-such-command", [])
    assert "did not start" in start_failure(sys.executable, [], cwd="no-such-folder")


def test_a_silent_server_runs_out_of_time():
    assert "did not answer within 0.1 s" in start_failure(sys.executable, ["-c", SILENT], start_seconds=0.1)


def test_closing_ends_a_start():
    async def scenario():
        async with running() as servers:
            starting = asyncio.create_task(servers.tools("slow", sys.executable, ["-c", SILENT], {}))
            await next_server_task()
        with pytest.raises(AppError, match="shut down"):
            await starting

    asyncio.run(scenario())


def test_a_missing_package_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "mcp", None)
    with pytest.raises(UsageError, match=re.escape('install "mcp>=2.4"')):
        asyncio.run(Servers({}).tools("demo", "anything", [], {}))


def test_names_are_valid_and_unique_across_servers():
    pairs = [("a", "b__c"), ("a__b", "c"), ("a_", "b"), ("a", "_b"), ("a", "x.y"), ("a", "x_y"), ("a", "x y")]
    pairs += [("a", "x" * 100), ("a", "x" * 101), ("天気", "予報"), ("天気", "警報")]
    names = {tool_name(*pair) for pair in pairs}
    assert len(names) == len(pairs)
    assert all(re.fullmatch("[A-Za-z0-9_-]{1,64}", name) for name in names)


def test_a_schema_becomes_a_plain_object():
    assert Schema.from_mcp({}).api_schema == {"type": "object", "properties": {}}
    either = {"anyOf": [{"properties": {"a": {}}}, {"properties": {"b": {}}}, True]}
    assert Schema.from_mcp(either).api_schema == {"type": "object", "properties": {"a": {}, "b": {}}}
    assert "anyOf" in either


@pytest.mark.parametrize(
    ("part", "expected"),
    [
        ({"type": "text", "text": "half \ud83d"}, "half \ufffd"),
        ({"type": "audio", "data": "AAAA", "mimeType": "audio/wav"}, "Left out: audio/wav"),
        ({"type": "image", "data": "AAAA", "mimeType": "image/png"}, "not in a known image format"),
        ({"type": "image", "data": "A", "mimeType": "image/png"}, "Left out: image/png"),
        ({"type": "resource_link", "name": "notes", "uri": "file:///n"}, "notes file:///n"),
        ({"type": "resource", "resource": {"uri": "a:b", "text": "body"}}, "[a:b]\nbody"),
        ({"type": "resource", "resource": {"uri": "a:b", "blob": "Ym9keQ=="}}, "[a:b]\nbody"),
        ({"type": "resource", "resource": {"uri": "a:b", "blob": "AAAA"}}, "Left out"),
    ],
)
def test_each_kind_of_content_becomes_text(part, expected):
    assert expected in said(convert_tool_result({"content": [part]}))


def test_structured_content_stands_in_for_missing_text():
    assert said(convert_tool_result({"content": [], "structuredContent": {"a": 1}})) == '{"a": 1}'
    assert (
        said(convert_tool_result({"content": [{"type": "text", "text": "1"}], "structuredContent": 1})) == "1"
    )


def test_results_are_bounded():
    buffer = io.BytesIO()
    Image.new("RGB", (4, 4)).save(buffer, "PNG")
    image = {"type": "image", "data": base64.b64encode(buffer.getvalue()).decode()}
    output = convert_tool_result(
        {"content": [{"type": "text", "text": "x" * MAX_RESULT_CHARS}] * 2 + [image] * 9}
    )
    assert sum(block["type"] == "image" for block in output.content) == MAX_RESULT_IMAGES
    assert len(said(output)) < MAX_RESULT_CHARS + 200
    assert "100,000 more characters" in said(output) and "5 more items" in said(output)
