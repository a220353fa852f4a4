"""The questions that a real MCP server asks during a call."""

import asyncio
import json
import os

import pytest

from claude_tui.tools.mcp.questions import Question, QuestionQueue, ServerQuestions
from tests.support.app import running
from tests.support.asking_mcp_server import ENTRY, LINK
from tests.support.cli import COMMAND
from tests.support.pseudo_terminal import PseudoTerminal
from tests.support.replies import Reply, tool_use


@pytest.fixture
def call(bench, api):
    """Return a function that makes the model call one of the server's tools."""
    bench.configure(mcpServers={"shop": ENTRY})
    return lambda name: api.script(Reply(tool_use(f"shop__{name}", {}), stop_reason="tool_use"))


def result(api):
    return api.calls[-1].body["messages"][-1]["content"][0]["content"][0]["text"]


@pytest.mark.parametrize("tool", ["book", "connect", "pay"])
def test_without_a_terminal_a_question_is_declined(bench, api, call, tool):
    call(tool)
    printed = bench.ask("--tool", "shop").err
    assert "declined because nobody can be asked" in printed and (LINK in printed) == (tool != "book")
    assert result(api) == "decline" or tool == "pay"


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_ask_at_a_terminal_asks_line_by_line(api, call):
    call("book")
    with PseudoTerminal([*COMMAND, "ask", "--tool", "shop", "hi"], (120, 30), dict(os.environ)) as terminal:
        steps = {
            "n to decline": "y",
            "Guests:": "9",
            "at most 8": "2",
            "Table:": "",
            "Extras:": "Cake, flowers",
        }
        for question, answer in (steps | {"quiet corner": "yes", "send these": "y"}).items():
            terminal.expect(question)
            terminal.send(f"{answer}\r")
        terminal.expect("pong")
    assert json.loads(result(api)) == {
        "guests": 2,
        "table": "inside",
        "extras": ["cake", "flowers"],
        "is_quiet": True,
    }


@pytest.mark.anyio
async def test_a_form_and_a_link_in_the_app(api, call, monkeypatch):
    opened = []
    monkeypatch.setenv("BROWSER", "unused")
    monkeypatch.setattr("claude_tui.ui.links.open_browser", opened.append)
    async with running() as ui:
        await ui.enter("/tools shop")
        await ui.sees("shop is on")
        ui.main.conversation.approved_tools.update({"shop__book", "shop__pay", "shop__connect"})
        call("book")
        await ui.enter("book")
        await ui.sees("The MCP server shop asks", "Tell us about your booking.", "quiet corner?")
        await ui.press("ctrl+s")
        await ui.sees("This is required")
        await ui.press("3", "enter", "right", "down", "space", "ctrl+s")
        await ui.idle(4)
        assert json.loads(result(api)) == {
            "guests": 3,
            "table": "terrace",
            "extras": ["cake"],
            "is_quiet": False,
        }

        call("connect")
        await ui.enter("connect")
        await ui.sees(LINK)
        await ui.press("enter")
        await ui.idle(8)
        assert (result(api), opened) == ("decline", [])

        call("pay")
        await ui.enter("pay")
        await ui.sees("Pay first.")
        await ui.click("Open the link")
        await ui.sees("Finish in the browser")
        await ui.click("Continue")
        await ui.idle(12)
        assert (result(api), opened) == ("paid", [LINK])


@pytest.mark.anyio
async def test_the_deadline_pauses_while_the_user_thinks_and_a_stopped_call_closes_its_question():
    async def think(question):
        await asyncio.sleep(0.6 if question.message else 60)
        return {}

    questions, answers = ServerQuestions("shop", QuestionQueue(lambda: think)), []
    with pytest.raises(TimeoutError):
        async with questions.deadline(0.3):
            answers.append(await questions.ask({"message": "Ready?"}))
            await asyncio.sleep(60)
    async with questions.deadline(60):
        left_open = asyncio.create_task(questions.ask({}))
        await asyncio.sleep(0)
    assert [*answers, await left_open] == [{}, "cancel"]


@pytest.mark.parametrize(
    ("schema", "wrong", "right", "value"),
    [
        ({"type": "string", "format": "email"}, "me", "me@example.com", "me@example.com"),
        ({"type": "string", "format": "date"}, "20261231", "2026-12-31", "2026-12-31"),
        ({"type": "string", "minLength": 2}, "a", "ab", "ab"),
        ({"type": "number"}, "nan", "2.5", 2.5),
        ({"type": "integer"}, "2.5", "0", 0),
        ({"type": "string", "oneOf": [{"const": "r", "title": "Red"}]}, "b", "r", "r"),
    ],
)
def test_values_are_checked(schema, wrong, right, value):
    [field] = Question.from_json("shop", {"requestedSchema": {"properties": {"it": schema}}}).fields
    assert field.parse([right]) == value and field.parse([""]) is None
    with pytest.raises(ValueError, match=r"\.$"):
        field.parse([wrong])


def test_only_a_web_link_is_shown():
    assert Question.from_json("shop", {"url": "file:///etc/passwd"}).problem
