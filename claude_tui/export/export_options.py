"""What a reader asks of an export."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ExportOptions:
    """For Markdown and text. HTML always has both, folded, and JSON has everything."""

    thinking: bool = False
    tools: bool = False
