"""Count the tokens of replies, and calculate their cost in US dollars at list prices."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from claude_tui.catalog import Model, find_by_id
from claude_tui.json_values import Json, dicts_in, is_count, text_at
from claude_tui.model.message import Message

USD_PER_WEB_SEARCH = 0.01
_FAST_FACTOR = 2
_BATCH_FACTOR = 0.5
_PROMPT_FIELDS = ("input_tokens", "cache_creation_input_tokens", "cache_read_input_tokens")
_STANDARD_CONTEXT = 200_000
_BILLED_REFUSALS = ("bio", "frontier_llm", "reasoning_extraction")


class Spend(NamedTuple):
    """The total tokens and cost of a group of replies, such as all replies from one model."""

    name: str
    replies: int
    input_tokens: int
    output_tokens: int
    cost_usd: float | None  # The cost of the replies with a known price, or None if there are none.
    unpriced_replies: int
    # Replies that ended before their output was counted, so the real cost may be higher.
    incomplete_replies: int


def token_count(usage: Any, *path: str) -> int:
    """Return a count from the API's `usage` data, or 0 if it is missing.

    `path` lists nested keys: `token_count(usage, "a", "b")` reads `usage["a"]["b"]`.
    """
    for key in path:
        usage = usage.get(key) if isinstance(usage, dict) else None
    return usage if is_count(usage) else 0


def prompt_tokens(usage: Json) -> int:
    """Return the total number of input tokens, including those read from or written to the cache."""
    return sum(token_count(usage, key) for key in _PROMPT_FIELDS)


def cost_usd(
    usage: Json, model: Model, premium: float = 1, cache: str = "5m", largest_prompt: int | None = None
) -> float | None:
    """Return the cost of one request in US dollars, or None if the price is unknown.

    `premium` multiplies the token prices: 1.1 adds 10%. `cache` is the requested cache lifetime, "5m" or
    "1h", which sets the price of storing tokens in the cache.

    Some models charge more per token for a long prompt. With server-side tools, the model reads several
    prompts in one request, but `usage` has only their total size. In that case, pass the token count of the
    longest prompt as `largest_prompt`.
    """
    if model.prices is None or "input_tokens" not in usage:
        return None
    if largest_prompt is None:
        largest_prompt = prompt_tokens(usage)
    uses_long_context_beta = model.long_context_beta and (model.context or 0) > _STANDARD_CONTEXT
    if uses_long_context_beta and largest_prompt > _STANDARD_CONTEXT:
        return None  # The prices of this beta are not published.
    prices = model.prices
    total = 0.0
    for part in (
        usage,
        *usage_iterations(usage, "compaction"),
    ):  # The usage totals do not include compaction.
        written = token_count(part, "cache_creation_input_tokens")
        # Only the stream's first event splits cache writes by lifetime, so later writes are assumed to have
        # the lifetime that was requested.
        if cache == "1h":
            written_1h = written - token_count(part, "cache_creation", "ephemeral_5m_input_tokens")
        else:
            written_1h = token_count(part, "cache_creation", "ephemeral_1h_input_tokens")
        written_1h = min(max(written_1h, 0), written)
        size = largest_prompt if part is usage else prompt_tokens(part)
        is_long_prompt = model.long_prompt_tokens and size > model.long_prompt_tokens
        factor = model.long_prompt_factor if is_long_prompt else 1
        total += factor * (
            token_count(part, "input_tokens") * prices.input
            + token_count(part, "output_tokens") * prices.output
            + token_count(part, "cache_read_input_tokens") * prices.cache_read
            + (written - written_1h) * prices.cache_write_5m
            + written_1h * prices.cache_write_1h
        )
    default_speed = "fast" if model.is_fast else None
    if usage.get("speed", default_speed) == "fast":
        total *= _FAST_FACTOR
    if usage.get("service_tier") == "batch":
        total *= _BATCH_FACTOR
    searches = token_count(usage, "server_tool_use", "web_search_requests")
    return round(total * premium / 1e6 + searches * USD_PER_WEB_SEARCH, 9)


def cost_with_fallbacks(message: Message, requested_model: Model, premium: float, cache: str) -> float | None:
    """Return the cost in US dollars of a reply that the server passed on to a fallback model.

    Each model's attempt is priced separately, because the reply's usage totals cover only the last attempt.
    Return None if a price is unknown. `premium` and `cache` are passed to `cost_usd`.
    """
    usage = message.usage
    costs = []
    fallbacks = [block for block in message.content if block["type"] == "fallback"]
    billed_names = {
        text_at(block, "from", "model")
        for block in fallbacks
        if text_at(block, "trigger", "category") in _BILLED_REFUSALS
    }
    billed_models = [find_by_id(name) or requested_model for name in billed_names]
    shared_usage = {key: usage[key] for key in ("service_tier",) if key in usage}
    requested_speed = message.details.get("parameters", {}).get("speed")
    for attempt in dicts_in(usage.get("iterations")):
        name = text_at(attempt, "model")
        model = requested_model
        if name:
            model = find_by_id(name) or Model(name)
        was_refused_at_once = attempt.get("type") == "message" and not token_count(attempt, "output_tokens")
        if not was_refused_at_once or model in billed_models:
            # The reply's own speed is that of the last attempt.
            is_first_choice = attempt.get("type") == "message" and model.name == requested_model.name
            speed = (is_first_choice and requested_speed) or usage.get("speed")
            costs.append(cost_usd({"speed": speed} | attempt | shared_usage, model, premium, cache))
    searches = token_count(usage, "server_tool_use", "web_search_requests")
    if None in costs:
        return None
    return round(sum(filter(None, costs)) + searches * USD_PER_WEB_SEARCH, 9)


def is_unbilled_refusal(message: Message) -> bool:
    """Return whether the message is a refusal that the API does not charge for.

    A refusal is free if it has no output and its category is not in `_BILLED_REFUSALS`.
    """
    stop_details = message.details.get("response", {}).get("stop_details")
    category = stop_details.get("category") if isinstance(stop_details, dict) else None
    has_output = any(block["type"] != "text" or block.get("text") for block in message.content)
    return message.stop_reason == "refusal" and not has_output and category not in _BILLED_REFUSALS


def total_cost(messages: Iterable[Message]) -> float | None:
    """Return the total cost of the messages, or None if none has usage data or any price is unknown."""
    costs = [message.cost_usd for message in messages if message.usage]
    if None in costs or not costs:
        return None
    return round(sum(cost or 0 for cost in costs), 9)


def total_usage(usages: Iterable[Json]) -> Json:
    """Add up the usage data of several requests, such as those of one turn."""
    total: Json = {}
    for usage in usages:
        for key, value in usage.items():
            if isinstance(value, dict) and isinstance(total.get(key), dict):
                value = total_usage([total[key], value])
            elif type(value) in (int, list) and type(total.get(key)) is type(value):
                value = total[key] + value
            total[key] = value
    return total


def usage_iterations(usage: Json, kind: str) -> list[Json]:
    """Return the entries of `usage["iterations"]` whose type is `kind`.

    That list has an entry for each time that the server ran a model during one request.
    """
    return [entry for entry in dicts_in(usage.get("iterations")) if entry.get("type") == kind]
