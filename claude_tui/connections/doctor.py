"""Checks a connection step by step, and stops at the first fault with its cure."""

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
from claude_tui.platforms.error_hints import change_command, may_want_the_other_header
from claude_tui.platforms.messages_api import MessagesBody
from claude_tui.platforms.progress import ProgressCallback, ignore_progress
from claude_tui.text import redact
from claude_tui.threads import in_thread
from claude_tui.wire.message_assembler import MessageAssembler
from claude_tui.wire.proxy_and_tls import without_password

_GREETING = {"max_tokens": 1, "messages": [{"role": "user", "content": "Hi"}]}
_PROBE_SECONDS = 10
_NO_CURE_KNOWN = (
    "Even the smallest request is refused, so no chat is to blame. Try a model from `claude-tui models`, "
    "and check any base URL, custom headers and extra_body."
)


Connect = Callable[[], tuple[Connections, Target]]
"""Blocks. A fault in the settings is the first thing to find."""


@dataclass(frozen=True)
class CheckResult:
    step: str
    status: Literal["ok", "note", "failed"]
    detail: str
    cure: str = ""


async def examine(
    connect: Connect,
    report: Callable[[CheckResult], None],
    progress: ProgressCallback,
    *,
    billable: bool = True,
) -> AppError | None:
    """Returns the fault that stopped it, if any."""
    step = "settings"

    def passed(detail: str, following: str) -> str:
        report(CheckResult(step, "ok", detail))
        return following

    try:
        connections, target = await in_thread(connect)
        client, route = connections.client(target.profile), target.route
        greeting = _greeting(target)
        for remark in target.remarks:
            report(CheckResult(step, "note", remark))
        step = passed(_summary(target), "credentials")
        url = await _obtain_credential(client, route, greeting, progress)
        step = passed(client.credential.source, "url")
        step = passed(url, "proxy")
        proxy = client.network.proxy_for(url)
        try:
            await _reach(client, url)
        except AppError as error:
            if not _is_proxy(error):
                step = passed(
                    without_password(proxy) if proxy else "none", "tls" if _is_tls(error) else "network"
                )
            raise
        step = passed(without_password(proxy) if proxy else "none", "tls")
        step = passed(
            "the certificate is trusted" if url.startswith("https") else "not used: plain http", "sign-in"
        )
        approach = ModelIdSearch(connections, target, progress)
        await approach.begin()
        report(await _sign_in(client, approach.target.route, greeting, progress))
        step = "model"
        if approach.target.route.model_id != route.model_id:
            report(CheckResult(step, "note", f"by the account's list it is {approach.target.route.model_id}"))
        if not billable:
            report(CheckResult(step, "note", "not tried, since that is billed"))
            return None
        title = approach.target.route.model.title
        report(CheckResult(step, "note", f"asking {title} for one token; this request is billed"))
        for notice in await _ask_the_model(client, approach, progress):
            report(CheckResult(step, "note", notice))
        passed(f"{approach.target.route.model_id} answered", "")
    except AppError as error:
        ids = error.request_ids if isinstance(error, RequestError) else {}
        detail = " · ".join([error.message, *(f"{name}: {value}" for name, value in ids.items())])
        report(CheckResult(step, "failed", redact(detail), redact(error.hint or _NO_CURE_KNOWN)))
        return error
    return None


def _summary(target: Target) -> str:
    route = target.route
    return f"{target.place} · {route.model_id}" + (f" · geo {route.geo}" if route.geo else "")


def _greeting(target: Target) -> MessagesBody:
    """One token leaves no room for thinking."""
    extra = {name: value for name, value in target.profile.extra_body.items() if name != "thinking"}
    return MessagesBody(extra | _GREETING, target.bounds)


async def _ask_the_model(client: Client, approach: ModelIdSearch, progress: ProgressCallback) -> list[str]:
    replies: list[MessageAssembler] = []

    async def keep(reply: MessageAssembler, request_ids: dict[str, str]) -> None:
        replies.append(reply)

    while True:
        target = approach.target
        try:
            await messages_api.stream_reply(client, target.route, _greeting(target), keep, progress)
            break
        except RequestError as error:
            if not await approach.has_another_way(error):
                raise
    notices = [*target.route.notices, *await approach.accepted(replies[-1].fields.get("model"))]
    return notices + list(filter(None, [messages_api.unconfirmed_geo(target.route, replies[-1].usage)]))


def _would_stop_a_chat(error: RequestError) -> bool:
    if error.mentions("CountTokens", "count-tokens", "ListModels"):
        return False
    return error.status in (None, 401, 402, 403) or error.mentions("workspace", "ExpiredToken")


def _is_proxy(error: AppError) -> bool:
    return isinstance(error, RequestError) and error.kind == "proxy"


def _is_tls(error: AppError) -> bool:
    return not isinstance(error, RequestError) or error.kind == "tls"  # or else, a bad CA file


async def _obtain_credential(
    client: Client, route: Route, greeting: MessagesBody, progress: ProgressCallback
) -> str:
    """Signs a request without sending it, and returns its URL."""
    await client.prepare(progress)
    call = await in_thread(lambda: messages_api.reply_call(client, route, greeting))
    await client.sign_in(call, progress)
    return call.url


async def _reach(client: Client, url: str) -> None:
    """Any answer will do. No credential is sent."""
    parts = urlsplit(url)
    http = await client.http_for(url)
    with client.network.explained(url, _PROBE_SECONDS):
        await http.get(f"{parts.scheme}://{parts.netloc}/", timeout=_PROBE_SECONDS)


async def _sign_in(
    client: Client, route: Route, greeting: MessagesBody, progress: ProgressCallback
) -> CheckResult:
    """Counting tokens is free and needs the same credential, but not every model or IAM policy allows it."""
    try:
        await _free_request(client, route, greeting, progress)
    except RequestError as error:
        if error.status in (401, 403) and await _takes_the_other_header(client, route, greeting):
            cure = change_command(client.profile, "--set key_header=x-api-key")
            error.hint = f"The key is good, but the gateway reads only x-api-key. Run {cure}."
        if _would_stop_a_chat(error):
            raise
        return CheckResult(
            "sign-in", "note", f"not confirmed, as the free check failed: {redact(error.message)}"
        )
    return CheckResult("sign-in", "ok", "accepted")


async def _free_request(
    client: Client, route: Route, greeting: MessagesBody, progress: ProgressCallback
) -> None:
    if route.body:  # a count would not carry the geography; the model list needs none
        await client.platform.list_models(client.profile, partial(client.fetch, progress=progress))
    else:
        await messages_api.count_tokens(client, route, greeting, progress)


async def _takes_the_other_header(client: Client, route: Route, greeting: MessagesBody) -> bool:
    profile = client.profile
    if not may_want_the_other_header(profile, client.credential):
        return False
    changed = replace(profile, layer=profile.layer | Profile.key_header.to("x-api-key"))
    other = await in_thread(lambda: Client(client.platform, changed))
    try:
        await _free_request(other, route, greeting, ignore_progress)
    except AppError:
        return False
    finally:
        await other.close()
    return True
