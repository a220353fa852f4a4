"""The backend for demo mode, which streams scripted replies in the format of the Messages API."""

import asyncio
import json
import zlib
from collections.abc import Iterator, Sequence

from claude_tui.backends.backend_protocol import BlobReader, Capability, Job, ReplyCompleted, ReplyReceived
from claude_tui.connections.targets import Target
from claude_tui.demo.scripted_replies import SCRIPTS
from claude_tui.json_values import Block, Json
from claude_tui.model.message import Message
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

    async def generate(self, job: Job) -> None:
        branch, route = job.branch(), job.target.route
        turn = sum(message.is_prompt for message in branch) - 1
        variant = zlib.crc32(route.model_id.encode()) % 3  # This makes the panes of a comparison differ.
        blocks = SCRIPTS[turn % len(SCRIPTS)](variant)
        assembler = MessageAssembler()
        input_tokens = await self.count_tokens(job.target, branch, job.blobs)
        for event in _message_events(route.model.name, blocks, input_tokens):
            await asyncio.sleep(SECONDS_PER_EVENT * (1 + variant / 3))
            assembler.apply(event)
            await job.emit(ReplyReceived(assembler, {}, job.target.credential_source))
        await job.emit(ReplyCompleted())

    async def count_tokens(self, target: Target, branch: Sequence[Message], blobs: BlobReader) -> int:
        """Return a rough estimate of the number of input tokens in `branch`."""
        return _estimate_tokens([message.content for message in branch])


def _estimate_tokens(content: object) -> int:
    return len(json.dumps(content)) // 4


def _message_events(model: str, blocks: list[Block], input_tokens: int) -> Iterator[Json]:
    usage = {"input_tokens": input_tokens, "output_tokens": 1}
    yield {"type": "message_start", "message": {"model": model, "usage": usage}}
    for index, block in enumerate(blocks):
        yield from ({**event, "index": index} for event in _block_events(block))
    output = {"output_tokens": _estimate_tokens(blocks)}
    yield {"type": "message_delta", "delta": {"stop_reason": "end_turn"}, "usage": output}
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
