"""The backend for demo mode, which streams scripted replies in the format of the Messages API."""

import asyncio
import json
import zlib
from collections.abc import Iterator, Sequence

from claude_tui.backends.backend_protocol import (
    BlobReader,
    Capability,
    Job,
    NextReplyStarted,
    ReplyCompleted,
    ReplyReceived,
    ToolFinished,
)
from claude_tui.connections.targets import Target
from claude_tui.demo.scripted_replies import SCRIPTS, past_chat, past_chat_reply
from claude_tui.json_values import Block, Json
from claude_tui.model.instructions import instructions_in
from claude_tui.model.message import Message
from claude_tui.store.history import History
from claude_tui.tools.past_chats import past_chats_tool
from claude_tui.tools.tool_protocol import HistoryAccess
from claude_tui.wire.message_assembler import MessageAssembler

SECONDS_PER_EVENT = 0.015
_DELTA_CHARACTERS = 12


class DemoBackend:
    """A backend that streams scripted replies instead of calling a model."""

    unsupported_capabilities = {
        Capability.CONNECTIONS: "The demo has no connections. Quit, and start claude-tui without --demo.",
        Capability.PERSISTENCE: "The demo does not save chats or settings.",
    }
    disclaimer = "This is the demo: replies are scripted, and do not come from Claude."

    def __init__(self, history: History) -> None:
        self._history = history

    async def generate(self, job: Job) -> None:
        turn = sum(message.is_prompt for message in job.branch()) - 1
        blocks = SCRIPTS[turn % len(SCRIPTS)](_variant(job))
        await self._stream(job, blocks)
        if blocks[-1]["type"] == "tool_use":
            await _search_past_chats(job, self._history, blocks[-1])
            await job.emit(NextReplyStarted())
            await self._stream(
                job, past_chat_reply([file["name"] for file in instructions_in(job.branch()) or ()])
            )

    async def _stream(self, job: Job, blocks: list[Block]) -> None:
        assembler = MessageAssembler()
        input_tokens = await self.count_tokens(job.target, job.branch(), job.blobs)
        for event in _message_events(job.target.route.model.name, blocks, input_tokens):
            await asyncio.sleep(SECONDS_PER_EVENT * (1 + _variant(job) / 3))
            assembler.apply(event)
            await job.emit(ReplyReceived(assembler, {}, job.target.credential_source))
        await job.emit(ReplyCompleted())

    async def count_tokens(self, target: Target, branch: Sequence[Message], blobs: BlobReader) -> int:
        """Return a rough estimate of the number of input tokens in `branch`."""
        return _estimate_tokens([message.content for message in branch])


def _variant(job: Job) -> int:
    """Return a number from 0 to 2 that depends on the model, so that the panes of a comparison differ."""
    return zlib.crc32(job.target.route.model_id.encode()) % 3


async def _search_past_chats(job: Job, history: History, call: Block) -> None:
    """Add a made-up chat to the demo's history, and run the real `past_chats` tool on it."""
    await history.write(lambda store: store.add_chat(past_chat()))
    output = await past_chats_tool(HistoryAccess(history, job.session_id, job.record)).run(call["input"])
    result = {"type": "tool_result", "tool_use_id": call["id"], "content": output.content}
    await job.emit(ToolFinished(result, output.used_chats))


def _estimate_tokens(content: object) -> int:
    return len(json.dumps(content)) // 4


def _message_events(model: str, blocks: list[Block], input_tokens: int) -> Iterator[Json]:
    usage = {"input_tokens": input_tokens, "output_tokens": 1}
    yield {"type": "message_start", "message": {"model": model, "usage": usage}}
    for index, block in enumerate(blocks):
        yield from ({**event, "index": index} for event in _block_events(block))
    output = {"output_tokens": _estimate_tokens(blocks)}
    stop_reason = "tool_use" if blocks[-1]["type"] == "tool_use" else "end_turn"
    yield {"type": "message_delta", "delta": {"stop_reason": stop_reason}, "usage": output}
    yield {"type": "message_stop"}


def _block_events(block: Block) -> Iterator[Json]:
    kind = block["type"]
    streamed = block[kind] if kind in ("text", "thinking") else ""
    initial_block = dict(block)
    if streamed:
        initial_block[kind] = ""
    yield {"type": "content_block_start", "content_block": initial_block}
    for start in range(0, len(streamed), _DELTA_CHARACTERS):
        delta = {"type": f"{kind}_delta", kind: streamed[start : start + _DELTA_CHARACTERS]}
        yield {"type": "content_block_delta", "delta": delta}
    yield {"type": "content_block_stop"}
