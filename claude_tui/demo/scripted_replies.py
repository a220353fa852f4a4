"""The replies that demo mode plays, one for each turn.

Each script takes a `variant` from 0 to 2 that changes a few words, so that the panes of a comparison differ.
"""

import time
from collections.abc import Sequence

from claude_tui.json_values import Block
from claude_tui.model.message import Message
from claude_tui.model.session import Chat, Session
from claude_tui.text import one_line

_SEARCH_RESULTS = [
    {
        "type": "web_search_result",
        "title": "Backoff with jitter (a made-up page)",
        "url": "https://example.com/jitter",
    },
    {
        "type": "web_search_result",
        "title": "Retry budgets (a made-up page)",
        "url": "https://example.org/budgets",
    },
]


def _text(text: str, source: Block | None = None) -> Block:
    block: Block = {"type": "text", "text": text}
    if source:
        block["citations"] = [source | {"type": "web_search_result_location"}]
    return block


def _markdown_reply(variant: int) -> list[Block]:
    verb = ("Double", "Double", "Keep doubling")[variant]
    jitter = ("jitter", "full jitter", "random jitter")[variant]
    thought = (
        "The question is about retries. Start from exponential backoff, then explain why jitter matters."
    )
    return [
        {"type": "thinking", "thinking": thought, "signature": "demo"},
        _text(f"""\
*This reply is scripted; it does not come from Claude.*

## Backing off politely

{verb} the wait after each failure, and add **{jitter}** so that clients do not return all at once.

```python
def delay(attempt: int, base: float = 0.5, cap: float = {(8, 20, 30)[variant]}) -> float:
    return random.uniform(0, min(cap, base * 2**attempt))
```

| Status | Meaning | Retry? |
|---|---|---|
| 400 | The request is wrong | No |
| 429 | Rate limit | After `retry-after` |
| 529 | Overloaded | Yes, with backoff |

Send any message to see more: a web search, a code run, math and diagrams, then a past chat."""),
    ]


def _search_reply(variant: int) -> list[Block]:
    query = {"query": "exponential backoff jitter"}
    return [
        {"type": "server_tool_use", "id": "demo_search", "name": "web_search", "input": query},
        {"type": "web_search_tool_result", "tool_use_id": "demo_search", "content": _SEARCH_RESULTS},
        _text("*This search is scripted too.* Two ideas keep coming up:\n\n1. "),
        _text("Random waits spread a crowd of clients out.", _SEARCH_RESULTS[0]),
        _text("\n2. "),
        _text(f"Retries should stay under {(10, 15, 20)[variant]}% of all requests.", _SEARCH_RESULTS[1]),
        _text("\n\n> Click a line that starts with ▸ to expand it, or press Tab, then `]` and Enter."),
    ]


def _code_run_reply(variant: int) -> list[Block]:
    count = 5 + variant
    command = f'python -c "print([min(8, 0.5 * 2**n) for n in range({count})])"'
    waits = [min(8, 0.5 * 2**n) for n in range(count)]
    result = {"type": "bash_code_execution_result", "stdout": f"{waits}\n", "stderr": "", "return_code": 0}
    return [
        {
            "type": "server_tool_use",
            "id": "demo_run",
            "name": "bash_code_execution",
            "input": {"command": command},
        },
        {"type": "bash_code_execution_tool_result", "tool_use_id": "demo_run", "content": result},
        _text(f"""\
*A scripted code run.* {count} retries wait **{sum(waits):g} s** at most."""),
    ]


def _math_and_diagram_reply(variant: int) -> list[Block]:
    return [
        _text(rf"""*Scripted math.* With a base $b$ and full jitter, $n$ retries wait this long on average:

$$
\mathbb{{E}}[T] = \sum_{{k=0}}^{{n-1}} \frac{{b \cdot 2^k}}{{2}} = \frac{{b\,(2^n - 1)}}{{2}}
$$

```mermaid
flowchart LR
  Send --> Check{{Throttled?}}
  Check -->|no| Done
  Check -->|yes| Wait[{("Wait", "Back off", "Sleep")[variant]}] --> Send
```

`F9` shows this reply's Markdown source."""),
    ]


def _past_chat_call(variant: int) -> list[Block]:
    return [
        {"type": "tool_use", "id": "demo_past_chats", "name": "past_chats", "input": {"query": "retry limit"}}
    ]


def past_chat_reply(instruction_names: Sequence[str]) -> list[Block]:
    """Return the reply that follows the search of the past chats, for a chat with these instruction files."""
    if instruction_names:
        instructions = f"This chat also follows {one_line(', '.join(instruction_names))}."
    else:
        instructions = "In a folder with a `CLAUDE.md`, a new chat offers to follow that too."
    return [
        _text(f"""\
*Scripted, but the search was real.* Last week you settled on **five retries, capped at 8 s**. Click the \
link below to open that chat. {instructions}

That is the whole script. Things to try:

- `@` attaches a file, a past chat, or a web page such as `@https://example.com`
- `/instructions` shows exactly what Claude is told
- `Ctrl+T` compares models side by side
- `Ctrl+P` lists every command""")
    ]


def past_chat() -> Chat:
    """Return the made-up chat from last week that the demo's search finds."""
    last_week = time.time() - 7 * 86_400
    session = Session("0a1b2c3d4e5f", "Retry limits for the uploader", last_week, last_week)
    prompt = Message(
        session.id, None, "user", [_text("What should the retry limit be?")], "prompt", last_week
    )
    answer = _text("*This chat is made up.* Use a retry limit of five, and cap each wait at 8 s.")
    return Chat(session, [prompt, Message(session.id, prompt.id, "assistant", [answer], "reply", last_week)])


SCRIPTS = (_markdown_reply, _search_reply, _code_run_reply, _math_and_diagram_reply, _past_chat_call)
