"""Turns a command's arguments into the objects that it needs: a `Core`, a conversation or an API client."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Coroutine, Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from claude_tui.auth import keyring_store
from claude_tui.bootstrap import open_core, open_demo
from claude_tui.chat import load_chat
from claude_tui.chat.conversation import Conversation
from claude_tui.chat.core import Core
from claude_tui.cli import event_loop
from claude_tui.cli.arguments import AgentArguments, Arguments
from claude_tui.cli.output import print_notice
from claude_tui.config.fields import ChatOptions
from claude_tui.config.layers import EMPTY_LAYER, Layer
from claude_tui.config.paths import Paths
from claude_tui.connections import model_discovery
from claude_tui.connections.option_changes import OptionChange
from claude_tui.connections.request_parameters import reject_adapted_flags
from claude_tui.connections.resolve_settings import ChatSettings
from claude_tui.connections.targets import Target
from claude_tui.errors import UsageError
from claude_tui.model.restrictions import RestrictionLift
from claude_tui.platforms.account_models import ModelNotOfferedError
from claude_tui.platforms.progress import ProgressEvent, describe

if TYPE_CHECKING:
    from claude_tui.platforms.service_client import ServiceClient

T = TypeVar("T")


class ConnectedService(NamedTuple):
    """An open connection to the platform's API, which a command can call from synchronous code."""

    core: Core
    service: ServiceClient
    runner: asyncio.Runner

    def run(self, work: Coroutine[Any, Any, T]) -> T:
        """Run a coroutine on this connection's event loop, and return its result."""
        return event_loop.run(work, runner=self.runner)


@contextmanager
def core_context(*, demo: bool = False, replace_damaged: bool = False) -> Iterator[Core]:
    """Open the app's `Core` (settings, history and connections) for use in a `with` block.

    When the block ends, print any notices for the user that are still waiting, and close the `Core`.

    If `demo` is true, replies come from a script instead of a model. If `replace_damaged` is true, a damaged
    history database may be replaced with a new one.
    """
    keyring_store.on_slow_access = print_notice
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


def option_change_from(core: Core, arguments: Arguments) -> OptionChange:
    """Return the chat options that the command line asks for. Flags override the options of `--preset`."""
    preset = core.settings.get_preset(arguments.preset) if arguments.preset else EMPTY_LAYER
    geo = arguments.flags[ChatOptions.geo]
    # Only a flag may remove a chat's required geography or guardrail. A preset may not, because removing one
    # needs the user's explicit consent.
    return OptionChange(
        preset | arguments.flags, RestrictionLift(geo is not None, geo, arguments.no_guardrail)
    )


def open_conversation(
    core: Core, arguments: Arguments, *, saving: bool = True, non_interactive: bool = False
) -> Conversation:
    """Create or load the chat that the command-line arguments ask for.

    If `saving` is False, the chat is not written to the database.

    Pass `non_interactive=True` for a command such as `claude-tui ask`. This has two effects:

    - If the loaded chat compares several models side by side, only the first model is used.
    - If the chat is with an agent, `--tool` lists the agent's tools that may run without approval.
    """
    change = option_change_from(core, arguments)
    if arguments.agent.name is not None:
        # When no user can be asked, --tool lists the agent's tools that may run. It is not a setting.
        options = change.options.without(ChatOptions.tools) if non_interactive else change.options
        conversation = load_chat.new_conversation(core, change._replace(options=options), saving=saving)
        run(core, _prepare_agent_chat(conversation, arguments.agent.name, arguments.agent, options))
        return conversation
    if arguments.session is None:
        conversation = load_chat.new_conversation(core, change, saving=saving)
    else:
        conversation = load_chat.resume(
            core, arguments.session, change, saving=saving, non_interactive=non_interactive
        )
    if arguments.agent.budget is not None and not conversation.responder.is_remote:
        raise UsageError(
            "--budget applies only to a chat with an agent.",
            "Add --agent, or continue an existing chat with an agent.",
        )
    return conversation


def use_instructions(conversation: Conversation) -> list[str]:
    """Give the chat all the instruction files for its folder, as `--instructions` asks.

    Return the notices for the user: first a summary, and then any warnings.
    """
    from claude_tui.chat.instructions import read_all_files

    conversation.next_instructions, notices = read_all_files(conversation)
    return notices


async def _prepare_agent_chat(
    conversation: Conversation, name: str, agent_arguments: AgentArguments, options: Layer
) -> None:
    from claude_tui.agents import start_session

    start_session.reject_unsupported_options(options)
    choices = await start_session.resolve_choices(conversation, name, *agent_arguments[1:])
    await start_session.prepare_session(conversation, choices, options)


def apply_budget_option(conversation: Conversation, arguments: Arguments) -> None:
    """Set the spending limit of a resumed agent session to the value of `--budget`.

    Do nothing if `--budget` was not given, or if the chat is new.

    Call this only after the rest of the command line has been validated. `--budget` can remove the limit, and
    a removed limit cannot be set again.
    """
    if arguments.agent.budget is not None and arguments.session:
        from claude_tui.agents import manage_session, mirror, start_session

        cents = start_session.parse_budget(arguments.agent.budget)
        run(conversation.core, manage_session.set_budget(conversation, cents))
        print_notice(start_session.format_budget(mirror.get_agent_link(conversation).budget_cents))


def retry_with_fresh_model_list(core: Core, work: Callable[[], T]) -> T:
    """Call `work` and return its result. Retry once if the cached list of models was out of date.

    If `work` raises `ModelNotOfferedError`, download the list of models. If the list has changed, call `work`
    again. An event loop is started only for that download.
    """
    try:
        return work()
    except ModelNotOfferedError as error:
        if not run(core, model_discovery.refresh_and_detect_change(core.connections, error)):
            raise
    return work()


def chat_settings_from(core: Core, arguments: Arguments) -> ChatSettings:
    """Return the settings that the arguments select, for a command that needs a connection but no chat."""
    chat_settings = load_chat.new_conversation(
        core, option_change_from(core, arguments), saving=False
    ).chat_settings()
    core.connections.reject_unused_connection_flags(
        arguments.flags, core.connections.resolve(chat_settings).profile
    )
    return chat_settings


def print_progress(progress: ProgressEvent) -> None:
    """Print a progress event, such as a retry, to standard error."""
    print_notice(describe(progress))


@contextmanager
def connect_to_service(arguments: Arguments, *, for_organization: bool = False) -> Iterator[ConnectedService]:
    """Connect to the platform's API, and yield a `ConnectedService` for use in a `with` block.

    Make each request through `ConnectedService.run`. The event loop is stopped between requests, so the
    caller may wait for user input in the block.

    If `for_organization` is true, the connection manages the whole organization instead of one workspace.
    """
    with core_context(demo=arguments.demo) as core, asyncio.Runner() as runner:
        connect = (
            core.connections.organization_client if for_organization else core.connections.service_client
        )
        try:
            service = event_loop.run(
                connect(chat_settings_from(core, arguments), print_progress), runner=runner
            )
            yield ConnectedService(core, service, runner)
        finally:
            runner.run(core.disconnect())


def resolve_and_check_target(conversation: Conversation, arguments: Arguments) -> Target:
    """Return the model and connection that the chat will use.

    Raise an error if a command-line flag cannot be used with that model or connection.
    """
    connections = conversation.core.connections
    target = retry_with_fresh_model_list(
        conversation.core, lambda: connections.target(conversation.chat_settings())
    )
    reject_adapted_flags(target.parameters, arguments.flags)
    connections.reject_unused_connection_flags(arguments.flags, target.profile)
    return conversation.responder.adapt_target(target)
