"""A Managed Agent from the command line."""

import json
import os
import select
import signal
import subprocess
import threading
from datetime import timedelta

import pytest
from PIL import Image

from claude_tui.agents.event_log import EventLog
from claude_tui.model.message import new_prompt
from tests.support.cli import COMMAND, run_cli
from tests.support.replies import Failure

BROKEN = Failure(500, "api_error", "Oops")


def ask(*flags, prompt="hi"):
    return run_cli("ask", "--no-stdin", *flags, prompt)


def start(*flags, prompt="hi"):
    return ask("--agent", "analyst", *flags, prompt=prompt)


def messages(chat="last"):
    return run_cli("export", chat, "--format", "json").json["sessions"][0]["messages"]


def prompts(session):
    return [event["content"][-1]["text"] for event in session.received if event["type"] == "user.message"]


def body_of(server, ending):
    return next(
        each.body
        for each in reversed(server.requests)
        if each.method == "POST" and each.path.endswith(ending)
    )


def a_job(session, prompt):
    session.say("I will look.")
    session.use("read", {"file_path": "a.csv"}, "1,2", permission="allow")
    if session.use("bash", {"command": "wc a.csv"}, "1 a.csv"):
        session.say("One line.")
    session.say("That is all.")


def test_a_session_is_started_answered_saved_and_goes_on(agents, api):
    first = start("--budget", "2")
    assert (first.status, first.out) == (0, "You said hi.\n")
    assert (
        first.err.index("budget is $2.00")
        < first.err.index("whole internet")
        < first.err.index("$0.03 of $2.00")
    )
    assert body_of(api, "/sessions")["budget"]["max_list_cost"] == {"amount": "200", "currency": "USD"}
    second = ask("--continue", "--json", prompt="more").json
    assert (second["content"][0]["text"], second["cost_usd"], second["agent_session"]) == (
        "You said more.",
        0.03,
        "sesn_1",
    )
    assert prompts(agents.last) == ["hi", "more"] and len(messages()) == 4 and not api.calls
    assert run_cli("usage", "--json").json["by_day"][0]["cost_usd"] == pytest.approx(0.06)
    assert run_cli("sessions", "search", "said", "more", "--json").json[0]["id"] == second["session"]


def test_only_a_named_tool_is_allowed(agents):
    agents.turn = a_job
    denied = start()
    assert denied.out == "I will look.\n\nThat is all.\n" and "pass --tool bash" in denied.err
    assert ask("--continue", "--tool", "bash").out == "I will look.\n\nOne line.\n\nThat is all.\n"
    assert [each["result"] for each in agents.last.received if "result" in each] == ["deny", "allow"]
    exported = run_cli("export", "last", "--tools").out
    assert "Command: wc a.csv · denied" in exported and "Ran: wc a.csv" in exported


@pytest.mark.parametrize("page_size", [2, 1000])
def test_a_stream_that_drops_at_any_event_loses_and_doubles_nothing(agents, api, monkeypatch, page_size):
    def essence(result):
        calls = [
            {key: value for key, value in block.items() if "id" not in key}
            for block in result.json["content"]
        ]
        return (
            calls,
            result.json["usage"],
            result.json["cost_usd"],
            len(messages()),
            len(agents.last.received),
        )

    monkeypatch.setattr(
        "claude_tui.cli.reply_printer.ReplyPrinter.can_rewrite", True
    )  # so that deltas are asked for
    monkeypatch.setattr("claude_tui.wire.error_responses.retry_delay", lambda *_: 0)
    agents.turn, api.page_size = a_job, page_size
    whole = essence(start("--tool", "bash", "--json"))
    assert whole[2:] == (0.09, 2, 2) and agents.last.sent > 25
    for dropped in range(1, agents.last.sent + 1, 1 if page_size > 2 else 5):
        agents.drops = dropped.__eq__
        assert essence(start("--tool", "bash", "--json")) == whole, dropped
    agents.drops = lambda number: number % 3 == 0
    assert essence(start("--tool", "bash", "--json")) == whole


