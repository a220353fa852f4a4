"""Checks a connection step by step, and stops at the first fault with its cure."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal
from urllib.parse import urlsplit

from claude_tui.chat.workspace import Target
from claude_tui.errors import Problem, RequestProblem
from claude_tui.platforms import operations
from claude_tui.platforms.client import Progress
from claude_tui.text import redact
from claude_tui.wire.network import without_password

_GREETING = {"max_tokens": 1, "messages": [{"role": "user", "content": "Hi"}]}
_PROBE_SECONDS = 10


@dataclass(frozen=True)
class Finding:
    step: str
    status: Literal["ok", "note", "failed"]
    detail: str
    cure: str = ""


async def examine(
    find_target: Callable[[], Target],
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
        target = find_target()
        client, route = target.client, target.route
        step = passed(
            f"{target.place} · {route.model_id}" + (f" · geo {route.geo}" if route.geo else ""), "credentials"
        )
        url = await _obtain_credential(target, progress)
        step = passed(client.credential.source, "url")
        step = passed(url, "proxy")
        proxy = client.network.proxy_for(url)
        try:
            await _reach(target, url)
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
        report(await _sign_in(target))
        step = "model"
        if not billable:
            report(Finding(step, "note", "not tried, since that is billed"))
            return None
        report(Finding(step, "note", f"asking {route.model.title} for one token; this request is billed"))
        await operations.stream_reply(client, route, _GREETING, (), lambda *_: None, progress)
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


async def _obtain_credential(target: Target, progress: Progress) -> str:
    """Signs a request without sending it, and returns its URL."""
    client = target.client
    await client.prepare()
    call = client.platform.message_call(client.profile, target.route, _GREETING, ())
    await client.sign_in(call, progress)
    return call.url


async def _reach(target: Target, url: str) -> None:
    """Any answer will do. No credential is sent."""
    parts = urlsplit(url)
    http = await target.client.http_for(url)
    with target.client.network.explained(url, _PROBE_SECONDS):
        await http.get(f"{parts.scheme}://{parts.netloc}/", timeout=_PROBE_SECONDS)


async def _sign_in(target: Target) -> Finding:
    """Counting tokens is free and needs the same credential, but not every model or IAM policy allows it."""
    client = target.client
    try:
        if target.route.body:  # a count would not carry the geography; the model list needs none
            await client.platform.list_models(client.profile, client.fetch)
        else:
            await operations.count_tokens(client, target.route, _GREETING)
    except RequestProblem as problem:
        if _would_stop_a_chat(problem):
            raise
        return Finding(
            "sign-in", "note", f"not confirmed, as the free check failed: {redact(problem.message)}"
        )
    return Finding("sign-in", "ok", "accepted")
