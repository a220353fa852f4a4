"""From a command's arguments to a workspace and a conversation."""

import asyncio
from collections.abc import Coroutine, Iterator
from contextlib import closing, contextmanager
from typing import Any, TypeVar

import click

from claude_tui.chat import comparison
from claude_tui.chat.conversation import Conversation
from claude_tui.chat.workspace import Target, Workspace
from claude_tui.cli import options, tell
from claude_tui.config.paths import Paths
from claude_tui.config.values import Profile
from claude_tui.connections.parameters import refuse_adapted
from claude_tui.errors import UsageProblem
from claude_tui.platforms import PLATFORMS

T = TypeVar("T")


@contextmanager
def open_workspace(*, demo: bool = False, replace_damaged: bool = False) -> Iterator[Workspace]:
    with closing(Workspace(Paths.find(), demo=demo, replace_damaged=replace_damaged)) as workspace:
        try:
            yield workspace
        finally:
            for notice in workspace.take_notices():
                tell(notice)


def run(workspace: Workspace, work: Coroutine[Any, Any, T]) -> T:
    async def then_disconnect() -> T:
        try:
            return await work
        finally:
            await workspace.disconnect()

    return asyncio.run(then_disconnect())


def changes(workspace: Workspace, given: dict[str, Any]) -> dict[str, Any]:
    """The flags, over the preset if one is named."""
    preset = workspace.settings.preset(given["preset"]) if given.get("preset") else {}
    return preset | options.flags(given)


def open_conversation(
    workspace: Workspace, given: dict[str, Any], *, saving: bool = True, as_chat: bool = False
) -> Conversation:
    if given.get("resume") and given.get("session"):
        raise click.UsageError("--continue and --session exclude each other.")
    name = "last" if given.get("resume") else given.get("session")
    if name is not None and workspace.demo:
        raise click.UsageError("The demo has no saved sessions to go on with.")
    session = None if name is None else workspace.store.session(name)
    if session and session.deleted_at:
        raise UsageProblem(
            "That session is deleted.", f"Restore it with `claude-tui sessions restore {session.id}`."
        )
    conversation = Conversation(workspace, session, saving=saving)
    changed = changes(workspace, given)
    if comparison.is_open(conversation) and as_chat:
        comparison.go_on_as_chat(conversation)
    elif comparison.is_open(conversation) and changed:
        comparison.change_every_pane(conversation, changed)
    conversation.change_options(changed)
    return conversation


def checked_target(conversation: Conversation, given: dict[str, Any]) -> Target:
    target = conversation.target()
    flags = options.flags(given)
    refuse_adapted(target.parameters, flags)
    if not conversation.workspace.demo:
        refuse_unused_address(flags, target.profile)
    return target


def refuse_unused_address(flags: dict[str, Any], profile: Profile) -> None:
    platform = PLATFORMS[profile.platform]
    used = {*platform.form_fields, *(("region", "aws_profile") if profile.auth == "wif-sts" else ())}
    for key in ("region", "workspace", "project", "resource", "aws_profile"):
        if key in flags and key not in used:
            raise UsageProblem(
                f"--{key.replace('_', '-')} does not apply to {platform.title}.",
                "Choose the platform with --platform.",
            )