@pytest.mark.parametrize("fault", [BROKEN, "hang up", (200, "<html>"), (200, {"data": []})])
def test_a_message_that_arrived_in_spite_of_a_failure_is_not_sent_again(agents, fault):
    start()
    agents.faults = [(True, fault)]
    assert ask("--continue").out == "You said hi.\n"
    assert prompts(agents.last) == ["hi", "hi"] and len(messages()) == 4


def test_one_that_cannot_be_found_is_not_sent_again_either(agents, api):
    start()
    agents.faults = [(False, BROKEN)]
    result = ask("--continue")
    assert result.status == 1 and "might not have arrived" in result.err and len(messages()) == 2
    assert sum(each.method == "POST" and each.path.endswith("/events") for each in api.requests) == 2


def test_a_session_that_was_made_in_spite_of_a_failure_is_found(agents, api):
    api.route("POST", "/sessions$", lambda request: agents.add_session(**request.body) and BROKEN)
    assert start().status == 0 and len(agents.sessions) == 1


def test_the_geography_is_set_when_it_is_made_and_the_agents_own_settings_stay(agents, api):
    agents.add_agent("deep", {"id": "claude-opus-5-5", "effort": "max", "speed": "fast"})
    assert ask("--agent", "deep", "--geo", "us").status == 0
    model = {"id": "claude-opus-5-5", "effort": {"type": "max"}, "speed": "fast", "inference_geo": "us"}
    assert body_of(api, "/sessions")["agent"] == {
        "type": "agent_with_overrides",
        "id": "agent_2",
        "model": model,
    }
    assert {each["sent_under"][0]["geo"] for each in messages()} == {"us"}
    refused = ask("--agent", "deep", "--geo", "eu")
    assert refused.status == 2 and "cannot be enforced" in refused.err and len(agents.sessions) == 1


def test_an_agents_own_geography_is_never_widened(agents, api):
    agents.add_agent("kept", {"id": "claude-opus-5-5", "inference_geo": "us"})
    ask("--agent", "kept", "--geo", "global", "--model", "sonnet", "--effort", "low")
    assert body_of(api, "/sessions")["agent"]["model"] == {
        "id": "claude-sonnet-5-5",
        "inference_geo": "us",
        "effort": "low",
    }


def test_no_prompt_goes_to_a_session_outside_the_geography(bench, agents, api):
    api.route("POST", "/sessions$", lambda request: (200, agents.add_session().about))  # as a gateway might
    assert "cannot be enforced" in start("--geo", "us").err
    start()
    bench.configure(chat={"geo": "us"})
    assert "cannot be enforced" in ask("--continue").err
    assert [prompts(each) for each in agents.sessions.values()] == [[], ["hi"]]


def test_attachments_go_in_the_message_or_in_the_sandbox(bench, agents, api, home):
    bench.write("notes.txt", "Café")
    Image.new("RGB", (4, 4)).save(home / "a.png")
    (home / "data.bin").write_bytes(b"\0\1\2" * 99)
    assert start("--attach", "notes.txt", "--attach", "a.png", "--attach", "data.bin").status == 0
    notes, _, image, where, _ = agents.last.received[0]["content"]
    assert (notes["title"], notes["source"]["data"], image["source"]["media_type"]) == (
        "notes.txt",
        "Café",
        "image/png",
    )
    assert agents.last.about["resources"][0]["mount_path"] in where["text"] and len(api.uploads) == 1
    ask("--continue")
    assert [block.get("name") for block in messages()[0]["content"]] == [
        "notes.txt",
        "a.png",
        "data.bin",
        None,
    ]


def test_vaults_and_memory_stores_are_attached_by_name(agents, api):
    agents.add_vault("GitHub"), agents.add_memory_store("notes"), agents.add_memory_store("rules")
    agents.add_environment("other")
    assert "Add --environment" in start().err
    start("--environment", "other", "--vault", "github", "--memory", "notes", "--memory", "rules:read-only")
    body = body_of(api, "/sessions")
    assert (body["environment_id"], body["vault_ids"]) == ("environment_2", ["vault_1"])
    assert [each["access"] for each in body["resources"]] == ["read_write", "read_only"]


