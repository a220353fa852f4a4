"""What can be put right without leaving anything of the user's out."""

import pytest

from claude_tui.chat import send
from tests.support import replies
from tests.support.replies import Failure, Reply


@pytest.mark.parametrize("platform", ["anthropic", "bedrock"])
def test_the_output_limit_is_lowered_for_the_one_request_that_needs_it(bench, platform):
    bench.connect(platform, model="claude-haiku-4-5", thinking=8000)
    bench.server.window = 6_000
    result, body = bench.ask(), bench.server.calls[-1].body
    assert result.status == 0 and f"lowered to {body['max_tokens']:,} tokens" in result.err
    assert 5_900 < body["max_tokens"] < 6_000 and 1024 <= body["thinking"]["budget_tokens"] < 5_900
    bench.server.window = None
    assert bench.sent("--continue").body["max_tokens"] == 32_000


def test_and_to_a_limit_that_the_catalog_had_wrong(bench):
    bench.connect("anthropic")
    bench.configure(models={"claude-opus-4-1": {"max_output": 64_000}})
    assert bench.sent("-m", "claude-opus-4-1", "--max-tokens", "50000").body["max_tokens"] == 32_000


@pytest.fixture
def sandbox(bench):
    """A chat with a data file, whose first reply ran code."""
    bench.connect("anthropic", tools=["code_execution"])
    (bench.home / "data.parquet").write_bytes(b"PAR1\0\0\1\2")

    def begin(container="c1"):
        bench.server.script(Reply(replies.thinking("Hm."), "Read.", container=container))
        return bench.sent("--attach", "data.parquet").loaded_files

    return begin


def test_a_new_sandbox_is_given_the_file_and_the_thinking_stays_valid(bench, sandbox):
    (file_id,) = sandbox()
    assert bench.sent("--continue").loaded_files == []
    bench.server.expired.add("c1")
    bench.server.script(Reply(replies.thinking("Hm."), "Again.", container="c2"))
    assert "added to it again" in bench.ask("--continue").err and bench.server.calls[-1].loaded_files == [
        file_id
    ]
    after = bench.sent("--continue")
    assert (after.body["container"], after.loaded_files, after.raw.count(b'"signature"')) == ("c2", [], 2)
    assert len(bench.server.refusals) == len(bench.server.uploads) == 1


def test_also_when_no_reply_has_started_one_and_a_dead_one_is_not_tried_twice(bench, sandbox):
    assert sandbox(container=None) == bench.sent("--continue").loaded_files != []
    sandbox()
    bench.server.expired.add("c1")
    assert bench.sent("--continue").loaded_files == bench.sent("--continue").loaded_files != []
    assert len(bench.server.refusals) == 1


def test_an_upload_that_the_account_has_lost_is_made_again(bench, sandbox):
    (lost,) = sandbox(container=None)
    gone = Failure(404, "not_found_error", f"File not found: {lost}")
    bench.server.route("POST", "messages", lambda request: gone if lost.encode() in request.raw else None)
    assert bench.sent("--continue").loaded_files == bench.server.uploads[1:]


def test_a_pause_with_skills_is_resumed_by_the_containers_id(bench):
    bench.connect("anthropic", tools=["pdf"])
    bench.server.script(Reply(replies.code_run("ls", ""), stop_reason="pause_turn", container="c1"))
    assert bench.sent().body["container"] == "c1"


def test_a_count_with_a_remote_server(bench):
    bench.connect("anthropic", tools=["docs"])
    bench.configure(mcpServers={"docs": {"url": "https://docs.invalid/mcp"}})
    with bench.app() as app:
        assert app.run(send.count_tokens(app.conversation, "hello", []))[0] > 0


def test_a_break_between_cited_passages_survives(bench):
    bench.connect("anthropic", tools=["web_search"])
    cited = [replies.citation("Example", "https://example.com/")]
    passages = (
        replies.text("One.", cited),
        " ",
        replies.text("Two.", cited),
        "\n\n",
        replies.text("Three.", cited),
    )
    bench.server.script(Reply(replies.web_search("q"), *passages))
    bench.sent()
    blocks = bench.sent("--continue").body["messages"][1]["content"]
    assert "".join(block.get("text", "") for block in blocks) == "One. Two.\n\nThree."
    assert sum("citations" in block for block in blocks) == 3


def test_nothing_is_cached_that_no_request_can_read(bench):
    bench.connect("anthropic", system="Be brief.")
    assert b"cache_control" not in bench.sent("--no-save").raw
    assert b"cache_control" in bench.sent("--no-save", "--cache", "5m").raw
    bench.sent()
    first, _, last = bench.sent("--no-save", "--continue").body["messages"]
    assert "cache_control" in first["content"][0] and "cache_control" not in last["content"][0]
