"""A reply loses no character, on screen or in the page."""

import random

import pytest

from claude_tui.export.markdown_to_html import render_markdown
from claude_tui.render.streaming_markdown import StreamingDocument, render
from tests.support.pages import visible_text


def on_screen(source, width=300):
    return "\n".join(line.text.rstrip() for line in render(source, width))


def both(source):
    return on_screen(source), visible_text(render_markdown(source)).strip()


def styled(source, role):
    return "".join(
        span.text for line in render(source, 300) for span in line.spans if role in span.style.split()
    )


AS_WRITTEN = r"""
3*5*7 = 105
a**2 + b**2
2 * 3 * 4 and 2 ** 3 ** 4
x*y + y*z, (a+b)*(c+d)*(e+f)
def f(*args, **kwargs) and g(*a, **k)
char *a, *b; int **p = &q;
app/__main__.py and __init__ and __init__.py
_private_name_, _x and y_, snake_case_name
C:\work\.cache and \\server\share\_tmp_\*.log
src/**/*.py and **/test_*.py and *.md, *.txt
~/a and ~/b, about ~5 to ~10
/* a comment */ and SELECT COUNT(*), SUM(*)
^\d+\.\d+\s*\[x\]$ and s/\(a\)\(b\)/\2\1/
It costs $5 and $10, or $5-$10, US$3 and US$4.
echo $HOME/$USER and $PATH:$HOME and $1$2 and ${A}_${B}
kill $$ and wait for $$
echo $(date)-$(whoami) $(CC)$(CFLAGS) $((a+b))*$((c)) $arr[$#arr]
It costs $5 (or 4$). 每月$20，每年200$。
int x=**p+**q; 长*宽*高
$(date) $(pwd), $a $b, $x->y and $z
arr[i][j] and f[0](x) and d["k"](1)
Vec<String> and <div> and &amp; and &lt;
>= 5 and >>> print(1)
>>> print(1)
#include <stdio.h>
#1 and #hashtag
*/5 * * * * backup
* * * * * backup
Title|=====
[3]: https://example.com/three
[^1]: A note.
[relative](docs/a.md) and [x](javascript:alert(1))
""".strip().split("\n")


@pytest.mark.parametrize("source", AS_WRITTEN)
def test_what_might_not_be_markup_is_shown_as_written(source):
    source = source.replace("|", "\n")
    assert both(source) == (source, source)


@pytest.mark.parametrize(
    ("source", "role", "words"),
    [
        ("a **b c** d", "strong", "b c"),
        ("**Note:** go", "strong", "Note:"),
        ("(**a**), *b*.", "em", "b"),
        ("an _emphasised_ word", "em", "emphasised"),
        ("***both*** x", "strong", "both"),
        ("**a *b* c**", "em", "b"),
        ("**`__init__`** x", "strong", "__init__"),
        ("**Ctrl**+**C**, **x**=5 so x=**5**", "strong", "CtrlCx5"),
        ("**10**x **yes**/no **Pros**✅ **Name**(optional)", "strong", "10yesProsName"),
        ("*t*(28), *p*=.03, *R*² and *Note: x = 5 here*", "em", "tpRNote: x = 5 here"),
        ("~~删除~~了", "s", "删除"),
        ("~~old~~ new", "s", "old"),
        ("**注意：**请先备份", "strong", "注意："),
        ("これは**「重要」**です", "strong", "「重要」"),
        ("**강조(Bold)**는 좋다", "strong", "강조(Bold)"),
        ("**3*5*7** = 105", "strong", "3*5*7"),
    ],
)
def test_emphasis_is_still_emphasis(source, role, words):
    assert styled(source, role) == words
    assert f"<{role}>" in render_markdown(source)


def test_a_source_list_keeps_its_marks_and_its_sources():
    source = "So say two [3][4].\n\n[3]: https://example.com/a\n[4]: https://example.org/b"
    assert on_screen(source) == source
    assert styled(source, "link") == "https://example.com/ahttps://example.org/b"
    assert render_markdown(source).count("<a href") == 2


def test_a_pipe_in_code_or_math_stays_in_its_cell():
    source = "| Type | Note |\n|---|---|\n| `str | bytes` | $|x|$ |\n| `a \\| b` | last | extra |"
    assert on_screen(source).split("\n")[2:] == ["str | bytes │ |x|", "a | b       │ last | extra"]
    assert "<td><code>str | bytes</code></td>" in render_markdown(
        source
    ) and "<td>last | extra</td>" in render_markdown(source)


