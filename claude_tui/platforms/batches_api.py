"""Requests to the Message Batches API, which runs many requests in the background."""

from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from dataclasses import replace
from datetime import datetime
from typing import TYPE_CHECKING, NamedTuple

from claude_tui.errors import RequestError
from claude_tui.json_values import Json, counts_in
from claude_tui.model.restrictions import RequiredRestrictions
from claude_tui.platforms.base import Route, objects_with_key
from claude_tui.platforms.client import Client, RetryPolicy, unexpected_response_error
from claude_tui.platforms.messages_api import MessagesBody
from claude_tui.platforms.progress import ProgressCallback
from claude_tui.platforms.service_client import ApiArea, Endpoint, ServiceClient
from claude_tui.wire.http_request import encode_json
from claude_tui.wire.stream_decoders import parse_json

if TYPE_CHECKING:
    import httpx

MAX_REQUESTS = 100_000
MAX_BYTES = 256_000_000 - 100  # This leaves room for the JSON that wraps the requests.

_BATCHES = ApiArea("Message Batches")
_CREATE = Endpoint(_BATCHES, "POST", "messages/batches", "CreateBatchInference", is_repeatable=False)
_LIST = Endpoint(_BATCHES, "GET", "messages/batches", "ListBatchInferences")
_GET = Endpoint(_BATCHES, "GET", "messages/batches/{}", "GetBatchInference")
_RESULTS = Endpoint(_BATCHES, "GET", "messages/batches/{}/results", "GetBatchInference")
_CANCEL = Endpoint(_BATCHES, "POST", "messages/batches/{}/cancel", "CancelBatchInference")


class Batch(NamedTuple):
    """The status of a message batch, as the server reports it."""

    id: str
    has_ended: bool
    was_canceled: bool
    requests: int
    succeeded: int
    created_at: float | None

    @classmethod
    def from_json(cls, data: Json, url: str) -> "Batch":
        """Parse a batch from the server's JSON. `url` is only used in the error for invalid data."""
        if not isinstance(data.get("id"), str) or "processing_status" not in data:
            raise unexpected_response_error(url, "a batch", str(data).encode())
        counts = counts_in(data.get("request_counts"))
        try:
            created_at = datetime.fromisoformat(str(data.get("created_at"))).timestamp()
        except ValueError:
            created_at = None
        return cls(
            id=data["id"],
            has_ended=data["processing_status"] == "ended",
            was_canceled=bool(data.get("cancel_initiated_at")),
            requests=sum(counts.values()),
            succeeded=counts.get("succeeded", 0),
            created_at=created_at,
        )


def encode_request(custom_id: str, route: Route, content: MessagesBody) -> bytes:
    """Encode a single request of a batch as JSON."""
    return encode_json(
        {"custom_id": custom_id, "params": {"model": route.model_id, **content.body, **route.body}}
    )


async def create(
    client: Client,
    route: Route,
    items: Sequence[bytes],
    required_restrictions: RequiredRestrictions,
    betas: Sequence[str],
    progress: ProgressCallback,
) -> Batch:
    """Create a batch from `items`, which are requests that `encode_request` has encoded.

    `required_restrictions` holds the rules for the requests, such as "run only in the EU". If the batch would
    break one of them, raise an error and send nothing.
    """
    service = ServiceClient(client, progress)
    request = await service.build_request(_CREATE, betas=client.collect_betas(route, betas))
    body = b'{"requests":[' + b",".join(items) + b"]}"
    request = replace(
        request, body=body, required_restrictions=required_restrictions, runs_in=route.geo, purpose="a batch"
    )
    # A failed attempt is retried only if it certainly created nothing. The API cannot recognize a repeated
    # request, so a retry could otherwise create a second batch.
    with service.permission_hints(_CREATE):
        return Batch.from_json(
            await client.fetch(request, None, progress, RetryPolicy.NEVER_TWICE), request.url
        )


async def get_batch(client: Client, batch_id: str) -> Batch:
    """Fetch the current status of a batch."""
    return Batch.from_json(
        await ServiceClient(client).request(_GET, batch_id), client.platform.base_url(client.profile)
    )


async def cancel(client: Client, batch_id: str) -> None:
    await ServiceClient(client).request(_CANCEL, batch_id)


async def list_batches(client: Client, page_size: int = 1000) -> AsyncIterator[Batch]:
    """Yield the account's batches, newest first."""
    async for page in ServiceClient(client).iter_pages(_LIST, query={"limit": str(page_size)}):
        for entry in objects_with_key(page, "id"):
            yield Batch.from_json(entry, client.platform.base_url(client.profile))


async def read_results(
    client: Client, batch_id: str, on_results: Callable[[list[Json]], Awaitable[bool]]
) -> None:
    """Download a batch's results, and pass them to `on_results` a few at a time.

    The download stops if `on_results` returns False. Results arrive in any order, and may be passed again
    after a retry.

    The `results_url` that the server reports for the batch is never used. That URL could name any host, and
    the user's credential would be sent to that host.
    """
    service = ServiceClient(client)
    request = await service.build_request(_RESULTS, [batch_id])
    request = replace(request, headers={**request.headers, "accept": "application/binary"})

    def parse_lines(lines: Sequence[bytes | bytearray]) -> list[Json]:
        try:
            return [parse_json(line.decode()) for line in lines if line.strip()]
        except (ValueError, RecursionError):
            raise RequestError(
                "The batch's results are corrupt or incomplete.", kind="cut", retryable=True
            ) from None

    async def read(response: "httpx.Response") -> None:
        buffer = bytearray()
        async for chunk in response.aiter_bytes():
            buffer += chunk
            if b"\n" in chunk:
                *lines, buffer = buffer.split(b"\n")
                if not await on_results(parse_lines(lines)):
                    return
        await on_results(parse_lines([buffer]))

    with service.permission_hints(_RESULTS):
        await client.send(request, read)
