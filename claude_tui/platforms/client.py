"""One connection at work: signs each request, sends it, retries it and explains its failure."""

import asyncio
import json
import logging
import re
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import replace
from enum import Enum, auto
from typing import TYPE_CHECKING, Any, TypeVar
from urllib.parse import urlsplit

from claude_tui import __version__
from claude_tui.auth.api_keys import HEADERS, ApiKey
from claude_tui.config import environment
from claude_tui.config.fields import Profile
from claude_tui.config.guardrail import Guardrail
from claude_tui.errors import AppError, CredentialError, RequestError
from claude_tui.json_values import Json
from claude_tui.model.restrictions import Restrictions
from claude_tui.platforms import restriction_gate
from claude_tui.platforms.base import Platform, Route
from claude_tui.platforms.connection_checks import check_connection
from claude_tui.platforms.error_hints import hint_for
from claude_tui.platforms.progress import Notice, ProgressCallback, Retrying, SignInOutput, ignore_progress
from claude_tui.text import one_line, redact, well_formed_json
from claude_tui.threads import in_thread
from claude_tui.wire import error_responses, proxy_and_tls, request_secrets
from claude_tui.wire.http_request import HttpRequest
from claude_tui.wire.proxy_and_tls import NetworkSettings

if TYPE_CHECKING:
    import httpx

T = TypeVar("T")
ResponseReader = Callable[["httpx.Response"], Awaitable[T]]
log = logging.getLogger("claude_tui")
_MAX_ERROR_BYTES = 100_000
_MISSING_KEY = re.compile(
    r"(missing|\bno\b|requires?).{0,30}x-api-key|x-api-key.{0,30}(missing|required)", re.I
)
_LITTLE_PATIENCE = 5


class RetryPolicy(Enum):
    FULL = auto()
    NEVER_TWICE = auto()  # for what makes something: a retry only if the last try surely did nothing
    ONCE = auto()  # for what a request can do without: no retry, and little patience
    GLANCE = auto()  # nor a sign-in command, whose output nobody would see


