"""The Message Batches API."""

from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from dataclasses import replace
from datetime import datetime
from typing import TYPE_CHECKING, NamedTuple
from urllib.parse import quote, urlencode

from claude_tui.errors import RequestProblem, UsageProblem
from claude_tui.json_values import Json, is_count
from claude_tui.platforms.base import MAX_PAGES, Route, objects, turn_page
from claude_tui.platforms.client import Client, Persistence, not_the_api
from claude_tui.platforms.operations import Content
from claude_tui.platforms.progress import Progress, unwatched
from claude_tui.restrictions import Bounds
from claude_tui.wire.call import Call, encode
from claude_tui.wire.framing import parse_json

if TYPE_CHECKING:
    import httpx

MOST_REQUESTS = 100_000
MOST_BYTES = 256_000_000 - 100  # with room for the brackets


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
        given = answer.get("request_counts")
        counts = {key: n for key, n in given.items() if is_count(n)} if isinstance(given, dict) else {}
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


def item(custom_id: str, route: Route, content: Content) -> bytes:
    return encode({"custom_id": custom_id, "params": {"model": route.model_id, **content.body, **route.body}})


async def create(
    client: Client,
    route: Route,
    items: Sequence[bytes],
    bounds: Bounds,
    betas: Sequence[str],
    progress: Progress,
) -> Batch:
    """The API takes no idempotency key, so this is not tried again if it may have worked."""
    call = await _call(client, "POST", "", client.betas(route, betas), progress)
    call = replace(
        call,
        body=b'{"requests":[' + b",".join(items) + b"]}",
        bounds=bounds,
        runs_in=route.geo,
        purpose="a batch",
    )
    return Batch.of(await client.fetch(call, None, progress, Persistence.NEVER_TWICE), call.url)


async def look_at(client: Client, batch_id: str, progress: Progress = unwatched) -> Batch:
    call = await _call(client, "GET", _path(batch_id), progress=progress)
    return Batch.of(await client.fetch(call, None, progress), call.url)


async def cancel(client: Client, batch_id: str) -> None:
    await client.fetch(await _call(client, "POST", f"{_path(batch_id)}/cancel"))


async def newest_first(client: Client, page_size: int = 1000) -> AsyncIterator[Batch]:
    query = {"limit": str(page_size)}
    for _ in range(MAX_PAGES):
        call = await _call(client, "GET", f"?{urlencode(query)}")
        if not isinstance((page := await client.fetch(call)).get("data"), list):
            raise not_the_api(call.url, "a list of batches", str(page).encode())
        for entry in objects(page["data"], "id"):
            yield Batch.of(entry, call.url)
        if not page.get("has_more") or not turn_page(query, "after_id", page.get("last_id")):
            return


async def read_results(client: Client, batch_id: str, take: Callable[[list[Json]], Awaitable[bool]]) -> None:
    """`take` gets some lines at a time, in any order and after a retry again, until it returns False.

    The batch's own `results_url` is never followed: it may name any host, and the credential would go there.
    """
    call = await _call(client, "GET", f"{_path(batch_id)}/results")
    call = replace(call, headers={**call.headers, "accept": "application/binary"})

    def parsed(lines: Sequence[bytes | bytearray]) -> list[Json]:
        try:
            return [parse_json(line.decode()) for line in lines if line.strip()]
        except (ValueError, RecursionError):
            raise RequestProblem(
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

    await client.send(call, read)


def _path(batch_id: str) -> str:
    return "/" + quote(batch_id, safe="").replace(".", "%2E")


async def _call(
    client: Client, method: str, path: str, betas: Sequence[str] | None = None, progress: Progress = unwatched
) -> Call:
    await client.prepare(progress)
    platform, profile = client.platform, client.profile
    if not platform.features(profile).batches:
        raise UsageProblem(f"{platform.title} has no Message Batches.")
    headers = platform.headers(profile, None, client.betas(None) if betas is None else betas)
    if method == "POST":
        headers = {**headers, "content-type": "application/json"}
    return Call(method, f"{platform.base_url(profile)}/v1/messages/batches{path}", headers)
