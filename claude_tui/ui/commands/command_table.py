"""The table of all actions. Key bindings, slash commands, the command palette and the help come from it."""

from typing import TYPE_CHECKING

from claude_tui.backends.backend_protocol import Capability
from claude_tui.ui.actions import Action
from claude_tui.ui.commands.command import Command, LazyHandlers, chat_only, comparison_only
from claude_tui.ui.screen_actions import SCREEN_ACTIONS

# mypy sees the real modules, so it checks each row against its handler. At run time the modules are imported
# on first use, so that start-up does not wait for them.
if TYPE_CHECKING:
    from claude_tui.ui.commands import (
        agents,
        attach,
        branches,
        comparison,
        draft,
        evals,
        find_and_copy,
        general,
        replies,
        scroll,
        sessions,
        settings,
    )
else:
    agents = LazyHandlers("agents")
    attach = LazyHandlers("attach")
    branches = LazyHandlers("branches")
    comparison = LazyHandlers("comparison")
    draft = LazyHandlers("draft")
    evals = LazyHandlers("evals")
    find_and_copy = LazyHandlers("find_and_copy")
    general = LazyHandlers("general")
    replies = LazyHandlers("replies")
    scroll = LazyHandlers("scroll")
    sessions = LazyHandlers("sessions")
    settings = LazyHandlers("settings")

# Readline-style editing keys, as (action ID, title, keys).
_READLINE_KEYS = (
    ("line_start", "To the start of the line", "ctrl+a"),
    ("line_end", "To the end of the line", "ctrl+e"),
    ("character_left", "Back a character", "ctrl+b"),
    ("character_right", "Forward a character", ""),
    ("word_left", "Back a word", "alt+b,alt+left,ctrl+left"),
    ("word_right", "Forward a word", "alt+f,alt+right,ctrl+right"),
    ("delete_left", "Delete the character before", "ctrl+h"),
    ("cut_word_left", "Cut the word before", "alt+backspace,ctrl+backspace"),
    ("cut_word_right", "Cut the word after", "alt+d,alt+delete,ctrl+delete"),
    ("cut_to_space", "Cut back to a space", "ctrl+w"),
    ("cut_to_start", "Cut to the start of the line", "ctrl+u"),
    ("cut_to_end", "Cut to the end of the line", "ctrl+k"),
    ("yank", "Put back what was cut", "alt+y"),
    ("transpose", "Swap two characters", "alt+t"),
)
# The input box handles these actions itself, so that they stay in order with the text typed around them.
TYPING_ACTIONS = (
    Action("send", "prompt", "Send", "enter", has_slash_command=False),
    Action(
        "newline",
        "prompt",
        "New line (or \\ then Enter)",
        "ctrl+j,shift+enter,alt+enter",
        has_slash_command=False,
    ),
    Action("undo", "prompt", "Undo typing", "ctrl+underscore", has_slash_command=False),
    *(
        Action(name, "editing", title, keys, has_slash_command=False, yields_to_user_keys=True)
        for name, title, keys in _READLINE_KEYS
    ),
)

