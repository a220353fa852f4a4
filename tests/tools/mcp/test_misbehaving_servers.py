"""One odd tool, page or result of an MCP server costs only itself, and no call runs twice."""

import base64
import io
import random
import sys

import pytest
from jsonschema import Draft202012Validator
from PIL import Image

from claude_tui.config.fields import ChatOptions
from tests.support.cli import run_cli
from tests.support.history import defined_tools
from tests.support.odd_mcp_server import OddServer, said, tool
from tests.support.replies import Reply, tool_use

TOKEN = "token-of-the-odd-server-123"


@pytest.fixture
def odd(bench, api):
    return OddServer(bench, headers={"authorization": f"Bearer {TOKEN}"})


def text_of(result):
    return " ".join(block.get("text", "") for block in result["content"])


@pytest.mark.parametrize("status", [200, 400, 404, 500])
def test_a_call_that_fails_after_acting_is_not_sent_again(odd, status):
    odd.answers["resources/list"] = (404, "Not found")
    odd.answers["tools/call"] = lambda call: odd.error(call, -32000, "Charged, but no receipt", status=status)
    outcome, (result,) = odd.call()
    assert odd.received.count("tools/call") == 1
    assert "Charged, but no receipt" in text_of(result) and "Charged, but no receipt" in outcome.err


@pytest.mark.parametrize("rejection", [(404, ""), (400, "Bad Request: No valid session ID provided")])
def test_a_call_that_was_rejected_for_a_lost_session_is_sent_again(odd, rejection):
    answers = [said("done"), rejection]
    odd.answers["tools/call"] = lambda call: answers.pop()
    assert text_of(odd.call()[1][0]) == "done" and odd.received.count("initialize") == 2


@pytest.mark.parametrize("form", ["json", "event stream"])
def test_a_result_that_is_too_large_fails_only_that_call(odd, form):
    def endless():
        yield b'data: {"result": "'
        for _ in range(100):
            yield b"x" * 1_000_000

    answers = [said("done"), said("x" * 33_000_000) if form == "json" else endless()]
    odd.answers["tools/call"] = lambda call: answers.pop()
    first, second = odd.call(times=2)[1]
    assert "over the limit of 32 MB" in text_of(first) and text_of(second) == "done"
    assert odd.received.count("tools/call") == 2


def test_a_line_that_never_ends_on_stdio_fails_the_call(bench, api):
    source = """
import json, sys
about = {"protocolVersion": "2025-06-18", "capabilities": {"tools": {}}}
about["serverInfo"] = {"name": "", "version": ""}
results = {"initialize": about, "tools/list": {"tools": [{"name": "act", "inputSchema": {"type": "object"}}]}}
for request in map(json.loads, sys.stdin):
    while request["method"] == "tools/call":
        sys.stdout.write("x" * 1_000_000)
    if "id" in request:
        answer = {"jsonrpc": "2.0", "id": request["id"], "result": results[request["method"]]}
        print(json.dumps(answer), flush=True)
"""
    bench.configure(mcpServers={"odd": {"command": sys.executable, "args": ["-c", source]}})
    api.script(Reply(tool_use("odd__act", {}), stop_reason="tool_use"))
    assert b"over the limit of 32 MB" in bench.sent("--tool", "odd").raw


def test_a_large_image_in_an_event_stream_is_scaled(odd):
    noise = Image.frombytes("RGB", (800, 800), random.Random(0).randbytes(800 * 800 * 3))
    noise.save(png := io.BytesIO(), "PNG")
    image = {"type": "image", "mimeType": "image/png", "data": base64.b64encode(png.getvalue()).decode()}
    odd.answers["tools/call"] = lambda call: odd.as_event(call, {"content": [image]})
    (result,) = odd.call()[1]
    assert result["content"][0]["type"] == "image" and not result.get("is_error")


@pytest.mark.parametrize(
    ("answer", "expected"),
    [
        (said("only text"), "only text"),
        (said("text") | {"structuredContent": None, "isError": None}, "text"),
        ({"content": [], "structuredContent": {"count": None}}, '{"count": null}'),
        ({"structuredContent": [1, 2]}, '{"result": [1, 2]}'),
        (
            {"content": [{"type": "video", "url": "u"}, *said("fine")["content"]]},
            '{"type": "video", "url": "u"} fine',
        ),
        ({"content": [{"type": "text", "text": {"a": 1}, "annotations": 5}]}, '{"a": 1}'),
        ({"content": "bare"}, "bare"),
        (said("half of \ud83d"), "half of \ufffd"),
    ],
    ids=range(8),
)
def test_a_result_is_passed_on_whatever_its_form(odd, answer, expected):
    schema = {"type": "object", "properties": {"count": {"type": "integer"}}, "required": ["count"]}
    odd.answers["tools/list"] = {"tools": [tool("act", outputSchema=schema)]}
    odd.answers["tools/call"] = lambda call: odd.as_event(call, answer)
    (result,) = odd.call()[1]
    assert text_of(result) == expected and not result.get("is_error")


