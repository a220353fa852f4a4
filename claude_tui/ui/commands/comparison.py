"""Starting a comparison, and what can be done in one."""

from itertools import combinations

from claude_tui.catalog import FAMILIES
from claude_tui.chat.compare import (
    answer_past_prompt,
    begin,
    choose_winner,
    last_targets,
    own_messages,
    reopen,
)
from claude_tui.chat.conversation import Conversation
from claude_tui.errors import UsageError
from claude_tui.model.session import Comparison
from claude_tui.render.lines import BLANK, plain, wrap
from claude_tui.text import one_line
from claude_tui.threads import in_thread
from claude_tui.ui.commands.command import ChatContext, ComparisonContext
from claude_tui.ui.dialogs.basic import Reader
from claude_tui.ui.dialogs.picker import Entry, choose
from claude_tui.ui.workers import show_dialog


async def _targets(context: ChatContext) -> list[str] | None:
    from claude_tui.ui.dialogs.compare_targets import TargetsDialog

    core = context.core
    context.conversation.require_idle()
    if context.argument:
        return context.argument.split()
    suggested = await in_thread(lambda: last_targets(core)) or FAMILIES[:2]
    return await show_dialog(
        context.app, TargetsDialog(core, context.conversation.chat_settings(), suggested)
    )


async def compare(context: ChatContext) -> None:
    if targets := await _targets(context):
        await begin(context.conversation, targets)
        await context.navigation.show_again()


async def try_others(context: ChatContext) -> None:
    conversation = context.conversation
    if (prompt := conversation.prompt_before(context.chosen_message())) is None:
        raise UsageError("There is no prompt to try.")
    if targets := await _targets(context):
        comparison = await begin(conversation, targets, prompt)
        await context.navigation.show_again()
        await answer_past_prompt(conversation, comparison)


async def side_by_side(context: ChatContext) -> None:
    conversation = context.conversation
    conversation.require_idle()
    if not (comparisons := conversation.session.comparisons):
        raise UsageError("This session holds no comparison.")
    entries = [_entry(conversation, number, each) for number, each in enumerate(comparisons)]
    if chosen := await choose(context.app, "Which comparison?", entries[::-1]):
        reopen(conversation, comparisons[int(chosen)])
        await context.navigation.show_again()


def _entry(conversation: Conversation, number: int, comparison: Comparison) -> Entry:
    first = next(iter(own_messages(conversation, comparison, comparison.panes[0])), None)
    prompt = one_line(first.text, 40) if first else ""
    return Entry(str(number), prompt or "Untitled", " · ".join(pane.label for pane in comparison.panes))


def pane(context: ComparisonContext) -> None:
    screen, typed = context.screen, context.argument
    if typed and not typed.isdecimal():
        raise UsageError(f"/pane takes a number from 1 to {len(screen.panes)}.")
    screen.choose((int(typed) - 1 if typed else screen.chosen + 1) % len(screen.panes))


def zoom(context: ComparisonContext) -> None:
    screen = context.screen
    screen.zoomed = not screen.zoomed
    screen.arrange_panes(screen.size.width)


def together(context: ComparisonContext) -> None:
    screen = context.screen
    screen.together = not screen.together
    screen.notify(f"The panes scroll {'together' if screen.together else 'apart'}.")
    screen.tick()


def stop_pane(context: ComparisonContext) -> None:
    if turn := context.conversation.turn_on(context.screen.thread):
        turn.stop()


async def winner(context: ComparisonContext) -> None:
    await choose_winner(context.conversation, context.screen.comparison, context.screen.chosen)
    await context.navigation.show_again()


async def diff(context: ComparisonContext) -> None:
    from claude_tui.render.word_diff import word_diff

    app, screen = context.app, context.screen
    pairs = list(combinations([each for each in screen.panes if each.outcome.finished], 2))
    if not pairs:
        raise UsageError("A difference needs two finished replies.")
    entries = [
        Entry(str(n), f"{a.number + 1} {a.label}  →  {b.number + 1} {b.label}")
        for n, (a, b) in enumerate(pairs)
    ]
    if chosen := await choose(app, "Which two?", entries):
        old, new = pairs[int(chosen)]
        spans = await in_thread(lambda: word_diff(old.outcome.text, new.outcome.text))
        same = old.outcome.text == new.outcome.text
        key = "The replies are the same." if same else f"[-only in {old.label}-]  {{+only in {new.label}+}}"
        await show_dialog(
            app,
            Reader(
                "Difference",
                lambda width: [*plain(key, width, "muted"), BLANK, *wrap(spans, width)],
                wide=True,
            ),
        )
