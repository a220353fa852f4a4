"""Commands that start a side-by-side comparison of models, and commands that work inside one."""

from itertools import combinations

from claude_tui.catalog import FAMILIES
from claude_tui.chat.compare import (
    answer_past_prompt,
    begin_comparison,
    choose_winner,
    load_last_targets,
    pane_messages,
    reopen,
)
from claude_tui.chat.conversation import Conversation
from claude_tui.errors import UsageError
from claude_tui.model.session import Comparison
from claude_tui.render.lines import BLANK, plain_lines, wrap
from claude_tui.text import one_line
from claude_tui.threads import in_thread
from claude_tui.ui.commands.command import ChatContext, ComparisonContext
from claude_tui.ui.dialogs.basic import Reader
from claude_tui.ui.dialogs.picker import Entry, choose
from claude_tui.ui.workers import show_dialog


async def _ask_for_targets(context: ChatContext) -> list[str] | None:
    """Return the names of the models to compare, or None if the user cancels.

    The names come from the slash command's argument. If there is no argument, a dialog asks for them.
    """
    from claude_tui.ui.dialogs.compare_targets import TargetsDialog

    core = context.core
    context.conversation.require_idle()
    if context.argument:
        return context.argument.split()
    suggested = await in_thread(lambda: load_last_targets(core)) or FAMILIES[:2]
    return await show_dialog(
        context.app, TargetsDialog(core, context.conversation.chat_settings(), suggested)
    )


async def start_comparison(context: ChatContext) -> None:
    """Open a comparison, in which the next prompt goes to several models at once."""
    if targets := await _ask_for_targets(context):
        await begin_comparison(context.conversation, targets)
        await context.navigation.reopen_current_session()


async def try_other_models(context: ChatContext) -> None:
    """Send a prompt again, to models that the user chooses, and show their replies side by side.

    If the selected message is a prompt, that prompt is sent. Otherwise the nearest earlier prompt is sent.
    """
    conversation = context.conversation
    prompt = conversation.prompt_before(context.get_selected_message())
    if prompt is None:
        raise UsageError("There is no prompt to send to other models.")
    if targets := await _ask_for_targets(context):
        comparison = await begin_comparison(conversation, targets, prompt)
        await context.navigation.reopen_current_session()
        await answer_past_prompt(conversation, comparison)


async def reopen_comparison(context: ChatContext) -> None:
    """Let the user choose one of this chat's earlier model comparisons, and show it again."""
    conversation = context.conversation
    conversation.require_idle()
    comparisons = conversation.session.comparisons
    if not comparisons:
        raise UsageError("This chat has no earlier comparisons.")
    entries = [_make_entry(conversation, index, comparison) for index, comparison in enumerate(comparisons)]
    if chosen := await choose(context.app, "Which comparison?", entries[::-1]):
        reopen(conversation, comparisons[int(chosen)])
        await context.navigation.reopen_current_session()


def _make_entry(conversation: Conversation, index: int, comparison: Comparison) -> Entry:
    """Return the list entry that lets the user pick `comparison`.

    The entry shows the comparison's first prompt and the labels of the compared models. `index` becomes the
    entry's ID.
    """
    first_message = next(iter(pane_messages(conversation, comparison, comparison.panes[0])), None)
    prompt = one_line(first_message.text, 40) if first_message else ""
    return Entry(str(index), prompt or "Untitled", " · ".join(pane.label for pane in comparison.panes))


def select_pane(context: ComparisonContext) -> None:
    """Select one model's column in a side-by-side comparison.

    The slash command's argument is the column's number. If there is no argument, select the next column.
    """
    screen, typed = context.screen, context.argument
    if typed and not typed.isdecimal():
        raise UsageError(f"/pane takes a number from 1 to {len(screen.panes)}.")
    index = int(typed) - 1 if typed else screen.selected_index + 1
    screen.select_pane(index % len(screen.panes))


def toggle_zoom(context: ComparisonContext) -> None:
    """In a side-by-side comparison, switch between showing all columns and showing only the selected one."""
    screen = context.screen
    screen.is_zoomed = not screen.is_zoomed
    screen.arrange_panes(screen.size.width)


def toggle_scroll_sync(context: ComparisonContext) -> None:
    """In a side-by-side comparison, switch between scrolling the columns together and separately."""
    screen = context.screen
    screen.is_scroll_synced = not screen.is_scroll_synced
    mode = "together" if screen.is_scroll_synced else "separately"
    screen.notify(f"The panes now scroll {mode}.")
    screen.tick()


def stop_pane(context: ComparisonContext) -> None:
    """Stop the reply in the selected column of a side-by-side comparison. The other models continue."""
    if turn := context.conversation.running_turn(context.screen.thread):
        turn.stop()


async def pick_winner(context: ComparisonContext) -> None:
    """End the side-by-side comparison, and continue the selected model's column as an ordinary chat."""
    await choose_winner(context.conversation, context.screen.comparison, context.screen.selected_index)
    await context.navigation.reopen_current_session()


async def show_diff(context: ComparisonContext) -> None:
    """Let the user choose two finished replies, and show how they differ word by word."""
    from claude_tui.render.word_diff import word_diff

    app, screen = context.app, context.screen
    finished_panes = [pane for pane in screen.panes if pane.outcome.is_finished]
    pairs = list(combinations(finished_panes, 2))
    if not pairs:
        raise UsageError("At least two replies must be finished before you can see their differences.")
    entries = [
        Entry(str(index), f"{left.number + 1} {left.label}  →  {right.number + 1} {right.label}")
        for index, (left, right) in enumerate(pairs)
    ]
    chosen = await choose(app, "Compare which two replies?", entries)
    if not chosen:
        return
    old, new = pairs[int(chosen)]
    spans = await in_thread(lambda: word_diff(old.outcome.text, new.outcome.text))
    if old.outcome.text == new.outcome.text:
        legend = "The replies are the same."
    else:
        legend = f"[-only in {old.label}-]  {{+only in {new.label}+}}"
    dialog = Reader(
        "Difference",
        lambda width: [*plain_lines(legend, width, "muted"), BLANK, *wrap(spans, width)],
        wide=True,
    )
    await show_dialog(app, dialog)
