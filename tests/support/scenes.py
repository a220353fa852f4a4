"""The app's screens over a made-up history. The snapshot tests and the screenshots both show these."""

import re
from dataclasses import dataclass, field

from claude_tui.cli.launch_app import make_app, open_first_conversation
from claude_tui.cli.shared_options import parse_arguments
from claude_tui.model.message import Attachment, Message
from claude_tui.model.session import Chat, Comparison, Pane, Session, parse_saved_options
from tests.support.agents_chat import serve_the_agents_chat
from tests.support.app import Ui
from tests.support.replies import citation, code_run, text, thinking, tool_use, web_search
from tests.support.tickets import add_the_eval

SETTINGS = """
default_profile = "work"
[profiles.work]
platform = "aws"
aws_profile = "dev"
region = "us-west-2"
workspace = "wrkspc_01"
geo = "us"
[profiles.bedrock]
platform = "bedrock"
aws_profile = "dev"
region = "us-east-1"
"""
ANSWER = """ Cap the wait, and obey `retry-after` when the server sends one.

```python
def delay(attempt: int, base: float = 0.5, cap: float = 8) -> float:
    \"\"\"Full jitter: anywhere between zero and the ceiling.\"\"\"
    return random.uniform(0, min(cap, base * 2**attempt))
```

| Status | Meaning | Retry? |
|---|---|---|
| 400 | The request is wrong | **No** |
| 429 | Rate limit | After `retry-after` |
| 529 | Overloaded | Yes, with backoff |
"""
DRAWINGS = r"""With a base $b$, wait number $k$ is uniform on $[0, b \cdot 2^k]$, so:

$$
E[T] = \sum_{k=0}^{n-1} \frac{b \cdot 2^k}{2} = \frac{b\,(2^n - 1)}{2} \qquad
P = \begin{bmatrix} 1-p & p & 0 \\ 1-p & 0 & p \\ 0 & 0 & 1 \end{bmatrix}
$$

```mermaid
sequenceDiagram
  Client->>Gateway: POST /upload
  Gateway-->>Client: 429, wait 2 s
  Client->>Gateway: POST /upload
  Gateway->>Store: write
```

> [!TIP]
> With `b = 0.5` and five retries, that is 0.5*31*0.5 = 7.75 s.
"""
RIVALS = {
    "sonnet": "Use **Parquet** for anything that a program reads again.\n\n- Types survive the trip\n"
    '- Columns compress well\n\n```python\nframe.to_parquet("events.parquet")\n```\n\nKeep CSV for people.',
    "opus,effort=max": "Use **Parquet** for anything that a program reads more than once.\n\n"
    "| | Parquet | CSV |\n|---|---|---|\n| Typed | yes | no |\n| Readable | no | yes |\n\n"
    "Keep CSV for hand-offs.",
}


@dataclass(frozen=True)
class Scene:
    session: str | None
    keys: list[str] = field(default_factory=list)  # a string that starts with / is typed and sent
    ready: str = ""  # what is on screen once it has settled
    size: tuple[int, int] = (80, 24)
    settings: str = SETTINGS
    files: dict[str, str] = field(default_factory=dict)  # These are written to the working folder.


