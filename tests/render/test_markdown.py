"""Speed never changes the picture."""

import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rich.cells import cell_len

from claude_tui.markdown import block_parser
from claude_tui.render.lines import plain_lines
from claude_tui.render.streaming_markdown import StreamingDocument, render
from claude_tui.render.word_diff import word_diff

FRAGMENTS = [
    *(
        "plain words here",
        "**bold** and *em* and `code`",
        "日本語のテキスト",
        "⚠️ 👨‍👩‍👧 e\u0301",
        "<tag> &amp; <br>",
    ),
    *("", "", "", "# Heading", "===", "---", "***", "#hashtag", "    indented", "\ttabbed", "  ", "\r"),
    *("- item", "  - nested", "* star", "1. one", "2) two", "  continued", "- [x] done", "-", "- a | b"),
    *("```python", "```", "  ```", "~~~", "````", 'x = """open', 'closed"""', "/* comment", "*/", "def f():"),
    *("| a | b |", "|---|:-:|", "| 1 | 2 | 3 |", "a | b", "-|-", "> quote", "> - quoted item", ">", "> ```"),
    *(
        "[late] and [text][late]",
        "[late]: https://example.com/a",
        "[late]:",
        '"a title',
        'ends"',
        "[x](http://a.b)",
    ),
    *("$$", "$$x^2$$", "\\[", "\\]", "so: $$", "\\begin{aligned}", "\\end{aligned}", "\\frac{a}{b}", "$a|b$"),
    *(
        "```markdown",
        "```mermaid\ngraph LR\nA-->B",
        "<details>",
        "<summary>s</summary>",
        "</details>",
        "> [!TIP]",
    ),
    *("\x1b[2J", "\x00", "\\", "trailing  ", "https://example.com/a_(b).", "\n".join(["| x | y |"] * 12)),
    "\n".join(f"value_{n} = {n}  # note" for n in range(40)),
]
documents = st.lists(st.sampled_from(FRAGMENTS), max_size=30).map("\n".join)


def streamed(source, cuts, width):
    document = StreamingDocument()
    for cut in cuts:
        document.update(source[:cut], final=False)
        yield document.lines(width)
    document.update(source)
    yield document.lines(width)


def texts(lines):
    return [line.text.rstrip() for line in lines]


def copied(lines):
    return "".join(line.separator + line.copyable_text() for line in lines).strip("\n")


