"""One request and its reply: the message that records it, from the first event to the last."""

import time

from claude_tui import catalog
from claude_tui.backends.backend_protocol import ReplyReceived, RequestSent
from claude_tui.connections.targets import Target
from claude_tui.model import context_usage
from claude_tui.model.cost import (
    cost_usd,
    cost_with_fallbacks,
    is_unbilled_refusal,
    iterations,
    prompt_tokens,
)
from claude_tui.model.message import Message, Status
from claude_tui.model.restrictions import GLOBAL
from claude_tui.platforms.base import REGIONAL_PREMIUM
from claude_tui.wire.message_assembler import MessageAssembler


class ReplyRecorder:
    def __init__(self, session_id: str, parent_id: str | None, target: Target) -> None:
        self.message = Message(session_id, parent_id, "assistant", [], status="streaming")
        self.last_event_at = self._sent_at = time.monotonic()
        self._thought_at: float | None = None
        self._received: ReplyReceived | None = None
        self._request: RequestSent | None = None
        self.set_target(target)

    def set_target(self, target: Target) -> None:
        self._target = target
        message, route = self.message, target.route
        message.model, message.platform = route.model.name, target.profile.platform
        message.profile = target.profile.name
        message.details.update(
            {
                "model_id": route.model_id,
                "system": target.options.system,
                "parameters": target.parameters.body,
            }
        )
        message.details.pop("geo", None)
        if route.geo:
            message.details["geo"] = route.geo

    def record_request(self, request: RequestSent) -> None:
        self.last_event_at = self._sent_at = time.monotonic()
        details = self.message.details
        details["prefix"], details["tools"] = request.prefix, request.tools
        details["parameters"] = request.parameters
        self._request = request

    def add_notice(self, notice: str) -> bool:
        """False if it was said already."""
        notices = self.message.details.get("notices", [])
        self.message.details["notices"] = list(dict.fromkeys([*notices, notice]))
        return notice not in notices

    def record_update(self, received: ReplyReceived) -> None:
        self._received, assembly, details = received, received.assembly, self.message.details
        now = time.monotonic()
        if self._thought_at is not None:
            details["thinking_s"] = round(details.get("thinking_s", 0) + now - self._thought_at, 3)
        thinking = assembly.unfinished_block is not None and assembly.content[-1]["type"] == "thinking"
        self._thought_at, self.last_event_at = now if thinking else None, now
        if assembly.content and "first_token_s" not in details:
            details["first_token_s"] = round(now - self._sent_at, 3)
        self.copy_response(received.assembly, received.request_ids)

    def copy_response(self, assembly: MessageAssembler, request_ids: dict[str, str]) -> None:
        """Bring the message's content, usage and details up to date with the response so far."""
        message, details = self.message, self.message.details
        message.content, message.usage = assembly.content, assembly.usage
        message.stop_reason = assembly.fields.get("stop_reason")
        details["request_ids"], details["response"] = request_ids, assembly.fields
        if assembly.fields and (request := self._request):  # a refused request changes nothing for later ones
            if request.dropped_thinking:
                details["dropped_thinking"] = request.dropped_thinking
            if request.reloaded is not None:
                details["reloaded"] = request.reloaded
        if (first := prompt_tokens(assembly.opening_usage)) != prompt_tokens(assembly.usage):
            details["first_pass_tokens"] = first
        if assembly.unknown_events:
            details["unknown_events"] = assembly.unknown_events
        if assembly.unfinished_block is None:
            details.pop("unfinished_block", None)
        else:
            details["unfinished_block"] = assembly.unfinished_block

    def update_cost(self) -> None:
        message, route = self.message, self._target.route
        model = route.model
        # The reply names its model, which an ARN or a deployment hides and a server-side fallback changes.
        served = catalog.identify(message.details.get("response", {}).get("model", ""))
        fell_back = any(block["type"] == "fallback" for block in message.content)
        is_a_guess = self._target.platform.has_deployments and model == catalog.by_name(model.name)
        is_a_guess &= not (served and model.name == f"{served.name}-fast")
        if stand_ins := iterations(message.usage, "fallback_message"):
            name = str(stand_ins[-1].get("model") or message.details["response"].get("model"))
            message.model = known.name if (known := catalog.identify(name)) else name
        elif served and (fell_back or is_a_guess or (model.prices is None and not model.known)):
            model, message.model = served, served.name
        premium = route.premium
        if message.usage.get("inference_geo") == "us":  # perhaps by the workspace's default
            premium = max(premium, REGIONAL_PREMIUM)
        elif message.usage.get("inference_geo") == GLOBAL and route.body:  # a gateway dropped the geography
            premium = 1
        cache, largest_prompt = self._target.options.cache, context_usage.last_prompt(message)
        if stand_ins:
            message.cost_usd = cost_with_fallbacks(message, model, premium, cache)
        elif is_unbilled_refusal(message):
            message.cost_usd = 0.0
        else:
            message.cost_usd = cost_usd(message.usage, model, premium, cache, largest_prompt)

    def end(self, status: Status) -> None:
        if self._received:  # the stream may have got further than its last event said
            self.copy_response(self._received.assembly, self._received.request_ids)
        self.message.status = status
        self.message.details["total_s"] = round(time.monotonic() - self._sent_at, 3)
        self.message.details["credential"] = (
            self._received.credential if self._received else self._target.credential
        )
        self.update_cost()


def finished_reply(session_id: str, target: Target, assembly: MessageAssembler) -> Message:
    """Return a priced message for a response that was not streamed, such as a batch result."""
    recorder = ReplyRecorder(session_id, None, target)
    recorder.copy_response(assembly, {})
    recorder.message.status = "complete"
    recorder.message.details["credential"] = target.credential
    recorder.update_cost()
    return recorder.message
