"""The slash commands of the plain mode. Their names, aliases and descriptions are those of the app."""

import time
from collections.abc import Awaitable, Callable
from functools import partial
from pathlib import Path
from typing import Any

from claude_tui.chat import (
    compact,
    draft_attachments,
    instructions,
    load_chat,
    retitle,
    send,
    setting_commands,
)
from claude_tui.chat.draft_attachments import DraftAttachment
from claude_tui.chat.draft_sender import DraftSender
from claude_tui.cli import line_input
from claude_tui.cli.output import check_can_write, local_time, print_notice, write_file
from claude_tui.cli.plain.plain_chat import PlainChat
from claude_tui.cli.turn_output import wait_for_turns
from claude_tui.config.fields import ChatOptions, ProfileChoice
from claude_tui.config.layers import Field
from claude_tui.connections import model_list
from claude_tui.errors import UsageError
from claude_tui.export.formats import FORMATS, ExportOptions, export_chats, export_file_name
from claude_tui.model.reply_stats import format_spend
from claude_tui.prompt_files.saved_prompts import find_saved_prompts
from claude_tui.store.drafts import AttachmentSource
from claude_tui.store.search import search
from claude_tui.store.spend import summarize_spend
from claude_tui.text import one_line, plural
from claude_tui.ui.actions import Action
from claude_tui.ui.commands.command_table import COMMANDS
from claude_tui.ui.slash_commands import parse_command

_MAX_LISTED_CHATS = 15
_USAGE_DAYS = 30


async def run_command(chat: PlainChat, text: str) -> bool:
    """If `text` is a slash command, run it and return True. Raise `EOFError` if the command is /quit."""
    actions = [action for action in COMMANDS if action.has_slash_command]
    name = text.split()[0]
    is_built_in = any(name in action.slash_names for action in actions)
    if not is_built_in and name[1:] in find_saved_prompts(
        chat.conversation.core.paths, chat.conversation.folder
    ):
        await _send_saved_prompt(chat, text.strip()[1:])
        return True
    command = parse_command(text, actions)
    if command is None:
        return False
    action, argument = command
    if action.id not in _HANDLERS:
        raise UsageError(
            f"{action.slash} works only in the full-screen app.",
            "Type /help to list the commands that work in plain mode.",
        )
    if action.required_capability:
        chat.conversation.require(action.required_capability)
    await _HANDLERS[action.id](chat, argument)
    return True


def list_actions() -> list[Action]:
    """Return the actions that work in the plain mode."""
    by_id = {action.id: action for action in COMMANDS}
    return [by_id[action_id] for action_id in _HANDLERS]


async def _show_help(chat: PlainChat, argument: str) -> None:
    for action in list_actions():
        usage = f"{action.slash} {action.argument}".strip()
        aliases = f" Also {', '.join(action.slash_names[1:])}." if action.aliases else ""
        print_notice(f"{usage}: {action.title}.{aliases}")
    print_notice("End a line with \\ to continue the prompt. Write @FILE in a prompt to attach that file.")


async def _quit(chat: PlainChat, argument: str) -> None:
    raise EOFError


async def _new_chat(chat: PlainChat, argument: str) -> None:
    await chat.open(load_chat.new_conversation(chat.conversation.core, chat.initial_options))


async def _new_temporary_chat(chat: PlainChat, argument: str) -> None:
    await chat.open(load_chat.new_conversation(chat.conversation.core, chat.initial_options, saving=False))


async def _send_saved_prompt(chat: PlainChat, argument: str) -> None:
    """Print a filled-in saved prompt and offer to send it. Without an argument, list the prompts."""
    paths, folder = chat.conversation.core.paths, chat.conversation.folder
    if not argument:
        prompts = find_saved_prompts(paths, folder)
        for prompt in prompts.values():
            print_notice(f"/{prompt.name} {prompt.argument_hint}: {prompt.description}")
        print_notice(
            f"{plural(len(prompts), 'saved prompt')}. To add one, put a Markdown file in {paths.prompts}."
        )
        return
    name, *typed = argument.split(maxsplit=1)
    filled = draft_attachments.fill_saved_prompt(chat.conversation, name, "".join(typed))
    for line in (filled.text, *filled.warnings, *(f"Attachment: {source.name}" for source in filled.sources)):
        print_notice(line)
    if await _confirm("Send this prompt?"):
        await chat.send(filled.text, filled.sources)