SCENES = {
    "chat": Scene("chat", size=(120, 34)),
    "chat-80": Scene("chat"),
    "chat-200": Scene("chat", size=(200, 60)),
    "chat-40": Scene("chat", size=(40, 12)),
    **{
        f"theme-{name}": Scene("chat", size=(100, 30), settings=f'{SETTINGS}[ui]\ntheme = "{name}"')
        for name in ("paper", "contrast", "terminal", "tide")
    },
    "empty": Scene(None),
    "instructions": Scene(None, ready="Should Claude follow", files={"CLAUDE.md": "Use httpx. " * 400}),
    "first-run": Scene(None, ready="Try the demo", settings=""),
    "connection": Scene("chat", ["/connect work"], "Requests go to"),
    "blocks": Scene("blocks", size=(90, 36)),
    "blocks-unfolded": Scene("blocks", ["tab", "enter"], "▾ Thought", (90, 80)),
    "drawings": Scene("drawings", size=(110, 34)),
    "failure": Scene("failure"),
    "settings": Scene("chat", ["f2"], "thinking budget"),
    "commands": Scene("chat", ["ctrl+p"], "/sessions"),
    "help": Scene("chat", ["f1"], "Show what you have spent"),
    "browser": Scene("chat", ["ctrl+o", *"jitter"], "2 results", (120, 30)),
    "compare-80": Scene("compare", ready="Keep CSV"),
    "compare-160": Scene("compare", ready="Busy", size=(160, 30)),
    "diff": Scene("compare", ["f4"], "only in", (100, 24)),
    "agent": Scene("agent", [], "/save downloads", (110, 28)),
    "eval": Scene("chat", ["/evals tickets"], "Per pass", (120, 30)),
    "eval-row": Scene("chat", ["/evals tickets", "down", "down", "enter"], "✗ failed"),
}


def app_for(scene, core, now):
    core.paths.settings.parent.mkdir(exist_ok=True)
    core.paths.settings.write_text(scene.settings)
    core.settings_file.apply_edits({})
    for name, content in scene.files.items():
        (core.folder / name).write_text(content)
    if scene.session == "agent":
        serve_the_agents_chat(core, now)
    for chat in _history(now) if scene.settings else ():
        core.history.open().add_chat(chat)
    if any(key.startswith("/evals") for key in scene.keys):
        add_the_eval(core, now)
    arguments = parse_arguments({"session": scene.session})
    return make_app(open_first_conversation(core, arguments), arguments)


async def play(scene, pilot):
    ui = Ui(pilot.app, pilot)
    await ui.until(ui.app.navigation.chat_screen.opened.is_set)
    await ui.sees("Keep CSV" if scene.session == "compare" else "")
    await ui.settled()
    for key in scene.keys:
        await (ui.enter(key) if key.startswith("/") else ui.press(key))
        await ui.sees("Per pass" if key.startswith("/evals") else "")
    await ui.sees(scene.ready)
    await ui.settled()
    for field_ in ui.app.screen.query("Input"):
        field_.cursor_blink = False
    await pilot.pause()


def without_web_fonts(svg):
    """So that looking at a picture fetches nothing."""
    return re.sub(r"@font-face \{.*?\}", "", svg, flags=re.DOTALL)


def _prompt(session, words, *attachments):
    return Message(session.id, None, "user", [*attachments, text(words)], id=f"{session.id}-prompt")


def _reply(prompt, *content, name="reply", model="claude-sonnet-5-5", cost=0.0046, seconds=6.4, **fields):
    fields = {"stop_reason": "end_turn"} | fields
    details = {"first_token_s": 0.62, "total_s": seconds, "thinking_s": 4} | fields.pop("details", {})
    usage = {"input_tokens": 168, "cache_read_input_tokens": 1032, "output_tokens": 412} if content else {}
    billed = {"model": model, "platform": "aws", "profile": "work", "usage": usage, "cost_usd": cost}
    id_ = f"{prompt.session_id}-{name}"
    return Message(
        prompt.session_id, prompt.id, "assistant", list(content), id_, details=details, **billed, **fields
    )


