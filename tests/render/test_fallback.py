"""A bug in parsing or drawing one block shows that block as its source, everywhere."""

import threading

import pytest

from claude_tui import drawing_fallback
from claude_tui.config.paths import Paths
from claude_tui.markdown import code_lexer
from claude_tui.render.streaming_markdown import render
from claude_tui.time_limit import call_with_time_limit
from tests.support.app import running
from tests.support.cli import run_cli
from tests.support.pages import visible_text

REPLY = """Before **bold**.

Inline $x^{broken}$ math.

$$y = \\frac{broken}{2}$$

| broken | b |
|---|---|
| 1 | 2 |

```python
broken = 1
```

```mermaid
flowchart TD
  broken --> B
```

After.
"""
BREAKABLE = [
    "claude_tui.markdown.math.latex.parse",
    "claude_tui.markdown.table_cells.split_row",
    "claude_tui.markdown.inline_parser.parse_inline",
    "claude_tui.markdown.code_lexer._lex",
    "claude_tui.markdown.mermaid.syntax.required_words",
    "claude_tui.model.parts._cited",
]


@pytest.fixture(params=BREAKABLE)
def reply(request, monkeypatch, drawing_errors):
    """A reply on which one function raises. Its text differs from test to test, as drawings are cached."""
    from pkgutil import resolve_name

    real, word = resolve_name(request.param), f"broken{abs(hash(request.node.name)) % 10**6}"

    def broken(*arguments, **options):
        if word in repr(arguments):
            raise RuntimeError(f"a message that quotes {word}")
        return real(*arguments, **options)

    monkeypatch.setattr(request.param, broken)
    yield REPLY.replace("broken", word), word
    for thread in threading.enumerate():
        if "_write_to_log" in thread.name:
            thread.join()
    log = Paths.find().log.read_text()
    assert drawing_fallback.LOG_HEADING in log and "RuntimeError" in log and word not in log
    Paths.find().log.unlink()
    drawing_errors.clear()


@pytest.mark.anyio
async def test_the_app_shows_the_source_and_goes_on(api, reply):
    text, word = reply
    api.script(text)
    async with running(size=(100, 60)) as ui:
        await ui.say("hello")
        await ui.sees("Before", "After.")
        assert "\n".join(ui.rows).count(word) >= 4  # The exponent is drawn in small letters.
        await ui.say("more")
        await ui.sees("pong")


def test_every_export_holds_the_source(api, reply):
    text, word = reply
    api.script(text)
    assert run_cli("ask", "hello").out == text
    for kind in ("html", "md", "text"):
        result = run_cli("export", "last", "--format", kind)
        shown = visible_text(result.out) if kind == "html" else result.out
        assert result.status == 0 and shown.count(word) >= 5 and "After." in shown


def test_a_reply_with_not_at_its_end_can_be_opened_and_exported(api):
    api.script(r"It is $\not$ so, $\not\not$ and $$x \not$$")
    assert run_cli("ask", "hello").status == 0
    assert r"$\not$" in visible_text(run_cli("export", "last", "--format", "html").out)


def test_code_on_which_a_lexer_takes_too_long_is_shown_plain(monkeypatch):
    def never_ending(code, language):
        while True:
            pass

    monkeypatch.setattr(code_lexer, "_lex", never_ending)
    monkeypatch.setattr(code_lexer, "_BASE_SECONDS", 0.05)
    monkeypatch.setattr(code_lexer, "_timeouts", code_lexer.Counter())
    assert "slow = 1" in render("```ruby\nslow = 1\n```", 40)[1].text


@pytest.mark.parametrize("in_a_thread", [False, True])
def test_the_time_limit_stops_a_pattern_that_backtracks(monkeypatch, in_a_thread):
    import re
    from concurrent.futures import ThreadPoolExecutor

    monkeypatch.setattr("claude_tui.time_limit._EXTRA_SECONDS_FOR_HELPER", 0.5)

    def check():
        with pytest.raises(TimeoutError):
            call_with_time_limit(0.1, re.findall, "(a+)+b", "a" * 60)
        assert call_with_time_limit(20, re.findall, "a+b", "aab") == ["aab"]
        with pytest.raises(ValueError, match="invalid literal"):
            call_with_time_limit(20, int, "x")

    with ThreadPoolExecutor() as pool:
        pool.submit(check).result() if in_a_thread else check()
