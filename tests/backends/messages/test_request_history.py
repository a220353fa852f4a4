"""Whatever happened in a chat, the next request is one that the API takes."""

import copy
import json
import random

import pytest

from claude_tui.backends.messages import request_history
from claude_tui.backends.messages.mid_chat_changes import Layout, Setup
from claude_tui.backends.messages.request_history import RequestContext
from claude_tui.model.message import Attachment, Message
from claude_tui.tools.server_tools import SERVER_TOOLS
from claude_tui.wire.message_assembler import MessageAssembler
from tests.support.replies import Reply, citation, code_run, text, thinking, tool_use, web_search
from tests.support.rules import violation

MODELS = ["claude-opus-5-5", "claude-fable-5-2", "claude-sonnet-4-6", "claude-haiku-4-5"]
READ = {"name": "read_file", "description": "Reads.", "input_schema": {"type": "object"}}
NOTE = Attachment("note.txt", "text", "text/plain", b"a note")
IMAGE = Attachment("dot.png", "image", "image/png", b"\x89PNG\r\n\x1a\n" + bytes(30))
BLOBS = {each.to_block()["sha256"]: each.data for each in (NOTE, IMAGE)}


class Chat:
    """Plays a chat with no HTTP. Every request is checked against the API's rules."""

    def __init__(self):
        self.branch = []
        self.model, self.platform, self.system, self.tools, self.cache = (
            MODELS[0],
            "anthropic",
            "",
            set(),
            "5m",
        )

    def build(self):
        served = [
            {"type": f"{tool.name}_{tool.version}", "name": tool.name}
            for tool in SERVER_TOOLS
            if tool.name in self.tools and self.platform == "anthropic"
        ]
        layout = Layout(Setup(system=self.system, tools=served + [READ] * ("files" in self.tools)))
        frame = RequestContext(self.platform, layout, self.cache)
        return request_history.build_history(self.branch, frame, BLOBS.get)

    def add(self, role, content, **fields):
        self.branch.append(Message("s", self.branch[-1].id if self.branch else None, role, content, **fields))
        return self.branch[-1]

    def ask(self, words="hello"):
        return self.add("user", [text(words)])

    def answer(self, *blocks, stop_reason="end_turn", share=1.0):
        before = copy.deepcopy(self.branch)
        built = self.build()
        assert self.branch == before, "building a request changed the history"
        body = {"max_tokens": 9000, "thinking": {"type": "adaptive", "display": "summarized"}} | built.body
        if "haiku" in self.model:
            body["thinking"] = {"type": "enabled", "budget_tokens": 2000}
        model = self.model if self.platform == "anthropic" else f"anthropic.{self.model}"
        assert violation({"model": model, **body}, model, version="2023-06-01") is None, json.dumps(
            body, indent=1
        )
        events = Reply(*blocks, stop_reason=stop_reason).events_for(body, model)
        assembly = MessageAssembler()
        for event in copy.deepcopy(events[: round(len(events) * share)]):
            assembly.apply(event)
        details = {"prefix": built.prefix, "dropped_thinking": built.dropped_thinking}
        if assembly.unfinished_block is not None:
            details["unfinished_block"] = assembly.unfinished_block
        return self.add(
            "assistant",
            assembly.content,
            status="complete" if assembly.is_complete else "stopped",
            stop_reason=assembly.fields.get("stop_reason"),
            platform=self.platform,
            details=details,
        )

    def sent(self, kind):
        return [b for m in self.build().body["messages"] for b in m["content"] if b["type"] == kind]


