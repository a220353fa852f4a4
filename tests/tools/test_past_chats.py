"""The `past_chats` tool, and attaching a saved chat."""

import json

import pytest

from tests.importers import samples
from tests.support.cli import run_cli
from tests.support.places import Place, connect_all, place_of
from tests.support.replies import Reply, tool_use


def save_chat(server, prompt, reply, *flags):
    server.script(reply)
    return run_cli("ask", "--json", *flags, prompt).json["session"]


def call_tool(server, *calls, flags=()):
    server.script(*(Reply(tool_use("past_chats", call), stop_reason="tool_use") for call in calls), "Done.")
    result = run_cli("ask", "--no-save", "--tool", "past_chats", *flags, "What did we decide?")
    assert result.status == 0, result.err
    return json.dumps(server.calls[-1].body["messages"][-1]["content"]), result


def test_the_model_searches_then_reads_and_the_reply_links_to_what_it_read(api):
    other = save_chat(api, "Lunch?", "Soup, with a retry.")
    chat = save_chat(api, "Retry design", "We chose five attempts with jitter.")
    found, result = call_tool(api, {"query": "jitter retry decision"})
    assert found.index(chat) < found.index(other) and "five attempts" in found
    assert f"chat:{other}" in result.out
    text, result = call_tool(api, {"query": "retry"}, {"chat_id": chat})
    assert "User: Retry design\\n\\nAssistant: We chose five" in text
    assert result.out == f"Done.\n\nSources:\n1. Past chat: Retry design chat:{chat}\n"


def test_imported_chats_are_found_and_no_query_lists_the_recent_ones(api, home):
    conversation = samples.claude_conversation()
    run_cli("import", samples.write_json(home / "conversations.json", [conversation]))
    assert conversation["name"] in call_tool(api, {})[0]
    assert conversation["name"] in call_tool(api, {"query": conversation["chat_messages"][0]["text"]})[0]


def test_deleted_chats_and_excluded_messages_are_never_returned(api, store):
    deleted = save_chat(api, "First", "zebra HIDDEN")
    store.delete(deleted)
    reply = store.messages(kept := save_chat(api, "Second", "zebra HIDDEN"))[1]
    reply.excluded = True
    store.save_message(reply)
    for call in ({"query": "zebra"}, {}, {"chat_id": deleted}, {"chat_id": kept, "message_id": reply.id}):
        text, _ = call_tool(api, call)
        assert "HIDDEN" not in text and "First" not in text
    assert "was deleted" in run_cli("ask", "--attach", f"chat:{deleted}", "Read").err


@pytest.mark.parametrize("profile", ["eu", "guarded"])
def test_a_restricted_chat_is_withheld_from_the_tool_unless_this_chat_is_as_strict(bench, server, profile):
    connect_all(bench)
    chat = save_chat(server, "zebra PRIVATE", "Yes.", "--profile", profile)
    for call in ({"query": "zebra"}, {}, {"chat_id": chat}):
        text, result = call_tool(server, call, flags=["--profile", "wide"])
        assert "PRIVATE" not in text and "1 past chat could not be shown" in result.err
        assert "PRIVATE" in call_tool(server, call, flags=["--profile", "guarded-eu"])[0]


def test_an_attached_chat_carries_its_restriction_or_is_not_sent(bench, server):
    connect_all(bench)
    chat = save_chat(server, "PRIVATE", "Yes.", "--profile", "eu")
    refused = run_cli("ask", "--profile", "us", "--attach", f"chat:{chat}", "Read")
    assert refused.status == 2 and "comes from the attached chat" in refused.err and len(server.calls) == 1
    carried = run_cli("ask", "--profile", "wide", "--attach", f"chat:{chat}", "Read")
    assert "the geography eu, which will apply to this chat too" in carried.err
    assert b"PRIVATE" in server.calls[-1].raw and place_of(server.calls[-1]) == Place("eu")
    assert run_cli("ask", "--continue", "--profile", "us", "More").status == 2