async def _show_instructions(chat: PlainChat, argument: str) -> None:
    conversation = chat.conversation
    review = await instructions.review(conversation)
    own_prompt = conversation.core.connections.resolve(conversation.chat_settings()).options.system
    print_notice(
        instructions.preview_system_prompt(conversation, own_prompt, review.in_use) or "Nothing is sent."
    )
    for warning in review.warnings:
        print_notice(warning)
    print_notice(f"Your own instructions are in {conversation.core.paths.instructions}.")
    await chat.offer_instructions()


async def _remember(chat: PlainChat, argument: str) -> None:
    print_notice(await instructions.remember(chat.conversation, argument))


async def _retitle(chat: PlainChat, argument: str) -> None:
    print_notice(await retitle.retitle(chat.conversation))


async def _list_or_open_chat(chat: PlainChat, argument: str) -> None:
    """List the recent chats, or those that match the argument. A number opens a chat of the last list."""
    core = chat.conversation.core
    if argument.isdecimal() and 0 < int(argument) <= len(chat.listed_session_ids):
        await chat.open(load_chat.load_conversation(core, chat.listed_session_ids[int(argument) - 1]))
        return
    store = core.history.open()
    if argument:
        found = [hit[:3] for hit in search(store, argument, _MAX_LISTED_CHATS)]
    else:
        found = store.titles()[:_MAX_LISTED_CHATS]
    chat.listed_session_ids = [session_id for session_id, _, _ in found]
    for number, (_, title, updated_at) in enumerate(found, 1):
        print_notice(f"{number}. {one_line(title, 70)} ({local_time(updated_at)})")
    print_notice("To open one, type /resume and its number." if found else "No chats were found.")


async def _confirm(question: str) -> bool:
    return await line_input.ask(f"{question} Type y for yes, or n for no.", ["y", "n"]) == "y"


async def _apply(chat: PlainChat, change: setting_commands.SettingChange) -> None:
    if proposal := await setting_commands.apply(chat.conversation, change, _confirm):
        print_notice(" ".join([change.confirmation, *proposal.notices]))


async def _set_or_show(setting: Field[Any], chat: PlainChat, argument: str) -> None:
    """Set the setting to the argument. Without an argument, print its current value and the choices."""
    if argument:
        await _apply(chat, setting_commands.parse_setting(setting, argument))
        return
    core = chat.conversation.core
    resolved = core.connections.resolve(chat.conversation.chat_settings())
    value, choices = resolved.options.layer[setting], list(setting.choices)
    if setting is ProfileChoice.profile:
        value, choices = resolved.profile.name, list(core.settings.profiles)
    elif setting is ChatOptions.model:
        models = model_list.list_model_choices(core.connections, resolved)
        choices = [model.name for model in models if not (model.is_retired or model.unusable_reason)]
    elif setting is ChatOptions.thinking:
        choices = ["off", "adaptive", "a number of tokens"]
    print_notice(f"{setting.label}: {value or setting.hint or 'none'}")
    if choices:
        print_notice(f"To change it, type the command followed by one of: {', '.join(choices)}")


async def _toggle_switch(setting: Field[bool], chat: PlainChat, argument: str) -> None:
    await _apply(chat, await setting_commands.toggle_switch(chat.conversation, setting, argument))


async def _toggle_or_list_tools(chat: PlainChat, argument: str) -> None:
    if argument:
        await _apply(chat, await setting_commands.toggle_tool(chat.conversation, argument))
        return
    enabled = await setting_commands.enabled_tools(chat.conversation)
    for name, tool in chat.conversation.core.connections.tools.list_tools().items():
        print_notice(f"{name} is {'on' if name in enabled else 'off'}: {tool.description}.")
    print_notice("To turn a tool on or off, type /tools NAME.")


async def _show_status(chat: PlainChat, argument: str) -> None:
    target = await chat.conversation.resolve_target()
    print_notice(f"{await chat.describe_settings()}. Signed in with: {target.credential_source}.")


async def _retry(chat: PlainChat, argument: str) -> None:
    if not (branch := chat.conversation.branch()):
        raise UsageError("There is no message to retry yet.")
    await send.retry(chat.conversation, branch[-1], argument)
    await chat.wait_for_reply()


