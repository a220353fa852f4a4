"""`claude-tui agents`: lists and creates Managed Agents, and lists and opens their sessions."""

from typing import Any

import click

from claude_tui.account.find_by_name import find_one
from claude_tui.agents import start_session
from claude_tui.agents.api import agent_definitions, agent_sessions
from claude_tui.agents.api.agent_definitions import Agent, NetworkAccess
from claude_tui.agents.api.agent_sessions import AgentSession
from claude_tui.agents.follower import follow
from claude_tui.agents.mirror import get_agent_link
from claude_tui.chat import load_chat
from claude_tui.chat.conversation import Conversation
from claude_tui.cli import help_format, shared_options, startup
from claude_tui.cli.output import (
    as_json_object,
    can_run_app,
    local_time,
    print_json,
    print_notice,
    print_table,
)
from claude_tui.cli.shared_options import parse_arguments
from claude_tui.config import validators
from claude_tui.config.fields import ChatOptions
from claude_tui.errors import UsageError
from claude_tui.json_values import Json
from claude_tui.model.agent_link import format_cents
from claude_tui.text import one_line, printable

EXAMPLES = """\b
Examples:
  claude-tui agents create analyst --model opus --allow-packages
  claude-tui --agent analyst --budget 2
  claude-tui agents open last
  claude-tui --demo --agent demo
"""


@click.group(cls=help_format.Group, epilog=EXAMPLES)
def command() -> None:
    """Manage agents that work in Anthropic's sandbox (beta).

    A Managed Agent runs on the platform, and keeps working while you are away.
    """


def _agent_json(agent: Agent) -> Json:
    fields = {"id": agent.id, "name": agent.name, "model": agent.model_id, "geo": agent.geo}
    return as_json_object(fields | {"description": agent.description, "created_at": agent.created_at})


@command.command("list", epilog="Example: claude-tui agents list --json")
@shared_options.as_json
@shared_options.address
@shared_options.demo
def list_(as_json: bool, **given: Any) -> None:
    """List the workspace's agents."""
    with startup.connect_to_service(parse_arguments(given)) as connection:
        agents = connection.run(agent_definitions.list_agents(connection.service))
    if as_json:
        print_json([*map(_agent_json, agents)])
    elif agents:
        rows = [
            [agent.id, agent.name, agent.model_id, agent.geo or "", one_line(agent.description, 60)]
            for agent in agents
        ]
        print_table(["ID", "Name", "Model", "Geography", ""], rows)
    else:
        print_notice(f"No agents. {agent_definitions.CREATE_AGENT_HINT}")


def _parse_hosts(
    context: click.Context, parameter: click.Parameter, values: tuple[str, ...]
) -> tuple[str, ...]:
    parse_host = validators.matching(r"(\*\.)?[\w-]+(\.[\w-]+)*", "a host name, without https://", lower=True)
    try:
        return tuple(sorted({parse_host(value) for value in values}))
    except ValueError as error:
        raise click.BadParameter(f"The value {error}.") from None


@command.command(epilog="Example: claude-tui agents create analyst --model opus --allow-host api.github.com")
@click.argument("name")
@shared_options.for_settings(ChatOptions.model, ChatOptions.effort, ChatOptions.system, ChatOptions.geo)
@click.option(
    "--allow-host",
    "hosts",
    multiple=True,
    callback=_parse_hosts,
    metavar="HOST",
    help="Let the agent's sandbox reach this host. Can be repeated.",
)
@click.option("--allow-packages", is_flag=True, help="Let the sandbox reach public package registries.")
@click.option(
    "--environment", "existing", metavar="ENV", help="Use this existing environment instead of creating one."
)
@shared_options.as_json
@shared_options.address
def create(
    name: str, hosts: tuple[str, ...], allow_packages: bool, existing: str | None, as_json: bool, **given: Any
) -> None:
    """Create an agent, and print its ID.

    The agent asks for approval before it runs a tool. By default, its sandbox has no network access.
    """
    if existing and (hosts or allow_packages):
        raise click.UsageError(
            "--allow-host and --allow-packages cannot be used with --environment, "
            "because an existing environment keeps its own network settings."
        )
    arguments = parse_arguments(given)
    with startup.core_context() as core:
        conversation = startup.open_conversation(core, arguments, saving=False)
        network_or_environment = existing or NetworkAccess(hosts, allow_packages)
        agent, environment = startup.run(
            core, start_session.create_agent(conversation, name, network_or_environment, arguments.flags)
        )
    if as_json:
        print_json(_agent_json(agent) | {"environment": environment.id})
    else:
        click.echo(printable(agent.id))
    asks = "ask for approval" if agent.always_asks_approval else "might not all ask for approval"
    print_notice(
        f"The agent's tools {asks}, and its sandbox {environment.network_description}. "
        f"To start a session: claude-tui --agent {agent.id}"
    )


