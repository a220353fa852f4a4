"""Requests to the platform's services beside inference. Each is an `Endpoint`, which knows what it needs."""

from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple
from urllib.parse import quote, urlencode

from claude_tui.errors import RequestError, UsageError
from claude_tui.json_values import Json, objects_in
from claude_tui.model.restrictions import RequiredRestrictions
from claude_tui.platforms.base import Features
from claude_tui.platforms.client import Client, RetryPolicy, not_the_api
from claude_tui.platforms.progress import ProgressCallback, ignore_progress
from claude_tui.text import well_formed, well_formed_json
from claude_tui.wire.http_request import FormPart, HttpRequest, encode, multipart
from claude_tui.wire.stream_decoders import ServerSentEvents

if TYPE_CHECKING:
    import httpx

Query = Mapping[str, str | Sequence[str]]
EventCallback = Callable[[AsyncIterator[Json]], Awaitable[None]]

_WHO_HAS_IT = "The Claude API has that, as does Claude Platform on AWS and on Google Cloud."
_EXPLAINED = "names_what_it_takes"  # or a request within a stream would be blamed on the stream
_A_WORKSPACES_KEY = "a workspace's API key, not an Admin key"


class ApiArea(NamedTuple):
    title: str
    is_offered: Callable[[Features], bool] = lambda has: has.services
    beta: str | None = None
    key: str = _A_WORKSPACES_KEY  # the kind that the Claude API wants


AGENTS = ApiArea("Managed Agents", beta="managed-agents-2026-04-01")


class Endpoint(NamedTuple):
    area: ApiArea
    method: str
    path: str  # with {} for each ID
    action: str  # in IAM, on AWS
    is_repeatable: bool = True  # else it is not tried again if it may have worked


class GateInput(NamedTuple):
    """For the gate: what a body's content is bound to, and where it will be processed."""

    bounds: RequiredRestrictions = frozenset()
    runs_in: str | None = None
    purpose: str = "a request"


NO_CHAT_CONTENT = GateInput()


class ServiceClient:
    def __init__(self, client: Client, progress: ProgressCallback = ignore_progress) -> None:
        self.client = client
        self._progress = progress

    def require(self, area: ApiArea) -> None:
        platform = self.client.platform
        if not area.is_offered(platform.features(self.client.profile)):
            also = (
                " So does Foundry, if Anthropic hosts it."
                if area.is_offered(Features(services=False))
                else ""
            )
            raise UsageError(f"{platform.title} has no {area.title}.", _WHO_HAS_IT + also)

    async def do(
        self,
        operation: Endpoint,
        *ids: str,
        query: Query | None = None,
        body: Json | list[FormPart] | None = None,
        kept: GateInput = NO_CHAT_CONTENT,
    ) -> Json:
        call = await self.call_for(operation, ids, query)
        if body is not None:
            kind, data = ("application/json", encode(body)) if isinstance(body, dict) else multipart(body)
            call = replace(call, headers={**call.headers, "content-type": kind}, body=data, **kept._asdict())
        persistence = RetryPolicy.FULL if operation.is_repeatable else RetryPolicy.NEVER_TWICE
        with self.explained(operation):
            return await self.client.fetch(call, None, self._progress, persistence)

    async def one(
        self,
        operation: Endpoint,
        *ids: str,
        body: Json | list[FormPart] | None = None,
        kept: GateInput = NO_CHAT_CONTENT,
    ) -> Json:
        """The answer is something with an ID."""
        answer = await self.do(operation, *ids, body=body, kept=kept)
        if not isinstance(answer.get("id"), str):
            raise self._not_the_api("an ID", answer)
        return answer

    async def pages(
        self, operation: Endpoint, *ids: str, query: Query | None = None
    ) -> AsyncIterator[list[Json]]:
        """To the list's end, whether it is paged by a cursor or by ID."""
        turning: Query = {}
        visited = []
        while turning not in visited:
            visited.append(turning)
            page = await self.do(operation, *ids, query={**(query or {}), **turning})
            if not isinstance(page.get("data"), list):
                raise self._not_the_api("a list", page)
            yield objects_in(page["data"])
            if page.get("next_page"):
                turning = {"page": str(page["next_page"])}
            elif page.get("has_more") and page.get("last_id"):
                turning = {"after_id": str(page["last_id"])}
            else:
                return
        raise RequestError("The server's list goes round in a circle, so its end cannot be reached.")

    async def listed(self, operation: Endpoint, query: Query | None = None) -> list[Json]:
        entries = [entry async for page in self.pages(operation, query=query) for entry in page]
        return list({entry["id"]: entry for entry in entries if isinstance(entry.get("id"), str)}.values())

    async def download(self, operation: Endpoint, *ids: str) -> bytes:
        call = await self.call_for(operation, ids)
        call = replace(call, headers={**call.headers, "accept": "application/binary"})
        with self.explained(operation):
            return await self.client.send(call, lambda response: response.aread(), None, self._progress)

    async def stream(self, operation: Endpoint, *ids: str, query: Query, listen: EventCallback) -> None:
        """`listen` runs once the stream is open, and again after a retry."""
        call, client = await self.call_for(operation, ids, query), self.client

        async def events_of(response: "httpx.Response") -> AsyncIterator[Json]:
            decoder = ServerSentEvents()
            with client.network.explained(call.url, client.profile.idle_timeout):
                async for piece in response.aiter_bytes():
                    for event in decoder.feed(piece):
                        yield well_formed_json(event)

        with self.explained(operation):
            await client.send(call, lambda response: listen(events_of(response)), None, self._progress)

    async def call_for(
        self,
        operation: Endpoint,
        ids: Sequence[str] = (),
        query: Query | None = None,
        betas: Sequence[str] = (),
    ) -> HttpRequest:
        self.require(operation.area)
        client = self.client
        await client.prepare(self._progress)
        own = [operation.area.beta] if operation.area.beta else []
        headers = client.platform.headers(client.profile, None, client.betas(None, [*own, *betas]))
        if operation.method != "GET":
            headers["content-type"] = "application/json"
        path = operation.path.format(*(quote(well_formed(each), safe="").replace(".", "%2E") for each in ids))
        search = (
            f"?{urlencode(sorted(query.items()), doseq=True, errors='replace', quote_via=quote)}"
            if query
            else ""
        )
        return HttpRequest(
            operation.method, f"{client.platform.base_url(client.profile)}/v1/{path}{search}", headers
        )

    @contextmanager
    def explained(self, operation: Endpoint) -> Iterator[None]:
        """A denial names what it takes."""
        try:
            yield
        except RequestError as error:
            if error.status in (401, 403) and not error.details.get(_EXPLAINED):
                error.details = {**error.details, _EXPLAINED: True}
                error.hint = self._what_it_takes(operation, error)
            raise

    def _what_it_takes(self, operation: Endpoint, error: RequestError) -> str:
        platform, area = self.client.platform, operation.area
        needs = {
            "aws": f"This needs the IAM action aws-external-anthropic:{operation.action}.",
            "anthropic": f"This needs {area.key}.",
        }.get(platform.name, f"This needs an identity whose role in {platform.title} allows {area.title}.")
        is_about_the_sign_in = error.status == 401 or error.mentions("signature", "expired", "security token")
        return f"{needs} {error.hint}".strip() if is_about_the_sign_in else needs

    def _not_the_api(self, expected: str, answer: Json) -> RequestError:
        return not_the_api(self.client.platform.base_url(self.client.profile), expected, str(answer).encode())
