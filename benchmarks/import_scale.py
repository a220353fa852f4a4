"""Time and peak memory of `claude-tui import` on a generated claude.ai export.

python -m benchmarks.import_scale [MEGABYTES]
"""

import json
import os
import random
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.processes import measured

MESSAGES_PER_CHAT = 20


def generate(path: Path, megabytes: float) -> int:
    """Write the export a chat at a time, and return the number of chats."""
    chance = random.Random(1)
    words = ["".join(chance.choices("etaoinshrdlucmfwypé", k=chance.randint(2, 9))) for _ in range(30_000)]
    weights = [1 / rank for rank in range(1, len(words) + 1)]  # as in natural language
    stream = chance.choices(words, weights, k=300_000)
    sentences = [" ".join(stream[start : start + 15]) + "." for start in range(0, len(stream), 15)]
    chats = 0
    with path.open("wb") as file:
        while file.tell() < megabytes * 1e6:
            file.write(b"," if chats else b"[")
            file.write(json.dumps(_chat(chats, sentences, chance)).encode())
            chats += 1
        file.write(b"]")
    return chats


def _chat(number: int, sentences: list[str], chance: random.Random) -> dict[str, object]:
    messages = []
    for turn in range(MESSAGES_PER_CHAT):
        text = "\n".join(chance.choices(sentences, k=18 if turn % 2 else 3))
        moment = time.gmtime(1_700_000_000 + number * 600 + turn)
        messages.append(
            {
                "uuid": f"{number}-{turn}",
                "parent_message_uuid": f"{number}-{turn - 1}",
                "sender": "assistant" if turn % 2 else "human",
                "created_at": time.strftime("%Y-%m-%dT%H:%M:%S.000000Z", moment),
                "text": text,
                "content": [{"type": "text", "text": text, "citations": []}],
                "attachments": [],
                "files": [],
            }
        )
    return {"uuid": str(number), "name": f"Chat {number}", "chat_messages": messages}


def measure(megabytes: float = 500) -> dict[str, float]:
    """Runs the real command in a process of its own. Needs Linux or macOS."""
    with tempfile.TemporaryDirectory() as folder:
        export = Path(folder, "conversations.json")
        chats = generate(export, megabytes)
        printed, figures = measured(["import", str(export)], os.environ | {"CLAUDE_TUI_HOME": folder})
        if not printed.startswith(f"Added {chats:,} chat"):
            raise RuntimeError(f"Expected {chats:,} chats, but: {printed}")
        size = round(export.stat().st_size / 1e6, 1)
        return {"megabytes": size, "chats": chats, "messages": chats * MESSAGES_PER_CHAT, **figures}


if __name__ == "__main__":
    for name, value in measure(*map(float, sys.argv[1:2])).items():
        print(f"{name:16}{value:>10,}")
