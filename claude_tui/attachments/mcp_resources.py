"""What an MCP server hands over, as attachments. It blocks."""

import base64

from claude_tui.attachments.file_loader import AttachmentLimits, from_bytes
from claude_tui.errors import UsageError
from claude_tui.json_values import Json, objects_in
from claude_tui.model.message import Attachment
from claude_tui.text import one_line


def attachments_in(name: str, result: Json, limits: AttachmentLimits) -> list[Attachment]:
    """From the answer to `resources/read`."""
    if not (contents := objects_in(result.get("contents"))):
        raise UsageError(f"{one_line(name)} is empty.")
    server = name.partition(":")[0]
    names = [one_line(f"{server}:{each['uri']}" if contents[1:] else name) for each in contents]
    return [from_bytes(name, data_of(name, each), limits) for name, each in zip(names, contents, strict=True)]


def data_of(name: str, content: Json) -> bytes:
    try:
        return (
            content["text"].encode()
            if "text" in content
            else base64.b64decode(content.get("blob") or content["data"])
        )
    except (KeyError, ValueError):
        raise UsageError(f"{name} came in a form that cannot be read.") from None
