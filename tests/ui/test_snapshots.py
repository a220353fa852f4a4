"""How each screen looks. After a change on purpose: scripts/test --snapshot-update, then look at them."""

from functools import partial

import pytest

from claude_tui.cli import startup
from tests.support import scenes

LONG_AGO = 1_750_000_000


@pytest.mark.parametrize("name", [name for name in scenes.SCENES if name not in ("chat-200", "theme-tide")])
def test_screen(snap_compare, name):
    scene = scenes.SCENES[name]
    with startup.core_context() as core:
        app = scenes.app_for(scene, core, LONG_AGO)
        export = app.export_screenshot
        app.export_screenshot = lambda **_: scenes.without_web_fonts(export(simplify=True))
        assert snap_compare(app, terminal_size=scene.size, run_before=partial(scenes.play, scene))
