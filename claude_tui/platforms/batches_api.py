"""The Message Batches API."""

from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from dataclasses import replace
from datetime import datetime
from typing import TYPE_CHECKING, NamedTuple

from claude_tui.errors import RequestError
from claude_tui.json_values import Json, counts_in
from claude_tui.model.restrictions import RequiredRestrictions
from claude_tui.platforms.base import Route, objects
from claude_tui.platforms.client import Client, RetryPolicy, not_the_api
from claude_tui.platforms.messages_api import MessagesBody
from claude_tui.platforms.progress import ProgressCallback
from claude_tui.platforms.service_client import ApiArea, Endpoint, ServiceClient
from claude_tui.wire.http_request import encode
from claude_tui.wire.stream_decoders import parse_json

if TYPE_CHECKING:
    import httpx

MOST_REQUESTS = 100_000
MOST_BYTES = 256_000_000 - 100  # with room for the brackets

_BATCHES = ApiArea("Message Batches")
_CREATE = Endpoint(_BATCHES, "POST", "messages/batches", "CreateBatchInference", is_repeatable=False)
_LIST = Endpoint(_BATCHES, "GET", "messages/batches", "ListBatchInferences")
_GET = Endpoint(_BATCHES, "GET", "messages/batches/{}", "GetBatchInference")
_RESULTS = Endpoint(_BATCHES, "GET", "messages/batches/{}/results", "GetBatchInference")
_CANCEL = Endpoint(_BATCHES, "POST", "messages/batches/{}/cancel", "CancelBatchInference")


class Batch(NamedTuple):
    id: str
    has_ended: bool
    was_canceled: bool
    requests: int
    succeeded: int
    created_at: float | None

    @classmethod
    def of(cls, answer: Json, url: str) -> "Batch":
        if not isinstance(answer.get("id"), str) or "processing_status" not in answer:
            raise not_the_api(url, "a batch", str(answer).encode())
        counts = counts_in(answer.get("request_counts"))
        try:
            created_at = datetime.fromisoformat(str(answer.get("created_at"))).timestamp()
        except ValueError:
            created_at = None
        has_ended, was_canceled = (
            answer["processing_status"] == "ended",
            bool(answer.get("cancel_initiated_at")),
        )
        return cls(
            answer["id"],
            has_ended,
            was_canceled,
            sum(counts.values()),
            counts.get("succeeded", 0),
            created_at,
        )


def item(custom_id: str, route: Route, content: MessagesBody) -> bytes:
    return encode({"custom_id": custom_id, "params": {"model": route.model_id, **content.body, **route.body}})


async def create(
    client: Client,
    route: Route,
    items: Sequence[bytes],
    bounds: RequiredRestrictions,
    betas: Sequence[str],
    progress: ProgressCallback,
) -> Batch:
    """The API takes no idempotency key, so this is not tried again if it may have worked."""
    service = ServiceClient(client, progress)
    call = await service.call_for(_CREATE, betas=client.betas(route, betas))
    body = b'{"requests":[' + b",".join(items) + b"]}"
    call = replace(call, body=body, bounds=bounds, runs_in=route.geo, purpose="a batch")
    with service.explained(_CREATE):
        return Batch.of(await client.fetch(call, None, progress, RetryPolicy.NEVER_TWICE), call.url)


async def look_at(client: Client, batch_id: str) -> Batch:
    return Batch.of(await ServiceClient(client).do(_GET, batch_id), client.platform.base_url(client.profile))


async def cancel(client: Client, batch_id: str) -> None:
    await ServiceClient(client).do(_CANCEL, batch_id)


async def newest_first(client: Client, page_size: int = 1000) -> AsyncIterator[Batch]:
    async for page in ServiceClient(client).pages(_LIST, query={"limit": str(page_size)}):
        for entry in objects(page, "id"):
            yield Batch.of(entry, client.platform.base_url(client.profile))


async def read_results(client: Client, batch_id: str, take: Callable[[list[Json]], Awaitable[bool]]) -> None:
    """`take` gets some lines at a time, in any order and after a retry again, until it returns False.

    The batch's own `results_url` is never followed: it may name any host, and the credential would go there.
    """
    service = ServiceClient(client)
    call = await service.call_for(_RESULTS, [batch_id])
    call = replace(call, headers={**call.headers, "accept": "application/binary"})

    def parsed(lines: Sequence[bytes | bytearray]) -> list[Json]:
        try:
            return [parse_json(line.decode()) for line in lines if line.strip()]
        except (ValueError, RecursionError):
            raise RequestError(
                "The batch's results are damaged or cut short.", kind="cut", retryable=True
            ) from None

    async def read(response: "httpx.Response") -> None:
        rest = bytearray()
        async for piece in response.aiter_bytes():
            rest += piece
            if b"\n" in piece:
                *lines, rest = rest.split(b"\n")
                if not await take(parsed(lines)):
                    return
        await take(parsed([rest]))

    with service.explained(_RESULTS):
        await client.send(call, read)