async def _continue(chat: PlainChat, argument: str) -> None:
    await send.send_continue(chat.conversation)
    await chat.wait_for_reply()


async def _retry_without_rejected_parts(chat: PlainChat, argument: str) -> None:
    await send.retry_without_rejected_parts(chat.conversation)
    await chat.wait_for_reply()


async def _compact(chat: PlainChat, argument: str) -> None:
    turn = await compact.start_compaction(chat.conversation, argument)
    await wait_for_turns(chat.conversation, [turn])
    print_notice(await compact.wait_for_compaction(turn))


async def _attach(chat: PlainChat, source: AttachmentSource) -> None:
    item = DraftAttachment(source)
    await DraftSender(chat.conversation).read_new_attachment(item)
    chat.attachments.append(item)
    names = ", ".join(attachment.name for attachment in item.attachments or ())
    print_notice(f"The next prompt includes {one_line(names)}, about {plural(item.tokens, 'token')}.")


async def _attach_path(chat: PlainChat, argument: str) -> None:
    if not argument:
        raise UsageError("/attach needs a path.", "For example: /attach README.md")
    path = argument.removeprefix("@").strip("\"'")
    await _attach(chat, draft_attachments.typed_source(path, chat.conversation.folder))


async def _attach_changes(chat: PlainChat, argument: str) -> None:
    await _attach(chat, AttachmentSource("changes", argument, str(chat.conversation.folder)))


async def _detach(chat: PlainChat, argument: str) -> None:
    name = argument.removeprefix("@").lower()
    chat.attachments = [item for item in chat.attachments if name not in item.source.name.lower()]
    print_notice(f"Attachments left: {len(chat.attachments)}.")


async def _show_or_change_folder(chat: PlainChat, argument: str) -> None:
    if argument:
        await draft_attachments.change_folder(chat.conversation, argument.strip("\"'"))
    print_notice(f"This chat's folder is {chat.conversation.folder}.")
    await chat.offer_instructions()


async def _export(chat: PlainChat, argument: str) -> None:
    conversation, format_name = chat.conversation, argument or "md"
    if not conversation.branch():
        raise UsageError("This chat is empty.")
    if format_name not in FORMATS:
        raise UsageError(f"There is no format {format_name!r}.", f"Formats: {', '.join(FORMATS)}.")
    path = Path(export_file_name(conversation.session, format_name)).absolute()
    if path.exists() and not await _confirm(f"Replace {path}?"):
        return
    check_can_write([path], True, conversation.core.paths.database)
    snapshot = await conversation.as_chat()
    write_file(path, lambda file: export_chats([snapshot], format_name, file, ExportOptions()))
    print_notice(f"Exported to {path}")


async def _show_usage(chat: PlainChat, argument: str) -> None:
    store = chat.conversation.core.history.open()
    rows = summarize_spend(store, "model", time.time() - _USAGE_DAYS * 86_400)
    print_notice(
        f"Spent in the last {_USAGE_DAYS} days, at list price:" if rows else "Nothing was spent recently."
    )
    for row in rows:
        print_notice(f"{row.name}: {format_spend(row)}")


_HANDLERS: dict[str, Callable[[PlainChat, str], Awaitable[None]]] = {
    "model": partial(_set_or_show, ChatOptions.model),
    "system": partial(_set_or_show, ChatOptions.system),
    "effort": partial(_set_or_show, ChatOptions.effort),
    "thinking": partial(_set_or_show, ChatOptions.thinking),
    "fast": partial(_toggle_switch, ChatOptions.fast),
    "fallback": partial(_toggle_switch, ChatOptions.fallback),
    "tools": _toggle_or_list_tools,
    "profile": partial(_set_or_show, ProfileChoice.profile),
    "status": _show_status,
    "attach": _attach_path,
    "changes": _attach_changes,
    "detach": _detach,
    "folder": _show_or_change_folder,
    "retry": _retry,
    "continue": _continue,
    "leave_out": _retry_without_rejected_parts,
    "compact": _compact,
    "prompt": _send_saved_prompt,
    "instructions": _show_instructions,
    "remember": _remember,
    "retitle": _retitle,
    "new": _new_chat,
    "temporary": _new_temporary_chat,
    "sessions": _list_or_open_chat,
    "export": _export,
    "usage": _show_usage,
    "help": _show_help,
    "quit": _quit,
}