def test_at_its_budget_it_stops_until_that_is_raised(bench, agents):
    bench.configure(agents={"budget": 0.03})
    agents.turn = lambda session, prompt: session.say("Half done.") or "budget_reached"
    first = start()
    assert first.status == 1 and "reached its budget" in first.err
    assert "--budget USD" in ask("--continue").err
    agents.turn = lambda session, prompt: session.say("Done.")
    assert ask("--continue", "--budget", "none").out == "Done.\n"


def error(status):
    return {"type": "model_overloaded_error", "message": "Too busy", "retry_status": {"type": status}}


def test_errors_are_waited_out_or_reported(agents):
    def turn(session, prompt):
        session.emit("session.error", error=error(prompt))
        if prompt == "retrying":
            return session.say("Through.")
        if prompt == "terminal":
            session._set("terminated")
        return "retries_exhausted"

    agents.turn = turn
    assert start(prompt="retrying").status == 0
    for prompt in ("exhausted", "terminal"):
        result = ask("--continue", prompt=prompt)
        assert result.status == 1 and "Too busy" in result.err
    ended = ask("--continue")
    assert ended.status == 2 and "/fork" in ended.err and len(prompts(agents.last)) == 3


def test_a_custom_tool_gets_an_error_once_an_idle_lists_it(agents):
    def turn(session, prompt):
        session.say(
            session.wait_for_an_answer(session.emit("agent.custom_tool_use", name="pay", input={}))[
                "content"
            ][0]["text"]
        )

    agents.turn = turn
    assert (
        "not available" in start().out
        and agents.last.received[-1]["is_error"]
        and len(agents.last.received) == 2
    )


def test_a_session_from_elsewhere_is_caught_up_on_and_its_tools_left_alone(agents, api):
    def turn(session, prompt):
        for number in range(45):
            session.say(f"Step {number}.")
        call = session.emit("agent.custom_tool_use", name="pay", input={}, evaluated_permission="allow")
        waiting.set()
        session.wait_for_an_answer(call)
        session.say("Paid.")

    agents.turn, waiting, api.page_size = turn, threading.Event(), 50
    agents.add_agent("theirs", {"id": "claude-opus-5-5", "inference_geo": "us"})
    session = agents.add_session("agent_2", title="Invoices")
    document = {
        "type": "document",
        "title": "a.txt",
        "source": {"type": "text", "media_type": "text/plain", "data": "Owed"},
    }
    session.take({"type": "user.message", "content": [document, {"type": "text", "text": "Pay"}]})
    assert waiting.wait(30)
    chat = run_cli("agents", "open", "invoices").out.strip()
    before = messages(chat)
    assert [each["status"] for each in before] == ["complete", "complete", "interrupted"] and len(
        session.received
    ) == 1
    assert before[0]["content"][0]["name"] == "a.txt" and before[2]["sent_under"][0]["geo"] == "us"
    session.take({"type": "user.custom_tool_result", "custom_tool_use_id": before[2]["content"][-1]["id"]})
    agents.turn = lambda session, prompt: session.say("Next.")
    with session.changed:
        assert session.changed.wait_for(
            lambda: (
                session.changed.wait(0.02) or (session.cents == 138 and session.about["status"] == "idle")
            ),
            30,
        )
    assert run_cli("agents", "open", "sesn_1").out.strip() == chat
    after = messages(chat)
    assert after[:2] == before[:2] and (after[2]["content"][-1]["text"], after[2]["cost_usd"]) == (
        "Paid.",
        1.38,
    )
    assert ask("--session", chat).out == "Next.\n"
    assert run_cli("agents", "sessions", "--json").json[0]["chat"] == chat


def test_after_six_hours_on_aws_it_says_how_to_go_on(bench, agents):
    def turn(session, prompt):
        agents.clock_is_behind = timedelta()
        session.say("Still at it.")

    bench.connect("aws")
    agents.turn, agents.clock_is_behind = turn, timedelta(hours=6)
    assert "/continue" in start().err
    assert "six hours" not in ask("--continue").err


