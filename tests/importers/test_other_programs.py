"""Other programs' exports: order, branches, dates and files survive, and the chat can go on."""

import random

import pytest

from claude_tui.backends.messages import request_history
from claude_tui.importers.import_chats import import_path
from claude_tui.model.parts import ToolCall, parse_message
from tests.importers import samples as s
from tests.importers.samples import claude_message, code_line, gpt_node, on_show, only_chat, said, text

ROOT = "00000000-0000-4000-8000-000000000000"


def imported(store, path):
    report = import_path(store, path)
    assert (report.added, report.faults) == (1, [])
    assert import_path(store, path).summary().startswith("Added 0 chats, 1 unchanged")
    chat = only_chat(store)
    assert all(message.details["foreign"] and message.platform is None for message in chat.messages)
    assert len(bytes.fromhex(chat.session.id)) == 6
    return chat


def replayed(chat):
    body = request_history.build_history(
        on_show(chat), request_history.RequestContext("anthropic"), chat.blobs.get
    ).body
    return {block["type"] for message in body["messages"] for block in message["content"]}


def from_claude_ai(store, home, messages, **more):
    return imported(store, s.write_json(home / "c.json", [s.claude_conversation("c", messages) | more]))


def test_claude_ai_is_sorted_by_time_with_the_human_first(store, home):
    messages = [claude_message(f"k{n}", ("human", "assistant")[n % 2], str(n), 1 + n // 2) for n in range(12)]
    random.Random(3).shuffle(messages)
    chat = from_claude_ai(store, home, messages)
    assert said(chat) == [str(n) for n in range(12)]
    assert (chat.session.created_at, chat.session.updated_at) == (1740823200, 1740823209)
    assert (chat.messages[0].created_at, chat.session.title, chat.session.options.to_json()) == (
        1740823201,
        "Chat c",
        {},
    )


@pytest.mark.parametrize(("more", "shown"), [({}, "new"), ({"current_leaf_message_uuid": "b"}, "old")])
def test_claude_ai_retries_are_siblings(store, home, more, shown):
    messages = [
        claude_message("c", "assistant", "new", 3, parent_message_uuid="a"),
        claude_message("b", "assistant", "old", 2, parent_message_uuid="a"),
        claude_message("a", "human", "ask", 1, parent_message_uuid=ROOT),
    ]
    chat = from_claude_ai(store, home, messages, **more)
    assert [message.text for message in chat.messages] == ["ask", "old", "new"]
    assert said(chat) == ["ask", shown]


def test_a_loop_of_parents_is_cut(store, home):
    messages = [
        claude_message("a", "human", "ask", 1, parent_message_uuid="b"),
        claude_message("b", "assistant", "answer", 2, parent_message_uuid="a"),
    ]
    assert len(on_show(from_claude_ai(store, home, messages))) == 2


def test_claude_ai_blocks_files_and_artifacts(store, home):
    files = {
        "attachments": [{"file_name": "notes.txt", "extracted_content": "one\r\ntwo"}],
        "files": [{"file_name": "notes.txt"}, {"file_name": "photo.png"}],
    }
    content = [
        {"type": "thinking", "thinking": "Hmm."},
        {"type": "tool_use", "name": "web_search", "input": {"query": "tea"}},
        {"type": "tool_result", "name": "web_search", "content": [text("Found tea.")]},
        text("Tea.", citations=[{"details": {"url": "https://example.com/tea"}}]),
        {
            "type": "tool_use",
            "name": "artifacts",
            "input": {"title": "Brew", "language": "sh", "content": "brew"},
        },
    ]
    old = '<antThinking>Why</antThinking>See<antArtifact title="Page" type="text/html"><p></antArtifact>'
    placeholder = "```\nThis block is not supported on your current device yet.\n```\n"
    messages = [
        claude_message("a", "human", "ask", 1, **files),
        claude_message("b", "assistant", "Hmm. Tea.", 2, content=content),
        claude_message("c", "assistant", placeholder + old, 3),
    ]
    chat = from_claude_ai(store, home, messages)
    assert list(chat.blobs.values()) == [b"one\ntwo"]
    assert said(chat)[0] == "[Not in the export: photo.png]\n\nask"
    reading = parse_message(chat.messages[1])
    assert next(part for part in reading.parts if isinstance(part, ToolCall)).output == "Found tea."
    assert reading.sources[0].url == "https://example.com/tea"
    assert "Hmm" not in said(chat)[1] and "```sh\nbrew\n```" in said(chat)[1]
    assert said(chat)[2].strip() == "See\n\n**Page**\n\n```html\n<p>\n```"
    assert replayed(chat) == {"text"}


def test_a_later_export_extends_the_chat_and_keeps_a_rename(store, home):
    record = s.claude_conversation()
    chat = imported(store, s.write_json(home / "c.json", [record]))
    store.rename(chat.session.id, "Mine")
    record["chat_messages"].append(claude_message("c", "human", "More", 30))
    assert import_path(store, s.write_json(home / "c.json", [record])).extended == 1
    assert (said(only_chat(store))[2], only_chat(store).session.title) == ("More", "Mine")


def test_chatgpt_tree_hidden_nodes_tools_and_citations(store, home):
    mark = "\ue200cite\ue202turn0search0\ue201"
    cited = {"content_references": [{"matched_text": mark, "items": [{"url": "https://example.com/"}]}]}
    record = s.gpt_conversation(
        current="end",
        end=gpt_node(
            "out",
            "assistant",
            f'Four. {mark} In \ue200entity\ue202["city","Oslo"]\ue201【3†x】.',
            metadata=cited,
        ),
        out=gpt_node("run", "tool", {"content_type": "execution_output", "text": "4"}, 4),
        run=gpt_node("ask", "assistant", {"content_type": "code", "text": "2 + 2"}, 3, recipient="python"),
        retry=gpt_node("ask", "assistant", "Fo", 9, metadata={"finish_details": {"type": "interrupted"}}),
        ask=gpt_node("hidden", "user", "Sum?", 1),
        hidden=gpt_node("root", "user", "secret", metadata={"is_visually_hidden_from_conversation": True}),
    )
    chat = imported(store, s.write_json(home / "c.json", [record]))
    assert said(chat) == ["Sum?", "", "", "Four. In Oslo."]
    _, call, result, end = on_show(chat)
    assert result.content[0]["tool_use_id"] == call.content[0]["id"] and not result.is_prompt
    assert (end.created_at, parse_message(end).sources[0].url) == (s.START + 4, "https://example.com/")
    assert chat.messages[-1].status == "stopped"
    assert (chat.session.model, chat.session.options.to_json(), replayed(chat)) == ("gpt-4o", {}, {"text"})


def test_chatgpt_images_come_from_the_archive_even_on_a_second_import(store, home):
    parts = [{"content_type": "image_asset_pointer", "asset_pointer": "file-service://file-Ab1"}, "What?"]
    record = s.gpt_conversation(current="a", a=gpt_node("root", "user", {"parts": parts}, 1))
    assert said(imported(store, s.write_json(home / "c.json", [record])))[0].startswith("[Not in the export")
    members = {
        "conversations-000.json": [record],
        "file-Ab1-x.png": s.png(),
        "file-Ab12.png": b"",
        "user.json": {},
    }
    report = import_path(store, s.write_zip(home / "export.zip", members))
    assert report.summary() == "Added 0 chats, extended 1, ignored 1 other file."
    chat = only_chat(store)
    assert (list(chat.blobs.values()), chat.messages[0].content[0]["width"]) == ([s.png()], 360)
    assert replayed(chat) == {"text", "image"}


def parallel_tools():
    def part(key, parent, block, tokens):
        return code_line(
            key, parent, "assistant", [block], message={"id": "m", "usage": {"output_tokens": tokens}}
        )

    def result(key, parent, call):
        return code_line(key, parent, "user", [{"type": "tool_result", "tool_use_id": call, "content": call}])

    return [
        {"type": "file-history-snapshot"},
        code_line("meta", None, "user", "Caveat", isMeta=True),
        code_line("cmd", "meta", "user", "<command-name>/model</command-name>"),
        code_line("out", "cmd", "user", "<local-command-stdout>\x1b[1mSet</local-command-stdout>"),
        code_line("ask", "out", "user", [s.embedded("image", "image/png", s.png()), text("Look")], 30),
        part("a1", "ask", text("Reading."), 3),
        part("a2", "a1", {"type": "tool_use", "id": "x", "name": "Read", "input": {}}, 3),
        part("a3", "a2", {"type": "tool_use", "id": "y", "name": "Read", "input": {}}, 278),
        result("ry", "a3", "y"),
        result("rx", "a2", "x"),
        code_line("tick", "a2", "progress"),
        code_line("done", "tick", "assistant", [text("Done.")]),
        code_line("side", None, "user", "A subagent's task", isSidechain=True),
        {"type": "ai-title", "aiTitle": "First"},
        {"type": "ai-title", "aiTitle": "Last"},
    ]


def test_claude_code_merges_a_reply_and_pairs_its_results(store, home):
    chat = imported(store, s.write_lines(home / "s.jsonl", parallel_tools()))
    assert said(chat) == ["Look", "Reading.", "", "Done."] and len(chat.messages) == 4
    assert chat.messages[1].usage == {"output_tokens": 278}
    assert [block["tool_use_id"] for block in chat.messages[2].content] == ["x", "y"]
    assert (chat.session.title, replayed(chat)) == ("Last", {"text", "image"})


def test_claude_code_imported_in_mid_reply_is_completed_later(store, home):
    imported(store, s.write_lines(home / "s.jsonl", parallel_tools()[:6]))
    assert import_path(store, s.write_lines(home / "s.jsonl", parallel_tools())).extended == 1
    assert [len(message.content) for message in on_show(only_chat(store))] == [2, 3, 2, 1]


def test_claude_code_rewind_compaction_command_and_error(store, home):
    lines = [
        *s.code_session(),
        code_line("u2", "a1", "user", "Abandoned", 3),
        code_line(
            "u3", "a1", "user", "<command-name>/review</command-name><command-args>7</command-args>", 4
        ),
        code_line("a3", "u3", "assistant", [text("Revi")], 5),
        code_line("esc", "a3", "user", [text("[Request interrupted by user]")], 6),
        code_line("cut", None, "system", subtype="compact_boundary", logicalParentUuid="esc"),
        code_line("sum", "cut", "user", "So far", 7, isCompactSummary=True),
        code_line("a4", "sum", "assistant", "API Error", 8, {"model": "<synthetic>"}, isApiErrorMessage=True),
    ]
    chat = imported(store, s.write_lines(home / "no-suffix", lines))
    assert said(chat) == ["Café?", "Oui. 😀", "/review 7", "Revi", "So far", ""]
    *_, stopped, summary, failed = on_show(chat)
    assert (stopped.status, summary.details["summary_of"]) == ("stopped", stopped.id)
    assert (failed.status, failed.model, failed.details["error"]) == ("failed", None, "API Error")


def test_claude_code_resumed_copy_joins_its_chat_and_subagents_wait_to_be_named(store, home):
    s.write_lines(home / "1.jsonl", s.code_session())
    resumed = [*s.code_session(), code_line("u2", "a1", "user", "More", 9)]
    s.write_lines(home / "2.jsonl", [line | {"sessionId": "s2"} for line in resumed])
    agent = s.write_lines(home / "agent-1.jsonl", [code_line("x", None, "user", "Task", isSidechain=True)])
    assert import_path(store, home).other_files == 1
    assert said(only_chat(store)) == ["Café?", "Oui. 😀", "More"]
    assert import_path(store, agent).added == 1
    assert "Subagent: Task" in [session.title for session in store.sessions()]


def test_request_body_keeps_model_system_and_files(store, home):
    files = [s.embedded("image", "image/jpeg", s.png()), s.embedded("document", "application/pdf", s.PDF)]
    body = {
        "model": "us.anthropic.claude-sonnet-4-6",
        "system": [text("One."), text("Two.")],
        "messages": [
            {"role": "user", "content": [*files, text("Read", cache_control={"type": "ephemeral"})]}
        ],
    }
    chat = imported(store, s.write_json(home / "body.json", body))
    assert chat.session.options.to_json() == {"model": s.SONNET, "system": "One.\n\nTwo."}
    assert chat.session.options_imported
    assert [block.get("media_type") for block in chat.messages[0].content] == [
        "image/png",
        "application/pdf",
        None,
    ]
    assert replayed(chat) == {"image", "document", "text"}


def test_request_body_for_another_maker_does_not_choose_the_model(store, home):
    chat = imported(store, s.write_json(home / "body.json", s.request_body() | {"model": "gpt-4o"}))
    assert (chat.session.model, chat.session.options.to_json()) == ("gpt-4o", {"system": "Be brief."})


def test_long_request_body_extends_the_short_one_and_is_the_last_session(store, home):
    store.add_chat(s.exchange("Earlier"))
    import_path(store, s.write_json(home / "body.json", s.request_body()))
    assert import_path(store, s.write_json(home / "body.json", s.request_body(2000))).extended == 1
    assert said(store.chat(store.session("last"))) == [f"Café {n}" for n in range(2000)]


def test_derived_ids_never_change(store, home):
    s.write_json(home / "1.json", [s.claude_conversation(), s.gpt_conversation(), s.request_body()])
    s.write_lines(home / "2.jsonl", s.code_session())
    import_path(store, home)
    assert sorted(f"{session.id} {session.leaf_id}" for session in store.sessions()) == [
        "1937835721b7 858ce3987235",
        "1e15797bf350 2d3cc4a39468",
        "bf7644836904 fa39b3790300",
        "d9670480da2c d1aa3691c438",
    ]
