"""The exports that people read: Markdown, plain text and HTML."""

import re
from html.parser import HTMLParser

import pytest
from markdown_it import MarkdownIt

from claude_tui.export.formats import FORMATS, export_file_name
from claude_tui.model.session import Session, parse_saved_options
from claude_tui.text import printable
from tests.importers import samples as s
from tests.importers.samples import exported
from tests.support.pages import visible_text

READABLE = ("md", "text", "html")
MARKUP = (
    '<script>alert(1)</script> <img src=x onerror=alert(1)> "><b> [/INST] [a](javascript:alert(1)) '
    "[b](data:text/html,x) [c](//example.com) ![d](https://example.com/d.png) \x1b[2J\x9b\r\u202e <!--"
)


def in_order(document, *phrases):
    return re.search(".*".join(map(re.escape, phrases)), document, re.DOTALL)


def tags(html):
    found, parser = [], HTMLParser()
    parser.handle_starttag = lambda name, attributes: found.append((name, dict(attributes)))
    parser.feed(html)
    return found


def markup_everywhere():
    chat = s.comparison_chat()
    chat.session.title = chat.session.comparisons[0].panes[0].label = MARKUP
    chat.session.options = parse_saved_options({"system": chat.session.title})
    picture = {"type": "image", "source": {"media_type": "image/png", "data": MARKUP}}
    blocks = [
        {"type": "thinking", "thinking": MARKUP},
        {"type": "tool_use", "id": "t", "name": MARKUP, "input": {"x": MARKUP}},
        {"type": "tool_result", "tool_use_id": "t", "content": [s.text(f"```\n{MARKUP}"), picture]},
        {"type": MARKUP},
        {"type": "attachment", "name": MARKUP, "kind": "image", "media_type": MARKUP, "sha256": "0"},
        s.text(
            MARKUP,
            citations=[{"url": "javascript:alert(1)", "title": MARKUP}, {"url": f"https://a/{MARKUP}"}],
        ),
        s.text(f'\n\n```"><script>\n{MARKUP}'),
    ]
    chat.blobs["0"] = b"<svg/>"
    prompt = s.add(chat, chat.session.leaf_id, "user", MARKUP)
    s.add(chat, prompt, "assistant", blocks, model=MARKUP, status="failed", details={"error": MARKUP})
    return chat


@pytest.mark.parametrize("format", READABLE)
def test_the_branch_on_show_with_its_figures_and_sources(format):
    document = exported([s.rich_chat()], format)
    assert in_order(
        document, "Retry design", "Answer briefly.", "waits.png", "東京", "Double the wait", "And in Go?"
    )
    for phrase in (
        "Sonnet 4.6 · 2.4k in · 800 out · $0.0200 · version 2 of 2",
        "https://example.com/backoff",
    ):
        assert phrase in document
    assert "1 message on other branches" in document and "An earlier attempt" not in document
    assert re.search(r"2025-06-1\d \d\d:\d\d", document)


@pytest.mark.parametrize("format", READABLE)
@pytest.mark.parametrize(("thinking", "tools"), [(False, True), (True, False)])
def test_thinking_and_tools_are_options_except_in_html(format, thinking, tools):
    document = exported([s.rich_chat()], format, thinking=thinking, tools=tools)
    assert ("collide again" in document) == (thinking or format == "html")
    assert ("CAP = 30" in document) == (tools or format == "html")


@pytest.mark.parametrize("format", READABLE)
@pytest.mark.parametrize(
    ("fields", "mark"),
    [
        ({"status": "stopped"}, "Stopped"),
        ({"status": "interrupted"}, "Interrupted"),
        ({"status": "streaming"}, "Unfinished"),
        ({"status": "failed"}, "failed"),
        ({"stop_reason": "refusal"}, "declined"),
        ({"stop_reason": "max_tokens"}, "Cut off"),
    ],
)
def test_an_unfinished_reply_is_marked_where_it_ends(format, fields, mark):
    chat = s.exchange("Half", **fields)
    if mark != "Unfinished":
        s.add(chat, chat.session.leaf_id, "assistant", "Afterwards")
    assert in_order(exported([chat], format), "Half", mark, "" if mark == "Unfinished" else "Afterwards")


@pytest.mark.parametrize("format", READABLE)
def test_a_comparison_shows_each_prompt_once_and_every_pane(format):
    document = exported([s.comparison_chat()], format)
    story = (
        "I log",
        "CSV?",
        "keeps types",
        "by hand",
        "overloaded",
        "Which codec?",
        "level 1",
        "level 3",
        "Thanks",
    )
    assert in_order(document, *story)
    assert (
        document.count("Which codec?") == document.count("Thanks") == 1 and "other branches" not in document
    )