def test_a_markdown_fence_holds_its_own_fences():
    inside = "# Use\n\n```sh\nmake\n```\n\nDone."
    lines = render(f"```markdown\n{inside}\n```\n\nAfter.", 80)
    assert [line.cursor_stop.text for line in lines if line.cursor_stop] == [inside]
    assert (lines[-1].text, lines[-1].fill) == ("After.", "")
    assert render_markdown(f"```markdown\n{inside}\n```").count("<pre") == 1


def test_alerts_and_details_are_set_apart():
    source = (
        "> [!WARNING]\n> Careful.\n\n<details>\n<summary>More</summary>\n\nInside.\n\n</details>\n\nAfter."
    )
    assert on_screen(source).split("\n\n")[:3] == ["▎ Warning\n▎ Careful.", "▾ More", "Inside."]
    assert '<blockquote class="warning">' in render_markdown(source)
    assert "<summary>More</summary>\n<p>Inside.</p>\n</details>\n<p>After.</p>" in render_markdown(source)


@pytest.mark.parametrize(
    "source", ["<details><summary>a</summary>", "</details>", "- <details>\n\n</details>"]
)
def test_unbalanced_details_cannot_spill_into_the_page(source):
    assert render_markdown(source).count("<details") == render_markdown(source).count("</details>")


NAMES = ["a", "x", "n", "foo", "max_len", "_tmp", "__init__", "self._x", "T", "value_"]
WORDS = ["the", "result", "is", "then", "we", "see", "使用", "naïve"]
PLACES = [
    *(
        "{}",
        "{}",
        "# {}",
        "- {}",
        "1. {}\n2. more",
        "> {}",
        "- a\n  - {}",
        "**Bold** then {}",
        "{} and *more*",
    ),
    *("| h | i |\n|---|---|\n| {} | z |", "A line\n{}\nand a line", "> [!NOTE]\n> {}", "Use `code` on {}"),
    *("```python\n{}\n```", "```md\n```sh\n{}\n```\n```", "$$\nx\n=\n- 1\n$$\n{}", "{}\n\n---", "[1] {}"),
]


def technical(rng):
    def name():
        return rng.choice(NAMES)

    def term():
        return rng.choice(
            [name(), str(rng.randrange(99)), f"({name()}+1)", f"{name()}[{name()}]", f"f({name()})"]
        )

    def joined(parts, separators):
        return "".join(part + rng.choice(separators) for part in parts[:-1]) + parts[-1]

    def some(make):
        return [make() for _ in range(rng.randint(2, 5))]

    return rng.choice(
        [
            lambda: joined(some(term), ["*", "**", "+", "-", "/", "^", "<", "&"]),
            lambda: joined(some(term), [" * ", " ** ", " - ", " = ", " < ", " && "]),
            lambda: f"{name()}(*{name()}, **{name()})",
            lambda: joined(some(lambda: rng.choice([name(), "*", "**", ".git", "~"])), ["/"]) + "/*.py",
            lambda: (
                "C:\\" + joined(some(lambda: rng.choice([name(), ".cache", "$Recycle", "[x]", "#1"])), ["\\"])
            ),
            lambda: joined(some(lambda: f"${rng.randrange(1, 99)}"), [" or ", "-", "/", ", "]),
            lambda: joined(
                some(lambda: rng.choice(["$HOME", "$1", "${X}", "$(pwd)", "$USER"])), ["/", " ", ":"]
            ),
            lambda: f"{name()}<{name()}>::{name()}",
            lambda: f"int *{name()} = *{name()} * *{name()};",
            lambda: f"$\\nosuch{{{name()}}}_{{i}} * \\hat{{b}}_{{j}}\\,*$",
            lambda: f"\\(\\nosuch_{name()} \\{{ {term()} \\}}\\)",
        ]
    )()


def document(seed):
    rng = random.Random(seed)
    blocks, kept = [], []
    for _ in range(rng.randint(1, 6)):
        pieces = [technical(rng) for _ in range(rng.randint(1, 3))]
        kept += pieces
        blocks.append(rng.choice(PLACES).format(" ".join(f"{rng.choice(WORDS)} {each}" for each in pieces)))
    return "\n\n".join(blocks), kept


def check(seed):
    source, kept = document(seed)
    for shown in (on_screen(source, 1000), visible_text(render_markdown(source))):
        assert [piece for piece in kept if piece not in shown] == [], source
    streamed, step = StreamingDocument(), 1 + seed % 40
    for cut in range(0, len(source), step):
        streamed.update(source[:cut], final=False)
    streamed.update(source)
    assert streamed.lines(50) == render(source, 50), source


@pytest.mark.parametrize("batch", range(4))
def test_technical_text_in_ordinary_markdown_loses_nothing_and_streams_like_the_whole(batch):
    for seed in range(100 * batch, 100 * batch + 100):
        check(seed)
