"""Managed Agents. Their code loads only when it is wanted."""

from functools import partial
from importlib import import_module
from pathlib import Path

from claude_tui.errors import UsageError
from claude_tui.threads import in_thread
from claude_tui.ui.commands.command import AnyContext, ChatContext
from claude_tui.ui.dialogs.basic import TextQuestion, confirm
from claude_tui.ui.workers import show_dialog


async def _loaded() -> None:
    for name in ("ui.dialogs.agents", "agents.agent_responder", "agents.manage_session"):
        await in_thread(partial(import_module, f"claude_tui.{name}"))


async def agent(context: ChatContext) -> None:
    await _loaded()
    from claude_tui.agents import start_session
    from claude_tui.agents.api.agent_sessions import AgentSession
    from claude_tui.ui.dialogs.agents import choose_what_to_open

    new = await start_session.beside(context.conversation)
    chosen = await choose_what_to_open(context.app, new, context.argument)
    if isinstance(chosen, AgentSession):
        await context.navigation.show_session(await start_session.chat_for(new, chosen))
    elif chosen:
        await start_session.plan(new, chosen)
        await context.navigation.show_new(prepared=new)


async def budget(context: ChatContext) -> None:
    await _loaded()
    from claude_tui.agents import follower, manage_session, mirror, start_session

    conversation = context.conversation
    question = f"The budget in US dollars, or none · now {mirror.link_of(conversation).spending}"
    if typed := context.argument or await show_dialog(context.app, TextQuestion(question)):
        link, cents = mirror.link_of(conversation), start_session.cents_of(typed)
        warning = "The session could then cost any amount, and can never get a budget again."
        if (
            cents is None
            and link.session_id
            and not await confirm(context.app, "No budget?", warning, "Remove it")
        ):
            return
        was_held_up = link.state == "over budget"
        await manage_session.set_budget(conversation, cents)
        if was_held_up:  # it goes on by itself
            follower.follow(conversation).linger()


async def catch_up(context: ChatContext) -> None:
    if not (link := context.conversation.session.agent) or not link.is_on_the_platform:
        raise UsageError("This chat has no agent's session to catch up with.", "/agent starts or opens one.")
    await context.conversation.responder.catch_up()


async def save_outputs(context: AnyContext) -> bool:
    """False if the user wants the reply instead, or there is no file."""
    await _loaded()
    from claude_tui.agents import manage_session
    from claude_tui.ui.dialogs.agents import choose_outputs

    if not (made := await manage_session.outputs(context.conversation)):
        context.app.notify("The session has no output file, or not yet.")
        return False
    chosen = await choose_outputs(context.app, made)
    for file in chosen or ():
        context.app.notify(f"Saved {await manage_session.fetch(context.conversation, file, Path.cwd())}")
    return chosen is not None
