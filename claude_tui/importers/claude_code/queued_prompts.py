"""Recover the prompts that the user typed while Claude Code was still replying.

Claude Code writes an `attachment` line for each such prompt. Older versions did not, and only recorded that
the prompt was removed from the queue.
"""

from collections import Counter, deque
from collections.abc import Mapping
from dataclasses import dataclass, field

from claude_tui.importers.chat_builder import SourceMessage, as_key, as_text, text_blocks
from claude_tui.importers.claude_code.injected_text import is_from_agent
from claude_tui.json_values import Block, Json, as_dict

KNOWN_COMMAND_MODES = (None, "prompt", "bash", "task-notification")


def _join_text(blocks: list[Block]) -> str:
    return "\n".join(as_text(block.get("text")) for block in blocks).strip()


def _is_from_user(record: Json) -> bool:
    """Return whether the user typed `record`, an item that Claude Code queued while it was replying.

    Notifications and messages from other programs are queued too.
    """
    origin = as_dict(record.get("origin")).get("kind")
    mode = record.get("commandMode")
    is_typed = origin in (None, "human") and not record.get("isMeta")
    return is_typed and mode in (None, "prompt", "bash")


@dataclass
class PromptQueue:
    """Replays Claude Code's prompt queue, to find out which queued prompts reached the model.

    Claude Code queues a prompt if the user types it while a reply is in progress.
    """

    prompts: dict[str, list[Block]] = field(default_factory=dict)  # The delivered prompts, by line key.
    # The text of every `attachment` line, by line key.
    _attachment_texts: dict[str, str] = field(default_factory=dict)
    # The key that each prompt would have as a line of its own, by the key of its `attachment` line.
    _source_keys: dict[str, str | None] = field(default_factory=dict)
    _waiting: deque[list[Block]] = field(default_factory=deque)
    # The text of every prompt that entered the queue and was not taken back.
    _enqueued_texts: set[str] = field(default_factory=set)

    def add_attachment_line(self, key: str, attachment: Json, blocks: list[Block]) -> None:
        """Record an `attachment` line from Claude Code's session file. `key` is the line's ID.

        Such a line holds input that arrived during a reply. If the user or an agent sent that input, its
        content (`blocks`) is added to `self.prompts`.
        """
        self._attachment_texts[key] = _join_text(blocks)
        if _is_from_user(attachment) or is_from_agent(self._attachment_texts[key]):
            if attachment.get("commandMode") == "bash" and not _join_text(blocks).startswith(("!", "<")):
                blocks = text_blocks(f"! {_join_text(blocks)}")
            self.prompts[key] = blocks
            self._source_keys[key] = as_key(attachment.get("source_uuid"))

    def apply_operation(self, key: str, operation: str, blocks: list[Block]) -> bool:
        """Replay an operation on Claude Code's prompt queue, such as "enqueue".

        `key` identifies the session file's line that records the operation. Return True if the operation sent
        a prompt to the model.
        """
        if operation == "enqueue":
            self._waiting.append(blocks)
            self._enqueued_texts.add(_join_text(blocks))
        elif operation == "popAll":  # The user took the prompts back to edit them.
            self._enqueued_texts -= set(map(_join_text, self._waiting))
            self._waiting.clear()
        elif self._waiting and not blocks:
            blocks = self._waiting.popleft()
        elif blocks in self._waiting:
            self._waiting.remove(blocks)
        if operation != "remove" or not blocks:
            return False
        self.prompts[key] = blocks
        return True

    def find_duplicates(self, lines: Mapping[str, SourceMessage]) -> set[str]:
        """Return the IDs of the lines in Claude Code's session file that are extra copies of a queued prompt.

        Claude Code may write the same queued prompt on several lines. `lines` must hold all the lines of the
        file, in order and keyed by ID.
        """
        duplicates: set[str] = set()
        if not self.prompts:
            return duplicates
        attachment_texts = set(self._attachment_texts.values())
        # The lines are read backward. These two describe what lies between this line and the next reply: the
        # texts of the user's lines, and whether there is an `attachment` line.
        texts_ahead: Counter[str] = Counter()
        attachment_follows = False
        for key, node in reversed(list(lines.items())):
            attachment_follows |= key in self._attachment_texts and key in self.prompts
            if key in self.prompts:
                text = _join_text(self.prompts[key])
                source = self._source_keys.get(key)
                has_attachment = key not in self._attachment_texts and (
                    attachment_follows or text in attachment_texts
                )
                if has_attachment or (source and source in lines and lines[source].is_visible):
                    duplicates.add(key)
                elif texts_ahead[text]:
                    texts_ahead[text] -= 1
                    duplicates.add(key)
            elif node.role == "assistant":
                texts_ahead = Counter()
                attachment_follows = False
            elif text := _join_text(node.content):
                texts_ahead[text] += 1
        return duplicates

    def find_undelivered(self, lines: Mapping[str, SourceMessage]) -> list[str]:
        """Return the texts that entered Claude Code's prompt queue but never reached the model.

        `lines` holds the messages of the session file.
        """
        missing = (
            self._enqueued_texts
            - set(self._attachment_texts.values())
            - set(map(_join_text, self.prompts.values()))
        )
        if not missing:
            return []
        prompt_texts = [_join_text(node.content) for node in lines.values() if node.role == "user"]
        all_text = "\n".join(prompt_texts)
        return [text for text in missing - set(prompt_texts) if text not in all_text]
