"""Prompts that the user typed during a turn.

Each has an attachment. Older versions wrote none, and left only the record of its removal from the queue.
"""

from collections import Counter, deque
from collections.abc import Mapping
from dataclasses import dataclass, field

from claude_tui.importers.chat_builder import SourceMessage, key_in, text_blocks, text_in
from claude_tui.importers.claude_code.injected_text import from_an_agent
from claude_tui.json_values import Block, Json, object_in

MODES = (None, "prompt", "bash", "task-notification")


def _words(blocks: list[Block]) -> str:
    return "\n".join(text_in(block.get("text")) for block in blocks).strip()


def _is_the_users(record: Json) -> bool:
    """The queue also carries notifications, and messages from other programs."""
    origin = object_in(record.get("origin")).get("kind")
    mode = record.get("commandMode")
    is_typed = origin in (None, "human") and not record.get("isMeta")
    return is_typed and mode in (None, "prompt", "bash")


@dataclass
class PromptQueue:
    prompts: dict[str, list[Block]] = field(default_factory=dict)  # by line
    _attached: dict[str, str] = field(default_factory=dict)  # the words of every attachment, by line
    _sources: dict[str, str | None] = field(default_factory=dict)  # the ID of each as a line of its own
    _waiting: deque[list[Block]] = field(default_factory=deque)
    _entered: set[str] = field(default_factory=set)

    def attach(self, key: str, attachment: Json, blocks: list[Block]) -> None:
        self._attached[key] = _words(blocks)
        if _is_the_users(attachment) or from_an_agent(self._attached[key]):
            if attachment.get("commandMode") == "bash" and not _words(blocks).startswith(("!", "<")):
                blocks = text_blocks(f"! {_words(blocks)}")
            self.prompts[key], self._sources[key] = blocks, key_in(attachment.get("source_uuid"))

    def operate(self, key: str, operation: str, blocks: list[Block]) -> bool:
        """Whether this gave the model a prompt."""
        if operation == "enqueue":
            self._waiting.append(blocks)
            self._entered.add(_words(blocks))
        elif operation == "popAll":  # taken back to be edited
            self._entered -= set(map(_words, self._waiting))
            self._waiting.clear()
        elif self._waiting and not blocks:
            blocks = self._waiting.popleft()
        elif blocks in self._waiting:
            self._waiting.remove(blocks)
        if operation != "remove" or not blocks:
            return False
        self.prompts[key] = blocks
        return True

    def doubles(self, lines: Mapping[str, SourceMessage]) -> set[str]:
        """The prompts that another line holds too. `lines` are in the file's order."""
        doubles, attached = set(), set(self._attached.values())
        # What comes before the next reply: the words of the user's lines, and whether an attachment does.
        ahead: Counter[str] = Counter()
        attachment_follows = False
        for key, node in reversed(list(lines.items())) if self.prompts else ():
            attachment_follows |= key in self._attached and key in self.prompts
            if key in self.prompts:
                words, source = _words(self.prompts[key]), self._sources.get(key)
                has_attachment = key not in self._attached and (attachment_follows or words in attached)
                if has_attachment or (source and source in lines and lines[source].shown):
                    doubles.add(key)
                elif ahead[words]:
                    ahead[words] -= 1
                    doubles.add(key)
            elif node.role == "assistant":
                ahead, attachment_follows = Counter(), False
            elif words := _words(node.content):
                ahead[words] += 1
        return doubles

    def undelivered(self, lines: Mapping[str, SourceMessage]) -> list[str]:
        """What entered the queue, and is not part of any prompt."""
        missing = self._entered - set(self._attached.values()) - set(map(_words, self.prompts.values()))
        said = [_words(node.content) for node in lines.values() if node.role == "user"] if missing else []
        everything = "\n".join(said)
        return [words for words in missing - set(said) if words not in everything]
