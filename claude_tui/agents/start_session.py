"""Sets up and starts an agent's session from the user's choices.

This module also creates agents, and creates a local chat for a session that was started elsewhere.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from claude_tui.account.find_by_name import find_one
from claude_tui.agents.api import agent_definitions, agent_sessions
from claude_tui.agents.api.agent_definitions import Agent, Environment, NetworkAccess, Resource
from claude_tui.agents.api.agent_sessions import AgentSession
from claude_tui.agents.mirror import get_agent_link
from claude_tui.chat import chat_options, events
from claude_tui.chat.conversation import Conversation
from claude_tui.chat.core import Core
from claude_tui.config.fields import CHAT_FIELDS, CONNECTION_FIELDS, ChatOptions, ProfileChoice
from claude_tui.config.layers import EMPTY_LAYER, Layer
from claude_tui.connections.option_changes import OptionChange, effective_restrictions
from claude_tui.connections.request_parameters import reject_adapted_flags
from claude_tui.connections.targets import Target
from claude_tui.errors import UsageError
from claude_tui.json_values import Json
from claude_tui.model.agent_link import AgentLink, format_cents
from claude_tui.model.restrictions import Restrictions, is_restrictive_geo
from claude_tui.platforms.service_client import AGENTS, GateInput
from claude_tui.text import one_line
from claude_tui.threads import in_thread

READ_ONLY_SUFFIX = ":read-only"
MAX_MEMORY_STORES = 8
_OVERRIDABLE_SETTINGS = (ChatOptions.model, ChatOptions.effort, ChatOptions.system)


class SessionChoices(NamedTuple):
    """What the user has chosen for a new agent session: the agent, its sandbox, budget and resources."""

    agent: Agent
    environment: Environment
    budget_cents: int | None
    vaults: Sequence[Resource] = ()
    memory_stores: Mapping[Resource, bool] = {}  # Whether the agent may write to each store.


def parse_budget(text: str) -> int | None:
    """Parse a budget in US dollars, such as "2.50" or "$3", and return it in cents.

    Return None for "none", which means no budget. Raise `UsageError` if the amount is not valid.
    """
    text = text.strip()
    if text.lower() == "none":
        return None
    try:
        dollars = float(text.removeprefix("$"))
    except ValueError:
        dollars = math.nan
    if not 0.01 <= dollars < 1e7:
        raise UsageError("The budget must be an amount in US dollars, such as 2.50, or none.")
    return round(dollars * 100)


async def resolve_choices(
    conversation: Conversation,
    name: str,
    environment: str | None,
    budget: str | None,
    vaults: Sequence[str],
    memory_stores: Sequence[str],
) -> SessionChoices:
    """Look up the agent and the resources that the user named for a new agent session.

    - `name` is the agent's name or ID.
    - `environment` names a sandbox. None means the agent's default sandbox.
    - `budget` is a spending limit in US dollars. None means the limit in the app's settings.
    - `vaults` names collections of credentials.
    - `memory_stores` names places for the agent's notes. A name that ends in ":read-only" forbids writing.
    """
    if budget is None:
        budget = str(conversation.core.settings.agents.budget)
    cents = parse_budget(budget)
    service = await conversation.service_client()
    agent = find_one(
        await agent_definitions.list_agents(service), name, "agent", agent_definitions.CREATE_AGENT_HINT
    )
    all_environments = await agent_definitions.list_environments(service)
    sandbox: Environment | None
    if environment:
        sandbox = find_one(all_environments, environment, "environment")
    else:
        sandbox = agent_definitions.find_default_environment(agent, all_environments)
    if sandbox is None:
        names = one_line(", ".join(candidate.name for candidate in all_environments), 400)
        hint = (
            f"Add --environment with one of these: {names}."
            if all_environments
            else agent_definitions.CREATE_AGENT_HINT
        )
        raise UsageError(f"{one_line(agent.name)} has no environment of its own.", hint)
    all_vaults = await agent_definitions.list_vaults(service) if vaults else []
    all_stores = await agent_definitions.list_memory_stores(service) if memory_stores else []
    is_writable_by_store = {}
    for store_name in memory_stores:
        store = find_one(all_stores, store_name.removesuffix(READ_ONLY_SUFFIX), "memory store")
        is_writable_by_store[store] = not store_name.endswith(READ_ONLY_SUFFIX)
    chosen_vaults = list(dict.fromkeys(find_one(all_vaults, vault_name, "vault") for vault_name in vaults))
    return SessionChoices(agent, sandbox, cents, chosen_vaults, is_writable_by_store)


def reject_unsupported_options(options: Layer) -> None:
    """Raise `UsageError` if `options` changes a chat setting that an agent does not support."""
    for setting in options.only(*CHAT_FIELDS).without(*_OVERRIDABLE_SETTINGS, ChatOptions.geo):
        if options[setting] != setting.default:
            hint = (
                "An agent has its own settings. You can override only its model, effort, "
                "system prompt and geography."
            )
            raise UsageError(f"{setting.flag} does not apply to an agent.", hint)


async def new_chat_on_same_connection(conversation: Conversation) -> Conversation:
    """Return a new, empty chat that reaches the API with the same settings as `conversation`.

    A rule on where requests must run, such as "only in the EU", is copied too.
    """
    core, chat_settings = conversation.core, conversation.chat_settings()

    def create_chat() -> Conversation:
        geo = effective_restrictions(core.connections, chat_settings).geo
        options = chat_settings.options.only(ProfileChoice.profile, *CONNECTION_FIELDS)
        if geo:
            options = options | ChatOptions.geo.to_layer(geo)
        new_chat = Conversation(core)
        chat_options.apply_initial_options(new_chat, OptionChange(options))
        return new_chat

    return await in_thread(create_chat)


async def prepare_session(
    conversation: Conversation, choice: SessionChoices, options: Layer = EMPTY_LAYER
) -> None:
    """Turn a new chat into an agent chat, and prepare the request that will create the agent's session.

    That request is sent only when the user sends the first prompt. `options` may override the agent's own
    settings.
    """
    agent = choice.agent
    if len(choice.memory_stores) > MAX_MEMORY_STORES:
        raise UsageError(f"An agent's session can use at most {MAX_MEMORY_STORES} memory stores.")
    target = await _resolve_target(conversation, agent, options)
    # An override replaces the whole `model` object, so start from the agent's own values.
    model = agent.model | target.route.body
    if options[ChatOptions.model]:
        model["id"] = target.route.model_id
    if options[ChatOptions.effort]:
        model["effort"] = options[ChatOptions.effort]
    overrides: Json = {}
    if model != agent.model:
        overrides["model"] = model
    if options[ChatOptions.system]:
        overrides["system"] = options[ChatOptions.system]
    stores = [
        {
            "type": "memory_store",
            "memory_store_id": store.id,
            "access": "read_write" if is_writable else "read_only",
        }
        for store, is_writable in choice.memory_stores.items()
    ]
    body = {
        "agent": {"type": "agent_with_overrides", "id": agent.id, **overrides} if overrides else agent.id,
        "environment_id": choice.environment.id,
        "budget": agent_sessions.budget_to_json(choice.budget_cents),
        "vault_ids": [vault.id for vault in choice.vaults],
        "resources": stores,
    }
    geo = model.get("inference_geo")
    terms = describe_terms(choice)
    if is_restrictive_geo(geo):
        terms += (f"It is restricted to the geography {geo}.",)
    conversation.session.agent = AgentLink(
        agent.name or agent.id,
        target.route.model.name,
        geo if is_restrictive_geo(geo) else None,
        budget_cents=choice.budget_cents,
        plan={key: value for key, value in body.items() if value},
        terms=terms,
    )


async def _resolve_target(conversation: Conversation, agent: Agent, options: Layer) -> Target:
    """Set the chat's model for talking to `agent`, and return a `Target` (the model, connection and options).

    If `options` names no model, the agent's default model is used. If the agent may run only in one
    geographic area, such as `us`, the chat is limited to that area too.
    """
    session = conversation.session
    session.options |= ChatOptions.model.to_layer(options[ChatOptions.model] or agent.model_id)
    if is_restrictive_geo(agent.geo):
        session.restrictions = session.restrictions.narrowed_by(Restrictions(agent.geo))
    target = await conversation.resolve_target()
    reject_adapted_flags(target.parameters, options)
    return target


def format_budget(cents: int | None) -> str:
    """Return text that tells the user an agent session's budget and how the session is billed.

    If `cents` is None, the text says that there is no budget.
    """
    if cents is None:
        budget = "The session has no budget, and you cannot add one later"
    else:
        budget = f"The session's budget is {format_cents(cents)}"
    return f"{budget}. You pay list price for tokens, plus $0.08 for each hour that it runs."


def describe_terms(choice: SessionChoices) -> tuple[str, ...]:
    """Return the facts to show the user before an agent's session starts, one string for each topic.

    The topics are, in order: the budget, tool approval, network access, vaults, and memory stores. The last
    two appear only if the session has any.
    """
    environment = choice.environment
    terms = [
        format_budget(choice.budget_cents),
        "The agent asks before it runs a tool."
        if choice.agent.always_asks_approval
        else "The agent can run some tools without asking.",
        f"Its sandbox, {one_line(environment.name, 60)}, {environment.network_description}.",
    ]
    vault_names = ", ".join(vault.name for vault in choice.vaults)
    if vault_names:
        terms.append(f"Vaults: {one_line(vault_names)}.")
    store_names = ", ".join(
        store.name if is_writable else f"{store.name} (read only)"
        for store, is_writable in choice.memory_stores.items()
    )
    if store_names:
        terms.append(f"Memory stores: {one_line(store_names)}.")
    return tuple(terms)


async def start(conversation: Conversation, target: Target, title: str) -> None:
    """Create an agent session on the platform, store that session's ID in the chat, and save the chat.

    Call this before sending the first prompt, so that every working agent can be found from a saved chat.
    """
    link, session = get_agent_link(conversation), conversation.session
    service = await conversation.service_client()
    gate_input = GateInput(target.required_restrictions, link.geo, "the agent's session")
    remote = await agent_sessions.create(service, link.plan, title, session.id, gate_input)
    _link_to_session(conversation, target, remote, title)
    if remote.budget_cents != link.budget_cents:
        conversation.emit(
            events.UserNotified("The platform has not confirmed the budget, so it might not be enforced.")
        )
    await save(conversation)


def _link_to_session(conversation: Conversation, target: Target, remote: AgentSession, title: str) -> None:
    """Attach the local chat to `remote`, an agent session on the server.

    The chat also gets `title` as its title, and takes its model, connection and options from `target`.
    """
    session, agent = conversation.session, remote.agent
    conversation.set_options(session, target.options_to_save)
    session.restrictions = session.restrictions.narrowed_by(target.restrictions)
    session.title, session.model, session.profile = title, target.route.model.name, target.profile.name
    link = session.agent or AgentLink(agent.name or agent.id, target.route.model.name)
    session.agent = replace(
        link,
        # Use the area that the server reports, because a gateway may have removed the area from the request.
        geo=agent.geo if is_restrictive_geo(agent.geo) else None,
        session_id=remote.id,
        state="idle",
        budget_cents=remote.budget_cents,
        is_ours=bool(remote.chat_id),
        plan={},
        terms=(),
    )


async def save(conversation: Conversation) -> None:
    """Write the chat to the database, even though it has no messages yet."""
    await conversation.save_prompts({}, ())


async def find_linked_chat(core: Core, session_id: str) -> str | None:
    """Return the ID of the local chat that is linked to an agent's session, or None if there is none.

    If that chat was deleted, it is restored.
    """
    chats = await core.history.read(lambda store: store.chat_ids_by_agent_session())
    if session_id in chats:
        await core.history.write(lambda store: store.restore(chats[session_id]))
    return chats.get(session_id)


async def find_or_create_chat(new_chat: Conversation, remote: AgentSession) -> str:
    """Return the ID of the local chat for the agent session `remote`.

    If there is no such chat yet, save `new_chat` as the chat for `remote`.
    """
    if chat_id := await find_linked_chat(new_chat.core, remote.id):
        return chat_id
    title = one_line(remote.title or remote.agent.name or remote.id, 60)
    _link_to_session(new_chat, await _resolve_target(new_chat, remote.agent, EMPTY_LAYER), remote, title)
    new_chat.session.created_at = remote.created_at or new_chat.session.created_at
    await save(new_chat)
    return new_chat.session.id


async def create_agent(
    conversation: Conversation,
    name: str,
    network_or_environment: NetworkAccess | str,
    options: Layer = EMPTY_LAYER,
) -> tuple[Agent, Environment]:
    """Create a Managed Agent on the server. Return the agent and its environment (its sandbox).

    The agent takes its model and its geographic area (such as `eu`) from `conversation`. The agent's effort
    level and system prompt come from `options`.

    If `network_or_environment` is a `NetworkAccess`, create a new environment with that access. If it is a
    string, use the existing environment with that name or ID.
    """
    service = await conversation.service_client()
    service.require_support(AGENTS)
    target = await conversation.resolve_target()
    reject_adapted_flags(target.parameters, options)
    model: Json = {"id": target.route.model_id, **target.route.body}
    if options[ChatOptions.effort]:
        model["effort"] = options[ChatOptions.effort]
    gate_input = GateInput(target.required_restrictions, target.route.geo, "the agent")
    return await agent_definitions.create(
        service, name, model, options[ChatOptions.system], network_or_environment, gate_input
    )
