"""The options that the user can choose for an export."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ExportOptions:
    """Whether a Markdown or plain text export includes the model's thinking and its tool calls.

    The other formats ignore these options. HTML always includes both in collapsed sections, and JSON always
    includes everything.
    """

    thinking: bool = False
    tools: bool = False
