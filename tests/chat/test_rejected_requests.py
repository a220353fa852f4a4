"""After any refusal the chat goes on."""

import os
import random

import pytest

from claude_tui.chat import chat_options, compact, compare, send, suggested_fix
from claude_tui.config.fields import ChatOptions
from claude_tui.connections.option_changes import OptionChange
from claude_tui.model.message import Attachment
from tests.support import replies
from tests.support.replies import Failure, Reply

SEEDS = int(os.environ.get("REFUSAL_SEEDS", 25))


def picture(name):
    return Attachment(f"{name}.png", "image", "image/png", name.encode() * 3, {"width": 1, "height": 1})


def is_image(block):
    return block["type"] == "image"


def offer(app):
    return suggested_fix.suggest_fix(app.conversation.branch(), app.run(app.conversation.resolve_target()))


def sent_words(bench):
    return bench.server.calls[-1].raw.decode()


@pytest.fixture
def app(bench):
    bench.connect("anthropic", retries=0)
    with bench.app() as running:
        yield running


def test_the_offer_finds_the_one_attachment_and_keeps_the_rest(bench, app):
    app.say(text="earlier")
    bench.server.refuses = lambda block: is_image(block) and block["source"]["data"].startswith("YmFk")
    assert app.say(text="look", attachments=[picture("bad"), picture("good")]).error
    assert offer(app).action == "leave_out" and len(bench.server.calls) == 2  # nothing was done unasked
    turn = app.finish(send.retry_without_rejected_parts)
    assert (
        turn.error is None
        and "Rejected by the server and left out from now on: bad.png" in turn.reply.details["notices"][0]
        and offer(app) is None
    )
    app.say(text="next")
    kinds = [[block["type"] for block in each["content"]] for each in bench.server.calls[-1].body["messages"]]
    assert kinds == [["text"], ["text"], ["text", "image", "text"], ["text"], ["text"]]


def test_on_the_command_line_the_next_prompt_goes_through(bench, home):
    bench.connect("anthropic")
    bench.sent()
    bench.server.refuses = lambda block: "poison" in block.get("text", "")
    assert "/leave-out" in bench.failed("--continue", "--attach", bench.write("a.txt", "poison"))
    after = bench.ask("--continue")
    assert after.status == 0 and "Rejected by the server and left out from now on: a.txt" in after.err
    before = len(bench.server.calls)
    assert b"poison" not in bench.sent("--continue").raw and len(bench.server.calls) == before + 1


def test_a_prompt_that_is_itself_refused_is_left_out_and_nothing_else_is(bench, app):
    app.say(text="earlier")
    bench.server.refuses = lambda block: "poison" in block.get("text", "")
    app.say(text="poison")
    assert app.finish(send.retry_without_rejected_parts).error
    assert [message.text for message in app.conversation.branch() if message.excluded] == ["poison"]
    assert (
        app.say(text="next").error is None and "earlier" in sent_words(bench) and "pong" in sent_words(bench)
    )


def test_a_block_that_the_error_names_is_tried_first_however_old(bench, app):
    app.say(text="look", attachments=[picture("old")])
    for _ in range(3):
        app.say()
    said = "messages.0.content.0.image.source: could not process image"
    bench.server.route("POST", "", lambda r: Failure(400, message=said) if b"image" in r.raw else None)
    app.say()
    bench.server.calls.clear()
    assert app.finish(send.retry_without_rejected_parts).error is None and len(bench.server.calls) == 2


def test_a_coded_fault_in_an_earlier_image_costs_that_image_and_not_the_prompt(bench, app):
    app.say(text="look", attachments=[picture("old")])
    bench.server.script(
        Failure(400, details={"error_code": "media_processing_failed", "paths": ["messages[0].content[0]"]})
    )
    app.say(text="second")
    assert app.say().error is None and "second" in sent_words(bench) and "image" not in sent_words(bench)


def test_settings_that_are_refused_are_named_and_nothing_is_changed_for_them(bench, app):
    app.say()
    chat_options.apply_change(app.conversation, OptionChange(ChatOptions.tools.to_layer(("web_search",))))
    bench.server.route(
        "POST", "", lambda r: Failure(400, message="Disabled") if b"web_search" in r.raw else None
    )
    assert "these have changed: the tools" in app.say(text="second").error.hint
    assert "the tools" in app.finish(send.retry_without_rejected_parts).error.hint
    assert not any(message.excluded for message in app.conversation.branch())
    chat_options.apply_change(app.conversation, OptionChange(ChatOptions.tools.to_layer(())))
    assert app.say().error is None and "second" in sent_words(bench)


def test_an_old_image_that_another_model_refuses(bench, app):
    app.say(text="look", attachments=[picture("old")]), app.say()
    chat_options.apply_change(app.conversation, OptionChange(ChatOptions.model.to_layer("haiku")))
    bench.server.refuses = is_image
    assert app.say().error and app.say().error is None and "haiku" in bench.server.calls[-1].model


@pytest.mark.parametrize(("at", "most"), [(58, 2), (3, 10)])
def test_a_word_in_a_prompt_and_its_reply_costs_little_of_a_long_chat(bench, app, at, most):
    for number in range(60):
        bench.server.script(word := f"word{number}x")
        app.say(text=word)
    bench.server.refuses = lambda block: f"word{at}x" in block["text"]
    assert app.say().error and app.say().error is None
    assert 2 <= sum(message.excluded for message in app.conversation.branch()) <= most


