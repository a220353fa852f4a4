"""What can be done to an agent's session besides talking to it."""

from dataclasses import replace
from pathlib import Path

from claude_tui.account import files_api
from claude_tui.account.files_api import RemoteFile
from claude_tui.agents import start_session
from claude_tui.agents.api import agent_sessions
from claude_tui.agents.mirror import link_of, update_link
from claude_tui.chat import events
from claude_tui.chat.conversation import Conversation
from claude_tui.chat.core import Core
from claude_tui.connections.resolve_settings import ChatSettings
from claude_tui.errors import RequestError
from claude_tui.model.session import Session


async def set_budget(conversation: Conversation, cents: int | None) -> None:
    link = link_of(conversation)
    if link.session_id:
        service = await conversation.service()
        session = await agent_sessions.set_budget(service, link.session_id, cents)
        update_link(conversation, budget_cents=session.budget_cents)
    else:
        plan = link.plan | {"budget": agent_sessions.budget_of(cents)}
        plan = {key: value for key, value in plan.items() if value}
        terms = (start_session.budget_in_words(cents), *link.terms[1:])
        update_link(conversation, budget_cents=cents, plan=plan, terms=terms)
    conversation.emit(events.OptionsChanged())
    await conversation.save()


async def outputs(conversation: Conversation) -> list[RemoteFile]:
    """The session's list also has what it was given, which cannot be fetched."""
    link = link_of(conversation)
    if not link.is_on_the_platform:
        return []
    service = await conversation.service()
    return [file for file in await files_api.listed(service, link.session_id) if file.downloadable]


async def fetch(conversation: Conversation, file: RemoteFile, folder: Path) -> Path:
    return await files_api.save(await conversation.service(), file, folder)


def has_a_remote(session: Session) -> bool:
    return session.agent is not None and session.agent.is_on_the_platform


def deleting_means(session: Session) -> str:
    at_work = "It may still be at work, and billed. " if session.agent and session.agent.is_at_work else ""
    return (
        f"The platform keeps the agent's session. {at_work}"
        "Deleting it stops the agent, and destroys its log and its output files for good."
    )


async def delete_remote(core: Core, session: Session) -> str:
    """Returns what came of it. The chat keeps what it has, and says that it cannot go on."""
    link = session.agent
    assert link is not None
    try:
        await agent_sessions.delete(
            await core.connections.service(ChatSettings(session.options)), link.session_id
        )
    except RequestError as error:
        if error.status != 404:
            raise
        return (
            f"{link.session_id} was not found: it is gone already, or this connection now leads "
            "to another workspace."
        )
    after = replace(session, agent=replace(link, state="deleted"))
    await core.history.write(lambda store: store.save_changes(session, after))
    return f"The agent's session is deleted, {link.session_id}."
