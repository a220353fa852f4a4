"""Replies are assembled as the SDK would, and a stream that goes wrong never passes for a finished one."""

import copy
import json
import random
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import anthropic
import pytest

from claude_tui import catalog
from claude_tui.config.fields import Profile
from claude_tui.errors import RequestError
from claude_tui.model import context_usage
from claude_tui.model.cost import cost_usd
from claude_tui.model.message import Message
from claude_tui.wire.message_assembler import MessageAssembler
from claude_tui.wire.stream_decoders import EventStream, ServerSentEvents
from tests.support import framing, replies
from tests.support.replies import Reply

FRAMINGS = [(framing.SSE, ServerSentEvents), (framing.EventStream, EventStream)]
RESULTS = ("web_fetch", "code_execution", "text_editor_code_execution", "tool_search", "advisor", "mcp")


def every_kind():
    return Reply(
        replies.thinking("Let me see."),
        {"type": "redacted_thinking", "data": "sealed"},
        replies.web_search("sigv4"),
        replies.text("Line\u2028break, é and 😀.", [replies.citation("Example", "https://example.com/")] * 2),
        replies.code_run("ls", "a\n", ["file_1"]),
        {"type": "mcp_tool_use", "id": "m1", "name": "find", "server_name": "s", "input": {"q": [1.5, "é"]}},
        [
            {"type": f"{name}_tool_result", "tool_use_id": "t", "content": {"error_code": "x"}}
            for name in RESULTS
        ],
        {"type": "mcp_tool_listing", "tools": []},
        {"type": "container_upload", "file_id": "file_2"},
        {"type": "compaction", "content": "Summary", "encrypted_content": "sealed"},
        {"type": "fallback", "from": {"model": "claude-opus-4-6"}, "to": {"model": "claude-opus-4-8"}},
        replies.tool_use("nothing", {}),
        replies.tool_use("read", {"path": 'a "b"'}),
        stop_reason="refusal",
        stop_details={"type": "refusal", "category": "cyber", "explanation": None},
        container="container_1",
        usage={"cache_read_input_tokens": 5, "inference_geo": "us"},
        delta_size=7,
    ).events_for({}, "claude-opus-4-6")


def short():
    return Reply(replies.thinking("Hm."), "Hello", replies.tool_use("read", {"a": 1})).events_for(
        {}, "claude-opus-4-6"
    )


def without_nulls(value):
    if isinstance(value, dict):
        return {key: without_nulls(item) for key, item in value.items() if item is not None}
    return [without_nulls(item) for item in value] if isinstance(value, list) else value


def assembled(decoder, pieces):
    assembly = MessageAssembler()
    for piece in pieces:
        for event in decoder.feed(piece):
            assembly.apply(event)
    return assembly


def played(bench, reply, platform="anthropic", **fields):
    bench.connect(platform, **fields)
    bench.server.script(reply)
    with bench.app() as app:
        return app.say()


@pytest.mark.filterwarnings("ignore:Pydantic serializer")  # the tool results here are bare
@pytest.mark.parametrize("platform", ["anthropic", "bedrock"])
def test_every_block_and_delta_as_the_sdk_assembles_them(bench, api, platform):
    events = every_kind()
    api.script(Reply(events=events))
    chat = {"model": "claude-opus-4-6", "max_tokens": 9, "messages": [{"role": "user", "content": "x"}]}
    with anthropic.Anthropic() as client, client.beta.messages.stream(**chat) as stream:
        theirs = without_nulls(stream.get_final_message().to_dict(mode="json", warnings=False))
    ours = played(bench, Reply(events=events), platform).replies[0]
    whole = ours.details["response"] | {
        "type": "message",
        "role": "assistant",
        "content": ours.content,
        "usage": ours.usage,
    }
    assert without_nulls(whole) == theirs


def test_what_is_unknown_is_kept(bench):
    events = Reply({"type": "hologram", "depth": 3}, "Hi").events_for({}, "m")
    unknown = [
        {"type": "content_block_delta", "index": 0, "delta": {"type": "shimmer"}},
        {"type": "weather", "sky": "blue"},
    ]
    events[2:2] = [*unknown, {"type": "ping"}]
    events[-2]["delta"] = events[-2]["delta"] | {"mood": "good"}
    reply = played(bench, Reply(events=events)).replies[0]
    assert reply.content == [{"type": "hologram", "depth": 3}, {"type": "text", "text": "Hi"}]
    assert reply.details["unknown_events"] == unknown and reply.details["response"]["mood"] == "good"


def test_a_surrogate_pair_split_between_deltas(bench):
    assert played(bench, Reply("a\ud83d\ude00b\ud83d", delta_size=2)).replies[0].text == "a😀b\ufffd"


def test_a_call_is_whole_or_marked_unfinished():
    events = short()
    unstopped = assembled(ServerSentEvents(), map(framing.SSE.event, events[:-3] + events[-2:]))
    assert (unstopped.content[-1]["input"], unstopped.unfinished_block) == ({"a": 1}, None)
    for source in ('{"a": ', '{"a": NaN}'):
        events[-4]["delta"]["partial_json"] = source
        assert assembled(ServerSentEvents(), map(framing.SSE.event, events)).unfinished_block == 2