@pytest.mark.parametrize("fault", ["size", "words far apart"])
def test_where_no_small_omission_helps_a_summary_is_offered_and_works(bench, app, fault):
    for number in range(12):
        app.say(text=f"{'poison' if number in (1, 6) else 'sound'} {'word ' * 800}")
    is_bad = (lambda r: len(r.raw) > 25_000) if fault == "size" else (lambda r: b"poison" in r.raw)
    bench.server.route("POST", "", lambda request: Failure(400, message="E9") if is_bad(request) else None)
    app.say()
    while offer(app).action == "leave_out":
        assert app.finish(send.retry_without_rejected_parts).error
    said = app.run(compact.wait_for_compaction(app.run(compact.start_compaction(app.conversation))))
    assert said.count("the passage") == (0 if fault == "size" else 2) and app.say().error is None


def test_a_search_that_was_in_vain_is_said_and_not_repeated(bench, app):
    for _ in range(20):
        app.say()
    bench.server.refuses = lambda block: True
    app.say()
    assert "did not help" in app.say().error.hint
    bench.server.calls.clear()
    assert app.say().error and len(bench.server.calls) < 8
    assert not any(message.excluded for message in app.conversation.branch())


def test_a_refusal_of_the_output_is_billed_so_nothing_is_tried_and_its_prompt_stays_out(bench, app):
    app.say(text="earlier")
    bench.server.script(Reply(error_after=(1, "invalid_request_error", "Output blocked")))
    assert app.say(text="lyrics").error and offer(app) is None
    assert app.say().error is None and "lyrics" not in sent_words(bench) and "earlier" in sent_words(bench)


def test_the_offer_outlives_a_search_that_is_broken_off(bench, app):
    app.say()
    bench.server.script(Failure(400), Failure(400), Failure(429))
    app.say()
    assert (
        app.finish(send.retry_without_rejected_parts).error.status == 429 and offer(app).action == "leave_out"
    )


def test_a_refused_pane_can_go_on_as_a_chat(bench, app):
    app.say()
    bench.server.refuses = lambda block: "poison" in block["text"]
    comparison = compare.create_comparison(app.conversation, ["sonnet", "opus"])
    for turn in app.run(compare.send(app.conversation, comparison, "poison")):
        app.run(turn.finished())
    app.run(compare.choose_winner(app.conversation, comparison, 0))
    assert offer(app).action == "leave_out" and app.say().error is None


@pytest.mark.parametrize(
    "failure", [Failure(400, message="You have reached your specified API usage limits"), Failure(500)]
)
def test_nothing_is_left_out_for_a_fault_that_is_not_the_chats(bench, app, failure):
    bench.server.script("Fine.", failure, failure)
    for text in ("one", "two", "three"):
        app.say(text=text)
    assert offer(app) is None and len(bench.server.calls) == 3
    assert app.say().error is None and all(word in sent_words(bench) for word in ("one", "two", "three"))


def test_a_refusal_inside_bedrocks_stream(bench):
    bench.connect("bedrock")
    bench.server.route(
        "POST",
        "",
        lambda r: Reply(error_after=(0, "invalid_request_error", "No")) if b"poison" in r.raw else None,
    )
    with bench.app() as app:
        app.say(), app.say(text="poison")
        assert offer(app).action == "leave_out" and app.say().error is None


class Chat:
    """Turns of every kind, in which each block holds a word of its own."""

    def __init__(self, bench, app, chance):
        self.bench, self.app, self.chance, self.words = bench, app, chance, []

    def word(self):
        self.words.append(f"WORD{len(self.words)}X")
        return self.words[-1]

    def turn(self):
        chance, answers = self.chance, []
        files = [
            Attachment(f"f{n}.txt", "text", "text/plain", self.word().encode())
            for n in range(chance.randrange(3))
        ]
        text = self.word()
        if chance.random() < 0.3:
            name = self.bench.write(f"note{len(self.words)}", self.word()).name
            answers.append(Reply(replies.tool_use("read_file", {"path": name}), stop_reason="tool_use"))
        searched = [replies.web_search(self.word())] if chance.random() < 0.3 else []
        self.bench.server.script(*answers, Reply(replies.thinking("Hm."), *searched, self.word()))
        return text, files


@pytest.mark.parametrize("seed", range(SEEDS))
def test_a_random_block_is_refused_with_an_unknown_400_and_the_chat_goes_on(bench, seed):
    async def allow(*_):
        return "chat"

    chance, poison = random.Random(seed), []
    bench.connect("anthropic", tools=["files", "web_search"])
    bench.server.refuses = lambda block: any(word in str(block) for word in poison)
    with bench.app() as app:
        app.conversation.approver, chat = allow, Chat(bench, app, chance)
        for _ in range(chance.randrange(5)):
            text, files = chat.turn()
            assert app.say(text=text, attachments=files).error is None
        text, files = chat.turn()
        poison.append(chance.choice(chat.words))
        turn = app.say(text=text, attachments=files)
        turn = turn if turn.error else app.say(text="It was in that reply.")
        assert "E1207" in turn.error.message and offer(app).action == "leave_out"
        if chance.random() < 0.5:
            while (offered := offer(app)) and offered.action == "leave_out":
                app.finish(send.retry_without_rejected_parts)
        for _ in range(3):  # a scripted reply that was still waiting may bring it in once more
            turn = app.say(text="And now?")
        assert turn.error is None and app.say().error is None
        branch = app.conversation.branch()
    assert poison[0] not in sent_words(bench)
    # What is lost is the one message or attachment that holds it.
    holder = next((message for message in branch if poison[0] in str(message.content)), None)
    assert [message for message in branch if message.excluded] in ([], [holder])
    assert sum(len(message.details.get("excluded_blocks", ())) for message in branch) <= 1
