"""Record one request and its streamed reply in a `Message`."""

import time

from claude_tui import catalog
from claude_tui.backends.backend_protocol import ReplyReceived, RequestSent
from claude_tui.connections.targets import Target
from claude_tui.model import context_usage
from claude_tui.model.cost import (
    cost_usd,
    cost_with_fallbacks,
    is_unbilled_refusal,
    prompt_tokens,
    usage_iterations,
)
from claude_tui.model.message import Message, Status
from claude_tui.model.restrictions import GLOBAL
from claude_tui.platforms.base import REGIONAL_PREMIUM
from claude_tui.wire.message_assembler import MessageAssembler


class ReplyRecorder:
    """Builds the assistant message for one request, with its content, timing and cost, as it streams."""

    def __init__(self, session_id: str, parent_id: str | None, target: Target) -> None:
        self.message = Message(session_id, parent_id, "assistant", [], status="streaming")
        self.last_event_at = self._sent_at = time.monotonic()
        self._thinking_since: float | None = None
        self._received: ReplyReceived | None = None
        self._request: RequestSent | None = None
        self.set_target(target)

    def set_target(self, target: Target) -> None:
        """Record the model and connection that the request is sent to."""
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
        """Record the tools and parameters of a request that is being sent, and restart the timer."""
        self.last_event_at = self._sent_at = time.monotonic()
        details = self.message.details
        details["prefix"], details["tools"] = request.prefix, request.tools
        details["system"], details["parameters"] = request.system, request.parameters
        details.pop("keeps_top", None)
        details.pop("changes", None)
        if request.keeps_top:
            details["keeps_top"] = True
        if request.changes:
            details["changes"] = list(request.changes)
        self._request = request

    def add_notice(self, notice: str) -> bool:
        """Add a notice to the reply. Return False if the reply already had it."""
        notices = self.message.details.get("notices", [])
        self.message.details["notices"] = list(dict.fromkeys([*notices, notice]))
        return notice not in notices

    def record_update(self, received: ReplyReceived) -> None:
        """Update the message and its timings after more of the reply has arrived."""
        self._received = received
        assembler = received.assembler
        details = self.message.details
        now = time.monotonic()
        if self._thinking_since is not None:
            details["thinking_s"] = round(details.get("thinking_s", 0) + now - self._thinking_since, 3)
        is_thinking = assembler.unfinished_block is not None and assembler.content[-1]["type"] == "thinking"
        self._thinking_since = now if is_thinking else None
        self.last_event_at = now
        if assembler.content and "first_token_s" not in details:
            details["first_token_s"] = round(now - self._sent_at, 3)
        self.copy_response(received.assembler, received.request_ids)

    def copy_response(self, assembler: MessageAssembler, request_ids: dict[str, str]) -> None:
        """Copy the response received so far from `assembler` into `self.message`.

        This includes the content and the token usage. `request_ids` is stored in the message's `details`.
        """
        message, details = self.message, self.message.details
        message.content, message.usage = assembler.content, assembler.usage
        message.stop_reason = assembler.fields.get("stop_reason")
        details["request_ids"], details["response"] = request_ids, assembler.fields
        request = self._request
        if assembler.fields and request:  # A rejected request has no fields, and must not affect later ones.
            if request.dropped_thinking:
                details["dropped_thinking"] = request.dropped_thinking
            if request.reloaded is not None:
                details["reloaded"] = request.reloaded
        first_pass_tokens = prompt_tokens(assembler.initial_usage)
        if first_pass_tokens != prompt_tokens(assembler.usage):
            details["first_pass_tokens"] = first_pass_tokens
        if assembler.unknown_events:
            details["unknown_events"] = assembler.unknown_events
        if assembler.unfinished_block is None:
            details.pop("unfinished_block", None)
        else:
            details["unfinished_block"] = assembler.unfinished_block

    def update_cost(self) -> None:
        """Calculate the reply's cost from its token usage so far, and record which model answered.

        The model that answered can differ from the requested one, for example after a server-side fallback.
        """
        message, route = self.message, self._target.route
        model = route.model
        # The response names the model that answered. An ARN or a deployment name hides that model, and a
        # server-side fallback changes it.
        served = catalog.find_by_id(message.details.get("response", {}).get("model", ""))
        may_have_fallen_back = "fallbacks" in message.details["parameters"] or any(
            block["type"] == "fallback" for block in message.content
        )
        is_model_guessed = self._target.platform.has_deployments and model == catalog.find_by_name(model.name)
        if served and model.name == f"{served.name}-fast":
            is_model_guessed = False
        if fallback_attempts := usage_iterations(message.usage, "fallback_message"):
            name = str(fallback_attempts[-1].get("model") or message.details["response"].get("model"))
            known = catalog.find_by_id(name)
            message.model = known.name if known else name
        elif served and (
            may_have_fallen_back or is_model_guessed or (model.prices is None and not model.known)
        ):
            model, message.model = served, served.name
        premium = route.price_factor
        if message.usage.get("inference_geo") == "us":  # This may come from the workspace's default.
            premium = max(premium, REGIONAL_PREMIUM)
        # A gateway dropped the requested geography.
        elif message.usage.get("inference_geo") == GLOBAL and route.body:
            premium = 1
        cache = self._target.options.cache
        largest_prompt = context_usage.last_pass_input_tokens(message)
        if fallback_attempts:
            message.cost_usd = cost_with_fallbacks(message, model, premium, cache)
        elif is_unbilled_refusal(message):
            message.cost_usd = 0.0
        else:
            message.cost_usd = cost_usd(message.usage, model, premium, cache, largest_prompt)

    def end(self, status: Status) -> None:
        """Finish the message with its final status, total time and cost."""
        if self._received:  # The stream may have progressed beyond the last event that was reported.
            self.copy_response(self._received.assembler, self._received.request_ids)
        self.message.status = status
        self.message.details["total_s"] = round(time.monotonic() - self._sent_at, 3)
        self.message.details["credential"] = (
            self._received.credential if self._received else self._target.credential_source
        )
        self.update_cost()


def finished_reply(session_id: str, target: Target, assembler: MessageAssembler) -> Message:
    """Return an assistant message, with its cost, for the complete response in `assembler`.

    This is for a response that was not streamed, such as a batch result.
    """
    recorder = ReplyRecorder(session_id, None, target)
    recorder.copy_response(assembler, {})
    recorder.message.status = "complete"
    recorder.message.details["credential"] = target.credential_source
    recorder.update_cost()
    return recorder.message
