"""`ask` and `compare --prompt`: pipes, JSON and exit statuses."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from claude_tui.backends.messages import backend
from tests.support.cli import COMMAND, run_cli
from tests.support.replies import Failure, Reply, citation, code_run, text, thinking, tool_use, web_search


def prompt_of(call):
    return call.body["messages"][-1]["content"][-1]["text"]


def without_marks(value):
    return json.loads(
        json.dumps(value), object_hook=lambda o: {k: v for k, v in o.items() if k != "cache_control"}
    )


def test_the_reply_alone_goes_to_a_pipe_as_markdown(api):
    api.script(Reply(thinking("Hidden."), "# Title\n\n**bold** \x1b[2J"))
    result = run_cli("ask", "two", "words")
    assert (result.status, result.out, result.err) == (0, "# Title\n\n**bold** ␛[2J\n", "")
    assert prompt_of(api.calls[0]) == "two words"


def test_json_has_the_documented_fields(api, store):
    api.script(Reply("a\x1bb", usage={"input_tokens": 1000, "output_tokens": 100}))
    assert run_cli("ask", "--json", "hi").json == {
        "session": store.session("last").id,
        "platform": "anthropic",
        "model": "claude-sonnet-5-5",
        "content": [{"type": "text", "text": "a\x1bb"}],
        "stop_reason": "end_turn",
        "usage": {"input_tokens": 1000, "output_tokens": 100},
        "cost_usd": 0.003,
        "request_ids": {"request-id": "req_test_1", "x-amzn-requestid": "aws-test-1"},
    }


@pytest.mark.parametrize(
    ("piped", "expected"),
    [
        ("é\r\nb\r\n".encode("utf-8-sig"), "é\nb"),
        ("é\r\nb".encode("utf-16"), "é\nb"),
        (b"a\xffb", "a\ufffdb"),
    ],
)
def test_piped_input_is_appended(api, piped, expected):
    assert run_cli("ask", "Review \udcff", stdin=piped).status == 0
    assert prompt_of(api.calls[0]) == f"Review \ufffd\n\n{expected}"


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ([], "The prompt is empty"),
        (["hi", "--thinking", "12"], "at least 1024"),
        (
            ["hi", "--thinking", "2000"],
            "--thinking cannot be used: Sonnet 5.5 has no thinking budget setting",
        ),
        (["hi", "-m", "opus", "--thinking", "off"], "always thinks"),
        (["hi", "--thinking", "off", "--effort", "max"], "requires thinking"),
        (["hi", "-m", "claude-haiku-4-5", "--effort", "low"], "no effort setting"),
        (
            ["hi", "-m", "claude-haiku-4-5", "--thinking", "4000", "--max-tokens", "3000"],
            "must be below the output",
        ),
        (["hi", "--max-tokens", "999999"], "at most 128,000 tokens"),
        (["hi", "--tool", "shell"], "there is no tool named shell"),
        (["hi", "--region", "eu-west-1"], "--region does not apply"),
        (["hi", "--attach", "missing.txt"], "missing.txt"),
        (["hi", "--continue"], "no saved chats"),
        (["hi", "--session", "zz"], "No chat has the ID"),
        (["hi", "--profile", "nope"], "no profile"),
        (["hi", "--preset", "nope"], "no preset"),
        (["hi", "--nope"], "No such option"),
    ],
)
def test_wrong_usage_is_status_2_and_sends_nothing(api, store, arguments, said):
    result = run_cli("ask", *arguments)
    assert (result.status, result.out) == (2, "") and said in result.err
    assert not api.requests and not store.sessions()


@pytest.mark.parametrize(
    ("failure", "said"),
    [
        (Failure(401, "authentication_error", "invalid key"), "key from ANTHROPIC_API_KEY"),
        (Failure(403, body="<html><h1>Blocked by policy</h1></html>"), "Blocked by policy"),
        (
            Reply(raw=b"<html>Sign in to the Wi-Fi</html>", headers={"content-type": "text/html"}),
            "req_test_1",
        ),
    ],
)
def test_a_failed_request_is_status_1_and_the_prompt_is_kept(api, store, failure, said):
    api.script(failure)
    result = run_cli("ask", "keep me")
    assert (result.status, result.out) == (1, "") and said in result.err and "req_test_1" in result.err
    assert [(m.text, m.status) for m in store.messages(store.session("last").id)] == [
        ("keep me", "complete"),
        ("", "failed"),
    ]


def test_no_save_keeps_nothing(api, home):
    assert run_cli("ask", "--no-save", "--json", "hi").json["session"] is None
    assert not list(home.rglob("*.db"))


def test_a_value_comes_from_flag_session_profile_environment_then_default(api, write_settings, monkeypatch):
    def limit(*arguments):
        assert run_cli("ask", "hi", *arguments).status == 0
        return api.calls[-1].body["max_tokens"]

    write_settings('[chat]\nmax_tokens = 1\n[profiles.p]\nplatform = "anthropic"\nmax_tokens = 3')
    assert limit() == 1
    monkeypatch.setenv("CLAUDE_CODE_MAX_OUTPUT_TOKENS", "2")
    assert [limit(), limit("--profile", "p"), limit("--profile", "p", "--max-tokens", "4")] == [2, 3, 4]
    assert [limit("--continue"), limit("--continue", "--max-tokens", "5")] == [4, 5]


@pytest.mark.parametrize(
    ("model", "flags", "expected"),
    [
        ("sonnet", [], {"type": "adaptive", "display": "summarized"}),
        ("sonnet", ["--thinking", "off"], {"type": "between_tools"}),
        ("haiku", ["--thinking", "off"], {"type": "disabled"}),
        ("claude-opus-4-8", [], None),
        ("claude-opus-4-8", ["--thinking", "adaptive"], {"type": "adaptive", "display": "summarized"}),
        ("claude-opus-4-6", ["--thinking", "adaptive"], {"type": "adaptive"}),
        ("claude-haiku-4-5", ["--thinking", "40000"], {"type": "enabled", "budget_tokens": 40000}),
        ("someones-deployment", [], None),
    ],
)
def test_thinking_is_sent_in_each_models_terms(api, model, flags, expected):
    assert run_cli("ask", "hi", "-m", model, *flags).status == 0
    assert api.calls[0].body.get("thinking") == expected


def test_a_default_that_cannot_apply_is_adapted_and_said_once(api, write_settings):
    write_settings("[chat]\nthinking = 9000\nmax_tokens = 8000")
    first, second = run_cli("ask", "hi", "-m", "claude-haiku-4-5"), run_cli("ask", "hi", "-c")
    assert "must be below the output limit of 8,000: using 4,000" in first.err and second.err == ""
    assert [call.body["thinking"]["budget_tokens"] for call in api.calls] == [4000, 4000]


def test_a_resumed_chat_has_the_same_prefix_though_the_defaults_changed(api, write_settings):
    api.script(
        Reply(thinking("Hmm."), web_search("q"), text("So.", [citation("Example", "https://example.com/")]))
    )
    first = run_cli("ask", "one", "--system", "Be brief.", "--tool", "web_search")
    assert "Sources:\n1. Example https://example.com/" in first.out
    write_settings('[chat]\nsystem = "Another."\nmodel = "opus"\ntools = ["web_fetch"]')
    assert [run_cli("ask", "-c", "more").err for _ in range(2)] == ["", ""]
    second, third = (without_marks(call.body) for call in api.calls[1:])
    assert third | {"messages": third["messages"][:3]} == second
    assert (
        second["messages"][1]["content"][0]["type"] == "thinking" and second["model"] == "claude-sonnet-5-5"
    )


def test_thinking_that_the_server_refuses_is_repaired_once_and_for_good(api):
    refused = Failure(
        400, "invalid_request_error", "messages.1.content.0: Invalid `signature` in `thinking` block"
    )
    api.script(Reply(thinking("Hmm."), "One."), refused)
    run_cli("ask", "one")
    assert "the server rejected it" in run_cli("ask", "-c", "two").err
    assert run_cli("ask", "-c", "three").err == ""
    assert [b"Hmm." in call.raw for call in api.calls] == [False, True, False, False]


def test_a_paused_turn_goes_on_by_itself_and_sums_its_usage(api):
    call, result = web_search("q")
    api.script(Reply("Looking.", call, stop_reason="pause_turn"), Reply(result, "Found."))
    reply = run_cli("ask", "--json", "--tool", "web_search", "hi").json
    assert [block["type"] for block in reply["content"]] == [
        "text",
        "server_tool_use",
        "web_search_tool_result",
        "text",
    ]
    assert reply["usage"]["input_tokens"] == 24 and api.calls[1].body["messages"][-1]["role"] == "assistant"


def test_pausing_has_a_limit(api, monkeypatch):
    monkeypatch.setattr(backend, "MAX_PAUSES", 2)
    api.script(*(Reply(web_search("q"), stop_reason="pause_turn") for _ in range(9)))
    assert (
        "Paused after 3 requests" in run_cli("ask", "--tool", "web_search", "hi").err and len(api.calls) == 3
    )


def test_data_files_upload_once_and_the_container_is_reused_until_refused(api, home):
    (home / "data.parquet").write_bytes(b"PAR1" + bytes(range(256)))
    gone = Failure(400, "invalid_request_error", "container has expired")
    api.script(Reply(code_run("ls", "x"), "Ran.", container={"id": "box_1"}), gone)
    assert run_cli("ask", "--tool", "code_execution", "--attach", "data.parquet", "hi").status == 0
    assert "sandbox expired" in run_cli("ask", "-c", "more").err
    assert [call.body.get("container") for call in api.calls] == [None, "box_1", None]
    (file_id,) = api.files
    assert api.calls[2].body["messages"][0]["content"][0] == {"type": "container_upload", "file_id": file_id}


def test_only_a_named_local_tool_runs(api, home, write_settings):
    (home / "a.txt").write_text("contents")
    write_settings('[chat]\ntools = ["files"]')
    for flags in ([], ["--tool", "files"]):
        api.script(
            Reply("Reading.", tool_use("read_file", {"path": "a.txt"}), stop_reason="tool_use"), "Done."
        )
        assert run_cli("ask", "hi", *flags).out == "Reading.\n\nDone.\n"
    assert [b"contents" in call.raw for call in api.calls[1::2]] == [False, True]


def test_a_local_mcp_server_answers_a_call(api, write_settings):
    script = Path(__file__).parents[1] / "support" / "mcp_server.py"
    write_settings(f"[mcpServers.own]\ncommand = '{sys.executable}'\nargs = ['{script}']")
    api.script(Reply(tool_use("own__echo", {"text": "from the server"}), stop_reason="tool_use"), "Done.")
    assert run_cli("ask", "hi", "--tool", "own").out == "Done.\n"
    assert api.calls[1].body["messages"][-1]["content"][0]["content"] == [text("from the server")]


def test_remote_mcp_gets_its_token_and_the_store_does_not(api, write_settings, monkeypatch, home):
    monkeypatch.setenv("DOCS_TOKEN", "canary-mcp-token")
    write_settings('[mcpServers.docs]\nurl = "https://mcp.example.com"\ntoken_env = "DOCS_TOKEN"')
    assert run_cli("ask", "hi", "--tool", "docs", "--tool", "skill:skill_1").status == 0
    body = api.calls[0].body
    assert body["mcp_servers"][0]["authorization_token"] == "canary-mcp-token"
    assert body["container"] == {"skills": [{"type": "custom", "skill_id": "skill_1"}]}
    assert not any(b"canary-mcp" in path.read_bytes() for path in home.rglob("*") if path.is_file())


def test_an_imported_session_cannot_choose_the_host_or_a_tool(api, home, dead_end):
    run_cli("ask", "hi")
    exported = run_cli("export", "last", "--format", "json").out
    elsewhere = f'"base_url": "{dead_end}", "tools": ["files"]'
    (home / "chat.json").write_text(json.dumps(json.loads(exported)).replace('"tools": []', elsewhere, 1))
    assert elsewhere in (home / "chat.json").read_text()
    run_cli("sessions", "purge", "last", "--yes")
    assert run_cli("import", "chat.json").status == 0
    assert run_cli("ask", "-c", "more").out == "pong\n" and "tools" not in api.calls[1].body


def test_compare_reports_each_target_in_order(api):
    api.script(Failure(404, "not_found_error", "no such model"), model="haiku")
    result = run_cli("compare", "opus,effort=max", "haiku", "sonnet", "--prompt", "hi", "--json")
    assert result.status == 1
    assert [(r["model"], r["error"] is None) for r in result.json] == [
        ("claude-opus-5-5", True),
        ("claude-haiku-5-5", False),
        ("claude-sonnet-5-5", True),
    ]
    assert 0 <= result.json[0]["first_token_s"] <= result.json[0]["total_s"]
    plain = run_cli("compare", "opus", "sonnet", "--prompt", "hi")
    assert plain.status == 0 and plain.out.count("pong") == 2 and "cheapest" in plain.out.splitlines()[-1]
    assert "| opus" in run_cli("export", "last").out


@pytest.mark.parametrize("targets", [["opus"], ["a"] * 5, ["nope/opus", "opus"], ["opus,top_p=1", "opus"]])
def test_compare_refuses_wrong_targets(api, targets):
    assert run_cli("compare", *targets, "--prompt", "hi").status == 2 and not api.requests


def test_an_arns_slash_names_no_profile(api):
    arn = "arn:aws:bedrock:us-east-1:1:application-inference-profile/abc"
    run_cli("compare", arn, "opus", "--prompt", "hi")
    assert arn in [call.model for call in api.calls]


def test_an_open_silent_stdin_gets_a_notice_and_can_be_skipped(api):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with (
        subprocess.Popen([*COMMAND, "ask", "hi"], **pipes) as waiting,
        subprocess.Popen([*COMMAND, "ask", "hi", "--no-stdin"], **pipes) as skipping,
    ):
        assert skipping.wait(30) == 0
        assert b"--no-stdin" in waiting.stderr.readline()
        assert waiting.communicate(b"late")[0] == b"pong\n"
    assert prompt_of(api.calls[-1]) == "hi\n\nlate"


@pytest.mark.parametrize("failure", [Failure(400, message="prompt is too long"), Failure(413)])
def test_a_prompt_that_is_refused_is_not_printed_as_the_reply(api, failure):
    api.script(failure)
    result = run_cli("ask", "Review", stdin=b"diff --git a/x b/x")
    assert (result.status, result.out) == (1, "") and "left out of later requests" in result.err


def test_a_line_separator_is_printed_as_a_line_break(api):
    api.script("one\u2028two\u2029three")
    assert run_cli("ask", "hi").out == "one\ntwo\nthree\n"
