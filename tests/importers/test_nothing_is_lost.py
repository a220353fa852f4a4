"""An import keeps all that the user and the model said, and puts no other words in their mouths."""

import json

import pytest

from claude_tui.backends.messages import request_history
from claude_tui.importers.import_chats import import_path
from claude_tui.model.parts import ToolCall, parse_message, tool_results
from claude_tui.store import search
from tests.importers import samples as s
from tests.importers.misread_by_version_1 import (
    NOTIFICATION,
    OPENED,
    REFUSAL,
    call,
    queue,
    queued,
    result,
    to_canvas,
)
from tests.importers.samples import claude_message, code_line, gpt_node, on_show, only_chat, said, text
from tests.importers.test_other_programs import from_claude_ai, imported
from tests.support.cli import run_cli

REMINDER = "<system-reminder>Be good.</system-reminder>"


def session(store, home, *lines):
    return imported(store, s.write_lines(home / "s.jsonl", lines))


def answer(key, parent, words="Done.", second=9):
    return code_line(key, parent, "assistant", [text(words)], second)


def working(tool="Read", **arguments):
    return [
        code_line("u", None, "user", "Go"),
        code_line("a", "u", "assistant", [call("t", tool, **arguments)]),
    ]


def assert_part_of_the_chat(store, chat, *passages):
    request = request_history.build_history(
        on_show(chat), request_history.RequestContext("anthropic"), chat.blobs.get
    ).body
    sent = "".join(block.get("text", "") for message in request["messages"] for block in message["content"])
    for passage in passages:
        assert passage in s.exported([chat], "md") and passage in sent
        assert [hit for hit in search.search(store, passage) if hit.message_id]


@pytest.mark.parametrize(
    ("between", "parent"),
    [
        ([queued("q", "r", "Faster")], "q"),
        ([queued("q", "r", [text(OPENED), text("Faster")], origin={"kind": "human"})], "q"),
        ([queued("q", "r", "Faster")], "r"),
        ([queued(None, None, "Faster")], "r"),
        ([queue("enqueue", "Faster"), queue("remove", "Faster"), queued("q", "r", "Faster")], "q"),
        ([queued("q", "r", "Faster"), queue("remove", "Faster")], "q"),
        ([queue("enqueue", "Faster"), queue("remove", "Faster")], "r"),
        ([queue("enqueue", [text("Faster")]), queue("remove")], "r"),
        ([queue("enqueue", "Faster"), queue("dequeue"), code_line("q", "r", "user", "Faster")], "q"),
        ([queued("q", "r", "Faster"), code_line("v", "q", "user", "Faster")], "v"),
        ([queued("q", "r", "Fast", source_uuid="v"), code_line("v", "q", "user", "Faster")], "v"),
        ([queue("enqueue", "Fsater"), queue("popAll", "Fsater"), queued("q", "r", "Faster")], "q"),
    ],
)
def test_a_prompt_typed_during_a_turn_is_there_once(store, home, between, parent):
    lines = [*working(), code_line("r", "a", "user", [result("t", "ok")]), *between, answer("z", parent)]
    chat = session(store, home, *lines)
    assert said(chat) == ["Go", "", "", "Faster", "Done."] and len(chat.messages) == 5
    assert_part_of_the_chat(store, chat, "Faster")
    assert not import_path(store, home / "s.jsonl").unknown


def test_a_queued_prompt_keeps_its_image_and_may_be_typed_again_later(store, home):
    prompt = [s.embedded("image", "image/png", s.png()), text("Again")]
    again = [answer("b", "q"), code_line("v", "b", "user", "Again", 10)]
    chat = session(store, home, *s.code_session(), queued("q", "a1", prompt), *again)
    assert said(chat)[2:] == ["Again", "Done.", "Again"] and list(chat.blobs.values()) == [s.png()]


