"""A client for the platform's APIs other than Messages, such as Files, Batches and Managed Agents."""

from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple
from urllib.parse import quote, urlencode

from claude_tui.errors import RequestError, UsageError
from claude_tui.json_values import Json, dicts_in
from claude_tui.model.restrictions import RequiredRestrictions
from claude_tui.platforms.base import Features
from claude_tui.platforms.client import Client, RetryPolicy, unexpected_response_error
from claude_tui.platforms.progress import ProgressCallback, ignore_progress
from claude_tui.text import repair_unicode, repair_unicode_in_json
from claude_tui.wire.http_request import FormPart, HttpRequest, encode_json, encode_multipart
from claude_tui.wire.stream_decoders import ServerSentEvents

if TYPE_CHECKING:
    import httpx

Query = Mapping[str, str | Sequence[str]]
EventCallback = Callable[[AsyncIterator[Json]], Awaitable[None]]

_SUPPORTED_PLATFORMS_HINT = (
    "This feature is available on the Claude API, and on Claude Platform on AWS and on Google Cloud."
)
# Marks an error that already has a permission hint. Without the mark, an error from a request made while
# reading a stream would get the hint for the stream's endpoint.
_HAS_PERMISSION_HINT = "names_what_it_takes"
_WORKSPACE_KEY = "a workspace's API key, not an Admin key"


class ApiArea(NamedTuple):
    """A group of related API endpoints, such as the Message Batches API.

    The fields say what the endpoints require, such as a beta feature or a certain kind of API key.
    """

    title: str
    is_offered: Callable[[Features], bool] = lambda features: features.services
    beta: str | None = None
    key: str = _WORKSPACE_KEY  # Describes the kind of key that the Claude API requires.


AGENTS = ApiArea("Managed Agents", beta="managed-agents-2026-04-01")


class Endpoint(NamedTuple):
    """An API operation: its HTTP method, its path and the permission that it needs."""

    area: ApiArea
    method: str
    path: str  # The path after /v1/, with {} in place of each ID.
    iam_action: str  # The IAM action that the endpoint needs on AWS.
    is_repeatable: bool = True  # If False, a request that the server may have carried out is not retried.


class GateInput(NamedTuple):
    """The input to a check that blocks a request if it would break a rule such as "run only in the EU"."""

    required_restrictions: RequiredRestrictions = frozenset()  # The restrictions that the content requires.
    runs_in: str | None = None  # The geography where the content will be processed.
    purpose: str = "a request"  # Names the request in error messages.


NO_CHAT_CONTENT = GateInput()


