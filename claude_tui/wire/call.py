"""An HTTP request as a plain value."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field

from claude_tui.json_values import Json
from claude_tui.restrictions import Bounds
from claude_tui.text import well_formed


@dataclass(frozen=True)
class Call:
    method: str
    url: str  # exactly as it goes on the wire, since a signature covers it
    headers: Mapping[str, str] = field(default_factory=dict, repr=False)
    body: bytes = field(default=b"", repr=False)
    # For the gate, which lets no body through without bounds:
    bounds: Bounds | None = None  # what its content must be kept to
    runs_in: str | None = None  # the geography that this very request stays in
    purpose: str = "a request"


def encode(body: Json) -> bytes:
    return well_formed(json.dumps(body, ensure_ascii=False, separators=(",", ":"))).encode()


def post_json(url: str, body: Json, headers: Mapping[str, str]) -> Call:
    return Call("POST", url, {**headers, "content-type": "application/json"}, encode(body))