@command.command(epilog="Example: claude-tui agents sessions --agent analyst")
@click.option("--agent", "of_agent", metavar="AGENT", help="List only this agent's sessions.")
@shared_options.as_json
@shared_options.address
def sessions(of_agent: str | None, as_json: bool, **given: Any) -> None:
    """List agent sessions, newest first.

    The list includes sessions that were started on other machines or by other programs.
    """
    with startup.connect_to_service(parse_arguments(given)) as connection:
        agent_id = None
        if of_agent:
            agents = connection.run(agent_definitions.list_agents(connection.service))
            agent_id = find_one(agents, of_agent, "agent").id
        remote_sessions = connection.run(agent_sessions.list_sessions(connection.service, agent_id))
        chat_ids = connection.core.history.read_if_exists(
            lambda store: store.chat_ids_by_agent_session(), dict[str, str]()
        )
    if as_json:
        print_json([_session_json(session, chat_ids.get(session.id)) for session in remote_sessions])
    elif remote_sessions:
        rows = []
        for session in remote_sessions:
            cost = "" if session.cost_cents is None else format_cents(session.cost_cents)
            rows.append(
                [
                    session.id,
                    local_time(session.created_at),
                    session.status,
                    cost,
                    session.agent.name,
                    session.title,
                ]
            )
        print_table(["ID", "Started", "Status", "Cost", "Agent", "Title"], rows, right=(3,))
    else:
        print_notice("No agent sessions. To start one, run `claude-tui --agent NAME`.")


def _session_json(session: AgentSession, chat_id: str | None) -> Json:
    amounts = {"cost_usd": session.cost_cents, "budget_usd": session.budget_cents}
    fields = {"id": session.id, "title": session.title, "status": session.status, "agent": session.agent.id}
    dollars = {key: None if cents is None else cents / 100 for key, cents in amounts.items()}
    return as_json_object(fields | dollars | {"created_at": session.created_at, "chat": chat_id})


@command.command("open", epilog="Example: claude-tui agents open sesn_01ABC")
@click.argument("typed", metavar="ID")
@shared_options.address
def open_(typed: str, **given: Any) -> int:
    """Open an agent's session in the app, and show the session's latest messages.

    If there is no terminal, save those messages in a local chat and print that chat's ID instead.
    """
    arguments = parse_arguments(given)
    with startup.core_context(replace_damaged=True) as core:
        new_chat = startup.open_conversation(core, arguments)
        conversation = load_chat.load_conversation(
            core, startup.run(core, _find_or_create_chat(new_chat, typed))
        )
        if can_run_app():
            from claude_tui.cli.launch_app import run_app

            return run_app(conversation, arguments)
        startup.run(core, _catch_up(conversation))
    click.echo(conversation.session.id)
    print_notice(
        f"Session status: {get_agent_link(conversation).state}. "
        f"To read the chat: claude-tui export {conversation.session.id}"
    )
    return 0


async def _find_or_create_chat(new_chat: Conversation, name_or_id: str) -> str:
    """Return the ID of the local chat for the agent session `name_or_id`, creating the chat if needed.

    If no saved chat matches, the session is looked up on the platform. The connection settings for that come
    from `new_chat`, which must be an empty chat.
    """
    if not name_or_id.strip():
        raise UsageError("The session ID is empty.")
    # Search the saved chats first, because the session may belong to a different connection.
    if chat_id := await start_session.find_linked_chat(new_chat.core, name_or_id):
        return chat_id
    service = await new_chat.service_client(startup.print_progress)
    return await start_session.find_or_create_chat(
        new_chat, await agent_sessions.find_session(service, name_or_id)
    )


async def _catch_up(conversation: Conversation) -> None:
    follower = follow(conversation, waits=False)
    await follower.finished()
    if error := follower.error or conversation.writer.error:
        raise error
