"""Ask whether to summarize the chat before sending a prompt that will probably not fit."""

from functools import partial

from claude_tui.render.lines import plain_lines
from claude_tui.ui.dialogs.basic import Reader

_EXPLANATION = (
    "With this prompt, the chat will probably be rejected as too long. Summarizing the older messages "
    "makes room. The latest messages are kept unchanged, and the original chat is kept as a branch."
)


class ContextFullDialog(Reader):
    """Warns that the context window is full, and offers to summarize the chat before sending the prompt.

    The result is "compact" to summarize first, "send" to send without a summary, or None if the user cancels.
    """

    AUTO_FOCUS = "#compact"

    def __init__(self) -> None:
        super().__init__(
            "The context window is full",
            partial(plain_lines, _EXPLANATION),
            compact="Summarize, then send",
            send="Send anyway",
        )
