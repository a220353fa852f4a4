"""The command palette, which searches the actions, settings, tools, connections and chat titles."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import datetime
from functools import partial

from claude_tui.backends.backend_protocol import Capability
from claude_tui.chat import setting_commands
from claude_tui.config.fields import CHAT_FIELDS, ChatOptions, Profile
from claude_tui.config.layers import Field
from claude_tui.errors import AppError
from claude_tui.model.message import CHAT_PREFIX
from claude_tui.platforms import PLATFORMS
from claude_tui.store import Store
from claude_tui.threads import in_thread
from claude_tui.ui.commands import settings, stored_settings
from claude_tui.ui.commands.command import AnyContext, HandlerResult, chat_only
from claude_tui.ui.dialogs.connection_labels import PLATFORM_LABELS
from claude_tui.ui.dialogs.picker import Entry, Picker
from claude_tui.ui.screens.window_state import ActionRequest
from claude_tui.ui.workers import run_in_background, show_dialog

# An entry of the palette, and the function that runs when the user chooses it.
_Item = tuple[Entry, Callable[[AnyContext], HandlerResult]]

_SETTINGS_WITH_COMMANDS = (
    ChatOptions.model,
    ChatOptions.system,
    ChatOptions.effort,
    ChatOptions.thinking,
    ChatOptions.tools,
    ChatOptions.fast,
    ChatOptions.fallback,
)
_PLATFORM_SYNONYMS = {"amazon": "aws", "google": "gcp vertex", "foundry": "azure microsoft", "api": "key"}


async def open_palette(context: AnyContext) -> None:
    """Let the user search for anything that the app can do or open, and then run the chosen entry."""
    items = list(_action_items(context))
    if context.screen.scope == "chat" and not context.conversation.why_unsupported(Capability.OPTIONS):
        enabled_tools: tuple[str, ...] = ()
        with suppress(AppError):  # The palette must open even if the chat's connection is broken.
            enabled_tools = await setting_commands.enabled_tools(context.conversation)
        items += [*_tool_items(context, enabled_tools), *_chat_setting_items(), *_connection_items(context)]
    items += _stored_setting_items(context)
    for name, prompt in (await context.screen.suggestions.load_saved_prompts()).items():
        entry = Entry(
            f"prompt:{name}", f"/{name}", prompt.description, keywords=f"prompt {prompt.description}"
        )
        items.append((entry, partial(_perform, "prompt", name)))
    entries = [entry for entry, _ in items]
    picker = Picker("Search commands, settings and chats", entries)

    async def add_chat_titles() -> None:
        picker.update([*entries, *await in_thread(lambda: _chat_entries(context))])

    run_in_background(context.app, add_chat_titles())
    chosen = await show_dialog(context.app, picker)
    if chosen and chosen.startswith(CHAT_PREFIX):
        await context.navigation.show_session(chosen.removeprefix(CHAT_PREFIX))
    elif chosen:
        run = next(run for entry, run in items if entry.value == chosen)
        if work := run(context):
            await work


def _action_items(context: AnyContext) -> Iterator[_Item]:
    keymap = context.window.keymap
    for action in context.screen.commands_by_usefulness():
        if action.id == "commands":
            continue
        reason = action.why_unsupported(context.conversation)
        key = "" if action.scope == "transcript" else keymap.label(action.id)
        detail = reason or f"{key:<7}{action.slash}"
        entry = Entry(action.id, action.title, detail, bool(reason), action.keywords)
        yield entry, partial(_perform, action.id, "")


def _perform(action_id: str, argument: str, context: AnyContext) -> None:
    transcript = context.screen.transcript if context.acts_on_cursor else None
    context.window.perform(ActionRequest(action_id, argument, transcript))


def _tool_items(context: AnyContext, enabled: tuple[str, ...]) -> Iterator[_Item]:
    target = context.screen.known_target
    for name, tool in context.core.connections.tools.list_tools().items():
        is_on = name in enabled
        reason = tool.why_unsupported(target.tool_support) if target and not is_on else None
        detail = reason or ("Tool: on. Enter turns it off" if is_on else "Tool: off. Enter turns it on")
        entry = Entry(
            f"tool:{name}", tool.title, detail, bool(reason), f"{name} tool enable disable {tool.synonyms}"
        )
        yield entry, partial(_perform, "tools", name)


def _chat_setting_items() -> Iterator[_Item]:
    for setting in CHAT_FIELDS:
        if setting not in _SETTINGS_WITH_COMMANDS:
            entry = Entry(f"option:{setting.name}", setting.label, "Setting", keywords=_keywords(setting))
            yield entry, chat_only(partial(settings.open_settings, focus=setting))


def _connection_items(context: AnyContext) -> Iterator[_Item]:
    """Yield an entry for each saved connection, for each platform, and for each setting of a connection."""
    for name, values in context.core.settings.profiles.items():
        platform = values[Profile.platform]
        label = PLATFORM_LABELS[platform]
        entry = Entry(f"profile:{name}", f"Use the connection {name}", label, keywords=f"{platform} {label}")
        yield entry, partial(_perform, "profile", name)
    for platform, label in PLATFORM_LABELS.items():
        synonyms = [words for word, words in _PLATFORM_SYNONYMS.items() if word in label.lower()]
        keywords = " ".join([*PLATFORMS[platform].name.split("-"), "platform add sign in", *synonyms])
        entry = Entry(f"platform:{platform}", f"Connect to {label}", "New connection", keywords=keywords)
        values = Profile.platform.to_layer(platform)
        yield entry, chat_only(partial(settings.edit_connection, name=None, values=values))
    for setting in Profile.fields():
        entry = Entry(
            f"field:{setting.name}", setting.label, "Connection setting", keywords=_keywords(setting)
        )
        yield entry, chat_only(partial(stored_settings.edit_connection_setting, setting=setting))


def _stored_setting_items(context: AnyContext) -> Iterator[_Item]:
    for stored in stored_settings.list_settings(context.core.settings):
        setting = stored.definition
        detail = "Setting"
        if isinstance(stored.value, bool):
            detail = "Setting: on. Enter turns it off" if stored.value else "Setting: off. Enter turns it on"
        entry = Entry(".".join(stored.path), stored.label, detail, keywords=_keywords(setting))
        yield entry, partial(stored_settings.edit_setting, stored=stored)


def _keywords(setting: Field[object]) -> str:
    return f"{setting.name} setting {setting.synonyms}"


def _chat_entries(context: AnyContext) -> list[Entry]:
    """Return an entry for each saved chat. This reads the database, so call it off the event loop."""
    titles: list[tuple[str, str, float]] = context.core.history.read_if_exists(Store.titles, [])
    return [
        Entry(
            CHAT_PREFIX + session_id,
            title,
            f"Chat, {datetime.fromtimestamp(updated_at):%d %b %Y}",
            keywords="",
            is_secondary=True,
        )
        for session_id, title, updated_at in titles
    ]
