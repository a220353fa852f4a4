"""Requests to the Messages API: streaming a reply, and counting tokens."""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from claude_tui.errors import RequestError
from claude_tui.json_values import Json
from claude_tui.model.restrictions import RequiredRestrictions, is_restrictive_geo
from claude_tui.platforms.base import Route
from claude_tui.platforms.client import Client, unexpected_response_error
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
_THROTTLE_SECONDS = 0.028
_QUOTED_BYTES = 16_000


@dataclass(frozen=True)
class MessagesBody:
    """The content of a Messages API request.

    `body` is the JSON to send. `required_restrictions` holds rules that are checked before it is sent, such
    as "must run in the EU" or "must use this content filter".
    """

    body: Json = field(repr=False)
    required_restrictions: RequiredRestrictions
    betas: Sequence[str] = ()


def build_reply_request(client: Client, route: Route, content: MessagesBody) -> HttpRequest:
    """Build the unsigned HTTP request that asks the model for a reply."""
    betas = client.collect_betas(route, content.betas)
    request = client.platform.build_message_request(client.profile, route, content.body, betas)
    return replace(
        request, required_restrictions=content.required_restrictions, runs_in=route.geo, purpose="a reply"
    )


async def stream_reply(
    client: Client,
    route: Route,
    content: MessagesBody,
    on_update: Callable[[MessageAssembler, dict[str, str]], Awaitable[None]],
    progress: ProgressCallback = ignore_progress,
    *,
    is_watched: bool = True,
) -> None:
    """Request a reply from the model, and call `on_update` each time more of it arrives.

    `on_update` receives the reply so far and the response's request ID headers. If `is_watched` is false
    (nobody sees the reply arrive), `on_update` is called only when a content block starts, and at the end.
    """
    await client.prepare(progress)
    platform = client.platform
    profile = client.profile

    def build_request() -> HttpRequest:
        platform.create_decoder()  # This may import botocore, which is too slow for the event loop.
        return replace(build_reply_request(client, route, content), is_bulk=not is_watched)

    request = await in_thread(build_request, unless=not is_watched and client.is_connected)
    limit = platform.features(profile).request_bytes
    if len(request.body) > limit:
        megabytes = len(request.body) / 1e6
        raise RequestTooLargeError(
            f"This request is {megabytes:.1f} MB, but {platform.title} accepts at most {limit // 10**6} MB.",
            "Exclude an attachment with /exclude, or summarize the chat with /compact.",
        )

    async def read(response: "httpx.Response") -> None:
        assembler = MessageAssembler()
        ids = error_responses.request_ids(response.headers)
        content_type = response.headers.get("content-type", "")
        decoder = ServerSentEvents() if "text/event-stream" in content_type else platform.create_decoder()
        body_start = b""
        chunks = response.aiter_bytes()
        if is_watched:
            chunks = _throttle(chunks)
        blocks_reported = -1
        is_declared_stream = "eventstream" in content_type.replace("-", "")
        try:
            with client.network.translate_errors(request.url, profile.idle_timeout):
                async for chunk in chunks:
                    if not body_start and chunk.lstrip().startswith(b"{"):  # Some gateways do not stream.
                        assembler = await _read_unstreamed_reply(request, chunk, chunks)
                        return await on_update(assembler, ids)
                    if len(body_start) < _QUOTED_BYTES:
                        body_start += chunk
                    try:
                        for event in decoder.feed(chunk):
                            assembler.apply(event)
                            if assembler.is_complete:
                                break
                    finally:
                        if is_watched or len(assembler.content) != blocks_reported:
                            blocks_reported = len(assembler.content)
                            await on_update(assembler, ids)
                    if assembler.is_complete:
                        break
        except RequestError as error:
            if error.kind in ("connection", "silence") and assembler.finish_if_stopped():
                return await on_update(assembler, ids)
            if error.kind == "corrupt" and not is_declared_stream and not assembler.fields:
                raise unexpected_response_error(request.url, "a stream", body_start) from None
            # Never discard output in order to retry. Also, a reply that has started may already be billed.
            if assembler.content or (error.status is None and assembler.fields):
                error.retryable = False
            raise
        finally:
            if not is_watched and assembler.fields:
                await on_update(assembler, ids)
        if not assembler.is_complete:
            if assembler.finish_if_stopped():
                return await on_update(assembler, ids)
            if not is_declared_stream and not assembler.fields:
                raise unexpected_response_error(request.url, "a stream", body_start)
            raise RequestError("The stream ended before the reply was complete.", "Try again.", kind="cut")
        with suppress(Exception):  # Reading to the end lets the next turn reuse the connection.
            async with asyncio.timeout(_DRAIN_SECONDS):
                await anext(chunks)

    await client.send(request, read, route, progress)