def random_turn(chat, rng):
    blocks = [
        text(rng.choice(["hello", "go on"])),
        *rng.sample([NOTE.to_block(), IMAGE.to_block()], rng.choice([0, 0, 1])),
    ]
    chat.add("user", blocks)
    pending = []
    while True:
        on_server = chat.tools if chat.platform == "anthropic" else set()
        pieces = [
            [thinking("Hmm.")],
            [text("Words.")],
            [text("\n\n")],
            [text("")],
            [thinking("More."), text("So.")],
        ]
        if "web_search" in on_server:
            url = f"https://example.com/{rng.random()}"
            pieces.append([*web_search("q", [("T", url)]), text("Cited.", [citation("T", url)])])
        if "code_execution" in on_server:
            pieces.append(code_run("ls", "out"))
        blocks = pending + [block for piece in rng.sample(pieces, rng.randrange(4)) for block in piece]
        pending, stop = [], rng.choice(["end_turn"] * 3 + ["max_tokens", "refusal", "tool_use", "pause_turn"])
        if (
            stop in ("pause_turn", "tool_use")
            and "web_search" in on_server
            and (stop == "pause_turn" or rng.random() < 0.3)
        ):
            call, *pending = web_search("later")
            blocks.append(call)
        calls = [tool_use("read_file", {"path": "a"}) for _ in range(rng.randint(1, 2))] * (
            stop == "tool_use"
        )
        if (stop == "pause_turn" and not pending) or (calls and "files" not in chat.tools):
            return chat.answer("Done.")
        reply = chat.answer(*blocks, *calls, stop_reason=stop, share=rng.choice([1, 1, 1, rng.random()]))
        if reply.status != "complete" or stop not in ("tool_use", "pause_turn") or rng.random() < 0.2:
            return reply
        if calls:
            answered = calls[: rng.randint(1, len(calls))]
            chat.add(
                "user", [{"type": "tool_result", "tool_use_id": c["id"], "content": "ok"} for c in answered]
            )


def random_change(chat, rng):
    match rng.randrange(12):
        case 0:
            chat.model = rng.choice(MODELS)
        case 1:
            chat.platform = rng.choice(["anthropic", "bedrock-mantle"])
        case 2:
            chat.system = rng.choice(["", "Be brief.", " "])
        case 3:
            chat.tools = chat.tools ^ {rng.choice(["web_search", "code_execution", "files"])}
        case 4:
            message = rng.choice(chat.branch)
            message.excluded = not message.excluded
        case 5:
            rng.choice(chat.branch).details["excluded_blocks"] = [1]
        case 6:
            chat.cache = rng.choice(["5m", "1h", "off"])
        case 7:  # a retry, or an edit
            del chat.branch[rng.randrange(len(chat.branch)) + 1 :]


@pytest.mark.parametrize("first_seed", range(0, 1000, 250))
def test_arbitrary_histories_make_valid_requests(first_seed):
    for seed in range(first_seed, first_seed + 250):
        rng, chat = random.Random(seed), Chat()
        chat.tools = set(rng.sample(["web_search", "code_execution", "files"], rng.randrange(4)))
        for _ in range(8):
            random_turn(chat, rng)
            random_change(chat, rng)


def test_thinking_is_replayed_while_its_prefix_holds_and_then_stays_out():
    chat = Chat()
    chat.ask()
    first = chat.answer(thinking("One."), "A.")
    chat.model, chat.cache = MODELS[1], "1h"
    chat.ask()
    assert chat.sent("thinking") == [first.content[0]]
    chat.system = "Be brief."
    assert chat.answer("B.").details["dropped_thinking"] == [first.id]
    chat.system = ""
    chat.ask()
    assert chat.sent("thinking") == [] and chat.build().dropped_thinking == []


def test_leaving_out_a_message_keeps_the_thinking_before_it():
    chat = Chat()
    for thought in ("One.", "Two.", "Three."):
        chat.ask()
        chat.answer(thinking(thought), "A.")
    chat.branch[2].excluded = True
    chat.ask()
    assert [block["thinking"] for block in chat.sent("thinking")] == ["One."]


def test_a_tool_that_is_off_is_told_in_words():
    chat = Chat()
    chat.tools = {"web_search"}
    chat.ask()
    chat.answer(
        web_search("jitter", [("Page", "https://a.b/")]), text("So.", [citation("Page", "https://a.b/")])
    )
    chat.ask()
    assert len(chat.sent("web_search_tool_result")) == 1 and chat.sent("text")[1]["citations"]
    chat.platform = "bedrock-mantle"
    _, flattened, cited, _ = chat.sent("text")
    assert "jitter" in flattened["text"] and "https://a.b/" in flattened["text"] and cited == text("So.")


def test_an_unanswered_call_gets_an_error_result_ahead_of_the_next_prompt():
    chat = Chat()
    chat.tools = {"files"}
    chat.ask()
    chat.answer(tool_use("read_file", {}, "toolu_1"), stop_reason="tool_use")
    chat.ask("next")
    result, prompt = chat.build().body["messages"][-1]["content"]
    assert (result["tool_use_id"], result["is_error"], prompt["text"]) == ("toolu_1", True, "next")


def test_a_refused_turn_stays_out():
    chat = Chat()
    chat.ask("refused")
    chat.answer("Partial", stop_reason="refusal")
    chat.ask("fine")
    assert [block["text"] for block in chat.sent("text")] == ["fine"]
