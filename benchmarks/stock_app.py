"""The yardstick: a chat made of nothing but Textual's own Markdown widget."""

import json
import os

from textual.app import App
from textual.containers import VerticalScroll
from textual.widgets import Input, Markdown


class StockChat(App):
    def compose(self):
        yield VerticalScroll(can_focus=False)
        yield Input()

    def on_input_submitted(self, event):
        self.run_worker(self.answer(event.value))
        event.input.value = ""

    async def answer(self, prompt):
        import httpx

        reply, scroller = Markdown(), self.query_one(VerticalScroll)
        await scroller.mount(reply)
        scroller.anchor()
        writer = Markdown.get_stream(reply)
        body = {
            "model": "any",
            "max_tokens": 1,
            "stream": True,
            "messages": [{"role": "user", "content": prompt}],
        }
        headers = {"x-api-key": os.environ["ANTHROPIC_API_KEY"], "anthropic-version": "2023-06-01"}
        async with (
            httpx.AsyncClient(base_url=os.environ["ANTHROPIC_BASE_URL"], timeout=None) as http,
            http.stream("POST", "/v1/messages", json=body, headers=headers) as response,
        ):
            async for line in response.aiter_lines():
                if '"text_delta"' in line:
                    await writer.write(json.loads(line.partition(":")[2])["delta"]["text"])
        await writer.stop()


if __name__ == "__main__":
    StockChat().run()
