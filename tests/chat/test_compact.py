"""A chat of any length can be summarised, and goes on from its latest turns."""

import re

import pytest

from claude_tui.chat import branches, chat_options, load_chat, send, suggested_fix
from claude_tui.chat.compact import start_compaction, wait_for_compaction
from claude_tui.config.fields import ChatOptions
from claude_tui.connections.option_changes import OptionChange
from claude_tui.errors import AppError
from claude_tui.model.message import Attachment
from claude_tui.store.spend import summarize_spend
from tests.support import replies
from tests.support.cli import run_cli
from tests.support.replies import Failure, Reply


def marks_in(request):
    return list(dict.fromkeys(re.findall(r"MARK\d+X", request.raw.decode())))


@pytest.fixture
def app(bench):
    """Its server's summary is every mark that the request held."""
    script = bench.server.script
    bench.server.route("POST", "", lambda r: (b"Summarise this" in r.raw and prepare(r)) or None)

    def prepare(request):
        bench.server._script.clear()
        script(Reply(" ".join(["Gist:", *marks_in(request)])))

    bench.connect("anthropic", max_tokens=500)
    with bench.app() as running:
        running.conversation = load_chat.new_conversation(running.core)
        yield running


def fill(bench, app, turns, filler="word " * 400):
    for number in range(turns):
        bench.server.script(Reply(replies.thinking("Hm."), f"Reply {number}"))
        assert app.say(text=f"MARK{number}X {filler}").error is None
    return [f"MARK{number}X" for number in range(turns)]


def compact(app):
    return app.run(wait_for_compaction(app.run(start_compaction(app.conversation))))


def test_the_latest_turns_stay_word_for_word_and_are_paid_and_exported_once(bench, app, store):
    marks = fill(bench, app, 8)
    original = app.conversation.branch()
    assert "the last 3 turns" in compact(app)
    assert marks_in(bench.server.calls[-1]) == marks[:5] and len(bench.server.calls) == 9
    assert [each.content for each in app.conversation.branch()[1:]] == [
        each.content for each in original[10:]
    ]
    assert app.say().error is None and marks_in(bench.server.calls[-1]) == marks
    assert summarize_spend(store, "model")[0].replies == 10
    assert (
        run_cli("export", "last", "-o", "chat.md").status
        == run_cli("export", "last", "-o", "all.json").status
        == 0
    )
    assert (bench.home / "chat.md").read_text().count("Reply 7") == 1
    bench.env(CLAUDE_TUI_HOME=bench.home / "other")
    assert run_cli("import", "all.json").status == 0
    app.run(branches.show_branch_of(app.conversation, original[0].id))
    assert app.conversation.branch()[:16] == original and app.say().error is None
    assert b"Gist" not in bench.server.calls[-1].raw


@pytest.mark.parametrize("says_its_window", [True, False])
@pytest.mark.parametrize(("turns", "filler"), [(40, "word " * 400), (2, "語" * 30_000)], ids=["many", "huge"])
def test_a_chat_of_several_windows_is_summarised_in_parts(bench, app, turns, filler, says_its_window):
    marks = fill(bench, app, turns, filler)
    if says_its_window:
        bench.server.window = 5_000
    else:
        bench.server.route("POST", "", lambda request: Failure(413) if len(request.raw) > 20_000 else None)
    refused = app.say(text="The refused prompt")
    assert "/compact" in refused.error.hint
    assert suggested_fix.suggest_fix(app.conversation.branch(), refused.target).action == "compact"
    assert "/retry" in compact(app)
    if not says_its_window and turns == 2:  # the turn that was kept is too large as well
        assert app.finish(send.retry, app.conversation.branch()[-1]).error
        compact(app)
    assert app.finish(send.retry, app.conversation.branch()[-1]).error is None
    assert marks_in(bench.server.calls[-1]) == marks and b"The refused prompt" in bench.server.calls[-1].raw
    assert run_cli("export", "last", "-o", "chat.md").status == 0
    *_, summary, after = (bench.home / "chat.md").read_text().rpartition("Gist:")
    assert summary and "The refused prompt" in after


def test_files_go_into_the_parts_and_an_image_that_is_refused_does_not_stop_them(bench, app):
    files = [
        Attachment("notes.txt", "text", "text/plain", b"line\n" * 9000 + b"MARK77X"),
        Attachment("bad.png", "image", "image/png", b"bad", {"width": 1, "height": 1}),
    ]
    app.say(attachments=files)
    bench.server.window, bench.server.refuses = 5_000, lambda block: block["type"] == "image"
    assert "which the server rejected: bad.png" in compact(app)
    assert "MARK77X" in app.conversation.branch()[0].text and app.say().error is None


def test_one_file_that_is_too_large_does_not_make_every_part_tiny(bench, app, store):
    app.say(attachments=[Attachment("big.pdf", "pdf", "application/pdf", b"x" * 200_000, {"pages": 1})])
    fill(bench, app, 20)
    bench.server.route("POST", "", lambda request: Failure(413) if len(request.raw) > 100_000 else None)
    assert "big.pdf" in compact(app) and summarize_spend(store, "model")[0].replies <= 21 + 3


def test_the_sandbox_and_its_data_file_go_along(bench, app):
    chat_options.apply_change(app.conversation, OptionChange(ChatOptions.tools.to_layer(("code_execution",))))
    bench.server.script(Reply("Read.", container="c1"))
    app.say(attachments=[Attachment("d.parquet", "file", "application/octet-stream", b"\0\1")])
    fill(bench, app, 5)
    compact(app)
    assert app.say().error is None and bench.server.calls[-1].body["container"] == "c1"
    bench.server.expired.add("c1")
    assert app.say().error is None and bench.server.calls[-1].loaded_files == bench.server.uploads
    assert len(bench.server.uploads) == 1


def test_a_failure_in_a_later_part_leaves_the_chat_as_it_was(bench, app, store):
    fill(bench, app, 20)
    before = list(app.conversation.tree)
    bench.server.window = 4_000
    bench.server.route("POST", "", lambda request: Failure(403) if b"Gist:" in request.raw else None)
    with pytest.raises(AppError, match="the chat was not changed"):
        compact(app)
    assert list(app.conversation.tree) == before and len(store.messages(store.session("last").id)) == 40
    assert summarize_spend(store, "model")[0].replies == 21


def test_a_prompt_that_is_too_large_by_itself_is_not_told_to_compact(bench, app):
    app.say()
    bench.server.window = 2_000
    assert "Shorten the prompt" in app.say(text="word " * 9000).error.hint
    assert app.say(text="Shorter").error is None