class ServiceClient:
    """A client for the platform's APIs other than chat, such as files, batches, skills and agents."""

    def __init__(self, client: Client, progress: ProgressCallback = ignore_progress) -> None:
        self.client = client
        self._progress = progress

    def require_support(self, area: ApiArea) -> None:
        """Raise `UsageError` if the platform does not offer this group of endpoints."""
        platform = self.client.platform
        if not area.is_offered(platform.features(self.client.profile)):
            hint = _SUPPORTED_PLATFORMS_HINT
            if area.is_offered(Features(services=False)):
                hint += " It is also available on Foundry deployments that Anthropic hosts."
            raise UsageError(f"{platform.title} does not support {area.title}.", hint)

    async def request(
        self,
        endpoint: Endpoint,
        *ids: str,
        query: Query | None = None,
        body: Json | list[FormPart] | None = None,
        gate_input: GateInput = NO_CHAT_CONTENT,
    ) -> Json:
        """Send a request to `endpoint` and return the JSON response.

        `ids` fill the placeholders in the endpoint's path. If `body` holds content from a chat, pass the
        chat's rules, such as "EU only", in `gate_input`. A request that would break them raises an error and
        is not sent.
        """
        request = await self.build_request(endpoint, ids, query)
        if body is not None:
            if isinstance(body, dict):
                content_type = "application/json"
                data = encode_json(body)
            else:
                content_type, data = encode_multipart(body)
            headers = {**request.headers, "content-type": content_type}
            request = replace(request, headers=headers, body=data, **gate_input._asdict())
        retry_policy = RetryPolicy.FULL if endpoint.is_repeatable else RetryPolicy.NEVER_TWICE
        with self.permission_hints(endpoint):
            return await self.client.fetch(request, None, self._progress, retry_policy)

    async def request_object(
        self,
        endpoint: Endpoint,
        *ids: str,
        body: Json | list[FormPart] | None = None,
        gate_input: GateInput = NO_CHAT_CONTENT,
    ) -> Json:
        """Send a request for one API object, such as a file or an agent, and return the object's JSON.

        Raise `RequestError` if the response has no `id`. The arguments are the same as for `request`.
        """
        response = await self.request(endpoint, *ids, body=body, gate_input=gate_input)
        if not isinstance(response.get("id"), str):
            raise self._unexpected_response_error("an ID", response)
        return response

    async def iter_pages(
        self, endpoint: Endpoint, *ids: str, query: Query | None = None
    ) -> AsyncIterator[list[Json]]:
        """Yield the entries that a list endpoint returns, one page at a time.

        Both of the API's paging styles work: a `next_page` cursor, and the ID of the last entry. `ids` fill
        the placeholders in the endpoint's path.
        """
        cursor: Query = {}
        visited = []
        while cursor not in visited:
            visited.append(cursor)
            page = await self.request(endpoint, *ids, query={**(query or {}), **cursor})
            if not isinstance(page.get("data"), list):
                raise self._unexpected_response_error("a list", page)
            yield dicts_in(page["data"])
            if page.get("next_page"):
                cursor = {"page": str(page["next_page"])}
            elif page.get("has_more") and page.get("last_id"):
                cursor = {"after_id": str(page["last_id"])}
            else:
                return
        raise RequestError(
            "Could not load the whole list, because the server keeps repeating the same pages."
        )

    async def list_all(self, endpoint: Endpoint, query: Query | None = None) -> list[Json]:
        """Fetch all pages of a list, and return the entries that have an ID, without duplicates."""
        entries = [entry async for page in self.iter_pages(endpoint, query=query) for entry in page]
        return list({entry["id"]: entry for entry in entries if isinstance(entry.get("id"), str)}.values())

    async def download(self, endpoint: Endpoint, *ids: str) -> bytes:
        request = await self.build_request(endpoint, ids)
        request = replace(request, headers={**request.headers, "accept": "application/binary"})
        with self.permission_hints(endpoint):
            return await self.client.send(request, lambda response: response.aread(), None, self._progress)

    async def stream(self, endpoint: Endpoint, *ids: str, query: Query, listen: EventCallback) -> None:
        """Open a stream of server-sent events, and call `listen` with an iterator over the events.

        If the request fails and is retried, `listen` may be called again with a new iterator.
        """
        request = await self.build_request(endpoint, ids, query)
        client = self.client

        async def read_events(response: "httpx.Response") -> AsyncIterator[Json]:
            decoder = ServerSentEvents()
            with client.network.translate_errors(request.url, client.profile.idle_timeout):
                async for chunk in response.aiter_bytes():
                    for event in decoder.feed(chunk):
                        yield repair_unicode_in_json(event)

        with self.permission_hints(endpoint):
            await client.send(request, lambda response: listen(read_events(response)), None, self._progress)

    async def build_request(
        self,
        endpoint: Endpoint,
        ids: Sequence[str] = (),
        query: Query | None = None,
        betas: Sequence[str] = (),
    ) -> HttpRequest:
        """Build the HTTP request for `endpoint`, without a body or a credential."""
        self.require_support(endpoint.area)
        client = self.client
        await client.prepare(self._progress)
        area_betas = [endpoint.area.beta] if endpoint.area.beta else []
        headers = client.platform.headers(
            client.profile, None, client.collect_betas(None, [*area_betas, *betas])
        )
        if endpoint.method != "GET":
            headers["content-type"] = "application/json"
        quoted_ids = [quote(repair_unicode(raw_id), safe="").replace(".", "%2E") for raw_id in ids]
        path = endpoint.path.format(*quoted_ids)
        if query:
            path += "?" + urlencode(sorted(query.items()), doseq=True, errors="replace", quote_via=quote)
        return HttpRequest(endpoint.method, f"{client.platform.base_url(client.profile)}/v1/{path}", headers)

    @contextmanager
    def permission_hints(self, endpoint: Endpoint) -> Iterator[None]:
        """If the `with` block raises a 401 or 403 error, add advice for the user to that error.

        The advice names the permission that `endpoint` needs.
        """
        try:
            yield
        except RequestError as error:
            if error.status in (401, 403) and not error.details.get(_HAS_PERMISSION_HINT):
                error.details = {**error.details, _HAS_PERMISSION_HINT: True}
                error.hint = self._permission_hint(endpoint, error)
            raise

    def _permission_hint(self, endpoint: Endpoint, error: RequestError) -> str:
        platform = self.client.platform
        area = endpoint.area
        if platform.name == "aws":
            hint = f"This request needs the IAM action aws-external-anthropic:{endpoint.iam_action}."
        elif platform.name == "anthropic":
            hint = f"This request needs {area.key}."
        else:
            hint = f"This request needs an identity whose role in {platform.title} allows {area.title}."
        is_sign_in_error = error.status == 401 or error.mentions("signature", "expired", "security token")
        return f"{hint} {error.hint}".strip() if is_sign_in_error else hint

    def _unexpected_response_error(self, expected: str, response: Json) -> RequestError:
        return unexpected_response_error(
            self.client.platform.base_url(self.client.profile), expected, str(response).encode()
        )
