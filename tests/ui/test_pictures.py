"""Previews of images, and opening them."""

import base64
import io
import os
import sys

import pytest
from PIL import Image

from claude_tui.model.message import Message
from claude_tui.model.session import Chat, Session
from tests.importers.samples import exported
from tests.support.app import running
from tests.support.replies import Reply, code_run, text, tool_use

pytestmark = pytest.mark.anyio


def png():
    """Red over blue."""
    image, file = Image.new("RGB", (200, 100), "#ff0000"), io.BytesIO()
    image.paste("#0000ff", (0, 50, 200, 100))
    image.save(file, "PNG")
    return file.getvalue()


async def sees_the_preview(ui):
    await ui.sees("▀" * 48)
    rows = [row for row in ui.main.transcript.rows if "▀" in row.text]
    top, bottom = ({span.style for span in row.spans if span.text == "▀"} for row in (rows[0], rows[-1]))
    assert (top, bottom, len(rows)) == ({"decor #ff0000 #ff0000"}, {"decor #0000ff #0000ff"}, 12)


def chat_with_a_tools_image(store, encoded):
    session = Session(title="Shot")
    prompt = Message(session.id, None, "user", [text("Look")])
    call = Message(session.id, prompt.id, "assistant", [tool_use("screenshot", {}, "t")])  # no stop_reason
    image = {"type": "image", "source": {"type": "base64", "media_type": "image/png", "data": encoded}}
    result = Message(
        session.id, call.id, "user", [{"type": "tool_result", "tool_use_id": "t", "content": [image]}]
    )
    store.add_chat(Chat(session, [prompt, call, result]))


@pytest.mark.skipif(sys.platform != "linux", reason="stands in for xdg-open")
async def test_an_attached_image_is_previewed_and_opens_in_the_viewer(api, home, monkeypatch):
    (home / "run.sh.png").write_bytes(png())
    (home / "xdg-open").write_text('#!/bin/sh\ncp "$1" seen && basename "$1" > name\n')
    (home / "xdg-open").chmod(0o755)
    monkeypatch.setenv("PATH", f"{home}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.delenv("WAYLAND_DISPLAY", raising=False)
    monkeypatch.setenv("DISPLAY", "")
    async with running() as ui:
        await ui.enter("/attach run.sh.png")
        await ui.sees("200×100")
        await ui.say("What is this?")
        await sees_the_preview(ui)
        await ui.enter("/picture")
        await ui.sees("No image viewer is available")
        monkeypatch.setenv("DISPLAY", ":0")
        await ui.press("tab", "k", "p")
        await ui.until(lambda: (home / "name").exists() and (home / "name").read_text())
    assert (home / "seen").read_bytes() == png() and (home / "name").read_text() == "run-sh-2.png\n"


async def test_a_tools_image_is_previewed_and_can_be_saved(api, store, home):
    chat_with_a_tools_image(store, base64.b64encode(png()).decode())
    async with running(resume=True) as ui:
        await sees_the_preview(ui)
        assert not ui.shows("no result")
        await ui.press("tab", "left_square_bracket", "s")
        await ui.on_screen("TextQuestion")
        await ui.press("enter")
        await ui.sees("Saved")
    assert (home / "Image-from-a-tool.png").read_bytes() == png()


@pytest.mark.parametrize("encoded", ["not base64", base64.b64encode(b"#!/bin/sh").decode()])
async def test_what_is_no_image_is_neither_drawn_nor_opened(api, store, encoded):
    chat_with_a_tools_image(store, encoded)
    async with running(resume=True) as ui:
        await ui.click("open")
        await ui.sees("is not an image")
        assert not ui.shows("▀")


async def test_a_downloaded_plot_stays_with_its_chat(api, store, home):
    api.files["file_1"] = ("plot.png", png())
    api.script(Reply(code_run("plot", "ok", ["file_1"]), "Plotted."))
    async with running(tools=("code",)) as ui:
        await ui.say("go")
        await ui.click("save")
        await sees_the_preview(ui)
        session = ui.main.conversation.session
    (home / "plot.png").unlink()
    async with running(resume=True) as ui:
        await sees_the_preview(ui)
    for format in ("html", "json"):
        assert base64.b64encode(png()).decode() in exported([store.chat(session)], format)
