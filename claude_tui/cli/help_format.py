"""Lay out `--help`: options in sections with the everyday ones first, and command summaries in full."""

import sys

import click

_EVERYDAY = "Options"
# An option that is not listed here belongs to one command alone, and is shown among the everyday ones.
_SECTIONS = {
    _EVERYDAY: ("--model", "--continue", "--session", "--system", "--tool", "--profile", "--demo", "--plain"),
    "Model options": (
        "--effort",
        "--thinking",
        "--max-tokens",
        "--fast",
        "--fallback",
        "--cache",
        "--preset",
        "--no-tools",
    ),
    "Connection options": (
        *("--platform", "--region", "--geo", "--no-guardrail", "--aws-profile", "--workspace", "--project"),
        *("--resource", "--base-url", "--auth"),
    ),
    "Managed Agent options": ("--agent", "--budget", "--environment", "--vault", "--memory"),
    "Other options": ("--debug", "--version", "--help"),
}
_PLACES = {flag: (title, rank) for title, flags in _SECTIONS.items() for rank, flag in enumerate(flags)}
_MIN_OPTIONS_FOR_SECTIONS = 8


class Command(click.Command):
    """A command whose help shows its options in sections."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        _write_options(self, ctx, formatter)


class Group(click.Group):
    """A click command group whose help lists the commands before the options.

    A command's summary is wrapped onto more lines if it is long, instead of being cut off.
    """

    command_class = Command

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        commands = {name: self.get_command(ctx, name) for name in self.list_commands(ctx)}
        rows = [
            (name, command.get_short_help_str(sys.maxsize))
            for name, command in commands.items()
            if command and not command.hidden
        ]
        with formatter.section("Commands"):
            formatter.write_dl(rows)
        _write_options(self, ctx, formatter)


def _write_options(command: click.Command, context: click.Context, formatter: click.HelpFormatter) -> None:
    options = [each for each in command.get_params(context) if isinstance(each, click.Option)]
    sections: dict[str, list[tuple[str, str]]] = {title: [] for title in _SECTIONS}
    for option in sorted(options, key=_sort_key):
        title = _place_of(option)[0] if len(options) >= _MIN_OPTIONS_FOR_SECTIONS else _EVERYDAY
        if row := option.get_help_record(context):
            sections[title].append(row)
    for title, rows in sections.items():
        if rows:
            with formatter.section(title):
                formatter.write_dl(rows, col_max=22)


def _place_of(option: click.Option) -> tuple[str, int]:
    """Return the help section that lists the option, and the option's sort position in that section.

    An option that only one command has is placed before the options that commands share.
    """
    return next((_PLACES[flag] for flag in option.opts if flag in _PLACES), (_EVERYDAY, -1))


def _sort_key(option: click.Option) -> tuple[int, int]:
    title, rank = _place_of(option)
    return list(_SECTIONS).index(title), rank