@pytest.mark.parametrize(
    "line",
    [
        queued("n", "a1", "Build finished", commandMode="task-notification"),
        queued("n", "a1", "Hello from a peer", origin={"kind": "peer"}),
        queued("n", "a1", NOTIFICATION),
        code_line("n", "a1", "user", "Build finished", origin={"kind": "task-notification"}),
        code_line("n", "a1", "user", NOTIFICATION + "\nRead the output file to retrieve the result: x"),
        code_line("n", "a1", "user", f"<local-command-caveat>Caveat</local-command-caveat>{REMINDER}"),
        code_line("n", "a1", "user", "<bash-stdout></bash-stdout><bash-stderr></bash-stderr>"),
    ],
)
def test_claude_codes_own_words_are_no_prompt(store, home, line):
    assert said(session(store, home, *s.code_session(), line, answer("z", "n"))) == [
        "Café?",
        "Oui. 😀",
        "Done.",
    ]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ([text(OPENED), text("Fix it"), text(REMINDER)], "Fix it"),
        (f"{REMINDER}\n{OPENED} Fix it", "Fix it"),
        (f"Fix it\n{OPENED}", "Fix it"),
        ("[Request interrupted by user]\nFix it", "Fix it"),
        ('Fix <pasted_content id="1">it</pasted_content id="1">', "Fix it"),
        ("<command-name>/fix</command-name>\n<command-args>a < b, <i></command-args>", "/fix a < b, <i>"),
        ("<bash-input>ls</bash-input>", "! ls"),
        ("<user-memory-input>Use tabs</user-memory-input>", "# Use tabs"),
        ("<div>Centre me</div>", None),
        ("<command-name> means what?", None),
        (f"What is {REMINDER}?", None),
    ],
)
def test_the_users_words_are_the_prompt_and_the_title(store, home, content, words):
    chat = session(store, home, code_line("u", None, "user", content), answer("z", "u"))
    assert said(chat)[0] == chat.session.title == (words or content)


@pytest.mark.parametrize("pasted", [f"{NOTIFICATION}\nWhy this?", f"{REMINDER} Why this?"])
def test_a_tag_that_the_user_pasted_stays_but_is_no_title(store, home, pasted):
    chat = session(store, home, code_line("u", None, "user", pasted), answer("z", "u"))
    assert (said(chat)[0], chat.session.title) == (pasted, "Why this?")


def test_commands_stay_with_their_arguments_and_what_a_prompt_refers_to_is_attached(store, home):
    command = "<command-name>/btw</command-name><command-args>why</command-args>"
    chat = session(
        store,
        home,
        code_line("c", None, "system", subtype="local_command") | {"content": command},
        code_line("b", "c", "user", "<bash-input>ls</bash-input>"),
        code_line("o", "b", "user", "<bash-stdout>kiln.py</bash-stdout><bash-stderr></bash-stderr>"),
        code_line("u", "o", "user", [text("<ide_selection>heat = 9</ide_selection>"), text("Explain")]),
        answer("z", "u"),
    )
    assert (said(chat), chat.session.title) == (["/btw why", "! ls", "", "Explain", "Done."], "Explain")
    assert sorted(chat.blobs.values()) == [b"heat = 9", b"kiln.py"]


def test_a_command_without_arguments_stays_only_if_it_was_answered(store, home):
    def command(key, parent, name):
        return code_line(key, parent, "user", f"<command-name>/{name}</command-name>")

    lines = [command("c", None, "clear"), queued("q", "c", "Hi"), answer("a", "q"), command("i", "a", "init")]
    assert said(session(store, home, *lines, answer("z", "i"))) == ["Hi", "Done.", "/init", "Done."]


def test_a_plan_and_the_words_that_refuse_it(store, home):
    refusal = REFUSAL + "Keep the dial\n\nNote: The user's next message may contain a correction."
    refused = code_line("r", "a", "user", [result("t", refusal, is_error=True)])
    chat = session(store, home, *working("ExitPlanMode", plan="Convert the gauge"), refused, answer("z", "r"))
    assert said(chat)[2] == "Keep the dial"
    assert_part_of_the_chat(store, chat, "Convert the gauge", "Keep the dial")


