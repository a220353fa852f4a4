"""The rows above the input box that offer a folder's instruction files, or an update of changed ones."""

from claude_tui.chat.instructions import Offer
from claude_tui.render.lines import Line, Span, clip_to_width, indent_lines, plain_lines
from claude_tui.ui.actions import Keymap


def offer_lines(offer: Offer, keymap: Keymap, width: int) -> list[Line]:
    """Return the question, followed by a row with the keys that answer it."""
    labels = ("yes", "no", "read them first")
    keys = (keymap.label("take_offer"), keymap.label("stop"), "/instructions")
    hints: list[Span] = []
    for key, label in zip(keys, labels, strict=True):
        if key:
            hints += [Span(key, "marker"), Span(f" {label}   ", "muted")]
    lines = [*plain_lines(offer.question, width - 4), Line(clip_to_width(hints, width - 2))]
    return indent_lines(lines, (Span("▌ ", "marker"),))
