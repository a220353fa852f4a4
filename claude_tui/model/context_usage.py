"""How much of the context window a branch fills: as the last reply counted it, and by estimate from there."""

import json
import math
from collections.abc import Iterable, Sequence
from itertools import accumulate

from claude_tui.json_values import Block
from claude_tui.model.cost import iterations, prompt_tokens, tokens
from claude_tui.model.message import Message, sendable

BYTES_PER_TOKEN = 4
_PIXELS_PER_TOKEN = 750
_LARGEST_IMAGE_TOKENS = 4_800
_PAGE_TOKENS = 2_500


def used(branch: Sequence[Message]) -> int:
    kept = sendable(branch)
    # An agent's reply has the sum over all its requests, in a context of its own.
    are_counted = (at for at in reversed(range(len(kept))) if "agent_session" not in kept[at].details)
    counted = next((at for at in are_counted if prompt_tokens(kept[at].usage)), None)
    if counted is None:
        return estimate(kept)
    reply = kept[counted]
    output = tokens(next(reversed(iterations(reply.usage, "message")), reply.usage), "output_tokens")
    prompt = last_prompt(reply, kept[:counted])
    before = branch[: next(at for at, each in enumerate(branch) if each is reply)]
    if left_out_since := left_out(before) - reply.details.get("left_out_tokens", 0):
        prompt = max(prompt - left_out_since, estimate(kept[:counted]))
    return prompt + output + estimate(kept[counted + 1 :])


def left_out(branch: Sequence[Message]) -> int:
    return sum(
        estimate_block(block)
        for message in branch
        if message.excluded or message.details.get("excluded_blocks")
        for index, block in enumerate(message.content)
        if message.excluded or index in message.details["excluded_blocks"]
    )


def last_prompt(reply: Message, earlier: Sequence[Message] = ()) -> int:
    """The prompt of the model's last pass.

    After each server tool the model reads everything again, and the usage is the sum. Each pass is the
    first one and what the reply held by then, so the sum tells how many tokens that content came to.
    """
    if passes := iterations(reply.usage, "message"):
        return prompt_tokens(passes[-1])
    total, sizes = prompt_tokens(reply.usage), _sizes_before_each_later_pass(reply)
    if not sizes:
        return total
    first = reply.details.get("first_pass_tokens") or estimate(earlier)
    growth = (total - first * (len(sizes) + 1)) * sizes[-1] // sum(sizes)
    return min(total, first + (growth if growth > 0 else sizes[-1]))  # or calls ran together, in fewer passes


def _sizes_before_each_later_pass(reply: Message) -> list[int]:
    is_result = [str(block["type"]).endswith("_tool_result") for block in reply.content]
    if not any(is_result):
        return []
    if reply.stop_reason == "pause_turn":  # the last result has not been read yet
        is_result[-1] = False
    ends_a_run = [
        this and not following for this, following in zip(is_result, [*is_result[1:], False], strict=True)
    ]
    sizes = accumulate(map(estimate_block, reply.content))
    return [size for size, ends in zip(sizes, ends_a_run, strict=True) if ends]


def estimate(messages: Iterable[Message]) -> int:
    return sum(
        estimate_block(block)
        for message in messages
        for index, block in enumerate(message.content)
        if index not in message.details.get("excluded_blocks", ())
    )


def estimate_block(block: Block) -> int:
    match block["type"], block.get("kind"):
        case "text" | "thinking" as kind, _:
            size = len(str(block.get(kind, "")).encode(errors="replace"))
        case "attachment", "text":
            size = block.get("size", 0)
        case ("attachment", "image") | ("image", _):
            pixels = tokens(block, "width") * tokens(block, "height")
            return min(math.ceil(pixels / _PIXELS_PER_TOKEN) or _LARGEST_IMAGE_TOKENS, _LARGEST_IMAGE_TOKENS)
        case ("attachment", "pdf") | ("document", _):
            return (tokens(block, "pages") or 1) * _PAGE_TOKENS
        case "tool_result", _ if isinstance(block.get("content"), list):
            return 1 + sum(
                estimate_block(part) for part in block["content"] if isinstance(part, dict) and "type" in part
            )
        case _:
            size = len(json.dumps(block))
    return size // BYTES_PER_TOKEN + 1
