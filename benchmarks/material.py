"""Made-up replies and histories, the same on every run."""

import random
from contextlib import closing

from claude_tui.model.message import Message
from claude_tui.model.session import Chat, Session
from claude_tui.store import Store

_rng = random.Random(0)
_VOCABULARY = ["".join(_rng.choices("etaoinshrdlucmfw", k=_rng.randint(3, 9))) for _ in range(20_000)]
_TEXT = _rng.choices(
    _VOCABULARY, [1 / rank for rank in range(1, 20_001)], k=200_000
)  # as in natural language
COMMON_WORD, RARE_WORD = _VOCABULARY[0], _VOCABULARY[15_000]
_TABLE_HEAD = "| item | size | remark |\n|:--|--:|---|\n"
_FLOWCHART = (
    "```mermaid\nflowchart TD\n  A[{}] --> B{{{}}}\n  B -->|yes| C[{}]\n  B -->|no| D[{}]\n"
    "  C --> E[{}]\n  D --> E\n  E -->|{}| A\n```\n\n"
)
_SEQUENCE = (
    "```mermaid\nsequenceDiagram\n  A->>B: {}\n  B->>C: {}\n  C-->>B: {}\n  B-->>A: {}\n"
    "  Note over A,B: {}\n  A->>C: {}\n```\n\n"
)


def project(folder, files):
    """Ten files to a folder, three to five folders deep, under 100 ignore rules. Returns the paths."""
    rng, paths = random.Random(0), []
    for _ in range(files // 10):
        way = "/".join(rng.choice(_VOCABULARY[: 6 * 3**depth]) for depth in range(rng.randint(3, 5)))
        (folder / way).mkdir(parents=True, exist_ok=True)
        paths += [f"{way}/{'_'.join(rng.choices(_VOCABULARY, k=2))}.py" for _ in range(10)]
    for path in paths:
        (folder / path).touch()
    shapes = ("*.{}", "{}.d/", "/{0}.d/{0}", "**/{}.d/*.o")
    rules = (shapes[number % 4].format(word) for number, word in enumerate(_VOCABULARY[-100:]))
    (folder / ".gitignore").write_text("\n".join(rules))
    return paths


def markdown(size, shape="typical", seed=0):
    """A typical answer, one that is a third math and diagrams, or one long block of a kind."""
    rng = random.Random(seed)

    def say(count):
        start = rng.randrange(len(_TEXT) - count)
        return " ".join(_TEXT[start : start + count])

    pieces = {
        "paragraph": lambda: f"{say(14)} ",
        "list": lambda: f"- **{say(1)}** {say(11)}\n",
        "table": lambda: f"| {say(1)} | {rng.randrange(5000)} | {say(5)} |\n",
        "fence": lambda: (
            f"def {say(1)}(count: int = {rng.randrange(50)}):\n    return [{say(3)!r}] * count\n"
        ),
    }

    def several(kind, count):
        return "".join(pieces[kind]() for _ in range(count))

    pieces["typical"] = lambda: (
        f"### {say(4)}\n\n{say(35)} *{say(2)}* {say(15)} `{say(1)}`.\n\n{several('list', 3)}\n"
        f"```python\n{several('fence', 4)}```\n\n{_TABLE_HEAD}{several('table', 3)}\n"
    )

    def drawings():
        a, b, c = rng.sample(range(2, 99), 3)
        return (
            f"With $x_{{{a}}} \\le \\alpha^{{{b}}}$ and \\(\\frac{{{a}}}{{n+{c}}}\\):\n\n"
            f"$$\n\\sum_{{i={a}}}^{{n}} \\frac{{\\sqrt{{x_i + {b}}}}}{{{c}}} = "
            f"\\begin{{pmatrix}} {a} & {b} \\\\ {c} & 1 \\end{{pmatrix}}\n$$\n\n"
        ) + rng.choice([_FLOWCHART, _SEQUENCE]).format(*(say(2) for _ in range(6)))

    pieces["drawings"] = lambda: pieces["typical"]() + drawings() + drawings() * (rng.random() < 0.8)
    text = {"fence": "```python\n", "table": _TABLE_HEAD}.get(shape, "")
    while len(text) < size:
        text += pieces[shape]()
    return text + "```" * (shape == "fence")


def fill(database, sessions, messages_each):
    """The last session's last message ends in LATEST, and its first is EARLIEST."""
    with closing(Store(database)) as store, store.transaction():
        for number in range(sessions):
            session, messages = Session(title=markdown(30, "paragraph", number)[:50]), []
            for turn in range(messages_each):
                seed = number * messages_each + turn
                words = (
                    f"{markdown(1200, seed=seed)}\n\nLATEST" if turn % 2 else markdown(100, "paragraph", seed)
                )
                content = [{"type": "text", "text": words if turn else "EARLIEST"}]
                parent = messages[-1].id if messages else None
                messages.append(Message(session.id, parent, ("user", "assistant")[turn % 2], content))
            store.add_chat(Chat(session, messages))
