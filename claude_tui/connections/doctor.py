"""Checks a connection step by step, and stops at the first fault with its cure."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal
from urllib.parse import urlsplit

from claude_tui.connections.targets import Connections, Target
from claude_tui.errors import Problem, RequestProblem
from claude_tui.platforms import operations
from claude_tui.platforms.base import Route
from claude_tui.platforms.client import Client
from claude_tui.platforms.operations import Content
from claude_tui.platforms.progress import Progress
from claude_tui.text import redact
from claude_tui.threads import in_thread
from claude_tui.wire.network import without_password

_GREETING = {"max_tokens": 1, "messages": [{"role": "user", "content": "Hi"}]}
_PROBE_SECONDS = 10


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
        greeting = Content(_GREETING, target.bounds)
        step = passed(
            f"{target.place} · {route.model_id}" + (f" · geo {route.geo}" if route.geo else ""), "credentials"
        )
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
        report(await _sign_in(client, route, greeting))
        step = "model"
        if not billable:
            report(Finding(step, "note", "not tried, since that is billed"))
            return None
        report(Finding(step, "note", f"asking {route.model.title} for one token; this request is billed"))
        await operations.stream_reply(client, route, greeting, lambda *_: None, progress)
        passed(f"{route.model_id} answered", "")
    except Problem as problem:
        ids = problem.request_ids if isinstance(problem, RequestProblem) else {}
        detail = " · ".join([problem.message, *(f"{name}: {value}" for name, value in ids.items())])
        report(Finding(step, "failed", redact(detail), redact(problem.hint)))
        return problem
    return None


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
    await client.prepare()
    call = operations.reply_call(client, route, greeting)
    await client.sign_in(call, progress)
    return call.url


async def _reach(client: Client, url: str) -> None:
    """Any answer will do. No credential is sent."""
    parts = urlsplit(url)
    http = await client.http_for(url)
    with client.network.explained(url, _PROBE_SECONDS):
        await http.get(f"{parts.scheme}://{parts.netloc}/", timeout=_PROBE_SECONDS)


async def _sign_in(client: Client, route: Route, greeting: Content) -> Finding:
    """Counting tokens is free and needs the same credential, but not every model or IAM policy allows it."""
    try:
        if route.body:  # a count would not carry the geography; the model list needs none
            await client.platform.list_models(client.profile, client.fetch)
        else:
            await operations.count_tokens(client, route, greeting)
    except RequestProblem as problem:
        if _would_stop_a_chat(problem):
            raise
        return Finding(
            "sign-in", "note", f"not confirmed, as the free check failed: {redact(problem.message)}"
        )
    return Finding("sign-in", "ok", "accepted")
