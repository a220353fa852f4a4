"""Any backend is saved, stopped and refused by the same core."""

import asyncio

import pytest

from claude_tui.backends.backend_protocol import Capability, ReplyCompleted, ReplyReceived
from claude_tui.backends.messages import request_builder
from claude_tui.chat import compact, load_chat, send
from claude_tui.errors import UsageError
from claude_tui.model.message import new_prompt
from claude_tui.model.restrictions import RestrictionRecord, Restrictions
from claude_tui.tools.tool_protocol import Toolbox
from claude_tui.wire.message_assembler import MessageAssembler
from tests.support.replies import Reply
from tests.support.rules import violation


class Echo:
    unsupported_capabilities, disclaimer = {Capability.BRANCHES: "An echo cannot be taken back."}, None

    async def generate(self, job):
        assembly, words = MessageAssembler(), job.branch()[-1].text
        for event in Reply(words).events_for({}, "echo"):
            assembly.apply(event)
            await job.emit(ReplyReceived(assembly, {}, "none"))
        if words == "wait":
            await asyncio.Event().wait()
        await job.emit(ReplyCompleted())


def test_another_backend_gets_the_life_cycle_and_declares_what_it_lacks(bench, store):
    async def chat(conversation):
        await (await send.send_prompt(conversation, "hello")).finished()
        turn = await send.send_prompt(conversation, "wait")
        while not turn.replies[0].text:
            await asyncio.sleep(0)
        await conversation.stop_turns()
        for refused in (send.retry(conversation, turn.replies[0]), compact.start_compaction(conversation)):
            with pytest.raises(UsageError, match="cannot be taken back"):
                await refused

    bench.connect("anthropic")
    with bench.app() as app:
        app.core.backend = Echo()
        app.run(chat(load_chat.new_conversation(app.core)))
    replies = store.messages(store.session("last").id)[1::2]
    assert [(reply.text, reply.status) for reply in replies] == [("hello", "complete"), ("wait", "stopped")]
    assert not bench.server.requests


def test_a_request_is_built_without_a_conversation_and_is_bound_by_its_messages(bench):
    bench.connect("anthropic", system="Be brief.")
    prompt = new_prompt("none", None, "hello")
    prompt.record = RestrictionRecord.of(Restrictions("eu"))
    with bench.app() as app:
        content = request_builder.build_request([prompt], app.target, Toolbox(), {}.get).content
    model = "claude-sonnet-5-5"
    assert violation(content.body | {"model": model}, model, "messages", [], "2026-10-21") is None
    assert content.body["system"][0]["text"] == "Be brief." and content.required_restrictions == {
        prompt.record
    }