COMMANDS = (
    Command("stop", "anywhere", "Stop the reply", "escape", run=replies.stop_or_cancel),
    Command(
        "retry",
        "anywhere",
        "Ask again, perhaps another model",
        "ctrl+r",
        argument="[MODEL]",
        required_capability=Capability.BRANCHES,
        run=replies.retry,
    ),
    Command("new", "anywhere", "New chat", "ctrl+n", run=sessions.new_chat),
    Command(
        "sessions",
        "anywhere",
        "Browse and search sessions",
        "ctrl+o",
        argument="[WORDS]",
        run=sessions.browse_sessions,
    ),
    Command("copy", "anywhere", "Copy the selection or the last reply", "ctrl+y", run=find_and_copy.copy),
    Command("copy_code", "anywhere", "Copy the last code block", run=find_and_copy.copy_code),
    Command(
        "source",
        "anywhere",
        "Show the last reply's source, or hide it",
        "f9",
        yields_to_user_keys=True,
        run=find_and_copy.toggle_source,
    ),
    Command(
        "picture", "anywhere", "Open the last picture in the system's viewer", run=find_and_copy.open_picture
    ),
    Command("find", "anywhere", "Find in this chat", "ctrl+f", argument="[TEXT]", run=find_and_copy.find),
    Command(
        "attach", "anywhere", "Attach a file, a folder or a glob", argument="PATH", run=attach.attach_path
    ),
    Command(
        "changes",
        "anywhere",
        "Attach uncommitted changes, or a revision's",
        argument="[REVISION]",
        run=attach.attach_git_changes,
    ),
    Command(
        "paste_image",
        "anywhere",
        "Attach the clipboard's image",
        "ctrl+v,alt+v",
        yields_to_user_keys=True,
        run=attach.paste_image,
    ),
    Command(
        "detach",
        "anywhere",
        "Remove the draft's attachments, or one",
        argument="[NAME]",
        run=attach.remove_attachments,
    ),
    Command(
        "folder",
        "anywhere",
        "Show or change this chat's folder",
        argument="[PATH]",
        run=attach.show_or_change_folder,
    ),
    Command(
        "prompt",
        "anywhere",
        "Put an MCP server's prompt in the draft",
        argument="[SERVER:NAME]",
        run=attach.insert_mcp_prompt,
    ),
    Command("lift", "anywhere", "Lift this chat's geography or guardrail", run=settings.lift_restriction),
    Command("editor", "anywhere", "Write the prompt in $EDITOR", "ctrl+g", run=draft.open_editor),
    Command("export", "anywhere", "Export this session", argument="[FORMAT]", run=sessions.export),
    Command("export_all", "anywhere", "Export every session", argument="[FORMAT]", run=sessions.export_all),
    Command("import", "anywhere", "Import sessions", argument="PATH", run=sessions.import_sessions),
    Command("rename", "anywhere", "Rename this session", argument="[TITLE]", run=sessions.rename),
    Command("pin", "anywhere", "Pin or unpin this session", run=sessions.toggle_pin),
    Command("delete", "anywhere", "Delete this session", run=sessions.delete),
    Command("restore", "anywhere", "Bring back the session deleted last", run=sessions.restore),
    Command("evals", "anywhere", "Open an eval", argument="[ID]", run=evals.open_eval),
    Command("usage", "anywhere", "Show spend", run=general.show_usage),
    Command("theme", "anywhere", "Choose a theme", argument="[NAME]", run=general.choose_theme),
    Command("mouse", "anywhere", "Hand the mouse to the terminal, or take it back", run=general.toggle_mouse),
    Command("commands", "anywhere", "List every command", "ctrl+p", run=general.open_command_palette),
    Command(
        "repaint",
        "anywhere",
        "Draw the whole screen again",
        "f5",
        yields_to_user_keys=True,
        run=general.repaint,
    ),
    Command("help", "anywhere", "Show the keys", "f1", run=general.show_help),
    Command("suspend", "anywhere", "Suspend to the shell", "ctrl+z", run=general.suspend),
    Command("quit", "anywhere", "Quit", "ctrl+q", run=general.quit_app),
    Command(
        "interrupt",
        "anywhere",
        "Stop the reply; twice when idle, quit",
        "ctrl+c",
        has_slash_command=False,
        run=scroll.interrupt,
    ),
    Command("page_up", "anywhere", "Scroll up a page", "pageup", has_slash_command=False, run=scroll.page_up),
    Command(
        "page_down",
        "anywhere",
        "Scroll down a page",
        "pagedown",
        has_slash_command=False,
        run=scroll.page_down,
    ),
    Command(
        "top", "anywhere", "Jump to the top", "ctrl+home", has_slash_command=False, run=scroll.jump_to_top
    ),
    Command(
        "bottom",
        "anywhere",
        "Jump to the end and follow it",
        "ctrl+end",
        has_slash_command=False,
        run=scroll.jump_to_bottom,
    ),
    Command(
        "model",
        "chat",
        "Choose the model",
        "ctrl+l",
        argument="[MODEL]",
        required_capability=Capability.OPTIONS,
        run=chat_only(settings.choose_model),
    ),
    Command(
        "settings",
        "chat",
        "Settings",
        "f2,ctrl+s",
        required_capability=Capability.OPTIONS,
        run=chat_only(settings.open_settings),
    ),
    Command(
        "profile",
        "chat",
        "Choose the connection",
        argument="[NAME]",
        required_capability=Capability.OPTIONS,
        run=chat_only(settings.choose_profile),
    ),
    Command(
        "connect", "chat", "Add or change a connection", argument="[NAME]", run=chat_only(settings.connect)
    ),
    Command("doctor", "chat", "Check the connection", run=chat_only(settings.check_connection)),
    Command(
        "preset",
        "chat",
        "Apply a preset",
        argument="[NAME]",
        required_capability=Capability.OPTIONS,
        run=chat_only(settings.apply_preset),
    ),
    Command(
        "compare",
        "chat",
        "Compare models side by side",
        "ctrl+t",
        argument="[TARGET...]",
        required_capability=Capability.BRANCHES,
        run=chat_only(comparison.start_comparison),
    ),
    Command(
        "side_by_side",
        "chat",
        "Reopen a comparison of this session",
        run=chat_only(comparison.reopen_comparison),
    ),
    Command("continue", "chat", "Ask the model to go on", run=chat_only(replies.continue_reply)),
    Command(
        "compact",
        "chat",
        "Summarise the older turns, as a new branch",
        argument="[FOCUS]",
        required_capability=Capability.BRANCHES,
        run=chat_only(replies.compact),
    ),
    Command(
        "leave_out",
        "chat",
        "After a refusal, ask again without what is refused",
        required_capability=Capability.BRANCHES,
        run=chat_only(replies.retry_without_rejected_parts),
    ),
    Command(
        "take_offer",
        "chat",
        "Take the offer above the prompt",
        "f8",
        has_slash_command=False,
        yields_to_user_keys=True,
        run=chat_only(replies.accept_suggested_fix),
    ),
    Command(
        "count",
        "chat",
        "Count the tokens of the next request",
        argument="[TEXT]",
        required_capability=Capability.OPTIONS,
        run=chat_only(draft.count_tokens),
    ),
    Command(
        "agent",
        "chat",
        "Start or open a Managed Agent's session",
        argument="[NAME]",
        run=chat_only(agents.open_agent),
    ),
    Command(
        "budget",
        "chat",
        "Change the budget of the agent's session",
        argument="[USD]",
        run=chat_only(agents.change_budget),
    ),
    Command("catch_up", "chat", "Fetch what is new in the agent's session", run=chat_only(agents.catch_up)),
    Command(
        "workspaces",
        "chat",
        "List, create, rename or archive workspaces",
        run=chat_only(settings.open_workspaces),
    ),
    Command(
        "files", "chat", "List, fetch or delete the platform's files", run=chat_only(settings.open_files)
    ),
    Command(
        "skills",
        "chat",
        "List skills, or add one from a folder",
        argument="[FOLDER]",
        run=chat_only(settings.open_skills),
    ),
    Command("sidebar", "chat", "Show or hide the sidebar", "f3", run=chat_only(general.toggle_sidebar)),
    Command("line_up", "transcript", "Scroll up", "up", has_slash_command=False, run=scroll.line_up),
    Command("line_down", "transcript", "Scroll down", "down", has_slash_command=False, run=scroll.line_down),
    Command(
        "first", "transcript", "Jump to the top", "home,g", has_slash_command=False, run=scroll.jump_to_top
    ),
    Command(
        "last", "transcript", "Jump to the end", "end,G", has_slash_command=False, run=scroll.jump_to_bottom
    ),
    Command(
        "previous_message",
        "transcript",
        "Previous message",
        "k",
        has_slash_command=False,
        run=scroll.previous_message,
    ),
    Command(
        "next_message", "transcript", "Next message", "j", has_slash_command=False, run=scroll.next_message
    ),
    Command(
        "previous_block",
        "transcript",
        "Previous block, fold or picture",
        "left_square_bracket",
        has_slash_command=False,
        run=scroll.previous_block,
    ),
    Command(
        "next_block",
        "transcript",
        "Next block, fold or picture",
        "right_square_bracket",
        has_slash_command=False,
        run=scroll.next_block,
    ),
    Command(
        "fold", "transcript", "Fold or unfold", "enter,space", has_slash_command=False, run=scroll.toggle_fold
    ),
    Command(
        "copy_here",
        "transcript",
        "Copy the message or block",
        "c",
        has_slash_command=False,
        run=scroll.copy_at_cursor,
    ),
    Command("save", "transcript", "Save the block or its generated files", "s", run=find_and_copy.save),
    Command(
        "source_here",
        "transcript",
        "Show the reply's source, or hide it",
        "v",
        has_slash_command=False,
        yields_to_user_keys=True,
        run=find_and_copy.toggle_source,
    ),
    Command(
        "picture_here",
        "transcript",
        "Open the picture in the system's viewer",
        "p",
        has_slash_command=False,
        yields_to_user_keys=True,
        run=find_and_copy.open_picture,
    ),
    Command("links", "transcript", "Open a link of the message", "o", run=find_and_copy.pick_link),
    Command(
        "edit",
        "transcript",
        "Edit the prompt, as a new branch",
        "e",
        required_capability=Capability.BRANCHES,
        run=chat_only(branches.edit_prompt),
    ),
    Command(
        "regenerate",
        "transcript",
        "Regenerate with a model of your choice",
        "r",
        required_capability=Capability.BRANCHES,
        run=chat_only(replies.regenerate),
    ),
    Command(
        "try_others",
        "transcript",
        "Try the prompt on other models",
        "t",
        argument="[TARGET...]",
        required_capability=Capability.BRANCHES,
        run=chat_only(comparison.try_other_models),
    ),
    Command("fork", "transcript", "Fork into a new session", "F", run=branches.fork),
    Command(
        "exclude",
        "transcript",
        "Leave a message or attachment out, or put it back",
        "X",
        required_capability=Capability.BRANCHES,
        run=branches.toggle_excluded,
    ),
    Command("previous_branch", "transcript", "Previous sibling", "left", run=branches.previous_branch),
    Command("next_branch", "transcript", "Next sibling", "right", run=branches.next_branch),
    Command(
        "pane",
        "compare",
        "Go to the next pane",
        "ctrl+t",
        argument="[NUMBER]",
        run=comparison_only(comparison.select_pane),
    ),
    Command(
        "winner",
        "compare",
        "Go on as a chat with this pane",
        "f2,ctrl+s",
        run=comparison_only(comparison.pick_winner),
    ),
    Command("zoom", "compare", "Zoom this pane", "f3", run=comparison_only(comparison.toggle_zoom)),
    Command(
        "diff",
        "compare",
        "Show the difference between two replies",
        "f4",
        run=comparison_only(comparison.show_diff),
    ),
    Command(
        "together",
        "compare",
        "Scroll the panes together or apart",
        "ctrl+l",
        run=comparison_only(comparison.toggle_scroll_sync),
    ),
    Command("stop_pane", "compare", "Stop this pane alone", "f8", run=comparison_only(comparison.stop_pane)),
)

ACTIONS = (*TYPING_ACTIONS, *COMMANDS, *SCREEN_ACTIONS)