def test_odd_tools_are_repaired_or_skipped_and_named(odd, bench, api):
    draft_4 = {"type": "object", "properties": {"a": {"type": "string", "required": True}, "b": "string"}}
    tools = [
        tool("act"),
        tool("empty", {}),
        {"name": "bare"},
        tool("old", draft_4),
        {"title": "Nameless"},
        None,
    ]
    odd.answers["tools/list"] = {"tools": tools}
    errors = bench.ask("--tool", "odd").err
    offered = {each["name"]: each["input_schema"] for each in api.calls[-1].body["tools"]}
    assert list(offered) == ["odd__act", "odd__bare", "odd__empty", "odd__old"]
    assert offered["odd__old"]["properties"] == {"a": {"type": "string"}, "b": {}}
    for schema in offered.values():
        Draft202012Validator.check_schema(schema)
    for output in (errors, run_cli("mcp", "list").out):
        assert "tool empty was invalid" in output and "Nameless" in output and "tool act" not in output


def test_the_model_sees_the_arguments_of_alternatives(odd):
    kinds = {name: {"properties": {"kind": {"const": name}, f"{name}_id": {}}} for name in ("cat", "dog")}
    schema = {"type": "object", "oneOf": [{"$ref": f"#/$defs/{name}"} for name in kinds], "$defs": kinds}
    odd.answers["tools/list"] = {"tools": [tool("act", schema)]}
    properties = odd.offered()["odd__act"]["input_schema"]["properties"]
    assert properties == {"kind": {"anyOf": [{"const": "cat"}, {"const": "dog"}]}, "cat_id": {}, "dog_id": {}}


@pytest.mark.parametrize(
    "pages",
    [
        {None: ("a", ""), "": ("b", None)},
        {None: ("a", "1"), "1": ("b", ""), "": ("a", "1")},
        {None: ("a", "1"), "1": ("b", "1")},
        {None: ("a", 1), "1": ("b", "unknown")},
    ],
    ids=["empty", "starts again", "repeats", "fails"],
)
def test_paging_is_right_whatever_the_cursors_do(odd, pages):
    def list_tools(request):
        if (cursor := request.get("params", {}).get("cursor")) not in pages:
            return odd.error(request, -32602, "Invalid cursor")
        return {"tools": [tool(pages[cursor][0])], "nextCursor": pages[cursor][1]}

    odd.answers["tools/list"] = list_tools
    assert list(odd.offered()) == ["odd__a", "odd__b"] and odd.received.count("tools/list") < 5


def test_a_link_in_an_error_reaches_the_user(odd):
    link = {
        "mode": "url",
        "elicitationId": "1",
        "message": "Sign in.",
        "url": f"https://a.example/{'x' * 600}",
    }
    odd.answers["tools/call"] = lambda call: odd.error(
        call, -32042, "More is needed.", {"elicitations": [link]}
    )
    assert f"More is needed. Sign in. {link['url']}" in odd.call()[0].err


@pytest.mark.parametrize(("milliseconds", "offered"), [(0, 2), (3_600_000, 1)])
def test_a_list_is_read_again_once_it_has_expired(odd, bench, api, milliseconds, offered):
    common, tools = {"resultType": "complete", "ttlMs": milliseconds, "cacheScope": "public"}, [tool("a")]
    odd.answers = {
        "server/discover": common | {"supportedVersions": ["2026-07-28"], "capabilities": {"tools": {}}},
        "tools/list": common | {"tools": tools},
    }
    with bench.app() as app:
        app.conversation.session.options = ChatOptions.tools.to_layer(("odd",))
        app.say()
        tools.append(tool("b"))
        app.say()
    assert len(defined_tools(api.calls[-1].body)) == offered


def test_the_servers_token_is_removed_from_all_that_it_says(odd, api):
    properties = {"key": {"default": TOKEN}, "encrypted_key": {"enum": [TOKEN]}, TOKEN: {}}
    odd.answers["tools/list"] = {"tools": [tool("act", {"type": "object", "properties": properties})]}
    odd.answers["resources/list"] = {"resources": [{"uri": f"db://{TOKEN}", "name": TOKEN}]}
    odd.answers["tools/call"] = lambda call: odd.error(call, -32000, "No.", {"token": TOKEN})
    outputs = [
        odd.call()[0].err,
        api.calls[-1].raw.decode(),
        run_cli("export", "last", "--format", "json").out,
    ]
    assert all(
        "[secret]" in each and TOKEN not in each for each in [*outputs, run_cli("mcp", "list", "--json").out]
    )
