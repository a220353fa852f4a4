"""From a command's arguments to the core and a conversation."""

import asyncio
from collections.abc import Callable, Coroutine, Iterator
from contextlib import closing, contextmanager
from typing import Any, TypeVar

from claude_tui.chat import opening
from claude_tui.chat.conversation import Conversation
from claude_tui.chat.core import Core, open_core, open_demo
from claude_tui.cli.options import Arguments
from claude_tui.cli.output import tell
from claude_tui.config.fields import ChatOptions
from claude_tui.config.layers import EMPTY
from claude_tui.config.paths import Paths
from claude_tui.connections import asking
from claude_tui.connections.changes import Change
from claude_tui.connections.parameters import refuse_adapted
from claude_tui.connections.targets import Target
from claude_tui.platforms.account import NotOffered
from claude_tui.restrictions import Lift

T = TypeVar("T")


@contextmanager
def running(*, demo: bool = False, replace_damaged: bool = False) -> Iterator[Core]:
    paths = Paths.find()
    with closing(open_demo(paths) if demo else open_core(paths, replace_damaged=replace_damaged)) as core:
        try:
            yield core
        finally:
            for notice in core.take_notices():
                tell(notice)


def run(core: Core, work: Coroutine[Any, Any, T]) -> T:
    async def then_disconnect() -> T:
        try:
            return await work
        finally:
            await core.disconnect()

    return asyncio.run(then_disconnect())


def change_of(core: Core, arguments: Arguments) -> Change:
    """The flags, over the preset if one is named. Only a flag is the user's own word on a restriction."""
    preset = core.settings.preset(arguments.preset) if arguments.preset else EMPTY
    geo = arguments.flags[ChatOptions.geo]
    return Change(preset | arguments.flags, Lift(geo is not None, geo, arguments.no_guardrail))


def open_conversation(
    core: Core, arguments: Arguments, *, saving: bool = True, as_chat: bool = False
) -> Conversation:
    change = change_of(core, arguments)
    if arguments.session is None:
        return opening.new(core, change, saving=saving)
    return opening.resume(core, arguments.session, change, saving=saving, as_chat=as_chat)


def asking_the_account(core: Core, work: Callable[[], T]) -> T:
    """No event loop is started unless a model seems to be absent."""
    try:
        return work()
    except NotOffered as problem:
        if not run(core, asking.has_news(core.connections, problem)):
            raise
    return work()


def checked_target(conversation: Conversation, arguments: Arguments) -> Target:
    connections = conversation.core.connections
    target = asking_the_account(conversation.core, lambda: connections.target(conversation.selection()))
    refuse_adapted(target.parameters, arguments.flags)
    connections.refuse_unused_address(arguments.flags, target.profile)
    return target
