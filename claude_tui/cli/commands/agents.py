"""claude-tui agents"""

from typing import Any

import click

from claude_tui.account.find_by_name import find
from claude_tui.agents import start_session
from claude_tui.agents.api import agent_definitions, agent_sessions
from claude_tui.agents.api.agent_definitions import Agent, NetworkAccess
from claude_tui.agents.api.agent_sessions import AgentSession
from claude_tui.agents.follower import follow
from claude_tui.agents.mirror import link_of
from claude_tui.chat import load_chat
from claude_tui.chat.conversation import Conversation
from claude_tui.cli import shared_options, startup
from claude_tui.cli.output import (
    as_json_object,
    has_a_terminal,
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
from claude_tui.model.agent_link import in_dollars
from claude_tui.text import one_line, printable

EXAMPLES = """\b
Examples:
  claude-tui agents create analyst --model opus --allow-packages
  claude-tui --agent analyst --budget 2
  claude-tui agents open last
  claude-tui --demo --agent demo
"""


@click.group(epilog=EXAMPLES)
def command() -> None:
    """Managed Agents, which work in Anthropic's sandbox while you are away. They are in beta."""


def _as_json(agent: Agent) -> Json:
    plain = {"id": agent.id, "name": agent.name, "model": agent.model_id, "geo": agent.geo}
    return as_json_object(plain | {"description": agent.description, "created_at": agent.created_at})


@command.command("list", epilog="Example: claude-tui agents list --json")
@shared_options.as_json
@shared_options.address
@shared_options.demo
def list_(as_json: bool, **given: Any) -> None:
    """List the workspace's agents."""
    with startup.connected(parse_arguments(given)) as to:
        found = to.run(agent_definitions.listed(to.service))
    if as_json:
        print_json([*map(_as_json, found)])
    elif found:
        rows = [
            [each.id, each.name, each.model_id, each.geo or "", one_line(each.description, 60)]
            for each in found
        ]
        print_table(["ID", "Name", "Model", "Geography", ""], rows)
    else:
        print_notice(f"No agents. {agent_definitions.NONE_YET}")


def _hosts(context: click.Context, parameter: click.Parameter, typed: tuple[str, ...]) -> tuple[str, ...]:
    as_a_host = validators.shaped(r"(\*\.)?[\w-]+(\.[\w-]+)*", "a host's name, without https://", lower=True)
    try:
        return tuple(sorted({as_a_host(each) for each in typed}))
    except ValueError as error:
        raise click.BadParameter(f"It {error}.") from None


@command.command(epilog="Example: claude-tui agents create analyst --model opus --allow-host api.github.com")
@click.argument("name")
@shared_options.for_settings(ChatOptions.model, ChatOptions.effort, ChatOptions.system, ChatOptions.geo)
@click.option(
    "--allow-host",
    "hosts",
    multiple=True,
    callback=_hosts,
    metavar="HOST",
    help="A host that its sandbox may reach. Repeats.",
)
@click.option("--allow-packages", is_flag=True, help="Let its sandbox reach the public package registries.")
@click.option("--environment", "existing", metavar="ENV", help="Use this environment, and make none.")
@shared_options.as_json
@shared_options.address
def create(
    name: str, hosts: tuple[str, ...], allow_packages: bool, existing: str | None, as_json: bool, **given: Any
) -> None:
    """Make an agent whose tools ask first, with a sandbox that has no network. Prints its ID."""
    if existing and (hosts or allow_packages):
        raise click.UsageError("An environment that exists keeps its own network.")
    arguments = parse_arguments(given)
    with startup.running() as core:
        conversation = startup.open_conversation(core, arguments, saving=False)
        where = existing or NetworkAccess(hosts, allow_packages)
        agent, environment = startup.run(
            core, start_session.create_agent(conversation, name, where, arguments.flags)
        )
    if as_json:
        print_json(_as_json(agent) | {"environment": environment.id})
    else:
        click.echo(printable(agent.id))
    asks = "ask first" if agent.asks_first else "may not all ask first"
    print_notice(
        f"Its tools {asks}, and its sandbox {environment.reach}. To start it: claude-tui --agent {agent.id}"
    )


@command.command(epilog="Example: claude-tui agents sessions --agent analyst")
@click.option("--agent", "of_agent", metavar="AGENT", help="Only this agent's.")
@shared_options.as_json
@shared_options.address
def sessions(of_agent: str | None, as_json: bool, **given: Any) -> None:
    """List the agents' sessions, wherever they were started, the newest first."""
    with startup.connected(parse_arguments(given)) as to:
        agent_id = (
            find(to.run(agent_definitions.listed(to.service)), of_agent, "agent").id if of_agent else None
        )
        found = to.run(agent_sessions.listed(to.service, agent_id))
        chats = to.core.history.look(lambda store: store.chats_of_agents(), dict[str, str]())
    if as_json:
        print_json([_session_json(each, chats.get(each.id)) for each in found])
    elif found:
        costs = ["" if each.cost_cents is None else in_dollars(each.cost_cents) for each in found]
        rows = [
            [each.id, local_time(each.created_at), each.status, cost, each.agent.name, each.title]
            for each, cost in zip(found, costs, strict=True)
        ]
        print_table(["ID", "Started", "Status", "Cost", "Agent", "Title"], rows, right=(3,))
    else:
        print_notice("No sessions. `claude-tui --agent NAME` starts one.")


def _session_json(session: AgentSession, chat_id: str | None) -> Json:
    money = {"cost_usd": session.cost_cents, "budget_usd": session.budget_cents}
    plain = {"id": session.id, "title": session.title, "status": session.status, "agent": session.agent.id}
    dollars = {key: None if cents is None else cents / 100 for key, cents in money.items()}
    return as_json_object(plain | dollars | {"created_at": session.created_at, "chat": chat_id})


@command.command("open", epilog="Example: claude-tui agents open sesn_01ABC")
@click.argument("typed", metavar="ID")
@shared_options.address
def open_(typed: str, **given: Any) -> int:
    """Open a session in the app, and catch up. In a pipe, catch up and print its chat's ID."""
    arguments = parse_arguments(given)
    with startup.running(replace_damaged=True) as core:
        new = startup.open_conversation(core, arguments)
        conversation = load_chat.load(core, startup.run(core, _chat_for(new, typed)))
        if has_a_terminal():
            from claude_tui.cli.launch_app import run_app

            return run_app(conversation, arguments)
        startup.run(core, _catch_up(conversation))
    click.echo(conversation.session.id)
    print_notice(
        f"Its state: {link_of(conversation).state}. To read it: claude-tui export {conversation.session.id}"
    )
    return 0


async def _chat_for(new: Conversation, typed: str) -> str:
    """One that is known here is reached by its own connection."""
    if not typed.strip():
        raise UsageError("The ID is empty.")
    if chat_id := await start_session.known_chat(new.core, typed):
        return chat_id
    service = await new.service(startup.tell_of)
    return await start_session.chat_for(new, await agent_sessions.named(service, typed))


async def _catch_up(conversation: Conversation) -> None:
    follower = follow(conversation, waits=False)
    await follower.finished()
    if error := follower.error or conversation.writer.error:
        raise error
