"""Starting a comparison, and what can be done in one."""

from itertools import combinations

from claude_tui.catalog import FAMILIES
from claude_tui.chat import comparison
from claude_tui.errors import UsageProblem
from claude_tui.render.diff import word_diff
from claude_tui.render.lines import BLANK, plain, wrap
from claude_tui.threads import in_thread
from claude_tui.ui.canvas import app_of
from claude_tui.ui.commands.replies import as_chat
from claude_tui.ui.compare_screen import CompareScreen
from claude_tui.ui.conversation_screen import ConversationScreen
from claude_tui.ui.dialogs import Reader
from claude_tui.ui.picker import Entry, choose
from claude_tui.ui.targets_dialog import TargetsDialog


async def _targets(screen: ConversationScreen, typed: str) -> list[str] | None:
    as_chat(screen).require_idle()
    last = screen.conversation.workspace.store.state(comparison.LAST_TARGETS)
    return typed.split() or await app_of(screen).ask(TargetsDialog(screen.conversation, last or FAMILIES[:2]))


async def compare(screen: ConversationScreen, typed: str) -> None:
    if targets := await _targets(screen, typed):
        comparison.begin(screen.conversation, targets, screen.conversation.leaf_id())
        await app_of(screen).show(screen.conversation)


async def try_others(screen: ConversationScreen, typed: str) -> None:
    app, conversation = app_of(screen), screen.conversation
    if (prompt := conversation.prompt_before(screen.chosen_message())) is None:
        raise UsageProblem("There is no prompt to try.")
    if targets := await _targets(screen, typed):
        comparison.begin(conversation, targets, prompt.parent_id, prompt.id)
        await comparison.remember_targets(conversation)
        await app.show(conversation)
        if isinstance(shown := app.main, CompareScreen):
            for number in range(len(targets)):
                await shown.answer(number)


async def side_by_side(screen: ConversationScreen, _: str) -> None:
    screen.require_idle()
    if not comparison.panes(screen.conversation):
        raise UsageProblem("This session holds no comparison.")
    await app_of(screen).show(screen.conversation, side_by_side=True)


def pane(screen: CompareScreen, typed: str) -> None:
    screen.choose((int(typed) - 1 if typed.isdecimal() else screen.pane + 1) % len(screen.panes))


def zoom(screen: CompareScreen, _: str) -> None:
    screen.zoomed = not screen.zoomed
    screen.arrange_panes(screen.size.width)


def together(screen: CompareScreen, _: str) -> None:
    screen.together = not screen.together
    screen.notify(f"The panes scroll {'together' if screen.together else 'apart'}.")
    screen.tick()


def stop_pane(screen: CompareScreen, _: str) -> None:
    if turn := screen.conversation.turns.get(screen.pane):
        turn.stop()


async def winner(screen: CompareScreen, _: str) -> None:
    conversation = screen.conversation
    if not comparison.own_messages(conversation, screen.pane):
        raise UsageProblem("There is no reply to choose yet.", "Esc goes back to the chat.")
    if screen.pane in conversation.turns:
        raise UsageProblem("This pane's reply is still under way.")
    if not screen.panes[screen.pane].outcome.text:
        raise UsageProblem("This pane has no reply.", "Retry it, or choose another.")
    await conversation.stop_turns()
    await comparison.choose_winner(conversation, screen.pane)
    await app_of(screen).show(conversation)


async def diff(screen: CompareScreen, _: str) -> None:
    app = app_of(screen)
    pairs = list(combinations([each for each in screen.panes if each.outcome.finished], 2))
    if not pairs:
        raise UsageProblem("A difference needs two finished replies.")
    entries = [
        Entry(str(n), f"{a.number + 1} {a.label}  →  {b.number + 1} {b.label}")
        for n, (a, b) in enumerate(pairs)
    ]
    if chosen := await choose(app, "Which two?", entries):
        old, new = pairs[int(chosen)]
        spans = await in_thread(lambda: word_diff(old.outcome.text, new.outcome.text))
        same = old.outcome.text == new.outcome.text
        key = "The replies are the same." if same else f"[-only in {old.label}-]  {{+only in {new.label}+}}"
        await app.ask(
            Reader(
                "Difference",
                lambda width: [*plain(key, width, "muted"), BLANK, *wrap(spans, width)],
                wide=True,
            )
        )
