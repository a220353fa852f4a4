"""From what the user asks for to an agent's session; and a chat for a session that began elsewhere."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from claude_tui.account.find_by_name import find
from claude_tui.agents.api import agent_definitions, agent_sessions
from claude_tui.agents.api.agent_definitions import Agent, Environment, NetworkAccess, Resource
from claude_tui.agents.api.agent_sessions import AgentSession
from claude_tui.agents.mirror import link_of
from claude_tui.chat import chat_options, events
from claude_tui.chat.conversation import Conversation
from claude_tui.chat.core import Core
from claude_tui.config.fields import ADDRESS, CHAT, ChatOptions, ProfileChoice
from claude_tui.config.layers import EMPTY, Layer
from claude_tui.connections.option_changes import OptionChange, in_force
from claude_tui.connections.request_parameters import refuse_adapted
from claude_tui.connections.targets import Target
from claude_tui.errors import UsageError
from claude_tui.json_values import Json
from claude_tui.model.agent_link import AgentLink, in_dollars
from claude_tui.model.restrictions import Restrictions, restricts
from claude_tui.platforms.service_client import AGENTS, GateInput
from claude_tui.text import one_line
from claude_tui.threads import in_thread

READ_ONLY = ":read-only"
MOST_MEMORY_STORES = 8
_OVERRIDES = (ChatOptions.model, ChatOptions.effort, ChatOptions.system)


class SessionChoices(NamedTuple):
    agent: Agent
    environment: Environment
    budget_cents: int | None
    vaults: Sequence[Resource] = ()
    memory_stores: Mapping[Resource, bool] = {}  # whether it may write to each


def cents_of(typed: str) -> int | None:
    """None for no budget."""
    try:
        dollars = None if typed.strip().lower() == "none" else float(typed.strip().removeprefix("$"))
    except ValueError:
        dollars = math.nan
    if dollars is not None and not 0.01 <= dollars < 1e7:
        raise UsageError("The budget must be an amount of US dollars, such as 2.50, or none.")
    return None if dollars is None else round(dollars * 100)


async def chosen_by_name(
    conversation: Conversation,
    name: str,
    environment: str | None,
    budget: str | None,
    vaults: Sequence[str],
    memory_stores: Sequence[str],
) -> SessionChoices:
    cents = cents_of(str(conversation.core.settings.agents.budget) if budget is None else budget)
    service = await conversation.service()
    agent = find(await agent_definitions.listed(service), name, "agent", agent_definitions.NONE_YET)
    every = await agent_definitions.environments(service)
    where = (
        find(every, environment, "environment")
        if environment
        else agent_definitions.usual_environment(agent, every)
    )
    if where is None:
        known = one_line(", ".join(each.name for each in every), 400)
        hint = f"Give --environment, with one of: {known}." if every else agent_definitions.NONE_YET
        raise UsageError(f"{one_line(agent.name)} has no environment of its own.", hint)
    all_vaults = await agent_definitions.vaults(service) if vaults else []
    all_stores = await agent_definitions.memory_stores(service) if memory_stores else []
    stores = {
        find(all_stores, each.removesuffix(READ_ONLY), "memory store"): not each.endswith(READ_ONLY)
        for each in memory_stores
    }
    return SessionChoices(
        agent, where, cents, [*dict.fromkeys(find(all_vaults, each, "vault") for each in vaults)], stores
    )


def refuse_what_cannot_apply(given: Layer) -> None:
    for setting in given.only(*CHAT).without(*_OVERRIDES, ChatOptions.geo):
        if given[setting] != setting.default:
            hint = (
                "An agent has its own. Only its model, effort, system prompt and geography can be replaced."
            )
            raise UsageError(f"{setting.flag} does not apply to an agent.", hint)


async def beside(conversation: Conversation) -> Conversation:
    """A new chat on the same connection, and in the same geography."""
    core, selection = conversation.core, conversation.chat_settings()

    def opened() -> Conversation:
        geo = in_force(core.connections, selection).geo
        place = selection.options.only(ProfileChoice.profile, *ADDRESS)
        chat_options.start_with(
            new := Conversation(core), OptionChange(place | ChatOptions.geo.to(geo) if geo else place)
        )
        return new

    return await in_thread(opened)


async def plan(conversation: Conversation, choice: SessionChoices, given: Layer = EMPTY) -> None:
    """Makes a new chat an agent's. Nothing is sent. `given` may replace the agent's own settings."""
    agent = choice.agent
    if len(choice.memory_stores) > MOST_MEMORY_STORES:
        raise UsageError(f"A session takes {MOST_MEMORY_STORES} memory stores at most.")
    target = await _aim(conversation, agent, given)
    # An override replaces the whole of `model`, so what the agent has is carried over.
    model = agent.model | target.route.body
    model |= {"id": target.route.model_id} if given[ChatOptions.model] else {}
    model |= {"effort": given[ChatOptions.effort]} if given[ChatOptions.effort] else {}
    overrides: Json = {"model": model} if model != agent.model else {}
    overrides |= {"system": given[ChatOptions.system]} if given[ChatOptions.system] else {}
    stores = [
        {
            "type": "memory_store",
            "memory_store_id": store.id,
            "access": "read_write" if writes else "read_only",
        }
        for store, writes in choice.memory_stores.items()
    ]
    body = {
        "agent": {"type": "agent_with_overrides", "id": agent.id, **overrides} if overrides else agent.id,
        "environment_id": choice.environment.id,
        "budget": agent_sessions.budget_of(choice.budget_cents),
        "vault_ids": [vault.id for vault in choice.vaults],
        "resources": stores,
    }
    geo = model.get("inference_geo")
    conversation.session.agent = AgentLink(
        agent.name or agent.id,
        target.route.model.name,
        geo if restricts(geo) else None,
        budget_cents=choice.budget_cents,
        plan={key: value for key, value in body.items() if value},
        terms=(*terms_of(choice), *([f"It is kept to the geography {geo}."] if restricts(geo) else [])),
    )


async def _aim(conversation: Conversation, agent: Agent, given: Layer) -> Target:
    """The agent's own geography is a restriction like any other."""
    session = conversation.session
    session.options |= ChatOptions.model.to(given[ChatOptions.model] or agent.model_id)
    if restricts(agent.geo):
        session.restrictions = session.restrictions.narrowed_by(Restrictions(agent.geo))
    target = await conversation.target()
    refuse_adapted(target.parameters, given)
    return target


