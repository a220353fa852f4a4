"""Every action in one table. Key bindings, slash commands, the palette and the help all come from it."""

from claude_tui.ui.actions import Action
from claude_tui.ui.commands import (
    branches,
    comparing,
    drafting,
    moving,
    program,
    reading,
    replies,
    sessions,
    settings,
)
from claude_tui.ui.commands.command import Command, in_chat, in_comparison

# The prompt handles these itself, in order with the text around them.
TYPING = (
    Action("send", "prompt", "Send", "enter", listed=False),
    Action("newline", "prompt", "New line (or \\ then Enter)", "ctrl+j,shift+enter,alt+enter", listed=False),
    Action("undo", "prompt", "Undo typing", "ctrl+underscore", listed=False),
)

COMMANDS = (
    Command("stop", "anywhere", "Stop the reply", "escape", run=replies.stop),
    Command(
        "retry",
        "anywhere",
        "Ask again, perhaps another model",
        "ctrl+r",
        argument="[MODEL]",
        run=replies.retry,
    ),
    Command("new", "anywhere", "New chat", "ctrl+n", run=sessions.new),
    Command(
        "sessions",
        "anywhere",
        "Browse and search sessions",
        "ctrl+o",
        argument="[WORDS]",
        run=sessions.sessions,
    ),
    Command("copy", "anywhere", "Copy the selection or the last reply", "ctrl+y", run=reading.copy),
    Command("copy_code", "anywhere", "Copy the last code block", run=reading.copy_code),
    Command("find", "anywhere", "Find in this chat", "ctrl+f", argument="[TEXT]", run=reading.find),
    Command("attach", "anywhere", "Attach a file", argument="PATH", run=drafting.attach),
    Command("detach", "anywhere", "Remove the draft's attachments", run=drafting.detach),
    Command("lift", "anywhere", "Lift this chat's geography or guardrail", run=settings.lift),
    Command("editor", "anywhere", "Write the prompt in $EDITOR", "ctrl+g", run=drafting.editor),
    Command("export", "anywhere", "Export this session", argument="[FORMAT]", run=sessions.export),
    Command("export_all", "anywhere", "Export every session", argument="[FORMAT]", run=sessions.export_all),
    Command("import", "anywhere", "Import sessions", argument="PATH", run=sessions.import_sessions),
    Command("rename", "anywhere", "Rename this session", argument="[TITLE]", run=sessions.rename),
    Command("pin", "anywhere", "Pin or unpin this session", run=sessions.pin),
    Command("delete", "anywhere", "Delete this session", run=sessions.delete),
    Command("restore", "anywhere", "Bring back the session deleted last", run=sessions.restore),
    Command("usage", "anywhere", "Show spend", run=program.usage),
    Command("theme", "anywhere", "Choose a theme", argument="[NAME]", run=program.theme),
    Command("mouse", "anywhere", "Hand the mouse to the terminal, or take it back", run=program.mouse),
    Command("commands", "anywhere", "List every command", "ctrl+p", run=program.commands),
    Command("help", "anywhere", "Show the keys", "f1", run=program.help),
    Command("suspend", "anywhere", "Suspend to the shell", "ctrl+z", run=program.suspend),
    Command("quit", "anywhere", "Quit", "ctrl+q", run=program.quit),
    Command(
        "interrupt",
        "anywhere",
        "Stop the reply; twice when idle, quit",
        "ctrl+c",
        listed=False,
        run=moving.interrupt,
    ),
    Command("page_up", "anywhere", "Scroll up a page", "pageup", listed=False, run=moving.page_up),
    Command("page_down", "anywhere", "Scroll down a page", "pagedown", listed=False, run=moving.page_down),
    Command("top", "anywhere", "Jump to the top", "ctrl+home", listed=False, run=moving.top),
    Command(
        "bottom", "anywhere", "Jump to the end and follow it", "ctrl+end", listed=False, run=moving.bottom
    ),
    Command("model", "chat", "Choose the model", "ctrl+l", argument="[MODEL]", run=in_chat(settings.model)),
    Command("settings", "chat", "Settings", "f2,ctrl+s", run=in_chat(settings.settings)),
    Command("profile", "chat", "Choose the connection", argument="[NAME]", run=in_chat(settings.profile)),
    Command(
        "connect", "chat", "Add or change a connection", argument="[NAME]", run=in_chat(settings.connect)
    ),
    Command("doctor", "chat", "Check the connection", run=in_chat(settings.doctor)),
    Command("preset", "chat", "Apply a preset", argument="[NAME]", run=in_chat(settings.preset)),
    Command(
        "compare",
        "chat",
        "Compare models side by side",
        "ctrl+t",
        argument="[TARGET...]",
        run=in_chat(comparing.compare),
    ),
    Command(
        "side_by_side", "chat", "Reopen a comparison of this session", run=in_chat(comparing.side_by_side)
    ),
    Command("continue", "chat", "Ask the model to go on", run=in_chat(replies.go_on)),
    Command(
        "compact", "chat", "Summarise into a new branch", argument="[FOCUS]", run=in_chat(replies.compact)
    ),
    Command(
        "count",
        "chat",
        "Count the tokens of the next request",
        argument="[TEXT]",
        run=in_chat(drafting.count),
    ),
    Command("sidebar", "chat", "Show or hide the sidebar", "f3", run=in_chat(program.sidebar)),
    Command("line_up", "transcript", "Scroll up", "up", listed=False, run=moving.line_up),
    Command("line_down", "transcript", "Scroll down", "down", listed=False, run=moving.line_down),
    Command("first", "transcript", "Jump to the top", "home,g", listed=False, run=moving.top),
    Command("last", "transcript", "Jump to the end", "end,G", listed=False, run=moving.bottom),
    Command(
        "previous_message", "transcript", "Previous message", "k", listed=False, run=moving.previous_message
    ),
    Command("next_message", "transcript", "Next message", "j", listed=False, run=moving.next_message),
    Command(
        "previous_block",
        "transcript",
        "Previous code block or fold",
        "left_square_bracket",
        listed=False,
        run=moving.previous_block,
    ),
    Command(
        "next_block",
        "transcript",
        "Next code block or fold",
        "right_square_bracket",
        listed=False,
        run=moving.next_block,
    ),
    Command("fold", "transcript", "Fold or unfold", "enter,space", listed=False, run=moving.fold),
    Command("copy_here", "transcript", "Copy the message or block", "c", listed=False, run=moving.copy_here),
    Command("save", "transcript", "Save the block or its generated files", "s", run=reading.save),
    Command("links", "transcript", "Open a link of the message", "o", run=reading.links),
    Command("edit", "transcript", "Edit the prompt, as a new branch", "e", run=in_chat(branches.edit)),
    Command(
        "regenerate",
        "transcript",
        "Regenerate with a model of your choice",
        "r",
        run=in_chat(replies.regenerate),
    ),
    Command(
        "try_others",
        "transcript",
        "Try the prompt on other models",
        "t",
        argument="[TARGET...]",
        run=in_chat(comparing.try_others),
    ),
    Command("fork", "transcript", "Fork into a new session", "F", run=branches.fork),
    Command(
        "exclude",
        "transcript",
        "Leave a message or attachment out, or put it back",
        "X",
        run=branches.exclude,
    ),
    Command("previous_branch", "transcript", "Previous sibling", "left", run=branches.previous_branch),
    Command("next_branch", "transcript", "Next sibling", "right", run=branches.next_branch),
    Command(
        "pane",
        "compare",
        "Go to the next pane",
        "ctrl+t",
        argument="[NUMBER]",
        run=in_comparison(comparing.pane),
    ),
    Command(
        "winner",
        "compare",
        "Go on as a chat with this pane",
        "f2,ctrl+s",
        run=in_comparison(comparing.winner),
    ),
    Command("zoom", "compare", "Zoom this pane", "f3", run=in_comparison(comparing.zoom)),
    Command(
        "diff", "compare", "Show the difference between two replies", "f4", run=in_comparison(comparing.diff)
    ),
    Command(
        "together",
        "compare",
        "Scroll the panes together or apart",
        "ctrl+l",
        run=in_comparison(comparing.together),
    ),
    Command("stop_pane", "compare", "Stop this pane alone", "f8", run=in_comparison(comparing.stop_pane)),
)

ACTIONS = (*TYPING, *COMMANDS)
