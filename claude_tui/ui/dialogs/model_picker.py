"""Choosing a model: the catalog at once, and the platform's live list when it comes."""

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
from claude_tui.model.reply_stats import short_count
from claude_tui.threads import in_thread
from claude_tui.ui.dialogs.picker import Entry, Picker
from claude_tui.ui.workers import run_in_background, show_dialog


async def pick_model(node: DOMNode, core: Core, selection: ChatSettings) -> str | None:
    connections = core.connections

    def look() -> tuple[ResolvedSettings, list[Entry], str | None]:
        resolved = connections.resolve(selection)
        return resolved, _entries(connections, resolved), _current(connections, resolved)

    async def add_live_list() -> None:
        with suppress(AppError):  # offline, or IAM denies the list: the catalog still serves
            await model_list.refresh(connections, resolved)
            picker.update(await in_thread(lambda: _entries(connections, resolved)))

    resolved, entries, current = await in_thread(look)
    picker = Picker("Model · context · $ per million in / out", entries, current=current, takes_typed=True)
    if core.can(Capability.CONNECTIONS):
        run_in_background(node, add_live_list())
    name = await show_dialog(node, picker)
    return name and ChatOptions.model.checked(name, "The model")


def _current(connections: Connections, resolved: ResolvedSettings) -> str | None:
    with suppress(AppError):
        return connections.route(resolved.profile, resolved.options.model, resolved.options.geo).model.name
    return None


def _entries(connections: Connections, resolved: ResolvedSettings) -> list[Entry]:
    return [_entry(offer) for offer in model_list.offers(connections, resolved) if not offer.retired]


def _entry(offer: ModelChoice) -> Entry:
    model = offer.model
    label = model.title if model.name == offer.name else f"{offer.name} ({model.title})"
    figures = f"{short_count(model.context) if model.context else '?':>4}  {offer.price:<12}"
    return Entry(offer.name, label, offer.unusable or f"{figures} {offer.note}", bool(offer.unusable))