def test_a_plan_that_only_the_result_holds(store, home):
    approved = code_line("r", "a", "user", [result("t", "Approved")], toolUseResult={"plan": "Convert"})
    assert said(session(store, home, *working("ExitPlanMode"), approved))[1].strip() == "**Plan**\n\nConvert"


@pytest.mark.parametrize("outcome", [None, {"answers": {"Which clay?": "Porcelain"}}])
def test_questions_and_their_answers(store, home, outcome):
    asked = working("AskUserQuestion", questions=[{"question": "Which clay?", "options": [{"label": "Red"}]}])
    told = 'User has answered your questions: "Which clay?"="Porcelain". You can now continue.'
    chat = session(
        store, home, *asked, code_line("r", "a", "user", [result("t", told)], toolUseResult=outcome)
    )
    assert_part_of_the_chat(store, chat, "Which clay?\n- Red", "Porcelain")


def test_a_tools_output_is_not_the_users_and_shows_without_a_stop_reason(store, home):
    chat = session(store, home, *working(), code_line("r", "a", "user", [result("t", REFUSAL + "rm it")]))
    _, reply, results = on_show(chat)
    (part,) = parse_message(reply, tool_results([results])).parts
    assert reply.stop_reason is None and not results.is_prompt
    assert isinstance(part, ToolCall) and part.output.endswith("rm it")
    assert all("rm it" in s.exported([chat], format, tools=True) for format in ("md", "text", "html"))


@pytest.mark.parametrize("way", ["folder", "file", "archive"])
def test_a_summary_in_a_neighbouring_file_is_the_title(store, home, way):
    path = s.write_lines(home / "a.jsonl", s.code_session())
    summaries = [
        {"type": "summary", "summary": title, "leafUuid": title.lower()} for title in ("A1", "Other")
    ]
    neighbour = s.write_lines(home / "z.jsonl", summaries)
    if way == "archive":
        path = s.write_zip(home / "e.zip", {each.name: each.read_bytes() for each in (path, neighbour)})
        neighbour.unlink()
    assert import_path(store, home if way == "folder" else path).added == 1
    assert only_chat(store).session.title == "A1"


def test_the_users_title_beats_the_models_unless_it_is_a_tag(store, home):
    titles = [
        {"type": "custom-title", "customTitle": "Mine"},
        {"type": "custom-title", "customTitle": OPENED[:30]},
        {"type": "ai-title", "aiTitle": "Its"},
    ]
    assert session(store, home, *s.code_session(), *titles).session.title == "Mine"


@pytest.mark.parametrize(
    ("last", "end"),
    [
        ([code_line("x", "a", "user", [result("t", "late")], 30)], "Done."),
        ([code_line("x", "a", "user", "Stray", 30)], "Done."),
        ([code_line("x", "u", "user", NOTIFICATION, 30), answer("y", "x", "Noted.", 31)], "Done."),
        ([code_line("x", "a", "user", "A copy", 2), answer("y", "x", "Copied.", 3)], "Done."),
        ([answer("x", "v", "A stray reply", 30), {"type": "summary", "leafUuid": "z"}], "Done."),
        ([code_line("x", "a", "user", "Rewound", 30), answer("y", "x", "Anew.", 31)], "Anew."),
        ([code_line("x", "never written", "user", "More", 30)], "More"),
    ],
)
def test_a_session_opens_on_the_branch_where_it_went_on(store, home, last, end):
    chat = session(store, home, *working(), code_line("v", "a", "user", "Next", 8), answer("z", "v"), *last)
    assert (said(chat)[0], said(chat)[-1]) == ("Go", end)


def from_chatgpt(store, home, **nodes):
    record = s.gpt_conversation(current=list(nodes)[-1], ask=gpt_node("root", "user", "Write", 1), **nodes)
    return imported(store, s.write_json(home / "c.json", [record]))


