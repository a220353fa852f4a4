"""Formulas and diagrams are drawn exactly, or shown as their source."""

import itertools
import random
from xml.etree import ElementTree

import pytest
from rich.cells import cell_len

from claude_tui.export.markdown_to_html import render_markdown
from claude_tui.export.mathml import latex_to_mathml
from claude_tui.markdown.math import latex
from claude_tui.markdown.mermaid import diagram
from claude_tui.render.streaming_markdown import StreamingDocument, render
from tests.support.pages import visible_text


def shown(source, width=80):
    return [line.text.rstrip() for line in render(source, width)]


@pytest.mark.parametrize(
    ("source", "line"),
    [
        (r"$\|u\|$", "‖u‖"),
        (r"$g\,dt$", "g dt"),
        (r"\(n^2\)", "n²"),
        (r"$\hat{a}_{i} + \hat{b}_{j}$", "âᵢ + b̂ⱼ"),
        (r"$\frac{a+b}{c+d}$", "(a + b)/(c + d)"),
        (r"$\frac{1}{2}x$", "(1/2)x"),
        (r"$\frac{1}{2x}$", "1/(2x)"),
        (r"$\sqrt{x+1}$, $\sqrt{2}$", "√(x + 1), √2"),
        (r"$e^{i\pi} = -1$", "e^(iπ) = −1"),
        (r"$|-x|$", "|−x|"),
        (r"$O(n \log n)$", "O(n log n)"),
        (r"$x \in \mathbb{R}^n$", "x ∈ ℝⁿ"),
        (r"$a \not= b$", "a ≠ b"),
        (r"$\frac{\text{TP}}{\text{TP+FP}}$", "TP/(TP+FP)"),
        (r"$f(\frac{1}{2}) = 3\frac{1}{2}$", "f(1/2) = 3¹⁄₂"),
        (r"$\frac{dy}{dx} != \binom{n}{k}$", "dy/dx != (n choose k)"),
        (r"$x = \boxed{42}$", "x = 42"),
        (r"CO$_2$, 5 $\mu$m, \(E[X]+E[Y]\), $RMSE$, $ x = 5 $", "CO₂, 5 μm, E[X] + E[Y], RMSE, x = 5"),
        (r"\(\hat{\beta_1} \text{ if $x>0$}\)", "β̂₁ if x > 0"),
        ("$" + "x^{" * 25 + "Q" + "}" * 25 + "$", "x^(" * 24 + "x^Q" + ")" * 24),
        (r"For $5, $x$ holds", "For $5, x holds"),
    ],
)
def test_inline_math_is_one_exact_line(source, line):
    assert shown(source, 200) == [line]
    assert "<math>" in render_markdown(source)


