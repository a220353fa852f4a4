"""The gauge and the costs."""

import pytest

from claude_tui.chat import branches
from claude_tui.model import context_usage
from tests.support import replies
from tests.support.cli import run_cli
from tests.support.replies import Reply


def ten_searches(first=3_000, each=7_500):
    """Eleven passes, of which each reads all that came before it."""
    total = sum(first + each * done for done in range(11))
    searches = [replies.web_search(f"q{number}") for number in range(10)]
    return Reply(
        *searches, "Found.", usage={"input_tokens": total, "output_tokens": 500}, first_pass=first
    ), total


@pytest.mark.parametrize(
    ("model", "prices"), [("claude-sonnet-4-5", (3, 15)), ("claude-haiku-5-5", (0.1, 0.5))]
)
def test_ten_searches_in_one_reply(bench, model, prices):
    bench.connect("anthropic", model=model, tools=["web_search"])
    reply, total = ten_searches()
    bench.server.script(reply)
    with bench.app() as app:
        message = app.say().reply
        assert context_usage.used_tokens(app.conversation.branch()) == pytest.approx(78_500, rel=0.01)
        assert message.cost_usd == pytest.approx((total * prices[0] + 500 * prices[1]) / 1e6 + 0.1)
        del message.details["first_pass_tokens"]  # as in a chat from an earlier release
        assert context_usage.used_tokens(app.conversation.branch()) == pytest.approx(78_500, rel=0.05)


def test_the_gauge_follows_what_is_left_out_and_put_back(bench):
    bench.connect("anthropic")
    bench.server.window = 1_000_000
    with bench.app() as app:
        app.say(text="word " * 80_000)
        chat, prompt = app.conversation, app.conversation.branch()[0]
        readings = []
        for _ in range(2):
            app.run(branches.toggle_excluded(chat, prompt))
            readings.append(round(context_usage.used_tokens(chat.branch()), -3))
            app.say()
            readings.append(round(context_usage.used_tokens(chat.branch()), -3))
    assert readings == [0, 0, 100_000, 100_000]


def test_a_pass_that_is_really_long_is_priced_as_long(bench):
    bench.connect("anthropic", model="haiku", tools=["web_search"])
    reply, total = ten_searches(first=90_000)
    bench.server.script(reply)
    assert bench.ask("--json").json["cost_usd"] == pytest.approx(5 * (total * 0.1 + 500 * 0.5) / 1e6 + 0.1)


def test_a_gateway_that_gives_only_the_final_count(bench):
    bench.connect("anthropic", tools=["web_search"])
    bench.server.script(
        Reply(replies.web_search("q"), "Found.", usage={"input_tokens": 9_000, "output_tokens": 50})
    )
    with bench.app() as app:
        app.say()
        assert context_usage.used_tokens(app.conversation.branch()) == pytest.approx(9_050, abs=10)


@pytest.mark.parametrize(
    ("blocks", "category", "is_billed"),
    [((), "cyber", False), ((), None, False), ((), "bio", True), (("So",), "cyber", True)],
)
def test_a_refusal_before_any_output_is_free_in_most_categories(bench, blocks, category, is_billed):
    bench.connect("anthropic")
    bench.server.script(Reply(*blocks, stop_reason="refusal", stop_details={"category": category}))
    assert (bench.ask("--json").json["cost_usd"] > 0) == is_billed


def test_usage_says_at_least_for_a_reply_that_ended_early_even_after_a_purge(bench):
    bench.connect("anthropic")
    bench.sent()
    assert "at least" not in run_cli("usage").out
    bench.server.script(Reply("Half of a long reply, and more", cut_after=3))
    session = bench.ask("--json").json["session"]
    run_cli("sessions", "delete", session)
    assert run_cli("sessions", "purge", session, "--yes").status == 0
    assert "at least" in run_cli("usage").out
    assert run_cli("usage", "--json").json["by_day"][0]["incomplete_replies"] == 1