def test_a_canvas_with_its_changes_and_comments(store, home):
    slow = {"pattern": r"(a+)+\.$", "replacement": "cooled"}
    chat = from_chatgpt(
        store,
        home,
        a=to_canvas("ask", "create_textdoc", 2, name="kiln", type="code/python", content="a" * 60 + "!"),
        b=to_canvas("a", "update_textdoc", 3, updates=[slow, {"pattern": ".*", "replacement": r"hot('\n')"}]),
        c=to_canvas("b", "comment_textdoc", 4, comments=[{"pattern": r"hot\(", "comment": "Too vague"}]),
        d=gpt_node(
            "c", "assistant", '{"name": "Cut", "content": "halfway', recipient="canmore.create_textdoc"
        ),
    )
    assert "**kiln**\n\n```diff\n-(a+)+.$\n+cooled\n```" in said(chat)[2]
    assert_part_of_the_chat(store, chat, "a" * 60, "```python\nhot('\\n')", "“hot(”: Too vague", "halfway")


def test_the_users_own_canvas_and_an_update_that_is_not_json(store, home):
    pasted = {
        "canvas": {"user_created_textdocs": [{"title": "Mine", "type": "code/php", "content": "echo 1"}]}
    }
    broken = r'{"updates": [{"pattern": ".*", "replacement": "echo "2";\nexit"}]}'
    chat = from_chatgpt(
        store,
        home,
        a=gpt_node("ask", "user", "", 2, metadata=pasted),
        b=gpt_node("a", "assistant", broken, 3, recipient="canmore.update_textdoc"),
        c=gpt_node("b", "tool", "Updated", 4, metadata={"canvas": {"textdoc_type": "code/php"}}),
    )
    assert_part_of_the_chat(store, chat, "echo 1", '```php\necho "2";\nexit\n```')


def test_writing_blocks_links_and_voice(store, home):
    draft = ':::writing{variant="email" id="1" subject="Pots"}\nDear Ann\n:::\n```\n:::writing\n```'
    link = "See \ue200url\ue202the shop\ue202https://example.com/\ue201."
    spoken = {"parts": [{"content_type": "audio_transcription", "text": "Read it out"}]}
    chat = from_chatgpt(
        store,
        home,
        a=gpt_node("ask", "assistant", draft, 2),
        b=gpt_node("a", "user", spoken, 3),
        c=gpt_node("b", "assistant", link, 4),
    )
    assert said(chat)[1].strip() == "Subject: Pots\n\nDear Ann\n\n```\n:::writing\n```"
    assert said(chat)[2:] == ["Read it out", "See [the shop](https://example.com/)."]


STATE = json.dumps({"report_message": {"content": {"parts": ["Stoneware wins"]}}})


@pytest.mark.parametrize(
    ("words", "more"),
    [
        ("", {"metadata": {"chatgpt_sdk": {"widget_state": STATE}}}),
        (f"The latest state of the widget is: {STATE}", {}),
        ("Stoneware wins", {"metadata": {"is_async_task_result_message": True}}),
    ],
)
def test_a_research_report_is_there_once(store, home, words, more):
    chat = from_chatgpt(
        store,
        home,
        a=gpt_node("ask", "assistant", "{}", 2, recipient="api_tool.call_tool"),
        b=gpt_node("a", "tool", words, 3, **more),
        c=gpt_node("b", "tool", words, 4, **more),
    )
    assert said(chat).count("Stoneware wins") == 1
    assert_part_of_the_chat(store, chat, "Stoneware wins")


@pytest.mark.parametrize(
    ("name", "arguments", "passage"),
    [
        ("create_file", {"path": "/out/fire.py", "file_text": "fire()"}, "**fire.py**\n\n```py\nfire()"),
        ("str_replace", {"path": "a.md", "old_str": "cold", "new_str": "hot"}, "-cold\n+hot"),
        ("message_compose_v1", {"variants": [{"subject": "Pots", "body": "Ann"}]}, "Subject: Pots\n\nAnn"),
        ("message_compose_v1", {"variants": '[{"body": "Dear Ann"}]'}, "Dear Ann"),
        ("visualize:show_widget", {"title": "Dial", "widget_code": "<svg/>"}, "```html\n<svg/>"),
        ("ask_user_input_v0", {"questions": [{"question": "Clay?", "options": ["Red"]}]}, "Clay?\n- Red"),
        ("recipe_display_v0", {"title": "Slip", "steps": [{"content": "Stir well"}]}, "Stir well"),
    ],
)
def test_what_claude_ai_hands_over(store, home, name, arguments, passage):
    reply = claude_message("b", "assistant", "", 2, content=[call("t", name, **arguments)])
    chat = from_claude_ai(store, home, [claude_message("a", "human", "Write", 1), reply])
    assert_part_of_the_chat(store, chat, passage)


