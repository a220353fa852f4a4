"""Choosing a model: the catalog at once, and the platform's live list when it comes."""

from contextlib import suppress
from typing import TYPE_CHECKING

from claude_tui.chat import model_list
from claude_tui.chat.model_list import Offer
from claude_tui.config import fields
from claude_tui.errors import Problem
from claude_tui.json_values import Json
from claude_tui.sessions.figures import short_count
from claude_tui.ui.picker import Entry, Picker

if TYPE_CHECKING:
    from claude_tui.ui.app import ChatApp


async def pick_model(app: "ChatApp", given: Json) -> str | None:
    workspace = app.workspace
    chosen = workspace.resolve(given)

    def entries() -> list[Entry]:
        return [_entry(offer) for offer in model_list.offers(workspace, chosen) if not offer.retired]

    async def add_live_list() -> None:
        with suppress(Problem):  # offline, or IAM denies the list: the catalog still serves
            await model_list.refresh(workspace, chosen)
            picker.update(entries())

    current = None
    with suppress(Problem):
        current = workspace.route(chosen.profile, chosen.options).model.name
    picker = Picker("Model · context · $ per million in / out", entries(), current=current, takes_typed=True)
    app.attempt(add_live_list())
    name = await app.ask(picker)
    return name and fields.checked("model", name, "The model")


def _entry(offer: Offer) -> Entry:
    model = offer.model
    label = model.title if model.name == offer.name else f"{offer.name} ({model.title})"
    figures = f"{short_count(model.context) if model.context else '?':>4}  {offer.price:<12}"
    return Entry(offer.name, label, offer.unusable or f"{figures} {offer.note}", bool(offer.unusable))
