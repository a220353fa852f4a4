"""The actions and default keys of the session browser and the eval screens.

The main table of actions includes this list.
"""

from claude_tui.ui.actions import ScreenAction

_MOST_EVAL_MODELS = 8  # This repeats `MAX_TARGETS`, so that the eval code is not imported at launch.

SCREEN_ACTIONS = (
    ScreenAction(
        "browser_rename",
        "browser",
        "Rename the chat",
        "f2,ctrl+r",
        yields_to_user_keys=True,
        call="task('rename')",
    ),
    ScreenAction(
        "browser_pin",
        "browser",
        "Pin or unpin the chat",
        "f3,ctrl+t",
        yields_to_user_keys=True,
        call="task('pin')",
    ),
    ScreenAction(
        "browser_export",
        "browser",
        "Export the chat",
        "f4,ctrl+s",
        yields_to_user_keys=True,
        call="task('export')",
    ),
    ScreenAction(
        "browser_delete",
        "browser",
        "Delete the chat (permanently, if already deleted)",
        "f8,ctrl+backslash",
        yields_to_user_keys=True,
        call="task('delete')",
    ),
    ScreenAction("browser_undo", "browser", "Undo the last deletion", "ctrl+z", call="task('undo')"),
    ScreenAction("browser_close", "browser", "Close the list", "escape,ctrl+c", call="dismiss"),
    ScreenAction("eval_open", "eval", "Open the row's replies", "enter", call="open"),
    ScreenAction("eval_filter", "eval", "Filter the rows", "f", call="filter"),
    ScreenAction("eval_summary", "eval", "Show the summary", "s,f1", call="summary"),
    ScreenAction("eval_vote", "eval", "Vote on replies without seeing their models", "v", call="vote"),
    ScreenAction("eval_export", "eval", "Export the results", "e", call="export"),
    ScreenAction("eval_run", "eval", "Stop or resume the eval", "r", call="run_or_stop"),
    ScreenAction("eval_up", "eval", "Previous row", "up,k", call="move(-1)"),
    ScreenAction("eval_down", "eval", "Next row", "down,j", call="move(1)"),
    ScreenAction("eval_page_up", "eval", "Up a page", "pageup", call="page(-1)"),
    ScreenAction("eval_page_down", "eval", "Down a page", "pagedown", call="page(1)"),
    ScreenAction("eval_first", "eval", "First row", "home,g", call="move(-1_000_000)"),
    ScreenAction("eval_last", "eval", "Last row", "end,G", call="move(1_000_000)"),
    ScreenAction("eval_left", "eval", "Previous column", "left", call="across(-1)"),
    ScreenAction("eval_right", "eval", "Next column", "right", call="across(1)"),
    ScreenAction("eval_close", "eval", "Close the eval", "escape,q,ctrl+c", call="leave"),
    ScreenAction("replies_left", "replies", "Previous reply", "left,shift+tab", call="choose(-1)"),
    ScreenAction("replies_right", "replies", "Next reply", "right,tab", call="choose(1)"),
    ScreenAction("replies_up", "replies", "Scroll up", "up,k", call="scroll(-1)"),
    ScreenAction("replies_down", "replies", "Scroll down", "down,j", call="scroll(1)"),
    ScreenAction("replies_page_up", "replies", "Scroll up a page", "pageup", call="page(-1)"),
    ScreenAction("replies_page_down", "replies", "Scroll down a page", "pagedown,space", call="page(1)"),
    ScreenAction("replies_next_row", "replies", "Next row", "n", call="turn(1)"),
    ScreenAction("replies_previous_row", "replies", "Previous row", "p", call="turn(-1)"),
    ScreenAction("replies_details", "replies", "Show the whole prompt and the grade", "i", call="details"),
    ScreenAction("replies_repeat", "replies", "Show the next repeat of the row", "r", call="next_repeat"),
    ScreenAction("replies_chat", "replies", "Continue the reply as a chat", "c", call="chat"),
    *(
        ScreenAction(
            f"replies_vote_{n}",
            "replies",
            f"Vote for reply {n}",
            str(n),
            yields_to_user_keys=True,
            call=f"vote({n - 1})",
        )
        for n in range(1, _MOST_EVAL_MODELS + 1)
    ),
    ScreenAction("replies_tie", "replies", "Vote for a tie", "t", call="vote(None)"),
    ScreenAction("replies_close", "replies", "Go back to the rows", "escape,q,ctrl+c", call="dismiss"),
)