class Client:
    def __init__(self, platform: Platform, profile: Profile) -> None:
        check_connection(platform, profile)
        request_secrets.remember_headers(profile.headers)
        self.platform = platform
        self.profile = profile
        self.network = NetworkSettings(profile.ca_file, profile.proxy, profile.env)
        with environment.of(profile):
            self.credential = platform.credential(profile, self.network)
        if isinstance(self.credential, ApiKey) and profile.key_header:
            self.credential.header_names = HEADERS[profile.key_header]
        self._http: dict[str, httpx.AsyncClient] = {}
        self._renewing = asyncio.Lock()
        self._renewals = 0
        self._is_prepared = self._base_holds_the_version = False

    async def close(self) -> None:
        while self._http:
            await self._http.popitem()[1].aclose()

    @property
    def is_connected(self) -> bool:
        return bool(self._http)

    async def prepare(self, progress: ProgressCallback = ignore_progress) -> None:
        """Fill in what only the credential knows, such as a Google project."""
        if not self._is_prepared:
            self.profile = await self._with_credential(
                lambda: self.platform.completed(self.profile, self.credential), progress
            )
            self._is_prepared = True

    def betas(self, route: Route | None, wanted: Sequence[str] = ()) -> list[str]:
        custom = (beta.strip() for beta in self.profile.headers.get("anthropic-beta", "").split(","))
        return list(dict.fromkeys(filter(None, [*wanted, *(route.betas if route else ()), *custom])))

    async def fetch(
        self,
        call: HttpRequest,
        route: Route | None = None,
        progress: ProgressCallback = ignore_progress,
        persistence: RetryPolicy = RetryPolicy.FULL,
    ) -> Json:
        async def read(response: "httpx.Response") -> Json:
            body = await response.aread()
            try:
                value: Any = well_formed_json(json.loads(body))
            except (ValueError, RecursionError):
                value = None
            if not isinstance(value, dict):
                raise not_the_api(call.url, "JSON", body)
            return value

        return await self.send(call, read, route, progress, persistence)

    async def send(
        self,
        call: HttpRequest,
        read: ResponseReader[T],
        route: Route | None = None,
        progress: ProgressCallback = ignore_progress,
        persistence: RetryPolicy = RetryPolicy.FULL,
    ) -> T:
        """`read` gets a successful response. It may run again if it raises a retryable problem."""
        retries, renewed = 0, persistence is RetryPolicy.GLANCE
        most, patience = self.profile.retries, self.profile.idle_timeout
        if persistence in (RetryPolicy.ONCE, RetryPolicy.GLANCE):
            most, patience = 0, min(patience, _LITTLE_PATIENCE)
        while True:
            renewals = self._renewals
            try:
                return await self._at_either_address(call, read, patience, progress)
            except AppError as error:
                log.debug("failed: %s", error.message)
                if _concerns_credential(error) and self._wants_the_other_header(error):
                    continue
                if not renewed and _concerns_credential(error):
                    renewed = True
                    if await self._renew(error, progress, renewals):
                        continue
                if not isinstance(error, RequestError):
                    raise
                error.retryable &= (
                    persistence is not RetryPolicy.NEVER_TWICE or not error_responses.may_have_worked(error)
                )
                if not error.retryable or retries >= most or error_responses.asks_for_a_long_wait(error):
                    raise self._explained(error, route) from None
                delay = error_responses.retry_delay(error, retries)
                retries += 1
                progress(Retrying(error, delay, retries, most))
            await asyncio.sleep(delay)

    def signed(self, call: HttpRequest) -> HttpRequest:
        """Blocks. Signing comes last and is repeated for each attempt, as SigV4 demands."""
        proxy_and_tls.require_secure(call.url, self.profile.allow_http)
        # Betas are already where the platform takes them, which on Bedrock is not a header.
        custom = {name: value for name, value in self.profile.headers.items() if name != "anthropic-beta"}
        headers = {"accept": "application/json", **custom, **call.headers}
        if betas := [*filter(None, [headers.get("anthropic-beta")]), *self.credential.betas]:
            headers["anthropic-beta"] = ",".join(betas)
        self._pass_the_gate(call, headers)
        with environment.of(self.profile):
            headers |= self.credential.headers(replace(call, headers=headers))
        if not all(value.isascii() and value.replace("\t", " ").isprintable() for value in headers.values()):
            raise CredentialError(
                f"The {self.credential.source} gave a value that no header can hold.", self.credential.cure
            )
        return replace(call, headers={"user-agent": f"claude-tui/{__version__}"} | headers)

    def _pass_the_gate(self, call: HttpRequest, headers: Mapping[str, str]) -> None:
        """The guardrail is read from the headers that go out, not from what a caller says of them."""
        if call.bounds is None:
            if call.body:
                raise ValueError("A request with a body must say what its content is kept to.")
            return
        guardrail = Guardrail.in_headers(headers) if self.platform.takes_guardrails else None
        request = f"{call.purpose} on {self.platform.place(self.profile)}"
        restriction_gate.check(call.bounds, Restrictions(call.runs_in, guardrail), request)

    async def http_for(self, url: str) -> "httpx.AsyncClient":
        def connect() -> "httpx.AsyncClient":
            import anyio._backends._asyncio  # noqa: F401  (httpx would import it later, on the event loop)

            return self.network.async_client(url)

        host = urlsplit(url).netloc
        if host not in self._http:
            self._http.setdefault(host, await in_thread(connect))
        return self._http[host]

    async def _at_either_address(
        self, call: HttpRequest, read: ResponseReader[T], patience: float, progress: ProgressCallback
    ) -> T:
        """A /v1 at the base URL's end is usually one too many, but a gateway's stage may be so named."""
        base = self.profile.base_url or ""
        if not (base.endswith("/v1") and call.url.startswith(f"{base}/v1/")):
            return await self._attempt(call, read, patience)
        shorter = replace(call, url=base + call.url.removeprefix(f"{base}/v1"))
        if self._base_holds_the_version:
            return await self._attempt(shorter, read, patience)
        try:
            return await self._attempt(call, read, patience)
        except RequestError as error:
            if error.status not in (403, 404, 405):  # AWS's API Gateway says 403 for a path it lacks
                raise
            first = error

        async def read_with_notice(response: "httpx.Response") -> T:
            self._base_holds_the_version = True
            progress(
                Notice(f"The base URL ends in /v1, as the path begins. Make it {base.removesuffix('/v1')}.")
            )
            return await read(response)

        try:
            return await self._attempt(shorter, read_with_notice, patience)
        except RequestError as second:
            names_a_model = first.mentions("model") and not first.mentions("/v1/v1")
            was_understood = names_a_model or first.status == 403
            raise first if was_understood and second.status in (401, 403, 404, 405) else second from None

    async def _attempt(self, call: HttpRequest, read: ResponseReader[T], patience: float) -> T:
        http = await self.http_for(call.url)
        call = await in_thread(lambda: self.signed(call), unless=self.credential.is_at_hand)
        timeout = (
            proxy_and_tls.CONNECT_SECONDS,
            patience,
            max(patience, 60),
            None,
        )  # connect, read, write, pool
        ids: dict[str, str] = {}
        log.debug("%s %s, %d bytes, %s", call.method, call.url, len(call.body), self.credential.source)
        try:
            with self.network.explained(call.url, patience):
                request = http.stream(
                    call.method, call.url, headers=call.headers, content=call.body, timeout=timeout
                )
                async with request as response:
                    ids = error_responses.request_ids(response.headers)
                    log.debug("%d %s", response.status_code, ids)
                    if not response.is_success:
                        raise error_responses.from_response(
                            response.status_code, response.headers, await _start_of(response)
                        )
                    return await read(response)
        except RequestError as error:
            error.request_ids = ids
            raise

    async def sign_in(self, call: HttpRequest, progress: ProgressCallback) -> None:
        """Obtains the credential as sending `call` would, and sends nothing with it."""
        await self._with_credential(lambda: self.signed(call), progress)

    async def _with_credential(self, work: Callable[[], T], progress: ProgressCallback) -> T:
        renewals = self._renewals
        try:
            return await self._in_thread(work)
        except AppError as error:
            if not (_concerns_credential(error) and await self._renew(error, progress, renewals)):
                raise
        return await self._in_thread(work)

    async def _renew(self, error: AppError, progress: ProgressCallback, renewals_before: int) -> bool:
        """Requests that fail together share one renewal: one login, and one single-use token spent."""
        loop = asyncio.get_running_loop()

        def show(line: str) -> None:
            if not loop.is_closed():
                loop.call_soon_threadsafe(progress, SignInOutput(line))

        async with self._renewing:
            if self._renewals == renewals_before:
                self._renewals += await self._in_thread(lambda: self.credential.renew(error, show))
            return self._renewals != renewals_before

    async def _in_thread(self, work: Callable[[], T]) -> T:
        def with_its_variables() -> T:
            with environment.of(self.profile):
                return work()

        return await in_thread(with_its_variables)

    def _wants_the_other_header(self, error: AppError) -> bool:
        """A gateway that says that it misses x-api-key gets the key there too, from now on."""
        key, profile = self.credential, self.profile
        if not isinstance(key, ApiKey) or "x-api-key" in key.header_names or profile.key_header:
            return False
        misses_it = isinstance(error, RequestError) and _MISSING_KEY.search(error.message)
        if misses_it and profile.base_url and "x-api-key" not in profile.headers:
            key.header_names = HEADERS["both"]
            return True
        return False

    def _explained(self, error: RequestError, route: Route | None) -> RequestError:
        if error.status is not None:
            error.hint = hint_for(error, self.platform, self.profile, self.credential, route)
            what = "broke off the reply with" if error.status == 200 else f"answered {error.status}"
            said = f"{self.platform.place(self.profile)} {what} {error.kind}".strip()
            error.message = f"{said}: {error.message}"
        return error


def not_the_api(url: str, expected: str, body: bytes) -> RequestError:
    start = one_line(redact(body[:_MAX_ERROR_BYTES].decode("utf-8", "replace")), 120) or "nothing"
    return RequestError(
        f"{urlsplit(url).netloc} did not answer with {expected}. It sent: {start}",
        "Check the base URL. A proxy or a network's sign-in page may be in the way.",
        kind="unexpected",
    )


def _concerns_credential(error: AppError) -> bool:
    if isinstance(error, RequestError):
        return error.status in (401, 403) or (error.status == 400 and error.mentions("ExpiredToken"))
    return isinstance(error, CredentialError)


async def _start_of(response: "httpx.Response") -> bytes:
    body = b""
    async for piece in response.aiter_bytes():
        body += piece
        if len(body) > _MAX_ERROR_BYTES:
            break
    return body
