"""Import Textual without its command palette, which this app replaces with its own.

Textual's palette imports a dozen widgets that the first frame does not need, and they take about a
twentieth of the launch time. Textual is pinned exactly, and a test starts the app through this module.
"""

import sys
from importlib import import_module
from types import ModuleType

_PALETTE = "textual.command"
# Textual's `app` and `theme` modules import these names, but use them only to open the palette.
_NAMES = ("CommandListItem", "CommandPalette", "DiscoveryHit", "Hit", "Hits", "Provider", "SimpleProvider")


def import_textual_without_palette() -> None:
    """Import `textual.app` with a placeholder for its command palette, to make the launch faster."""
    if _PALETTE in sys.modules:
        return
    placeholder = ModuleType(_PALETTE)
    vars(placeholder).update(dict.fromkeys(_NAMES, object))
    sys.modules[_PALETTE] = placeholder
    try:
        import_module("textual.app")
    finally:
        del sys.modules[_PALETTE]  # Any later import gets the real module.
