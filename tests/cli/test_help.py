"""Every command's help has an example, and every example, there and in the manual, can be parsed."""

import re
import shlex
from pathlib import Path

import click
import pytest

from claude_tui.cli.root_command import command
from tests.support.cli import run_cli

ROOT = Path(__file__).parents[2]


def every_command(group=command, words=()):
    yield words, group
    if isinstance(group, click.Group):
        context = click.Context(group)
        for name in group.list_commands(context):
            yield from every_command(group.get_command(context, name), (*words, name))


def parse(line):
    """Its flags must exist, and have values of the right kind."""
    words, at = shlex.split(line, comments=True), command
    while isinstance(at, click.Group) and words and not words[0].startswith("-"):
        at = at.get_command(click.Context(at), words.pop(0))
    context = click.Context(at)
    at.make_parser(context).parse_args(words)


def examples_in(text):
    return [
        found.strip()
        for found in re.findall(
            r"(?:^|[ (])claude-tui((?: (?:\"[^\"]*\"|[^ \n)<>|&]+))*)", text, re.MULTILINE
        )
    ]


@pytest.mark.parametrize(
    ("words", "each"),
    list(every_command()),
    ids=lambda value: " ".join(value) if isinstance(value, tuple) else "",
)
def test_help_has_an_example(words, each):
    examples = examples_in((each.epilog or "").replace("\\\n", ""))
    assert any(example.startswith(" ".join(words)) for example in examples)
    for example in examples:
        parse(example)


@pytest.mark.parametrize("words", [words for words, _ in every_command()], ids=" ".join)
def test_help_cuts_off_no_summary(words):
    assert not re.search(r"[a-z,]\.\.\.$", run_cli(*words, "--help").out, re.MULTILINE)


@pytest.mark.parametrize("words", [(), ("ask",), ("eval", "run")], ids=" ".join)
def test_help_shows_the_everyday_flags_first_with_their_defaults(words):
    text = " ".join(run_cli(*words, "--help").out.split())
    assert text.index("--model") < text.index("Connection options:") < text.index("--base-url")
    assert "Default: the newest Sonnet" in text


def test_the_manuals_commands_exist():
    pages = [page.read_text("utf-8") for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md"))]
    blocks = [
        block.replace("\\\n", "")
        for page in pages
        for block in re.findall(r"```sh\n(.*?)```", page, re.DOTALL)
    ]
    examples = [example for block in blocks for example in examples_in(block)]
    assert len(examples) > 30
    for example in examples:
        parse(example)
