"""Our own parsers as functions of one text, each with valid examples. None may raise, or take long."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from claude_tui import drawing_fallback
from claude_tui.attachments import globs, mentions
from claude_tui.errors import UsageError
from claude_tui.evals.dataset import file_formats, prompt_template
from claude_tui.evals.grading import checks
from claude_tui.export import markdown_escape
from claude_tui.export.markdown_to_html import render_markdown
from claude_tui.export.mathml import latex_to_mathml
from claude_tui.markdown.math import latex
from claude_tui.markdown.mermaid import syntax, verify_drawing
from claude_tui.project.ignore_rules import IgnoreFile
from claude_tui.project.secret_detection import has_private_key
from claude_tui.render.streaming_markdown import StreamingDocument, render
from claude_tui.terminal.input_parser import InputParser
from claude_tui.text import repair_unicode, unix_newlines
from claude_tui.tools.mcp import client_configs, import_server
from claude_tui.ui.terminal_input import EventTranslator


class Target(NamedTuple):
    parse: Callable[[str], object]
    examples: list[str]

    def run(self, text):
        """Raise whatever the parser raises, even where the product would fall back to the source."""
        report, drawing_fallback.log_drawing_error = drawing_fallback.log_drawing_error, _raise
        try:
            self.parse(repair_unicode(text))
        finally:
            drawing_fallback.log_drawing_error = report


def _raise(error):
    raise error


def _markdown(text):
    assert not any("\n" in line.text for line in render(text, 30))
    StreamingDocument().update(text, final=False)
    render_markdown(text)
    markdown_escape.escape_for_embedding(text)


def _latex(text):
    if latex.parse(text) is not None:
        render(f"${text}$\n\n$${text}$$", 60)
        latex_to_mathml(text, display=True)


def _mermaid(text):
    with suppress(syntax.MalformedDiagramError):
        verify_drawing.has_every_word(text.split("\n"), syntax.required_words(text[:4000]))


def _ignore_rules(text):
    patterns = IgnoreFile(text)
    for path in ("a", "src/a b/c.log", "a" * 200, "a/" * 60 + "a"):
        patterns.covers(path, False)


def _mentions(text):
    for mention in mentions.find_mentions(text):
        for name, _ in mentions.candidate_paths(mention):
            if glob := globs.Glob.parse(name):
                glob.matches("src/a.py")
    mentions.is_in_code(text)
    mentions.dropped_paths(text)
    has_private_key(text)


def _eval_files(text):
    text = unix_newlines(text)  # Decoding the file does this.
    for name in ("rows.csv", "rows.jsonl", "rows.yaml", "rows.txt"):
        with suppress(UsageError):
            list(file_formats.parse_rows(text, name, ("prompt", "expected"), lambda notice: None))
    with suppress(UsageError):
        prompt_template.Template(text).fill({"a": "b"})
    for expected in ("18", "B", "x^2", text[:40]):
        checks.passes(text, expected, "answer")


def _mcp_entries(text):
    with suppress(UsageError):
        for listed in client_configs.parse_server_list(text, "the file"):
            list(import_server.describe_server(import_server.prepare_candidate(listed, "name").server))


def _terminal_input(text):
    data, reader, translator = text.encode("latin-1", "replace"), InputParser(0.1), EventTranslator()
    for token in [*reader.feed(data[:7]), *reader.feed(data[7:]), *reader.flush()]:
        translator.events(token)


TARGETS = {
    "markdown": Target(
        _markdown,
        [
            "# A *b* **c** `d` ~~e~~\n\n- [x] [f](http://g) ![h](i)\n  1. j &amp; <br> \\*\n\n> "
            "[!NOTE]\n> k\u2028l\n\n---",
            "| a | `b|c` |\n|:-|-:|\n| $x^2$ | 2 |\n\n```py\nx = "
            "'''\n```\n\n<details><summary>s</summary>\nt\n</details>",
            "So \\(a_1\\) and $5, $$\\frac{a}{b}$$\n\n\\[\n\\not= x\n\\]\n\n```math\nx\n```",
        ],
    ),
    "latex": Target(
        _latex,
        [
            r"\frac{a}{b}^2_i \sqrt[3]{x} \not= \left( \sum_{i=1}^n \hat{x}' \middle| \right. \text{a "
            r"b} \mathbb{R}",
            r"\begin{array}{l|r} a & b \\[2pt] \hline \end{array} \overset{a}{=} \underbrace{x}_{y} "
            r"\boxed{1} \tag{2}",
            r"\begin{cases} 1 & x \end{cases} \binom nk \operatorname*{f}\limits_x \big( \color{red} "
            r"{a \over b} \pmod 2",
        ],
    ),
    "mermaid": Target(
        _mermaid,
        [
            'flowchart LR\n%% c\nsubgraph s [T]\nA["a #quot;"] -->|b| B{c} & C((d)); B -. e .-> D\nend',
            "sequenceDiagram\nparticipant A as B\nloop x\nA->>+C: hi\nnote over A: n\nend",
            '---\ntitle: t\n---\nstateDiagram-v2\nstate "a" as b\n[*] --> b : c',
        ],
    ),
    "ignore rules": Target(
        _ignore_rules, ["# c\n/a/**/b*/\n!*.l?g\n[!a-c][[:digit:]]\\ \n\\#\n**/x/**\n[]]"]
    ),
    "mentions": Target(
        _mentions,
        ['See @a.py:1-2, (@"b c":3) @src/**/*.{py,md} `@no`\n```\n@no\n```', "'/a b' file:///c%20d C:\\e"],
    ),
    "eval files": Target(
        _eval_files,
        [
            'title\nprompt;expected\n"a;""b""\nc";1\n',
            '```json\n[{"prompt": "a", "expected": 1},\n"b"]\n```',
            '{"prompt": ["a"]}\n{"prompt": "{a} {{ b }}"}\n',
        ],
    ),
    "MCP entries": Target(
        _mcp_entries,
        [
            '{"mcpServers": {"a": {"command": "x --token y", "env": {"KEY": "${env:K:-z}"}, "cwd": '
            '"~"}, /* c */}}',
            '"b": {"transport": {"type": "sse", "url": "http://u:p@h:1/sse?key=k"}, "headers": {"A": '
            '"Bearer t"}}',
            '{"c": {"command": "\'\' x", "type": [1]}, "d": {"command": "n", "args": ["-e", '
            '"${keyring:a}", 1]}}',
        ],
    ),
    "terminal input": Target(
        _terminal_input,
        [
            "a\xc3\xa9\x1b[200~p\x1b[201~\x1b[97:65:97;2;65u\x1b[27;5;13~\x1b[<0;1;1M\x1b[M "
            "!!\x1bOP\x1b]11;r\x07\x1bb"
        ],
    ),
}
