"""What a session keeps when it is resumed, moved, shared with another process or refused."""

import os
import subprocess
import threading

import pytest

from claude_tui.config import settings
from claude_tui.config.paths import Paths
from claude_tui.store import database
from tests.support.cli import COMMAND, run_cli
from tests.support.replies import Failure, Reply, tool_use
from tests.support.server import AWS_KEY_ID, AWS_SECRET


@pytest.fixture(autouse=True)
def profiles(api, write_settings, monkeypatch):
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", AWS_KEY_ID)
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", AWS_SECRET)
    for name in ("BEDROCK", "BEDROCK_MANTLE"):
        monkeypatch.setenv(f"ANTHROPIC_{name}_BASE_URL", api.url)
    write_settings("""
        [profiles.api]
        platform = "anthropic"
        [profiles.rock]
        platform = "bedrock"
        region = "eu-west-1"
        guardrail = "g1"
        guardrail_version = "1"
        [profiles.declared]
        platform = "bedrock-mantle"
        region = "eu-west-1"
        deployment_geo = "eu"
        retries = 0
        failover = ["api"]
    """)


def said(call):
    return [
        block["text"] for message in call.body["messages"] for block in message["content"] if "text" in block
    ]


def test_a_comparison_goes_on_with_its_first_panes_connection(api):
    run_cli("compare", "rock/opus", "haiku", "--prompt", "first", stdin=b"piped")
    assert run_cli("ask", "-c", "next").status == 0
    call = api.calls[-1]
    assert (call.model, call.headers["x-amzn-bedrock-guardrailidentifier"]) == (
        "eu.anthropic.claude-opus-5-5",
        "g1",
    )
    assert said(call) == ["first\n\npiped", "pong", "next"]


@pytest.mark.parametrize("flags", [["--tool", "nosuch"], ["--region", "x"], ["--geo", "eu"]])
def test_compare_refuses_what_no_pane_can_use(api, flags):
    assert run_cli("compare", "opus", "haiku", "--prompt", "hi", *flags).status == 2 and not api.calls


def test_a_variable_does_not_widen_the_default_geography(api, monkeypatch):
    settings.edit_file(Paths.find().settings, {("chat", "geo"): "eu"})
    monkeypatch.setenv("ANTHROPIC_BEDROCK_REGION_PREFIX", "global")
    run_cli("ask", "--profile", "rock", "hi")
    assert api.calls[0].model.startswith("eu.")


def test_a_geography_that_the_profile_gained_later_survives_a_switch(api):
    run_cli("ask", "--profile", "rock", "hi")
    run_cli("profile", "add", "rock", "--geo", "eu")
    assert "geography eu cannot be enforced" in run_cli("ask", "-c", "--profile", "api", "more").err
    assert len(api.calls) == 1


def test_a_move_to_mantle_does_not_shed_the_guardrail(api):
    run_cli("ask", "--profile", "rock", "hi")
    assert (
        "guardrail" in run_cli("ask", "-c", "--platform", "bedrock-mantle", "more").err
        and len(api.calls) == 1
    )


def test_failover_keeps_a_declared_geography(api):
    api.script(Failure(529, "overloaded_error"))
    assert "Failover skipped api" in run_cli("ask", "--profile", "declared", "hi").err and len(api.calls) == 1


def test_a_session_keeps_its_region_when_the_variable_changes(api, monkeypatch):
    for region, flags in (("eu-west-1", ["--platform", "bedrock"]), ("us-east-1", ["-c"])):
        monkeypatch.setenv("AWS_REGION", region)
        run_cli("ask", "hi", *flags)
    assert [call.signed[1] for call in api.calls] == ["eu-west-1", "eu-west-1"]


def test_a_gateways_key_does_not_follow_a_profile_to_another_platform(api, monkeypatch):
    monkeypatch.setenv("ANTHROPIC_CUSTOM_HEADERS", "x-gateway-key: canary-value\nx-team: search")
    for name in ("api", "rock"):
        run_cli("ask", "--profile", name, "hi")
    assert [("x-gateway-key" in c.headers, "x-team" in c.headers) for c in api.calls] == [
        (True, True),
        (False, True),
    ]


