"""Manages an agent's session: changes its budget, downloads its output files, and deletes it."""

from dataclasses import replace
from pathlib import Path

from claude_tui.account import files_api
from claude_tui.account.files_api import RemoteFile
from claude_tui.agents import start_session
from claude_tui.agents.api import agent_sessions
from claude_tui.agents.mirror import get_agent_link, update_link
from claude_tui.chat import events
from claude_tui.chat.conversation import Conversation
from claude_tui.chat.core import Core
from claude_tui.connections.resolve_settings import ChatSettings
from claude_tui.errors import RequestError
from claude_tui.model.session import Session


async def set_budget(conversation: Conversation, cents: int | None) -> None:
    """Set the spending limit of the agent's session. If `cents` is None, remove the limit.

    If the session has not started yet, the limit is saved locally. It is sent when the session is created.
    """
    link = get_agent_link(conversation)
    if link.session_id:
        service = await conversation.service_client()
        session = await agent_sessions.set_budget(service, link.session_id, cents)
        update_link(conversation, budget_cents=session.budget_cents)
    else:
        plan = link.plan | {"budget": agent_sessions.budget_to_json(cents)}
        plan = {key: value for key, value in plan.items() if value}
        terms = (start_session.format_budget(cents), *link.terms[1:])
        update_link(conversation, budget_cents=cents, plan=plan, terms=terms)
    conversation.emit(events.OptionsChanged())
    await conversation.save()


async def list_output_files(conversation: Conversation) -> list[RemoteFile]:
    """Return the files that the agent has produced.

    The server also lists the files that were uploaded to the session. Those cannot be downloaded, so they are
    omitted.
    """
    link = get_agent_link(conversation)
    if not link.is_on_the_platform:
        return []
    service = await conversation.service_client()
    return [file for file in await files_api.list_files(service, link.session_id) if file.downloadable]


async def download_file(conversation: Conversation, file: RemoteFile, folder: Path) -> Path:
    """Download one of the agent's files into `folder`, and return the path of the new file."""
    return await files_api.download_to_folder(await conversation.service_client(), file, folder)


def has_remote_session(session: Session) -> bool:
    """Return whether the chat is linked to an agent session that exists on the platform."""
    return session.agent is not None and session.agent.is_on_the_platform


def deletion_warning(session: Session) -> str:
    """Return a warning for the user about the effects of deleting the agent's session on the platform."""
    billing_warning = ""
    if session.agent and session.agent.is_working:
        billing_warning = "The agent might still be working and costing money. "
    return (
        f"The platform still stores the agent's session. {billing_warning}"
        "Deleting the session stops the agent and permanently deletes its log and output files."
    )


async def delete_remote(core: Core, session: Session) -> str:
    """Delete the agent's session on the platform, and return a message that describes the result.

    The local chat keeps its messages, and is marked so that it cannot be continued.
    """
    link = session.agent
    assert link is not None
    try:
        service = await core.connections.service_client(ChatSettings(session.options))
        await agent_sessions.delete(service, link.session_id)
    except RequestError as error:
        if error.status != 404:
            raise
        return (
            f"{link.session_id} was not found. Either it was already deleted, "
            "or this connection now uses another workspace."
        )
    updated = replace(session, agent=replace(link, state="deleted"))
    await core.history.write(lambda store: store.save_changes(session, updated))
    return f"Deleted the agent's session {link.session_id}."
