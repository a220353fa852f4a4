"""`claude-tui token`: creates a short-term API key from AWS credentials, and prints it."""

import time
from datetime import datetime
from typing import Any

import click

from claude_tui.auth.aws_short_term_key import MAX_LIFETIME_SECONDS
from claude_tui.cli import help_format, shared_options, startup
from claude_tui.cli.output import print_notice
from claude_tui.cli.shared_options import parse_arguments
from claude_tui.connections import short_term_key

EXAMPLES = """\b
Examples:
  export AWS_BEARER_TOKEN_BEDROCK=$(claude-tui token --platform bedrock --region us-west-2)
  ANTHROPIC_AWS_API_KEY=$(claude-tui token --profile work --hours 1) ./some-tool
"""


def _hours_to_seconds(context: click.Context, parameter: click.Parameter, hours: float) -> int:
    if not 1 <= hours * 3600 <= MAX_LIFETIME_SECONDS:
        raise click.BadParameter("The value must be more than 0 and at most 12.")
    return round(hours * 3600)


@click.command(cls=help_format.Command, epilog=EXAMPLES)
@click.option(
    "--hours",
    "seconds",
    type=float,
    default=12,
    callback=_hours_to_seconds,
    metavar="N",
    help="How many hours the key is valid. Default: 12, which is also the maximum.",
)
@shared_options.address
def command(seconds: int, **given: Any) -> None:
    """Print a short-term API key for Claude Platform on AWS or Bedrock.

    Use the key with a tool that cannot sign its requests with AWS credentials.
    """
    with startup.core_context() as core:
        profile = core.connections.resolve(startup.chat_settings_from(core, parse_arguments(given))).profile
        key = short_term_key.create_key(core.connections.platform(profile), profile, seconds, print_notice)
    click.echo(key.value)
    hours, minutes = divmod(max(1, round((key.ends_at - time.time()) / 60)), 60)
    when = f"{datetime.fromtimestamp(key.ends_at).astimezone():%Y-%m-%d %H:%M %Z}, in {hours} h {minutes} min"
    reason = ", when its AWS credentials expire" if key.ends_with_its_credentials else ""
    notice = f"The key for {profile.region} expires at {when}{reason}."
    if key.may_end_earlier:
        notice += (
            " It might expire earlier, because its AWS credentials are temporary and their expiry is unknown."
        )
    print_notice(notice)
