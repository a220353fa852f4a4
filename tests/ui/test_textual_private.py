"""Each private name of Textual's still does what we use it for, and no other module uses one.

The crash report is tested with the real program, in tests/cli/test_process.py.
"""

import ast
import inspect
import os
import pkgutil
import re
import tomllib
from functools import cache
from importlib import import_module
from pathlib import Path

import pytest
import textual
from textual.binding import Binding
from textual.widgets import Static, TextArea

import claude_tui.ui
from claude_tui.ui import textual_private
from tests.support.cli import COMMAND
from tests.support.pseudo_terminal import PseudoTerminal


def test_textual_is_pinned_to_the_version_that_these_tests_ran_on():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))["project"]
    assert f"textual=={textual.__version__}" in project["dependencies"]


def private_names_on_self(source):
    return set(re.findall(r"(?:self\.|def )(_[a-z]\w*)", source))


def test_no_other_module_uses_or_shadows_one():
    found = []
    for module in (
        import_module(each.name) for each in pkgutil.walk_packages(claude_tui.ui.__path__, "claude_tui.ui.")
    ):
        if module is textual_private:
            continue
        source = inspect.getsource(module)
        found += re.findall(r"(?:from|import) textual[\w.]*\._\w+", source)
        for node in (node for node in ast.parse(source).body if isinstance(node, ast.ClassDef)):
            bases = [
                base for base in getattr(module, node.name).__mro__ if base.__module__.startswith("textual.")
            ]
            theirs = {name for base in bases for name in _names_of(base)}
            found += [f"{node.name}.{name}" for name in private_names_on_self(ast.unparse(node)) & theirs]
    assert found == []


@cache
def _names_of(textual_class):
    return private_names_on_self(inspect.getsource(textual_class))


def test_bindings_are_added_to_one_widget_and_can_be_looked_up():
    one, other = Static(), Static()
    textual_private.add_bindings(one, [Binding("f9,?", "wave")])
    actions = [
        textual_private.bound_action(*pair) for pair in ((one, "f9"), (one, "question_mark"), (other, "f9"))
    ]
    assert actions == ["wave", "wave", None]
    assert textual_private.bound_action(TextArea(), "backspace") == "delete_left"


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_the_mouse_is_handed_over_and_taken_back(api):
    with PseudoTerminal(COMMAND) as terminal:
        terminal.expect("Ask anything")
        for sequence in ("\x1b[?1003l", "\x1b[?1003h"):
            mark = len(terminal.raw)
            terminal.enter("/mouse")
            terminal.expect("Mouse support is off" if sequence.endswith("l") else "Mouse support is on")
            assert sequence.encode() in terminal.raw[mark:]