def test_a_prompt_that_is_too_long_or_a_mistyped_model_does_not_stick(api):
    api.script(
        "Fine.", Failure(400, "invalid_request_error", "prompt is too long"), Failure(404, "not_found_error")
    )
    run_cli("ask", "first")
    assert "left out of later requests" in run_cli("ask", "-c", "huge").err
    run_cli("ask", "-c", "-m", "sonet", "typo")
    assert run_cli("ask", "-c", "small").status == 0
    assert (api.calls[-1].model, said(api.calls[-1])) == (
        "claude-sonnet-5-5",
        ["first", "Fine.", "typo", "small"],
    )


def test_attachments_that_would_overflow_the_request_are_refused_before_they_join(api, home):
    for name in "abc":
        (home / name).write_text("word " * 700_000)
    api.window = 10**7
    attach = ["--attach", "a", "--attach", "b", "--attach", "c"]
    statuses = [
        run_cli("ask", "--profile", "rock", *flags).status
        for flags in (attach, ["-c", *attach], ["-c", "hi"])
    ]
    assert statuses == [0, 2, 0]


def test_a_refusal_after_a_tool_call_takes_the_whole_turn_out(api):
    api.script(Reply(tool_use("list_files", {}), stop_reason="tool_use"), Reply(stop_reason="refusal"))
    assert run_cli("ask", "--tool", "files", "refused").status == 1
    run_cli("ask", "-c", "next")
    assert len(api.calls[-1].body["messages"]) == 1 and said(api.calls[-1]) == ["next"]


@pytest.mark.parametrize(
    "meanwhile", [["ask", "-c", "--geo", "us", "other"], ["sessions", "purge", "last", "--yes"]]
)
def test_a_slow_reply_does_not_undo_what_another_process_did(api, store, meanwhile):
    api.script(slow := Reply("A slow reply that takes a while.", hold_after=3))
    with subprocess.Popen([*COMMAND, "ask", "--no-stdin", "slow"], stdout=subprocess.PIPE) as process:
        assert slow.holding.wait(30)
        while len(store.messages(store.session("last").id)) < 2:
            threading.Event().wait(0.01)
        run_cli(*meanwhile)
        before = store.sessions()
        slow.release()
        assert b"takes a while" in process.communicate()[0]
    assert store.sessions() == before


@pytest.mark.skipif(os.name != "posix", reason="needs a pipe that breaks")
def test_a_reader_that_goes_away_leaves_the_reply_saved(api, store):
    api.script(reply := Reply("The first words came. And then some more.", hold_after=3))
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*COMMAND, "ask", "--no-stdin", "hi"], **pipes) as process:
        process.stdout.read(5)
        process.stdout.close()
        reply.release()
        assert (process.stderr.read(), process.wait()) == (b"", 1)
    saved = store.messages(store.session("last").id)[-1]
    assert saved.text.startswith("The first words came.") and saved.status in ("stopped", "complete")


def test_a_read_only_history_can_be_read(monkeypatch, home):
    run_cli("ask", "hi")
    access = os.access
    monkeypatch.setattr(database.os, "access", lambda path, mode: mode != os.W_OK and access(path, mode))
    assert "pong" in run_cli("export", "last").out
    assert "read-only" in run_cli("ask", "hi").err and not list(home.rglob("*-shm"))


def test_spend_outlives_a_purge_and_restore_takes_the_last_deleted():
    run_cli("ask", "hi")
    run_cli("sessions", "delete", "last")
    run_cli("sessions", "restore", "last")
    assert run_cli("sessions", "purge", "last", "--yes").status == 0
    assert run_cli("usage", "--json").json["by_day"][0]["replies"] == 1


def test_simultaneous_changes_of_the_settings_all_land():
    path = Paths.find().settings
    changes = [{("profiles", f"p{number}", "platform"): "anthropic"} for number in range(8)]
    threads = [threading.Thread(target=settings.edit_file, args=(path, change)) for change in changes]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert len(settings.load(path).profiles) == 3 + 8