@pytest.mark.parametrize(
    "source",
    [
        r"$\nosuch{x}_i * y_j$",
        r"$\frac{a}$",
        r"$x^2^3$",
        r"$x^10$",
        "$$\n\\nosuch{a}\n=\n- b_1 * c_2\n$$",
        "\\[\n\\begin{pmatrix} 1 \\end{bmatrix}\n\\]",
        "$$\nx^2 % a comment\n$$",
        "$$\n\\frac{never}{closed} * a * b",
        "$$" + "{" * 500 + "x" + "}" * 500 + "$$",
        "$$" + "x^2+" * (latex.MAX_FORMULA_LENGTH // 4) + "1$$",
    ],
    ids=lambda source: source[:24],
)
def test_what_cannot_be_drawn_exactly_is_its_source(source):
    assert "\n".join(shown(source, 3000)) == source == visible_text(render_markdown(source)).strip()


DISPLAYS = {
    r"x = \frac{-b \pm \sqrt{b^2 - 4ac}}{2a}": """
            ________
      −b ± √b² − 4ac
 x = ────────────────
            2a""",
    r"\sum_{i=1}^{n} i": """
  n
  ∑  i
 i=1""",
    r"A = \begin{pmatrix} 1 & 20 \\ 300 & 4 \end{pmatrix}": """
     ⎛  1   20 ⎞
 A = ⎜         ⎟
     ⎝ 300  4  ⎠""",
    r"f(x) = \begin{cases} x & \text{if } x > 0 \\ 0 & \text{otherwise} \end{cases}": """
        ⎧ x  if x > 0
 f(x) = ⎨
        ⎩ 0  otherwise""",
    r"\begin{aligned} (a+b)^2 &= c \\ &= d \end{aligned}": """
 (a + b)² = c
          = d""",
    "a\n=\n- b": "\n a = −b",
}


@pytest.mark.parametrize("formula", DISPLAYS)
@pytest.mark.parametrize("delimited", ["$$\n{}\n$$", "\\[\n{}\n\\]", "```math\n{}\n```"])
def test_display_math_is_drawn_in_two_dimensions(formula, delimited):
    assert shown(delimited.format(formula)) == [f" {row}" for row in DISPLAYS[formula].split("\n")[1:]]
    assert '<math display="block">' in render_markdown(delimited.format(formula))


@pytest.mark.parametrize(
    "source",
    [
        "$$\na = 1\n\n- b = 2\n$$\nNow **add** them.\n$$\nc^2\n$$",
        "So $$a = 1\n- b = 2$$\n\nNow add them. $c^2$",
    ],
)
def test_a_blank_line_or_a_leading_sign_does_not_break_a_formula(source):
    text = "\n".join(shown(source))
    assert "a = 1 − b = 2" in text and "Now add them." in text and "c²" in text


def test_different_flowcharts_are_drawn_differently():
    links = [f"{a}-->{b}" for a in "ABC" for b in "XYZ"]
    sources = ["graph LR;A;B;C;X;Y;Z;" + ";".join(some) for some in itertools.combinations(links, 4)]
    assert len({"".join(shown(fence(source))) for source in sources}) == len(sources)


def test_a_formula_that_does_not_fit_is_its_source():
    source = r"$$\frac{a + b + c + d + e + f + g + h}{2}$$"
    assert "─" in "".join(shown(source, 40))
    assert "".join(line.separator + line.text for line in render(source, 20)).strip() == source


def test_random_formulas_keep_every_letter_in_every_form():
    forms = [
        r"\frac{%s}{%s}",
        "{%s}^{%s}",
        "{%s}_{%s}",
        r"\sqrt{%s + %s}",
        r"\left(%s\right)%s",
        r"\binom{%s}{%s}",
    ]
    forms += [
        r"\sum_{%s} %s",
        r"\int^{%s} %s",
        r"\begin{bmatrix}%s \\ %s\end{bmatrix}",
        r"\underbrace{%s}_{%s}",
    ]
    for seed in range(200):
        rng = random.Random(seed)
        parts = list("CFQSYZ")  # Unicode has no small forms of these
        while len(parts) > 1:
            parts.insert(rng.randrange(len(parts) - 1), rng.choice(forms) % (parts.pop(), parts.pop()))
        page = ElementTree.fromstring(latex_to_mathml(parts[0], display=True))[0][0]
        drawn = "".join(shown(f"$${parts[0]}$$", 200))
        for text in (drawn, "".join(shown(f"${parts[0]}$", 400)), "".join(page.itertext())):
            assert sorted(letter for letter in text if letter in "CFQSYZ") == list("CFQSYZ"), parts
        assert "\\" not in drawn, parts


FLOWCHART = 'flowchart LR\n  A[Start here] -->|go on| B{"Is x > 5?"}\n  B -- yes --> C([结束])'
SEQUENCE = "sequenceDiagram\n  participant C as Client\n  C->>Server: GET /a\n  Server-->>C: 200 OK"


def fence(code):
    return f"```mermaid\n{code}\n```"


@pytest.mark.parametrize(
    ("code", "labels"),
    [
        (FLOWCHART, ["Start here", "go on", "Is x > 5?", "yes", "结束"]),
        (SEQUENCE, ["Client", "Server", "GET /a", "200 OK"]),
        ("stateDiagram-v2\n  [*] --> Idle\n  Idle --> Busy : start", ["Idle", "Busy", "start"]),
        ("erDiagram\n  USER ||--o{ ORDER : places", ["USER", "ORDER", "places"]),
    ],
    ids=["flowchart", "sequence", "state", "entities"],
)
def test_a_closed_mermaid_fence_is_drawn_and_copied_as_its_source(code, labels):
    head, *rows = render(fence(code), 80)
    page = visible_text(render_markdown(fence(code)))
    for text in ("\n".join(row.text for row in rows), page.partition("Source")[0]):
        assert all(label in text for label in labels) and "─" in text and "--" not in text
    assert head.cursor_stop.text == code and code in page


@pytest.mark.parametrize(
    "code",
    [
        "flowchart TD\n  A[Start --> B",
        "flowchart TD\n  A -->",
        "flowchart TD\n  subgraph one\n  A --> B",
        "flowchart TD\n  this is not a diagram",
        "sequenceDiagram\n  A->>B: hi\n  B->>A lost",
        "stateDiagram-v2\n  A --> B\n  what is this",
        "xychart-beta\n  bar [10, 50]\n  bar [40, 20]",
        "graph TD\n%% sequenceDiagram\n" + "A --> B\nB ==> C\nC -.-> A\n" * 14,
        "sankey-beta\n  a,b,1",
        "flowchart TD\n" + "\n".join(f"  N{n} --> N{n + 1}" for n in range(diagram.MAX_LINKS + 1)),
        "flowchart TD\n  A & B & C & D & E & F & G --> H & I & J & K & L & M",
        "flowchart TD\n  A --> B\n" + "%% note\n" * (diagram.MAX_SOURCE_LENGTH // 8) + "  B --> C",
    ],
    ids=range(12),
)
def test_an_invalid_or_large_diagram_stays_code(code):
    assert [line[2:] for line in shown(fence(code))[1:]] == code.split("\n")
    assert 'class="diagram"' not in render_markdown(fence(code))


def test_a_diagram_is_drawn_only_where_it_fits_and_once_it_is_closed():
    kinds = set()
    for width in range(20, 80, 3):
        lines = shown(fence(FLOWCHART), width)
        assert all(cell_len(line) <= width for line in lines)
        kinds.add("flowchart LR" in "".join(lines))
    assert kinds == {True, False}
    arriving = StreamingDocument()
    arriving.update(f"```mermaid\n{FLOWCHART}\n", final=False)
    assert "flowchart LR" in arriving.lines(80)[1].text


def test_a_flowchart_whose_drawing_loses_a_link_stays_source():
    links = ["A --> W", "A --> X", "A --> Y", "A --> Z", "B --> Y", "B --> Z", "C --> Y"]
    assert "  B --> Z" in shown(fence("\n".join(["flowchart TD", *links])))
    assert "▼" in "".join(shown(fence("\n".join(["flowchart TD", *links[:5]]))))


def test_a_sequence_diagram_is_drawn_though_a_long_word_must_be_wrapped():
    message = "please call charge_card_now(order) and wait for the webhook to arrive " * 3
    lines = shown(fence(f"sequenceDiagram\nClient->>API: check out\nAPI->>Pay: {message}"), 56)
    assert "►" in "".join(lines) and "charge_card_" in "".join(lines)


@pytest.mark.parametrize(
    ("source", "line"),
    [
        (r"\[ 5p - 2q \]", "5p − 2q"),
        (r"\[5p - 2q\]", "5p − 2q"),
        (r"So \[ 5p - 2q \] it is", "So 5p − 2q it is"),
        (r"$\not$", r"$\not$"),
    ],
)
def test_formulas_that_have_few_signs_of_math(source, line):
    assert [each.strip() for each in shown(source)] == [line]
