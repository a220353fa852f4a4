"""Read one of a server's lists (tools, prompts or resources), page by page."""

import time
from collections.abc import Awaitable, Callable
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from claude_tui.json_values import Json
from claude_tui.text import well_formed_json

if TYPE_CHECKING:
    from pydantic import BaseModel

Kind = Literal["tools", "prompts", "resources"]
KINDS: tuple[Kind, ...] = ("tools", "prompts", "resources")

_MAX_PAGES = 100


class Listing(NamedTuple):
    entries: tuple[Json, ...] = ()
    expires_at: float = float("inf")  # by `time.monotonic`
    is_complete: bool = True


async def read_listing(list_a_page: Callable[..., Awaitable[Any]], kind: Kind) -> Listing:
    """Follow the cursors. If a later page fails, or the pages never end, return what has come so far."""
    entries: dict[str, Json] = {}
    cursors: list[str | None] = [None]
    expires_at = float("inf")
    while len(cursors) <= _MAX_PAGES:
        try:
            page = await list_a_page(cursor=cursors[-1])
        except Exception:
            if cursors[-1] is None:
                raise
            # An empty cursor is valid, but some servers mean the end by it, and then reject it.
            return Listing(tuple(entries.values()), expires_at, is_complete=cursors[-1] == "")
        known = len(entries)
        for entry in map(as_json, getattr(page, kind)):
            entries[entry["uri" if kind == "resources" else "name"]] = entry
        if "ttl_ms" in page.model_fields_set:
            expires_at = min(expires_at, time.monotonic() + page.ttl_ms / 1000)
        # A repeated cursor can still lead on, if the server keeps the position itself.
        if page.next_cursor is None or (page.next_cursor in cursors and len(entries) == known):
            return Listing(tuple(entries.values()), expires_at)
        cursors.append(page.next_cursor)
    return Listing(tuple(entries.values()), expires_at, is_complete=False)


def as_json(value: "BaseModel") -> Json:
    """Return a value of the `mcp` package with the field names of the protocol."""
    fields: Json = well_formed_json(value.model_dump(mode="json", by_alias=True, exclude_none=True))
    return fields