@pytest.mark.parametrize(
    "flags", [("--thinking", "off"), ("--schema", "any.json"), ("--budget", "-1"), ("--vault", "none")]
)
def test_what_cannot_apply_is_refused_before_anything_is_made(bench, agents, flags):
    bench.write("any.json", {"type": "object"})
    assert start(*flags).status == 2 and not agents.sessions


def test_a_session_keeps_its_model(agents):
    start()
    assert "/fork" in ask("--continue", "--model", "opus").err


def test_an_export_is_an_ordinary_chat_elsewhere(bench, agents, api, home):
    agents.turn = lambda session, prompt: session.use(
        "web_search", {"query": "q"}, "A page", permission="allow"
    )
    start()
    run_cli("export", "last", "-o", "chat.json")
    bench.env(CLAUDE_TUI_HOME=home / "other")
    assert run_cli("import", "chat.json").status == 0
    sent = bench.sent("--continue", "--tool", "web_search").body["messages"]
    assert "web_search was called" in json.dumps(sent[1]) and "A page" in json.dumps(sent[1])


def test_create_is_careful_and_makes_nothing_twice(agents, api):
    agents.faults = []
    api.route(
        "POST",
        "/agents$",
        lambda request: None if len(agents.lists["agents"]) > 1 else agents.add_agent("x") and BROKEN,
    )
    arguments = (
        "agents",
        "create",
        "coder",
        "--model",
        "opus",
        "--geo",
        "us",
        "--allow-host",
        "API.github.com",
    )
    assert "will not create a duplicate" in run_cli(*arguments).err
    assert run_cli(*arguments).out == "agent_3\n" and len(agents.lists["environments"]) == 2
    assert "already" in run_cli(*arguments).err
    assert run_cli("agents", "list", "--json").json[2]["geo"] == "us"
    told = ask("--agent", "coder").err
    assert "asks before it runs a tool" in told and "can reach only api.github.com" in told


def test_deleting_a_chat_deletes_its_session_only_when_told_to(agents):
    start()
    assert "sesn_1 is still on the platform" in run_cli("sessions", "delete", "last").err and agents.sessions
    run_cli("sessions", "restore", "last")
    started = threading.Event()
    agents.turn = lambda session, prompt: started.set() or session.wait_until()
    agents.last.take({"type": "user.message", "content": [{"type": "text", "text": "long"}]})
    assert started.wait(30) and run_cli("sessions", "delete", "last", "--remote").status == 2
    assert run_cli("sessions", "delete", "last", "--remote", "--yes").status == 0 and not agents.sessions
    run_cli("sessions", "restore", "last")
    assert "/fork" in ask("--continue").err


def test_the_demo_has_an_agent_whose_events_pass_the_sdks_types(monkeypatch):
    from claude_tui.demo.demo_agent import ScriptedSession
    from tests.support.agents import valid

    monkeypatch.setattr("claude_tui.demo.demo_backend.SECONDS_PER_EVENT", 0)
    pass_on, sent = ScriptedSession._pass_on, []
    monkeypatch.setattr(
        ScriptedSession, "_pass_on", lambda self, event: sent.append(event) or pass_on(self, event)
    )
    result = ask("--demo", "--agent", "demo", "--tool", "bash", "--tool", "write")
    assert result.status == 0 and "statuses.csv" in result.out and "not come from Claude" in result.err
    assert len([valid("BetaManagedAgentsStreamSessionEvents", event) for event in sent]) > 20


def test_work_that_comes_before_the_prompt_is_taken_is_no_answer_to_it(agents):
    start()
    agents.before_the_prompt = lambda session: (
        session.say("The old job is done.") or session.rest() or session._set("running")
    )
    assert ask("--continue", prompt="new").out == "You said new.\n"
    run_cli("agents", "open", "sesn_1")
    texts = [each["content"][0]["text"] for each in messages()]
    assert texts == ["hi", "You said hi.", "The old job is done.", "new", "You said new."]
    assert run_cli("usage", "--json").json["by_day"][0]["cost_usd"] == pytest.approx(0.09)


