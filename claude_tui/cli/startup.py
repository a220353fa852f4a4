"""Turns a command's arguments into the objects that it needs: a `Core`, a conversation or an API client."""

import asyncio
from collections.abc import Callable, Coroutine, Iterator
from contextlib import closing, contextmanager
from typing import Any, NamedTuple, TypeVar

from claude_tui.bootstrap import open_core, open_demo
from claude_tui.chat import load_chat
from claude_tui.chat.conversation import Conversation
from claude_tui.chat.core import Core
from claude_tui.cli import event_loop
from claude_tui.cli.arguments import AgentArguments, Arguments
from claude_tui.cli.output import print_notice
from claude_tui.config.fields import ChatOptions
from claude_tui.config.layers import EMPTY, Layer
from claude_tui.config.paths import Paths
from claude_tui.connections import model_discovery
from claude_tui.connections.option_changes import OptionChange
from claude_tui.connections.request_parameters import refuse_adapted
from claude_tui.connections.resolve_settings import ChatSettings
from claude_tui.connections.targets import Target
from claude_tui.errors import UsageError
from claude_tui.model.restrictions import RestrictionLift
from claude_tui.platforms.account_models import ModelNotOfferedError
from claude_tui.platforms.progress import ProgressEvent, describe
from claude_tui.platforms.service_client import ServiceClient

T = TypeVar("T")


class ConnectedService(NamedTuple):
    """An API client, with the `Core` and the event loop that it belongs to."""

    core: Core
    service: ServiceClient
    runner: asyncio.Runner

    def run(self, work: Coroutine[Any, Any, T]) -> T:
        """Run a coroutine on this connection's event loop, and return its result."""
        return event_loop.run(work, runner=self.runner)


@contextmanager
def running(*, demo: bool = False, replace_damaged: bool = False) -> Iterator[Core]:
    """Open the app's `Core` (settings, history and connections) for the length of a `with` block.

    When the block ends, print any notices that the core has collected, and close it.
    """
    paths = Paths.find()
    core = open_demo(paths) if demo else open_core(paths, replace_damaged=replace_damaged)
    with closing(core):
        try:
            yield core
        finally:
            for notice in core.take_notices():
                print_notice(notice)


def run(core: Core, work: Coroutine[Any, Any, T]) -> T:
    """Run a coroutine on a new event loop, then close the core's connections and return the result."""
    return event_loop.run(work, core.disconnect)


def change_of(core: Core, arguments: Arguments) -> OptionChange:
    """Return the chat options that the command line asks for: the named preset, overridden by the flags.

    Only a flag can lift a geography or guardrail restriction. A preset is not the user's explicit consent.
    """
    preset = core.settings.preset(arguments.preset) if arguments.preset else EMPTY
    geo = arguments.flags[ChatOptions.geo]
    return OptionChange(
        preset | arguments.flags, RestrictionLift(geo is not None, geo, arguments.no_guardrail)
    )


def open_conversation(
    core: Core, arguments: Arguments, *, saving: bool = True, as_chat: bool = False
) -> Conversation:
    """Return the chat that the arguments select: a new chat, a new agent chat, or a saved session.

    Pass `as_chat=True` for a command such as `ask`, which has no panes and cannot ask for approval. A saved
    comparison then continues with its first pane, and `--tool` approves an agent's tools.
    """
    change = change_of(core, arguments)
    if arguments.agent.name is not None:
        # When no user can be asked, --tool lists the agent's tools that may run. It is not a setting.
        options = change.options.without(ChatOptions.tools) if as_chat else change.options
        conversation = load_chat.new(core, change._replace(options=options), saving=saving)
        run(core, _prepare_agent_chat(conversation, arguments.agent.name, arguments.agent, options))
        return conversation
    if arguments.session is None:
        conversation = load_chat.new(core, change, saving=saving)
    else:
        conversation = load_chat.resume(core, arguments.session, change, saving=saving, as_chat=as_chat)
    if arguments.agent.budget is not None and not conversation.responder.is_remote:
        raise UsageError(
            "--budget is for an agent's session.", "Give --agent, or go on with an agent's chat."
        )
    return conversation


async def _prepare_agent_chat(
    conversation: Conversation, name: str, agent_arguments: AgentArguments, options: Layer
) -> None:
    from claude_tui.agents import start_session

    start_session.refuse_what_cannot_apply(options)
    choices = await start_session.chosen_by_name(conversation, name, *agent_arguments[1:])
    await start_session.plan(conversation, choices, options)


def change_the_budget(conversation: Conversation, arguments: Arguments) -> None:
    """Apply `--budget` to an existing agent session that the command continues.

    Call this after all other checks, because a budget that has been removed cannot be set again.
    """
    if arguments.agent.budget is not None and arguments.session:
        from claude_tui.agents import manage_session, mirror, start_session

        cents = start_session.cents_of(arguments.agent.budget)
        run(conversation.core, manage_session.set_budget(conversation, cents))
        print_notice(start_session.budget_in_words(mirror.link_of(conversation).budget_cents))


def asking_the_account(core: Core, work: Callable[[], T]) -> T:
    """Call `work`. If it fails because a model is not offered, refresh the model list and retry once.

    The retry happens only if the list has changed. No event loop is started unless a refresh is needed.
    """
    try:
        return work()
    except ModelNotOfferedError as error:
        if not run(core, model_discovery.has_news(core.connections, error)):
            raise
    return work()


def selection_of(core: Core, arguments: Arguments) -> ChatSettings:
    """Return the settings that the arguments select, for a command that needs a connection but no chat."""
    chat_settings = load_chat.new(core, change_of(core, arguments), saving=False).chat_settings()
    core.connections.refuse_unused_address(arguments.flags, core.connections.resolve(chat_settings).profile)
    return chat_settings


def tell_of(progress: ProgressEvent) -> None:
    """Print a progress event, such as a retry, to standard error."""
    print_notice(describe(progress))


@contextmanager
def connected(arguments: Arguments, *, for_organization: bool = False) -> Iterator[ConnectedService]:
    """Connect to the platform's API for the length of a `with` block.

    The event loop runs only during each `run` call, so the command can ask the user questions between
    requests. Pass `for_organization=True` to manage the organization instead of one workspace.
    """
    with running(demo=arguments.demo) as core, asyncio.Runner() as runner:
        connect = core.connections.organization if for_organization else core.connections.service
        try:
            service = event_loop.run(connect(selection_of(core, arguments), tell_of), runner=runner)
            yield ConnectedService(core, service, runner)
        finally:
            runner.run(core.disconnect())


def checked_target(conversation: Conversation, arguments: Arguments) -> Target:
    """Return the model and connection that the chat will use. Raise an error if a flag does not apply."""
    connections = conversation.core.connections
    target = asking_the_account(conversation.core, lambda: connections.target(conversation.chat_settings()))
    refuse_adapted(target.parameters, arguments.flags)
    connections.refuse_unused_address(arguments.flags, target.profile)
    return conversation.responder.adapt_target(target)
