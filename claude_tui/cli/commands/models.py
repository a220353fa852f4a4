from typing import Any

import click

from claude_tui.cli import shared_options, startup
from claude_tui.cli.output import print_json, print_notice, print_table
from claude_tui.connections import model_list
from claude_tui.connections.model_list import ModelChoice
from claude_tui.errors import AppError
from claude_tui.model.reply_stats import short_count


@click.command(epilog="Example: claude-tui models --platform bedrock --region eu-west-1")
@shared_options.connection
@shared_options.chat
@click.option(
    "--all", "everything", is_flag=True, help="Also retired models and those that cannot be used here."
)
@click.option("--offline", is_flag=True, help="Do not fetch the platform's list; use the last one.")
@shared_options.as_json
def command(everything: bool, offline: bool, as_json: bool, **given: Any) -> None:
    """List the models of a connection, with their IDs and list prices."""
    with startup.running() as core:
        conversation = startup.open_conversation(core, shared_options.parse_arguments(given), saving=False)
        resolved = core.connections.resolve(conversation.chat_settings())
        try:
            if not offline:
                startup.run(core, model_list.refresh(core.connections, resolved))
        except AppError as error:
            print_notice(f"No live list, so this is the catalog and any earlier list. {error.message}")
        every = model_list.offers(core.connections, resolved)
    offers = [offer for offer in every if everything or not (offer.retired or offer.unusable)]
    if not offers:
        print_notice(every[0].note)
    if as_json:
        print_json([_as_json(offer) for offer in offers])
        return
    rows = [
        [o.name, o.model_id or "", short_count(o.model.context) if o.model.context else "?", o.price, o.note]
        for o in offers
    ]
    print_table(["Model", "ID sent", "Context", "$ per M in/out", ""], rows, right=(2, 3))


def _as_json(offer: ModelChoice) -> dict[str, Any]:
    model = offer.model
    prices = model.prices and {
        kind: round(p * offer.premium, 6) for kind, p in model.prices._asdict().items()
    }
    return {
        "name": offer.name,
        "id": offer.model_id,
        "context": model.context,
        "max_output": model.max_output,
        "thinking": model.thinking,
        "efforts": model.efforts,
        "prices": prices,
        "listed": offer.listed,
        "retires": offer.retires and offer.retires.isoformat(),
        "note": offer.note,
    }
