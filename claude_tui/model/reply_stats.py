"""Describe a reply's statistics and the reason that it ended, for the screen and for exports."""

from typing import NamedTuple

from claude_tui.catalog import title_of
from claude_tui.json_values import as_dict
from claude_tui.model.cost import Spend, prompt_tokens, token_count, usage_iterations
from claude_tui.model.message import Message
from claude_tui.text import one_line

_TURN_EXCLUDED_NOTE = "This turn is left out of later requests."
_NEXT_STEP_BY_REJECTION_CAUSE = {
    **dict.fromkeys(
        ("unexplained", "media"), "Use /leave-out to retry without the rejected part, or /edit the prompt."
    ),
    "too_large": "Use /compact to summarize older turns, or /exclude to leave parts out.",
    "prompt_too_large": "Use /edit to change the prompt.",
}


class EarlyEnd(NamedTuple):
    """An explanation of why a reply did not finish normally, with advice on what to do next."""

    reason: str
    next_step: str  # Advice that names the app's slash commands.
    is_error: bool = False


def format_count(number: float) -> str:
    """Format a number compactly, such as "412", "1.2k" or "3M"."""
    if number >= 999_500:
        return f"{number / 1e6:.1f}M".replace(".0M", "M")
    if number >= 1000:
        decimals = 0 if number >= 9950 else 1
        return f"{number / 1e3:.{decimals}f}k".replace(".0k", "k")
    return f"{number:.0f}"


def format_dollars(cost: float | None) -> str:
    """Format a cost in US dollars, with four decimals for small amounts. None gives "cost unknown"."""
    if cost is None:
        return "cost unknown"
    if 0 < cost < 0.00005:
        return "<$0.0001"
    return f"${cost:,.2f}" if cost >= 0.1 or cost == 0 else f"${cost:.4f}"


def format_spend(row: Spend) -> str:
    """Format a total cost, such as "at least $1.20 + 2 unpriced".

    "at least" appears if the cost of some replies is incomplete. "2 unpriced" means that two replies have no
    known price, so the total does not include them.
    """
    text = format_dollars(row.cost_usd)
    if row.cost_usd is None:
        return text
    if row.incomplete_replies:
        text = f"at least {text}"
    if row.unpriced_replies:
        text += f" + {row.unpriced_replies} unpriced"
    return text


def tokens_per_second(message: Message) -> float | None:
    """Return the reply's output tokens per second, timed from its first token.

    Return None if the reply was too short to measure, or if its times were not recorded.
    """
    details = message.details
    seconds = details.get("total_s", 0) - details.get("first_token_s", 0)
    output = token_count(message.usage, "output_tokens")
    if output > 1 and seconds > 0.2 and "first_token_s" in details:
        return output / seconds
    return None


def format_reply_stats(message: Message) -> list[str]:
    """Return a reply's model, token counts, speed and cost as short strings for display.

    An example is `["Sonnet 5.5", "1.2k in (86% cached)", "412 out", "71 tok/s", "$0.0046"]`.
    """
    stats = [one_line(title_of(message.model), 60)] if message.model else []
    usage = message.usage
    if not usage:
        return stats
    if usage_iterations(usage, "fallback_message"):
        stats.append("fallback")
    if usage.get("speed") == "fast":
        stats.append("fast")
    elif usage.get("speed") and message.details.get("parameters", {}).get("speed") == "fast":
        stats.append("standard speed")
    prompt = prompt_tokens(usage)
    cache_read = token_count(usage, "cache_read_input_tokens")
    cache_written = token_count(usage, "cache_creation_input_tokens")
    cache_notes = []
    if cache_read and prompt:
        cache_notes.append(f"{cache_read / prompt:.0%} cached")
    if cache_written:
        cache_notes.append(f"{format_count(cache_written)} to cache")
    input_text = f"{format_count(prompt)} in"
    if cache_notes:
        input_text += f" ({', '.join(cache_notes)})"
    stats.append(input_text)
    if message.status != "complete":  # The final output count comes only with the stream's last event.
        if (message.cost_usd or 0) >= 0.0001:
            stats.append(f"at least {format_dollars(message.cost_usd)}")
        return stats
    stats.append(f"{format_count(token_count(usage, 'output_tokens'))} out")
    if speed := tokens_per_second(message):
        stats.append(f"{speed:.0f} tok/s")
    return [*stats, format_dollars(message.cost_usd)]