@pytest.mark.parametrize("platform", ["anthropic", "bedrock"])
@pytest.mark.parametrize("fault", ["cut", "ended", "corrupt", "error", "stalled"])
def test_a_fault_at_every_event_is_an_error_and_the_next_turn_is_accepted(bench, platform, fault):
    bench.connect(platform, retries=0, model="claude-opus-4-6")
    blocks = (replies.thinking("Hm."), "Hello", replies.tool_use("read", {"a": 1}))
    unsigned = Reply("Hm.", *blocks[1:]).events_for({}, "m")  # a signature would need the request
    with bench.app() as app:
        client = app.client
        # A reply that lacks only its last event is whole.
        for at in range(Reply(*blocks).event_count() - (fault in ("cut", "stalled"))):
            options, said = {
                "cut": ({"cut_after": at}, "was lost"),
                "ended": ({"events": unsigned[: min(at, len(unsigned) - 2)]}, "ended before"),
                "corrupt": ({"corrupt_at": at}, "corrupt"),
                "error": ({"error_after": (at, "overloaded_error", "Overloaded")}, "failover"),
                "stalled": ({"hold_after": at}, "sent no data"),
            }[fault]
            app.new_chat()
            answer = Reply(*blocks, **options)
            bench.server.script(answer)
            usual = client.profile
            if fault == "stalled":  # for this turn alone: a busy machine must not time the next one out
                client.profile = replace(usual, layer=usual.layer | Profile.idle_timeout.to_layer(0.03))
            turn = app.say()
            client.profile = usual
            answer.release()
            assert answer.finished.wait(10)
            assert said in str(turn.error) and turn.replies[-1].status == "failed", at
            assert app.say().replies[-1].text == "pong", (at, bench.server.refusals)


@pytest.mark.parametrize("platform", ["anthropic", "bedrock"])
@pytest.mark.parametrize("body", ["<html>Sign in to the guest network</html>", {"ok": True}, b""])
def test_a_200_that_is_no_stream(bench, platform, body):
    bench.connect(platform)
    bench.server.route("POST", "", lambda request: (200, body))
    assert "did not answer with a" in bench.failed()


@pytest.mark.parametrize(
    ("old", "new"), [(b"data: ", b"dat: "), (b"Hello", b"Hel\xfflo"), (b'"content_block_delta"', b'"x"')]
)
def test_damage_to_a_delta_is_not_passed_over(old, new):
    pieces = [framing.SSE.event(event) for event in short()]
    pieces[6] = pieces[6].replace(old, new)
    with pytest.raises(RequestError, match="corrupt"):
        assembled(ServerSentEvents(), pieces)


@pytest.mark.parametrize(("frames", "decoder"), FRAMINGS)
def test_any_split_of_the_bytes_gives_the_same_reply(frames, decoder):
    chance, data = random.Random(1), b"".join(map(frames.event, every_kind()))
    expected = assembled(decoder(), [data]).content
    variants = [data]
    if frames is framing.SSE:
        variants += [
            data.replace(b"\n", b"\r\n"),
            data.replace(b"\n", b"\r"),
            b"\xef\xbb\xbf: hello\n\n" + data,
        ]
    for variant in variants * 5:
        cuts = [0, *sorted(chance.sample(range(len(variant)), 2000)), len(variant)]
        assembly = assembled(decoder(), (variant[start:end] for start, end in pairwise(cuts)))
        assert assembly.is_complete and assembly.content == expected


@pytest.mark.parametrize(("frames", "decoder"), FRAMINGS)
def test_fuzzed_bytes_raise_nothing_but_a_clear_error(frames, decoder):
    chance, whole = random.Random(2), b"".join(map(frames.event, short()))
    junk = [b"", b"\n", b"\r", b"\0", b"\xff", b'"', b":", b"[" * 2000, b"\\ud800", b"9" * 5000]
    for _ in range(1000):
        data = bytearray(whole)
        for _ in range(chance.randint(1, 3)):
            at = chance.randrange(len(data))
            data[at : at + chance.choice((0, 1, 1, 30))] = chance.choice([*junk, chance.randbytes(3)])
        with suppress(RequestError):
            assembled(decoder(), [bytes(data)])


def slots(value):
    for key in list(value) if isinstance(value, dict) else range(len(value)):
        yield value, key
        if isinstance(value[key], dict | list):
            yield from slots(value[key])


def test_fuzzed_events_leave_a_reply_that_can_be_stored_and_priced():
    chance, whole = random.Random(3), json.dumps(short())
    junk = [
        None,
        True,
        -1,
        10**400,
        1.5,
        "",
        "\ud83d",
        "text",
        "message_stop",
        [],
        [[]],
        {},
        {"type": "text"},
    ]
    for _ in range(2000):
        events, assembly = json.loads(whole), MessageAssembler()
        holder, key = chance.choice([slot for event in events for slot in slots(event)])
        holder[key] = copy.deepcopy(chance.choice(junk))
        if chance.random() < 0.3:
            events.insert(chance.randrange(len(events)), copy.deepcopy(chance.choice(events)))
        with suppress(RequestError):
            for event in events:
                assembly.apply(event)
        json.dumps(
            [assembly.content, assembly.fields, assembly.usage, assembly.unknown_events], ensure_ascii=False
        ).encode()
        assert all(
            isinstance(block["type"], str) and isinstance(block.get("text", ""), str)
            for block in assembly.content
        )
        assert (
            context_usage.used_tokens(
                [Message("s", None, "assistant", assembly.content, usage=assembly.usage)]
            )
            >= 0
            <= (cost_usd(assembly.usage, catalog.find_by_name("claude-opus-4-6")) or 0)
        )
