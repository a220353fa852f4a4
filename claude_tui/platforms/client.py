"""The HTTP client of a connection. It signs, sends and retries requests, and adds hints to their errors."""

import asyncio
import json
import logging
import re
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import replace
from enum import Enum, auto
from functools import lru_cache
from typing import TYPE_CHECKING, Any, TypeVar
from urllib.parse import urlsplit

from claude_tui import __version__
from claude_tui.auth.api_keys import KEY_HEADERS, ApiKey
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
from claude_tui.text import one_line, redact, repair_unicode_in_json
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
_MISSING_KEY_HEADER = re.compile(
    r"(missing|\bno\b|requires?).{0,30}x-api-key|x-api-key.{0,30}(missing|required)", re.I
)
_SHORT_TIMEOUT_SECONDS = 5


class RetryPolicy(Enum):
    """Whether, and in which cases, a failed request is sent again."""

    # Retry as often as the profile allows.
    FULL = auto()
    # Retry only if the last attempt certainly had no effect. Use this for requests that create something.
    NEVER_TWICE = auto()
    # Do not retry, and use a short timeout. Use this for optional information.
    ONCE = auto()
    # Like ONCE, but also do not renew the credential, because nobody would see a sign-in command's output.
    GLANCE = auto()


class Client:
    """Sends HTTP requests to a platform, using the address, credential and network settings of a profile."""

    def __init__(self, platform: Platform, profile: Profile) -> None:
        check_connection(platform, profile)
        request_secrets.register_header_secrets(profile.headers)
        self.platform = platform
        self.profile = profile
        self.network = NetworkSettings(profile.ca_file, profile.proxy, profile.env)
        with environment.use_profile(profile):
            self.credential = platform.create_credential(profile, self.network)
        if isinstance(self.credential, ApiKey) and profile.key_header:
            self.credential.header_names = KEY_HEADERS[profile.key_header]
        self._http_clients: dict[tuple[str, bool], httpx.AsyncClient] = {}
        self._renewal_lock = asyncio.Lock()
        self._renewals = 0
        self._is_prepared = False
        self._base_url_has_version = False

    async def close(self) -> None:
        while self._http_clients:
            await self._http_clients.popitem()[1].aclose()

    @property
    def is_connected(self) -> bool:
        """True if an HTTP client has been created for at least one host."""
        return bool(self._http_clients)

    async def prepare(self, progress: ProgressCallback = ignore_progress) -> None:
        """Complete the profile with values that are read from the credential, such as a Google project."""
        if not self._is_prepared:
            self.profile = await self._with_credential(
                lambda: self.platform.complete_profile(self.profile, self.credential), progress
            )
            self._is_prepared = True

    def collect_betas(self, route: Route | None, wanted: Sequence[str] = ()) -> list[str]:
        """Return the names of the API beta features to enable, without duplicates.

        They come from `wanted`, from `route.betas`, and from the profile's `anthropic-beta` header.
        """
        custom = (beta.strip() for beta in self.profile.headers.get("anthropic-beta", "").split(","))
        route_betas = route.betas if route else ()
        return list(dict.fromkeys(filter(None, [*wanted, *route_betas, *custom])))

    async def fetch(
        self,
        request: HttpRequest,
        route: Route | None = None,
        progress: ProgressCallback = ignore_progress,
        retry_policy: RetryPolicy = RetryPolicy.FULL,
    ) -> Json:
        """Send a request, and return the JSON object in the response.

        `retry_policy` decides whether a failed request is sent again.
        """

        async def read(response: "httpx.Response") -> Json:
            body = await response.aread()
            try:
                value: Any = repair_unicode_in_json(json.loads(body))
            except (ValueError, RecursionError):
                value = None
            if not isinstance(value, dict):
                raise unexpected_response_error(request.url, "JSON", body)
            return value

        return await self.send(request, read, route, progress, retry_policy)

    async def send(
        self,
        request: HttpRequest,
        read: ResponseReader[T],
        route: Route | None = None,
        progress: ProgressCallback = ignore_progress,
        retry_policy: RetryPolicy = RetryPolicy.FULL,
    ) -> T:
        """Send a request, pass the response to `read`, and return the result of `read`.

        `retry_policy` decides whether a failed request is retried. `read` is called only with a successful
        response. If `read` raises a retryable error, the request may be sent again and `read` called again.
        """
        retries = 0
        may_renew = retry_policy is not RetryPolicy.GLANCE
        max_retries = self.profile.retries
        idle_timeout = self.profile.idle_timeout
        if retry_policy in (RetryPolicy.ONCE, RetryPolicy.GLANCE):
            max_retries = 0
            idle_timeout = min(idle_timeout, _SHORT_TIMEOUT_SECONDS)
        while True:
            renewals = self._renewals
            try:
                return await self._send_with_url_fallback(request, read, idle_timeout, progress)
            except AppError as error:
                log.debug("failed: %s", error.message)
                if _is_credential_error(error) and self._add_key_header_if_missing(error):
                    continue
                if may_renew and _is_credential_error(error):
                    may_renew = False
                    if await self._renew(error, progress, renewals):
                        continue
                if not isinstance(error, RequestError):
                    raise
                if retry_policy is RetryPolicy.NEVER_TWICE and error_responses.may_have_succeeded(error):
                    error.retryable = False
                if not error.retryable or retries >= max_retries or error_responses.requires_long_wait(error):
                    raise self._add_context(error, route) from None
                delay = error_responses.retry_delay(error, retries)
                retries += 1
                progress(Retrying(error, delay, retries, max_retries))
            await asyncio.sleep(delay)

    def sign(self, request: HttpRequest) -> HttpRequest:
        """Check that the request may be sent, and return it with all its headers and its credential added.

        Signing must be the last step and must be repeated for each attempt, as AWS SigV4 requires. Getting
        the credential may run a command or use the network, so call this off the event loop.
        """
        proxy_and_tls.require_secure(request.url, self.profile.allow_http)
        # The request already has its betas where the platform expects them, which on Bedrock is the body.
        custom = {name: value for name, value in self.profile.headers.items() if name != "anthropic-beta"}
        headers = {"accept": "application/json", **custom, **request.headers}
        betas = list(self.credential.betas)
        if existing_betas := headers.get("anthropic-beta"):
            betas.insert(0, existing_betas)
        if betas:
            headers["anthropic-beta"] = ",".join(betas)
        self._check_restrictions(request, headers)
        with environment.use_profile(self.profile):
            headers |= self.credential.headers(replace(request, headers=headers))
        if not all(value.isascii() and value.replace("\t", " ").isprintable() for value in headers.values()):
            raise CredentialError(
                f"The {self.credential.source} contains characters that are not allowed in an HTTP header.",
                self.credential.fix_hint,
            )
        return replace(request, headers={"user-agent": f"claude-tui/{__version__}"} | headers)

    def _check_restrictions(self, request: HttpRequest, headers: Mapping[str, str]) -> None:
        """Raise `RestrictionError` if `request` would break a rule in `request.required_restrictions`.

        A rule requires either a geography (such as "run only in the EU") or a guardrail (a Bedrock content
        filter). The request's guardrail is read from `headers`, so pass the headers that will really be sent.
        """
        if request.required_restrictions is None:
            if request.body:
                raise ValueError("A request with a body must declare its restrictions.")
            return
        # Read the guardrail from the headers, so that a caller cannot claim one that the request lacks.
        guardrail = Guardrail.from_headers(headers) if self.platform.supports_guardrails else None
        description = f"{request.purpose} on {self.platform.connection_label(self.profile)}"
        restriction_gate.check(
            request.required_restrictions, Restrictions(request.runs_in, guardrail), description
        )

    async def get_http_client(self, url: str, *, is_bulk: bool = False) -> "httpx.AsyncClient":
        """Return the httpx client for the host of `url`, creating it on first use."""

        def connect() -> "httpx.AsyncClient":
            # Otherwise httpx would import this later, on the event loop.
            import anyio._backends._asyncio  # noqa: F401

            return self.network.create_async_client(url, is_bulk=is_bulk)

        key = (urlsplit(url).netloc, is_bulk)
        if key not in self._http_clients:
            self._http_clients.setdefault(key, await in_thread(connect))
        return self._http_clients[key]

    async def _send_with_url_fallback(
        self, request: HttpRequest, read: ResponseReader[T], idle_timeout: float, progress: ProgressCallback
    ) -> T:
        """Send a request. If the server rejects a URL that contains "/v1/v1", try again with a single "/v1".

        "/v1/v1" appears when the profile's base URL ends in "/v1", which is usually a mistake. The original
        URL is still tried first, because a gateway's own path may really end in "/v1".
        """
        base = self.profile.base_url or ""
        if not (base.endswith("/v1") and request.url.startswith(f"{base}/v1/")):
            return await self._send_once(request, read, idle_timeout)
        shorter_request = replace(request, url=base + request.url.removeprefix(f"{base}/v1"))
        if self._base_url_has_version:
            return await self._send_once(shorter_request, read, idle_timeout)
        try:
            return await self._send_once(request, read, idle_timeout)
        except RequestError as error:
            if error.status not in (403, 404, 405):  # AWS API Gateway returns 403 for an unknown path.
                raise
            first_error = error

        async def read_with_notice(response: "httpx.Response") -> T:
            self._base_url_has_version = True
            progress(
                Notice(
                    "The base URL should not end in /v1, because the app adds /v1 itself. Change the URL "
                    f"to {base.removesuffix('/v1')}."
                )
            )
            return await read(response)

        try:
            return await self._send_once(shorter_request, read_with_notice, idle_timeout)
        except RequestError as second_error:
            names_a_model = first_error.mentions("model") and not first_error.mentions("/v1/v1")
            was_understood = names_a_model or first_error.status == 403
            if was_understood and second_error.status in (401, 403, 404, 405):
                raise first_error from None
            raise second_error from None

    async def _send_once(self, request: HttpRequest, read: ResponseReader[T], idle_timeout: float) -> T:
        """Sign and send a request once, and pass a successful response to `read`."""
        http = await self.get_http_client(request.url, is_bulk=request.is_bulk)
        request = await in_thread(lambda: self.sign(request), unless=self.credential.is_cached)
        write_timeout = max(idle_timeout, 60)
        # The order is connect, read, write, pool.
        timeout = (proxy_and_tls.CONNECT_SECONDS, idle_timeout, write_timeout, None)
        ids: dict[str, str] = {}
        log.debug(
            "%s %s, %d bytes, %s", request.method, request.url, len(request.body), self.credential.source
        )
        try:
            with self.network.translate_errors(request.url, idle_timeout):
                stream = http.stream(
                    request.method,
                    _parse_url(request.url),
                    headers=request.headers,
                    content=request.body,
                    timeout=timeout,
                )
                async with stream as response:
                    ids = error_responses.request_ids(response.headers)
                    log.debug("%d %s", response.status_code, ids)
                    if not response.is_success:
                        raise error_responses.from_response(
                            response.status_code, response.headers, await _read_error_body(response)
                        )
                    return await read(response)
        except RequestError as error:
            error.request_ids = ids
            raise

    async def sign_in(self, request: HttpRequest, progress: ProgressCallback) -> None:
        """Obtain or renew the credential that `request` would need, without sending the request."""
        await self._with_credential(lambda: self.sign(request), progress)

    async def _with_credential(self, work: Callable[[], T], progress: ProgressCallback) -> T:
        """Run `work` in a thread. After a credential error, renew the credential and run `work` again."""
        renewals = self._renewals
        try:
            return await self._in_thread(work)
        except AppError as error:
            if not (_is_credential_error(error) and await self._renew(error, progress, renewals)):
                raise
        return await self._in_thread(work)

    async def _renew(self, error: AppError, progress: ProgressCallback, renewals_before: int) -> bool:
        """Try to renew the credential, and return whether the failed request is worth sending again.

        Requests that fail together share one renewal, so that the user signs in only once and a single-use
        refresh token is not sent twice. `renewals_before` is the count of renewals when the request started.
        If the count has grown since, another request has already renewed the credential.
        """
        loop = asyncio.get_running_loop()

        def show(line: str) -> None:
            if not loop.is_closed():
                loop.call_soon_threadsafe(progress, SignInOutput(line))

        async with self._renewal_lock:
            if self._renewals == renewals_before:
                self._renewals += await self._in_thread(lambda: self.credential.renew(error, show))
            return self._renewals != renewals_before

    async def _in_thread(self, work: Callable[[], T]) -> T:
        """Run `work` in a thread, with the profile's own environment variables in effect."""

        def run_with_variables() -> T:
            with environment.use_profile(self.profile):
                return work()

        return await in_thread(run_with_variables)

    def _add_key_header_if_missing(self, error: AppError) -> bool:
        """If `error` says that a gateway needs the x-api-key header, add that header to all later requests.

        The API key is then sent in both its usual header and x-api-key. Return True if the header was added.
        """
        key = self.credential
        profile = self.profile
        if not isinstance(key, ApiKey) or "x-api-key" in key.header_names or profile.key_header:
            return False
        is_header_missing = isinstance(error, RequestError) and _MISSING_KEY_HEADER.search(error.message)
        if is_header_missing and profile.base_url and "x-api-key" not in profile.headers:
            key.header_names = KEY_HEADERS["both"]
            return True
        return False

    def _add_context(self, error: RequestError, route: Route | None) -> RequestError:
        """Add details to a server error, and return the same error.

        The message gains the connection's name and the HTTP status. `error.hint` is set to advice for the
        user.
        """
        if error.status is not None:
            error.hint = hint_for(error, self.platform, self.profile, self.credential, route)
            outcome = "interrupted the reply with" if error.status == 200 else f"answered {error.status}"
            prefix = f"{self.platform.connection_label(self.profile)} {outcome} {error.kind}".strip()
            error.message = f"{prefix}: {error.message}"
        return error


def unexpected_response_error(url: str, expected: str, body: bytes) -> RequestError:
    """Return the error for a response that does not seem to come from the Claude API.

    `expected` describes what the server should have sent. The error quotes the start of `body`.
    """
    start = one_line(redact(body[:_MAX_ERROR_BYTES].decode("utf-8", "replace")), 120) or "nothing"
    return RequestError(
        f"{urlsplit(url).netloc} did not answer with {expected}. It sent: {start}",
        "Check the base URL. A proxy or a network's sign-in page might be intercepting the request.",
        kind="unexpected",
    )


def _is_credential_error(error: AppError) -> bool:
    if isinstance(error, RequestError):
        return error.status in (401, 403) or (error.status == 400 and error.mentions("ExpiredToken"))
    return isinstance(error, CredentialError)


@lru_cache(maxsize=8)
def _parse_url(url: str) -> "httpx.URL":
    import httpx

    return httpx.URL(url)


async def _read_error_body(response: "httpx.Response") -> bytes:
    """Read the body of an error response, stopping once it exceeds the size limit."""
    body = b""
    async for chunk in response.aiter_bytes():
        body += chunk
        if len(body) > _MAX_ERROR_BYTES:
            break
    return body
