"""Checks a connection step by step, and stops at the first error with a suggested fix."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal
from urllib.parse import urlsplit

from claude_tui.config.fields import Profile
from claude_tui.connections.model_discovery import ModelIdSearch
from claude_tui.connections.targets import Connections, Target
from claude_tui.errors import AppError, RequestError
from claude_tui.platforms import messages_api
from claude_tui.platforms.base import Route
from claude_tui.platforms.client import Client
from claude_tui.platforms.error_hints import format_profile_command, may_need_x_api_key
from claude_tui.platforms.messages_api import MessagesBody
from claude_tui.platforms.progress import ProgressCallback, ignore_progress
from claude_tui.text import redact
from claude_tui.threads import in_thread
from claude_tui.wire.message_assembler import MessageAssembler
from claude_tui.wire.proxy_and_tls import without_password

_TEST_REQUEST = {"max_tokens": 1, "messages": [{"role": "user", "content": "Hi"}]}
_PROBE_SECONDS = 10
_FALLBACK_HINT = (
    "Even a minimal request was rejected, so the problem is not caused by a chat's content. Try a model "
    "from `claude-tui models`, and check any base URL, custom headers and extra_body."
)


LoadTarget = Callable[[], tuple[Connections, Target]]
"""A function that loads the settings and returns the target to check. It does blocking I/O.

The check calls this function itself, so that an error in the settings is reported as its first step.
"""


@dataclass(frozen=True)
class CheckResult:
    """The outcome of one step of a connection check."""

    step: str
    status: Literal["ok", "note", "failed"]
    detail: str
    cure: str = ""  # How to fix a failed step.


async def run_checks(
    connect: LoadTarget,
    report: Callable[[CheckResult], None],
    progress: ProgressCallback,
    *,
    billable: bool = True,
) -> AppError | None:
    """Check a connection step by step, and pass the result of each step to `report`.

    Return the error that stopped the check, or None if there was no error. `connect` loads the settings of
    the connection. The last step asks the model for one token, which costs money. If `billable` is false,
    that step is skipped.
    """
    step = "settings"

    def finish_step(detail: str, next_step: str) -> str:
        """Report that the current step of the connection check succeeded.

        Return `next_step` unchanged, so that the caller can write `step = finish_step(...)`.
        """
        report(CheckResult(step, "ok", detail))
        return next_step

    try:
        connections, target = await in_thread(connect)
        client = connections.client(target.profile)
        route = target.route
        test_body = _test_request_body(target)
        for remark in target.setup_notes:
            report(CheckResult(step, "note", remark))
        step = finish_step(_format_target(target), "credentials")
        url = await _obtain_credential(client, route, test_body, progress)
        step = finish_step(client.credential.source, "url")
        step = finish_step(url, "proxy")
        proxy = client.network.proxy_for(url)
        try:
            await _check_reachable(client, url)
        except AppError as error:
            if not _is_proxy_error(error):
                next_step = "tls" if _is_tls_error(error) else "network"
                step = finish_step(_format_proxy(proxy), next_step)
            raise
        step = finish_step(_format_proxy(proxy), "tls")
        tls_detail = "the certificate is trusted" if url.startswith("https") else "not used: plain http"
        step = finish_step(tls_detail, "sign-in")
        id_search = ModelIdSearch(connections, target, progress)
        await id_search.begin()
        report(await _check_sign_in(client, id_search.target.route, test_body, progress))
        step = "model"
        if id_search.target.route.model_id != route.model_id:
            report(
                CheckResult(
                    step, "note", f"the account lists this model as {id_search.target.route.model_id}"
                )
            )
        if not billable:
            report(CheckResult(step, "note", "not tested, because the test request is billed"))
            return None
        title = id_search.target.route.model.title
        report(CheckResult(step, "note", f"asking {title} for one token; this request is billed"))
        for notice in await _request_one_token(client, id_search, progress):
            report(CheckResult(step, "note", notice))
        finish_step(f"{id_search.target.route.model_id} answered", "")
    except AppError as error:
        request_ids = error.request_ids if isinstance(error, RequestError) else {}
        detail = " · ".join([error.message, *(f"{name}: {value}" for name, value in request_ids.items())])
        report(CheckResult(step, "failed", redact(detail), redact(error.hint or _FALLBACK_HINT)))
        return error
    return None


def _format_target(target: Target) -> str:
    """Return one line with the connection's name, the model ID and any required location, such as `eu`."""
    route = target.route
    summary = f"{target.connection_label} · {route.model_id}"
    if route.geo:
        summary += f" · geo {route.geo}"
    return summary


def _format_proxy(proxy: str | None) -> str:
    """Return a proxy's URL without its password, or "none" if there is no proxy."""
    return without_password(proxy) if proxy else "none"


