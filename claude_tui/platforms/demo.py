"""A scripted stand-in for a platform. It plays server-sent events to the real client, with no network."""

import asyncio
import json
import zlib
from collections.abc import AsyncIterator, Iterator
from typing import TYPE_CHECKING

from claude_tui.auth.credential import Credential
from claude_tui.catalog import EFFORTS, Model, Prices
from claude_tui.config.values import Profile
from claude_tui.json_values import Block, Json
from claude_tui.platforms.base import Platform, Route
from claude_tui.platforms.demo_script import SCRIPTS
from claude_tui.wire.network import Network

if TYPE_CHECKING:
    import httpx

SECONDS_PER_EVENT = 0.015
_DELTA_CHARACTERS = 12
_MODEL = Model(
    "Scripted demo",
    known=True,
    context=200_000,
    max_output=128_000,
    thinking=("adaptive", "budget"),
    efforts=EFFORTS,
    prices=Prices(0, 0, 0, 0, 0),
)


class Demo(Platform):
    name = "demo"
    title = "the demo"
    auth_methods = ()

    def default_url(self, profile: Profile, route: Route | None) -> str:
        return "https://demo.invalid"

    def credential(self, profile: Profile, network: Network) -> Credential:
        return Credential()

    def place(self, profile: Profile) -> str:
        return "DEMO: scripted, not Claude"

    def route(self, profile: Profile, model: Model, typed_id: str | None, geo: str | None) -> Route:
        return Route(_MODEL, typed_id or model.name)

    def transport(self) -> "httpx.AsyncBaseTransport":
        import httpx

        def answer(request: httpx.Request) -> httpx.Response:
            if request.url.path != "/v1/messages":
                return httpx.Response(200, json={"data": [], "input_tokens": len(request.content) // 4})
            headers = {"content-type": "text/event-stream"}
            return httpx.Response(200, headers=headers, content=_play(json.loads(request.content)))

        return httpx.MockTransport(answer)


async def _play(body: Json) -> AsyncIterator[bytes]:
    turn = sum(message["role"] == "user" for message in body["messages"]) - 1
    variant = zlib.crc32(body["model"].encode()) % 3  # so that compared panes differ
    blocks = SCRIPTS[turn % len(SCRIPTS)](variant)
    usage = {"input_tokens": len(json.dumps(body["messages"])) // 4, "output_tokens": 1}
    events: list[Json] = [{"type": "message_start", "message": {"model": _MODEL.name, "usage": usage}}]
    for index, block in enumerate(blocks):
        events += ({**event, "index": index} for event in _block_events(block))
    output = {"output_tokens": len(json.dumps(blocks)) // 4}
    events += [
        {"type": "message_delta", "delta": {"stop_reason": "end_turn"}, "usage": output},
        {"type": "message_stop"},
    ]
    for event in events:
        await asyncio.sleep(SECONDS_PER_EVENT * (1 + variant / 3))
        yield f"event: {event['type']}\ndata: {json.dumps(event)}\n\n".encode()


def _block_events(block: Block) -> Iterator[Json]:
    kind = block["type"]
    streamed = block[kind] if kind in ("text", "thinking") else ""
    yield {"type": "content_block_start", "content_block": block | ({kind: ""} if streamed else {})}
    for start in range(0, len(streamed), _DELTA_CHARACTERS):
        delta = {"type": f"{kind}_delta", kind: streamed[start : start + _DELTA_CHARACTERS]}
        yield {"type": "content_block_delta", "delta": delta}
    yield {"type": "content_block_stop"}
