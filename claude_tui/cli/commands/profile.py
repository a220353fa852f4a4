"""`claude-tui profile`: adds, lists and removes profiles, which are saved connections with a name."""

import json
import sys
from typing import Any

import click

from claude_tui.cli import help_format, shared_options, startup
from claude_tui.cli.output import print_json, print_notice, print_table
from claude_tui.config.fields import PROFILE_FIELDS, Profile, ProfileChoice
from claude_tui.config.layers import EMPTY_LAYER, Layer
from claude_tui.connections import claude_code_import, profiles
from claude_tui.connections.profiles import ProfileEdit
from claude_tui.connections.resolve_settings import ChatSettings
from claude_tui.errors import AppError, KeyringAccessError, UsageError
from claude_tui.json_values import Json
from claude_tui.platforms import DEFAULT, detect
from claude_tui.text import decode_unicode

EXAMPLES = """\b
Examples:
  claude-tui profile add personal --key-stdin
  claude-tui profile add work --from-claude-code
  claude-tui profile add work --platform aws --aws-profile dev \\
      --region us-west-2 --workspace wrkspc_01...
  claude-tui profile add eu --platform bedrock --region eu-west-1 --geo eu \\
      --set refresh_command="aws sso login" --failover work
"""


@click.group(
    cls=help_format.Group, epilog="Example: claude-tui profile add work --platform bedrock --region eu-west-1"
)
def command() -> None:
    """Manage profiles, which are named, saved connections."""


@command.command(epilog=EXAMPLES)
@click.argument("name")
@shared_options.for_settings(*Profile.fields())
@shared_options.chat
@click.option("--key-stdin", is_flag=True, help="Read a key from standard input into the OS keyring.")
@click.option("--from-claude-code", is_flag=True, help="Start from the connection in Claude Code's settings.")
@click.option(
    "--set",
    "others",
    multiple=True,
    metavar="FIELD=VALUE",
    help="Set any field. An empty VALUE removes it. Separate list items with commas, and set an entry of a "
    "table with FIELD.KEY=VALUE. Can be repeated.",
)
def add(name: str, key_stdin: bool, from_claude_code: bool, others: tuple[str, ...], **given: Any) -> None:
    """Create a profile, or change the given fields of an existing one."""
    name = ProfileChoice.profile.validate(name, "The profile name") or name
    arguments = shared_options.parse_arguments(given)
    with startup.core_context() as core:
        saved = core.settings.profiles.get(name, EMPTY_LAYER)
        if from_claude_code:
            initial, notices = claude_code_import.prepare_import(core.connections, name)
        else:
            initial, notices = ProfileEdit(name, saved), []
        values = _with_key_source(initial.values, arguments.flags, key_stdin)
        values |= startup.option_change_from(core, arguments).options
        for assignment in others:
            values = _apply_assignment(values, assignment)
        if Profile.platform not in values:
            values |= saved.only(Profile.platform) or Profile.platform.to_layer((detect() or DEFAULT).name)
        if initial.values and values[Profile.platform] != initial.values[Profile.platform]:
            raise UsageError(
                f"This connection is for {initial.values[Profile.platform]}, "
                "and its credential cannot be sent to another platform.",
                "Remove --platform, or create a new profile with a different name.",
            )
        # Validate the profile before asking the user for a key.
        resolved = startup.retry_with_fresh_model_list(
            core, lambda: profiles.check(core.connections, ProfileEdit(name, values))
        )
        core.connections.reject_unused_connection_flags(arguments.flags, resolved.profile)
        key: str | None = None
        if key_stdin:
            key = _read_key()
        elif values[Profile.keyring]:
            key = initial.key
        save = claude_code_import.save if from_claude_code else profiles.save
        save_notices = save(core.connections, ProfileEdit(name, values, key))
        for notice in (*save_notices, *notices):
            print_notice(notice)
        default_note = " as the default profile" if core.settings.default_profile == name else ""
        print_notice(f"Saved {name}{default_note}. Check it with `claude-tui doctor --profile {name}`.")


def _with_key_source(values: Layer, flags: Layer, key_stdin: bool) -> Layer:
    """Return a profile's `values`, updated to say where its API key comes from.

    If `key_stdin` is true, the key comes from the system keyring. Otherwise `--key-env` or `--key-command` in
    `flags` says where it comes from. If none of these options is given, return `values` unchanged.
    """
    new_source = flags.only(*profiles.KEY_SOURCES)
    if key_stdin:
        new_source = new_source | Profile.keyring.to_layer(True)
    if len(new_source.entries) > 1:
        raise click.UsageError("Use only one of --key-stdin, --key-env and --key-command.")
    if not new_source:
        return values
    return values.without(*profiles.KEY_SOURCES) | new_source


