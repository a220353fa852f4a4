"""Tokens and dollars, at list price."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from claude_tui.catalog import Model, identify
from claude_tui.json_values import Json, is_count, objects_in, text_at
from claude_tui.model.message import Message

SEARCH_USD = 0.01
_FAST_FACTOR = 2
_BATCH_FACTOR = 0.5
_PROMPT_FIELDS = ("input_tokens", "cache_creation_input_tokens", "cache_read_input_tokens")
_STANDARD_CONTEXT = 200_000
_BILLED_REFUSALS = ("bio", "frontier_llm", "reasoning_extraction")


@dataclass(frozen=True)
class Spend:
    name: str
    replies: int
    input_tokens: int
    output_tokens: int
    cost_usd: float | None  # of the replies with a known price; None if there is none
    unpriced_replies: int
    incomplete_replies: int  # they ended before their output was counted, so they cost at least this


def tokens(usage: Any, *path: str) -> int:
    """The count at `path`; 0 where the platform left it out."""
    for key in path:
        usage = usage.get(key) if isinstance(usage, dict) else None
    return usage if is_count(usage) else 0


def prompt_tokens(usage: Json) -> int:
    return sum(tokens(usage, key) for key in _PROMPT_FIELDS)


def cost_usd(
    usage: Json, model: Model, premium: float = 1, cache: str = "5m", largest_prompt: int | None = None
) -> float | None:
    """None when the price is unknown, which is not the same as free.

    With server tools the counts are sums over several passes, and the tier goes by `largest_prompt`.
    """
    if model.prices is None or "input_tokens" not in usage:
        return None
    largest_prompt = prompt_tokens(usage) if largest_prompt is None else largest_prompt
    if model.long_context_beta and (model.context or 0) > _STANDARD_CONTEXT < largest_prompt:
        return None  # the beta's own rates are not published
    prices, total = model.prices, 0.0
    for part in (usage, *iterations(usage, "compaction")):  # compaction is missing from the totals
        written = tokens(part, "cache_creation_input_tokens")
        # The split comes only with the first event, so later writes are taken to be of the kind asked for.
        if cache == "1h":
            for_an_hour = written - tokens(part, "cache_creation", "ephemeral_5m_input_tokens")
        else:
            for_an_hour = tokens(part, "cache_creation", "ephemeral_1h_input_tokens")
        for_an_hour = min(max(for_an_hour, 0), written)
        size = largest_prompt if part is usage else prompt_tokens(part)
        long_prompt = model.long_prompt_tokens and size > model.long_prompt_tokens
        total += (model.long_prompt_factor if long_prompt else 1) * (
            tokens(part, "input_tokens") * prices.input
            + tokens(part, "output_tokens") * prices.output
            + tokens(part, "cache_read_input_tokens") * prices.cache_read
            + (written - for_an_hour) * prices.cache_write_5m
            + for_an_hour * prices.cache_write_1h
        )
    if usage.get("speed", "fast" if model.is_fast else None) == "fast":
        total *= _FAST_FACTOR
    if usage.get("service_tier") == "batch":
        total *= _BATCH_FACTOR
    searches = tokens(usage, "server_tool_use", "web_search_requests")
    return round(total * premium / 1e6 + searches * SEARCH_USD, 9)


def cost_with_fallbacks(message: Message, asked: Model, premium: float, cache: str) -> float | None:
    """Price each attempt by its own model. The usage totals cover only the last attempt."""
    usage, costs = message.usage, []
    hand_overs = [block for block in message.content if block["type"] == "fallback"]
    billed = {
        text_at(block, "from", "model")
        for block in hand_overs
        if text_at(block, "trigger", "category") in _BILLED_REFUSALS
    }
    billed_models = [identify(name) or asked for name in billed]
    shared = {key: usage[key] for key in ("speed", "service_tier") if key in usage}
    for attempt in objects_in(usage.get("iterations")):
        name = text_at(attempt, "model")
        model = identify(name) or Model(name) if name else asked
        was_refused_at_once = attempt.get("type") == "message" and not tokens(attempt, "output_tokens")
        if not was_refused_at_once or model in billed_models:
            costs.append(cost_usd(attempt | shared, model, premium, cache))
    searches = tokens(usage, "server_tool_use", "web_search_requests")
    return None if None in costs else round(sum(filter(None, costs)) + searches * SEARCH_USD, 9)


def is_unbilled_refusal(message: Message) -> bool:
    about = message.details.get("response", {}).get("stop_details")
    category = about.get("category") if isinstance(about, dict) else None
    has_output = any(block["type"] != "text" or block.get("text") for block in message.content)
    return message.stop_reason == "refusal" and not has_output and category not in _BILLED_REFUSALS


def total_cost(messages: Iterable[Message]) -> float | None:
    costs = [message.cost_usd for message in messages if message.usage]
    return None if None in costs or not costs else round(sum(cost or 0 for cost in costs), 9)


def total_usage(usages: Iterable[Json]) -> Json:
    """The sum over the several requests of one turn."""
    total: Json = {}
    for usage in usages:
        for key, value in usage.items():
            if isinstance(value, dict) and isinstance(total.get(key), dict):
                value = total_usage([total[key], value])
            elif type(value) in (int, list) and type(total.get(key)) is type(value):
                value = total[key] + value
            total[key] = value
    return total


def iterations(usage: Json, kind: str) -> list[Json]:
    return [entry for entry in objects_in(usage.get("iterations")) if entry.get("type") == kind]
