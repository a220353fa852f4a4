"""Fetches an MCP server's list of tools, prompts or resources, page by page."""

import time
from collections.abc import Awaitable, Callable
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from claude_tui.json_values import Json
from claude_tui.text import repair_unicode_in_json

if TYPE_CHECKING:
    from pydantic import BaseModel

Kind = Literal["tools", "prompts", "resources"]
KINDS: tuple[Kind, ...] = ("tools", "prompts", "resources")

_MAX_PAGES = 100


class Listing(NamedTuple):
    """The entries of one of an MCP server's lists, and the time when they must be fetched again."""

    entries: tuple[Json, ...] = ()
    expires_at: float = float("inf")  # A time on the `time.monotonic` clock.
    is_complete: bool = True


async def read_listing(fetch_page: Callable[..., Awaitable[Any]], kind: Kind) -> Listing:
    """Fetch every page of an MCP server's list of tools, prompts or resources.

    If a page other than the first fails, return the entries received so far. Do the same if the server sends
    too many pages.
    """
    entries: dict[str, Json] = {}
    cursors: list[str | None] = [None]
    expires_at = float("inf")
    while len(cursors) <= _MAX_PAGES:
        try:
            page = await fetch_page(cursor=cursors[-1])
        except Exception:
            if cursors[-1] is None:
                raise
            # An empty cursor is valid, but some servers use it to mark the end, and reject it if it is sent.
            return Listing(tuple(entries.values()), expires_at, is_complete=cursors[-1] == "")
        count_before = len(entries)
        for entry in map(as_json, getattr(page, kind)):
            entries[entry["uri" if kind == "resources" else "name"]] = entry
        if "ttl_ms" in page.model_fields_set:
            expires_at = min(expires_at, time.monotonic() + page.ttl_ms / 1000)
        # A repeated cursor can still return new entries, if the server tracks the position itself.
        if page.next_cursor is None or (page.next_cursor in cursors and len(entries) == count_before):
            return Listing(tuple(entries.values()), expires_at)
        cursors.append(page.next_cursor)
    return Listing(tuple(entries.values()), expires_at, is_complete=False)


def as_json(value: "BaseModel") -> Json:
    """Convert a model object of the `mcp` package to JSON, with the field names that the protocol uses."""
    fields: Json = repair_unicode_in_json(value.model_dump(mode="json", by_alias=True, exclude_none=True))
    return fields
