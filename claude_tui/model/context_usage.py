"""Work out how many tokens of the model's context window a chat fills.

The server's count for the last reply is used where possible, and the messages after it are estimated.
"""

import json
import math
from collections.abc import Iterable, Sequence
from itertools import accumulate

from claude_tui.json_values import Block
from claude_tui.model.cost import prompt_tokens, token_count, usage_iterations
from claude_tui.model.message import Message, sendable_messages

BYTES_PER_TOKEN = 4
_PIXELS_PER_TOKEN = 750
_MAX_IMAGE_TOKENS = 4_800
_TOKENS_PER_PAGE = 2_500


def used_tokens(branch: Sequence[Message]) -> int:
    """Return how many tokens of the context window these messages fill.

    The result is the server's count for the latest reply that has one, plus an estimate for later messages.
    """
    messages = sendable_messages(branch)
    reply_index = _last_counted_index(messages)
    if reply_index is None:
        return estimate_tokens(messages)
    reply = messages[reply_index]
    passes = usage_iterations(reply.usage, "message")
    last_usage = passes[-1] if passes else reply.usage
    output = token_count(last_usage, "output_tokens")
    prompt = last_pass_input_tokens(reply, messages[:reply_index])
    index_in_branch = next(index for index, message in enumerate(branch) if message is reply)
    newly_excluded = estimate_excluded_tokens(branch[:index_in_branch]) - reply.details.get(
        "left_out_tokens", 0
    )
    if newly_excluded:
        prompt = max(prompt - newly_excluded, estimate_tokens(messages[:reply_index]))
    return prompt + output + estimate_tokens(messages[reply_index + 1 :])


def _last_counted_index(messages: Sequence[Message]) -> int | None:
    """Return the index of the last reply that has an input token count from the server.

    Return None if there is no such reply. Replies from agents are ignored.
    """
    for index in reversed(range(len(messages))):
        message = messages[index]
        # An agent has a context of its own, and the usage of its reply is the sum over all its requests.
        if "agent_session" not in message.details and prompt_tokens(message.usage):
            return index
    return None


def estimate_excluded_tokens(branch: Sequence[Message]) -> int:
    """Estimate the tokens in the messages and attachments that are excluded from requests."""
    return sum(
        estimate_block_tokens(block)
        for message in branch
        if message.excluded or message.details.get("excluded_blocks")
        for index, block in enumerate(message.content)
        if message.excluded or index in message.details["excluded_blocks"]
    )


def last_pass_input_tokens(reply: Message, earlier: Sequence[Message] = ()) -> int:
    """Return the input token count of the model's last reading of the chat during `reply`.

    The model reads the whole chat again after each tool call that the server runs. Each reading is called a
    pass. If the server reports only the total of all passes, the result is estimated with the help of
    `earlier`, the messages before `reply`.
    """
    if passes := usage_iterations(reply.usage, "message"):
        return prompt_tokens(passes[-1])
    total = prompt_tokens(reply.usage)
    sizes = _sizes_before_each_later_pass(reply)
    if not sizes:
        return total
    first_pass = reply.details.get("first_pass_tokens") or estimate_tokens(earlier)
    # Each reading covers the same input as the first one, plus the reply so far.
    growth = (total - first_pass * (len(sizes) + 1)) * sizes[-1] // sum(sizes)
    if growth <= 0:  # Some tool calls ran together, so there were fewer passes than assumed.
        growth = sizes[-1]
    return min(total, first_pass + growth)


def _sizes_before_each_later_pass(reply: Message) -> list[int]:
    """Return the estimated length of `reply`, in tokens, at each point where the model reread the chat.

    The model rereads the chat after the server adds a tool result to the reply. Several tool results in a row
    cause only one rereading.
    """
    is_result = [str(block["type"]).endswith("_tool_result") for block in reply.content]
    if not any(is_result):
        return []
    if reply.stop_reason == "pause_turn":  # The model has not read the last result yet.
        is_result[-1] = False
    ends_a_run = [
        this and not following for this, following in zip(is_result, [*is_result[1:], False], strict=True)
    ]
    sizes = accumulate(map(estimate_block_tokens, reply.content))
    return [size for size, ends in zip(sizes, ends_a_run, strict=True) if ends]


def estimate_tokens(messages: Iterable[Message]) -> int:
    """Estimate the tokens in the messages, except in attachments that are marked as not to be sent."""
    return sum(
        estimate_block_tokens(block)
        for message in messages
        for index, block in enumerate(message.content)
        if index not in message.details.get("excluded_blocks", ())
    )


def estimate_block_tokens(block: Block) -> int:
    """Estimate the tokens in one content block."""
    match block["type"], block.get("kind"):
        case "text" | "thinking" as kind, _:
            size = len(str(block.get(kind, "")).encode(errors="replace"))
        case "attachment", "text":
            size = block.get("size", 0)
        case ("attachment", "image") | ("image", _):
            pixels = token_count(block, "width") * token_count(block, "height")
            return min(math.ceil(pixels / _PIXELS_PER_TOKEN) or _MAX_IMAGE_TOKENS, _MAX_IMAGE_TOKENS)
        case ("attachment", "pdf") | ("document", _):
            return (token_count(block, "pages") or 1) * _TOKENS_PER_PAGE
        case "tool_result", _ if isinstance(block.get("content"), list):
            return 1 + sum(
                estimate_block_tokens(part)
                for part in block["content"]
                if isinstance(part, dict) and "type" in part
            )
        case _:
            size = len(json.dumps(block))
    return size // BYTES_PER_TOKEN + 1
