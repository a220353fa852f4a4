"""An immutable description of an HTTP request, and functions that encode its body."""

import json
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from claude_tui.json_values import Json
from claude_tui.model.restrictions import RequiredRestrictions
from claude_tui.text import repair_unicode


@dataclass(frozen=True)
class HttpRequest:
    """An HTTP request that has not been sent yet.

    It can carry rules, such as "must run in the EU", that are checked before it is sent.
    """

    method: str
    url: str  # The URL exactly as it is sent, because a signature covers it.
    headers: Mapping[str, str] = field(default_factory=dict, repr=False)
    body: bytes = field(default=b"", repr=False)
    is_bulk: bool = False  # True if many similar requests are sent, and nobody watches their responses.
    # The remaining fields are for the restriction check, which rejects any body that has no
    # `required_restrictions`.
    required_restrictions: RequiredRestrictions | None = None  # The restrictions that the content requires.
    runs_in: str | None = None  # The geography that this particular request stays in.
    purpose: str = "a request"  # Names the request in error messages.


def encode_json(body: Json) -> bytes:
    """Encode `body` as compact JSON in UTF-8."""
    return repair_unicode(json.dumps(body, ensure_ascii=False, separators=(",", ":"))).encode()


class FormPart(NamedTuple):
    """A field or a file in a multipart/form-data body."""

    field: str
    data: bytes
    file_name: str | None = None
    media_type: str = "application/octet-stream"


def encode_multipart(parts: Sequence[FormPart]) -> tuple[str, bytes]:
    """Encode `parts` as multipart/form-data, and return the content type and the body.

    httpx could do this, but AWS SigV4 signing needs the exact bytes before the request is sent.
    """
    boundary = os.urandom(16).hex()
    body = []
    for part in parts:
        head = f'--{boundary}\r\nContent-Disposition: form-data; name="{part.field}"'
        if part.file_name is not None:
            name = re.sub(
                r'["\\\x00-\x1f]', lambda match: f"%{ord(match[0]):02X}", repair_unicode(part.file_name)
            )
            head += f'; filename="{name}"\r\nContent-Type: {" ".join(part.media_type.split())}'
        body += [f"{head}\r\n\r\n".encode(), part.data, b"\r\n"]
    return f"multipart/form-data; boundary={boundary}", b"".join([*body, f"--{boundary}--\r\n".encode()])


def build_json_post(url: str, body: Json, headers: Mapping[str, str]) -> HttpRequest:
    """Build a POST request with a JSON body. The request is not sent."""
    return HttpRequest("POST", url, {**headers, "content-type": "application/json"}, encode_json(body))
