"""The replies that demo mode plays, one for each turn.

Each script takes a `variant` from 0 to 2 that changes a few words, so that the panes of a comparison differ.
"""

from claude_tui.json_values import Block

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

Send any message to see more: a web search, a code run, then math and diagrams."""),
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

That is the whole script. Things to try:

- `F9` shows this reply's Markdown source
- `Ctrl+T` compares models side by side
- `Ctrl+O` browses and searches chats
- `Ctrl+P` lists every command"""),
    ]


SCRIPTS = (_markdown_reply, _search_reply, _code_run_reply, _math_and_diagram_reply)
