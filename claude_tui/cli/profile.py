import sys
from typing import Any

import click

from claude_tui.chat import profiles
from claude_tui.cli import options, setup, tell
from claude_tui.cli.output import print_json, print_table
from claude_tui.config import fields
from claude_tui.errors import Problem, UsageProblem
from claude_tui.platforms import DEFAULT, detect
from claude_tui.text import decoded

EXAMPLES = """\b
Examples:
  claude-tui profile add personal --key-stdin
  claude-tui profile add work --platform aws --aws-profile dev \\
      --region us-west-2 --workspace wrkspc_01...
  claude-tui profile add eu --platform bedrock --region eu-west-1 --geo eu \\
      --set refresh_command="aws sso login" --failover work
"""
_NOT_TEXT = ("keyring", "guardrail_trace", "allow_http", "idle_timeout")


@click.group()
def command() -> None:
    """Save connections under a name."""


@command.command(epilog=EXAMPLES)
@click.argument("name")
@options.address
@options.chat
@click.option("--key-stdin", is_flag=True, help="Read a key from standard input into the OS keyring.")
@click.option("--key-env", metavar="VARIABLE", help="Take the key from this variable.")
@click.option("--key-command", metavar="COMMAND", help="Take the key from this command's output.")
@click.option("--failover", multiple=True, metavar="PROFILE", help="Try this profile in an outage. Repeats.")
@click.option(
    "--set", "others", multiple=True, metavar="FIELD=VALUE", help="Any other field; no value removes it."
)
def add(name: str, key_stdin: bool, failover: tuple[str, ...], others: tuple[str, ...], **given: Any) -> None:
    """Save a connection, or change the given fields of a saved one."""
    name = fields.checked("profile", name, "A profile's name")
    with setup.open_workspace() as workspace:
        old = workspace.settings.profiles.get(name, {})
        changes = setup.changes(workspace, given) | _key_source(key_stdin, given) | dict(map(_field, others))
        changes["platform"] = changes.get("platform") or old.get("platform") or (detect() or DEFAULT).name
        if old and changes["platform"] != old["platform"]:
            raise UsageProblem(
                f"The profile {name} is for {old['platform']}, and its credential must not go elsewhere.",
                "Remove it first, or choose another name.",
            )
        if failover:
            if name in failover:
                raise UsageProblem("A profile cannot fail over to itself.")
            for other in failover:
                workspace.settings.profile(other)
            changes["failover"] = failover
        values = {key: value for key, value in (old | changes).items() if value is not None}
        setup.refuse_unused_address(options.flags(given), profiles.check(workspace, values).profile)
        if key_stdin:
            profiles.store_key(name, values, _read_key())
        profiles.save(workspace, name, changes)
        if old.get("keyring") and not values.get("keyring") and (warning := profiles.forget_key(name)):
            tell(warning)
        default = ", the default" if workspace.settings.default_profile == name else ""
        tell(f"Saved {name}{default}. Check it with `claude-tui doctor --profile {name}`.")


def _key_source(key_stdin: bool, given: dict[str, Any]) -> dict[str, Any]:
    sources = {"keyring": key_stdin or None, "key_env": given["key_env"], "key_command": given["key_command"]}
    named = {
        key: fields.checked(key, value, f"--{key.replace('_', '-')}")
        for key, value in sources.items()
        if value
    }
    if len(named) > 1:
        raise click.UsageError("Give only one of --key-stdin, --key-env and --key-command.")
    return sources | named if named else {}


def _field(assignment: str) -> tuple[str, Any]:
    key, _, text = assignment.partition("=")
    if key not in fields.PROFILE:
        raise UsageProblem(f"A profile has no field {key!r}.", f"Its fields: {', '.join(fields.PROFILE)}.")
    value: Any = text
    if key in _NOT_TEXT:
        value = {"true": True, "false": False}.get(
            text, float(text) if text.replace(".", "", 1).isdecimal() else text
        )
    return key, fields.checked(key, value, key) if text else None


def _read_key() -> str:
    if sys.stdin.isatty():
        return str(click.prompt("Key", hide_input=True, err=True))
    data = sys.stdin.buffer.read(100_000)
    return decoded(data)


@command.command("list")
@options.as_json
def list_(as_json: bool) -> None:
    """List the profiles, and where each one's credential comes from."""
    with setup.open_workspace() as workspace:
        entries = []
        for name, values in workspace.settings.profiles.items():
            try:
                credential = workspace.client(workspace.resolve({"profile": name}).profile).credential.source
            except Problem as problem:
                credential = problem.message
            default = name == workspace.settings.default_profile
            entries.append(
                {"name": name, "platform": values["platform"], "default": default, "credential": credential}
            )
    if as_json:
        print_json(entries)
    elif entries:
        rows = [
            ["*" * entry["default"], entry["name"], entry["platform"], entry["credential"]]
            for entry in entries
        ]
        print_table(["", "Profile", "Platform", "Credential"], rows)
    else:
        tell("No profiles. See `claude-tui profile add --help`.")


@command.command()
@click.argument("name")
def use(name: str) -> None:
    """Make a profile the default."""
    with setup.open_workspace() as workspace:
        workspace.settings.profile(name)
        workspace.change_settings({("default_profile",): name})


@command.command()
@click.argument("name")
def remove(name: str) -> None:
    """Remove a profile and its key. Its sessions stay."""
    with setup.open_workspace() as workspace:
        if warning := profiles.remove(workspace, name):
            raise Problem(f"The profile {name} is removed. {warning}")
