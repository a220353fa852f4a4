"""Adds up the token usage and cost of saved replies."""

from typing import Literal

from claude_tui.model.cost import Spend
from claude_tui.store.database import Database

Grouping = Literal["day", "model", "profile"]
_GROUP_EXPRESSIONS: dict[Grouping, str] = {
    "day": "date(created_at, 'unixepoch', 'localtime')",
    "model": "coalesce(model, 'unknown')",
    "profile": "coalesce(profile, platform)",
}


def summarize_spend(database: Database, by: Grouping, since: float = 0) -> list[Spend]:
    """Return the usage and cost of replies since the Unix time `since`, grouped by day, model or profile."""
    order = "name" if by == "day" else "cost DESC"
    # A `spend` row outlives its message, so it has its own "incomplete" flag. Rows from older releases have
    # no flag, so the message's status is checked too.
    rows = database.rows(
        f"""SELECT {_GROUP_EXPRESSIONS[by]} AS name, count(*),
            CAST(total(json_extract(usage, '$.input_tokens'))
                + total(json_extract(usage, '$.cache_read_input_tokens'))
                + total(json_extract(usage, '$.cache_creation_input_tokens')) AS INTEGER),
            CAST(total(json_extract(usage, '$.output_tokens')) AS INTEGER),
            sum(cost_usd) AS cost, count(*) - count(cost_usd),
            count(*) FILTER (WHERE json_extract(usage, '$.incomplete')
                OR message_id IN (SELECT id FROM messages WHERE status != 'complete'))
        FROM spend WHERE created_at >= ?
        GROUP BY name ORDER BY {order}""",
        [since],
    )
    return [Spend(*row) for row in rows]
