"""Commands for Managed Agents. The agent code is imported only when one of these commands runs."""

from functools import partial
from importlib import import_module
from pathlib import Path

from claude_tui.errors import UsageError
from claude_tui.threads import in_thread
from claude_tui.ui.commands.command import AnyContext, ChatContext
from claude_tui.ui.dialogs.basic import TextQuestion, confirm
from claude_tui.ui.workers import show_dialog


async def _import_agent_modules() -> None:
    """Import the Managed Agent modules on a worker thread, because importing would block the event loop."""
    for name in ("ui.dialogs.agents", "agents.agent_responder", "agents.manage_session"):
        await in_thread(partial(import_module, f"claude_tui.{name}"))


async def open_agent(context: ChatContext) -> None:
    """Let the user start a chat with a Managed Agent, or open an agent session that already exists."""
    await _import_agent_modules()
    from claude_tui.agents import start_session
    from claude_tui.agents.api.agent_sessions import AgentSession
    from claude_tui.ui.dialogs.agents import choose_agent_or_session

    new_chat = await start_session.new_chat_on_same_connection(context.conversation)
    chosen = await choose_agent_or_session(context.app, new_chat, context.argument)
    if isinstance(chosen, AgentSession):
        await context.navigation.show_session(await start_session.find_or_create_chat(new_chat, chosen))
    elif chosen:
        await start_session.prepare_session(new_chat, chosen)
        await context.navigation.show_new_chat(
            is_temporary=not context.conversation.saving, prepared=new_chat
        )


async def change_budget(context: ChatContext) -> None:
    """Change or remove the spending limit of this chat's agent session."""
    await _import_agent_modules()
    from claude_tui.agents import follower, manage_session, mirror, start_session

    conversation = context.conversation
    question = f"Budget in US dollars, or “none” · now {mirror.get_agent_link(conversation).spending_summary}"
    typed = context.argument or await show_dialog(context.app, TextQuestion(question))
    if not typed:
        return
    link = mirror.get_agent_link(conversation)
    cents = start_session.parse_budget(typed)
    if cents is None and link.session_id:
        warning = "The agent's session will have no spending limit, and you cannot set a budget for it again."
        if not await confirm(context.app, "Remove the budget?", warning, "Remove it"):
            return
    was_over_budget = link.state == "over budget"
    await manage_session.set_budget(conversation, cents)
    if was_over_budget:  # The agent resumes by itself, so watch for its events.
        follower.follow(conversation).extend_deadline_for_next_turn()


async def catch_up(context: ChatContext) -> None:
    """Fetch what this chat's remote agent has done since the chat was last updated."""
    link = context.conversation.session.agent
    if not link or not link.is_on_the_platform:
        raise UsageError("This chat is not linked to an agent session.", "Use /agent to start or open one.")
    await context.conversation.responder.catch_up()


async def save_outputs(context: AnyContext) -> bool:
    """Let the user download the agent's output files to the working directory.

    Return False if the caller should save the text of the agent's reply instead. That is the case if there
    are no files, or if the user asks for the text.
    """
    await _import_agent_modules()
    from claude_tui.agents import manage_session
    from claude_tui.ui.dialogs.agents import choose_outputs

    output_files = await manage_session.list_output_files(context.conversation)
    if not output_files:
        context.app.notify("The agent's session has no output files yet.")
        return False
    chosen = await choose_outputs(context.app, output_files)
    for file in chosen or ():
        path = await manage_session.download_file(context.conversation, file, Path.cwd())
        context.app.notify(f"Saved {path}")
    return chosen is not None
