"""From a command's arguments to the core and a conversation."""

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
    core: Core
    service: ServiceClient
    runner: asyncio.Runner

    def run(self, work: Coroutine[Any, Any, T]) -> T:
        return event_loop.run(work, runner=self.runner)


@contextmanager
def running(*, demo: bool = False, replace_damaged: bool = False) -> Iterator[Core]:
    paths = Paths.find()
    with closing(open_demo(paths) if demo else open_core(paths, replace_damaged=replace_damaged)) as core:
        try:
            yield core
        finally:
            for notice in core.take_notices():
                print_notice(notice)


def run(core: Core, work: Coroutine[Any, Any, T]) -> T:
    return event_loop.run(work, core.disconnect)


def change_of(core: Core, arguments: Arguments) -> OptionChange:
    """The flags, over the preset if one is named. Only a flag is the user's own word on a restriction."""
    preset = core.settings.preset(arguments.preset) if arguments.preset else EMPTY
    geo = arguments.flags[ChatOptions.geo]
    return OptionChange(
        preset | arguments.flags, RestrictionLift(geo is not None, geo, arguments.no_guardrail)
    )


def open_conversation(
    core: Core, arguments: Arguments, *, saving: bool = True, as_chat: bool = False
) -> Conversation:
    change = change_of(core, arguments)
    if arguments.agent.name is not None:
        # With nobody to ask, --tool names those of the agent's tools that may run.
        given = change.options.without(ChatOptions.tools) if as_chat else change.options
        conversation = load_chat.new(core, change._replace(options=given), saving=saving)
        run(core, _plan_for_the_agent(conversation, arguments.agent.name, arguments.agent, given))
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


async def _plan_for_the_agent(
    conversation: Conversation, name: str, wanted: AgentArguments, given: Layer
) -> None:
    from claude_tui.agents import start_session

    start_session.refuse_what_cannot_apply(given)
    await start_session.plan(
        conversation, await start_session.chosen_by_name(conversation, name, *wanted[1:]), given
    )


def change_the_budget(conversation: Conversation, arguments: Arguments) -> None:
    """Of a session that goes on. Last, since a budget that is taken away cannot be put back."""
    if arguments.agent.budget is not None and arguments.session:
        from claude_tui.agents import manage_session, mirror, start_session

        run(
            conversation.core,
            manage_session.set_budget(conversation, start_session.cents_of(arguments.agent.budget)),
        )
        print_notice(start_session.budget_in_words(mirror.link_of(conversation).budget_cents))


def asking_the_account(core: Core, work: Callable[[], T]) -> T:
    """No event loop is started unless a model seems to be absent."""
    try:
        return work()
    except ModelNotOfferedError as error:
        if not run(core, model_discovery.has_news(core.connections, error)):
            raise
    return work()


def selection_of(core: Core, arguments: Arguments) -> ChatSettings:
    """For a command that needs a connection, and no chat."""
    selection = load_chat.new(core, change_of(core, arguments), saving=False).chat_settings()
    core.connections.refuse_unused_address(arguments.flags, core.connections.resolve(selection).profile)
    return selection


def tell_of(news: ProgressEvent) -> None:
    print_notice(describe(news))


@contextmanager
def connected(arguments: Arguments, *, to_the_organization: bool = False) -> Iterator[ConnectedService]:
    """Between its requests, the command can ask the user a question."""
    with running(demo=arguments.demo) as core, asyncio.Runner() as runner:
        reach = core.connections.organization if to_the_organization else core.connections.service
        try:
            service = event_loop.run(reach(selection_of(core, arguments), tell_of), runner=runner)
            yield ConnectedService(core, service, runner)
        finally:
            runner.run(core.disconnect())


def checked_target(conversation: Conversation, arguments: Arguments) -> Target:
    connections = conversation.core.connections
    target = asking_the_account(conversation.core, lambda: connections.target(conversation.chat_settings()))
    refuse_adapted(target.parameters, arguments.flags)
    connections.refuse_unused_address(arguments.flags, target.profile)
    return conversation.responder.adapt_target(target)
