"""Checks a connection step by step, and stops at the first fault with its cure."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal
from urllib.parse import urlsplit

from claude_tui.config.fields import Profile
from claude_tui.connections.model_discovery import Approach
from claude_tui.connections.targets import Connections, Target
from claude_tui.errors import Problem, RequestProblem
from claude_tui.platforms import messages_api
from claude_tui.platforms.base import Route
from claude_tui.platforms.client import Client
from claude_tui.platforms.error_hints import change_command, may_want_the_other_header
from claude_tui.platforms.messages_api import Content
from claude_tui.platforms.progress import Progress, unwatched
from claude_tui.text import redact
from claude_tui.threads import in_thread
from claude_tui.wire.message_assembler import Assembly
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
class Finding:
    step: str
    status: Literal["ok", "note", "failed"]
    detail: str
    cure: str = ""


async def examine(
    connect: Connect,
    report: Callable[[Finding], None],
    progress: Progress,
    *,
    billable: bool = True,
) -> Problem | None:
    """Returns the fault that stopped it, if any."""
    step = "settings"

    def passed(detail: str, following: str) -> str:
        report(Finding(step, "ok", detail))
        return following

    try:
        connections, target = await in_thread(connect)
        client, route = connections.client(target.profile), target.route
        greeting = _greeting(target)
        for remark in target.remarks:
            report(Finding(step, "note", remark))
        step = passed(_summary(target), "credentials")
        url = await _obtain_credential(client, route, greeting, progress)
        step = passed(client.credential.source, "url")
        step = passed(url, "proxy")
        proxy = client.network.proxy_for(url)
        try:
            await _reach(client, url)
        except Problem as problem:
            if not _is_proxy(problem):
                step = passed(
                    without_password(proxy) if proxy else "none", "tls" if _is_tls(problem) else "network"
                )
            raise
        step = passed(without_password(proxy) if proxy else "none", "tls")
        step = passed(
            "the certificate is trusted" if url.startswith("https") else "not used: plain http", "sign-in"
        )
        approach = Approach(connections, target, progress)
        await approach.begin()
        report(await _sign_in(client, approach.target.route, greeting, progress))
        step = "model"
        if approach.target.route.model_id != route.model_id:
            report(Finding(step, "note", f"by the account's list it is {approach.target.route.model_id}"))
        if not billable:
            report(Finding(step, "note", "not tried, since that is billed"))
            return None
        title = approach.target.route.model.title
        report(Finding(step, "note", f"asking {title} for one token; this request is billed"))
        for notice in await _ask_the_model(client, approach, progress):
            report(Finding(step, "note", notice))
        passed(f"{approach.target.route.model_id} answered", "")
    except Problem as problem:
        ids = problem.request_ids if isinstance(problem, RequestProblem) else {}
        detail = " · ".join([problem.message, *(f"{name}: {value}" for name, value in ids.items())])
        report(Finding(step, "failed", redact(detail), redact(problem.hint or _NO_CURE_KNOWN)))
        return problem
    return None


def _summary(target: Target) -> str:
    route = target.route
    return f"{target.place} · {route.model_id}" + (f" · geo {route.geo}" if route.geo else "")


def _greeting(target: Target) -> Content:
    """One token leaves no room for thinking."""
    extra = {name: value for name, value in target.profile.extra_body.items() if name != "thinking"}
    return Content(extra | _GREETING, target.bounds)


async def _ask_the_model(client: Client, approach: Approach, progress: Progress) -> list[str]:
    replies: list[Assembly] = []

    async def keep(reply: Assembly, request_ids: dict[str, str]) -> None:
        replies.append(reply)

    while True:
        target = approach.target
        try:
            await messages_api.stream_reply(client, target.route, _greeting(target), keep, progress)
            break
        except RequestProblem as problem:
            if not await approach.has_another_way(problem):
                raise
    notices = [*target.route.notices, *await approach.accepted(replies[-1].fields.get("model"))]
    return notices + list(filter(None, [messages_api.unconfirmed_geo(target.route, replies[-1].usage)]))


def _would_stop_a_chat(problem: RequestProblem) -> bool:
    if problem.mentions("CountTokens", "count-tokens", "ListModels"):
        return False
    return problem.status in (None, 401, 402, 403) or problem.mentions("workspace", "ExpiredToken")


def _is_proxy(problem: Problem) -> bool:
    return isinstance(problem, RequestProblem) and problem.kind == "proxy"


def _is_tls(problem: Problem) -> bool:
    return not isinstance(problem, RequestProblem) or problem.kind == "tls"  # or else, a bad CA file


async def _obtain_credential(client: Client, route: Route, greeting: Content, progress: Progress) -> str:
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


async def _sign_in(client: Client, route: Route, greeting: Content, progress: Progress) -> Finding:
    """Counting tokens is free and needs the same credential, but not every model or IAM policy allows it."""
    try:
        await _free_request(client, route, greeting, progress)
    except RequestProblem as problem:
        if problem.status in (401, 403) and await _takes_the_other_header(client, route, greeting):
            cure = change_command(client.profile, "--set key_header=x-api-key")
            problem.hint = f"The key is good, but the gateway reads only x-api-key. Run {cure}."
        if _would_stop_a_chat(problem):
            raise
        return Finding(
            "sign-in", "note", f"not confirmed, as the free check failed: {redact(problem.message)}"
        )
    return Finding("sign-in", "ok", "accepted")


async def _free_request(client: Client, route: Route, greeting: Content, progress: Progress) -> None:
    if route.body:  # a count would not carry the geography; the model list needs none
        await client.platform.list_models(client.profile, partial(client.fetch, progress=progress))
    else:
        await messages_api.count_tokens(client, route, greeting, progress)


async def _takes_the_other_header(client: Client, route: Route, greeting: Content) -> bool:
    profile = client.profile
    if not may_want_the_other_header(profile, client.credential):
        return False
    changed = replace(profile, layer=profile.layer | Profile.key_header.to("x-api-key"))
    other = await in_thread(lambda: Client(client.platform, changed))
    try:
        await _free_request(other, route, greeting, unwatched)
    except Problem:
        return False
    finally:
        await other.close()
    return True
