"""Plays the script as a stream of events."""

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
    lacks = {
        Capability.CONNECTIONS: "The demo has no connections. Quit, and start claude-tui without --demo.",
        Capability.LASTING: "The demo keeps no sessions and saves no settings.",
    }
    disclaimer = "This is the demo: replies are scripted, and do not come from Claude."

    async def generate(self, job: Job) -> None:
        branch, route = job.branch(), job.target.route
        turn = sum(message.is_prompt for message in branch) - 1
        variant = zlib.crc32(route.model_id.encode()) % 3  # so that compared panes differ
        blocks = SCRIPTS[turn % len(SCRIPTS)](variant)
        assembly = MessageAssembler()
        for event in _events(route.model.name, blocks, await self.count(job.target, branch, job.blobs)):
            await asyncio.sleep(SECONDS_PER_EVENT * (1 + variant / 3))
            assembly.apply(event)
            await job.emit(ReplyReceived(assembly, {}, job.target.credential))
        await job.emit(ReplyCompleted())

    async def count(self, target: Target, branch: Sequence[Message], blobs: BlobReader) -> int:
        return _tokens([message.content for message in branch])


def _tokens(content: object) -> int:
    return len(json.dumps(content)) // 4


def _events(model: str, blocks: list[Block], input_tokens: int) -> Iterator[Json]:
    usage = {"input_tokens": input_tokens, "output_tokens": 1}
    yield {"type": "message_start", "message": {"model": model, "usage": usage}}
    for index, block in enumerate(blocks):
        yield from ({**event, "index": index} for event in _block_events(block))
    output = {"output_tokens": _tokens(blocks)}
    yield {"type": "message_delta", "delta": {"stop_reason": "end_turn"}, "usage": output}
    yield {"type": "message_stop"}


def _block_events(block: Block) -> Iterator[Json]:
    kind = block["type"]
    streamed = block[kind] if kind in ("text", "thinking") else ""
    yield {"type": "content_block_start", "content_block": block | ({kind: ""} if streamed else {})}
    for start in range(0, len(streamed), _DELTA_CHARACTERS):
        delta = {"type": f"{kind}_delta", kind: streamed[start : start + _DELTA_CHARACTERS]}
        yield {"type": "content_block_delta", "delta": delta}
    yield {"type": "content_block_stop"}