def explain_early_end(message: Message) -> EarlyEnd | None:
    """Explain why a reply ended abnormally. Return None if it ended normally or is still streaming."""
    if "agent_session" in message.details:
        return _explain_agent_ending(message)
    if message.status == "failed":
        next_step = _NEXT_STEP_BY_REJECTION_CAUSE.get(
            message.details.get("refused", ""), "Use /retry to try again."
        )
        if message.details.get("hit_fast_limit"):
            next_step = "Fast mode has a limit of its own. Use /retry, or /fast off to use standard speed."
        return EarlyEnd(message.details.get("error") or "The request failed.", next_step, True)
    if message.status == "interrupted":
        return EarlyEnd(
            "Interrupted: the program exited before the reply finished.", "Use /retry to try again."
        )
    if message.status == "stopped":
        return EarlyEnd("Stopped.", "Use /retry to start over, or /continue to resume.")
    if message.status == "streaming" or message.role == "user":
        return None
    if message.guardrail_intervened:
        return EarlyEnd(
            "A Bedrock guardrail intervened: this is not the model's own reply.",
            f"{_TURN_EXCLUDED_NOTE} Use /edit to reword it.",
            True,
        )
    match message.stop_reason:
        case "max_tokens":
            return EarlyEnd(
                "Cut off at the output limit.", "Use /continue to resume, or raise the limit in /settings."
            )
        case "model_context_window_exceeded":
            return EarlyEnd("Cut off: the context window is full.", "Use /compact to free up space.")
        case "refusal":
            return EarlyEnd(
                _describe_refusal(message),
                f"{_TURN_EXCLUDED_NOTE} Use /edit to reword it, or /retry MODEL to try another model.",
                True,
            )
        case "stop_sequence":
            return EarlyEnd("Ended at a stop sequence.", "Use /continue to resume.")
        case "end_turn" | None if not message.content:
            return EarlyEnd("The reply is empty.", "Use /retry to try again.")
        case "end_turn" | "tool_use" | "pause_turn" | "compaction" | None:
            return None
    return EarlyEnd(
        f"The reply ended with an unrecognized stop reason: {message.stop_reason}.",
        "Use /continue to resume.",
    )


def _describe_refusal(message: Message) -> str:
    details = as_dict(message.details.get("response", {}).get("stop_details"))
    category = f" ({details['category']})" if details.get("category") else ""
    return f"The model declined{category}. {details.get('explanation') or ''}".strip()


def _explain_agent_ending(message: Message) -> EarlyEnd | None:
    """Explain why a Managed Agent's reply ended abnormally. Return None if it ended normally.

    The explanation never suggests a retry. An agent's conversation is a log on the server, so its replies
    cannot be retried.
    """
    error = message.details.get("error")
    match message.status, message.stop_reason:
        case "interrupted", _:
            return EarlyEnd(
                "The agent was still working when this reply was saved.", "Use /catch-up to fetch the rest."
            )
        case "stopped", _:
            return EarlyEnd("Interrupted.", "Use /continue to resume.")
        case _, "terminated":
            return EarlyEnd(
                f"The session has ended. {error or ''}".strip(),
                "Use /fork to continue as an ordinary chat.",
                True,
            )
        case "failed", _:
            return EarlyEnd(error or "The turn failed.", "Use /continue to try to resume.", True)
        case _, "budget_reached":
            return EarlyEnd("The session has reached its budget.", "Use /budget USD to raise it.", True)
        case _, "refusal":
            return EarlyEnd(
                _describe_refusal(message), "Rephrase your message, or use /fork to try another model.", True
            )
        case "complete", "end_turn" if not message.content:
            return EarlyEnd("The reply is empty.", "Use /continue to ask for more.")
        case _, "end_turn" | None:
            return None
    return EarlyEnd(
        f"The reply ended with an unrecognized stop reason: {message.stop_reason}.",
        "Use /continue to resume.",
    )
