"""Names, citations, limits on the web tools, and schemas."""

import json
import shutil
from pathlib import Path

import pytest
from PIL import Image
from pydantic import TypeAdapter
from pypdf import PdfWriter

from claude_tui.config.paths import Paths
from tests.support.cli import run_cli
from tests.support.replies import Failure, Reply, text, thinking, tool_use, web_fetch

RELEASED = Path(__file__).parents[2] / "released/2/documents"
PERSON = {"type": "object", "properties": {"age": {"type": "integer", "minimum": 0}}, "required": ["age"]}


@pytest.fixture
def files(home):
    for name, pages in [("a.pdf", 5), ("b.pdf", 2)]:
        writer = PdfWriter()
        for _ in range(pages):
            writer.add_blank_page(9, 9)
        writer.write(home / name)
    Image.new("RGB", (4, 4)).save(home / "c.png")
    (home / "person.json").write_text(json.dumps(PERSON))


def page(index, title, first, end):
    place = {
        "document_index": index,
        "document_title": title,
        "start_page_number": first,
        "end_page_number": end,
    }
    return {"type": "page_location", "cited_text": "words", **place}


def blocks(call, kind):
    return [
        block for message in call.body["messages"] for block in message["content"] if block["type"] == kind
    ]


@pytest.mark.parametrize("platform", ["anthropic", "bedrock", "vertex"])
def test_documents_carry_their_names_and_are_cited_by_page(bench, files, platform):
    from anthropic.types import DocumentBlockParam

    bench.connect(platform)
    cited = text("So it says.", [page(0, "a.pdf", 3, 4), page(1, "b.pdf", 1, 3), page(0, "a.pdf", 5, 6)])
    bench.server.script(Reply(thinking("Reading."), cited))
    result = bench.ask("--attach", "a.pdf", "--attach", "b.pdf", "--attach", "c.png")
    assert "1. a.pdf, page 3 \n2. b.pdf, pages 1–2 \n3. a.pdf, page 5" in result.out
    again = bench.sent("--continue")
    documents = blocks(again, "document")
    assert [TypeAdapter(DocumentBlockParam).validate_python(each) for each in documents] == documents
    assert [(each["title"], each["citations"]["enabled"]) for each in documents] == [
        ("a.pdf", True),
        ("b.pdf", True),
    ]
    assert blocks(again, "text")[0]["text"] == 'Image "c.png":'
    assert cited in blocks(again, "text") and blocks(again, "thinking") and not bench.server.refusals


def test_citations_go_once_their_document_has_moved(bench, api, files, store):
    api.script(Reply(text("So it says.", [page(1, "b.pdf", 1, 2)])))
    bench.sent("--attach", "a.pdf", "--attach", "b.pdf")
    prompt = store.messages(store.session("last").id)[0]
    prompt.details["excluded_blocks"] = [0]
    store.save_message(prompt)
    assert text("So it says.") in blocks(bench.sent("--continue"), "text") and not api.refusals


def test_a_chat_of_an_earlier_release_goes_on_byte_for_byte(bench, api, files):
    """It holds a PDF, an image and a fetched page. `request.json` is what that release sent next."""
    Paths.find().data.mkdir()
    shutil.copy(RELEASED / "history.db", Paths.find().database)
    assert bench.sent("--continue").body == json.loads((RELEASED / "request.json").read_text("utf-8"))
    later = bench.sent("--continue", "--attach", "b.pdf")
    assert [each.keys() & {"title", "citations"} for each in blocks(later, "document")] == [set(), {"title"}]
    assert blocks(later, "thinking") and not api.refusals


def test_the_web_tools_take_their_limits_from_the_settings(bench, api):
    from anthropic.types import WebFetchTool20250910Param, WebSearchTool20250305Param

    both = ("--tool", "web_search", "--tool", "web_fetch")
    cited = {"type": "char_location", "document_index": 0, "document_title": "A page", "cited_text": "words"}
    api.script(Reply(web_fetch("https://example.com/a", "A page", cites=True), text("So.", [cited])))
    assert "1. A page https://example.com/a" in bench.ask(*both).out
    search, fetch = bench.sent("--continue").body["tools"]
    assert search.keys() == {"type", "name"} and b"char_location" in api.calls[-1].raw
    assert (fetch["max_content_tokens"], fetch["citations"]) == (50_000, {"enabled": True})
    limits = {
        "web_search": {"max_uses": 3, "allowed_domains": ["docs.python.org"]},
        "web_fetch": {"max_uses": 2, "blocked_domains": ["ads.example.com"], "max_content_tokens": 900},
    }
    bench.configure(tools=limits)
    kinds = (WebSearchTool20250305Param, WebFetchTool20250910Param)
    for tool, kind in zip(bench.sent(*both).body["tools"], kinds, strict=True):
        assert tool.items() >= limits[tool["name"]].items() and tool.keys() <= kind.__annotations__.keys()


