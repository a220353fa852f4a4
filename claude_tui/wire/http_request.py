"""An HTTP request as a plain value."""

import json
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from claude_tui.json_values import Json
from claude_tui.model.restrictions import RequiredRestrictions
from claude_tui.text import well_formed


@dataclass(frozen=True)
class HttpRequest:
    method: str
    url: str  # exactly as it goes on the wire, since a signature covers it
    headers: Mapping[str, str] = field(default_factory=dict, repr=False)
    body: bytes = field(default=b"", repr=False)
    # For the gate, which lets no body through without bounds:
    bounds: RequiredRestrictions | None = None  # what its content must be kept to
    runs_in: str | None = None  # the geography that this very request stays in
    purpose: str = "a request"


def encode(body: Json) -> bytes:
    return well_formed(json.dumps(body, ensure_ascii=False, separators=(",", ":"))).encode()


class FormPart(NamedTuple):
    field: str
    data: bytes
    file_name: str | None = None
    media_type: str = "application/octet-stream"


def multipart(parts: Sequence[FormPart]) -> tuple[str, bytes]:
    """Its content type and its body. httpx could build them, but SigV4 needs the exact bytes first."""
    boundary, body = os.urandom(16).hex(), []
    for part in parts:
        head = f'--{boundary}\r\nContent-Disposition: form-data; name="{part.field}"'
        if part.file_name is not None:
            name = re.sub(
                r'["\\\x00-\x1f]', lambda found: f"%{ord(found[0]):02X}", well_formed(part.file_name)
            )
            head += f'; filename="{name}"\r\nContent-Type: {" ".join(part.media_type.split())}'
        body += [f"{head}\r\n\r\n".encode(), part.data, b"\r\n"]
    return f"multipart/form-data; boundary={boundary}", b"".join([*body, f"--{boundary}--\r\n".encode()])


def post_json(url: str, body: Json, headers: Mapping[str, str]) -> HttpRequest:
    return HttpRequest("POST", url, {**headers, "content-type": "application/json"}, encode(body))