def budget_in_words(cents: int | None) -> str:
    budget = (
        "It has no budget, and cannot get one later"
        if cents is None
        else f"Its budget is {in_dollars(cents)}"
    )
    return f"{budget}. It pays for tokens at list price, and $0.08 for each hour that it runs."


def terms_of(choice: SessionChoices) -> tuple[str, ...]:
    """What the user should know before it starts."""
    where = choice.environment
    stores = (
        f"{each.name}{'' if writes else ' (read only)'}" for each, writes in choice.memory_stores.items()
    )
    lists = {"Vaults": ", ".join(each.name for each in choice.vaults), "Memory stores": ", ".join(stores)}
    return (
        budget_in_words(choice.budget_cents),
        "Its tools ask first." if choice.agent.asks_first else "Some of its tools may run without asking.",
        f"Its sandbox, {one_line(where.name, 60)}, {where.reach}.",
        *(f"{noun}: {one_line(names)}." for noun, names in lists.items() if names),
    )


async def start(conversation: Conversation, target: Target, title: str) -> None:
    """The chat is saved with its link before any prompt goes, so that no work can be left without one."""
    link, session = link_of(conversation), conversation.session
    service = await conversation.service()
    kept = GateInput(target.bounds, link.geo, "the agent's session")
    made = await agent_sessions.create(service, link.plan, title, session.id, kept)
    _tie(conversation, target, made, title)
    if made.budget_cents != link.budget_cents:
        conversation.emit(
            events.UserNotified("The platform has not confirmed the budget, so it may not hold.")
        )
    await save(conversation)


def _tie(conversation: Conversation, target: Target, remote: AgentSession, title: str) -> None:
    """The geography is the one that the platform confirms, since a gateway may drop what was asked for."""
    session, agent = conversation.session, remote.agent
    conversation.set_options(session, target.saved)
    session.restrictions = session.restrictions.narrowed_by(target.restrictions)
    session.title, session.model, session.profile = title, target.route.model.name, target.profile.name
    before = session.agent or AgentLink(agent.name or agent.id, target.route.model.name)
    session.agent = replace(
        before,
        geo=agent.geo if restricts(agent.geo) else None,
        session_id=remote.id,
        state="idle",
        budget_cents=remote.budget_cents,
        is_ours=bool(remote.started_by),
        plan={},
        terms=(),
    )


async def save(conversation: Conversation) -> None:
    await conversation.save_prompts({}, ())


async def known_chat(core: Core, session_id: str) -> str | None:
    """The ID of the chat that mirrors it. A deleted one is brought back."""
    chats = await core.history.read(lambda store: store.chats_of_agents())
    if session_id in chats:
        await core.history.write(lambda store: store.restore(chats[session_id]))
    return chats.get(session_id)


async def chat_for(new: Conversation, remote: AgentSession) -> str:
    """If there is none yet, `new` becomes it."""
    if chat_id := await known_chat(new.core, remote.id):
        return chat_id
    title = one_line(remote.title or remote.agent.name or remote.id, 60)
    _tie(new, await _aim(new, remote.agent, EMPTY), remote, title)
    new.session.created_at = remote.created_at or new.session.created_at
    await save(new)
    return new.session.id


async def create_agent(
    conversation: Conversation, name: str, where: NetworkAccess | str, given: Layer = EMPTY
) -> tuple[Agent, Environment]:
    """With that chat's model and geography, and the effort and system prompt of `given`."""
    service = await conversation.service()
    service.require(AGENTS)
    target = await conversation.target()
    refuse_adapted(target.parameters, given)
    model: Json = {"id": target.route.model_id, **target.route.body}
    model |= {"effort": given[ChatOptions.effort]} if given[ChatOptions.effort] else {}
    kept = GateInput(target.bounds, target.route.geo, "the agent")
    return await agent_definitions.create(service, name, model, given[ChatOptions.system], where, kept)
