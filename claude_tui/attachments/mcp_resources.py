"""Turn the resources that an MCP server returns into attachments.

Decoding them can be slow, so do it off the event loop.
"""

import base64

from claude_tui.attachments.file_loader import AttachmentLimits, from_bytes
from claude_tui.errors import UsageError
from claude_tui.json_values import Json, dicts_in
from claude_tui.model.message import Attachment
from claude_tui.text import one_line


def resource_attachments(name: str, result: Json, limits: AttachmentLimits) -> list[Attachment]:
    """Return an attachment for each item in an MCP server's response to `resources/read`."""
    contents = dicts_in(result.get("contents"))
    if not contents:
        raise UsageError(f"{one_line(name)} is empty.")
    server = name.partition(":")[0]
    if len(contents) > 1:
        names = [one_line(f"{server}:{content['uri']}") for content in contents]
    else:
        names = [one_line(name)]
    return [
        from_bytes(name, decode_content(name, content), limits)
        for name, content in zip(names, contents, strict=True)
    ]


def decode_content(name: str, content: Json) -> bytes:
    """Return the bytes of an MCP content item, which holds either text or base64 data."""
    try:
        if "text" not in content:
            return base64.b64decode(content.get("blob") or content["data"])
        text: str = content["text"]
        return text.encode()
    except (KeyError, ValueError):
        raise UsageError(f"The MCP server sent {name} in a format that cannot be read.") from None