@settings(max_examples=600)
@given(documents, st.integers(1, 60), st.integers(6, 90), st.booleans())
def test_any_cutting_into_deltas_gives_the_lines_of_the_whole(source, step, width, crlf):
    source = source.replace("\n", "\r\n") if crlf else source
    step = max(step, len(source) // 60)
    *_, last = streamed(source, range(0, len(source), step), width)
    assert last == render(source, width)


@settings(max_examples=200)
@given(st.text("ab \n\n*_`#>-|[]()!:1.~\\<=\t日$^", max_size=120), st.integers(4, 40))
def test_noise_streams_like_the_whole_and_fits_the_width(source, width):
    *_, last = streamed(source, range(len(source)), width)
    assert last == render(source, width)
    assert width < 14 or all(cell_len(line.text) <= width for line in last)


@pytest.mark.parametrize(
    "source",
    [
        "See [the docs][d].\n\nMore.\n\nAnd more.\n\n[d]: https://example.com\n",
        "```md\n" + "text\n\n```sh\n" * 3 + "ls\n" * 30 + "```\n" * 3 + "more\n" * 30 + "```\n\nafter\n",
        "Title\n=====\n\ntext\n",
        "- a\n- b\n\n- c\n",
        "1. step\n\n   ```sh\n   ls\n\n   pwd\n   ```\n2. next\n",
        "```python\n" + "a = 1\n" * 80 + 'doc = """\n' + "def inside():\n" * 60 + '"""\nb = 2\n```\n',
        "| a | b |\n|--|--|\n" + "".join(f"| {n} | {'x' * n} |\n" for n in range(30)) + "\nafter\n",
        " ".join(f"**word {n}** and `more {n}`" for n in range(150)),
    ],
    ids=[
        "source list",
        "fences in a fence",
        "underline",
        "loose list",
        "fence in list",
        "long string",
        "table",
        "paragraph",
    ],
)
def test_named_hard_cases_at_every_cut(source):
    *_, last = streamed(source, range(0, len(source), 1 + len(source) // 300), 60)
    assert last == render(source, 60)


def test_blocks_look_as_intended():
    source = (
        "# Title\n\n- one\n  - two\n- [x] done\n\n3. three\n\n> quoted <b>text</b>\n\n[site](https://a.b/c)"
    )
    assert texts(render(source, 40)) == [
        *("Title", "", "• one", "  ◦ two", "☑ done", "", "3. three", ""),
        *("▎ quoted <b>text</b>", "", "site (https://a.b/c)"),
    ]


@pytest.mark.parametrize(
    ("language", "opening", "closing", "role"),
    [("python", '"""', '"""', "string"), ("c", "/*", "*/", "comment"), ("go", "`", "`", "string")],
)
def test_strings_and_comments_keep_their_colour_across_many_lines(language, opening, closing, role):
    code = f"x = {opening}\n" + "return inside\n" * 100 + f"{closing}\nreturn outside\n"
    lines = render(f"```{language}\n{code}```", 60)
    styles = {line.text.split()[-1]: line.spans[1].style for line in lines[1:]}
    assert (styles["inside"], styles["outside"]) == (f"code {role}", "code keyword")
    assert len({line.spans for line in lines if "inside" in line.text}) == 1


def test_a_long_paragraph_keeps_its_emphasis_across_segments():
    lines = render(" ".join(["**two words** `a b` [c d](https://e.f)"] * 300), 80)
    assert not any(mark in line.text for line in lines for mark in ("*", "`", "]("))


def test_half_arrived_syntax_is_never_shown():
    source = (
        "## Head\n\nSome **bold text** and *em* and `some code` and [a link](https://example.com/x) end.\n\n"
        "- item\n- **other** item\n\n```python\nx = 1\n```\n\n| a | b |\n|---|---|\n| 1 | 2 |\n\nDone."
    )
    for lines in streamed(source, range(len(source)), 80):
        assert not any(mark in line.text for line in lines for mark in ("*", "`", "#", "|", "](", "--"))


@pytest.mark.parametrize(
    ("head", "piece"),
    [("", "A paragraph.\n\n"), ("", "- an item\n"), ("```\n", "code\n"), ("|a|b|\n|-|-|\n", "|1|2|\n")],
    ids=["paragraphs", "list", "fence", "table"],
)
def test_only_the_open_tail_is_parsed_again(head, piece, monkeypatch):
    parsed, parse = [], block_parser.parse
    monkeypatch.setattr(block_parser, "parse", lambda source: parsed.append(len(source)) or parse(source))
    source = head + piece * 400
    list(streamed(source, range(0, len(source), 20), 60))
    assert max(parsed) < 150


@pytest.mark.parametrize("width", [24, 40, 80])
def test_wide_characters_keep_a_table_aligned(width):
    lines = render("| a | b |\n|---|---|\n| ⚠️ | x |\n| 👨‍👩‍👧 | y |\n| 日本語日本語日本語日本語 | z |", width)
    assert len({cell_len(line.text.replace("┼", "│").partition("│")[0]) for line in lines}) == 1
    assert any("👨‍👩‍👧" in line.text for line in lines)


@pytest.mark.parametrize("width", [20, 50, 100])
def test_a_wide_table_loses_no_text(width):
    cells = [[f"r{row}c{column}" for column in range(9)] for row in range(3)]
    source = "\n".join(
        ["|".join(cells[0]), "|".join("-" * 9), "|".join(cells[1]), "|".join([*cells[2], "x"])]
    )
    shown = "".join(texts(render(source, width)))
    assert all(cell in shown for row in cells for cell in row) and shown.count("x") == 1


def test_code_is_copied_byte_for_byte():
    code = "curl " + " ".join(f"--flag-{n}" for n in range(25)) + "\ncat <<EOF\n\tindented\t\n\n  EOF"
    head, *body = render(f"```sh\n{code}\n```", 60)
    assert head.cursor_stop.text == code
    assert copied(body) == code
    assert all(cell_len(line.text) <= 60 for line in body)


@given(st.text("ab  \n\t日👍\u0301", max_size=80), st.integers(2, 20))
def test_wrapping_loses_nothing(text, width):
    lines = plain_lines(text, width)
    assert "".join(line.separator + line.text for line in lines)[1:] == text.replace("\t", "    ")
    assert all(cell_len(line.text) <= width for line in lines)


def test_control_codes_are_shown_not_obeyed():
    *_, last = streamed("a\x1b[2Jb\rc &#27; \u202e\n\n```\n\x1b]0;x\x07\n```", [2, 3, 7], 40)
    assert texts(last)[0].startswith("a␛[2Jb␍c")
    assert all(line.text.isprintable() for line in last)


@pytest.mark.parametrize(
    "source",
    [">" * 5000 + " deep", "- " * 2000 + "deep", "[" * 50_000 + "deep", "*a " * 330_000 + "deep"],
    ids=["quotes", "lists", "brackets", "one megabyte"],
)
def test_extreme_input_degrades_to_plain_text(source):
    shown = "".join(texts(render(f"{source}\n\nafter", 80)))
    assert "deep" in shown and shown.endswith("after")


def test_the_diff_marks_words_and_holds_both_texts():
    assert "".join(
        span.text for span in word_diff("wait one second\nsame", "wait two seconds now\nsame")
    ) == ("wait [-one second-] {+two seconds now+}\nsame")
    words = random.Random(1).choices("abcdefg", k=400)
    spans = word_diff(" ".join(words[:300]), " ".join(words[100:]))
    new = "".join(span.text for span in spans if span.style != "removed").replace("{+", "").replace("+}", "")
    assert new.split() == words[100:]