def test_a_comparison_has_a_table_in_markdown_and_columns_in_html():
    row = "| claude-haiku-4-5 | 0.50 s | 2.50 s | 200 | 1,200 | 400 | $0.0020 | complete, fastest, cheapest |"
    assert row in exported([s.comparison_chat()], "md")
    assert exported([s.comparison_chat()], "html").count('class="panes" style="--panes: 3"') == 2


def test_a_compacted_chat_is_exported_from_its_start():
    chat = s.exchange("In short")
    s.add(chat, None, "user", "So far", details={"summary_of": chat.session.leaf_id})
    assert in_order(exported([chat], "md"), "Hello", "In short", "## Summary of", "So far")


@pytest.mark.parametrize("format", FORMATS)
def test_no_control_code_is_written(format):
    document = exported([markup_everywhere()], format, thinking=True, tools=True)
    assert printable(document) == document


def test_html_runs_nothing_and_loads_nothing():
    found = tags(exported([markup_everywhere(), s.rich_chat()], "html"))
    assert not {name for name, _ in found} & {"script", "link", "iframe", "b", "svg"}
    for _, attributes in found:
        assert not any(name.startswith("on") for name in attributes)
        assert attributes.get("href", "#").startswith(("#", "https://"))
    assert [attributes["src"][:22] for _, attributes in found if "src" in attributes] == [
        "data:image/png;base64,"
    ]
    assert ("a", {"href": "#chat-2"}) in found and ("span", {"class": "k"}) in found


def test_markdown_keeps_raw_html_and_open_fences_from_swallowing_the_rest():
    document = exported([markup_everywhere(), s.rich_chat()], "md", thinking=True, tools=True)
    html = MarkdownIt().render(document)
    assert "<script" not in html and "<!--" not in html and "<b>" not in html
    assert "<strong>Stopped.</strong>" in html


def test_markdown_leaves_code_as_it_was():
    source = "`Vec<T>` <https://a.b>\n\n    <indented>\n\n- item\n\n  ```html\n  <p>\n  ```\n\na < b"
    assert source in exported([s.exchange(source)], "md")


PASTED = "def f(*args, **kwargs):\n    # a comment\n\treturn a*b*c  # $x$\n\n---\n1) __init__"


def test_a_prompt_is_as_typed_in_every_format():
    chat = [s.exchange("ok", PASTED)]
    assert PASTED in exported(chat, "text")
    assert PASTED in visible_text(exported(chat, "html"))
    assert PASTED in visible_text(MarkdownIt().render(exported(chat, "md")))
    assert "\nWhat does `a_b` do?\n" in exported([s.exchange("ok", "What does `a_b` do?")], "md")


@pytest.mark.parametrize("reply", ["`a\n<script>\nb`", "| a | b |\n|-|-|\n| `x | <script>` | last<br>cell |"])
def test_no_tag_escapes_through_a_code_span(reply):
    page = MarkdownIt().enable("table").render(exported([s.exchange(reply)], "md"))
    assert "<script" not in page and "&lt;script" in page
    assert ("last<br>cell" in page) is ("last" in reply)


def test_commonmark_reads_the_markdown_export_as_we_do():
    inside = "# Use\n```sh\nmake\n```\n"
    reply = f"```md\n{inside}```\n\n$a<b$ and <i>\n\n"
    reply += "<details>\n<summary>More</summary>\n`<script>`\n</details>"
    page = MarkdownIt().render(exported([s.exchange(reply)], "md"))
    assert f'<code class="language-md">{inside}</code>' in page
    assert "$a&lt; b$ and &lt;i&gt;" in page
    assert in_order(page, "<details>", "<summary>", "<code>&lt;script&gt;</code>", "</details>")
    assert "<details>" not in MarkdownIt().render(exported([s.exchange("<details>\n\nNever closed.")], "md"))


@pytest.mark.parametrize("title", ["../../etc/passwd", "CON", "con.txt", "東" * 200, "", ". .", 'a:b*?"\x1b'])
def test_file_names_are_safe_and_keep_the_id(title):
    name = export_file_name(Session("0a1b2c3d4e5f", title), "md")
    assert (
        re.fullmatch(r'(?!con\.)[^./\\][^/\\:*?"\x1b]*-0a1b2c3d4e5f\.md', name) and len(name.encode()) < 130
    )
