"""Made-up chats, and made-up exports in the other programs' shapes."""

import base64
import io
import json
import zipfile

from PIL import Image, ImageDraw

from claude_tui.config.layers import Layer
from claude_tui.export.formats import ExportOptions, export_chats
from claude_tui.model.message import Attachment, Message, MessageTree
from claude_tui.model.session import Chat, Comparison, Pane, Session, parse_saved_options

START = 1_750_000_000.25  # 2025-06-15 15:06:40 UTC
SONNET, HAIKU, OPUS = "claude-sonnet-4-6", "claude-haiku-4-5", "claude-opus-4-6"
PDF = b"%PDF-1.4\n%%EOF\n"


def png():
    image = Image.new("RGB", (360, 120), "white")
    for number in range(7):
        box = (20 + number * 47, 108 - 1.5 * 2**number, 54 + number * 47, 110)
        ImageDraw.Draw(image).rectangle(box, "chocolate")
    image.save(out := io.BytesIO(), "PNG")
    return out.getvalue()


def text(words, **more):
    return {"type": "text", "text": words, **more}


def embedded(kind, media_type, data):
    source = {"type": "base64", "media_type": media_type, "data": base64.b64encode(data).decode()}
    return {"type": kind, "source": source}


def add(chat, parent, role, content, **fields):
    number = len(chat.messages)
    if role == "assistant":
        usage = {"input_tokens": 1200, "output_tokens": 400}
        usual = {"model": SONNET, "platform": "anthropic", "stop_reason": "end_turn", "cost_usd": 0.01}
        fields = usual | {"usage": usage} | fields
    blocks = [text(content)] if isinstance(content, str) else content
    chat.messages.append(
        Message(chat.session.id, parent, role, blocks, f"m{number}", START + number, **fields)
    )
    chat.session.leaf_id = f"m{number}"
    return f"m{number}"


def new_chat(title="A chat", session_id="abc123abc123", **fields):
    return Chat(Session(session_id, title, START, START + 100, **fields), [])


def exchange(reply, prompt="Hello", title="A chat", **fields):
    chat = new_chat(title)
    add(chat, add(chat, None, "user", prompt), "assistant", reply, **fields)
    return chat


def rich_chat():
    options = {"model": SONNET, "system": "Answer briefly.", "thinking": 2048, "tools": ["web_search"]}
    chat = new_chat(
        "Retry design for the uploader",
        "0a1b2c3d4e5f",
        options=parse_saved_options(options),
        pinned=True,
        draft="and",
    )
    files = [
        Attachment("waits.png", "image", "image/png", png(), {"width": 360, "height": 120}),
        Attachment("upload.py", "text", "text/plain", b"def upload(path):\n    ...\n"),
        Attachment("limits.pdf", "pdf", "application/pdf", PDF, {"pages": 1}),
    ]
    chat.blobs = {file.to_block()["sha256"]: file.data for file in files}
    asked = text("How should I back off when the gateway throttles?\nIt sits in the café in 東京.")
    prompt = add(chat, None, "user", [*(file.to_block() for file in files), asked])
    add(chat, prompt, "assistant", "An earlier attempt.")
    page = {"url": "https://example.com/backoff", "title": "Backoff and jitter"}
    searched = [
        {"type": "thinking", "thinking": "Clients that wait alike collide again.", "signature": "c2ln"},
        {"type": "server_tool_use", "id": "s1", "name": "web_search", "input": {"query": "backoff jitter"}},
        {
            "type": "web_search_tool_result",
            "tool_use_id": "s1",
            "content": [page | {"encrypted_content": "QQ"}],
        },
        text("Double the wait each time, and "),
        text("add **full jitter**.", citations=[page]),
        {"type": "tool_use", "id": "t1", "name": "read_file", "input": {"path": "retry.py"}},
    ]
    call = add(chat, prompt, "assistant", searched, stop_reason="tool_use", details={"later": {"big": 2**70}})
    result = add(chat, call, "user", [{"type": "tool_result", "tool_use_id": "t1", "content": "CAP = 30"}])
    answer = (
        "## The change\n\nReplace the fixed `sleep(1)`:\n\n```python\n"
        'def delay(attempt: int, cap=30.0) -> float:\n    """Seconds to wait."""\n'
        "    return random.uniform(0, min(cap, 0.5 * 2**attempt))  # full jitter\n```\n\n"
        "| Attempt | Longest wait |\n|---|--:|\n| 1 | 1 s |\n| 6 | 30 s |\n\n"
        "- Honour `Retry-After` first.\n- Give up after six tries."
    )
    reply = add(chat, result, "assistant", answer)
    add(
        chat, add(chat, reply, "user", "And in Go?"), "assistant", "```go\nfunc delay(n int", status="stopped"
    )
    return chat