def test_unknown_records_that_hold_text_are_counted_by_kind(store, home):
    (folder := home / "exports").mkdir()
    lines = [
        *s.code_session(),
        code_line("x", "a1", "aside", "Psst"),
        {"type": "aside", "words": "Over here"},
        code_line("y", "x", "attachment", attachment={"type": "dictation", "text": "Hello"}),
        code_line("z", "y", "heartbeat", cwd="/my files", state="idle"),
        code_line("p", "z", "progress", data={"output": "Known and left out"}),
        queue("enqueue", "Never sent"),
    ]
    s.write_lines(folder / "s.jsonl", lines)
    block = claude_message("a", "human", "Hi", 1, content=[{"type": "sticky", "body": "Psst"}])
    node = gpt_node("root", "assistant", {"content_type": "slides", "pages": ["Two words"]}, 1)
    s.write_json(folder / "c.json", [s.claude_conversation("c", [block]), s.gpt_conversation(b=node)])
    assert import_path(store, folder).unknown == {
        "Claude Code aside": 2,
        "Claude Code attachment/dictation": 1,
        "Claude Code queue-operation/undelivered": 1,
        "claude.ai sticky": 1,
        "ChatGPT slides": 1,
    }
    again = run_cli("import", folder, folder / "s.jsonl")
    assert again.status == 0 and "10 records of unknown kinds: Claude Code aside (4), " in again.out


@pytest.mark.parametrize(
    "content",
    [
        '<scheduled-task name="a">\nReport\n</scheduled-task>',
        "<uploaded_files>a.pdf</uploaded_files>\n\nReport",
    ],
)
def test_a_scheduled_task_or_an_upload_is_titled_by_its_words(store, home, content):
    chat = session(store, home, code_line("a", None, "user", content), answer("b", "a"))
    assert chat.session.title == said(chat)[0] == "Report"


def test_other_things_in_the_queue_neither_hide_a_prompt_nor_vanish(store, home):
    def attached(key, parent, prompt, **more):
        record = {"type": "queued_command", "prompt": prompt, **more}
        return code_line(key, parent, "attachment", second=6, attachment=record)

    chat = session(
        store,
        home,
        code_line("a", None, "user", "Start"),
        answer("b", "a", second=2),
        queue("enqueue", "Typed meanwhile"),
        queue("remove"),
        attached("c", "b", NOTIFICATION, commandMode="task-notification"),
        answer("d", "c", second=7),
        attached("e", "d", "<cross-session-message>Review it</cross-session-message>", isMeta=True),
        answer("f", "e"),
    )
    assert "Typed meanwhile" in said(chat) and list(chat.blobs.values()) == [b"Review it"]


def test_chatgpts_quotes_images_and_code_stay(store, home):
    image = {"content_type": "image_asset_pointer", "asset_pointer": "sediment://file_1"}
    nodes = {
        "a": gpt_node("root", "user", "Why?", 1, metadata={"targeted_reply": "So it is"}),
        "b": to_canvas("a", "create_textdoc", 2, name="D", type="code/python", content='print("【1†a】")'),
        "c": gpt_node("b", "assistant", "", 3, content={"content_type": "multimodal_text", "parts": [image]}),
    }
    words = " ".join(said(from_chatgpt(store, home, **nodes)))
    assert all(each in words for each in ("> So it is", "Why?", 'print("【1†a】")', "an image"))