async def _read_unstreamed_reply(
    request: HttpRequest, first: bytes, rest: AsyncIterator[bytes]
) -> MessageAssembler:
    """Parse a model's reply that arrived as one JSON object instead of a stream of events.

    Some API gateways answer this way. `first` is the first chunk of the HTTP body, and `rest` yields the
    remaining chunks.
    """
    body = bytearray(first)
    async for chunk in rest:
        body += chunk
        if len(body) > MAX_EVENT_BYTES:
            break
    try:
        message = parse_json(body.decode())
    except (ValueError, RecursionError):
        message = {}
    if message.get("error"):
        raise error_responses.from_event(message)
    if not isinstance(message.get("content"), list):
        raise unexpected_response_error(request.url, "a message in the Claude API's format", bytes(body))
    return MessageAssembler.from_message(message)


def unconfirmed_geo_warning(route: Route, usage: Json) -> str | None:
    """Return a warning if the model may have run outside the requested geographic area, such as `us`.

    Return None if no area was requested, or if the reply's `usage` confirms the area.
    """
    # A gateway may drop this field from the request, and only the reply can reveal that.
    requested = route.body.get("inference_geo")
    ran_in = usage.get("inference_geo")
    if not is_restrictive_geo(requested) or ran_in == requested:
        return None
    finding = f"says that it ran in {one_line(str(ran_in), 30)}" if ran_in else "does not say where it ran"
    return (
        f"Could not confirm the geography {requested}: the reply {finding}. A gateway might be removing "
        "inference_geo from requests. Check your gateway before you send more messages."
    )


async def _throttle(chunks: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
    """Yield the chunks of a stream. If a chunk is small and had to be waited for, pause briefly after it.

    During the pause, more data accumulates, so the next chunk is larger. This saves CPU time, because waking
    up for each small chunk costs more than drawing the text.
    """
    asked_at = time.monotonic()
    async for chunk in chunks:
        had_to_wait = time.monotonic() - asked_at > 0.001
        yield chunk
        if had_to_wait and len(chunk) < _QUOTED_BYTES:
            await asyncio.sleep(_THROTTLE_SECONDS)
        asked_at = time.monotonic()


async def count_tokens(
    client: Client, route: Route, content: MessagesBody, progress: ProgressCallback = ignore_progress
) -> int:
    """Ask the server how many input tokens the request `content` has."""
    await client.prepare(progress)
    betas = client.collect_betas(route, content.betas)
    request = await in_thread(
        lambda: client.platform.build_count_request(client.profile, route, content.body, betas)
    )
    # A count request has no body field for a geography, so only a geography that the URL sets applies.
    runs_in = None if route.body else route.geo
    request = replace(
        request, required_restrictions=content.required_restrictions, runs_in=runs_in, purpose="a token count"
    )
    response = await client.fetch(request, route, progress)
    tokens = response.get("input_tokens", response.get("inputTokens"))
    if not isinstance(tokens, int):
        raise unexpected_response_error(request.url, "a token count", str(response).encode())
    return tokens