@pytest.mark.parametrize(
    ("table", "said"),
    [
        ({"allowed_domains": ["a.com"], "blocked_domains": ["b.com"]}, "not both"),
        ({"allowed_domains": ["https://a.com"]}, "without https://"),
        ({"allowed_domains": []}, "is empty"),
        ({"max_use": 1}, "Did you mean max_uses"),
    ],
)
def test_a_limit_that_cannot_hold_is_refused(bench, api, table, said):
    bench.configure(tools={"web_search": table})
    assert said in bench.refused()


def test_a_schema_gives_only_the_json(bench, api, files, home):
    (home / "person.json").write_bytes(json.dumps(PERSON, indent=1).replace("\n", "\r\n").encode("utf-16"))
    api.script(
        Reply("Let me look.", tool_use("list_files", {}), stop_reason="tool_use"),
        Reply(thinking("Hm."), '{"age": 12345678901234567890}'),
    )
    result = bench.ask("--schema", "person.json", "--attach", "a.pdf", "--effort", "low", "--tool", "files")
    assert (result.status, result.out) == (0, '{"age": 12345678901234567890}\n')
    wanted = {"effort": "low", "format": {"type": "json_schema", "schema": PERSON}}
    assert [call.body["output_config"] for call in api.calls] == [wanted, wanted]
    assert bench.sent("--continue").body["output_config"] == {"effort": "low"} and not api.refusals


@pytest.mark.parametrize(
    ("reply", "said"),
    [
        (Reply('{"age": 1}', stop_reason="max_tokens"), "Cut off"),
        (Reply('{"age": 1}', stop_reason="model_context_window_exceeded"), "Cut off"),
        (Reply("No.", stop_reason="refusal"), "declined"),
        (Reply("About forty."), "not JSON"),
        (Reply('{"age": -1}'), "at $.age"),
    ],
)
def test_an_answer_that_is_not_whole_or_does_not_fit_is_a_failure(bench, api, files, reply, said):
    api.script(reply)
    result = bench.ask("--schema", "person.json")
    assert (result.status, result.out) == (1, "") and said in result.err


def test_a_schema_that_the_api_refuses_is_simplified_as_the_sdk_would(bench, api, files):
    from anthropic import transform_schema

    api.script(
        Failure(400, "invalid_request_error", "output_config.format.schema: minimum is not supported"),
        '{"age": 4}',
    )
    result = bench.ask("--schema", "person.json")
    assert result.json == {"age": 4} and "as text descriptions" in result.err
    ours, theirs = api.calls[-1].body["output_config"]["format"]["schema"], transform_schema(PERSON)
    assert "minimum" in ours["properties"]["age"].pop("description")
    del theirs["properties"]["age"]["description"]
    assert ours == theirs


@pytest.mark.parametrize(
    ("source", "said"),
    [
        ("{\n'a'", "line 2"),
        ("[]", "not a JSON object"),
        ('{"type": "thing"}', "$.type"),
        ("{}", "no `type`"),
        ('{"$ref": "other.json"}', "refers to an external schema, other.json"),
    ],
)
def test_a_bad_schema_is_refused_before_sending(bench, api, source, said):
    assert said in bench.refused("--schema", bench.write("bad.json", source))


def test_a_right_answer_does_not_fail_by_pythons_arithmetic_or_patterns(bench, api):
    rules = {"price": {"multipleOf": 0.01}, "name": {"pattern": r"^\p{L}+$"}}
    api.script('{"price": 19.99, "name": "é"}')
    assert bench.ask("--schema", bench.write("s.json", {"properties": rules})).json["price"] == 19.99


def test_a_map_is_not_simplified_into_nothing(bench, api):
    api.script(Failure(400, "invalid_request_error", "schema: additionalProperties must be false"))
    assert "must be false" in bench.failed("--schema", bench.write("s.json", {"type": "object"}))


def test_a_platform_without_schemas_gets_nothing(bench, files):
    bench.connect("bedrock-mantle")
    assert "does not support structured output" in bench.refused("--schema", "person.json")
    assert run_cli("sessions", "list", "--json").json == []
