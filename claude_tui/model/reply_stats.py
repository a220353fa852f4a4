"""How a reply's figures and its ending are put into words, on screen and in exports."""

from typing import NamedTuple

from claude_tui.catalog import title_of
from claude_tui.json_values import object_in
from claude_tui.model.cost import Spend, prompt_tokens, tokens
from claude_tui.model.message import Message
from claude_tui.text import one_line

_LEFT_OUT = "This turn stays out of later requests."
_AFTER_A_REFUSAL = {
    **dict.fromkeys(
        ("unexplained", "media"), "/leave-out asks again without what is refused; /edit rewords the prompt."
    ),
    "too_large": "/compact summarises the older turns; /exclude leaves things out.",
    "prompt_too_large": "/edit changes the prompt.",
}


class EarlyEnd(NamedTuple):
    """Why a reply is not simply finished."""

    what: str
    next_step: str  # in the app's terms
    is_error: bool = False


def short_count(number: float) -> str:
    if number >= 999_500:
        return f"{number / 1e6:.1f}M".replace(".0M", "M")
    if number >= 1000:
        return f"{number / 1e3:.{0 if number >= 9950 else 1}f}k".replace(".0k", "k")
    return f"{number:.0f}"


def dollars(cost: float | None) -> str:
    if cost is None:
        return "cost unknown"
    if 0 < cost < 0.00005:
        return "<$0.0001"
    return f"${cost:,.2f}" if cost >= 0.1 or cost == 0 else f"${cost:.4f}"


def spent(row: Spend) -> str:
    partly = row.unpriced_replies and row.cost_usd is not None
    at_least = "at least " if row.incomplete_replies and row.cost_usd is not None else ""
    return at_least + dollars(row.cost_usd) + (f" + {row.unpriced_replies} unpriced" if partly else "")


def tokens_per_second(message: Message) -> float | None:
    details = message.details
    seconds = details.get("total_s", 0) - details.get("first_token_s", 0)
    output = tokens(message.usage, "output_tokens")
    return output / seconds if output > 1 and seconds > 0.2 and "first_token_s" in details else None


def figures(message: Message) -> list[str]:
    """Such as ["Sonnet 5.5", "1.2k in (86% cached)", "412 out", "71 tok/s", "$0.0046"]."""
    said = [one_line(title_of(message.model), 60)] if message.model else []
    usage = message.usage
    if not usage:
        return said
    prompt = prompt_tokens(usage)
    read, written = tokens(usage, "cache_read_input_tokens"), tokens(usage, "cache_creation_input_tokens")
    cache = [f"{read / prompt:.0%} cached"] if read and prompt else []
    cache += [f"{short_count(written)} to cache"] if written else []
    said.append(f"{short_count(prompt)} in" + (f" ({', '.join(cache)})" if cache else ""))
    if message.status != "complete":  # the final count comes with the last event
        return [*said, f"at least {dollars(message.cost_usd)}"] if (message.cost_usd or 0) >= 0.0001 else said
    said.append(f"{short_count(tokens(usage, 'output_tokens'))} out")
    if speed := tokens_per_second(message):
        said.append(f"{speed:.0f} tok/s")
    return [*said, dollars(message.cost_usd)]


def ending(message: Message) -> EarlyEnd | None:
    """None for a reply that ended as it should, or has not ended."""
    if "agent_session" in message.details:
        return _of_an_agent(message)
    if message.status == "failed":
        next_step = _AFTER_A_REFUSAL.get(message.details.get("refused", ""), "/retry tries again.")
        return EarlyEnd(message.details.get("error") or "The request failed.", next_step, True)
    if message.status == "interrupted":
        return EarlyEnd("Interrupted: the program ended before the reply did.", "/retry asks again.")
    if message.status == "stopped":
        return EarlyEnd("Stopped.", "/retry asks again; /continue goes on.")
    if message.status == "streaming" or message.role == "user":
        return None
    if message.guardrail_intervened:
        return EarlyEnd(
            "A Bedrock guardrail intervened: this is not the model's own reply.",
            f"{_LEFT_OUT} /edit rewords it.",
            True,
        )
    match message.stop_reason:
        case "max_tokens":
            return EarlyEnd("Cut off at the output limit.", "/continue goes on; /settings raises the limit.")
        case "model_context_window_exceeded":
            return EarlyEnd("Cut off: the context window is full.", "/compact makes room.")
        case "refusal":
            return EarlyEnd(
                _declined(message), f"{_LEFT_OUT} /edit rewords it; /retry MODEL tries another model.", True
            )
        case "stop_sequence":
            return EarlyEnd("Ended at a stop sequence.", "/continue goes on.")
        case "end_turn" | None if not message.content:
            return EarlyEnd("The reply is empty.", "/retry asks again.")
        case "end_turn" | "tool_use" | "pause_turn" | "compaction" | None:
            return None
    return EarlyEnd(
        f"Ended for a reason that this version does not know: {message.stop_reason}.", "/continue goes on."
    )


def _declined(message: Message) -> str:
    details = object_in(message.details.get("response", {}).get("stop_details"))
    category = f" ({details['category']})" if details.get("category") else ""
    return f"The model declined{category}. {details.get('explanation') or ''}".strip()


def _of_an_agent(message: Message) -> EarlyEnd | None:
    """Nothing in a server's log can be tried again, so the next steps differ."""
    error = message.details.get("error")
    match message.status, message.stop_reason:
        case "interrupted", _:
            return EarlyEnd("The agent was still at work when this was saved.", "/catch-up fetches the rest.")
        case "stopped", _:
            return EarlyEnd("Interrupted.", "/continue goes on.")
        case _, "terminated":
            return EarlyEnd(
                f"The session has ended. {error or ''}".strip(), "/fork goes on as an ordinary chat.", True
            )
        case "failed", _:
            return EarlyEnd(error or "The turn failed.", "/continue tries to go on.", True)
        case _, "budget_reached":
            return EarlyEnd("The session has reached its budget.", "/budget USD raises it.", True)
        case _, "refusal":
            return EarlyEnd(_declined(message), "Put it another way, or /fork to try another model.", True)
        case "complete", "end_turn" if not message.content:
            return EarlyEnd("The reply is empty.", "/continue asks for more.")
        case _, "end_turn" | None:
            return None
    return EarlyEnd(
        f"Ended for a reason that this version does not know: {message.stop_reason}.", "/continue goes on."
    )
