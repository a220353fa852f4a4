"""Thinking signatures. Each carries all that is needed to check it, so any server accepts any other's."""

import hashlib
import json
from typing import NamedTuple

THINKING = ("thinking", "redacted_thinking")


class Seal(NamedTuple):
    length: int  # How many blocks came before the reply.
    prefix: str  # Their digest, with the system prompt and tools.
    previous: str  # The mark of the thinking block before this one, if any.
    mark: str


def blocks_of(content):
    return [{"type": "text", "text": content}] if isinstance(content, str) else content or []


def sign_thinking(blocks, body):
    """Return copies of a reply's `blocks`, its thinking signed as an answer to the request `body`.

    This is how a test builds valid history without HTTP:

        content = sign_thinking([thinking("Hmm."), text("Yes.")], body)
        body["messages"] += [{"role": "assistant", "content": content}, next_question]
        assert violation(body, "claude-opus-5-5") is None

    A block that already has a `signature` keeps it.
    """
    if not any(block["type"] == "thinking" for block in blocks):
        return [dict(block) for block in blocks]
    history, previous = [], ""
    for role, block in _walk(body):
        if block["type"] == "thinking":
            previous = seal.mark if (seal := read_seal(block)) else ""
        elif _counts(block):
            history.append((role, _plain(block)))
    prefix, signed = _prefix(body, history), []
    for block in map(dict, blocks):
        if block["type"] == "thinking" and "signature" not in block:
            stem = f"{len(history)}.{prefix}.{previous}"
            previous = _digest([stem, block["thinking"]])
            block["signature"] = f"{stem}.{previous}"
        signed.append(block)
    return signed


def read_seal(block):
    """What a thinking block's signature says, or None if it or the text was altered."""
    stem, _, mark = str(block.get("signature")).rpartition(".")
    if mark != _digest([stem, block.get("thinking")]):
        return None
    length, prefix, previous = stem.split(".")
    return Seal(int(length), prefix, previous, mark)


def is_bound(body):
    """Whether all thinking in `body`, its signatures known to be intact, follows what it first followed."""
    history, previous = [], ""
    for role, block in _walk(body):
        if block["type"] == "thinking":
            seal = read_seal(block)
            before, since = history[: seal.length], history[seal.length :]
            if seal.prefix != _prefix(body, before) or any(who != "assistant" for who, _ in since):
                return False
            # The oldest or newest thinking may be left out, but none from the middle.
            if previous and seal.previous and previous != seal.previous:
                return False
            previous = seal.mark
        elif _counts(block):
            history.append((role, _plain(block)))
    return True


def _walk(body):
    for message in body.get("messages", []):
        if "output_config" in message:
            yield "system", {"type": "output_config", **message["output_config"]}
        for block in blocks_of(message["content"]):
            yield message["role"], block


def _counts(block):
    return block["type"] not in THINKING and (block["type"] != "text" or block["text"].strip())


def _plain(block):
    plain = {key: value for key, value in block.items() if key != "cache_control" and value not in (None, [])}
    if plain.get("type") in ("tool_result", "mcp_tool_result"):
        plain["content"] = _plain_content(plain.get("content"))
    return plain


def _plain_content(content):
    return [_plain(block) for block in blocks_of(content) if _counts(block)]


def _prefix(body, history):
    tools = [_plain(tool) for tool in body.get("tools") or [] if not tool.get("defer_loading")]
    return _digest([_plain_content(body.get("system")), tools, history])


def _digest(value):
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:20]
