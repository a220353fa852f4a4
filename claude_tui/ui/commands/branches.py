"""Editing, forking, switching between siblings, and leaving things out."""

from claude_tui.errors import UsageProblem
from claude_tui.sessions import parts
from claude_tui.sessions.messages import Message
from claude_tui.text import one_line
from claude_tui.ui.canvas import app_of
from claude_tui.ui.commands.replies import as_chat
from claude_tui.ui.conversation_screen import ConversationScreen
from claude_tui.ui.picker import Entry, choose


async def edit(screen: ConversationScreen, _: str) -> None:
    conversation = as_chat(screen).conversation
    if (prompt := conversation.prompt_before(screen.chosen_message())) is None:
        raise UsageProblem("There is no prompt to edit.")
    screen.composer.edit(prompt, conversation.attachments_of(prompt))


async def fork(screen: ConversationScreen, _: str) -> None:
    screen.require_idle()
    session = await screen.conversation.fork(screen.chosen_message())
    await app_of(screen).open_session(session.id)
    screen.app.notify("This is the fork. The original is unchanged.")


async def previous_branch(screen: ConversationScreen, _: str) -> None:
    await _switch(screen, -1)


async def next_branch(screen: ConversationScreen, _: str) -> None:
    await _switch(screen, 1)


async def _switch(screen: ConversationScreen, by: int) -> None:
    if screen.pane is not None:  # there, the siblings are the panes
        app_of(screen).perform("pane", str(screen.pane + by + 1))
        return
    screen.require_idle()
    conversation, tree = screen.conversation, screen.conversation.tree
    forks = (m for m in reversed(tree.branch(screen.chosen_message().id)) if len(tree.siblings(m)) > 1)
    if (message := next(forks, None)) is None:
        raise UsageProblem(
            "This message has no siblings.", "Editing a prompt or regenerating a reply makes one."
        )
    siblings = [sibling.id for sibling in tree.siblings(message)]
    other = siblings[(siblings.index(message.id) + by) % len(siblings)]
    await conversation.show_branch_of(other)
    screen.show_branch(keep_place=True)
    screen.transcript.reveal_message(other)
    screen.refresh_status()


async def exclude(screen: ConversationScreen, _: str) -> None:
    """From the transcript it acts on the cursor's message; from the prompt it lists them all."""
    screen.require_idle()
    conversation, chosen = screen.conversation, screen.chosen_message()
    messages = (
        [chosen] if screen.transcript.has_focus else [v.message for v in screen.transcript.viewport.views]
    )
    entries = [entry for message in reversed(messages[-300:]) for entry in _entries(message)]
    if not (answer := await choose(app_of(screen), "Leave out or put back", entries)):
        return
    message_id, _, index = answer.rpartition("/")
    message = conversation.tree[message_id]
    if index:
        message.details["excluded_blocks"] = sorted(
            {*message.details.get("excluded_blocks", ())} ^ {int(index)}
        )
    else:
        message.excluded = not message.excluded
    screen.show_branch(keep_place=True)
    await conversation.save(message)


def _entries(message: Message) -> list[Entry]:
    who = "You" if message.role == "user" else "Reply"
    entries = [Entry(f"{message.id}/", f"{who}: {one_line(message.text, 40)}", "left out" * message.excluded)]
    for part in parts.read(message).parts:
        if isinstance(part, parts.Attached):
            out = part.index in message.details.get("excluded_blocks", ())
            entries.append(Entry(f"{message.id}/{part.index}", f"+ {part.summary}", "left out" * out))
    return entries
