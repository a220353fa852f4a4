"""Import Textual without the parts that this app never uses, such as its own command palette.

Those parts take about a twentieth of the launch time. Textual is pinned exactly, and a test starts the app
through this module.
"""

import sys
from importlib import import_module
from types import ModuleType

# For each module that is skipped: the names that `textual.app` imports from it, directly or indirectly.
_SKIPPED = {
    # These are used only to open Textual's command palette.
    "textual.command": "CommandListItem CommandPalette DiscoveryHit Hit Hits Provider SimpleProvider",
    # These are used only for the `keyline` style, which this app does not have.
    "textual.canvas": "Canvas Rectangle",
    # This is used only to preview colors in Textual's developer tools.
    "rich.table": "Table",
}


def import_textual_quickly() -> None:
    """Import `textual.app` faster, by skipping the modules in `_SKIPPED`, which this app does not need.

    Empty modules take their place during the import.
    """
    skipped = [name for name in _SKIPPED if name not in sys.modules]
    for name in skipped:
        sys.modules[name] = ModuleType(name)
        vars(sys.modules[name]).update(dict.fromkeys(_SKIPPED[name].split(), object))
    try:
        import_module("textual.app")
    finally:
        for name in skipped:
            del sys.modules[name]  # Any later import gets the real module.
