"""An eval on screen."""

import asyncio

import pytest

from tests.support.app import running
from tests.support.cli import run_cli
from tests.support.replies import Reply
from tests.support.sums import SUMS, answer, run_eval

pytestmark = pytest.mark.anyio


@pytest.fixture
def evaluated(bench, api):
    async def evaluate(*arguments):
        bench.write("sums.csv", SUMS)
        api.unscripted = answer
        return await asyncio.to_thread(run_eval, *arguments)

    return evaluate


async def opened(ui):
    await ui.enter("/evals")
    return await ui.on_screen("EvalScreen")


async def test_rows_are_filtered_and_a_reply_goes_on_as_a_chat(api, evaluated):
    await evaluated("haiku", "sonnet", "--geo", "us", "--system", "Be brief.")
    async with running(size=(80, 24)) as ui:
        screen = await opened(ui)
        await ui.sees("4/6", "67%", "What is 1 + 10? ✓ It is 11.", "Could be chance")
        await ui.press("f")
        await ui.sees("Failures: 2")
        await ui.press("f")
        await ui.sees("Disagreements: 2")
        assert screen.grid.row_numbers == [3, 6]
        await ui.press("enter", "n")
        await ui.sees("Row 6 of 6", "Expected: 16", "✗ failed", "It is 17.", "It is 16, gladly.")
        await ui.press("c")
        await ui.on_screen("ChatScreen")
        await ui.until(lambda: len(ui.branch) == 2)
        await ui.say("Sure?")
    body = api.calls[-1].body
    assert (body["model"], body["inference_geo"], body["system"][0]["text"]) == (
        "claude-haiku-5-5",
        "us",
        "Be brief.",
    )
    assert body["messages"][1]["content"][0]["text"] == "It is 17."
    assert run_cli("usage", "--json").json["by_day"][0]["replies"] == 13


async def test_it_fills_as_replies_come_and_can_be_exported(api, evaluated, home):
    await evaluated("sonnet", "--max-cost", "0", "--jobs", "1")
    api.script("It is 11.", held := Reply("It is 12.", hold_after=1))
    resuming = asyncio.create_task(asyncio.to_thread(run_cli, "eval", "resume", "last", "--max-cost", "1"))
    await asyncio.to_thread(held.holding.wait, 30)
    async with running() as ui:
        await opened(ui)
        await ui.sees("1/6", "It is 11.")
        held.release()
        await resuming
        await ui.sees("complete", "6/6", "It is 12.")
        await ui.press("e", "enter")
        await ui.on_screen("TextQuestion")
        await ui.press("enter")
        await ui.sees("Exported to")
    assert "<svg" in next(home.glob("eval-*.html")).read_text("utf-8")


async def test_it_is_resumed_and_stopped_from_the_screen(api, evaluated):
    api.script(*[Reply("It", cut_after=2)] * 2)
    await evaluated("sonnet", "--jobs", "1")
    api.script("It is 11.", held := Reply("It is 12.", hold_after=1))
    async with running() as ui:
        await opened(ui)
        await ui.press("r")
        await ui.sees("sends the missing or failed requests (2 in total)")
        await ui.click("Send them")
        await ui.until(held.holding.is_set)
        await ui.sees("r stop")
        await ui.press("r")
        await ui.sees("incomplete 5/6")


async def test_votes_are_blind_and_shuffled(evaluated):
    await evaluated("haiku", "sonnet", "--repeat", "5")
    places = []
    async with running() as ui:
        await opened(ui)
        await ui.press("v")
        await ui.on_screen("VoteScreen")
        for number in range(1, 31):
            await ui.sees(f"{number} of 30", "gladly")
            await ui.until(lambda: ui.app.screen.order)
            assert not [word for word in ("aiku", "onnet", "$", "✓", "✗") if word in "".join(ui.rows)]
            places.append("2" if ui.locate("gladly")[0] > 50 else "1")
            await ui.press("t" if number == 1 else places[-1])
        await ui.sees("Blind votes: haiku 0, sonnet 29, ties 1.")
    assert set(places) == {"1", "2"}


async def test_the_compare_dialog_lists_models(bench, api):
    bench.connect("anthropic", "work")
    async with running() as ui:
        await ui.press("ctrl+t")
        dialog = await ui.on_screen("TargetsDialog")
        dialog.fields[0].value = "work/sonnet,effort=low"
        await ui.press("ctrl+l")
        await ui.on_screen("Picker")
        await ui.enter("opus 4.8")
        await ui.until(lambda: dialog.fields[0].value == "work/claude-opus-4-8,effort=low")
        await ui.on_screen("TargetsDialog")
        await ui.press("enter")
        await ui.on_screen("CompareScreen")