def comparison_chat():
    chat = new_chat("Parquet or CSV", "c0c0c0c0c0c0")
    base = add(chat, add(chat, None, "user", "I log 2 GB a day."), "assistant", "Noted.")
    prompt = add(chat, base, "user", "Parquet or CSV?")
    failure = {
        "status": "failed",
        "usage": {},
        "cost_usd": None,
        "details": {"error": "The platform is overloaded."},
    }
    slow, quick = ({"first_token_s": 0.5 * n, "total_s": 2.5 * n} for n in (2, 1))
    code = '**Parquet.** It keeps types and packs well.\n\n```python\nframe.to_parquet("day.parquet")\n```'
    answers = [
        (f"work/{SONNET}", code, {"details": slow}),
        (
            HAIKU,
            "Parquet, unless people open the files by hand.",
            {"model": HAIKU, "cost_usd": 0.002, "details": quick},
        ),
        (OPUS, [], {"model": OPUS, **failure}),
    ]
    panes = []
    for number, (label, content, fields) in enumerate(answers):
        follow_up = add(chat, add(chat, prompt, "assistant", content, **fields), "user", "Which codec?")
        leaf = add(
            chat, follow_up, "assistant", f"Zstandard, level {number + 1}.", model=fields.get("model", SONNET)
        )
        panes.append(
            Pane(label=label, options=parse_saved_options({"model": label}), own=Layer(), leaf_id=leaf)
        )
    chat.session.comparisons = [Comparison(base, panes, winner=0)]
    add(chat, add(chat, panes[0].leaf_id, "user", "Thanks."), "assistant", "You are welcome.")
    return chat


def exported(chats, format, **options):
    export_chats(chats, format, out := io.BytesIO(), ExportOptions(**options))
    return out.getvalue().decode()


def iso(second):
    return f"2025-03-01T10:00:{second:02}.000000Z"


def claude_message(key, sender, words, second, **more):
    return {"uuid": key, "sender": sender, "text": words, "created_at": iso(second), **more}


def claude_conversation(key="c1", messages=None):
    usual = [
        claude_message("a", "human", f"Café {key}?", 1),
        claude_message("b", "assistant", "Oui. 東京 😀", 2),
    ]
    messages = usual if messages is None else messages
    return {
        "uuid": key,
        "name": f"Chat {key}",
        "created_at": iso(0),
        "updated_at": iso(9),
        "chat_messages": messages,
    }


def gpt_node(parent, role, words, second=None, **more):
    content = words if isinstance(words, dict) else {"content_type": "text", "parts": [words]}
    message = {"author": {"role": role}, "create_time": second and START + second, "content": content}
    return {"parent": parent, "message": message | more}


def gpt_conversation(key="g1", current="b", **nodes):
    nodes = nodes or {
        "a": gpt_node("root", "user", "Café?", 1),
        "b": gpt_node("a", "assistant", "Oui. 😀", 2),
    }
    about = {"id": key, "title": f"Chat {key}", "create_time": START, "default_model_slug": "gpt-4o"}
    return about | {"current_node": current, "mapping": nodes | {"root": {"parent": None, "message": None}}}


def code_line(key, parent, kind, content=None, second=1, message=(), **more):
    line = {"type": kind, "uuid": key, "parentUuid": parent, "sessionId": "s1", "timestamp": iso(second)}
    if content is not None:
        reply = {"id": f"msg_{key}", "model": SONNET} if kind == "assistant" else {}
        line["message"] = {"role": kind, "content": content, **reply, **dict(message)}
    return line | more


def code_session():
    return [code_line("u1", None, "user", "Café?"), code_line("a1", "u1", "assistant", [text("Oui. 😀")], 2)]


def request_body(turns=2):
    messages = [{"role": ("user", "assistant")[n % 2], "content": f"Café {n}"} for n in range(turns)]
    return {"model": SONNET, "system": "Be brief.", "messages": messages}


def write_json(path, value):
    path.write_text(json.dumps(value), "utf-8")
    return path


def write_lines(path, lines, tail=""):
    path.write_text("".join(json.dumps(line) + "\n" for line in lines) + tail, "utf-8")
    return path


def write_zip(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, value in members.items():
            archive.writestr(name, value if isinstance(value, bytes) else json.dumps(value))
    return path


def only_chat(store):
    (session,) = store.sessions()
    return store.chat(session)


def on_show(chat):
    return MessageTree(chat.messages).branch(chat.session.leaf_id)


def said(chat):
    return [message.text for message in on_show(chat)]
