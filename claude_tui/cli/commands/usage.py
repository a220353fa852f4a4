"""`claude-tui usage`: shows the tokens used and their cost, by day, model and profile."""

import time
from contextlib import closing
from typing import get_args

import click

from claude_tui.cli import help_format, shared_options
from claude_tui.cli.output import print_json, print_notice, print_table
from claude_tui.config.paths import Paths
from claude_tui.model.reply_stats import format_spend
from claude_tui.store.history import open_store
from claude_tui.store.spend import Grouping, summarize_spend


@click.command(cls=help_format.Command, epilog="Example: claude-tui usage --days 7")
@click.option(
    "--days", type=click.IntRange(1, 100_000), help="Count only this many recent days. Default: all time."
)
@shared_options.as_json
def command(days: int | None, as_json: bool) -> None:
    """Show token usage and cost at list price, by day, model and profile."""
    with closing(open_store(Paths.find())) as store:
        since = time.time() - days * 86_400 if days else 0
        groups = {grouping: summarize_spend(store, grouping, since) for grouping in get_args(Grouping)}
    if as_json:
        print_json({f"by_{grouping}": [row._asdict() for row in rows] for grouping, rows in groups.items()})
    elif not groups["day"]:
        print_notice("No replies yet.")
    else:
        for grouping, rows in groups.items():
            table = [
                [
                    row.name,
                    f"{row.replies:,}",
                    f"{row.input_tokens:,}",
                    f"{row.output_tokens:,}",
                    format_spend(row),
                ]
                for row in rows
            ]
            print_table([grouping.title(), "Replies", "In", "Out", "Cost"], table, right=range(1, 5))
            click.echo()
