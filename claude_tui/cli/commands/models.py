"""`claude-tui models`: lists the models that a connection offers, with their IDs and prices."""

from typing import Any

import click

from claude_tui.cli import help_format, shared_options, startup
from claude_tui.cli.output import print_json, print_notice, print_table
from claude_tui.connections import model_list
from claude_tui.connections.model_list import ModelChoice
from claude_tui.errors import AppError
from claude_tui.model.reply_stats import format_count


@click.command(
    cls=help_format.Command, epilog="Example: claude-tui models --platform bedrock --region eu-west-1"
)
@shared_options.connection
@shared_options.chat
@click.option(
    "--all",
    "everything",
    is_flag=True,
    help="Include retired models and models that this connection cannot use.",
)
@click.option("--offline", is_flag=True, help="Use the cached model list instead of fetching it.")
@shared_options.as_json
def command(everything: bool, offline: bool, as_json: bool, **given: Any) -> None:
    """List the models of a connection, with their IDs and list prices."""
    with startup.core_context() as core:
        conversation = startup.open_conversation(core, shared_options.parse_arguments(given), saving=False)
        resolved = core.connections.resolve(conversation.chat_settings())
        try:
            if not offline:
                startup.run(core, model_list.refresh(core.connections, resolved))
        except AppError as error:
            print_notice(
                "Could not fetch the model list. Showing the built-in catalog and any cached list instead. "
                f"{error.message}"
            )
        all_choices = model_list.list_model_choices(core.connections, resolved)
    choices = [
        choice for choice in all_choices if everything or not (choice.is_retired or choice.unusable_reason)
    ]
    if not choices:
        print_notice(all_choices[0].note)
    if as_json:
        print_json([_as_json(choice) for choice in choices])
        return
    rows = []
    for choice in choices:
        context = format_count(choice.model.context) if choice.model.context else "?"
        rows.append([choice.name, choice.model_id or "", context, choice.price, choice.note])
    print_table(["Model", "ID sent", "Context", "$ per M in/out", ""], rows, right=(2, 3))


def _as_json(choice: ModelChoice) -> dict[str, Any]:
    model = choice.model
    prices = None
    if model.prices:
        prices = {
            kind: round(price * choice.price_factor, 6) for kind, price in model.prices._asdict().items()
        }
    return {
        "name": choice.name,
        "id": choice.model_id,
        "context": model.context,
        "max_output": model.max_output,
        "thinking": model.thinking,
        "efforts": model.efforts,
        "prices": prices,
        "listed": choice.is_listed,
        "retires": choice.retires_on.isoformat() if choice.retires_on else None,
        "note": choice.note,
    }
