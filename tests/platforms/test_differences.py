"""Where a platform or a model does not behave like the usual one."""

import json

import pytest
from jsonschema import Draft202012Validator

from claude_tui.backends.messages.structured_output import simplify_schema
from tests.support.cli import run_cli
from tests.support.replies import Reply
from tests.support.sums import answer, run_eval, sums_csv

TEAM = {"type": "object", "properties": {"teams": {"type": "array", "items": {"enum": ["Customer support"]}}}}
MILLION_EACH = {"input_tokens": 10**6, "output_tokens": 10**6}


def test_bedrock_has_structured_output_only_for_some_models(bench):
    bench.connect("bedrock")
    bench.write("schema.json", TEAM)
    assert "only the 4.5 and 4.6 models" in bench.refused("--schema", "schema.json", "-m", "sonnet")
    bench.server.script("{}")
    assert "format" in bench.sent("--schema", "schema.json", "-m", "claude-sonnet-4-6").body["output_config"]
    bench.write("sums.csv", sums_csv(1))
    bench.server.unscripted = answer
    assert run_eval("haiku", "--judge", "sonnet", "--rubric", "Polite.").json["summary"][0]["passed"] == 1
    assert "format" not in bench.server.calls[-1].body.get("output_config", {})


def test_an_enum_value_is_printed_as_the_schema_spells_it(bench, api):
    bench.write("schema.json", TEAM)
    api.script('{"teams": ["Customer Support"], "note": "Customer Support"}', '{"teams": ["Sales"]}')
    printed = bench.ask("--schema", "schema.json").json
    assert printed == {"teams": ["Customer support"], "note": "Customer Support"}
    assert "does not match the schema" in bench.failed("--schema", "schema.json")


def test_a_simplified_schema_still_takes_the_right_answers():
    named = {
        "type": "object",
        "properties": {"name": {"type": "string", "pattern": "^[A-Z]"}},
        "required": ["name"],
    }
    aged = {
        "properties": {"age": {"type": "integer", "minimum": 0}, "code": {"pattern": r"(a)\1"}},
        "required": ["age"],
    }
    schema = simplify_schema({"allOf": [{"$ref": "#/$defs/named"}, aged], "$defs": {"named": named}})
    fits = Draft202012Validator(schema).is_valid
    assert fits({"name": "Ada", "age": 36}) and not fits({"name": "ada", "age": 36}) and not fits({"age": 36})
    assert "pattern" not in schema["properties"]["code"] and "pattern" in json.dumps(
        schema["properties"]["code"]
    )


@pytest.mark.parametrize(("refused_after", "cost"), [(None, 12), (0, 12), (10**6, 12 + 24)])
def test_a_reply_from_a_fallback_is_named_and_priced_by_its_iterations(bench, api, refused_after, cost):
    iterations = [MILLION_EACH | {"type": "fallback_message", "model": "claude-sonnet-5-5"}]
    if refused_after is not None:
        first = {"type": "message", "model": "claude-opus-5-5", "output_tokens": refused_after}
        iterations.insert(0, MILLION_EACH | first)
    api.script(Reply("Here.", usage=MILLION_EACH | {"iterations": iterations}))
    reply = bench.ask("-m", "claude-opus-5-5", "--json").json
    assert (reply["model"], reply["cost_usd"]) == ("claude-sonnet-5-5", cost)


def test_foundrys_fast_models_are_known(bench):
    bench.connect("foundry")
    bench.server.served = {"claude-opus-5-5-fast"}
    bench.server.script(Reply("Here.", usage=MILLION_EACH))
    assert bench.ask("-m", "claude-opus-5-5-fast", "--json").json["cost_usd"] == 48
    body = bench.server.calls[-1].body
    assert body["model"] == "claude-opus-5-5-fast" and body["max_tokens"] > 4096 and "speed" not in body


def test_a_redirect_names_the_new_address(bench, api):
    api.route("POST", "^/v1/messages$", lambda request: (307, {}, {"location": "/v2/messages?key=hidden"}))
    error = bench.failed()
    assert "moved to /v2/messages" in error and "hidden" not in error


def test_an_expired_file_is_marked(api):
    files = [
        {"id": f"file_{year}", "filename": "a", "expires_at": f"{year}-01-01T00:00:00Z"}
        for year in (2020, 2999)
    ]
    api.route("GET", "/v1/files$", lambda request: (200, {"data": files, "has_more": False}))
    assert ["expired" in line for line in run_cli("files", "list").out.splitlines()[1:]] == [True, False]
    assert [each["expired"] for each in run_cli("files", "list", "--json").json] == [True, False]
