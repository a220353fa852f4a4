"""Opening the full-screen app."""

import gc
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from claude_tui.chat import comparison
from claude_tui.chat.conversation import Conversation
from claude_tui.cli import options, setup
from claude_tui.errors import UsageProblem
from claude_tui.platforms.anthropic import NotSignedIn


def open_app(given: dict[str, Any], arrange: Callable[[Conversation], None] | None = None) -> int:
    with setup.open_workspace(demo=given["demo"], replace_damaged=True) as workspace:
        conversation = setup.open_conversation(workspace, given)
        if workspace.has_history:
            workspace.store.sessions(limit=1)  # a newer or unusable database is reported here, in plain text
        if arrange:
            arrange(conversation)
        elif options.flags(given) and not comparison.is_open(conversation):
            # other faults are shown in the app, where they can be mended
            with suppress(NotSignedIn):
                setup.checked_target(conversation, given)
        if not sys.stdin.isatty() or not sys.stdout.isatty():
            raise UsageProblem("The app needs a terminal.", "In a pipe or a script, use `claude-tui ask`.")
        if not workspace.settings.ui.kitty_keyboard:
            os.environ["TEXTUAL_DISABLE_KITTY_KEY"] = "1"  # Textual reads it as it is imported
        gc.disable()  # imports make many objects and no garbage
        from claude_tui.ui.app import ChatApp

        app = ChatApp(conversation, setup.changes(workspace, given))
        gc.freeze()
        gc.enable()
        try:
            app.run(mouse=workspace.settings.ui.mouse)
        finally:
            app.workspace.close()  # the first-run screen may have swapped in the demo's
        return app.return_code or 0
