"""The requests that the app makes: a reply, and a token count."""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from claude_tui.errors import RequestError
from claude_tui.json_values import Json
from claude_tui.model.restrictions import RequiredRestrictions, restricts
from claude_tui.platforms.base import Route
from claude_tui.platforms.client import Client, not_the_api
from claude_tui.platforms.error_causes import RequestTooLargeError
from claude_tui.platforms.progress import ProgressCallback, ignore_progress
from claude_tui.text import one_line
from claude_tui.threads import in_thread
from claude_tui.wire import error_responses
from claude_tui.wire.http_request import HttpRequest
from claude_tui.wire.message_assembler import MessageAssembler
from claude_tui.wire.stream_decoders import MAX_EVENT_BYTES, ServerSentEvents, parse_json

if TYPE_CHECKING:
    import httpx

_DRAIN_SECONDS = 0.1
_COLLECTING_SECONDS = 0.028
_QUOTED_BYTES = 16_000


@dataclass(frozen=True)
class MessagesBody:
    """The body of a Messages request, with what it must be kept to."""

    body: Json = field(repr=False)
    bounds: RequiredRestrictions
    betas: Sequence[str] = ()


def reply_call(client: Client, route: Route, content: MessagesBody) -> HttpRequest:
    betas = client.betas(route, content.betas)
    call = client.platform.message_call(client.profile, route, content.body, betas)
    return replace(call, bounds=content.bounds, runs_in=route.geo, purpose="a reply")


async def stream_reply(
    client: Client,
    route: Route,
    content: MessagesBody,
    on_update: Callable[[MessageAssembler, dict[str, str]], Awaitable[None]],
    progress: ProgressCallback = ignore_progress,
    *,
    is_watched: bool = True,
) -> None:
    """Send a request and read its stream, calling `on_update` each time more has arrived.

    `on_update` gets the reply so far and the request IDs. Unless the reply `is_watched`, it is called only
    at the start of each block and at the end.
    """
    await client.prepare(progress)
    platform, profile = client.platform, client.profile

    def made_ready() -> HttpRequest:
        platform.decoder()  # may import botocore, which is slow
        return reply_call(client, route, content)

    call = await in_thread(made_ready, unless=not is_watched and client.is_connected)
    if len(call.body) > (limit := platform.features(profile).request_bytes):
        raise RequestTooLargeError(
            f"This request is {len(call.body) / 1e6:.1f} MB, and {platform.title} takes {limit // 10**6} MB.",
            "Leave out an attachment with /exclude, or summarise the chat with /compact.",
        )

    async def read(response: "httpx.Response") -> None:
        assembly, ids = MessageAssembler(), error_responses.request_ids(response.headers)
        kind = response.headers.get("content-type", "")
        decoder = ServerSentEvents() if "text/event-stream" in kind else platform.decoder()
        start, pieces = b"", _collected(response.aiter_bytes()) if is_watched else response.aiter_bytes()
        blocks_told = -1
        announced = "eventstream" in kind.replace("-", "")
        try:
            with client.network.explained(call.url, profile.idle_timeout):
                async for piece in pieces:
                    if not start and piece.lstrip().startswith(b"{"):  # a gateway that does not stream
                        assembly = await _whole_reply(call, piece, pieces)
                        return await on_update(assembly, ids)
                    if len(start) < _QUOTED_BYTES:
                        start += piece
                    try:
                        for event in decoder.feed(piece):
                            assembly.apply(event)
                            if assembly.complete:
                                break
                    finally:
                        if is_watched or len(assembly.content) != blocks_told:
                            blocks_told = len(assembly.content)
                            await on_update(assembly, ids)
                    if assembly.complete:
                        break
        except RequestError as error:
            if error.kind in ("connection", "silence") and assembly.end_without_stop():
                return await on_update(assembly, ids)
            if error.kind == "corrupt" and not announced and not assembly.fields:
                raise not_the_api(call.url, "a stream", start) from None
            # Output is never thrown away for a retry, and a reply that began may have been billed.
            error.retryable &= not assembly.content and (error.status is not None or not assembly.fields)
            raise
        finally:
            if not is_watched and assembly.fields:
                await on_update(assembly, ids)
        if not assembly.complete:
            if assembly.end_without_stop():
                return await on_update(assembly, ids)
            if not announced and not assembly.fields:
                raise not_the_api(call.url, "a stream", start)
            raise RequestError("The stream ended before the reply did.", "Try again.", kind="cut")
        with suppress(Exception):  # reading to the end lets the connection serve the next turn
            await asyncio.wait_for(anext(pieces), _DRAIN_SECONDS)

    await client.send(call, read, route, progress)


async def _whole_reply(call: HttpRequest, first: bytes, rest: AsyncIterator[bytes]) -> MessageAssembler:
    body = bytearray(first)
    async for piece in rest:
        body += piece
        if len(body) > MAX_EVENT_BYTES:
            break
    try:
        message = parse_json(body.decode())
    except (ValueError, RecursionError):
        message = {}
    if message.get("error"):
        raise error_responses.from_event(message)
    if not isinstance(message.get("content"), list):
        raise not_the_api(call.url, "a message in the shape of the Claude API", bytes(body))
    return MessageAssembler.of_message(message)


def unconfirmed_geo(route: Route, usage: Json) -> str | None:
    """A gateway may drop the field that asks for a geography. Only the reply can show that."""
    asked, ran_in = route.body.get("inference_geo"), usage.get("inference_geo")
    if not restricts(asked) or ran_in == asked:
        return None
    said = f"says that it ran in {one_line(str(ran_in), 30)}" if ran_in else "does not say where it ran"
    return (
        f"The geography {asked} is not confirmed: the reply {said}. A gateway on the way may be dropping "
        "inference_geo. Check that before you send more."
    )


async def _collected(pieces: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
    """After a wait, let more collect: waking for every delta costs more than drawing them all."""
    asked_at = time.monotonic()
    async for piece in pieces:
        had_to_wait = time.monotonic() - asked_at > 0.001
        yield piece
        if had_to_wait and len(piece) < _QUOTED_BYTES:
            await asyncio.sleep(_COLLECTING_SECONDS)
        asked_at = time.monotonic()


async def count_tokens(
    client: Client, route: Route, content: MessagesBody, progress: ProgressCallback = ignore_progress
) -> int:
    await client.prepare(progress)
    betas = client.betas(route, content.betas)
    call = await in_thread(lambda: client.platform.count_call(client.profile, route, content.body, betas))
    runs_in = None if route.body else route.geo  # a count has no field for a geography; a URL holds it
    call = replace(call, bounds=content.bounds, runs_in=runs_in, purpose="a token count")
    answer = await client.fetch(call, route, progress)
    tokens = answer.get("input_tokens", answer.get("inputTokens"))
    if not isinstance(tokens, int):
        raise not_the_api(call.url, "a token count", str(answer).encode())
    return tokens
