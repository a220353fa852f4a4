"""What the saved replies cost."""

from typing import Literal

from claude_tui.model.cost import Spend
from claude_tui.store.database import Database

Grouping = Literal["day", "model", "profile"]
_KEYS: dict[Grouping, str] = {
    "day": "date(created_at, 'unixepoch', 'localtime')",
    "model": "coalesce(model, 'unknown')",
    "profile": "coalesce(profile, platform)",
}


def spend(database: Database, by: Grouping, since: float = 0) -> list[Spend]:
    """A row says that it is incomplete, for after a purge. For those of earlier releases the message does."""
    rows = database.rows(
        f"""SELECT {_KEYS[by]} AS name, count(*),
            CAST(total(json_extract(usage, '$.input_tokens'))
                + total(json_extract(usage, '$.cache_read_input_tokens'))
                + total(json_extract(usage, '$.cache_creation_input_tokens')) AS INTEGER),
            CAST(total(json_extract(usage, '$.output_tokens')) AS INTEGER),
            sum(cost_usd) AS cost, count(*) - count(cost_usd),
            count(*) FILTER (WHERE json_extract(usage, '$.incomplete')
                OR message_id IN (SELECT id FROM messages WHERE status != 'complete'))
        FROM spend WHERE created_at >= ?
        GROUP BY name ORDER BY {"name" if by == "day" else "cost DESC"}""",
        [since],
    )
    return [Spend(*row) for row in rows]
