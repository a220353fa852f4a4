"""Load code in the background after the first frame, so that it is ready when the user first needs it."""

from importlib import import_module

from claude_tui.chat.core import Core

# These are in the order in which they are likely to be needed.
_FOR_THE_FIRST_REQUEST = (
    "claude_tui.ui.slash_commands",
    "claude_tui.chat.send",
    "claude_tui.render.message_view",
    "claude_tui.backends.messages.backend",
    "httpx",
    "httpcore",
    "anyio._backends._asyncio",
    "truststore",
)
_FOR_THE_FIRST_COMMAND = (
    "claude_tui.attachments.typed_paths",
    "claude_tui.project.fuzzy_finder",
    "claude_tui.prompt_files.saved_prompts",
    *(f"claude_tui.ui.commands.{name}" for name in ("replies", "scroll", "general", "settings", "sessions")),
    *(
        f"claude_tui.ui.commands.{name}"
        for name in ("search", "find_and_copy", "attach", "branches", "comparison")
    ),
)


def preload(core: Core) -> None:
    """Import modules in advance, so that the first request, reply and slash command are not delayed.

    Importing is slow, so call this off the event loop.
    """
    if not core.paths.database.exists():
        import_module("sqlite_utils")
    for module in _FOR_THE_FIRST_REQUEST:
        import_module(module)
    from claude_tui.render.streaming_markdown import render

    render("```python\npass\n```", 40)
    for module in _FOR_THE_FIRST_COMMAND:
        import_module(module)
