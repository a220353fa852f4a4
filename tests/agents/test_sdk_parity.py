"""The official SDK drives the stand-in, and makes the same requests as we do."""

import json
import re

import pytest

from tests.platforms.test_sdk_parity import essentials
from tests.support.account import parts_of
from tests.support.agents import BETA, Agents
from tests.support.cli import run_cli
from tests.support.sign_ins import SIGN_INS

METHODS = [name for name in SIGN_INS if name.split()[0] in ("aws", "google-cloud") or name == "anthropic key"]
SKILL = "---\nname: voice\ndescription: How we write.\n---\n"
HELLO = {"type": "user.message", "content": [{"type": "text", "text": "hi"}]}


@pytest.fixture(params=METHODS)
def both(bench, request):
    make_client, agents = SIGN_INS[request.param](bench), Agents(bench.server)
    with make_client() as client:
        yield agents, client
    agents.close()


def sent(server):
    """Each kind once, without the IDs that the server gave out, or the order of a query."""
    found = set()
    for request in (each for each in server.requests if "/v1/" in each.path and "oauth" not in each.path):
        seen = essentials(request) | {
            "target": [request.path, *sorted(request.target.partition("?")[2].split("&"))]
        }
        if "multipart" in request.headers.get("content-type", ""):
            seen["body"] = repr(parts_of(request))
        found.add(
            re.sub(r"(sesn|sevt|agent|environment|skill|wrkspc)_\d+", r"\1", json.dumps(seen, sort_keys=True))
        )
    server.requests.clear()
    return sorted(found)


def test_a_whole_turn(both, monkeypatch):
    agents, client = both
    agents.turn = lambda session, prompt: session.use("bash", {"command": "ls"}) and session.say("Done.")
    agents.add_vault("v"), agents.add_memory_store("m")
    monkeypatch.setattr("claude_tui.cli.reply_printer.PlainPrinter.can_rewrite", True)
    run_cli("agents", "create", "ours", "--model", "claude-opus-5-5")
    flags = ("--agent", "ours", "--tool", "bash", "--vault", "v", "--memory", "m", "--no-stdin")
    assert run_cli("ask", *flags, "hi").out == "Done.\n"
    run_cli("agents", "sessions")
    run_cli("files", "list", "--of", "sesn_1")
    run_cli("ask", "--continue", "--no-stdin", "--budget", "9", "--tool", "bash", "hi")
    chat_id = run_cli("sessions", "list", "--json").json[0]["id"]
    run_cli("sessions", "delete", "last", "--remote", "--yes")
    ours, beta = sent(agents.server), client.beta

    for resource in (beta.agents, beta.environments, beta.vaults, beta.memory_stores):
        resource.list(limit=100)
    beta.sessions.list(limit=100, include_archived=True)
    closed = {
        "type": "limited",
        "allowed_hosts": [],
        "allow_package_managers": False,
        "allow_mcp_servers": False,
    }
    environment = beta.environments.create(name="ours", config={"type": "cloud", "networking": closed})
    agent = beta.agents.create(
        name="ours",
        model={"id": "claude-opus-5-5"},
        system="Write every file that the user should get to /mnt/session/outputs/.",
        tools=[
            {
                "type": "agent_toolset_20260401",
                "default_config": {"permission_policy": {"type": "always_ask"}},
            }
        ],
        metadata={"claude_tui_environment": environment.id},
    )
    session = beta.sessions.create(
        agent=agent.id,
        environment_id=environment.id,
        title="hi",
        metadata={"claude_tui_chat": chat_id},
        budget={"type": "limit", "max_list_cost": {"amount": "500", "currency": "USD"}},
        vault_ids=["vault_1"],
        resources=[{"type": "memory_store", "memory_store_id": "memorystore_1", "access": "read_write"}],
    )
    beta.sessions.retrieve(session.id)
    events, heard = beta.sessions.events, []
    with events.stream(session.id, event_deltas=["agent.message", "agent.thinking"]) as stream:
        events.send(session.id, events=[HELLO])
        for event in stream:
            heard.append(event)
            if event.type == "agent.tool_use":
                events.send(
                    session.id,
                    events=[{"type": "user.tool_confirmation", "tool_use_id": event.id, "result": "allow"}],
                )
            if event.type == "session.status_idle" and event.stop_reason.type == "end_turn":
                break
    assert "".join(each.delta.content.text for each in heard if each.type == "event_delta") == "Done."
    assert [each.id for each in events.list(session.id)] == [
        each.id for each in heard if getattr(each, "processed_at", None)
    ]
    beta.files.list(scope_id=session.id, limit=1000, betas=[BETA])
    beta.sessions.update(
        session.id, budget={"type": "limit", "max_list_cost": {"amount": "900", "currency": "USD"}}
    )
    beta.sessions.delete(session.id)
    assert ours == sent(agents.server)


def test_workspaces_files_and_skills(bench, both):
    account, client = both
    bench.write("voice/SKILL.md", SKILL)
    account.server.files["file_a"] = ("a.txt", b"a")
    for arguments in (
        ("workspaces", "create", "New", "--geo", "us"),
        ("workspaces", "rename", "New", "Newer"),
        ("workspaces", "archive", "Newer", "--yes"),
        ("files", "list"),
        ("files", "get", "file_a"),
        ("files", "delete", "file_a", "--yes"),
        *[("skills", "add", "voice")] * 2,
    ):
        assert (result := run_cli(*arguments)).status == 0, result.err
    ours, workspaces = sent(account.server), client.organization.workspaces

    made = workspaces.create(
        name="New", data_residency={"allowed_inference_geos": ["us"], "default_inference_geo": "us"}
    )
    workspaces.list(limit=1000, include_default=True, include_archived=True)
    workspaces.update(made.id, name="Newer")
    workspaces.archive(made.id)
    account.server.files["file_a"] = ("a.txt", b"a")
    assert [each.filename for each in client.files.list(limit=1000)] == ["a.txt"]
    (
        client.files.retrieve_metadata("file_a"),
        client.files.download("file_a").read(),
        client.files.delete("file_a"),
    )
    client.skills.list(limit=1000)
    skill = client.skills.create(display_name="voice", files=[("voice/SKILL.md", SKILL.encode())])
    client.skills.versions.create(skill.id, files=[("voice/SKILL.md", SKILL.encode())])
    assert ours == sent(account.server)