def test_a_turn_that_fails_before_the_prompt_is_taken_is_an_error(agents):
    def fail(session):
        session.emit("session.error", error=error("exhausted"))
        session.rest("retries_exhausted")
        with session.changed:
            session.changed.wait_for(lambda: agents.is_closed)

    agents.before_the_prompt = fail
    result = start()
    assert (result.status, result.out) == (1, "") and "Too busy The agent has not read" in result.err


def test_such_a_failure_may_be_heard_of_before_the_prompt_is_confirmed():
    log = EventLog("sesn_1")
    log.apply({"type": "user.message", "id": "sevt_1", "content": [{"type": "text", "text": "hi"}]})
    log.apply({"type": "session.status_idle", "id": "sevt_2", "stop_reason": {"type": "retries_exhausted"}})
    log.record_sent_prompt("sevt_1", new_prompt("chat", None, "hi"))
    assert log.is_idle and [*log.queued] == ["sevt_1"]


@pytest.mark.parametrize("is_announced", [True, False])
def test_a_terminal_error_ends_it_with_its_message(agents, monkeypatch, is_announced):
    def turn(session, prompt):
        session.say("So far.")
        session.emit("session.error", error=error("terminal"))
        session.emit("session.usage", usage={"list_cost": {"amount": "3", "currency": "USD"}})
        session._set("terminated") if is_announced else session.wait_until()

    monkeypatch.setattr("claude_tui.agents.follower.PATIENCE_SECONDS", 0)
    agents.turn = turn
    result = start()
    assert result.status == 1 and "The session has ended. Too busy" in result.err
    assert [each["status"] for each in messages()] == ["complete", "failed"]


def test_a_message_that_arrives_late_is_not_sent_by_a_second_run(agents):
    start(prompt="pay")
    agents.faults = [(False, BROKEN)]
    assert ask("--continue", prompt="pay").status == 1
    agents.last.take({"type": "user.message", "content": [{"type": "text", "text": "pay"}]})
    again = ask("--continue", prompt="pay")
    assert (
        again.out == "You said pay.\n"
        and "already received that message" in again.err
        and len(prompts(agents.last)) == 2
    )
    assert ask("--continue", prompt="pay").status == 0 and len(prompts(agents.last)) == 3


def test_a_question_that_was_already_waiting_is_not_settled(agents):
    start()
    asked = threading.Event()
    agents.turn = lambda session, prompt: session.wait_for_an_answer(
        (session.emit("agent.tool_use", name="bash", input={}, evaluated_permission="ask"), asked.set())[0]
    )
    agents.last.take({"type": "user.message", "content": [{"type": "text", "text": "clean up"}]})
    assert asked.wait(30)
    result = ask("--continue", "--tool", "bash", prompt="do not run that")
    assert (
        result.status == 2 and "waiting for approval of bash" in result.err and len(agents.last.received) == 2
    )


def test_an_answer_that_is_refused_is_given_again(agents, api):
    refusals = [Failure(400, "invalid_request_error", "Not waiting yet")]
    api.route(
        "POST",
        "/events$",
        lambda request: refusals.pop() if refusals and b"confirmation" in request.raw else None,
    )
    agents.turn = a_job
    assert "One line." in start("--tool", "bash").out and not refusals


def test_a_refused_command_leaves_the_budget(agents):
    start()
    assert (
        ask("--continue", "--budget", "none", "--attach", "absent").status == 2
        and agents.last.about["budget"]
    )


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_ctrl_c_while_the_message_is_on_its_way_interrupts_it(agents, api):
    def interrupt_first(request):
        if b"user.message" in request.raw:
            process.send_signal(signal.SIGINT)

    agents.turn = lambda session, prompt: session.wait_until()
    api.route("POST", "/events$", interrupt_first)
    process = subprocess.Popen(
        [*COMMAND, "ask", "--no-stdin", "--agent", "analyst", "hi"], stderr=subprocess.PIPE
    )
    assert b"agents open sesn_1" in process.communicate(timeout=30)[1] and process.returncode == 130
    assert [each["type"] for each in agents.last.received] == ["user.message", "user.interrupt"]