def _history(now):
    def session(id_, title, days_old=0.0):
        return Session(id_, title, now, now - days_old * 86_400, model="claude-sonnet-5-5", profile="work")

    source = ("Backoff and jitter", "https://example.com/jitter")
    search = web_search(
        "exponential backoff jitter", [source, ("Retry budgets", "https://example.org/budgets")]
    )
    thought = thinking("Backoff alone makes clients return **in step**, so jitter matters most.")
    cited = text("Double the wait each time, and add jitter.", [citation(*source)])

    chat = session("chat", "Retry design for the uploader")
    prompt = _prompt(chat, "How should I back off when the gateway throttles?")
    yield Chat(
        chat,
        [
            prompt,
            _reply(prompt, text("Wait."), name="first"),
            _reply(prompt, thought, *search, cited, text(ANSWER)),
        ],
    )

    blocks = session("blocks", "Every kind of block", 0.001)
    image = Attachment("chart.png", "image", "image/png", bytes(12_000), {"width": 800, "height": 600})
    prompt = _prompt(blocks, "Show me everything.", image.to_block())
    page = {
        "type": "web_fetch_result",
        "url": source[1],
        "content": {"type": "document", "source": {"type": "text", "data": "The page."}},
    }
    content = [
        thought,
        {"type": "redacted_thinking", "data": "x"},
        *search,
        {"type": "server_tool_use", "id": "f", "name": "web_fetch", "input": {"url": source[1]}},
        {"type": "web_fetch_tool_result", "tool_use_id": "f", "content": page},
        {
            "type": "server_tool_use",
            "id": "e",
            "name": "text_editor_code_execution",
            "input": {"command": "view", "path": "a.py"},
        },
        {
            "type": "text_editor_code_execution_tool_result",
            "tool_use_id": "e",
            "content": {"error_code": "file_not_found"},
        },
        *code_run("python report.py", "wrote report.xlsx", ["file_1"]),
        {
            "type": "mcp_tool_use",
            "id": "m",
            "server_name": "docs",
            "name": "lookup",
            "input": {"term": "SigV4"},
        },
        {"type": "mcp_tool_result", "tool_use_id": "m", "content": [text("A signing scheme.")]},
        {"type": "compaction", "content": "What was said before."},
        {"type": "fallback", "to": {"model": "claude-opus-5-5"}},
        {"type": "hologram", "depth": 3},
        cited,
        tool_use("read_file", {"path": "README.md"}, "local"),
    ]
    reply = _reply(prompt, *content, stop_reason="tool_use")
    result = {"type": "tool_result", "tool_use_id": "local", "content": [text("# Uploader")]}
    yield Chat(blocks, [prompt, reply, Message(blocks.id, reply.id, "user", [result])])

    drawings = session("drawings", "Expected wait", 0.002)
    prompt = _prompt(drawings, "How long do n retries wait on average? Draw the exchange.")
    yield Chat(drawings, [prompt, _reply(prompt, text(DRAWINGS))])

    failure = session("failure", "SigV4 and ARNs", 1)
    prompt = _prompt(failure, "How is an ARN encoded in a signed path?")
    error = "bedrock us-east-1 broke off the reply with throttlingException: Too many tokens.\n"
    error += "The rate limit is reached. Wait and try again.\nx-amzn-requestid: 5f1c"
    details = {
        "error": error,
        "notices": ["Failed over to bedrock · bedrock us-east-1, because aws answered 529."],
    }
    yield Chat(
        failure,
        [prompt, _reply(prompt, text("Twice: once for the wire and"), status="failed", details=details)],
    )

    compare = session("compare", "Parquet or CSV", 3)
    prompt = _prompt(compare, "Parquet or CSV for our event logs?")
    replies = [
        _reply(prompt, text(RIVALS["sonnet"]), name="a"),
        _reply(
            prompt,
            text(RIVALS["opus,effort=max"]),
            name="b",
            model="claude-opus-5-5",
            cost=0.0091,
            seconds=9.8,
        ),
        Message(
            compare.id,
            prompt.id,
            "assistant",
            [],
            status="failed",
            details={"error": "bedrock answered 503: Busy"},
        ),
    ]
    own = [{"model": "sonnet"}, {"model": "opus", "effort": "max"}, {"model": "haiku", "profile": "bedrock"}]
    panes = zip([*RIVALS, "bedrock/haiku"], own, replies, strict=True)
    panes = [
        Pane(label=label, options=parse_saved_options(own), leaf_id=reply.id) for label, own, reply in panes
    ]
    compare.comparisons = [Comparison(None, panes)]
    yield Chat(compare, [prompt, *replies])