def _apply_assignment(values: Layer, assignment: str) -> Layer:
    """Return the profile's values with one `--set FIELD=VALUE` applied. An empty value removes the field."""
    path, _, text = assignment.partition("=")
    name, _, key = path.partition(".")
    by_name = {setting.name: setting for setting in PROFILE_FIELDS}
    setting = by_name.get(name)
    if not setting:
        raise UsageError(f"A profile has no field {name!r}.", f"Valid fields: {', '.join(by_name)}.")
    is_table = isinstance(setting.default, dict)
    if key and not is_table:
        raise UsageError(f"{name} is not a table.", f"Use --set {name}=VALUE.")
    if is_table and text and not key:
        raise UsageError(f"{name} is a table.", f"Use --set {name}.KEY=VALUE for each entry.")
    if not key:
        if not text:
            return values.without(setting)
        return values | setting.parse_to_layer(text, name)
    if setting is Profile.extra_body:
        new_value = _json_or_text(text) if text else None
        table = _with_entry(values[setting], key.split("."), new_value)
    else:
        table = {other: value for other, value in values[setting].items() if other.lower() != key.lower()}
        if text:
            table[key] = text
    if not table:
        return values.without(setting)
    return values | setting.validate_to_layer(table, path)


def _with_entry(table: object, path: list[str], value: object) -> Json:
    """Return a copy of a nested table with the entry at `path` set to `value`, or removed if that is None.

    An inner table that becomes empty is removed too.
    """
    entries = dict(table) if isinstance(table, dict) else {}
    key, inner_path = path[0], path[1:]
    old_value = entries.pop(key, None)
    if inner_path:
        value = _with_entry(old_value, inner_path, value) or None
    if value is not None:
        entries[key] = value
    return entries


def _json_or_text(text: str) -> object:
    """Parse `text` as JSON. If it is not JSON, return it unchanged.

    The exception is invalid JSON that starts with `{` or `[`, which raises `UsageError`.
    """
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        if text.lstrip().startswith(("{", "[")):
            raise UsageError(
                f"{text} is not valid JSON.", "Put the value in quotes, so that the shell does not change it."
            ) from None
        return text


def _read_key() -> str:
    if sys.stdin.isatty():
        return str(click.prompt("Key", hide_input=True, err=True))
    data = sys.stdin.buffer.read(100_000)
    return decode_unicode(data)


@command.command("list", epilog="Example: claude-tui profile list --json")
@shared_options.as_json
def list_(as_json: bool) -> None:
    """List the profiles, and where each one's credential comes from."""
    with startup.core_context() as core:
        entries: list[Json] = []
        for name, values in core.settings.profiles.items():
            try:
                profile = core.connections.resolve(ChatSettings(ProfileChoice.profile.to_layer(name))).profile
                credential = core.connections.credential_source(profile)
            except AppError as error:
                credential = error.message
            is_default = name == core.settings.default_profile
            entries.append(
                {
                    "name": name,
                    "platform": values[Profile.platform],
                    "default": is_default,
                    "credential": credential,
                }
            )
    if as_json:
        print_json(entries)
    elif entries:
        rows = [
            ["*" if entry["default"] else "", entry["name"], entry["platform"], entry["credential"]]
            for entry in entries
        ]
        print_table(["", "Profile", "Platform", "Credential"], rows)
    else:
        print_notice("No profiles. See `claude-tui profile add --help`.")


@command.command(epilog="Example: claude-tui profile use work")
@click.argument("name")
def use(name: str) -> None:
    """Make a profile the default."""
    with startup.core_context() as core:
        core.settings.get_profile(name)
        core.settings_file.apply_edits({("default_profile",): name})


@command.command(epilog="Example: claude-tui profile remove work")
@click.argument("name")
def remove(name: str) -> None:
    """Remove a profile and its key, but keep its chats."""
    with startup.core_context() as core:
        try:
            if notice := profiles.remove(core.connections, name):
                print_notice(notice)
        except KeyringAccessError as error:
            raise AppError(f"The profile {name} was removed. {error.message}") from None