def _test_request_body(target: Target) -> MessagesBody:
    """Return the body of a minimal request, which asks for a single token.

    The body includes the extra fields that the user's profile sets, except for `thinking`. One token leaves
    no room for thinking.
    """
    extra = {name: value for name, value in target.profile.extra_body.items() if name != "thinking"}
    return MessagesBody(extra | _TEST_REQUEST, target.required_restrictions)


async def _request_one_token(
    client: Client, id_search: ModelIdSearch, progress: ProgressCallback
) -> list[str]:
    """Test the model by asking it for one token. Return a list of warnings for the user.

    If the platform rejects the model ID, retry with the alternative IDs that `id_search` suggests.
    """
    replies: list[MessageAssembler] = []

    async def collect_reply(reply: MessageAssembler, request_ids: dict[str, str]) -> None:
        replies.append(reply)

    while True:
        target = id_search.target
        try:
            await messages_api.stream_reply(
                client, target.route, _test_request_body(target), collect_reply, progress
            )
            break
        except RequestError as error:
            if not await id_search.try_alternative(error):
                raise
    notices = [*target.route.notices, *await id_search.record_success(replies[-1].fields.get("model"))]
    if geo_notice := messages_api.unconfirmed_geo_warning(target.route, replies[-1].usage):
        notices.append(geo_notice)
    return notices


def _would_stop_a_chat(error: RequestError) -> bool:
    """Return True if `error` means that a real chat would fail too.

    `error` comes from the unbilled request that tests whether the server accepts the credential.
    """
    if error.mentions("CountTokens", "count-tokens", "ListModels"):
        return False
    return error.status in (None, 401, 402, 403) or error.mentions("workspace", "ExpiredToken")


def _is_proxy_error(error: AppError) -> bool:
    return isinstance(error, RequestError) and error.kind == "proxy"


def _is_tls_error(error: AppError) -> bool:
    """Return True if the error comes from the TLS handshake or from an invalid CA certificate file."""
    return not isinstance(error, RequestError) or error.kind == "tls"


async def _obtain_credential(
    client: Client, route: Route, test_body: MessagesBody, progress: ProgressCallback
) -> str:
    """Make the client load its credential, by signing a test request. Return the URL of that request.

    The test request is never sent.
    """
    await client.prepare(progress)
    request = await in_thread(lambda: messages_api.build_reply_request(client, route, test_body))
    await client.sign_in(request, progress)
    return request.url


async def _check_reachable(client: Client, url: str) -> None:
    """Raise an error if the host of `url` cannot be reached.

    Any HTTP response counts as success. No credential is sent.
    """
    parts = urlsplit(url)
    http = await client.get_http_client(url)
    with client.network.translate_errors(url, _PROBE_SECONDS):
        await http.get(f"{parts.scheme}://{parts.netloc}/", timeout=_PROBE_SECONDS)


async def _check_sign_in(
    client: Client, route: Route, test_body: MessagesBody, progress: ProgressCallback
) -> CheckResult:
    """Check that the server accepts the credential, by making a request that costs nothing.

    If the request fails in a way that would also stop a chat, raise the error. After any other failure,
    return a result that says that the sign-in is not confirmed.
    """
    try:
        await _send_free_request(client, route, test_body, progress)
    except RequestError as error:
        if error.status in (401, 403) and await _accepts_api_key_header(client, route, test_body):
            command = format_profile_command(client.profile, "--set key_header=x-api-key")
            error.hint = (
                f"The key is valid, but the gateway accepts only the x-api-key header. Run {command}."
            )
        # The request normally counts tokens, which needs the same credential as a chat. But some models and
        # IAM policies do not allow counting, so it can fail although a chat would work.
        if _would_stop_a_chat(error):
            raise
        return CheckResult(
            "sign-in", "note", f"not confirmed, because the free check failed: {redact(error.message)}"
        )
    return CheckResult("sign-in", "ok", "accepted")


async def _send_free_request(
    client: Client, route: Route, test_body: MessagesBody, progress: ProgressCallback
) -> None:
    """Test the credential by sending an API request that costs nothing.

    The request normally counts the tokens in `test_body`. But a token count cannot be limited to a region
    such as `us`. If `route` requires a region, the request lists the models instead.
    """
    if route.body:  # A token count would not carry the geography, and the model list does not need one.
        await client.platform.list_models(client.profile, partial(client.fetch, progress=progress))
    else:
        await messages_api.count_tokens(client, route, test_body, progress)


async def _accepts_api_key_header(client: Client, route: Route, test_body: MessagesBody) -> bool:
    """Return True if moving the client's API key to the `x-api-key` header makes a test request succeed."""
    profile = client.profile
    if not may_need_x_api_key(profile, client.credential):
        return False
    changed_profile = replace(profile, layer=profile.layer | Profile.key_header.to_layer("x-api-key"))
    other_client = await in_thread(lambda: Client(client.platform, changed_profile))
    try:
        await _send_free_request(other_client, route, test_body, ignore_progress)
    except AppError:
        return False
    finally:
        await other_client.close()
    return True
