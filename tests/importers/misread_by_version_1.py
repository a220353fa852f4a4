"""Made-up exports that the first release misread. Its import of them is frozen, so they must not change."""

import json

from tests.importers import samples as s
from tests.importers.samples import claude_message, code_line, gpt_node, text

OPENED = "<ide_opened_file>The user opened the file /app/kiln.py in the IDE.</ide_opened_file>"
NOTIFICATION = "<task-notification>\n<status>completed</status>\n</task-notification>"
REFUSAL = (
    "The user doesn't want to proceed with this tool use. The tool use was rejected. "
    "To tell you how to proceed, the user said:\n"
)


def call(key, name, **arguments):
    return {"type": "tool_use", "id": key, "name": name, "input": arguments}


def result(key, content, **more):
    return {"type": "tool_result", "tool_use_id": key, "content": content, **more}


def queued(key, parent, prompt, second=1, **more):
    attachment = {"type": "queued_command", "prompt": prompt, **more}
    return code_line(key, parent, "attachment", second=second, attachment=attachment)


def queue(operation, content=None):
    return {"type": "queue-operation", "operation": operation, "content": content, "sessionId": "s1"}


def steered_session(name):
    """Tags, prompts typed during a turn, a plan, a refusal, and a stray last line."""
    lines = [
        code_line(
            "set", None, "user", "<command-name>/model</command-name><command-args>opus</command-args>"
        ),
        code_line("u1", "set", "user", [text(OPENED), text(f"Fix the {name} kiln")], 2),
        code_line("a1", "u1", "assistant", [call("t1", "Read")], 3),
        queue("enqueue", "Use kelvin"),
        code_line("r1", "a1", "user", [result("t1", "heat = 900")], 4),
        queue("remove", "Use kelvin"),
        queued("q1", "r1", "Use kelvin", 5, commandMode="prompt"),
        code_line("a2", "q1", "assistant", [call("t2", "ExitPlanMode", plan="1. Convert the gauge")], 6),
        code_line("r2", "a2", "user", [result("t2", REFUSAL + "Keep the dial", is_error=True)], 7),
        code_line("n1", "r2", "user", NOTIFICATION, 8),
        code_line("a3", "n1", "assistant", [text("Converted.")], 9),
        queued("q2", "a3", "And the fan", 10),
        code_line("n2", "q2", "user", NOTIFICATION, 11),
    ]
    return renamed(lines, name)


def strayed_session(name):
    lines = [
        code_line("u0", None, "user", OPENED),
        code_line("u1", "u0", "user", "Glaze?", 2),
        code_line("a1", "u1", "assistant", [text("Celadon.")], 3),
        code_line("u2", "a1", "user", "How hot?", 4),
        code_line("a2", "never written", "assistant", [text("Cone ten.")], 5),
        code_line("u3", "a1", "user", "Stray", 6),
    ]
    return renamed(lines, name)


def renamed(lines, name):
    links = ("uuid", "parentUuid")
    return [line | {key: f"{name}-{line[key]}" for key in links if line.get(key)} for line in lines]


def to_canvas(parent, function, second, **arguments):
    return gpt_node(parent, "assistant", json.dumps(arguments), second, recipient=f"canmore.{function}")


def canvas_chat():
    return s.gpt_conversation(
        "canvas",
        "end",
        ask=gpt_node("root", "user", "A poem", 1),
        make=to_canvas("ask", "create_textdoc", 2, name="Ode", type="document", content="O porcelain"),
        made=gpt_node("make", "tool", "Created", 3),
        end=gpt_node("made", "assistant", "There.", 4),
    )


def research_chat():
    report = {"content": {"content_type": "text", "parts": ["# Stoneware"]}}
    metadata = {
        "is_visually_hidden_from_conversation": True,
        "chatgpt_sdk": {"widget_state": json.dumps({"report_message": report})},
    }
    return s.gpt_conversation(
        "research",
        "state",
        ask=gpt_node("root", "user", "Look into clay", 1),
        soon=gpt_node("ask", "assistant", "Started.", 2),
        state=gpt_node("soon", "tool", "", 3, metadata=metadata),
    )


def drafts_chat():
    content = [
        call("f", "create_file", path="/mnt/outputs/fire.py", file_text="fire(bisque)"),
        call("m", "message_compose_v1", variants=[{"label": "Warm", "subject": "Pots", "body": "Dear Ann"}]),
    ]
    messages = [
        claude_message("a", "human", "Write", 1),
        claude_message("b", "assistant", "", 2, content=content),
    ]
    return s.claude_conversation("drafts", messages)


def write_all(folder):
    folder.mkdir()
    for name in ("plain", "renamed", "continued"):
        s.write_lines(folder / f"{name}.jsonl", steered_session(name))
    for name in ("strayed", "followed"):
        s.write_lines(folder / f"{name}.jsonl", strayed_session(name))
    summary = {"type": "summary", "summary": "Choosing a glaze", "leafUuid": "strayed-a2"}
    s.write_lines(folder / "later.jsonl", [summary])
    s.write_json(folder / "conversations.json", [canvas_chat(), research_chat(), drafts_chat()])
    return folder
