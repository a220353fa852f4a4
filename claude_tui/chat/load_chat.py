"""Open a new or saved chat.

These functions read files and the database, so call them off the event loop.
"""

from claude_tui.backends.backend_protocol import Capability
from claude_tui.chat import chat_options
from claude_tui.chat.conversation import Conversation
from claude_tui.chat.core import Core
from claude_tui.config.fields import ChatOptions
from claude_tui.connections.option_changes import NO_CHANGE, OptionChange
from claude_tui.errors import UsageError
from claude_tui.store import drafts


def new_conversation(core: Core, start: OptionChange = NO_CHANGE, *, saving: bool = True) -> Conversation:
    """Create an empty conversation with the initial settings in `start`."""
    conversation = Conversation(core, saving=saving)
    chat_options.apply_initial_options(conversation, start)
    return conversation


def load_conversation(core: Core, name: str, *, saving: bool = True) -> Conversation:
    """Load a saved session as a conversation. `name` is a session ID, a prefix of one, or `last`."""
    store = core.history.open()
    session = store.session(name)
    conversation = Conversation(core, session, store.messages(session.id), saving=saving)
    conversation.draft = drafts.load_for_session(store, session.id, session.draft)
    # For an agent this imports code, which is better done off the event loop.
    core.responder_for(conversation)
    return conversation


def resume(
    core: Core, name: str, change: OptionChange, *, saving: bool = True, non_interactive: bool = False
) -> Conversation:
    """Load a saved chat in order to continue it, and apply `change` to its settings.

    `name` is a session ID, the start of a session ID, or "last". If `saving` is false, nothing new is written
    to the database.

    If `non_interactive` is true and the chat is in the middle of comparing several models, the chat continues
    with only the first model.
    """
    core.require(Capability.PERSISTENCE)
    conversation = load_conversation(core, name, saving=saving)
    if conversation.session.deleted_at:
        hint = f"Restore it with `claude-tui sessions restore {conversation.session.id}`."
        raise UsageError("That chat was deleted.", hint)
    if conversation.comparison and non_interactive:
        from claude_tui.chat import compare

        compare.continue_with_pane(conversation, conversation.comparison, 0)
    if non_interactive and conversation.why_unsupported(Capability.OPTIONS):
        # With an agent, --tool only approves the agent's own tools.
        change = change._replace(options=change.options.without(ChatOptions.tools))
    if change:
        chat_options.apply_change(conversation, change)
    return conversation


def claim_abandoned_draft(conversation: Conversation) -> None:
    """Recover an unsent prompt from a window that has closed, and make it this conversation's draft.

    Only text that was typed in a new, unsaved chat is recovered. If `conversation` is already in the
    database, or is temporary, do nothing.
    """
    if conversation.is_stored or not conversation.saving:
        return
    if abandoned := conversation.core.history.read_if_exists(drafts.find_unclaimed, None):
        conversation.writer.draft_key, conversation.draft = abandoned
