"""Draws screenshots/ from the real app, over a made-up history.

.venv/bin/python -m scripts.screenshots [SCENE...]
"""

import asyncio
import os
import sys
import tempfile
import time
from contextlib import chdir
from pathlib import Path

from claude_tui.cli import startup
from tests.support import scenes

FOLDER = Path(__file__).parent.parent / "screenshots"
PUBLISHED = (
    "chat",
    "instructions",
    "drawings",
    "compare-160",
    "eval",
    "agent",
    "browser",
    "settings",
    "theme-paper",
    "theme-contrast",
    "theme-tide",
)


async def draw(name: str) -> None:
    scene = scenes.SCENES[name]
    with tempfile.TemporaryDirectory() as home, chdir(home):
        os.environ.clear()  # no real credential or setting may show
        os.environ.update(HOME=home, USERPROFILE=home, CLAUDE_TUI_HOME=home, COLORTERM="truecolor")
        with startup.core_context() as core:
            app = scenes.app_for(scene, core, time.time())
            async with app.run_test(size=scene.size) as pilot:
                await scenes.play(scene, pilot)
                picture = scenes.without_web_fonts(app.export_screenshot(simplify=True))
    picture = picture.replace("<svg ", '<svg xml:space="preserve" ', 1)  # or some viewers close up the gaps
    (FOLDER / f"{name}.svg").write_text(picture, encoding="utf-8")


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for wanted in sys.argv[1:] or PUBLISHED:
        asyncio.run(draw(wanted))
