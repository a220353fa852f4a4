"""The dialog that lets the user choose a model."""

from contextlib import suppress

from textual.dom import DOMNode

from claude_tui.backends.backend_protocol import Capability
from claude_tui.chat.core import Core
from claude_tui.config.fields import ChatOptions
from claude_tui.connections import model_list
from claude_tui.connections.model_list import ModelChoice
from claude_tui.connections.resolve_settings import ChatSettings, ResolvedSettings
from claude_tui.connections.targets import Connections
from claude_tui.errors import AppError
from claude_tui.model.reply_stats import format_count
from claude_tui.threads import in_thread
from claude_tui.ui.dialogs.picker import Entry, Picker
from claude_tui.ui.workers import run_in_background, show_dialog


async def pick_model(node: DOMNode, core: Core, chat_settings: ChatSettings) -> str | None:
    """Let the user choose a model. Return its name, or None if the user cancels.

    The dialog opens at once with the models in the built-in catalog, and is updated when the platform's own
    list arrives.
    """
    connections = core.connections

    def load_known_models() -> tuple[ResolvedSettings, list[Entry], str | None]:
        resolved = connections.resolve(chat_settings)
        return resolved, _list_entries(connections, resolved), _find_current_model(connections, resolved)

    async def add_live_list() -> None:
        with suppress(AppError):  # If we are offline or IAM denies the request, the catalog is enough.
            await model_list.refresh(connections, resolved)
            picker.update(await in_thread(lambda: _list_entries(connections, resolved)))

    resolved, entries, current = await in_thread(load_known_models)
    picker = Picker(
        "Model · context · $ per million in / out", entries, current=current, allow_custom_value=True
    )
    if core.supports(Capability.CONNECTIONS):
        run_in_background(node, add_live_list())
    name = await show_dialog(node, picker)
    if not name:
        return name
    return ChatOptions.model.validate(name, "The model")


def _find_current_model(connections: Connections, resolved: ResolvedSettings) -> str | None:
    """Return the name of the model that a chat with these settings would use, or None if that is unknown."""
    with suppress(AppError):
        return connections.route(resolved.profile, resolved.options.model, resolved.options.geo).model.name
    return None


def _list_entries(connections: Connections, resolved: ResolvedSettings) -> list[Entry]:
    return [
        _make_entry(choice)
        for choice in model_list.list_model_choices(connections, resolved)
        if not choice.is_retired
    ]


def _make_entry(choice: ModelChoice) -> Entry:
    model = choice.model
    label = model.title if model.name == choice.name else f"{choice.name} ({model.title})"
    context_size = format_count(model.context) if model.context else "?"
    figures = f"{context_size:>4}  {choice.price:<12}"
    detail = choice.unusable_reason or f"{figures} {choice.note}"
    return Entry(choice.name, label, detail, disabled=bool(choice.unusable_reason))