def test_a_second_ctrl_c_leaves_an_agent_that_is_slow_to_stop(agents):
    def deaf(session, prompt):
        session.say("Busy.")
        with session.changed:
            session.changed.wait_for(lambda: agents.is_closed)

    agents.turn = deaf
    command = [*COMMAND, "ask", "--no-stdin", "--agent", "analyst", "hi"]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    assert select.select([process.stdout], [], [], 30)[0] and process.stdout.read(5) == b"Busy."
    process.send_signal(signal.SIGINT)
    assert any(b"Ctrl+C again" in line for line in process.stderr)
    process.send_signal(signal.SIGINT)
    said = process.communicate(timeout=30)[1]
    assert b"agents open sesn_1" in said and b"Traceback" not in said and process.returncode == 130
    assert messages()[-1]["content"][0]["text"] == "Busy."


def arrives_late(agents, api):
    agents.last.take(next(each.body for each in api.requests if b"first try" in each.raw)["events"][0])


def test_an_unclear_prompt_is_not_taken_for_the_same_words_with_another_file(agents, home):
    (home / "a.txt").write_text("first try")
    (home / "b.txt").write_text("other file")
    start()
    agents.faults = [(False, BROKEN)]
    assert ask("--continue", "--attach", "a.txt", prompt="review").status == 1
    assert ask("--continue", "--attach", "b.txt", prompt="review").status == 0
    assert ask("--continue", "--attach", "a.txt", prompt="review").status == 0
    assert [each["content"][0]["title"] for each in agents.last.received[1:]] == ["b.txt", "a.txt"]


def test_an_unclear_prompt_is_still_looked_for_after_another(agents, api):
    start()
    agents.faults = [(False, BROKEN)]
    assert ask("--continue", prompt="first try").status == 1
    ask("--continue", prompt="hello?")
    arrives_late(agents, api)
    assert "already received that message" in ask("--continue", prompt="first try").err
    ask("--continue", prompt="first try")
    assert prompts(agents.last) == ["hi", "hello?", "first try", "first try"]


def start_a_workflow(session, prompt):
    session.emit("workflow_run.created", workflow_run_id="run_1", name="Sweep", phases=[])
    session.say("Started.")


def test_ask_waits_for_a_workflow_run_and_the_agents_report(agents):
    agents.turn = start_a_workflow
    command = [*COMMAND, "ask", "--no-stdin", "--agent", "analyst", "hi"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        assert process.stdout.readline() == "Started.\n"
        session = agents.last
        session.wait_until(lambda: session.about["status"] == "idle")
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(1)
        session.emit("workflow_run.status_ended", workflow_run_id="run_1", result={"type": "completed"})
        session.emit("session.status_running")
        session.say("The sweep is done.")
        session.rest()
        out, err = process.communicate(timeout=30)
    assert "The sweep is done." in out and "“Sweep” runs in the background" in err and "Idle" in err


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_ctrl_c_says_that_a_workflow_run_goes_on(agents):
    agents.turn = start_a_workflow
    command = [*COMMAND, "ask", "--no-stdin", "--agent", "analyst", "hi"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        assert process.stdout.readline() == "Started.\n"
        process.send_signal(signal.SIGINT)
        err = process.communicate(timeout=30)[1]
    assert (
        "might keep costing money. Ask the agent to stop it" in err
        and "Running ·" in err
        and "Idle" not in err
    )


def test_an_agent_with_helpers_is_not_said_to_ask_first(agents):
    off = {"type": "disabled"}
    helpers = {"type": "enabled", "inline_agents": {"type": "enabled"}, "predefined_agents": []}
    roster = {"type": "multiagent_20261001", "advisor": off, "workflows": off, "subagents": helpers}
    agents.add_agent("lead", multiagent=roster)
    assert "The agent asks before it runs a tool." in start().err
    assert "can run some tools without asking" in ask("--agent", "lead").err
